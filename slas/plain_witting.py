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
        """Return the strikes for a block: its years times the annual limit, rounded, up to need.

        In the paper's symbols, for a block of L years, this is min[round(L S_τ), L need_τ].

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
        """Return the surveys whose estimates the SLA uses.

        These are the surveys of `seed_years`, which are accepted without a test, and those that
        pass the filter for low estimates. A zero estimate is never accepted.
        """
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
        """Return whether the estimate of year t must pass the filter for low estimates.

        An untested estimate is accepted or left out because of its year alone. The paper accepts
        those of 2005 and 2007 (the seed years), and tests those after 2015. For a stock with no
        survey in any seed year, every estimate is tested.
        """
        if not any(survey.t in self.seed_years for survey in surveys):
            return True
        return t > self.cutoff_year and t not in self.seed_years

    def _passes(self, survey: _SurveyRow, accepted: list[_SurveyRow]) -> bool:
        """Return whether a survey's estimate N_t is high enough to be accepted (equation 1).

        The test is N_t exp(p_n cv_t) > N_bar exp(−p_n cv_bar). The bars are averages over the last
        three accepted estimates, or as many as there are. The parameter p_n sets the allowance in
        CVs.
        """
        _, N, cv = zip(*accepted[-self.filter_window :], strict=True)
        return survey.N * exp(self.p_n * survey.cv) > fmean(N) * exp(-self.p_n * fmean(cv))

    # Abundance

    def _discounted_mean(self, values: list[float], accepted: list[_SurveyRow]) -> float:
        """Return a mean of `values`, one for each accepted survey, that favours recent surveys.

        This is equation 2: Σ x_t exp(−0.07 (t_hat − t)) / Σ exp(−0.07 (t_hat − t)), where x_t is
        the value for year t, and t_hat is the year of the last accepted estimate. If no estimate is
        accepted, the mean is 0.
        """
        if not accepted:
            return 0.0
        t_hat = accepted[-1].t
        return fmean(values, weights=[exp(-self.discount * (t_hat - t)) for t, _, _ in accepted])

    def _abundance(self, accepted: list[_SurveyRow]) -> float:
        """Return the abundance N_τ from which the limit is set.

        With fewer than four accepted estimates, it is their time-discounted mean (equation 2).
        Otherwise it is the value of a fitted line in t_hat, the year of the last estimate.

        Equation 3, through the last four:  n_t = a + b t
        Equation 4:                         N_τ = a + b t_hat
        """
        if len(accepted) < self.fit_window:
            return self._discounted_mean([each.N for each in accepted], accepted)
        last = accepted[-self.fit_window :]
        a, b, _ = self._line([(t, N, cv * N) for t, N, cv in last])
        return a + b * last[-1].t

    def _uncertainty(self, accepted: list[_SurveyRow]) -> float:
        """Return the mean CV of the accepted estimates, with older ones weighted less.

        This is cv_τ of equation 5.
        """
        return self._discounted_mean([each.cv for each in accepted], accepted)

    # Trend modifier

    def _trend_modifier(self, accepted: list[_SurveyRow]) -> float:
        """Return Δr, the change in the production rate that the trend in abundance calls for.

        Δr is 0 with fewer than four accepted estimates. Otherwise a line is fitted to the logs of
        the estimates n_t. Its slope β and standard error σ_β give bounds on the growth rate:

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
        """Return the probability q that the stock is increasing, from bounds on its growth rate.

        This is equation 9: q = max(r_max, 0) / (max(r_max, 0) − min(r_min, 0)).
        """
        if r_max == r_min == 0:  # Equal estimates and an unweighted fit: neither is likelier.
            return 0.5
        return max(r_max, 0) / (max(r_max, 0) - min(r_min, 0))

    def _measures(self, q: float) -> tuple[float, float]:
        """Return the weights m↑ and m↓ for a rising and a falling trend (equation 10).

        `q` is the probability of an increase. Let m(x) = exp(−γ max(1/x − ε, 0)), with m(0) = 0.
        The paper's text has m↑ = 1 for a certain increase, so m↑ = m(q) and m↓ = m(1 − q). The
        paper's printed equation has them the other way round.
        """

        def m(x: float) -> float:
            return exp(-self.gamma * max(1 / x - self.epsilon, 0)) if x > 0 else 0.0

        if self.equation_10 == "printed":
            return m(1 - q), m(q)
        return m(q), m(1 - q)

    def _change_in_production(self, m_up: float, m_down: float) -> float:
        """Return the change in the production rate, Δr = r_Δ (m↑ − m↓), of equation 11.

        m↑ and m↓ are the weights for a rising and a falling trend, and r_Δ is the largest change.
        """
        return self.r_delta * (m_up - m_down)

    # Strike limit

    def _annual_limit(self, N: float, cv: float, delta_r: float) -> float:
        """Return the annual limit before the adjustments for need and for low abundance.

        This is line 1 of equation 12: S_tilde = (r + Δr) N_τ exp(−p cv_τ). The parameter r is the
        production rate, and p is the number of CVs by which the abundance N_τ is lowered.
        """
        return (self.r + delta_r) * N * exp(-self.p * cv)

    def _snapped_to_need(self, S_tilde: float, need: float) -> float:
        """Return `need` if the annual limit `S_tilde` is at least s × need, or else `S_tilde`.

        The share s is a parameter of the SLA. The result is S_dot, in line 2 of equation 12.
        """
        return S_tilde if S_tilde < self.s * need else need

    def _protection(self, N: float) -> float:
        """Return the factor that scales the limit down when the abundance N is low.

        With the protection level n, the factor is 0 up to N = n, (N − n) / n between n and 2n, and
        1 above 2n. It is S_τ / S_dot in line 3 of equation 12.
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
