"""Work that a built-in SLA need not repeat until another survey arrives."""

from collections.abc import Callable
from typing import TypeVar

from mse import VectorBlock, VectorSLA

_Result = TypeVar("_Result")
_BUILT_IN_MODULES = ("slas.interim", "slas.witting")


def once_a_survey(
    sla: VectorSLA, block: VectorBlock, work: Callable[[int, _Result | None], _Result]
) -> _Result:
    """Return `work(surveys, earlier)`, where `earlier` is its result for that many surveys.

    A result is kept only for a built-in class, since a subclass may make it depend on more than
    the surveys. Nor is one reused if a plugin has put other estimates or CVs into the block.
    """
    table = block.estimates.base
    if (
        type(sla).__module__ not in _BUILT_IN_MODULES
        or table is None
        or block.cvs.base is not table
    ):
        return work(0, None)
    # A plugin may hand one block to several SLAs. Holding the SLA keeps its id from being reused.
    key = (__name__, id(sla))
    surveys, result, earlier_table, _ = block.memory.get(key, (0, None, table, sla))
    if earlier_table is not table or surveys > block.survey_years.size:
        surveys, result = 0, None
    if result is None or surveys != block.survey_years.size:
        result = work(surveys, result)
        block.memory[key] = block.survey_years.size, result, table, sla
    return result
