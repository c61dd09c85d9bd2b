import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mse as api
from mse.model.catalogue import STATISTICS
from support.command import mse, refusal
from support.engine import DATA
from support.expected import may_warn

SMALL = ("run-trials", "--sla", "lwFc", "--trials", "GF01-1B,GF08-1B", "--replicates", "40")


def exported(*arguments):
    done = mse("export", "out", *arguments)
    assert done.status == 0, done.err
    return pd.read_csv(io.StringIO(done.out), engine="pyarrow")


def test_the_main_job():
    done = mse("run-trials", "--sla", "lwFc")
    assert done.status == 0
    (folder,) = Path("mse-results").iterdir()
    assert str(folder) in done.out
    summary = pd.read_csv(folder / "summary.csv")
    assert list(summary.columns[:9]) == [
        *("sla", "trial", "statistic", "lower5", "median", "upper5"),
        *("lower5_se", "median_se", "upper5_se"),
    ]
    assert summary.groupby("statistic").size().eq(69).all()
    released = set(pd.read_csv(DATA / "format-1/results/summary.csv")["statistic"])
    assert set(summary["statistic"]) == {*released, *STATISTICS}
    assert not summary.isna().any(axis=None)
    assert done.err.count("warning") == 0
    printed = {line.split()[0] for line in done.out.splitlines() if line}
    assert printed >= {*summary["trial"], "median"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sla", "lwfc"], "did you mean 'lwFc'?"),
        (["--sla", "nothing.py"], "nothing.py"),
        (["--sla", "lwFc,q=1"], "unknown parameter 'q'"),
        (["--sla", "lwFc,p=high"], "must be a number"),
        (["--sla", "lwFc,p=nan"], "must be a number"),
        (["--sla", "lwFc,p=2,2"], "decimal point"),
        (["--sla", "lwFc,r=-1"], "'r' must be >= 0"),
        (["--sla", "lwFc,fit_window=3.5"], "whole number"),
        (["--sla", "lwFc,fit=wighted"], "did you mean 'weighted'?"),
        (["--sla", "zero"], "given twice"),
        (["--trials", "GF01-1D"], "did you mean 'GF01-1"),
        (["--trials", "GF01"], 'did you mean "GF01*"?'),
        (["--trials", "GF01-1B,X*"], "unknown trial 'X*'"),
        (["--trials", ","], "no trial"),
        (["--replicates", "19"], "at least 20 replicates"),
        (["--replicates", "10000001"], "10,000,000"),
        (["--replicates", "many"], "--replicates"),
        (["--set", "years.horizon=100000"], "at most 2000"),
        (["--set", "hunt.overdue_rule=never"], "overdue_rule"),
        (["--seed", "-1"], "seed"),
        (["--jobs", "0"], "jobs"),
        (["--precision", "0"], "precision"),
        (["--parameters", "none.csv"], "none.csv"),
        (["--parameters", DATA / "iwc-draws.csv", "--replicates", "26"], "has 25 draws"),
        (["--replicas", "5"], "--replicates"),
    ],
)
def test_bad_options_are_refused_before_any_work(arguments, message):
    assert message in refusal("run-trials", "--sla", "zero", *arguments)
    assert not list(Path().iterdir())


def test_an_unknown_command_gets_a_suggestion():
    assert "did you mean 'run-trials'?" in refusal("run-trial")


def test_exports():
    assert mse(*SMALL, "--out", "out").status == 0
    replicates = exported("--table", "replicates")
    assert replicates["replicate"].tolist() == 2 * list(range(1, 41))
    summary = exported().set_index(["trial", "statistic"])
    d10 = replicates.query("trial == 'GF08-1B'")["D10"].sort_values().to_numpy()
    assert summary.loc[("GF08-1B", "D10"), ["lower5", "upper5"]].tolist() == [d10[1], d10[-2]]

    years = exported("--table", "trajectories", "--trials", "GF08-1B", "--replicates", "3,5-6")
    numbers = years.pivot(index="year", columns="replicate", values="one_plus")
    assert (list(numbers.columns), numbers.index[0], numbers.index[-1]) == ([3, 5, 6], 1950, 2116)
    stored = replicates.query("trial == 'GF08-1B' and replicate in [3, 5, 6]")["D10"]
    assert (numbers.loc[2116] / numbers.loc[2016]).tolist() == stored.tolist()
    assert years.query("year == 1950")["strikes"].eq(36).all()

    bands = exported("--table", "bands").set_index(["trial", "quantity", "year"]).sort_index()
    final = exported("--table", "trajectories").query("trial == 'GF01-1B' and year == 2116")
    assert bands.loc[("GF01-1B", "one_plus", 2116), "median"] == final["one_plus"].median()


def test_the_parquet_files_read_as_one_table():
    mse(*SMALL, "--out", "out")
    table = pd.read_parquet("out/replicates")
    assert table.groupby(["sla", "trial"]).size().to_dict() == {
        ("lwFc", "GF01-1B"): 40,
        ("lwFc", "GF08-1B"): 40,
    }


def test_exported_parameters_run_again_to_the_same_digits():
    mse(*SMALL, "--trials", "GF04-2B,GF01-2B", "--out", "out")
    Path("draws.csv").write_text(mse("export", "out", "--table", "parameters").out)
    again = mse(
        *SMALL, "--trials", "GF04-2B,GF01-2B", "--parameters", "draws.csv", "--out", "again"
    )
    assert (again.status, again.err) == (0, "")
    Path("draws.csv").unlink()
    for table in ("replicates", "trajectories"):
        assert mse("export", "again", "--table", table) == mse("export", "out", "--table", table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"msyr": 1.0}, "must be a fraction"),
        ({"msyr": 0.025}, "no draws with trial GF01-1B's MSYR"),
        ({"adult_survival": 1.2}, "between 0 and 1"),
        ({"one_plus_1950": 1e6}, "must not exceed"),
    ],
)
def test_impossible_draws_are_refused(change, message):
    pd.read_csv(DATA / "iwc-draws.csv").head(25).assign(**change).to_csv("draws.csv", index=False)
    assert message in refusal(*SMALL[:5], "--parameters", "draws.csv")


@may_warn("the given draws are not conditioned anew")
def test_draws_made_for_other_catches_or_another_bias_get_a_warning():
    draws = DATA / "iwc-draws.csv"
    with pytest.warns(api.MseWarning, match="miss the file's own"):
        api.run_trials(
            "zero", "GF01-1B", settings={"history.catch_multiplier": 2}, parameters=draws
        )
    with pytest.warns(api.MseWarning, match="conditioned differently"):
        api.run_trials("zero", "GF01-2B,GF04-2B", parameters=draws)


def test_the_iwc_models_derived_parameters_are_blank_for_another_model():
    settings = {"population.model": "de-la-mare"}
    draws = api.run_trials("zero", "GF01-1B", settings=settings, replicates=20).parameters()
    assert draws["resilience"].isna().all()
    assert draws["carrying_capacity"].gt(0).all()


def test_more_trajectories_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr("mse.results._MOST_ROWS", 1000)
    results = api.run_trials("zero", "GF01-1B", replicates=20)
    with pytest.raises(api.InputError, match="over 1,000 rows"):
        results.trajectories()
    assert len(results.trajectories(replicates=iter([1, 2]))) == 2 * 167


def test_a_search_too_large_for_memory_is_refused():
    arguments = ("tune", "--sla", "lwFc", "--trials", "*", "--replicates", "10000000", "--quiet")
    assert "values in memory" in refusal(*arguments)


def test_bad_exports_are_refused():
    assert "not a results folder" in refusal("export", "out")
    mse(*SMALL, "--out", "out")
    assert "1 to 40" in refusal("export", "out", "--table", "replicates", "--replicates", "41")
    assert "did you mean 'lwFc'" in refusal("export", "out", "--sla", "lwFb")
    manifest = json.loads(Path("out/manifest.json").read_text())
    Path("out/manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    assert "newer release" in refusal("export", "out")
    Path("out/manifest.json").write_text("{")
    assert "damaged" in refusal("export", "out")


def test_a_label_stays_text_in_a_spreadsheet_and_in_paths():
    results = api.run_trials({"=1+1/../..": "zero"}, "GF01-1B", replicates=20, out="out")
    assert Path("out/summary.csv").read_text().splitlines()[1].startswith("'=1+1/../..,")
    assert set(api.open_results("out").summary["sla"]) == {"=1+1/../.."} == set(results.slas)
    assert [path.name for path in Path().iterdir()] == ["out"]


def test_lists():
    trials = mse("list", "trials").out
    assert sum(line.startswith("GF") for line in trials.splitlines()) == 69
    assert "births.noise_sd (calibrated)" in trials
    assert "assumed" in mse("list", "trials", "GF02-2A").out
    slas = mse("list", "slas").out
    for name in ("lwFb", "lwFc", "interim", "weighted-interim", "need", "zero", "constant"):
        assert f"\n{name}: " in f"\n{slas}"
    assert "p=1.8" in slas
    assert "N9_20" in mse("list", "statistics").out


@pytest.mark.parametrize(
    "arguments", [["--help"], ["list", "slas"], ["list", "trials"], ["list", "statistics"]]
)
def test_help_and_lists_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mse", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "pandas", "matplotlib", "scipy", "pyarrow"}


def test_a_temporary_folder_lasts_as_long_as_its_results():
    results = api.run_trials("zero", "GF01-1B", replicates=20)
    folder = results.folder
    assert folder.is_dir()
    del results
    assert not folder.exists()
