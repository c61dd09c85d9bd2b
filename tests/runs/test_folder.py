"""Adding to a results folder, and never mixing runs in it."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mse as api
from mse.run import no_strikes, store
from mse.run.workers import Workers
from support.command import mse, refusal
from support.engine import DATA
from support.expected import HIGH_NEED, NAMING_VALUE_REPLACED, may_warn

RUN = ("run-trials", "--sla", "lwFc", "--trials", "GF01-1B", "--replicates", "20", "--out", "out")
PLUGIN = "def block_limit(block):\n    return {}\n"


def units(folder="out"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*.parquet")}


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_more_slas_trials_and_replicates_compute_only_what_is_new():
    mse(*RUN)
    before = units()
    more = ("--sla", "interim", "--trials", "GF06-2A", "--replicates", "50")
    assert "already holds 20 of the 200 replicates" in mse(*RUN, *more).err
    assert before.items() < units().items()
    assert len(units()) == 5
    mse(*RUN, *more, "--out", "fresh")
    assert Path("out/summary.csv").read_text() == Path("fresh/summary.csv").read_text()


def test_a_run_of_another_sla_keeps_the_first():
    mse(*RUN)
    mse("run-trials", "--sla", "zero", *RUN[3:])
    assert api.open_results("out").slas == ["lwFc", "zero"]


def test_asking_for_fewer_replicates_loses_none():
    api.run_trials("lwFc", "GF01-1B", replicates=60, out="out")
    fewer = api.run_trials("lwFc", "GF01-1B", replicates=20, out="out")
    assert_frame_equal(fewer.summary, api.run_trials("lwFc", "GF01-1B", replicates=20).summary)
    assert len(api.open_results("out").replicates()) == 60


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["--seed", "2"], "with seed 1, not 2"),
        (["--set", "surveys.cv=0.2"], "a different surveys.cv (0.35)"),
        (["--parameters", DATA / "iwc-draws.csv"], "other draws"),
    ],
)
def test_a_different_run_is_refused_unless_told_to_overwrite(change, message):
    mse(*RUN)
    before = contents()
    assert message in refusal(*RUN, *change)
    assert contents() == before
    assert mse(*RUN, *change, "--overwrite").status == 0
    mse(*RUN, *change, "--out", "fresh")
    for table in ("summary", "trajectories"):
        assert mse("export", "out", "--table", table) == mse("export", "fresh", "--table", table)


def test_a_changed_sla_is_refused_and_overwriting_it_spares_the_others():
    run = (*RUN, "--sla", "mine.py", "--jobs", "1")
    Path("mine.py").write_text(PLUGIN.format(0))
    mse(*run)
    before = {path: time for path, time in units().items() if "lwFc" in str(path)}
    Path("mine.py").write_text(PLUGIN.format("block.need"))
    assert "mine.py from before its source changed" in refusal(*run)
    assert mse(*run, "--overwrite").status == 0
    assert before.items() < units().items()
    assert api.open_results("out").replicates("mine.py")["N9"].eq(1).all()


def test_an_sla_that_failed_at_once_can_be_mended_and_run_again():
    run = (*RUN, "--sla", "mine.py", "--jobs", "1")
    Path("mine.py").write_text(PLUGIN.format("1 / 0"))
    failed = mse(*run)
    assert failed.status == 1
    assert "GF01-1B" in failed.out
    with pytest.warns(api.MseWarning, match="incomplete"):
        assert api.open_results("out").slas == ["lwFc"]
    Path("mine.py").write_text(PLUGIN.format(12))
    assert mse(*run).status == 0
    Path("mine.py").unlink()
    strikes = api.open_results("out").trajectories("mine.py", replicates=1).set_index("year")
    assert strikes.loc[2020, "strikes"] == 2


def test_default_folders_differ_between_runs_and_not_between_repeats():
    for change in ([], [], ["--seed", "2"], ["--set", "history.catch_multiplier=1.1"]):
        assert mse(*RUN[:-2], *change).status == 0
    assert len(list(Path("mse-results").iterdir())) == 3


def test_someone_elses_folder_or_file_is_left_alone():
    Path("out").mkdir()
    Path("out/summary.csv").write_text("mine")
    assert "holds other files" in refusal(*RUN)
    assert "is a file" in refusal(*RUN, "--out", "out/summary.csv")
    assert contents() == {Path("out/summary.csv"): b"mine"}


@pytest.mark.parametrize(
    "spoil", [lambda data: data[:100], lambda data: data[:900] + bytes(64) + data[964:]]
)
def test_a_damaged_unit_is_reported_and_made_again(spoil):
    mse(*RUN)
    before = contents()
    (unit,) = units()
    unit.write_bytes(spoil(unit.read_bytes()))
    assert "is damaged" in mse("export", "out").err
    assert mse(*RUN).status == 0
    assert contents() == before


def test_precision_adds_replicates_until_the_error_is_small_enough():
    options = {"trials": "GF01-1C,GF01-7A", "precision": 0.005, "out": "out"}
    summary = api.run_trials(["lwFc", "interim"], **options).summary
    d10 = summary.query("statistic == 'D10'").set_index(["trial", "sla"])
    assert (d10["lower5_se"] < 0.005).all()
    counts = d10["replicates"]
    assert counts["GF01-1C", "lwFc"] == counts["GF01-1C", "interim"] > counts["GF01-7A", "lwFc"]
    before = units()
    assert_frame_equal(api.run_trials(["lwFc", "interim"], **options).summary, summary)
    assert units() == before


def test_a_precision_out_of_reach_is_said():
    with pytest.warns(api.MseWarning, match="out of reach in GF.* give more draws"):
        api.run_trials("lwFc", "GF01-1C", precision=1e-4, parameters=DATA / "iwc-draws.csv")


def test_format_1_opens_whole():
    shutil.copytree(DATA / "format-1", "old")
    results = api.open_results("old/results")
    stored = api.load_trials("old/trials.toml")
    assert list(results.trials.values()) == stored
    exported = pd.read_csv(io.StringIO(mse("export", "old/results").out), dtype=str)
    written = pd.read_csv("old/results/summary.csv", dtype=str)
    # The last digits of the stored standard errors are those of one processor's exp and log.
    errors = ["lower5_se", "median_se", "upper5_se"]
    assert exported.drop(columns=errors).equals(written.drop(columns=errors))
    assert list(exported) == list(written)
    np.testing.assert_allclose(exported[errors].astype(float), written[errors].astype(float), 1e-13)
    final = results.trajectories().query("year == 2116")["one_plus"].to_numpy()
    capacity = results.parameters()["carrying_capacity"].tolist() * len(results.slas)
    assert final / capacity == pytest.approx(results.replicates()["D1"].to_numpy())


def test_only_what_is_new_is_summarised_and_no_digit_changes(monkeypatch):
    summarised, summarise = [], store._summarised

    def counting(cell, wanted):
        summarised.append((cell.trial, len(wanted)))
        return summarise(cell, wanted)

    def run(trials, replicates, out="out"):
        summarised.clear()
        api.run_trials("lwFc", trials, replicates=replicates, out=out)
        return sorted(summarised)

    monkeypatch.setattr(store, "_summarised", counting)
    assert run("GF01-1A,GF01-1B", 40) == [("GF01-1A", 40), ("GF01-1B", 40)]
    assert run("GF01-1B,GF01-1C", 60) == [("GF01-1B", 60), ("GF01-1C", 60)]
    pieced = Path("out/summary.csv").read_bytes()
    kept, *others = sorted(Path("out").rglob(".summary"))
    kept.write_bytes(kept.read_bytes().replace(b"0.", b"1."))
    assert run("GF01-1C", 60) == [("GF01-1A", 40)]
    for path in others:
        path.unlink()
    assert len(run("GF01-1C", 60)) == 2
    assert Path("out/summary.csv").read_bytes() == pieced


@may_warn(HIGH_NEED, NAMING_VALUE_REPLACED)
def test_the_run_with_no_strikes_is_read_from_stored_results_where_they_hold_it():
    for sla, is_read in (("constant,strikes=1", True), ("need", False)):
        settings = {"hunt.need": 400}
        reader = api.run_trials(sla, "GF08-1B", settings=settings)._reader
        trial = reader.trials["GF08-1B"]
        unhunted = api.run_trials("zero", trial).summary.set_index("statistic").lower5["D10"]
        apart = no_strikes.trials_set_apart(reader.simulator(Workers(1)), {trial: 400}, 2, reader)
        assert apart == {"GF08-1B": pytest.approx(unhunted, rel=1e-14)}
        assert (no_strikes._from_stored(reader, [trial], 400) is not None) is is_read


def test_a_summary_kept_by_other_code_is_made_again(monkeypatch):
    options = {"trials": "GF01-1B", "replicates": 40, "jobs": 1}
    with monkeypatch.context() as older:
        older.setattr("mse.run.store._METHOD", 0)
        older.setattr("mse.model.summary.standard_error", lambda ordered, _: 0 * ordered[..., 0])
        api.run_trials("lwFc", **options, out="out")
    assert_frame_equal(api.open_results("out").summary, api.run_trials("lwFc", **options).summary)
