"""The penalised negative log-likelihood, with its exact gradient.

It is the sum of these parts. Equation numbers are those of de la Mare (2017)::

    surveys    ln(y·σ·√2π) + (ln y − ln median)² / 2σ²     for each estimate y (A.23)
               expected / α                                 for each estimate of zero
    ages       −Σ w·n(a)·ln p(a), with the weight w         for each sample (A.24)
    catches    lognormal about the catch that is taken      for each catch (A.22)
    penalty    ε² / 2                                       for each standard normal ε

Here σ is a survey's log-scale standard deviation, and α is the estimate that one sighting would
have given. n(a) and p(a) are the observed count and expected proportion in age class a. Each ε is
a standardised random deviation in births or in K.
"""

import collections
import functools
import math
from collections.abc import Iterable

import attrs
import numpy as np
from scipy.special import gammaln, logit

from mse._util.arrays import Floats
from mse.model.de_la_mare.operations import Operations, Value
from mse.scaa import dynamics, observations, symbols
from mse.scaa.data import Data, Design, Stratum
from mse.scaa.dynamics import Projection, catch_deviation, deviation_years, given_values, project
from mse.scaa.model import Model

# Half the 95% point of χ² on one degree of freedom.
RISE_95 = 1.92
# Profiling penalises a birth curve's gain within this distance of an impossible value, which keeps
# it at least half this distance away.
_GAIN_MARGIN = 0.01
_LN_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Added to each expected proportion, so that observing an age that the model almost rules out cannot
# make the objective infinite.
_LEAST_PROPORTION = 1e-12


@attrs.frozen
class Unknown:
    """One quantity that the optimiser varies.

    It is either the logit of a parameter's position between its `bounds`, or a random deviation
    with a standard normal prior. `phase` is the stage of the fit at which it starts to vary.
    """

    name: str
    phase: int
    start: float = 0.0
    bounds: tuple[float, float] | None = None


def unknowns_of(model: Model, design: Design) -> list[Unknown]:
    """List the quantities that a fit estimates.

    These are the parameters that have bounds and are not fixed, the random deviations in births and
    in K, and the errors in the catches if catches are estimated.
    """
    unknowns = []
    for key, parameter in model.parameters().items():
        if parameter.bounds and parameter.phase:
            low, high = parameter.bounds
            start = logit((parameter.value - low) / (high - low))
            unknowns.append(Unknown(key, parameter.phase, start, parameter.bounds))
    for kind, years in deviation_years(model).items():
        unknowns += [Unknown(f"{kind}.{year}", model.fitting.deviation_phase) for year in years]
    if model.fitting.catches == "estimated":
        unknowns += [Unknown(catch_deviation(cell), 1) for cell, _ in design.catches]
    return unknowns


class Objective:
    """The penalised negative log-likelihood for one model and sampling design.

    The function is built once from CasADi symbols, and can then be evaluated for any data with that
    design. An instance is not thread-safe.
    """

    def __init__(self, model: Model, design: Design) -> None:
        self.model, self.design, self.unknowns = model, design, unknowns_of(model, design)
        self.age_weights = observations.age_weights(model, design)
        ops, classes = symbols.operations(), len(model.age_classes)
        point = symbols.symbol(len(self.unknowns))
        seen = symbols.symbol(len(design.surveys) + len(design.samples) * classes)
        values = given_values(model)
        for at, unknown in enumerate(self.unknowns):
            values[unknown.name] = _natural(ops, point[at], unknown.bounds)
        projection = project(ops, model, values, design.catches)
        medians = [
            observations.median_estimate(model, projection, values, survey)
            for survey in design.surveys
        ]
        proportions = [_proportions(ops, model, projection, cell) for cell in design.samples]

        # `seen` is laid out by `packed`: the log estimates, then each sample's numbers at age.
        parts: dict[str, Value] = collections.defaultdict(float)
        for at, (survey, median) in enumerate(zip(design.surveys, medians, strict=True)):
            if survey.alpha:
                misfit = median / survey.alpha
            else:
                misfit = _lognormal(seen[at], ops.log(median), survey.log_sd)
            parts[f"surveys.{survey.series}"] += misfit
        for row, (cell, expected) in enumerate(zip(design.samples, proportions, strict=True)):
            first = len(design.surveys) + row * classes
            logs = ops.log(expected + _LEAST_PROPORTION)
            parts[f"ages.{cell.fleet}"] -= ops.total(seen[first : first + classes] * logs)
        parts["catches"] = _catch_misfit(ops, model, design, projection.caught)
        for kind, years in deviation_years(model).items():
            parts[f"penalty.{kind}"] = sum(values[f"{kind}.{year}"] ** 2 / 2 for year in years)
        total = sum(parts.values())

        regulation, derived = (
            projection.regulation,
            observations.derived_quantities(model, projection),
        )
        trajectories = observations.trajectories_of(model, projection)
        self._projection, self._parts, self._inputs = projection, list(parts), (point, seen)
        self._with_gradient = symbols.Compiled(
            self._inputs, [total, symbols.gradient(total, point)]
        )
        self._compiled: dict[tuple[str, ...], symbols.Compiled] = {}
        self._quantities: dict[str, list[Value]] = {
            **{each.name: [values[each.name]] for each in self.unknowns if each.bounds},
            **{name: [each] for name, each in derived.items()},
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
        self._sizes = {name: symbols.size(each) for name, each in self._quantities.items()}
        self.derived, self.trajectories = list(derived), list(trajectories)
        # The estimated parameters, derived quantities and trajectories, as rows of one vector.
        reported = [*(each.name for each in self.unknowns if each.bounds), *derived, *trajectories]
        ends = np.cumsum([self._sizes[name] for name in reported])
        self.reported_rows = dict(
            zip(reported, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)
        )
        self._total, self._reported_count = total, int(ends[-1])

    def packed(self, data: Data) -> Floats:
        """Return the observations as the single vector that this class's other methods take.

        The vector has the logarithms of the survey estimates, followed by each age sample's counts
        multiplied by that sample's weight.
        """
        assert data.design == self.design
        # A zero estimate gets a placeholder of log(1), which the objective never uses.
        logs = np.log(np.where(data.estimates > 0, data.estimates, 1))
        return np.concatenate([logs, (self.age_weights * data.aged).ravel()])

    def with_gradient(self, point: Floats, packed: Floats) -> tuple[float, Floats]:
        """Return the penalised negative log-likelihood and its gradient at the parameters `point`.

        `packed` is the data vector from the method `packed`. The constant multinomial coefficients
        of the age samples are left out.
        """
        both = self._with_gradient(point, packed)
        return both[0], both[1:]

    def for_profile(
        self, point: Floats, packed: Floats, row: int
    ) -> tuple[float, Floats, float, Floats]:
        """Evaluate what is needed at the parameters `point` to profile one of the model's outputs.

        Return the penalised negative log-likelihood, its gradient, the output, and the output's
        gradient. `row` is the output's index in `reported_rows`, and `packed` is the data vector. A
        steep penalty is added where the stock-recruit curve is close to having impossible
        parameters.
        """
        choice = np.arange(self._reported_count) == row
        value, number = np.split(self._for_profile(point, packed, choice), 2)
        return value[0], value[1:], number[0], number[1:]

    @functools.cached_property
    def _for_profile(self) -> symbols.Compiled:
        ops, (point, seen) = symbols.operations(), self._inputs
        births, choice = self._projection.regulation.births, symbols.symbol(self._reported_count)
        excess = ops.larger(_GAIN_MARGIN - births.gain, 0)
        if math.isfinite(births.highest_gain):
            excess += ops.larger(births.gain - (births.highest_gain - _GAIN_MARGIN), 0)
        value = self._total + RISE_95 * (2 * excess / _GAIN_MARGIN) ** 2
        reported = [each for name in self.reported_rows for each in self._quantities[name]]
        number = ops.total(choice * ops.stack(reported))
        outputs = [value, symbols.gradient(value, point), number, symbols.gradient(number, point)]
        return symbols.Compiled((point, seen, choice), outputs)

    def evaluate(self, names: Iterable[str], point: Floats, packed: Floats) -> dict[str, Floats]:
        """Return the named model outputs at the parameter vector `point`.

        `names` may include parameters, derived quantities, trajectories and expected data. `packed`
        is the data vector from the method `packed`.
        """
        names = tuple(names)
        if names not in self._compiled:
            outputs = [each for name in names for each in self._quantities[name]]
            self._compiled[names] = symbols.Compiled(self._inputs, outputs)
        ends = np.cumsum([self._sizes[name] for name in names])
        joined = self._compiled[names](point, packed)
        return dict(zip(names, np.split(joined, ends[:-1]), strict=True))

    def parts(self, evaluated: Floats, data: Data) -> dict[str, float]:
        """Return each data source's and penalty's contribution to the negative log-likelihood.

        `evaluated` is the array that `evaluate` returns under the name "parts". This method labels
        its values, and adds the age samples' constant multinomial coefficients (equation A.24 of de
        la Mare 2017).
        """
        parts = dict(zip(self._parts, map(float, evaluated), strict=True))
        aged = self.age_weights * data.aged
        constants = gammaln(aged + 1).sum(axis=1) - gammaln(aged.sum(axis=1) + 1)
        for cell, constant in zip(self.design.samples, constants, strict=True):
            parts[f"ages.{cell.fleet}"] += float(constant)
        return parts

    def is_sound(self, evaluated: Floats) -> bool:
        """Return whether the fitted density dependence of births and mortality is valid.

        `evaluated` is the array that `evaluate` returns under the name "regulation". See
        `dynamics.is_sound` for the conditions.
        """
        gain, shape, exponent, unsettled = evaluated
        regulation = self._projection.regulation
        births = attrs.evolve(regulation.births, gain=gain, shape=shape)
        regulation = attrs.evolve(regulation, births=births, exponent=exponent)
        return bool(dynamics.is_sound(self.model, regulation, unsettled))


@functools.lru_cache(maxsize=2)
def objective_for(model: Model, design: Design) -> Objective:
    """Return the penalised negative log-likelihood function for a model and sampling design.

    The function is cached, because building it is slow.
    """
    return Objective(model, design)


def _natural(ops: Operations, coordinate: Value, bounds: tuple[float, float] | None) -> Value:
    """Convert a parameter from the optimiser's scale to its natural scale.

    With `bounds` (low, high), the value is low + (high − low) / (1 + exp(−coordinate)). Without
    bounds, the coordinate is returned unchanged.
    """
    if bounds is None:
        return coordinate
    return bounds[0] + (bounds[1] - bounds[0]) / (1 + ops.exp(ops.smaller(-coordinate, 200.0)))


def _proportions(ops: Operations, model: Model, projection: Projection, cell: Stratum) -> Value:
    """Return the expected share of each age class in a sample, after errors in ageing."""
    ageing = observations.ageing_matrix(model, cell.sex)
    read = symbols.times(ageing, observations.vulnerable(model, projection, cell))
    return read / ops.total(read)


def _lognormal(log_seen: Value, log_median: Value, sd: float) -> Value:
    """Return the lognormal negative log-likelihood of one survey estimate.

    This is the negative of equation A.23 of de la Mare (2017).
    """
    return log_seen + _LN_ROOT_TWO_PI + math.log(sd) + ((log_seen - log_median) / sd) ** 2 / 2


def _catch_misfit(
    ops: Operations, model: Model, design: Design, caught: dict[Stratum, Value]
) -> Value:
    """Return the negative log-likelihood of the recorded catches, given the model's, `caught`.

    This is equation A.22 of de la Mare (2017). If catches are treated as exact, the result is zero
    unless the stock is too small to supply them.
    """
    sd, misfit = model.fitting.catch_cv, 0.0
    for cell, number in design.catches:
        residual = ops.log(number / caught[cell])
        if model.fitting.catches == "estimated":
            residual, misfit = residual + sd * sd / 2, misfit + math.log(sd) + _LN_ROOT_TWO_PI
        misfit = misfit + (residual / sd) ** 2 / 2
    return misfit
