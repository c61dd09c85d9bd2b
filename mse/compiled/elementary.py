"""Polynomial versions of exp, log and the normal quantile, for use in compiled functions.

Each takes a number or `Lanes`, a SIMD vector with one value for each of several replicates.
The C library's versions cannot be vectorised, and their last digits vary between systems.

The engine knows the ranges of its arguments, and uses the fast, unchecked functions at the top of
this file. SLAs get the `checked_` functions through `lanes`. The checked functions treat invalid
and extreme arguments as numpy does, and otherwise give the same results as the unchecked functions.
"""

import math
import sys

from mse.compiled.kernels import inlined
from mse.compiled.simd import (
    Lanes,
    absolute,
    at_least,
    at_most,
    fma,
    from_bits,
    polynomial,
    sqrt,
    to_bits,
    where,
)

_LN2 = math.log(2)
_LN2_REMAINDER = 2.3190468138462996e-17
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))
# Adding this constant rounds a float to an integer, which is left in the sum's lowest bits.
_ROUNDER = 1.5 * 2**52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# A double holds its power of two, plus this bias, above 52 bits of fraction.
_BIAS, _FRACTION_BITS = 1023, 52

_SMALLEST_NORMAL = sys.float_info.min
# Scaling by 2^64 is exact, and brings the smallest and the largest numbers into the normal range.
_SHIFT = 64
_SCALE = 2.0**_SHIFT
_LOG_SCALE = _SHIFT * math.log(2)

# Wichura (1988), algorithm AS 241: numerators and denominators, lowest power first.
# fmt: off
_CENTRE_TOP = (
    3.387132872796366608, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
    45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727,
)
_CENTRE_BOTTOM = (
    1.0, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077,
    21213.794301586595867, 39307.89580009271061, 28729.085735721942674, 5226.495278852854561,
)
_TAIL_TOP = (
    1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
    1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833,
    7.7454501427834140764e-4,
)
_TAIL_BOTTOM = (
    1.0, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
    0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4,
    1.05075007164441684324e-9,
)
# fmt: on


@inlined
def exp(x: Lanes) -> Lanes:
    """Return e^x to about 1e-15, relative. It is 0 below −708, and stays at e^709 above 709."""
    bounded = at_most(at_least(x, -708.0), 709.0)
    return where(x < -708.0, 0.0, _exp_times_power_of_two(bounded, 0))


@inlined
def _exp_times_power_of_two(x: Lanes, power: Lanes) -> Lanes:
    """Return e^x · 2^power, for a whole `power` and a result from 1e-307 to 1e308.

    With x = k ln 2 + rest for the nearest whole k, it is 2^(k + power) times the series of e^rest.
    """
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    doublings = rounded - _ROUNDER
    rest = fma(doublings, -_LN2_REMAINDER, fma(doublings, -_LN2, x))
    scale = from_bits((to_bits(rounded) + (power + _BIAS)) << _FRACTION_BITS)
    return polynomial(rest, _EXP_SERIES) * scale


@inlined
def log(x: Lanes) -> Lanes:
    """Return ln x to about 1e-15, relative, for finite x above 1e-307, and −∞ for any x up to 0.

    With x = 2^k · rest and `rest` from √½ to √2, ln x = k ln 2 + 2 atanh((rest − 1) / (rest + 1)).
    """
    doublings = (to_bits(x) - _ROOT_HALF_BITS) >> _FRACTION_BITS
    rest = from_bits(to_bits(x) - (doublings << _FRACTION_BITS))
    ratio = (rest - 1.0) / (rest + 1.0)
    logarithm = fma(doublings, _LN2, ratio * polynomial(ratio * ratio, _ATANH_SERIES))
    return where(x > 0.0, logarithm, x - math.inf)


@inlined
def normal_quantile(probability: Lanes) -> Lanes:
    """Return the standard normal quantile, by algorithm AS 241 of Wichura (1988).

    The accuracy is 1e-15 within 6.6 standard deviations, and 1e-9 for the most extreme uniform
    draws.
    """
    offset = probability - 0.5
    centre = fma(offset, 0.0 - offset, 0.180625)
    tail = sqrt(0.0 - log(0.5 - absolute(offset))) - 1.6
    is_central = absolute(offset) <= 0.425
    top = where(
        is_central,
        offset * polynomial(centre, _CENTRE_TOP),
        where(offset < 0.0, -1.0, 1.0) * polynomial(tail, _TAIL_TOP),
    )
    return top / where(
        is_central, polynomial(centre, _CENTRE_BOTTOM), polynomial(tail, _TAIL_BOTTOM)
    )


@inlined
def checked_exp(x: Lanes) -> Lanes:
    """Return e^x, to about 1e-15 relative.

    Args:
        x: A number, or lanes (a SIMD vector with a value for each of several replicates).

    Returns:
        The same kind of value. It overflows to infinity and underflows to 0.
    """
    # Underflow is slow on some processors, so a result that is surely 0 is not computed.
    is_zero = x < -746.0
    bounded = where(is_zero, 0.0, at_most(x, 710.0))
    is_small = x < 0.0
    shifted = _exp_times_power_of_two(bounded, where(is_small, _SHIFT, -_SHIFT))
    return where(is_zero, 0.0, shifted * where(is_small, 1 / _SCALE, _SCALE))


@inlined
def checked_log(x: Lanes) -> Lanes:
    """Return ln x, to about 1e-15 relative.

    Args:
        x: A number, or lanes (a SIMD vector with a value for each of several replicates).

    Returns:
        The same kind of value. It is −∞ at 0, and NaN below 0.
    """
    is_tiny = x < _SMALLEST_NORMAL
    logarithm = log(x * where(is_tiny, _SCALE, 1.0)) - where(is_tiny, _LOG_SCALE, 0.0)
    return where(x < 0.0, math.nan, where(x == math.inf, math.inf, logarithm))


@inlined
def checked_at_least(x: Lanes, bound: Lanes) -> Lanes:
    """Return the larger of two values.

    Args:
        x, bound: Numbers, or lanes (SIMD vectors with a value for each of several replicates).

    Returns:
        The larger in each lane, or NaN if either is NaN.
    """
    return where(bound != bound, bound, at_least(x, bound))


@inlined
def checked_at_most(x: Lanes, bound: Lanes) -> Lanes:
    """Return the smaller of two values.

    Args:
        x, bound: Numbers, or lanes (SIMD vectors with a value for each of several replicates).

    Returns:
        The smaller in each lane, or NaN if either is NaN.
    """
    return where(bound != bound, bound, at_most(x, bound))
