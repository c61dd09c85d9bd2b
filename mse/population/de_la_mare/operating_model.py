"""De la Mare's model, set up for a trial from the draws of the IWC's."""

import warnings

import attrs
import numpy as np

from mse.arrays import Floats, Ints, aligned_empty
from mse.definition.trial import Trial
from mse.errors import InputError, MseWarning
from mse.population.biology import Biology
from mse.population.de_la_mare import curves
from mse.population.de_la_mare.from_draws import Stock
from mse.population.de_la_mare.herd import Conditions, Herd
from mse.population.de_la_mare.operations import ARRAYS, age_column
from mse.population.draws import Draws
from mse.population.environment import (
    AVERAGED_YEARS,
    SETTLING_YEARS,
    Environment,
    later_event_survival,
)
from mse.population.interface import Levels, Start, future_bycatch, past_removals
from mse.population.pella_tomlinson import project_past
from mse.roots import rising_roots
from mse.streams import Streams

_STEADY = Conditions()
_LEAST_DENSITY = 1e-4
_NOTABLE_MISS = 0.05


@attrs.define(eq=False)
class _ManagedPopulation:
    herd: Herd
    future: list[Conditions]
    bycatch: Floats
    male_share: float
    year: int = 0

    def advance(self, strikes: Floats | None, one_plus: Floats, mature_females: Floats) -> None:
        for row in range(len(one_plus)):
            struck = 0.0 if strikes is None else strikes[row]
            males, females = self.bycatch[self.year]
            self.year += 1
            self.herd.step(
                males + struck * self.male_share,
                females + struck * (1 - self.male_share),
                self.future[self.year],
            )
            one_plus[row], mature_females[row] = self.herd.one_plus, self.herd.mature_females

    def copy(self) -> "_ManagedPopulation":
        return attrs.evolve(self, herd=attrs.evolve(self.herd))


def start(trial: Trial, draws: Draws, streams: Streams) -> Start:
    if trial.births.noise_sd and (
        trial.population.survival_density_share or trial.de_la_mare.recruitment != "pella-tomlinson"
    ):
        warnings.warn(
            "the effect of births.noise_sd depends on the birth curve, so these trials are not "
            "comparable with the same ones in the IWC's model; births.lognormal_sd is",
            MseWarning,
            stacklevel=2,
        )
    stock, removals = Stock.of(trial, draws), past_removals(trial)
    herd = _stable_herd(trial, stock, _initial_density(trial, draws, stock))
    one_plus, mature = (aligned_empty(len(removals) + 1, len(draws)) for _ in "12")
    for row, (males, females) in enumerate(removals[:-1]):
        one_plus[row], mature[row] = herd.one_plus, herd.mature_females
        herd.step(males, females, _STEADY)
    one_plus[-2], mature[-2] = herd.one_plus, herd.mature_females
    # As in the IWC's model, the last step of the past already feels the future.
    future = _future(trial, draws, herd, Environment.of(trial, streams))
    herd.step(removals[-1, 0], removals[-1, 1], future[0])
    one_plus[-1], mature[-1] = herd.one_plus, herd.mature_females
    capacity = stock.capacity
    return Start(
        population=_ManagedPopulation(herd, future, future_bycatch(trial), trial.hunt.male_share),
        past_one_plus=one_plus,
        past_mature_females=mature,
        one_plus_levels=Levels(capacity=capacity, at_msyl=trial.population.msyl * capacity),
        mature_female_levels=stock.mature_female_levels(),
    )


def _stable_herd(trial: Trial, stock: Stock, density: Floats) -> Herd:
    ages, named = age_column(trial.population.max_age), trial.de_la_mare.selectivity
    selectivity = stock.life.one_plus
    if named:
        curve = curves.ogive if len(named) == 2 else curves.dome
        selectivity = selectivity * curve(ARRAYS, ages, named[0], *np.diff(named))
    return Herd(
        stock=stock,
        selectivity=selectivity,
        sexes=[stock.stable_numbers(density)] * 2,
        densities=[density] * (1 + trial.population.density_lag),
    )


def _initial_density(trial: Trial, draws: Draws, stock: Stock) -> Floats:
    """The start that leads to the abundance that the IWC's model has in the anchor year."""
    removals = past_removals(trial)[: trial.anchor.year - trial.years.start]
    biology = Biology.of(draws, trial.population)
    anchor = project_past(biology, trial.population, draws.initial_one_plus, removals).one_plus[-1]
    misses = np.zeros(len(draws))

    def excess(density: Floats, which: Ints) -> Floats:
        herd = _stable_herd(trial, stock[which], density)
        for males, females in removals:
            herd.step(males, females, _STEADY)
        misses[which] = herd.one_plus / anchor[which] - 1
        return misses[which]

    highest = np.maximum(draws.initial_one_plus / stock.capacity, 1)
    density = rising_roots(excess, np.full(len(draws), _LEAST_DENSITY), highest, tolerance=1e-12)
    if np.any(np.abs(misses) > _NOTABLE_MISS):
        warnings.warn(
            f"trial {trial.name}: in some replicates the de-la-mare model misses the anchor "
            f"year's abundance by over {_NOTABLE_MISS:.0%}, even when it starts at K",
            MseWarning,
            stacklevel=2,
        )
    return density


def _future(trial: Trial, draws: Draws, herd: Herd, environment: Environment) -> list[Conditions]:
    """The conditions of the step that arrives at each year of management."""
    offset = _offset_of_events(trial, draws, herd, environment) if trial.events.is_offset else None
    return [
        Conditions(
            capacity=_row(environment.capacity, year, 1.0),
            gain=_gain(trial, herd.stock, _row(environment.msyr, year)),
            mortality_offset=offset,
            mortality=_row(environment.mortality, year),
            birth_odds=_row(environment.birth_odds, year),
            births=_row(environment.births, year, 1.0),
            event_survival=_row(environment.event_survival, year),
        )
        for year in range(trial.years.horizon + 1)
    ]


def _row(factor: Floats, year: int, absent: float | None = None) -> Floats | float | None:
    return factor[year] if len(factor) > 1 else absent


def _gain(trial: Trial, stock: Stock, factor: Floats | float | None) -> Floats | None:
    """What makes a changed MSYR sustainable at MSYL, the curve's shape being kept."""
    if factor is None:
        return None
    life = stock.life
    steady = life.steady(trial.population.msyr * factor, 0.0)
    curve = stock.regulation.births.scaled_to(
        life.density_at_msyl(steady), life.balancing_births(steady)
    )
    if not np.all(curve.is_possible):
        raise InputError(
            f"trial {trial.name}: changes.msyr: for some draws no {life.relationship} curve of the "
            'same shape gives so high an MSYR; try de_la_mare.recruitment = "pella-tomlinson"'
        )
    return curve.gain


def _offset_of_events(trial: Trial, draws: Draws, herd: Herd, environment: Environment) -> Floats:
    """The fall in 1+ mortality at which an unhunted population averages K in the long run."""
    later_events = later_event_survival(trial)[:, 0]

    def log_final_depletion(offset: Floats, which: Ints) -> Floats:
        trying, total = herd[which], np.zeros(which.size)
        odds, events = (
            factor if factor.shape[1] == 1 else factor.take(which, axis=1)
            for factor in (environment.birth_odds, environment.event_survival)
        )
        for year in range(trial.years.horizon + 1):
            managed = Conditions(
                mortality_offset=offset, birth_odds=_row(odds, year), event_survival=events[year]
            )
            trying.step(0.0, 0.0, managed)
        for year, spared in enumerate(later_events):
            later = Conditions(
                mortality_offset=offset,
                event_survival=spared if spared < 1 else None,
                is_regulated=False,
            )
            trying.step(0.0, 0.0, later)
            if year >= SETTLING_YEARS:
                total += trying.one_plus
        return ARRAYS.log(np.maximum(total / AVERAGED_YEARS / trying.stock.capacity, 1e-300))

    most = -ARRAYS.log(draws.adult_survival)
    return rising_roots(log_final_depletion, np.zeros_like(most), most, tolerance=1e-8)
