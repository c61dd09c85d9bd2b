"""Lists of names or values, cut short to fit in a message."""

from collections.abc import Callable, Iterable, Sequence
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


def year_ranges(years: Iterable[int]) -> str:
    """Return years in order with each run shortened, as in "1987, 1991–2011 and 2015"."""
    runs: list[list[int]] = []
    for year in sorted(years):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    texts = [str(first) if first == last else f"{first}–{last}" for first, last in runs]
    return brief_list(texts, len(texts))
