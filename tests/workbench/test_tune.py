import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse import MseError, MseWarning, run_trials, vectorised
from mse.workbench.bracketing import ParameterLine
from mse.workbench.measures import Measure
from mse.workbench.search import SearchedParameter
from mse.workbench.tuning import tune
from support.command import mse, refusal
from support.expected import may_warn
from support.plugins import write

pytestmark = pytest.mark.slow

# With surveys every six years none is overdue, so N9 is the share of need that the SLA gives.
ON_NEED = {"trials": "GF02-4B", "statistic": "N9", "replicates": 200, "jobs": 1}


@vectorised
def share_of_need(block, share=0.2):
    return np.full(block.replicates, share * block.need)


@pytest.mark.parametrize(
    ("sla", "trial", "expected"), [("lwFc", "GF01-1C", 2.65), ("lwFb", "GF01-1B", 2.3)]
)
def test_the_defaults_agree_with_a_plain_implementation_of_the_model(sla, trial, expected):
    found = json.loads(mse("tune", "--sla", sla, "--json").out)
    low, high = found["interval"]
    assert found["worst_trial"] == trial
    assert found["value"] == pytest.approx(expected, abs=0.1)
    assert found["value"] - 0.1 < low < found["value"] < high < found["value"] + 0.1
    assert found["achieved"] == pytest.approx(1, abs=0.015)
    start, tuned = found["trials"]
    assert tuned["N9_mean"] < start["N9_mean"]


def test_the_worst_trial_just_meets_the_target_and_fresh_replicates_are_later_ones():
    found = tune("interim", "GF01-1B,GF01-1C,GF01-4C", replicates=400, target=0.98)
    table = run_trials(found.sla.label, "GF01-1B,GF01-1C,GF01-4C", replicates=800).replicates()

    def worst(rows):
        return min(sorted(own)[19] for _, own in rows.groupby("trial").D10)

    assert 0.98 <= worst(table[table.replicate <= 400]) < 0.981
    assert found.achieved == worst(table[table.replicate > 400])


@pytest.mark.parametrize("target", [0.001, 0.37, 1.0])
def test_a_known_answer_is_found_even_at_the_edge_of_a_plateau(target):
    found = tune(share_of_need, target=target, **ON_NEED)
    assert found.value == pytest.approx(target, rel=2e-3)
    assert found.interval == pytest.approx((target, target), rel=3e-3)


def test_a_whole_parameter_gets_the_first_value_that_meets_the_target():
    @vectorised
    def twentieths(block, count: int = 1):
        return np.full(block.replicates, count / 20 * block.need)

    found = tune(twentieths, target=0.62, **ON_NEED)
    assert (found.value, found.sla.label) == (13, "twentieths,count=13")


def test_for_a_statistic_where_less_is_better_the_worst_trial_is_the_highest():
    options = {"statistic": "N12", "percentile": 50, "target": 0.2, "replicates": 400}
    found = tune("interim", "GF02-2B,GF02-4B", parameter="r", **options)
    summary = run_trials(found.sla, "GF02-2B,GF02-4B").summary
    assert 0.195 < summary[summary.statistic == "N12"]["median"].max() <= 0.2


def test_a_required_parameter_needs_only_a_range():
    @vectorised
    def hump(block, x):
        return np.full(block.replicates, math.exp(-((x - 3) ** 2)) * block.need)

    with pytest.warns(MseWarning, match="crossed more than once"):
        found = tune(hump, target=math.exp(-1), bounds=(0, 10), **ON_NEED)
    assert found.value == pytest.approx(4, abs=0.01)


def test_a_target_out_of_reach_gives_the_range_reached():
    with pytest.raises(MseError, match=r"share from 0 to 200, .* ranges from 0 to 1\."):
        tune(share_of_need, target=1.5, **ON_NEED)
    done = mse("tune", "--sla", "lwFc", "--param", "r", "--target", 9, "-n", 40, "--json")
    assert (done.status, done.out) == (1, "")
    assert "with r from 0 to 1," in done.err


@may_warn("misses the target 1 by more than chance explains")
def test_too_few_replicates_leave_the_interval_open():
    with pytest.warns(MseWarning, match="interval extends past"):
        assert not tune("lwFc", replicates=20).interval_is_closed


def test_given_draws_are_confirmed_with_new_surveys():
    run_trials("zero", "GF01-1C", replicates=200, out="out")
    write("draws.csv", mse("export", "out", "--table", "parameters").out)
    found = tune("lwFc", parameters="draws.csv", target=0.95)
    assert str(found.searched) == "replicates 1 to 200 of seed 1"
    assert str(found.fresh) == "replicates 1 to 200 of seed 2"
    assert found.value == pytest.approx(tune("lwFc", replicates=200, target=0.95).value, abs=0.01)


def test_the_plot_is_written_and_never_replaced_unasked():
    arguments = ("tune", "--sla", "lwFc", "-n", 400, "--plot")
    assert "95% Monte Carlo interval" in mse(*arguments).out
    assert Path("tuning.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in refusal(*arguments)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--sla zero", "no numeric parameter"),
        ("--sla lwFc --param fit", "not a number"),
        ("--sla lwFc --param gama", "did you mean 'gamma'"),
        ("--sla lwFc --statistic D11", "did you mean"),
        ("--sla lwFc --percentile 100", "between 0 and 100"),
        ("--sla lwFc --percentile 1 -n 50", "at least 100 replicates"),
        ("--sla lwFc --target nan", "must be a number"),
        ("--sla lwFc --range 3:1", "lower value"),
        ("--sla lwFc --range 1-3", "LOW:HIGH"),
        ("--sla lwFc --param r --range 0:2", "<= 1"),
        ("--sla lwFc --plot curve.doc", ".png"),
    ],
)
def test_bad_input_is_refused(arguments, expected):
    assert expected in refusal("tune", *arguments.split())


@given(st.floats(0.05, 900), st.sampled_from([1, -1]), st.floats(1e-6, 1e3), st.booleans())
def test_the_search_closes_in_on_a_step(step, sign, height, has_plateau):
    def margin(x):
        return (0.0 if has_plateau else height) if sign * (x - step) >= 0 else -1.0

    line = ParameterLine(
        SearchedParameter(name="x", is_whole=False, start=1.0), 1.0, lambda _: True
    )
    found = line.narrowed(margin, line.bracket(margin))
    assert margin(found.meets) >= 0 > margin(found.misses)
    assert found.meets == pytest.approx(step, rel=3e-3)


def test_bounds_are_the_tabulated_order_statistics():
    # The distribution-free 95% interval of the median of 100 runs from the 40th to the 61st.
    values, median = np.arange(100.0, 0, -1), Measure("D10", 50)
    assert [median.bound(values, side=side, risk=0.025) for side in (-1, 1)] == [40, 61]


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_achieved_is_said_only_if_the_fresh_replicates_meet_the_target(seed):
    tune = ("tune", "--sla", "lwFc", "--replicates", 400, "--seed", seed)
    fresh = json.loads(mse(*tune, "--json").out)["achieved"]
    printed = mse(*tune).out
    assert ("Achieved" in printed, "Missed by" in printed) == (fresh >= 1, fresh < 1)


def test_tuning_the_lucky_end_of_a_statistic_is_said():
    with pytest.warns(MseWarning, match="add percentile=95"), pytest.raises(MseError):
        tune("constant", "GF02-4B", statistic="N12", target=9, bounds=(1, 2), replicates=20)
