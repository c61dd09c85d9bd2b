"""Functions of age or of time. Equation numbers are those of de la Mare (2017)."""

import math

from mse.population.de_la_mare.operations import ByAge, Operations, Value

_LN_19 = math.log(19)
# A sharper curve would overflow, and differs from 0 or 1 by less than any digit.
_LARGEST_EXPONENT = 200.0


def ogive(ops: Operations, at: Value, half: Value, width: Value) -> Value:
    """The logistic that is 50% at `half` and 95% at `half + width` (A.8, A.9, A.14, A.15)."""
    return 1 / (1 + ops.exp(ops.smaller(_LN_19 * (half - at) / width, _LARGEST_EXPONENT)))


def dome(
    ops: Operations, at: Value, half: Value, rise: Value, plateau: Value, fall: Value
) -> Value:
    """A rising logistic times a falling one (A.10).

    The first is 95% `rise` after `half`. The second is 95% a `plateau` later, and 50% after a
    further `fall`.
    """
    return ogive(ops, at, half, rise) * ogive(ops, at, half + rise + plateau + fall, -fall)


def siler(
    ops: Operations,
    ages: ByAge,
    *,
    juvenile: Value,
    juvenile_decay: Value,
    floor: Value,
    senescent: Value,
    senescent_age: Value,
) -> ByAge:
    """The natural mortality rate (A.3), from β1 to β5."""
    young = juvenile * ops.exp(-juvenile_decay * ages)
    return young + floor + senescent * ops.exp(ages - senescent_age)


def mass(
    ops: Operations,
    ages: ByAge,
    *,
    rate: float,
    intercept: float,
    power: float,
    asymptotic_length: float = 1.0,
    coefficient: float = 1.0,
    length_cv: float = 0.0,
) -> ByAge:
    """Mean mass (A.12) on a von Bertalanffy growth curve (A.13)."""
    length = asymptotic_length * (1 - ops.exp(-rate * (ages - intercept)))
    return coefficient * ops.power(length, power) * (1 + power * (power - 1) * length_cv**2 / 2)
