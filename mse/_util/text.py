"""Plain-text tables and output, which look the same in a terminal, a log and an email."""

import contextlib
import os
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence

_NARROWEST_COLUMN = 28


def aligned(rows: Sequence[Sequence[str]], sides: str = "", *, gap: int = 2) -> list[str]:
    """Return a table's rows as lines of text, with the columns padded so that they line up.

    `sides` has one character for each column: "<" aligns it left (the default), and ">" right.
    `gap` is the number of spaces between columns.
    """
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = sides.ljust(len(widths), "<")
    formats = [f"{side}{width}" for side, width in zip(sides, widths, strict=True)]
    return [(" " * gap).join(map(format, row, formats)).rstrip() for row in cells]


def table_parts(
    rows: Sequence[Sequence[str]], sides: str = "", *, keys: int = 1, key_gap: int = 2
) -> list[list[str]]:
    """Lay out a table as aligned text, split by columns into parts that each fit the terminal.

    Each part is a list of lines. It repeats the first `keys` columns, with `key_gap` spaces after
    them. `sides` is as for `aligned`. A table that goes to a file or a pipe is not split.
    """
    width = shutil.get_terminal_size((sys.maxsize, 24)).columns
    names = aligned([row[:keys] for row in rows], sides[:keys])
    indent = max(map(len, names)) + key_gap

    def part(columns: slice) -> list[str]:
        lines = aligned([row[columns] for row in rows], sides[columns])
        return [(n.ljust(indent) + line).rstrip() for n, line in zip(names, lines, strict=True)]

    def fitted(columns: slice) -> list[str]:
        """Return the lines of one part of the table, wrapping any text column that is too wide."""
        lines = part(columns)
        if max(map(len, lines)) <= width or sides[columns].startswith(">"):
            return lines
        return with_wrapped_last_column([[*row[:keys], *row[columns]] for row in rows])

    parts, first = [], keys
    for last in range(keys + 1, len(rows[0])):
        if max(map(len, part(slice(first, last + 1)))) > width:
            parts.append(fitted(slice(first, last)))
            first = last
    return [*parts, fitted(slice(first, len(rows[0])))]


def table_lines(rows: Sequence[Sequence[str]], sides: str = "", *, keys: int = 1) -> list[str]:
    """Return a table as lines of aligned text that fit the terminal.

    A table that is too wide is split by columns into parts, with a blank line between them. Each
    part repeats the first `keys` columns. `sides` is as for `aligned`.
    """
    return [line for part in table_parts(rows, sides, keys=keys) for line in ("", *part)][1:]


def with_wrapped_last_column(rows: Sequence[Sequence[str]], *, indent: str = "") -> list[str]:
    """Return a table as lines of aligned text, with the last column wrapped to fit the terminal.

    If too little room is left for the last column, its text goes on lines below the other columns.
    """
    starts = aligned([[*row[:-1], "|"] for row in rows])
    width = shutil.get_terminal_size((100, 24)).columns
    lines = []
    for start, row in zip(starts, rows, strict=True):
        lead = indent + start[:-1]
        if width - len(lead) < _NARROWEST_COLUMN:
            lines.append(lead.rstrip())
            lead = indent + "    "
        room = max(width - len(lead), _NARROWEST_COLUMN)
        folded = textwrap.wrap(printable(row[-1]), room) or [""]
        lines += [(lead + folded[0]).rstrip(), *(" " * len(lead) + more for more in folded[1:])]
    return [line for line in lines if line]


def printable(text: str) -> str:
    """Return a user's text with control characters escaped, so that it is safe to print."""
    return text if text.isprintable() else repr(text)[1:-1]


@contextlib.contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Redirect standard output to standard error, so that an SLA's prints stay out of the results.

    This covers worker processes and compiled code too.
    """
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
