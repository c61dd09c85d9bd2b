"""Folders of the first release keep their names, open and grow; stale fits are never mixed in."""

import json
import shutil
import warnings
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mse
from mse import scaa
from mse.definition.declaring import declare
from mse.definition.quantities import Quantity
from mse.definition.units import NUMBER
from mse.scaa import analysis_folder, experiment, model_settings
from support.command import mse as command
from support.command import refusal
from support.expected import may_warn
from support.iwc_files import replace

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[1] / "data" / "format-1-more"
EXTEND = ("scaa", "mortality", "--model", "model.toml", "--seed", 7, "-j", 1, "--out", "results")
RECRUITMENT = """
experiment = { first_year = 2000, assessed_after = [16], sample_sizes = [0], msyrs = [0.03] }
scenarios.fall.births.multiplier = { years = [2003, 2004], values = [1, 0.4] }
"""


@pytest.fixture
def _catch_at_age(monkeypatch):
    pytest.importorskip("casadi")
    monkeypatch.setattr(analysis_folder, "save_figure", lambda _, path: path.write_bytes(b""))
    shutil.copytree(RELEASED / "catch-at-age", ".", dirs_exist_ok=True)


catch_at_age = pytest.mark.usefixtures("_catch_at_age")


def run(replicates=3, out="results", **options):
    options |= {"replicates": replicates, "seed": 7, "jobs": 1, "out": out}
    return scaa.mortality_experiment("model.toml", **options).tables


def contents():
    files = [path for path in Path("results").rglob("[!.]*") if path.is_file()]
    return {path: path.read_bytes() for path in files}


def change_fits(monkeypatch, change):
    estimate = experiment.estimate
    monkeypatch.setattr(
        experiment, "estimate", lambda *args, **kw: change(estimate(*args, **kw), kw["replicate"])
    )


def scaled(fit, factor):
    return attrs.evolve(fit, trajectories={k: v * factor for k, v in fit.trajectories.items()})


def add_a_setting(monkeypatch):
    """Rename the class of a section, and give it a setting that the first release lacked."""

    @attrs.frozen(kw_only=True)
    class Search(model_settings.Fitting):
        patience: int = declare("A later setting.", Quantity(NUMBER, (0, 9)), default=5)
        # Declaring it again moves it to the end.
        restarts: int = declare("A moved setting.", Quantity(NUMBER, (0, 9)), default=2)

    monkeypatch.setitem(model_settings.SECTIONS, "fitting", Search)


def test_a_de_la_mare_run_opens_repeats_and_grows():
    shutil.copytree(RELEASED / "de-la-mare", ".", dirs_exist_ok=True)
    stored = mse.open_results("results")
    assert list(stored.trials.values()) == mse.load_trials("trials.toml")
    old = stored.replicates()
    fresh = mse.run_trials("lwFc", "trials.toml", replicates=40, seed=7)
    assert_frame_equal(fresh.replicates(replicates=range(1, 21)), old, check_exact=True)
    grown = mse.run_trials("lwFc", "trials.toml", replicates=40, seed=7, out="results")
    assert_frame_equal(grown.replicates(), fresh.replicates(), check_exact=True)


@catch_at_age
def test_a_catch_at_age_experiment_repeats_and_grows():
    stored = pd.read_parquet("results/replicates.parquet")
    grown, fresh = run()["replicates"], run(out="fresh")["replicates"]
    assert_frame_equal(grown.query("replicate < 3").reset_index(drop=True), stored, rtol=0, atol=0)
    # An optimiser's last digits depend on the machine, and its last gradient is all last digits.
    kept = grown.columns.drop("largest_gradient")
    assert_frame_equal(grown[kept], fresh[kept], rtol=1e-4)


@catch_at_age
@pytest.mark.parametrize("is_later_release", [False, True])
@may_warn("calves a year", "the data cannot determine", "fit equally well", "from 0 aged whales")
def test_default_folders_have_the_names_that_the_first_release_gave(is_later_release, monkeypatch):
    if is_later_release:
        add_a_setting(monkeypatch)
    Path("seen.csv").write_text("year,estimate,cv\n1996,8000,0.2\n2010,6000,0.2\n")
    shutil.copy("model.toml", "r.toml")
    replace(Path("r.toml"), "experiment.assumed_msyrs = [0.02, 0.04]", RECRUITMENT)
    analyses = {
        "simulate-1f2701fa": scaa.simulate("model.toml"),
        "simulate-f215cb5b": scaa.simulate("mortality-one-plus"),
        "simulate-2776f379": scaa.simulate("recruitment"),
        "fit-ce82686a": scaa.fit("model.toml", catches="catches.csv", surveys="seen.csv"),
        "mortality-daf707b1": scaa.mortality_experiment("model.toml", replicates=2, jobs=1),
        "recruitment-9a5de8cd": scaa.recruitment_experiment("r.toml", replicates=2, jobs=1),
    }
    assert [done.folder.name for done in analyses.values()] == [f"scaa-{n}" for n in analyses]


@catch_at_age
def test_a_later_setting_counts_once_it_leaves_its_default(monkeypatch):
    add_a_setting(monkeypatch)
    assert command(*EXTEND, "-n", 2, "--set", "fitting.patience=5").status == 0
    assert "different fitting.patience" in refusal(*EXTEND, "--set", "fitting.patience=6")


@catch_at_age
def test_an_edited_table_is_refused_and_overwrite_recomputes():
    replace(Path("catches.csv"), "2000,180,160", "2000,280,160")
    assert "different sampling" in refusal(*EXTEND)
    assert_frame_equal(run(overwrite=True)["replicates"], run(out="fresh")["replicates"])


@catch_at_age
@pytest.mark.parametrize(
    "change",
    [
        lambda fit, _: scaled(fit, 1.01),
        lambda fit, _: attrs.evolve(fit, parts=fit.parts | {"catches": 0.1}),
    ],
    ids=["estimates", "likelihood"],
)
def test_fits_of_another_estimator_are_refused_and_overwrite_recomputes(change, monkeypatch):
    before = contents()
    change_fits(monkeypatch, change)
    message = refusal(*EXTEND, "-n", 3)
    assert "no longer give (assumed_msyr 0.02)" in message
    assert "--overwrite" in message
    assert contents() == before
    redone, fresh = run(overwrite=True), run(out="fresh")
    for table in ("replicates", "trajectories"):
        assert_frame_equal(redone[table], fresh[table], check_exact=True)


@catch_at_age
def test_last_digits_and_one_other_minimum_are_not_stale(monkeypatch):
    stored = pd.read_parquet("results/trajectories.parquet")
    change_fits(monkeypatch, lambda fit, replicate: scaled(fit, 2 if replicate == 1 else 1.00001))
    np.testing.assert_array_equal(run(2)["trajectories"]["total"], stored["total"])


@catch_at_age
@pytest.mark.filterwarnings("default:an odd fit")
def test_warnings_of_fits_and_tables_are_stored_and_repeated(monkeypatch):
    def warn_of_the_third(fit, replicate):
        if replicate == 3:
            warnings.warn("an odd fit", RuntimeWarning, stacklevel=1)
        return fit

    def stored():
        return json.loads(Path("results/manifest.json").read_text())["warnings"]

    change_fits(monkeypatch, warn_of_the_third)
    for _ in range(2):
        assert command(*EXTEND, "-n", 3).err.count(": an odd fit\n") == 1
        assert stored()[0].endswith(": an odd fit")
    rows = Path("surveys.csv").read_text().splitlines()
    Path("surveys.csv").write_text("\n".join([f"{rows[0]},boats", *(f"{r},2" for r in rows[1:])]))
    shown = command(*EXTEND, "-n", 2).err
    (message,) = stored()
    assert "boats" in message
    assert message in shown
