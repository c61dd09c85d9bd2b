"""Lists of names or values, cut short to fit in a message."""

from collections.abc import Callable, Sequence
from typing import Any


def listed(items: Sequence[Any], most: int = 8, *, form: Callable[[Any], str] = repr) -> str:
    """Return the first `most` items, each written by `form`, as in "1, 2 and 5 more"."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(form, items[:most])) + more


def brief_list(names: Sequence[str], most: int = 4, *, last: str = " and ") -> str:
    """Return up to `most` names as "a, b and c", and more of them as "a, b, c and 5 more".

    The count takes the place of a name, so the list never ends in "and 1 more". `last` comes
    before the last name of a whole list.
    """
    if len(names) > most:
        return listed(names, most - 1, form=str)
    return last.join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
