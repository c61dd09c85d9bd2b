"""Selectivity, maturity, mortality and mass by age, and births by density.

Equation numbers are those of de la Mare (2017).
"""

import math
from typing import Literal

import attrs

from mse.definition.settings import Relationship
from mse.model.de_la_mare.operations import ByAge, Operations, Value

SenescentForm = Literal["multiplier", "rate"]

_LN_19 = math.log(19)
# A larger exponent could overflow, and the logistic curve is already negligibly small here.
_LARGEST_EXPONENT = 200.0
_NEWTON_STEPS = 4
# A smaller change in the birth rate is taken for rounding error.
_LEAST_RISE = 1e-9
# The curves take the logarithm of density, so this value is used in place of zero density.
_SPARSEST = 1e-100


def ogive(ops: Operations, at: Value, half: Value, width: Value) -> Value:
    """Evaluate at `at` a logistic curve that is 50% at `half` and 95% at `half + width`.

    The curve is 1 / (1 + exp(−g (at − half))), with g = ln 19 / width. See equations A.8, A.9, A.14
    and A.15 of de la Mare (2017).
    """
    return 1 / (1 + ops.exp(ops.smaller(_LN_19 * (half - at) / width, _LARGEST_EXPONENT)))


def dome(
    ops: Operations, at: Value, half: Value, rise: Value, plateau: Value, fall: Value
) -> Value:
    """Return a rising logistic times a falling one (A.10).

    The rising curve is 50% at `half`, and 95% after a further `rise`. The falling curve is 95% a
    `plateau` later, and 50% after a further `fall`.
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
    senescent_form: SenescentForm = "multiplier",
) -> ByAge:
    """Return the natural mortality rate at each age a, from Siler's curve (equation A.3).

    The rate is β1 exp(−β2 a) + β3 + β4 exp(a − β5), where β1 to β5 are the first five keyword
    arguments in order. That is the equation as de la Mare (2017) prints it. With
    `senescent_form="rate"`, the last term is exp(β4 (a − β5)), as the paper's captions describe it.
    """
    young = juvenile * ops.exp(-juvenile_decay * ages)
    if senescent_form == "rate":
        return young + floor + ops.exp(senescent * (ages - senescent_age))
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
    """Return the mean mass at each age a, on a von Bertalanffy growth curve.

    A.13:  length = asymptotic_length (1 − exp(−rate (a − intercept)))
    A.12:  mass = coefficient length^power (1 + power (power − 1) length_cv² / 2)
    """
    length = asymptotic_length * (1 - ops.exp(-rate * (ages - intercept)))
    return coefficient * ops.power(length, power) * (1 + power * (power - 1) * length_cv**2 / 2)


@attrs.frozen(kw_only=True, eq=False)
class BirthCurve:
    """The birth rate f as a function of the density x, both relative to their values at K.

    The curve has two parameters. `gain` sets how much births rise at low density, and `shape` sets
    how quickly that rise is lost as the density nears K. Each of the four forms (`relationship`) is
    a function of q = gain (1 − crowding). The table gives f, the crowding term, and the gain in
    terms of the resilience A::

        relationship       f            crowding            gain
        reversed-logistic  1 / (1 − q)  exp(shape (x − 1))  A / (1 + A)
        beverton-holt      1 / (1 − q)  x^shape             A / (1 + A)
        pella-tomlinson    1 + q        x^shape             A
        ricker             exp(q)       x^shape             ln(1 + A)

    The reversed logistic is A.16 with A.20 substituted. The paper names the others without
    equations. Depensation multiplies f by `_depensation_factor`; without that factor, f is called
    the level.
    """

    ops: Operations
    relationship: Relationship
    depensation: float
    gain: Value
    shape: Value

    @classmethod
    def through(
        cls,
        ops: Operations,
        relationship: Relationship,
        depensation: float,
        *,
        density: Value,
        births: Value,
        decline: Value,
    ) -> "BirthCurve":
        """Return the birth curve that has a given height and slope at one `density`.

        At that density, the birth rate relative to the rate at K is `births`, and the curve's slope
        is −decline × (births − 1).
        """
        # Each step restates `decline`: for the curve without depensation, and then for q.
        level = births
        if depensation:
            level = births / _depensation_factor(ops, density, depensation)
            rate = math.log(2) / depensation
            steepness = decline * (births - 1) / births + rate / (ops.exp(rate * density) - 1)
            decline = steepness * level / (level - 1)
        if relationship == "ricker":
            raised = ops.larger(level, 1 + _LEAST_RISE)
            decline = decline * (raised - 1) / (raised * ops.log(raised))
        elif relationship != "pella-tomlinson":
            decline = decline / level
        if relationship == "reversed-logistic":
            shape = _exponent(ops, (1 - density) * decline) / (1 - density)
        else:
            shape = power_with_decline(ops, density, decline)
        curve = cls(
            ops=ops, relationship=relationship, depensation=depensation, gain=0.0, shape=shape
        )
        return curve.scaled_to(density, births)

    def scaled_to(self, density: Value, births: Value) -> "BirthCurve":
        """Return a rescaled copy of the curve, whose relative birth rate at `density` is `births`.

        Only the `gain` parameter, which sets the curve's height, is changed.
        """
        level = births / _depensation_factor(self.ops, density, self.depensation)
        if self.relationship == "pella-tomlinson":
            q = level - 1
        else:
            q = self.ops.log(level) if self.relationship == "ricker" else 1 - 1 / level
        return attrs.evolve(self, gain=q / (1 - self._crowding(density)))

    def at(self, density: Value) -> Value:
        """Return the relative birth rate f at a density.

        The Pella-Tomlinson curve becomes negative well above K, so the caller must apply a floor.
        """
        level = self._level(self.gain * (1 - self._crowding(density)))
        return level * _depensation_factor(self.ops, density, self.depensation)

    @property
    def ceiling(self) -> Value:
        """The upper bound on the birth rate, relative to the rate at K.

        It equals 1 plus the resilience, or α/ρ_K in the notation of de la Mare (2017).
        """
        return self._level(self.gain)

    @property
    def at_zero(self) -> Value:
        """The relative birth rate at zero density, ignoring depensation."""
        return self._level(self.gain * (1 - self._crowding(_SPARSEST)))

    @property
    def highest_gain(self) -> float:
        """The upper bound on `gain`, the parameter that sets how much births rise at low density.

        At this bound the birth rate becomes infinite.
        """
        return math.inf if self.relationship in ("pella-tomlinson", "ricker") else 1

    @property
    def is_possible(self) -> Value:
        """Whether births are finite and do not rise with density.

        This can be evaluated only for numeric parameters, not for symbolic expressions.
        """
        return (self.shape > 0) & (self.gain > -_LEAST_RISE) & (self.gain < self.highest_gain)

    def _crowding(self, density: Value) -> Value:
        """Return the term through which density lowers births. It rises with density, to 1 at K."""
        if self.relationship == "reversed-logistic":
            return self.ops.exp(self.shape * (density - 1))
        return self.ops.power(density, self.shape)

    def _level(self, q: Value) -> Value:
        """Return the birth rate relative to the rate at K, ignoring depensation.

        `q` measures the benefit of low density, and is 0 at K. The class docstring defines it.
        """
        if self.relationship == "pella-tomlinson":
            return 1 + q
        return self.ops.exp(q) if self.relationship == "ricker" else 1 / (1 - q)


def gain_for_resilience(relationship: Relationship, resilience: float) -> float:
    """Convert a resilience into the `gain` parameter of a `BirthCurve` of the given form.

    Both measure how much the birth rate rises at low density, but on different scales.
    """
    if relationship == "pella-tomlinson":
        return resilience
    return math.log1p(resilience) if relationship == "ricker" else resilience / (1 + resilience)


def power_with_decline(ops: Operations, density: Value, decline: Value) -> Value:
    """Solve for the exponent z that gives the curve y = 1 − x^z a required slope at one point.

    The requirement is that −(dy/dx) / y equals `decline` at x = `density`.
    """
    distance = -ops.log(density)
    return _exponent(ops, distance * density * decline) / distance


def _exponent(ops: Operations, target: Value) -> Value:
    """Return the u at which u / (e^u − 1) is `target`.

    On a log scale this function is nearly linear, so a few of Newton's steps are enough.
    """
    u = -2 * ops.log(target)
    for _ in range(_NEWTON_STEPS):
        growth = ops.exp(u) - 1
        u = u - ops.log(target * growth / u) / (1 + 1 / growth - 1 / u)
    return u


def _depensation_factor(ops: Operations, density: Value, depensation: float) -> Value:
    """Return the factor by which depensation (an Allee effect) reduces births at a density x.

    The factor is (1 − 2^(−x/d)) / (1 − 2^(−1/d)), where d is `depensation`. It is 1 if d is 0.
    """
    if not depensation:
        return 1.0
    return (1 - ops.exp(-math.log(2) / depensation * density)) / (1 - 0.5 ** (1 / depensation))
