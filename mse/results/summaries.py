"""summary.csv: a row for each SLA, trial and statistic."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from mse.files import write_atomically
from mse.results.store import Cell
from mse.statistics.catalogue import COLUMNS
from mse.statistics.summary import SUMMARY_COLUMNS, summary_rows
from mse.tables import write_csv

FILE_NAME = "summary.csv"
HEADER = ("sla", "trial", "statistic", *SUMMARY_COLUMNS, "replicates")
_VALUES_AT_A_TIME = 10_000_000


def summarise_cell(cell: Cell, replicates: int) -> list[dict[str, Any]]:
    wanted = range(1, replicates + 1)
    at_a_time = max(1, _VALUES_AT_A_TIME // replicates)
    if at_a_time >= len(COLUMNS):
        values = cell.read(COLUMNS, wanted)
        rows = summary_rows(lambda names: values[[*map(COLUMNS.index, names)]], at_a_time=at_a_time)
    else:
        rows = summary_rows(lambda names: cell.read(names, wanted), at_a_time=at_a_time)
    return [{"sla": cell.sla, "trial": cell.trial, **row, "replicates": replicates} for row in rows]


def write_summary_rows(stream: TextIO, rows: Iterable[dict[str, Any]]) -> None:
    write_csv(stream, HEADER, ([row[name] for name in HEADER] for row in rows))


def write_summary(folder: Path, rows: Iterable[dict[str, Any]]) -> None:
    text = io.StringIO()
    write_summary_rows(text, rows)
    write_atomically(folder / FILE_NAME, text.getvalue().encode(errors="replace"))
