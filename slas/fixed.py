"""Reference cases that ignore the surveys."""

from typing import ClassVar

import attrs
import numpy as np

from mse import Floats, VectorBlock, VectorSLA
from slas.common import parameter


@attrs.frozen
class Need(VectorSLA):
    """Strikes equal need."""

    version: ClassVar[int] = 1

    def block_limit(self, block: VectorBlock) -> Floats:
        return np.full(block.replicates, block.need)


@attrs.frozen
class Zero(VectorSLA):
    """No strikes."""

    version: ClassVar[int] = 1

    def block_limit(self, block: VectorBlock) -> Floats:
        return np.zeros(block.replicates)


@attrs.frozen(kw_only=True)
class Constant(VectorSLA):
    """The same number of strikes every year, up to need."""

    version: ClassVar[int] = 1

    strikes: float = parameter(19.0, "strikes a year", least=0)

    def block_limit(self, block: VectorBlock) -> Floats:
        return np.full(block.replicates, min(self.strikes * block.block_years, block.need))
