"""Averages of estimates that give older ones less weight."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse import Floats
from mse.compiled import exp, lanes, log
from slas.pieces.tables import by_survey


class Means(NamedTuple):
    """Discounted means, with the sum of their weights as of the `year` of the last estimate."""

    abundance: Floats
    cv: Floats
    weight: Floats
    year: Floats


def discounted_means(
    years: ArrayLike,
    estimates: ArrayLike,
    cvs: ArrayLike,
    accepted: ArrayLike,
    *,
    discount: float = 0.07,
    earlier: Means | None = None,
) -> Means:
    """Equations 2 and 5, over the accepted estimates of these surveys and the `earlier` ones.

    The means are 0 where nothing is accepted.
    """
    years, estimates, cvs, accepted = by_survey(years, estimates, cvs, accepted)
    means = lanes.empty(4, estimates.shape[1])
    for row, start in zip(means, earlier or [0.0] * 4, strict=True):
        row[:] = start
    _discounted(years, estimates, cvs, accepted, float(discount), means)
    return Means(*means)


def weighted_log_mean(
    years: ArrayLike, estimates: ArrayLike, cvs: ArrayLike, *, decay: float = 0.9
) -> tuple[Floats, Floats]:
    """The geometric mean with weights decay^age / cv², and its CV. NaN estimates are left out."""
    years, estimates, cvs = by_survey(years, estimates, cvs)
    out = np.empty((2, estimates.shape[1]))
    # Both results are unchanged when every weight is scaled, so age counts from the last survey.
    _weighted(exp(_logarithm(float(decay)) * (years[-1] - years)), estimates, cvs, out)
    return out[0], out[1]


@functools.lru_cache(maxsize=16)
def _logarithm(value: float) -> float:
    return float(log(value))


@lanes.kernel
def _discounted(
    years: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    accepted: lanes.Matrix,
    discount: float,
    means: lanes.OutMatrix,
) -> None:
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        mean, mean_cv = lanes.load_row(means, 0, at), lanes.load_row(means, 1, at)
        weight, year = lanes.load_row(means, 2, at), lanes.load_row(means, 3, at)
        for survey in range(years.size):
            counts = lanes.load_row(accepted, survey, at) > 0.0
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            total = weight * lanes.exp(discount * (year - years[survey])) + 1.0
            mean = lanes.where(counts, mean + (n - mean) / total, mean)
            mean_cv = lanes.where(counts, mean_cv + (cv - mean_cv) / total, mean_cv)
            weight, year = (
                lanes.where(counts, total, weight),
                lanes.where(counts, years[survey], year),
            )
        lanes.store_row(means, 0, at, mean)
        lanes.store_row(means, 1, at, mean_cv)
        lanes.store_row(means, 2, at, weight)
        lanes.store_row(means, 3, at, year)


@lanes.kernel
def _weighted(
    recency: lanes.Vector, estimates: lanes.Matrix, cvs: lanes.Matrix, out: lanes.OutMatrix
) -> None:
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        weights = logarithms = variance = zeros = lanes.in_every_lane(0.0)
        for survey in range(recency.size):
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            weight = lanes.where(n >= 0.0, recency[survey] / (cv * cv), 0.0)
            weights += weight
            logarithms += lanes.where(n > 0.0, weight * lanes.log(n), 0.0)
            logarithms = lanes.where(n < 0.0, np.nan, logarithms)
            variance += weight * recency[survey]
            zeros = lanes.where(n == 0.0, 1.0, zeros)
        lanes.store_row(out, 0, at, lanes.where(zeros > 0.0, 0.0, lanes.exp(logarithms / weights)))
        lanes.store_row(out, 1, at, lanes.sqrt(variance) / weights)
