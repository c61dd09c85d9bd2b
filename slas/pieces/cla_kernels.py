"""Compiled loops that integrate the posterior of the catch limit algorithm (CLA).

`cla_posterior` calls them. Equation numbers and symbols are those of docs/cla.md: μ is the
productivity, D the final depletion and b the survey bias.

Each function works on a group of `WIDTH` replicates at once. Arrays of the type `Tiles` are indexed
by the value of μ and then by quadrature node, unless stated otherwise. A replicate that has
converged is no longer updated, so its result does not depend on how many iterations the others
need.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba.extending import register_jitable

from mse.compiled import lanes

_Lanes: TypeAlias = Any
_inlined = register_jitable(forceinline=True, error_model="numpy")

# The fields of a tile of surveys. The two weights are 1 / cv² and 1 / α, each over 16.
LN_ESTIMATE, WEIGHT, ZERO_WEIGHT = 0, 1, 2
R_PER_MU, PROTECTION_LEVEL, MOST_BIAS = 1.4184, 0.54, 1.6667
_LN_MOST_BIAS = round(math.log(MOST_BIAS), 14)
# Regions where a log density is this far below its peak are left out of the integral.
_NEGLIGIBLE = 11.0
_MOST_STEPS = 100
# Our least-squares fit of Φ(−a) exp(a²/2) / t to powers of t = 3 / (3 + a), highest first. It is
# within 1e-7, relative, for every a from 0 up.
# fmt: off
_NORMAL_TAIL = (
    -0.0210219361, 0.0837026871, -0.1017628326, 0.0109015977, 0.0068082794,
    0.0482419084, 0.0889984792, 0.1181690144, 0.1329820014, 0.1329807537,
)
# fmt: on


def gauss_rule(points: int) -> np.ndarray[Any, Any]:
    """Return Gauss–Legendre nodes and weights on [0, 1].

    They are rounded, so that every computer gets identical values.
    """
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return np.array([(nodes + 1) / 2, weights / 2]).round(11)


_BIAS_NODES, _BIAS_WEIGHTS = map(tuple, gauss_rule(16).tolist())


@_inlined
def _advance(
    P: _Lanes, u: _Lanes, K: _Lanes, r: float, catches: lanes.Tiles, start: int, stop: int
) -> tuple[_Lanes, _Lanes]:
    """Project the population P through the years in range(start, stop), under the catches C.

    Also update u = K² dD/dK, which measures how the depletion D = P / K depends on K. r is the
    intrinsic growth rate.

    Equation C1:     P ← P − C + r P (1 − (P / K)²)
    Its derivative:  u ← (1 + r − 3 r (P / K)²) u + C

    A negative P goes on growing at the rate r. It thus stays negative, and D is concave in 1 / K.
    """
    crowding = r / (K * K)
    for t in range(start, stop):
        C, slowing = lanes.load_row(catches, 0, t), (crowding * P) * lanes.at_least(P, 0.0)
        P, u = P * (1.0 + r - slowing) - C, u * (1.0 + r - 3.0 * slowing) + C
    return P, u


@lanes.kernel
def least_capacities(
    mus: lanes.Vector, catches: lanes.Tiles, least: lanes.OutMatrix, scale: lanes.OutMatrix
) -> None:
    """For each productivity in `mus`, find the K at which the catches just wipe out the stock.

    That K, at which the final depletion D is 0, is written to `least`, and dK/dD there to `scale`.

    The method is Newton's on 1 / K, which cannot fail because D is concave in 1 / K. Each search
    starts from the previous productivity's solution. A step may at most halve K, because a longer
    step where D is flat would lose all precision.
    """
    K = none = lanes.in_every_lane(0.0)
    for t in range(catches.shape[1]):
        K += lanes.load_row(catches, 0, t)
    for row, mu in enumerate(mus):
        for _ in range(_MOST_STEPS):
            P, u = _advance(K, none, K, R_PER_MU * mu, catches, 0, catches.shape[1])
            is_off = P * P > 1e-8 * K * K
            if not lanes.any_lane(is_off):
                break
            K = lanes.where(is_off, K / (1.0 + lanes.at_most(P / u, 1.0)), K)
        lanes.store_row(least, row, 0, K)
        lanes.store_row(scale, row, 0, K * K / u)


@_inlined
def _ln_normal_cdf(x: _Lanes) -> _Lanes:
    """Return ln Φ(x), the log of the standard normal CDF, accurately even far into the tails."""
    t = 3.0 / (3.0 + lanes.at_least(x, -x))
    tail = lanes.in_every_lane(0.0)
    for coefficient in _NORMAL_TAIL:
        tail = (tail + coefficient) * t
    exponent = -0.5 * x * x
    upper = 1.0 - tail * lanes.exp(lanes.at_least(exponent, -50.0))
    return lanes.log(lanes.where(x < 0.0, tail, upper)) + lanes.where(x < 0.0, exponent, 0.0)


@_inlined
def _ln_bias_integral(m: _Lanes, d: _Lanes, S: _Lanes) -> _Lanes:
    """Return the log of the likelihood's integral over the survey bias b, given zero estimates.

    With v = ln b, the result is ln ∫ exp(f(v)) dv up to v = ln 1.6667, where f(v) = v − ½ d (v −
    m)² − S e^v. `m` is the weighted mean log residual of the positive estimates, `d` is their total
    weight, and `S` comes from the zero estimates.

    f is concave, so Newton's method can find its peak, and the range outside which exp(f) is
    negligible.
    """
    peak = lanes.at_most(m + 1.0 / d, _LN_MOST_BIAS)
    peak = lanes.at_most(peak, lanes.log(lanes.at_least(1.0 + d * (m + 20.0), 1.0) / S))
    for _ in range(6):
        pull = S * lanes.exp(peak)
        peak = lanes.at_most(peak + (1.0 - d * (peak - m) - pull) / (d + pull), _LN_MOST_BIAS)
    pull = S * lanes.exp(peak)
    top = peak - 0.5 * d * (peak - m) * (peak - m) - pull
    reach = lanes.sqrt(2.0 * _NEGLIGIBLE / (d + pull))
    low, high = peak - reach, peak + lanes.at_most(reach, lanes.log(3.0 + 2.0 * _NEGLIGIBLE / pull))
    for _ in range(3):
        pull = S * lanes.exp(low)
        excess = low - 0.5 * d * (low - m) * (low - m) - pull - (top - _NEGLIGIBLE)
        low -= excess / (1.0 - d * (low - m) - pull)
    width, total = lanes.at_most(high, _LN_MOST_BIAS) - low, lanes.in_every_lane(0.0)
    for node in range(len(_BIAS_NODES)):
        v = low + width * _BIAS_NODES[node]
        f = v - 0.5 * d * (v - m) * (v - m) - S * lanes.exp(v)
        total += _BIAS_WEIGHTS[node] * lanes.exp(f - top)
    return top + lanes.log(width * total)


@lanes.kernel
def weigh_nodes(
    mus: lanes.Vector,
    catches: lanes.Tiles,
    survey_times: lanes.Vector,
    surveys: lanes.Tiles,
    least: lanes.Matrix,
    z: lanes.Tiles,
    stretch: lanes.Tiles,
    ln_density: lanes.Tiles,
    depletion: lanes.Tiles,
    surplus: lanes.Tiles,
    surplus_slope: lanes.Tiles,
) -> None:
    """Evaluate the catch limit algorithm's posterior on a grid of productivity μ and capacity K.

    The grid's nodes are K = least + e^z. At each node, write the log posterior density, the final
    depletion D, and the "surplus" (D − 0.54) P_T, where P_T is the final population. The catch
    limit is proportional to μ times the surplus.

    The density and the slope of the surplus are with respect to the node's index. `stretch` is the
    change in z from one node to the next. `surveys` is indexed by field and then by survey.

    Equations C2 to C4, with e = ln(estimate / P), w = 1 / (16 cv²), d = Σ w and m = Σ w e / d:

        L^(1/16) = exp(−½ (Σ w e² − d m²)) exp(−½ d (ln b − m)² − b S),  S = Σ P / (16 α)

    Without zero estimates S is 0, and the second factor's integral over b is
    exp(m + 1 / 2d) √(2π / d) Φ((ln 1.6667 − m − 1 / d) √d). Constant factors are left out.
    """
    d = zeros = none = lanes.in_every_lane(0.0)
    for survey in range(survey_times.size):
        d += lanes.load_row(surveys, WEIGHT, survey)
        zeros += lanes.load_row(surveys, ZERO_WEIGHT, survey)
    root_d, has_zeros = lanes.sqrt(d), zeros > 0.0
    for row, mu in enumerate(mus):
        for node in range(z.shape[1]):
            above = lanes.exp(lanes.load_row(z, row, node))
            K = P = lanes.load_row(least, row, 0) + above
            u = sum_e = sum_ee = S = none
            now = 0
            for survey, time in enumerate(survey_times):
                P, u = _advance(P, u, K, R_PER_MU * mu, catches, now, int(time))
                now, w = int(time), lanes.load_row(surveys, WEIGHT, survey)
                e = lanes.load_row(surveys, LN_ESTIMATE, survey) - lanes.log(P)
                sum_e, sum_ee = sum_e + w * e, sum_ee + w * e * e
                S += lanes.load_row(surveys, ZERO_WEIGHT, survey) * P
            P, u = _advance(P, u, K, R_PER_MU * mu, catches, now, catches.shape[1])

            m = sum_e / d
            ln_bias = m + _ln_normal_cdf((_LN_MOST_BIAS - m - 1.0 / d) * root_d)
            if lanes.any_lane(has_zeros):
                ln_bias = lanes.where(has_zeros, _ln_bias_integral(m, d, S), ln_bias)
            # The prior is uniform in D, so a node's share of it is its step of D.
            D, step_K = P / K, above * lanes.load_row(stretch, row, node)
            step_D = step_K * u / (K * K)
            ln_weight = lanes.log(step_D) + ln_bias - 0.5 * (sum_ee - m * sum_e)
            lanes.store_row(ln_density, row, node, lanes.where(P > 0.0, ln_weight, -np.inf))
            lanes.store_row(depletion, row, node, D)
            excess = D - PROTECTION_LEVEL
            lanes.store_row(surplus, row, node, excess * P)
            slope = excess * D * step_K + (excess + D) * K * step_D
            lanes.store_row(surplus_slope, row, node, slope)


@_inlined
def _arcsinh(x: _Lanes) -> _Lanes:
    return lanes.log(x + lanes.sqrt(x * x + 1.0))


@lanes.kernel
def place_nodes(
    old_z: lanes.Tiles, ln_density: lanes.Tiles, z: lanes.Tiles, stretch: lanes.Tiles
) -> None:
    """Place a finer set of quadrature nodes `z` over the range where the posterior has its mass.

    `ln_density` is the log posterior at the coarse nodes `old_z`. The new nodes are z = mean + sinh
    t at even steps of t, so they are densest near the posterior mean. Their spacing is written to
    `stretch`.
    """
    old, new = old_z.shape[1], z.shape[1]
    for row in range(z.shape[0]):
        top = lanes.in_every_lane(-np.inf)
        for node in range(old):
            top = lanes.at_least(top, lanes.load_row(ln_density, row, node))
        low, high = lanes.in_every_lane(np.inf), lanes.in_every_lane(-np.inf)
        total = mean = lanes.in_every_lane(0.0)
        for node in range(old):
            height = lanes.load_row(ln_density, row, node) - top
            before = lanes.load_row(old_z, row, max(node - 1, 0))
            after = lanes.load_row(old_z, row, min(node + 1, old - 1))
            low = lanes.where(height > -_NEGLIGIBLE, lanes.at_most(low, before), low)
            high = lanes.where(height > -_NEGLIGIBLE, after, high)
            weight = lanes.exp(lanes.at_least(height, -50.0))
            total, mean = total + weight, mean + weight * lanes.load_row(old_z, row, node)
        mean /= total
        first = _arcsinh(low - mean)
        step = (_arcsinh(high - mean) - first) / (new - 1)
        half_exp, factor = 0.5 * lanes.exp(first), lanes.exp(step)
        for node in range(new):
            lanes.store_row(z, row, node, mean + half_exp - 0.25 / half_exp)
            lanes.store_row(stretch, row, node, step * (half_exp + 0.25 / half_exp))
            half_exp *= factor


@lanes.kernel
def accumulate(
    mus: lanes.Vector,
    mu_weights: lanes.Vector,
    depletion: lanes.Tiles,
    density: lanes.Tiles,
    below: lanes.Tiles,
    sums: lanes.OutMatrix,
) -> None:
    """Integrate the posterior over its grid, writing the cumulative mass at each node to `below`.

    `density` holds log densities on entry, and is overwritten with densities. The three rows of
    `sums` receive the total mass, the mean depletion and the mean productivity μ. The mass between
    two nodes is the integral of the cubic through the four nearest nodes.
    """
    nodes = density.shape[1]
    top = lanes.in_every_lane(-np.inf)
    for row in range(mus.size):
        for node in range(nodes):
            top = lanes.at_least(top, lanes.load_row(density, row, node))
    total = sum_D = sum_mu = lanes.in_every_lane(0.0)
    for row, mu in enumerate(mus):
        for node in range(nodes):
            height = lanes.at_least(lanes.load_row(density, row, node) - top, -50.0)
            f = mu_weights[row] * lanes.exp(height)
            lanes.store_row(density, row, node, f)
            sum_D += f * lanes.load_row(depletion, row, node)
        mass = lanes.in_every_lane(0.0)
        for node in range(nodes):
            lanes.store_row(below, row, node, mass)
            inner = lanes.load_row(density, row, node)
            inner += lanes.load_row(density, row, min(node + 1, nodes - 1))
            outer = lanes.load_row(density, row, max(node - 1, 0))
            outer += lanes.load_row(density, row, min(node + 2, nodes - 1))
            mass += inner * (13 / 24) - outer * (1 / 24)
        mass = lanes.load_row(below, row, nodes - 1)
        total, sum_mu = total + mass, sum_mu + mu * mass
    lanes.store_row(sums, 0, 0, total)
    lanes.store_row(sums, 1, 0, sum_D / total)
    lanes.store_row(sums, 2, 0, sum_mu / total)


@_inlined
def _mass_below(
    y: _Lanes,
    row: int,
    surplus: lanes.Tiles,
    surplus_slope: lanes.Tiles,
    density: lanes.Tiles,
    below: lanes.Tiles,
) -> tuple[_Lanes, _Lanes]:
    """Return the posterior mass where `surplus` is at most y ≥ 0, and its derivative by y.

    Only the productivity in row `row` of the grid is counted. The surplus is (D − 0.54) times the
    final population, where D is the final depletion. Between two nodes, the mass is interpolated by
    the cubic that matches their masses and slopes.
    """
    mass = y0 = y1 = m0 = m1 = f0 = f1 = s0 = s1 = none = lanes.in_every_lane(0.0)
    is_between = none > 0.0
    for node in range(surplus.shape[1] - 1):
        is_past = lanes.load_row(surplus, row, node) <= y
        if not lanes.any_lane(is_past):
            break
        mass = lanes.where(is_past, lanes.load_row(below, row, node + 1), mass)
        is_here = is_past & (lanes.load_row(surplus, row, node + 1) > y)
        if lanes.any_lane(is_here):
            is_between |= is_here
            y0, y1 = _ends(surplus, row, node, is_here, y0, y1)
            s0, s1 = _ends(surplus_slope, row, node, is_here, s0, s1)
            m0, m1 = _ends(below, row, node, is_here, m0, m1)
            f0, f1 = _ends(density, row, node, is_here, f0, f1)
    x, rise = (y - y0) / (y1 - y0), m1 - m0
    # Slopes within these bounds keep the cubic rising.
    d0 = lanes.at_most(lanes.at_least(f0 / s0 * (y1 - y0), 0.0), 3.0 * rise)
    d1 = lanes.at_most(lanes.at_least(f1 / s1 * (y1 - y0), 0.0), 3.0 * rise)
    square, cube = 3.0 * rise - 2.0 * d0 - d1, d0 + d1 - 2.0 * rise
    mass = lanes.where(is_between, m0 + x * (d0 + x * (square + x * cube)), mass)
    slope = (d0 + x * (2.0 * square + 3.0 * x * cube)) / (y1 - y0)
    return mass, lanes.where(is_between, slope, none)


@_inlined
def _ends(
    values: lanes.Tiles, row: int, node: int, is_here: _Lanes, first: _Lanes, second: _Lanes
) -> tuple[_Lanes, _Lanes]:
    """Return the values at both ends of a grid interval: at `node` and at the next node.

    They are read from row `row` of `values`, for the replicates where `is_here` is true. The other
    replicates keep their values in `first` and `second`.
    """
    return (
        lanes.where(is_here, lanes.load_row(values, row, node), first),
        lanes.where(is_here, lanes.load_row(values, row, node + 1), second),
    )


@lanes.kernel
def find_quantile(
    mus: lanes.Vector,
    surplus: lanes.Tiles,
    surplus_slope: lanes.Tiles,
    density: lanes.Tiles,
    below: lanes.Tiles,
    total: lanes.Vector,
    quantile: float,
    found: lanes.OutMatrix,
) -> None:
    """Find the posterior quantile that sets the catch limit, and the chance of a zero limit.

    The first row of `found` receives the quantile of productivity × `surplus`, or 0 if that is
    negative. The surplus is (D − 0.54) times the final population, where D is the final depletion.
    The second row receives the probability that the surplus is not positive.

    Newton's method starts from 0. If a step would leave the bracket, bisection is used instead.
    """
    whole = lanes.load(total, 0)
    x = low = high = none = lanes.in_every_lane(0.0)
    for row, mu in enumerate(mus):
        high = lanes.at_least(high, mu * lanes.load_row(surplus, row, surplus.shape[1] - 1))
    is_off = none == 0.0
    for step in range(_MOST_STEPS):
        mass = slope = none
        for row, mu in enumerate(mus):
            part, part_slope = _mass_below(x / mu, row, surplus, surplus_slope, density, below)
            mass, slope = mass + part, slope + part_slope / mu
        if step == 0:
            lanes.store_row(found, 1, 0, mass / whole)
        gap = quantile * whole - mass
        low, high = lanes.where(gap > 0.0, x, low), lanes.where(gap > 0.0, high, x)
        is_off &= (gap * gap > 1e-12 * whole * whole) & (high > low)
        if not lanes.any_lane(is_off):
            break
        newton = x + gap / slope
        is_inside = (newton > low) & (newton < high)
        x = lanes.where(is_off, lanes.where(is_inside, newton, 0.5 * (low + high)), x)
    # If the posterior is NaN, the limit must be NaN too, not 0.
    lanes.store_row(found, 0, 0, x + 0.0 * whole)
