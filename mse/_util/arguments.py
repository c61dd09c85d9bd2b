"""Checks of the counts and numbers that users give as arguments."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

from mse.errors import InputError

DEFAULT_REPLICATES = 400
FEWEST_REPLICATES = 20
MOST_REPLICATES = 10_000_000
MOST_JOBS = 1024


def check_replicates(replicates: Any) -> int:
    """Return a number of replicates, or refuse one that is too small for a 5% point."""
    count = whole_number("replicates", replicates, 1, MOST_REPLICATES)
    if count < FEWEST_REPLICATES:
        raise InputError(f"a 5% point needs at least {FEWEST_REPLICATES} replicates, not {count}")
    return count


def check_seed(seed: Any) -> int:
    return whole_number("the seed", seed, 0, 2**63 - 1)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """Return `value` as an int, or refuse it unless it is whole and from `least` to `most`."""
    is_whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not (is_whole and least <= value <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, or refuse it unless it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value)


def one_or_several(names: str | Iterable[str]) -> list[str]:
    """Return a name, or several, as a list."""
    return [names] if isinstance(names, str) else list(names)
