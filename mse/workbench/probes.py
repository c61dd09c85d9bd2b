"""The faults that `check_sla` looks for. Each probe says what is wrong on one history, if any."""

import contextlib
import functools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from mse.sla.calling import LimitError
from mse.sla.spec import SLASpec
from mse.workbench.histories import History, Sighting, play

Level = Literal["failure", "notice", "note"]
_Probe = Callable[[SLASpec, History], str | None]


def limits_on(sla: SLASpec, histories: Sequence[History]) -> list[float] | None:
    try:
        return list(play(sla, histories))
    except LimitError:
        return None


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


def first_difference(history: History, first: list[float], second: list[float], how: str) -> str:
    for year, one, other in zip(history.years, first, second, strict=True):
        # Sums may round differently in arrays of another shape.
        if not math.isclose(one, other, rel_tol=1e-10, abs_tol=1e-10):
            return f"in {year} it gives {one:.10g}, but {other:.10g} {how}"
    return ""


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


def _repetition(sla: SLASpec, history: History) -> str | None:
    def after_another() -> Iterator[float]:
        limits_on(sla, [history.scaled(0.05)])
        return play(sla, [history])

    return _change(sla, history, after_another, "when it is run again")


def _interleaving(sla: SLASpec, history: History) -> str | None:
    def in_turn() -> Iterator[float]:
        other = play(sla, [history.scaled(0.05)])
        for limit in play(sla, [history]):
            with contextlib.suppress(LimitError):
                next(other, None)
            yield limit

    return _change(sla, history, in_turn, "when another run is under way")


def _neighbours(sla: SLASpec, history: History) -> str | None:
    others = [each for each in map(history.scaled, (0.05, 0.5, 8)) if limits_on(sla, [each])]
    others = others or [history]
    batch = functools.partial(play, sla, [others[0], history, *others[1:]], own=1)
    return _change(sla, history, batch, "beside other replicates")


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


_KEEP_STATE = "Keep state in block.memory or on self, never in a class or module variable."
_USE_STREAM = "Draw from block.random, which the run's seed controls."
REPEATING = f"{_KEEP_STATE} {_USE_STREAM}"
PROBES: dict[str, tuple[Level, _Probe, str]] = {
    "crash": ("failure", _crash, ""),
    "limit out of range": ("failure", _out_of_range, ""),
    "explain": ("notice", _explanation, "`mse limit` and `mse explain` would fail here."),
    "unseeded randomness": ("failure", _global_randomness, _USE_STREAM),
    "not repeatable": ("failure", _repetition, REPEATING),
    "shared state": ("failure", _interleaving, _KEEP_STATE),
    "neighbours": (
        "failure",
        _neighbours,
        "Replicates run along the last axis: give each sum, mean or maximum axis=0, and use "
        "np.where in place of `if`.",
    ),
    "missing survey": (
        "notice",
        _missing_survey,
        "Only trials with repeated surveys do this. Such a row is NaN; see block.held.",
    ),
    "above need": ("note", _above_need, "That is allowed: the limit is cut to need."),
}
