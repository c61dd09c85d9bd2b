"""Checks of users' numeric arguments, and the names by which messages refer to options."""

import contextlib
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

from mse.errors import InputError

DEFAULT_REPLICATES = 400
FEWEST_REPLICATES = 20
MOST_REPLICATES = 10_000_000
MOST_JOBS = 1024
# A CV above this is more likely to be a percentage.
HIGHEST_LIKELY_CV = 3
# For the whole process, since threads of a command give messages too.
_is_on_command_line = False


@contextlib.contextmanager
def on_command_line() -> Iterator[None]:
    """While the `with` block runs, make messages name command-line flags and not Python
    arguments.
    """
    global _is_on_command_line
    before, _is_on_command_line = _is_on_command_line, True
    try:
        yield
    finally:
        _is_on_command_line = before


def is_on_command_line() -> bool:
    return _is_on_command_line


def option(flag: str, in_python: str | None = None) -> str:
    """Return an option as a message should show it: as a command-line flag or a Python argument.

    When a command is running, `flag` is returned unchanged. Otherwise `--release-lag 2` becomes
    `release_lag=2` and `--out` becomes `out=`, unless `in_python` gives other text.
    """
    if _is_on_command_line:
        return flag
    name, _, value = flag.removeprefix("--").partition(" ")
    return f"{name.replace('-', '_')}={value}" if in_python is None else in_python


def overwrite_option() -> str:
    return option("--overwrite", "overwrite=True")


def check_replicates(replicates: Any) -> int:
    """Check a user's number of replicates, and return it as an int.

    Too few replicates to estimate a 5th percentile raise an `InputError`.
    """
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


def one_or_several(given: Any) -> list[Any]:
    """Return a collection as a list, and a single value (text included) as a list of one."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
