"""The published numbers that carry Monte Carlo error, and how each is computed."""

from collections.abc import Sequence
from typing import Literal

import attrs

from mse.definition.trial import Trial
from mse.statistics.summary import POINTS
from mse.validation.reference import reference_table

# Witting (2017) gives no number for "very close to" 1. This is our reading of it.
VERY_CLOSE_TO_ONE = 0.95
_CANDIDATES = ("lwFb", "lwFc")
_HIGHEST_CLAIMED_MSYR = 0.025


@attrs.frozen(kw_only=True)
class Target:
    """A percentile of a statistic. Over several trials it is their median, or their lowest.

    A lowest is published as a bound: it should be `value` or more. `digits` is the rounding.
    """

    sla: str
    trials: tuple[str, ...]
    where: str
    statistic: str
    percent: int
    value: float
    digits: int
    across: Literal["median", "lowest"] = "median"
    uses_calibration: bool = False
    is_calibrated: bool = False

    @property
    def quantity(self) -> str:
        return f"{self.statistic} {'median' if self.percent == 50 else f'{self.percent}%'}"


def program_targets(grid: Sequence[Trial]) -> list[Target]:
    """The closed-loop statistics of the IWC's program."""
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
    """The numbers in the results of Witting (2017), then its claims about the other trials."""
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
                # σ was fitted to one of these medians, and the other three all but follow from it.
                is_calibrated=row["trials"] in calibrated and row["point"] == "median",
            )
        )
    slow = [trial.name for trial in grid if trial.population.msyr <= _HIGHEST_CLAIMED_MSYR]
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
        for sla in _CANDIDATES
    ]


def _calibrated(grid: Sequence[Trial]) -> set[str]:
    return {t.name for t in grid if any(s.mark == "calibrated" for s in t.sources.values())}
