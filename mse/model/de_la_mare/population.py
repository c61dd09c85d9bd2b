"""The yearly step of the de-la-mare operating model, for many replicates at once."""

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints, aligned_empty
from mse._util.roots import rising_roots
from mse.compiled.streams import Streams
from mse.definition.trial import Trial
from mse.errors import InputError, warn
from mse.model.de_la_mare import curves
from mse.model.de_la_mare.from_draws import Stock
from mse.model.de_la_mare.operations import ARRAYS, Value
from mse.model.draws import Draws
from mse.model.environment import AVERAGED_YEARS, SETTLING_YEARS, Environment, later_event_survival
from mse.model.operating_model import Levels, Start, future_bycatch, past_removals
from mse.model.past_deaths import NO_DIE_OFF
from mse.model.pella_tomlinson import PellaTomlinsonModel

# As in the IWC's model.
_LEAST_BIRTH_RATE = 1e-6
_SATURATED = 0.999

# The lowest initial density that is searched, and the relative error in the anchor year's abundance
# that causes a warning.
_LEAST_DENSITY = 1e-4
_NOTABLE_MISS = 0.05


class DeLaMareModel(PellaTomlinsonModel):
    """De la Mare's (2017) population model, as an operating model for SLA trials.

    It is not fitted separately. It subclasses the IWC's Pella-Tomlinson model, and uses that
    model's posterior draws.
    """

    def start(self, trial: Trial, draws: Draws, streams: Streams) -> Start:
        return _start(trial, draws, streams)

    def parameter_columns(self, draws: Draws) -> dict[str, Floats]:
        """Return no extra columns for the output table of parameters.

        The parent class would add its density-dependence parameters, which this model does not use.
        """
        return {}


@attrs.frozen(kw_only=True, eq=False)
class Conditions:
    """The environmental effects on one yearly step. An attribute of None means no effect.

    Attributes:
        capacity, mortality, births: Factors on K, on the mortality rate and on the birth rate.
        gain: This year's `BirthCurve.gain`, which sets how much births rise at low density, if MSYR
            has changed.
        mortality_offset: A fall in the 1+ mortality rate, which makes up for events.
        birth_odds: A factor on the odds of the birth rate against its greatest value.
        event_survival: The share of all ages that survives an event.
        is_regulated: If false, births and mortality stay at their rates at K.
    """

    capacity: Value = 1.0
    gain: Value = None
    mortality_offset: Value = None
    mortality: Value = None
    birth_odds: Value = None
    births: Value = 1.0
    event_survival: Value = None
    is_regulated: bool = True


_CONSTANT_CONDITIONS = Conditions()


@attrs.define(kw_only=True, eq=False)
class AgeStructure:
    """The numbers of animals by sex and age in many replicates.

    Each step makes new arrays instead of changing the old ones, so a shallow copy is safe.

    Attributes:
        stock: Each replicate's biology.
        selectivity: How open each age is to the hunt (A.8 or A.10).
        sexes: Females and then males, each of shape (ages, replicates).
        densities: The density this year and in each year of the density lag, newest first.
    """

    stock: Stock
    selectivity: Floats
    sexes: list[Floats]
    densities: list[Floats]

    def __getitem__(self, which: Ints) -> "AgeStructure":
        """Return the age structure of the replicates at the positions `which`."""
        return AgeStructure(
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
        """Advance one year: removals, natural deaths, ageing (A.1, A.5) and then births."""
        life, survival = self.stock.life, self._survival(conditions)
        self.sexes = [
            ARRAYS.older(self._hunted(numbers, removals) * survival)
            for numbers, removals in zip(self.sexes, (females, males), strict=True)
        ]
        density = life.density(self.sexes, self.stock.capacity * conditions.capacity)
        lagged_density = [density, *self.densities][-2]
        calves = self._calves_per_female(lagged_density, conditions) * self.mature_females
        for numbers in self.sexes:
            numbers[0] = calves
        if conditions.event_survival is not None:
            self.sexes = [numbers * conditions.event_survival for numbers in self.sexes]
            density = density * conditions.event_survival
        self.densities = [density, *self.densities[:-1]]

    def _hunted(self, numbers: Floats, removals: Value) -> Floats:
        """Return one sex's numbers by age after the hunt has taken `removals` animals.

        The numbers N become N (1 − H s), where s is each age's selectivity and the harvest rate is
        H = removals / Σ s N. These are equations A.6 and A.7.
        """
        if not np.any(removals):
            return numbers
        vulnerable = np.maximum(ARRAYS.total(self.selectivity * numbers), 1e-200)
        return numbers * np.maximum(1 - self.selectivity * (removals / vulnerable), 0)

    def _survival(self, conditions: Conditions) -> Floats:
        """Return this year's survival by age, exp(−M) (A.2 to A.4)."""
        stock, offset = self.stock, conditions.mortality_offset
        relief = stock.relief(self.densities[-1]) if conditions.is_regulated else 0.0
        if conditions.mortality is not None:
            spared = 0 if offset is None else stock.life.one_plus * offset
            return ARRAYS.exp(-conditions.mortality * (stock.mortality - relief - spared))
        survival = stock.life.survival * ARRAYS.exp(relief)
        if offset is not None:
            survival[1:] *= ARRAYS.exp(offset)
        return survival

    def _calves_per_female(self, density: Floats, conditions: Conditions) -> Floats:
        """Return the calves of each sex that a mature female has (A.16 or its alternatives)."""
        at_k, curve = self.stock.life.calves_at_k, self.stock.regulation.births
        if not conditions.is_regulated:
            return at_k
        if conditions.gain is not None:
            curve = attrs.evolve(curve, gain=conditions.gain)
        # The IWC model's minimum birth rate counts calves of both sexes, so it is halved.
        rate = np.maximum(at_k * curve.at(density), _LEAST_BIRTH_RATE / 2)
        most = at_k * curve.at_zero
        is_saturated = rate >= _SATURATED * most
        if conditions.birth_odds is not None:
            odds = rate * conditions.birth_odds
            rate = np.where(is_saturated, rate, most * odds / (odds + np.maximum(most - rate, 0)))
        if curve.relationship == "pella-tomlinson":
            rate = np.where(is_saturated, most, rate)
        return rate * conditions.births


@attrs.define(eq=False)
class _ManagedAgeStructure:
    """The populations of de la Mare's model during management; see `ManagedPopulation`.

    `year` is the current year of management, counted from 0.
    """

    animals: AgeStructure
    future: list[Conditions]
    bycatch: Floats
    male_share: float
    year: int = 0

    def advance(self, strikes: Floats | None, one_plus: Floats, mature_females: Floats) -> None:
        """Project the populations under `strikes`, writing their numbers into two output arrays.

        The outputs are `one_plus` and `mature_females`, which have a row for each year to project.
        """
        for row in range(len(one_plus)):
            struck = 0.0 if strikes is None else strikes[row]
            males, females = self.bycatch[self.year]
            self.year += 1
            self.animals.step(
                males + struck * self.male_share,
                females + struck * (1 - self.male_share),
                self.future[self.year],
            )
            one_plus[row], mature_females[row] = self.animals.one_plus, self.animals.mature_females

    def copy(self) -> "_ManagedAgeStructure":
        return attrs.evolve(self, animals=attrs.evolve(self.animals))


def _start(trial: Trial, draws: Draws, streams: Streams) -> Start:
    """Return the population at the start of management, with its past and its reference levels."""
    if trial.births.noise_sd and (
        trial.population.survival_density_share or trial.de_la_mare.recruitment != "pella-tomlinson"
    ):
        warn(
            "the effect of births.noise_sd depends on the birth curve, so these trials are not "
            "comparable with the same ones in the IWC's model; births.lognormal_sd is"
        )
    stock, removals = Stock.of(trial, draws), past_removals(trial)
    animals = _stable_age_structure(trial, stock, _initial_density(trial, draws, stock))
    shape = (len(removals) + 1, len(draws))
    one_plus, mature = aligned_empty(*shape), aligned_empty(*shape)
    for row, (males, females) in enumerate(removals[:-1]):
        one_plus[row], mature[row] = animals.one_plus, animals.mature_females
        animals.step(males, females, _CONSTANT_CONDITIONS)
    one_plus[-2], mature[-2] = animals.one_plus, animals.mature_females
    # As in the IWC's model, the last step before management already uses future conditions.
    future = _future(trial, draws, animals, Environment.of(trial, streams))
    animals.step(removals[-1, 0], removals[-1, 1], future[0])
    one_plus[-1], mature[-1] = animals.one_plus, animals.mature_females
    return Start(
        population=_ManagedAgeStructure(
            animals, future, future_bycatch(trial), trial.hunt.male_share
        ),
        past_one_plus=one_plus,
        past_mature_females=mature,
        one_plus_levels=Levels(capacity=stock.capacity, at_msyl=stock.life.msyl * stock.capacity),
        mature_female_levels=stock.mature_female_levels(),
    )


def _stable_age_structure(trial: Trial, stock: Stock, density: Floats) -> AgeStructure:
    """Return the animals at this density, with a stable age structure and equal sexes."""
    selectivity = stock.life.one_plus
    if points := trial.de_la_mare.selectivity:
        curve = curves.ogive if len(points) == 2 else curves.dome
        selectivity = selectivity * curve(ARRAYS, stock.life.ages, points[0], *np.diff(points))
    return AgeStructure(
        stock=stock,
        selectivity=selectivity,
        sexes=[stock.stable_numbers(density)] * 2,
        densities=[density] * (1 + trial.population.density_lag),
    )


def _initial_density(trial: Trial, draws: Draws, stock: Stock) -> Floats:
    """Solve for each replicate's density, relative to K, in the model's first year.

    The density is chosen so that this model and the IWC's model have the same 1+ number in the year
    of the anchor survey, which is the survey that gives the prior on abundance.
    """
    removals = past_removals(trial)[: trial.anchor.year - trial.years.start]
    iwc_model = PellaTomlinsonModel(trial.population, None)
    anchor = iwc_model.project_past(draws, removals, NO_DIE_OFF).one_plus[-1]
    misses = np.zeros(len(draws))

    def excess(density: Floats, which: Ints) -> Floats:
        animals = _stable_age_structure(trial, stock[which], density)
        for males, females in removals:
            animals.step(males, females, _CONSTANT_CONDITIONS)
        misses[which] = animals.one_plus / anchor[which] - 1
        return misses[which]

    highest = np.maximum(draws.initial_one_plus / stock.capacity, 1)
    density = rising_roots(excess, np.full(len(draws), _LEAST_DENSITY), highest, tolerance=1e-12)
    if np.any(np.abs(misses) > _NOTABLE_MISS):
        warn(
            f"trial {trial.name}: in some replicates the de-la-mare model misses the anchor "
            f"year's abundance by over {_NOTABLE_MISS:.0%}, even when it starts at K"
        )
    return density


def _future(
    trial: Trial, draws: Draws, animals: AgeStructure, environment: Environment
) -> list[Conditions]:
    """Return the environmental effects for each year of management, such as factors on K.

    Item t applies to the yearly step that ends in year t.
    """
    offset = (
        _offset_of_events(trial, draws, animals, environment) if trial.events.is_offset else None
    )
    return [
        Conditions(
            capacity=_row(environment.capacity, year, 1.0),
            gain=_gain(trial, animals.stock, _row(environment.msyr, year)),
            mortality_offset=offset,
            mortality=_row(environment.mortality, year),
            birth_odds=_row(environment.birth_odds, year),
            births=_row(environment.births, year, 1.0),
            event_survival=_row(environment.event_survival, year),
        )
        for year in range(trial.years.horizon + 1)
    ]


def _row(factor: Floats, year: int, absent: float | None = None) -> Floats | float | None:
    """Return one year's row of a multiplier, or `absent` if the multiplier is not in use."""
    return factor[year] if len(factor) > 1 else absent


def _gain(trial: Trial, stock: Stock, factor: Floats | float | None) -> Floats | None:
    """Return the birth curve's height parameter, `gain`, for a year in which MSYR has changed.

    The new value makes a harvest rate of `factor` times MSYR sustainable at MSYL, with the curve's
    shape unchanged. Return None if `factor` is None, meaning that MSYR is constant.
    """
    if factor is None:
        return None
    life = stock.life
    steady = life.steady(trial.population.fixed_msyr * factor, 0.0)
    curve = stock.regulation.births.scaled_to(
        life.density_at_msyl(steady), life.balancing_births(steady)
    )
    if not np.all(curve.is_possible):
        raise InputError(
            f"trial {trial.name}: changes.msyr: for some draws no {life.relationship} curve of the "
            'same shape gives so high an MSYR; try de_la_mare.recruitment = "pella-tomlinson"'
        )
    return curve.gain


def _offset_of_events(
    trial: Trial, draws: Draws, animals: AgeStructure, environment: Environment
) -> Floats:
    """Return the fall in 1+ mortality that compensates for mortality events.

    With this fall, an unhunted stock averages K in the long run.
    """
    later_events = later_event_survival(trial)[:, 0]

    def log_final_depletion(offset: Floats, which: Ints) -> Floats:
        unhunted, total = animals[which], np.zeros(which.size)
        odds, events = (
            factor if factor.shape[1] == 1 else factor.take(which, axis=1)
            for factor in (environment.birth_odds, environment.event_survival)
        )
        for year in range(trial.years.horizon + 1):
            managed = Conditions(
                mortality_offset=offset, birth_odds=_row(odds, year), event_survival=events[year]
            )
            unhunted.step(0.0, 0.0, managed)
        for year, spared in enumerate(later_events):
            later = Conditions(
                mortality_offset=offset,
                event_survival=spared if spared < 1 else None,
                is_regulated=False,
            )
            unhunted.step(0.0, 0.0, later)
            if year >= SETTLING_YEARS:
                total += unhunted.one_plus
        return ARRAYS.log(np.maximum(total / AVERAGED_YEARS / unhunted.stock.capacity, 1e-300))

    most = -ARRAYS.log(draws.adult_survival)
    return rising_roots(log_final_depletion, np.zeros_like(most), most, tolerance=1e-8)
