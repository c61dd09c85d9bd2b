"""Samples the posterior by tempering, when rejection sampling would accept too few samples.

Sequential Monte Carlo (Del Moral et al. 2006) moves a large set of samples, called the pool, from
the prior to the posterior. Each replicate then runs its own Markov chain from one of those samples,
so its result depends only on the seed and the replicate's number. Proposed moves are differences
between two samples of the pool (ter Braak 2006), which follow the posterior's shape with no tuning.
"""

import functools
import threading

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse.compiled import arraymath
from mse.compiled.streams import Streams
from mse.errors import InputError
from mse.model.conditioning.prior import ABUNDANCE, evaluate, prior_points
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws

POOL_SIZE = 4000
# Replicates share the pool, so they are independent only when each chain's end is nearly
# uncorrelated with its start.
WANTED_CORRELATION = 0.1
MOST_CHAIN_STEPS = 400
_STAGE_CORRELATION = 0.6
_MOST_STEPS_A_STAGE = 40
_MOST_STAGES = 40
_PRIOR_BATCH = 20_000
_MOST_PRIOR_POINTS = 4_000_000
_FEWEST_PRIOR_POINTS = 200
_LONG_STRIDE, _LONG_STRIDE_SHARE = 8, 0.1
_BUILDING = threading.Lock()


@attrs.frozen(eq=False)
class Chains:
    """A set of Markov chains: each chain's current point, log-likelihood and count of moves."""

    points: Floats
    log_likelihood: Floats
    moves: Ints

    def restarted_from(self, which: Ints) -> "Chains":
        """Return new chains that start at the current points of the chains at `which`."""
        return Chains(self.points[:, which], self.log_likelihood[which], np.zeros_like(which))


@attrs.frozen(kw_only=True, eq=False)
class Pool:
    """A sample of points from the posterior, with measures of how well Markov chains mixed.

    `prior_points` is the number of feasible points from the prior that the pool started with.
    `chain_steps` is the length of the chains. `correlation` is the largest correlation between a
    chain's start and its end, over the coordinates and the log-likelihood.
    """

    chains: Chains
    prior_points: int
    stages: int
    chain_steps: int
    correlation: float

    @property
    def move_rate(self) -> float:
        """The acceptance rate of the Metropolis steps in the last stage of tempering."""
        return float(self.chains.moves.mean()) / self.chain_steps

    def faults(self) -> list[str]:
        """Return warnings about the quality of the draws. The list is empty if all is well."""
        faults = []
        if self.correlation > WANTED_CORRELATION:
            faults.append(
                f"its Markov chains mix poorly (a correlation of {self.correlation:.2f} is left "
                f"after {self.chain_steps} steps), so the standard errors are too small; look "
                "for surveys that conflict in `mse condition`, and compare two seeds"
            )
        if self.prior_points < _FEWEST_PRIOR_POINTS:
            faults.append(
                f"only {self.prior_points} feasible draws from the priors were found, so part "
                "of the posterior may be missed; `mse condition` shows why the rest fail"
            )
        return faults


def sample_by_tempering(problem: ConditioningProblem, streams: Streams) -> Draws:
    """Return one posterior draw for each replicate, by tempering.

    A large posterior sample is built once. Each replicate runs a Markov chain from a random member
    of that sample, and takes the chain's final state.
    """
    pool = build_pool(problem, streams.seed)
    starts = (streams.uniform("chain start", [0])[0] * POOL_SIZE).astype(np.int64)
    chains = pool.chains.restarted_from(starts)
    for step in range(pool.chain_steps):
        chains = _stepped(problem, chains, pool.chains, streams, f"chain step {step}", 1.0)
    found = evaluate(problem, chains.points)
    assert len(found.draws) == streams.replicates.size
    return found.draws


def build_pool(problem: ConditioningProblem, seed: int) -> Pool:
    """Return the large posterior sample from which each replicate's Markov chain starts.

    The sample is built only once for the same conditioning inputs and seed, and is then cached.
    """
    with _BUILDING:
        return _pool(problem, seed)


@functools.lru_cache(maxsize=64)
def _pool(problem: ConditioningProblem, seed: int) -> Pool:
    """Build a large sample from the posterior, by raising the likelihood's power from 0 to 1.

    The power rises in stages. Each stage reweights the samples, resamples them, and moves them by
    Metropolis steps.
    """
    chains = _feasible_prior_points(problem, seed)
    found, streams = chains.moves.size, Streams(seed, np.arange(POOL_SIZE))
    power = 0.0
    for stage in range(1, _MOST_STAGES + 1):
        rise = _tolerable_rise(chains.log_likelihood, 1 - power)
        is_last = rise == 1 - power
        power = 1.0 if is_last else power + rise
        cumulative = np.cumsum(_weights(chains.log_likelihood, rise))
        # Each point of the new pool is drawn from its own equal slice of the total weight.
        slices = np.arange(POOL_SIZE) + streams.uniform("pool resampling", [stage])[0]
        start = chains = chains.restarted_from(
            np.searchsorted(cumulative, slices / POOL_SIZE * cumulative[-1])
        )
        # The last stage runs until the chains are nearly uncorrelated with their starts. That
        # number of steps becomes the length of each replicate's chain.
        wanted = WANTED_CORRELATION if is_last else _STAGE_CORRELATION
        most_steps = MOST_CHAIN_STEPS if is_last else _MOST_STEPS_A_STAGE
        steps, correlation = 0, 1.0
        while correlation > wanted and steps < most_steps:
            chains = _stepped(problem, chains, start, streams, f"pool {stage} step {steps}", power)
            steps, correlation = steps + 1, _correlation(start, chains)
        if is_last:
            return Pool(
                chains=chains,
                prior_points=found,
                stages=stage,
                chain_steps=steps,
                correlation=correlation,
            )
    raise InputError(
        "cannot be conditioned: the surveys contradict each other or the priors by far more than "
        "their CVs allow; check their units and kinds"
    )


def _feasible_prior_points(problem: ConditioningProblem, seed: int) -> Chains:
    """Sample the prior until at least `POOL_SIZE` samples give a feasible population.

    Return those samples as the starts of Markov chains. There are fewer if the limit on attempts is
    reached first.
    """
    points, log_likelihoods = [], []
    for first in range(0, _MOST_PRIOR_POINTS, _PRIOR_BATCH):
        # Numbered past every replicate, so that the pool shares no point with them.
        tried = prior_points(problem, Streams(seed, 2**31 + np.arange(first, first + _PRIOR_BATCH)))
        found = evaluate(problem, tried)
        points.append(tried[:, found.positions])
        log_likelihoods.append(found.log_likelihood)
        if sum(map(len, log_likelihoods)) >= POOL_SIZE:
            break
    log_likelihood = np.concatenate(log_likelihoods)
    unmoved = np.zeros(log_likelihood.size, np.int64)
    return Chains(np.concatenate(points, axis=1), log_likelihood, unmoved)


def _weights(log_likelihood: Floats, power: float) -> Floats:
    """Return the likelihoods to this power, scaled so that the largest is 1."""
    return arraymath.exp(power * (log_likelihood - log_likelihood.max()))


def _tolerable_rise(log_likelihood: Floats, most: float) -> float:
    """Return how much to raise the likelihood's power in the next stage of tempering.

    The rise is at most `most`. It is reduced until the reweighted samples have an effective sample
    size of at least half their number.
    """
    rise = most
    while True:
        weights = _weights(log_likelihood, rise)
        if weights.sum() ** 2 >= 0.5 * weights.size * (weights * weights).sum():
            return rise
        rise *= 0.8


def _correlation(start: Chains, end: Chains) -> float:
    """Return the largest correlation between the chains' starting and ending values.

    Each coordinate is compared, and so is the log-likelihood.
    """
    before, after = (np.vstack([each.points, each.log_likelihood]) for each in (start, end))
    before, after = (each - each.mean(axis=1, keepdims=True) for each in (before, after))
    sizes = np.sqrt((before * before).sum(axis=1) * (after * after).sum(axis=1))
    # With the anchor as the only survey, the log-likelihood does not vary.
    return float(((before * after).sum(axis=1)[sizes > 0] / sizes[sizes > 0]).max())


def _stepped(
    problem: ConditioningProblem,
    chains: Chains,
    pool: Chains,
    streams: Streams,
    purpose: str,
    power: float,
) -> Chains:
    """Advance each Markov chain by one Metropolis step, with the target prior × likelihood^power.

    A proposed move is based on the difference between two random samples in `pool`. `purpose` is
    the label that selects this step's random numbers.
    """
    points, log_likelihood, moves = (np.copy(a) for a in attrs.astuple(chains, recurse=False))
    chance = streams.uniform(purpose, range(4 + len(points)))
    for_pair, for_stride, for_acceptance, for_axes = chance[:2], chance[2], chance[3], chance[4:]
    first, second = (for_pair * POOL_SIZE).astype(np.int64)
    # Moving only some coordinates lets a chain follow the thin band of viable life histories.
    stride = (0.25 + 1.25 * for_stride) * (for_axes < 0.5)
    if problem.priors.msyr:
        # A low MSYR can fit with almost any K, and only long strides cross that thin tail.
        stride *= np.where(for_axes < _LONG_STRIDE_SHARE, _LONG_STRIDE, 1)
    proposed = points + stride * (pool.points[:, first] - pool.points[:, second])
    # Leaving one end of a uniform prior to enter at the other keeps the proposal symmetric.
    uniform = proposed[:ABUNDANCE]
    uniform -= np.floor(uniform)
    is_inside = ((uniform > 0) & (uniform < 1)).all(axis=0)
    inside = np.flatnonzero(is_inside & (proposed != points).any(axis=0))
    found = evaluate(problem, proposed[:, inside])
    feasible = inside[found.positions]
    gain = power * (found.log_likelihood - log_likelihood[feasible])
    gain += (points[ABUNDANCE, feasible] ** 2 - proposed[ABUNDANCE, feasible] ** 2) / 2
    is_taken = np.log(for_acceptance[feasible]) < gain
    taken = feasible[is_taken]
    points[:, taken], log_likelihood[taken] = proposed[:, taken], found.log_likelihood[is_taken]
    moves[taken] += 1
    return Chains(points, log_likelihood, moves)
