"""Work that an SLA need not repeat until another survey arrives."""

from collections.abc import Callable
from typing import TypeVar

from mse import VectorBlock, VectorSLA

_Result = TypeVar("_Result")


def once_a_survey(
    sla: VectorSLA, block: VectorBlock, work: Callable[[VectorBlock], _Result]
) -> _Result:
    # Keyed by class and parameters, since a plugin may hand one block to several SLAs.
    key = repr(sla)
    if block.memory.get(key, (None,))[0] != block.survey_years.size:
        block.memory[key] = block.survey_years.size, work(block)
    return block.memory[key][1]
