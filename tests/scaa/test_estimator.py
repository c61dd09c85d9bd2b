"""The objective, its gradient, and the search."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats

from mse.compiled.streams import Streams
from mse.scaa.estimator import estimate, search
from mse.scaa.fit_outputs import standardised_residuals
from mse.scaa.model_file import read_model_file
from mse.scaa.objective import Unknown, objective_for
from mse.scaa.simulation import simulate_data
from support.scaa_models import GROWTH, free, small

pytestmark = pytest.mark.slow

pytest.importorskip("casadi")


OPTIONS = {
    "de la Mare": GROWTH
    | {
        "population.sexes": 1,
        "population.hold": "resilience",
        "population.density_of": "mature-biomass",
        "capacity.unit": "tonnes",
        "capacity.initial": free(80_000, 30_000, 200_000),
        "capacity.peak": free(0.3, -0.5, 2),
        "capacity.half_year": free(1998, 1990, 2010),
        **{f"capacity.{name}": free(4, 1, 10) for name in ("rise", "plateau", "fall")},
        **{f"fleets.hunt.{name}": free(3, 1, 10) for name in ("rise", "plateau", "fall")},
        "mortality.juvenile": free(0.1, 0.03, 0.2),
        "mortality.juvenile_decay": free(2, 0.5, 4),
        "mortality.senescent": free(0.2, 0.1, 0.5),
        "mortality.senescent_age": free(12, 8, 20),
        "mortality.density_dependence": free(0.1, 0, 1),
        "series.air.bias": free(1.2, 0.5, 5),
        "fitting.catches": "estimated",
    },
    "Japan": {
        "population.recruitment": "pella-tomlinson",
        "population.density_of": "mature-females",
        "series.air.counts": "mature-females",
        "series.air.mean_unbiased": False,
        "births.deviation_sd": 0.25,
        "capacity.step_sd": 0.1,
        "ageing.error_cv": 0.1,
        "ageing.readability": [[1, 0.5, 0.4], [6, 0.9, 0.8]],
    },
    "Ricker": {"population.recruitment": "ricker", "population.msyr": free(0.03, 0.005, 0.07)},
    "mature and timed": {
        "population.msyr_of": "mature",
        "population.msyr": free(0.03, 0.005, 0.07),
        "mortality.senescent_form": "rate",
        "mortality.senescent": free(0.3, 0.1, 0.5),
        "mortality.senescent_age": free(18, 8, 25),
        "mortality.density_dependence": free(0.1, 0, 1),
        "fleets.hunt.timing": 0.4,
        "series.air.timing": 0.7,
        "series.air.half_age": free(2, 0, 5),
        "series.air.rise": 2,
    },
    "depensation": {"population.recruitment": "beverton-holt", "population.depensation": 0.1},
}


@pytest.mark.parametrize("options", OPTIONS)
def test_gradients_equal_finite_differences(options):
    model, (made,) = small(OPTIONS[options])
    objective = objective_for(model, made.data.design)
    packed, count = objective.packed(made.data), len(objective.unknowns)
    point = [own.start for own in objective.unknowns] + np.random.default_rng(1).normal(
        0, 0.2, count
    )

    def value(at):
        return objective.with_gradient(at, packed)[0]

    differences = [(value(point + h) - value(point - h)) / 2e-5 for h in 1e-5 * np.eye(count)]
    gradient = objective.with_gradient(point, packed)[1]
    assert np.abs(gradient).max() > 1
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("options", OPTIONS)
def test_the_estimator_and_the_generator_give_the_same_population(options):
    model, (made,) = small(OPTIONS[options], noise=False)
    objective = objective_for(model, made.data.design)
    start = np.array([own.start for own in objective.unknowns])
    found = objective.evaluate(made.trajectories, start, objective.packed(made.data))
    for name, own in made.trajectories.items():
        np.testing.assert_allclose(found[name], own, rtol=1e-10)


def test_the_likelihoods_are_scipys():
    settings = {"fitting.catches": "estimated", "births.deviation_sd": 0.25, "series.air.bias": 2}
    (model, (made,)), (_, (exact,)) = small(settings), small(settings, noise=False)
    objective, data = objective_for(model, made.data.design), made.data
    names = [own.name for own in objective.unknowns]
    point = np.array([own.start for own in objective.unknowns])
    # The last year's calves are in no survey and no catch.
    point[names.index("births.2015")] = 0.5 / 0.25
    parts = objective.parts(
        objective.evaluate(["parts"], point, objective.packed(data))["parts"], data
    )

    sd = math.sqrt(math.log(1.01))
    surveys = stats.lognorm(
        sd, scale=2 * exact.trajectories["one_plus"][1::4] / math.exp(sd**2 / 2)
    )
    ages = [
        stats.multinomial.logpmf(counts, counts.sum(), expected / expected.sum())
        for counts, expected in zip(data.aged, exact.data.aged, strict=True)
    ]
    assert parts == pytest.approx(
        {
            "surveys.air": -surveys.logpdf(data.estimates).sum(),
            "ages.hunt": -sum(ages),
            "catches": -52 * stats.norm.logpdf(0.01**2 / 2, scale=0.01),
            "penalty.births": 0.5**2 / (2 * 0.25**2),
        }
    )


@pytest.mark.parametrize("name", ["mortality", "mortality-one-plus", "recruitment"])
def test_the_shipped_models_recover_the_truth_from_noise_free_data(name):
    file = read_model_file(name)
    (made,) = simulate_data(file.model, file.sampling(), Streams(1, [1]), noise=False)
    truth = {key: own for key, own in file.model.parameters().items() if own.is_estimated}
    starts = {key: own.value + 0.2 * (own.bounds[1] - own.value) for key, own in truth.items()}
    # A held resilience is that of the starting values, so the true MSYR is held instead.
    model = file.model.with_settings(starts | {"population.hold": "msyr", "fitting.restarts": 0})
    fit = estimate(model, made.data, seed=1)
    assert fit.problem == ""
    np.testing.assert_allclose(
        fit.trajectories["one_plus"], made.trajectories["one_plus"], rtol=1e-3
    )
    # Calves are never sampled, so a change in their mortality is offset by one in births.
    untold = ["mortality.juvenile", "mortality.juvenile_decay"]
    if name == "mortality-one-plus":
        # As A.3 is printed, the two senescence terms act only through this one number.
        untold += ["mortality.senescent", "mortality.senescent_age"]
        rate, age = (fit.values[key] for key in untold[2:])
        assert age - math.log(rate) == pytest.approx(55 - math.log(0.25), abs=0.01)
    for key in truth.keys() - untold:
        assert fit.values[key] == pytest.approx(truth[key].value, rel=1e-3), key


def test_msyr_and_density_dependent_mortality_are_recovered():
    settings = {
        "population.msyr": free(0.03, 0.005, 0.07),
        "mortality.density_dependence": free(0.15, 0, 0.3),
    }
    model, (made,) = small(settings, noise=False)
    starts = {
        "population.msyr": 0.045,
        "mortality.density_dependence": 0.05,
        "capacity.initial": 2e4,
    }
    fit = estimate(model.with_settings(starts), made.data, seed=1)
    assert [fit.values[key] for key in starts] == pytest.approx([0.03, 0.15, 10_000], rel=0.01)


def test_a_held_resilience_stays_and_the_msyr_moves_with_mortality():
    model, (made,) = small({"population.hold": "resilience"})
    started = model.with_settings({"mortality.floor": 0.06})
    _, (at_start,) = small({"mortality.floor": 0.06}, noise=False)
    fit = estimate(started, made.data, seed=1)
    assert fit.values["resilience"] == pytest.approx(at_start.derived["resilience"], rel=1e-8)
    found = {
        "mortality.floor": fit.values["mortality.floor"],
        "population.msyr": fit.values["msyr"],
    }
    assert small(found)[1][0].derived["resilience"] == pytest.approx(fit.values["resilience"])
    assert fit.values["msyr"] > 0.032


def test_standard_errors_match_the_scatter_of_the_estimates():
    model, made = small(replicates=range(1, 151))
    names, scores = ["capacity.initial", "mortality.floor", "change"], []
    for own in made:
        fit = estimate(model, own.data, seed=1)
        errors, truths = fit.standard_errors(names), [10_000, 0.1, own.derived["change"]]
        scores.append(
            [(fit.values[n] - t) / errors[n][0] for n, t in zip(names, truths, strict=True)]
        )
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.2)
    assert np.mean(scores, axis=0) == pytest.approx(0, abs=0.3)


def test_standardised_residuals_use_the_binomial_standard_deviation():
    found = standardised_residuals(np.array([[30.0, 70.0]]), np.array([[0.2, 0.8]]))
    assert found[0] == pytest.approx([2.5, -2.5])


def test_a_stock_that_cannot_bear_the_catches_has_not_converged():
    model, (made,) = small()
    tiny = model.with_settings({"capacity.initial": free(1000, 500, 1500)})
    fit = estimate(tiny, made.data, seed=1)
    assert "catches do not match" in fit.problem
    assert np.isnan(fit.standard_errors(["msyr"])["msyr"]).all()


def test_restarts_are_seeded_and_agree():
    model, (made,) = small({"fitting.restarts": 3})
    first, again = (estimate(model, made.data, seed=5) for _ in range(2))
    assert (first.starts, len(first.agreeing)) == (4, 4)
    assert first.values == again.values


FREE = [Unknown("x", 1), Unknown("y", 1)]


def test_a_search_leaves_a_saddle():
    def function(at):
        x, y = at
        return x**2 + (y**2 - 1) ** 2, np.array([2 * x, 4 * y * (y**2 - 1)])

    assert "saddle" in search(function, FREE, np.array([1.0, 0.0]), 1).problem
    found = search(function, FREE, np.array([1.0, 0.0]), 5)
    assert (found.problem, abs(found.point[1])) == ("", pytest.approx(1, abs=1e-3))


def test_a_search_comes_back_from_the_flat_end_of_a_logit():
    def function(at):
        share = 1 / (1 + np.exp(-at))
        return ((share - 0.3) ** 2).sum(), 2 * (share - 0.3) * share * (1 - share)

    found = search(function, [Unknown("x", 1, bounds=(0, 1))], np.array([25.0]), 5)
    assert found.point == pytest.approx([math.log(0.3 / 0.7)], abs=0.02)


def test_a_search_without_a_minimum_says_so():
    assert "gradient" in search(lambda at: (at.sum(), np.ones(2)), FREE, np.zeros(2), 1).problem
    assert "not finite" in search(lambda at: (np.nan, at * np.nan), FREE, np.ones(2), 3).problem


def test_later_phases_are_held_until_their_turn():
    visited = []

    def function(at):
        visited.append(at.copy())
        return ((at - 3) ** 2).sum(), 2 * (at - 3)

    found = search(function, [FREE[0], attrs.evolve(FREE[1], phase=2)], np.zeros(2), 3)
    assert next(at for at in visited if at[1] != 0)[0] == pytest.approx(3)
    assert found.point == pytest.approx([3, 3])
