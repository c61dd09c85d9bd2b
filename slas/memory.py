"""Work that an SLA need not repeat until another survey arrives."""

from collections.abc import Callable
from typing import TypeVar

from mse import VectorBlock, VectorSLA

_Result = TypeVar("_Result")


def once_a_survey(
    sla: VectorSLA, block: VectorBlock, work: Callable[[VectorBlock], _Result]
) -> _Result:
    # A plugin may hand one block to several SLAs. Holding the SLA keeps its id from being reused.
    key = (__name__, id(sla))
    if block.memory.get(key, (None,))[0] != block.survey_years.size:
        block.memory[key] = block.survey_years.size, work(block), sla
    return block.memory[key][1]
