"""Each fast SLA equals its plain twin at every step, whatever its parameters."""

import doctest

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from mse.definition.history import PSEUDO_ESTIMATE_CV
from mse.sla import SurveyTable
from slas import plain_witting
from slas.interim import Interim, WeightedInterim
from slas.plain_interim import PlainInterim, PlainWeightedInterim
from slas.plain_witting import PlainWitting
from slas.witting import Witting
from support.blocks import block_of
from support.engine import noisy_trial, outcome

pytestmark = pytest.mark.filterwarnings("ignore:Witting")

REPLICATES = 11
SCHEDULED_YEARS = [1987, 2005, 2007, 2015, *range(2023, 2080, 6)]
# Some replicates repeat a survey in the next year.
REPEAT_YEARS = [2024, 2042, 2048, 2078]


def between(least, most):
    """Either end, or a value between them that is not vanishingly small."""
    return st.integers(0, 100).map(lambda percent: least + (most - least) * percent / 100)


WITTING = {
    "p": between(-1, 3),
    "r": between(0, 0.05),
    "r_delta": between(0, 0.03),
    "epsilon": between(0, 4),
    "gamma": between(0, 3),
    "s": between(0, 1.5),
    "n": between(0, 3000),
    "p_n": between(-0.5, 3),
    "discount": between(0, 0.5),
    "fit_window": st.integers(3, 7),
    "filter_window": st.integers(1, 8),
    "seed_years": st.lists(st.sampled_from([1950, *SCHEDULED_YEARS[:7]]), max_size=3).map(tuple),
    "cutoff_year": st.sampled_from([1900, 2006, 2007, 2015, 2023, 2040]),
    "equation_10": st.sampled_from(["text", "printed"]),
    "fit": st.sampled_from(["weighted", "unweighted"]),
}
INTERIM = {"r": between(0, 0.05), "p": between(-1, 3)}
WEIGHTED_INTERIM = INTERIM | {
    "decay": between(0.01, 1),
    "zeros": st.sampled_from(["pseudo-estimate", "stop"]),
}
TWINS = [
    (Witting, PlainWitting, WITTING),
    (Interim, PlainInterim, INTERIM),
    (WeightedInterim, PlainWeightedInterim, WEIGHTED_INTERIM),
]
each_pair = pytest.mark.parametrize(
    ("fast", "plain", "parameters"), TWINS, ids=[fast.__name__ for fast, *_ in TWINS]
)


def random_surveys(random):
    """Histories with trends of their own, zero estimates and missing repeats."""
    years = np.array(sorted(SCHEDULED_YEARS + REPEAT_YEARS))
    shape = (years.size, REPLICATES)
    growth = random.uniform(-0.05, 0.03, REPLICATES)
    estimates = 3500 * random.lognormal(np.outer(years - 2005, growth), 0.6)
    cvs, alphas = random.uniform(0.1, 0.9, shape), np.full(shape, np.nan)
    is_zero = random.random(shape) < 0.1
    estimates[is_zero], cvs[is_zero] = 0, PSEUDO_ESTIMATE_CV
    alphas[is_zero] = random.uniform(20, 400, is_zero.sum())
    is_missing = np.isin(years, REPEAT_YEARS)[:, None] & (random.random(shape) < 0.5)
    # One array, as in a run: only then does a fast SLA go on from its last block.
    return SurveyTable(years, *np.where(is_missing, np.nan, [estimates, cvs, alphas]))


def assert_twins_agree(fast, plain, block):
    limits, steps = fast.block_limit(block), fast.explain(block)
    for column in range(block.replicates):
        one = mse.Block(block, column, {})
        for name, expected in plain.explain(one).items():
            found = steps[name][..., column]
            if found.ndim:
                assert found[block.held[:, column]].tolist() == expected.tolist(), name
            else:
                assert found == pytest.approx(expected, rel=1e-9, abs=1e-12), name
        assert limits[column] == pytest.approx(plain.block_limit(one), rel=1e-12)


@each_pair
def test_twins_have_the_same_parameters_and_each_is_varied(fast, plain, parameters):
    assert list(attrs.fields_dict(fast)) == list(attrs.fields_dict(plain)) == list(parameters)
    assert attrs.asdict(fast()) == attrs.asdict(plain())


@each_pair
@settings(max_examples=60)
@given(data=st.data(), seed=st.integers(0, 2**32), block_years=st.integers(1, 10))
def test_twins_agree_at_every_step_of_every_block(fast, plain, parameters, data, seed, block_years):
    values = data.draw(st.fixed_dictionaries(parameters))
    slas, random, memory = (fast(**values), plain(**values)), np.random.default_rng(seed), {}
    surveys = random_surveys(random)
    # Between two blocks there may be no new survey, or several.
    for released in np.sort(random.integers(1, surveys.years.size + 1, 6)):
        block = mse.VectorBlock(
            year=int(surveys.years[released - 1]) + 2,
            block_years=block_years,
            need=block_years * random.uniform(0, 100),
            surveys=surveys,
            released=released,
            memory=memory,
        )
        assert_twins_agree(*slas, block)


@pytest.mark.parametrize("fit", ["weighted", "unweighted"])
@pytest.mark.parametrize("estimate", [0, 777.7, 3000])
def test_witting_and_its_twin_agree_on_equal_estimates(fit, estimate):
    block = block_of([(year, estimate, 0.3) for year in SCHEDULED_YEARS], 200)
    values = {"fit": fit, "fit_window": 7}
    assert_twins_agree(Witting(**values), PlainWitting(**values), block)


def test_witting_and_its_twin_round_a_half_up():
    # Halfway from n to 2n, the limit is half of need: 28.5.
    block = block_of([(2005, 300, 0.3), (2007, 300, 0.3)], 57)
    values = {"s": 0, "n": 200}
    assert Witting(**values).block_limit(block) == 29
    assert PlainWitting(**values).block_limit(mse.Block(block, 0, {})) == 29


@each_pair
def test_twins_set_the_same_limits_in_a_trial(fast, plain, parameters):
    chosen = noisy_trial()
    expected = outcome(plain(p=2.2), chosen, 20).limits
    np.testing.assert_allclose(outcome(fast(p=2.2), chosen, 20).limits, expected, rtol=1e-9)


def test_the_example_of_the_plain_sla_runs():
    assert doctest.testmod(plain_witting) == (0, 3)
