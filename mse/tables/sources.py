"""The cells of a table's source: a text file, a workbook or one of its sheets, or Python data."""

import os
import re
from collections.abc import Sequence

from mse._util.files import FilePath, decode, read_bytes
from mse.errors import InputError
from mse.tables.cells import CellGrid, previews
from mse.tables.frames import NamedFrame, TableSource

_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"
# Excel allows no colon or slash in a sheet's name.
_WITH_SHEET = re.compile(r"(.*\.xls[xm]?):([^:/\\]+)", re.IGNORECASE)


def file_and_sheet(path: FilePath) -> tuple[str, str | None]:
    """Split a name such as `data.xlsx:Catches`. The sheet is None if the name gives none."""
    name = os.fspath(path)
    match = _WITH_SHEET.fullmatch(name)
    return (match[1], match[2].strip()) if match else (name, None)


def grids_of(source: TableSource, names: Sequence[str], max_bytes: int) -> list[CellGrid]:
    """Return the grids of cells in which to look for a table's header row.

    A workbook gives one grid for each sheet, and a data frame gives one grid. A text file gives its
    first rows several times, split once at each possible delimiter.

    Args:
        source: the table.
        names: the names of the wanted columns, to serve as headings if `source` is an empty list.
        max_bytes: the size of the largest file to accept.
    """
    if isinstance(source, NamedFrame) and source.is_empty_list:
        return [CellGrid(path=source.name, rows=[[*names]], lines=[0], is_frame=True)]
    grids = [source.grid()] if isinstance(source, NamedFrame) else _grids_of_file(source, max_bytes)
    if not any(cell != "" for grid in grids for cells in grid.rows for cell in cells):
        raise InputError(f"{source} is empty.")
    return grids


def _grids_of_file(source: FilePath, max_bytes: int) -> list[CellGrid]:
    path, sheet = file_and_sheet(source)
    content = read_bytes(path, max_bytes=max_bytes)
    if content.startswith(_OLD_OR_LOCKED_WORKBOOK):
        raise InputError(
            f"{path} is an old (.xls) or password-protected workbook; save it as .xlsx or CSV."
        )
    if content.startswith(_ZIP):
        from mse.tables.workbook import read_sheets

        return read_sheets(content, path, sheet=sheet, max_bytes=max_bytes)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    return list(previews(decode(content, path), path))
