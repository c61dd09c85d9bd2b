"""A plain SLA: Python code that sets the limit of one replicate at a time."""

import copy
import numbers
from typing import Any

import numpy as np

from mse._util.arrays import Floats
from mse.plugins.calling import LimitError, brief_repr, describe_error
from mse.plugins.kinds.in_python import PythonCaller
from mse.sla import Block, VectorBlock


class PlainCaller(PythonCaller):
    """Calls a plain SLA, which has its own instance and memory in each replicate."""

    speed_advice = (
        "runs as plain Python. The line @mse.jit above its function, or above block_limit, "
        "compiles it, which is often 30 times faster."
    )
    _column = 0

    def _limits(self, block: VectorBlock) -> Floats:
        limits = np.empty(block.replicates)
        for column in range(block.replicates):
            self._column = column
            try:
                if column == len(self._instances):
                    self._instances.append(self._new_instance())
                instance = self._instances[column]
                # `Instance.call`, written out because this loop is the cost of a quick SLA.
                given = Block(block, column, instance.memory)
                answer = instance.sla.block_limit(given)
                instance.memory = given._memory
            except (Exception, SystemExit) as error:
                raise LimitError(describe_error(error), block, column) from error
            if not isinstance(answer, float) and not _is_number(answer):
                raise LimitError(f"returned {brief_repr(answer)}, not a number", block, column)
            limits[column] = answer
        return limits

    def _steps(self, block: VectorBlock) -> dict[str, Any]:
        return copy.deepcopy(dict(self._instances[0].call("explain", Block(block, 0, {}))))

    def _current_column(self) -> int:
        return self._column


def _is_number(answer: Any) -> bool:
    if type(answer) is np.ndarray:
        return answer.shape == () and answer.dtype.kind in "fiu"
    return isinstance(answer, numbers.Real) and not isinstance(answer, bool)
