"""The statistics by name, and how they are printed and judged. See docs/statistics.md."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from mse.errors import unknown

SHORT_TERM_YEARS = 20
# Witting (2017) judges conservation on the trials up to this MSYR.
SLOW_MSYR = 0.025


@attrs.frozen
class Statistic:
    """A performance statistic: its name, a one-line meaning, and whether higher is better."""

    name: str
    meaning: str
    higher_is_better: bool = True


_POPULATION = (
    Statistic("D1", "final depletion: final number over K"),
    Statistic("D2", "lowest depletion: lowest number over K"),
    Statistic("D8", "final number over the final number with no strikes"),
    Statistic("D9", "lowest number"),
    Statistic("D10", "relative increase: final number over the number when management starts"),
    Statistic("R1", "relative recovery, in the year when no strikes would have reached MSYL"),
    Statistic("R3", "share of years above 90% of MSYL, once MSYL is reached"),
    Statistic("R4", "relative time to recovery: 1 if strikes do not delay it"),
)
_NEED = (
    Statistic("N1", "total strikes over total need"),
    Statistic("N2", "minus the longest run of blocks short of need, over all blocks"),
    Statistic("N3", "share of blocks with at least half of need"),
    Statistic("N4", "share of blocks with all of need"),
    Statistic("N9", "need satisfaction: mean over blocks of strikes over need"),
    Statistic("N10", "changes in strikes between blocks, over total strikes", False),
    Statistic("N11", "mean distance of a block's strikes from its neighbours' average", False),
    Statistic("N12", "downward steps in strikes between blocks, over total strikes", False),
)


def _variants(statistics: tuple[Statistic, ...], suffix: str, note: str) -> list[Statistic]:
    """Return variants of the statistics, such as D1_F, which is "D1 for mature females".

    Each variant's name is the original name plus `suffix`. Its meaning is the original name
    followed by `note`.
    """
    return [
        attrs.evolve(each, name=each.name + suffix, meaning=f"{each.name} {note}")
        for each in statistics
    ]


STATISTICS = {
    statistic.name: statistic
    for statistic in (
        *_POPULATION,
        *_variants(_POPULATION, "_F", "for mature females"),
        *_NEED,
        *_variants(_NEED, "_20", f"over the first {SHORT_TERM_YEARS} years"),
    )
}

# R2 is one number for all replicates: the ratio of the sums of two 0-or-1 columns.
COUNT_RATIOS = {
    "R2": ("recovered", "recovered_no_strikes"),
    "R2_F": ("recovered_F", "recovered_no_strikes_F"),
}
COLUMNS = (*STATISTICS, *COUNT_RATIOS["R2"], *COUNT_RATIOS["R2_F"])

OTHER_STATISTICS = (
    Statistic("R2", "replicates that end at or above MSYL, over that count with no strikes"),
    Statistic("R2_F", "R2 for mature females"),
    Statistic("D6", "numbers by year in single replicates: export --table trajectories"),
    Statistic("D7", "5% point and median of numbers by year: export --table bands"),
    Statistic("N7", "5% point and median of need satisfaction by year: export --table bands"),
    Statistic("N8", "need satisfaction in single replicates: export --table trajectories"),
)


def statistic_named(name: str) -> Statistic:
    """Return the per-replicate statistic with this name, ignoring case, or raise `InputError`."""
    if name.upper() not in STATISTICS:
        hint = "`mse list statistics` shows them."
        raise unknown("per-replicate statistic", name, STATISTICS, hint=hint)
    return STATISTICS[name.upper()]


HEADLINE_STATISTICS = ("D1", "D8", "D10", "N9_20", "N9", "N12")
# A value must be this many standard errors from its floor to count as clearly met or missed.
STANDARD_ERRORS = 2


class PrintedColumn(NamedTuple):
    """A column of a printed results table, which shows one summary of one statistic.

    `point` is the name of that summary in summary.csv, such as "median" or "lower5".
    """

    statistic: str
    point: str
    heading: str
    digits: int = 2

    def text(self, value: float) -> str:
        """Return a value of this column as it is printed."""
        return rounded(self.statistic, value, self.digits)


def cautious_tail(statistic: str) -> PrintedColumn:
    """Return the printed column for a statistic's unfavourable tail.

    That is the 5% point, or the 95% point for a statistic where lower is better.
    """
    if not STATISTICS[statistic].higher_is_better:
        return PrintedColumn(statistic, "upper5", "95%")
    return PrintedColumn(statistic, "lower5", "5%", 3 if is_judged_against_one(statistic) else 2)


def columns_of(statistic: str) -> list[PrintedColumn]:
    """Return a statistic's printed columns: its unfavourable tail, and its median.

    For D10, the standard error of the 5% point comes between the two.
    """
    error = [PrintedColumn(statistic, "lower5_se", "se", 3)] if statistic == "D10" else []
    return [cautious_tail(statistic), *error, PrintedColumn(statistic, "median", "med")]


def is_judged_against_one(statistic: str) -> bool:
    """Return whether the statistic is D10 or D10_F, for which the objective is at least 1."""
    return statistic in ("D10", "D10_F")


def rounded(statistic: str, value: float, digits: int = 3) -> str:
    """Format a statistic's value with `digits` decimals.

    A D10 or D10_F below 1 is never rounded up to 1, because it would seem to meet its objective.
    """
    if is_judged_against_one(statistic) and value < 1:
        value = min(value, 1 - 10.0**-digits)
    return f"{value:z.{digits}f}"


class Verdict(enum.Enum):
    """Whether an SLA reaches a required level (a "floor") on one trial.

    A trial is "set apart", instead of met, undecided or missed, if the floor is clearly missed even
    with no hunting.
    """

    MET = "met"
    UNDECIDED = "undecided"
    MISSED = "missed"
    SET_APART = "set apart"

    @classmethod
    def of(cls, value: float, standard_error: float, floor: float = 1.0) -> "Verdict":
        """Judge whether `value`, such as the 5% point of D10, reaches the required level `floor`.

        The verdict is met or missed, or else undecided if the value is within `STANDARD_ERRORS`
        Monte Carlo standard errors of the required level.
        """
        gap, reach = value - floor, STANDARD_ERRORS * standard_error
        if gap >= reach:
            return cls.MET
        return cls.MISSED if -gap > reach else cls.UNDECIDED


def tally(verdicts: Sequence[Verdict]) -> str:
    """Return the count of each verdict, as in "3 met, 1 undecided, 0 missed, 2 set apart".

    "Set apart" counts the trials that miss the required level even with no hunting. It is left out
    if there are none.
    """
    shown = (each for each in Verdict if each is not Verdict.SET_APART or each in verdicts)
    return ", ".join(f"{verdicts.count(each)} {each.value}" for each in shown)
