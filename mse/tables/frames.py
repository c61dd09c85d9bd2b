"""Adapting a data frame or a list of records, so that it is read and checked like a CSV file."""

import math
import numbers
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard, Union

import attrs

from mse._util.files import FilePath
from mse.errors import InputError
from mse.tables.cells import Cell, CellGrid, Percentage

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(eq=False)
class NamedFrame:
    """A pandas data frame, with the name that messages use for it in place of a file's name."""

    frame: "pd.DataFrame"
    name: str
    # An empty list of records has no headings, but is a valid table with no rows.
    is_empty_list: bool = False

    def __str__(self) -> str:
        return self.name

    def grid(self) -> CellGrid:
        """Return the frame's cells, with rows numbered from 1. A named index becomes a column."""
        frame = self.frame
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        values = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        rows = [list(map(_cell, row)) for row in (frame.columns, *values)]
        return CellGrid(path=self.name, rows=rows, lines=list(range(len(rows))), is_frame=True)


TableSource: TypeAlias = FilePath | NamedFrame
# The sequence holds records, such as the surveys that `read_surveys` returns.
FileOrFrame: TypeAlias = Union[FilePath, "pd.DataFrame", Sequence[attrs.AttrsInstance]]


def table_source(table: FileOrFrame, name: str) -> TableSource:
    """Return a user's table in a form that `read_table` accepts.

    A path is returned unchanged. A data frame or a list of records becomes a `NamedFrame`, which
    messages describe by `name`, such as "surveys".
    """
    if isinstance(table, str | os.PathLike):
        return table
    if isinstance(table, Sequence):
        classes = set(map(type, table))
        if len(classes) <= 1 and all(map(attrs.has, classes)):
            return NamedFrame(_frame_of(table), f"the list of {name}", is_empty_list=not table)
    elif is_frame(table):
        return NamedFrame(table, f"the data frame of {name}")
    raise InputError(
        f"the {name} must be a file's path or a pandas data frame, not {type(table).__name__}"
    )


def is_frame(value: object) -> TypeGuard["pd.DataFrame"]:
    """Return whether a value is a pandas data frame, without importing pandas."""
    return hasattr(value, "reset_index") and hasattr(value, "columns")


def _frame_of(records: Sequence[Any]) -> "pd.DataFrame":
    """Return a data frame with a row for each attrs object and a column for each field."""
    import pandas as pd

    rows = [attrs.asdict(record, recurse=False) for record in records]
    for row in rows:
        if row.get("cv") is not None:
            # A record's CV is known to be a fraction, however large it is.
            row["cv"] = Percentage(row["cv"])
    # A label that no record has, such as a series, gets no column.
    return pd.DataFrame([{k: v for k, v in row.items() if v != ""} for row in rows], dtype=object)


def _cell(value: object) -> Cell:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return value if isinstance(value, Percentage) else float(value)
    return str(value).strip()
