"""Averages of estimates that give older ones less weight."""

import numpy as np
from numpy.typing import ArrayLike

from mse import Floats
from mse.compiled import exp, lanes, log
from slas.pieces.tables import by_survey


def discounted_means(
    years: ArrayLike,
    estimates: ArrayLike,
    cvs: ArrayLike,
    accepted: ArrayLike,
    *,
    discount: float = 0.07,
) -> tuple[Floats, Floats]:
    """Equations 2 and 5: the discounted means of the accepted estimates and of their CVs.

    Both are 0 where nothing is accepted.
    """
    years, estimates, cvs, accepted = by_survey(years, estimates, cvs, accepted)
    out = np.empty((2, estimates.shape[1]))
    _discounted(years, estimates, cvs, accepted, float(discount), out)
    return out[0], out[1]


def weighted_log_mean(
    years: ArrayLike, estimates: ArrayLike, cvs: ArrayLike, *, decay: float = 0.9
) -> tuple[Floats, Floats]:
    """The geometric mean with weights decay^age / cv², and its CV. NaN estimates are left out."""
    years, estimates, cvs = by_survey(years, estimates, cvs)
    out = np.empty((2, estimates.shape[1]))
    # Both results are unchanged when every weight is scaled, so age counts from the last survey.
    _weighted(exp(log(decay) * (years[-1] - years)), estimates, cvs, out)
    return out[0], out[1]


@lanes.kernel
def _discounted(
    years: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    accepted: lanes.Matrix,
    discount: float,
    out: lanes.OutMatrix,
) -> None:
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        weight = total = total_cv = faded = lanes.in_every_lane(0.0)
        for survey in range(years.size):
            counts = lanes.load_row(accepted, survey, at) > 0.0
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            if survey:
                faded *= lanes.exp(discount * (years[survey - 1] - years[survey]))
            weight = lanes.where(counts, weight * faded + 1.0, weight)
            total = lanes.where(counts, total * faded + n, total)
            total_cv = lanes.where(counts, total_cv * faded + cv, total_cv)
            faded = lanes.where(counts, 1.0, faded)
        lanes.store_row(out, 0, at, total / lanes.at_least(weight, 1.0))
        lanes.store_row(out, 1, at, total_cv / lanes.at_least(weight, 1.0))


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
            variance += weight * recency[survey]
            zeros = lanes.where(n == 0.0, 1.0, zeros)
        lanes.store_row(out, 0, at, lanes.where(zeros > 0.0, 0.0, lanes.exp(logarithms / weights)))
        lanes.store_row(out, 1, at, lanes.sqrt(variance) / weights)
