"""The cells of an Excel workbook."""

import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from mse.errors import InputError, unknown
from mse.tables.cells import Cell, CellGrid, Percentage

# A workbook is compressed XML, which takes about this many times the room of the same CSV.
_UNPACKED_PER_BYTE = 4
_MERGED_RANGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')


def read_sheets(content: bytes, path: str, *, sheet: str | None, max_bytes: int) -> list[CellGrid]:
    """Return the cells of a workbook's named sheet, or of each visible sheet if `sheet` is None.

    A cell that holds a formula gives the value that was saved with the workbook.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports styles and extensions that it drops.
            limit = _UNPACKED_PER_BYTE * max_bytes
            parts = (part for part in archive.infolist() if "/media/" not in part.filename)
            if sum(part.file_size for part in parts) > limit:
                raise InputError(f"{path} is too large: the limit is {limit / 1e6:g} MB unpacked.")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            return [
                _read_sheet(each, formulas[each.title], archive, path)
                for each in _chosen_sheets(values.worksheets, sheet, path)
            ]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any layer: zip, XML or openpyxl.
        raise InputError(
            f"{path} is damaged, or is not an .xlsx workbook; save the table as .xlsx or CSV."
        ) from error


def _chosen_sheets(sheets: list[Any], name: str | None, path: str) -> list[Any]:
    """Return the sheet with this name, in any letter case, or the visible sheets if it is None."""
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    found = [sheet for sheet in sheets if sheet.title.strip().casefold() == name.casefold()]
    if not found:
        raise InputError(f"{path}: {unknown('sheet', name, [sheet.title for sheet in sheets])}")
    return found


def _read_sheet(values: Any, formulas: Any, archive: zipfile.ZipFile, path: str) -> CellGrid:
    """Return a sheet's cells, from openpyxl's views of its saved values and of its formulas."""
    # Some programs state a sheet's extent wrongly, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows: dict[int, list[Cell]] = {}
    struck = set()
    for line, pair in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
        cells = [_content(value, formula) for value, formula in zip(*pair, strict=True)]
        if any(cell != "" for cell in cells):
            rows[line] = cells
            if any(isinstance(each.value, int | float) and each.font.strike for each in pair[0]):
                struck.add(line)
    # openpyxl lists merged cells only in its slow mode, which builds every cell of their ranges.
    for merged in _MERGED_RANGE.findall(archive.read(values._worksheet_path)):
        _spread_label(rows, merged.decode())
    return CellGrid(
        path=path,
        rows=list(rows.values()),
        lines=list(rows),
        sheet=values.title,
        struck_lines=frozenset(struck),
    )


def _content(cell: Any, formula: Any) -> Cell:
    """Return a cell's saved value or, if it was never calculated, the text of its formula."""
    value = cell.value
    if value is None:
        # A formula whose result is empty text is typed as text; one never calculated is not.
        uncalculated = formula.data_type == "f" and cell.data_type == "n"
        return f"={str(formula.value).lstrip('=')}" if uncalculated else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if "%" in _LITERAL_IN_FORMAT.sub("", cell.number_format or ""):
        return Percentage(value)
    return float(value)


def _spread_label(rows: dict[int, list[Cell]], merged: str) -> None:
    """Copy the text of a merged cell into every row that the merged range covers.

    A merged number is not copied, since it would then be counted more than once.
    """
    column, top, _, bottom = (bound or 1 for bound in range_boundaries(merged))
    label = rows[top][column - 1] if len(rows.get(top, ())) >= column else ""
    if isinstance(label, str) and label[:1].isalpha():
        for line in range(top + 1, bottom + 1):
            if cells := rows.get(line):
                cells.extend([""] * (column - len(cells)))
                cells[column - 1] = label
