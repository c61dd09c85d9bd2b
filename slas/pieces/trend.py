"""Straight lines through the latest estimates: the level now, and the trend."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse import Floats
from mse.compiled import lanes, log
from slas.pieces.filtering import Recent
from slas.pieces.tables import same_shape


class Line(NamedTuple):
    """`last_value` is the line's height at the last x."""

    last_value: Floats
    slope: Floats
    slope_error: Floats


def fit_line(x: ArrayLike, y: ArrayLike, errors: ArrayLike | None = None) -> Line:
    """Least squares down each column of (points, replicates) arrays.

    With known `errors` the fit is weighted, and the slope's standard error is not rescaled by the
    residuals. Without them it comes from the residuals. A NaN in a column makes its line NaN.
    """
    x, y, sigma = same_shape(x, y, y if errors is None else errors)
    if len(x) < 2:
        raise ValueError(f"a line needs two points, not {len(x)}")
    out = np.empty((3, x.shape[1]))
    _fit(x, y, sigma, errors is not None, out)
    return Line(*out)


def abundance_level(recent: Recent, mean: Floats, *, weighted: bool = True) -> Floats:
    """Equations 2 to 4: the line's last value where the window is full, and otherwise `mean`."""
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
    """Equations 6 to 11: Δr, from −r_delta for a certain fall to r_delta for a certain rise.

    It is 0 until the window is full, and NaN if a full window has no line through it.
    As printed, equation 10 has the opposite sign.
    """
    line = fit_line(recent.years, log(recent.estimates), recent.cvs if weighted else None)
    change = np.empty(line.slope.shape)
    scale = -r_delta if as_printed else r_delta
    oldest = np.ascontiguousarray(recent.years[0], np.float64)
    _modifier(
        oldest, line.slope, line.slope_error, float(scale), float(epsilon), float(gamma), change
    )
    return change


@lanes.kernel
def _fit(
    xs: lanes.Matrix, ys: lanes.Matrix, errors: lanes.Matrix, weighted: bool, out: lanes.OutMatrix
) -> None:
    points = xs.shape[0]
    for at in range(0, xs.shape[1], lanes.WIDTH):
        # Measured from the last point, the sums lose few digits.
        last_x, last_y = lanes.load_row(xs, points - 1, at), lanes.load_row(ys, points - 1, at)
        sw = sx = sy = sxx = sxy = lanes.in_every_lane(0.0)
        for point in range(points):
            x, y = lanes.load_row(xs, point, at) - last_x, lanes.load_row(ys, point, at) - last_y
            w = lanes.in_every_lane(1.0)
            if weighted:
                error = lanes.load_row(errors, point, at)
                w = 1.0 / (error * error)
            sw, sx, sy = sw + w, sx + w * x, sy + w * y
            sxx, sxy = sxx + w * x * x, sxy + w * x * y
        mean_x = sx / sw
        variance = 1.0 / (sxx - sx * mean_x)
        slope = (sxy - sy * mean_x) * variance
        height = sy / sw - slope * mean_x
        if not weighted:
            squares = lanes.in_every_lane(0.0)
            for point in range(points):
                x, y = (
                    lanes.load_row(xs, point, at) - last_x,
                    lanes.load_row(ys, point, at) - last_y,
                )
                residual = y - height - slope * x
                squares += residual * residual
            variance *= squares / (points - 2)
        lanes.store_row(out, 0, at, last_y + height)
        lanes.store_row(out, 1, at, slope)
        lanes.store_row(out, 2, at, lanes.sqrt(variance))


@lanes.kernel
def _modifier(
    oldest_years: lanes.Vector,
    slopes: lanes.Vector,
    errors: lanes.Vector,
    r_delta: float,
    epsilon: float,
    gamma: float,
    change: lanes.OutVector,
) -> None:
    for at in range(0, slopes.size, lanes.WIDTH):
        slope, error = lanes.load(slopes, at), lanes.load(errors, at)
        rise = lanes.at_least(slope + 2.0 * error, 0.0)
        fall = lanes.at_least(2.0 * error - slope, 0.0)
        # The probability of a rise is rise / (rise + fall). With no fit, both tests are false.
        up = lanes.exp(-gamma * lanes.at_least((rise + fall) / rise - epsilon, 0.0))
        down = lanes.exp(-gamma * lanes.at_least((rise + fall) / fall - epsilon, 0.0))
        balance = lanes.where(rise > 0.0, up, 0.0) - lanes.where(fall > 0.0, down, 0.0)
        is_full = lanes.load(oldest_years, at) > -np.inf
        nan_if_bad = lanes.where(is_full, 0.0 * (slope + error), 0.0)
        lanes.store(change, at, r_delta * balance + nan_if_bad + 0.0)
