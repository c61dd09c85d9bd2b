"""The table of results that `mse run-trials` prints."""

import statistics
from collections.abc import Sequence
from typing import Any

from mse._util.text import aligned, printable
from mse.model.catalogue import (
    HEADLINE_STATISTICS,
    STANDARD_ERRORS,
    PrintedColumn,
    Verdict,
    cautious_tail,
    columns_of,
)

# Rows of the summary, by trial and then by statistic.
_Trials = dict[str, dict[str, dict[str, Any]]]
_STARRED = cautious_tail("D10")


def summary_lines(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Return the lines of a table for each SLA, from rows of the summary."""
    by_sla: dict[str, _Trials] = {}
    for row in rows:
        by_sla.setdefault(row["sla"], {}).setdefault(row["trial"], {})[row["statistic"]] = row
    lines = [line for sla, trials in by_sla.items() for line in _table(sla, trials)]
    return [
        *lines,
        "se: the Monte Carlo standard error of the 5% point of D10. summary.csv has them all.",
        "*: that point is under 1.  N9_20: N9 over the first 20 years.  N12: less is better.",
    ]


def _table(sla: str, trials: _Trials) -> list[str]:
    increases = [rows["D10"] for rows in trials.values()]
    counts = sorted({row["replicates"] for row in increases})
    replicates = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    names = ["", "trial", *trials, *(["median"] if len(trials) > 1 else [])]
    groups = [_group(statistic, trials) for statistic in HEADLINE_STATISTICS]
    lines = aligned(list(zip(names, *groups, strict=True)))
    if len(trials) > 1:
        lines.insert(-1, "-" * len(lines[-1]))
    verdicts = [Verdict.of(row["lower5"], row["lower5_se"]) for row in increases]
    short = sum(verdict.is_short for verdict in verdicts)
    outcome = f"The 5% point of D10 is under 1 in {short} of {len(trials)} trials"
    if short:
        outcome += f"; in {verdicts.count(Verdict.FAIL)} by more than {STANDARD_ERRORS} se"
    return [f"{printable(sla)}, {replicates} replicates a trial", *lines, f"{outcome}.", ""]


def _group(statistic: str, trials: _Trials) -> list[str]:
    """Return the lines of one statistic's columns, under its name."""
    columns = [_cells(column, trials) for column in columns_of(statistic)]
    lines = aligned(list(zip(*columns, strict=True)), ">" * len(columns), gap=1)
    return [statistic.center(len(lines[0])), *lines]


def _cells(column: PrintedColumn, trials: _Trials) -> list[str]:
    """Return the heading, each trial's value and, of several trials, their median."""
    values = [rows[column.statistic][column.point] for rows in trials.values()]
    texts = [_marked(column, value) for value in values]
    if len(values) > 1:
        is_error = column.point.endswith("_se")
        texts.append("" if is_error else _marked(column, statistics.median(values)))
    return [column.heading + " " * (column == _STARRED), *texts]


def _marked(column: PrintedColumn, value: float) -> str:
    if column != _STARRED:
        return column.text(value)
    return column.text(value) + ("*" if Verdict.of(value).is_short else " ")
