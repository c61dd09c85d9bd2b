"""The report's tables: verdicts, need satisfaction, statistics, and the trials and SLAs used."""

import itertools
import statistics

import attrs

from mse._util.listing import brief_list
from mse.definition.trial import describe_msyr, describe_value, msyr_range
from mse.figures.report_data import ReportData, ShownSLA
from mse.model.catalogue import SLOW_MSYR, STANDARD_ERRORS, Verdict, columns_of, tally
from mse.report.printed_table import PrintedTable, TableEntry, number, tail_entry
from mse.workbench.comparing import USUAL_MEASURES
from mse.workbench.differences import paired_difference
from mse.workbench.measures import Measure

_Rows = list[list[TableEntry | str]]
_MOST_NAMES = 7
_NOT_RUN = TableEntry("not run", kind="absent")
# Extra columns of conservation.csv, which ignore whether a trial is set apart. Each counts the
# trials with one pair of (verdict, whether the 5% point of D10 is at least 1).
_SIDES = {
    "pass": (Verdict.MET, True),
    "pass?": (Verdict.UNDECIDED, True),
    "fail?": (Verdict.UNDECIDED, False),
    "FAIL": (Verdict.MISSED, False),
}
_KEY = (
    f"A verdict is met or missed if the value is more than {STANDARD_ERRORS} Monte Carlo standard "
    "errors from 1, and otherwise undecided. A trial is set apart if the objective is missed even "
    "with no hunting."
)
DAGGER = (
    "†: at least 95% of replicates still end at or above MSYL. A stock that starts near K has no "
    "room to increase, so such a shortfall is not the concern that it is for a depleted stock."
)


@attrs.frozen(kw_only=True)
class Standing:
    """An SLA's count of trials by verdict, and the names of its missed and undecided trials.

    A trial's name is followed by † if the 5% point of D10 is under 1 but at least 95% of replicates
    still end at or above MSYL.
    """

    sla: ShownSLA
    tally: str
    missed: list[str]
    undecided: list[str]

    @classmethod
    def of(cls, data: ReportData, sla: ShownSLA) -> "Standing":
        found = {trial: data.judged(sla, trial).verdict for trial in data.trials_of(sla)}
        missed, undecided = (
            [name + _dagger(data, sla, name) for name in found if found[name] is verdict]
            for verdict in (Verdict.MISSED, Verdict.UNDECIDED)
        )
        return cls(sla=sla, tally=tally([*found.values()]), missed=missed, undecided=undecided)


def counts_table(data: ReportData, *, with_sides: bool = False) -> PrintedTable:
    """Return a table of each SLA's count of trials by verdict, with the trials grouped by MSYR.

    `with_sides` adds four columns that programs reading conservation.csv expect: "pass", "pass?",
    "fail?" and "FAIL". They count the trials by whether the 5% point of D10 is at least 1, and by
    whether that result is clear or within Monte Carlo error (?).
    """
    rows: _Rows = []
    fixed = {name: t for name, t in data.trials.items() if not t.priors.msyr}
    slow = {name for name, t in fixed.items() if t.population.fixed_msyr <= SLOW_MSYR}
    groups = {
        "up to 2.5%": slow,
        "over 2.5%": fixed.keys() - slow,
        "estimated": data.trials.keys() - fixed.keys(),
    }
    for (words, group), sla in itertools.product(groups.items(), data.slas):
        if records := [data.judged(sla, t) for t in data.trials_of(sla) if t in group]:
            worst = min(records, key=lambda record: record.lower5)
            lowest: list[TableEntry | str] = [tail_entry("D10", worst.lower5), worst.trial]
            verdicts = [record.verdict for record in records]
            counts = [number(verdicts.count(each), 0) for each in Verdict]
            if with_sides:
                sides = [(record.against_floor, record.lower5 >= 1) for record in records]
                by_side = (number(sides.count(each), 0) for each in _SIDES.values())
                rows.append([words, sla.label, *by_side, *lowest, *counts])
            else:
                rows.append([words, sla.label, *counts, *lowest])
    names, ends = [each.value for each in Verdict], ["Lowest D10 5%", "On trial"]
    return PrintedTable(
        name="conservation",
        title="Trials by verdict on the conservation objective",
        header=("MSYR", "SLA", *([*_SIDES, *ends, *names] if with_sides else [*names, *ends])),
        rows=rows,
        note=f"{_KEY} The slowly growing stocks are the harder test, and the one that Witting "
        f"(2017) reports.",
    )


def set_apart_table(data: ReportData) -> PrintedTable:
    """Return a table of the trials that miss the conservation objective even with no hunting.

    Each row gives one trial's 5% point of D10, with no hunting and under each SLA.
    """

    def entry(sla: ShownSLA, trial: str) -> TableEntry:
        if not data.has(sla, trial):
            return _NOT_RUN
        return tail_entry("D10", data.judged(sla, trial).lower5)

    return PrintedTable(
        name="set-apart",
        title="The 5% point of D10 in the trials that are set apart",
        header=("Trial", "With no strikes", *(sla.label for sla in data.slas)),
        rows=[
            [trial, tail_entry("D10", unhunted), *(entry(sla, trial) for sla in data.slas)]
            for trial, unhunted in data.set_apart.items()
        ],
        note="Stopping the hunt would not meet the objective here, so these trials are neither met "
        "nor missed. The gap between an SLA and no strikes is the harm that its strikes do.",
    )


def pass_fail_table(data: ReportData, *, with_no_strikes: bool) -> PrintedTable:
    """Return the 5% point of D10 and its verdict, for each trial and SLA."""

    def entry(sla: ShownSLA, trial: str) -> TableEntry:
        if not data.has(sla, trial):
            return _NOT_RUN
        record, dagger = data.judged(sla, trial), _dagger(data, sla, trial)
        value, verdict = tail_entry("D10", record.lower5).text, record.verdict
        return TableEntry(f"{value} {verdict.value}{dagger}", kind=verdict.name.lower())

    header = ["Trial", *(sla.label for sla in data.slas)]
    rows: dict[str, list[TableEntry | str]] = {
        trial: [trial, *(entry(sla, trial) for sla in data.slas)] for trial in data.trials
    }
    if with_no_strikes:
        header.append("With no strikes")
        for trial, lower5 in data.no_strike_points().items():
            rows[trial].append(tail_entry("D10", lower5))
    return PrintedTable(
        name="pass-fail",
        title="The 5% point of D10, and its verdict",
        header=header,
        rows=list(rows.values()),
        note=f"{_KEY} {DAGGER}",
    )


def differences_table(data: ReportData) -> PrintedTable:
    """Return a table that compares each SLA with the first SLA, replicate by replicate.

    These paired differences are the same as those of `mse compare`.
    """
    rows: _Rows = []
    for trial in data.trials:
        baseline, *others = data.slas_on(trial)
        of_baseline = data.values(baseline, trial)
        for sla in others:
            values = data.values(sla, trial)
            shared = min(values.shape[1], of_baseline.shape[1])
            for measure in map(Measure.parse, USUAL_MEASURES):
                at = data.statistics.index(measure.statistic), slice(shared)
                found = paired_difference(measure, values[at], of_baseline[at])
                numbers = (TableEntry(f"{each:+.3f}", each) for each in attrs.astuple(found))
                names = [trial, sla.label, baseline.label, str(measure)]
                rows.append([*names, *numbers, found.verdict(measure), number(shared, 0)])
    return PrintedTable(
        name="differences",
        title="Paired differences: each SLA minus the baseline",
        header=("Trial", "SLA", "Baseline", "Measure", "Difference", "Low", "High", "Verdict", "n"),
        rows=rows,
        note="D10@5 is the 5% point of D10, and N9@50 the median of N9. Low and High bound the 95% "
        "interval, from the n replicates that the two share. Where two SLAs do not really differ, "
        "up to 1 row in 20 is better or worse by chance.",
    )


def need_table(data: ReportData) -> PrintedTable:
    """Return each SLA's need satisfaction across its trials."""
    rows: _Rows = []
    for sla in data.slas:
        trials = data.trials_of(sla)
        whole, early = ([data.points(sla, t, s) for t in trials] for s in ("N9", "N9_20"))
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
    if any(trial.hunt.overdue_rule != "none" for trial in data.trials.values()):
        note += " An overdue survey stops strikes under any SLA, strikes = need included."
    if len({tuple(data.trials_of(sla)) for sla in data.slas}) > 1:
        note += " These SLAs were not all run on the same trials, so the rows are not comparable."
    points = ("N9 median", "N9 5%", "N9_20 median", "N9_20 5%")
    return PrintedTable(
        name="need",
        title="Need satisfaction across trials",
        header=("SLA", "Trials", *points, "Lowest N9 5%", "On trial"),
        rows=rows,
        note=note,
    )


def statistics_table(data: ReportData) -> PrintedTable:
    """Return the main statistics, with a row for each SLA on each trial."""
    columns = [column for name in data.statistics for column in columns_of(name)]
    rows: _Rows = []
    for trial in data.trials:
        for sla in data.slas_on(trial):
            row: list[TableEntry | str] = [trial, sla.label]
            row.append(number(data.replicates(trial, sla), 0))
            for column in columns:
                value = getattr(data.points(sla, trial, column.statistic), column.point)
                row.append(TableEntry(column.text(value), value))
            rows.append(row)
    headings = (f"{c.statistic} {'5% se' if c.heading == 'se' else c.heading}" for c in columns)
    return PrintedTable(
        name="statistics",
        title="The main statistics of each SLA on each trial",
        header=("Trial", "SLA", "n", *headings),
        rows=rows,
        note="n: replicates; med: median; se: Monte Carlo standard error. The folder's summary.csv "
        "has every statistic of the stored SLAs, with its standard error.",
    )


def assumptions_table(data: ReportData) -> PrintedTable:
    """Return a table of the trial settings that were assumed, or fitted to a published number.

    Each row gives one value of a setting, and the trials that use that value.
    """
    users: dict[tuple[str, str, str, str], list[str]] = {}
    for name, trial in data.trials.items():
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
            [key, value, mark, _which(users[mark, key, value, note], data), note]
            for mark, key, value, note in ordered
        ],
        note="An assumed value stands in for one that was not available. A calibrated value was "
        "fitted to a published number, so agreement with that number is not evidence.",
    )


def user_settings_table(data: ReportData) -> PrintedTable:
    """Return a table of the settings that the user gave, and the trials that use each value."""
    users: dict[tuple[str, str], list[str]] = {}
    for name, trial in data.trials.items():
        values = trial.settings()
        for key in (key for key, source in trial.sources.items() if source.mark == "user"):
            users.setdefault((key, describe_value(values[key])), []).append(name)
    return PrintedTable(
        name="own-settings",
        title="Trial settings that the user gave",
        header=("Setting", "Value", "Trials"),
        rows=[[*row, _which(users[row], data)] for row in sorted(users)],
    )


def trials_table(data: ReportData) -> PrintedTable:
    """Return a row that describes each trial."""
    return PrintedTable(
        name="trials",
        title="The trials",
        header=("Trial", "Description", "MSYR", "Need a year", "Managed"),
        rows=[
            [
                name,
                trial.description,
                TableEntry(describe_msyr(trial), msyr_range(trial)[0]),
                str(trial.hunt.need),
                f"{trial.years.management} to {trial.years.end}",
            ]
            for name, trial in data.trials.items()
        ],
    )


def slas_table(data: ReportData) -> PrintedTable:
    """Return each SLA's code, parameters and source hash."""
    rows: _Rows = []
    for sla in data.slas:
        if sla.reference:
            rows.append([sla.label, sla.reference, "its defaults", ""])
        else:
            record = data.reader.manifest.slas[sla.label]
            parameters = ", ".join(f"{key}={value}" for key, value in record.parameters.items())
            short_hash = record.source_hash.partition(":")[0][:12]
            rows.append([sla.label, record.name, parameters, short_hash])
    header = ("SLA", "Code", "Parameters", "Source hash")
    return PrintedTable(name="slas", title="The SLAs", header=header, rows=rows)


def _dagger(data: ReportData, sla: ShownSLA, trial: str) -> str:
    """Return the footnote mark "†" if an SLA misses the objective but the stock stays healthy.

    That is the case if the 5% point of D10 is under 1, but the 5% point of D1 (final depletion) is
    at least MSYL. Otherwise return "".
    """
    ends_high = data.points(sla, trial, "D1").lower5 >= data.trials[trial].population.msyl
    return "†" * (ends_high and data.judged(sla, trial).lower5 < 1)


def _which(names: list[str], data: ReportData) -> str:
    """Describe a set of trials briefly: as "all", as a pattern such as GF01-*, or as a list."""
    if len(names) == len(data.trials):
        return "all"
    start, end = _shared_start(names), _shared_start([name[::-1] for name in names])[::-1]
    fitting = [name for name in data.trials if name.startswith(start) and name.endswith(end)]
    if len(names) > 2 and names == fitting:
        return f"{start}*{end} ({len(names)})"
    return some_of(names)


def _shared_start(names: list[str]) -> str:
    shared = itertools.takewhile(lambda each: len(set(each)) == 1, zip(*names, strict=False))
    return "".join(each[0] for each in shared)


def some_of(names: list[str]) -> str:
    """Return the names as a list in words, cut short if it is long."""
    return brief_list(names, _MOST_NAMES, last=", ")
