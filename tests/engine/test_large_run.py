"""Against an independent, plain implementation of docs/model.md, which is good to about 0.01."""

import pytest

import mse
from mse.model.summary import summarise
from mse.plugins.finding import resolve_slas
from mse.run.simulator import Simulator
from mse.run.workers import Workers

pytestmark = pytest.mark.slow

GOOD_TO = 0.01


@pytest.mark.parametrize(
    ("sla", "trial", "expected"),
    [
        ("lwFb", "GF01-1B", {"lower5": 0.965, "median": 1.82}),
        ("lwFc", "GF01-1C", {"lower5": 0.936, "median": 1.72}),
        ("lwFc", "GF08-1B", {"lower5": 0.45, "median": 0.97}),
        ("lwFc", "GF08-2B", {"lower5": 0.98}),
    ],
)
def test_d10(sla, trial, expected):
    simulator, trials = Simulator(seed=1, workers=Workers(1)), mse.load_trials(trial)
    ours = summarise(simulator.values(resolve_slas(sla), trials, ["D10"], range(1, 20_001)).ravel())
    for point, value in expected.items():
        assert ours[point] == pytest.approx(value, abs=GOOD_TO + 2 * ours[f"{point}_se"])


def test_median_need_satisfaction_across_the_grid():
    summary = mse.run_trials(["lwFb", "lwFc", "interim"], replicates=2000).summary
    medians = summary.groupby(["sla", "statistic"])[["lower5", "median"]].median()
    errors = summary.groupby(["sla", "statistic"])[["lower5_se", "median_se"]].median()
    for key, expected in {
        ("lwFb", "N9"): (0.77, 1.00),
        ("lwFc", "N9"): (0.75, 1.00),
        ("interim", "N9"): (0.59, 0.82),
        ("interim", "N9_20"): (0.27, 0.51),
    }.items():
        for ours, error, value in zip(medians.loc[key], errors.loc[key], expected, strict=True):
            assert ours == pytest.approx(value, abs=GOOD_TO + 2 * error), key
