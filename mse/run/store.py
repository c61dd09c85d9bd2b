"""The files of a results folder, other than its manifest.

A "cell" is one SLA on one trial. A cell's replicates are stored in "units": Parquet files that each
hold a range of replicates, with a column for each statistic and for each block's strike limit.
summary.csv has the percentiles of every cell, and each cell also caches its own rows of that file.
"""

import contextlib
import functools
import inspect
import io
import json
import re
import shutil
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mse._util.arrays import Floats
from mse._util.files import file_name_for, write_atomically
from mse.errors import MseError, warn
from mse.model import catalogue, summary
from mse.model.catalogue import COLUMNS
from mse.model.conditioning.given_draws import GivenDraws
from mse.model.draws import Draws
from mse.model.summary import SUMMARY_COLUMNS, summary_rows
from mse.tables import write_csv

SUMMARY_FILE = "summary.csv"
SUMMARY_HEADER = ("sla", "trial", "statistic", *SUMMARY_COLUMNS, "replicates")
_VALUES_AT_A_TIME = 10_000_000
_UNITS = "replicates"
# "+" sorts before every letter and digit.
_ALL_COLUMNS = "+columns.parquet"
# Hidden, so that readers of Parquet pass over it.
_CACHED_SUMMARY = ".summary"
# A checksum of the summarising code. A cached summary is used only if the same code made it.
_METHOD = zlib.crc32(b"".join(Path(inspect.getfile(m)).read_bytes() for m in (catalogue, summary)))
_GIVEN_DRAWS = "given-draws.parquet"
_UNIT_NAME = re.compile(r"(\d{8})-(\d{8})\.parquet")
_LABELS = ("sla", "trial", "replicate")
_LIMIT_NAME = re.compile(r"limit_\d+")


class AbsentColumnsError(MseError):
    """Stored results lack the columns `names`, and those columns cannot be recomputed."""

    def __init__(self, message: str, names: Collection[str] = ()) -> None:
        super().__init__(message)
        self.names = names


@attrs.frozen
class ResultCell:
    """The stored replicates of one SLA on one trial, in the results folder `folder`.

    Attributes:
        recompute: a function that computes every statistic for a range of replicates, or None.
            It supplies statistics that were added to this package after the results were written.
    """

    folder: Path
    sla: str
    trial: str
    recompute: Callable[[range], Mapping[str, Floats]] | None = attrs.field(default=None, eq=False)

    @property
    def path(self) -> Path:
        return self.folder / _UNITS / file_name_for(self.sla) / file_name_for(self.trial)

    def units(self) -> list[range]:
        """Return the range of replicates in each of the stored Parquet files, in order."""
        names = sorted(path.name for path in self.path.iterdir()) if self.path.is_dir() else []
        matches = filter(None, map(_UNIT_NAME.fullmatch, names))
        return [range(int(match[1]), int(match[2]) + 1) for match in matches]

    def missing(self, wanted: range) -> list[range]:
        """Return the ranges of replicates within `wanted` that are not stored."""
        gaps, first = [], wanted.start
        for unit in [*self.units(), range(wanted.stop, wanted.stop)]:
            if first < min(unit.start, wanted.stop):
                gaps.append(range(first, min(unit.start, wanted.stop)))
            first = max(first, unit.stop)
        return gaps

    def discard_damaged(self) -> None:
        """Delete any Parquet file that cannot be read, so that its replicates are run again."""
        if self._cached_summary().get("made_from", {}).get("units") == self._checksums():
            return
        for unit in self.units():
            try:
                self._read_unit(unit, None)
            except MseError:
                self._file(unit).unlink()

    def discard(self) -> None:
        if self.path.is_dir():
            shutil.rmtree(self.path)

    def write(self, replicates: range, content: bytes) -> None:
        """Save the Parquet file for a range of replicates. `content` comes from `encode_unit`."""
        write_atomically(self._file(replicates), content)

    def read(self, names: Sequence[str], wanted: range) -> Floats:
        """Return the named columns of some replicates, with shape (names, replicates)."""
        if gaps := self.missing(wanted):
            raise MseError(
                f"{self.path} lacks replicates {gaps[0].start} to {gaps[0][-1]}; run the command "
                "that made the folder again"
            )
        values = np.empty((len(names), len(wanted)))
        for unit in self.units():
            first, stop = max(unit.start, wanted.start), min(unit.stop, wanted.stop)
            if first < stop:
                table = self._read_unit(unit, list(names))
                held = set(table.column_names)
                rows = slice(first - unit.start, stop - unit.start)
                added = self._recomputed([n for n in names if n not in held], range(first, stop))
                for row, name in zip(values, names, strict=True):
                    part = _floats(table.column(name))[rows] if name in held else added[name]
                    row[first - wanted.start : stop - wanted.start] = part
        return values

    def read_or_blank(self, names: Sequence[str], wanted: range) -> Floats:
        """Return the named columns as `read` does, but warn and give NaN for a missing column."""
        try:
            return self.read(names, wanted)
        except AbsentColumnsError as error:
            warn(f"{error}. The absent values are left blank")
            rows = [row for row, name in enumerate(names) if name not in error.names]
        values = np.full((len(names), len(wanted)), np.nan)
        values[rows] = self.read_or_blank([names[row] for row in rows], wanted)
        return values

    def read_limits(self, wanted: range) -> Floats:
        """Return the block limits, with shape (blocks, replicates)."""
        return self.read([*map(limit_column, range(self.blocks()))], wanted)

    def blocks(self) -> int:
        """Return the number of blocks in each stored replicate. A block has one strike limit."""
        return sum(bool(_LIMIT_NAME.fullmatch(name)) for name in self.columns(self.units()[0]))

    def columns(self, unit: range) -> list[str]:
        """Return the column names of one Parquet file. `unit` is the file's range of replicates."""
        with _opened(self._file(unit)) as file:
            return file.schema_arrow.names

    def unknown_columns(self) -> list[str]:
        """Return the names of stored columns that this release of the package does not know."""
        # A later release adds a new column to every unit, so checking the first unit is enough.
        names = [name for unit in self.units()[:1] for name in self.columns(unit)]
        known = {*_LABELS, *COLUMNS}
        return [name for name in names if name not in known and not _LIMIT_NAME.fullmatch(name)]

    def summary(self, replicates: int, *, save: bool = False) -> list[dict[str, Any]]:
        """Return the rows of summary.csv for this SLA and trial, from the first `replicates`.

        Cached rows are used if neither the Parquet files nor the summarising code has changed. With
        `save`, new rows are cached, and any statistics that the Parquet files lack are added to the
        files.
        """
        made_from = {"method": _METHOD, "replicates": replicates, "units": self._checksums()}
        cached = self._cached_summary()
        if cached.get("made_from") != made_from:
            if save and self._store_missing_statistics():
                made_from["units"] = self._checksums()
            cached = {"made_from": made_from, "rows": _summarised(self, range(1, replicates + 1))}
            if save:
                body = json.dumps(cached).encode()
                write_atomically(self.path / _CACHED_SUMMARY, b"%d\n%s" % (zlib.crc32(body), body))
        labels = {"sla": self.sla, "trial": self.trial}
        return [{**labels, **row, "replicates": replicates} for row in cached["rows"]]

    def _recomputed(self, names: list[str], replicates: range) -> Mapping[str, Floats]:
        """Recompute statistics that are not stored, or raise `AbsentColumnsError`."""
        if not names:
            return {}
        absent = f"the results of {self.sla} on {self.trial} lack {', '.join(names)}"
        if not self.recompute:
            raise AbsentColumnsError(absent, names)
        try:
            statistics = self.recompute(replicates)
        except MseError as error:
            raise AbsentColumnsError(
                f"{absent}, which cannot be recomputed: {error}. Repeat the run in a new folder",
                names,
            ) from error
        return {name: statistics[name] for name in names}

    def _store_missing_statistics(self) -> bool:
        """Add any missing statistics to the Parquet files, and return whether a file changed.

        pandas and R take the columns of a set of Parquet files from the first file, so all the
        files must have the same columns.
        """
        has_changed = False
        for unit in self.units():
            held = self.columns(unit)
            # The summary, which is made next, warns of a column that stays absent.
            with contextlib.suppress(AbsentColumnsError):
                if added := self._recomputed([name for name in COLUMNS if name not in held], unit):
                    table = self._read_unit(unit, None)
                    columns = {
                        name: _numbers(added[name]) if name in added else table.column(name)
                        for name in dict.fromkeys([*_LABELS, *COLUMNS, *held])
                    }
                    self.write(unit, _encode(columns))
                    has_changed = True
        return has_changed

    def _cached_summary(self) -> dict[str, Any]:
        """Return the cached summary rows and their cache key, or {} if absent or damaged."""
        with contextlib.suppress(OSError, ValueError):
            checksum, _, body = (self.path / _CACHED_SUMMARY).read_bytes().partition(b"\n")
            if int(checksum) == zlib.crc32(body):
                return json.loads(body)
        return {}

    def _checksums(self) -> dict[str, int]:
        paths = map(self._file, self.units())
        return {path.name: zlib.crc32(path.read_bytes()) for path in paths}

    def _file(self, unit: range) -> Path:
        return self.path / f"{unit.start:08d}-{unit[-1]:08d}.parquet"

    def _read_unit(self, unit: range, names: list[str] | None) -> Any:
        table = _read_table(self._file(unit), names)
        if table.num_rows != len(unit):
            raise MseError(f"{self._file(unit)} has {table.num_rows} rows, not {len(unit)}")
        return table


def _summarised(cell: ResultCell, wanted: range) -> list[dict[str, Any]]:
    at_a_time = max(1, _VALUES_AT_A_TIME // len(wanted))
    # A large cell is read a few columns at a time, to bound memory. A small one is read once.
    if at_a_time < len(COLUMNS):
        read = functools.partial(cell.read_or_blank, wanted=wanted)
        return list(summary_rows(read, at_a_time=at_a_time))
    values = cell.read_or_blank(COLUMNS, wanted)
    return list(
        summary_rows(lambda names: values[[*map(COLUMNS.index, names)]], at_a_time=at_a_time)
    )


def write_summary_rows(stream: TextIO, rows: Iterable[dict[str, Any]]) -> None:
    """Write the header and rows of summary.csv to a stream."""
    write_csv(stream, SUMMARY_HEADER, ([row[name] for name in SUMMARY_HEADER] for row in rows))


def write_summary(folder: Path, rows: Iterable[dict[str, Any]]) -> None:
    """Write a folder's summary.csv.

    A file that is already up to date is not rewritten, because Excel may have it open and locked.
    """
    text = io.StringIO()
    write_summary_rows(text, rows)
    path, content = folder / SUMMARY_FILE, text.getvalue().encode(errors="replace")
    with contextlib.suppress(OSError):
        if path.read_bytes() == content:
            return
    write_atomically(path, content)


def limit_column(block: int) -> str:
    """Return the name of the column that holds a block's limit: block 0 is `limit_1`."""
    return f"limit_{block + 1}"


def limit_columns(limits: Floats) -> dict[str, Floats]:
    """Return the rows of a (blocks, replicates) array by the names of their columns."""
    return {limit_column(block): row for block, row in enumerate(limits)}


def declare_columns(folder: Path, blocks: Collection[int]) -> None:
    """Make sure that every strike limit column appears when a folder is read as one table.

    Each block has a limit column, so trials with different numbers of blocks have different
    columns, but pandas and R's arrow take the columns from the first Parquet file. `blocks` has the
    distinct numbers of blocks among the trials. If there are several, this function writes an empty
    file that has every column, under a name that sorts first.
    """
    path = folder / _UNITS / _ALL_COLUMNS
    if len(blocks) < 2:
        path.unlink(missing_ok=True)
        return
    names = [*COLUMNS, *map(limit_column, range(max(blocks)))]
    write_atomically(path, encode_unit("", "", range(0), dict.fromkeys(names, np.empty(0))))


def encode_unit(sla: str, trial: str, replicates: range, columns: Mapping[str, Floats]) -> bytes:
    """Return the bytes of a Parquet file for a range of replicates of one SLA on one trial."""
    labels = {"sla": _text([sla], len(replicates)), "trial": _text([trial], len(replicates))}
    numbers = {"replicate": np.arange(replicates.start, replicates.stop), **columns}
    # The empty unit of `declare_columns` has columns that others lack, which are read as nulls.
    return _encode(labels | {n: _numbers(v) for n, v in numbers.items()}, nullable=not replicates)


def write_given_draws(folder: Path, given: GivenDraws) -> None:
    """Save a copy of the user's parameter draws in the folder, so trajectories can be rebuilt."""
    numbers = {"msyr": given.msyr, "anchor_one_plus": given.anchor_one_plus}
    columns = {name: _numbers(v) for name, v in (numbers | given.draws.columns()).items()}
    write_atomically(folder / _GIVEN_DRAWS, _encode(columns | {"trial": _text(given.trials, 1)}))


def read_stored_draws(folder: Path) -> GivenDraws:
    """Return the user's parameter draws that `write_given_draws` saved in a results folder."""
    table = _read_table(folder / _GIVEN_DRAWS, None)
    # Some fields of Draws are optional. The column `msyr` is the trial's MSYR, not a drawn value.
    names = (attrs.fields_dict(Draws).keys() & set(table.column_names)) - {"msyr"}
    draws = Draws(**{name: _floats(table.column(name)) for name in names})
    trials = np.array(table.column("trial").to_pylist(), dtype=object)
    return GivenDraws(draws, _floats(table["msyr"]), trials, _floats(table["anchor_one_plus"]))


def _encode(columns: dict[str, Any], *, nullable: bool = True) -> bytes:
    """Return the bytes of a Parquet file that holds these columns.

    Set `nullable` to False if no value can be missing, which makes writing a third quicker.
    """
    sink = pa.BufferOutputStream()
    schema = pa.schema(pa.field(name, each.type, nullable) for name, each in columns.items())
    pq.write_table(
        pa.Table.from_arrays(list(columns.values()), schema=schema),
        sink,
        use_dictionary=["sla", "trial"],
        write_statistics=False,
        write_page_checksum=True,
        store_schema=False,
    )
    return sink.getvalue().to_pybytes()


def _read_table(path: Path, names: list[str] | None) -> Any:
    """Return the named columns of a Parquet file, leaving out any that the file lacks."""
    with _opened(path) as file:
        return file.read(names, use_threads=False)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        # The handle is closed even if the file is damaged, or Windows could not delete it.
        with (
            pa.OSFile(str(path)) as handle,
            pq.ParquetFile(handle, page_checksum_verification=True) as file,
        ):
            yield file
    except (OSError, pa.ArrowException) as error:
        raise MseError(
            f"{path} is damaged ({error}); run the command that made the folder again"
        ) from error


# These functions use buffers because pyarrow's conversions import pandas, which a run does not
# need.
def _numbers(values: Any) -> Any:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), values.size, [None, buffer])


def _text(texts: Sequence[str], repeats: int) -> Any:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    words = pa.StringArray.from_buffers(
        len(texts), *map(pa.py_buffer, (offsets, b"".join(encoded)))
    )
    places = _numbers(np.repeat(np.arange(len(texts), dtype=np.int32), repeats))
    return words if repeats == 1 else pa.DictionaryArray.from_arrays(places, words)


def _floats(column: Any) -> Floats:
    parts = [np.frombuffer(c.buffers()[1], np.float64, len(c), 8 * c.offset) for c in column.chunks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
