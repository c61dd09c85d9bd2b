"""Where in a file the table is: its sheet or delimiter, its header and its rows of data."""

import re
from collections.abc import Sequence

import attrs

from mse.errors import InputError
from mse.tables.columns import Column, Header, find_header, folded, header_score
from mse.tables.files import FilePath, decode, read_bytes
from mse.tables.grid import Cell, Grid, is_missing, previews, shown, split

_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SUMMARY_LABELS = frozenset(
    {"total", "totals", "grandtotal", "sum", "mean", "average", "ialt", "totalt", "gennemsnit"}
)
_FOOTNOTE = re.compile(r"(?:sources?|notes?|kilde|noter)\s*:|[*†]+\s*[^\W\d]|\d\)", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-ZÆØÅ/0]+[!?]|N/A|I/T|#+)")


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
    best = max(complete or headers, key=header_score)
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


def data_rows(
    header: Header, numeric_positions: Sequence[int]
) -> tuple[list[list[Cell]], list[int]]:
    """The rows of data, each lined up with the header, and their line numbers."""
    grid, width = header.grid, len(header.cells)
    below = zip(grid.rows[header.index + 1 :], grid.lines[header.index + 1 :], strict=True)
    body = [
        (cells, line)
        for cells, line in below
        if not all(map(is_missing, cells)) and not _is_comment(cells, 0 in numeric_positions)
    ]
    while body and _is_footer(body[-1][0], numeric_positions):
        body.pop()
    if _has_row_names(grid, body, width):
        body = [(cells[1:], line) for cells, line in body]
    elif header.cells[0] != "" or grid.delimiter is None:
        _check_widths(grid, body, width)
        return _padded(body, width)
    _check_widths(grid, body, width)
    # R numbers its rows of NA too.
    first = 1 if header.cells[0] == "" else 0
    return _padded([row for row in body if not all(map(is_missing, row[0][first:]))], width)


def _padded(body: list[tuple[list[Cell], int]], width: int) -> tuple[list[list[Cell]], list[int]]:
    for cells, _ in body:
        cells.extend([""] * (width - len(cells)))
    return [cells for cells, _ in body], [line for _, line in body]


def _is_comment(cells: list[Cell], starts_with_number: bool) -> bool:
    first = cells[0]
    if not isinstance(first, str) or first[:1] != "#" or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    # In a column of labels, `#3` is a label.
    return starts_with_number or first.startswith("# ") or not any(cells[1:])


def _is_footer(cells: list[Cell], numeric_positions: Sequence[int]) -> bool:
    """Whether a closing row is a total or a note."""
    filled = [cell for cell in cells if not is_missing(cell)]
    label = filled[0]
    if not isinstance(label, str):
        return False
    numeric = [cells[position] for position in numeric_positions if position < len(cells)]
    # A row with every number in place is data, even if its label is `total`.
    if len(numeric) == len(numeric_positions) and all(map(_starts_as_number, numeric)):
        return bool(_FOOTNOTE.match(label)) and len(filled) == 1
    first_word = re.split(r"[\s:(]", label)[0]
    if _SUMMARY_LABELS & {folded(label), folded(first_word)} or _FOOTNOTE.match(label):
        return True
    if len(filled) == 1:
        return len(re.findall(r"[,;\t|]\s*\d", label)) < 2 and not _starts_as_number(label)
    return not any(map(_starts_as_number, filled)) and not any(
        str(cell).startswith(("=", "#")) for cell in filled
    )


def _starts_as_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(re.match(r"\W{0,2}\d", cell))


def _has_row_names(grid: Grid, body: list[tuple[list[Cell], int]], width: int) -> bool:
    """Whether rows start with a name that has no heading, as R's `write.table` leaves them.

    A number split at its comma also makes a row one cell too long, so the names must look like R's.
    """
    if grid.delimiter is None or not body or any(len(cells) != width + 1 for cells, _ in body):
        return False
    names = [str(cells[0]) for cells, _ in body]
    if len(set(names)) < len(names) or all(cells[-1] == "" for cells, _ in body):
        return False
    if set(names) == {str(number + 1) for number in range(len(names))} and not (
        grid.delimiter in ", " and all(re.fullmatch(r"\d{3}", str(row[0][1])) for row in body)
    ):
        return True
    first_line = grid.text.split("\n", body[0][1])[body[0][1] - 1]
    # R quotes the names and not the numbers, unlike a program that quotes every cell.
    return first_line.startswith('"') and first_line.count('"') < 2 * (width + 1)


def _check_widths(grid: Grid, body: list[tuple[list[Cell], int]], width: int) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    if grid.delimiter is None:
        return
    for cells, line in body:
        if len(cells) == width:
            continue
        extra = [cell for cell in cells[width:] if cell != ""]
        if grid.delimiter in ";\t" and not any(map(_starts_as_number, extra)):
            # Nothing splits a number here, so words past the last column are a remark.
            if not extra or any(len(others) <= width for others, _ in body):
                continue
        # A split number can push a blank last cell out, where the other rows fit the header.
        elif grid.delimiter == "," and not extra and len(cells) > width:
            if not _may_hold_split_number(cells, width) or all(len(row[0]) > width for row in body):
                continue
        elif not extra and grid.delimiter != " ":
            continue
        advice = {
            ",": "put quotes round a cell that holds a comma, or save with semicolons",
            " ": "write NA in empty cells, or save with commas or semicolons",
        }.get(grid.delimiter, "give every column a heading")
        raise InputError(
            f"{grid.place(line)}: the row has {len(cells)} cells and the header {width}; {advice}."
        )


def _may_hold_split_number(cells: list[Cell], width: int) -> bool:
    return cells[width - 1] != ""
