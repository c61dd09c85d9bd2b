"""Reading a user's table: `read_table`, and the `Table` and `Row` that it gives."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from mse._util.files import MAX_BYTES
from mse._util.listing import listed
from mse.errors import InputError, unknown, warn
from mse.tables.body import data_rows
from mse.tables.cells import Cell, as_text, is_missing
from mse.tables.frames import TableSource
from mse.tables.header import (
    Column,
    Header,
    column_positions,
    is_percentage,
    is_scaled,
    locate_header,
    needing_one_of,
    warn_of_near_misses,
    warn_of_rows_above,
)
from mse.tables.numbers import (
    CellError,
    Notation,
    rough_number,
)
from mse.tables.selection import ALL_OTHERS, IGNORE, Selection, comparable, folded, positions_of
from mse.tables.values import read_values


def read_table(
    path: TableSource,
    columns: Iterable[Column],
    *,
    one_of: Sequence[str] = (),
    selection: Selection | None = None,
    max_bytes: int = MAX_BYTES,
) -> "Table":
    """Read delimited text or an .xlsx workbook, as people save them.

    Anything that could be read in two ways raises an `InputError` that names the cell.

    Args:
        path: the file, or one sheet of a workbook, as in `data.xlsx:Catches`.
        columns: the columns to read.
        one_of: optional columns of which the table must have at least one.
        selection: the user's choice of columns and rows, where the user can make one.
        max_bytes: the size of the largest file to accept.

    Returns:
        The table, which may have no rows.
    """
    wanted = needing_one_of(one_of, columns)
    header = locate_header(path, wanted, selection=selection, max_bytes=max_bytes)
    table = Table(header, wanted)
    warn_of_near_misses(header, wanted)
    warn_of_rows_above(header, wanted)
    if struck := [row.line for row in table.rows if row.line in header.grid.struck_lines]:
        warn(f"{table.path}: row {listed(struck)} is read, although it is struck through.")
    for heading, cells in table.unread().items():
        if re.match("unit|enhed", folded(heading)) and (unit := next(filter(is_scaled, cells), "")):
            warn(f"{table.path}: {heading!r} says {unit!r}, but numbers are read as they are.")
    return table


class Table:
    """A user's table as `read_table` returns it, with only the rows that pass the user's filters.

    Attributes:
        path: the file.
        selection: the user's choice of columns and rows.
        present: the names of the wanted columns that the file has.
        rows: the rows, in the file's order.
    """

    def __init__(self, header: Header, columns: Sequence[Column]) -> None:
        self._header, self._columns = header, {column.name: column for column in columns}
        self.path, self.selection = header.grid.path, header.selection or Selection()
        self.present = set(header.matches)
        self._positions = column_positions(header, [c for c in columns if not c.on_demand])
        found = [column for column in columns if column.name in self._positions]
        placed = [(column, at) for column in found for at in self._positions[column.name]]
        numeric = [at for column, at in placed if column.is_numeric]
        years = (at for column, at in placed if column.kind == "year")
        counts = [at for column, at in placed if column.kind == "count"]
        rows, lines = data_rows(header, numeric, next(years, None), counts)

        self._table_lines = {header.line, *lines}
        cells: list[Sequence[Cell]] = list(zip(*rows, strict=False)) or [()] * len(header.cells)
        # Rows that are not chosen still show how the file writes its numbers.
        self._notation = Notation(
            counts=[cells[at] for at in counts],
            numbers=[cells[position] for position in numeric],
            others=cells,
            delimiter=header.grid.delimiter,
        )
        if self.selection.where:
            kept = self._chosen_rows(cells, lines)
            cells, lines = [[each[at] for at in kept] for each in cells], [lines[at] for at in kept]
        self._cells = cells
        self.rows = [Row(self, index, line) for index, line in enumerate(lines)]
        self._values: dict[str, list[Any]] = {}
        for column in found:
            self.column(column.name)

    def column(self, name: str) -> list[Any]:
        """Return a column's values, which is quicker than going through the rows."""
        if name not in self._values:
            self._values[name] = self._read(self._columns[name])
        return self._values[name]

    def heading(self, name: str) -> str:
        """Return the file's own heading for a column that the file has."""
        return self._header.heading(name)

    def unread(self) -> dict[str, Sequence[Cell]]:
        """Return the cells of the table's unused columns, by heading.

        A column is unused if it is not read as data, not used to filter rows, and not one that the
        user chose to ignore.
        """
        headings = self._header.cells
        taken = {at for positions in self._positions.values() for at in positions}
        taken |= {at for heading in self.selection.where for at in positions_of(heading, headings)}
        taken.update(self._header.ignored)
        unread: dict[str, Sequence[Cell]] = {}
        for at, (cell, cells) in enumerate(zip(headings, self._cells, strict=False)):
            # R and pandas write their row numbers first, with no heading.
            if at not in taken and (at or cell != ""):
                heading = as_text(cell)
                is_distinct = heading and heading not in unread
                unread[heading if is_distinct else f"{heading} (column {at + 1})".strip()] = cells
        return unread

    def remarks(self) -> Iterator[tuple[int, str]]:
        """Yield the line and text of each title, comment and footnote, and of each unused cell."""
        grid = self._header.grid
        for line, cells in zip(grid.lines, grid.rows, strict=True):
            if line not in self._table_lines:
                yield line, " ".join(map(as_text, cells)).strip()
        for column in self.unread().values():
            yield from ((row.line, as_text(column[row.index])) for row in self.rows)

    def unread_numbers(self) -> dict[str, list[float]]:
        """Return the values of the table's unused numeric columns, by heading.

        Columns of percentages are left out. A cell without a number gives 0.
        """
        found = {}
        for heading, cells in self.unread().items():
            values = list(map(rough_number, cells))
            count = len(values) - values.count(None)
            is_numeric = count and 2 * count >= sum(not is_missing(cell) for cell in cells)
            if is_numeric and not is_percentage(heading):
                found[heading] = [value or 0.0 for value in values]
        return found

    def warn_of_unread(self, likeliest: str) -> None:
        """Warn if the table has numeric columns that are not read.

        `likeliest` names the wanted column, such as "estimate", that one of them most probably
        holds. The warning shows the user how to have it read as that column.
        """
        headings, advice = list(self.unread_numbers()), self.selection.advice
        if headings and ALL_OTHERS not in self.selection.columns.get(IGNORE, ()):
            fix = f"to confirm it, {advice('columns', IGNORE, ALL_OTHERS)}"
            if likeliest not in self.selection.columns:
                is_plain = len(headings) == 1 and headings[0] in self._header.cells
                # Beside a column that is read, such as a total, the unread one may be only a part.
                heading = headings[0] if is_plain and likeliest not in self.present else "HEADING"
                fix = f"if one is {likeliest!r}, {advice('columns', likeliest, heading)}; {fix}"
            warn(f"{self.path}: the numbers under {listed(headings, 30)} are not read; {fix}.")

    def warn_of_unread_labels(self, name: str, words: Collection[str], heading: str = "") -> None:
        """Warn if the table lacks the column `name`, but has an unused column that looks like it.

        Args:
            name: an optional column of text labels, such as "sex".
            words: that column's usual labels, in lower case without spaces or punctuation. An
                unused column looks like it if at least half of its distinct labels are among these.
            heading: a regular expression that must be found in the unused column's heading.
        """
        for found, cells in self.unread().items() if name not in self.present else ():
            labels = {folded(as_text(cell)) for cell in cells if not is_missing(cell)}
            if 0 < len(labels) <= 2 * len(labels & {*words}) and re.search(
                heading, found, re.IGNORECASE
            ):
                advice = self.selection.advice
                warn(
                    f"{self.path}: the column {found!r} is not read, but looks like the column "
                    f"{name!r}; if it is, {advice('columns', name, found)}; if not, "
                    f"{advice('columns', IGNORE, found)}."
                )

    def _read(self, column: Column) -> list[Any]:
        """Return a column's values, or refuse the first cell that cannot be read."""
        self._positions |= column_positions(self._header, [column])
        if column.name not in self._positions:
            return [None] * len(self.rows)
        positions = self._positions[column.name]
        terms = {at: self._read_cells(column, at) for at in positions}
        return self._sums(terms) if len(terms) > 1 else terms[positions[0]]

    def _read_cells(self, column: Column, position: int) -> list[Any]:
        """Return the values under one heading."""
        heading = as_text(self._header.cells[position])
        try:
            return read_values(
                self._cells[position],
                column,
                heading=heading,
                notation=self._notation,
                path=self.path,
            )
        except CellError as error:
            raise self.rows[error.index]._error_at(position, heading, str(error)) from None

    def _sums(self, terms: dict[int, list[float | None]]) -> list[float | None]:
        """Add up several of the file's columns row by row, for a choice such as `Landed+Lost`.

        `terms` holds each column's values, by the column's index. A row in which every term is
        blank gives None.
        """
        by_row = zip(*terms.values(), strict=True)
        filled = [[value for value in values if value is not None] for values in by_row]
        for position, values in terms.items():
            heading = as_text(self._header.cells[position])
            for row, value in zip(self.rows, values, strict=True):
                if value is not None and value < 0:
                    message = f"the value must be 0 or more, not {value:g}"
                    raise row._error_at(position, heading, message)
            if blank := [r.line for r in self.rows if filled[r.index] and values[r.index] is None]:
                warn(f"{self.path}: {heading!r} is blank on line {listed(blank)}, and adds 0.")
            if self._includes_other_terms(position, terms):
                warn(
                    f"{self.path}: {heading!r} seems to include the other columns that it is added "
                    "to, so those animals are probably counted twice."
                )
        return [math.fsum(values) if values else None for values in filled]

    def _includes_other_terms(self, position: int, terms: dict[int, list[float | None]]) -> bool:
        """Return whether one term of a sum is itself the total of the other terms, in every row.

        The total may also include one further column of the table, which is not in the sum.
        """
        by_row = zip(*(values for at, values in terms.items() if at != position), strict=True)
        others = [math.fsum(value or 0 for value in values) for values in by_row]
        rest = [(value or 0) - other for value, other in zip(terms[position], others, strict=True)]
        further = (cells for at, cells in enumerate(self._cells) if at not in terms)
        columns = [[rough_number(cell) or 0 for cell in cells] for cells in further]
        # Two equal columns are a coincidence, and not a total.
        candidates = [each for each in columns if any(each)] + [[0] * len(rest)] * (len(terms) > 2)
        return any(others) and any(all(map(math.isclose, rest, each)) for each in candidates)

    def _chosen_rows(self, cells: Sequence[Sequence[Cell]], lines: Sequence[int]) -> list[int]:
        """Return the indices of the rows that pass all of the user's row filters (`--where`)."""
        kept, nearly_kept = set(range(len(lines))), set(range(len(lines)))
        for heading, values in self.selection.where.items():
            column = cells[self._header.position(heading)]
            matching = self._matching(heading, values, column)
            kept &= matching
            # A label is often typed only in the first of its rows, or with a stray full stop.
            alike = {folded(value) for value in values if rough_number(value) is None}
            nearly_kept &= matching | {
                at for at, c in enumerate(column) if is_missing(c) or folded(as_text(c)) in alike
            }
        conditions = list(self.selection.where)
        if not kept:
            raise InputError(
                f"{self.path}: no row meets all the conditions on {listed(conditions)}."
            )
        if near := [lines[at] for at in sorted(nearly_kept - kept)]:
            warn(
                f"{self.path}: line {listed(near)} left out, with a blank or a near match under "
                f"{' or '.join(map(repr, conditions))}; to keep such rows, choose their values "
                "too (NA for a blank)."
            )
        return sorted(kept)

    def _matching(self, heading: str, values: Sequence[str], column: Sequence[Cell]) -> set[int]:
        """Return the indices of the cells in `column` that hold one of `values`.

        A value that occurs nowhere in the column raises an `InputError`.
        """
        keys = ["" if is_missing(cell) else comparable(cell) for cell in column]
        wanted = {value: "" if is_missing(value) else comparable(value) for value in values}
        if absent := [value for value, key in wanted.items() if key not in keys]:
            known = [as_text(cell) for cell in dict.fromkeys(column) if cell != ""]
            hint = f"it has {listed(known, 20) or 'no values'}."
            raise InputError(f"{self.path}: {unknown(heading, absent[0], known, hint=hint)}")
        return {at for at, key in enumerate(keys) if key in wanted.values()}


class Row:
    """One row of a table: `row[name]` is a column's value, and `line` its place in the file."""

    __slots__ = ("_table", "index", "line")

    def __init__(self, table: Table, index: int, line: int) -> None:
        self._table, self.index, self.line = table, index, line

    def __getitem__(self, name: str) -> Any:
        return self._table.column(name)[self.index]

    def error(self, name: str, message: str) -> InputError:
        """Return an `InputError` whose message points to this row's cell in the column `name`.

        If the table has no such column, the error points to the whole row.
        """
        table = self._table
        if name not in table._positions:
            return self._error_at(None, "", message)
        return self._error_at(table._positions[name][0], table.heading(name), message)

    def _error_at(self, position: int | None, heading: str, message: str) -> InputError:
        place = self._table._header.grid.place(self.line, position, heading)
        return InputError(f"{place}: {message}{'' if message.endswith(('.', '?')) else '.'}")
