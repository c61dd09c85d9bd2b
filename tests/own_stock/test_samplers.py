import warnings

import numpy as np
import pytest
from scipy import stats

from mse import InputError, MseWarning, load_trials
from mse.compiled.streams import Streams
from mse.definition.history import Survey
from mse.model.conditioning import rejection, tempering
from mse.model.conditioning.likelihood import past_one_plus
from mse.model.conditioning.posterior import check_feasible, sample_posterior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.conditioning.rejection import run_pilot
from support.simulated_stock import (
    DESIGN,
    START,
    TRUTH,
    calibration_ranks,
    simulated_surveys,
    trial_with,
    true_numbers,
)

pytestmark = pytest.mark.slow

MANY = trial_with(simulated_surveys(TRUTH, np.random.default_rng(1)))


@pytest.fixture
def _small_pool(monkeypatch):
    monkeypatch.setattr(tempering, "POOL_SIZE", 500)


def first(count, seed=1):
    return Streams(seed, np.arange(1, count + 1))


def as_table(draws):
    return np.stack(list(draws.columns().values()))


@pytest.mark.parametrize(
    "trial",
    [
        load_trials("GF01-7B")[0],
        trial_with(
            [
                *simulated_surveys(TRUTH, np.random.default_rng(2), DESIGN[3:12:2]),
                Survey(year=1970, estimate=0, alpha=3000),
            ]
        ),
    ],
    ids=["thin prior", "every kind"],
)
def test_tempering_agrees_with_exact_rejection(trial):
    problem = ConditioningProblem.of(trial)
    exact = rejection.sample_by_rejection(
        problem, run_pilot(problem), first(4000, seed=2)
    ).columns()
    tempered = tempering.sample_by_tempering(problem, first(3000)).columns()
    for name, values in exact.items():
        assert stats.ks_2samp(values, tempered[name]).pvalue > 0.001, name


def test_known_parameters_are_recovered_from_25_surveys():
    # Surveys tell of K only if the stock levels off, as this one does.
    truth = TRUTH | {"carrying_capacity": 5600.0, "initial_one_plus": 5500.0, "additional_cv": 0.02}
    design = [(year, kind, series, cv / 4) for year, kind, series, cv in DESIGN]
    trial = trial_with(simulated_surveys(truth, np.random.default_rng(1), design))
    assert len(trial.history.surveys) == 25
    assert run_pilot(ConditioningProblem.of(trial)).rejection_starves
    with warnings.catch_warnings(action="error"):
        draws = sample_posterior(trial, first(500))
    for name, values in draws.columns().items():
        low, high = np.quantile(values, [0.01, 0.99])
        assert low <= truth[name] <= high, name
    assert np.quantile(draws.carrying_capacity, 0.99) < 1.3 * truth["carrying_capacity"]
    one_plus = past_one_plus(ConditioningProblem.of(trial), draws)
    for year in (1970, 1995, 2024):
        low, high = np.quantile(one_plus[year - START], [0.01, 0.99])
        assert low < true_numbers(truth)[year] < high < 1.25 * low


@pytest.mark.usefixtures("_small_pool")
def test_the_posterior_is_calibrated_across_simulated_data_sets():
    design = [(1984, "absolute", "", 0.4), (1997, "partial", "", 0.3)]
    design += [(year, "relative", "shore", 0.3) for year in (1978, 2020)]
    for name, ranks in calibration_ranks(40, design, draws=39).items():
        assert stats.kstest(ranks, "uniform").pvalue > 0.001, name


def test_a_tempered_replicate_depends_on_the_seed_and_its_number_alone():
    together = as_table(sample_posterior(MANY, first(40)))
    tempering._pool.cache_clear()
    for numbers in ([7], [40, 3, 18], range(20, 37)):
        apart = as_table(sample_posterior(MANY, Streams(1, np.array(numbers))))
        assert np.array_equal(apart, together[:, np.array(numbers) - 1])
    assert np.unique(together[3]).size == 40


def test_a_zero_estimate_weights_the_prior_by_the_poisson_chance_of_no_sighting():
    def in_1990(trial, seed):
        draws = sample_posterior(trial, first(8000, seed))
        return past_one_plus(ConditioningProblem.of(trial), draws)[1990 - START]

    prior = in_1990(trial_with([]), 1)
    posterior = in_1990(trial_with([Survey(year=1990, estimate=0, alpha=1200)]), 2)
    expected = np.average(prior, weights=np.exp(-prior / 1200))
    assert expected < 0.95 * prior.mean()
    assert posterior.mean() == pytest.approx(expected, abs=5 * posterior.std() / 8000**0.5)


@pytest.mark.usefixtures("_small_pool")
def test_an_estimate_in_the_wrong_units_is_named():
    surveys = [Survey(year=year, estimate=4000, cv=0.1) for year in (1995, 2000, 2005)]
    with pytest.warns(MseWarning, match=r"cannot fit 400 in 2015 \(too low\)"):
        check_feasible(trial_with([*surveys, Survey(year=2015, estimate=400, cv=0.1)]))


def test_chains_that_are_too_short_are_reported(monkeypatch):
    monkeypatch.setattr(tempering, "MOST_CHAIN_STEPS", 3)
    with pytest.warns(MseWarning, match="trial simulated: its Markov chains mix poorly"):
        sample_posterior(MANY, first(5, seed=404))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"population__msyr": 0.2}, "calf survival would exceed adult survival"),
        ({"priors__carrying_capacity": (100, 900)}, "falls short of the anchor abundance"),
    ],
)
def test_a_trial_with_no_feasible_draw_says_why(changes, reason):
    with pytest.raises(InputError, match=f"trial simulated cannot be conditioned: 0 of .*{reason}"):
        sample_posterior(trial_with([], **changes), first(5))
