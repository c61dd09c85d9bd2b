"""Potential biological removal (PBR). `slas.plain_pbr` has the same equations in plain Python."""

from typing import Any, ClassVar

import attrs
import numpy as np

from mse import Floats, VectorBlock, VectorSLA
from slas.common import is_latest, parameter


@attrs.frozen(kw_only=True)
class PbrParameters:
    """The parameters of potential biological removal."""

    tuning_parameter: ClassVar[str] = "recovery_factor"

    recovery_factor: float = parameter(0.5, "F_r: lower is more cautious", least=0.1, most=1)
    r_max: float = parameter(0.04, "the greatest yearly rate of increase", least=0, most=1)


@attrs.frozen(kw_only=True)
class Pbr(PbrParameters, VectorSLA):
    """Potential biological removal: a share of the 20% point of the latest estimate."""

    version: ClassVar[int] = 1

    def block_limit(self, block: VectorBlock) -> Floats:
        return np.minimum(block.block_years * self._steps(block)["annual limit"], block.need)

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        return {"accepted": is_latest(block)} | self._steps(block)

    def _steps(self, block: VectorBlock) -> dict[str, Any]:
        """Return the minimum abundance N_min and the annual limit, by name.

        N_min = N / exp(0.842 √ln(1 + cv²)) is the 20% point of the latest estimate N. The annual
        limit is N_min × `r_max` / 2 × `recovery_factor`.
        """
        from mse.compiled import exp, log

        N, cv = block.latest_estimate, block.latest_cv
        N_min = N / exp(0.842 * np.sqrt(log(1 + cv * cv)))
        return {"N_min": N_min, "annual limit": N_min * self.r_max / 2 * self.recovery_factor}
