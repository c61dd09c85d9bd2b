"""Which estimates an SLA listens to."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mse import Floats
from mse.compiled import lanes
from slas.pieces.tables import by_survey

_LEFT_OUT, _SEED, _TESTED = 0.0, 1.0, 2.0


class Recent(NamedTuple):
    """Each replicate's latest accepted estimates, (window, replicates), oldest first.

    Where fewer have been accepted, the first rows are NaN.
    """

    years: Floats
    estimates: Floats
    cvs: Floats


def abundance_filter(
    years: ArrayLike,
    estimates: ArrayLike,
    cvs: ArrayLike,
    *,
    p_n: float = 1.2,
    window: int = 3,
    seed_years: Collection[int] = (2005, 2007),
    cutoff_year: int = 2015,
) -> NDArray[np.bool_]:
    """Equation 1: whether each estimate is accepted, (surveys, replicates).

    Up to `cutoff_year` only the `seed_years` are. A later estimate is, unless it is far below the
    average of the last `window` accepted. A history with none of the seed years starts from its
    first estimate above zero. Zero and missing estimates are never accepted.
    """
    years, estimates, cvs = by_survey(years, estimates, cvs)
    roles = [
        _SEED if year in seed_years else _LEFT_OUT if year <= cutoff_year else _TESTED
        for year in years.tolist()
    ]
    if _SEED not in roles:
        roles = [_TESTED] * len(roles)
    accepted, kept = lanes.empty(*estimates.shape), lanes.empty(2, _positive(window), lanes.WIDTH)
    _filter(np.array(roles), estimates, cvs, float(p_n), kept, accepted)
    return accepted > 0


def latest_accepted(
    years: ArrayLike, estimates: ArrayLike, cvs: ArrayLike, accepted: ArrayLike, *, window: int = 4
) -> Recent:
    years, estimates, cvs, accepted = by_survey(years, estimates, cvs, accepted)
    recent = Recent(*lanes.empty(3, _positive(window), estimates.shape[1]))
    places = lanes.empty(1, years.size, lanes.WIDTH)
    _keep_latest(years, estimates, cvs, accepted, places, *recent)
    return recent


def _positive(window: int) -> int:
    if window < 1:
        raise ValueError(f"a window must hold at least one estimate, not {window}")
    return window


@lanes.kernel
def _filter(
    roles: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    p_n: float,
    kept: lanes.Tiles,
    accepted: lanes.OutMatrix,
) -> None:
    window = kept.shape[1]
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        count = total = total_cv = lanes.in_every_lane(0.0)
        for place in range(window):
            lanes.store_row(kept, 0, place, total)
            lanes.store_row(kept, 1, place, total)
        for survey in range(roles.size):
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            passes = lanes.where(roles[survey] == _LEFT_OUT, 0.0, n) > 0.0
            if roles[survey] == _TESTED:
                averaged = lanes.at_least(lanes.at_most(count, window), 1.0)
                passes &= n * averaged * lanes.exp(p_n * (cv + total_cv / averaged)) > total
            lanes.store_row(accepted, survey, at, lanes.where(passes, 1.0, 0.0))
            count = lanes.where(passes, count + 1.0, count)
            total = total_cv = lanes.in_every_lane(0.0)
            for place in range(window):
                older_n, older_cv = lanes.load_row(kept, 0, place), lanes.load_row(kept, 1, place)
                n, cv = lanes.where(passes, n, older_n), lanes.where(passes, cv, older_cv)
                lanes.store_row(kept, 0, place, n)
                lanes.store_row(kept, 1, place, cv)
                total, total_cv, n, cv = total + n, total_cv + cv, older_n, older_cv


@lanes.kernel
def _keep_latest(
    years: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    accepted: lanes.Matrix,
    places: lanes.Tiles,
    recent_years: lanes.OutMatrix,
    recent_estimates: lanes.OutMatrix,
    recent_cvs: lanes.OutMatrix,
) -> None:
    window = recent_years.shape[0]
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        # Going back in time, each accepted estimate takes the last place still free.
        free = lanes.in_every_lane(window - 1.0)
        for survey in range(years.size - 1, -1, -1):
            is_accepted = lanes.load_row(accepted, survey, at) > 0.0
            lanes.store_row(places, 0, survey, lanes.where(is_accepted, free, -1.0))
            free = lanes.where(is_accepted, free - 1.0, free)
        for place in range(window):
            year = n = cv = lanes.in_every_lane(np.nan)
            for survey in range(years.size - window + place + 1):
                is_there = lanes.load_row(places, 0, survey) == place
                year = lanes.where(is_there, years[survey], year)
                n = lanes.where(is_there, lanes.load_row(estimates, survey, at), n)
                cv = lanes.where(is_there, lanes.load_row(cvs, survey, at), cv)
            lanes.store_row(recent_years, place, at, year)
            lanes.store_row(recent_estimates, place, at, n)
            lanes.store_row(recent_cvs, place, at, cv)
