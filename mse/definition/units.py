"""The units of numeric settings, each with the mistakes that people make when they write it."""

from collections.abc import Callable

import attrs

Numbers = tuple[float, ...]
AS_FRACTION = "write a percentage as a fraction, 0.025 for 2.5%"


@attrs.frozen
class Unit:
    """What a setting's numbers count or measure.

    Attributes:
        name: the unit, as the table of settings shows it.
        advice: how to write a value in this unit, for messages.
        corrections: functions that each undo one common mistake, the likeliest first.
    """

    name: str
    advice: str = ""
    corrections: tuple[Callable[[Numbers], Numbers], ...] = ()


def from_percentages(numbers: Numbers) -> Numbers:
    """Return percentages as fractions."""
    return tuple(number / 100 for number in numbers)


def _from_some_percentages(numbers: Numbers) -> Numbers:
    """Return fractions from a mixture of fractions and percentages, such as [0.9, 99]."""
    return tuple(number / 100 if number > 1 else number for number in numbers)


def _from_absolute_values(numbers: Numbers) -> Numbers:
    """Divide a series by its first value, for a user who gave amounts where factors were wanted.

    The numbers are returned unchanged if they are all equal, or if the first is not above 0.
    """
    is_series = len(set(numbers)) > 1 and numbers[0] > 0 and numbers[0] != 1
    return tuple(number / numbers[0] for number in numbers) if is_series else numbers


def _from_changes(numbers: Numbers) -> Numbers:
    """Convert relative changes to factors, so that [0, -0.5] or [0, -50] (%) becomes [1, 0.5].

    Numbers that do not look like changes are returned unchanged.
    """
    if min(numbers) >= 0 and (numbers[0] != 0 or not any(numbers)):
        return numbers
    changes = from_percentages(numbers) if max(map(abs, numbers)) > 1 else numbers
    return tuple(1 + change for change in changes)


def _from_complements(numbers: Numbers) -> Numbers:
    """Return 1 minus each number, sorted, for a user who confused survival with mortality."""
    return tuple(sorted(1 - number for number in numbers))


def _from_reciprocals(numbers: Numbers) -> Numbers:
    """Return 1 over each number, sorted, for a user who gave birth rates for calving intervals.

    The numbers are returned unchanged unless the smallest is between 0 and 1.
    """
    return tuple(sorted(1 / number for number in numbers)) if 0 < min(numbers) < 1 else numbers


PERCENTAGES = (from_percentages, _from_some_percentages)

FRACTION = Unit("fraction", AS_FRACTION, PERCENTAGES)
FRACTION_A_YEAR = Unit("fraction a year", AS_FRACTION, PERCENTAGES)
SURVIVAL_RATE = Unit(
    "fraction a year",
    "write the fraction that survives a year, 0.95 for 95%",
    (*PERCENTAGES, _from_complements),
)
MORTALITY_RATE = Unit(
    "rate a year",
    "write a rate of mortality, about 0.05 if 5% die in a year",
    (*PERCENTAGES, _from_complements),
)
RATE = Unit("rate a year")
LOG_SD = Unit("SD of a logarithm", "write about 0.2 for a variation of 20%", (from_percentages,))
FACTOR = Unit(
    "factor",
    "write a factor, where 1 is no change and 0.5 is half",
    (_from_changes, from_percentages, _from_absolute_values),
)
CALENDAR_YEAR = Unit("calendar year", "write a calendar year")
YEARS = Unit("years", "write a number of years")
YEARS_BETWEEN_CALVES = Unit("years", "write the years between calves", (_from_reciprocals,))
AGE = Unit("years of age", "write an age in years")
ANIMALS = Unit("animals", "write a number of animals")
ANIMALS_A_YEAR = Unit("animals a year", "write the number of animals in one year")
STRIKES_A_YEAR = Unit("strikes a year", "write the strikes of one year, not of a block")
NUMBER = Unit("number")
