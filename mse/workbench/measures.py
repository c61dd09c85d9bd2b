"""One number that sums up a statistic over replicates, such as the 5% point of D10."""

import bisect
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from mse._util.arrays import Floats, Ints
from mse.errors import InputError
from mse.model.catalogue import STATISTICS, statistic_named
from mse.model.summary import percentile, rank_of, standard_error

_NAMED_POINTS = {"mean": None, "median": 50.0}


@attrs.frozen
class Measure:
    """A percentile of a statistic or, where `percent` is None, its mean."""

    statistic: str
    percent: float | None

    @classmethod
    def parse(cls, text: str, *, default: float | None = 5.0) -> "Measure":
        """Return the measure written as `D10`, `D10@5`, `N9@median` or `N9@mean`.

        A bare name gets the `default` percentile from its cautious end, so N12 means N12@95.
        """
        name, at, point = (part.strip() for part in text.partition("@"))
        statistic = statistic_named(name).name
        if not at:
            if default is not None and not STATISTICS[statistic].higher_is_better:
                default = 100 - default
            return cls(statistic, default)
        if point.lower() in _NAMED_POINTS:
            return cls(statistic, _NAMED_POINTS[point.lower()])
        try:
            return cls(statistic, float(point.removesuffix("%")))
        except ValueError:
            raise InputError(
                f"{text}: after the @ comes a percentile or 'mean', as in {statistic}@5"
            ) from None

    def __str__(self) -> str:
        return f"{self.statistic}@{'mean' if self.percent is None else f'{self.percent:g}'}"

    @property
    def words(self) -> str:
        named = [name for name, percent in _NAMED_POINTS.items() if percent == self.percent]
        return f"{named[0] if named else f'{self.percent:g}% point'} of {self.statistic}"

    @property
    def sign(self) -> int:
        """1 if higher is better, and otherwise -1."""
        return 1 if STATISTICS[self.statistic].higher_is_better else -1

    def check(self, replicates: int) -> None:
        if self.percent is not None:
            rank_of(self.percent, replicates)

    def of(self, values: Floats) -> Any:
        """Replicates run along the last axis."""
        if self.percent is None:
            return values.mean(axis=-1)
        return percentile(np.sort(values, axis=-1), self.percent)

    def error(self, values: Floats) -> Any:
        """The Monte Carlo standard error."""
        if self.percent is None:
            return values.std(axis=-1, ddof=1) / math.sqrt(values.shape[-1])
        return standard_error(np.sort(values, axis=-1), self.percent)

    def bound(self, values: Floats, *, side: int, risk: float) -> Any:
        """A confidence bound, above (`side` 1) or below (-1), that is wrong with chance `risk`.

        For a percentile it is an order statistic, and holds whatever the distribution. It is
        infinite if there are too few replicates to give one.
        """
        from scipy.special import bdtr, stdtrit

        count = values.shape[-1]
        if self.percent is None:
            return self.of(values) + side * stdtrit(count - 1, 1 - risk) * self.error(values)
        inner_share = self.percent / 100 if side < 0 else 1 - self.percent / 100
        from_end = bisect.bisect_right(
            range(count), risk, key=lambda k: float(bdtr(k, count, inner_share))
        )
        if from_end == 0:
            return np.full(values.shape[:-1], side * np.inf)
        place = from_end - 1 if side < 0 else count - from_end
        return np.partition(values, place, axis=-1)[..., place]


def statistics_of(*measures: Measure) -> list[str]:
    return list(dict.fromkeys(measure.statistic for measure in measures))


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


_GROUPS = 20


def leave_group_out(measure: Measure, values: Floats) -> Floats:
    """The measure of all the replicates, and then with each twentieth of them left out.

    A replicate is in the same group for every SLA and trial. So sums and differences of these
    arrays keep the correlation that shared random numbers give, for `jackknife_interval`.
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
    """The 95% interval of a quantity that was computed from `leave_group_out`."""
    from scipy.special import stdtrit

    reach = stdtrit(_GROUPS - 1, 0.975) * math.sqrt((_GROUPS - 1) * estimates[1:].var())
    value = float(estimates[0])
    return Difference(value, float(value - reach), float(value + reach))


def ranked(shortfalls: Mapping[str, Floats], needs: Mapping[str, Floats]) -> dict[str, str]:
    """The SLAs from best to worst, each with what puts it ahead of the next.

    Need settles only equal shortfalls. If it settled those within noise too, a run with too few
    replicates would favour the bolder SLA.
    """
    order = sorted(shortfalls, key=lambda sla: (shortfalls[sla][0], -needs[sla][0]))
    reasons = dict.fromkeys(order, "")
    for sla, following in itertools.pairwise(order):
        reason, lead = "conservation", shortfalls[following] - shortfalls[sla]
        if lead[0] == 0:
            reason, lead = "need", needs[sla] - needs[following]
        reasons[sla] = reason if jackknife_interval(lead).low > 0 else f"{reason}, within noise"
    return reasons
