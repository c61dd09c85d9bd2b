"""The two binary formats in which values pass between Python and R.

Values go to R in R's own serialization format (version 2, native byte order; see "R Internals",
section 1.8), so that R builds its objects with one call to `unserialize`.

Values come back in a simpler format that `server.R` writes: the number of values, their names,
and then for each value its type, rows, columns (0 for a vector) and data. Text ends in a zero byte.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse._util.arrays import Bools

# R's codes for the types of object, and the flags that can be added to a code.
_SYMBOL, _PAIRS, _TEXT, _LIST, _NULL = 1, 2, 9, 19, 254
_LOGICAL, _INTEGER, _DOUBLE, _CHARACTER = 10, 13, 14, 16
_HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 15
_TYPES = {"f": _DOUBLE, "i": _INTEGER, "u": _INTEGER, "b": _LOGICAL, "U": _CHARACTER}
_FORMAT_VERSION, _R_3_6, _R_2_3 = 2, 0x030600, 0x020300
_MISSING_INTEGER = -(2**31)


class ByColumn(NamedTuple):
    """Matrices that are split by column when they are sent to R.

    R receives a list with an item for each column number. Each item is itself a list, which holds
    that column of every matrix.

    Attributes:
        tables: matrices of doubles or of 32-bit integers, all with the same number of columns.
        present: for each table, which cells to send, or None to send them all.
    """

    tables: Sequence[Any]
    present: Sequence[Bools | None]


@attrs.frozen(eq=False)
class NamedVector:
    """An array that R receives as a vector whose elements have names."""

    values: Any
    names: Sequence[str]


def for_r(value: Any) -> Iterator[Any]:
    """Yield the pieces of bytes from which R's `unserialize` builds a value.

    A mapping becomes a named list, None becomes NULL, and anything else a vector or a matrix.
    """
    yield b"B\n" + _integers(_FORMAT_VERSION, _R_3_6, _R_2_3)
    yield from _item(value)


def _item(value: Any) -> Iterator[Any]:
    if value is None:
        yield _integers(_NULL)
    elif isinstance(value, Mapping):
        yield _integers(_LIST | _HAS_ATTRIBUTES, len(value))
        for each in value.values():
            yield from _item(each)
        yield from _attribute("names", np.array([*value], str))
    elif isinstance(value, NamedVector):
        yield from _array(value.values.ravel(), value.names)
    elif isinstance(value, ByColumn):
        yield from _by_column(*value)
    else:
        yield from _array(np.asarray(value))


def _array(array: Any, names: Sequence[str] = ()) -> Iterator[Any]:
    kind, is_matrix = _TYPES[array.dtype.kind], array.ndim == 2
    yield _integers(kind | _HAS_ATTRIBUTES * bool(is_matrix or names), array.size)
    # R stores a matrix column by column.
    if kind == _CHARACTER:
        yield from map(_text, array.T.ravel().tolist())
    else:
        yield np.ascontiguousarray(array.T, float if kind == _DOUBLE else np.int32).ravel()
    if is_matrix:
        yield from _attribute("dim", array.shape)
    elif names:
        yield from _attribute("names", names)


def _by_column(tables: Sequence[Any], present: Sequence[Bools | None]) -> Iterator[Any]:
    """Yield the bytes that send matrices (`tables`) to R as nested lists, split by column.

    R receives one list for each column number, which holds that column of every matrix. `present`
    marks the elements of each matrix to send, with None for all. Each list is laid out as one row
    of 32-bit words, so that numpy can fill all the lists at once.
    """
    columns = tables[0].shape[1]
    widths = [2 + table[:, 0].nbytes // 4 for table in tables]
    words = np.empty((columns, 2 + sum(widths)), np.int32)
    is_sent = np.ones(words.shape, bool) if any(cells is not None for cells in present) else None
    words[:, :2], start = (_LIST, len(tables)), 2
    for table, cells, width in zip(tables, present, widths, strict=True):
        values = slice(start + 2, start + width)
        words[:, start] = _TYPES[table.dtype.kind]
        words[:, start + 1] = len(table) if cells is None else cells.sum(axis=0)
        words[:, values].view(table.dtype)[:] = table.T
        if is_sent is not None and cells is not None:
            is_sent[:, values] = cells.T.repeat(table.itemsize // 4, axis=1)
        start += width
    yield _integers(_LIST, columns)
    yield words if is_sent is None else words[is_sent]


def _attribute(name: str, value: Any) -> Iterator[Any]:
    yield _integers(_PAIRS | _HAS_TAG, _SYMBOL) + _text(name)
    yield from _item(value)
    yield _integers(_NULL)


def _text(text: str) -> bytes:
    # R's text cannot hold a zero byte.
    encoded = text.replace("\0", "").encode(errors="replace")
    return _integers(_TEXT | _IS_UTF8, len(encoded)) + encoded


def _integers(*values: int) -> bytes:
    return struct.pack(f"={len(values)}i", *values)


def from_r(content: bytes) -> dict[str, Any]:
    """Decode the bytes that the R process sent into arrays, by name. R's NA becomes NaN."""
    position = 0

    def numbers(kind: Any, count: int) -> Any:
        nonlocal position
        values = np.frombuffer(content, kind, count, position).copy()
        position += values.nbytes
        return values

    def texts(count: int) -> list[str]:
        nonlocal position
        found = content[position:].split(b"\0", count)[:count]
        position += sum(map(len, found)) + count
        return [each.decode(errors="replace") for each in found]

    values = {}
    for name in texts(int(numbers(np.int32, 1)[0])):
        kind, rows, columns = numbers(np.int32, 3).tolist()
        count = rows * max(columns, 1)
        if kind == _CHARACTER:
            value = np.array(texts(count), object)
        elif kind == _DOUBLE:
            value = numbers(np.float64, count)
        elif _MISSING_INTEGER in (value := numbers(np.int32, count)):
            value = np.where(value == _MISSING_INTEGER, np.nan, value)
        else:
            value = value.astype(bool if kind == _LOGICAL else np.int64)
        values[name] = value.reshape(columns, rows).T if columns else value
    return values
