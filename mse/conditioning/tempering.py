"""Draws for problems with so many surveys that rejection starves.

Sequential Monte Carlo (Del Moral et al. 2006) carries a pool of points from the prior to the
posterior. Each replicate then starts at a point of the pool and runs a Markov chain of its own, so
it depends on the seed and its number alone. Proposals are differences between points of the pool
(ter Braak 2006), which follow the posterior's shape with no tuning.
"""

import functools

import attrs
import numpy as np

from mse.arrays import Floats, Ints
from mse.compiled import arraymath
from mse.conditioning.candidates import evaluate, prior_points
from mse.conditioning.pilot import MOST_POINTS
from mse.conditioning.problem import Problem
from mse.errors import InputError
from mse.population.draws import Draws
from mse.streams import Streams

POOL_SIZE = 16_000
CHAIN_STEPS = 40
_STEPS_A_STAGE = 12
_MOST_STAGES = 60
_PRIOR_BATCH = 50_000


@attrs.frozen(eq=False)
class Chains:
    """Points (6, chains), their log-likelihoods, and how many moves each has made."""

    points: Floats
    log_likelihood: Floats
    moves: Ints

    def restarted_from(self, which: Ints) -> "Chains":
        return Chains(self.points[:, which], self.log_likelihood[which], np.zeros_like(which))


@attrs.frozen(eq=False)
class Pool:
    chains: Chains
    stages: int


def sample(problem: Problem, streams: Streams) -> Draws:
    found = evaluate(problem, run_chains(problem, streams).points)
    assert len(found.draws) == streams.replicates.size
    return found.draws


def run_chains(problem: Problem, streams: Streams) -> Chains:
    pool = build_pool(problem, streams.seed).chains
    starts = (streams.uniform("chain start", [0])[0] * POOL_SIZE).astype(np.int64)
    return _move(problem, pool.restarted_from(starts), pool, streams, "chain", CHAIN_STEPS, 1.0)


@functools.lru_cache(maxsize=16)
def build_pool(problem: Problem, seed: int) -> Pool:
    chains = _feasible_prior_points(problem, seed)
    streams = Streams(seed, np.arange(POOL_SIZE))
    power = 0.0
    for stage in range(1, _MOST_STAGES + 1):
        rise = _tolerable_rise(chains.log_likelihood, 1 - power)
        is_last = rise == 1 - power
        power = 1.0 if is_last else power + rise
        cumulative = np.cumsum(_weights(chains.log_likelihood, rise))
        spokes = np.arange(POOL_SIZE) + streams.uniform("pool resampling", [stage])[0]
        chains = chains.restarted_from(
            np.searchsorted(cumulative, spokes / POOL_SIZE * cumulative[-1])
        )
        chains = _move(problem, chains, chains, streams, f"pool {stage}", _STEPS_A_STAGE, power)
        if is_last:
            return Pool(chains, stage)
    raise InputError(
        "cannot be conditioned: the surveys contradict each other or the priors by far more than "
        "their CVs allow; check their units and kinds"
    )


def _feasible_prior_points(problem: Problem, seed: int) -> Chains:
    points, log_likelihoods = [], []
    for first in range(0, 10 * MOST_POINTS, _PRIOR_BATCH):
        # Numbered past every replicate, so that the pool shares no point with them.
        tried = prior_points(Streams(seed, 2**31 + np.arange(first, first + _PRIOR_BATCH)))
        found = evaluate(problem, tried)
        points.append(tried[:, found.positions])
        log_likelihoods.append(found.log_likelihood)
        if sum(map(len, log_likelihoods)) >= POOL_SIZE:
            break
    log_likelihood = np.concatenate(log_likelihoods)
    unmoved = np.zeros(log_likelihood.size, np.int64)
    return Chains(np.concatenate(points, axis=1), log_likelihood, unmoved)


def _weights(log_likelihood: Floats, power: float) -> Floats:
    return arraymath.exp(power * (log_likelihood - log_likelihood.max()))


def _tolerable_rise(log_likelihood: Floats, most: float) -> float:
    """A rise in the likelihood's power that keeps half of the effective sample size."""
    rise = most
    while True:
        weights = _weights(log_likelihood, rise)
        if weights.sum() ** 2 >= 0.5 * weights.size * (weights * weights).sum():
            return rise
        rise *= 0.8


def _move(
    problem: Problem,
    chains: Chains,
    pool: Chains,
    streams: Streams,
    name: str,
    steps: int,
    power: float,
) -> Chains:
    """Metropolis steps on prior × likelihood^power."""
    points, log_likelihood, moves = (np.copy(a) for a in attrs.astuple(chains, recurse=False))
    for step in range(steps):
        chance = streams.uniform(f"{name} step {step}", range(10))
        first, second = (chance[:2] * POOL_SIZE).astype(np.int64)
        # Moving only some coordinates lets a chain follow the thin band of viable life histories.
        stride = chance[2] * (chance[4:] < 0.5)
        proposed = points + stride * (pool.points[:, first] - pool.points[:, second])
        is_inside = ((proposed[:5] > 0) & (proposed[:5] < 1)).all(axis=0)
        inside = np.flatnonzero(is_inside & (proposed != points).any(axis=0))
        found = evaluate(problem, proposed[:, inside])
        feasible = inside[found.positions]
        gain = power * (found.log_likelihood - log_likelihood[feasible])
        gain += (points[5, feasible] ** 2 - proposed[5, feasible] ** 2) / 2
        is_taken = np.log(chance[3, feasible]) < gain
        taken = feasible[is_taken]
        points[:, taken], log_likelihood[taken] = proposed[:, taken], found.log_likelihood[is_taken]
        moves[taken] += 1
    return Chains(points, log_likelihood, moves)
