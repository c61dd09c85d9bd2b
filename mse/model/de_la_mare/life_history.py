"""A life history, its steady states, and the density dependence that gives an MSYR and MSYL.

MSYR and MSYL refer to an unselective hunt of either the 1+ animals, as in the IWC's model, or the
mature animals. "Relief" means the fall in the mortality rate, at every age, from its value at K.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.settings import DensityMeasure, Relationship
from mse.model.de_la_mare.curves import BirthCurve, power_with_decline
from mse.model.de_la_mare.operations import ByAge, Operations, Value

MsyrBasis = Literal["one-plus", "mature"]


@attrs.frozen(eq=False)
class Steady:
    """An equilibrium age structure, in numbers per calf.

    Attributes:
        numbers: The animals of one sex at each age, for each calf of that sex.
        mean_ages: The age of each class. For the pooled class, this is the mean age of its animals.
    """

    ops: Operations
    numbers: ByAge
    mean_ages: ByAge

    def total(self, weights: ByAge) -> Value:
        """Return the sum over ages of the numbers times `weights`, such as maturity."""
        return self.ops.total(weights * self.numbers)

    def mean_age(self, weights: ByAge) -> Value:
        """Return the mean age of the animals, with each age weighted by `weights`.

        The mean age is also the rate at which the log of the weighted total rises as the mortality
        rate falls at every age.
        """
        return self.ops.total(weights * self.numbers * self.mean_ages) / self.total(weights)


@attrs.frozen(kw_only=True, eq=False)
class Regulation:
    """How births (A.16 and its alternatives) and mortality (A.4) respond to density.

    Attributes:
        msyr, msy_density: The harvest rate and the density at which the yield is greatest.
        births: The birth rate by density.
        full_relief: The fall in mortality at zero density, β3,K − β3,0 in A.4.
        exponent: The z of A.4.
    """

    msyr: Value
    msy_density: Value
    births: BirthCurve
    full_relief: Value
    exponent: Value

    def relief(self, density: Value) -> Value:
        """Return how far the mortality rate at the density x is below its value at K.

        By equation A.4, this is `full_relief` × (1 − x^`exponent`).
        """
        return self.full_relief * (1 - self.births.ops.power(density, self.exponent))


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Life:
    """A life history by age. Calves are never mature, hunted or counted in the density.

    Attributes:
        ages: A column, from the calves to the pooled class.
        survival: The yearly survival at K (A.2).
        maturity, mass: The share that is mature (A.14), and the mean mass (A.12).
        density_of: Which animals make up the density, and whether by number or by mass.
        relationship, depensation: The form of the `BirthCurve`.
        msyl: The hunted numbers at which the yield is greatest, over those at K.
        msyr_of: Which animals are hunted, in defining MSYR and MSYL.
    """

    ops: Operations
    ages: Floats
    survival: ByAge
    maturity: ByAge
    mass: ByAge
    density_of: DensityMeasure
    relationship: Relationship
    depensation: float
    msyl: float
    msyr_of: MsyrBasis = "one-plus"

    @functools.cached_property
    def one_plus(self) -> Floats:
        """A column by age that is 0 for calves and 1 for all other ages."""
        return (self.ages > 0).astype(np.float64)

    @functools.cached_property
    def calves(self) -> Floats:
        """A column that is 1 for the calves alone."""
        return (self.ages == 0).astype(np.float64)

    @property
    def exploitable(self) -> ByAge:
        """The share of each age that is open to the hunt by which MSYR and MSYL are defined."""
        return self.maturity if self.msyr_of == "mature" else self.one_plus

    @functools.cached_property
    def density_weights(self) -> ByAge:
        """The contribution of one animal of each age to the density."""
        counted = self.maturity if self.density_of.startswith("mature") else self.one_plus
        return counted * self.mass if self.density_of.endswith("biomass") else counted

    @functools.cached_property
    def unhunted(self) -> Steady:
        """The steady state at K."""
        return self.steady(0.0, 0.0)

    @functools.cached_property
    def calves_at_k(self) -> Value:
        """The calves of each sex that a mature female has in a year, at K."""
        return 1 / self.unhunted.total(self.maturity)

    @functools.cached_property
    def _density_at_k(self) -> Value:
        """The constant that `density` divides by, so that the density at K is 1.

        It is one sex's contribution to the density in an unhunted stock (by number or by mass),
        divided by the 1+ number of both sexes.
        """
        return self.unhunted.total(self.density_weights) / self.unhunted.total(self.one_plus) / 2

    def density(self, sexes: Sequence[ByAge], capacity: Value) -> Value:
        """Return the density relative to the density at K, which is B/K in A.4.

        `sexes` holds the females by age, and then the males. The males may be omitted if they equal
        the females.
        """
        counted = sexes[:1] if self.density_of.startswith("mature") else sexes
        totals = [self.ops.total(self.density_weights * numbers) for numbers in counted]
        return sum(totals[1:], totals[0]) / (len(totals) * self._density_at_k * capacity)

    def steady(self, harvest_rate: Value, relief: Value, hunted: ByAge = None) -> Steady:
        """Return the equilibrium age structure under a constant harvest rate.

        `hunted` is the share of each age that is open to the hunt, by default all of ages 1+.
        `relief` is the fall in the mortality rate from its value at K.

        If s(a) is the share of age a that survives both the hunt and natural mortality, then N(a +
        1) = N(a) s(a), by A.1. The oldest, pooled class is then divided by its own 1 − s, by A.5.
        """
        ops = self.ops
        escaping = 1 - harvest_rate * (self.one_plus if hunted is None else hunted)
        *younger, pooled = ops.split(self.survival * ops.exp(relief) * escaping)
        # One calf, as the same kind of value as the rest.
        numbers = [1 + 0 * pooled]
        for survival in younger:
            numbers.append(numbers[-1] * survival)
        numbers[-1] = numbers[-1] / (1 - pooled)
        is_pooled = 1.0 * (self.ages == self.ages[-1])
        return Steady(ops, ops.stack(numbers), self.ages + is_pooled * (pooled / (1 - pooled)))

    def balancing_births(self, steady: Steady) -> Value:
        """Return the birth rate, relative to the rate at K, that maintains a steady state."""
        return 1 / (self.calves_at_k * steady.total(self.maturity))

    def density_at_msyl(self, steady: Steady) -> Value:
        """Return the density, relative to K, of a stock at MSYL with the age structure `steady`.

        This can differ from MSYL, because density may count other ages than the hunt takes, or use
        mass.
        """
        per_animal = steady.total(self.density_weights) / steady.total(self.exploitable) / 2
        if self.msyr_of == "mature":
            at_k = self.unhunted
            per_animal = per_animal * at_k.total(self.maturity) / at_k.total(self.one_plus)
        return self.msyl * per_animal / self._density_at_k

    def _hunted_years(self, steady: Steady, harvest_rate: Value) -> tuple[Value, Value]:
        """Return two measures of past exposure to a hunt of mature animals, for `regulation`.

        The first, E, is the mean number of years for which mature females have been exposed to the
        hunt. The second, Γ, is the mean exposure of the exploitable animals minus the mean exposure
        of the animals counted in the density.

        With the harvest rate F, a year at an age whose exploitable share is h counts as h·(1 − F) /
        (1 − h·F) years. A group's mean exposure, divided by 1 − F, is then the rate at which the
        log of the group's total falls as F rises.
        """
        ops, shares = self.ops, self.exploitable
        *yearly, pooled = ops.split(shares * (1 - harvest_rate) / (1 - shares * harvest_rate))
        years = list(itertools.accumulate(yearly, initial=0 * pooled))
        behind = ops.stack(years) + (steady.mean_ages - self.ages) * pooled
        mature, exploited, counted = (
            steady.total(weights * behind) / steady.total(weights)
            for weights in (self.maturity, shares, self.density_weights)
        )
        return mature, exploited - counted

    def regulation(self, msyr: Value, relief: Value) -> Regulation:
        """Return the density dependence that puts the maximum yield at MSYL, with this MSYR.

        `relief` is the fall in the mortality rate at MSYL.

        MSYR and MSYL fix one point on the curve f of relative birth rate against density: the birth
        rate g at the density x. They also fix the slope there, since the yield must be at a
        maximum. Let F be `msyr`, r be `relief`, and T be the mean age of mature females. Let Δ be
        the mean age of the exploitable animals minus that of the animals counted in the density.
        Then:

            −f′(x) / (g − 1) = 1 / (x c)
            c = ((g − 1)/g + T r) ((1 − F)/F − Γ) / E + Δ r

        E and Γ correspond to T and Δ, but count only years of exposure to the hunt. For a hunt of
        ages 1+ they are T − 1 and Δ. These equations replace A.17 and A.18, which leave out the age
        structure; see docs/scaa-model.md. The response of mortality to density uses the exponent
        that a Pella-Tomlinson birth curve would have.
        """
        ops, steady = self.ops, self.steady(msyr, relief, self.exploitable)
        births, x = self.balancing_births(steady), self.density_at_msyl(steady)
        generation = steady.mean_age(self.maturity)
        age_gap = steady.mean_age(self.exploitable) - steady.mean_age(self.density_weights)
        hunted_years, hunted_gap = generation - 1, age_gap
        if self.msyr_of == "mature":
            hunted_years, hunted_gap = self._hunted_years(steady, msyr)
        response = (births - 1) / births + generation * relief
        cost = response * ((1 - msyr) / msyr - hunted_gap) / hunted_years + age_gap * relief
        decline = 1 / (x * cost)
        exponent = power_with_decline(ops, x, decline)
        curve = BirthCurve.through(
            ops, self.relationship, self.depensation, density=x, births=births, decline=decline
        )
        return Regulation(
            msyr=msyr,
            msy_density=x,
            births=curve,
            full_relief=relief / (1 - ops.power(x, exponent)),
            exponent=exponent,
        )

    def with_calves(self, sexes: Sequence[ByAge], calves: Value) -> list[ByAge]:
        """Return the numbers by age of each sex, with this many calves added to each."""
        newborn = self.calves * calves
        return [numbers + newborn for numbers in sexes]
