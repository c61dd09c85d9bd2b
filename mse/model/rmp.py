"""The operating model of the RMP's single-stock trials, for many replicates at once.

The model has one sex, and its animals mature and become open to the hunt gradually. The equations
are those of docs/other-models.md. Arrays by age have a row for each age, from the calves to the
pooled class, and a column for each replicate.
"""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse._util.roots import rising_roots
from mse.compiled.arraymath import exp, log
from mse.compiled.streams import Streams
from mse.definition.settings import Population, Rmp
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.model.draws import Draws
from mse.model.operating_model import Levels, OperatingModel, Past, Start, future_bycatch
from mse.model.past_deaths import PastDeaths

# The step in harvest rate for central differences between steady states.
_STEP = 1e-6
_TOLERANCE = 1e-14
_MOST_MSYL_GAP = 0.01


def _total(by_age: Floats) -> Floats:
    """Return the sum over ages, which are the rows of `by_age`.

    The rows are added one by one, so that rounding does not depend on the number of replicates.
    numpy's own sum would use a different order for an array with a single column.
    """
    return functools.reduce(np.add, by_age)


def _root(rising: Callable[[Floats], Floats], low: float, high: float) -> Floats:
    """Return the root of an increasing function, as a one-element array.

    If there is no root between `low` and `high`, return the bound that is nearer to the root.
    """
    ends = np.array([low], float), np.array([high], float)
    return rising_roots(lambda x, _: rising(x), *ends, tolerance=_TOLERANCE)


@attrs.frozen(kw_only=True, eq=False, slots=False)
class RmpStock:
    """A life history, and the density dependence that gives it a trial's MSYR and MSYL.

    Attributes:
        mortality: the natural mortality rate M of each age, at K.
        one_plus, maturity, recruitment: the share of each age that is aged 1+, that is mature, and
            that is recruited (open to the hunt) in an unhunted stock.
        counted: `one_plus` or `maturity`: the animals that MSYR, MSYL and density refer to.
    """

    population: Population
    acts_on_births: bool
    mortality: Floats
    one_plus: Floats
    maturity: Floats
    recruitment: Floats
    counted: Floats

    @classmethod
    @functools.lru_cache(maxsize=64)
    def of(cls, population: Population, rmp: Rmp) -> "RmpStock":
        """Return the stock that these settings describe.

        The natural mortality rate M_a at age a is linear through its values at ages 4 and 20. The
        shares that are mature and recruited are logistic in age, reaching 50% at age a_50:

        (G1)  M_a = M_4 + (M_20 − M_4)·max(a − 4, 0)/16
        (G2)  a share is 1/(1 + exp(−(a − a_50)/σ)); but 0 for calves, and 1 in the last two classes
        """
        ages = np.arange(population.max_age + 1.0)[:, None]

        def ogive(half: float, scale: float) -> Floats:
            shares = 1 / (1 + exp((half - ages) / scale))
            shares[0], shares[-2:] = 0, 1
            return shares

        young, old = rmp.mortality
        one_plus, maturity = np.minimum(ages, 1), ogive(*rmp.maturity)
        return cls(
            population=population,
            acts_on_births=rmp.density_acts_on == "births",
            mortality=young + (old - young) * np.maximum(ages - 4, 0) / 16,
            one_plus=one_plus,
            maturity=maturity,
            recruitment=ogive(*rmp.recruitment),
            counted=maturity if population.msyr_of == "mature" else one_plus,
        )

    def per_calf(self, escaping: Floats | float = 1.0, relief: Floats | float = 0.0) -> Floats:
        """Return the equilibrium numbers at each age, per calf born.

        `escaping` is the share that survives the hunt. `relief` is the proportional fall in
        mortality.
        """
        survival = exp((relief - 1) * self.mortality) * escaping
        numbers = np.vstack([np.ones_like(survival[0]), np.cumprod(survival[:-1], axis=0)])
        numbers[-1] /= 1 - survival[-1]
        return numbers

    @functools.cached_property
    def at_k(self) -> Floats:
        """The numbers by age at K, per animal aged 1+."""
        return self.per_calf() / _total(self.one_plus * self.per_calf())

    def share_at_k(self, animals: Floats) -> float:
        """Return the size of a group of animals at K, as a share of the 1+ number.

        `animals` gives the share of each age that belongs to the group, as `maturity` does.
        """
        return _total(animals * self.at_k).item()

    def _steady(self, harvest_rate: Floats, hunted: Floats) -> tuple[Floats, Floats]:
        """Return the density response h that balances a constant hunt, and the numbers per calf.

        h is the proportional rise in births, or fall in mortality, from the rate at K. `hunted` is
        the share of each age that is open to the hunt. The numbers are by age, at equilibrium.

        (G5)  with births times 1 + h, or mortality times 1 − h, each calf just replaces itself
        """
        escaping, unhunted = 1 - harvest_rate * hunted, _total(self.maturity * self.per_calf())
        if self.acts_on_births:
            numbers = self.per_calf(escaping)
            return unhunted / _total(self.maturity * numbers) - 1, numbers

        def surplus(relief: Floats) -> Floats:
            return _total(self.maturity * self.per_calf(escaping, relief)) / unhunted - 1

        relief = _root(surplus, 0, 1)
        return relief, self.per_calf(escaping, relief)

    @functools.cached_property
    def regulation(self) -> tuple[Floats, Floats]:
        """The two parameters of density dependence, B and z, that give the trial's MSYR and MSYL.

        At the depletion x, births rise or mortality falls by the proportion h = B·(1 − x^z). Below,
        h(F) is the response that balances a harvest rate F.

        (G6)  (MSYL^−z − 1)/z = h(MSYR)/(MSYR·h′(MSYR)),   B = h(MSYR)/(1 − MSYL^z)

        Mortality cannot fall below zero. If density acts on mortality and (G6) gives B above 1,
        then B = 1 and z = MSYR·h′/(1 − h), which keeps MSYR exact and shifts MSYL slightly.
        """
        msyr, msyl = self.population.fixed_msyr, self.population.msyl
        below, h, above = (
            self._steady(np.array([msyr + step]), self.counted)[0] for step in (-_STEP, 0, _STEP)
        )
        if self.acts_on_births or above < 1:
            slope = (above - below) / (2 * _STEP)
            z = _root(lambda z: (exp(-z * log(msyl)) - 1) / z - h / (msyr * slope), 1e-3, 100)
            most = h / (1 - exp(z * log(msyl)))
            if most > 1 and not self.acts_on_births:
                most, z = np.ones(1), msyr * slope / (1 - h)
            if 1e-3 < z < 100 and abs(exp(log(1 - h / most) / z) - msyl) < _MOST_MSYL_GAP:
                return most, z
        raise InputError(
            f"cannot be set up: no density dependence of the rmp model gives an MSYR of {msyr:g} "
            f"at population.msyl = {msyl:g}; try a lower population.msyr"
        )

    def response(self, depletion: Floats) -> Floats:
        """Return the proportional rise in births, or fall in mortality, at a given depletion x.

        This is h = B·(1 − x^z) of equation (G4), with B and z from `regulation`.
        """
        most, z = self.regulation
        return most * (1 - exp(z * log(depletion)))

    @functools.cached_property
    def msyls(self) -> tuple[float, float]:
        """Two values of MSYL: for a hunt of the 1+ animals, and for a hunt of mature animals.

        Each is the number of the hunted animals at MSY, as a share of their number at K.
        """
        return self._msyl(self.one_plus), self._msyl(self.maturity)

    def _msyl(self, hunted: Floats) -> float:
        most, z = self.regulation

        def depletion(harvest_rate: Floats) -> Floats:
            h, numbers = self._steady(harvest_rate, hunted)
            counted = exp(log(np.maximum(1 - h / most, 1e-300)) / z) * self.share_at_k(self.counted)
            ratio = _total(hunted * numbers) / _total(self.counted * numbers)
            return counted * ratio / self.share_at_k(hunted)

        def falling_yield(rate: Floats) -> Floats:
            below, above = rate - _STEP, rate + _STEP
            # Above the harvest rate that causes extinction, the yield is flat at zero.
            return below * depletion(below) - above * depletion(above) + _TOLERANCE * 10

        return depletion(_root(falling_yield, 1e-4, 0.9)).item()


@attrs.define(kw_only=True, eq=False)
class _RmpPopulation:
    """The RMP model's numbers by age in many replicates; see `ManagedPopulation`.

    Each yearly step makes new arrays, so shallow copies are safe.

    Attributes:
        recruited, unrecruited: the animals by age that are open to the hunt, and the others.
        shortfall: the most by which a year's removals have exceeded the recruited animals.
        bycatch: the removals other than strikes, in each remaining year.
    """

    stock: RmpStock
    capacity: Floats
    recruited: Floats
    unrecruited: Floats
    shortfall: Floats
    bycatch: Floats

    def number(self, animals: Floats) -> Floats:
        """Return the number of animals in a group, such as the mature animals, by replicate.

        `animals` gives the share of each age that belongs to the group, as `stock.maturity` does.
        """
        return _total(animals * (self.recruited + self.unrecruited))

    def _response(self) -> Floats:
        counted = self.stock.counted
        depletion = self.number(counted) / (self.stock.share_at_k(counted) * self.capacity)
        return self.stock.response(depletion)

    def step(self, removals: Floats) -> None:
        """Advance one year: the hunt, then survival and recruitment, then births.

        R_a and U_a are the recruited and unrecruited animals of age a, S_a is their survival, C is
        `removals`, and h is the response to density. Density acts on either births or mortality.

        (G3)  R_(a+1) = S_a·(R_a·(1 − C/ΣR) + δ_a·U_a),   U_(a+1) = S_a·(1 − δ_a)·U_a,
              where δ_a is the share of the unrecruited that keeps an unhunted stock on (G2)
        (G4)  calves = b_K·(1 + h)·(mature animals);  or else S_a = exp(−(1 − h)·M_a)
        """
        stock, available = self.stock, _total(self.recruited)
        self.shortfall = np.maximum(self.shortfall, removals - available)
        escaping = np.maximum(1 - removals / np.maximum(available, 1e-300), 0)
        survival = exp(((0 if stock.acts_on_births else self._response()) - 1) * stock.mortality)
        young = 1 - stock.recruitment
        staying = np.vstack([young[1:] / np.maximum(young[:-1], 1e-300), [0]]) * self.unrecruited
        self.recruited = _older(survival * (self.recruited * escaping + self.unrecruited - staying))
        self.unrecruited = _older(survival * staying)
        at_k = stock.at_k[0] / stock.share_at_k(stock.maturity)
        factor = np.maximum(1 + self._response(), 0) if stock.acts_on_births else 1
        self.unrecruited[0] = at_k * factor * self.number(stock.maturity)

    def advance(self, strikes: Floats | None, one_plus: Floats, mature_females: Floats) -> None:
        for row in range(len(one_plus)):
            self.step(self.bycatch[row] + (0 if strikes is None else strikes[row]))
            one_plus[row] = self.number(self.stock.one_plus)
            mature_females[row] = self.number(self.stock.maturity) / 2
        self.bycatch = self.bycatch[len(one_plus) :]

    def copy(self) -> "_RmpPopulation":
        return attrs.evolve(self)


def _older(survivors: Floats) -> Floats:
    """Return the survivors aged by one year, with the oldest class pooled and zero calves."""
    aged = np.vstack([np.zeros_like(survivors[0]), survivors[:-1]])
    aged[-1] += survivors[-1]
    return aged


@attrs.frozen(eq=False)
class _RmpPast:
    """The RMP model's projection through the historical catches, and its final population."""

    population: _RmpPopulation
    one_plus: Floats
    mature_females: Floats

    @property
    def shortfall(self) -> Floats:
        """The most by which a year's removals exceeded the animals that could be taken."""
        return self.population.shortfall

    @property
    def mature_depletion(self) -> Floats:
        """The mature animals as a share of their number at K, by year."""
        return self.mature_females / self.mature_females[0]


def _project_from_k(stock: RmpStock, draws: Draws, removals: Floats) -> _RmpPast:
    """Project stocks that start at K through each year's removals."""
    capacity = draws.carrying_capacity
    population = _RmpPopulation(
        stock=stock,
        capacity=capacity,
        recruited=stock.at_k * stock.recruitment * capacity,
        unrecruited=stock.at_k * (1 - stock.recruitment) * capacity,
        shortfall=np.zeros_like(capacity),
        bycatch=removals[:, 0] + removals[:, 1],
    )
    one_plus, females = np.empty((2, len(removals) + 1, len(draws)))
    one_plus[0], females[0] = capacity, stock.share_at_k(stock.maturity) * capacity / 2
    population.advance(None, one_plus[1:], females[1:])
    return _RmpPast(population, one_plus, females)


class RmpModel(OperatingModel):
    """The population model of the RMP's single-stock trials.

    Its life history is fixed by the trial's [rmp] settings, instead of being sampled from priors.
    """

    # Projection is slow, and so few parameters are drawn that a longer search would find no more.
    most_pilot_points = 1024

    def project_past(self, draws: Draws, removals: Floats, event_survival: Floats) -> Past:
        return _project_from_k(RmpStock.of(self.population, self.own_settings), draws, removals)

    def start(self, trial: Trial, draws: Draws, streams: Streams) -> Start:
        stock = RmpStock.of(self.population, self.own_settings)
        past = _project_from_k(stock, draws, PastDeaths.of(trial).removals(draws))
        one_plus, mature = (
            Levels(capacity=numbers[0], at_msyl=msyl * numbers[0])
            for numbers, msyl in zip((past.one_plus, past.mature_females), stock.msyls, strict=True)
        )
        return Start(
            population=attrs.evolve(past.population, bycatch=future_bycatch(trial).sum(axis=1)),
            past_one_plus=past.one_plus,
            past_mature_females=past.mature_females,
            one_plus_levels=one_plus,
            mature_female_levels=mature,
        )

    def parameter_columns(self, draws: Draws) -> dict[str, Floats]:
        """Return the life-history columns for the output table of each replicate's parameters.

        This model does not sample its life history, so missing values are filled from the [rmp]
        settings: the age at which half are mature, the survival of calves and the survival at age
        20. These values are for display only.
        """
        calves, adults = exp(-np.array(self.own_settings.mortality))
        age = round(self.own_settings.maturity[0])
        fixed = {"parturition_age": age, "calf_survival": calves, "adult_survival": adults}
        drawn = draws.columns()
        return {name: np.nan_to_num(drawn[name], nan=value) for name, value in fixed.items()}

    def check_given_draws(self, trial: Trial, draws: Draws) -> list[str]:
        return [
            f"trial {trial.name} starts at K and has its life history under [rmp], so of the given "
            "draws it reads only K, the additional CV and what they say of the catches"
        ]
