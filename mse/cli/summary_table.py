"""The table of results that `mse run-trials` prints, with its verdicts."""

import statistics
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mse._util.text import aligned, printable, table_lines, table_parts
from mse.model.catalogue import (
    HEADLINE_STATISTICS,
    STANDARD_ERRORS,
    PrintedColumn,
    Verdict,
    cautious_tail,
    columns_of,
    rounded,
    tally,
)

if TYPE_CHECKING:
    from mse.run.simulator import Simulator
    from mse.run.stored_results import StoredResults

# Rows of the summary, by trial and then by statistic.
_Trials = dict[str, dict[str, dict[str, Any]]]
_MARKED = cautious_tail("D10")
_MARKS = {Verdict.MET: " ", Verdict.UNDECIDED: "?", Verdict.MISSED: "*", Verdict.SET_APART: "^"}


def result_lines(
    reader: "StoredResults", simulator: "Simulator", typed: Sequence[str], folder: str
) -> list[str]:
    """Return a run's tables, the trials that are set apart, and how to settle the undecided."""
    from mse.run.no_strikes import trials_set_apart

    rows = reader.summary_rows()
    increases = [row for row in rows if row["statistic"] == "D10"]
    met = {row["trial"] for row in increases if _verdict(row) is Verdict.MET}
    counts = {
        reader.trials[r["trial"]]: r["replicates"] for r in increases if r["trial"] not in met
    }
    apart = trials_set_apart(simulator, counts, stored=reader)
    lows = {(row["sla"], row["trial"]): row["lower5"] for row in increases}
    errors = {
        (row["sla"], row["trial"]): row["lower5_se"]
        for row in increases
        if _verdict(row, apart) is Verdict.UNDECIDED
    }
    return [
        *summary_lines(rows, apart),
        "",
        *set_apart_lines(apart, lows, trials=len(reader.trials)),
        *_settling_lines(reader, errors, typed, folder),
    ]


def summary_lines(rows: Sequence[dict[str, Any]], apart: Collection[str] = ()) -> list[str]:
    """Return the lines of a table for each SLA, from rows of the summary."""
    by_sla: dict[str, _Trials] = {}
    for row in rows:
        by_sla.setdefault(row["sla"], {}).setdefault(row["trial"], {})[row["statistic"]] = row
    lines = [line for sla, trials in by_sla.items() for line in _table(sla, trials, apart)]
    return [
        *lines,
        "se: the Monte Carlo standard error of the 5% point of D10. More in summary.csv.",
        f"?: undecided, within {STANDARD_ERRORS} se of 1.  *: missed.  ^: set apart.",
        "N9_20: N9 over the first 20 years.  N12: less is better.",
    ]


def set_apart_lines(
    apart: Mapping[str, float], lows: Mapping[tuple[str, str], float], *, trials: int
) -> list[str]:
    """Return the no-strike 5% points of D10, beside the `lows` of each (SLA, trial)."""
    if not apart:
        return []
    slas = list(dict.fromkeys(sla for sla, _ in lows))
    rows = [["trial", "no strikes", *slas]]
    for trial, unhunted in apart.items():
        hunted = (rounded("D10", lows[s, trial]) if (s, trial) in lows else "" for s in slas)
        rows.append([trial, rounded("D10", unhunted), *hunted])
    lead = "Every trial is set apart" if len(apart) == trials else "Set apart"
    return [
        f"{lead}, since even no strikes would miss the floor. The 5% point of D10:",
        *table_lines(rows, "<" + ">" * (len(slas) + 1)),
        "",
    ]


def _settling_lines(
    reader: "StoredResults",
    errors: Mapping[tuple[str, str], float],
    typed: Sequence[str],
    folder: str,
) -> list[str]:
    from mse.run.more_replicates import Settling

    if not errors:
        return []
    settling, count = Settling.of(reader, errors), len({trial for _, trial in errors})
    lines = [f"{count} trial{' is' if count == 1 else 's are'} undecided at this many replicates."]
    if settling.trials:
        lines += [f"This {settling.promise}:", *settling.command(typed, folder).lines()]
    return [*map(printable, filter(None, [*lines, settling.obstacle])), ""]


def _verdict(row: Mapping[str, Any], apart: Collection[str] = ()) -> Verdict:
    return Verdict.of(row["lower5"], row["lower5_se"], is_set_apart=row["trial"] in apart)


def _table(sla: str, trials: _Trials, apart: Collection[str]) -> list[str]:
    increases = [rows["D10"] for rows in trials.values()]
    counts = sorted({row["replicates"] for row in increases})
    replicates = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    names = ["", "trial", *trials, *(["median"] if len(trials) > 1 else [])]
    verdicts = [_verdict(row, apart) for row in increases]
    groups = [_group(statistic, trials, verdicts) for statistic in HEADLINE_STATISTICS]
    lines = []
    rows = list(zip(names, *groups, strict=True))
    for part in table_parts(rows, "<" + ">" * len(groups), key_gap=1):
        rule = ["-" * len(part[-1])] if len(trials) > 1 else []
        lines += [*part[:-1], *rule, part[-1]]
    outcome = f"A 5% point of D10 of at least 1: {tally(verdicts)}."
    return [f"{printable(sla)}, {replicates} replicates a trial", *lines, outcome, ""]


def _group(statistic: str, trials: _Trials, verdicts: Sequence[Verdict]) -> list[str]:
    """Return the lines of one statistic's columns, under its name."""
    columns = [_cells(column, trials, verdicts) for column in columns_of(statistic)]
    lines = aligned(list(zip(*columns, strict=True)), ">" * len(columns), gap=1)
    return [statistic.center(len(lines[0])), *lines]


def _cells(column: PrintedColumn, trials: _Trials, verdicts: Sequence[Verdict]) -> list[str]:
    """Return the heading, each trial's value and, of several trials, their median."""
    values = [rows[column.statistic][column.point] for rows in trials.values()]
    texts = [column.heading, *map(column.text, values)]
    if len(values) > 1:
        is_error = column.point.endswith("_se")
        texts.append("" if is_error else column.text(statistics.median(values)))
    if column != _MARKED:
        return texts
    marks = [" ", *(_MARKS[verdict] for verdict in verdicts), " "]
    return [text + mark for text, mark in zip(texts, marks, strict=False)]
