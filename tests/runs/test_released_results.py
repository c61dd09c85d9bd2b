"""Results folders that a release wrote with an R SLA, a compiled SLA, `cla` and carryover."""

import os
import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import mse as api
from support.command import mse

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[1] / "data" / "format-1-plugins"
NEEDS_R = pytest.mark.skipif(
    not (shutil.which("Rscript") or os.environ.get("MSE_REQUIRE_R")), reason="R is not installed"
)
# The SLA and the trial file of each folder.
RUNS = {
    "r": ("smoothed.R,rate=0.01", "trials.toml"),
    "compiled": ("smoothed.py", "trials.toml"),
    "cla": ("cla", "trials.toml"),
    "carryover": ("lwFc", "carryover.toml"),
}


@pytest.fixture(autouse=True)
def _work_in_a_copy(_work_in_an_empty_folder):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)


@pytest.mark.parametrize("folder", RUNS)
def test_a_released_folder_opens_whole(folder):
    sla, trial_file = RUNS[folder]
    # Without the summaries that the folder keeps, the summary is made from the replicates.
    for kept in Path(folder).rglob(".summary"):
        kept.unlink()
    results = api.open_results(folder)
    assert (results.slas, list(results.trials.values())) == ([sla], api.load_trials(trial_file))
    written = Path(folder, "summary.csv").read_text().splitlines()
    # A later release may add statistics, and so rows.
    assert [line for line in mse("export", folder).out.splitlines() if line in written] == written
    final = results.trajectories().query("year == 2046")["one_plus"].to_numpy()
    capacity = results.parameters()["carrying_capacity"].to_numpy()
    assert final / capacity == pytest.approx(results.replicates()["D1"].to_numpy())


@pytest.mark.parametrize(
    "folder", [pytest.param(name, marks=[NEEDS_R] if name == "r" else []) for name in RUNS]
)
def test_a_released_folder_extends_to_the_digits_of_a_fresh_run(folder):
    sla, trial_file = RUNS[folder]
    run = ("run-trials", "--sla", sla, "--trials", trial_file, "-n", 30, "--seed", 7, "-j", 1)
    extended = mse(*run, "--out", folder)
    assert extended.status == 0, extended.err
    assert "already holds 20 of the 30 replicates" in extended.err
    assert mse(*run, "--out", "fresh").status == 0
    old, fresh = api.open_results(folder), api.open_results("fresh")
    assert_frame_equal(old.replicates(), fresh.replicates(), check_exact=True)
    assert Path(folder, "summary.csv").read_text() == Path("fresh/summary.csv").read_text()
