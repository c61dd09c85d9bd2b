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
    """A statistic's name, its meaning in a line, and which way is better."""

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
    """Return the same statistics with a suffix to their names."""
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

# R2 is one number for all replicates: the ratio of the sums of two of their flags.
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
    """Return a statistic that has a value in each replicate, by its name in any letter case."""
    if name.upper() not in STATISTICS:
        hint = "`mse list statistics` shows them."
        raise unknown("per-replicate statistic", name, STATISTICS, hint=hint)
    return STATISTICS[name.upper()]


HEADLINE_STATISTICS = ("D1", "D8", "D10", "N9_20", "N9", "N12")
# A gap of more standard errors than this is not put down to chance.
STANDARD_ERRORS = 2


class PrintedColumn(NamedTuple):
    """A number that is printed for each SLA and trial. `point` is its column in summary.csv."""

    statistic: str
    point: str
    heading: str
    digits: int = 2

    def text(self, value: float) -> str:
        """Return a value of this column as it is printed."""
        return rounded(self.statistic, value, self.digits)


def cautious_tail(statistic: str) -> PrintedColumn:
    """Return the column of the 5% point or, where less is better, that of the 95% point."""
    if not STATISTICS[statistic].higher_is_better:
        return PrintedColumn(statistic, "upper5", "95%")
    return PrintedColumn(statistic, "lower5", "5%", 3 if is_judged_against_one(statistic) else 2)


def columns_of(statistic: str) -> list[PrintedColumn]:
    """Return the cautious tail and the median, and for D10 the tail's error between them."""
    error = [PrintedColumn(statistic, "lower5_se", "se", 3)] if statistic == "D10" else []
    return [cautious_tail(statistic), *error, PrintedColumn(statistic, "median", "med")]


def is_judged_against_one(statistic: str) -> bool:
    """Return whether the statistic is the relative increase, whose objective is 1."""
    return statistic in ("D10", "D10_F")


def rounded(statistic: str, value: float, digits: int = 3) -> str:
    """Return the value as text. A relative increase that is under 1 is never rounded up to 1."""
    if is_judged_against_one(statistic) and value < 1:
        value = min(value, 1 - 10.0**-digits)
    return f"{value:z.{digits}f}"


class Verdict(enum.Enum):
    """How an SLA stands against a floor on one trial.

    A trial is set apart, and gets none of the three verdicts, if no strikes would miss it too.
    """

    MET = "met"
    UNDECIDED = "undecided"
    MISSED = "missed"
    SET_APART = "set apart"

    @classmethod
    def of(cls, value: float, standard_error: float, floor: float = 1.0) -> "Verdict":
        """Return met, undecided or missed for a value, such as a 5% point of D10, and a floor.

        The verdict is undecided if the value is within `STANDARD_ERRORS` Monte Carlo standard
        errors of the floor.
        """
        gap, reach = value - floor, STANDARD_ERRORS * standard_error
        if gap >= reach:
            return cls.MET
        return cls.MISSED if -gap > reach else cls.UNDECIDED


def tally(verdicts: Sequence[Verdict]) -> str:
    """Return the count of each verdict, as in "3 met, 1 undecided, 0 missed, 2 set apart"."""
    shown = (each for each in Verdict if each is not Verdict.SET_APART or each in verdicts)
    return ", ".join(f"{verdicts.count(each)} {each.value}" for each in shown)
