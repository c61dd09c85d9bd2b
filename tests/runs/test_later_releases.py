"""Results folders outlive the release that wrote them."""

import contextlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mse as api
from mse.figures.report_data import ReportData
from mse.model import catalogue, statistics
from support.command import mse, refusal
from support.engine import DATA

RUN = ("run-trials", "--sla", "lwFc", "--sla", "interim", "--trials", "carryover.toml", "--seed", 7)


@pytest.fixture
def old():
    """A released folder, to which this release has added a second SLA."""
    shutil.copytree(DATA / "format-1-plugins" / "carryover", "old")
    shutil.copy(DATA / "format-1-plugins" / "carryover.toml", ".")
    assert mse(*RUN, "-n", 20, "--out", "old").status == 0
    return Path("old")


@contextlib.contextmanager
def later_release():
    """Act as a release that has one more statistic, N99: the strikes of the second block."""
    released = statistics.need_statistics

    def need_statistics(strikes, *arguments, **options):
        return released(strikes, *arguments, **options) | {"N99": strikes[1].copy()}

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(catalogue.STATISTICS, "N99", catalogue.Statistic("N99", "second block"))
        patch.setattr(statistics, "need_statistics", need_statistics)
        for module in ("model.statistics", "run.store", "run.stored_results"):
            patch.setattr(f"mse.{module}.COLUMNS", (*catalogue.COLUMNS, "N99"))
        patch.setattr("mse.run.store._METHOD", 0)
        yield


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit_manifest(folder, edit):
    manifest = json.loads((folder / "manifest.json").read_text())
    edit(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def test_a_new_statistic_is_recomputed_and_reading_changes_no_file(old):
    before = files(old)
    limits = pd.read_parquet(old / "replicates").query("sla == 'lwFc'")["limit_2"]
    with later_release():
        mse(*RUN, "-n", 20, "--out", "fresh")
        results = api.open_results(old)
        assert results.replicates("lwFc")["N99"].tolist() == limits.tolist()
        assert "N99" in set(results.summary["statistic"])
        for command, *options in (
            ("export",),
            ("export", "--table", "replicates", "--replicates", "3,7-9"),
            ("compare", "--measure", "N99@50"),
        ):
            done = mse(command, old, *options)
            assert (done.status, done.out) == (0, mse(command, "fresh", *options).out)
        reported = ReportData(results._reader, statistics=["N99"], references=False)
        assert reported.points(reported.slas[0], "carryover", "N99").median == limits.median()
    assert files(old) == before


def test_extending_a_folder_gives_every_replicate_the_new_statistic(old):
    with later_release():
        assert "already holds 40 of the 60" in mse(*RUN, "-n", 30, "--out", old).err
        mse(*RUN, "-n", 30, "--out", "fresh")
    assert (old / "summary.csv").read_text() == Path("fresh/summary.csv").read_text()
    tables = (pd.read_parquet(f"{folder}/replicates") for folder in (old, "fresh"))
    assert_frame_equal(*tables, check_exact=True)


def test_a_statistic_that_cannot_be_recomputed_is_reported_as_absent(old):
    before = api.open_results(old).summary
    # With another seed the stored limits lead elsewhere, as they would in a changed model.
    edit_manifest(old, lambda manifest: manifest.update(seed=8))
    with later_release():
        results = api.open_results(old)
        with pytest.warns(api.MseWarning, match="lack N99, which cannot be recomputed"):
            summary, replicates = results.summary, results.replicates()
        compared = mse("compare", old, "--measure", "N99@50")
    is_new = summary["statistic"] == "N99"
    assert summary[is_new].filter(regex="5|median").isna().all(axis=None)
    assert_frame_equal(summary[~is_new].reset_index(drop=True), before, check_exact=True)
    assert list(replicates.columns[replicates.isna().any()]) == ["N99"]
    assert (compared.status, compared.out) == (1, "")
    assert "lack N99" in compared.err


def test_a_later_statistic_is_kept_with_a_warning(old):
    with later_release():
        mse(*RUN, "-n", 20, "--out", old)
    with pytest.warns(api.MseWarning, match="holds N99, which this release of mse does not know"):
        assert "N99" not in api.open_results(old).replicates()
    assert "holds N99" in mse(*RUN, "-n", 30, "--out", old).err
    table = pd.read_parquet(old / "replicates")
    assert table["N99"].isna().tolist() == (table["replicate"] > 20).tolist()
    with later_release():
        mse(*RUN, "-n", 30, "--out", old)
    table = pd.read_parquet(old / "replicates")
    assert table["N99"].tolist() == table["limit_2"].tolist()


def test_a_setting_that_the_folder_predates_has_its_default(old):
    edit_manifest(old, lambda m: m["trials"]["carryover"]["settings"].pop("visitors.cv"))
    assert "already holds 40 of the 60" in mse(*RUN, "-n", 30, "--out", old).err


def test_a_later_setting_is_named_and_nothing_is_lost(old):
    edit_manifest(old, lambda m: m["trials"]["carryover"]["settings"].update({"hunt.boats": 3}))
    before = files(old)
    for command in (("export", old), (*RUN, "--out", old, "--overwrite")):
        assert "does not know (hunt.boats); upgrade mse" in refusal(*command)
    assert files(old) == before


@pytest.mark.filterwarnings("ignore:.*(conditioned differently|not conditioned anew)")
def test_results_that_took_the_priors_of_another_trial_are_found_and_replaced(monkeypatch):
    die_off = {"history.die_off_years": [2010], "priors.die_off": 0.1}
    (trial,) = api.load_trials("GF01-2B", settings=die_off)
    trials = [trial, trial.with_settings({"priors.die_off": 0.3}, name="larger")]
    run = {"replicates": 20, "parameters": DATA / "iwc-draws.csv", "jobs": 1}
    with monkeypatch.context() as released:
        released.setattr("mse.run.tasks.draws_key", lambda *_: "one for all")
        released.setattr("mse.run.stored_results.wrongly_shared", lambda *_: [])
        api.run_trials("lwFc", trials, out="out", **run)
    wrong = "results of lwFc on trial larger that are wrong"
    (warning,) = (line for line in mse("export", "out").err.splitlines() if "wrong" in line)
    assert wrong in warning
    with pytest.raises(api.InputError, match=wrong):
        api.run_trials("lwFc", trials, out="out", **run)
    repaired = api.run_trials("lwFc", trials, out="out", overwrite=True, **run)
    alone = api.run_trials("lwFc", trials[1], **run)
    assert_frame_equal(repaired.replicates(trials="larger"), alone.replicates(), check_exact=True)
    assert "wrong" not in mse("export", "out").err
