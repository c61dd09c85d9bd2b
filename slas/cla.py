"""The catch limit algorithm (CLA) of the IWC's Revised Management Procedure.

`slas.plain_cla` has the same equations in plain numpy. The compiled steps are imported only when a
limit is set, so that listing the SLAs does not load numba.
"""

import warnings
from typing import Any, ClassVar

import attrs
import numpy as np

from mse import Floats, MseWarning, VectorBlock, VectorSLA
from slas.common import parameter, removals, switch

_NOT_CONVERGED = (
    "The CLA's limit may be less accurate than usual, because its two finest quadratures disagree. "
    "That takes very small CVs, or centuries of catches"
)


@attrs.frozen(kw_only=True)
class ClaParameters:
    """The parameters of the catch limit algorithm.

    The defaults are those of the tuning that the IWC adopted, known as the 0.72 tuning.
    """

    tuning_parameter: ClassVar[str] = "quantile"
    needs_catches: ClassVar[bool] = True
    caveat: ClassVar[str] = (
        "this is the CLA's limit after any phase-out. The RMP goes on to adjust a limit for the "
        "sex ratio of the catch, and for other deaths that people cause; neither is done here"
    )

    quantile: float = parameter(
        0.402, "the point of the control law's posterior that is the limit", least=0.01, most=0.99
    )
    slope: float = parameter(3.0, "the slope of the control law", least=0)
    phase_out: bool = switch(True, "cut the limit by 20% a year once the last survey is old")


@attrs.frozen(kw_only=True)
class Cla(ClaParameters, VectorSLA):
    """The catch limit algorithm of the IWC's Revised Management Procedure."""

    version: ClassVar[int] = 1

    def block_limit(self, block: VectorBlock) -> Floats:
        steps = self.explain(block)
        limit = steps["annual limit before phase-out"] * steps["years' worth after phase-out"]
        return np.minimum(limit, block.need)

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        from slas.pieces.cla_posterior import posterior

        found = posterior(block, _catch_history(block), quantile=self.quantile, slope=self.slope)
        if not found.has_converged.all():
            warnings.warn(_NOT_CONVERGED, MseWarning, stacklevel=1)
        return {
            "accepted": block.held,
            "mean depletion": found.depletion,
            "mean productivity": found.mu,
            "chance that depletion is under 0.54": found.protected,
            "annual limit before phase-out": found.limit,
            "years' worth after phase-out": self._years_worth(block),
        }

    def _years_worth(self, block: VectorBlock) -> Floats:
        """Return the factor that turns the annual limit into the block's limit (equation C6).

        The factor is normally the number of years in the block. When the latest survey is old, the
        phase-out rule cuts each further year's limit by another 20%, which lowers the factor.
        """
        if not self.phase_out:
            return np.full(block.replicates, float(block.block_years))
        last_survey = np.where(block.held, block.survey_years[:, None], 0).max(axis=0)
        grace = 8 if block.block_years <= 5 else 10
        years = np.arange(block.year, block.year + block.block_years)[:, None]
        fifths = np.clip(5 - (years - last_survey - grace), 0, 5)
        return fifths.sum(axis=0) / 5


def _catch_history(block: VectorBlock) -> Floats:
    """Return each year's catch before the block, as (years, replicates).

    A replicate with no catches at all is given a catch of one whale in the last year.
    """
    catches = removals(block) if block.strike_years.size else np.zeros((1, block.replicates))
    catches[-1, ~catches.any(axis=0)] = 1.0
    return catches
