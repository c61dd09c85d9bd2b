"""The headline statistics, with the tails, rounding and verdict that every output uses."""

import enum
from typing import NamedTuple

from mse.statistics.catalogue import STATISTICS

HEADLINE_STATISTICS = ("D1", "D8", "D10", "N9_20", "N9", "N12")
# A shortfall of more standard errors than this is not put down to chance.
STANDARD_ERRORS = 2


class Column(NamedTuple):
    """A number that is printed for each SLA and trial. `point` is its column in summary.csv."""

    statistic: str
    point: str
    heading: str
    digits: int = 2

    def text(self, value: float) -> str:
        """Return a value of this column as it is printed."""
        return rounded(self.statistic, value, self.digits)


def cautious_tail(statistic: str) -> Column:
    """Return the column of the 5% point or, where less is better, that of the 95% point."""
    if not STATISTICS[statistic].higher_is_better:
        return Column(statistic, "upper5", "95%")
    return Column(statistic, "lower5", "5%", 3 if is_judged_against_one(statistic) else 2)


def columns_of(statistic: str) -> list[Column]:
    """Return the cautious tail and the median, and for D10 the tail's error between them."""
    error = [Column(statistic, "lower5_se", "se", 3)] if statistic == "D10" else []
    return [cautious_tail(statistic), *error, Column(statistic, "median", "med")]


def is_judged_against_one(statistic: str) -> bool:
    """Return whether the statistic is the relative increase, whose objective is 1."""
    return statistic in ("D10", "D10_F")


def rounded(statistic: str, value: float, digits: int = 3) -> str:
    """Return the value as text. A relative increase that is under 1 is never rounded up to 1."""
    if is_judged_against_one(statistic) and value < 1:
        value = min(value, 1 - 10.0**-digits)
    return f"{value:z.{digits}f}"


class Verdict(enum.Enum):
    """Whether the 5% point of D10 is at least 1, and whether chance could turn that."""

    PASS = "pass"
    NEAR_PASS = "pass?"
    NEAR_FAIL = "fail?"
    FAIL = "FAIL"

    @classmethod
    def of(cls, lower5: float, standard_error: float = 0.0) -> "Verdict":
        """Return the verdict on a 5% point of D10 with that Monte Carlo standard error."""
        gap, reach = lower5 - 1, STANDARD_ERRORS * standard_error
        if gap >= 0:
            return cls.PASS if gap >= reach else cls.NEAR_PASS
        return cls.FAIL if -gap > reach else cls.NEAR_FAIL

    @property
    def is_short(self) -> bool:
        """Whether the 5% point is under 1, by however little."""
        return self in (Verdict.NEAR_FAIL, Verdict.FAIL)
