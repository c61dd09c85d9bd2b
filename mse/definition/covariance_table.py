"""A user's table of the covariances between estimates."""

import contextlib
from pathlib import Path

from mse.definition.history import Covariance
from mse.errors import InputError
from mse.tables import Column, Selection, Table, read_table

_YEAR = Column("year", "year", ("years", "år"))
# R and pandas leave a matrix's corner blank.
_UNHEADED = Column("year", "year", ("",))


def read_covariance(path: Path, selection: Selection, *, series: str) -> Covariance:
    """Read a table with a column `year`, and a column for each of those years.

    Either half of the matrix may be left blank.
    """
    # The years say which other columns to read, so the file is read twice.
    first, outline = _years_of(path, selection)
    years, columns = sorted(outline.column("year")), {}
    for year in years:
        # R puts an X before a heading that is a number.
        found = [h for h in outline.unread() if h.lstrip("X").removesuffix(".0") == str(year)]
        if len(found) != 1:
            raise InputError(f"{path} has a row for {year}, so it needs one column headed {year}")
        columns[year] = Column(found[0], blank_ok=True)
    table = read_table(path, [first, *columns.values()], selection=selection)
    if spare := list(table.unread_numbers()):
        raise InputError(f"{path} has a column {spare[0]!r}, but no row for that year")
    rows = {row["year"]: row for row in table.rows}

    def cell(year: int, other: int) -> float:
        for row, column in ((year, other), (other, year)):
            if (value := rows[row][columns[column].name]) is not None:
                return value
        fix = "the diagonal needs a value" if year == other else "write 0 for no covariance"
        raise rows[year].error(columns[other].name, f"the cell is blank; {fix}")

    matrix = tuple(tuple(cell(year, other) for other in years) for year in years)
    try:
        return Covariance(years=tuple(years), matrix=matrix, series=series)
    except ValueError as error:
        raise InputError(f"{path}: the matrix {error}") from None


def _years_of(path: Path, selection: Selection) -> tuple[Column, Table]:
    """Read only the years of a covariance table, and return their `Column` and the `Table` read.

    The column of years may be headed "year" or have no heading, as when R writes a matrix.
    """
    try:
        return _YEAR, read_table(path, [_YEAR], selection=selection)
    except InputError:
        with contextlib.suppress(InputError):
            return _UNHEADED, read_table(path, [_UNHEADED], selection=selection)
        raise
