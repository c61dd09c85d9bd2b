"""Checks that a compiled SLA agrees with plain Python, and that a program reads its parameters."""

import contextlib
import io
import time
from collections.abc import Sequence

import attrs

from mse.errors import recorded_warnings
from mse.plugins.calling import LimitError
from mse.plugins.external import variable_for
from mse.plugins.histories import ProbeHistory, limits_on, play
from mse.plugins.kinds import kind_of
from mse.plugins.leaks import TOLERANCE, LeakFinding, first_difference
from mse.plugins.shared_state import SharedState
from mse.plugins.spec import SLASpec
from mse.plugins.watching import Stopped, time_limit

_SECONDS = 0.5
COMPILED_ADVICE = "Remove @mse.jit, and check the SLA as plain Python."


def difference_from_python(sla: SLASpec, history: ProbeHistory) -> str | None:
    """Return a message if a compiled SLA and its plain Python disagree on a history, else None."""
    with recorded_warnings():
        compiled = limits_on(sla, [history])
    if compiled is None:
        return None
    state = SharedState(sla.target)
    try:
        with recorded_warnings(), contextlib.redirect_stdout(io.StringIO()):
            plain = list(play(attrs.evolve(sla, may_compile=False), [history]))
        shared = state.changed_variables()
    except LimitError as error:
        return f"it works compiled, but without @mse.jit, in {error.block.year} it {error}"
    finally:
        state.restore()
    if shared:
        return f"without @mse.jit it changes {shared[0]}, which all replicates share"
    return first_difference(history, compiled, plain, "without @mse.jit", TOLERANCE) or None


def find_miscompilation(sla: SLASpec, histories: Sequence[ProbeHistory]) -> LeakFinding | None:
    """Compare a compiled SLA with its plain Python for about half a second; None if they agree."""
    deadline = time.monotonic() + _SECONDS
    # Plain Python may be too slow for even one.
    with contextlib.suppress(Stopped), time_limit(_SECONDS):
        for history in histories:
            if difference := difference_from_python(sla, history):
                message = f"SLA {sla.label} changes when it is compiled: {difference}."
                return LeakFinding(f"{message} {COMPILED_ADVICE}", is_leak=True)
            if time.monotonic() > deadline:
                break
    return None


def unread_parameters(program: SLASpec, history: ProbeHistory) -> str:
    """Return a warning if changing a program's parameter changes none of its limits, else ""."""
    controls = kind_of(program).control_parameters
    settings = {name: value for name, value in program.given.items() if name not in controls}
    with recorded_warnings():
        usual = settings and limits_on(program, [history])
        unread = [
            f"{name} (the environment variable {variable_for(name)})"
            for name, value in (settings.items() if usual else ())
            if limits_on(program.with_parameters({name: _another(value)}), [history]) == usual
        ]
    if not unread:
        return ""
    return f"SLA {program.label} may not read {', '.join(unread)}: another value changed no limit"


def _another(value: object) -> object:
    return 2 * value + 1 if isinstance(value, int | float) else f"not {value}"
