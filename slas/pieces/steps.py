"""Reusable steps of Witting's (2017) SLA, and of the weighted interim SLA.

The steps are in the order of Witting's equations. A step that loops over surveys checks its
arguments here, and then calls a compiled loop in `lane_kernels`.
"""

import functools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mse import Floats
from mse.compiled import exp, lanes, log
from slas.pieces import lane_kernels
from slas.pieces.lane_kernels import LEFT_OUT, SEED, TESTED

# Dividing a block's need by its length and multiplying back can turn x.5 into slightly less.
_ROUNDING_SLACK = 1e-9


class Recent(NamedTuple):
    """Each replicate's latest accepted estimates.

    Attributes:
        years, estimates, cvs: Arrays of shape (window, replicates), oldest first. Where fewer
            estimates have been accepted, the first rows are NaN.
    """

    years: Floats
    estimates: Floats
    cvs: Floats

    def last(self, window: int) -> "Recent":
        """Return only the newest of these estimates.

        Args:
            window: How many to keep.

        Returns:
            The last `window` rows of each array.
        """
        if window == len(self.years):
            return self
        return Recent(self.years[-window:], self.estimates[-window:], self.cvs[-window:])


class Means(NamedTuple):
    """Each replicate's means of its survey estimates and CVs, with older surveys weighted less.

    The total weight and the last year are kept too, so that later estimates can be added.

    Attributes:
        abundance: The mean of the estimates (equation 2).
        cv: The mean of their CVs (equation 5).
        weight: The sum of the weights, of which the last estimate's is 1.
        year: The year of the last estimate.
    """

    abundance: Floats
    cv: Floats
    weight: Floats
    year: Floats


class Line(NamedTuple):
    """A straight line for each replicate.

    Attributes:
        last_value: The line's fitted value at the last x.
        slope, slope_error: The slope and its standard error.
    """

    last_value: Floats
    slope: Floats
    slope_error: Floats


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
    """Return whether each estimate is accepted (equation 1).

    An estimate N that is tested passes if N exp(p_n cv) > N_bar exp(−p_n cv_bar), the bars being
    averages over the last ones accepted. Zero and missing estimates are never accepted.

    Args:
        years, estimates, cvs: The surveys.
        p_n: How many CVs of allowance the test gives to the estimate and to the average.
        window: How many accepted estimates the averages cover.
        seed_years: The years that are accepted untested. In a history with none of them every
            estimate is tested, and the first above zero passes.
        cutoff_year: Other estimates up to this year are left out untested.
        earlier: To continue an earlier calculation, pass its result from `latest_accepted` here,
            and pass only the new surveys. None starts from the beginning.

    Returns:
        A flag for each survey and replicate.

    Example:
        >>> from slas.pieces import abundance_filter
        >>> estimates, cvs = [[3230], [4360], [900]], [[0.44], [0.45], [0.3]]
        >>> abundance_filter([2005, 2007, 2023], estimates, cvs).tolist()
        [[True], [True], [False]]
    """
    years, estimates, cvs = _by_survey(years, estimates, cvs)
    roles = _roles(years, seed_years, cutoff_year, is_start=earlier is None)
    before = _window_of(earlier, window, estimates.shape[1])
    accepted, kept = lanes.empty(*estimates.shape), lanes.empty(2, window, lanes.WIDTH)
    lane_kernels.accept(
        roles, estimates, cvs, before.estimates, before.cvs, float(p_n), kept, accepted
    )
    if math.isnan(accepted.sum()):
        raise ValueError("p_n, and the CV of every estimate above zero, must be finite numbers")
    return accepted > 0


def surveys_tested(
    years: ArrayLike, *, seed_years: Collection[int] = (2005, 2007), cutoff_year: int = 2015
) -> NDArray[np.bool_]:
    """Return whether `abundance_filter` compares each survey's estimate with earlier estimates.

    The surveys that are not tested are accepted or left out because of their year alone.

    Args:
        years: The years of the whole history.
        seed_years, cutoff_year: As given to `abundance_filter`.

    Returns:
        A flag for each year.
    """
    return np.equal(_roles(np.asarray(years), seed_years, cutoff_year, is_start=True), TESTED)


def latest_accepted(
    years: ArrayLike,
    estimates: ArrayLike,
    cvs: ArrayLike,
    accepted: ArrayLike,
    *,
    window: int = 4,
    earlier: Recent | None = None,
) -> Recent:
    """Return each replicate's last few accepted estimates.

    Args:
        years, estimates, cvs: The surveys.
        accepted: Whether each estimate counts, as from `abundance_filter`.
        window: How many to keep.
        earlier: The result for the surveys before these, if there were any.

    Returns:
        The years, estimates and CVs of the last `window` accepted estimates.
    """
    years, estimates, cvs, accepted = _by_survey(years, estimates, cvs, accepted)
    before = _window_of(earlier, window, estimates.shape[1])
    recent = Recent(*lanes.empty(3, window, estimates.shape[1]))
    for values, old, new in zip((years[:, None], estimates, cvs), before, recent, strict=True):
        lane_kernels.append_accepted(values, accepted, old, new)
    return recent


def discounted_means(
    years: ArrayLike,
    estimates: ArrayLike,
    cvs: ArrayLike,
    accepted: ArrayLike,
    *,
    discount: float = 0.07,
    earlier: Means | None = None,
) -> Means:
    """Return the discounted means of the accepted estimates and their CVs (equations 2 and 5).

    Args:
        years, estimates, cvs: The surveys.
        accepted: Whether each estimate counts, as from `abundance_filter`.
        discount: An estimate that is d years older than the last has the weight exp(−discount d).
        earlier: The result for the surveys before these, if there were any.

    Returns:
        The means, which are 0 where nothing is accepted.
    """
    years, estimates, cvs, accepted = _by_survey(years, estimates, cvs, accepted)
    means = lanes.empty(len(Means._fields), estimates.shape[1])
    for row, start in zip(means, earlier or [0.0] * len(means), strict=True):
        row[:] = start
    lane_kernels.add_to_means(years, estimates, cvs, accepted, float(discount), means)
    return Means(*means)


def fit_line(x: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None) -> Line:
    """Return the least-squares line through each replicate's points (equations 3 and 6).

    Args:
        x, y: Arrays of shape (points, replicates).
        errors: The known standard errors of y. If given, the fit is weighted and the slope's error
            is not rescaled by the residuals. If None, the slope's error is estimated from the
            residuals.

    Returns:
        The lines. A NaN among a replicate's points makes its line NaN.
    """
    x, y, sigma = _same_shape(x, y, y if errors is None else errors)
    if len(x) < 2:
        raise ValueError(f"a line needs two points, not {len(x)}")
    lines = np.empty((len(Line._fields), x.shape[1]))
    lane_kernels.least_squares(x, y, sigma, errors is not None, lines)
    return Line(*lines)


def abundance_level(recent: Recent, mean: Floats, *, weighted: bool = True) -> Floats:
    """Return the abundance N that the limit is set from (equations 2 to 4).

    Args:
        recent: The estimates to fit a line to.
        mean: The abundance from `discounted_means`.
        weighted: Whether the fit is given the errors, cv × estimate.

    Returns:
        The line's last value where the window of `recent` is full, and otherwise `mean`.
    """
    errors = recent.cvs * recent.estimates if weighted else None
    fitted = fit_line(recent.years, recent.estimates, errors).last_value
    return np.where(np.isnan(recent.years[0]), mean, fitted)


def trend_modifier(
    recent: Recent,
    *,
    r_delta: float = 0.005,
    epsilon: float = 1.0,
    gamma: float = 1.0,
    weighted: bool = True,
    as_printed: bool = False,
) -> Floats:
    """Return Δr, the change in the production rate that the trend calls for (equations 6 to 11).

    With q the probability of an increase, Δr = r_delta (m(q) − m(1 − q)), where
    m(x) = exp(−gamma max(1/x − epsilon, 0)).

    Args:
        recent: The estimates, through whose logarithms a line is fitted.
        r_delta: Δr for a certain rise, and −Δr for a certain fall.
        epsilon, gamma: The shape of the curve m: where it levels off, and how steeply it rises.
        weighted: Whether the fit is given the CVs as errors.
        as_printed: Whether to follow equation 10 as printed, which reverses the sign of Δr.

    Returns:
        Δr. It is 0 until the window is full, and NaN if no line can be fitted to a full window.
    """
    _, beta, sigma = fit_line(recent.years, log(recent.estimates), recent.cvs if weighted else None)
    oldest_years = np.ascontiguousarray(recent.years[0], np.float64)
    scale, change = -r_delta if as_printed else r_delta, np.empty(beta.shape)
    lane_kernels.production_change(
        oldest_years, beta, sigma, float(scale), float(epsilon), float(gamma), change
    )
    return change


def snap_to_need(annual_limit: Floats, annual_need: float, *, s: float = 0.8) -> Floats:
    """Return the annual need if the limit is at least s × need, else the limit (equation 12).

    Args:
        annual_limit, annual_need: Whales a year.
        s: The share of need from which the limit becomes need.

    Returns:
        The annual limit.
    """
    threshold = s * annual_need
    if isinstance(threshold, float) and math.isnan(threshold) and not math.isinf(s):
        raise ValueError("s and the annual need must be numbers, not NaN")
    return np.where(annual_limit >= threshold, annual_need, annual_limit)


def protection_factor(abundance: Floats, *, n: float = 200.0) -> Floats:
    """Return the factor that scales the limit down at low abundance (equation 12, line 3).

    Args:
        abundance: The estimated abundance N.
        n: The protection level, which is the abundance at or below which no strikes are allowed.

    Returns:
        (N − n) / n, kept between 0 and 1.
    """
    if n == 0:
        return np.heaviside(abundance, 0.0)
    return np.minimum(np.maximum((abundance - n) / n, 0.0), 1.0)


def block_total(annual_limit: Floats, block_years: int, need: float) -> Floats:
    """Return the block's strikes: min[round(block_years × annual_limit), need].

    Args:
        annual_limit: Whales a year.
        block_years, need: The block's length and its total need.

    Returns:
        The limit for the whole block. Halves are rounded up, and it is never below 0.
    """
    whole = np.floor(block_years * annual_limit + (0.5 + _ROUNDING_SLACK))
    return np.minimum(np.maximum(whole, 0.0), need)


def weighted_log_mean(
    years: ArrayLike, estimates: ArrayLike, cvs: ArrayLike, *, decay: float = 0.9
) -> tuple[Floats, Floats]:
    """Return the weighted interim SLA's geometric mean of the estimates, and its CV.

    Args:
        years, estimates, cvs: The surveys. A NaN estimate is left out, and a zero makes the mean 0.
        decay: An estimate that is d years old has the weight decay^d / cv².

    Returns:
        The mean and its CV.
    """
    years, estimates, cvs = _by_survey(years, estimates, cvs)
    # Both results are unchanged when every weight is scaled, so age counts from the last survey.
    recency = exp(_logarithm(float(decay)) * (years[-1] - years))
    mean, cv = np.empty(estimates.shape[1]), np.empty(estimates.shape[1])
    lane_kernels.geometric_mean(recency, estimates, cvs, mean, cv)
    return mean, cv


@functools.lru_cache(maxsize=16)
def _logarithm(value: float) -> float:
    return float(log(value))


def _roles(
    years: Floats, seed_years: Collection[int], cutoff_year: int, *, is_start: bool
) -> Floats:
    """Return how the filter for low estimates treats each survey year.

    SEED is accepted without a test, LEFT_OUT is ignored, and TESTED is compared with the earlier
    estimates. `is_start` is true if there were no surveys before these.
    """
    roles = [
        SEED if year in seed_years else LEFT_OUT if year <= cutoff_year else TESTED
        for year in years.tolist()
    ]
    return np.array([TESTED] * len(roles) if is_start and SEED not in roles else roles)


# Kernels do not check bounds, so the functions below check every shape.


def _window_of(earlier: Recent | None, window: int, replicates: int) -> Recent:
    """Return the last `window` of the earlier estimates, or an empty window if there are none."""
    if window < 1:
        raise ValueError(f"a window must hold at least one estimate, not {window}")
    if earlier is None:
        return Recent(*np.full((3, window, replicates), np.nan))
    recent = earlier.last(window)
    if not recent.years.shape == recent.estimates.shape == recent.cvs.shape == (window, replicates):
        raise ValueError(f"`earlier` must hold {window} estimates of {replicates} replicates")
    return recent


def _by_survey(years: ArrayLike, *tables: ArrayLike) -> list[Floats]:
    """Convert the years and tables to contiguous float arrays. Each table needs a row per year."""
    arrays, rows = _same_shape(*tables), np.ascontiguousarray(years, np.float64)
    if not rows.size:
        raise ValueError("there is no survey")
    if rows.shape != arrays[0].shape[:1]:
        raise ValueError(f"there are {rows.size} years for {len(arrays[0])} surveys")
    return [rows, *arrays]


def _same_shape(*tables: ArrayLike) -> list[Floats]:
    """Convert the tables to contiguous float arrays. Raise a ValueError if their shapes differ."""
    arrays = [np.ascontiguousarray(table, np.float64) for table in tables]
    if arrays[0].ndim != 2 or len({array.shape for array in arrays}) > 1:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise ValueError(f"the tables must share one shape (surveys, replicates), not {shapes}")
    return arrays
