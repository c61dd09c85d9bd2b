"""Our value of a published number, the spread of a run as small as theirs, and the verdict."""

from collections.abc import Mapping

import attrs
import numpy as np

from mse.arrays import Floats, Ints
from mse.statistics.summary import POINTS, percentile
from mse.streams import Streams
from mse.validation.targets import Target

PUBLISHED_REPLICATES = 400
RESAMPLES = 1000


@attrs.frozen(kw_only=True)
class Finding:
    """95% of runs of the published size give from `low` to `high`. `by_trial` has our values."""

    target: Target
    ours: float
    low: float
    high: float
    by_trial: Mapping[str, float] = attrs.field(factory=dict)

    @property
    def verdict(self) -> str:
        target, rounding = self.target, 0.5 * 10.0**-self.target.digits
        is_reached = self.high >= target.value - rounding
        is_exceeded = self.low > target.value + rounding and target.across != "lowest"
        if is_exceeded or not is_reached:
            return "differs"
        return "calibrated" if target.is_calibrated else "agrees"


def small_runs(replicates: int, seed: int) -> Ints:
    """(resamples, published replicates): the places of the replicates in each resampled run."""
    streams = Streams(seed, np.arange(1, PUBLISHED_REPLICATES + 1))
    return (replicates * streams.uniform("validation resample", range(RESAMPLES))).astype(np.int64)


@attrs.frozen(eq=False)
class Percentiles:
    """Of one statistic on one trial, by percent: over all replicates, and in each small run."""

    overall: Mapping[int, float]
    in_runs: Mapping[int, Floats]

    @classmethod
    def of(cls, values: Floats, runs: Ints) -> "Percentiles":
        """Give every trial the same `runs`, because trials share their random numbers."""
        ordered, resampled = np.sort(values), np.sort(values[runs])
        return cls(
            {percent: float(percentile(ordered, percent)) for percent in POINTS.values()},
            {percent: percentile(resampled, percent) for percent in POINTS.values()},
        )


def find(target: Target, trials: Mapping[str, Percentiles]) -> Finding:
    across = np.min if target.across == "lowest" else np.median
    by_trial = {name: trials[name].overall[target.percent] for name in target.trials}
    in_runs = [trials[name].in_runs[target.percent] for name in target.trials]
    low, high = np.percentile(across(in_runs, axis=0), [2.5, 97.5]).tolist()
    ours = float(across(list(by_trial.values())))
    return Finding(target=target, ours=ours, low=low, high=high, by_trial=by_trial)
