"""The catch limit algorithm's posterior for many replicates, by numerical integration.

The integral is over the productivity μ and the carrying capacity K. For each μ, K is transformed to
z = ln(K − K_0), where K_0 is the K that the catches just wipe out. On this scale the final
depletion is an S-shaped curve in both of the difficult cases: a lightly hunted stock, whose
depletion is close to 1, and an early pulse of catch, after which depletion changes steeply with K.

A coarse set of nodes over a wide range of z locates the posterior, and a finer set is then placed
there. Each replicate uses finer and finer quadrature rules until successive rules agree. Nothing is
carried from one block to the next.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from mse import Floats, VectorBlock
from mse.compiled import lanes, log
from slas.pieces import cla_kernels as kernels

_MOST_MU, _LIKELIHOOD_POWER = 0.05, 1 / 16
# Each rule's numbers of nodes: for μ, for z to locate the posterior, and for z to integrate it.
RULES = ((9, 9, 19), (12, 9, 28), (20, 14, 46), (36, 24, 76), (64, 40, 120), (110, 60, 190))
# Two rules agree if their limits differ by no more than the larger of these.
_WHALES, _SHARE = 0.05, 2e-4
# The posterior is not smooth in μ if Σ 1 / (16 cv²) or the number of catch years exceeds these
# limits. Two rules may then agree by chance, so three must agree.
_HIGH_PRECISION, _LONG_HISTORY = 40, 180
# The coarse nodes run from D = _REACH to K = max(largest estimate, K_0) / _REACH.
_REACH = 1e-4


class ClaPosterior(NamedTuple):
    """The annual limit and a summary of the posterior, for each replicate.

    Attributes:
        limit: The annual limit, a posterior quantile of the catch that the control law gives.
        protected: The probability that depletion is under the protection level, 0.54.
        depletion, mu: The posterior means of depletion and of productivity.
        has_converged: Whether successively finer numerical integrations agreed.
    """

    limit: Floats
    protected: Floats
    depletion: Floats
    mu: Floats
    has_converged: Any


def posterior(
    block: VectorBlock,
    catches: Floats,
    *,
    quantile: float,
    slope: float,
    rules: tuple[tuple[int, int, int], ...] = RULES,
) -> ClaPosterior:
    """Return the CLA's annual limit and a summary of the posterior, for each replicate.

    A replicate with no positive estimate gets a limit of 0 and a summary of NaN. `catches` has
    shape (years, replicates) and ends with the year before the block. Every replicate must have
    some catch.
    """
    is_positive, is_zero = block.estimates > 0, block.estimates == 0
    surveys = np.zeros((3, *block.estimates.shape))
    surveys[kernels.LN_ESTIMATE] = log(np.where(is_positive, block.estimates, 1.0))
    np.divide(_LIKELIHOOD_POWER, block.cvs**2, out=surveys[kernels.WEIGHT], where=is_positive)
    np.divide(_LIKELIHOOD_POWER, block.alphas, out=surveys[kernels.ZERO_WEIGHT], where=is_zero)
    times = np.clip(block.survey_years - block.year + len(catches), 0, len(catches)).astype(float)
    largest = np.where(is_positive, block.estimates, 0).max(axis=0)

    found, has_converged = np.full((4, block.replicates), np.nan), largest == 0
    found[0] = 0.0
    is_smooth = (sum(surveys[kernels.WEIGHT]) <= _HIGH_PRECISION) & (len(catches) <= _LONG_HISTORY)
    agreed_before = np.zeros(block.replicates, bool)
    # Zero estimates slow a whole tile, so the replicates that have them go together.
    order = np.argsort(is_zero.any(axis=0))
    for rule in rules:
        columns, earlier = order[~has_converged[order]], found.copy()
        if not columns.size:
            break
        quadrature = _Quadrature(*rule)
        for at in range(0, columns.size, lanes.WIDTH):
            # The last tile is filled up with its last replicate.
            tile = columns.take(np.arange(at, at + lanes.WIDTH), mode="clip")
            found[:, tile] = quadrature.summary(
                _tile(catches[None], tile), times, _tile(surveys, tile), largest[tile], quantile
            )
        found[0, columns] *= slope
        agrees = _agree(earlier, found, quantile)
        has_converged |= agrees & (is_smooth | agreed_before | (rule == rules[-1]))
        agreed_before = agrees
    return ClaPosterior(found[0], found[1], found[2], found[3], has_converged)


def _agree(coarse: Floats, fine: Floats, quantile: float) -> Any:
    """Return whether two quadrature rules agree, for each replicate.

    They must agree on the limit, and on the probability that depletion is below the protection
    level.
    """
    limit, protected = fine[:2]
    room = 0.001 + np.maximum(protected - quantile, 0) / 4
    is_close = abs(limit - coarse[0]) <= np.maximum(_WHALES, _SHARE * limit)
    return is_close & (abs(protected - coarse[1]) <= room)


def _tile(values: Floats, columns: Any) -> Floats:
    # In its default mode, take copies twice.
    return values.take(columns, 2, lanes.empty(*values.shape[:2], lanes.WIDTH), mode="clip")


@functools.cache
def _mu_rule(points: int) -> tuple[Floats, Floats]:
    """Return quadrature nodes and weights for integrating over the productivity μ.

    The nodes are denser near μ = 0, because a small catch limit depends on that region.
    """
    roots, weights = kernels.gauss_rule(points)
    return _MOST_MU * roots * roots, 2 * roots * weights


class _Quadrature:
    """The nodes of one quadrature rule, and working arrays for `WIDTH` replicates at a time."""

    def __init__(self, mu_nodes: int, first_nodes: int, final_nodes: int) -> None:
        self.mus, self.mu_weights = _mu_rule(mu_nodes)
        self.edge = lanes.empty(2, mu_nodes, lanes.WIDTH)
        self.first = lanes.empty(6, mu_nodes, first_nodes, lanes.WIDTH)
        self.final = lanes.empty(6, mu_nodes, final_nodes, lanes.WIDTH)

    def summary(
        self, catches: Floats, times: Floats, surveys: Floats, largest: Floats, quantile: float
    ) -> Floats:
        """Integrate the posterior for a group of `WIDTH` replicates, and return four rows.

        The rows are the annual limit for a control law of slope 1, the probability that depletion
        is under 0.54, the mean depletion and the mean productivity. `times` holds the survey years,
        counted from the first catch year, and `largest` is each replicate's largest estimate.
        """
        least, scale = self.edge
        kernels.least_capacities(self.mus, catches, least, scale)
        low, high = log([_REACH * scale, np.maximum(largest, least) / _REACH])[:, :, None]
        first_z, first_stretch, first_density, *_ = self.first
        steps = np.arange(first_z.shape[1])[:, None]
        first_stretch[:] = (high - low) / steps[-1]
        first_z[:] = low + steps * first_stretch
        kernels.weigh_nodes(self.mus, catches, times, surveys, least, *self.first)

        z, stretch, density, depletion, surplus, slope = self.final
        kernels.place_nodes(first_z, first_density, z, stretch)
        kernels.weigh_nodes(self.mus, catches, times, surveys, least, *self.final)

        below, sums, found = z, np.empty((3, lanes.WIDTH)), np.empty((2, lanes.WIDTH))
        kernels.accumulate(self.mus, self.mu_weights, depletion, density, below, sums)
        kernels.find_quantile(self.mus, surplus, slope, density, below, sums[0], quantile, found)
        return np.concatenate([found, sums[1:]])
