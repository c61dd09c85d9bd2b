"""Writing CSV files that keep numbers' full precision, and are safe to open in a spreadsheet.

Text that a spreadsheet would run as a formula is escaped.
"""

import numbers
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_A_TIME = 50_000
# A negative number is no formula, even when it is held as text.
_FORMULA = re.compile(r"[\t\r]|(?!-\d+(?:\.\d+)?(?:e-?\d+)?\Z)\s*[=+\-@]")
# Semicolons and tabs are quoted too, because a spreadsheet may be set to split at them.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


class _Writable(Protocol):
    """Anything that text can be written to."""

    def write(self, text: str, /) -> object: ...


def spreadsheet_text(text: str) -> str:
    """Return `text`, with an apostrophe before it if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def write_csv(stream: _Writable, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a header and rows. None and NaN are blank, and numbers keep their full precision."""
    stream.write(_line(header))
    for row in rows:
        stream.write(_line(row))


def write_frame(stream: _Writable, frame: "pd.DataFrame", *, header: bool = True) -> None:
    """Write a data frame as CSV, without its index.

    As in `write_csv`, missing values are blank and numbers keep their full precision. In a numeric
    column, 3.0 is written as 3.
    """
    # Arrow formats numbers several times faster than pandas does.
    import pyarrow.compute as compute

    if header:
        stream.write(_line(frame.columns))
    for start in range(0, len(frame), _ROWS_AT_A_TIME):
        part = frame.iloc[start : start + _ROWS_AT_A_TIME]
        fields = [_fields(column) for _, column in part.items()]
        lines = compute.binary_join_element_wise(*fields, ",", null_handling="replace").to_pylist()
        stream.write("\n".join([line or '""' for line in lines]) + "\n")


def _fields(column: "pd.Series[Any]") -> Any:
    """Return a column's CSV fields as an Arrow array of text, with nulls for its blanks."""
    import pyarrow

    if column.dtype.kind in "iuf":
        values = pyarrow.array(column, from_pandas=True)
        return values.cast(pyarrow.string())
    if column.dtype == object:  # Mixed values: 1, 1.0 and True would be taken for one label.
        return pyarrow.array([_field(value) for value in column.where(column.notna(), None)])
    codes, labels = column.factorize()
    fields = pyarrow.array([_field(label) for label in labels], pyarrow.string())
    return fields.take(pyarrow.array(codes, mask=codes < 0))


def _line(values: Iterable[object]) -> str:
    # A lone blank is quoted, or it would be read as no row at all.
    return (",".join(map(_field, values)) or '""') + "\n"


def _field(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Number):
        return str(value) if value == value else ""
    text = spreadsheet_text(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
