"""The errors and warnings that a user can meet, and the recording of warnings."""

import contextlib
import difflib
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

# The most warnings that are stored for one SLA in a results folder, or for one search.
MOST_WARNINGS = 12
# A warning that holds a number may be new at every call, so only the first few are kept.
_MOST_FROM_A_LINE = 3


class MseError(Exception):
    """The error for work that could not be done. The command line prints it and exits 1."""


class InputError(MseError, ValueError):
    """The error for a bad option, file or value. The command line prints it and exits 2."""


class MseWarning(UserWarning):
    """A warning about an input or a result. The work goes on."""


# The warnings that the public function now running has given; None outside such a function.
_given: ContextVar[set[str] | None] = ContextVar("given", default=None)


@contextlib.contextmanager
def warnings_of_one_call() -> Iterator[None]:
    """Within the `with` block, show each distinct warning of this package exactly once.

    Python normally hides a warning that it has shown before. Here a warning is shown even if an
    earlier block has already shown it.
    """
    outer = _given.get()
    token = _given.set(set() if outer is None else outer)
    try:
        yield
    finally:
        _given.reset(token)


def warn(message: str) -> None:
    """Issue a message as an `MseWarning`."""
    _warn_from(sys._getframe(1), message)


def warn_of(messages: Iterable[str]) -> None:
    """Issue each distinct message as an `MseWarning`."""
    for message in dict.fromkeys(messages):
        _warn_from(sys._getframe(1), message)


def _warn_from(frame: FrameType, message: str) -> None:
    given = _given.get()
    if given is None or threading.get_ident() in _recorder.logs:
        warnings.warn(message, MseWarning, stacklevel=3)
    elif message not in given:
        given.add(message)
        # With no registry, since Python's would hide this text on a later call with other input.
        file, module = frame.f_code.co_filename, frame.f_globals["__name__"]
        warnings.warn_explicit(message, MseWarning, file, frame.f_lineno, module)


def unknown(
    kind: str, name: str, known: Iterable[str], *, hint: str = "", likeness: float = 0.6
) -> InputError:
    """Return an `InputError` for a name that is not among `known`, suggesting the nearest one.

    `kind` says what was named, such as "trial". A known name is suggested if it starts with the
    given name as a whole word, or if their similarity, on a scale from 0 to 1, is at least
    `likeness`. With no suggestion, the message gives `hint` or, without a hint, lists the known
    names.
    """
    by_folded = {choice.casefold(): choice for choice in known}
    # A whole first word, such as "West" for "West coast", says more than similar spelling.
    nearest = [choice for choice in by_folded if choice.startswith(f"{name.casefold()} ")]
    nearest += difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=likeness)
    if nearest:
        advice = f"did you mean '{by_folded[nearest[0]]}'?"
    else:
        advice = hint or f"choose from {', '.join(by_folded.values())}."
    return InputError(f"unknown {kind} {name!r}; {advice}")


class _Recorder:
    """Collects warnings separately for each thread that is inside `recorded_warnings`.

    Python has only one `warnings.showwarning` hook for a process, so all threads share this object.

    Attributes:
        logs: for each thread, a stack with an item for each open `recorded_warnings` block. An item
            holds the messages collected, and a count of the warnings from each line of code.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.logs: dict[int, list[tuple[list[str], Counter[Any]]]] = {}
        self.hook = contextlib.ExitStack()

    def install(self) -> None:
        show_as_usual = warnings.showwarning

        def show(message: Any, category: type[Warning], file: str, line: int, *rest: Any) -> None:
            if not (logs := self.logs.get(threading.get_ident())):
                return show_as_usual(message, category, file, line, *rest)
            messages, counts = logs[-1]
            if issubclass(category, MseWarning):
                text = str(message)
            else:
                text = f"{category.__name__} at {Path(file).name}, line {line}: {message}"
                counts[file, line] += text not in messages
            if text not in messages and counts[file, line] <= _MOST_FROM_A_LINE:
                messages.append(text)

        self.hook.enter_context(warnings.catch_warnings())
        # An MseWarning is recorded even if the user hides all warnings. Other kinds are not.
        warnings.simplefilter("always", MseWarning)
        warnings.simplefilter("always", append=True)
        warnings.showwarning = show  # type: ignore[assignment]


_recorder = _Recorder()


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """While the `with` block runs, collect this thread's distinct warnings instead of
    showing them.
    """
    messages: list[str] = []
    thread, logs = threading.get_ident(), _recorder.logs
    with _recorder.lock:
        if not logs:
            _recorder.install()
        logs.setdefault(thread, []).append((messages, Counter()))
    try:
        yield messages
    finally:
        with _recorder.lock:
            logs[thread].pop()
            if not logs[thread]:
                del logs[thread]
            if not logs:
                _recorder.hook.close()


@contextlib.contextmanager
def copied_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list, and also show them when the `with` block ends."""
    messages: list[str] = []
    try:
        with recorded_warnings() as messages:
            yield messages
    finally:
        warn_of(messages)
