"""What makes a run the same run, from one release to the next and after an unseen edit."""

import json
import shutil
from pathlib import Path

import attrs
import pandas as pd
import pyarrow.parquet as pq
import pytest

import mse as api
from mse.definition.settings import Events
from mse.run import identity
from mse.run.plan import Plan
from slas.interim import Interim
from support.command import mse, refusal
from support.engine import DATA
from support.plugins import write

pytestmark = pytest.mark.slow

READS_RATE = """
import pathlib
def block_limit(block):
    return float(pathlib.Path("rate.txt").read_text()) * block.latest_estimate
"""
RUN = ("run-trials", "--sla", "mine.py", "--trials", "GF01-1C", "-n", 40, "-j", 1, "--out", "out")


# The names are those that commit 9f3a5ab gives.
@pytest.mark.parametrize(
    ("slas", "options", "name"),
    [
        (["lwFc"], {}, "lwFc-fc00c4"),
        (["lwFc"], {"grid": "robustness", "trials": "GR[01]*,GR2[0-6]*"}, "lwFc-acdee3"),
        (["lwFc"], {"grid": "density-dependence", "replicates": 50}, "lwFc-f0ef82"),
        (
            ["interim,p=2", "lwFb", "weighted-interim", "need", "zero", "constant"],
            {"trials": "GF08-*", "seed": 3},
            "interim_p_2-7d59c1",
        ),
    ],
)
def test_default_folders_keep_their_names(slas, options, name):
    assert Plan.of(slas, **options).folder_name() == name


def test_a_later_setting_counts_only_off_its_default(monkeypatch):
    @attrs.frozen(kw_only=True)
    class Later(Events):
        added: float = 1.0

    monkeypatch.setitem(identity._FORMAT_1_RECORDS, Later, identity._FORMAT_1_RECORDS[Events])
    released = "Events(size=0.0, windows=(), every=0, later_every=25)"
    assert identity.identity_text(Later()) == released
    assert identity.identity_text(Later(added=2.0)) == f"{released[:-1]}, added=2.0)"


def test_format_1_can_be_extended():
    shutil.copytree(DATA / "format-1", "old")
    stored = api.open_results("old/results")
    run = ["run-trials", "--trials", "old/trials.toml", "-n", 50, "--seed", stored.seed]
    run += [word for label in stored.slas for word in ("--sla", label)]
    done = mse(*run, "--out", "old/results")
    assert done.status == 0
    assert "already holds 80 of the 200" in done.err
    mse(*run, "--out", "fresh")
    assert Path("old/results/summary.csv").read_text() == Path("fresh/summary.csv").read_text()


def test_a_built_in_is_identified_by_its_version_and_may_gain_a_parameter(monkeypatch):
    run = ("run-trials", "--sla", "interim", *RUN[3:])
    mse(*run)
    manifest = json.loads(Path("out/manifest.json").read_text())
    del manifest["slas"]["interim"]["parameters"]["p"]
    Path("out/manifest.json").write_text(json.dumps(manifest))
    assert "already holds" in mse(*run).err
    monkeypatch.setattr(Interim, "version", 2)
    assert "before its version changed" in refusal(*run)


def test_a_built_in_that_is_edited_without_a_new_version_is_noticed(monkeypatch):
    run = ("run-trials", "--sla", "interim", *RUN[3:])
    mse(*run)
    monkeypatch.setattr(Interim, "block_limit", lambda _, block: block.latest_estimate / 100)
    assert "no longer gives" in refusal(*run)


@pytest.mark.parametrize("more", [(), ("-n", 80), ("--trials", "GF02-4B")])
def test_an_edited_data_file_is_refused_and_overwriting_recomputes(more):
    write("mine.py", READS_RATE)
    write("rate.txt", "0.03")
    mse(*RUN, "--sla", "interim")
    before = Path("out/summary.csv").read_text()
    write("rate.txt", "0.0301")
    again = [*RUN[:3], *(more if "--trials" in more else (*RUN[3:5], *more)), *RUN[7:]]
    again += [] if "-n" in more else ["-n", 40]
    assert "mine.py no longer gives (limit_1 of replicate 1" in refusal(*again)
    assert Path("out/summary.csv").read_text() == before
    assert mse(*again, "--overwrite").status == 0
    mse(*again, "--out", "fresh")
    assert mse("export", "out", "--sla", "mine.py").out == Path("fresh/summary.csv").read_text()
    assert "interim" in api.open_results("out").slas


def test_an_sla_that_can_no_longer_run_loses_nothing():
    write("mine.py", READS_RATE)
    write("rate.txt", "0.03")
    mse(*RUN)
    Path("rate.txt").unlink()
    done = mse(*RUN, "--overwrite")
    assert done.status == 1
    assert "cannot be confirmed" in done.err
    assert len(api.open_results("out").replicates()) == 40


def test_one_table_of_all_units_has_every_limit_column():
    (trial,) = api.load_trials("GF01-1C")
    for name, years in (("a", 10), ("b", 4)):
        changed = trial.with_settings({"hunt.block_years": years}, name=name)
        api.run_trials("constant,strikes=1", changed, replicates=20, out="out")
    table = pd.read_parquet("out/replicates")
    assert pq.read_table("out/replicates").schema.field(-1).nullable
    assert table.trial.tolist() == ["a"] * 20 + ["b"] * 20
    assert table.limit_25.fillna(-1).tolist() == [-1] * 20 + [4] * 20
