"""Progress reports and notes during a long computation."""

import sys
import time
from collections.abc import Sequence

_SECONDS_BETWEEN_LINES = 10


class Progress:
    """Receives reports of progress. This base class shows only the warnings among them.

    Attributes:
        trial_notes: notes on the trials, which the computation sets, to print above the results.
    """

    trial_notes: Sequence[str] = ()

    def expect(self, steps: int) -> None:
        """Add a number of steps to the total that the work will take."""

    def advance(self, steps: int) -> None:
        """Record that this many more steps are done."""

    def note(self, message: str) -> None:
        """Show an informative message, unless progress is hidden."""

    def warn(self, message: str) -> None:
        """Show a warning at once, even if progress is hidden. Any thread may call this."""
        print(f"warning: {message}", file=sys.stderr, flush=True)


class LineProgress(Progress):
    """Prints a line of progress every ten seconds, starting after `delay` seconds."""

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
    """Convert a public function's `progress` argument to the `Progress` object to report to.

    True gives an object that prints lines of progress, labelled with `title`. False or None gives
    one that prints only warnings. A `Progress` is returned unchanged.
    """
    if progress is None or isinstance(progress, bool):
        return LineProgress(title, delay=0) if progress else Progress()
    return progress
