"""Replacements for everyday functions that numba and Python compute differently for some values.

Each replacement raises `NeedsPythonError` for those values, and plain Python then takes over.
"""

import builtins
import math
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.utils import OPERATORS_TO_BUILTINS
from numba.extending import overload, register_jitable

from mse.compiled.kernels import inlined

# A float holds every whole number below this.
_LARGEST_EXACT = 2.0**53


class NeedsPythonError(Exception):
    """Compiled code has met a value for which it might not give Python's result."""


def _magnitude(value: Any) -> float:
    """Return the sum of the absolute values of a number, array, list or tuple."""
    return sum(map(_magnitude, value)) if np.iterable(value) else abs(value)


@overload(_magnitude, jit_options={"forceinline": True})
def _compiled_magnitude(value: Any) -> Any:
    def of_sequence(value: Any) -> Any:
        total = 0.0
        for each in value:
            total += _magnitude(each)
        return total

    def of_mixed_tuple(value: Any) -> Any:
        return _magnitude(value[0]) + _magnitude(value[1:])

    def of_number(value: Any) -> Any:
        return abs(1.0 * value)

    if isinstance(value, types.IterableType):
        return of_sequence
    return of_mixed_tuple if isinstance(value, types.BaseTuple) else of_number


def _is_safe_power(result: Any, values: Any) -> bool:
    """Return whether the compiled `result` of raising to a power can be trusted to match Python.

    The result must be a finite float, or an integer that has not overflowed. `values` are the base
    and the exponent.
    """
    return math.isfinite(_magnitude(result))


@overload(_is_safe_power, jit_options={"forceinline": True})
def _compiled_is_safe_power(result: Any, values: Any) -> Any:
    def of_whole_numbers(result: Any, values: Any) -> Any:
        base, exponent = values
        return exponent >= 0 and _magnitude(base) ** exponent < _LARGEST_EXACT

    is_whole = isinstance(getattr(result, "dtype", result), types.Integer)
    return of_whole_numbers if is_whole else _is_safe_power


@inlined
def _rounds_alike(_: Any, values: Any) -> bool:
    """Return whether compiled `round` is sure to agree with Python for the arguments `values`.

    It is not for very large numbers, or at a tie such as round(4.65, 1), which Python and numpy
    break differently.
    """
    if len(values) == 1:
        return _magnitude(values) < _LARGEST_EXACT
    number, decimals = abs(values[0]), values[-1]
    scaled = number * 10.0**decimals if decimals >= 0 else number / 10.0**-decimals
    return abs(decimals) < 16 and scaled < 1e15 and scaled % 1 != 0.5


@inlined
def _has_finite_result(result: Any, _: Any) -> bool:
    return math.isfinite(result)


@inlined
def _has_no_nan(_: Any, values: Any) -> bool:
    return not math.isnan(_magnitude(values))


@inlined
def _is_moderate(_: Any, values: Any) -> bool:
    return _magnitude(values) < _LARGEST_EXACT


@overload(math.log)
def _log_to_a_base(x: Any, base: Any) -> Any:
    """Give numba a two-argument version of `math.log`, which takes the logarithm to a `base`."""

    def log_to_a_base(x: Any, base: Any) -> Any:
        return math.log(x) / math.log(base) if base > 0 else math.nan

    return log_to_a_base


@register_jitable
def _average(a: Any, weights: Any = None) -> Any:
    if weights is not None and weights.shape != a.shape:
        raise NeedsPythonError("average() was given weights of another shape")
    return np.average(a, weights=weights)


@register_jitable
def _diff(a: Any) -> Any:
    # numba's own function needs a contiguous array, which a replicate's surveys are not.
    return np.diff(a.copy())


def _checked(module: Any, name: str, agrees: Callable[[Any, Any], bool], problem: str) -> Any:
    """Wrap the function `module.name` so that compiled code checks each of its results.

    The wrapper calls `agrees(result, arguments)`, which says whether the result is sure to match
    plain Python's. If not, the wrapper raises `NeedsPythonError`, with `problem` in the message.
    """
    function = getattr(module, name)
    message = f"{OPERATORS_TO_BUILTINS.get(function, f'{name}()')} {problem}"

    def checked(*values: Any) -> Any:
        result = function(*values)
        if not agrees(result, values):
            raise NeedsPythonError(message)
        return result

    # Machine code is found by name.
    checked.__qualname__ = f"checked_{module.__name__}_{name}"
    return register_jitable(forceinline=True)(checked)


_NO_POWER = "had no finite value, or a whole number had a negative or huge power (write 2.0, not 2)"
_HUGE, _NOT_FINITE = "was given NaN or a huge number", "had no finite value"
_CHECKS: list[tuple[ModuleType, str, Callable[[Any, Any], bool], str]] = [
    (math, "exp expm1 log log2 log10 log1p sqrt pow", _has_finite_result, _NOT_FINITE),
    (math, "gamma lgamma sin cos tan asin acos sinh cosh", _has_finite_result, _NOT_FINITE),
    (math, "floor ceil trunc", _is_moderate, _HUGE),
    (operator, "pow ipow", _is_safe_power, _NO_POWER),
    (builtins, "pow", _is_safe_power, _NO_POWER),
    (builtins, "int", _is_moderate, _HUGE),
    (builtins, "round", _rounds_alike, "was given NaN, or a tie such as 4.65; try np.round()"),
    (builtins, "min max sorted", _has_no_nan, "was given NaN"),
    (np, "clip", _has_no_nan, "was given NaN"),
    (np, "power", _is_safe_power, _NO_POWER),
    (np, "round around median percentile quantile", _is_moderate, _HUGE),
]
CHECKED = {
    getattr(module, name): _checked(module, name, agrees, problem)
    for module, names, agrees, problem in _CHECKS
    for name in names.split()
} | {np.average: _average, np.diff: _diff}


def with_checks(value: Any) -> Any:
    """Return the checked replacement for a function, or for the module `math` or `numpy`.

    Any other value is returned unchanged.
    """
    if value is math or value is np:
        return _MODULES[value]
    return next((checked for plain, checked in CHECKED.items() if plain is value), value)


def _checked_module(module: ModuleType) -> ModuleType:
    copy = ModuleType(f"checked_{module.__name__}")
    vars(copy).update({n: with_checks(v) for n, v in vars(module).items() if n[0] != "_"})
    # numpy imports some of its parts on first use.
    vars(copy)["__getattr__"] = lambda name: getattr(module, name)
    return copy


_MODULES = {module: _checked_module(module) for module in (math, np)}
