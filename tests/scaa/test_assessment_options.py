"""The timing of catches, survey selectivity, zero estimates, sample weights and tables by age."""

import math
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

from mse import scaa
from mse.errors import InputError, MseWarning
from mse.model.de_la_mare.operations import ARRAYS
from mse.scaa import analysis_folder, model_tables, observations
from mse.scaa.data import Stratum, SurveyDesign
from mse.scaa.dynamics import given_values, project
from mse.scaa.estimator import estimate
from mse.scaa.fit_outputs import fitted_data, sample_sizes
from mse.scaa.model_file import read_model_file
from support.expected import CATCHES_END_EARLY, implausible, may_warn
from support.scaa_models import free, small, small_file

pytestmark = pytest.mark.slow

pytest.importorskip("casadi")

EVEN = {"population.sexes": 1, "fleets.hunt.half_age": None, "fleets.hunt.rise": None}
# At K, with a mortality of 0.1, this many calves replace 10,000 older whales.
CALVES = 10_000 * math.expm1(0.1)


@pytest.fixture(autouse=True)
def _undrawn(monkeypatch):
    monkeypatch.setattr(analysis_folder, "save_figure", lambda _, path: path.write_bytes(b""))


def surveyed(settings, catches, year):
    model = read_model_file(small_file(), EVEN | settings).model
    caught = [(Stratum(1990, fleet, 0), number) for fleet, number in catches.items()]
    values = given_values(model)
    projection = project(ARRAYS, model, values, caught)
    survey = SurveyDesign(year, "air", 0.0)
    return observations.median_estimate(model, projection, values, survey).item()


@pytest.mark.parametrize("timing", [0, 0.5, 1])
def test_a_catch_is_spared_only_the_deaths_before_it(timing):
    # At a half this is Pope's form, N′ = N·exp(−M) − C·exp(−M/2).
    left = surveyed({"fleets.hunt.timing": timing}, {"hunt": 1000}, 1991)
    assert left == pytest.approx(10_000 - 1000 * math.exp(-0.1 * (1 - timing)))


def test_a_survey_follows_the_earlier_hunts_of_its_year():
    timings = {"fleets.late.timing": 0.6, "fleets.hunt.timing": 0.2, "series.air.timing": 0.6}
    catches = {"late": 500, "hunt": 1000}
    in_summer = 10_000 * math.exp(-0.06) - 1000 * math.exp(-0.04)
    assert surveyed(timings, catches, 1990) == pytest.approx(in_summer)
    next_year = surveyed(timings | {"series.air.timing": 0}, catches, 1991)
    assert next_year == pytest.approx(
        (in_summer - 500 + CALVES * math.exp(-0.06)) * math.exp(-0.04)
    )


@may_warn(implausible("series.air.rise"))
def test_a_survey_sees_the_ages_that_it_selects():
    from_age_5 = {"series.air.half_age": 4.5, "series.air.rise": 0.01}
    assert surveyed(from_age_5, {}, 1990) == pytest.approx(10_000 * math.exp(-0.4))


@may_warn(implausible("series.air.rise"))
def test_a_survey_of_mature_females_has_a_timing_and_a_selectivity_too():
    mature = {"series.air.counts": "mature-females", "population.maturity": [2.5, 2.51]}
    from_age_5 = {"series.air.half_age": 4.5, "series.air.rise": 0.01}
    found = [
        surveyed(mature | each, {}, 1990) for each in ({}, {"series.air.timing": 1}, from_age_5)
    ]
    assert found == pytest.approx(5000 * np.exp([-0.2, -0.3, -0.4]))


@may_warn(CATCHES_END_EARLY)
def test_a_surveys_own_ages_give_its_selectivity():
    Path("c.csv").write_text("year,catch\n1990,0\n")
    Path("s.csv").write_text("year,estimate,cv\n1990,8000,0.2\n")
    ages = np.arange(1, 13)
    numbers = np.exp(-0.1 * ages) / np.where(ages == 12, -math.expm1(-0.1), 1)
    counts = 500 * numbers / (1 + 19 ** ((4 - ages) / 3))
    pd.DataFrame({"year": 1990, "fleet": "Air", "age": ages, "count": counts}).to_csv(
        "a.csv", index=False
    )
    settings = EVEN | {"series.air.half_age": free(2, 0, 8), "series.air.rise": free(2, 1, 8)}
    tables = scaa.fit(
        small_file(), catches="c.csv", surveys="s.csv", ages="a.csv", settings=settings
    ).tables
    found = tables["selectivity"].query("of == 'series' and name == 'air'").set_index("age")
    assert found["selectivity"][[0, 1, 4, 7]].tolist() == pytest.approx(
        [0, 0.05, 0.5, 0.95], abs=1e-3
    )


@may_warn(CATCHES_END_EARLY)
def test_a_zero_estimate_has_the_poisson_likelihood():
    Path("c.csv").write_text("year,catch\n1990,0\n")
    # With ln(1 + CV²) = 1, the minimum of ln²(N / 9000) / 2 + N / α is at 9000 / e if α is too.
    alpha, cv = 9000 / math.e, math.sqrt(math.e - 1)
    Path("s.csv").write_text(f"year,estimate,cv,alpha\n1990,9000,{cv},\n1995,0,,{alpha}\n")
    settings = EVEN | {"mortality.floor.phase": 0, "series.air.mean_unbiased": False}
    settings["capacity.initial.bounds"] = [10, 40_000]
    tables = scaa.fit(small_file(), catches="c.csv", surveys="s.csv", settings=settings).tables
    zero = tables["fitted_surveys"].iloc[1]
    assert zero[["expected", "alpha"]].tolist() == pytest.approx([alpha, alpha], rel=1e-3)
    assert zero[["cv", "residual"]].isna().all()
    lognormal = math.log(9000 * math.sqrt(2 * math.pi)) + 0.5
    assert tables["convergence"]["objective"][0] == pytest.approx(lognormal + 1)


@pytest.mark.parametrize(("estimate", "unused"), [(900, "alpha"), (0, "cv")])
def test_an_alpha_or_a_cv_is_not_dropped_in_silence(estimate, unused):
    Path("s.csv").write_text(f"year,estimate,cv,alpha\n1990,{estimate},0.2,50\n")
    with pytest.warns(MseWarning, match=f"line 2.*'{unused}'.*not used"):
        model_tables.read_model_surveys(Path("s.csv"), small()[0])


def test_a_weight_is_the_same_as_scaling_the_counts():
    model, (made,) = small()
    weighted = estimate(model.with_settings({"fleets.hunt.age_weight": 0.25}), made.data, seed=1)
    scaled = estimate(model, attrs.evolve(made.data, aged=made.data.aged / 4), seed=1)
    assert weighted.values == pytest.approx(scaled.values)
    assert weighted.parts == pytest.approx(scaled.parts)
    np.testing.assert_allclose(
        *(fitted_data(fit)["ages"]["residual"] for fit in (weighted, scaled))
    )


def test_whales_caught_in_fours_of_one_age_suggest_a_weight_of_a_quarter():
    model, replicates = small(replicates=range(1, 21))
    weights = []
    for made in replicates:
        fit = estimate(model, attrs.evolve(made.data, aged=4 * made.data.aged), seed=1)
        weights.append(sample_sizes(model, fitted_data(fit)["ages"])["suggested_weight"][0])
    # Each has a CV of √(2/51), so their mean has one of 4.4%; and 1 / a variance is 4% high.
    assert np.mean(weights) == pytest.approx(0.25, rel=0.15)


@pytest.mark.parametrize("sexes", [1, 2])
def test_the_numbers_at_age_make_up_the_trajectories(sexes):
    settings = {"population.sexes": sexes, "births.deviation_sd": 0.2}
    made = scaa.simulate(small_file(), settings=settings)
    tables = scaa.fit(made.folder / "model.toml").tables
    numbers, paths = tables["numbers_at_age"], tables["trajectories"]
    np.testing.assert_allclose(numbers.groupby("year")["number"].sum(), paths["total"])
    calves = numbers.query("age == 0").groupby("year")["number"].sum()
    np.testing.assert_allclose(calves, 2 * paths["female_births"])


def test_data_frames_give_what_their_files_give():
    made = scaa.simulate(small_file())
    plan = {"sampling.catches": pd.read_csv("plan-catches.csv")}
    assert scaa.simulate("small.toml", settings=plan).folder == made.folder
    frames = {name: made.tables[f"simulated_{name}"] for name in ("catches", "surveys", "ages")}
    # A default folder is named after every number that was read.
    assert scaa.fit("small.toml", **frames).folder == scaa.fit(made.folder / "model.toml").folder
    shares = pd.DataFrame({"age": [1], "female": [0.5], "male": [0.4]})
    model = read_model_file("small.toml", {"ageing.readability": shares}).model
    assert model.ageing.readability == ((1, 0.5, 0.4),)
    frames["ages"].loc[2, "count"] = -1
    with pytest.raises(InputError, match=r"the data frame of ages, row 3.*negative"):
        scaa.fit("small.toml", **frames)
    with pytest.raises(InputError, match="ages must be text, a path, a pandas data frame"):
        scaa.fit("small.toml", ages=[1, 2])
