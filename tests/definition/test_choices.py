"""What is said when --set, --grid or --parameters overrides something, or is passed over."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

from mse import InputError, MseWarning, load_trials, run_trials
from mse.definition.setting_warnings import trial_notes
from mse.run.manifest import Manifest
from support.command import mse, refusal


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return [str(each.message) for each in caught]


def test_a_setting_that_replaces_the_factor_in_the_names():
    renamed, merged = warnings_of(load_trials, "GF01-?A", settings={"population.msyr": 0.025})
    assert "names GF01-1A, GF01-4A and GF01-7A (GF01-1A stands for 0.01)" in renamed
    assert "GF01-1A, GF01-2A, GF01-4A and GF01-7A are one trial under 4 names" in merged
    (alone,) = warnings_of(load_trials, "GF05-2B", settings={"surveys.bias": 2})
    assert "GF05-2B stands for 1.2" in alone


def test_a_setting_that_makes_the_base_case_equal_to_a_scenario():
    (merged,) = warnings_of(load_trials, "GF0[12]-2*", settings={"surveys.interval": 6})
    assert "GF01-2A and GF02-2A are one trial under 2 names (of 6 trials, only 3 differ)" in merged


def test_a_setting_that_leaves_the_names_true_is_not_flagged():
    assert not warnings_of(load_trials, settings={"hunt.overdue_rule": "none"})
    assert not warnings_of(load_trials, "GF01-4*", settings={"population.msyr": 0.04})


def test_a_grid_beside_a_trial_file():
    mse("init")
    with pytest.raises(InputError, match=r"absent\.toml"):
        load_trials("stock.toml", grid="absent.toml")
    with pytest.warns(MseWarning, match="grid=robustness has no effect"):
        load_trials("stock.toml", grid="robustness")
    assert len(load_trials(["stock.toml", "GR01-1B"], grid="robustness")) == 7


def test_a_folder_with_the_name_of_a_shipped_grid():
    mse("init", "example")
    with pytest.warns(MseWarning, match="for your folder, write example/grid.toml"):
        assert load_trials(grid="example")[0].name == "example-1A"
    assert load_trials(grid="example/grid.toml")[0].name == "base-1A"


def test_the_notes_say_where_the_offset_is_on():
    (note,) = trial_notes(load_trials())
    assert note.startswith("The survival offset is on in GF06-* and GF07-*: ")
    assert "on in GF06-1A: " in trial_notes(load_trials("GF01-1A,GF06-1A"))[0]
    assert trial_notes(load_trials("GF01-*")) == []
    off = load_trials("GF06-*", settings={"events.offset": False})
    assert trial_notes(off) == ["Changed in every trial: events.offset = false."]


def test_the_notes_name_a_table_and_a_stretched_schedule():
    Path("by.csv").write_text("year,bycatch\n2016,1\n2030,2\n")
    settings = {"hunt.bycatch": "by.csv", "years.horizon": 50}
    changed, stretched = trial_notes(load_trials("GF01-1B", settings=settings), settings)
    assert changed == "Changed in GF01-1B: hunt.bycatch = by.csv; years.horizon = 50."
    assert "changes the pace of hunt.need" in stretched


def test_a_results_folder_keeps_what_was_changed():
    run_trials("zero", "GF01-1A", settings={"surveys.cv": 0.2}, replicates=20, out="out")
    stored = Manifest.read(Path("out")).trials.values()
    assert trial_notes(stored) == ["Changed in GF01-1A: surveys.cv = 0.2."]


@pytest.mark.parametrize("command", [["list", "trials"], ["condition", "-n", 20]])
def test_the_commands_print_the_notes(command):
    done = mse(*command, "--trials", "GF07-2A", "--set", "priors.additional_cv=[0,0.2]")
    assert (done.status, done.err) == (0, "")
    assert "Changed in GF07-2A: priors.additional_cv = [0, 0.2].\n" in done.out
    assert "The survival offset is on in GF07-2A" in done.out


def test_the_notes_stay_out_of_a_csv_table():
    done = mse("condition", "--trials", "GF07-2A", "-n", 20, "--table", "surveys")
    assert done.out.startswith("trial,year,")
    assert "survival offset" in done.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--overwrite"], "--overwrite has no effect without --out"),
        (["--set", "surveys.cv=0.2"], "changing surveys.cv has no effect on conditioning"),
        (["--set", "surveys.bias=[1,2]"], "changing surveys.bias has no effect"),
        (["--set", "population.model=de-la-mare"], "changing population.model has no effect"),
    ],
)
def test_what_condition_does_not_read(arguments, words):
    assert words in mse("condition", "--trials", "GF01-1A", "-n", 20, *arguments).err


def run_on_draws(trials, **options):
    return run_trials("zero", trials, parameters="draws.csv", jobs=1, **options)


@pytest.fixture
def _draws():
    mse("condition", "--trials", "GF01-4A", "-n", 20, "--out", "draws.csv")


@pytest.mark.usefixtures("_draws")
class TestGivenDraws:
    def test_they_serve_a_trial_with_the_same_posterior(self):
        given, fresh = run_on_draws("GF03-4C"), run_trials("zero", "GF03-4C", replicates=20)
        pd.testing.assert_frame_equal(given.summary, fresh.summary, check_exact=True)

    @pytest.mark.parametrize("trials", ["GF05-4A", "GF01-4A,GF05-4A", "GR13-4B"])
    def test_they_are_refused_for_another_posterior(self, trials):
        arguments = ["--sla", "zero", "--trials", trials, "--parameters", "draws.csv"]
        assert "those of GF01-4A are conditioned differently" in refusal("run-trials", *arguments)

    def test_the_way_out_that_the_refusal_names_works(self):
        pd.read_csv("draws.csv").drop(columns="trial").to_csv("draws.csv", index=False)
        assert len(run_on_draws("GF05-4A").replicates()) == 20

    def test_those_of_an_unknown_trial_get_a_warning(self):
        pd.read_csv("draws.csv").assign(trial="old").to_csv("draws.csv", index=False)
        with pytest.warns(MseWarning, match="GF01-4A runs on the given draws of old"):
            run_on_draws("GF01-4A")

    @pytest.mark.parametrize(
        ("key", "value"), [("priors.carrying_capacity", [0, 90000]), ("surveys.bias", 0.8)]
    )
    def test_a_setting_that_conditioning_reads_gets_a_warning(self, key, value):
        with pytest.warns(MseWarning, match=f"changing {key} has no effect on them"):
            run_on_draws("GF01-4A", settings={key: value})

    def test_a_setting_of_the_future_does_not(self):
        assert not warnings_of(run_on_draws, "GF01-4B", settings={"surveys.bias": [1, 2]})

    def test_a_narrower_prior_in_a_file_gets_a_warning(self):
        text = 'format_version = 1\nstock = "wg-fin"\nname = "GF01-{msyr}{need}"\n'
        Path("own.toml").write_text(text + "priors.additional_cv = [0, 0.1]")
        outside = (pd.read_csv("draws.csv")["additional_cv"] > 0.1).sum()
        with pytest.warns(MseWarning, match=f"^{outside} given draws lie outside priors.addit"):
            run_on_draws("GF01-4A", grid="own.toml")
