"""Order statistics over replicates, each with its Monte Carlo standard error."""

import functools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mse._util.arrays import Floats
from mse.errors import InputError
from mse.model.catalogue import COUNT_RATIOS, STATISTICS

POINTS = {"lower5": 5, "median": 50, "upper5": 95}
SUMMARY_COLUMNS = (*POINTS, *(f"{name}_se" for name in POINTS))
_MIDPOINTS = 32


def summary_rows(
    read: Callable[[list[str]], Floats], *, at_a_time: int
) -> Iterator[dict[str, Any]]:
    """Yield a row of percentiles and standard errors for each statistic, as in summary.csv.

    `read(names)` must return the named columns with shape (names, replicates). To limit memory, the
    statistics are read `at_a_time` columns at once.
    """
    names = list(STATISTICS)
    for first in range(0, len(names), at_a_time):
        batch = names[first : first + at_a_time]
        columns = {key: values.tolist() for key, values in summarise(read(batch)).items()}
        for row, name in enumerate(batch):
            yield {"statistic": name} | {key: values[row] for key, values in columns.items()}
    for name, flags in COUNT_RATIOS.items():
        ratio, error = count_ratio(*read(list(flags)))
        yield {"statistic": name} | {c: error if "_se" in c else ratio for c in SUMMARY_COLUMNS}


def summarise(values: Floats) -> dict[str, Any]:
    """Return the 5% point, median and 95% point, and their standard errors, by column name.

    The last axis of `values` is the replicates.
    """
    ordered = np.sort(values, axis=-1)
    points = {name: percentile(ordered, percent) for name, percent in POINTS.items()}
    return points | {f"{name}_se": standard_error(ordered, p) for name, p in POINTS.items()}


def percentile(ordered: Floats, percent: float) -> Any:
    """Return a percentile of values that are sorted along their last axis."""
    place = rank_of(percent, ordered.shape[-1]) - 1
    return (ordered[..., math.floor(place)] + ordered[..., math.ceil(place)]) / 2


def rank_of(percent: float, replicates: int) -> float:
    """Return the rank, counted from 1, of the sorted value that is taken as a percentile.

    With n replicates and a tail probability p, such as 0.05 for the 5% or 95% point, the value is
    the ⌊n·p⌋-th from the nearer end. The median has the middle rank, which may end in .5.
    """
    if percent == 50:
        return (replicates + 1) / 2
    if not 0 < percent < 100:
        raise InputError(f"a percentile must be between 0 and 100, not {percent:g}")
    share = Fraction(str(percent)) / 100
    tail = min(share, 1 - share)
    if replicates * tail < 1:
        raise InputError(
            f"a {percent:g}% point needs at least {math.ceil(1 / tail)} replicates, "
            f"not {replicates}"
        )
    from_end = math.floor(replicates * tail)
    return from_end if percent < 50 else replicates + 1 - from_end


def standard_error(ordered: Floats, percent: float) -> Any:
    """Return the Monte Carlo standard error of a percentile of sorted values.

    The error is the exact bootstrap standard deviation of the order statistic (Maritz and Jarrett
    1978).
    """
    first, weights = _bootstrap_weights(percent, ordered.shape[-1])
    nearby = ordered[..., first : first + weights.size]
    gaps = nearby - np.asarray(percentile(ordered, percent))[..., None]
    mean = (gaps * weights).sum(axis=-1, keepdims=True)
    return np.sqrt(((gaps - mean) ** 2 * weights).sum(axis=-1))


def count_ratio(flags: Floats, reference_flags: Floats) -> tuple[float, float]:
    """Return the ratio of the sums of two 0-or-1 arrays, and its delta-method standard error.

    Both values are NaN if `reference_flags` sums to 0.
    """
    reference = reference_flags.sum()
    if not reference:
        return math.nan, math.nan
    ratio = flags.sum() / reference
    return float(ratio), float(np.sqrt(((flags - ratio * reference_flags) ** 2).sum()) / reference)


@functools.lru_cache(maxsize=32)
def _bootstrap_weights(percent: float, replicates: int) -> tuple[int, Floats]:
    """Return the probability that each sorted value is the percentile of a bootstrap resample.

    Only values near the percentile have a probability worth counting. The result is the index of
    the first such value, and the probabilities from there on.
    """
    rank = rank_of(percent, replicates)
    reach = 10 * math.sqrt(min(rank, replicates + 1 - rank)) + 30
    first, last = max(0, int(rank - reach)), min(replicates, int(rank + reach))
    # A beta density by the midpoint rule: importing scipy's would add a quarter to the main job.
    u = (np.arange(first, last)[:, None] + (np.arange(_MIDPOINTS) + 0.5) / _MIDPOINTS) / replicates
    # The density is squared so that its exponents are whole numbers even for a median. It is scaled
    # to be 1 at its mean, to avoid overflow and underflow.
    mean = rank / (replicates + 1)
    squared_density = _product_of_powers(
        u / mean, round(2 * (rank - 1)), (1 - u) / (1 - mean), round(2 * (replicates - rank))
    )
    weights = np.sqrt(squared_density).sum(axis=1)
    return first, weights / weights.sum()


def _product_of_powers(a: Floats, j: int, b: Floats, k: int) -> Floats:
    """Return a^j · b^k using only multiplication, because exp and log differ between systems.

    Both powers are built up in one product, which stays finite where a^j alone would overflow.
    """
    product = np.ones_like(a)
    for bit in reversed(range(max(j, k).bit_length())):
        product = product * product * (a if j >> bit & 1 else 1) * (b if k >> bit & 1 else 1)
    return product


def three_points(values: ArrayLike, rule: Literal["descriptive", "interpolated"]) -> dict[str, Any]:
    """Return the 5% point, median and 95% point of values, ignoring NaN, keyed as in `POINTS`.

    With the rule "descriptive", the p-quantile of n values is the ⌈n·p⌉-th smallest, which exists
    even for a single value. The conditioning tables use that rule. The rule "interpolated" is that
    of R's `quantile`, and is used by the catch-at-age experiments, which have few fits. Trial
    results use `percentile` instead, which follows the IWC's rule.
    """
    method: Any = {"descriptive": "inverted_cdf", "interpolated": "linear"}[rule]
    known = np.asarray(values, float)
    known = known[~np.isnan(known)]
    shares = [percent / 100 for percent in POINTS.values()]
    points = np.quantile(known, shares, method=method) if known.size else [math.nan] * 3
    return dict(zip(POINTS, points, strict=True))
