"""Exact, independent draws: each replicate takes the first of its own attempts that is accepted."""

import math

import numpy as np

from mse.conditioning import candidates
from mse.conditioning.pilot import Pilot
from mse.conditioning.problem import Problem
from mse.population.draws import Draws
from mse.streams import Streams

# These set how the attempts are batched, which changes the time taken and no digit.
_PROJECTIONS_WORTH_A_ROUND = 1500
_MOST_POINTS_A_ROUND = 200_000


def sample(problem: Problem, pilot: Pilot, streams: Streams) -> Draws:
    waiting = np.arange(streams.replicates.size)
    served, parts = [], []
    first_attempt = 0
    while waiting.size:
        attempts = range(first_attempt, first_attempt + _round_size(pilot, waiting.size))
        own = Streams(streams.seed, streams.replicates[waiting])
        points = candidates.prior_life_histories(own, attempts)
        survival, _, calf_survival = candidates.life_histories(problem, points)
        viable = np.flatnonzero(candidates.is_viable(problem, survival, calf_survival))
        attempt, column = np.divmod(viable, waiting.size)
        picked = own.pick(column, attempts.start + attempt)
        found = candidates.evaluate(
            problem, np.concatenate([points[:, viable], candidates.prior_abundances(picked)])
        )
        chance = picked.uniform("acceptance", [0])[0, found.positions]
        accepted = np.flatnonzero(np.log(chance) < found.log_likelihood)
        # The points are in order of attempt, so a column's first occurrence is its earliest.
        columns, earliest = np.unique(column[found.positions[accepted]], return_index=True)
        served.append(waiting[columns])
        parts.append(found.draws[accepted[earliest]])
        waiting, first_attempt = np.delete(waiting, columns), attempts.stop
    return Draws.joined(parts)[np.argsort(np.concatenate(served))]


def _round_size(pilot: Pilot, waiting: int) -> int:
    expected = pilot.points / pilot.accepted
    worthwhile = _PROJECTIONS_WORTH_A_ROUND * pilot.points / pilot.projected / waiting
    attempts = min(max(0.5 * expected, worthwhile), 10 * expected, _MOST_POINTS_A_ROUND / waiting)
    return math.ceil(attempts)
