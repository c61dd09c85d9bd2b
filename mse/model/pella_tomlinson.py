"""The IWC's operating model: its life histories, past projection and future rates."""

from collections.abc import Mapping

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints, aligned_empty
from mse._util.roots import rising_roots
from mse.compiled import arraymath
from mse.compiled.streams import Streams
from mse.definition.settings import Population, Priors
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.model.aggregated import Numbers, Rates
from mse.model.biology import Biology, density_dependence, effective_age
from mse.model.draws import Draws
from mse.model.environment import AVERAGED_YEARS, SETTLING_YEARS, Environment, later_event_survival
from mse.model.operating_model import LifeHistories, OperatingModel, Past, Start, future_bycatch
from mse.model.past_deaths import PastDeaths

# The reasons why a sample from the life-history priors is rejected, with the settings to check.
_NO_MSYL = "no density dependence gives population.msyl at this MSYR"
_LOW_CALF_SURVIVAL = "calf survival would be too low (see priors.least_calf_survival)"
_HIGH_CALF_SURVIVAL = (
    "calf survival would exceed adult survival (the priors on survival, calving interval and "
    "parturition age cannot give population.msyr)"
)


class PellaTomlinsonModel(OperatingModel):
    """The IWC's model: structured by age and sex, with density dependence in the birth rate."""

    def project_past(self, draws: Draws, removals: Floats, event_survival: Floats) -> Past:
        biology, initial = Biology.of(draws, self.population), draws.initial_one_plus
        return _project_past(
            biology, self.population, initial, removals, event_survival=event_survival
        )

    def start(self, trial: Trial, draws: Draws, streams: Streams) -> Start:
        return _start(trial, draws, streams)

    def life_histories(
        self, priors: Priors, sampled: Mapping[str, Floats], count: int
    ) -> LifeHistories:
        """Return each sample's adult survival, age at first parturition and calf survival.

        The first two are sampled directly. Calf survival S0 is chosen so that the maximum birth
        rate is one calf per sampled calving interval. With b_K the birth rate at K and A the
        resilience, S0 = (b_K·S0)·(1 + A)·interval, where (M11) gives the product b_K·S0 without
        needing S0.
        """
        survival, age = sampled["adult_survival"], sampled["parturition_age"]
        resilience, _, recruits = density_dependence(
            survival, effective_age(age, self.population), self.population, sampled.get("msyr")
        )
        calf_survival = recruits * (1 + resilience) * sampled["calving_interval"]
        return LifeHistories(
            {"parturition_age": age, "calf_survival": calf_survival, "adult_survival": survival},
            faults={
                _NO_MSYL: np.isnan(calf_survival),
                _LOW_CALF_SURVIVAL: calf_survival < priors.least_calf_survival,
                _HIGH_CALF_SURVIVAL: calf_survival > survival,
            },
        )

    def parameter_columns(self, draws: Draws) -> dict[str, Floats]:
        biology = Biology.of(draws, self.population)
        return {
            "max_birth_rate": biology.max_birth_rate,
            "resilience": biology.resilience,
            "birth_rate_at_k": biology.birth_rate_at_k,
            "compensation": biology.compensation,
        }

    def check_given_draws(self, trial: Trial, draws: Draws) -> list[str]:
        resilience = Biology.of(draws, self.population).resilience
        if (impossible := np.flatnonzero(np.isnan(resilience))).size:
            raise InputError(
                f"draw {impossible[0] + 1} of the parameter file cannot have trial {trial.name}'s "
                "MSYL"
            )
        # The margin allows for a file's rounding.
        low, high = trial.priors.least_calf_survival - 1e-3, draws.adult_survival + 1e-3
        if count := np.count_nonzero((draws.calf_survival < low) | (draws.calf_survival > high)):
            return [
                f"{count} given draws for trial {trial.name} have a calf survival that "
                "conditioning would reject: under priors.least_calf_survival, or above the adults'"
            ]
        return []


@attrs.frozen(eq=False)
class _AggregatedPast:
    """The Pella-Tomlinson model's projection through the historical catches; see `Past`.

    The arrays have a row for the first year, and then a row after each yearly step.
    """

    numbers: Numbers
    one_plus: Floats
    mature_females: Floats

    @property
    def shortfall(self) -> Floats:
        """The most by which a year's removals exceeded the animals that could be taken."""
        return self.numbers.shortfall

    @property
    def mature_depletion(self) -> Floats:
        """The mature females as a share of their number at K, by year."""
        return self.mature_females / self.numbers.biology.mature_female_capacity


@attrs.define(eq=False)
class _AggregatedPopulation:
    """The Pella-Tomlinson model's populations during management; see `ManagedPopulation`.

    `year` is the current year of management, counted from 0.
    """

    numbers: Numbers
    rates: Rates
    bycatch: Floats
    male_share: float
    year: int = 0

    def advance(self, strikes: Floats | None, one_plus: Floats, mature_females: Floats) -> None:
        self.numbers.project(
            self.rates,
            first_step=self.year + 1,
            removals=self.bycatch[self.year : self.year + len(one_plus)],
            strikes=strikes,
            male_share=self.male_share,
            one_plus=one_plus,
            mature_females=mature_females,
        )
        self.year += len(one_plus)

    def copy(self) -> "_AggregatedPopulation":
        return attrs.evolve(self, numbers=self.numbers.copy())


def _start(trial: Trial, draws: Draws, streams: Streams) -> Start:
    """Project the populations to the start of management, and set up their future rates."""
    biology = Biology.of(draws, trial.population)
    environment = Environment.of(trial, streams)
    deaths = PastDeaths.of(trial)
    removals = deaths.removals(draws)
    # The last step before management already uses the future's birth noise and raised survival.
    past = _project_past(
        biology,
        trial.population,
        draws.initial_one_plus,
        removals[:-1],
        event_survival=deaths.event_survival(draws),
        spare_rows=1,
    )
    survival = biology.adult_survival
    if trial.events.is_offset:
        survival = _survival_offsetting_events(trial, past.numbers, environment)
    rates = _future_rates(trial, draws, biology, survival, environment)
    past.numbers.project(
        rates,
        removals=removals[-1:],
        one_plus=past.one_plus[-1:],
        mature_females=past.mature_females[-1:],
    )
    return Start(
        population=_AggregatedPopulation(
            past.numbers, rates, future_bycatch(trial), trial.hunt.male_share
        ),
        past_one_plus=past.one_plus,
        past_mature_females=past.mature_females,
        one_plus_levels=biology.one_plus_levels(trial.population.msyl),
        mature_female_levels=biology.mature_female_levels(trial.population.msyl),
    )


def _project_past(
    biology: Biology,
    settings: Population,
    initial_one_plus: Floats,
    removals: Floats,
    *,
    event_survival: Floats,
    spare_rows: int = 0,
) -> _AggregatedPast:
    """Project populations from a stable age structure through each year's `removals`.

    The arrays end with `spare_rows` more rows, for the caller to fill.
    """
    numbers = Numbers.stable(biology, settings, initial_one_plus)
    years = len(removals)
    shape = (1 + years + spare_rows, initial_one_plus.size)
    one_plus, mature = aligned_empty(*shape), aligned_empty(*shape)
    one_plus[0], mature[0] = initial_one_plus, numbers.mature_females
    numbers.project(
        attrs.evolve(Rates.steady(biology), event_survival=event_survival),
        removals=removals,
        one_plus=one_plus[1 : 1 + years],
        mature_females=mature[1 : 1 + years],
    )
    return _AggregatedPast(numbers, one_plus, mature)


def _future_rates(
    trial: Trial, draws: Draws, biology: Biology, survival: Floats, environment: Environment
) -> Rates:
    """Return the survival, birth and capacity parameters for each year of management.

    They include the trial's environmental changes, equations (M15) to (M18). `survival` is adult
    survival before those changes.
    """
    calf_survival, resilience = biology.calf_survival, biology.resilience
    if environment.mortality.size > 1:
        survival = arraymath.exp(environment.mortality * arraymath.log(survival))
        calf_survival = arraymath.exp(environment.mortality * arraymath.log(calf_survival))
    if environment.msyr.size > 1:
        msyr = trial.population.fixed_msyr if draws.msyr is None else draws.msyr
        resilience = biology.resilience_at(msyr * environment.msyr, trial.population.msyl)
    return Rates(
        adult_survival=survival,
        calf_survival=calf_survival,
        resilience=resilience,
        carrying_capacity=environment.capacity * biology.regulating_capacity,
        birth_odds=environment.birth_odds,
        birth_multiplier=environment.births,
        event_survival=environment.event_survival,
    )


def _survival_offsetting_events(trial: Trial, numbers: Numbers, environment: Environment) -> Floats:
    """Return the raised adult survival that compensates for mortality events in the long run.

    The result lies between the original survival and 1. It makes the unhunted 1+ number P average K
    long after the horizon T:

    (M14)  the mean of P_t over t = T + 350 to T + 399 is K
    """
    later_events = later_event_survival(trial)

    def picked(factor: Floats, which: Ints) -> Floats:
        return factor if factor.shape[1] == 1 else factor.take(which, axis=1)

    def log_final_depletion(survival: Floats, which: Ints) -> Floats:
        trying = numbers[which]
        steady = attrs.evolve(Rates.steady(trying.biology), adult_survival=survival)
        managed = attrs.evolve(
            steady,
            birth_odds=picked(environment.birth_odds, which),
            event_survival=picked(environment.event_survival, which),
        )
        # With no resilience the birth rate is held at b_K.
        later = attrs.evolve(steady, resilience=np.zeros(1), event_survival=later_events)
        # Each run of years overwrites the previous run, which leaves the final years to average.
        one_plus, mature = aligned_empty(2, AVERAGED_YEARS, which.size)
        for rates, steps in (
            (managed, range(trial.years.horizon + 1)),
            (later, range(SETTLING_YEARS)),
            (later, range(SETTLING_YEARS, len(later_events))),
        ):
            for first in steps[::AVERAGED_YEARS]:
                years = min(AVERAGED_YEARS, steps.stop - first)
                trying.project(
                    rates,
                    first_step=first,
                    removals=np.zeros((years, 2)),
                    one_plus=one_plus[:years],
                    mature_females=mature[:years],
                )
        # Row by row, since numpy would add a single column in another order.
        mean = sum(one_plus) / AVERAGED_YEARS
        return arraymath.log(np.maximum(mean / trying.biology.carrying_capacity, 1e-300))

    lowest = numbers.biology.adult_survival
    return rising_roots(log_final_depletion, lowest, np.ones_like(lowest), tolerance=1e-8)
