"""Differences between SLAs that ran on the same random numbers, with their intervals."""

import functools
import itertools
import math
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

from mse._util.arrays import Floats, Ints
from mse.model.summary import rank_of
from mse.workbench.measures import Measure

_GROUPS = 20
_RESAMPLES = 1000
# The half-width of the window of ranks to resample, in standard deviations of a resampled
# percentile's rank. The rank falls outside this window about once in a million resamples.
_REACH = 5


@attrs.frozen
class Difference:
    """The difference between two SLAs in one measure, with its 95% interval."""

    value: float
    low: float
    high: float

    def verdict(self, measure: Measure) -> str:
        """Classify the difference in `measure` as "better", "worse", "within noise" or "same".

        "Within noise" means that the 95% interval includes zero, and "same" that both of its ends
        are zero.
        """
        if self.low == self.high == 0:
            return "same"
        if self.low <= 0 <= self.high:
            return "within noise"
        return "better" if self.value * measure.sign > 0 else "worse"


def paired_difference(measure: Measure, values: Floats, baseline: Floats) -> Difference:
    """Return the difference between two SLAs in a `measure`, such as the 5% point of D10.

    `values` and `baseline` are the two SLAs' results on the same replicates, and the baseline is
    subtracted. The 95% interval is a t interval for a mean, and a paired bootstrap interval for a
    percentile.
    """
    value = float(measure.of(values) - measure.of(baseline))
    if measure.percent is None:
        low, high = (measure.bound(values - baseline, side=s, risk=0.025) for s in (-1, 1))
    else:
        first, second = _resampled_percentiles(measure.percent, values, baseline)
        low, high = np.quantile(first - second, [0.025, 0.975])
    return Difference(value, min(float(low), value), max(float(high), value))


def paired_columns(measure: Measure, values: Floats, baseline: Floats) -> dict[str, float | str]:
    """Return the `paired_difference` as a table's columns: difference, low, high and verdict."""
    found = paired_difference(measure, values, baseline)
    verdict = found.verdict(measure)
    return {"difference": found.value, "low": found.low, "high": found.high, "verdict": verdict}


def _resampled_percentiles(percent: float, *samples: Floats) -> list[Floats]:
    """Return bootstrap values of a percentile for each of two paired samples.

    This is a Poisson bootstrap in which a replicate gets the same weight in both samples. Only
    replicates near the percentile need individual weights. For the rest, only the total weight
    below and above the percentile matters, so the cost grows only as the square root of the sample
    size.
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


def leave_group_out(measure: Measure, values: Floats) -> Floats:
    """Return a measure of all the replicates, followed by its 20 jackknife values.

    Each jackknife value leaves out one of 20 groups of replicates. A replicate is in the same group
    for every SLA and trial, so sums and differences of these arrays keep the correlation that comes
    from shared random numbers. Pass the result to `jackknife_interval`.
    """
    groups = np.arange(values.size) % _GROUPS
    if measure.percent is None:
        sums, sizes = np.bincount(groups, values), np.bincount(groups)
        return np.array([values.mean(), *(values.sum() - sums) / (values.size - sizes)])
    order = np.argsort(values)
    ordered, groups = values[order], groups[order]
    share = rank_of(measure.percent, values.size) / values.size
    parts = (ordered[groups != group] for group in range(_GROUPS))
    return np.array([measure.of(ordered), *(p[math.ceil(share * p.size) - 1] for p in parts)])


def jackknife_interval(estimates: Floats) -> Difference:
    """Return the 95% interval of a quantity that was computed from `leave_group_out`."""
    from scipy.special import stdtrit

    reach = stdtrit(_GROUPS - 1, 0.975) * math.sqrt((_GROUPS - 1) * estimates[1:].var())
    value = float(estimates[0])
    return Difference(value, float(value - reach), float(value + reach))


def ranked(shortfalls: Mapping[str, Floats], needs: Mapping[str, Floats]) -> dict[str, str]:
    """Return the SLAs from best to worst, each with the reason why it is ahead of the next.

    SLAs are ordered by `shortfalls`, the total amount by which each misses the conservation target.
    Need satisfaction (`needs`) breaks only exact ties. If need also decided between shortfalls that
    differ only by Monte Carlo noise, a run with too few replicates would favour the SLA that takes
    more whales.
    """
    order = sorted(shortfalls, key=lambda sla: (shortfalls[sla][0], -needs[sla][0]))
    reasons = dict.fromkeys(order, "")
    for sla, following in itertools.pairwise(order):
        reason, lead = "conservation", shortfalls[following] - shortfalls[sla]
        if lead[0] == 0:
            reason, lead = "need", needs[sla] - needs[following]
        reasons[sla] = reason if jackknife_interval(lead).low > 0 else f"{reason}, within noise"
    return reasons


def beaten(
    sla: str,
    shortfalls: Mapping[str, Floats],
    lowest: Mapping[str, Floats],
    needs: Mapping[str, Floats],
) -> dict[str, bool]:
    """Return the SLAs that beat `sla` on both conservation and need satisfaction.

    The result maps each such SLA to True if both of its leads exceed Monte Carlo noise.
    Conservation is compared by `shortfalls`, the total amount by which each SLA misses the
    conservation target. A tie is broken by `lowest`, each SLA's lowest 5% point of D10 over the
    trials.
    """
    winners = {}
    for other, need in needs.items():
        conservation = shortfalls[sla] - shortfalls[other]
        if conservation[0] == 0:
            conservation = lowest[other] - lowest[sla]
        leads = [jackknife_interval(lead) for lead in (conservation, need - needs[sla])]
        if all(lead.value > 0 for lead in leads):
            winners[other] = all(lead.low > 0 for lead in leads)
    return winners
