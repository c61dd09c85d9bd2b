"""What a long piece of work tells its user."""

import sys
from collections.abc import Sequence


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
