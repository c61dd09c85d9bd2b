"""Our value of a published number, the spread of a run as small as theirs, and the verdict."""

import math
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
    replicates: int
    by_trial: Mapping[str, float] = attrs.field(factory=dict)

    @property
    def verdict(self) -> str:
        if self._depth < 0:
            return "differs"
        return "calibrated" if self.target.is_calibrated else "agrees"

    @property
    def is_borderline(self) -> bool:
        """Whether two of our own standard errors would turn the verdict."""
        # The range is about four standard errors of a run of the published size.
        reach = (self.high - self.low) / 2 * math.sqrt(PUBLISHED_REPLICATES / self.replicates)
        return abs(self._depth) < reach

    @property
    def _depth(self) -> float:
        """How far within the range the published value lies, give or take its rounding."""
        target, rounding = self.target, 0.5 * 10.0**-self.target.digits
        above_low = math.inf if target.across == "lowest" else target.value - self.low
        return min(above_low, self.high - target.value) + rounding


def small_runs(replicates: int, seed: int) -> Ints:
    """(resamples, published replicates): the places of the replicates in each resampled run."""
    streams = Streams(seed, np.arange(1, PUBLISHED_REPLICATES + 1))
    return (replicates * streams.uniform("validation resample", range(RESAMPLES))).astype(np.int64)


@attrs.frozen(eq=False)
class Percentiles:
    """Of one statistic on one trial, by percent: over all replicates, and in each small run."""

    replicates: int
    overall: Mapping[int, float]
    in_runs: Mapping[int, Floats]

    @classmethod
    def of(cls, values: Floats, runs: Ints) -> "Percentiles":
        """Give every trial the same `runs`, because trials share their random numbers."""
        ordered, resampled = np.sort(values), np.sort(values[runs])
        return cls(
            values.size,
            {percent: float(percentile(ordered, percent)) for percent in POINTS.values()},
            {percent: percentile(resampled, percent) for percent in POINTS.values()},
        )


def find(target: Target, trials: Mapping[str, Percentiles]) -> Finding:
    across = np.min if target.across == "lowest" else np.median
    by_trial = {name: trials[name].overall[target.percent] for name in target.trials}
    in_runs = [trials[name].in_runs[target.percent] for name in target.trials]
    low, high = np.percentile(across(in_runs, axis=0), [2.5, 97.5]).tolist()
    ours = float(across(list(by_trial.values())))
    count = trials[target.trials[0]].replicates
    return Finding(
        target=target, ours=ours, low=low, high=high, replicates=count, by_trial=by_trial
    )
