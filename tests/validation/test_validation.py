import shutil
import statistics

import attrs
import numpy as np
import pytest

import mse as package
from mse import MseWarning
from mse.model.conditioning import tempering
from mse.validation import exact_checks, published, published_posteriors
from mse.validation import running as validation
from mse.validation.published import (
    Agreement,
    Percentiles,
    Target,
    judge,
    paper_targets,
    small_runs,
)
from mse.validation.rmp_table import ranked_value, rmp_numbers
from support.command import mse, refusal

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def found():
    """The whole validation but for most of the RMP's trials and of the posteriors' draws."""

    def of_two_trials(trials, *others):
        return rmp_numbers([t for t in trials if t.name in ("F2-T1-D1", "M1-T1-R4")], *others)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(validation, "rmp_numbers", of_two_trials)
        patch.setattr(tempering, "POOL_SIZE", 500)
        patch.setattr(published_posteriors, "DRAWS", 200)
        return validation.run_validation(replicates=400, seed=2, jobs=1)


@pytest.fixture
def gathered(found, monkeypatch):
    monkeypatch.setattr(validation, "run_validation", lambda **_: found)


def target(**changes):
    fields = {"sla": "a", "trials": ("t",), "where": "t", "statistic": "D10", "percent": 50}
    return Target(**fields | {"value": 0.5, "digits": 2} | changes)


def test_dynamics_and_timing_agree_with_the_iwc_program(found):
    assert [check.verdict for check in found.exact] == ["agrees"] * 9


@pytest.mark.parametrize(
    ("name", "column", "change", "check"),
    [
        ("iwc-trajectories", "mature_females", 2, "catch history"),
        ("iwc-interim-replay", "strikes", 0.05, "GF01-1B, strikes"),
        ("iwc-draws", "compensation", 0.001, "A, z and b_K"),
    ],
)
def test_one_wrong_value_fails_its_check(name, column, change, check, tmp_path, monkeypatch):
    table = published.reference_table(name)
    table.loc[3, column] += change
    copy = shutil.copytree(published.FOLDER, tmp_path / "data")
    table.to_csv(copy / f"{name}.csv", index=False)
    monkeypatch.setattr(published, "FOLDER", copy)
    (failed,) = (each.check for each in exact_checks.exact_checks() if each.verdict == "differs")
    assert check in failed


@pytest.mark.parametrize(
    ("changes", "low", "high", "verdict"),
    [
        ({}, 0.40, 0.496, "agrees"),
        ({}, 0.40, 0.494, "differs"),
        ({}, 0.504, 0.60, "agrees"),
        ({}, 0.506, 0.60, "differs"),
        ({"is_calibrated": True}, 0.40, 0.60, "calibrated"),
        ({"is_calibrated": True}, 0.60, 0.70, "differs"),
        ({"across": "lowest"}, 0.60, 0.70, "agrees"),
        ({"across": "lowest"}, 0.30, 0.40, "differs"),
        # Our own value is `low` here. That some runs of 400 reach the bound does not bear it out.
        ({"across": "lowest"}, 0.46, 0.55, "differs"),
    ],
)
def test_the_rule(changes, low, high, verdict):
    finding = Agreement(target=target(**changes), ours=low, low=low, high=high, replicates=10_000)
    assert finding.verdict == verdict


@pytest.mark.parametrize(
    ("high", "replicates", "expected"),
    [(0.49, 10_000, True), (0.50, 10_000, True), (0.51, 10_000, False), (0.49, 100_000, False)],
)
def test_a_verdict_that_our_own_error_could_turn_is_borderline(high, replicates, expected):
    # A range 0.1 wide is a standard error of 0.025 at 400 replicates, and of 0.005 at 10,000.
    finding = Agreement(
        target=target(), ours=0.45, low=high - 0.1, high=high, replicates=replicates
    )
    assert finding.is_borderline == expected


@pytest.mark.parametrize("trials", ["t", "tuvwx"])
def test_the_spread_is_that_of_400_replicates_shared_by_the_trials(trials):
    # The median of 400 uniform values has a standard deviation of 1/(2√400).
    uniform = Percentiles.of(np.linspace(0, 1, 20_001), small_runs(20_001, 1))
    finding = judge(target(trials=tuple(trials)), dict.fromkeys(trials, uniform))
    assert finding.ours == 0.5
    assert (finding.low, finding.high) == pytest.approx((0.451, 0.549), abs=0.007)


def test_every_number_of_the_paper_is_there():
    targets = paper_targets(package.load_trials())
    assert len(targets) == 2 + 8 + 4 + 6 + 4
    assert [t.value for t in targets if t.is_calibrated] == [0.96, 0.95, 0.93, 0.92]
    assert all(t.uses_calibration == any("GF08" in n for n in t.trials) for t in targets)
    # 14 scenarios have MSYR 1% or 2.5%, two of them GF08, each with three need envelopes.
    assert [len(t.trials) for t in targets[-4:]] == [36, 36, 40, 40]


@pytest.mark.parametrize(
    ("reading", "sla", "settings", "statistic"),
    [
        (None, "lwFc", {}, "N9"),
        ("eq. 10", "lwFc,equation_10=printed", {}, "N9"),
        ("unweighted", "lwFc,fit=unweighted", {}, "N9"),
        ("π 0.811", "lwFc", {"surveys.partial_probability": 0.811}, "N9"),
        ("no rule", "lwFc", {"hunt.overdue_rule": "none"}, "N9"),
        ("20 years", "lwFc", {}, "N9_20"),
    ],
)
def test_our_values_are_those_of_an_ordinary_run(found, reading, sla, settings, statistic):
    own = found.readings[reading] if reading else found.paper
    finding = lwfc_need(own)
    summary = package.run_trials(sla, "GF03-1C", settings=settings, seed=2).summary
    assert finding.by_trial["GF03-1C"] == summary.set_index("statistic").lower5[statistic]
    assert finding.ours == sorted(finding.by_trial.values())[34]


def lwfc_need(findings):
    (finding,) = (f for f in findings if (f.target.sla, f.target.quantity) == ("lwFc", "N9 5%"))
    return finding


def test_the_readings_of_his_median_across_trials(found):
    whole, early = lwfc_need(found.paper), lwfc_need(found.readings["20 years"])
    both = [*whole.by_trial.values(), *early.by_trial.values()]
    assert lwfc_need(found.readings["pooled"]).ours == pytest.approx(statistics.median(both))
    assert lwfc_need(found.readings["pooled mean"]).ours == pytest.approx(statistics.mean(both))
    fewer = [value for name, value in whole.by_trial.items() if name[-2:] not in ("4C", "7C")]
    assert lwfc_need(found.readings["fewer C"]).ours == pytest.approx(statistics.median(fewer))


def test_nothing_on_the_fitted_grid_counts_as_agreement(found):
    assert {finding.verdict for finding in found.fitted} == {"calibrated", "differs"}
    summary = package.run_trials("lwFb", "GF01-1B", grid="witting-2017", seed=2).summary
    assert found.fitted[0].ours == summary.set_index("statistic").lower5["D10"]


def test_a_prediction_comes_from_the_fit_that_left_its_group_out(found):
    fits = published.reference_table("witting-2017-fits").set_index(["left_out", "setting"]).value
    settings = {"surveys.cv": fits["need", "survey CV"]}
    settings["surveys.partial_probability"] = fits["need", "π"]
    summary = package.run_trials("lwFc", "GF03-1C", settings=settings, seed=2).summary
    ours = lwfc_need(found.predicted).by_trial["GF03-1C"]
    assert ours == summary.set_index("statistic").lower5["N9"]


def test_the_cla_on_the_rmps_trials_gives_the_published_table(found):
    numbers = {(each.trial, each.tuning, each.statistic): each for each in found.rmp}
    tuned = numbers["F2-T1-D1", "0.72", "final_med"]
    assert tuned.published == 0.723
    assert tuned.ours == pytest.approx(0.723, abs=0.015)
    for each in found.rmp:
        # The range is about four standard errors wide.
        assert abs(each.ours - each.published) < 0.0005 + (each.high - each.low), each
    assert attrs.evolve(tuned, published=0.76).verdict == "differs"


@pytest.mark.parametrize("rank", [20, 200.5, 381])
def test_the_range_of_a_ranked_value_holds_that_of_95_per_cent_of_other_runs(rank):
    generator = np.random.default_rng(1)
    theirs = np.quantile(generator.lognormal(size=(600, 400)), (rank - 1) / 399, axis=1)
    _, low, high = np.transpose([ranked_value(generator.lognormal(size=200), rank) for _ in theirs])
    assert np.mean((low <= theirs) & (theirs <= high)) == pytest.approx(0.96, abs=0.025)


def test_our_medians_are_inside_the_published_intervals_of_two_other_stocks(found):
    assert [each.verdict for each in (*found.humpback, *found.gray)] == ["agrees"] * 16
    assert (found.humpback[0].published, found.gray[0].published) == (27726, 23676)


@pytest.mark.usefixtures("gathered")
def test_the_command_and_the_frames():
    text, markdown = mse("validate"), mse("validate", "--format", "markdown")
    assert (text.status, markdown.status) == (0, 0)
    assert "9 of 9 checks" in text.out
    row = next(line for line in markdown.out.splitlines() if "0.60 | 0.8" in line)
    assert row.startswith("| interim | median of 69 trials † | N9 median |")
    assert row.endswith("| differs |")
    sizes = {name: len(frame) for name, frame in validation.validate().items()}
    on_evaluation = {"exact": 9, "program": 42, "paper": 24, "readings": 11 * 24}
    assert sizes == on_evaluation | {
        "fitted": 24,
        "predicted": 20,
        "rmp": 44,
        "humpback": 8,
        "gray": 8,
    }


def test_a_failed_exact_check_fails_the_command(found, monkeypatch):
    broken = attrs.evolve(found, exact=[attrs.evolve(found.exact[1], verdict="differs")])
    monkeypatch.setattr(validation, "run_validation", lambda **_: broken)
    done = mse("validate")
    assert done.status == 1
    assert "catch history" in done.err
    with pytest.warns(MseWarning, match="differs from the IWC's program in: .*catch history"):
        validation.validate()


def test_too_few_replicates():
    assert "from 400 to 100,000" in refusal("validate", "--replicates", 100)
