"""Profile intervals, against refits with the quantity fixed; and what a fit says of them."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mse.scaa import analysis_folder, intervals
from mse.scaa.estimator import estimate
from mse.scaa.intervals import profile_intervals
from support.command import mse
from support.scaa_models import free, small, small_file

pytestmark = pytest.mark.slow

pytest.importorskip("casadi")

# No data tell this, and the births follow from it.
CALVES = {"mortality.juvenile": free(0.2, 0.05, 0.6), "mortality.juvenile_decay": 5}


@pytest.fixture
def fit(monkeypatch):
    """Run `mse scaa fit` on the small stock's simulated tables."""
    monkeypatch.setattr(analysis_folder, "save_figure", lambda _, path: path.write_bytes(b""))
    assert mse("scaa", "simulate", small_file(), "--out", "made").status == 0
    return functools.partial(mse, "scaa", "fit", "made/model.toml", "--out", "fit")


def summary():
    return pd.read_csv("fit/summary.csv").set_index("quantity")


def test_a_refit_at_each_limit_is_worse_by_1_92():
    model, (made,) = small(CALVES | {"population.msyr": free(0.03, 0.001, 0.07)})
    best = estimate(model, made.data, seed=1)
    found = profile_intervals(best)
    for key in ("capacity.initial", "mortality.floor", "population.msyr"):
        for limit in (*found.lower[key], *found.upper[key]):
            refit = estimate(model.with_settings({key: {"value": limit}}), made.data, seed=1)
            assert refit.minimum.value - best.minimum.value == pytest.approx(1.92, abs=0.01)
    assert found.lower["msyr"] == pytest.approx(found.lower["population.msyr"])
    assert found.upper["one_plus"][0] == pytest.approx(found.upper["capacity.initial"][0], 1e-3)


def test_a_parameter_at_a_bound_is_not_taken_as_known():
    model, (made,) = small(CALVES)
    best = estimate(model, made.data, seed=1)
    found = profile_intervals(best)
    assert best.at_bounds == ["mortality.juvenile"]
    assert found.reached["mortality.juvenile"] == ("lower", "upper")
    # The same yearlings come from exp(0.6 − 0.05) times as many calves at the higher bound.
    assert np.all(found.upper["female_births"] / found.lower["female_births"] > np.exp(0.55))


def test_years_between_the_profiled_ones_have_nearly_their_own_limits(monkeypatch):
    model, (made,) = small({"births.deviation_sd": 0.25, "births.first_deviation": 1998})
    best = estimate(model, made.data, seed=1)
    quick = profile_intervals(best)
    monkeypatch.setattr(intervals, "PROFILED_YEARS", 26)
    whole = profile_intervals(best)
    for name in best.trajectories:
        widths = [each.upper[name] - each.lower[name] for each in (quick, whole)]
        np.testing.assert_allclose(*widths, rtol=0.03)


def test_an_interval_stops_short_of_impossible_births():
    vague = {"population.msyr": free(0.03, 0.001, 0.2), "series.air.bias": free(1, 0.1, 9)}
    model, (made,) = small(
        vague | {"population.density_of": "mature-females", "population.maturity": [8, 11]}
    )
    early = model.with_settings({"years.last": 1994, "change.before": None, "change.after": None})
    found = profile_intervals(estimate(early, made.data.until(1994), seed=1))
    # Beyond a gain of 1, the resilience would pass through infinity to negative values.
    assert 0 < found.lower["resilience"] < 50 < found.upper["resilience"]


def test_an_estimate_at_a_bound_has_an_interval_and_no_standard_error(fit):
    done = fit("--set", "capacity.initial={value = 20000, bounds = [12000, 30000]}")
    row = summary().loc["capacity.initial"]
    assert (row["note"], row["lower"]) == ("at a bound", pytest.approx(12_000))
    assert np.isnan(row["se"])
    assert "a bound, not the data, limits its interval" in done.out
    paths = pd.read_csv("fit/trajectories.csv")
    width = paths["one_plus_upper"] - paths["one_plus_lower"]
    np.testing.assert_allclose(paths["one_plus_se"], width / 3.92)


@pytest.mark.parametrize("held", ["msyr", "resilience"])
def test_a_narrow_interval_of_msyr_is_explained_if_resilience_is_held(fit, held):
    done = fit("--set", f"population.hold={held}")
    assert ("Resilience is held" in done.out) is (held == "resilience")


def test_six_whales_and_a_fleet_without_ages_are_named(fit):
    Path("six.csv").write_text("year,fleet,sex,age,count\n2010,hunt,f,4,4\n2010,hunt,m,9,2\n")
    catches = pd.read_csv("made/simulated_catches.csv")
    catches.loc[catches["year"] < 1993, "fleet"] = "old"
    catches.to_csv("two.csv", index=False)
    old = ("--set", "fleets.old.half_age={value=3, bounds=[1, 6]}", "--set", "fleets.old.rise=2")
    done = fit("--ages", "six.csv", "--catches", "two.csv", *old)
    row = summary().loc["fleets.old.half_age"]
    assert row["note"] == "poorly determined"
    assert row[["lower", "upper"]].tolist() == pytest.approx([1, 6], abs=0.01)
    assert np.isnan(row["se"])
    assert "Converged, but the data cannot determine" in done.out
    assert "fleets.old.half_age: they rule out neither bound" in done.err
    assert "fleets.hunt is estimated from 6 aged whales" in done.err
    assert "fleets.old is estimated from 0 aged whales" in done.err
    assert "cannot determine" in Path("fit/manifest.json").read_text()
    assert max(map(len, done.out.splitlines()[1:])) <= 80


def test_a_search_that_does_not_settle_is_reported(fit, monkeypatch):
    monkeypatch.setattr(intervals, "_STEPS", 1)
    monkeypatch.setattr(intervals, "_SEARCHES", 1)
    assert "did not settle, so they may be too narrow" in fit().err


def test_an_impossible_birth_rate_at_the_estimates_is_reported(fit):
    heavy = ("--set", "mortality.juvenile=1.5", "--set", "mortality.juvenile_decay=20")
    assert "at the estimates, each mature female" in fit(*heavy).err
    assert summary().loc["max_birth_rate", "estimate"] > 1
