import numpy as np
import pytest
from scipy import stats

import mse
from mse.compiled.streams import Streams
from mse.model.biology import Biology
from mse.model.conditioning import rejection
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.prior import evaluate, prior_points
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.conditioning.rejection import run_pilot
from support.engine import batch, trial
from support.expected import implausible, may_warn


def test_the_evaluation_grid_is_sampled_exactly():
    assert not any(
        run_pilot(ConditioningProblem.of(each)).rejection_starves for each in mse.load_trials()
    )


@pytest.mark.parametrize("name", ["GF01-1B", "GF01-7B"])
def test_every_draw_meets_the_constraints(name):
    world = batch(2000).world(trial(name))
    draws = world.draws
    assert (np.exp(-1) <= draws.calf_survival).all()
    assert (draws.calf_survival <= draws.adult_survival).all()
    assert (draws.initial_one_plus <= draws.carrying_capacity).all()
    assert set(draws.parturition_age) <= set(range(5, 16))
    interval = 1 / Biology.of(draws, trial(name).population).max_birth_rate
    assert 1.7 <= interval.min() <= interval.max() <= 3.3
    assert np.unique(draws.carrying_capacity).size == 2000


@may_warn(implausible("history.catch_multiplier"))
def test_with_no_other_survey_the_anchor_abundance_has_its_prior():
    # With K far above the estimate and next to no catch, no draw is rejected for its abundance.
    chosen = trial(
        history__surveys=[{"year": 2005, "estimate": 3230, "cv": 0.44}],
        history__catch_multiplier=0,
        priors__carrying_capacity=[1e5, 1e5],
        priors__additional_cv=[0.3, 0.3],
        surveys__bias=0.8,
    )
    variance = 0.44**2 + 0.3**2
    prior = stats.norm(np.log(3230 / 0.8) - variance / 2, np.sqrt(variance))
    abundance = batch(8000).world(chosen).anchor_abundance(chosen)
    assert stats.kstest(np.log(abundance), prior.cdf).pvalue > 0.001


def test_rejection_agrees_with_weighting_the_prior():
    chosen = trial("GF01-2B")
    problem = ConditioningProblem.of(chosen)
    weighted = evaluate(problem, prior_points(problem, Streams(7, np.arange(1, 100_001))))
    sampled = sample_posterior(chosen, Streams(1, np.arange(1, 10_001)))
    for name, values in sampled.columns().items():
        expected = np.average(
            getattr(weighted.draws, name), weights=np.exp(weighted.log_likelihood)
        )
        assert abs(values.mean() - expected) < 4 * values.std() * np.sqrt(1 / 10_000 + 1 / 20_000)


def test_how_attempts_are_batched_changes_no_digit(monkeypatch):
    streams = Streams(1, np.arange(1, 101))
    usual = sample_posterior(trial(), streams)
    monkeypatch.setattr(rejection, "_round_size", lambda *_: 3)
    for name, values in sample_posterior(trial(), streams).columns().items():
        np.testing.assert_array_equal(values, getattr(usual, name))
