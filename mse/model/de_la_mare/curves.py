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
    """Return the logistic that is 50% at `half` and 95% at `half + width` (A.8, A.9, A.14, A.15).

    It is 1 / (1 + exp(−g (at − half))), with g = ln 19 / width.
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
    """Return the natural mortality rate at each age a (A.3).

    It is β1 exp(−β2 a) + β3 + β4 exp(a − β5), and the keywords are β1 to β5 in order.
    That is as printed, with β4 a multiplier. With β4 a rate, as the paper's captions describe it,
    the last term is exp(β4 (a − β5)).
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

    All four relationships are functions of q = gain (1 − crowding), with A the resilience::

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
        """Return the curve with f = `births` and the slope −decline (births − 1) at `density`."""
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
        """Return the curve of the same shape that gives `births` at `density`."""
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
        """The relative birth rate with no crowding or depensation: 1 + A, or α/ρ_K."""
        return self._level(self.gain)

    @property
    def at_zero(self) -> Value:
        """The relative birth rate at zero density, ignoring depensation."""
        return self._level(self.gain * (1 - self._crowding(_SPARSEST)))

    @property
    def highest_gain(self) -> float:
        """The gain at which births become infinite."""
        return math.inf if self.relationship in ("pella-tomlinson", "ricker") else 1

    @property
    def is_possible(self) -> Value:
        """Whether births are finite and do not rise with density. Not for symbolic values."""
        return (self.shape > 0) & (self.gain > -_LEAST_RISE) & (self.gain < self.highest_gain)

    def _crowding(self, density: Value) -> Value:
        """Return the term that rises with density, to 1 at K."""
        if self.relationship == "reversed-logistic":
            return self.ops.exp(self.shape * (density - 1))
        return self.ops.power(density, self.shape)

    def _level(self, q: Value) -> Value:
        """Return the relative birth rate f for the given q, before depensation is applied."""
        if self.relationship == "pella-tomlinson":
            return 1 + q
        return self.ops.exp(q) if self.relationship == "ricker" else 1 / (1 - q)


def gain_for_resilience(relationship: Relationship, resilience: float) -> float:
    """Return the gain of the `BirthCurve` that has the resilience A."""
    if relationship == "pella-tomlinson":
        return resilience
    return math.log1p(resilience) if relationship == "ricker" else resilience / (1 + resilience)


def power_with_decline(ops: Operations, density: Value, decline: Value) -> Value:
    """Return the z for which 1 − x^z falls at the relative rate `decline` at x = `density`."""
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
    """Return (1 − 2^(−x/d)) / (1 − 2^(−1/d)) at the density x, or 1 if the depensation d is 0."""
    if not depensation:
        return 1.0
    return (1 - ops.exp(-math.log(2) / depensation * density)) / (1 - 0.5 ** (1 / depensation))
