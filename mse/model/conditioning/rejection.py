"""Rejection sampling of the posterior, and a small preliminary sample to test its efficiency."""

import functools
import math
from collections import Counter

import attrs
import numpy as np

from mse.compiled.streams import Streams
from mse.errors import InputError
from mse.model.conditioning import prior, solving
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws

_FIRST_POINTS = 1024
_ENOUGH_ACCEPTED = 10
_ENOUGH_FEASIBLE = 2000
_FEWEST_FEASIBLE = 20
# Above these limits, rejection sampling is slower than tempering.
_MOST_PROJECTIONS_PER_DRAW = 100
_MOST_POINTS_PER_DRAW = 20_000
# These control how attempts are batched. They affect the speed but not the results.
_PROJECTIONS_WORTH_A_ROUND = 1500
_MOST_POINTS_A_ROUND = 200_000


@attrs.frozen(kw_only=True)
class Pilot:
    """Counts from a small sample of the prior, which are used to choose the sampler.

    Attributes:
        points, feasible: how many samples were tried, and how many gave a feasible population.
        accepted: the expected number of these samples that rejection sampling would accept, which
            is the sum of their likelihoods.
        rejected: how many samples were infeasible, for each reason.
    """

    points: int
    feasible: int
    accepted: float
    rejected: Counter[str]

    @property
    def projected(self) -> int:
        """The number of samples that were projected through the catch history.

        The other samples were rejected earlier, because of their life history.
        """
        return self.feasible + sum(self.rejected[reason] for reason in solving.REASONS)

    @property
    def rejection_starves(self) -> bool:
        """Whether rejection sampling would accept so few samples that tempering is quicker."""
        return (
            self.accepted * _MOST_PROJECTIONS_PER_DRAW < self.projected
            or self.accepted * _MOST_POINTS_PER_DRAW < self.points
        )


@functools.lru_cache(maxsize=64)
def run_pilot(problem: ConditioningProblem) -> Pilot:
    """Take a small sample from the prior, to estimate the acceptance rate of rejection sampling.

    The result decides which sampler is used. The seed is fixed, so that choice depends only on the
    trial's settings and data. Raise an InputError if almost no samples give a feasible population.
    """
    pilot = Pilot(points=0, feasible=0, accepted=0.0, rejected=Counter())
    most = problem.model.most_pilot_points
    while (
        pilot.accepted < _ENOUGH_ACCEPTED
        and pilot.feasible < _ENOUGH_FEASIBLE
        and pilot.points < most
    ):
        total = min(most, max(_FIRST_POINTS, 4 * pilot.points))
        points = prior.prior_points(problem, Streams(0, np.arange(pilot.points, total)))
        found = prior.evaluate(problem, points)
        pilot = Pilot(
            points=total,
            feasible=pilot.feasible + found.positions.size,
            accepted=pilot.accepted + float(np.exp(found.log_likelihood).sum()),
            rejected=pilot.rejected + found.rejected,
        )
    if pilot.points == most and pilot.feasible < _FEWEST_FEASIBLE:
        reasons = "; ".join(
            f"in {100 * count / pilot.points:.3g}% {reason}"
            for reason, count in pilot.rejected.most_common()
        )
        raise InputError(
            f"cannot be conditioned: {pilot.feasible} of {pilot.points:,} draws from the priors "
            f"are feasible: {reasons}"
        )
    return pilot


def sample_by_rejection(problem: ConditioningProblem, pilot: Pilot, streams: Streams) -> Draws:
    """Return one posterior draw for each replicate, by rejection sampling.

    Each attempt samples a point from the prior, and accepts the point with a probability equal to
    its likelihood. A replicate keeps its first accepted attempt. Each round makes several attempts
    for every replicate that has no draw yet.
    """
    waiting = np.arange(streams.replicates.size)
    served, parts = [], []
    first_attempt = 0
    while waiting.size:
        attempts = range(first_attempt, first_attempt + _round_size(pilot, waiting.size))
        unserved = Streams(streams.seed, streams.replicates[waiting])
        points = prior.prior_life_histories(problem, unserved, attempts)
        viable = np.flatnonzero(prior.life_histories(problem, points).is_viable)
        attempt, column = np.divmod(viable, waiting.size)
        picked = unserved.pick(column, attempts.start + attempt)
        found = prior.evaluate(
            problem, np.concatenate([points[:, viable], prior.prior_pasts(problem, picked)])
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
    """Return how many samples to try for each replicate in the next round of rejection sampling.

    `waiting` is the number of replicates that have no accepted sample yet. `pilot` holds the counts
    from a preliminary sample, which give the expected acceptance rate.
    """
    expected = pilot.points / pilot.accepted
    worthwhile = _PROJECTIONS_WORTH_A_ROUND * pilot.points / pilot.projected / waiting
    # Attempts after a replicate's first success are wasted, so a round makes only a fraction of the
    # expected number.
    attempts = min(max(0.2 * expected, worthwhile), 10 * expected, _MOST_POINTS_A_ROUND / waiting)
    return math.ceil(attempts)
