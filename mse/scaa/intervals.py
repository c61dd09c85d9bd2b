"""95% profile likelihood intervals, which are valid even for parameters at or near their bounds.

The 95% likelihood region is the set of parameter values, within their bounds, at which the
objective (the penalised negative log-likelihood) is at most 1.92 above its minimum. A quantity's
interval runs from its least to its greatest value in that region.
"""

import functools
import itertools
from typing import NamedTuple

import attrs
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from mse._util.arrays import Floats, Ints
from mse._util.progress import Progress
from mse.scaa import symbols
from mse.scaa.estimator import AT_BOUND, Estimate, hessian_of
from mse.scaa.objective import RISE_95

PROFILED_YEARS = 9
# How far the objective may exceed the region's threshold, and the precision of an interval's limit
# in standard errors.
_SLACK, _PRECISION = 1e-3, 0.01
_STEPS, _SEARCHES = 60, 4
_RETREATS = (0.01, 0.03, 0.1, 0.3, 0.6)
# The logit is infinite at a bound, so parameters stay this fraction of their range away from it.
_NEAREST_BOUND = 1e-9
_DIFFERENCE = 1e-6
# A quantity whose relative standard error is below this is treated as fixed.
_FIXED = 1e-7
# The inverse of the variance of a uniform distribution on 0 to 1.
_EVEN_PRECISION = 12.0
# Converged searches that end at one sharp minimum differ by about 0.2% of an interval's width at
# most, which is √(TOLERANCE / RISE_95). A difference above this share is due to their starts.
_SAME_ESTIMATE = 0.01


@attrs.frozen(kw_only=True, eq=False)
class Intervals:
    """The 95% confidence limits of each parameter, derived quantity and trajectory, by name.

    Attributes:
        reached: for each parameter, the bounds ("lower", "upper") that its interval reaches.
        unsettled: the quantities whose profile search did not converge. Their intervals may be too
            narrow.
        start_dependent: the quantities whose estimates differ between equally good fits from
            different starting values.
        improvement: how far below the fit's minimum the objective fell during profiling, or 0.
    """

    lower: dict[str, Floats]
    upper: dict[str, Floats]
    reached: dict[str, tuple[str, ...]]
    unsettled: list[str]
    start_dependent: list[str]
    improvement: float


class _Visit(NamedTuple):
    """The values and gradients at one point tried in the search for a confidence limit.

    `rise` is how far the negative log-likelihood is above its minimum. `number` is the value of the
    quantity whose limit is sought.
    """

    rise: float
    rise_gradient: Floats
    number: float
    gradient: Floats


def profile_intervals(fit: Estimate, progress: Progress | None = None) -> Intervals:
    """Return the 95% profile likelihood intervals of a fit that has converged.

    For a yearly trajectory, limits are computed in `PROFILED_YEARS` evenly spaced years and
    interpolated between them (see `_Region.limits_between`).
    """
    objective, progress = fit.objective, progress or Progress()
    rows = objective.reported_rows
    years = len(objective.model.calendar)
    knots = np.unique(np.linspace(0, years - 1, PROFILED_YEARS).round().astype(int))
    profiled = {name: at[knots] if name in fit.trajectories else at for name, at in rows.items()}
    with symbols.one_thread(), np.errstate(all="ignore"):
        region = _Region(fit)
        targets = [
            (name, row, side)
            for name, chosen in profiled.items()
            for row, side in itertools.product(chosen, (-1, 1))
            if region.errors[row]
        ]
        # A later search may find a part of the region that an earlier search missed, so every
        # search is run twice.
        progress.expect(2 * len(targets))
        unsettled = {}
        for name, row, side in targets * 2:
            unsettled[name, row, side] = not region.push(row, side)
            progress.advance(1)
        lower, upper = np.min(region.reported, axis=0), np.max(region.reported, axis=0)
        for name in fit.trajectories:
            low, high = (region.limits_between(rows[name], knots, each) for each in (lower, upper))
            lower[rows[name]] = np.minimum(low, lower[rows[name]])
            upper[rows[name]] = np.maximum(high, upper[rows[name]])
    reached = {}
    for unknown in objective.unknowns:
        if unknown.bounds:
            (least, most), (row,) = unknown.bounds, rows[unknown.name]
            gaps = {"lower": lower[row] - least, "upper": most - upper[row]}
            near = AT_BOUND * (upper[row] - lower[row])
            reached[unknown.name] = tuple(side for side, gap in gaps.items() if gap <= near)
    tolerated = np.where(region.errors, _SAME_ESTIMATE * (upper - lower), np.inf)
    spreads = fit.spread_over_starts()
    return Intervals(
        lower={name: lower[at] for name, at in rows.items()},
        upper={name: upper[at] for name, at in rows.items()},
        reached=reached,
        unsettled=list(dict.fromkeys(name for (name, *_), fails in unsettled.items() if fails)),
        start_dependent=[name for name, at in rows.items() if any(spreads[name] > tolerated[at])],
        improvement=region.improvement,
    )


class _Region:
    """A search for confidence limits: each model output's extremes in the 95% likelihood region.

    The fit uses a logit scale, on which a parameter at a bound cannot move. This class instead
    expresses each bounded parameter as a fraction of its range, called a "share". Points are stored
    as offsets from the estimate, on axes scaled to make the region roughly spherical.

    Attributes:
        places: each point found in the region, starting with the estimate.
        reported: the values of the model's outputs at each of those points.
        errors: a rough standard error of each output, which is 0 for an output that cannot vary.
    """

    def __init__(self, fit: Estimate) -> None:
        self._objective, self._packed = fit.objective, fit.objective.packed(fit.data)
        self._is_bounded = np.array([each.bounds is not None for each in fit.objective.unknowns])
        self._centre = np.where(self._is_bounded, expit(fit.minimum.point), fit.minimum.point)
        self._minimum = self._objective.for_profile(fit.minimum.point, self._packed, 0)[0]
        self.improvement = 0.0

        # Finite differences need room, so they are taken just inside the bounds.
        inside = self._within_bounds(self._centre, 100 * _DIFFERENCE)
        slope = self._at(inside, 0).rise_gradient
        hessian = hessian_of(lambda shares: self._at(shares, 0)[:2], inside, slope)
        curvatures, axes = np.linalg.eigh(hessian + np.diag(_EVEN_PRECISION * self._is_bounded))
        self._axes = axes / np.sqrt(np.maximum(np.abs(curvatures), 1))
        moved = np.array([self._report(inside + _DIFFERENCE * axis) for axis in self._axes.T])
        errors = np.linalg.norm(moved - self._report(inside), axis=0) / _DIFFERENCE

        self.places, self.reported = [np.zeros(self._centre.size)], [self._report(self._centre)]
        self.errors = np.where(errors > _FIXED * np.abs(self.reported[0]), errors, 0)
        self._settled: dict[tuple[int, int], float] = {}

    def push(self, row: int, side: int) -> bool:
        """Search for one 95% confidence limit of a quantity, and return True on convergence.

        `row` is the quantity's index among the model's outputs. `side` is -1 for the lower limit
        and 1 for the upper limit. The points found are added to `places` and `reported`.
        """
        for _ in range(_SEARCHES):
            found = [side * numbers[row] / self.errors[row] for numbers in self.reported]
            if max(found) < self._settled.get((row, side), -np.inf) + _PRECISION:
                return True
            place, has_settled = self._search(row, side, self.places[np.argmax(found)])
            self.places.append(place)
            self.reported.append(self._report(self._centre + self._axes @ place))
            if has_settled:
                self._settled[row, side] = side * self.reported[-1][row] / self.errors[row]
                return True
        return False

    def limits_between(self, rows: Ints, knots: Ints, limits: Floats) -> Floats:
        """Interpolate a trajectory's lower or upper confidence limits to every year.

        `rows` locates the trajectory's years in `limits`, and `knots` indexes the years whose
        limits were computed directly. The interpolation is of the distance from estimate to limit,
        measured in standard errors on the log scale. The confidence band therefore still narrows in
        a year with a precise survey.
        """
        estimates = self.reported[0][rows]
        log_errors = self.errors[rows] / estimates
        known = knots[log_errors[knots] > 0]
        if not known.size:
            return estimates
        distances = np.log(limits[rows] / estimates)[known] / log_errors[known]
        return estimates * np.exp(log_errors * np.interp(np.arange(rows.size), known, distances))

    def _search(self, row: int, side: int, start: Floats) -> tuple[Floats, bool]:
        """Run the SLSQP optimiser once, to minimise (`side` -1) or maximise (1) the quantity `row`.

        Return the best point visited within the 95% likelihood region, and whether the run
        converged.
        """
        scale, best = -side / self.errors[row], (np.inf, start)

        @functools.lru_cache(maxsize=1)
        def visit(key: bytes) -> _Visit:
            nonlocal best
            place = np.frombuffer(key)
            rise, slope, number, gradient = self._at(self._centre + self._axes @ place, row)
            if not np.isfinite([rise, number, *slope, *gradient]).all():
                # SLSQP gives up at a NaN, but backs away from a high value.
                return _Visit(1e6, 0 * place, 0.0, 0 * place)
            cost = scale * (number - self.reported[0][row])
            if rise < RISE_95 + _SLACK and cost < best[0]:
                best = cost, place
            self.improvement = max(self.improvement, -rise)
            return _Visit(rise, slope @ self._axes, cost, scale * gradient @ self._axes)

        shares, axes = self._centre[self._is_bounded], self._axes[self._is_bounded]

        def room(place: Floats) -> Floats:
            moved = shares + axes @ place
            return np.concatenate([[RISE_95 - visit(place.tobytes()).rise], moved, 1 - moved])

        def room_gradient(place: Floats) -> Floats:
            return np.vstack([-visit(place.tobytes()).rise_gradient, axes, -axes])

        result = minimize(  # type: ignore[call-overload]
            lambda place: visit(place.tobytes())[2:],
            start,
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": room, "jac": room_gradient},
            options={"maxiter": _STEPS, "ftol": _SLACK / 5},
        )
        # If the search ended outside the region, step back towards it, to give the next search a
        # valid starting point.
        step = best[1] - result.x
        for share in () if result.success else _RETREATS:
            visit((result.x + share * step).tobytes())
        return best[1], result.nit < _STEPS and abs(result.fun - best[0]) < _PRECISION

    def _at(self, shares: Floats, row: int) -> _Visit:
        """Return the negative log-likelihood above its minimum, and output `row`, with gradients.

        Both are evaluated at the parameter vector `shares`, in which each bounded parameter is a
        fraction of its range.
        """
        shares = self._within_bounds(shares, _NEAREST_BOUND)
        value, slope, number, gradient = self._objective.for_profile(
            self._point(shares), self._packed, row
        )
        stretch = np.where(self._is_bounded, shares * (1 - shares), 1)
        return _Visit(value - self._minimum, slope / stretch, number, gradient / stretch)

    def _report(self, shares: Floats) -> Floats:
        """Return every estimated parameter, derived quantity and trajectory, joined in one vector.

        They are evaluated at the parameter vector `shares`, in which each bounded parameter is a
        fraction of its range.
        """
        point = self._point(self._within_bounds(shares, _NEAREST_BOUND))
        found = self._objective.evaluate(self._objective.reported_rows, point, self._packed)
        return np.concatenate(list(found.values()))

    def _within_bounds(self, shares: Floats, margin: float) -> Floats:
        return np.where(self._is_bounded, np.clip(shares, margin, 1 - margin), shares)

    def _point(self, shares: Floats) -> Floats:
        return np.where(self._is_bounded, logit(shares), shares)
