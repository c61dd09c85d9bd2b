"""The report's tables. The conservation objective is a 5% point of D10 of at least 1."""

import itertools
import statistics

import attrs
import numpy as np

from mse._util.listing import brief_list
from mse.definition.trial import describe_value
from mse.model.catalogue import STANDARD_ERRORS, Verdict, columns_of
from mse.model.summary import percentile
from mse.report.printed_table import PrintedTable, TableEntry, number, tail_entry
from mse.report.published import SLOW_MSYR
from mse.run.evidence import Evidence, ShownSLA

_Rows = list[list[TableEntry | str]]
_MOST_NAMES = 7
_KEY = (
    f"pass and FAIL are more than {STANDARD_ERRORS} Monte Carlo standard errors from 1; pass? and "
    "fail? are within that, and more replicates could turn them."
)
DAGGER = (
    "†: at least 95% of replicates still end at or above MSYL. A stock that starts near K has no "
    "room to increase, so such a shortfall is not the concern that it is for a depleted stock."
)


@attrs.frozen(kw_only=True)
class Standing:
    """On how many trials an SLA meets the objective, and which it fails, with any `DAGGER`."""

    sla: ShownSLA
    trials: int
    met: int
    met_within_error: int
    failed: list[str]
    short_within_error: list[str]

    @classmethod
    def of(cls, evidence: Evidence, sla: ShownSLA) -> "Standing":
        found = _verdicts(evidence, sla)
        failed, short = (
            [name + "†" * _ends_high(evidence, sla, name) for name in found[verdict]]
            for verdict in (Verdict.FAIL, Verdict.NEAR_FAIL)
        )
        return cls(
            sla=sla,
            trials=len(evidence.trials_of(sla)),
            met=len(found[Verdict.PASS]) + len(found[Verdict.NEAR_PASS]),
            met_within_error=len(found[Verdict.NEAR_PASS]),
            failed=failed,
            short_within_error=short,
        )


def counts_table(evidence: Evidence) -> PrintedTable:
    """Return each SLA's count of trials by verdict, for slow stocks and for the others."""
    rows: _Rows = []
    slow = {name for name, t in evidence.trials.items() if t.population.msyr <= SLOW_MSYR}
    groups = {"up to 2.5%": slow, "over 2.5%": evidence.trials.keys() - slow}
    for words, group in groups.items():
        for sla in evidence.slas:
            found = _verdicts(evidence, sla)
            trials = [trial for trial in evidence.trials_of(sla) if trial in group]
            lows = {trial: evidence.points(sla, trial, "D10").lower5 for trial in trials}
            if lows:
                worst = min(lows, key=lows.__getitem__)
                counts = (number(len(group.intersection(found[v])), 0) for v in Verdict)
                rows.append([words, sla.label, *counts, tail_entry("D10", lows[worst]), worst])
    return PrintedTable(
        name="conservation",
        title="Trials by verdict on the conservation objective",
        header=("MSYR", "SLA", *(v.value for v in Verdict), "Lowest D10 5%", "On trial"),
        rows=rows,
        note=f"{_KEY} The slowly growing stocks are the harder test, and the one that Witting "
        f"(2017) reports.",
    )


def pass_fail_table(evidence: Evidence, *, with_no_strikes: bool) -> PrintedTable:
    """Return the 5% point of D10 and its verdict, for each trial and SLA."""

    def entry(sla: ShownSLA, trial: str) -> TableEntry:
        if not evidence.has(sla, trial):
            return TableEntry("not run", kind="absent")
        increase = evidence.points(sla, trial, "D10")
        verdict = Verdict.of(increase.lower5, increase.lower5_se)
        dagger = "†" * (verdict.is_short and _ends_high(evidence, sla, trial))
        text = f"{tail_entry('D10', increase.lower5).text} {verdict.value}{dagger}"
        return TableEntry(text, kind=verdict.name.lower())

    header = ["Trial", *(sla.label for sla in evidence.slas)]
    rows: dict[str, list[TableEntry | str]] = {
        trial: [trial, *(entry(sla, trial) for sla in evidence.slas)] for trial in evidence.trials
    }
    note = f"{_KEY} {DAGGER}"
    if with_no_strikes:
        header.append("With no strikes")
        note += " Where the last column is under 1, stopping the hunt would not meet the objective."
        for trial, (values,) in evidence.simulated("zero", ["D10"]):
            rows[trial].append(tail_entry("D10", float(percentile(np.sort(values), 5))))
    return PrintedTable(
        name="pass-fail",
        title="The 5% point of D10, and its verdict",
        header=header,
        rows=list(rows.values()),
        note=note,
    )


def need_table(evidence: Evidence) -> PrintedTable:
    """Return each SLA's need satisfaction across its trials."""
    rows: _Rows = []
    for sla in evidence.slas:
        trials = evidence.trials_of(sla)
        whole, early = ([evidence.points(sla, t, s) for t in trials] for s in ("N9", "N9_20"))
        lowest, worst = min(zip((points.lower5 for points in whole), trials, strict=True))
        medians = [
            number(statistics.median(getattr(points, point) for points in period))
            for period in (whole, early)
            for point in ("median", "lower5")
        ]
        rows.append([sla.label, number(len(trials), 0), *medians, tail_entry("N9", lowest), worst])
    note = (
        "N9 is the share of need that is met, and N9_20 that share over the first 20 years. The "
        "median and 5% columns are medians across trials."
    )
    if any(trial.hunt.overdue_rule != "none" for trial in evidence.trials.values()):
        note += " An overdue survey stops strikes under any SLA, strikes = need included."
    if len({tuple(evidence.trials_of(sla)) for sla in evidence.slas}) > 1:
        note += " These SLAs were not all run on the same trials, so the rows are not comparable."
    points = ("N9 median", "N9 5%", "N9_20 median", "N9_20 5%")
    return PrintedTable(
        name="need",
        title="Need satisfaction across trials",
        header=("SLA", "Trials", *points, "Lowest N9 5%", "On trial"),
        rows=rows,
        note=note,
    )


def statistics_table(evidence: Evidence) -> PrintedTable:
    """Return the main statistics, with a row for each SLA on each trial."""
    columns = [column for name in evidence.statistics for column in columns_of(name)]
    rows: _Rows = []
    for trial in evidence.trials:
        for sla in evidence.slas_on(trial):
            row: list[TableEntry | str] = [trial, sla.label]
            row.append(number(evidence.replicates(trial, sla), 0))
            for column in columns:
                value = getattr(evidence.points(sla, trial, column.statistic), column.point)
                row.append(TableEntry(column.text(value), value))
            rows.append(row)
    headings = (f"{c.statistic} {'5% se' if c.heading == 'se' else c.heading}" for c in columns)
    return PrintedTable(
        name="statistics",
        title="The main statistics of each SLA on each trial",
        header=("Trial", "SLA", "n", *headings),
        rows=rows,
        note="n: replicates; med: median; se: Monte Carlo standard error. The folder's summary.csv "
        "has every statistic of its own SLAs, each with its error.",
    )


def assumptions_table(evidence: Evidence) -> PrintedTable:
    """Return the assumed and calibrated settings, and the trials that have each."""
    users: dict[tuple[str, str, str, str], list[str]] = {}
    for name, trial in evidence.trials.items():
        values = trial.settings()
        for key, source in trial.reconstructed().items():
            row = (source.mark, key, describe_value(values[key]), source.note)
            users.setdefault(row, []).append(name)
    ordered = sorted(users, key=lambda row: (row[0] != "calibrated", -len(users[row])))
    return PrintedTable(
        name="assumptions",
        title="Trial settings that are assumed or calibrated",
        header=("Setting", "Value", "Source", "Trials", "Note"),
        rows=[
            [key, value, mark, _which(users[mark, key, value, note], evidence), note]
            for mark, key, value, note in ordered
        ],
        note="An assumed value stands in for one that was not available. A calibrated value was "
        "fitted to a published number, so agreeing with that number is no evidence.",
    )


def user_settings_table(evidence: Evidence) -> PrintedTable:
    """Return the settings that the user gave, and the trials that have each."""
    users: dict[tuple[str, str], list[str]] = {}
    for name, trial in evidence.trials.items():
        values = trial.settings()
        for key in (key for key, source in trial.sources.items() if source.mark == "user"):
            users.setdefault((key, describe_value(values[key])), []).append(name)
    return PrintedTable(
        name="own-settings",
        title="Trial settings that the user gave",
        header=("Setting", "Value", "Trials"),
        rows=[[*row, _which(users[row], evidence)] for row in sorted(users)],
    )


def trials_table(evidence: Evidence) -> PrintedTable:
    """Return a row that describes each trial."""
    return PrintedTable(
        name="trials",
        title="The trials",
        header=("Trial", "Description", "MSYR", "Need a year", "Managed"),
        rows=[
            [
                name,
                trial.description,
                TableEntry(f"{100 * trial.population.msyr:g}%", trial.population.msyr),
                str(trial.hunt.need),
                f"{trial.years.management} to {trial.years.end}",
            ]
            for name, trial in evidence.trials.items()
        ],
    )


def slas_table(evidence: Evidence) -> PrintedTable:
    """Return each SLA's code, parameters and source hash."""
    rows: _Rows = []
    for sla in evidence.slas:
        if sla.reference:
            rows.append([sla.label, sla.reference, "its defaults", ""])
        else:
            record = evidence.reader.manifest.slas[sla.label]
            parameters = ", ".join(f"{key}={value}" for key, value in record.parameters.items())
            short_hash = record.source_hash.partition(":")[0][:12]
            rows.append([sla.label, record.name, parameters, short_hash])
    header = ("SLA", "Code", "Parameters", "Source hash")
    return PrintedTable(name="slas", title="The SLAs", header=header, rows=rows)


def _verdicts(evidence: Evidence, sla: ShownSLA) -> dict[Verdict, list[str]]:
    """Return the SLA's trials, by verdict."""
    found: dict[Verdict, list[str]] = {verdict: [] for verdict in Verdict}
    for trial in evidence.trials_of(sla):
        increase = evidence.points(sla, trial, "D10")
        found[Verdict.of(increase.lower5, increase.lower5_se)].append(trial)
    return found


def _ends_high(evidence: Evidence, sla: ShownSLA, trial: str) -> bool:
    """Return whether at least 95% of replicates end at or above MSYL."""
    return evidence.points(sla, trial, "D1").lower5 >= evidence.trials[trial].population.msyl


def _which(names: list[str], evidence: Evidence) -> str:
    """Return these trials in few words: "all", a pattern that fits just them, or a list."""
    if len(names) == len(evidence.trials):
        return "all"
    start, end = _shared_start(names), _shared_start([name[::-1] for name in names])[::-1]
    fitting = [name for name in evidence.trials if name.startswith(start) and name.endswith(end)]
    if len(names) > 2 and names == fitting:
        return f"{start}*{end} ({len(names)})"
    return some_of(names)


def _shared_start(names: list[str]) -> str:
    shared = itertools.takewhile(lambda each: len(set(each)) == 1, zip(*names, strict=False))
    return "".join(each[0] for each in shared)


def some_of(names: list[str]) -> str:
    """Return the names as a list in words, cut short if it is long."""
    return brief_list(names, _MOST_NAMES, last=", ")
