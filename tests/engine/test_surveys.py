import numpy as np
import pytest
from scipy import stats

from mse.compiled.streams import Streams
from mse.errors import MseWarning
from mse.model.surveys import SurveyNoise, Surveyor, partial_probabilities
from mse.sla import SurveyTable
from support.engine import trial

COUNT = 50_000
CAPACITY, ANCHOR, ADDITIONAL_CV = 12_000, 3_000, 0.2


def surveyed(
    one_plus, bias=1.0, *, cv=0.35, partial=0.5, anchor=ANCHOR, added=ADDITIONAL_CV, count=COUNT
):
    noise = SurveyNoise.draw(Streams(1, np.arange(1, count + 1)), [2023], partial, (3, 7), 19)
    table = SurveyTable.starting_with([], replicates=count, later_years=[2023])
    Surveyor(
        trial(surveys__bias=bias, surveys__cv=cv),
        [2023],
        noise,
        capacity=np.full(count, float(CAPACITY)),
        anchor_abundance=np.full(count, float(anchor)),
        additional_cv=np.full(count, float(added)),
    ).observe(np.full(count, float(one_plus)), table, 0)
    return table.estimates[0], table.cvs[0], table.alphas[0]


def by_the_equations(one_plus, bias):
    random, k = np.random.default_rng(1), CAPACITY / ANCHOR
    theta2, eta = 0.35**2 / (0.02 + 0.012 * k), ADDITIONAL_CV**2 / (0.1 + 0.013 * k)
    alpha2, beta2 = 0.02 * theta2 + 0.1 * eta, 0.012 * theta2 + 0.013 * eta
    mean = one_plus / (beta2 * CAPACITY)
    w = random.poisson(mean, COUNT) if mean < 70 else np.full(COUNT, mean)
    y = random.lognormal(0, np.sqrt(np.log(1 + alpha2)), COUNT)
    share = np.where(random.uniform(size=COUNT) < 0.5, random.beta(3, 7, COUNT), 1)
    one_sighting, seen = bias * share * beta2 * CAPACITY * y, w[w > 0]
    cv2 = (
        np.log(1 + theta2 * (0.02 + 0.012 / (seen * beta2))) * random.chisquare(19, seen.size) / 19
    )
    return one_sighting * w, np.sqrt(cv2), one_sighting[w == 0]


@pytest.mark.parametrize(("one_plus", "bias"), [(200, 1), (3000, 0.8), (20_000, 1), (40_000, 1.2)])
def test_estimates_and_cvs_follow_the_equations(one_plus, bias):
    estimates, cvs, _ = surveyed(one_plus, bias)
    expected_estimates, expected_cvs, _ = by_the_equations(one_plus, bias)
    assert stats.ks_2samp(estimates, expected_estimates).pvalue > 0.001
    assert stats.ks_2samp(cvs[estimates > 0], expected_cvs).pvalue > 0.001


def test_a_zero_estimate_comes_with_what_one_sighting_would_have_given():
    estimates, cvs, alphas = surveyed(200)
    assert np.array_equal(np.isnan(alphas), estimates > 0)
    assert stats.ks_2samp(alphas[estimates == 0], by_the_equations(200, 1)[2]).pvalue > 0.001
    np.testing.assert_allclose(cvs[estimates == 0], 0.603, atol=5e-4)


@pytest.mark.parametrize(("cv", "mean", "pbr_excess"), [(0.35, 1.03, 1.01), (0.8, 1.15, 1.07)])
def test_the_manuals_figures_on_the_mean_estimate_and_the_scale_of_the_cv(cv, mean, pbr_excess):
    truth = 0.6 * CAPACITY
    estimates, cvs, _ = surveyed(truth, cv=cv, partial=0, anchor=truth, added=0, count=400_000)
    # With k = 1 / 0.6, (M19) and (M20) make α² half of CV².
    assert np.sqrt(1 + cv**2 / 2) == pytest.approx(mean, abs=0.005)
    assert estimates.mean() / truth == pytest.approx(mean, abs=0.005)
    cvs = cvs[estimates > 0]
    excess = np.exp(0.842 * (cvs - np.sqrt(np.log1p(cvs**2))))
    assert excess.mean() == pytest.approx(pbr_excess, abs=0.005)


def test_more_whales_never_give_a_lower_estimate_from_the_same_random_numbers():
    assert (surveyed(3100)[0] >= surveyed(3000)[0]).all()


def test_a_replicate_keeps_one_probability_of_partial_presence_for_all_its_surveys():
    surveys = trial(surveys__partial_probability_prior=[2, 5]).surveys
    streams = Streams(1, np.arange(1, COUNT + 1))
    probabilities = partial_probabilities(surveys, streams)
    assert stats.kstest(probabilities, stats.beta(2, 5).cdf).pvalue > 0.001
    noise = SurveyNoise.draw(streams, range(2023, 2029), probabilities, (3, 7), 19)
    counts = np.bincount((noise.share_present < 1).sum(axis=0))
    assert stats.chisquare(counts, COUNT * stats.betabinom(6, 2, 5).pmf(range(7))).pvalue > 0.001


@pytest.mark.parametrize("probability", [0, 0.8])
def test_a_probability_that_the_prior_replaces_is_warned_of(probability):
    with pytest.warns(MseWarning, match="surveys.partial_probability: has no effect in GF01-1B"):
        trial(surveys__partial_probability_prior=[3, 3], surveys__partial_probability=probability)
