"""Which estimates an SLA listens to."""

import math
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

    def last(self, window: int) -> "Recent":
        if window == len(self.years):
            return self
        return Recent(self.years[-window:], self.estimates[-window:], self.cvs[-window:])


def abundance_filter(
    years: ArrayLike,
    estimates: ArrayLike,
    cvs: ArrayLike,
    *,
    p_n: float = 1.2,
    window: int = 3,
    seed_years: Collection[int] = (2005, 2007),
    cutoff_year: int = 2015,
    earlier: Recent | None = None,
) -> NDArray[np.bool_]:
    """Equation 1: whether each estimate is accepted, (surveys, replicates).

    Up to `cutoff_year` only the `seed_years` are. A later estimate is, unless it is far below the
    average of the last `window` accepted. A history with none of the seed years starts from its
    first estimate above zero. Zero and missing estimates are never accepted.

    To go on from where a history was left, give the new surveys alone, and `earlier`.
    """
    years, estimates, cvs = by_survey(years, estimates, cvs)
    roles = _roles(years, seed_years, cutoff_year, is_start=earlier is None)
    _, *before = _window_of(earlier, window, estimates.shape[1])
    accepted, kept = lanes.empty(*estimates.shape), lanes.empty(2, window, lanes.WIDTH)
    _filter(roles, estimates, cvs, before[0], before[1], float(p_n), kept, accepted)
    if math.isnan(accepted.sum()):
        raise ValueError("p_n, and the CV of every estimate above zero, must be finite numbers")
    return accepted > 0


def surveys_tested(
    years: ArrayLike, *, seed_years: Collection[int] = (2005, 2007), cutoff_year: int = 2015
) -> NDArray[np.bool_]:
    """Return whether `abundance_filter` tests each survey. It takes or leaves the rest by year.

    Args:
        years: the years of the whole history.
        seed_years, cutoff_year: as given to `abundance_filter`.

    Returns:
        A flag for each year.
    """
    return np.equal(_roles(np.asarray(years), seed_years, cutoff_year, is_start=True), _TESTED)


def _roles(
    years: Floats, seed_years: Collection[int], cutoff_year: int, *, is_start: bool
) -> Floats:
    roles = [
        _SEED if year in seed_years else _LEFT_OUT if year <= cutoff_year else _TESTED
        for year in years.tolist()
    ]
    return np.array([_TESTED] * len(roles) if is_start and _SEED not in roles else roles)


def latest_accepted(
    years: ArrayLike,
    estimates: ArrayLike,
    cvs: ArrayLike,
    accepted: ArrayLike,
    *,
    window: int = 4,
    earlier: Recent | None = None,
) -> Recent:
    """The last `window` accepted estimates, among these surveys and the `earlier` ones."""
    years, estimates, cvs, accepted = by_survey(years, estimates, cvs, accepted)
    before = _window_of(earlier, window, estimates.shape[1])
    recent = Recent(*lanes.empty(3, window, estimates.shape[1]))
    for values, old, new in zip((years[:, None], estimates, cvs), before, recent, strict=True):
        _append(values, accepted, old, new)
    return recent


def _window_of(earlier: Recent | None, window: int, replicates: int) -> Recent:
    if window < 1:
        raise ValueError(f"a window must hold at least one estimate, not {window}")
    if earlier is None:
        return Recent(*np.full((3, window, replicates), np.nan))
    recent = earlier.last(window)
    if not recent.years.shape == recent.estimates.shape == recent.cvs.shape == (window, replicates):
        raise ValueError(f"`earlier` must hold {window} estimates of {replicates} replicates")
    return recent


@lanes.kernel
def _filter(
    roles: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    earlier_estimates: lanes.Matrix,
    earlier_cvs: lanes.Matrix,
    p_n: float,
    kept: lanes.Tiles,
    accepted: lanes.OutMatrix,
) -> None:
    window = kept.shape[1]
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        for place in range(window):
            lanes.store_row(kept, 0, place, lanes.load_row(earlier_estimates, place, at))
            lanes.store_row(kept, 1, place, lanes.load_row(earlier_cvs, place, at))
        for survey in range(roles.size):
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            passes = lanes.where(roles[survey] == _LEFT_OUT, 0.0, n) > 0.0
            if roles[survey] == _TESTED:
                count = total = total_cv = lanes.in_every_lane(0.0)
                for place in range(window):
                    is_held = lanes.load_row(kept, 0, place) > 0.0
                    count += lanes.where(is_held, 1.0, 0.0)
                    total += lanes.where(is_held, lanes.load_row(kept, 0, place), 0.0)
                    total_cv += lanes.where(is_held, lanes.load_row(kept, 1, place), 0.0)
                count = lanes.at_least(count, 1.0)
                passes &= n * count * lanes.exp(p_n * (cv + total_cv / count)) > total
            # A NaN would otherwise pass for a rejection.
            nan_if_bad = lanes.where(n > 0.0, 0.0 * p_n * cv, 0.0)
            lanes.store_row(accepted, survey, at, lanes.where(passes, 1.0, 0.0) + nan_if_bad)
            for place in range(window - 1, -1, -1):
                older_n, older_cv = lanes.load_row(kept, 0, place), lanes.load_row(kept, 1, place)
                lanes.store_row(kept, 0, place, lanes.where(passes, n, older_n))
                lanes.store_row(kept, 1, place, lanes.where(passes, cv, older_cv))
                n, cv = older_n, older_cv


@lanes.kernel
def _append(
    values: lanes.Matrix, accepted: lanes.Matrix, earlier: lanes.Matrix, latest: lanes.OutMatrix
) -> None:
    """`values` has a column for each replicate, or one for them all."""
    for survey in range(values.shape[0]):
        source = latest if survey else earlier
        for at in range(0, accepted.shape[1], lanes.WIDTH):
            is_accepted = lanes.load_row(accepted, survey, at) > 0.0
            value = lanes.in_every_lane(values[survey, 0])
            if values.shape[1] > 1:
                value = lanes.load_row(values, survey, at)
            for place in range(latest.shape[0] - 1, -1, -1):
                older = lanes.load_row(source, place, at)
                lanes.store_row(latest, place, at, lanes.where(is_accepted, value, older))
                value = older
