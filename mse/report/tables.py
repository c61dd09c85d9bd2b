"""The report's tables of need, of statistics, and of what was run."""

import itertools
import statistics

from mse.definition.trial import describe_value
from mse.figures.comparison import Comparison
from mse.report.table import Entry, Table, number, tail_entry
from mse.statistics.headline import columns_of

_Rows = list[list[Entry | str]]
_MOST_NAMES = 6


def need_table(comparison: Comparison) -> Table:
    rows: _Rows = []
    for series in comparison.series:
        trials = comparison.trials_of(series)
        whole, early = ([comparison.points(series, t, s) for t in trials] for s in ("N9", "N9_20"))
        lowest, worst = min(zip((own.lower5 for own in whole), trials, strict=True))
        medians = [
            number(statistics.median(getattr(own, point) for own in period))
            for period in (whole, early)
            for point in ("median", "lower5")
        ]
        rows.append(
            [series.label, number(len(trials), 0), *medians, tail_entry("N9", lowest), worst]
        )
    note = (
        "N9 is the share of need that is met, and N9_20 that share over the first 20 years. The "
        "median and 5% columns are medians across trials."
    )
    if any(trial.hunt.overdue_rule != "none" for trial in comparison.trials.values()):
        note += " An overdue survey stops strikes under any SLA, strikes = need included."
    if len({tuple(comparison.trials_of(series)) for series in comparison.series}) > 1:
        note += " These SLAs were not all run on the same trials, so the rows are not comparable."
    points = ("N9 median", "N9 5%", "N9_20 median", "N9_20 5%")
    return Table(
        name="need",
        title="Need satisfaction across trials",
        header=("SLA", "Trials", *points, "Lowest N9 5%", "On trial"),
        rows=rows,
        note=note,
    )


def statistics_table(comparison: Comparison) -> Table:
    columns = [column for name in comparison.statistics for column in columns_of(name)]
    rows: _Rows = []
    for trial in comparison.trials:
        for series in comparison.series_on(trial):
            row: list[Entry | str] = [trial, series.label]
            row.append(number(comparison.replicates(trial, series), 0))
            for column in columns:
                value = getattr(comparison.points(series, trial, column.statistic), column.point)
                row.append(Entry(column.text(value), value))
            rows.append(row)
    headings = (f"{c.statistic} {'5% se' if c.heading == 'se' else c.heading}" for c in columns)
    return Table(
        name="statistics",
        title="The main statistics of each SLA on each trial",
        header=("Trial", "SLA", "n", *headings),
        rows=rows,
        note="n: replicates; med: median; se: Monte Carlo standard error. The folder's summary.csv "
        "has every statistic of its own SLAs, each with its error.",
    )


def assumptions_table(comparison: Comparison) -> Table:
    users: dict[tuple[str, str, str, str], list[str]] = {}
    for name, trial in comparison.trials.items():
        values = trial.settings()
        for key, source in trial.reconstructed().items():
            row = (source.mark, key, describe_value(values[key]), source.note)
            users.setdefault(row, []).append(name)
    ordered = sorted(users, key=lambda row: (row[0] != "calibrated", -len(users[row])))
    return Table(
        name="assumptions",
        title="Trial settings that are assumed or calibrated",
        header=("Setting", "Value", "Source", "Trials", "Note"),
        rows=[
            [key, value, mark, _which(users[mark, key, value, note], comparison), note]
            for mark, key, value, note in ordered
        ],
        note="An assumed value stands in for one that was not available. A calibrated value was "
        "fitted to a published number, so agreeing with that number is no evidence.",
    )


def own_settings_table(comparison: Comparison) -> Table:
    users: dict[tuple[str, str], list[str]] = {}
    for name, trial in comparison.trials.items():
        values = trial.settings()
        for key in (key for key, source in trial.sources.items() if source.mark == "user"):
            users.setdefault((key, describe_value(values[key])), []).append(name)
    return Table(
        name="own-settings",
        title="Trial settings that the user gave",
        header=("Setting", "Value", "Trials"),
        rows=[[*row, _which(users[row], comparison)] for row in sorted(users)],
    )


def trials_table(comparison: Comparison) -> Table:
    return Table(
        name="trials",
        title="The trials",
        header=("Trial", "Description", "MSYR", "Need a year", "Managed"),
        rows=[
            [
                name,
                trial.description,
                Entry(f"{100 * trial.population.msyr:g}%", trial.population.msyr),
                str(trial.hunt.need),
                f"{trial.years.management} to {trial.years.end}",
            ]
            for name, trial in comparison.trials.items()
        ],
    )


def slas_table(comparison: Comparison) -> Table:
    rows: _Rows = []
    for series in comparison.series:
        if series.reference:
            rows.append([series.label, series.reference, "its defaults", ""])
        else:
            record = comparison.reader.manifest.slas[series.label]
            parameters = ", ".join(f"{key}={value}" for key, value in record.parameters.items())
            rows.append(
                [series.label, record.name, parameters, record.source_hash.partition(":")[0][:12]]
            )
    header = ("SLA", "Code", "Parameters", "Source hash")
    return Table(name="slas", title="The SLAs", header=header, rows=rows)


def _which(names: list[str], comparison: Comparison) -> str:
    """Some of the trials in few words: all, a pattern that fits just these, or a list."""
    if len(names) == len(comparison.trials):
        return "all"
    start, end = _shared_start(names), _shared_start([name[::-1] for name in names])[::-1]
    fitting = [name for name in comparison.trials if name.startswith(start) and name.endswith(end)]
    if len(names) > 2 and names == fitting:
        return f"{start}*{end} ({len(names)})"
    return some_of(names)


def _shared_start(names: list[str]) -> str:
    shared = itertools.takewhile(lambda each: len(set(each)) == 1, zip(*names, strict=False))
    return "".join(each[0] for each in shared)


def some_of(names: list[str]) -> str:
    if len(names) <= _MOST_NAMES + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
