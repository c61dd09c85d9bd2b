"""Visitors from a neighbouring stock, against distributions and against trials without them."""

import numpy as np
import pytest
from scipy import stats

import mse
from mse.errors import InputError, MseWarning
from mse.run.plan import Plan
from support.command import refusal
from support.engine import batch, outcome, trial
from support.expected import HIGH_NEED, NAMING_VALUE_REPLACED, implausible, may_warn

ALONE = {"visitors__probability": 0}


def influx(**settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return trial("influx0-1B").with_settings(changes)


def test_they_come_in_independent_years_and_in_lognormal_numbers():
    chosen = influx(visitors__probability=0.3, visitors__cv=0.5)
    visitors = batch(400).world(chosen).visitors(chosen)
    have_come = visitors > 0
    assert stats.binomtest(have_come.sum(), have_come.size, 0.3).pvalue > 0.001
    assert stats.pearsonr(1.0 * have_come[1:].ravel(), 1.0 * have_come[:-1].ravel()).pvalue > 0.001
    expected = stats.lognorm(np.sqrt(np.log(1.25)), scale=3000 / np.sqrt(1.25))
    assert (expected.mean(), expected.std()) == pytest.approx((3000, 1500))
    assert stats.kstest(visitors[have_come], expected.cdf).pvalue > 0.001


@may_warn(implausible("surveys.cv"), HIGH_NEED, NAMING_VALUE_REPLACED)
def test_surveys_stay_high_when_the_residents_are_gone():
    chosen = influx(visitors__probability=1, hunt__need=300, surveys__cv=0.01)
    found = outcome("need", chosen.with_settings({"priors.additional_cv": [0, 0]}))
    assert found.numbers.one_plus[40:].max() < 1
    np.testing.assert_allclose(found.surveys.estimates[-3:], 3000, rtol=0.05)


@pytest.mark.parametrize("model", ["pella-tomlinson", "de-la-mare"])
@pytest.mark.parametrize(("share", "number", "left"), [(0, 3000, 8), (0.75, 3000, 2), (1, 3, 5)])
@may_warn(implausible("visitors.number"), NAMING_VALUE_REPLACED)
def test_residents_lose_only_their_part_of_the_strikes(model, share, number, left):
    visiting = {"visitors.probability": 1, "visitors.number": number}
    chosen = influx(population__model=model, hunt__overdue_rule="none")
    shared = chosen.with_settings(visiting | {"visitors.strike_share": share})
    found = outcome("constant,strikes=8", shared)
    alone = outcome(f"constant,strikes={left}", chosen.with_settings({"visitors.probability": 0}))
    np.testing.assert_allclose(found.numbers.one_plus, alone.numbers.one_plus)
    np.testing.assert_allclose(found.strikes, 8)


def test_trials_that_share_a_world_keep_their_own_visitors():
    trials = [influx(**ALONE), influx(), influx(visitors__number=500)]
    named = [each.with_settings({}, name=f"t{i}") for i, each in enumerate(trials)]
    together = mse.run_trials("interim", named, replicates=20).replicates()
    for each in named:
        apart = mse.run_trials("interim", each, replicates=20).replicates()
        assert together[together.trial == each.name].N9.tolist() == apart.N9.tolist()
    assert together.groupby("trial").N9.mean().nunique() == 3
    assert len({Plan.of(["interim"], trials=each).folder_name() for each in trials}) == 3


def test_a_folder_gives_the_visitors_and_every_strike_again():
    mse.run_trials("constant,strikes=4", "influx80-1B,GF01-1B", replicates=20, out="out")
    table = mse.open_results("out").trajectories().query("2016 <= year < 2022")
    assert set(table[table.trial == "influx80-1B"].visitors) == {0, 3000}
    assert table[table.trial == "GF01-1B"].visitors.isna().all()
    np.testing.assert_allclose(table.strikes, 4)


def test_half_a_description_of_visitors_is_not_passed_over():
    with pytest.raises(InputError, match=r"visitors\.number: must be at least 1"):
        trial(visitors__probability=0.5)
    with pytest.warns(MseWarning, match=r"has no effect; it needs visitors\.probability"):
        trial(visitors__number=3000)


def test_the_iwcs_program_is_not_given_a_trial_with_visitors():
    message = refusal("iwc", "export", "--trial", "influx40-1B", "--out", "iwc")
    assert "cannot express visitors.probability = 0.5" in message
