"""Work that an SLA need not repeat until another survey arrives."""

from collections.abc import Callable
from typing import TypeVar

from mse import VectorBlock, VectorSLA

_Result = TypeVar("_Result")


def once_a_survey(
    sla: VectorSLA, block: VectorBlock, work: Callable[[int, _Result | None], _Result]
) -> _Result:
    """The result of `work(surveys, earlier)`, where `earlier` is its result for those surveys."""
    # A plugin may hand one block to several SLAs. Holding the SLA keeps its id from being reused.
    key = (__name__, id(sla))
    surveys, result, _ = block.memory.get(key, (0, None, sla))
    if surveys != block.survey_years.size:
        result = work(surveys, result)
        block.memory[key] = block.survey_years.size, result, sla
    return result
