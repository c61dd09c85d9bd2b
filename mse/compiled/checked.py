"""The functions that SLAs use in kernels. They give numpy's result for every argument.

A bad value thus stays bad. The engine uses the quicker forms of `elementary` and `simd`, whose
digits these share wherever those are right.
"""

import math
import sys

from mse.compiled import elementary, simd
from mse.compiled.kernels import inlined
from mse.compiled.simd import Lanes, where

_SMALLEST_NORMAL = sys.float_info.min
# Scaling by 2^64 is exact, and brings the smallest and the largest numbers into the normal range.
_SHIFT = 64
_SCALE = 2.0**_SHIFT
_LOG_SCALE = _SHIFT * math.log(2)


@inlined
def exp(x: Lanes) -> Lanes:
    """Return e^x, to about 1e-15 relative. It overflows to infinity and underflows to 0."""
    # Underflow is slow on some processors, so a result that is surely 0 is not computed.
    is_zero = x < -746.0
    bounded = where(is_zero, 0.0, simd.at_most(x, 710.0))
    is_small = x < 0.0
    shifted = elementary.exp_times_power_of_two(bounded, where(is_small, _SHIFT, -_SHIFT))
    return where(is_zero, 0.0, shifted * where(is_small, 1 / _SCALE, _SCALE))


@inlined
def log(x: Lanes) -> Lanes:
    """Return ln x, to about 1e-15 relative. It is −∞ at 0, and NaN below 0."""
    is_tiny = x < _SMALLEST_NORMAL
    logarithm = elementary.log(x * where(is_tiny, _SCALE, 1.0)) - where(is_tiny, _LOG_SCALE, 0.0)
    return where(x < 0.0, math.nan, where(x == math.inf, math.inf, logarithm))


@inlined
def at_least(x: Lanes, bound: Lanes) -> Lanes:
    """Return the larger of the two, or NaN if either is NaN."""
    return where(bound != bound, bound, simd.at_least(x, bound))


@inlined
def at_most(x: Lanes, bound: Lanes) -> Lanes:
    """Return the smaller of the two, or NaN if either is NaN."""
    return where(bound != bound, bound, simd.at_most(x, bound))
