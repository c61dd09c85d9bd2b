"""Given draws that are repeated make the standard errors too small."""

import json
from pathlib import Path

import pandas as pd
import pytest

import mse as api
from mse import MseWarning, condition, run_trials
from support.command import mse, refusal
from support.engine import DATA

RUN = ("run-trials", "--sla", "lwFc", "--trials", "GF01-1B", "--parameters", "draws.csv")
USED = "given draws that are used for an MSYR of 1% are distinct"


def draws(*, copies):
    """The 24 distinct draws among the IWC's first 25, and then copies of them."""
    table = pd.read_csv(DATA / "iwc-draws.csv").query("msyr == 0.01").drop(columns="draw")
    repeated = pd.concat([table.drop_duplicates()] * copies)
    repeated.to_csv("draws.csv", index=False)
    return repeated


def test_the_few_repeats_of_the_iwcs_draws_are_counted_without_a_warning():
    done = mse(*RUN[:-1], DATA / "iwc-draws.csv", "--out", "out")
    assert done.err == f"24 of the 25 {USED}.\n"
    assert f"24 of the 25 {USED}" in repr(api.open_results("out"))


def test_many_repeats_get_a_warning_that_is_stored():
    table = draws(copies=4)
    # Four copies of each draw carry the information of a quarter as many replicates.
    expected = f"only 24 of the 96 {USED}.* up to 2.0 times"
    with pytest.warns(api.MseWarning, match=expected) as given:
        api.run_trials("lwFc", "GF01-1B", parameters=table, out="out")
    (message,) = (str(each.message) for each in given)
    stored = json.loads(Path("out/manifest.json").read_text())["warnings"]
    assert [each["message"] for each in stored] == [message]
    for command in (RUN, ("export", "out"), ("compare", "--sla", "interim", *RUN[1:])):
        assert mse(*command).err.count(message) == 1


def test_only_the_draws_that_the_summary_covers_count():
    draws(copies=4)
    assert mse(*RUN, "-n", 24, "--out", "out").err == ""
    assert f"24 of the 24 {USED}" in repr(api.open_results("out"))
    assert "only 24 of the 96" in mse(*RUN, "-n", 24, "--out", "out", "--precision", 1e-6).err
    assert "only 24 of the 96" in mse(*RUN, "-n", 24, "--out", "out").err


def test_a_folder_that_predates_the_warning_gets_it_when_opened():
    draws(copies=4)
    mse(*RUN, "--out", "out")
    manifest = json.loads(Path("out/manifest.json").read_text())
    Path("out/manifest.json").write_text(json.dumps(manifest | {"warnings": []}))
    assert "only 24 of the 96" in mse("export", "out").err


def test_a_trial_with_fixed_parameters_may_repeat_its_one_draw():
    trial = api.load_trials(grid="rmp")[0]
    table = api.condition(trial, replicates=20).draws
    with pytest.warns(api.MseWarning) as given:
        results = api.run_trials("zero", trial, parameters=table)
    assert "1 of the 20 given draws" in repr(results)
    assert not any("distinct" in str(each.message) for each in given)


def test_bands_take_a_lone_number_as_a_count():
    results = api.run_trials("lwFc", "GF01-1B", replicates=60, out="out")
    assert results.bands(replicates=50).equals(results.bands(replicates=range(1, 51)))
    assert "for the first 50, write --replicates 1-50" in refusal(
        "export", "out", "--table", "bands", "--replicates", 50
    )


def test_draws_that_will_not_be_used_as_meant_get_a_warning():
    low = {"priors.carrying_capacity": [0, 8000]}
    other = condition("GF01-1C", replicates=20, settings=low)
    own = condition("GF01-1C", replicates=40).draws
    for draws, words in (
        (other, "another value of priors.carrying_capacity;"),
        (own.assign(draw=[*range(20)] * 2), "seems to mix several samples"),
        (own.assign(weight=range(40)), "'weight' is not used"),
        (own.assign(msyr=[0.01] * 25 + [0.04] * 15), "15 rows of trial GF01-1C are for another"),
    ):
        with pytest.warns(MseWarning, match=words):
            run_trials("zero", "GF01-1C", parameters=draws, jobs=1)


def test_draws_from_a_sorted_file_or_from_other_settings_get_a_warning():
    own = condition("GF01-1C", replicates=100).draws
    in_order = own.sort_values("carrying_capacity").drop(columns="draw")
    biased = run_trials("zero", "GF01-1C", settings={"surveys.bias": 2}, replicates=20, jobs=1)
    for draws, words in (
        (in_order, "not a fair sample"),
        (own.assign(calf_survival=0.999), "calf survival that conditioning would reject"),
        (biased.parameters(), "another value of surveys.bias"),
    ):
        with pytest.warns(MseWarning, match=words):
            run_trials("zero", "GF01-1C", parameters=draws, replicates=20, jobs=1)
