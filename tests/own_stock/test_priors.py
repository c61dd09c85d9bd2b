"""Each option of conditioning, against scipy and the age-structured model."""

import attrs
import numpy as np
import pytest
from scipy import optimize, stats

import mse
from mse.compiled.streams import Streams
from mse.definition.history import Catch, Covariance, Survey
from mse.model.conditioning import prior, tempering
from mse.model.conditioning.likelihood import log_likelihood, past_one_plus
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws
from mse.model.reference.plain_population import AgeStructuredPopulation, Replicate
from support.simulated_stock import ANCHOR, CATCHES, TRUTH, log_variance, trial_with, true_numbers

HIGH = tuple(attrs.evolve(catch, female=3 * catch.female) for catch in CATCHES[:20])
EVERY_OPTION = {
    "priors__msyr": [0.01, 0.05],
    "priors__initial_depletion": [0.5, 1],
    "priors__die_off": [0, 0.2],
    "priors__loss_rate": [0, 0.3],
    "history__die_off_years": [1990],
    "history__high_catches": HIGH,
}
NO_SURVEYS = {"history.surveys": (), "surveys.first_year": 2020, "priors.anchor_year": None}


def first(count):
    return Streams(1, np.arange(1, count + 1))


def with_settings(changes):
    return trial_with([]).with_settings(changes)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"distribution": "uniform"}, stats.uniform(2000, 18000)),
        ({"distribution": "log-uniform"}, stats.loguniform(2000, 20000)),
        (
            {"distribution": "normal", "mean": 6000, "sd": 4000},
            stats.truncnorm(-1, 3.5, 6000, 4000),
        ),
        ({"distribution": "beta", "shapes": [2, 5]}, stats.beta(2, 5, 2000, 18000)),
    ],
)
def test_each_distribution_has_scipys_quantiles(given, expected):
    trial = with_settings({"priors.carrying_capacity": given | {"range": [2000, 20000]}})
    shares = np.linspace(0.001, 0.999, 21)
    assert prior.quantiles(trial.priors.carrying_capacity, shares) == pytest.approx(
        expected.ppf(shares), rel=1e-9
    )


def test_a_whole_age_takes_the_half_year_on_either_side():
    normal = {"distribution": "normal", "range": [5, 9], "mean": 6, "sd": 1.5}
    problem = ConditioningProblem.of(with_settings({"priors.parturition_age": normal}))
    ages = prior.prior_values(problem, np.tile(np.linspace(0, 1, 9999), (3, 1)), "parturition_age")
    chances = np.diff(stats.norm.cdf(np.arange(4.5, 10), 6, 1.5))
    assert np.bincount(ages.astype(int))[5:] / 9999 == pytest.approx(
        chances / chances.sum(), abs=1e-3
    )


def test_k_is_the_one_from_which_the_catches_lead_to_the_anchor():
    trial = trial_with([], **EVERY_OPTION)
    problem = ConditioningProblem.of(trial)
    points = prior.prior_points(problem, first(40))
    found = prior.evaluate(problem, points)
    targets = prior.anchor_abundances(problem, points)[found.positions]
    depletions = prior.prior_values(problem, points, "initial_depletion")[found.positions]
    assert found.draws.initial_one_plus / found.draws.carrying_capacity == pytest.approx(depletions)
    reached = [Replicate(trial, found.draws[[i]], first(1)).past[ANCHOR.year] for i in range(10)]
    assert reached == pytest.approx(targets[:10], rel=1e-6)


def test_k_stays_within_its_bounds_and_piles_up_at_neither():
    trial = with_settings({"priors.initial_depletion": 1, "priors.carrying_capacity": [5500, 6500]})
    capacity = sample_posterior(trial, first(200)).carrying_capacity
    assert capacity.min() > 5500
    assert capacity.max() < 6500


def test_both_samplers_give_the_prior_reweighted(monkeypatch):
    """With every option at once, and a survey that favours a high MSYR and a small die-off."""
    monkeypatch.setattr(tempering, "POOL_SIZE", 1000)
    trial = trial_with([Survey(year=1986, estimate=2500, cv=0.15)], **EVERY_OPTION)
    problem = ConditioningProblem.of(trial)
    weighted = prior.evaluate(problem, prior.prior_points(problem, Streams(9, np.arange(30_000))))
    weights = np.exp(weighted.log_likelihood)
    for draws in (
        sample_posterior(trial, first(1000)),
        tempering.sample_by_tempering(problem, first(1000)),
    ):
        for name, values in draws.columns().items():
            expected = np.average(getattr(weighted.draws, name), weights=weights)
            assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(1000), name
    assert draws.msyr.mean() > weighted.draws.msyr.mean() + 0.002


def test_a_replicates_draws_do_not_depend_on_its_neighbours():
    trial = trial_with([], **EVERY_OPTION, population__msyr_of="mature")
    alone, among = sample_posterior(trial, Streams(1, [7])), sample_posterior(trial, first(40))
    assert alone.columns() == among[[6]].columns()


@pytest.mark.parametrize("animals", ["one-plus", "mature"])
def test_with_no_surveys_a_given_k_is_taken_to_a_given_depletion(animals):
    trial = with_settings(
        NO_SURVEYS
        | {"priors.carrying_capacity": [9000, 9000], "priors.final_depletion": 0.4}
        | {"priors.final_depletion_of": animals}
    )
    draws = sample_posterior(trial, first(3))
    for column in range(3):
        plain = Replicate(trial, draws[[column]], first(1))
        count = "one_plus" if animals == "one-plus" else "mature_females"
        assert plain.drawn.one_plus == pytest.approx(9000)
        assert getattr(plain.population, count) / getattr(plain.drawn, count) == pytest.approx(0.4)


def test_an_msyr_of_the_mature_is_the_best_rate_at_which_to_hunt_them():
    """From steady states found by hunting for centuries, not from the model's own equations."""

    def steady(rate):
        life = TRUTH | {"initial_one_plus": TRUTH["carrying_capacity"]}
        del life["additional_cv"]
        population = AgeStructuredPopulation(msyr=0.04, of_mature=True, **life)
        at_k, m = population.mature_females, population.parturition_age
        for _ in range(900):
            for sex in (population.males, population.females):
                sex[m:] = [(1 - rate) * number for number in sex[m:]]
            population.step()
        return population.mature_females / at_k

    assert steady(0.04) == pytest.approx(0.6, abs=1e-5)
    assert 0.04 * steady(0.04) > max(rate * steady(rate) for rate in (0.0395, 0.0405))


def test_the_true_catch_by_hand():
    trial = with_settings(
        {
            "history.catches": [Catch(year=2024, male=10, female=20, female_bycatch=1)],
            "history.high_catches": [Catch(year=2024, male=30, female=20, female_bycatch=5)],
            "history.catch_multiplier": 2,
            "priors.loss_rate": 0.2,
        }
    )
    draws = Draws(**TRUTH, high_catch_share=0.25, loss_rate=0.2)
    removals = ConditioningProblem.of(trial).deaths.removals(draws)
    assert removals[-1, :, 0].tolist() == pytest.approx([15 * 2 / 0.8, 20 * 2 / 0.8 + 2])


# Covariances

CORRELATIONS = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])
TRUTHS = [TRUTH, TRUTH | {"additional_cv": 0.0, "initial_one_plus": 6000.0}]


def computed(surveys, years, series=""):
    matrix = Covariance(years=years, matrix=tuple(map(tuple, CORRELATIONS.tolist())), series=series)
    trial = trial_with(surveys, history__survey_covariance=[matrix])
    problem = ConditioningProblem.of(trial)
    draws = Draws(**{name: [truth[name] for truth in TRUTHS] for name in TRUTH})
    return log_likelihood(problem, draws, past_one_plus(problem, draws))


def joint(surveys, truth, log_scale=0.0):
    """The log density of the first surveys, over its highest value with no additional variance."""
    numbers, size = true_numbers(truth), len(surveys)
    cvs = [survey.cv for survey in surveys]
    sampling = CORRELATIONS[:size, :size] * np.outer(cvs, cvs)
    whole = sampling.copy()
    np.fill_diagonal(whole, [log_variance(truth, numbers, s.year, s.cv) for s in surveys])
    residuals = [np.log(s.estimate / numbers[s.year]) - log_scale for s in surveys]
    density = stats.multivariate_normal.logpdf
    return density(residuals, cov=whole) - density(np.zeros(size), cov=sampling)


def series_of(**details):
    rows = ((1980, 3000, 0.2), (1990, 2500, 0.3), (2020, 7000, 0.1))
    return [Survey(year=y, estimate=estimate, cv=cv, **details) for y, estimate, cv in rows]


def test_correlated_estimates_have_their_joint_density():
    expected = [joint(series_of(), truth) for truth in TRUTHS]
    assert computed(series_of(), (1980, 1990, 2020)) == pytest.approx(expected, rel=1e-6)


def test_those_correlated_with_the_anchor_are_conditional_on_it():
    others = series_of()[:2]
    expected = [joint([ANCHOR, *others], truth) - joint([ANCHOR], truth) for truth in TRUTHS]
    assert computed(others, (ANCHOR.year, 1980, 1990)) == pytest.approx(expected, rel=1e-6)


def test_a_correlated_index_takes_its_most_likely_scale():
    index = series_of(kind="relative", series="shore")
    expected = [-optimize.minimize_scalar(lambda q, t=t: -joint(index, t, q)).fun for t in TRUTHS]
    assert computed(index, (1980, 1990, 2020), "shore") == pytest.approx(expected, rel=1e-6)


# Through a run


@pytest.mark.filterwarnings("ignore:.*(not conditioned anew|takes its place|no effect)")
@pytest.mark.parametrize(
    "changes",
    [
        {key.replace("__", "."): value for key, value in EVERY_OPTION.items()},
        NO_SURVEYS | {"priors.final_depletion": [0.4, 0.7]},
    ],
    ids=["every option", "no surveys"],
)
def test_a_folder_keeps_the_options_and_its_draws_give_the_same_run(changes, tmp_path):
    normal = {"distribution": "normal", "range": [0, 0.3], "mean": 0.1, "sd": 0.1}
    trial = with_settings(changes | {"priors.additional_cv": normal})
    run = mse.run_trials("interim", trial, replicates=20, jobs=1, out=tmp_path / "own")
    assert mse.open_results(tmp_path / "own").trials == run.trials
    draws = mse.condition(trial, replicates=30).draws
    again = mse.run_trials(
        "interim", trial, replicates=20, jobs=1, parameters=draws, out=tmp_path / "given"
    )
    assert again.replicates().equals(run.replicates())
    assert again.trajectories().equals(run.trajectories())
    with pytest.raises(mse.InputError, match="needs a column"):
        mse.run_trials("interim", trial, parameters=draws.filter(regex="^(?!die_off|catch_scale)"))
