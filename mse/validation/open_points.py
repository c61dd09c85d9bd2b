"""Details of the trials in Witting (2017) that the sources leave unspecified.

A "reading" is one interpretation of an ambiguous point. An "open setting" is an unknown number,
which `benchmarks/fit_witting.py` may fit to the paper's results. The fitted values are in
data/witting-2017-fits.csv.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from mse.definition.trial import Trial, changed_trial
from mse.model.catalogue import SLOW_MSYR
from mse.validation.published import WITTING_SLAS, Target, reference_table

FITTED_GRID = "witting-2017"
# The sum of the two beta parameters for the share of the stock present, as in the IWC's sample
# file.
_SHARE_CONCENTRATION = 10


@attrs.frozen
class Reading:
    """One interpretation of an ambiguous point in Witting (2017) or in the trial specifications.

    Attributes:
        parameters: parameter values to add to Witting's SLAs, as in "fit=unweighted".
        settings: settings to change in every trial.
        periods: which N9 statistics enter the paper's median across trials: "" for N9, and "_20"
            for N9_20.
        counts: a function that says whether a trial enters the paper's median of N9.
        is_mean: whether to treat the paper's "median" across trials as a mean.
    """

    name: str
    meaning: str
    parameters: str = ""
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    periods: tuple[str, ...] = ("",)
    counts: Callable[[Trial], bool] = lambda _: True
    is_mean: bool = False

    def applied_to(self, target: Target) -> Target:
        """Return a paper's published result, relabelled if we take its "median" to be a mean.

        If `is_mean` is set, a median across trials is relabelled as a mean. Otherwise the number is
        returned unchanged.
        """
        if not (self.is_mean and target.across == "median" and len(target.trials) > 1):
            return target
        return attrs.evolve(target, across="mean", where=target.where.replace("median", "mean"))

    def cells(self, target: Target, trials: Mapping[str, Trial]) -> dict[str, tuple[str, str, str]]:
        """List the simulated values that are needed to reproduce a published number (`target`).

        Each value is identified by (SLA, statistic, trial), and keyed by the trial's name. If this
        interpretation pools N9 and N9_20, each trial has two entries, and the key for N9_20 ends in
        "_20".
        """
        is_changed = self.parameters and target.sla in WITTING_SLAS
        sla = f"{target.sla},{self.parameters}" if is_changed else target.sla
        if target.statistic != "N9" or len(target.trials) == 1:
            return {name: (sla, target.statistic, name) for name in target.trials}
        return {
            name + period * (len(self.periods) > 1): (sla, "N9" + period, name)
            for name in target.trials
            for period in self.periods
            if self.counts(trials[name])
        }


ADOPTED = Reading("ours", "the readings that mse adopts")
OPEN_READINGS = (
    Reading("eq. 10", "equation 10 as printed", parameters="equation_10=printed"),
    Reading("unweighted", "line fits that ignore the CVs", parameters="fit=unweighted"),
    Reading("π 0", "no years of partial presence", settings={"surveys.partial_probability": 0.0}),
    Reading(
        "π 0.811",
        "the probability of partial presence in the IWC's sample file",
        settings={"surveys.partial_probability": 0.811},
    ),
    Reading(
        "π prior",
        "that probability drawn for each replicate from Beta(3, 3)",
        settings={"surveys.partial_probability_prior": (3, 3)},
    ),
    Reading(
        "allowance",
        "the first block with an overdue survey runs in full",
        settings={"hunt.overdue_rule": "interim-allowance"},
    ),
    Reading("no rule", "overdue surveys stop no strikes", settings={"hunt.overdue_rule": "none"}),
    Reading("20 years", "N9 over the first 20 years", periods=("_20",)),
    Reading("pooled", "the median of both periods' N9 together", periods=("", "_20")),
    Reading(
        "pooled mean", "the mean of both periods' N9 together", periods=("", "_20"), is_mean=True
    ),
    Reading(
        "fewer C",
        "no need C above an MSYR of 2.5%",
        counts=lambda trial: (
            trial.population.fixed_msyr <= SLOW_MSYR or not trial.name.endswith("C")
        ),
    ),
)


@attrs.frozen(kw_only=True)
class OpenSetting:
    """A trial setting whose value the sources do not give, and which may be fitted to the paper.

    Attributes:
        key: the name of the trial setting.
        low, high: the range of values that the fit searches.
        default: the value in the evaluation grid.
        applies: a function that says whether the fitted value applies to a trial.
        as_setting: a function that converts the fitted number to the setting's value.
    """

    key: str
    low: float
    high: float
    default: float
    applies: Callable[[Trial], bool] = lambda _: True
    as_setting: Callable[[float], Any] = float


def _share_shapes(mean: float) -> tuple[float, float]:
    present = round(_SHARE_CONCENTRATION * mean, 9)
    return present, round(_SHARE_CONCENTRATION - present, 9)


def _is_noisy(trial: Trial) -> bool:
    return trial.name.startswith("GF08")


OPEN_SETTINGS = {
    "survey CV": OpenSetting(
        key="surveys.cv",
        low=0.25,
        high=0.6,
        default=0.35,
        # These two scenarios are defined by their CVs.
        applies=lambda trial: not trial.name.startswith(("GF09", "GF10")),
    ),
    "π": OpenSetting(key="surveys.partial_probability", low=0.2, high=0.85, default=0.5),
    "mean share present": OpenSetting(
        key="surveys.partial_share", low=0.05, high=0.4, default=0.3, as_setting=_share_shapes
    ),
    "σ at 1%": OpenSetting(
        key="births.noise_sd",
        low=2.5,
        high=5,
        default=3.4,
        applies=lambda trial: _is_noisy(trial) and trial.population.fixed_msyr < SLOW_MSYR,
    ),
    "σ above 1%": OpenSetting(
        key="births.noise_sd",
        low=2.5,
        high=7,
        default=3.4,
        applies=lambda trial: _is_noisy(trial) and trial.population.fixed_msyr >= SLOW_MSYR,
    ),
    "ρ": OpenSetting(
        key="births.noise_autocorrelation", low=0, high=0.8, default=0.32, applies=_is_noisy
    ),
}


def with_open_settings(grid: Sequence[Trial], values: Mapping[str, float]) -> list[Trial]:
    """Return copies of the trials in `grid`, with values for settings that the sources omit.

    `values` maps names in `OPEN_SETTINGS` to numbers. Each setting is changed only in the trials to
    which it applies.
    """
    chosen = [(OPEN_SETTINGS[name], value) for name, value in values.items()]
    return [
        changed_trial(
            trial, {s.key: s.as_setting(value) for s, value in chosen if s.applies(trial)}
        )
        for trial in grid
    ]


def stored_fit(left_out: str) -> tuple[Reading, dict[str, float]]:
    """Return a saved fit of the unspecified trial settings to the results in Witting (2017).

    The result is the interpretation of the paper that the fit used, and the fitted value of each
    setting. `left_out` names the group of published numbers that was withheld from the fit, or is
    "nothing" for the fit to all of them.
    """
    fits = reference_table("witting-2017-fits")
    rows = fits[fits["left_out"] == left_out]
    (reading,) = (each for each in (ADOPTED, *OPEN_READINGS) if each.name in set(rows["reading"]))
    return reading, dict(zip(rows["setting"], rows["value"].tolist(), strict=True))
