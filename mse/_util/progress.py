"""What a long piece of work tells its user."""

import sys
import time
from collections.abc import Sequence

_SECONDS_BETWEEN_LINES = 10


class Progress:
    """A listener that shows warnings and nothing else. The command line's shows the rest too.

    Attributes:
        trial_notes: what must be said above the results, which the work sets.
    """

    trial_notes: Sequence[str] = ()

    def expect(self, steps: int) -> None:
        """Add this many steps to those that are to come."""

    def advance(self, steps: int) -> None:
        """Count this many more steps as done."""

    def note(self, message: str) -> None:
        """Say something that can be left unsaid."""

    def warn(self, message: str) -> None:
        """Say something that must be seen now, from any thread, even when progress is hidden."""
        print(f"warning: {message}", file=sys.stderr, flush=True)


class LineProgress(Progress):
    """A listener that writes a line now and then, the first of them after `delay` seconds."""

    def __init__(self, title: str, delay: float = _SECONDS_BETWEEN_LINES) -> None:
        self._title, self._done, self._total = title, 0, 0
        self._next_line = time.monotonic() + delay

    def expect(self, steps: int) -> None:
        self._total += steps

    def advance(self, steps: int) -> None:
        self._done += steps
        if time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
            self.note(f"{self._title}: {self._done:,} of {self._total:,}")

    def note(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)


def listener(progress: Progress | bool | None, title: str = "Replicates") -> Progress:
    """Return the listener that a function's `progress` argument asks for."""
    if progress is None or isinstance(progress, bool):
        return LineProgress(title, delay=0) if progress else Progress()
    return progress
