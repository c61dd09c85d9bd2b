import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mse import MseWarning, run_trials
from mse.workbench.comparing import compare
from mse.workbench.differences import jackknife_interval, leave_group_out, paired_difference
from mse.workbench.measures import Measure
from support.command import mse, refusal


def correlated(count, seed=1):
    shared, one, other = np.random.default_rng(seed).normal(size=(3, count))
    return shared + 0.3 * one + 0.1, shared + 0.3 * other


@pytest.mark.parametrize("percent", [5, 50, 95])
def test_the_interval_is_that_of_a_full_paired_bootstrap(percent):
    one, other = correlated(2000)
    measure = Measure("D10", percent)
    picks = np.random.default_rng(2).integers(2000, size=(2000, 2000))
    expected = np.quantile(measure.of(one[picks]) - measure.of(other[picks]), [0.025, 0.975])
    found = paired_difference(measure, one, other)
    assert (found.low, found.high) == pytest.approx(expected, abs=0.1 * np.ptp(expected))


def test_intervals_cover_the_true_difference():
    measure, samples = Measure("D10", 5), [correlated(400, seed) for seed in range(200)]
    bootstrap = [paired_difference(measure, *pair) for pair in samples]
    gaps = (leave_group_out(measure, a) - leave_group_out(measure, b) for a, b in samples)
    assert sum(each.low <= 0.1 <= each.high for each in bootstrap) >= 184
    assert sum(each.low <= 0.1 <= each.high for each in map(jackknife_interval, gaps)) >= 176


def test_a_mean_gets_the_paired_t_interval():
    one, other = correlated(50)
    found = paired_difference(Measure("N9", None), one, other)
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_rel(one, other).confidence_interval()
    )


def test_a_folder_and_a_direct_run_agree_with_the_summary():
    slas, trials = ["lwFc", "interim", "lwFc,p=2.0"], "GF01-1B,GF08-1B"
    summary = run_trials(slas, trials, out="out").summary.set_index(["statistic", "trial", "sla"])
    stored = compare("out").differences
    pd.testing.assert_frame_equal(stored, compare(sla=slas, trials=trials).differences)
    points = summary.lower5["D10"]["GF08-1B"]
    row = stored.set_index(["sla", "trial", "measure"]).loc["interim", "GF08-1B", "D10@5"]
    assert row.difference == points["interim"] - points["lwFc"]
    assert set(stored[stored.sla == "lwFc,p=2.0"].verdict) == {"same"}
    as_csv = pd.read_csv(io.StringIO(mse("compare", "out", "--csv").out))
    assert as_csv.verdict.tolist() == stored.verdict.tolist()
    turned = json.loads(mse("compare", "out", "--baseline", "interim", "--json").out)
    assert turned["differences"][3]["difference"] == -row.difference


def test_conservation_ranks_first_and_need_settles_ties():
    slas = ["need", "zero", "constant,strikes=3"]
    ranking = compare(sla=slas, trials="GF01-1C").ranking
    assert ranking.sla.tolist() == ["constant,strikes=3", "zero", "need"]
    assert ranking.ahead_on.tolist() == ["need", "conservation", ""]
    assert ranking.trials_under_floor.tolist() == [0, 0, 1]


def test_verdicts_know_which_way_is_better():
    found = compare(sla=["constant", "interim"], trials="GF02-2C", measures=["N12@50", "N9@mean"])
    assert (found.differences.difference > 0).all()
    assert found.differences.verdict.tolist() == ["worse", "better"]


def test_a_tiny_change_is_marked_as_noise():
    done = mse("compare", "--sla", "lwFc", "--sla", "lwFc,p_n=1.21", "--trials", "GF01-1C")
    row = next(line for line in done.out.splitlines() if line.startswith("GF01-1C"))
    assert ") +" not in row
    assert ") -" not in row
    assert ") ~" in row


def test_only_what_the_slas_share_is_compared():
    run_trials("zero", "GF01-1B,GF01-2B", replicates=40, out="out")
    assert "two SLAs" in refusal("compare", "out")
    run_trials("need", "GF01-1B", replicates=20, out="out")
    with pytest.warns(MseWarning) as caught:
        found = compare("out").differences
    assert "GF01-2B" in str(caught[0].message)
    assert (set(found.trial), set(found.replicates)) == ({"GF01-1B"}, {20})
    assert "cannot be changed" in refusal("compare", "out", "--seed", 1)
    assert "did you mean 'need'" in refusal("compare", "out", "--baseline", "ned")
