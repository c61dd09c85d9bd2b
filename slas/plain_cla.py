"""The catch limit algorithm in plain numpy, for one replicate at a time.

The parameters are those of the fast version in `slas.cla`, and the equation numbers are those of
docs/cla.md. This version sums over a fine grid of μ and K where the fast version uses quadrature,
so the two agree only to the accuracy of the grid.
"""

from typing import Any

import attrs
import numpy as np
from scipy.special import log_ndtr, logsumexp

from mse import SLA, Block, Floats
from slas.cla import ClaParameters

_MU_CELLS, _K_CELLS, _BIAS_CELLS = 80, 1000, 32
_MOST_BIAS = 1.6667


@attrs.frozen(kw_only=True)
class PlainCla(ClaParameters, SLA):
    """The catch limit algorithm: a quantile of the posterior of a control law.

    The control law gives a catch from the stock's productivity, depletion and size. The annual
    limit is a quantile of that catch, over the posterior of a simple population model.
    """

    def block_limit(self, block: Block) -> float:
        """Return the block's limit: the sum of its annual limits, but no more than need.

        An annual limit is reduced ("phased out") when the latest survey is too old.

        Args:
            block: the surveys and catches so far, the block's years and its need.

        Returns:
            The limit for the whole block.
        """
        steps = self.explain(block)
        limit = steps["annual limit before phase-out"] * steps["years' worth after phase-out"]
        return float(min(limit, block.need))

    def explain(self, block: Block) -> dict[str, Any]:
        """Work out the posterior, and from it the annual limit.

        With μ the productivity, D the depletion and P_T the current population:

        Equation C5:  law = slope μ (D − 0.54) P_T where D > 0.54, and 0 elsewhere

        Args:
            block: the surveys and catches so far.

        Returns:
            The steps, by name.
        """
        steps = {"years' worth after phase-out": self._years_worth(block)}
        if not any(block.estimates > 0):
            return steps | {"annual limit before phase-out": 0.0}
        mu, D, P_T, weight = _posterior(block)
        law = self.slope * mu * np.maximum(D - 0.54, 0) * P_T
        limit = np.quantile(law, self.quantile, weights=weight, method="inverted_cdf")
        return steps | {
            "mean depletion": np.average(D, weights=weight),
            "mean productivity": np.average(mu, weights=weight),
            "chance that depletion is under 0.54": np.average(D < 0.54, weights=weight),
            "annual limit before phase-out": limit,
        }

    def _years_worth(self, block: Block) -> float:
        """Return the factor that turns the annual limit into the block's limit.

        The factor is the number of years in the block, unless the latest survey is so old that the
        phase-out rule reduces the limit.

        Equation C6: year y counts as max(0, 1 − 0.2 max(0, y − s − G)), where s is the year of the
        latest survey and G is the period of grace.
        """
        s, G = block.survey_years[-1], 8 if block.block_years <= 5 else 10
        years = range(block.year, block.year + block.block_years)
        return sum(max(0, 1 - 0.2 * max(0, y - s - G)) if self.phase_out else 1 for y in years)


def _posterior(block: Block) -> tuple[Floats, Floats, Floats, Floats]:
    """Evaluate the posterior on a grid of productivity μ and carrying capacity K.

    For each grid cell, return μ, the final depletion D, the final population P_T and the posterior
    weight. Below, L is the likelihood and b is the survey bias.

    Equation C4:  posterior = prior × L^(1/16), with priors that are uniform in μ, D and b
    """
    C = block.strikes + block.bycatch.sum(axis=1)
    if not C.any():
        C = np.array([1.0])
    # Narrow cells near μ = 0 are needed for a small limit.
    mu_edges = 0.05 * np.linspace(0, 1, _MU_CELLS + 1)[:, None] ** 2
    mu = (mu_edges[1:] + mu_edges[:-1]) / 2
    # Narrow cells are also needed just above the smallest K, where D can change steeply. The
    # odd-numbered points are the cells' midpoints.
    least, most = _least_capacity(mu, C), 1000 * max(*block.estimates, C.sum())
    nearest = 1e-4 * least / (1 + 1.4184 * mu) ** len(C)
    K = least + np.geomspace(nearest[:, 0], most, 2 * _K_CELLS + 1, axis=1)
    times = np.maximum(block.survey_years - block.year + len(C), 0)
    P = _trajectory(mu, K, C, [*times, len(C)])
    D = P[-1] / K
    prior = np.diff(mu_edges, axis=0) * np.diff(D[:, ::2]).clip(min=0)
    ln_likelihood = _ln_likelihood(block, P[:-1, :, 1::2])
    weight = prior * np.exp(ln_likelihood - ln_likelihood.max())
    return np.broadcast_to(mu, weight.shape), D[:, 1::2], P[-1, :, 1::2], weight


def _trajectory(mu: Floats, K: Floats, C: Floats, times: list[int]) -> Floats:
    """Return the population P after each number of years in `times`. Extinction is permanent.

    Equation C1:  P_1 = K, and P_(t+1) = P_t − C_t + r P_t (1 − (P_t / K)²), with r = 1.4184 μ
    """
    r, P, kept = 1.4184 * mu, K, {0: K}
    for t, C_t in enumerate(C, start=1):
        P = np.maximum(P - C_t + r * P * (1 - (P / K) ** 2), 0)
        if t in times:
            kept[t] = P
    return np.array([kept[t] for t in times])


def _least_capacity(mu: Floats, C: Floats) -> Floats:
    """Return the smallest K at which the stock survives the catches C, found by bisection.

    There is one result for each productivity in `mu`.
    """
    low, high = np.zeros_like(mu), np.full_like(mu, 2 * C.sum())
    for _ in range(50):
        middle = (low + high) / 2
        survives = _trajectory(mu, middle, C, [len(C)])[0] > 0
        low, high = np.where(survives, low, middle), np.where(survives, middle, high)
    return high


def _ln_likelihood(block: Block, P: Floats) -> Floats:
    """Return the surveys' log-likelihood, down-weighted and integrated over the survey bias b.

    The result is ln ∫ L^(1/16) db, up to a constant. `P` holds the modelled population, with a
    first axis for the surveys. α is the estimate that one sighting would have given.

    Equation C2:  ln L = −½ Σ (ln(estimate / P) − ln b)² / cv² − Σ b P / α

    The first sum is over the positive estimates, and the second over the zeros. With
    e = ln(estimate / P), w = 1 / (16 cv²), d = Σ w and m = Σ w e / d, a sixteenth of the first is
    −½ Σ w (e − m)² − ½ d (ln b − m)². With no zeros, the integral is then

    Equation C3:  exp(−½ Σ w (e − m)² + m) Φ((ln 1.6667 − m − 1 / d) √d)
    """
    is_zero = block.estimates == 0
    e = np.log(block.estimates[~is_zero, None, None] / P[~is_zero])
    w = 1 / (16 * block.cvs[~is_zero, None, None] ** 2)
    d = w.sum()
    m = (w * e).sum(axis=0) / d
    misfit = (w * (e - m) ** 2).sum(axis=0) / 2
    if not is_zero.any():
        return m + log_ndtr((np.log(_MOST_BIAS) - m - 1 / d) * np.sqrt(d)) - misfit
    S = (P[is_zero] / block.alphas[is_zero, None, None]).sum(axis=0) / 16
    # The cells are evenly spaced in b^(1/4), since a zero estimate of a large stock implies a small
    # bias b.
    roots = (np.arange(_BIAS_CELLS)[:, None, None] + 0.5) / _BIAS_CELLS
    b = _MOST_BIAS * roots**4
    return logsumexp(-d * (np.log(b) - m) ** 2 / 2 - b * S, b=roots**3, axis=0) - misfit
