"""A vector SLA: Python code that sets the limits of a whole batch of replicates with arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse._util.arrays import Floats
from mse.errors import warn
from mse.plugins.calling import Fault, LimitError, brief_repr, describe_error, plain_step
from mse.plugins.kinds.in_python import PythonCaller
from mse.plugins.spec import SLASpec
from mse.sla import VectorBlock


class VectorCaller(PythonCaller):
    """Calls a vectorised SLA, which sets the limits of a whole batch of replicates at once.

    One SLA object and one `block.memory` serve the whole batch. Starting values for `memory` are
    meant only for a batch of one replicate.
    """

    is_fast = True
    runs_in = "compiled code"
    recheck_sample = (8, 64)
    faults = (Fault.LEAK, Fault.MIXED_REPLICATES)

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        as_arrays = {name: _for_one_replicate(value) for name, value in (memory or {}).items()}
        super().__init__(spec, place, as_arrays)
        # The copy of the latest block that the SLA was given, and may have changed.
        self._given: Any = None

    def _limits(self, block: VectorBlock) -> Floats:
        # The SLA may assign to its copy, as when it hands other estimates to a built-in SLA.
        self._given = given = object.__new__(VectorBlock)
        vars(given).update(vars(block))
        try:
            self._instances = self._instances or [self._new_instance()]
            answer = self._instances[0].call("block_limit", given)
            limits = np.asarray(np.ma.filled(answer, np.nan) if _is_masked(answer) else answer)
        except (Exception, SystemExit) as error:
            raise LimitError(describe_error(error), block, None) from error
        for name in sorted(vars(given).keys() - vars(block).keys() - vars(VectorBlock).keys()):
            warn(
                f"the SLA sets block.{name}, which does not last to the next block; to keep a "
                f'value, use block.memory["{name}"]'
            )
        if limits.dtype.kind not in "fiu":
            raise LimitError(f"returned {brief_repr(answer)}, not an array of numbers", block, 0)
        if limits.shape != (block.replicates,):
            raise LimitError(
                f"returned shape {limits.shape}, not one limit a replicate, "
                f"({block.replicates},); give each sum, mean or maximum over surveys axis=0, so "
                "that the replicates stay apart",
                block,
                0,
            )
        return limits.astype(np.float64, copy=False)

    def _steps(self, block: VectorBlock) -> dict[str, Any]:
        # Starting the draws again gives `explain` those that the limit used.
        vars(self._given).pop("random", None)
        steps = dict(self._instances[0].call("explain", self._given))
        return {name: plain_step(np.array(step), block) for name, step in steps.items()}


def _for_one_replicate(value: Any) -> Any:
    """Convert a value for a vectorised SLA's memory, turning each number into a one-element array.

    Such an SLA expects an element for each replicate, and here there is a single replicate.
    """
    if isinstance(value, list):
        return [_for_one_replicate(each) for each in value]
    if isinstance(value, int | float):
        return np.full(1, value, bool if isinstance(value, bool) else float)
    return value


def _is_masked(answer: Any) -> bool:
    # Not isinstance, which would import numpy.ma.
    return type(answer).__name__ == "MaskedArray"
