"""A life history, its steady states, and the density dependence that gives an MSYR and MSYL.

MSYR and MSYL refer to an even hunt of the 1+ animals, as in the IWC's model. The relief is the
fall in the mortality rate, at every age, from its value at K.
"""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.settings import DensityMeasure, Relationship
from mse.model.de_la_mare.curves import BirthCurve, power_with_decline
from mse.model.de_la_mare.operations import ByAge, Operations, Value


@attrs.frozen(eq=False)
class Steady:
    """A steady state: the `numbers` of one sex for each calf of that sex."""

    ops: Operations
    numbers: ByAge
    mean_ages: ByAge

    def total(self, weights: ByAge) -> Value:
        return self.ops.total(weights * self.numbers)

    def mean_age(self, weights: ByAge) -> Value:
        """This is also the slope of ln `total` with the relief."""
        return self.ops.total(weights * self.numbers * self.mean_ages) / self.total(weights)


@attrs.frozen(kw_only=True, eq=False)
class Regulation:
    """How births (A.16 and its alternatives) and mortality (A.4) respond to density."""

    msyr: Value
    msy_density: Value
    births: BirthCurve
    full_relief: Value
    exponent: Value

    def relief(self, density: Value) -> Value:
        return self.full_relief * (1 - self.births.ops.power(density, self.exponent))


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Life:
    """`survival` is that at K. Calves are never mature, hunted or counted in the density."""

    ops: Operations
    ages: Floats
    survival: ByAge
    maturity: ByAge
    mass: ByAge
    density_of: DensityMeasure
    relationship: Relationship
    depensation: float
    msyl: float

    @functools.cached_property
    def one_plus(self) -> Floats:
        return (self.ages > 0).astype(np.float64)

    @functools.cached_property
    def calves(self) -> Floats:
        return (self.ages == 0).astype(np.float64)

    @functools.cached_property
    def density_weights(self) -> ByAge:
        counted = self.maturity if self.density_of.startswith("mature") else self.one_plus
        return counted * self.mass if self.density_of.endswith("biomass") else counted

    @functools.cached_property
    def unhunted(self) -> Steady:
        return self.steady(0.0, 0.0)

    @functools.cached_property
    def calves_at_k(self) -> Value:
        """Calves of each sex for each mature female."""
        return 1 / self.unhunted.total(self.maturity)

    @functools.cached_property
    def _density_at_k(self) -> Value:
        """That of one sex, for each 1+ animal of both."""
        return self.unhunted.total(self.density_weights) / self.unhunted.total(self.one_plus) / 2

    def density(self, sexes: Sequence[ByAge], capacity: Value) -> Value:
        """Density over that at K. `sexes` is the females, then the males unless they are alike."""
        counted = sexes[:1] if self.density_of.startswith("mature") else sexes
        totals = [self.ops.total(self.density_weights * numbers) for numbers in counted]
        return sum(totals[1:], totals[0]) / (len(totals) * self._density_at_k * capacity)

    def steady(self, harvest_rate: Value, relief: Value, hunted: ByAge = None) -> Steady:
        ops = self.ops
        escaping = 1 - harvest_rate * (self.one_plus if hunted is None else hunted)
        *younger, pooled = ops.split(self.survival * ops.exp(relief) * escaping)
        numbers = [1 + 0 * pooled]
        for survival in younger:
            numbers.append(numbers[-1] * survival)
        numbers[-1] = numbers[-1] / (1 - pooled)
        is_pooled = 1.0 * (self.ages == self.ages[-1])
        return Steady(ops, ops.stack(numbers), self.ages + is_pooled * (pooled / (1 - pooled)))

    def balancing_births(self, steady: Steady) -> Value:
        """The birth rate, over that at K, that keeps up a steady state."""
        return 1 / (self.calves_at_k * steady.total(self.maturity))

    def density_at_msyl(self, steady: Steady) -> Value:
        per_animal = steady.total(self.density_weights) / steady.total(self.one_plus) / 2
        return self.msyl * per_animal / self._density_at_k

    def regulation(self, msyr: Value, relief: Value) -> Regulation:
        """What puts the greatest yield at MSYL, at the rate `msyr` and with this relief there.

        That fixes the birth rate at one density, and the slope there. Mortality's exponent is the
        one that Pella-Tomlinson births would share with it.
        """
        ops, steady = self.ops, self.steady(msyr, relief)
        births, density = self.balancing_births(steady), self.density_at_msyl(steady)
        generation = steady.mean_age(self.maturity)
        age_gap = steady.mean_age(self.one_plus) - steady.mean_age(self.density_weights)
        # The slopes are along the steady states; docs/scaa-model.md explains them.
        response = (births - 1) / births + generation * relief
        cost = response * ((1 - msyr) / msyr - age_gap) / (generation - 1) + age_gap * relief
        decline = 1 / (density * cost)
        exponent = power_with_decline(ops, density, decline)
        return Regulation(
            msyr=msyr,
            msy_density=density,
            births=BirthCurve.through(
                ops,
                self.relationship,
                self.depensation,
                density=density,
                births=births,
                decline=decline,
            ),
            full_relief=relief / (1 - ops.power(density, exponent)),
            exponent=exponent,
        )

    def with_calves(self, sexes: Sequence[ByAge], calves: Value) -> list[ByAge]:
        newborn = self.calves * calves
        return [numbers + newborn for numbers in sexes]
