"""exp, log and the normal quantile as polynomials, for numbers or `Lanes` inside kernels.

The C library's versions cannot be vectorised, and their last digits vary between systems. These
are for the engine, which knows its arguments' ranges; SLAs get those of `checked`.
"""

import math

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
# Adding this rounds to a whole number, which then stands in the sum's lowest bits.
_ROUNDER = 1.5 * 2**52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD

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
    """e^x to about 1e-15, relative. It is 0 below −708, and stays at e^709 above 709."""
    bounded = at_most(at_least(x, -708.0), 709.0)
    return where(x < -708.0, 0.0, exp_times_power_of_two(bounded, 0))


@inlined
def exp_times_power_of_two(x: Lanes, power: Lanes) -> Lanes:
    """Return e^x · 2^power, for a whole `power` and a result from 1e-307 to 1e308."""
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    doublings = rounded - _ROUNDER
    rest = fma(doublings, -_LN2_REMAINDER, fma(doublings, -_LN2, x))
    scale = from_bits((to_bits(rounded) + (power + 1023)) << 52)
    return polynomial(rest, _EXP_SERIES) * scale


@inlined
def log(x: Lanes) -> Lanes:
    """ln x to about 1e-15, relative, for finite x above 1e-307. It is −∞ for any x up to 0."""
    doublings = (to_bits(x) - _ROOT_HALF_BITS) >> 52
    rest = from_bits(to_bits(x) - (doublings << 52))
    ratio = (rest - 1.0) / (rest + 1.0)
    logarithm = fma(doublings, _LN2, ratio * polynomial(ratio * ratio, _ATANH_SERIES))
    return where(x > 0.0, logarithm, x - math.inf)


@inlined
def normal_quantile(probability: Lanes) -> Lanes:
    """Good to 1e-15 within 6.6 standard deviations, and to 1e-9 as far as a uniform draw goes."""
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
