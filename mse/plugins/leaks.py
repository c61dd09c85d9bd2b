"""A quick check, before any run, that nothing leaks from one replicate of an SLA to another.

The SLA is run on an invented history of surveys. It is then run on that history again in several
situations, with other histories before it or beside it. A sound SLA gives the same limits each
time.
"""

import contextlib
import io
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from mse.errors import recorded_warnings
from mse.plugins.calling import Fault, LimitError
from mse.plugins.fingerprint import fingerprint
from mse.plugins.histories import ProbeHistory, limits_on, play
from mse.plugins.kinds import kind_of
from mse.plugins.shared_state import SharedState
from mse.plugins.spec import SLASpec
from mse.plugins.watching import Stopped, time_limit

# An iterative solver that stops when its whole batch has converged differs by less than this.
TOLERANCE = 1e-5
# The first history is always tried, and the rest only within this time.
_SECONDS = 0.3
_SECONDS_A_CALL = 2.0


class Situation(NamedTuple):
    """One way to rerun an SLA on an invented survey series, to see whether its limits change.

    `limits` is the function that makes the rerun, and `words` describes the rerun in messages.
    """

    limits: Callable[[SLASpec, ProbeHistory], Iterator[float]]
    words: str


class CheckFinding(NamedTuple):
    """A problem found by the quick check that an SLA gets before a run.

    If `rejects_sla` is true, the problem is serious, such as state shared between replicates, and
    the SLA is rejected. Otherwise `message` is only a warning.
    """

    message: str
    rejects_sla: bool = False


def _by_itself(sla: SLASpec, history: ProbeHistory) -> list[float] | None:
    """Return an SLA's limits for one invented survey series run alone, or None if it fails."""
    limits = limits_on(sla, [history])
    # Vector code may fail on a single replicate and yet run in trials, so try it on two.
    if limits is None and Fault.MIXED_REPLICATES in kind_of(sla).faults:
        return limits_on(sla, [history] * 2)
    return limits


def _after_another(sla: SLASpec, history: ProbeHistory) -> Iterator[float]:
    """Run an SLA on other invented survey series first, and then yield its limits for `history`.

    The limits change if the SLA carries state over from one run to the next.
    """
    for other in history.in_other_trials():
        limits_on(sla, [other])
    return play(sla, [history])


def _in_turn(sla: SLASpec, history: ProbeHistory) -> Iterator[float]:
    """Yield an SLA's limits for a survey series, while alternating blocks with a second run.

    The second run is on a different series. The limits change if the two runs share state.
    """
    other = play(sla, history.in_other_trials()[:1])
    for limit in play(sla, [history]):
        with contextlib.suppress(LimitError):
            next(other, None)
        yield limit


def _beside_others(sla: SLASpec, history: ProbeHistory) -> Iterator[float]:
    """Yield an SLA's limits for a survey series that is run in one batch with different series.

    The limits change if the SLA lets one replicate affect another.
    """
    others = [each for each in map(history.scaled, (0.02, 0.5, 8)) if _by_itself(sla, each)]
    first, *rest = others or [history]
    return play(sla, [first, history, *rest], position=1)


SITUATIONS = {
    "not repeatable": Situation(_after_another, "when it is run again"),
    "shared state": Situation(_in_turn, "when another run is under way"),
    "neighbours": Situation(_beside_others, "beside other replicates"),
}


def first_difference(
    history: ProbeHistory,
    first: list[float],
    second: list[float],
    how: str,
    tolerance: float = 1e-10,
) -> str:
    """Return a message on the first block in which two runs' limits differ, or "" if none does.

    `how` says how the second run was made, as in "when it is run again".
    """
    for year, one, other in zip(history.years, first, second, strict=True):
        # Sums may round differently in arrays of another shape.
        if not math.isclose(one, other, rel_tol=tolerance, abs_tol=tolerance):
            return f"in {year} it gives {one:.10g}, but {other:.10g} {how}"
    return ""


def find_leak(
    sla: SLASpec, histories: Sequence[ProbeHistory], siblings: Sequence[SLASpec] = ()
) -> CheckFinding | None:
    """Check an SLA for replicates that affect each other, and for unseeded random numbers.

    The SLA's variables are left as they were. The result is None if no problem is found. It is also
    None if the SLA crashes, since the run itself will report a crash.

    Args:
        sla: the SLA to check.
        histories: invented survey series like those of the coming run, the quickest to run first.
        siblings: the same code with other parameters, which the run will also use.
    """
    state, deadline = SharedState(sla.target), math.inf
    try:
        with recorded_warnings(), contextlib.redirect_stdout(io.StringIO()):
            for history in histories:
                with time_limit(_SECONDS_A_CALL):
                    if finding := _try_history(sla, history, state, siblings):
                        return finding
                deadline = min(deadline, time.monotonic() + _SECONDS)
                if time.monotonic() >= deadline:
                    break
    except Stopped as stop:
        where = "".join(getattr(stop, "__notes__", [f"SLA {sla.label}"]))
        return CheckFinding(f"{where}: one call took too long, so leaks were not looked for")
    finally:
        state.restore()
    return None


def _try_history(
    sla: SLASpec, history: ProbeHistory, state: SharedState, siblings: Sequence[SLASpec]
) -> CheckFinding | None:
    """Test whether an SLA's limits for one invented survey series depend on what else is run.

    The series is run alone, and then after or alongside other runs, including runs of `siblings`
    (the same SLA with other parameter values). `state` is a snapshot of the SLA's shared variables,
    which is restored between tests. Return a finding if the limits differ, and otherwise None.
    """

    def alone() -> list[float] | None:
        state.restore(generators=False)
        return _by_itself(sla, history)

    def after_siblings(sla: SLASpec, history: ProbeHistory) -> Iterator[float]:
        for sibling in siblings:
            limits_on(sibling, [history])
        return play(sla, [history])

    if (expected := alone()) is None:
        return None
    variables = state.changed_variables()
    situations = [*SITUATIONS.values(), Situation(after_siblings, "after other parameters")]
    for situation in situations:
        state.restore(generators=False)
        try:
            limits = list(situation.limits(sla, history))
        except LimitError:
            continue
        if difference := first_difference(history, expected, limits, situation.words, TOLERANCE):
            break
    else:
        return None

    state.restore(generators=False)
    generators, before = state.used_generators(), fingerprint(sla.target)
    is_repeatable = all(alone() == expected for _ in range(4))
    state.restore(generators=False)
    # What the snapshot cannot put back, such as an iterator, still changes the fingerprint.
    # With a generator that is seeded for each call, any variation must come from state.
    kind = kind_of(sla)
    may_be_random = not (is_repeatable or kind.has_seeded_generator)
    if may_be_random and (generators or fingerprint(sla.target) == before):
        cause = f"draws from {generators[0]}" if generators else "varies on the same inputs"
        return CheckFinding(
            f"SLA {sla.label} {cause}, so the seed does not fix its results, comparisons are not "
            f"paired, and leaks between replicates cannot be looked for. {kind.random_advice}"
        )
    if situation is SITUATIONS["neighbours"] and Fault.MIXED_REPLICATES in kind.faults:
        problem, advice = "lets a replicate's limit depend on the others", kind.replicate_advice
    else:
        named = f" (it changes {', '.join(variables[:3])})" if variables else ""
        problem = f"carries state from one replicate to another{named}"
        advice = kind.random_advice if generators and not variables else kind.state_advice
    return CheckFinding(f"SLA {sla.label} {problem}: {difference}. {advice}", rejects_sla=True)
