"""The errors that a user can cause or meet, each with a message that names the cause."""

import difflib
from collections.abc import Iterable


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
