import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mse
from mse.definition.history import PSEUDO_ESTIMATE_CV, Catch
from mse.sla import CatchRecord, SurveyTable
from slas.pieces.kalman import FilterParameters, track
from slas.plain_state_space import PlainStateSpace
from slas.state_space import StateSpace
from support.blocks import block_of
from support.engine import noisy_trial, outcome
from support.expected import may_warn

pytestmark = pytest.mark.filterwarnings("ignore:The defaults of state-space")

FIN = [(1987, 1100, 0.35), (2005, 3230, 0.44), (2007, 4360, 0.45), (2015, 465, 0.35)]
ABUNDANCE, SD = "filtered abundance", "log sd"
RANGES = {
    "rate": (0, 0.03),
    "exponent": (0, 2),
    "trend": (0, 100),
    "p": (-1, 3),
    "s": (0, 1.5),
    "n": (0, 2000),
    "reference": (1, 10_000),
    "partial_probability": (0, 1),
    "share": (0.05, 1),
    "share_sd": (0, 1),
    "additional_cv": (0, 0.5),
    "growth": (-0.05, 0.1),
    "growth_sd": (0, 0.05),
    "process_sd": (0, 0.1),
}


def yearly(first, last, catch):
    return [Catch(year=year, male=catch / 2, female=catch / 2) for year in range(first, last + 1)]


def steps(surveys, catches=(), need=1e6, **values):
    block = block_of(surveys, need, year=surveys[-1][0] + 2, catches=catches)
    return {name: step[..., 0] for name, step in StateSpace(**values).explain(block).items()}


def random_block(random, columns=slice(None)):
    """Trends, zeros and missing surveys, with catches and bycatch that start after the first."""
    years = np.array([1987, 2005, 2007, 2007, 2015, *range(2023, 2070, 9)])
    shape = (years.size, 40)
    estimates = 3500 * random.lognormal(
        np.outer(years - 2005, random.uniform(-0.04, 0.03, 40)), 0.6
    )
    cvs, alphas = random.uniform(0.1, 0.9, shape), np.full(shape, np.nan)
    is_zero, is_missing = random.random((2, *shape)) < [[[0.1]], [[0.2]]]
    estimates[is_zero], cvs[is_zero], alphas[is_zero] = 0, PSEUDO_ESTIMATE_CV, 150
    is_missing[1] = False
    table = np.where(is_missing, np.nan, [estimates, cvs, alphas])[:, :, columns]
    past = [attrs.evolve(each, male_bycatch=1) for each in yearly(1995, 2015, 8)]
    managed = [(np.full((6, 1), 1 / 6), random.uniform(0, 60, 40)[columns]) for _ in range(9)]
    return mse.VectorBlock(
        year=2070,
        block_years=6,
        need=random.uniform(0, 400),
        surveys=SurveyTable(years, *table),
        catches=CatchRecord(past, managed, 0.5, np.ones((54, 2))),
    )


def test_every_parameter_is_varied_below():
    assert list(attrs.fields_dict(PlainStateSpace)) == list(RANGES)


@settings(max_examples=25)
@given(
    tenths=st.fixed_dictionaries({name: st.integers(0, 10) for name in RANGES}),
    seed=st.integers(0, 2**32),
)
def test_the_twins_agree_at_every_step(tenths, seed):
    values = {name: np.interp(tenths[name], (0, 10), RANGES[name]) for name in RANGES}
    fast, plain = StateSpace(**values), PlainStateSpace(**values)
    block = random_block(np.random.default_rng(seed), slice(6))
    limits, found = fast.block_limit(block), fast.explain(block)
    for column in range(block.replicates):
        one = mse.Block(block, column, {})
        for name, expected in plain.explain(one).items():
            step = found[name][..., column]
            step = step[block.held[:, column]] if step.ndim else step
            assert step == pytest.approx(expected, rel=1e-7, abs=1e-9), name
        assert limits[column] == pytest.approx(plain.block_limit(one), rel=1e-7)


def test_the_twins_set_the_same_limits_in_a_trial():
    chosen = noisy_trial()
    expected = outcome(PlainStateSpace(), chosen, 10).limits
    np.testing.assert_allclose(outcome(StateSpace(), chosen, 10).limits, expected, rtol=1e-9)


def test_a_replicate_has_the_same_digits_alone_and_among_others():
    def abundance(columns):
        block = random_block(np.random.default_rng(1), columns)
        return StateSpace().explain(block)["N"].tolist()

    assert abundance(slice(None)) == [abundance([column])[0] for column in range(40)]


def test_with_whole_surveys_and_a_vague_prior_it_is_a_weighted_regression():
    years, estimates, cvs = np.array(FIN).T
    beliefs = {"partial_probability": 0, "additional_cv": 0, "process_sd": 0, "growth_sd": 0.2}
    line, covariance = np.polyfit(years - 2015, np.log(estimates), 1, w=1 / cvs, cov="unscaled")
    found = steps(FIN, growth=line[0], **beliefs)
    assert found["growth rate"] == pytest.approx(line[0])
    assert found[ABUNDANCE] == pytest.approx(np.exp(line[1]))
    assert found[SD] == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.005)


def test_an_update_has_the_moments_of_the_posterior_by_bayes_rule():
    # The first survey leaves ln P normal, and the second is of the same year.
    before = steps([(2020, 3000, 0.3)])
    x = np.linspace(3, 14, 20_001)
    prior = stats.norm.pdf(x, np.log(before[ABUNDANCE]), before[SD])
    whole = prior * stats.norm.pdf(np.log(1500), x, np.hypot(0.25, 0.2))
    part = prior * stats.norm.pdf(
        np.log(1500), x + np.log(0.265), np.hypot(np.hypot(0.25, 0.2), 0.54)
    )
    mean = np.average(x, weights=whole + part)
    found = steps([(2020, 3000, 0.3), (2020, 1500, 0.25)])
    assert found["chance of partial presence"][1] == pytest.approx(part.sum() / sum(whole + part))
    assert np.log(found[ABUNDANCE]) == pytest.approx(mean)
    assert found[SD] ** 2 == pytest.approx(np.average((x - mean) ** 2, weights=whole + part))


def test_the_default_share_is_that_of_the_trials():
    ln_shares = np.log(stats.beta(3, 7).ppf(np.linspace(0, 1, 20_001)[1::2]))
    assert StateSpace().share == round(np.exp(ln_shares.mean()), 3)
    assert StateSpace().share_sd == round(ln_shares.std(), 2)


def test_strikes_and_bycatch_between_surveys_are_taken_off():
    # The second survey is too vague to count. Catches before the first, or in its year, are not.
    surveys = [(2010, 1000, 0.1), (2012, 1000, 1e6)]
    catches = [attrs.evolve(each, female_bycatch=20) for each in yearly(2005, 2013, 80)]
    found = steps(surveys, catches, partial_probability=0, growth=np.log(1.1))
    assert found[ABUNDANCE] == pytest.approx(((1000 - 100) * 1.1 - 100) * 1.1)


def test_after_catches_that_it_cannot_explain_it_starts_again_from_the_next_survey():
    surveys = [(1900, 500, 0.2), (2010, 8000, 0.3)]
    found = steps(surveys, yearly(1900, 2011, 400), partial_probability=0, additional_cv=0)
    assert (found[ABUNDANCE], found[SD]) == pytest.approx((8000, 0.3), rel=0.01)


@pytest.mark.parametrize(
    ("estimate", "need", "limit"),
    [(4000, 200, 60), (4000, 121, 60), (4000, 120, 120), (250, 100, 15 / 4), (200, 10, 0)],
)
def test_the_control_law(estimate, need, limit):
    # A year's limit is 0.005 × 1000 × √(N / 1000): 10 at 4,000 and 2.5 at 250.
    law = {"rate": 0.005, "reference": 1000, "exponent": 0.5, "p": 0, "s": 0.4999, "n": 200}
    block = block_of([(2050, estimate, 0.3)], need)
    found = StateSpace(partial_probability=0, **law).block_limit(block)
    assert found == pytest.approx([limit], abs=1e-9)


@pytest.mark.parametrize(("growth", "factor"), [(0.04, 1.8), (0.0, 0.2), (-0.01, 0)])
def test_the_trend_factor(growth, factor):
    # Surveys this precise fix the growth rate. The factor is 1 + 40 (growth − 0.02), or 0.
    surveys = [(year, 3000 * np.exp(growth * (year - 2020)), 1e-5) for year in (2000, 2020)]
    exact = {"partial_probability": 0, "additional_cv": 0, "process_sd": 0}
    found = steps(surveys, rate=0.01, trend=40, growth=0.02, **exact)
    assert found["annual limit"] == pytest.approx(30 * factor, rel=1e-4)


@may_warn("every estimate that the SLA accepted is overdue")
def test_it_cuts_the_hunt_on_a_fall_that_lwfc_ignores():
    fall = [*FIN, *((2023 + 12 * n, 1100 * 0.7**n, 0.35) for n in range(7))]
    surveys = pd.DataFrame(fall, columns=["year", "estimate", "cv"])
    catches = pd.DataFrame({"year": range(1980, 2100), "catch": 12})
    ours, theirs = (
        mse.limit(sla, surveys, catches=catches, need=19, year=2100).block_limit
        for sla in ("state-space", "lwFc")
    )
    assert theirs == 114
    assert ours < theirs / 10


def test_without_a_new_survey_the_limit_stays():
    catches = yearly(1980, 2015, 10)
    first, later = (block_of(FIN, 1e6, year=year, catches=catches) for year in (2016, 2046))
    assert StateSpace().block_limit(first) == StateSpace().block_limit(later) > 0


def test_a_stock_ten_times_the_size_gets_ten_times_the_limit():
    larger = [(year, 10 * estimate, cv) for year, estimate, cv in FIN]
    small = steps(FIN, yearly(1980, 2016, 10))
    large = steps(larger, yearly(1980, 2016, 100), reference=30_000, n=2000)
    name = "annual limit"
    assert large[name] == pytest.approx(10 * small[name])


def test_it_warns_of_the_fin_whales_defaults_on_another_stock():
    other = [(2019, 2000, 0.2)]
    with pytest.warns(mse.MseWarning, match="Set partial_probability"):
        steps(other)
    steps(other, partial_probability=0)
    steps(FIN)


def test_it_needs_the_catches():
    surveys = pd.DataFrame(FIN, columns=["year", "estimate", "cv"])
    with pytest.raises(mse.InputError, match="was given no catches"):
        mse.limit("state-space", surveys, need=19, year=2016)


def test_the_kernel_is_not_given_too_few_years():
    surveys = np.ones((2, 3))
    with pytest.raises(ValueError, match="removals per year"):
        track([2000, 2010], surveys, surveys, np.zeros((9, 3)), FilterParameters(*[0.1] * 7))
