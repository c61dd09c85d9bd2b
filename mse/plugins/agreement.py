"""Two checks: that compiling an SLA changes no limit, and that a program reads its parameters."""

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
from mse.plugins.leaks import TOLERANCE, CheckFinding, first_difference
from mse.plugins.shared_state import SharedState
from mse.plugins.spec import SLASpec
from mse.plugins.watching import Stopped, time_limit

_SECONDS = 0.5
COMPILED_ADVICE = "Remove @mse.jit, and check the SLA as plain Python."


def difference_from_python(sla: SLASpec, history: ProbeHistory) -> str | None:
    """Run an SLA both compiled and as plain Python, on an invented survey series (`history`).

    Return a message if the two versions disagree, and otherwise None.
    """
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


def find_miscompilation(sla: SLASpec, histories: Sequence[ProbeHistory]) -> CheckFinding | None:
    """Check that an SLA gives the same limits when compiled as it does in plain Python.

    The invented survey series in `histories` are tried for about half a second. Return the first
    disagreement, or None if none is found.
    """
    deadline = time.monotonic() + _SECONDS
    # Plain Python may be too slow for even one.
    with contextlib.suppress(Stopped), time_limit(_SECONDS):
        for history in histories:
            if difference := difference_from_python(sla, history):
                message = f"SLA {sla.label} changes when it is compiled: {difference}."
                return CheckFinding(f"{message} {COMPILED_ADVICE}", rejects_sla=True)
            if time.monotonic() > deadline:
                break
    return None


def unread_parameters(program: SLASpec, history: ProbeHistory) -> str:
    """Return a warning if an SLA that is an external program seems to ignore a parameter.

    Each parameter that the user set is changed in turn, and the program is run on an invented
    survey series (`history`). The result is "" if every change affects some limit.
    """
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
