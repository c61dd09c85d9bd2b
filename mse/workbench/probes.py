"""The faults that `check_sla` looks for. Each probe says what is wrong on one history, if any."""

import functools
import math
import random
from collections.abc import Callable, Iterator
from typing import Any, Literal

import attrs
import numpy as np

from mse.sla.calling import LimitError
from mse.sla.histories import History, Sighting, limits_on, play
from mse.sla.leaks import KEEP_APART, KEEP_STATE, SITUATIONS, USE_STREAM, first_difference
from mse.sla.spec import SLASpec

Level = Literal["failure", "notice", "note"]
_Probe = Callable[[SLASpec, History], str | None]


def _error(sla: SLASpec, history: History, *, explained: bool = False) -> str:
    try:
        list(play(sla, [history], explained=explained))
    except LimitError as error:
        return f"in {error.block.year} it {error}"
    return ""


def _change(
    sla: SLASpec, history: History, again: Callable[[], Iterator[float]], how: str
) -> str | None:
    """How the limits of a second run differ from those of a first, alone."""
    alone = limits_on(sla, [history])
    try:
        return (alone and first_difference(history, alone, list(again()), how)) or None
    except LimitError as error:
        return f"it works alone, but {how} it {error}"


def _crash(sla: SLASpec, history: History) -> str | None:
    message = _error(sla, history)
    return None if " it returned " in message else message


def _out_of_range(sla: SLASpec, history: History) -> str | None:
    message = _error(sla, history)
    return message if " it returned " in message else None


def _explanation(sla: SLASpec, history: History) -> str | None:
    message = _error(sla, history, explained=True)
    return message.replace(" it explain()", " explain()") if "explain()" in message else None


def _global_randomness(sla: SLASpec, history: History) -> str | None:
    def states() -> dict[str, str]:
        legacy: Any = np.random.get_state()
        return {"random": repr(random.getstate()), "numpy.random": repr((*legacy[1], *legacy[2:]))}

    before = states()
    limits_on(sla, [history])
    used = [name for name, state in states().items() if state != before[name]]
    return f"it uses the global generator of {used[0]}" if used else None


def _in_situation(kind: str) -> _Probe:
    limits, words = SITUATIONS[kind]
    return lambda sla, history: _change(sla, history, lambda: limits(sla, history), words)


def _missing_survey(sla: SLASpec, history: History) -> str | None:
    def with_repeats(share: float) -> History:
        held = {survey.year for survey in history.surveys}
        repeats = (
            Sighting(year + 1, share * (estimate or 500), share * cv)
            for year, estimate, cv in history.surveys
            if year > 2015 and year + 1 not in held
        )
        return attrs.evolve(history, surveys=tuple(sorted([*history.surveys, *repeats])))

    if not limits_on(sla, [with_repeats(1)]):
        return None
    batch = functools.partial(play, sla, [with_repeats(math.nan), with_repeats(1)])
    return _change(sla, history, batch, "when only other replicates repeated a survey")


def _above_need(sla: SLASpec, history: History) -> str | None:
    for year, limit in zip(history.years, limits_on(sla, [history]) or (), strict=False):
        if limit > history.block_need + 1e-9:
            return f"in {year} it gives {limit:.6g}, which is above need"
    return None


REPEATING = f"{KEEP_STATE} {USE_STREAM}"
PROBES: dict[str, tuple[Level, _Probe, str]] = {
    "crash": ("failure", _crash, ""),
    "limit out of range": ("failure", _out_of_range, ""),
    "explain": ("notice", _explanation, "`mse limit` and `mse explain` would fail here."),
    "unseeded randomness": ("failure", _global_randomness, USE_STREAM),
    "not repeatable": ("failure", _in_situation("not repeatable"), REPEATING),
    "shared state": ("failure", _in_situation("shared state"), KEEP_STATE),
    "neighbours": ("failure", _in_situation("neighbours"), KEEP_APART),
    "missing survey": (
        "notice",
        _missing_survey,
        "Only trials with repeated surveys do this. Such a row is NaN; see block.held.",
    ),
    "above need": ("note", _above_need, "That is allowed: the limit is cut to need."),
}
