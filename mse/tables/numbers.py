"""Parsing numbers written with a decimal point or a decimal comma, or in Fortran's formats."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import attrs

from mse.tables.cells import Cell, Percentage, quoted_cell

_OTHER_MARK = {".": ",", ",": "."}
_DECIMAL_MARK_BY_DELIMITER = {",": ".", ";": ","}

# Such as 3.230, in which the mark may be decimal or may separate thousands.
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_UNGROUPED = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9]*(?:([.,])[0-9]*)?(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)

_PLAIN_CHARACTERS = re.compile(r"[-+0-9.eE]*")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\u200e": None})


class CellError(Exception):
    """The error for a cell that cannot be read. `index` is the cell's position in its column."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


@attrs.frozen(kw_only=True)
class Notation:
    """The evidence in a table for whether a number such as `3.230` means 3.23 or 3230.

    Attributes:
        counts: the cells of each column that holds numbers of animals.
        numbers: the cells of each column that is read as numbers.
        others: the cells of every column.
        delimiter: what the text was split at, or None for a workbook.
    """

    counts: Sequence[Sequence[Cell]]
    numbers: Sequence[Sequence[Cell]]
    others: Sequence[Sequence[Cell]]
    delimiter: str | None

    def is_decimal(self, mark: str, kind: str, cells: Sequence[Cell]) -> bool | None:
        """Return whether `mark` ("." or ",") is the decimal mark in a number such as 3.230.

        False means that it separates thousands, and None that the table gives too little evidence.
        `cells` and `kind` are the contents and the kind (such as "count") of the number's column.
        """
        if kind in ("year", "cv"):
            return kind == "cv"
        if shown_marks := _decimal_marks([cells]):
            return mark in shown_marks if len(shown_marks) == 1 else None
        shown_marks = _decimal_marks(self.numbers) or _decimal_marks(self.others)
        if shown_marks == {_OTHER_MARK[mark]}:
            return False
        if len(shown_marks) > 1:
            return None
        usual_mark = _DECIMAL_MARK_BY_DELIMITER.get(self.delimiter or "")
        if kind == "number":
            return True if shown_marks or mark == (usual_mark or ".") else None
        # People type 3.230 whales beside a CV of 0.44, so only other counts can vouch for 3.23.
        if shown_marks:
            return True if kind == "integer" or _decimal_marks(self.counts) else None
        # A bare whole number shows that the column is not just printed with three decimals.
        # So does a large one among the other counts: a small one may be a tally beside 4.500.
        has_whole = any(str(cell).isdigit() for cell in cells) or any(
            str(cell).isdigit() and len(str(cell)) > 2 for each in self.counts for cell in each
        )
        return False if has_whole and usual_mark == _OTHER_MARK[mark] else None


def read_plain_numbers(cells: Sequence[Cell]) -> list[float] | None:
    """Quickly convert a column whose cells are all simple, unambiguous numbers written as text.

    The result is None for any other column, which must then go through the slower `read_numbers`.
    """
    texts = [cell for cell in cells if isinstance(cell, str)]
    joined = "".join(texts)
    if len(texts) < len(cells) or ("." in joined and "," in joined):
        return None
    if not _PLAIN_CHARACTERS.fullmatch(joined.replace(",", ".")):
        return None
    marked = (text for text in texts if "." in text or "," in text)
    if ("." in joined or "," in joined) and all(map(_TWO_READINGS.fullmatch, marked)):
        return None
    try:
        values = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return None
    return values if all(map(math.isfinite, values)) else None


def read_numbers(
    cells: Sequence[Cell], indices: Iterable[int], kind: str, notation: Notation
) -> list[float]:
    """Return the numbers in the cells at `indices`. One with a percent sign is a `Percentage`."""
    is_decimal: dict[str, bool | None] = {}
    values = []
    for index in indices:
        cell = cells[index]
        if isinstance(cell, str):
            text, percent = _tidy(cell)
            if ambiguous := _TWO_READINGS.fullmatch(text):
                mark = ambiguous[1]
                if mark not in is_decimal:
                    is_decimal[mark] = notation.is_decimal(mark, kind, cells)
                if is_decimal[mark] is None and not percent:
                    whole, part = text.split(mark)
                    raise CellError(
                        index,
                        f"{quoted_cell(cell)} is ambiguous; write {whole}{part} if {mark!r} "
                        f"separates thousands, or {text}0 if it is the decimal mark",
                    )
                text = text if is_decimal[mark] or percent else text.replace(mark, "")
            value = _value(text)
            if value is None:
                raise CellError(index, _not_a_number(cell))
            cell = Percentage(from_percent(value)) if percent else value
        if not math.isfinite(cell):
            raise CellError(index, f"{quoted_cell(cells[index])} is too large")
        if isinstance(cell, Percentage) and kind not in ("cv", "number"):
            raise CellError(index, "a percentage does not belong in this column")
        values.append(cell)
    return values


def rough_number(cell: Cell) -> float | None:
    """Return the number in a cell, or None if the cell does not hold a number.

    An ambiguous number such as `3.230` is simply read as 3230. This function is therefore only for
    checks on a table, and not for reading its data.
    """
    if not isinstance(cell, str):
        return cell
    text = _tidy(cell)[0]
    return _value(re.sub("[.,]", "", text) if _TWO_READINGS.fullmatch(text) else text)


def from_percent(value: float) -> float:
    """Convert a percentage to a fraction, by moving the decimal point in its text.

    So 44.1 gives exactly the same float as typing 0.441. Dividing by 100 can differ from that in
    the last digit.
    """
    if not math.isfinite(value):
        return value
    digits, _, exponent = repr(value).partition("e")
    return float(f"{digits}e{int(exponent or 0) - 2}")


def fortran_number(text: str) -> float:
    """Return a finite number from any form that Fortran writes, such as 1.2D+02 or 0.1-100."""
    match = _FORTRAN.fullmatch(text)
    number = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text[:30]!r} is not a number")
    return number


def _tidy(text: str) -> tuple[str, bool]:
    """Return a number's text without decoration, and whether it ended in a percent sign.

    Typographic characters become ASCII, and the percent sign and any spreadsheet quoting are
    removed.
    """
    if not text.isascii():
        # Only spaces and full-width forms are folded: a footnote's ¹ must not become a digit.
        text = "".join(
            unicodedata.normalize("NFKC", letter)
            if letter.isspace() or "！" <= letter <= "～"
            else letter
            for letter in text.translate(_TYPOGRAPHY)
        )
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    text = text.removeprefix("'")
    return text.removesuffix("%").strip(), text.endswith("%")


def _value(text: str) -> float | None:
    """Parse a number that may have thousands separators, or return None if it is not a number.

    A single point or comma is read as the decimal mark, so the caller must first resolve ambiguous
    text such as `3.230`.
    """
    if _UNGROUPED.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def _not_a_number(text: str) -> str:
    """Return the message for a cell that holds something other than a number."""
    if text.startswith("="):
        return (
            f"the formula {quoted_cell(text)} has no saved value; open and save it in a spreadsheet"
        )
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return f"{quoted_cell(text.removesuffix(' 00:00:00'))} is a date, where a number is needed"
    return f"{quoted_cell(text)} is not a number"


def _decimal_marks(columns: Iterable[Sequence[Cell]]) -> set[str]:
    """Return the decimal marks that the unambiguous numbers in some columns use."""
    marks = set()
    for cells in columns:
        for cell in set(cells):
            if not isinstance(cell, str) or _TWO_READINGS.fullmatch(text := _tidy(cell)[0]):
                continue
            if ungrouped := _UNGROUPED.fullmatch(text):
                # `2005.` is an ordinal or a Fortran real, and says nothing of the other cells.
                marks.add(ungrouped[1] if text[-1].isdigit() else None)
            elif grouped := _GROUPED.fullmatch(text):
                marks.add(grouped[2] or _OTHER_MARK.get(grouped[1]))
    return {mark for mark in marks if mark}
