import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, stats

from mse import load_trials, vectorised
from slas import pieces
from slas.witting import LwFb, LwFc
from support.blocks import block_of, limit
from support.engine import outcome, trial

START = [(2005, 3230, 0.44), (2007, 4360, 0.45)]
LOW_2015 = [(2015, 465, 0.35)]
RISING = [*LOW_2015, (2023, 3900, 0.30), (2035, 900, 0.40), (2047, 5200, 0.28)]
FALLING = [(2023, 2600, 0.30), (2035, 1900, 0.30), (2047, 1500, 0.30)]


def columns(surveys):
    years, estimates, cvs = np.array(surveys, float).T
    return years, estimates[:, None], cvs[:, None]


@pytest.mark.parametrize(
    ("further", "need", "expected"),
    [
        (LOW_2015, 114, [114, 114, 114, 114]),
        (LOW_2015, 228, [155, 142, 142, 142]),
        (RISING, 342, [342, 342, 202, 342]),
        (FALLING, 228, [49, 46, 92, 40]),
    ],
)
def test_worked_values(further, need, expected):
    slas = [LwFb(), LwFc(), LwFc(equation_10="printed"), LwFc(fit="unweighted")]
    assert [limit(sla, START + further, need) for sla in slas] == expected


def as_in_the_paper(surveys, need):
    """The appendix of Witting (2017), one survey at a time, with equation 10 as its text has it."""
    kept = list(START)
    for year, n, cv in surveys:
        mean, mean_cv = np.mean(kept[-3:], axis=0)[1:]
        if n * math.exp(1.2 * cv) > mean * math.exp(-1.2 * mean_cv):
            kept.append((year, n, cv))
    t, n, cv = np.array(kept).T
    weights = np.exp(-0.07 * (t[-1] - t))
    level, mean_cv, change = np.average(n, weights=weights), np.average(cv, weights=weights), 0
    if len(kept) >= 4:
        t, n, cv = t[-4:] - t[-1], n[-4:], cv[-4:]
        level = np.polyfit(t, n, 1, w=1 / (cv * n))[1]
        (slope, _), covariance = np.polyfit(t, np.log(n), 1, w=1 / cv, cov="unscaled")
        high, low = (slope + sign * 2 * math.sqrt(covariance[0, 0]) for sign in (1, -1))
        q = max(high, 0) / (max(high, 0) - min(low, 0))
        up, down = (math.exp(-max(1 / x - 1, 0)) if x else 0 for x in (q, 1 - q))
        change = 0.005 * (up - down)
    annual = (0.015 + change) * level * math.exp(-2 * mean_cv)
    annual = need / 6 if annual >= 0.8 * need / 6 else annual
    annual *= 1 if level > 400 else max(level - 200, 0) / 200
    return min(math.floor(6 * annual + 0.5), need)


@given(st.integers(0, 2**32), st.integers(0, 12), st.floats(-0.5, 0.3))
def test_equal_to_a_plain_reading_of_the_paper(seed, count, trend):
    random = np.random.default_rng(seed)
    later = [
        (2023 + 6 * k, 3500 * random.lognormal(trend * k, 0.6), random.uniform(0.15, 0.9))
        for k in range(count)
    ]
    assert limit(LwFc(), START + LOW_2015 + later, 300) == as_in_the_paper(later, 300)


def test_the_filter():
    # 2035: 900·e^0.48 = 1454 is under 3830·e^−0.476 = 2379. 2059 is a zero.
    surveys = [(1987, 1100, 0.35), *START, *RISING, (2059, 0, 0.6), (2060, np.nan, np.nan)]
    accepted = pieces.abundance_filter(*columns(surveys))[:, 0]
    assert np.array(surveys)[accepted, 0].tolist() == [2005, 2007, 2023, 2047]


@pytest.mark.parametrize(("estimate", "expected"), [(1552, False), (1553, True)])
def test_the_filters_threshold(estimate, expected):
    # 3795·e^(−1.2·0.445) / e^(1.2·0.3) = 1552.2
    assert pieces.abundance_filter(*columns([*START, (2023, estimate, 0.3)]))[-1, 0] == expected


def test_a_history_without_the_seed_years_starts_from_its_first_estimate_above_zero():
    surveys = [(1990, 0, 0.6), (1995, 5000, 0.2), (2000, 100, 0.2), (2010, 4000, 0.2)]
    assert pieces.abundance_filter(*columns(surveys))[:, 0].tolist() == [False, True, False, True]


def warnings_of(sla, surveys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        limit(sla, surveys, 114)
    return "\n".join(str(each.message) for each in caught)


def surveyed_in(*years):
    return [(year, 3000, 0.3) for year in years]


@pytest.mark.parametrize(
    ("changes", "surveys", "expected"),
    [
        ({}, surveyed_in(2005, 2007, 2015), ["estimate of 2015 untested", "cutoff_year=2007"]),
        ({}, surveyed_in(1987, 2005, 2007, 2015), ["of 1987, 2015 untested", "seed_years"]),
        ({}, [*START, (2015, 4650, 0.35)], ["of 2015 untested"]),
        ({}, [*START, (2011, 900, 0.3), *LOW_2015], ["of 2011, 2015 untested"]),
        ({}, surveyed_in(1995, 2005, 2010), ["seed year 2007.", "of 1995, 2010 untested"]),
        ({}, surveyed_in(1995, 2010), ["seed year 2005, 2007, so it tests every estimate"]),
        ({}, [(2005, 0, 40), *surveyed_in(2007)], ["seed year 2005."]),
        ({"seed_years": (1995,)}, surveyed_in(1995, 2010), ["of 2010 untested", "year=1995"]),
        ({"seed_years": (1995, 2001), "cutoff_year": 2001}, surveyed_in(1995, 2010), ["year 2001"]),
        ({"seed_years": (), "cutoff_year": 2000}, surveyed_in(1995), ["ignores cutoff_year"]),
        ({"r_delta": 0, "gamma": 2}, START, ["ignores gamma when r_delta is 0"]),
    ],
)
def test_what_has_no_effect_is_named(changes, surveys, expected):
    said = warnings_of(LwFc(**changes), surveys)
    assert [words for words in expected if words not in said] == []


@pytest.mark.parametrize(
    ("changes", "surveys"),
    [
        ({}, START + RISING),
        ({}, [(year, 0.8 * n, cv) for year, n, cv in START + LOW_2015]),
        ({"cutoff_year": 2007}, surveyed_in(1993, 2005, 2007, 2015)),
        ({"seed_years": (2006, 2015)}, surveyed_in(1994, 2006, 2015)),
        ({"seed_years": ()}, surveyed_in(1994, 2006)),
    ],
)
def test_the_fin_whales_and_deliberate_choices_are_silent(changes, surveys):
    assert warnings_of(LwFc(**changes), surveys) == ""


@pytest.mark.parametrize(
    "grid", ["evaluation", "robustness", "density-dependence", "example", "influx"]
)
def test_the_shipped_histories_are_silent(grid):
    for surveys in {each.history.surveys for each in load_trials(grid=grid)}:
        rows = [(s.year, s.estimate, s.cv) for s in surveys if s.is_released]
        assert warnings_of(LwFc(), rows) == ""


def test_an_estimate_that_is_left_out_is_told_from_one_that_is_rejected():
    steps = LwFc().explain(block_of(START + RISING, 114))
    assert steps["accepted"][:, 0].tolist() == [True, True, False, True, False, True]
    assert steps["tested"][:, 0].tolist() == [False, False, False, True, True, True]


def test_no_piece_turns_a_bad_value_into_a_good_one():
    no_cv = columns([*START, (2023, 3000, 0.3), (2035, 3000, np.nan)])
    with pytest.raises(ValueError, match="CV of every estimate"):
        pieces.abundance_filter(*no_cv)
    with pytest.raises(ValueError, match="p_n"):
        pieces.abundance_filter(*columns(START), p_n=np.nan)
    with pytest.raises(ValueError, match="NaN"):
        pieces.snap_to_need(np.ones(1), 20, s=np.nan)
    nan = np.array([np.nan])
    results = [
        pieces.trend_modifier(pieces.latest_accepted(*no_cv, np.ones((4, 1)))),
        pieces.weighted_log_mean(*columns([*START, (2023, -5, 0.3)]))[0],
        pieces.protection_factor(nan, n=0),
        pieces.protection_factor(nan),
        pieces.snap_to_need(nan, 20),
        pieces.block_total(nan, 6, 114),
    ]
    assert np.isnan(results).all()


def test_discounted_means_leave_out_what_was_not_accepted():
    surveys = columns([(2000, 1000, 0.2), (2005, 5, 9), (2010, 2000, 0.4), (2020, 5, 9)])
    mean, cv, *_ = pieces.discounted_means(*surveys, [[True], [False], [True], [False]])
    weight = math.exp(-0.7)
    assert mean == pytest.approx((1000 * weight + 2000) / (weight + 1))
    assert cv == pytest.approx((0.2 * weight + 0.4) / (weight + 1))


@st.composite
def points(draw):
    count = draw(st.integers(3, 7))
    x = 2000.0 + np.cumsum(draw(arrays(int, count, elements=st.integers(1, 20))))
    noise = np.random.default_rng(draw(st.integers(0, 2**32)))
    return x, noise.lognormal(8, 1, count), draw(arrays(float, count, elements=st.floats(10, 3000)))


@given(points())
def test_the_weighted_fit_equals_scipys(drawn):
    x, y, errors = drawn
    line = pieces.fit_line(x[:, None], y[:, None], errors[:, None])
    (height, slope), covariance = optimize.curve_fit(
        lambda t, a, b: a + b * t,
        x - x[-1],
        y,
        sigma=errors,
        absolute_sigma=True,
        jac=lambda t, *_: np.column_stack([np.ones_like(t), t]),
    )
    np.testing.assert_allclose(np.ravel(line), [height, slope, covariance[1, 1] ** 0.5], rtol=1e-6)


@given(points())
def test_the_unweighted_fit_equals_scipys(drawn):
    x, y, _ = drawn
    fit = stats.linregress(x - x[-1], y)
    line = pieces.fit_line(x[:, None], y[:, None])
    np.testing.assert_allclose(np.ravel(line), [fit.intercept, fit.slope, fit.stderr], rtol=1e-6)


@pytest.mark.parametrize(("growth", "expected"), [(0.1, 0.005), (0, 0), (-0.1, -0.005)])
def test_the_trend_modifier_follows_a_certain_trend(growth, expected):
    series = columns([(year, 1000 * math.exp(growth * year), 0.1) for year in (0, 10, 20, 30)])
    recent = pieces.latest_accepted(*series, np.ones((4, 1)))
    assert pieces.trend_modifier(recent) == pytest.approx(expected)
    assert pieces.trend_modifier(recent, as_printed=True) == pytest.approx(-expected)


def test_with_three_estimates_there_is_no_trend_and_the_level_is_their_mean():
    recent = pieces.latest_accepted(*columns(FALLING), np.ones((3, 1)))
    assert pieces.trend_modifier(recent) == 0
    assert pieces.abundance_level(recent, np.array([123.0])) == 123


def test_protection_snapping_and_rounding():
    factors = pieces.protection_factor(np.array([-50.0, 200, 250, 400, 900]))
    assert factors.tolist() == [0, 0, 0.25, 1, 1]
    assert pieces.snap_to_need(np.array([15.9, 16, 25]), 20).tolist() == [15.9, 20, 20]
    assert pieces.block_total(np.array([2.5, 3.5, 2.49, 99]) / 6, 6, 50.4).tolist() == [
        3,
        4,
        2,
        50.4,
    ]


def test_tables_of_different_shapes_are_refused():
    with pytest.raises(ValueError, match="one shape"):
        pieces.abundance_filter([2005, 2007], np.ones((2, 3)), np.ones((2, 2)))
    with pytest.raises(ValueError, match="1 years for 2 surveys"):
        pieces.abundance_filter([2005], np.ones((2, 3)), np.ones((2, 3)))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"filter_window": 6, "fit": "unweighted"},
        {"seed_years": (2007, 2047), "cutoff_year": 2040},
        {"seed_years": (2047,), "cutoff_year": 2015},
    ],
)
@pytest.mark.filterwarnings("ignore:Witting")
def test_going_on_from_earlier_blocks_equals_starting_afresh(changes):
    @vectorised
    def forgetful(block):
        return LwFc(**changes).block_limit(block)

    chosen = trial("GF08-1C", surveys__repeat_below=0.5)
    remembered, afresh = (outcome(sla, chosen, 200).limits for sla in (LwFc(**changes), forgetful))
    np.testing.assert_array_equal(remembered, afresh)


def test_two_slas_can_share_a_block():
    block = block_of(START + LOW_2015, 228)
    assert [sla.block_limit(block)[0] for sla in (LwFb(), LwFc(), LwFc(p=1.8))] == [155, 142, 155]
