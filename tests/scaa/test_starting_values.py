"""A starting value reaches a fit only as the start of the search, or else the output says so."""

import json
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

from mse import scaa
from mse.errors import recorded_warnings
from mse.scaa import analysis_folder, estimator, mortality, recruitment, single
from mse.scaa.dynamics import given_msyr, given_resilience
from mse.scaa.estimator import estimate
from mse.scaa.held_values import held_values, starts_behind_resilience
from mse.scaa.model_file import model_file_text, read_model_file
from mse.scaa.objective import Objective
from support.command import mse
from support.scaa_models import free, small, small_file

pytest.importorskip("casadi")
# Some models here have very few ages, to be quick, or an extreme MSYR.
pytestmark = [pytest.mark.filterwarnings("ignore:.*outside the plausible range"), pytest.mark.slow]

HELD = {"population.hold": "resilience"}
GIVEN = HELD | {"population.resilience": 0.9}
SHAPE = ("half_age", "rise", "plateau", "fall")
MORTALITY = {
    "population.max_age": 6,
    "population.maturity": [3, 5],
    "mortality.juvenile": free(0.1, 0.03, 0.2),
    "mortality.juvenile_decay": free(2, 0.5, 4),
    "mortality.senescent": free(0.2, 0.1, 0.5),
    "mortality.senescent_age": free(9, 8, 20),
    "mortality.density_dependence": free(0.1, 0, 1),
}
ALL_ESTIMATED = MORTALITY | {
    "population.msyr": free(0.03, 0.005, 0.07),
    "capacity.peak": free(0.3, -0.5, 2),
    "capacity.half_year": free(1992, 1990, 2010),
    **{f"capacity.{name}": free(4, 1, 10) for name in SHAPE[1:]},
    **{
        f"{each}.{name}": free(3, 1, 10) for each in ("fleets.hunt", "series.air") for name in SHAPE
    },
    "series.air.bias": free(1.2, 0.5, 5),
    "births.deviation_sd": 0.2,
    "fitting.catches": "estimated",
}


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(single, "fit_figures", lambda *_: None)
    for experiment in (mortality, recruitment):
        monkeypatch.setattr(experiment, "_figures", lambda *_: None)
    monkeypatch.setattr(analysis_folder, "save_figure", lambda _, path: path.write_bytes(b""))


@pytest.fixture
def simulated():
    """The model file that fits the small stock's simulated tables."""
    return scaa.simulate(small_file(), out="made").folder / "model.toml"


def fit_with_warnings(model, settings):
    with recorded_warnings() as messages:
        return scaa.fit(model, settings=settings), " ".join(messages)


def unwrapped(text):
    return " ".join(text.split())


def four_years(settings):
    """Return a model of four years, its data, and another starting value for each parameter."""
    model, (made,) = small(settings)
    model = model.with_settings({"years.last": 1993, "change.before": None, "change.after": None})
    starts = {
        key: each.value + 0.05 * (each.bounds[1] - each.value)
        for key, each in model.parameters().items()
        if each.is_estimated
    }
    return model, made.data.until(1993), starts


def at_one_point(model, data):
    """Return the objective, its gradient and every reported number at a fixed point."""
    objective = Objective(model, data.design)
    point, packed = np.full(len(objective.unknowns), -0.7), objective.packed(data)
    value, gradient = objective.with_gradient(point, packed)
    reported = objective.evaluate(objective.reported_rows, point, packed)
    numbers = np.concatenate([[value], gradient, *reported.values()])
    assert np.isfinite(numbers).all()
    return numbers.tolist()


def test_no_starting_value_changes_the_objective():
    model, data, starts = four_years(ALL_ESTIMATED)
    assert starts.keys() == model.parameters().keys()
    expected = at_one_point(model, data)
    for key, start in starts.items():
        assert at_one_point(model.with_settings({key: start}), data) == expected, key


@pytest.mark.parametrize(("settings", "count"), [(HELD, 6), (GIVEN, 0)])
def test_only_the_reported_starting_values_change_a_held_resilience(settings, count):
    model, data, starts = four_years(ALL_ESTIMATED | {"population.msyr": {"value": 0.03}})
    model = model.with_settings(settings)
    reported = starts_behind_resilience(model)
    assert len(reported) == count
    for key in reported:
        moved = model.with_settings({key: starts.pop(key)})
        assert given_resilience(moved) != given_resilience(model), key
    assert at_one_point(model.with_settings(starts), data) == at_one_point(model, data)


def test_with_a_given_resilience_each_start_leads_to_the_same_estimates():
    model, (made,) = small(GIVEN)
    expected = estimate(model, made.data, seed=1).values
    assert expected["resilience"] == pytest.approx(0.9)
    starts = {"mortality.floor": 0.05, "capacity.initial": 30_000, "fleets.hunt.half_age": 6}
    for key, start in starts.items():
        found = estimate(model.with_settings({key: start}), made.data, seed=1).values
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "curve", ["reversed-logistic", "pella-tomlinson", "beverton-holt", "ricker"]
)
@pytest.mark.parametrize(("msyr", "dependence"), [(0.002, 0), (0.07, 0), (0.1, 0.8)])
def test_a_given_resilience_has_the_msyr_from_which_it_was_computed(curve, msyr, dependence):
    settings = {"population.recruitment": curve, "mortality.density_dependence": dependence}
    model = read_model_file(small_file(), settings | {"population.msyr": msyr}).model
    direct = model.with_settings(HELD | {"population.resilience": given_resilience(model)})
    assert given_msyr(direct) == pytest.approx(msyr, rel=1e-5)
    Path("copy.toml").write_text(model_file_text(direct, "", {}))
    assert read_model_file("copy.toml").model == direct


def test_a_resilience_from_starting_values_is_shown_and_can_be_given_instead(simulated):
    changes = ("--set", "population.hold=resilience", "--set", "mortality.floor=0.06")
    done = mse("scaa", "fit", simulated, *changes, "--out", "fit")
    origin = "computed from population.msyr = 0.03 and the starting value mortality.floor = 0.06"
    row = pd.read_csv("fit/held.csv").iloc[0]
    assert row[["setting", "origin"]].tolist() == ["population.resilience", origin]
    _, (at_start,) = small({"mortality.floor": 0.06}, noise=False)
    assert float(row["value"]) == pytest.approx(at_start.derived["resilience"])
    assert f"{origin}: population.resilience={row['value']}" in unwrapped(done.out)
    assert "mortality.floor = 0.06 (estimated from this start)" in done.out
    assert f"give population.resilience = {row['value']}" in done.err
    manifest = json.loads(Path("fit/manifest.json").read_text())
    assert (manifest["held"][0]["value"], manifest["held"][0]["origin"]) == (row["value"], origin)
    assert origin in manifest["warnings"][0]

    direct, warnings = fit_with_warnings(
        simulated, HELD | {"population.resilience": float(row["value"])}
    )
    assert warnings == ""
    summary = direct.tables["summary"]
    np.testing.assert_allclose(
        summary["estimate"], pd.read_csv("fit/summary.csv")["estimate"], 1e-4
    )
    assert summary["quantity"][summary["held"]].tolist() == ["resilience"]
    assert direct.tables["held"]["origin"][0] == "changed for this run"


def test_each_parameter_is_either_estimated_or_listed_with_its_origin():
    rise = 'fleets.hunt.rise = { value = 2.5, source = "paper", note = "Table 3" }'
    Path("own.toml").write_text(f'format_version = 1\nbased_on = "{small_file()}"\n{rise}')
    file = read_model_file("own.toml", {"mortality.floor.phase": 0, "population.msyl": 0.65})
    held = {each.setting: each for each in held_values(file.model, file)}
    assert file.model.parameters().keys() - held == {"capacity.initial", "fleets.hunt.half_age"}
    expected = {
        "population.msyr": ("0.03", "small.toml"),
        "mortality.floor": ("0.1", "small.toml"),
        "fleets.hunt.rise": ("2.5", "own.toml"),
        "population.msyl": ("0.65", "changed for this run"),
        "series.air.bias": ("1", "default"),
    }
    assert {key: (held[key].value, held[key].origin) for key in expected} == expected
    assert (held["fleets.hunt.rise"].source, held["fleets.hunt.rise"].note) == ("paper", "Table 3")


def test_starts_that_fit_equally_well_with_other_estimates_are_reported(simulated):
    # One survey in the first year gives only K × bias. Each parameter has one bound that is ruled
    # out, so neither is "poorly determined".
    surveys = pd.DataFrame({"year": [1990], "estimate": [20_000], "cv": [0.02]})
    ridge = {
        "data.surveys": surveys,
        "data.ages": pd.DataFrame({"year": [1990], "sex": ["f"], "age": [5]}),
        "mortality.floor.phase": 0,
        "fleets.hunt.half_age.phase": 0,
        "capacity.initial": free(15_000, 10_000, 40_000),
        "series.air.bias": free(1.5, 1, 4),
        "fitting.restarts": 2,
    }
    done, warnings = fit_with_warnings(simulated, ridge)
    record = done.tables["convergence"].iloc[0]
    assert "poorly determined" not in set(done.tables["summary"]["note"])
    assert record["agreeing_starts"] == 3
    named = set(record["start_dependent"].split())
    assert {"capacity.initial", "series.air.bias", "depletion", "one_plus"} <= named
    assert "msyr" not in named
    assert "different estimates of capacity.initial, series.air.bias" in warnings


@pytest.mark.parametrize(("restarts", "words"), [(0, "Only one start"), (2, "3 of 3 starts")])
def test_a_well_determined_fit_says_how_many_starts_were_tried(simulated, restarts, words):
    done = mse("scaa", "fit", simulated, "--set", f"fitting.restarts={restarts}", "-q")
    assert words in done.out
    assert ("differ" in done.out, done.err) == (False, "")


def test_a_best_fit_that_no_restart_confirms_gets_a_warning(simulated, monkeypatch):
    found, search = [], estimator.search

    def worse_after_the_first(*arguments):
        found.append(
            attrs.evolve(found[0], value=found[0].value + 1) if found else search(*arguments)
        )
        return found[-1]

    monkeypatch.setattr(estimator, "search", worse_after_the_first)
    _, warnings = fit_with_warnings(simulated, {"fitting.restarts": 2})
    assert "only 1 of 3 searches reached the best fit" in warnings


def test_the_mortality_experiment_lists_the_resilience_of_each_arm():
    extra = "experiment.assumed_msyrs = [0.02]\n"
    extra += "experiment.additional_ages = { first_year = 2010, msyr_bounds = [0.01, 0.06] }"
    done = scaa.mortality_experiment(small_file(extra), settings=GIVEN, replicates=2, jobs=1)
    (row,) = done.tables["held"].query("setting == 'population.resilience'").itertuples()
    _, (made,) = small({"population.msyr": 0.02}, noise=False)
    assert (row.assumed_msyr, float(row.value)) == pytest.approx((0.02, made.derived["resilience"]))
    assert "the starting value mortality.floor = 0.1" in row.origin


def test_the_recruitment_experiment_says_that_it_fixes_selectivity_without_ages():
    extra = "experiment = { first_year = 2000, assessed_after = [5], sample_sizes = [0, 50], "
    extra += "msyrs = [0.02] }\nscenarios.steady = {}"
    done = mse("scaa", "recruitment", "--model", small_file(extra), "-n", 2, "-j", 1, "--out", "r")
    origin = "starting value (small.toml), fixed by the experiment"
    assert f"{origin}: fleets.hunt.half_age=3" in unwrapped(done.out)
    assert "set by the experiment: population.msyr=0.02" in unwrapped(done.out)
    held = pd.read_csv("r/held.csv").query("setting == 'fleets.hunt.half_age'")
    assert held["sample_size"].tolist() == [0]
    assert origin in Path("r/manifest.json").read_text()
