"""The interim SLA and its weighted form in plain Python, for one replicate at a time.

The classes take the same parameters as the fast versions in `slas.interim`. Tests check that the
two versions agree at every step.
"""

from math import exp, log, sqrt
from typing import Any

import attrs

from mse import SLA, Block
from slas.interim import InterimParameters, WeightedInterimParameters


@attrs.frozen(kw_only=True)
class PlainInterim(InterimParameters, SLA):
    """The interim SLA: r N exp(−p cv) strikes a year, from the latest estimate.

    N and cv are that estimate and its CV. The parameter r is the share struck each year, and p is
    the number of CVs by which the estimate is lowered.
    """

    def block_limit(self, block: Block) -> float:
        """Return the annual limit times the block's length, up to need.

        Args:
            block: the surveys so far, the block's length and its need.

        Returns:
            The limit for the whole block.
        """
        return float(min(block.block_years * self.explain(block)["annual limit"], block.need))

    def explain(self, block: Block) -> dict[str, Any]:
        """Work out the annual limit, r N exp(−p cv), from the abundance N and its CV.

        Args:
            block: the surveys so far.

        Returns:
            N, its CV and the annual limit, by name.
        """
        N, cv = self._abundance(block)
        return {"N": N, "cv": cv, "annual limit": self.r * N * exp(-self.p * cv)}

    def _abundance(self, block: Block) -> tuple[float, float]:
        """Return the latest estimate and its CV."""
        return block.latest_estimate, block.latest_cv


@attrs.frozen(kw_only=True)
class PlainWeightedInterim(WeightedInterimParameters, PlainInterim):
    """The interim SLA on a geometric mean of all estimates, weighted by precision and recency."""

    def _abundance(self, block: Block) -> tuple[float, float]:
        """Return the weighted mean abundance N and its CV.

        An estimate that is d years old has the weight w = decay^d / cv².

            ln N = Σ w ln N_i / Σ w
            cv = √(Σ decay^(2d) / cv_i²) / Σ w

        Neither result depends on the year from which d is counted, so the last survey's year is
        used.
        """
        d = block.survey_years[-1] - block.survey_years
        w = self.decay**d / block.cvs**2
        cv = sqrt(sum(self.decay ** (2 * d) / block.cvs**2)) / sum(w)
        if self.zeros == "stop" and 0 in block.estimates:
            return 0.0, cv
        # `lognormal_estimates` has a small positive pseudo-estimate in place of each zero.
        ln_estimates = [log(estimate) for estimate in block.lognormal_estimates]
        return exp(sum(w * ln_estimates) / sum(w)), cv
