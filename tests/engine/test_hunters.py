"""Agreed limits, unused strikes and carryover, against strikes worked out by hand."""

import numpy as np
import pytest

import mse
from mse.figures.report_data import ReportData
from mse.model.statistics import replicate_statistics
from mse.plugins.finding import resolve_sla
from mse.run.no_strikes import simulate_no_strikes, trials_set_apart
from mse.run.simulator import Simulator
from mse.run.stored_results import reader_of
from mse.run.workers import Workers
from support.engine import batch, outcome, trial
from support.expected import implausible, may_warn

STEADY = {"hunt__need": 10, "hunt__block_years": 3, "hunt__overdue_rule": "none"}
IDLE_FOR_TWO_BLOCKS = {"shape": "step", "years": [2016, 2022], "values": [0, 1]}

pytestmark = pytest.mark.filterwarnings("ignore:.*a value that names")


def strikes(sla="need", years=18, **settings):
    return outcome(sla, trial(**STEADY | settings), 1).strikes[:years, 0].tolist()


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        (0, [10] * 12),
        (1, [14] * 3 + [10] * 9),
        # The first block's strikes are used first, so only 18 of them lapse.
        (2, [14] * 6 + [10] * 6),
        (9, [14] * 12),
    ],
)
@may_warn(implausible("hunt.carryover_blocks"))
def test_unused_strikes_are_carried_over_up_to_the_cap_until_they_lapse(blocks, expected):
    found = strikes(
        hunt__use=IDLE_FOR_TWO_BLOCKS, hunt__carryover_cap=0.4, hunt__carryover_blocks=blocks
    )
    assert found == pytest.approx([0] * 6 + expected)


@may_warn(implausible("hunt.carryover_cap", "hunt.carryover_blocks"))
def test_no_more_is_carried_over_than_went_unused():
    found = strikes(
        hunt__use=IDLE_FOR_TWO_BLOCKS, hunt__carryover_cap=2.5, hunt__carryover_blocks=9
    )
    assert found[6:11] == pytest.approx([35, 35, 20, 10, 10])


def test_agreed_limits_replace_the_slas_even_above_need_and_within_a_block():
    assert strikes("constant,strikes=4", 7, hunt__agreed_limits=[19, 19, 19, 12]) == pytest.approx(
        [19, 19, 19, 12, 4, 4, 4]
    )


def test_the_robustness_trial_strikes_2_to_8_of_19_and_need_counts_what_is_allowed():
    chosen, replicates = trial("GR27-2B", hunt__need=19), batch(64)
    found = replicates.outcome(resolve_sla("need"), chosen)
    first_block = found.strikes[:6]
    assert (first_block.min(), first_block.max()) == pytest.approx((2, 8), abs=0.15)
    assert replicate_statistics(chosen, replicates.world(chosen), found)["N9"] == pytest.approx(1)


def test_the_sla_is_told_the_strikes_that_were_made():
    told = []

    def watching(block):
        told.append(block.strikes[-1])
        return block.need

    outcome(watching, trial(**STEADY, hunt__use=0.3), 1)
    assert np.array(told[1:]) == pytest.approx(3)


@may_warn("is over twice that year's need")
def test_no_strikes_means_none_of_the_agreed_ones_either():
    """3,000 agreed strikes bring this stock down under any SLA, which is no reason to excuse it."""
    plain = trial("GF01-1B")
    agreed = plain.with_settings({"hunt.agreed_limits": [150] * 20})
    run = mse.run_trials("zero", agreed, replicates=100, out="agreed")
    unhunted = mse.run_trials("zero", plain, replicates=100).replicates().D10
    assert run.replicates().D10.quantile(0.05) < 0.5 < 1 < unhunted.min()
    with Workers(1) as workers:
        simulator = Simulator(seed=1, workers=workers)
        assert trials_set_apart(simulator, {agreed: 100}) == {}
        ((simulated,),) = simulate_no_strikes(simulator, [agreed], ["D10"], range(1, 101))
    assert simulated == pytest.approx(unhunted)
    (in_report,) = ReportData(reader_of(run)).no_strike_points().values()
    assert in_report == pytest.approx(sorted(unhunted)[4])
    assert run.trajectories().query("year == 2035").strikes.tolist() == [150] * 100
