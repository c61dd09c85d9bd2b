"""What a long piece of work tells its user. This one gives warnings alone."""

import sys
from collections.abc import Sequence


class Progress:
    """`trial_notes` is set by the work, to what must be said above its results."""

    trial_notes: Sequence[str] = ()

    def expect(self, steps: int) -> None:
        """There are this many more steps to come."""

    def advance(self, steps: int) -> None:
        """This many more are done."""

    def note(self, message: str) -> None:
        """Say something that can be left unsaid."""

    def warn(self, message: str) -> None:
        """Say something that must be seen now, from any thread, even when progress is hidden."""
        print(f"warning: {message}", file=sys.stderr, flush=True)
