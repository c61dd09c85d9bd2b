"""Tracking which SLA each thread is running, so that a hang or a Ctrl-C can name the SLA."""

import contextlib
import ctypes
import faulthandler
import sys
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import FrameType
from typing import NamedTuple

# A call that lasts this long is reported. The run goes on, since the SLA may only be slow.
STALL_SECONDS = 10.0
POLL_SECONDS = 0.25
_PACKAGE = Path(__file__).parents[1]
_CALLER = Path(__file__).with_name("calling.py")

# For each thread that is inside an SLA, a function that says which call it is making.
running: dict[int, Callable[[], str]] = {}


class Call(NamedTuple):
    """A call to an SLA that is in progress, described for a message about a hang or interruption.

    `line` is a phrase that locates the running code, such as " at mine.py, line 3".
    """

    thread: int
    description: str
    line: str

    def __str__(self) -> str:
        return f"{self.description}{self.line and ','}{self.line}"


class Stopped(BaseException):
    """Raised inside a call to an SLA to end that call.

    The class does not derive from `Exception`, so that an SLA's own `except` clause cannot catch
    it.
    """


def calls_under_way() -> list[Call]:
    """Return the calls to SLAs that are now in progress in this process.

    A call is left out while it is importing a module or being compiled by numba.
    """
    calls = []
    for thread, describe in list(running.items()):
        innermost = sys._current_frames().get(thread)
        stack = list(traceback.walk_stack(innermost))[::-1] if innermost else []
        files = [Path(frame.f_code.co_filename) for frame, _ in stack]
        inside = stack[files.index(_CALLER) :] if _CALLER in files else []
        modules = (str(frame.f_globals.get("__name__")) for frame, _ in inside)
        if not any(name.startswith(("numba.", "importlib.")) for name in modules):
            calls.append(Call(thread, describe(), sla_line(inside)))
    return calls


def sla_line(stack: Iterable[tuple[FrameType, int]]) -> str:
    """Return the line of the user's code that a stack has reached, as in " at mine.py, line 3".

    The frames must start with the outermost. The result is "" if no frame is in the user's code.
    """
    places = [(Path(frame.f_code.co_filename), line) for frame, line in stack]
    outside = [(path, line) for path, line in places if not path.is_relative_to(_PACKAGE)]
    in_folder = [(path, line) for path, line in outside if path.parent == outside[0][0].parent]
    return f" at {in_folder[-1][0].name}, line {in_folder[-1][1]}" if in_folder else ""


def stop_call(thread: int) -> None:
    """Raise `Stopped` in a thread that is inside an SLA, as soon as it runs Python code."""
    if thread in running:
        raise_in_thread = ctypes.pythonapi.PyThreadState_SetAsyncExc
        raise_in_thread(ctypes.c_ulong(thread), ctypes.py_object(Stopped))


@contextlib.contextmanager
def watching(
    find_calls: Callable[[], Sequence[Call]], on_stall: Callable[[Call], None], seconds: float
) -> Iterator[None]:
    """While the `with` block runs, call `on_stall` once for each call that lasts over `seconds`.

    A background thread polls `find_calls` for the calls to SLAs that are under way.
    """
    is_over = threading.Event()

    def watch() -> None:
        # Polls are counted, not seconds, so that a laptop going to sleep is not taken for a hang.
        polls: Counter[tuple[int, str]] = Counter()
        while not is_over.wait(POLL_SECONDS):
            calls = {call[:2]: call for call in find_calls()}
            polls = Counter({key: polls[key] + 1 for key in calls})
            for key, count in polls.items():
                if count == 1 + max(1, round(seconds / POLL_SECONDS)):
                    on_stall(calls[key])

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_over.set()
        watcher.join()


@contextlib.contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """While the `with` block runs, stop any call to an SLA that lasts over `seconds`.

    Only this thread's calls are affected. Compiled code that holds Python's global interpreter lock
    cannot be stopped, so its traceback is printed instead.
    """
    thread = threading.get_ident()

    def find_calls() -> list[Call]:
        faulthandler.dump_traceback_later(seconds + STALL_SECONDS, file=2)
        return [call for call in calls_under_way() if call.thread == thread]

    try:
        find_calls()
        with watching(find_calls, lambda _: stop_call(thread), seconds):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def kill_children(pid: int, *, and_itself: bool = False) -> None:
    """Kill all the descendants of a process, such as an R that is in an endless loop."""
    import psutil

    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        for each in [*([process] if and_itself else []), *process.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                each.kill()
