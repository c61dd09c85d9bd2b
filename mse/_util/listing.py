"""Lists of names or values, cut short to fit in a message."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any


def listed(items: Sequence[Any], most: int = 8, *, form: Callable[[Any], str] = repr) -> str:
    """Return the first `most` items as text with a count of the rest, such as "1, 2 and 5 more".

    `form` converts each item to text.
    """
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(form, items[:most])) + more


def brief_list(names: Sequence[str], most: int = 4, *, last: str = " and ") -> str:
    """Join names as "a, b and c", or as "a, b, c and 5 more" if there are over `most`.

    The count replaces the last name shown, so the text never ends in "and 1 more". `last` is the
    separator before the final name of a complete list.
    """
    if len(names) > most:
        return listed(names, most - 1, form=str)
    return last.join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def year_ranges(years: Iterable[int]) -> str:
    """Return years in order, with consecutive years as ranges, as in "1987, 1991–2011 and 2015"."""
    runs: list[list[int]] = []
    for year in sorted(years):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    texts = [str(first) if first == last else f"{first}–{last}" for first, last in runs]
    return brief_list(texts, len(texts))
