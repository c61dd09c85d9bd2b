"""Helpers that the built-in SLAs share: to declare parameters, read a block and save time."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

from mse import Floats, VectorBlock, VectorSLA

_Result = TypeVar("_Result")
# West Greenland fin whales, as year: (estimate, cv). One history is Witting's (2017), and the other
# the IWC's later revision of it.
_FIN_WHALE_HISTORIES = (
    {1987: (1100, 0.35), 2005: (3230, 0.44), 2007: (4360, 0.45), 2015: (465, 0.35)},
    {1988: (1096, 0.35), 2005: (9800, 0.62), 2007: (15957, 0.72), 2015: (2215, 0.41)},
)
_LAST_KNOWN_SURVEY = 2015


def parameter(
    default: Any, meaning: str, *, least: float = -math.inf, most: float = math.inf
) -> Any:
    """Declare an SLA parameter, as an attrs field with a default and a description, `meaning`.

    A number must lie between `least` and `most`. The command `mse list slas` shows the description.
    """
    checks = [attrs.validators.ge(least), attrs.validators.le(most)]
    is_number = isinstance(default, int | float)
    return attrs.field(
        default=default, validator=checks if is_number else None, metadata={"meaning": meaning}
    )


def choice(*choices: str, meaning: str) -> Any:
    """Return an attrs field that takes one of `choices`, by default the first."""
    return attrs.field(
        default=choices[0], validator=attrs.validators.in_(choices), metadata={"meaning": meaning}
    )


def switch(default: bool, meaning: str) -> Any:
    """Return an attrs field that is true or false."""
    return attrs.field(
        default=default,
        validator=attrs.validators.in_((True, False)),
        metadata={"meaning": meaning},
    )


def is_latest(block: VectorBlock) -> Any:
    """Return a (surveys, replicates) mask that is true at each replicate's latest survey."""
    if not np.isnan(block.estimates[-1]).any():  # The usual case, which needs no search.
        latest = np.zeros(block.estimates.shape, bool)
        latest[-1] = True
        return latest
    held_from_here_on = block.held[::-1].cumsum(axis=0)[::-1]
    return block.held & (held_from_here_on == 1)


def removals(block: VectorBlock) -> Floats:
    """Return each past year's strikes and bycatch together, with shape (years, replicates)."""
    return block.strikes + block.bycatch.sum(axis=1, keepdims=True)


def is_fin_whale_history(block: VectorBlock) -> bool:
    """Return whether the surveys up to 2015 are those of West Greenland fin whales.

    The years, CVs and relative sizes must all match, because the same surveys also counted other
    species. The estimates may differ by a common factor, since a trial may scale them by a bias.
    """
    # The past is the same in every replicate, so only the first is examined.
    columns = block.survey_years, block.estimates[:, 0], block.cvs[:, 0]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    early = [row for row in rows if row[0] <= _LAST_KNOWN_SURVEY]
    for known in _FIN_WHALE_HISTORIES if early else ():
        if all(year in known and abs(cv - known[year][1]) <= 0.005 for year, _, cv in early):
            factors = [estimate / known[year][0] for year, estimate, _ in early]
            if math.isclose(min(factors), max(factors), rel_tol=0.01):
                return True
    return False


def once_a_survey(
    sla: VectorSLA, block: VectorBlock, work: Callable[[int, _Result | None], _Result]
) -> _Result:
    """Cache a calculation on the surveys, and redo it only when a new survey has arrived.

    The calculation is called as `work(seen, earlier)`. `earlier` is its previous result, which
    covered the first `seen` surveys, or None if there is no previous result.

    The result must depend on the surveys alone. A user's subclass of a built-in SLA might use other
    inputs too, so the built-in SLAs skip this cache when they are subclassed.
    """
    # Every block's estimates and CVs are views of one table, unless a plugin has replaced them.
    table = block.estimates.base
    if table is None or block.cvs.base is not table:
        return work(0, None)
    # A plugin may pass one block to several SLAs. Storing the SLA stops its id from being reused.
    key, released = (__name__, id(sla)), block.survey_years.size
    seen, result, earlier_table, _ = block.memory.get(key, (0, None, table, sla))
    if earlier_table is not table or seen > released:
        seen, result = 0, None
    if result is None or seen != released:
        result = work(seen, result)
        block.memory[key] = released, result, table, sla
    return result
