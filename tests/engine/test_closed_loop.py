import numpy as np
import pytest

import mse
from mse.model.calendar import Calendar, strike_shares
from support.engine import outcome, trial
from support.expected import NAMING_VALUE_REPLACED, may_warn

FULL, HALF, NOTHING = [1 / 6] * 6, [1 / 6] * 3 + [0] * 3, [0] * 6


@pytest.mark.parametrize(
    ("rule", "latest", "following", "expected"),
    [
        ("half-block", 2030, None, FULL),
        ("half-block", 2029, None, HALF),
        ("half-block", 2020, None, HALF),
        ("half-block", 2019, None, NOTHING),
        ("half-block", 2029, 2041, FULL),
        ("half-block", 2029, 2043, [1 / 6] * 3 + [0, 1 / 4, 1 / 4]),
        ("half-block", 2029, 2044, [1 / 6] * 3 + [0, 0, 1 / 2]),
        ("half-block", 2029, 2045, HALF),
        ("half-block", 2019, 2041, [0, 0] + [1 / 4] * 4),
        ("interim-allowance", 2029, None, FULL),
        ("interim-allowance", 2024, None, FULL),
        ("interim-allowance", 2023, None, NOTHING),
        ("interim-allowance", 2023, 2042, [0] * 3 + [1 / 3] * 3),
        ("none", 1990, None, FULL),
    ],
)
def test_overdue_rules_in_a_block_from_2040(rule, latest, following, expected):
    hunt = trial(hunt__overdue_rule=rule).hunt
    shares = strike_shares(
        hunt, start=2040, latest_survey=latest, next_survey=following, is_first=False
    )
    np.testing.assert_allclose(shares, expected)


def test_a_survey_in_the_blocks_first_year_counts():
    # The survey before 2034 is 19 years old, and the next is in 2034 itself.
    strikes = outcome("need", trial("GF01-1A", surveys__first_year=2034)).strikes[:, 0]
    np.testing.assert_allclose(strikes[12:24], [19] * 3 + [0] * 3 + [19] * 6)


@pytest.mark.parametrize(
    ("envelope", "first", "last"),
    # The last block has four years on the line, and 2116 and 2117 at the final value.
    [("A", 114, 114), ("B", 116.85, 226.1), ("C", 119.7, 338.2)],
)
def test_need(envelope, first, last):
    needs = Calendar.of(trial(f"GF01-1{envelope}")).needs
    assert (len(needs), needs[0], needs[-1]) == (17, first, last)


@may_warn(NAMING_VALUE_REPLACED)
def test_what_an_sla_sees():
    seen = {}

    def spy(block):
        seen[block.year] = block
        return 60.0

    outcome(spy, trial("GF02-2A", surveys__first_year=2020, surveys__interval=7), 1)
    assert list(seen) == list(range(2016, 2113, 6))
    assert seen[2016].survey_years.tolist() == [1987, 2005, 2007, 2015]
    assert seen[2016].estimates.tolist() == [1100, 3230, 4360, 465]
    assert seen[2022].survey_years[-1] == 2020
    assert seen[2028].survey_years[-1] == 2020, "the 2027 survey is not released yet"
    assert seen[2034].survey_years[-1] == 2027
    assert seen[2022].strike_years.tolist() == list(range(1946, 2022))
    assert seen[2022].strikes[[0, 1, -7, -6, -1]].tolist() == [47, 51, 9, 10, 10]
    assert seen[2022].female_strikes[[0, -1]].tolist() == [21, 5]
    for name in ("estimates", "cvs", "strikes", "survey_years"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(seen[2022], name)[0] = 0


def test_past_estimates_are_not_changed_by_bias():
    surveys = outcome("zero", trial("GF04-2B")).surveys
    assert surveys.estimates[:4, 0].tolist() == [1100, 3230, 4360, 465]


@pytest.mark.parametrize("sla", ["lwFb", "lwFc", "interim", "weighted-interim", lambda _: 1e9])
@pytest.mark.parametrize("name", ["GF03-1C", "GF08-1C"])
def test_limits_stay_between_zero_and_need(sla, name):
    limits = outcome(sla, trial(name), 300).limits
    assert (limits >= 0).all()
    assert (limits <= np.array(Calendar.of(trial(name)).needs)[:, None]).all()


def test_strikes_equal_to_need_satisfy_it_exactly():
    replicates = mse.run_trials("need", "GF01-2C", replicates=20).replicates()
    assert (replicates[["N1", "N3", "N4", "N9", "N9_20"]] == 1).all(axis=None)
    assert (replicates[["N2", "N12"]] == 0).all(axis=None)
