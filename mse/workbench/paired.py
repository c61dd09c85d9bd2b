"""Intervals for the difference between two SLAs that were run on the same replicates."""

import functools
import math

import attrs
import numpy as np
from numpy.typing import NDArray

from mse.arrays import Floats, Ints
from mse.statistics.summary import rank_of
from mse.workbench.measures import Measure

_RESAMPLES = 1000
# In standard deviations of a resampled percentile's rank. It strays further once in a million.
_REACH = 5


@attrs.frozen
class Difference:
    """One SLA's measure less another's, with its 95% interval."""

    value: float
    low: float
    high: float

    def verdict(self, measure: Measure) -> str:
        if self.low == self.high == 0:
            return "same"
        if self.low <= 0 <= self.high:
            return "within noise"
        return "better" if self.value * measure.sign > 0 else "worse"


def paired_difference(measure: Measure, values: Floats, baseline: Floats) -> Difference:
    """Both arrays are (replicates,). A mean gets a t interval, a percentile a paired bootstrap."""
    value = float(measure.of(values) - measure.of(baseline))
    if measure.percent is None:
        low, high = (measure.bound(values - baseline, side=s, risk=0.025) for s in (-1, 1))
    else:
        own, other = _resampled_percentiles(measure.percent, values, baseline)
        low, high = np.quantile(own - other, [0.025, 0.975])
    return Difference(value, min(float(low), value), max(float(high), value))


def _resampled_percentiles(percent: float, *samples: Floats) -> list[Floats]:
    """A Poisson bootstrap in which both samples give a replicate the same weight.

    Only replicates near the percentile need weights of their own. The rest count through their
    totals, below or above it in each sample, so the resampling costs √n rather than n.
    """
    count = samples[0].size
    rank = rank_of(percent, count)
    reach = _REACH * math.sqrt(rank * (count + 1 - rank) / count) + 10
    first, last = max(0, int(rank - reach)), min(count, int(rank + reach))
    orders = [np.argsort(sample, kind="stable") for sample in samples]
    near = np.union1d(*(order[first:last] for order in orders))
    weights = _weights(1 << near.size.bit_length())[: near.size]

    kinds: Ints = np.zeros(count, np.int64)
    for bit, order in zip((1, 2), orders, strict=True):
        kinds[order[:first]] += bit
    sizes = np.bincount(np.delete(kinds, near), minlength=4)
    totals = np.random.default_rng(1).poisson(sizes[:, None], (4, _RESAMPLES))
    wanted = rank / count * (totals.sum(axis=0) + weights.sum(axis=0))

    resampled = []
    for bit, order, sample in zip((1, 2), orders, samples, strict=True):
        window = order[first:last]
        below = totals[bit] + totals[3] + weights[kinds[near] & bit > 0].sum(axis=0)
        passed = weights[np.searchsorted(near, window)].cumsum(axis=0, dtype=np.int32)
        places = (passed < np.maximum(np.rint(wanted), 1) - below).sum(axis=0)
        resampled.append(sample[window[np.minimum(places, window.size - 1)]])
    return resampled


@functools.lru_cache(maxsize=4)
def _weights(rows: int) -> NDArray[np.int8]:
    return np.random.default_rng(0).poisson(1.0, (rows, _RESAMPLES)).astype(np.int8)
