"""Properties that the population must have, whichever way it is computed."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import mse
from mse.compiled.streams import Streams
from mse.definition.settings import Population
from mse.model.aggregated import Numbers, Rates
from mse.model.biology import Biology
from mse.model.draws import Draws
from mse.model.environment import Environment
from mse.model.reference.plain_population import AgeStructuredPopulation
from support.engine import batch, iwc_draws, outcome, trial
from support.expected import HIGH_NEED, NAMING_VALUE_REPLACED, may_warn


@st.composite
def life_histories(draw):
    capacity = draw(st.floats(100, 50_000))
    return {
        "parturition_age": draw(st.integers(1, 15)),
        "calf_survival": draw(st.floats(0.37, 0.9)),
        "adult_survival": draw(st.floats(0.9, 0.99)),
        "carrying_capacity": capacity,
        "initial_one_plus": capacity * draw(st.floats(0.02, 1)),
    }


def numbers_of(population, history):
    draws = Draws(additional_cv=[0], **{name: [value] for name, value in history.items()})
    biology = Biology.of(draws, population)
    # Conditioning keeps no draw without a positive z, or with more than a calf a year.
    assume(biology.max_birth_rate[0] <= 1)
    return Numbers.stable(biology, population, draws.initial_one_plus)


@given(life_histories(), st.floats(0.005, 0.07))
def test_an_unhunted_population_stays_at_k(history, msyr):
    history["initial_one_plus"] = history["carrying_capacity"]
    numbers = numbers_of(Population(msyr=msyr), history)
    one_plus, mature = np.empty((2, 100, 1))
    rates, removals = Rates.steady(numbers.biology), np.zeros((100, 2))
    numbers.project(rates, removals=removals, one_plus=one_plus, mature_females=mature)
    np.testing.assert_allclose(one_plus, history["carrying_capacity"], rtol=1e-9)


@pytest.mark.parametrize("msyr", [0.01, 0.025, 0.04, 0.07])
def test_harvesting_at_msyr_settles_at_msyl_and_gives_the_greatest_yield(msyr):
    draws, population = iwc_draws(msyr), Population(msyr=msyr)
    biology = Biology.of(draws, population)

    def settled(rate):
        numbers = Numbers.stable(biology, population, draws.initial_one_plus)
        one_plus, mature = draws.initial_one_plus[None].copy(), np.empty((1, len(draws)))
        for _ in range(2000):
            numbers.project(
                Rates.steady(biology),
                removals=np.zeros((1, 2)),
                strikes=rate * one_plus,
                one_plus=one_plus,
                mature_females=mature,
            )
        return one_plus[0] / draws.carrying_capacity

    np.testing.assert_allclose(settled(msyr), 0.6, rtol=1e-6)
    for share in (0.97, 1.03):
        assert (share * settled(share * msyr) < 0.6).all()


@pytest.mark.parametrize("name", ["GF01-1B", "GF06-1B", "GF08-1B"])
@may_warn(HIGH_NEED, NAMING_VALUE_REPLACED)
def test_extinction_gives_zeros_and_no_nan(name):
    results = mse.run_trials("need", name, settings={"hunt.need": 5000}, replicates=40)
    replicates = results.replicates()
    assert not replicates.isna().any(axis=None)
    assert (replicates[["D1", "D2", "D8", "D9", "D10", "D10_F"]] == 0).all(axis=None)
    late = results.trajectories().query("year > 2060")
    assert (late[["one_plus", "mature_females"]] == 0).all(axis=None)
    assert (late["estimate"].dropna() == 0).all()
    assert (late.loc[late["estimate"] == 0, "alpha"] > 0).all()


def test_three_events_fall_in_different_years_of_their_windows():
    survival = Environment.of(trial("GF06-1B"), Streams(1, np.arange(1, 20_001))).event_survival
    is_event = survival == 0.8
    assert (is_event | (survival == 1)).all()
    assert (is_event.sum(axis=0) == 3).all()
    assert not is_event[0].any()
    assert not is_event[76:].any()
    # One event is even over 75 years and two over the first 50.
    np.testing.assert_allclose(is_event[1:51].mean(axis=1), 1 / 75 + 2 / 50, atol=0.007)
    np.testing.assert_allclose(is_event[51:76].mean(axis=1), 1 / 75, atol=0.004)


def test_birth_noise_is_a_stationary_autoregression():
    noise = np.log(Environment.of(trial("GF08-1B"), Streams(1, np.arange(1, 20_001))).birth_odds)
    np.testing.assert_allclose(noise[[0, 1, 100]].std(axis=1), 3.4, rtol=0.02)
    assert np.corrcoef(noise[:-1].ravel(), noise[1:].ravel())[0, 1] == pytest.approx(
        0.32, abs=0.003
    )


def test_both_models_find_no_z_for_a_slow_breeder_at_a_high_msyr():
    history = {"parturition_age": 14, "calf_survival": 0.8, "adult_survival": 0.99}
    history |= {"carrying_capacity": 5000, "initial_one_plus": 5000}
    with pytest.raises(ValueError, match="no positive z"):
        AgeStructuredPopulation(msyr=0.08, **history)
    draws = Draws(additional_cv=[0], **{name: [value] for name, value in history.items()})
    assert np.isnan(Biology.of(draws, Population(msyr=0.08)).compensation)


def test_no_strikes_is_the_zero_sla():
    chosen = trial("GF08-2C")
    np.testing.assert_array_equal(
        outcome("zero", chosen).numbers.one_plus, batch().world(chosen).no_strikes.one_plus
    )
