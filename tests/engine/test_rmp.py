"""The rmp operating model, against numbers from the IWC's single-stock program (MANTST 14)."""

import numpy as np
import pytest

import mse
from mse.model.rmp import RmpStock
from support.command import mse as command
from support.engine import batch, outcome, trial
from support.expected import implausible, may_warn

# The mature and the 1+ animals in years 0, 50 and 100, after thirty years' catch of 1 and then one
# of 0.3; and the MSYL of the 1+ animals and of the mature.
PROGRAM = {
    "F1-T1-R4": ([5.5271, 11.86247, 14.38318, 23.2457, 15.34202, 24.14678], [0.6, 0.47232]),
    "F1-T1-S1": ([25.57473, 39.96382, 27.97351, 42.72889, 29.48816, 44.85115], [0.6, 0.5652]),
    "F2-T1-D1": ([1614.877, 2345.471, 1620.306, 2351.873, 1621.718, 2353.656], [0.62213, 0.6]),
    "F2-T1-S4": ([17.71113, 30.44493, 26.74712, 40.82368, 26.94809, 40.96891], [0.68573, 0.6]),
    # For these the program was made to start with the survival at K, as docs/other-models.md says.
    # Its MSYL of the mature is then the same at any MSYR, so it is left out.
    "M1-T1-S1": ([23.9472, 35.69088, 25.86844, 37.72985, 27.06857, 39.47201], [0.6]),
    "M2-T1-S4": ([16.05008, 24.17753, 23.45186, 34.21822, 24.09383, 35.16736], [0.59957]),
}


@pytest.mark.parametrize("name", PROGRAM)
def test_numbers_are_the_programs(name):
    chosen, (numbers, msyls) = trial(name), PROGRAM[name]
    world = batch(1).world(chosen)
    scale = world.draws.catch_scale.item()
    found = outcome(f"constant,strikes={0.3 * scale}", chosen, 1).numbers
    years = np.hstack([2 * found.mature_females, found.one_plus])[[0, 50, 100]]
    assert years.ravel() / scale == pytest.approx(numbers, rel=1e-5)
    levels = (world.start.one_plus_levels, world.start.mature_female_levels)
    shares = [(each.at_msyl / each.capacity).item() for each in levels]
    assert shares[: len(msyls)] == pytest.approx(msyls, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "a", "z"), [("M1-T1-S1", 0.331236, 2.379362), ("M2-T1-S4", 2.285661, 2.361843)]
)
def test_mortality_responds_to_density_as_in_the_program(name, a, z):
    chosen = trial(name)
    response = RmpStock.of(chosen.population, chosen.rmp).response(np.array([0.3]))
    assert 1 - response == pytest.approx((1 + a * 0.3**z) / (1 + a), rel=1e-4)


@may_warn(implausible("years.horizon"))
def test_under_density_dependent_mortality_msyr_holds_the_stock_at_msyl():
    chosen = trial("M2-T1-S4", years__horizon=600)
    start = batch(1).world(chosen).start
    mature_k = 2 * start.mature_female_levels.capacity
    one_plus, females = np.empty((2, 600, 1))
    # The hunt falls on the recruited, who are nearly the mature.
    start.population.advance(np.full((600, 1), 0.999 * 0.04 * 0.6 * mature_k), one_plus, females)
    assert 0.6 < 2 * females[-1] / mature_k < 0.63


def test_an_msyr_that_no_fall_in_mortality_could_give_is_refused():
    with (
        pytest.raises(mse.InputError, match=r"try a lower population\.msyr"),
        pytest.warns(mse.MseWarning),
    ):
        mse.run_trials("zero", trial("M1-T1-D4", population__msyr=0.07), replicates=20)


@pytest.mark.filterwarnings("ignore:.*a value that names")
def test_a_depletion_that_no_catch_could_reach_is_refused_without_a_long_search():
    with pytest.raises(mse.InputError, match="0 of 1,024 draws"):
        mse.condition(trial("F2-T1-S1", priors__final_depletion=0.01))


def test_the_commands_leave_out_what_this_model_does_not_draw():
    text = command("condition", "--trials", "F2-T1-D1", "-n", 20, "--out", "draws.csv").out
    assert "would accept 100%" in text
    assert [word for word in ("adult_survival", "expected") if word in text] == []
    given = ("--trials", "F2-T1-D1", "--parameters", "draws.csv")
    assert "reads only K" in command("run-trials", "--sla", "zero", *given).err


def test_the_first_block_sees_the_scaled_catches_and_one_simulated_survey():
    blocks = []
    outcome(lambda block: blocks.append(block) or 0, trial("F2-T1-S4"), 1)
    assert [block.survey_years.tolist() for block in blocks[:2]] == [[1999], [1999, 2004]]
    # In the program, the mature K is 29.5186 times the yearly catch.
    mature_k = 2 * batch(1).world(trial("F2-T1-S4")).start.mature_female_levels.capacity.item()
    assert blocks[0].strikes == pytest.approx([mature_k / 29.5186] * 30, rel=1e-5)
