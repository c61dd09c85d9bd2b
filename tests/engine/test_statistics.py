"""Each expected value was worked out on paper."""

import numpy as np
import pytest
from scipy import stats

import mse
from mse.errors import InputError
from mse.model.operating_model import Levels
from mse.model.statistics import need_statistics, population_statistics
from mse.model.summary import count_ratio, percentile, standard_error, summarise

LEVELS = Levels(capacity=np.array([1000.0]), at_msyl=np.array([600.0]))


def column(values):
    return np.array(values, float)[:, None]


def approximately(statistics, expected):
    return {name: statistics[name][0] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("hunted", "unhunted", "expected"),
    [
        (
            [400, 380, 500, 610, 530, 560],
            [400, 500, 620, 700, 750, 800],
            {"D1": 0.56, "D2": 0.38, "D8": 0.7, "D9": 380, "D10": 1.4}
            | {"R1": 500 / 620, "R3": 2 / 3, "R4": (5 - 3 + 2) / 5}
            | {"recovered": 0, "recovered_no_strikes": 1},
        ),
        # Neither reaches MSYL. With no strikes the final 450 is passed in year 2.
        (
            [400, 410, 420, 430, 440, 450],
            [400, 430, 460, 490, 520, 550],
            {"D2": 0.4, "R1": 450 / 550, "R3": 1, "R4": 2 / 5, "recovered_no_strikes": 0},
        ),
        # Above MSYL from the start.
        (
            [700, 650, 600, 550, 500, 450],
            [700, 720, 740, 760, 780, 800],
            {"R1": 0.75, "R3": 4 / 6, "R4": 1},
        ),
        ([700, 700, 900], [700, 800, 950], {"R1": 1, "R3": 1, "recovered": 1}),
        ([400, 100, 0], [400, 450, 500], {"D8": 0, "D10": 0, "R1": 0, "R3": 1, "R4": 0}),
    ],
)
def test_population_statistics(hunted, unhunted, expected):
    assert approximately(population_statistics(column(hunted), column(unhunted), LEVELS), expected)


def test_need_statistics():
    # The last block's strikes count as its need, 200.
    statistics = need_statistics(column([99.99, 40, 75, 250]), [100, 100, 150, 200], 60)
    assert approximately(
        statistics,
        {
            "N1": 414.99 / 550,
            "N2": -2 / 4,
            "N3": 3 / 4,
            "N4": 2 / 4,
            "N9": (0.9999 + 0.4 + 0.5 + 1) / 4,
            "N10": (39.99 + 59.99 + 35 + 125) / 274.99,
            "N11": (49.99 / 50 + 47.495 / 87.495 + 45 / 120) / 3,
            "N12": 59.99 / 274.99,
        },
    )


def test_need_statistics_of_small_strikes_and_no_need():
    statistics = need_statistics(column([6, 0]), [10, 0], 0)
    assert approximately(statistics, {"N9": 0.8, "N11": 0.6, "N12": 1})


def test_a_run_uses_complete_blocks_and_the_six_years_before():
    row = mse.run_trials("constant,strikes=5", "GF02-2B", replicates=20).replicates().iloc[0]
    needs = 116.85 + 6.84 * np.arange(16)
    assert row["N9"] == pytest.approx(np.mean(30 / needs))
    assert row["N9_20"] == pytest.approx(np.mean(30 / needs[:3]))
    # 43 whales were struck in 2010 to 2015.
    assert row["N12"] == pytest.approx(13 / (43 + 15 * 30))
    assert row["N10_20"] == pytest.approx(13 / (43 + 2 * 30))


@pytest.mark.parametrize(
    ("count", "expected"), [(20, (1, 10.5, 20)), (59, (2, 30, 58)), (400, (20, 200.5, 381))]
)
def test_order_statistics(count, expected):
    summary = summarise(np.random.default_rng(1).permutation(count) + 1.0)
    assert (summary["lower5"], summary["median"], summary["upper5"]) == expected


def test_other_percentiles():
    assert percentile(np.arange(1.0, 101), 29) == 29
    with pytest.raises(InputError, match="at least 100 replicates"):
        percentile(np.arange(99.0), 1)


@pytest.mark.parametrize("percent", [5, 50, 95])
def test_the_standard_error_is_the_spread_between_runs(percent):
    runs = np.sort(np.random.default_rng(1).lognormal(0, 0.4, (4000, 400)))
    spread = percentile(runs, percent).std()
    assert standard_error(runs, percent).mean() == pytest.approx(spread, rel=0.08)


@pytest.mark.parametrize(("count", "rank"), [(20, 1), (400, 20), (20_000, 1000)])
def test_the_standard_error_is_maritz_and_jarretts(count, rank):
    ordered = np.sort(np.random.default_rng(1).lognormal(size=count))
    weights = np.diff(stats.beta.cdf(np.arange(count + 1) / count, rank, count + 1 - rank))
    expected = np.sqrt(np.cov(ordered, aweights=weights, ddof=0))
    assert standard_error(ordered, 5) == pytest.approx(expected, rel=1e-5)


def test_a_constant_has_no_error():
    assert summarise(np.full(400, 0.7))["lower5_se"] == 0


def test_r2():
    flags, reference = np.repeat([1.0, 0, 0], [60, 20, 20]), np.repeat([1.0, 0], [80, 20])
    # Among the 80 that could recover, it is a binomial share.
    assert count_ratio(flags, reference) == pytest.approx((0.75, np.sqrt(0.75 * 0.25 / 80)))
    assert np.isnan(count_ratio(0 * flags, 0 * reference)).all()
