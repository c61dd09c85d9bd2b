"""The fast model against the plain one of mse/model/reference, piece by piece and then whole."""

import doctest
import functools
import re
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mse
from mse.compiled.streams import Streams
from mse.definition.history import Catch, Covariance, Survey
from mse.definition.settings import SETTINGS
from mse.definition.trial import changed_trial
from mse.errors import InputError
from mse.model.biology import Biology
from mse.model.calendar import Calendar
from mse.model.catalogue import COLUMNS
from mse.model.draws import Draws, optional_parameters_of
from mse.model.operating_model import Levels
from mse.model.reference import plain_statistics, plain_trial
from mse.model.reference.plain_population import Replicate
from mse.model.reference.plain_surveys import PlainSurveyor
from mse.model.reference.plain_trial import run_plain_trial
from mse.model.statistics import need_statistics, population_statistics, replicate_statistics
from mse.model.summary import count_ratio, summarise
from mse.model.world import World
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch
from mse.sla import SurveyTable
from slas.plain_witting import PlainWitting
from support.engine import trial

pytestmark = pytest.mark.slow

BASE = trial("GF01-2B")
SETTINGS_OF_THIS_MODEL = {
    key
    for key in SETTINGS
    if not key.startswith(("de_la_mare.", "rmp."))
    and key not in ("population.model", "population.survival_density_share")
}
# The priors' ranges act through the draws alone, which `life_histories` varies directly.
PRIOR_RANGES = {key for key in SETTINGS if key.startswith("priors.")} - {"priors.anchor_year"}
PRIOR_RANGES.add("history.survey_covariance")


def assert_close(found, expected, chosen=BASE):
    """Assert equality to rounding, or to the 1e-8 to which the engine solves a survival offset."""
    tolerance = 1e-6 if chosen.events.is_offset else 1e-9
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


# Trials with every setting varied


def between(low, high):
    """Numbers spread evenly: hypothesis's own floats crowd at the ends and near zero."""
    return st.sampled_from(np.linspace(low, high, 41).tolist())


def schedules(low, high):
    values = st.lists(between(low, high), min_size=2, max_size=2)
    return st.one_of(
        between(low, high),
        values,
        values.map(lambda pair: {"values": pair, "shape": "cyclic", "period": 17}),
    )


def catches_until(management, scale=1.0):
    """Uneven removals from 1955, with bycatch and with some years left out."""
    years = [year for year in range(1955, management) if year % 7 or year == management - 1]
    return tuple(
        Catch(
            year=year,
            male=scale * (year % 11),
            female=scale * (year % 13),
            male_bycatch=scale * (year % 2),
            female_bycatch=scale * (year % 3),
        )
        for year in years
    )


def past_surveys(last_year, estimate=2500):
    return (
        Survey(year=1995, estimate=3000, cv=0.3),
        Survey(year=1990, estimate=0, alpha=300, kind="excluded"),
        Survey(year=last_year, estimate=estimate, cv=0.4),
        Survey(year=2009, estimate=100, cv=0.4, kind="excluded", seen_by_sla=False),
    )


INDEPENDENT_SETTINGS = {
    "years.start": st.integers(1950, 1985),
    "years.horizon": st.integers(12, 70),
    "history.surveys": st.builds(past_surveys, st.integers(1996, 2009), between(500, 5000)),
    "history.catch_multiplier": between(0.5, 2).map(
        lambda first: {"years": [1960, 2000], "values": [first, 1.1]}
    ),
    "population.msyr": between(0.005, 0.06),
    "population.msyl": between(0.5, 0.8),
    "population.msyr_of": st.sampled_from(["one-plus", "mature"]),
    "priors.msyr": st.sampled_from([(), (0, 0.06)]),
    "population.max_age": st.integers(2, 20),
    "population.density_lag": st.integers(0, 4),
    "surveys.interval": st.integers(1, 25),
    "surveys.cv": between(0.05, 1.2),
    "surveys.bias": schedules(0.5, 1.5),
    "surveys.partial_probability": between(0, 1),
    "surveys.partial_probability_prior": st.just(()) | st.tuples(between(0.5, 9), between(0.5, 9)),
    "surveys.partial_share": st.tuples(between(0.5, 9), between(0.5, 9)),
    "surveys.cv_degrees_of_freedom": between(1, 41),
    "surveys.release_lag": st.integers(1, 20),
    "surveys.repeat_below": st.sampled_from([0, 0.5, 1]),
    "hunt.need": schedules(0, 80),
    "hunt.block_years": st.integers(1, 12),
    "hunt.male_share": between(0, 1),
    "hunt.bycatch": schedules(0, 10),
    "hunt.bycatch_male_share": between(0, 1),
    "hunt.overdue_rule": st.sampled_from(["half-block", "interim-allowance", "none"]),
    "hunt.overdue_years": st.lists(st.integers(1, 20), min_size=2, max_size=2).map(sorted),
    "hunt.agreed_limits": st.just(()) | st.lists(between(0, 60), max_size=11),
    "hunt.carryover_cap": st.just(0) | between(0, 3),
    "hunt.carryover_blocks": st.integers(0, 3),
    "events.later_every": st.integers(5, 40),
    "events.offset": st.booleans(),
    "births.noise_sd": st.just(0) | between(0, 4),
    "births.noise_autocorrelation": between(-1, 1),
    "births.multiplier": st.just(1) | schedules(0.5, 1.5),
    "births.lognormal_sd": st.just(0) | between(0, 0.5),
    "changes.carrying_capacity": st.just(1) | schedules(0.5, 2),
    "changes.msyr": st.just(1) | schedules(0, 2),
    "changes.mortality": st.just(1) | schedules(0.5, 1.5),
    "changes.capacity_step_sd": st.just(0) | between(0, 0.3),
    "changes.capacity_step_years": st.integers(1, 15),
    "visitors.probability": st.just(0) | between(0, 1),
    "visitors.number": st.just(10) | between(1, 5000),
    "visitors.cv": st.just(0) | between(0, 2),
    "visitors.strike_share": between(0, 1),
}
EVENT_TIMES = (
    {"events.every": st.integers(1, 20)},
    {"events.windows": st.lists(st.integers(3, 12), min_size=1, max_size=3)},
)
OPTIONS = (
    {"hunt.use": schedules(0.2, 0.8), "hunt.use_spread": between(0, 0.2)},
    {"history.die_off_years": st.just([1990, 2009]), "priors.die_off": st.just([0, 0.3])},
    {"history.high_catches": st.just(catches_until(1990, 3))},
    {"history.loss_years": st.sampled_from([(), (1960, 1995)]), "priors.loss_rate": st.just(0.2)},
)
NO_SURVEYS = {"history.surveys": (), "priors.final_depletion": 0.5}


@st.composite
def trials(draw):
    changes = draw(st.fixed_dictionaries(INDEPENDENT_SETTINGS))
    management = changes["years.management"] = draw(st.integers(2010, 2020))
    changes["history.catches"] = catches_until(management, draw(between(0.05, 2)))
    changes["surveys.first_year"] = management + draw(st.integers(0, 9))
    changes["priors.anchor_year"] = draw(
        st.sampled_from([None, changes["history.surveys"][2].year])
    )
    if times := draw(st.sampled_from([{}, *EVENT_TIMES])):
        changes |= draw(st.fixed_dictionaries({"events.size": between(0.01, 0.3), **times}))
    for option in OPTIONS:
        changes |= draw(st.just({}) | st.fixed_dictionaries(option))
    if draw(st.integers(0, 3)) == 3:
        changes |= NO_SURVEYS | {"surveys.first_year": management - draw(st.integers(1, 9))}
    return changed_trial(BASE, changes)


@st.composite
def life_histories(draw):
    capacity = draw(between(1000, 21_000))
    return Draws(
        parturition_age=[draw(st.integers(1, 15))],
        calf_survival=[draw(between(0.4, 0.9))],
        adult_survival=[draw(between(0.9, 0.99))],
        carrying_capacity=[capacity],
        initial_one_plus=[capacity * draw(between(1, 0.05))],
        additional_cv=[draw(between(0, 0.4))],
    )


@st.composite
def cases(draw):
    """A trial, and the draws and the random numbers of one replicate."""
    chosen, draws = draw(trials()), draw(life_histories())
    highest = {"msyr": 0.06, "die_off": 0.3, "loss_rate": 0.5}
    optional = {
        name: [draw(between(0.005, highest.get(name, 1)))]
        for name in optional_parameters_of(chosen)
    }
    draws = attrs.evolve(draws, **optional)
    # Conditioning keeps no draw without a positive z, or with more than a calf a year.
    assume(Biology.of(draws, chosen.population).max_birth_rate[0] <= 1)
    return chosen, draws, Streams(draw(st.integers(0, 2**32)), [draw(st.integers(1, 10**6))])


def test_every_setting_of_this_model_is_varied():
    values = {key: set() for key in SETTINGS_OF_THIS_MODEL - PRIOR_RANGES}

    @given(trials())
    def collect(chosen):
        for key, seen in values.items():
            seen.add(chosen.setting(key))

    collect()
    assert [key for key, seen in values.items() if len(seen) < 2] == []
    assert set(ONE_AT_A_TIME) == SETTINGS_OF_THIS_MODEL


# Each piece


@given(cases(), st.sampled_from([0, 0.01, 0.2]))
def test_the_population(case, pressure):
    chosen, draws, streams = case
    plain, start = Replicate(*case), World(*case).start
    assert_close(start.past_one_plus[:, 0], list(plain.past.values()), chosen)
    levels = start.mature_female_levels
    assert_close([*levels.capacity, *levels.at_msyl], plain.drawn.mature_females_at_k_and_msyl())
    assert_close(start.one_plus_levels.at_msyl, plain.drawn.one_plus_at_msyl())

    shape = (chosen.years.horizon, 1)
    strikes = np.random.default_rng(streams.seed).uniform(
        0, pressure * draws.initial_one_plus, shape
    )
    one_plus, mature_females, expected = np.empty(shape), np.empty(shape), []
    start.population.advance(strikes, one_plus, mature_females)
    for (struck,) in strikes.tolist():
        plain.hunt(struck)
        expected.append((plain.population.one_plus, plain.population.mature_females))
    assert_close(np.hstack([one_plus, mature_females]), expected, chosen)


def survey_rows(surveys):
    """Rows of year, estimate, CV and alpha. A zero has the pseudo-estimate's CV."""
    zero_cv = np.log(98.6 / 42) / np.sqrt(2)
    return [(s.year, s.estimate, s.cv or zero_cv, s.alpha or np.nan) for s in surveys]


def held_rows(table):
    rows = np.column_stack([table.years, table.estimates, table.cvs, table.alphas])
    return rows[~np.isnan(rows[:, 1])]


class WildStreams(Streams):
    """Random numbers that take many estimated CVs to their ceiling, as chance never would."""

    def gamma(self, purpose, indices, shape):
        return 1024 * super().gamma(purpose, indices, shape)


@given(cases(), st.sampled_from([Streams, WildStreams]))
def test_the_surveys(case, kind_of_streams):
    chosen, draws, streams = case
    streams = kind_of_streams(streams.seed, streams.replicates)
    world, years = World(chosen, draws, streams), Calendar.of(chosen).survey_years
    reference = (
        world.anchor_abundance(chosen) if chosen.history.surveys else 0.6 * draws.carrying_capacity
    )
    plain = PlainSurveyor(
        trial=chosen,
        streams=streams,
        K=draws.carrying_capacity.item(),
        P_anchor=reference.item(),
        CV_add=draws.additional_cv.item(),
    )
    table = SurveyTable.starting_with([], later_years=years)
    for depletion in (0, 0.003, 0.05, 0.4, 1, 30):
        one_plus = depletion * draws.carrying_capacity
        for row in range(len(years)):
            world.surveyor(chosen).observe(one_plus, table, row)
        expected = survey_rows(plain.survey(year, one_plus.item()) for year in years)
        assert_close(held_rows(table), expected)


def assert_same_statistics(found, expected, chosen=BASE):
    assert set(found) == set(expected)
    assert_close([found[name].item() for name in expected], list(expected.values()), chosen)


# Few values, so that numbers often tie with each other, with MSYL and with 90% of it.
NUMBERS = st.sampled_from([0.0, 300.0, 450.0, 540.0, 541.0, 599.0, 600.0, 601.0, 1100.0])
STRIKES = st.sampled_from([0.0, 4.0, 49.99, 50.0, 99.97, 99.98, 100.0, 130.0])


@settings(max_examples=200)
@given(st.lists(st.tuples(NUMBERS, NUMBERS), min_size=2, max_size=8))
def test_the_d_and_r_statistics(years):
    hunted, unhunted = map(list, zip(*years, strict=True))
    levels = Levels(capacity=np.array([1000.0]), at_msyl=np.array([600.0]))
    assert_same_statistics(
        population_statistics(np.array(hunted)[:, None], np.array(unhunted)[:, None], levels),
        plain_statistics.depletion_statistics(hunted, unhunted, 1000)
        | plain_statistics.recovery_statistics(hunted, unhunted, 600),
    )


@settings(max_examples=200)
@given(st.lists(st.tuples(STRIKES, st.just(100.0) | STRIKES), min_size=1, max_size=8), STRIKES)
def test_the_n_statistics(blocks, before):
    strikes, needs = map(list, zip(*blocks, strict=True))
    assert_same_statistics(
        need_statistics(np.array(strikes)[:, None], needs, before),
        plain_statistics.satisfaction_statistics(strikes, needs, before),
    )


@given(st.integers(20, 130), st.sampled_from([0, 0.3, 1]))
def test_the_summaries_over_replicates(count, chance):
    values = np.random.default_rng(count).uniform(size=count)
    summary = summarise(values)
    expected = plain_statistics.lower_median_upper(values.tolist())
    assert (summary["lower5"], summary["median"], summary["upper5"]) == expected
    flags = 1.0 * (values < chance / 2), 1.0 * (values < chance)
    assert_close(count_ratio(*flags)[0], plain_statistics.share_recovered(*flags))


# The closed loop


def uses_all_it_is_told(block):
    """An SLA that moves smoothly with each of its inputs, and sometimes asks for more than need."""
    block.memory["blocks"] = block.memory.get("blocks", 0) + 1
    surveys = block.lognormal_estimates * np.exp(-block.cvs) / (block.year - block.survey_years)
    catches = block.strikes.mean() + block.male_strikes[-3:].sum() + block.female_strikes[-1]
    told = surveys.sum() + catches + (block.bycatch[-5:] @ [1, 2]).sum() + block.memory["blocks"]
    return block.need * (0.3 + block.random.uniform()) * told / (told + 50)


def assert_same_run(chosen, batch):
    """Assert that a batch of one replicate is the plain run, and return that run."""
    outcome = batch.outcome(resolve_sla(uses_all_it_is_told), chosen)
    plain = run_plain_trial(
        chosen, uses_all_it_is_told, batch.replicates.item(), seed=batch.seed, draws=batch.draws
    )
    managed = plain.catches[-chosen.years.horizon :]
    assert list(Calendar.of(chosen).needs) == plain.needs
    assert_close(held_rows(outcome.surveys), survey_rows(plain.surveys), chosen)
    assert_close(outcome.limits[:, 0], plain.limits, chosen)
    assert_close(outcome.strikes[:, 0], [c.male + c.female for c in managed], chosen)
    assert_close(outcome.numbers.one_plus[:, 0], plain.one_plus, chosen)
    assert_close(outcome.numbers.mature_females[:, 0], plain.mature_females, chosen)
    statistics = replicate_statistics(chosen, batch.world(chosen), outcome)
    assert_same_statistics(statistics, plain.statistics, chosen)
    return plain


@settings(max_examples=60)
@given(cases())
def test_the_closed_loop(case):
    chosen, draws, streams = case
    assert_same_run(chosen, Batch(streams.seed, streams.replicates, draws))


# A trial in which every setting acts, and for each setting another value.
BUSY = changed_trial(
    BASE,
    {
        "years.horizon": 60,
        "history.catches": catches_until(2016),
        "history.surveys": past_surveys(2008),
        "priors.anchor_year": None,
        "surveys.interval": 17,
        "surveys.partial_probability": 0.9,
        "surveys.repeat_below": 1,
        "hunt.bycatch": 3,
        "events.size": 0.1,
        "events.windows": [20, 40],
        "births.noise_sd": 1,
        "changes.capacity_step_sd": 0.1,
        "visitors.probability": 0.5,
        "visitors.number": 1000,
    },
)
ONE_AT_A_TIME = {
    "years.start": 1970,
    "years.management": 2018,
    "years.horizon": 45,
    "history.catches": catches_until(2016, 2),
    "history.surveys": past_surveys(2002),
    "history.catch_multiplier": 2,
    "history.high_catches": catches_until(2016, 3),
    "history.loss_years": [1955, 1970],
    "history.die_off_years": [2010, 2015],
    "history.survey_covariance": [Covariance(years=(1995, 2008), matrix=((1, 0.7), (0.7, 1)))],
    "population.msyr": 0.01,
    "population.msyr_of": "mature",
    "population.msyl": 0.7,
    "population.max_age": 4,
    "population.density_lag": 3,
    "priors.adult_survival": [0.93, 0.95],
    "priors.calving_interval": [2, 2.5],
    "priors.parturition_age": [5, 6],
    "priors.carrying_capacity": [4000, 9000],
    "priors.additional_cv": [0.4, 0.5],
    "priors.least_calf_survival": 0.88,
    "priors.anchor_year": 2008,
    "priors.msyr": {"distribution": "log-uniform", "range": [0.01, 0.05]},
    "priors.initial_depletion": 1,
    "priors.final_depletion": [0.3, 0.6],
    "priors.final_depletion_of": "mature",
    "priors.die_off": 0.3,
    "priors.high_catch_share": [0.9, 1],
    "priors.loss_rate": [0.3, 0.5],
    "surveys.first_year": 2019,
    "surveys.interval": 5,
    "surveys.cv": 0.1,
    "surveys.bias": [1, 1.5],
    "surveys.partial_probability": 0,
    "surveys.partial_probability_prior": [1, 6],
    "surveys.partial_share": [6, 4],
    "surveys.cv_degrees_of_freedom": 5,
    "surveys.release_lag": 10,
    "surveys.repeat_below": 0,
    "hunt.need": [10, 50, 20],
    "hunt.block_years": 5,
    "hunt.male_share": 0.2,
    "hunt.bycatch": [0, 9],
    "hunt.bycatch_male_share": 0.9,
    "hunt.overdue_rule": "interim-allowance",
    "hunt.overdue_years": [3, 9],
    "hunt.agreed_limits": [50] * 8,
    "hunt.use": [0.3, 0.9],
    "hunt.use_spread": 0.1,
    "hunt.carryover_cap": 0.2,
    "hunt.carryover_blocks": 0,
    "events.size": 0.2,
    "events.windows": [2, 2, 50],
    "events.every": 9,
    "events.later_every": 10,
    "events.offset": False,
    "births.noise_sd": 3,
    "births.noise_autocorrelation": 0.7,
    "births.multiplier": [0.9, 0.7],
    "births.lognormal_sd": 0.3,
    "changes.carrying_capacity": [0.9, 0.5],
    "changes.msyr": [0.9, 0.5],
    "changes.mortality": [1.1, 1.3],
    "changes.capacity_step_sd": 0.2,
    "changes.capacity_step_years": 3,
    "visitors.probability": 0.95,
    "visitors.number": 4000,
    "visitors.cv": 1,
    "visitors.strike_share": 0.6,
}
ALONG_WITH = {
    "years.management": {"history.catches": catches_until(2018)},
    "events.every": {"events.windows": []},
    "priors.final_depletion": {"history.surveys": (), "surveys.first_year": 2012},
}
# These act only with others, and so are set against a trial that has those.
ON_TOP_OF = {
    "history.loss_years": {"priors.loss_rate": 0.4},
    "history.die_off_years": {"history.die_off_years": [2000], "priors.die_off": 0.1},
    "priors.die_off": {"history.die_off_years": [2000], "priors.die_off": 0.1},
    "priors.final_depletion_of": NO_SURVEYS | {"surveys.first_year": 2015},
    "priors.high_catch_share": {"history.high_catches": catches_until(2016, 3)},
    "history.survey_covariance": {"priors.additional_cv": [0, 0]},
    "hunt.use_spread": {"hunt.use": 0.5},
    "hunt.carryover_cap": {"hunt.use": 0.5},
    "hunt.carryover_blocks": {"hunt.use": 0.8, "hunt.carryover_cap": 0.5},
}


@functools.cache
def numbers_of(chosen):
    return assert_same_run(chosen, Batch(1, [1])).one_plus


@pytest.fixture(scope="module")
def busy_numbers():
    return numbers_of(BUSY)


@pytest.mark.parametrize("key", ONE_AT_A_TIME)
def test_each_setting_acts_and_does_so_alike_in_both(key, busy_numbers):
    before = changed_trial(BUSY, ON_TOP_OF.get(key, {}))
    after = changed_trial(before, {key: ONE_AT_A_TIME[key]} | ALONG_WITH.get(key, {}))
    numbers_before = numbers_of(before) if key in ON_TOP_OF else busy_numbers
    assert numbers_of(after) != pytest.approx(numbers_before)


@pytest.mark.parametrize(
    "name",
    [
        *("GF01-1B", "GF03-1C", "GF04-2B", "GF06-1B", "GF07-2C", "GF08-1C"),
        *("GR04-2B", "GR06-4C", "GR08-1B", "GR11-2B", "GR13-1B", "GR15-4B", "GR20-1C"),
        *("GR23-2B", "GR25-2C", "GR26-4B", "GR27-1B", "GR28-2C", "influx0-1B", "influx80-2C"),
    ],
)
def test_a_whole_trial_under_wittings_sla_is_that_of_run_trials(name):
    chosen = trial(name)
    table = mse.run_trials("lwFc", name, replicates=20, seed=7).replicates()
    table = table.set_index("replicate")[list(COLUMNS)]
    parameters = resolve_sla("lwFc").values
    for replicate in (1, 9, 20):
        run = run_plain_trial(chosen, PlainWitting(**parameters).block_limit, replicate, seed=7)
        assert_same_statistics(dict(table.loc[replicate]), run.statistics, chosen)


# The reference as a text


def test_the_plain_reference_refuses_the_other_model():
    with pytest.raises(InputError, match="no de-la-mare model"):
        run_plain_trial(trial(population__model="de-la-mare"), uses_all_it_is_told)


def test_its_example_runs():
    assert doctest.testmod(plain_trial) == (0, 5)


def test_each_equation_is_stated_once():
    folder = Path(plain_trial.__file__).parent
    text = "".join(path.read_text("utf-8") for path in folder.glob("plain_*.py"))
    stated = sorted(map(int, re.findall(r"^ +\(M(\d+)\)  ", text, re.M)))
    assert stated == list(range(1, 39))
