"""The raw cells of a table, and the splitting of delimited text into cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import attrs

from mse.errors import InputError


class Percentage(float):
    """A float whose value is known to be a fraction, so it must not be divided by 100 again.

    An example is 0.44 that was read from the text "44%".
    """


Cell = str | float

HEADER_SEARCH_ROWS = 200

_DELIMITERS = (",", ";", "\t", "|", " ")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "#n/a", "#i/t", ".", "-", "–", "—"}
)


@attrs.frozen(kw_only=True)
class CellGrid:
    """The cells of a worksheet, a data frame, or a text file as split at one delimiter.

    Spaces round the text of each cell have been removed.

    Attributes:
        path: the file, for messages.
        rows, lines: each row's cells, and its line number in the file or sheet.
        sheet: the sheet's name, or None if the source is not a workbook.
        delimiter, text: for a text file, the character that separates cells, and the whole text.
        struck_lines: the lines of a sheet that have a number in struck-through type.
        is_frame: whether it is a data frame, whose headings are line 0.
    """

    path: str
    rows: list[list[Cell]]
    lines: list[int]
    sheet: str | None = None
    delimiter: str | None = None
    text: str = ""
    struck_lines: frozenset[int] = frozenset()
    is_frame: bool = False

    def place(self, line: int, position: int | None = None, heading: str = "") -> str:
        """Return the location of a row or cell for a message, such as "data.csv, line 3".

        `position` is the column's index from 0, or None for the whole row. `heading` is the
        column's heading, if it is to be named.
        """
        if self.sheet is None:
            column = "" if position is None else f", column {heading or position + 1!r}"
            if self.is_frame:
                return f"{self.path}, {f'row {line} (from 1)' if line else 'headings'}{column}"
            return f"{self.path}, line {line}{column}"
        if position is None:
            return f"{self.path}, sheet {self.sheet!r}, row {line}"
        column = f" (column {heading!r})" if heading else ""
        return f"{self.path}, sheet {self.sheet!r}, cell {_letters(position)}{line}{column}"


def is_missing(cell: Cell) -> bool:
    """Return whether a cell is blank, or holds one of the usual marks for a missing value."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def starts_as_number(cell: Cell) -> bool:
    """Return whether a cell is a number, or text such as `1968/69` or `<5` that begins like one."""
    return not isinstance(cell, str) or bool(re.match(r"\W{0,2}\d", cell))


def count_numbers(cells: Iterable[Cell]) -> int:
    """Return how many of the cells hold an unsigned number and nothing else."""
    return sum(bool(re.fullmatch(r"\d[\d.,% ]*", str(cell))) for cell in cells)


def quoted_cell(cell: Cell) -> str:
    """Return a cell's content in quotes, short enough for a message."""
    text = cell if isinstance(cell, str) else f"{cell:.12g}"
    return repr(text if len(text) <= 40 else text[:40] + "…")


def as_text(cell: Cell) -> str:
    """Return a cell as text. A whole number is written without decimals, so 2005.0 gives "2005"."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def previews(text: str, path: str) -> Iterator[CellGrid]:
    """Yield the first rows of a text file split into cells, once for each possible delimiter.

    The caller compares the results to find the header row and the true delimiter.
    """
    delimiters: tuple[str, ...] = _DELIMITERS
    if declared := _DECLARED_DELIMITER.match(text):
        text, delimiters = text[declared.end() :], (declared[1],)
    for delimiter in delimiters:
        yield split_cells(text, path, delimiter, limit=HEADER_SEARCH_ROWS)


def split_cells(text: str, path: str, delimiter: str, *, limit: int | None = None) -> CellGrid:
    """Return the cells of the first `limit` rows of a text, or of all of them."""
    source: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        source = (_spaced(line) for line in source)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[Cell]] = []
    lines: list[int] = []
    line = 1
    try:
        for cells in itertools.islice(reader, limit):
            if limit is None and reader.line_num > line:
                _refuse_swallowed_rows(cells, delimiter, f"{path}, line {line}")
            rows.append([cell.strip() for cell in cells])
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        if limit is None:
            raise InputError(
                f"{path}, line {line}: a cell is too long; is a quotation mark left open?"
            ) from None
    return CellGrid(path=path, rows=rows, lines=lines, delimiter=delimiter, text=text)


def _spaced(line: str) -> str:
    """Prepare a line of a space-separated table for splitting into cells.

    Tabs become spaces. Spaces after a leading # are removed, so that the # is not a cell of its
    own.
    """
    return re.sub(r"^# +", "#", line.replace("\t", " ").strip()) + "\n"


def _refuse_swallowed_rows(cells: list[str], delimiter: str, place: str) -> None:
    """Raise an `InputError` if an unclosed quotation mark has drawn later rows into one cell."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            parts = line.split(delimiter)
            numbers = sum(bool(re.fullmatch(r"[-\d.,%]+", part.strip('" '))) for part in parts)
            if numbers >= 2 and len(parts) >= len(cells) - 1:
                raise InputError(f'{place}: a quotation mark (") is not closed on its line.')


def _letters(position: int) -> str:
    """Return a spreadsheet's letters for a column: A for 0, and AA for 26."""
    rest, last = divmod(position, 26)
    return (_letters(rest - 1) if rest else "") + chr(ord("A") + last)
