"""An example of a packaged SLA. Once it is installed, `--sla steady` finds it."""

import attrs
import numpy as np

import mse


@attrs.frozen(kw_only=True)
class Steady(mse.VectorSLA):
    """The interim SLA, held within a set change from one block to the next."""

    p: float = attrs.field(default=1.645, metadata={"meaning": "CVs below the latest estimate"})
    change: float = attrs.field(
        default=0.3,
        validator=[attrs.validators.ge(0), attrs.validators.le(1)],
        metadata={"meaning": "the largest change between blocks, as a share of need"},
    )

    def block_limit(self, block: mse.VectorBlock) -> mse.Floats:
        annual = 0.02 * block.latest_estimate * np.exp(-self.p * block.latest_cv)
        limit = np.minimum(annual * block.block_years, block.need)
        if "limit" in block.memory:
            step = self.change * block.need
            limit = np.clip(limit, block.memory["limit"] - step, block.memory["limit"] + step)
        block.memory["limit"] = limit
        return limit
