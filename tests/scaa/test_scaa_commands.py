"""`mse scaa`, as users run it."""

import json
import sys
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

from mse import MseWarning, scaa
from mse.scaa import analysis_folder, experiment, mortality, recruitment
from support.command import mse, refusal
from support.scaa_models import small_file

pytestmark = pytest.mark.slow

pytest.importorskip("casadi")

ADDITIONAL = "experiment.additional_ages={first_year=%d, msyr_bounds=[0.01, %g]}"
MORTALITY = "experiment.assumed_msyrs = [0.02, 0.03]\n"
RECRUITMENT = """
births.deviation_sd = 0.25
capacity.step_sd = 0.1
experiment.first_year = 1996
experiment.assessed_after = [5, 20]
experiment.sample_sizes = [0, 50, 100]
experiment.msyrs = [0.03]
scenarios.fall.births.multiplier = { years = [2003, 2004], values = [1, 0.4] }
"""


@pytest.fixture
def _undrawn(monkeypatch):
    """Figures are built, but not rendered, which is the slow part."""
    monkeypatch.setattr(analysis_folder, "save_figure", lambda _, path: path.write_bytes(b""))


def succeed(*arguments):
    done = mse("scaa", *arguments)
    assert done.status == 0, done.err
    return done.out


def run_mortality(*arguments, out="m"):
    return succeed("mortality", "--model", small_file(MORTALITY), "-j", 1, "--out", out, *arguments)


def test_simulated_tables_are_fitted_back_to_their_truth():
    succeed("simulate", small_file(), "--no-noise", "--out", "made")
    printed = succeed("fit", "made/model.toml", "--set", "capacity.initial=30000", "--out", "fit")
    assert "Converged" in printed
    summary = pd.read_csv("fit/summary.csv").set_index("quantity")
    assert summary.loc["capacity.initial", ["start", "estimate"]].tolist() == pytest.approx(
        [30_000, 10_000], rel=1e-3
    )
    found, truth = pd.read_csv("fit/trajectories.csv"), pd.read_csv("made/truth.csv")
    np.testing.assert_allclose(found[truth.columns], truth, rtol=1e-3)
    assert pd.read_csv("fit/fitted_ages.csv")["residual"].abs().max() < 0.01
    assert Path("fit/fit.png").read_bytes().startswith(b"\x89PNG")
    manifest = json.loads(Path("fit/manifest.json").read_text())
    assert (manifest["kind"], manifest["analysis"], manifest["seed"]) == ("scaa", "fit", 1)
    assert manifest["inputs"]["population.msyl"] == 0.6
    assert "mse scaa" in refusal("export", "fit", "--table", "replicates")


@pytest.mark.usefixtures("_undrawn")
def test_a_users_own_tables_with_surveys_alone():
    Path("c.csv").write_text("Year;Females;Males\n1990;100;100\n2015;0;0\n")
    Path("s.csv").write_text("Year,Abundance,CV\n1990,8000,20%\n")
    fixed = ["--set", "mortality.floor.phase=0", "--set", "series.air.mean_unbiased=false"]
    fixed += ["--set", "fleets.hunt.half_age.phase=0"]
    succeed("fit", small_file(), "--catches", "c.csv", "--surveys", "s.csv", *fixed, "--out", "f")
    row = pd.read_csv("f/summary.csv").set_index("quantity").loc["capacity.initial"]
    assert [row["estimate"], row["se"]] == pytest.approx([8000, 8000 * np.log(1.04) ** 0.5], 1e-3)
    limits = 8000 * np.exp(np.array([-1.96, 1.96]) * np.log(1.04) ** 0.5)
    assert [row["lower"], row["upper"]] == pytest.approx(limits, 1e-3)
    assert "nothing to fit to" in refusal("scaa", "fit", "small.toml", "--catches", "c.csv")


@pytest.mark.usefixtures("_undrawn")
def test_a_fit_that_fails_is_kept_and_says_so():
    succeed("simulate", small_file(), "--out", "made")
    tiny = "capacity.initial={value=1000, bounds=[500, 1500]}"
    done = mse("scaa", "fit", "made/model.toml", "--set", tiny, "--out", "fit")
    assert (done.status, "NOT CONVERGED" in done.out) == (1, True)
    assert not pd.read_csv("fit/convergence.csv")["converged"].iloc[0]
    settings = {"capacity.initial": {"value": 1000, "bounds": [500, 1500]}}
    with pytest.warns(MseWarning, match="this fit, which has not converged"):
        scaa.fit("made/model.toml", settings=settings, out="fit")


@pytest.mark.parametrize("arguments", [["fit", "mortality"], ["mortality"], ["recruitment"]])
@pytest.mark.parametrize("missing", ["casadi", "threadpoolctl"])
def test_a_missing_extra_is_one_clear_line(monkeypatch, arguments, missing):
    monkeypatch.setitem(sys.modules, missing, None)
    message = refusal("scaa", *arguments)
    assert f'needs {missing}: install mse with its extra, as in pip install ".[scaa]"' in message
    assert not Path("mse-results").exists()


def test_simulating_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    succeed("simulate", small_file(), "--out", "made")
    assert "Simulated data" in Path("made/model.toml").read_text()


def test_nothing_is_overwritten_unasked():
    again = ("scaa", "simulate", small_file(), "--out", "made")
    succeed(*again[1:])
    assert "seed 1, not 2" in refusal(*again, "--seed", 2)
    assert "different mortality.floor" in refusal(*again, "--set", "mortality.floor=0.09")
    assert "mse scaa simulate" in refusal(
        "scaa", "fit", "made/model.toml", "--out", "made", "--overwrite"
    )
    Path("made/notes.txt").write_text("mine")
    Path("made/model.toml").write_text("edited")
    assert "an edited model.toml" in refusal(*again)
    succeed(*again[1:], "--seed", 2, "--overwrite")
    assert Path("made/notes.txt").read_text() == "mine"
    assert "other files" in refusal(*again[:3], "--out", ".")
    Path("made/manifest.json").write_text('{"format_version": 1, "kind": "trials"}')
    assert "SLA trials" in refusal(*again, "--overwrite")


@pytest.mark.usefixtures("_undrawn")
def test_an_experiment_resumes_and_grows_to_the_same_digits(monkeypatch):
    run_mortality("-n", 3)
    fitted, estimate = [], experiment.estimate

    def counting(*arguments, **options):
        fitted.append(options["replicate"])
        return estimate(*arguments, **options)

    monkeypatch.setattr(experiment, "estimate", counting)
    run_mortality("-n", 5)
    # The first fit of each arm is repeated, to check that the stored ones are not stale.
    assert fitted == [1, 1, 4, 5, 4, 5]
    succeed("mortality", "--model", "small.toml", "-n", 5, "-j", 2, "--out", "whole")
    for name in ("summary.csv", "profiles.csv", "changes.csv"):
        assert Path("m", name).read_text() == Path("whole", name).read_text()


@pytest.mark.usefixtures("_undrawn")
@pytest.mark.parametrize("failing", [{2}, {1, 2, 3}])
def test_failed_fits_are_counted_and_shown(monkeypatch, failing):
    estimate = experiment.estimate

    def sometimes(*arguments, **options):
        fit = estimate(*arguments, **options)
        return attrs.evolve(fit, problem="made to fail") if options["replicate"] in failing else fit

    monkeypatch.setattr(experiment, "estimate", sometimes)
    printed = run_mortality("-n", 3)
    assert f"{2 * len(failing)} of 6 fits did not converge" in printed
    assert f"{2 * len(failing)}: made to fail" in printed
    fits = pd.read_parquet("m/replicates.parquet")
    assert set(fits["replicate"][~fits["converged"]]) == failing
    row = pd.read_csv("m/summary.csv").query("quantity == 'mortality.floor'").iloc[0]
    kept = fits.query("converged and assumed_msyr == 0.02")["estimate.mortality.floor"]
    assert [row["fits"], row["failed"]] == [3, len(failing)]
    assert row["mean"] == pytest.approx(kept.mean(), nan_ok=True)
    with pytest.warns(MseWarning, match=f"leave out {2 * len(failing)} of 6 fits"):
        scaa.mortality_experiment("small.toml", replicates=3, jobs=1, out="m")

    chosen = ("--sample-sizes", 100, "--assessed-after", 20, "-n", 3, "-j", 1)
    printed = succeed("recruitment", "--model", small_file(RECRUITMENT), *chosen)
    assert f"{2 * len(failing)} of 6 fits did not converge" in printed


@pytest.mark.usefixtures("_undrawn")
def test_the_recruitment_experiment_sees_a_large_fall_only_with_ages():
    chosen = ("--set", "mortality.floor.phase=0", "-n", 8, "-j", 1, "--out", "r")
    succeed("recruitment", "--model", small_file(RECRUITMENT), *chosen)
    arms = pd.read_csv("r/overview.csv")[["sample_size", "capacity_changes", "assessed_after"]]
    assert set(map(tuple, arms.to_numpy())) == {
        *((size, True, 20) for size in (0, 50, 100)),
        *((size, *other) for size in (0, 100) for other in ((True, 5), (False, 20))),
    }
    changes = pd.read_csv("r/changes.csv").query("not capacity_changes").set_index("sample_size")
    assert changes["detected"][0] < 0.2 < 0.6 < changes["detected"][100]
    paths = pd.read_parquet("r/trajectories.parquet")
    assert paths.groupby("assessed_after")["year"].max().to_dict() == {5: 2000, 20: 2015}
    assert paths.groupby(["replicate", "year"])["true_total"].nunique().max() == 1
    assert sorted(path.name for path in Path("r").glob("*.png")) == [
        "fall-3-diagnostics.png",
        "fall-3.png",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["recruitment", "--cases", "fal-1"], "did you mean 'fall-1'"),
        (["recruitment", "--sample-sizes", "0,200"], "from 0 to 80"),
        (["recruitment", "--sample-sizes", "a"], "not a valid integer"),
        (["recruitment", "--assessed-after", "200"], "from 1 to 100"),
        (["recruitment", "--set", "population.msyr=0.02"], "experiment.msyrs"),
        (["recruitment", "--set", "capacity.initial=11000", "--cases", "p-stock-1"], "cannot bear"),
        (["recruitment", "--model", "mortality"], "unknown key"),
        (["mortality", "--assumed-msyrs", "1,4"], "as a fraction"),
        (["mortality", "--set", "experiment.additional_ages={first_year=2017}"], "lacks the key"),
        (["mortality", "--set", ADDITIONAL % (2030, 0.1)], "no whales aged from 2030"),
        (["mortality", "--set", ADDITIONAL % (2017, 0.03)], "strictly between its bounds"),
        (["mortality", "--set", "population.msyr_of=one-plus"], "msyr_bounds do not suit"),
        (["mortality", "-n", "1"], "replicates"),
        (["mortality", "-j", "0"], "jobs"),
        (["fit", "mortality"], "data.catches"),
        (["fit", "nothing.toml"], "no such file"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message):
    assert message in refusal("scaa", *arguments)
    assert not Path("mse-results").exists()


def test_bias_and_standard_deviation_are_equations_12_and_11():
    labels = dict(zip(recruitment.LABELS, ("s", 0.01, 0, True, 10), strict=True))
    rows = [
        labels
        | {"converged": ok}
        | {f"estimate.{name}": [found] for name in recruitment.QUANTITIES}
        | {f"true.{name}": [true] for name in recruitment.QUANTITIES}
        for found, true, ok in ((11.0, 10.0, True), (27.0, 20.0, True), (999.0, 5.0, False))
    ]
    row = recruitment.errors_by_year(pd.DataFrame(rows), 2000).iloc[0]
    assert row[["bias", "sd", "fits", "failed", "year"]].tolist() == [4, 3, 3, 1, 2000]


def test_profiles_use_only_replicates_that_converged_throughout():
    fits = pd.DataFrame(
        {
            "assumed_msyr": [0.01] * 3 + [0.04] * 3,
            "replicate": [1, 2, 3] * 2,
            "converged": [True, True, False, True, True, True],
            "objective": [105.0, 200, 0, 100, 201, 900],
        }
    )
    table = mortality.profile_table(fits)
    assert table[
        ["mean", "rise", "best_share", "rejected_share", "left_out"]
    ].to_numpy().tolist() == [
        [152.5, 2, 0.5, 0.5, 1],
        [150.5, 0, 0.5, 0, 1],
    ]


def test_the_help_states_the_real_defaults():
    for name, module in (("mortality", mortality), ("recruitment", recruitment)):
        assert f"[default: {module.DEFAULT_REPLICATES}]" in succeed(name, "--help")
