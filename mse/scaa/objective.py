"""The penalised negative log-likelihood, with its exact gradient."""

import collections
import functools
import math
from collections.abc import Iterable

import attrs
import numpy as np
from scipy.special import gammaln, logit

from mse._util.arrays import Floats
from mse.model.de_la_mare.operations import Operations, Value
from mse.scaa import dynamics, symbols
from mse.scaa.data import Data, Design, Stratum
from mse.scaa.dynamics import catch_deviation, deviation_years, given_values, is_sound, project
from mse.scaa.model import Model

_LN_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Keeps a whale of an age that the model all but rules out from making the objective infinite.
_LEAST_PROPORTION = 1e-12


@attrs.frozen
class Unknown:
    """One coordinate of the search: the logit of a bounded parameter, or a standard deviate."""

    name: str
    phase: int
    start: float = 0.0
    bounds: tuple[float, float] | None = None


def unknowns_of(model: Model, design: Design) -> list[Unknown]:
    unknowns = [
        Unknown(key, own.phase, logit((own.value - low) / (high - low)), own.bounds)
        for key, own in model.parameters().items()
        if own.bounds and own.phase
        for low, high in [own.bounds]
    ]
    for kind, years in deviation_years(model).items():
        unknowns += [Unknown(f"{kind}.{year}", model.fitting.deviation_phase) for year in years]
    if model.fitting.catches == "estimated":
        unknowns += [Unknown(catch_deviation(cell), 1) for cell, _ in design.catches]
    return unknowns


class Objective:
    """For one model and design, and any data of that design. Not for use by two threads."""

    def __init__(self, model: Model, design: Design) -> None:
        self.model, self.design, self.unknowns = model, design, unknowns_of(model, design)
        ops, classes = symbols.operations(), len(model.age_classes)
        point = symbols.symbol(len(self.unknowns))
        seen = symbols.symbol(len(design.surveys) + len(design.samples) * classes)
        values = given_values(model)
        for at, unknown in enumerate(self.unknowns):
            values[unknown.name] = _natural(ops, point[at], unknown.bounds)
        projection = project(ops, model, values, design.catches)
        medians = [
            dynamics.median_estimate(model, projection, values, own) for own in design.surveys
        ]
        proportions = []
        for cell in design.samples:
            read = symbols.times(
                dynamics.reading(model, cell.sex), dynamics.vulnerable(projection, cell)
            )
            proportions.append(read / ops.total(read))

        parts: dict[str, Value] = collections.defaultdict(float)
        for at, (survey, median) in enumerate(zip(design.surveys, medians, strict=True)):
            parts[f"surveys.{survey.series}"] += _lognormal(
                seen[at], ops.log(median), survey.log_sd
            )
        for row, (cell, own) in enumerate(zip(design.samples, proportions, strict=True)):
            first = len(design.surveys) + row * classes
            logs = ops.log(own + _LEAST_PROPORTION)
            parts[f"ages.{cell.fleet}"] -= ops.total(seen[first : first + classes] * logs)
        parts["catches"] = _catch_misfit(ops, model, design, projection.caught)
        for kind, years in deviation_years(model).items():
            parts[f"penalty.{kind}"] = sum(values[f"{kind}.{year}"] ** 2 / 2 for year in years)
        total = sum(parts.values())

        regulation, derived = projection.regulation, dynamics.derived(model, projection)
        trajectories = dynamics.trajectories(model, projection)
        self._projection, self._parts, self._inputs = projection, list(parts), (point, seen)
        self._with_gradient = symbols.Compiled(
            self._inputs, [total, symbols.gradient(total, point)]
        )
        self._compiled: dict[tuple[str, ...], symbols.Compiled] = {}
        self._quantities: dict[str, list[Value]] = {
            **{own.name: [values[own.name]] for own in self.unknowns if own.bounds},
            **{name: [own] for name, own in derived.items()},
            **trajectories,
            "parts": list(parts.values()),
            "median_estimates": medians,
            "proportions": proportions,
            "caught": [projection.caught[cell] for cell, _ in design.catches],
            "regulation": [
                *(regulation.births.gain, regulation.births.shape),
                *(regulation.exponent, projection.unsettled),
            ],
        }
        self._sizes = {name: symbols.size(own) for name, own in self._quantities.items()}
        self.derived, self.trajectories = list(derived), list(trajectories)

    def packed(self, data: Data) -> Floats:
        assert data.design == self.design
        return np.concatenate([np.log(data.estimates), data.aged.ravel()])

    def with_gradient(self, point: Floats, packed: Floats) -> tuple[float, Floats]:
        """This leaves out the multinomial coefficients, which `parts` includes."""
        both = self._with_gradient(point, packed)
        return both[0], both[1:]

    def evaluate(self, names: Iterable[str], point: Floats, packed: Floats) -> dict[str, Floats]:
        """Parameters, derived quantities, trajectories or expected data, by name."""
        names = tuple(names)
        if names not in self._compiled:
            outputs = [own for name in names for own in self._quantities[name]]
            self._compiled[names] = symbols.Compiled(self._inputs, outputs)
        ends = np.cumsum([self._sizes[name] for name in names])
        joined = self._compiled[names](point, packed)
        return dict(zip(names, np.split(joined, ends[:-1]), strict=True))

    def parts(self, evaluated: Floats, data: Data) -> dict[str, float]:
        """The objective by source, from the evaluated "parts", with every constant of A.24."""
        parts = dict(zip(self._parts, map(float, evaluated), strict=True))
        constants = gammaln(data.aged + 1).sum(axis=1) - gammaln(data.aged.sum(axis=1) + 1)
        for cell, constant in zip(self.design.samples, constants, strict=True):
            parts[f"ages.{cell.fleet}"] += float(constant)
        return parts

    def is_sound(self, evaluated: Floats) -> bool:
        """Whether the evaluated "regulation" is a possible one."""
        gain, shape, exponent, unsettled = evaluated
        regulation = self._projection.regulation
        births = attrs.evolve(regulation.births, gain=gain, shape=shape)
        return is_sound(
            self.model, attrs.evolve(regulation, births=births, exponent=exponent), unsettled
        )


@functools.lru_cache(maxsize=2)
def objective_for(model: Model, design: Design) -> Objective:
    """Kept, because building one takes longer than a fit."""
    return Objective(model, design)


def _natural(ops: Operations, coordinate: Value, bounds: tuple[float, float] | None) -> Value:
    if bounds is None:
        return coordinate
    return bounds[0] + (bounds[1] - bounds[0]) / (1 + ops.exp(ops.smaller(-coordinate, 200.0)))


def _lognormal(log_seen: Value, log_median: Value, sd: float) -> Value:
    """A.23, with its signs turned to make it a negative log-likelihood."""
    return log_seen + _LN_ROOT_TWO_PI + math.log(sd) + ((log_seen - log_median) / sd) ** 2 / 2


def _catch_misfit(
    ops: Operations, model: Model, design: Design, caught: dict[Stratum, Value]
) -> Value:
    """A.22. With exact catches it is zero, unless the stock is too small to bear them."""
    sd, misfit = model.fitting.catch_cv, 0.0
    for cell, number in design.catches:
        residual = ops.log(number / caught[cell])
        if model.fitting.catches == "estimated":
            residual, misfit = residual + sd * sd / 2, misfit + math.log(sd) + _LN_ROOT_TWO_PI
        misfit = misfit + (residual / sd) ** 2 / 2
    return misfit
