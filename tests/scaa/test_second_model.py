"""De la Mare's model as the operating model of SLA trials."""

import attrs
import numpy as np
import pandas as pd
import pytest

import mse
from mse.compiled.streams import Streams
from mse.model.de_la_mare.from_draws import Stock
from mse.model.world import start_populations, world_key
from mse.run.batch import Batch
from support import command
from support.expected import implausible, may_warn

SECOND = {"population.model": "de-la-mare"}
COINCIDING = SECOND | {"de_la_mare.recruitment": "pella-tomlinson"}
SHARE = "population.survival_density_share"
RICH = SECOND | {
    SHARE: 0.6,
    "population.max_age": 30,
    "de_la_mare.density_of": "mature-biomass",
    "de_la_mare.maturity_width": 2,
    "de_la_mare.juvenile_decay": 2,
    "de_la_mare.senescence": [0.1, 29],
    "de_la_mare.selectivity": [3, 6, 20, 28],
}


def trial(name="GF01-2B", settings=None):
    return mse.load_trials(name, settings=settings)[0]


def draws_of(own, count=6):
    return Batch(1, range(1, count + 1)).world(own).draws


def run(own, draws, replicates=None, strikes=25.0):
    start = start_populations(own, draws, Streams(1, replicates or range(1, len(draws) + 1)))
    future = np.empty((2, own.years.horizon, len(draws)))
    population = start.population.copy()
    for first in range(0, own.years.horizon, 7):
        one_plus, mature = future[:, first : first + 7]
        population.advance(np.full(one_plus.shape, strikes), one_plus, mature)
    levels = [*attrs.astuple(start.one_plus_levels), *attrs.astuple(start.mature_female_levels)]
    return np.vstack([start.past_one_plus, start.past_mature_females, *future, *levels])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("GF01-1B", {}),
        ("GF01-7B", {}),
        ("GF06-2B", {}),
        ("GF07-4B", {"changes.mortality": [1, 1.3], "population.density_lag": 2}),
        ("GF08-1B", {}),
        ("GF01-2B", {"population.density_lag": 5, "population.msyl": 0.7}),
        (
            "GF01-2B",
            {"hunt.bycatch": [3, 9], "hunt.bycatch_male_share": 0.8, "hunt.male_share": 0.3},
        ),
        ("GF01-2B", {"changes.carrying_capacity": [1, 0.5], "changes.capacity_step_sd": 0.1}),
        ("GF01-2B", {"changes.msyr": [1, 0.4], "changes.mortality": [1, 2]}),
        ("GF01-2B", {"births.multiplier": [1, 0.7], "births.lognormal_sd": 0.25}),
        ("GF01-2B", {"history.catch_multiplier": 1.5, "population.max_age": 20}),
    ],
)
def test_it_agrees_with_the_iwc_model_where_they_coincide(name, settings):
    first = trial(name, settings)
    draws = draws_of(first)
    second = run(first.with_settings(COINCIDING), draws)
    np.testing.assert_allclose(second, run(first, draws), rtol=1e-6, atol=1e-6)


def test_the_statistics_agree_too():
    for folder, settings in (("first", {}), ("second", COINCIDING)):
        mse.run_trials("lwFc", "GF01-1C", settings=settings, replicates=40, out=folder, jobs=1)
    first, second = (pd.read_csv(f"{folder}/summary.csv") for folder in ("first", "second"))
    points = ["lower5", "median", "upper5"]
    np.testing.assert_allclose(second[points], first[points], rtol=1e-6, atol=1e-9)


def test_a_replicate_has_the_same_digits_alone_and_among_others():
    own = trial("GF08-2B", RICH | {"population.density_lag": 1, "years.horizon": 20})
    draws = draws_of(trial("GF01-2B", {"population.max_age": 30}), 11)
    with pytest.warns(mse.MseWarning, match="births.noise_sd depends on the birth curve"):
        together, alone, last = (
            run(own, draws[first:stop], range(first + 1, stop + 1))
            for first, stop in ((0, 11), (3, 4), (8, 11))
        )
    assert np.array_equal(alone, together[:, 3:4])
    assert np.array_equal(last, together[:, 8:])


def test_it_keeps_the_draws_k_and_anchor_abundance():
    first = trial("GF01-2B", {"population.max_age": 30})
    draws, row = draws_of(first), 2005 - 1950
    iwc, rich = run(first, draws), run(first.with_settings(RICH), draws)
    np.testing.assert_allclose(rich[row], iwc[row], rtol=1e-9)
    assert np.array_equal(rich[-4], draws.carrying_capacity)
    assert np.abs(rich[0] / iwc[0] - 1).max() > 1e-4


@pytest.mark.parametrize("settings", [SECOND | {SHARE: 1}, RICH | {"de_la_mare.selectivity": []}])
@may_warn(implausible("years.horizon"))
def test_hunting_at_msyr_leads_to_msyl_and_no_hunt_to_k(settings):
    own = trial("GF01-4B", settings | {"years.horizon": 700})
    draws = draws_of(own, 3)
    start = start_populations(own, draws, Streams(1, [1, 2, 3]))
    for rate, level in ((0.04, 0.6), (0.0, 1.0)):
        population, one_plus = start.population.copy(), start.past_one_plus[-1:].copy()
        for _ in range(700):
            population.advance(rate * one_plus, one_plus, np.empty_like(one_plus))
        np.testing.assert_allclose(one_plus[0] / draws.carrying_capacity, level, rtol=1e-5)


def test_with_the_whole_share_on_survival_births_do_not_respond():
    own = trial("GF01-4B", SECOND | {SHARE: 1})
    draws = draws_of(own)
    stock = Stock.of(own, draws)
    np.testing.assert_allclose(stock.regulation.births.at(0.1), 1, rtol=1e-8)
    sparse = np.exp(stock.regulation.relief(1e-12) - stock.mortality)
    np.testing.assert_allclose(sparse[:2], [draws.calf_survival, draws.adult_survival])


@may_warn(implausible("years.horizon"))
def test_a_hunt_of_older_whales_takes_the_strikes_from_the_mature():
    own = trial("GF01-2B", SECOND | {"years.horizon": 6})
    draws, losses = draws_of(own), []
    for selectivity in ([], [12, 13]):
        chosen = own.with_settings({"de_la_mare.selectivity": selectivity})
        loss = run(chosen, draws, strikes=0.0) - run(chosen, draws, strikes=20.0)
        # The first year of management: 1+ animals, then mature females.
        np.testing.assert_allclose(loss[2 * 67], 20 * draws.adult_survival)
        losses.append(loss[2 * 67 + 6])
    assert np.all(losses[1] > losses[0])


def test_trials_that_differ_in_its_settings_share_no_world():
    assert world_key(trial(settings=SECOND)) != world_key(trial(settings=COINCIDING))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"de_la_mare.maturity_width": 2}, "de_la_mare.maturity_width: needs population.model"),
        (SECOND | {"de_la_mare.depensation": 0.1}, "de_la_mare.depensation"),
        (SECOND | {"de_la_mare.growth": [0.1, -2, 3]}, "de_la_mare.growth"),
        (SECOND | {"de_la_mare.senescence": [0.2, 50]}, "beyond population.max_age"),
        (SECOND | {"de_la_mare.selectivity": [5, 3]}, "two or four rising ages"),
        (SECOND | {SHARE: 0.5, "changes.msyr": [1, 2]}, "changes.msyr"),
        (SECOND | {SHARE: 1, "births.noise_sd": 1}, "births.noise_sd"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(settings, named):
    with pytest.raises(mse.InputError, match=named):
        trial(settings=settings)


def test_an_impossible_curve_is_refused():
    own = trial("GF01-7B")
    impossible = SECOND | {"population.msyl": 0.42}
    with pytest.raises(mse.InputError, match="no reversed-logistic curve"):
        Stock.of(own.with_settings(impossible), draws_of(own))


def test_the_shipped_grid_runs():
    done = command.mse("run-trials", "--sla", "lwFc", "--trials", "DD*-1B", "-n", 20, "--out", "o")
    assert done.status == 0, done.err
    medians = pd.read_csv("o/summary.csv").query("statistic == 'D10'")["median"]
    assert medians.nunique() == 5
