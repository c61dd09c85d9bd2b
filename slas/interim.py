"""The interim SLA and its weighted form, as in the IWC's control program.

`slas.plain_interim` has the same equations in plain Python. The compiled steps are imported only
when a limit is set, so that listing the SLAs does not load numba.
"""

from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from mse import Floats, VectorBlock, VectorSLA
from slas.common import choice, is_latest, once_a_survey, parameter


@attrs.frozen(kw_only=True)
class InterimParameters:
    """The parameters of the interim SLA."""

    r: float = parameter(0.02, "the share struck each year", least=0, most=1)
    p: float = parameter(1.645, "how many CVs below the estimate the lower point is")


@attrs.frozen(kw_only=True)
class WeightedInterimParameters(InterimParameters):
    """The parameters of the weighted interim SLA."""

    decay: float = parameter(0.9, "yearly multiplier on an estimate's weight", least=0.01, most=1)
    zeros: Literal["pseudo-estimate", "stop"] = choice(
        "pseudo-estimate",
        "stop",
        meaning="a zero estimate counts as its pseudo-estimate, or stops the hunt for good",
    )


@attrs.frozen(kw_only=True)
class Interim(InterimParameters, VectorSLA):
    """2% a year of the lower 5% point of the latest estimate."""

    version: ClassVar[int] = 1

    def block_limit(self, block: VectorBlock) -> Floats:
        return np.minimum(block.block_years * self.explain(block)["annual limit"], block.need)

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        from mse.compiled import exp

        N, cv = self.abundance(block)
        annual_limit = self.r * N * exp(-self.p * cv)
        return self._accepted(block) | {"N": N, "cv": cv, "annual limit": annual_limit}

    def abundance(self, block: VectorBlock) -> tuple[Floats, Floats]:
        """Return the abundance and CV that the limit is set from, which a subclass may override.

        Args:
            block: The surveys so far.

        Returns:
            N and its CV, for each replicate.
        """
        return block.latest_estimate, block.latest_cv

    def _accepted(self, block: VectorBlock) -> dict[str, Any]:
        """Return which survey estimates the limit used, for the SLA's report of its steps.

        The result is {"accepted": mask}, true at the latest survey. If a subclass overrides
        `abundance`, the estimates used are unknown, so the result is {}.
        """
        if type(self).abundance is not Interim.abundance:
            return {}
        return {"accepted": is_latest(block)}


@attrs.frozen(kw_only=True)
class WeightedInterim(WeightedInterimParameters, Interim):
    """The interim SLA on a mean of all estimates, weighted by precision and recency."""

    version: ClassVar[int] = 1

    def block_limit(self, block: VectorBlock) -> Floats:
        if type(self) is not WeightedInterim:
            return super().block_limit(block)
        # The same limit as `Interim.block_limit` gives, without repeating the slow weighted mean.
        steps = once_a_survey(self, block, lambda *_: self.explain(block))
        return np.minimum(block.block_years * steps["annual limit"], block.need)

    def abundance(self, block: VectorBlock) -> tuple[Floats, Floats]:
        from slas.pieces import weighted_log_mean

        estimates = block.estimates if self.zeros == "stop" else block.lognormal_estimates
        return weighted_log_mean(block.survey_years, estimates, block.cvs, decay=self.decay)

    def _accepted(self, block: VectorBlock) -> dict[str, Any]:
        """Return which survey estimates the limit used, for the SLA's report of its steps.

        The result is {"accepted": mask}, normally true for every estimate. If a zero estimate stops
        the hunt, only the zeros are marked. If a subclass overrides `abundance`, the result is {}.
        """
        if type(self).abundance is not WeightedInterim.abundance:
            return {}
        if self.zeros != "stop":
            return {"accepted": block.held}
        stops = block.estimates == 0
        return {"accepted": np.where(stops.any(axis=0), stops, block.held)}
