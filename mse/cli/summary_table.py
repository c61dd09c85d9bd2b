"""The table of results that `mse run-trials` prints, with its verdicts."""

import statistics
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mse._util.shells import Command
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
    from mse.run.more_replicates import MoreReplicates
    from mse.run.verdicts import Verdicts

# Rows of the summary, by trial and then by statistic.
_Trials = dict[str, dict[str, dict[str, Any]]]
_MARKED = cautious_tail("D10")
_MARKS = {Verdict.MET: " ", Verdict.UNDECIDED: "?", Verdict.MISSED: "*", Verdict.SET_APART: "^"}


def result_lines(rows: Sequence[dict[str, Any]], verdicts: "Verdicts") -> list[str]:
    """Return the lines of results that `mse run-trials` prints, from the `rows` of summary.csv.

    There is a table for each SLA, and then a table of any trials that miss the conservation
    objective even with no hunting.
    """
    lower5 = {cell: record.lower5 for cell, record in verdicts.records.items()}
    trials = len({trial for _, trial in lower5})
    set_apart = set_apart_lines(verdicts.set_apart, lower5, trials=trials)
    return [*_summary_lines(rows, verdicts), "", *set_apart]


def _summary_lines(rows: Sequence[dict[str, Any]], verdicts: "Verdicts") -> list[str]:
    """Return the lines of a table for each SLA, followed by a key to the columns and marks."""
    by_sla: dict[str, _Trials] = {}
    for row in rows:
        by_sla.setdefault(row["sla"], {}).setdefault(row["trial"], {})[row["statistic"]] = row
    lines = []
    for sla, trials in by_sla.items():
        lines += _table(sla, trials, [verdicts.records[sla, trial].verdict for trial in trials])
    return [
        *lines,
        "se: the Monte Carlo standard error of the 5% point of D10. More in summary.csv.",
        f"?: undecided, within {STANDARD_ERRORS} se of 1.  *: missed.  ^: set apart.",
        "N9_20: N9 over the first 20 years.  N12: less is better.",
    ]


def set_apart_lines(
    apart: Mapping[str, float], lows: Mapping[tuple[str, str], float], *, trials: int
) -> list[str]:
    """Return the lines of a table of the trials that miss the objective even with no hunting.

    Such trials are said to be "set apart". The result is [] if there are none.

    Args:
        apart: the 5% point of D10 with no hunting, by the name of each trial that is set apart.
        lows: the 5% point of D10, by (SLA, trial).
        trials: the number of trials in the whole run.
    """
    if not apart:
        return []
    slas = list(dict.fromkeys(sla for sla, _ in lows))
    rows = [["trial", "no strikes", *slas]]
    for trial, unhunted in apart.items():
        hunted = (rounded("D10", lows[s, trial]) if (s, trial) in lows else "" for s in slas)
        rows.append([trial, rounded("D10", unhunted), *hunted])
    lead = "Every trial is set apart" if len(apart) == trials else "Set apart"
    return [
        f"{lead} (the floor is missed even with no hunting). The 5% point of D10:",
        *table_lines(rows, "<" + ">" * (len(slas) + 1)),
        "",
    ]


def undecided_lines(more: "MoreReplicates", command: Command) -> list[str]:
    """Return lines that say how many trials have a verdict that is too close to call.

    If more replicates can be run, the lines also give `command`, which runs them.
    """
    count = len(more.trials) + len(more.exhausted)
    lines = [f"{count} trial{' is' if count == 1 else 's are'} undecided at this many replicates."]
    if more.trials:
        lines += [f"This {more.effect}:", *command.lines()]
    return [*map(printable, filter(None, [*lines, more.exhausted_note])), ""]


def _table(sla: str, trials: _Trials, verdicts: Sequence[Verdict]) -> list[str]:
    """Return the lines of one SLA's table. `verdicts` are in the same order as `trials`."""
    increases = [rows["D10"] for rows in trials.values()]
    counts = sorted({row["replicates"] for row in increases})
    replicates = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    names = ["", "trial", *trials, *(["median"] if len(trials) > 1 else [])]
    groups = [_group(statistic, trials, verdicts) for statistic in HEADLINE_STATISTICS]
    lines = []
    rows = list(zip(names, *groups, strict=True))
    for part in table_parts(rows, "<" + ">" * len(groups), key_gap=1):
        rule = ["-" * len(part[-1])] if len(trials) > 1 else []
        lines += [*part[:-1], *rule, part[-1]]
    outcome = f"A 5% point of D10 of at least 1: {tally(verdicts)}."
    return [f"{printable(sla)}, {replicates} replicates a trial", *lines, outcome, ""]


def _group(statistic: str, trials: _Trials, verdicts: Sequence[Verdict]) -> list[str]:
    """Return the lines of the part of a results table that shows one statistic.

    The first line is the statistic's name, centred over its columns.
    """
    columns = [_cells(column, trials, verdicts) for column in columns_of(statistic)]
    lines = aligned(list(zip(*columns, strict=True)), ">" * len(columns), gap=1)
    return [statistic.center(len(lines[0])), *lines]


def _cells(column: PrintedColumn, trials: _Trials, verdicts: Sequence[Verdict]) -> list[str]:
    """Return the text of each entry in one column of a results table.

    The entries are the heading, each trial's value and, if there are several trials, their median.
    In the column for the 5% point of D10, each trial's value is followed by the mark for its
    verdict.
    """
    values = [rows[column.statistic][column.point] for rows in trials.values()]
    texts = [column.heading, *map(column.text, values)]
    if len(values) > 1:
        is_error = column.point.endswith("_se")
        texts.append("" if is_error else column.text(statistics.median(values)))
    if column != _MARKED:
        return texts
    marks = [" ", *(_MARKS[verdict] for verdict in verdicts), " "]
    return [text + mark for text, mark in zip(texts, marks, strict=False)]
