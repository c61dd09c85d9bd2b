"""From points of the prior to feasible draws and their likelihoods.

A point has six coordinates. The first five are uniform on (0, 1), and the last is standard normal.
An array of points has a row for each coordinate.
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

# The coordinates of a point. Those before ABUNDANCE are uniform.
SURVIVAL, CALVING_INTERVAL, AGE, CAPACITY, ADDITIONAL_CV, ABUNDANCE = range(6)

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
    """The feasible points among those tried.

    Attributes:
        positions: their columns in the array that was tried.
        draws, log_likelihood: their parameters, and the log-likelihood of each.
        rejected: how many of the other points failed, for each reason.
    """

    positions: Ints
    draws: Draws
    log_likelihood: Floats
    rejected: Counter[str]


def prior_points(streams: Streams) -> Floats:
    """Return a whole point for each replicate."""
    return np.concatenate([prior_life_histories(streams, range(1)), prior_abundances(streams)])


def prior_life_histories(streams: Streams, attempts: range) -> Floats:
    """Return the first three coordinates of a point for each attempt of each replicate.

    Most points fail on these alone, so rejection draws the others only for those that pass.
    """
    names = ("adult survival", "calving interval", "parturition age")
    return np.stack([streams.uniform(f"prior {name}", attempts).ravel() for name in names])


def prior_abundances(streams: Streams) -> Floats:
    """Return the last three coordinates of a point for each replicate."""
    uniforms = [streams.uniform(f"prior {name}", [0]) for name in ("capacity", "additional cv")]
    return np.concatenate([*uniforms, streams.normal("prior abundance", [0])])


def life_histories(problem: ConditioningProblem, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each point's adult survival S, parturition age m and calf survival S0.

    S0 is the one that makes 1/b_max the point's calving interval. By (M11) b_K·S0 does not depend
    on S0, so S0 = (b_K·S0)·(1 + A)·interval.
    """
    priors = problem.priors
    survival = _within(priors.adult_survival, points[SURVIVAL])
    youngest, oldest = priors.parturition_age
    age = youngest + np.floor(points[AGE] * (oldest - youngest + 1))
    resilience, _, recruits = density_dependence(
        survival, effective_age(age, problem.population), problem.population
    )
    interval = _within(priors.calving_interval, points[CALVING_INTERVAL])
    return survival, age, recruits * (1 + resilience) * interval


def is_viable(problem: ConditioningProblem, survival: Floats, calf_survival: Floats) -> Bools:
    """Return whether each calf survival lies between the least allowed and the adults' survival."""
    return (calf_survival >= problem.priors.least_calf_survival) & (calf_survival <= survival)


def abundances(problem: ConditioningProblem, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each point's K, its additional CV c, and its 1+ number P in the anchor year.

    From the anchor's estimate N:  P = N·exp(x − v/2)/bias,  x ~ Normal(0, v),  v = cv² + c².
    """
    additional_cv = _within(problem.priors.additional_cv, points[ADDITIONAL_CV])
    anchor = problem.anchor
    variance = (anchor.survey.cv or 0) ** 2 + additional_cv * additional_cv
    error = arraymath.exp(np.sqrt(variance) * points[ABUNDANCE] - variance / 2)
    capacity = _within(problem.priors.carrying_capacity, points[CAPACITY])
    return capacity, additional_cv, anchor.survey.estimate * error / anchor.bias


def evaluate(problem: ConditioningProblem, points: Floats) -> FeasibleDraws:
    """Return the feasible ones among some points, as draws with their likelihoods."""
    survival, age, calf_survival = life_histories(problem, points)
    rejected = {
        NO_MSYL: int(np.isnan(calf_survival).sum()),
        LOW_CALF_SURVIVAL: int((calf_survival < problem.priors.least_calf_survival).sum()),
        HIGH_CALF_SURVIVAL: int((calf_survival > survival).sum()),
    }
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
        sum((part.rejected for part in parts), Counter(rejected)),
    )


def _fit_history(
    problem: ConditioningProblem, positions: Ints, draws: Draws, target: Floats
) -> FeasibleDraws:
    """Return the feasible draws, with the first numbers that lead to the anchor year's `target`."""
    biology = Biology.of(draws, problem.population)
    removals = np.array(problem.removals)

    def excess(initial: Floats, which: Ints) -> Floats:
        until_anchor = removals[: problem.anchor.row]
        past = project_past(biology[which], problem.population, initial, until_anchor)
        return past.one_plus[-1] / target[which] - 1

    capacity = draws.carrying_capacity
    # A population that starts with no animals has none later, so its excess is −1.
    zero = np.zeros_like(capacity)
    initial = rising_roots(excess, zero, capacity, tolerance=1e-9, at_low=zero - 1)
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
    """Return the value at that share of the way from the lower limit to the upper."""
    return limits[0] + (limits[1] - limits[0]) * share
