"""The yearly step of the de-la-mare operating model, for many replicates at once."""

import attrs
import numpy as np

from mse.arrays import Floats, Ints
from mse.population.de_la_mare.from_draws import Stock
from mse.population.de_la_mare.operations import ARRAYS, Value

# As in the IWC's model.
_LEAST_BIRTH_RATE = 1e-6
_SATURATED = 0.999


@attrs.frozen(kw_only=True, eq=False)
class Conditions:
    """What the environment does in one step. None leaves things as they are."""

    capacity: Value = 1.0
    gain: Value = None
    mortality_offset: Value = None
    mortality: Value = None
    birth_odds: Value = None
    births: Value = 1.0
    event_survival: Value = None
    is_regulated: bool = True


@attrs.define(kw_only=True, eq=False)
class Herd:
    """Females and males by age. `densities` are this year's and earlier ones, the newest first.

    A step replaces the arrays and never writes to them, so a shallow copy is a true one.
    """

    stock: Stock
    selectivity: Floats
    sexes: list[Floats]
    densities: list[Floats]

    def __getitem__(self, which: Ints) -> "Herd":
        return Herd(
            stock=self.stock[which],
            selectivity=self.selectivity,
            sexes=[numbers.take(which, axis=1) for numbers in self.sexes],
            densities=[density[which] for density in self.densities],
        )

    @property
    def one_plus(self) -> Floats:
        return ARRAYS.total(self.sexes[0][1:]) + ARRAYS.total(self.sexes[1][1:])

    @property
    def mature_females(self) -> Floats:
        return ARRAYS.total(self.stock.life.maturity * self.sexes[0])

    def step(self, males: Value, females: Value, conditions: Conditions) -> None:
        """Take these removals, then natural deaths; age by a year, and give birth."""
        life, survival = self.stock.life, self._survival(conditions)
        self.sexes = [
            ARRAYS.older(self._hunted(numbers, removals) * survival)
            for numbers, removals in zip(self.sexes, (females, males), strict=True)
        ]
        density = life.density(self.sexes, self.stock.capacity * conditions.capacity)
        felt = [density, *self.densities][-2]
        calves = self._calves_per_female(felt, conditions) * self.mature_females
        for numbers in self.sexes:
            numbers[0] = calves
        if conditions.event_survival is not None:
            self.sexes = [numbers * conditions.event_survival for numbers in self.sexes]
            density = density * conditions.event_survival
        self.densities = [density, *self.densities[:-1]]

    def _hunted(self, numbers: Floats, removals: Value) -> Floats:
        if not np.any(removals):
            return numbers
        vulnerable = np.maximum(ARRAYS.total(self.selectivity * numbers), 1e-200)
        return numbers * np.maximum(1 - self.selectivity * (removals / vulnerable), 0)

    def _survival(self, conditions: Conditions) -> Floats:
        stock, offset = self.stock, conditions.mortality_offset
        relief = stock.relief(self.densities[-1]) if conditions.is_regulated else 0.0
        if conditions.mortality is not None:
            rate = (
                stock.mortality - relief - stock.life.one_plus * (0 if offset is None else offset)
            )
            return ARRAYS.exp(-conditions.mortality * rate)
        survival = stock.life.survival * ARRAYS.exp(relief)
        if offset is not None:
            survival[1:] *= ARRAYS.exp(offset)
        return survival

    def _calves_per_female(self, density: Floats, conditions: Conditions) -> Floats:
        at_k, curve = self.stock.life.calves_at_k, self.stock.regulation.births
        if not conditions.is_regulated:
            return at_k
        if conditions.gain is not None:
            curve = attrs.evolve(curve, gain=conditions.gain)
        rate = np.maximum(at_k * curve.at(density), _LEAST_BIRTH_RATE / 2)
        most = at_k * curve.at_zero
        is_saturated = rate >= _SATURATED * most
        if conditions.birth_odds is not None:
            odds = rate * conditions.birth_odds
            rate = np.where(is_saturated, rate, most * odds / (odds + np.maximum(most - rate, 0)))
        if curve.relationship == "pella-tomlinson":
            rate = np.where(is_saturated, most, rate)
        return rate * conditions.births
