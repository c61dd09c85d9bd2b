"""Each kind of estimate against scipy, on numbers from the age-structured model."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from mse.definition.history import Survey
from mse.model.conditioning.likelihood import log_likelihood, past_one_plus, survey_fits
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws
from support.simulated_stock import TRUTH, log_variance, trial_with, true_numbers

TRUTHS = [
    TRUTH,
    TRUTH | {"additional_cv": 0.0, "initial_one_plus": 6000.0},
    TRUTH | {"additional_cv": 0.3, "carrying_capacity": 20000.0},
]
DRAWS = Draws(**{name: [truth[name] for truth in TRUTHS] for name in TRUTH})


def computed(surveys, **changes):
    problem = ConditioningProblem.of(trial_with(surveys, **changes))
    return log_likelihood(problem, DRAWS, past_one_plus(problem, DRAWS))


def chance(survey, truth, factor=1.0):
    """The likelihood if `factor` times the stock is expected, over its highest possible value."""
    numbers = true_numbers(truth)
    expected = factor * numbers[survey.year]
    if survey.estimate == 0:
        return stats.poisson.pmf(0, expected / survey.alpha)
    sd = np.sqrt(log_variance(truth, numbers, survey.year, survey.cv))
    density = stats.norm.pdf(np.log(survey.estimate), np.log(expected), sd)
    return density / stats.norm.pdf(0, 0, survey.cv)


@pytest.mark.parametrize("bias", [1, 0.7])
@pytest.mark.parametrize(
    "survey",
    [Survey(year=1990, estimate=2500, cv=0.3), Survey(year=1990, estimate=0, alpha=900)],
    ids=["absolute", "zero"],
)
def test_an_estimate_of_the_whole_stock(survey, bias):
    expected = [np.log(chance(survey, truth, bias)) for truth in TRUTHS]
    assert computed([survey], surveys__bias=bias) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("shapes", "values"),
    [
        ((3, 7), {"estimate": 900, "cv": 0.35}),
        ((3, 7), {"estimate": 9000, "cv": 0.2}),
        ((0.5, 0.5), {"estimate": 900, "cv": 0.03}),
        ((200, 300), {"estimate": 900, "cv": 1.2}),
        ((3, 7), {"estimate": 0, "alpha": 98.6}),
        ((0.5, 2), {"estimate": 0, "alpha": 20}),
    ],
)
def test_a_partial_estimate_is_integrated_over_the_share_present(shapes, values):
    survey = Survey(year=1990, kind="partial", **values)
    # Over the logit of the share, on a far finer grid and by another rule.
    logits = np.linspace(-36, 36, 72001)
    shares = 1 / (1 + np.exp(-logits))
    density = stats.beta.pdf(shares, *shapes) * shares * (1 - shares)
    expected = [
        np.log(integrate.simpson(chance(survey, truth, 0.8 * shares) * density, x=logits))
        for truth in TRUTHS
    ]
    got = computed([survey], surveys__partial_share=shapes, surveys__bias=0.8)
    assert got == pytest.approx(expected, abs=1e-4)


def index(series, values, zero_alpha=None):
    sighted = [
        Survey(year=1980 + 9 * n, estimate=value, cv=0.1 + 0.05 * n, kind="relative", series=series)
        for n, value in enumerate(values)
    ]
    zero = Survey(year=1975, estimate=0, alpha=zero_alpha or 1, kind="relative", series=series)
    return [*sighted, zero] if zero_alpha else sighted


def at_the_best_scale(series, truth):
    def loss(log_scale):
        return -sum(np.log(chance(survey, truth, np.exp(log_scale))) for survey in series)

    guess = np.log(series[0].estimate / true_numbers(truth)[series[0].year])
    return -optimize.minimize_scalar(loss, bounds=(guess - 2, guess + 1), method="bounded").fun


@pytest.mark.parametrize("zero_alpha", [None, 50, 0.5])
def test_each_relative_series_takes_its_own_most_likely_scale(zero_alpha):
    shore, ship = index("shore", [31, 40, 38, 66], zero_alpha), index("ship", [9e4, 7e4, 1.2e5])
    expected = [at_the_best_scale(shore, t) + at_the_best_scale(ship, t) for t in TRUTHS]
    assert computed([*shore, *ship]) == pytest.approx(expected, abs=1e-4)


def test_the_units_of_an_index_and_the_survey_bias_do_not_matter_to_it():
    in_thousands = computed(index("a", [0.031, 0.04, 0.038]), surveys__bias=2)
    assert in_thousands == pytest.approx(computed(index("a", [31, 40, 38])))


def test_the_anchor_and_excluded_estimates_are_not_in_the_likelihood():
    assert not computed([Survey(year=1990, estimate=5, cv=0.1, kind="excluded")]).any()


def test_the_chance_of_a_lower_estimate():
    whole, zero = Survey(year=1990, estimate=2500, cv=0.3), Survey(year=1995, estimate=0, alpha=900)
    part = Survey(year=2000, estimate=1000, cv=0.3, kind="partial")
    numbers = true_numbers(TRUTH)

    def below(survey, share=1):
        sd = np.sqrt(log_variance(TRUTH, numbers, survey.year, survey.cv))
        return stats.lognorm.cdf(survey.estimate, sd, scale=share * numbers[survey.year])

    partly = integrate.quad(lambda share: below(part, share) * stats.beta.pdf(share, 4, 4), 0, 1)[0]
    fits = survey_fits(ConditioningProblem.of(trial_with([whole, zero, part])), DRAWS[:1])
    expected = [below(whole), chance(zero, TRUTH), partly]
    assert [fit.probability for fit in fits[:3]] == pytest.approx(expected, rel=1e-5)
    assert fits[2].expected == pytest.approx(numbers[2000] / 2, rel=1e-5)
