"""Finding the rows of data under a header, and checking that their cells line up with it."""

import re
from collections.abc import Sequence

from mse.errors import InputError, warn
from mse.tables.cells import Cell, CellGrid, count_numbers, is_missing, starts_as_number
from mse.tables.header import Header
from mse.tables.numbers import rough_number
from mse.tables.selection import folded

_SUMMARY_LABELS = frozenset(
    {"total", "totals", "grandtotal", "sum", "mean", "average", "ialt", "totalt", "gennemsnit"}
)
_FOOTNOTE = re.compile(r"(?:sources?|notes?|kilde|noter)\s*:|[*†]+\s*[^\W\d]|\d\)", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-ZÆØÅ/0]+[!?]|N/A|I/T|#+)")


def data_rows(
    header: Header,
    numeric_positions: Sequence[int],
    year_position: int | None,
    count_positions: Sequence[int],
) -> tuple[list[list[Cell]], list[int]]:
    """Return the rows of data under a table's header, and their line numbers.

    Blank rows, comments, and closing totals and notes are dropped, and short rows are padded to the
    header's width. The other arguments are the indices of the columns that hold numbers of any
    kind, the year (None if there is no such column), and counts of animals.
    """
    grid, width = header.grid, len(header.cells)
    _refuse_data_above(header, numeric_positions)
    below = zip(grid.rows[header.index + 1 :], grid.lines[header.index + 1 :], strict=True)
    body = [
        (cells, line)
        for cells, line in below
        if not all(map(is_missing, cells)) and not _is_comment(cells, 0 in numeric_positions)
    ]
    footers = []
    while body and _is_footer(body[-1][0], numeric_positions, year_position):
        footers.append(body.pop())
    has_row_names = _has_row_names(grid, body, width)
    if has_row_names:
        body = [(cells[1:], line) for cells, line in body]
    _check_widths(grid, body, width)
    if has_row_names or header.cells[0] == "":
        # R numbers its rows of NA too.
        first = 0 if has_row_names else 1
        body = [(cells, line) for cells, line in body if not all(map(is_missing, cells[first:]))]
    for cells, _ in body:
        cells.extend([""] * (width - len(cells)))
    rows = [cells for cells, _ in body]
    for cells, line in footers:
        _warn_of_wrong_total(cells, rows, count_positions, grid.place(line))
    return rows, [line for _, line in body]


def _warn_of_wrong_total(
    footer: list[Cell], rows: list[list[Cell]], positions: Sequence[int], place: str
) -> None:
    """Warn if a closing row that is labelled as the total differs from the sum of the rows."""
    if not any(folded(str(cell)) in ("total", "sum", "ialt") for cell in footer):
        return
    for at in (at for at in positions if at < len(footer)):
        stated, added = rough_number(footer[at]), sum(rough_number(row[at]) or 0 for row in rows)
        # The rows may have been rounded.
        if stated is not None and abs(stated - added) > max(1, 0.001 * added):
            warn(
                f"{place}: the total is {stated:g}, but the rows add up to {added:g}; the rows are "
                "read, so check that none is missing."
            )


def is_summary_label(label: str) -> bool:
    """Return whether a row's label makes it a total or an average of the others."""
    first_word = re.split(r"[\s:(]", label)[0]
    return bool(_SUMMARY_LABELS & {folded(label), folded(first_word)})


def _refuse_data_above(header: Header, numeric_positions: Sequence[int]) -> None:
    """Raise an `InputError` if there are data above the header, since they would be skipped."""
    grid = header.grid
    for cells, line in zip(grid.rows[: header.index], grid.lines, strict=False):
        numbers = count_numbers(cells[at] for at in numeric_positions if at < len(cells))
        if numbers >= 2 and not str(cells[0]).startswith("#"):
            raise InputError(
                f"{grid.place(line)}: there are data above the header, which is on line "
                f"{header.line}; keep one table in a file, with its header first."
            )


def _is_comment(cells: list[Cell], starts_with_number: bool) -> bool:
    """Return whether a row of a table is a comment, which starts with #.

    A spreadsheet error such as `#N/A` is not a comment. Nor is a label such as `#3`, unless
    `starts_with_number` says that the table's first column should hold numbers.
    """
    first = cells[0]
    if not isinstance(first, str) or first[:1] != "#" or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    # In a column of labels, `#3` is a label.
    return starts_with_number or not first[1:2].isdigit()


def _is_footer(
    cells: list[Cell], numeric_positions: Sequence[int], year_position: int | None
) -> bool:
    """Return whether a row at the end of a table is a total or a note, and not data."""
    filled = [cell for cell in cells if not is_missing(cell)]
    label = str(filled[0])
    if len(filled) == 1 and _FOOTNOTE.match(label):
        return True
    # A row with its year, or failing that all its numbers, is data whatever its label says.
    positions = numeric_positions if year_position is None else [year_position]
    keys = [cells[position] if position < len(cells) else "" for position in positions]
    if all(map(starts_as_number, keys)):
        return False
    if _FOOTNOTE.match(label) or is_summary_label(label) or is_summary_label(str(keys[0])):
        return True
    # A last row typed with another delimiter is one cell too, but it is no note.
    return not any(
        starts_as_number(cell)
        or str(cell).startswith(("=", "#"))
        or len(re.findall(r"[,;\t|]\s*\d", str(cell))) >= 2
        for cell in filled
    )


def _has_row_names(grid: CellGrid, body: list[tuple[list[Cell], int]], width: int) -> bool:
    """Return whether each row starts with a name that has no heading, as from R's `write.table`.

    Such rows have one cell more than the header's `width`. A number that was wrongly split at its
    comma has the same effect, so the first cells must also look like R's row names: either the
    numbers from 1 up, or quoted text.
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


def _check_widths(grid: CellGrid, body: list[tuple[list[Cell], int]], width: int) -> None:
    """Raise an `InputError` if a row's length suggests that its cells are in the wrong columns.

    `body` holds each row's cells and line number, and `width` is the number of cells in the header.
    """
    if grid.delimiter is None:
        return
    all_too_long = all(len(cells) > width for cells, _ in body)
    for cells, line in body:
        if len(cells) == width or _is_harmless(cells, width, grid.delimiter, all_too_long):
            continue
        advice = {
            ",": "put quotes round a cell that holds a comma, or save with semicolons",
            " ": "write NA in empty cells, or save with commas or semicolons",
        }.get(grid.delimiter, "give every column a heading")
        raise InputError(
            f"{grid.place(line)}: the row has {len(cells)} cells and the header {width}; {advice}."
        )


def _is_harmless(cells: list[Cell], width: int, delimiter: str, all_too_long: bool) -> bool:
    """Return whether a row with too few or too many cells can still be read safely.

    That is so if its values are still in the right columns. `width` is the number of cells in the
    header, and `all_too_long` says whether every row of the table has more cells than that.
    """
    if delimiter == " ":
        return False
    extra = [cell for cell in cells[width:] if cell != ""]
    if delimiter == ",":
        # A number split at its comma can push a blank last cell out past the header.
        return not extra and (len(cells) < width or all_too_long or cells[width - 1] == "")
    # Nothing splits a number here, so words past the last column of a few rows are a remark.
    return not extra or not (all_too_long or any(map(starts_as_number, extra)))
