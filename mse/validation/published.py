"""Published numbers, and tests of whether this package's results agree with them.

data/README.md gives the sources.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mse._util.arrays import Floats, Ints
from mse.compiled.streams import Streams
from mse.definition.trial import Trial
from mse.model.catalogue import SLOW_MSYR
from mse.model.summary import POINTS, percentile

FOLDER = Path(__file__).parent / "data"
# Witting (2017) gives no number for "very close to" 1. This is our reading of it.
VERY_CLOSE_TO_ONE = 0.95
WITTING_SLAS = ("lwFb", "lwFc")
GROUPS = ("tuning", "GF08", "need")
PUBLISHED_REPLICATES = 400
_RESAMPLES = 1000


@attrs.frozen(kw_only=True)
class Target:
    """A published number to reproduce: a percentile of a statistic for one SLA.

    If the number covers several trials, `across` says whether it is their median, mean or lowest
    value. A lowest value is published only as a bound: it should be `value` or more. `digits` is
    the number of decimal places published.
    """

    sla: str
    trials: tuple[str, ...]
    where: str
    statistic: str
    percent: int
    value: float
    digits: int
    across: Literal["median", "mean", "lowest"] = "median"
    uses_calibration: bool = False
    is_calibrated: bool = False

    @property
    def is_bound(self) -> bool:
        """Whether the published value is only a lower bound."""
        return self.across == "lowest"

    def over_trials(self, values: ArrayLike) -> Any:
        """Combine one percentile per trial into a single value, as the published number does.

        The value is the median, mean or minimum, according to `across`. The trials are on the first
        axis of `values`.
        """
        combine: Any = {"median": np.median, "mean": np.mean, "lowest": np.min}[self.across]
        return combine(values, axis=0)

    @property
    def group(self) -> str:
        """The group to which this number from Witting (2017) belongs.

        The group is "need" for N9, "GF08" for other statistics of the GF08 trials, and "tuning" for
        the rest.
        """
        if self.statistic == "N9":
            return "need"
        return "GF08" if self.where.startswith("GF08") else "tuning"

    @property
    def quantity(self) -> str:
        """The statistic and its percentile in words, such as "D10 5%"."""
        return f"{self.statistic} {'median' if self.percent == 50 else f'{self.percent}%'}"


def reference_table(name: str) -> pd.DataFrame:
    """Return one of the shipped tables of published numbers."""
    return pd.read_csv(FOLDER / f"{name}.csv")


def program_targets(grid: Sequence[Trial]) -> list[Target]:
    """Return the IWC control program's statistics for the interim SLA, as numbers to reproduce."""
    return [
        Target(
            sla=row["sla"],
            trials=(row["trial"],),
            where=row["trial"],
            statistic=row["statistic"],
            percent=percent,
            value=row[point],
            digits=4,
            uses_calibration=row["trial"] in _calibrated(grid),
        )
        for row in reference_table("iwc-interim-statistics").to_dict("records")
        for point, percent in POINTS.items()
    ]


def paper_targets(grid: Sequence[Trial]) -> list[Target]:
    """Return the results of Witting (2017) as numbers to reproduce on the trials in `grid`.

    His published numbers come first. They are followed by lower bounds on D10, which express what
    he says in words about the other trials.
    """
    calibrated, targets = _calibrated(grid), []
    for row in reference_table("witting-2017").to_dict("records"):
        is_all = row["trials"] == "all"
        trials = tuple(trial.name for trial in grid) if is_all else (row["trials"],)
        targets.append(
            Target(
                sla=row["sla"],
                trials=trials,
                where=f"median of {len(grid)} trials" if is_all else row["trials"],
                statistic=row["statistic"],
                percent=POINTS[row["point"]],
                value=row["value"],
                digits=2,
                uses_calibration=not calibrated.isdisjoint(trials),
                # σ was fitted to one of these medians, which nearly determines the other three.
                is_calibrated=row["trials"] in calibrated and row["point"] == "median",
            )
        )
    slow = [trial.name for trial in grid if trial.population.fixed_msyr <= SLOW_MSYR]
    claims = (
        (5, VERY_CLOSE_TO_ONE, tuple(name for name in slow if not name.startswith("GF08"))),
        (50, 1.0, tuple(name for name in slow if name not in ("GF08-1B", "GF08-1C"))),
    )
    return targets + [
        Target(
            sla=sla,
            trials=trials,
            where=f"lowest of {len(trials)} others",
            statistic="D10",
            percent=percent,
            value=bound,
            digits=2,
            across="lowest",
            uses_calibration=not calibrated.isdisjoint(trials),
        )
        for percent, bound, trials in claims
        for sla in WITTING_SLAS
    ]


def _calibrated(grid: Sequence[Trial]) -> set[str]:
    """Return the names of the trials in which some setting was fitted to a published number."""
    return {t.name for t in grid if any(s.mark == "calibrated" for s in t.sources.values())}


@attrs.frozen(kw_only=True)
class Agreement:
    """A comparison of a published number (`target`) with this package's value (`ours`).

    The published number came from a run of 400 replicates. To show how much such a run varies, this
    package's replicates are resampled into many runs of that size. `in_runs` has the value from
    each resampled run, and `low` and `high` bound the central 95% of those values. `by_trial` has
    this package's value for each trial.
    """

    target: Target
    ours: float
    low: float
    high: float
    replicates: int
    by_trial: Mapping[str, float] = attrs.field(factory=dict)
    in_runs: Floats | None = attrs.field(default=None, eq=False, repr=False)

    @property
    def verdict(self) -> str:
        """The verdict on the comparison: "agrees", "differs" or "calibrated".

        "Calibrated" means that the values agree, but a setting was fitted to make them agree.
        """
        if self._depth < 0:
            return "differs"
        return "calibrated" if self.target.is_calibrated else "agrees"

    @property
    def is_borderline(self) -> bool:
        """Whether moving this package's value by two standard errors could change the verdict."""
        # The range is about four standard errors of a run of the published size.
        reach = (self.high - self.low) / 2 * math.sqrt(PUBLISHED_REPLICATES / self.replicates)
        return abs(self._depth) < reach

    @property
    def _depth(self) -> float:
        """How far the published value lies inside the range from `low` to `high`.

        The distance is negative if the value lies outside. The range is first widened to allow for
        the rounding of the published value. If the published value is only a lower bound, the
        result is instead the amount by which `ours` exceeds the bound.
        """
        target, rounding = self.target, 0.5 * 10.0**-self.target.digits
        if target.is_bound:
            return self.ours - target.value
        return min(target.value - self.low, self.high - target.value) + rounding


def small_runs(replicates: int, seed: int) -> Ints:
    """Return indices that resample a run's replicates into 1,000 runs of 400 replicates each.

    The published runs had 400 replicates. `replicates` is the number available to sample from, with
    replacement. Each row of the result is one resampled run.
    """
    streams = Streams(seed, np.arange(1, PUBLISHED_REPLICATES + 1))
    return (replicates * streams.uniform("validation resample", range(_RESAMPLES))).astype(np.int64)


@attrs.frozen(eq=False)
class Percentiles:
    """The percentiles of one statistic on one trial, with their sampling variation.

    `overall` has the percentiles of all the replicates. `in_runs` has the percentiles of each of
    many resamples of 400 replicates, the size of the published runs.
    """

    replicates: int
    overall: Mapping[int, float]
    in_runs: Mapping[int, Floats]

    @classmethod
    def of(cls, values: Floats, runs: Ints) -> "Percentiles":
        """Return the percentiles of `values`, which has one per replicate, and of resamples of it.

        Each row of `runs` has the replicate indices of one resample. Give every trial the same
        `runs`, because trials share their random numbers.
        """
        ordered, resampled = np.sort(values), np.sort(values[runs])
        return cls(
            values.size,
            {percent: float(percentile(ordered, percent)) for percent in POINTS.values()},
            {percent: percentile(resampled, percent) for percent in POINTS.values()},
        )


def judge(target: Target, trials: Mapping[str, Percentiles]) -> Agreement:
    """Compare a published number (`target`) with the percentiles that this package simulated.

    `trials` has those percentiles, by trial name.
    """
    by_trial = {name: each.overall[target.percent] for name, each in trials.items()}
    in_runs = target.over_trials([each.in_runs[target.percent] for each in trials.values()])
    low, high = np.percentile(in_runs, [2.5, 97.5]).tolist()
    return Agreement(
        target=target,
        ours=float(target.over_trials(list(by_trial.values()))),
        low=low,
        high=high,
        replicates=next(iter(trials.values())).replicates,
        by_trial=by_trial,
        in_runs=in_runs,
    )
