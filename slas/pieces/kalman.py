"""The state-space SLA's filter for many replicates. Equations are those of docs/state-space.md.

The state is the log abundance x and the growth rate r. Their covariance matrix is held as three
numbers: `xx`, `xr` and `rr`. The filter starts afresh for each block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse import Floats
from mse.compiled import lanes

# Beyond this log-likelihood ratio, a survey is certainly whole or certainly partial, and exp would
# overflow.
_CERTAIN = 600.0


class FilterParameters(NamedTuple):
    """The filter's parameters, which `slas.state_space.StateSpaceParameters` describes."""

    partial_probability: float
    share: float
    share_sd: float
    additional_cv: float
    growth: float
    growth_sd: float
    process_sd: float


class Track(NamedTuple):
    """The Kalman filter's estimates after each replicate's last survey.

    Attributes:
        abundance, sd: The median abundance, and the standard deviation of log abundance.
        growth: The mean of the yearly growth rate.
        chances: For each survey, the chance that it saw only part of the stock, as estimated at the
            time of that survey. It is NaN where a replicate had no such survey.
    """

    abundance: Floats
    sd: Floats
    growth: Floats
    chances: Floats


def track(
    years: ArrayLike,
    estimates: Floats,
    cvs: Floats,
    removals: Floats,
    assumed: FilterParameters,
) -> Track:
    """Run the Kalman filter through the surveys, and return its final estimates.

    Each survey estimate must be above zero, or NaN in a replicate that had no such survey.
    `removals` has a row for each year from the first survey's year to the year before the last
    survey. `assumed` holds the filter's parameters.
    """
    times, estimates, cvs, removals = (
        np.ascontiguousarray(each, np.float64) for each in (years, estimates, cvs, removals)
    )
    times, replicates = times - times[0], estimates.shape[1]
    # The kernel does not check bounds, so the shapes are checked here.
    shapes = (estimates.shape, cvs.shape, removals.shape)
    if shapes != ((times.size, replicates),) * 2 + ((times.max(), replicates),):
        raise ValueError("the filter needs an estimate and CV per survey, and removals per year")
    latest, chances = np.empty((3, replicates)), np.empty(estimates.shape)
    _filter(times, estimates, cvs, removals, *assumed, latest, chances)
    return Track(latest[0], latest[1], latest[2], chances)


@lanes.kernel
def _filter(
    times: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    removals: lanes.Matrix,
    pi: float,
    share: float,
    share_sd: float,
    additional_cv: float,
    growth: float,
    growth_sd: float,
    process_sd: float,
    latest: lanes.OutMatrix,
    chances: lanes.OutMatrix,
) -> None:
    """Run the Kalman filter through the surveys, writing the results to the last two arguments.

    The rows of `latest` receive the final abundance, the standard deviation of its log, and the
    growth rate. `chances` receives the probability w that each survey saw only part of the stock.

    The state is (x, r), the log abundance and growth rate, with covariance V. A survey has two
    interpretations, whole or partial, and both move the state along V's first row, (xx, xr). So
    equations S3 and S4 can be merged. For each interpretation, e is the residual, v the survey's
    variance, S = xx + v and u = e / S. Bars are means over the two, weighted by 1 − w and w:

        (x, r) ← (x, r) + (xx, xr) u_bar
        V ← V − (xx, xr)ᵀ (xx, xr) ((1 / S)_bar − w (1 − w) (u_whole − u_part)²)

    For xx and xr, 1 − xx / S is written as v / S, which loses no digits when xx is large.
    """
    ln_share, share_variance = lanes.log(share), share_sd * share_sd
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        P = r = xx = xr = rr = last_P = last_xx = lanes.in_every_lane(np.nan)
        has_started, now = P == P, 0
        for survey, time in enumerate(times):
            # Equation S2
            factor = lanes.exp(r)
            for year in range(now, int(time)):
                left = lanes.at_least(P - lanes.load_row(removals, year, at), 1.0)
                P, f = left * factor, P / left
                xx, xr = f * (f * xx + 2.0 * xr) + rr + process_sd * process_sd, f * xr + rr
            now = int(time)

            # Equations S3 and S4
            estimate, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            v_whole = cv * cv + additional_cv * additional_cv
            v_part = v_whole + share_variance
            e_whole = lanes.log(estimate / P)
            e_part = e_whole - ln_share
            over_S_whole, over_S_part = 1.0 / (xx + v_whole), 1.0 / (xx + v_part)
            u_whole, u_part = e_whole * over_S_whole, e_part * over_S_part
            ln_ratio = 0.5 * (e_whole * u_whole - e_part * u_part)
            ratio = lanes.exp(lanes.at_least(lanes.at_most(ln_ratio, _CERTAIN), -_CERTAIN))
            for_part = pi * ratio * lanes.sqrt(over_S_part / over_S_whole)
            w = for_part / (for_part + (1.0 - pi))
            u = (1.0 - w) * u_whole + w * u_part
            spread = w * (1.0 - w) * (u_whole - u_part) * (u_whole - u_part)
            kept = (1.0 - w) * v_whole * over_S_whole + w * v_part * over_S_part + xx * spread
            learnt = (1.0 - w) * over_S_whole + w * over_S_part - spread

            is_held = estimate == estimate
            P = lanes.where(is_held, P * lanes.exp(xx * u), P)
            r = lanes.where(is_held, r + xr * u, r)
            rr = lanes.where(is_held, rr - xr * xr * learnt, rr)
            xx, xr = lanes.where(is_held, xx * kept, xx), lanes.where(is_held, xr * kept, xr)

            # Equation S5
            is_first = is_held ^ (is_held & has_started)
            if lanes.any_lane(is_first):
                first_xx = v_whole + pi * (share_variance + (1.0 - pi) * ln_share * ln_share)
                P = lanes.where(is_first, estimate * lanes.exp(-pi * ln_share), P)
                r, w = lanes.where(is_first, growth, r), lanes.where(is_first, pi, w)
                xx, xr = lanes.where(is_first, first_xx, xx), lanes.where(is_first, 0.0, xr)
                rr = lanes.where(is_first, growth_sd * growth_sd, rr)
                has_started |= is_first

            last_P, last_xx = lanes.where(is_held, P, last_P), lanes.where(is_held, xx, last_xx)
            lanes.store_row(chances, survey, at, w)
        lanes.store_row(latest, 0, at, last_P)
        lanes.store_row(latest, 1, at, lanes.sqrt(last_xx))
        lanes.store_row(latest, 2, at, r)
