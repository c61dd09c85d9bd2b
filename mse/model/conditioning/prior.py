"""From points of the prior to feasible draws and their likelihoods.

A point has six coordinates: five uniform on (0, 1), then one standard normal.
"""

from collections import Counter

import attrs
import numpy as np

from mse._util.arrays import Bools, Floats, Ints
from mse._util.roots import rising_roots
from mse.compiled import arraymath
from mse.compiled.streams import Streams
from mse.model.biology import Biology, density_dependence, effective_age
from mse.model.conditioning.likelihood import log_likelihood
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws
from mse.model.pella_tomlinson import project_past

# Why a point is infeasible, and what a user can do about it.
NO_MSYL = "no density dependence gives population.msyl at this MSYR"
LOW_CALF_SURVIVAL = "calf survival would be too low (see priors.least_calf_survival)"
HIGH_CALF_SURVIVAL = (
    "calf survival would exceed adult survival (the priors on survival, calving interval and "
    "parturition age cannot give population.msyr)"
)
ABUNDANCE_OUT_OF_REACH = (
    "even a population that starts at K falls short of the anchor abundance (see "
    "priors.carrying_capacity and the catches)"
)
CATCH_TOO_LARGE = "a year's catch would exceed the 1+ animals of that sex"

_BATCH = 4000


@attrs.frozen(eq=False)
class FeasibleDraws:
    """The feasible points among those tried: their positions, draws and log-likelihoods."""

    positions: Ints
    draws: Draws
    log_likelihood: Floats
    rejected: Counter[str]


def prior_life_histories(streams: Streams, attempts: range) -> Floats:
    """The first three coordinates, (3, attempts × replicates). Most points fail on these alone."""
    names = ("adult survival", "calving interval", "parturition age")
    return np.stack([streams.uniform(f"prior {name}", attempts).ravel() for name in names])


def prior_abundances(streams: Streams) -> Floats:
    """The other three coordinates, (3, replicates)."""
    uniforms = [streams.uniform(f"prior {name}", [0]) for name in ("capacity", "additional cv")]
    return np.concatenate([*uniforms, streams.normal("prior abundance", [0])])


def prior_points(streams: Streams) -> Floats:
    return np.concatenate([prior_life_histories(streams, range(1)), prior_abundances(streams)])


def life_histories(problem: ConditioningProblem, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Adult survival, parturition age, and the calf survival that gives the calving interval."""
    priors = problem.priors
    survival = _within(priors.adult_survival, points[0])
    youngest, oldest = priors.parturition_age
    age = youngest + np.floor(points[2] * (oldest - youngest + 1))
    resilience, _, recruits = density_dependence(
        survival, effective_age(age, problem.population), problem.population
    )
    return survival, age, recruits * (1 + resilience) * _within(priors.calving_interval, points[1])


def is_viable(problem: ConditioningProblem, survival: Floats, calf_survival: Floats) -> Bools:
    return (calf_survival >= problem.priors.least_calf_survival) & (calf_survival <= survival)


def abundances(problem: ConditioningProblem, points: Floats) -> tuple[Floats, Floats, Floats]:
    """K, the additional CV, and the 1+ number in the anchor year."""
    additional_cv = _within(problem.priors.additional_cv, points[4])
    anchor = problem.anchor
    variance = (anchor.survey.cv or 0) ** 2 + additional_cv * additional_cv
    error = arraymath.exp(np.sqrt(variance) * points[5] - variance / 2)
    capacity = _within(problem.priors.carrying_capacity, points[3])
    return capacity, additional_cv, anchor.survey.estimate * error / anchor.bias


def evaluate(problem: ConditioningProblem, points: Floats) -> FeasibleDraws:
    """Try each column of the (6, count) `points`."""
    survival, age, calf_survival = life_histories(problem, points)
    rejected = Counter(
        {
            NO_MSYL: int(np.isnan(calf_survival).sum()),
            LOW_CALF_SURVIVAL: int((calf_survival < problem.priors.least_calf_survival).sum()),
            HIGH_CALF_SURVIVAL: int((calf_survival > survival).sum()),
        }
    )
    viable = np.flatnonzero(is_viable(problem, survival, calf_survival))
    parts = []
    for batch in np.array_split(viable, max(1, -(-viable.size // _BATCH))):
        capacity, additional_cv, target = abundances(problem, points[:, batch])
        unsolved = Draws(
            parturition_age=age[batch],
            calf_survival=calf_survival[batch],
            adult_survival=survival[batch],
            carrying_capacity=capacity,
            initial_one_plus=capacity,
            additional_cv=additional_cv,
        )
        parts.append(_fit_history(problem, batch, unsolved, target))
    return FeasibleDraws(
        np.concatenate([part.positions for part in parts]),
        Draws.joined([part.draws for part in parts]),
        np.concatenate([part.log_likelihood for part in parts]),
        sum((part.rejected for part in parts), rejected),
    )


def _fit_history(
    problem: ConditioningProblem, positions: Ints, draws: Draws, target: Floats
) -> FeasibleDraws:
    """Find the initial numbers that lead to the `target` in the anchor year."""
    biology = Biology.of(draws, problem.population)
    removals = np.array(problem.removals)

    def excess(initial: Floats, which: Ints) -> Floats:
        until_anchor = removals[: problem.anchor.row]
        past = project_past(biology[which], problem.population, initial, until_anchor)
        return past.one_plus[-1] / target[which] - 1

    capacity = draws.carrying_capacity
    none = np.zeros_like(capacity)
    initial = rising_roots(excess, none, capacity, tolerance=1e-9, at_low=none - 1)
    reached = np.flatnonzero(initial < capacity)
    draws = attrs.evolve(draws, initial_one_plus=initial)[reached]
    past = project_past(biology[reached], problem.population, draws.initial_one_plus, removals)
    survived = np.flatnonzero(past.numbers.shortfall == 0)
    rejected = {
        ABUNDANCE_OUT_OF_REACH: positions.size - reached.size,
        CATCH_TOO_LARGE: reached.size - survived.size,
    }
    return FeasibleDraws(
        positions[reached[survived]],
        draws[survived],
        log_likelihood(problem, draws[survived], past.one_plus.take(survived, axis=1)),
        Counter(rejected),
    )


def _within(limits: tuple[float, float], share: Floats) -> Floats:
    return limits[0] + (limits[1] - limits[0]) * share
