"""Potential biological removal in plain Python, with the same parameters as `slas.pbr`."""

from math import exp, log, sqrt
from typing import Any

import attrs

from mse import SLA, Block
from slas.pbr import PbrParameters


@attrs.frozen(kw_only=True)
class PlainPbr(PbrParameters, SLA):
    """Potential biological removal: N_min ½ R_max F_r strikes a year.

    N_min is the 20% point of the latest estimate, R_max is the greatest rate of increase, and F_r
    is the recovery factor.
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
        """Work out the annual limit from N_min, the lognormal 20% point of the latest estimate.

        Args:
            block: the surveys so far.

        Returns:
            N_min and the annual limit, by name.
        """
        N_min = block.latest_estimate / exp(0.842 * sqrt(log(1 + block.latest_cv**2)))
        return {"N_min": N_min, "annual limit": N_min * self.r_max / 2 * self.recovery_factor}
