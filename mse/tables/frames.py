"""A data frame as a table, which gets the same checks as a file."""

import math
import numbers
import os
from typing import TYPE_CHECKING, TypeAlias

import attrs

from mse._util.files import FilePath
from mse.errors import InputError
from mse.tables.cells import Cell, CellGrid

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(eq=False)
class NamedFrame:
    """A data frame, with what messages call it in place of a file's name."""

    frame: "pd.DataFrame"
    name: str

    def __str__(self) -> str:
        return self.name

    def grid(self) -> CellGrid:
        """Return the cells, with the rows counted from 1. An index that has a name is a column."""
        frame = self.frame
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        values = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        rows = [list(map(_cell, row)) for row in (frame.columns, *values)]
        return CellGrid(path=self.name, rows=rows, lines=list(range(len(rows))), is_frame=True)


TableSource: TypeAlias = FilePath | NamedFrame
FileOrFrame: TypeAlias = "FilePath | pd.DataFrame"


def table_source(table: FileOrFrame, name: str) -> TableSource:
    """Return a path as it is, or a data frame as "the data frame of `name`"."""
    if isinstance(table, str | os.PathLike):
        return table
    if not hasattr(table, "reset_index") or not hasattr(table, "columns"):
        raise InputError(
            f"the {name} must be a file's path or a pandas data frame, not {type(table).__name__}"
        )
    return NamedFrame(table, f"the data frame of {name}")


def _cell(value: object) -> Cell:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return str(value).strip()
