"""Where in a file the table is: its sheet or delimiter, and its header."""

from collections.abc import Mapping, Sequence

import attrs

from mse.errors import InputError
from mse.tables.columns import Column, Header, check_chosen, find_header, header_score
from mse.tables.files import MAX_BYTES, FilePath, decode, read_bytes
from mse.tables.grid import previews, shown, split
from mse.tables.selection import Selection, share_out

_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"


def locate_header(
    path: FilePath,
    columns: Sequence[Column],
    *,
    one_of: Sequence[str],
    selection: Selection | None,
    max_bytes: int,
) -> Header:
    """Return the header of the file's table, on the whole grid that it belongs to."""
    headers = _headers(path, columns, selection, max_bytes)
    complete = [header for header in headers if not _lacking(header, columns, one_of)]
    # Spaces are the last resort, since they also part the words of a heading or a title.
    delimited = [header for header in complete if header.grid.delimiter != " "]
    best = max(delimited or complete or headers, key=header_score)
    if best.matches:
        check_chosen(best, columns)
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


def share_out_by_file(
    selection: Selection, tables: Mapping[str, tuple[FilePath, Sequence[Column]]]
) -> dict[str, Selection]:
    """Return the selection of each of a command's tables, which are given by name."""
    chosen = {key.rpartition(".")[2]: headings for key, headings in selection.columns.items()}
    found = {}
    for name, (path, columns) in tables.items():
        # A choice may be another table's, so it adds to the usual names and does not replace them.
        named = [attrs.evolve(c, aliases=(*c.aliases, *chosen.get(c.name, ()))) for c in columns]
        header = max(_headers(path, named, None, MAX_BYTES), key=header_score)
        found[name] = [column.name for column in columns], header.cells
    return share_out(selection, found)


def _headers(
    path: FilePath, columns: Sequence[Column], selection: Selection | None, max_bytes: int
) -> list[Header]:
    """Return the best header of each sheet, or of each way to split the text."""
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
    return [header for grid in grids if (header := find_header(grid, columns, selection))]


def _lacking(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> list[list[str]]:
    chosen = header.selection.columns if header.selection else {}
    needs = [[column.name] for column in columns if column.required or column.name in chosen]
    needs.append(list(one_of))
    lacking = [names for names in needs if names and not header.matches.keys() & names]
    return lacking if lacking or header.matches else [[column.name for column in columns]]


def _no_table(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> InputError:
    needs = _lacking(header, columns, one_of)
    lacking = [" or ".join(map(repr, names)) for names in needs]
    name = needs[0][0]
    fix = f" If {name!r} has another heading, {header.fix(name, 'HEADING')}."
    if not header.matches:
        return InputError(
            f"{header.grid.path}: no header was found; "
            f"a row above the data must name the columns {', '.join(lacking)}.{fix}"
        )
    found = ", ".join([shown(cell) for cell in header.cells if cell != ""][:40])
    return InputError(
        f"{header.place()}: no column {' and no column '.join(lacking)}; "
        f"the header has {found}.{fix}"
    )
