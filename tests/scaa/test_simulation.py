"""The projection and the data made from it."""

import math

import numpy as np
import pytest
from scipy import stats

from mse.compiled.streams import Streams
from mse.errors import InputError
from mse.model.reference.plain_population import AgeStructuredPopulation
from mse.scaa.data import Sampling
from mse.scaa.model_file import read_model_file
from mse.scaa.observations import ageing_matrix
from mse.scaa.simulation import simulate_data
from support.expected import CATCHES_END_EARLY, implausible, may_warn
from support.scaa_models import GROWTH, small, small_file


def unhunted(settings):
    file = read_model_file(small_file(), settings)
    sampling = Sampling(catches=(), surveys=(), aged=())
    return simulate_data(file.model, sampling, Streams(1, [1]))[0].trajectories


@may_warn(implausible("mortality.juvenile_decay"))
def test_it_agrees_with_the_iwc_model_where_they_coincide():
    settings = {
        "population.recruitment": "pella-tomlinson",
        "population.maturity": [4.5, 4.51],
        "mortality.juvenile": 0.2,
        "mortality.juvenile_decay": 100,
        "fleets.hunt.half_age": None,
        "fleets.hunt.rise": None,
    }
    _, (made,) = small(settings, noise=False)
    iwc = AgeStructuredPopulation(
        msyr=0.03,
        max_age=12,
        parturition_age=5,
        calf_survival=math.exp(-0.3),
        adult_survival=math.exp(-0.1),
        carrying_capacity=10_000,
        initial_one_plus=10_000,
    )
    for row, year in enumerate(range(1990, 2016)):
        found = [made.trajectories[name][row] for name in ("one_plus", "mature_females")]
        assert found == pytest.approx([iwc.one_plus, iwc.mature_females], rel=1e-6)
        iwc.step(*((200, 250) if year < 2002 else (50, 50)))


def test_an_unhunted_stock_stays_at_k_in_tonnes():
    settings = {
        "capacity.unit": "tonnes",
        "population.density_of": "mature-biomass",
        "mortality.density_dependence": 0.1,
        "mortality.senescent": 0.1,
        "mortality.senescent_age": 11,
    }
    assert unhunted(GROWTH | settings)["biomass"] == pytest.approx(np.full(26, 10_000))


def test_k_follows_its_dome():
    dome = {"peak": 0.5, "half_year": 2000, "rise": 1, "plateau": 8, "fall": 1}
    capacity = unhunted({f"capacity.{key}": own for key, own in dome.items()})["capacity"]
    assert capacity[[0, 10, 15, 20, 25]] == pytest.approx([1e4, 12_500, 15_000, 12_500, 1e4], 1e-5)


def test_k_steps_only_in_its_years():
    capacity = unhunted({"capacity.step_sd": 0.1, "capacity.first_step": 1995})["capacity"]
    assert list(1991 + np.flatnonzero(np.diff(capacity))) == [1995, 2005, 2015]


def test_unregulated_births_follow_the_multiplier_alone():
    multiplier = {"years": [1999, 2000], "values": [1, 0.7]}
    paths = unhunted({"births.multiplier": multiplier, "births.regulated_until": 1999})
    rate = paths["female_births"] / paths["mature_females"]
    assert rate / rate[0] == pytest.approx([1] * 10 + [0.7] * 16)


@may_warn(CATCHES_END_EARLY)
def test_pooled_sexes_are_two_equal_sexes():
    file = read_model_file(small_file(), {"sampling.catches": "even.csv"})
    with open("even.csv", "w") as table:
        table.write("year,female,male\n1990,300,300\n1991,400,400\n")
    pooled = read_model_file("small.toml", {"sampling.catches": "even.csv", "population.sexes": 1})
    two, one = (simulate_data(f.model, f.sampling(), Streams(1, [1]))[0] for f in (file, pooled))
    assert one.trajectories["total"] == pytest.approx(two.trajectories["total"])
    assert one.trajectories["total"][1] == pytest.approx(
        one.trajectories["total"][0] - 600 * math.exp(-0.1), rel=0.005
    )


@pytest.mark.parametrize("mean_unbiased", [True, False])
def test_surveys_have_their_series_bias_and_cv(mean_unbiased):
    settings = {"series.air.bias": 1.5, "series.air.mean_unbiased": mean_unbiased}
    _, made = small(settings | {"series.air.counts": "mature-females"}, replicates=range(1, 1001))
    truth = made[0].trajectories["mature_females"][1::4]
    logs = np.log([own.data.estimates / (1.5 * truth) for own in made]).ravel()
    sd = math.sqrt(math.log(1.01))
    assert logs.mean() == pytest.approx(-sd * sd / 2 * mean_unbiased, abs=2 * sd / logs.size**0.5)
    assert logs.std() == pytest.approx(sd, rel=0.03)


def test_birth_deviations_have_a_mean_of_one_if_asked():
    settings = {"births.deviation_sd": 0.5, "births.regulated_until": 1990}
    _, made = small(settings | {"births.mean_unbiased": True}, replicates=range(1, 301))
    rates = np.array(
        [m.trajectories["female_births"] / m.trajectories["mature_females"] for m in made]
    )
    factors = rates[:, 1:] / rates[:, :1]
    assert factors.mean() == pytest.approx(1, abs=0.02)
    assert np.log(factors).std() == pytest.approx(0.5, abs=0.02)


def test_age_samples_are_multinomial_with_unreadable_whales_lost():
    settings = {"ageing.error_cv": 0.15, "ageing.readability": [[1, 0.8, 0.4]]}
    _, (expected,) = small(settings, noise=False)
    # In 1990, 250 of the 450 whales are females.
    assert expected.data.aged[:2].sum(axis=1) == pytest.approx([80 * 250 / 450, 40 * 200 / 450])
    _, made = small(settings, replicates=range(1, 201))
    counts, means = sum(own.data.aged for own in made), 200 * expected.data.aged
    assert 0.001 < stats.chi2.sf(((counts - means) ** 2 / means).sum(), means.size) < 0.999


def test_the_ageing_error_runs_from_true_ages_to_read_ones():
    error = [[age, age + 1, 0.3] for age in range(1, 13)] + [
        [age, age, 0.7] for age in range(1, 13)
    ]
    model, _ = small({"ageing.error": error, "ageing.oldest": 10})
    matrix = ageing_matrix(model, 0)
    assert matrix[:, 4] == pytest.approx([0, 0, 0, 0.7, 0.3, 0, 0, 0, 0, 0])
    assert matrix[-1, 9:] == pytest.approx([0.3, 1, 1, 1])


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    settings = {"births.deviation_sd": 0.25, "ageing.error_cv": 0.1, "capacity.noise_sd": 0.1}
    (_, (alone,)), (_, among) = (
        small(settings, replicates=[3]),
        small(settings, replicates=range(1, 10)),
    )
    assert np.array_equal(alone.data.aged, among[2].data.aged)
    assert np.array_equal(alone.data.estimates, among[2].data.estimates)
    assert not np.array_equal(alone.data.aged, among[3].data.aged)


def test_a_small_sample_is_part_of_a_larger_one():
    file = read_model_file(small_file())
    few, many = (
        simulate_data(file.model, file.sampling().with_sample_size(size), Streams(1, [1]))[
            0
        ].data.aged
        for size in (20, 80)
    )
    assert np.all(few <= many)
    assert (few.sum(), many.sum()) == (20 * 26, 80 * 26)


def test_a_stock_too_small_for_its_catches_is_refused():
    with pytest.raises(InputError, match="cannot bear the catch of 199"):
        small({"capacity.initial": {"value": 1500, "phase": 0}})
