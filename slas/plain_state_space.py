"""The state-space SLA in plain numpy, for one replicate at a time.

The parameters are those of the fast version in `slas.state_space`, and tests check that the two
agree at every step. The equation numbers are those of docs/state-space.md.
"""

from math import exp, log, sqrt
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy.special import softmax, xlogy

from mse import SLA, Block, Floats
from slas.state_space import StateSpaceParameters


class _Belief(NamedTuple):
    """The Kalman filter's estimate of log abundance and growth rate: mean m and covariance V."""

    m: Floats
    V: Floats


@attrs.frozen(kw_only=True)
class PlainStateSpace(StateSpaceParameters, SLA):
    """The state-space SLA: a Kalman filter, and a limit set from a low percentile of abundance."""

    def block_limit(self, block: Block) -> float:
        """Return the block's strike limit.

        A limit that is close to need is raised to need. It is then scaled down if abundance is low.

        Args:
            block: the surveys and catches so far, the block's length and its need.

        Returns:
            The limit for the whole block.
        """
        steps = self.explain(block)
        limit = steps["snapped block limit"] * steps["protection factor"]
        return float(min(limit, block.need))

    def explain(self, block: Block) -> dict[str, Any]:
        """Run the Kalman filter, and work out the limit from the filter's estimates.

        m_1 and m_2 are the estimated log abundance and growth rate, and V_11 is the variance of
        m_1. r_0 is the prior growth rate, N_ref the reference abundance and L the block's length.

        Equation S6:  N = exp(m_1 − p √V_11), and the trend factor T = max(1 + trend (m_2 − r_0), 0)
        Equation S7:  annual = rate T N_ref (N / N_ref)^exponent
        Equation S8:  L × annual becomes need if it is s × need or more, and is then multiplied by a
                      factor that rises from 0 at N = n to 1 at N = 2n

        Args:
            block: the surveys and catches so far, the block's length and its need.

        Returns:
            The steps, by name.
        """
        (m, V), chances = self._filtered(block)
        N = exp(m[0] - self.p * sqrt(V[0, 0]))
        T = max(1 + self.trend * (m[1] - self.growth), 0)
        annual = self.rate * T * self.reference * (max(N, 1) / self.reference) ** self.exponent
        limit = block.block_years * annual
        snapped = block.need if limit >= self.s * block.need else limit
        protection = 0 if self.n >= N else 1 if 2 * self.n <= N else (N - self.n) / self.n
        return {
            "chance of partial presence": np.array(chances),
            "filtered abundance": exp(m[0]),
            "log sd": sqrt(V[0, 0]),
            "growth rate": m[1],
            "N": N,
            "trend factor": T,
            "annual limit": annual,
            "snapped block limit": snapped,
            "protection factor": protection,
        }

    def _filtered(self, block: Block) -> tuple[_Belief, list[float]]:
        """Return the state estimate after the last survey, and a probability for each survey.

        Each probability is the chance that the survey saw only part of the stock.
        """
        C = dict(zip(block.strike_years, block.strikes + block.bycatch.sum(axis=1), strict=True))
        years, estimates, cvs = block.survey_years, block.lognormal_estimates, block.cvs
        belief, chances = self._first(estimates[0], cvs[0]), [self.partial_probability]
        for i in range(1, len(years)):
            for year in range(years[i - 1], years[i]):
                belief = self._a_year_on(belief, C.get(year, 0.0))
            belief, chance = self._updated(belief, estimates[i], cvs[i])
            chances.append(chance)
        return belief, chances

    def _readings(self, estimate: float, cv: float) -> list[tuple[float, float, float]]:
        """Return the two interpretations of a survey: it saw the whole stock, or only a part.

        Each interpretation is a tuple of its probability, the log abundance y that it implies, and
        the variance v of y (equation S1). The whole-stock interpretation comes first.
        """
        pi, v = self.partial_probability, cv**2 + self.additional_cv**2
        return [(1 - pi, log(estimate), v), (pi, log(estimate / self.share), v + self.share_sd**2)]

    def _a_year_on(self, belief: _Belief, C: float) -> _Belief:
        """Project the state estimate one year ahead, leaving at least one whale after the catch C.

        By equation S2, the abundance P becomes (P − C) e^r, where r is the growth rate. The
        covariance V becomes F V Fᵀ + Q, where F is the step's Jacobian and Q the process variance.
        """
        P, r = exp(belief.m[0]), belief.m[1]
        left = max(P - C, 1)
        F, Q = np.array([[P / left, 1], [0, 1]]), np.diag([self.process_sd**2, 0])
        return _Belief(np.array([log(left) + r, r]), F @ belief.V @ F.T + Q)

    def _updated(self, belief: _Belief, estimate: float, cv: float) -> tuple[_Belief, float]:
        """Update the filter with a survey, and also return the chance that the survey was partial.

        A survey may have seen the whole stock or only a part. Kalman's update is made for each
        case, and the results are weighted by their posterior probabilities (equation S3).

        The state has the mean m and the covariance V. The survey implies the log abundance y, with
        the variance v. With e = y − m_1, S = V_11 + v and the Kalman gain G = (V_11, V_21) / S:

            m ← m + G e,   V ← V − G S Gᵀ,   weight ∝ chance × exp(−e² / 2S) / √S
        """
        (m, V), beliefs, ln_weights = belief, [], []
        for chance, y, v in self._readings(estimate, cv):
            e, S = y - m[0], V[0, 0] + v
            G = V[:, 0] / S
            beliefs.append(_Belief(m + G * e, V - S * np.outer(G, G)))
            ln_weights.append(xlogy(1, chance) - e**2 / (2 * S) - log(S) / 2)
        weights = softmax(ln_weights)
        return _merged(beliefs, weights), weights[1]

    def _first(self, estimate: float, cv: float) -> _Belief:
        """Return the initial state estimate, from the first survey.

        The survey may have seen the whole stock or only a part. Each case is combined with the
        prior on the growth rate, and the two are merged into one normal distribution (equation S5).
        """
        readings = self._readings(estimate, cv)
        beliefs = [
            _Belief(np.array([y, self.growth]), np.diag([v, self.growth_sd**2]))
            for _, y, v in readings
        ]
        return _merged(beliefs, np.array([chance for chance, _, _ in readings]))


def _merged(beliefs: list[_Belief], weights: Floats) -> _Belief:
    """Equation S4: the normal distribution that has the mean and covariance of a mixture."""
    mean = np.average([m for m, _ in beliefs], axis=0, weights=weights)
    spreads = [V + np.outer(m - mean, m - mean) for m, V in beliefs]
    return _Belief(mean, np.average(spreads, axis=0, weights=weights))
