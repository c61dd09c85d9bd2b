"""The interim SLA and its weighted form, as in the IWC's control program."""

from typing import Any, Literal

import attrs
import numpy as np

from mse import Floats, VectorBlock, VectorSLA
from slas.fields import choice, parameter
from slas.memory import once_a_survey


@attrs.frozen(kw_only=True)
class Interim(VectorSLA):
    """2% a year of the lower 5% point of the latest estimate."""

    r: float = parameter(0.02, "the share struck each year", least=0, most=1)
    p: float = parameter(1.645, "how many CVs below the estimate the lower point is")

    def block_limit(self, block: VectorBlock) -> Floats:
        annual = once_a_survey(self, block, lambda *_: self.explain(block))["annual limit"]
        return np.minimum(block.block_years * annual, block.need)

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        from mse.compiled import exp

        abundance, cv = self.abundance(block)
        return {"N": abundance, "cv": cv, "annual limit": self.r * abundance * exp(-self.p * cv)}

    def abundance(self, block: VectorBlock) -> tuple[Floats, Floats]:
        return block.latest_estimate, block.latest_cv


@attrs.frozen(kw_only=True)
class WeightedInterim(Interim):
    """The interim SLA on a mean of all estimates, weighted by precision and recency."""

    decay: float = parameter(0.9, "what is left of a weight after a year", least=0.01, most=1)
    zeros: Literal["pseudo-estimate", "stop"] = choice(
        "pseudo-estimate",
        "stop",
        meaning="a zero estimate counts as its pseudo-estimate, or stops the hunt for good",
    )

    def abundance(self, block: VectorBlock) -> tuple[Floats, Floats]:
        from slas.pieces import weighted_log_mean

        estimates = block.estimates if self.zeros == "stop" else block.lognormal_estimates
        return weighted_log_mean(block.survey_years, estimates, block.cvs, decay=self.decay)
