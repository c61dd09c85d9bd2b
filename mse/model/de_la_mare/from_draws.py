"""Derives de la Mare's life history and reference levels from the IWC model's posterior draws."""

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse._util.roots import rising_roots
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.model.biology import effective_age
from mse.model.de_la_mare import curves
from mse.model.de_la_mare.life_history import Life, Regulation, Steady
from mse.model.de_la_mare.operations import ARRAYS, age_column
from mse.model.draws import Draws
from mse.model.operating_model import Levels

# The iteration counts are fixed, so that a replicate's result does not depend on the others.
_SHARING_STEPS = 24
_HARVEST_STEPS = 12
_SECANT_STEPS = 7
# A decay rate this high confines juvenile mortality to the first year.
_ONLY_CALVES = 1e4
# The step in density for the central difference of the yield.
_DENSITY_STEP = 1e-5


@attrs.frozen(kw_only=True, eq=False)
class Stock:
    """Each replicate's life history and density dependence in de la Mare's model.

    Attributes:
        life, regulation: The life history, and its response to density.
        mortality: The natural mortality rate at K, by age (A.3).
        capacity: K, in 1+ animals.
    """

    life: Life
    regulation: Regulation
    mortality: Floats
    capacity: Floats

    @classmethod
    def of(cls, trial: Trial, draws: Draws) -> "Stock":
        """Derive each replicate's life history and density dependence from its parameter draws.

        The drawn survival rates, like the drawn birth rates, apply at very low density. If survival
        depends on density, then survival at K and the density response depend on each other, so
        they are found together by iteration.

        Raise an InputError if no birth curve of the chosen form gives the trial's MSYR and MSYL.
        """
        sparse = _sparse_mortality(trial, draws)
        life = _life(trial, draws, sparse)
        msyr, share = trial.population.fixed_msyr, trial.population.survival_density_share
        with np.errstate(all="ignore"):
            regulation = life.regulation(msyr, 0.0)
            enough = -ARRAYS.log(1 - msyr)
            for _ in range(_SHARING_STEPS if share else 0):
                crowded = sparse + regulation.full_relief
                life = attrs.evolve(life, survival=ARRAYS.exp(-crowded))
                # Newton's step to the relief that would sustain MSYR with no rise in births.
                steady = life.steady(msyr, enough)
                lacking = ARRAYS.log(life.balancing_births(steady))
                enough = enough + lacking / steady.mean_age(life.maturity)
                regulation = life.regulation(msyr, share * enough)
        if not np.all(regulation.births.is_possible & ((regulation.exponent > 0) | (share == 0))):
            raise InputError(
                f"trial {trial.name}: de_la_mare.recruitment: for some draws no "
                f"{life.relationship} curve gives an MSYR of {msyr:g} at population.msyl = "
                f"{life.msyl:g}; try a higher population.msyl, or pella-tomlinson"
            )
        return cls(
            life=life,
            regulation=regulation,
            mortality=sparse + regulation.full_relief,
            capacity=draws.carrying_capacity,
        )

    def __getitem__(self, which: Ints) -> "Stock":
        """Return the biology of the replicates at the positions `which`."""
        life, regulation, births = self.life, self.regulation, self.regulation.births
        return Stock(
            life=attrs.evolve(
                life, survival=life.survival[:, which], maturity=life.maturity[:, which]
            ),
            regulation=attrs.evolve(
                regulation,
                msy_density=regulation.msy_density[which],
                births=attrs.evolve(births, gain=births.gain[which], shape=births.shape[which]),
                full_relief=regulation.full_relief[which],
                exponent=regulation.exponent[which],
            ),
            mortality=self.mortality[:, which],
            capacity=self.capacity[which],
        )

    def relief(self, density: Floats) -> Floats | float:
        """Return how far the mortality rate at this density is below its value at K (A.4).

        The result is 0 if survival does not depend on density.
        """
        return self.regulation.relief(density) if self.regulation.full_relief.any() else 0.0

    def stable_numbers(self, density: Floats) -> Floats:
        """Return one sex's numbers by age in a population that is in equilibrium at `density`.

        The population is held at that density by a constant harvest rate on ages 1+.
        """
        life, held = self.life, np.minimum(density, 1)
        births, relief = self.regulation.births.at(held), self.relief(held)
        harvest_rate = np.zeros_like(density)
        for _ in range(_HARVEST_STEPS):
            steady = life.steady(harvest_rate, relief)
            surplus = ARRAYS.log(births / life.balancing_births(steady))
            step = ARRAYS.exp(-surplus / (steady.mean_age(life.maturity) - 1))
            harvest_rate = np.maximum(1 - (1 - harvest_rate) * step, 0)
        return self._scaled(life.steady(harvest_rate, relief), density)

    def mature_female_levels(self) -> Levels:
        """Return the number of mature females at K, and at the MSY of a hunt on mature animals.

        The IWC's model defines these two reference levels in the same way.
        """

        def falling_yield(density: Floats, which: Ints) -> Floats:
            """Return how quickly the yield falls as the density rises."""
            some = self[which]
            below = np.multiply(*some._mature_hunt(density - _DENSITY_STEP))
            above = np.multiply(*some._mature_hunt(density + _DENSITY_STEP))
            # Depensation leaves no yield at all at low densities.
            return np.where(above > 0, (below - above) / some.capacity, -1.0)

        ones = np.ones_like(self.capacity)
        density = rising_roots(falling_yield, 0.05 * ones, 0.99 * ones, tolerance=1e-15)
        at_k = self._scaled(self.life.unhunted, ones)
        return Levels(
            capacity=ARRAYS.total(self.life.maturity * at_k), at_msyl=self._mature_hunt(density)[1]
        )

    def _mature_hunt(self, density: Floats) -> tuple[Floats, Floats]:
        """Return the harvest rate of mature animals that holds this density in equilibrium.

        The second result is the number of mature females in that equilibrium.
        """
        life, relief = self.life, self.relief(density)
        births = self.regulation.births.at(density)

        def excess(rate: Floats) -> Floats:
            return life.balancing_births(life.steady(rate, relief, life.maturity)) - births

        # The excess is nearly a straight line, so the secant method is quick.
        rate, other = np.zeros_like(density), np.full_like(density, 0.1)
        now, before = excess(rate), excess(other)
        for _ in range(_SECANT_STEPS):
            is_moving = np.abs(now - before) > 1e-13
            step = now * (rate - other) / np.where(is_moving, now - before, np.inf)
            rate, other = np.clip(rate - step, 0, 1), rate
            now, before = excess(rate), now
        numbers = self._scaled(life.steady(rate, relief, life.maturity), density)
        return rate, ARRAYS.total(life.maturity * numbers)

    def _scaled(self, steady: Steady, density: Floats) -> Floats:
        """Scale the equilibrium age structure `steady` to `density`, giving one sex's numbers."""
        return steady.numbers * (density / self.life.density([steady.numbers], self.capacity))


def _sparse_mortality(trial: Trial, draws: Draws) -> Floats:
    """Return mortality by age at very low density (A.3), from the draws' survival rates."""
    settings = trial.de_la_mare
    floor = -ARRAYS.log(draws.adult_survival)
    senescent, senescent_age = settings.senescence or (0.0, 0.0)
    return curves.siler(
        ARRAYS,
        age_column(trial.population.max_age),
        juvenile=-ARRAYS.log(draws.calf_survival) - floor,
        juvenile_decay=settings.juvenile_decay or _ONLY_CALVES,
        floor=floor,
        senescent=senescent,
        senescent_age=senescent_age,
    )


def _life(trial: Trial, draws: Draws, mortality: Floats) -> Life:
    """Return the life history with this mortality, and the draws' age at first parturition."""
    settings, ages = trial.de_la_mare, age_column(trial.population.max_age)
    first = effective_age(draws.parturition_age, trial.population)
    maturity = 1.0 * (ages >= first)
    if settings.maturity_width:
        # Centred on the knife edge, which lies between two whole ages.
        maturity = (ages > 0) * curves.ogive(ARRAYS, ages, first - 0.5, settings.maturity_width)
    rate, intercept, power = settings.growth
    return Life(
        ops=ARRAYS,
        ages=ages,
        survival=ARRAYS.exp(-mortality),
        maturity=maturity,
        mass=curves.mass(ARRAYS, ages, rate=rate, intercept=intercept, power=power),
        density_of=settings.density_of,
        relationship=settings.recruitment,
        depensation=settings.depensation,
        msyl=trial.population.msyl,
    )
