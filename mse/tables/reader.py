"""The one reader of users' tables."""

from collections.abc import Iterable, Sequence
from typing import Any

from mse.errors import InputError
from mse.tables.body import data_rows
from mse.tables.columns import Column, Header, column_positions, warn_of_near_misses
from mse.tables.files import MAX_BYTES, FilePath
from mse.tables.grid import Cell
from mse.tables.layout import locate_header
from mse.tables.numbers import CellError, Notation
from mse.tables.values import read_values


class Table:
    """The `rows` of a file, in its order, and the names of the columns that are `present`."""

    def __init__(self, header: Header, columns: Sequence[Column]) -> None:
        self._positions = column_positions(header, columns)
        found = [column for column in columns if column.name in self._positions]
        numeric = [self._positions[column.name] for column in found if column.is_numeric]
        years = (self._positions[column.name] for column in found if column.kind == "year")
        rows, lines = data_rows(header, numeric, next(years, None))
        self._place = header.grid.place
        self._headings = {name: str(header.cells[at]) for name, at in self._positions.items()}
        self.present = set(self._positions)
        self.rows = [Row(self, index, line) for index, line in enumerate(lines)]

        cells: list[Sequence[Cell]] = list(zip(*rows, strict=False)) or [()] * len(header.cells)
        notation = Notation(
            counts=[cells[self._positions[each.name]] for each in found if each.kind == "count"],
            numbers=[cells[position] for position in numeric],
            others=cells,
            delimiter=header.grid.delimiter,
        )
        self._values: dict[str, list[Any]] = {column.name: [None] * len(rows) for column in columns}
        for column in found:
            try:
                self._values[column.name] = read_values(
                    cells[self._positions[column.name]],
                    column,
                    heading=self.heading(column.name),
                    notation=notation,
                    path=header.grid.path,
                )
            except CellError as error:
                raise self.rows[error.index].error(column.name, str(error)) from None

    def column(self, name: str) -> list[Any]:
        """A column's values, which is quicker than going through the rows."""
        return self._values[name]

    def heading(self, name: str) -> str:
        """What the file calls a column that is present."""
        return self._headings[name]


class Row:
    """One row of a table: `row[name]` is a column's value, and `line` its place in the file."""

    __slots__ = ("_index", "_table", "line")

    def __init__(self, table: Table, index: int, line: int) -> None:
        self._table, self._index, self.line = table, index, line

    def __getitem__(self, name: str) -> Any:
        return self._table._values[name][self._index]

    def error(self, name: str, message: str) -> InputError:
        """An error that names the file and the cell, or the row if the column is absent."""
        table = self._table
        place = table._place(self.line, table._positions.get(name), table._headings.get(name, ""))
        return InputError(f"{place}: {message}{'' if message.endswith(('.', '?')) else '.'}")


def read_table(
    path: FilePath,
    columns: Iterable[Column],
    *,
    one_of: Sequence[str] = (),
    max_bytes: int = MAX_BYTES,
) -> Table:
    """Read `columns` from delimited text or an .xlsx workbook, as people save them.

    `one_of` names optional columns of which the table must have at least one. A table may have no
    rows. Anything that could be read in two ways raises an `InputError` that names the cell.
    """
    wanted = tuple(columns)
    header = locate_header(path, wanted, one_of=one_of, max_bytes=max_bytes)
    table = Table(header, wanted)
    warn_of_near_misses(header, wanted)
    return table
