"""The errors that a user can cause or meet, each with a message that names the cause."""

import contextlib
import difflib
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any


class MseError(Exception):
    """Work that could not be done. The command line prints the message and exits 1."""


class InputError(MseError, ValueError):
    """A bad option, file or value. The command line prints the message and exits 2."""


class MseWarning(UserWarning):
    """Something the user should know about a result that was produced all the same."""


def unknown(kind: str, name: str, known: Iterable[str], *, hint: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    if nearest:
        advice = f"did you mean '{by_folded[nearest[0]]}'?"
    else:
        advice = hint or f"choose from {', '.join(by_folded.values())}."
    return InputError(f"unknown {kind} {name!r}; {advice}")


# A warning that holds a number may be new at every call.
_MOST_FROM_A_LINE = 3
# Of one SLA in a results folder, or of one search.
MOST_WARNINGS = 12


class _Recorder:
    """Python's warning filters belong to the process, so all recording threads share one hook."""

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
        # Ours are recorded even where a notebook hides all warnings; others only if not hidden.
        warnings.simplefilter("always", MseWarning)
        warnings.simplefilter("always", append=True)
        warnings.showwarning = show  # type: ignore[assignment]


_recorder = _Recorder()


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Put this thread's warnings in a list, each once, in place of showing them."""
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
    """Put this thread's warnings in a list, and also show them when the block ends."""
    messages: list[str] = []
    try:
        with recorded_warnings() as messages:
            yield messages
    finally:
        warn_of(messages)


def warn_of(messages: Iterable[str]) -> None:
    """Give each distinct message as an `MseWarning`."""
    for message in dict.fromkeys(messages):
        warnings.warn(message, MseWarning, stacklevel=2)
