"""Converting a column's cells to years, numbers, CVs, yes-or-no values or text."""

import re
from collections.abc import Sequence
from typing import Any

from mse._util.listing import listed
from mse.errors import warn
from mse.tables.cells import Cell, Percentage, as_text, is_missing, quoted_cell
from mse.tables.header import Column, is_percentage
from mse.tables.numbers import CellError, Notation, from_percent, read_numbers, read_plain_numbers

_YEARS = range(1000, 3000)
_SEASON = re.compile(r"([0-9]{4}) ?[-–/_] ?([0-9]{4}|[0-9]{2})")
# A CV can exceed 1, and a percentage can be small. Between these two, a bare value may be either.
_SMALLEST_PERCENTAGE = 3
_LARGEST_FRACTION = 10
# More than this is likelier an estimate, or a standard error, in the wrong column.
_LARGEST_PERCENTAGE = 200
FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "x", "ja", "j", "sand"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "nej", "falsk"), False),
}


def read_values(
    cells: Sequence[Cell], column: Column, *, heading: str, notation: Notation, path: str
) -> list[Any]:
    """Convert the raw cells of one column to values of the column's kind, such as years or CVs.

    A blank cell gives None if the column allows blanks, and otherwise raises a `CellError`.
    `notation` helps to tell decimal marks from thousands separators.
    """
    if column.kind == "year":
        cells = _seasons_as_years(cells, path)
    if not column.is_numeric:
        filled = _filled(cells, column)
        is_flag = column.kind == "flag"
        values = {at: _flag(cells[at], at) if is_flag else _text(cells[at]) for at in filled}
        return list(map(values.get, range(len(cells))))
    if (plain := read_plain_numbers(cells)) is not None:
        if column.kind in ("number", "count"):
            return plain
        numbers = dict(enumerate(plain))
    else:
        filled = _filled(cells, column)
        numbers = dict(zip(filled, read_numbers(cells, filled, column.kind, notation), strict=True))
    if column.kind in ("year", "integer"):
        numbers = {at: _whole(value, column, cells[at], at) for at, value in numbers.items()}
    elif column.kind == "cv" and _are_percentages(numbers, heading, path):
        numbers = {
            at: float(value) if isinstance(value, Percentage) else from_percent(value)
            for at, value in numbers.items()
        }
    else:
        numbers = {at: float(value) for at, value in numbers.items()}
    return list(map(numbers.get, range(len(cells))))


def _seasons_as_years(cells: Sequence[Cell], path: str) -> list[Cell]:
    """Return the cells with each split-year season replaced by its later year: 1969 for 1968/69."""
    later: dict[Cell, str] = {}
    for cell in dict.fromkeys(cells):
        season = _SEASON.fullmatch(str(cell))
        if season and (year := str(int(season[1]) + 1)).endswith(season[2]):
            later[cell] = year
    if later:
        examples = listed([f"{cell} as {year}" for cell, year in later.items()], 2, form=str)
        warn(f"{path}: each season is read as its later year: {examples}.")
    return [later.get(cell, cell) for cell in cells]


def _filled(cells: Sequence[Cell], column: Column) -> list[int]:
    """Return the indices of the cells that hold a value, and refuse a blank where one is needed."""
    indices = []
    for index, cell in enumerate(cells):
        # `none` is a missing number, but a fair label.
        if not is_missing(cell) or (column.kind == "text" and str(cell).lower() == "none"):
            indices.append(index)
        elif not column.blank_ok:
            found = f"holds {quoted_cell(cell)}" if cell else "is blank"
            raise CellError(index, f"a value is needed, but the cell {found}")
    return indices


def _text(cell: Cell) -> str:
    cell = as_text(cell)
    # The apostrophe that keeps a spreadsheet from running a label is no part of the label.
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def _flag(cell: Cell, index: int) -> bool:
    flag = FLAGS.get(_text(cell).lower())
    if flag is None:
        raise CellError(index, f"{quoted_cell(cell)} is neither yes nor no")
    return flag


def _whole(value: float, column: Column, cell: Cell, index: int) -> int:
    if column.kind == "year" and not (value.is_integer() and int(value) in _YEARS):
        raise CellError(index, f"{quoted_cell(cell)} is not a calendar year, such as 2005")
    if not value.is_integer():
        raise CellError(index, f"{quoted_cell(cell)} is not a whole number")
    return int(value)


def _are_percentages(values: dict[int, float], heading: str, path: str) -> bool:
    """Return whether the CVs in a column are written as percentages (44) or as fractions (0.44).

    True means percentages. Only cells without a percent sign are judged, by their size and the
    column's heading. If they could be either, a `CellError` is raised.
    """
    bare = {
        index: value
        for index, value in values.items()
        if value > 0 and not isinstance(value, Percentage)
    }
    if not bare:
        return False
    smallest, largest = min(bare, key=bare.__getitem__), max(bare, key=bare.__getitem__)
    low, high = bare[smallest], bare[largest]
    ambiguous = largest
    if is_percentage(heading):
        if low >= 1:
            return True
        ambiguous = smallest
    elif low <= _SMALLEST_PERCENTAGE and high <= _LARGEST_FRACTION:
        if high > _SMALLEST_PERCENTAGE:
            warn(
                f"{path}: the CV {high:g} is read as {high:.0%}; write {high:g}% if that is meant."
            )
        return False
    elif low > _SMALLEST_PERCENTAGE and _LARGEST_FRACTION < high <= _LARGEST_PERCENTAGE:
        warn(
            f"{path}: the CVs are read as percentages ({high:g} as {high / 100:g}); "
            "head the column 'cv (%)' to confirm it."
        )
        return True
    value = bare[ambiguous]
    raise CellError(
        ambiguous,
        f"{value:g} could be a percentage or a fraction; write {value:g}% for a CV of "
        f"{value / 100:g}, or {value * 100:g}% for a CV of {value:g}",
    )
