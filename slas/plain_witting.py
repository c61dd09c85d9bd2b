"""Witting's SLA in plain Python, to be read beside the appendix of Witting (2017).

`PlainWitting` takes the parameters of `slas.witting.Witting`, and tests check that the two agree at
every step. This version is far slower, and does not warn of estimates that are left out.

The symbols are the paper's, with one exception: the paper writes p for both the percentile and the
probability of an increase, which is q here. Equation 13 is the defaults of `WittingParameters`.
"""

from math import exp, floor, log, sqrt
from statistics import fmean
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse import SLA, Block
from slas.witting import WittingParameters


class _SurveyRow(NamedTuple):
    """A survey's year, its estimate of abundance, and the CV of that."""

    t: int
    N: float
    cv: float


@attrs.frozen(kw_only=True)
class PlainWitting(WittingParameters, SLA):
    """Witting's SLA for one replicate, equation by equation.

    Example:
        >>> import mse
        >>> from slas.plain_witting import PlainWitting
        >>> results = mse.run_trials(PlainWitting(p=2.2), "GF01-1B", replicates=20)
    """

    def block_limit(self, block: Block) -> float:
        """Return the strikes for a block of L years: min[round(L S_τ), L need_τ].

        Args:
            block: the surveys so far, the block's length and its need.

        Returns:
            The limit for the whole block.
        """
        steps = self.explain(block)
        S = steps["protection factor"] * steps["annual limit after snapping to need"]
        # Halves are rounded up, even if dividing need by L and multiplying back left just under
        # 0.5.
        rounded = floor(block.block_years * S + 0.5 + 1e-9)
        # S_τ can be negative only if r_Δ exceeds r, which in the paper it does not.
        return min(max(rounded, 0), block.need)

    def explain(self, block: Block) -> dict[str, Any]:
        """Work through equations 1 to 12.

        Args:
            block: the surveys so far, the block's length and its need.

        Returns:
            The result of each step, by name.
        """
        surveys = list(map(_SurveyRow, block.survey_years.tolist(), block.estimates, block.cvs))
        accepted = self._accepted(surveys)
        N = self._abundance(accepted)
        cv = self._uncertainty(accepted)
        delta_r = self._trend_modifier(accepted)
        S_tilde = self._annual_limit(N, cv, delta_r)
        S_dot = self._snapped_to_need(S_tilde, block.need / block.block_years)
        return {
            "accepted": np.array([survey in accepted for survey in surveys]),
            "tested": np.array([self._is_tested(survey.t, surveys) for survey in surveys]),
            "N": N,
            "cv": cv,
            "delta r": delta_r,
            "annual limit before snapping to need": S_tilde,
            "annual limit after snapping to need": S_dot,
            "protection factor": self._protection(N),
        }

    # Abundance filter

    def _accepted(self, surveys: list[_SurveyRow]) -> list[_SurveyRow]:
        """Return the seed years' estimates and those that pass the filter. Zeros never pass."""
        accepted: list[_SurveyRow] = []
        for survey in surveys:
            if self._is_tested(survey.t, surveys):
                is_accepted = not accepted or self._passes(survey, accepted)
            else:
                is_accepted = survey.t in self.seed_years
            if is_accepted and survey.N > 0:
                accepted.append(survey)
        return accepted

    def _is_tested(self, t: int, surveys: list[_SurveyRow]) -> bool:
        """Return whether the filter tests year t's estimate, instead of deciding by year alone.

        The paper starts from the seeds of 2005 and 2007, and tests the estimates after 2015. For
        another stock, with no survey in any seed year, every estimate is tested.
        """
        if not any(survey.t in self.seed_years for survey in surveys):
            return True
        return t > self.cutoff_year and t not in self.seed_years

    def _passes(self, survey: _SurveyRow, accepted: list[_SurveyRow]) -> bool:
        """Return equation 1: N_t exp(p_n cv_t) > N_bar exp(−p_n cv_bar).

        The bars are averages over the last three accepted estimates, or as many as there are.
        """
        _, N, cv = zip(*accepted[-self.filter_window :], strict=True)
        return survey.N * exp(self.p_n * survey.cv) > fmean(N) * exp(-self.p_n * fmean(cv))

    # Abundance

    def _discounted_mean(self, values: list[float], accepted: list[_SurveyRow]) -> float:
        """Return equation 2: Σ x_t exp(−0.07 (t_hat − t)) / Σ exp(−0.07 (t_hat − t)).

        t_hat is the year of the last accepted estimate. With none accepted, the mean is 0.
        """
        if not accepted:
            return 0.0
        t_hat = accepted[-1].t
        return fmean(values, weights=[exp(-self.discount * (t_hat - t)) for t, _, _ in accepted])

    def _abundance(self, accepted: list[_SurveyRow]) -> float:
        """Return N_τ: the mean of equation 2 or, from four estimates on, the end of a line.

        Equation 3, through the last four:  n_t = a + b t
        Equation 4:                         N_τ = a + b t_hat
        """
        if len(accepted) < self.fit_window:
            return self._discounted_mean([each.N for each in accepted], accepted)
        last = accepted[-self.fit_window :]
        a, b, _ = self._line([(t, N, cv * N) for t, N, cv in last])
        return a + b * last[-1].t

    def _uncertainty(self, accepted: list[_SurveyRow]) -> float:
        """Return cv_τ of equation 5: the discounted mean of all the accepted estimates' CVs."""
        return self._discounted_mean([each.cv for each in accepted], accepted)

    # Trend modifier

    def _trend_modifier(self, accepted: list[_SurveyRow]) -> float:
        """Return Δr, which is 0 with fewer than four estimates.

        Equation 6, through the last four:  ln n_t = α + β t
        Equation 7:                         r_max = β + 2 σ_β
        Equation 8:                         r_min = β − 2 σ_β
        """
        if len(accepted) < self.fit_window:
            return 0.0
        last = accepted[-self.fit_window :]
        _, beta, sigma_beta = self._line([(t, log(N), cv) for t, N, cv in last])
        r_max = beta + 2 * sigma_beta
        r_min = beta - 2 * sigma_beta
        m_up, m_down = self._measures(self._probability_of_increase(r_max, r_min))
        return self._change_in_production(m_up, m_down)

    def _probability_of_increase(self, r_max: float, r_min: float) -> float:
        """Return equation 9: q = max(r_max, 0) / (max(r_max, 0) − min(r_min, 0))."""
        if r_max == r_min == 0:  # Equal estimates and an unweighted fit: neither is likelier.
            return 0.5
        return max(r_max, 0) / (max(r_max, 0) - min(r_min, 0))

    def _measures(self, q: float) -> tuple[float, float]:
        """Return m↑ and m↓ of equation 10, from m(x) = exp(−γ max(1/x − ε, 0)) and m(0) = 0.

        The text has m↑ = 1 for a certain increase, so m↑ = m(q) and m↓ = m(1 − q). The printed
        equation has them the other way round.
        """

        def m(x: float) -> float:
            return exp(-self.gamma * max(1 / x - self.epsilon, 0)) if x > 0 else 0.0

        if self.equation_10 == "printed":
            return m(1 - q), m(q)
        return m(q), m(1 - q)

    def _change_in_production(self, m_up: float, m_down: float) -> float:
        """Return equation 11: Δr = r_Δ (m↑ − m↓)."""
        return self.r_delta * (m_up - m_down)

    # Strike limit

    def _annual_limit(self, N: float, cv: float, delta_r: float) -> float:
        """Return the first line of equation 12: S_tilde = (r + Δr) N_τ exp(−p cv_τ)."""
        return (self.r + delta_r) * N * exp(-self.p * cv)

    def _snapped_to_need(self, S_tilde: float, need: float) -> float:
        """Return line 2 of equation 12: S_dot = S_tilde if S_tilde < s need_τ, or else need_τ."""
        return S_tilde if S_tilde < self.s * need else need

    def _protection(self, N: float) -> float:
        """Return the protection factor S_τ / S_dot, from line 3 of equation 12.

        The factor is 1 if N_τ is above 2n, (N_τ − n) / n if N_τ is between n and 2n, and otherwise
        0.
        """
        if 2 * self.n < N:
            return 1.0
        if self.n < N:
            return (N - self.n) / self.n
        return 0.0

    # The line fit of equations 3 and 6

    def _line(self, points: list[tuple[int, float, float]]) -> tuple[float, float, float]:
        """Return a, b and σ_b of the least-squares line y = a + b t through points (t, y, σ).

        With the weights w = 1/σ², and bars for weighted means:

            S_tt = Σ w (t − t_bar)²
            b = Σ w (t − t_bar) (y − y_bar) / S_tt
            a = y_bar − b t_bar
            σ_b² = 1 / S_tt

        The paper does not say whether its fits were given the errors. The unweighted fit has
        w = 1, and scales σ_b² by the variance of the residuals.
        """
        t, y, sigma = map(np.array, zip(*points, strict=True))
        w = 1 / sigma**2 if self.fit == "weighted" else np.ones(len(points))
        # Subtracting the first y ensures that equal values give a slope of exactly 0.
        t_bar, y_bar = np.average(t, weights=w), y[0] + np.average(y - y[0], weights=w)
        S_tt = sum(w * (t - t_bar) ** 2)
        b = sum(w * (t - t_bar) * (y - y_bar)) / S_tt
        a = y_bar - b * t_bar
        variance = 1 if self.fit == "weighted" else sum((y - a - b * t) ** 2) / (len(points) - 2)
        return a, b, sqrt(variance / S_tt)
