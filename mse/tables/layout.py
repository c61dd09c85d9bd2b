"""Where in a file the table is: its sheet or delimiter, and its header."""

from collections.abc import Sequence

import attrs

from mse.errors import InputError
from mse.tables.columns import Column, Header, find_header, header_score
from mse.tables.files import FilePath, decode, read_bytes
from mse.tables.grid import previews, shown, split

_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"


def locate_header(
    path: FilePath, columns: Sequence[Column], *, one_of: Sequence[str], max_bytes: int
) -> Header:
    """The header of the file's table, on the whole grid that it belongs to."""
    content = read_bytes(path, max_bytes=max_bytes)
    if content.startswith(_OLD_OR_LOCKED_WORKBOOK):
        raise InputError(
            f"{path} is an old (.xls) or password-protected workbook; save it as .xlsx or CSV."
        )
    if content.startswith(_ZIP):
        from mse.tables.workbook import read_sheets

        grids = read_sheets(content, str(path), max_bytes=max_bytes)
    else:
        grids = list(previews(decode(content, path), str(path)))
    if not any(cell != "" for grid in grids for cells in grid.rows for cell in cells):
        raise InputError(f"{path} is empty.")

    headers = [header for grid in grids if (header := find_header(grid, columns))]
    complete = [header for header in headers if not _lacking(header, columns, one_of)]
    # Spaces are the last resort, since they also part the words of a heading or a title.
    delimited = [header for header in complete if header.grid.delimiter != " "]
    best = max(delimited or complete or headers, key=header_score)
    if not complete:
        raise _no_table(best, columns, one_of)
    grid = best.grid
    if grid.delimiter is not None:
        return attrs.evolve(best, grid=split(grid.text, grid.path, grid.delimiter))
    if len(complete) > 1:
        sheets = ", ".join(repr(header.grid.sheet) for header in complete)
        raise InputError(
            f"{path}: the sheets {sheets} each hold such a table; "
            "hide the others, or save the right one as a file of its own."
        )
    return best


def _lacking(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> list[str]:
    needs = [[column.name] for column in columns if column.required]
    needs.append(list(one_of))
    lacking = [names for names in needs if names and not header.matches.keys() & names]
    if not lacking and not header.matches:
        lacking = [[column.name for column in columns]]
    return [" or ".join(map(repr, names)) for names in lacking]


def _no_table(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> InputError:
    lacking = _lacking(header, columns, one_of)
    if not header.matches:
        return InputError(
            f"{header.grid.path}: no header was found; "
            f"a row above the data must name the columns {', '.join(lacking)}."
        )
    found = ", ".join([shown(cell) for cell in header.cells if cell != ""][:20])
    return InputError(
        f"{header.place()}: no column {' and no column '.join(lacking)}; the header has {found}."
    )
