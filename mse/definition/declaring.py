"""How a setting of a trial or of a catch-at-age model is declared, with its meaning and range."""

import math
from collections.abc import Callable
from typing import Any

import attrs

from mse.definition.distribution import Distribution
from mse.definition.schedule import Schedule

# A function that raises a ValueError if a setting cannot take the value.
ValueCheck = Callable[[Any], None]


def declare(meaning: str, *checks: ValueCheck, default: Any = attrs.NOTHING) -> Any:
    """Return the attrs field of a setting, whose value must pass `checks` unless it is None."""

    def validate(_section: Any, _field: Any, value: Any) -> None:
        if value is not None:
            for check in checks:
                check(value)

    return attrs.field(default=default, validator=validate, metadata={"meaning": meaning})


def within(
    low: float, high: float = math.inf, *, above: bool = False, hint: str = ""
) -> ValueCheck:
    """Return a check that each number of a value lies in [low, high], or (low, high] if `above`."""
    wanted = f"above {low:g}" if above else f"at least {low:g}"
    wanted += f" and at most {high:g}" if high < math.inf else ""

    def check(value: Any) -> None:
        numbers = value.values if isinstance(value, Schedule) else value
        for number in numbers if isinstance(numbers, tuple | Distribution) else [numbers]:
            if not low <= number <= high or (above and number == low):
                raise ValueError(f"must be {wanted}, not {number:g}" + (hint and f"; {hint}"))

    return check


def must_be(wanted: str, holds: Callable[[Any], bool]) -> ValueCheck:
    """Return a check that `holds` is true of a value. `wanted` says the same in words."""

    def check(value: Any) -> None:
        if not holds(value):
            raise ValueError(f"must be {wanted}, not {value!r}")

    return check
