"""Samples the priors, and turns the samples into feasible draws with their likelihoods.

A sample is called a point. A point has one coordinate for each prior, uniform on (0, 1). Its last
coordinate is standard normal, and sets the abundance in the year of the anchor survey (the survey
that gives the prior on abundance). An array of points has a row for each coordinate and a column
for each point.
"""

from collections import Counter

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse.compiled import arraymath
from mse.compiled.streams import Streams
from mse.definition.distribution import Distribution, PriorSetting, with_half_years
from mse.model.conditioning.likelihood import log_likelihood
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.conditioning.solving import solve_pasts
from mse.model.draws import Draws
from mse.model.operating_model import LifeHistories

# The coordinates of a point are those of these priors that the trial has, in this order.
_LIFE_HISTORY = ("adult_survival", "calving_interval", "parturition_age", "msyr")
_OF_THE_PAST = (
    *("carrying_capacity", "additional_cv", "initial_depletion", "final_depletion"),
    *("die_off", "high_catch_share", "loss_rate"),
)
ABUNDANCE = -1
_BATCH = 4000


@attrs.frozen(eq=False)
class FeasibleDraws:
    """The samples from the prior that gave a feasible population, and counts of the other samples.

    Attributes:
        positions: the columns of the feasible points in the array that was evaluated.
        draws, log_likelihood: the parameters and log-likelihood of each feasible point.
        rejected: how many of the other points failed, for each reason.
    """

    positions: Ints
    draws: Draws
    log_likelihood: Floats
    rejected: Counter[str]


def coordinates(problem: ConditioningProblem) -> list[str]:
    """Return the names of the priors to be sampled, in the order of the rows of a sample array."""
    idle = () if "high_catch_share" in problem.optional else ("high_catch_share",)
    names = (*_LIFE_HISTORY, *_OF_THE_PAST)
    return [name for name in names if getattr(problem.priors, name) and name not in idle]


def prior_points(problem: ConditioningProblem, streams: Streams) -> Floats:
    """Return one sample from the priors for each replicate, as a column of random numbers.

    The column has a uniform number for each prior, and then a standard normal number for abundance.
    """
    first = prior_life_histories(problem, streams, range(1))
    return np.concatenate([first, prior_pasts(problem, streams)])


def prior_life_histories(problem: ConditioningProblem, streams: Streams, attempts: range) -> Floats:
    """Return uniform random numbers for the life-history priors, with a row for each prior.

    There is a column for each of the rejection sampler's `attempts` in each replicate. Most samples
    are rejected on their life history alone, so the other priors are sampled later, and only for
    the samples that pass.
    """
    names = (name for name in coordinates(problem) if name in _LIFE_HISTORY)
    rows = [streams.uniform(_purpose(name), attempts).ravel() for name in names]
    return np.stack(rows) if rows else np.empty((0, len(attempts) * streams.replicates.size))


def prior_pasts(problem: ConditioningProblem, streams: Streams) -> Floats:
    """Return random numbers for the priors other than life history, such as the prior on K.

    Each replicate has a column, with a uniform number for each prior and then a standard normal
    number for abundance.
    """
    names = (name for name in coordinates(problem) if name in _OF_THE_PAST)
    uniforms = [streams.uniform(_purpose(name), [0]) for name in names]
    return np.concatenate([*uniforms, streams.normal("prior abundance", [0])])


def _purpose(name: str) -> str:
    """Return the label of a prior's random stream. Rewording the label would change the draws."""
    return f"prior {name.removeprefix('carrying_').replace('_', ' ')}"


def prior_values(problem: ConditioningProblem, points: Floats, name: str) -> Floats:
    """Convert samples' uniform random numbers into values of the parameter called `name`.

    `points` has a column for each sample and a row for each prior.
    """
    prior, shares = getattr(problem.priors, name), points[coordinates(problem).index(name)]
    if name != "parturition_age":
        return quantiles(prior, shares)
    youngest, oldest = prior
    if isinstance(prior, Distribution):
        return np.clip(quantiles(with_half_years(prior), shares).round(), youngest, oldest)
    return youngest + np.floor(shares * (oldest - youngest + 1))


def quantiles(prior: PriorSetting, shares: Floats) -> Floats:
    """Return the prior's quantiles at the cumulative probabilities `shares`."""
    low, high = prior
    if not isinstance(prior, Distribution):
        return low + (high - low) * shares
    if prior.distribution == "log-uniform":
        return low * arraymath.exp(shares * arraymath.log(high / low))
    from scipy import special

    if prior.shapes:
        return low + (high - low) * special.betaincinv(*prior.shapes, shares)
    assert prior.mean is not None
    assert prior.sd is not None
    below, within = special.ndtr((np.array([low, high]) - prior.mean) / prior.sd)
    return prior.mean + prior.sd * special.ndtri(below + (within - below) * shares)


def life_histories(problem: ConditioningProblem, points: Floats) -> LifeHistories:
    """Return the life-history parameters for each sample from the priors (a column of `points`)."""
    names = (name for name in coordinates(problem) if name in _LIFE_HISTORY)
    sampled = {name: prior_values(problem, points, name) for name in names}
    return problem.model.life_histories(problem.priors, sampled, points.shape[1])


def anchor_abundances(problem: ConditioningProblem, points: Floats) -> Floats:
    """Return each sample's 1+ number P in the year of the survey that sets the abundance prior.

    With N that survey's estimate and c the sample's additional CV, P = N·exp(x − v/2)/bias, where x
    ~ Normal(0, v) and v = cv² + c². Each column of `points` is one sample from the priors.
    """
    additional_cv, anchor = prior_values(problem, points, "additional_cv"), problem.anchor
    variance = (anchor.survey.cv or 0) ** 2 + additional_cv * additional_cv
    error = arraymath.exp(np.sqrt(variance) * points[ABUNDANCE] - variance / 2)
    return anchor.survey.estimate * error / anchor.bias


def evaluate(problem: ConditioningProblem, points: Floats) -> FeasibleDraws:
    """Turn samples from the prior into draws, drop the infeasible ones and compute likelihoods."""
    histories = life_histories(problem, points)
    rejected = {reason: int(has_fault.sum()) for reason, has_fault in histories.faults.items()}
    viable = np.flatnonzero(histories.is_viable)
    parts = []
    for batch in np.array_split(viable, max(1, -(-viable.size // _BATCH))):
        life_history = {name: values[batch] for name, values in histories.columns.items()}
        parts.append(_with_pasts(problem, batch, points[:, batch], life_history))
    return FeasibleDraws(
        np.concatenate([part.positions for part in parts]),
        Draws.joined([part.draws for part in parts]),
        np.concatenate([part.log_likelihood for part in parts]),
        sum((part.rejected for part in parts), Counter(rejected)),
    )


def _with_pasts(
    problem: ConditioningProblem, positions: Ints, points: Floats, life_history: dict[str, Floats]
) -> FeasibleDraws:
    """Fit a historical trajectory to each sample from the priors, and return the feasible ones.

    The samples are the columns of `points`, and their `life_history` values have already passed the
    checks. `positions` holds each sample's index in the caller's full array.
    """
    names = (name for name in coordinates(problem) if name in (*_OF_THE_PAST, "msyr"))
    drawn = {name: prior_values(problem, points, name) for name in names}
    initial = drawn.pop("initial_depletion", 1) * drawn["carrying_capacity"]
    if (target := drawn.pop("final_depletion", None)) is None:
        target = anchor_abundances(problem, points)
    unsolved = Draws(**life_history, **drawn, initial_one_plus=initial)
    kept, draws, one_plus, rejected = solve_pasts(problem, unsolved, target)
    return FeasibleDraws(positions[kept], draws, log_likelihood(problem, draws, one_plus), rejected)
