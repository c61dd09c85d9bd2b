"""Fit a catch-at-age model by penalised maximum likelihood, and compute standard errors.

The "objective" that is minimised is the penalised negative log-likelihood.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from mse._util.arrays import Bools, Floats
from mse._util.progress import Progress
from mse.compiled.streams import Streams
from mse.errors import InputError
from mse.model.de_la_mare.operations import ARRAYS
from mse.scaa import symbols
from mse.scaa.data import Data
from mse.scaa.dynamics import Projection, given_values, project
from mse.scaa.model import Model
from mse.scaa.objective import Objective, Unknown, objective_for, unknowns_of

WithGradient = Callable[[Floats], tuple[float, Floats]]

# A search has converged when Newton's step would lower the objective by less than this.
TOLERANCE = 1e-5
# Curvatures under this are taken as flat: a standard error of 30 on the logit scale.
FLAT = 1e-3
_SADDLE = -0.02
_HESSIAN_STEP = 1e-7
_FIRST_STEPS, _ROUND_STEPS = 150, 60
_NEAR_BOUND = 4.0
# Searches whose objective is this close to the best are taken to have found the same minimum.
_SAME_MINIMUM = 0.01
AT_BOUND = 1e-3
_WORST_CATCH_RESIDUAL = 4.0
_DELTA_STEP = 1e-6
# The variance of the logit of a value that is uniform between its bounds. Variances are capped at
# this, because a flat direction of the objective would otherwise dominate the standard errors.
_WIDEST_VARIANCE = math.pi**2 / 3


@attrs.frozen(kw_only=True, eq=False)
class Minimum:
    """The point where one run of the optimiser ended, with the objective and its derivatives there.

    `problem` says why the run did not converge, and is empty if it converged.
    """

    point: Floats
    value: float
    gradient: Floats
    hessian: Floats
    problem: str


@attrs.frozen(kw_only=True, eq=False)
class Estimate:
    """A fitted model: the best result of the searches from several starting points.

    Attributes:
        problem: Why the fit has not converged. It is empty if the fit has converged.
        agreeing: The results of all searches that fitted as well as the best search, `minimum`.
    """

    objective: Objective
    data: Data
    minimum: Minimum
    problem: str
    starts: int
    agreeing: list[Minimum]
    parts: dict[str, float]
    values: dict[str, float]
    trajectories: dict[str, Floats]
    at_bounds: list[str]

    def evaluate(self, *names: str) -> dict[str, Floats]:
        """Return the named model outputs, such as trajectories, at the estimated parameters."""
        return self.objective.evaluate(names, self.minimum.point, self.objective.packed(self.data))

    def coordinates(self) -> dict[str, float]:
        """Return the estimates by name, on the optimiser's scale (logit, if they have bounds)."""
        names = (unknown.name for unknown in self.objective.unknowns)
        return dict(zip(names, self.minimum.point, strict=True))

    def projection(self) -> Projection:
        """Return the population projection that results from the estimated parameter values."""
        model = self.objective.model
        # A deviation is its own coordinate, and a bounded parameter's value is among `values`.
        values = given_values(model) | self.coordinates() | self.values
        with np.errstate(all="ignore"):
            return project(ARRAYS, model, values, self.data.design.catches)

    def standard_errors(self, names: Iterable[str]) -> dict[str, Floats]:
        """Return delta-method standard errors by name, or NaN if the fit has not converged.

        Unlike `profile_intervals`, this method treats a parameter at a bound as known exactly.
        """
        names, packed, point = tuple(names), self.objective.packed(self.data), self.minimum.point
        centre = self.objective.evaluate(names, point, packed)
        if self.problem:
            return {name: np.full_like(each, np.nan) for name, each in centre.items()}
        variances = dict.fromkeys(names, np.zeros(1))
        for variance, direction in zip(*self._uncertainty(), strict=True):
            moved = self.objective.evaluate(names, point + _DELTA_STEP * direction, packed)
            for name in names:
                slope = (moved[name] - centre[name]) / _DELTA_STEP
                variances[name] = variances[name] + variance * slope**2
        return {name: np.sqrt(each) for name, each in variances.items()}

    def spread_over_starts(self) -> dict[str, Floats]:
        """Return how much each estimated quantity depends on the optimiser's starting point.

        The result is the maximum minus the minimum, over the converged runs that fit as well as the
        best run.
        """
        names, packed = self.objective.reported_rows, self.objective.packed(self.data)
        ends = [self.minimum, *(each for each in self.agreeing if not each.problem)]
        found = [self.objective.evaluate(names, end.point, packed) for end in ends]
        return {name: np.ptp([each[name] for each in found], axis=0) for name in names}

    def _uncertainty(self) -> tuple[Floats, Floats]:
        """Return the variance along each eigenvector of the Hessian, and those vectors as rows."""
        with symbols.one_thread():
            curvatures, directions = np.linalg.eigh(self.minimum.hessian)
        return 1 / np.maximum(curvatures, 1 / _WIDEST_VARIANCE), directions.T

    def record(self) -> dict[str, object]:
        """Return the convergence diagnostics and the parts of the objective, as a table row."""
        return {
            "converged": not self.problem,
            "problem": self.problem,
            "starts": self.starts,
            "agreeing_starts": len(self.agreeing),
            "largest_gradient": float(np.abs(self.minimum.gradient).max()),
            "at_bounds": " ".join(self.at_bounds),
            "objective": sum(self.parts.values()),
        } | {f"objective.{name}": part for name, part in self.parts.items()}


def check_fittable(model: Model, data: Data) -> None:
    """Raise `InputError` if the model estimates nothing, or there are no surveys or ages to fit."""
    if not unknowns_of(model, data.design):
        raise InputError("nothing is estimated; give capacity.initial some bounds = [low, high]")
    if not (data.design.surveys or data.design.samples):
        raise InputError("there is nothing to fit to: give surveys, ages or both")


def estimate(
    model: Model, data: Data, *, seed: int, replicate: int = 1, progress: Progress | None = None
) -> Estimate:
    """Fit a model to data from several starting points, and return the best fit.

    The first search starts at the model's stated values. The others start at random perturbations
    of those values, which `seed` and `replicate` determine.
    """
    objective = objective_for(model, data.design)
    unknowns, packed, fitting = objective.unknowns, objective.packed(data), model.fitting
    given = np.array([unknown.start for unknown in unknowns])
    spread = np.array([fitting.dither if unknown.bounds else 0.0 for unknown in unknowns])
    function, minima = functools.partial(objective.with_gradient, packed=packed), []
    for restart in range(1 + fitting.restarts):
        shifts = Streams(seed, [replicate]).normal(f"scaa dither {restart}", range(given.size))
        start = given + spread * shifts[:, 0] if restart else given
        with symbols.one_thread():
            minima.append(search(function, unknowns, start, fitting.rounds))
        if progress:
            progress.advance(1)
    reached = np.nan_to_num([minimum.value for minimum in minima], nan=np.inf, posinf=np.inf)
    agreeing = list(itertools.compress(minima, reached <= reached.min() + _SAME_MINIMUM))
    best = min(agreeing, key=lambda minimum: (bool(minimum.problem), minimum.value))

    scalars = [*(unknown.name for unknown in unknowns if unknown.bounds), *objective.derived]
    found = objective.evaluate(
        [*scalars, *objective.trajectories, "parts", "caught", "regulation"], best.point, packed
    )
    return Estimate(
        objective=objective,
        data=data,
        minimum=best,
        problem=_implausibility(objective, found) or best.problem,
        starts=len(minima),
        agreeing=agreeing,
        parts=objective.parts(found["parts"], data),
        values={name: float(found[name][0]) for name in scalars},
        trajectories={name: found[name] for name in objective.trajectories},
        at_bounds=[
            unknown.name
            for unknown, coordinate in zip(unknowns, best.point, strict=True)
            if unknown.bounds and expit(-abs(coordinate)) < AT_BOUND
        ],
    )


def _implausibility(objective: Objective, found: dict[str, Floats]) -> str:
    """Return the reason why a fitted result is implausible, or "" if it is plausible."""
    recorded = np.array([number for _, number in objective.design.catches])
    limit = _WORST_CATCH_RESIDUAL * objective.model.fitting.catch_cv
    with np.errstate(all="ignore"):
        if np.any(np.abs(np.log(found["caught"] / recorded)) > limit):
            return "the fitted catches do not match the recorded ones"
    if not objective.is_sound(found["regulation"]):
        return "no stock-recruit curve gives the MSYL at these estimates"
    return ""


def search(
    function: WithGradient, unknowns: Sequence[Unknown], start: Floats, rounds: int
) -> Minimum:
    """Minimise `function` from one starting point.

    Each of the `unknowns` has a phase number. The search first varies only the unknowns of the
    lowest phase, and then adds those of each later phase in turn. It then tests for convergence up
    to `rounds` times, and resumes minimising between tests.
    """
    phases = np.array([unknown.phase for unknown in unknowns])
    is_bounded = np.array([unknown.bounds is not None for unknown in unknowns])
    point = start
    for phase in np.unique(phases):
        axes = np.eye(point.size)[:, phases <= phase]
        # Short first steps stop a logit from jumping to extreme values, where its gradient
        # vanishes.
        axes = axes * np.where(is_bounded, 0.3, 1)[:, None]
        point = _descend(function, point, axes, _FIRST_STEPS)
    for done in range(rounds):
        value, gradient = function(point)
        hessian = hessian_of(function, point, gradient)
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            problem = "the objective is not finite"
            break
        curvatures, directions = np.linalg.eigh(hessian)
        axes = directions / np.sqrt(np.maximum(np.abs(curvatures), FLAT))
        tried = _off_the_bounds(point, is_bounded)
        if curvatures[0] < _SADDLE:
            tried += [point + step * directions[:, 0] for step in (-1, -0.1, 0.1, 1)]
        better = [other for other in tried if function(other)[0] < value - TOLERANCE]
        problem = ""
        if np.sum((gradient @ axes) ** 2) / 2 > TOLERANCE:
            problem = "the gradient is not yet zero"
        elif better:
            problem = "it stopped at a saddle or a bound that is no minimum"
        if not problem or done == rounds - 1:
            break
        # Rescale the axes so that the curvature is about equal in all directions. The floor on the
        # curvature prevents huge steps along flat directions.
        axes = directions / np.sqrt(np.maximum(np.abs(curvatures), 0.05))
        point = min([point, *better], key=lambda other: function(other)[0])
        point = _descend(function, point, axes, _ROUND_STEPS)
    return Minimum(point=point, value=value, gradient=gradient, hessian=hessian, problem=problem)


def _descend(function: WithGradient, origin: Floats, axes: Floats, steps: int) -> Floats:
    """Minimise `function` with L-BFGS from `origin`, and return the final point.

    The search moves only in the directions given by the columns of `axes`, for at most `steps`
    iterations.
    """
    at_origin = function(origin)[0]
    if not np.isfinite(at_origin):
        return origin

    def along(distances: Floats) -> tuple[float, Floats]:
        value, gradient = function(origin + axes @ distances)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            # L-BFGS gives up at a NaN, but backs away from a high value.
            return 1.0, np.zeros_like(distances)
        return value - at_origin, gradient @ axes

    options = {"maxiter": steps, "maxcor": 30, "ftol": 1e-14, "gtol": 1e-4}
    found = minimize(along, np.zeros(axes.shape[1]), jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
    return origin + axes @ found.x


def hessian_of(function: WithGradient, point: Floats, gradient: Floats) -> Floats:
    """Return the Hessian by finite differences of exact gradients (faster than symbolically)."""
    nearby = np.array([function(point + step)[1] for step in _HESSIAN_STEP * np.eye(point.size)])
    with np.errstate(invalid="ignore"):
        slopes = (nearby - gradient) / _HESSIAN_STEP
        return (slopes + slopes.T) / 2


def _off_the_bounds(point: Floats, is_bounded: Bools) -> list[Floats]:
    """Return trial points for testing whether the optimiser is stuck near a parameter's bound.

    Each is a copy of `point` in which one parameter that is near a bound has been moved inwards.
    Bounded parameters are on a logit scale, where the gradient vanishes near a bound even if moving
    inwards would improve the fit.
    """
    pulled = []
    for at in np.flatnonzero(is_bounded):
        for distance in (_NEAR_BOUND, _NEAR_BOUND + 3):
            if abs(point[at]) > distance + 1:
                pulled.append(point.copy())
                pulled[-1][at] = np.sign(point[at]) * distance
    return pulled
