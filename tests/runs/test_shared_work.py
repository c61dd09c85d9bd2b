"""A trial gives the same digits whatever other trials are in the run."""

import functools

import attrs
import numpy as np
import pandas as pd
import pytest

import mse
from mse.compiled.streams import Streams
from mse.definition import models
from mse.definition.history import Catch, Covariance, Survey
from mse.definition.settings import SETTINGS
from mse.definition.trial import Trial
from mse.model.conditioning.given_draws import GivenDraws, draws_key
from mse.model.conditioning.posterior import sample_posterior
from mse.model.draws import Draws
from mse.model.sharing import key_without
from mse.model.world import start_populations, world_key
from mse.plugins.finding import resolve_sla
from mse.run import batch
from mse.run.simulator import Simulator
from mse.run.workers import Workers
from support.expected import implausible, may_warn

pytestmark = pytest.mark.slow


def catches(number, last=2005):
    return [Catch(year=year, male=number, female=number) for year in range(2000, last + 1)]


def surveys(estimate, kind="absolute"):
    return [
        Survey(year=2002, estimate=3000, cv=0.3),
        Survey(year=2004, estimate=estimate, cv=0.4, kind=kind),
    ]


# A stock with a short past and future, since hundreds of trials are run.
FITTED = {
    **{"years.start": 2000, "years.management": 2006, "years.horizon": 9},
    **{"history.catches": catches(20), "history.surveys": surveys(2500)},
    **{"population.msyr": 0.02, "priors.adult_survival": [0.95, 0.99]},
    **{"priors.calving_interval": [1.7, 2.5], "priors.parturition_age": [5, 8]},
    **{"priors.carrying_capacity": [4000, 9000], "priors.additional_cv": [0, 0.3]},
    **{"surveys.first_year": 2006, "surveys.interval": 2, "surveys.cv": 0.3},
    **{"surveys.partial_probability": 0.5, "hunt.need": 60, "hunt.block_years": 3},
}
UNFITTED = {"history.surveys": [], "priors.final_depletion": 0.6, "surveys.first_year": 2003}
MODELS = {
    "pella-tomlinson": FITTED,
    "de-la-mare": FITTED | {"population.model": "de-la-mare"},
    "rmp": FITTED
    | UNFITTED
    | {"population.model": "rmp", "priors.adult_survival": [], "priors.calving_interval": []}
    | {"priors.parturition_age": []},
}
DIE_OFF = {"history.die_off_years": [2003], "priors.die_off": 0.1}
HIGH_CATCHES = {"history.high_catches": catches(40), "priors.high_catch_share": 0.5}
LOSSES = {"priors.loss_rate": 0.2}
OVERDUE = {"surveys.interval": 7, "hunt.overdue_years": [1, 20]}
UNUSED = {"hunt.use": {"years": [2006, 2009], "values": [0.3, 1], "shape": "step"}}
EVENTS = {"events.size": 0.1, "events.windows": [5]}
VISITORS = {"visitors.probability": 0.5, "visitors.number": 500}
# For each setting: a second value, and any other settings that it needs in order to have an effect.
CHANGES = {
    "years.start": (2001, {}),
    "years.management": (2007, {}),
    "years.horizon": (12, {}),
    "history.catches": ([*catches(30, 2004), catches(5)[-1]], {}),
    "history.surveys": (surveys(4000), {}),
    "history.catch_multiplier": (2, {}),
    "history.high_catches": (catches(60), HIGH_CATCHES),
    "history.loss_years": ([2000, 2002], LOSSES),
    "history.die_off_years": ([2005], DIE_OFF),
    "history.survey_covariance": (
        [Covariance(years=(2002, 2004), matrix=((1, -0.9), (-0.9, 1)))],
        {},
    ),
    "population.msyr": (0.03, {}),
    "population.msyl": (0.7, {}),
    "population.msyr_of": ("mature", {}),
    "population.max_age": (12, {}),
    "population.density_lag": (2, {}),
    "population.model": ("de-la-mare", {}),
    "population.survival_density_share": (0.5, {}),
    "priors.adult_survival": ([0.96, 0.99], {}),
    "priors.calving_interval": ([1.7, 2], {}),
    "priors.parturition_age": ([4, 6], {}),
    "priors.carrying_capacity": ([5000, 8000], {}),
    "priors.additional_cv": ([0, 0.2], {}),
    "priors.least_calf_survival": (0.45, {}),
    "priors.anchor_year": (2004, {}),
    "priors.msyr": ([0.01, 0.03], {}),
    "priors.initial_depletion": ([0.4, 0.6], {}),
    "priors.final_depletion": (0.7, UNFITTED),
    "priors.final_depletion_of": ("mature", UNFITTED),
    "priors.die_off": (0.2, DIE_OFF),
    "priors.high_catch_share": (0.9, HIGH_CATCHES),
    "priors.loss_rate": (0.4, LOSSES),
    "surveys.first_year": (2007, {}),
    "surveys.interval": (3, {}),
    "surveys.cv": (0.2, {}),
    "surveys.bias": (0.8, {}),
    "surveys.partial_probability": (0.1, {}),
    "surveys.partial_probability_prior": ([1, 4], {}),
    "surveys.partial_share": ([7, 3], {"history.surveys": surveys(1500, "partial")}),
    "surveys.cv_degrees_of_freedom": (5, {}),
    "surveys.release_lag": (1, {}),
    "surveys.repeat_below": (0.9, {}),
    "hunt.need": (10, {}),
    "hunt.block_years": (4, {}),
    "hunt.male_share": (0.2, {}),
    "hunt.bycatch": (10, {}),
    "hunt.bycatch_male_share": (0.2, {"hunt.bycatch": 10}),
    "hunt.overdue_rule": ("none", OVERDUE),
    "hunt.overdue_years": ([1, 2], OVERDUE),
    "hunt.agreed_limits": ([5], {}),
    "hunt.use": (0.5, {}),
    "hunt.use_spread": (0.2, {"hunt.use": 0.5}),
    "hunt.carryover_cap": (0.5, UNUSED),
    "hunt.carryover_blocks": (0, UNUSED | {"hunt.carryover_cap": 0.5}),
    "events.size": (0.2, EVENTS | {"events.offset": False}),
    "events.windows": ([2], EVENTS | {"events.offset": False}),
    "events.every": (3, {"events.size": 0.1, "events.every": 4, "events.offset": False}),
    "events.later_every": (50, EVENTS),
    "events.offset": (False, EVENTS),
    "births.noise_sd": (1, {}),
    "births.noise_autocorrelation": (0.5, {"births.noise_sd": 1}),
    "births.multiplier": (0.8, {}),
    "births.lognormal_sd": (0.2, {}),
    "changes.carrying_capacity": ([1, 0.5], {}),
    "changes.msyr": ([1, 0.5], {}),
    "changes.mortality": ([1, 1.5], {}),
    "changes.capacity_step_sd": (0.1, {}),
    "changes.capacity_step_years": (2, {"changes.capacity_step_sd": 0.1}),
    "visitors.probability": (0.9, VISITORS),
    "visitors.number": (1000, VISITORS),
    "visitors.cv": (0.5, VISITORS),
    "visitors.strike_share": (0.5, VISITORS),
    "de_la_mare.recruitment": ("ricker", {}),
    "de_la_mare.depensation": (0.05, {"de_la_mare.recruitment": "beverton-holt"}),
    "de_la_mare.density_of": ("biomass", {}),
    "de_la_mare.growth": ([0.3, -2, 3], {"de_la_mare.density_of": "biomass"}),
    "de_la_mare.maturity_width": (2, {}),
    "de_la_mare.juvenile_decay": (1.5, {}),
    "de_la_mare.senescence": ([0.01, 15], {}),
    "de_la_mare.selectivity": ([3, 6], {}),
    "rmp.density_acts_on": ("mortality", {}),
    "rmp.mortality": ([0.05, 0.08], {}),
    "rmp.maturity": ([6, 1.2], {}),
    "rmp.recruitment": ([5, 1.2], {}),
}
# The settings that cannot change alone, and what changes with them.
CHANGED_TOO = {
    "years.management": {"history.catches": catches(20, 2006), "surveys.first_year": 2008},
}
# The unfitted stock of the rmp model needs other values.
RMP_CHANGES = {
    "surveys.first_year": (2002, {}),
    "surveys.partial_share": ([7, 3], {}),
}
SEED, REPLICATES = 5, range(1, 5)


def pair_of_trials(model, key):
    """Two trials that differ in one setting, or None if the model cannot have them."""
    value, needed = (CHANGES | RMP_CHANGES if model == "rmp" else CHANGES)[key]
    usual = MODELS[model] | needed
    changed = usual | {key: value} | CHANGED_TOO.get(key, {})
    if model == "rmp" and key == "years.management":
        changed["surveys.first_year"] = usual["surveys.first_year"]
    try:
        pair = Trial.from_settings("changed", changed), Trial.from_settings("usual", usual)
    except mse.InputError:
        return None
    return pair if pair[0].settings() != pair[1].settings() else None


@functools.cache
def file_of_draws(trial):
    """A trial's draws, for both MSYRs. Each trial fills in its own fixed die-off and catches."""
    conditioned = sample_posterior(trial, Streams(SEED, np.array(REPLICATES)))
    once = attrs.evolve(conditioned, die_off=None, loss_rate=None, high_catch_share=None)
    msyr = np.repeat([0.02, 0.03], len(once))
    names, anchors = np.full(msyr.size, "", object), np.full(msyr.size, np.nan)
    return GivenDraws(Draws.joined([once, once]), msyr, names, anchors)


STARTS = {}


@pytest.fixture
def _start_each_trial_once(monkeypatch):
    """Save time by remembering starts under the whole trial and its draws, which omits nothing."""

    def start(trial, draws, streams):
        key = trial, *(values.tobytes() for values in draws.columns().values())
        if key not in STARTS:
            STARTS[key] = start_populations(trial, draws, streams)
        return STARTS[key]

    monkeypatch.setattr("mse.model.world.start_populations", start)


def digits(trials, given):
    # Draws that an earlier run has cached would hide a fault in their key.
    batch._conditioned.cache_clear()
    with Workers(1) as workers:
        simulator = Simulator(seed=SEED, workers=workers, given=given)
        statistics = ["D1", "D8", "D10", "D10_F", "N9"]
        return simulator.values([resolve_sla("interim")], trials, statistics, REPLICATES)[0]


@functools.cache
def digits_alone(trial, given):
    return digits([trial], given)[0]


@pytest.mark.usefixtures("_start_each_trial_once")
@pytest.mark.parametrize("key", SETTINGS)
@may_warn("the effect of births.noise_sd depends on the birth curve")
def test_a_trial_gives_the_same_digits_after_one_that_differs_in_a_setting(key):
    assert key in CHANGES, "give this setting a second value in CHANGES"
    has_effect = False
    for model in MODELS:
        if not (pair := pair_of_trials(model, key)):
            continue
        usual = pair[1]
        for given in (None, file_of_draws(usual)):
            first, second = digits(pair, given)
            message = f"{model}, {'given' if given else 'conditioned'} draws"
            np.testing.assert_array_equal(second, digits_alone(usual, given), message)
            has_effect |= not np.array_equal(first, second)
    assert has_effect, "the second value changes no result, so it tests nothing"


def test_every_operating_model_is_tested():
    assert set(MODELS) == set(models.MODELS)


def test_a_new_setting_is_part_of_a_key(monkeypatch):
    (trial,) = mse.load_trials("GF01-1B")
    later = attrs.make_class("Later", {"added": attrs.field()}, (type(trial.hunt),), frozen=True)
    monkeypatch.setitem(SETTINGS, "hunt.added", attrs.fields(later).added)
    key = key_without(frozenset({"hunt.need"}))
    monkeypatch.undo()
    hunt = attrs.asdict(trial.hunt, recurse=False)
    first, second = (attrs.evolve(trial, hunt=later(added=n, **hunt)) for n in (1, 2))
    assert key(first) != key(second)


def test_the_default_grid_shares_its_work():
    # These are the counts that the first releases had.
    trials = mse.load_trials()
    assert len({draws_key(trial, None) for trial in trials}) == 8
    assert len({(draws_key(trial, None), world_key(trial)) for trial in trials}) == 16


@may_warn(implausible("years.horizon"))
def test_the_draws_that_conditioning_writes_do_not_depend_on_the_other_trials():
    other, usual = pair_of_trials("pella-tomlinson", "population.model")
    together = mse.condition([other, usual], replicates=20).draws.query("trial == 'usual'")
    alone = mse.condition(usual, replicates=20).draws
    pd.testing.assert_frame_equal(together.reset_index(drop=True), alone, check_exact=True)
