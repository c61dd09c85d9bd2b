"""The four stock-recruit relationships, as births per mature female over those at K.

With x the density over that at K, each is a function of q = gain × (1 − crowding):

    pella-tomlinson     1 + q          crowding = x^shape
    ricker              e^q            crowding = x^shape
    beverton-holt       1 / (1 − q)    crowding = x^shape
    reversed-logistic   1 / (1 − q)    crowding = e^(shape·(x − 1))
"""

import math

import attrs

from mse.definition.de_la_mare_settings import Relationship
from mse.population.de_la_mare.operations import Operations, Value

_NEWTON_STEPS = 4
_LEAST_RISE = 1e-9


@attrs.frozen(kw_only=True, eq=False)
class BirthCurve:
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
        """The curve that gives `births` at `density`, with the slope −decline × (births − 1)."""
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
        """The curve of the same shape that gives `births` at `density`."""
        level = births / _depensation_factor(self.ops, density, self.depensation)
        if self.relationship == "pella-tomlinson":
            q = level - 1
        else:
            q = self.ops.log(level) if self.relationship == "ricker" else 1 - 1 / level
        return attrs.evolve(self, gain=q / (1 - self._crowding(density)))

    def at(self, density: Value) -> Value:
        """Pella-Tomlinson is negative some way above K: the caller sets its floor."""
        level = self._level(self.gain * (1 - self._crowding(density)))
        return level * _depensation_factor(self.ops, density, self.depensation)

    @property
    def ceiling(self) -> Value:
        """The value without crowding or depensation: 1 + A, or α/ρ_K."""
        return self._level(self.gain)

    @property
    def at_zero(self) -> Value:
        """The value in a sparse population, depensation aside."""
        return self._level(self.gain * (1 - self._crowding(1e-100)))

    @property
    def is_possible(self) -> Value:
        """Whether births are finite and do not rise with crowding. For numbers, not symbols."""
        most = math.inf if self.relationship in ("pella-tomlinson", "ricker") else 1
        return (self.shape > 0) & (self.gain > -_LEAST_RISE) & (self.gain < most)

    def _crowding(self, density: Value) -> Value:
        if self.relationship == "reversed-logistic":
            return self.ops.exp(self.shape * (density - 1))
        return self.ops.power(density, self.shape)

    def _level(self, q: Value) -> Value:
        if self.relationship == "pella-tomlinson":
            return 1 + q
        return self.ops.exp(q) if self.relationship == "ricker" else 1 / (1 - q)


def power_with_decline(ops: Operations, density: Value, decline: Value) -> Value:
    """The z for which 1 − x^z falls at the relative rate `decline` at x = `density`."""
    distance = -ops.log(density)
    return _exponent(ops, distance * density * decline) / distance


def _exponent(ops: Operations, target: Value) -> Value:
    """The u at which u/(e^u − 1) is `target`. In logarithms this is all but a straight line."""
    u = -2 * ops.log(target)
    for _ in range(_NEWTON_STEPS):
        growth = ops.exp(u) - 1
        u = u - ops.log(target * growth / u) / (1 + 1 / growth - 1 / u)
    return u


def _depensation_factor(ops: Operations, density: Value, depensation: float) -> Value:
    if not depensation:
        return 1.0
    return (1 - ops.exp(-math.log(2) / depensation * density)) / (1 - 0.5 ** (1 / depensation))
