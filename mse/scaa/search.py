"""The search for a minimum: phases, then rounds that end in a test of convergence."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy.optimize import minimize

from mse.arrays import Bools, Floats
from mse.scaa.objective import Unknown

WithGradient = Callable[[Floats], tuple[float, Floats]]

# A search has converged when Newton's step would lower the objective by less than this.
TOLERANCE = 1e-5
# Curvatures under this are taken as flat: a standard error of 30 on the logit scale.
FLAT = 1e-3
_SADDLE = -0.02
_DIFFERENCE = 1e-7
_FIRST_STEPS, _ROUND_STEPS = 150, 60
_NEAR_BOUND = 4.0


@attrs.frozen(kw_only=True, eq=False)
class Minimum:
    """Where a search ended. `problem` is empty if it converged; `hessian` is that at `point`."""

    point: Floats
    value: float
    gradient: Floats
    hessian: Floats
    problem: str


def search(
    function: WithGradient, unknowns: Sequence[Unknown], start: Floats, rounds: int
) -> Minimum:
    phases = np.array([unknown.phase for unknown in unknowns])
    is_bounded = np.array([unknown.bounds is not None for unknown in unknowns])
    point = start
    for phase in np.unique(phases):
        axes = np.eye(point.size)[:, phases <= phase]
        # Short first steps keep a logit from flying to where its gradient vanishes.
        point = _descend(
            function, point, axes * np.where(is_bounded, 0.3, 1)[:, None], _FIRST_STEPS
        )
    for done in range(rounds):
        value, gradient = function(point)
        hessian = _hessian(function, point, gradient)
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            problem = "the objective is not finite"
            break
        curvatures, directions = np.linalg.eigh(hessian)
        axes = directions / np.sqrt(np.maximum(np.abs(curvatures), FLAT))
        tried = _off_the_bounds(point, is_bounded)
        if curvatures[0] < _SADDLE:
            tried += [point + step * directions[:, 0] for step in (-1, -0.1, 0.1, 1)]
        better = [own for own in tried if function(own)[0] < value - TOLERANCE]
        problem = ""
        if np.sum((gradient @ axes) ** 2) / 2 > TOLERANCE:
            problem = "the gradient is not yet zero"
        elif better:
            problem = "it stopped at a saddle or a bound that is no minimum"
        if not problem or done == rounds - 1:
            break
        # In these axes the objective is nearly a round bowl, but flat ways are not leapt along.
        axes = directions / np.sqrt(np.maximum(np.abs(curvatures), 0.05))
        point = min([point, *better], key=lambda own: function(own)[0])
        point = _descend(function, point, axes, _ROUND_STEPS)
    return Minimum(point=point, value=value, gradient=gradient, hessian=hessian, problem=problem)


def _descend(function: WithGradient, origin: Floats, axes: Floats, steps: int) -> Floats:
    """L-BFGS along the columns of `axes`."""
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


def _hessian(function: WithGradient, point: Floats, gradient: Floats) -> Floats:
    """By differences of exact gradients, which is quicker than differentiating twice."""
    nearby = np.array([function(point + step)[1] for step in _DIFFERENCE * np.eye(point.size)])
    with np.errstate(invalid="ignore"):
        slopes = (nearby - gradient) / _DIFFERENCE
        return (slopes + slopes.T) / 2


def _off_the_bounds(point: Floats, is_bounded: Bools) -> list[Floats]:
    """Far out on a logit the gradient vanishes, even where the way back leads downhill."""
    pulled = []
    for at in np.flatnonzero(is_bounded):
        for distance in (_NEAR_BOUND, _NEAR_BOUND + 3):
            if abs(point[at]) > distance + 1:
                pulled.append(point.copy())
                pulled[-1][at] = np.sign(point[at]) * distance
    return pulled
