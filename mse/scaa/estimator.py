"""One fit of a model to data."""

import functools
import math
from collections.abc import Iterable

import attrs
import numpy as np
from scipy.special import expit

from mse.arrays import Floats
from mse.errors import InputError
from mse.run.progress import Progress
from mse.scaa import symbols
from mse.scaa.data import Data
from mse.scaa.model import Model
from mse.scaa.objective import Objective, objective_for, unknowns_of
from mse.scaa.search import Minimum, search
from mse.streams import Streams

# Starts that end this close to the best have found the same minimum.
_SAME_MINIMUM = 0.01
_AT_BOUND = 1e-3
_WORST_CATCH_RESIDUAL = 4.0
_DIFFERENCE = 1e-6
# The logit of a value spread evenly between its bounds has this variance. A way along which the
# objective is flatter than that would otherwise swamp every standard error that it touches.
_WIDEST_VARIANCE = math.pi**2 / 3


@attrs.frozen(kw_only=True, eq=False)
class Estimate:
    """The best of the starts. `problem` says why it has not converged, and is empty if it has."""

    objective: Objective
    data: Data
    minimum: Minimum
    problem: str
    starts: int
    agreeing_starts: int
    parts: dict[str, float]
    values: dict[str, float]
    trajectories: dict[str, Floats]
    at_bounds: list[str]

    def evaluate(self, *names: str) -> dict[str, Floats]:
        return self.objective.evaluate(names, self.minimum.point, self.objective.packed(self.data))

    def standard_errors(self, names: Iterable[str]) -> dict[str, Floats]:
        """By the delta method; NaN if the fit has not converged."""
        names, packed, point = tuple(names), self.objective.packed(self.data), self.minimum.point
        centre = self.objective.evaluate(names, point, packed)
        if self.problem:
            return {name: np.full_like(own, np.nan) for name, own in centre.items()}
        variances = dict.fromkeys(names, np.zeros(1))
        for variance, direction in zip(*self._uncertainty(), strict=True):
            moved = self.objective.evaluate(names, point + _DIFFERENCE * direction, packed)
            for name in names:
                slope = (moved[name] - centre[name]) / _DIFFERENCE
                variances[name] = variances[name] + variance * slope**2
        return {name: np.sqrt(own) for name, own in variances.items()}

    def poorly_determined(self) -> list[str]:
        """The parameters of which the data say little more than their bounds do."""
        if self.problem:
            return []
        variances, directions = self._uncertainty()
        return [
            unknown.name
            for unknown, own in zip(self.objective.unknowns, variances @ directions**2, strict=True)
            if unknown.bounds and own > _WIDEST_VARIANCE / 2
        ]

    def _uncertainty(self) -> tuple[Floats, Floats]:
        """Independent directions, as rows, and first the variance along each."""
        with symbols.one_thread():
            curvatures, directions = np.linalg.eigh(self.minimum.hessian)
        return 1 / np.maximum(curvatures, 1 / _WIDEST_VARIANCE), directions.T

    def record(self) -> dict[str, object]:
        """What every fit reports of its search."""
        return {
            "converged": not self.problem,
            "problem": self.problem,
            "starts": self.starts,
            "agreeing_starts": self.agreeing_starts,
            "largest_gradient": float(np.abs(self.minimum.gradient).max()),
            "at_bounds": " ".join(self.at_bounds),
            "objective": sum(self.parts.values()),
        } | {f"objective.{name}": own for name, own in self.parts.items()}


def check_fittable(model: Model, data: Data) -> None:
    if not unknowns_of(model, data.design):
        raise InputError("nothing is estimated; give capacity.initial some bounds = [low, high]")
    if not (data.design.surveys or data.design.samples):
        raise InputError("there is nothing to fit to: give surveys, ages or both")


def estimate(
    model: Model, data: Data, *, seed: int, replicate: int = 1, progress: Progress | None = None
) -> Estimate:
    """Search from the model's own values, and from dithered copies of them."""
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
    agreeing = [
        minimum
        for minimum, value in zip(minima, reached, strict=True)
        if value <= reached.min() + _SAME_MINIMUM
    ]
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
        agreeing_starts=len(agreeing),
        parts=objective.parts(found["parts"], data),
        values={name: float(found[name][0]) for name in scalars},
        trajectories={name: found[name] for name in objective.trajectories},
        at_bounds=[
            unknown.name
            for unknown, coordinate in zip(unknowns, best.point, strict=True)
            if unknown.bounds and expit(-abs(coordinate)) < _AT_BOUND
        ],
    )


def _implausibility(objective: Objective, found: dict[str, Floats]) -> str:
    recorded = np.array([number for _, number in objective.design.catches])
    limit = _WORST_CATCH_RESIDUAL * objective.model.fitting.catch_cv
    with np.errstate(all="ignore"):
        if np.any(np.abs(np.log(found["caught"] / recorded)) > limit):
            return "the fitted catches do not match the recorded ones"
    if not objective.is_sound(found["regulation"]):
        return "no stock-recruit curve gives the MSYL at these estimates"
    return ""
