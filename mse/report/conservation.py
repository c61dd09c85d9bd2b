"""The conservation objective: the 5% point of D10 is at least 1."""

import attrs
import numpy as np

from mse.figures.comparison import Comparison, Series
from mse.report.table import Entry, Table, number, tail_entry
from mse.statistics.headline import STANDARD_ERRORS, Verdict
from mse.statistics.summary import percentile

# Witting (2017) judges conservation on the trials up to this MSYR.
_SLOW_MSYR = 0.025


_KEY = (
    f"pass and FAIL are more than {STANDARD_ERRORS} Monte Carlo standard errors from 1; pass? and "
    "fail? are within that, and more replicates could turn them."
)
DAGGER = (
    "†: at least 95% of replicates still end at or above MSYL. A stock that starts near K has no "
    "room to increase, so such a shortfall is not the concern that it is for a depleted stock."
)


def verdicts(comparison: Comparison, series: Series) -> dict[Verdict, list[str]]:
    """The SLA's trials, by verdict."""
    found: dict[Verdict, list[str]] = {verdict: [] for verdict in Verdict}
    for trial in comparison.trials_of(series):
        increase = comparison.points(series, trial, "D10")
        found[Verdict.of(increase.lower5, increase.lower5_se)].append(trial)
    return found


@attrs.frozen(kw_only=True)
class Standing:
    """Where an SLA meets the objective. Trials carry their daggers."""

    series: Series
    trials: int
    met: int
    met_within_error: int
    failed: list[str]
    short_within_error: list[str]

    @classmethod
    def of(cls, comparison: Comparison, series: Series) -> "Standing":
        found = verdicts(comparison, series)
        failed, short = (
            [name + "†" * _ends_high(comparison, series, name) for name in found[verdict]]
            for verdict in (Verdict.FAIL, Verdict.NEAR_FAIL)
        )
        return cls(
            series=series,
            trials=len(comparison.trials_of(series)),
            met=len(found[Verdict.PASS]) + len(found[Verdict.NEAR_PASS]),
            met_within_error=len(found[Verdict.NEAR_PASS]),
            failed=failed,
            short_within_error=short,
        )


def counts_table(comparison: Comparison) -> Table:
    rows: list[list[Entry | str]] = []
    slow = {name for name, t in comparison.trials.items() if t.population.msyr <= _SLOW_MSYR}
    groups = {"up to 2.5%": slow, "over 2.5%": comparison.trials.keys() - slow}
    for words, group in groups.items():
        for series in comparison.series:
            found = verdicts(comparison, series)
            own = [trial for trial in comparison.trials_of(series) if trial in group]
            lows = {trial: comparison.points(series, trial, "D10").lower5 for trial in own}
            if lows:
                worst = min(lows, key=lows.__getitem__)
                counts = (number(len(group.intersection(found[v])), 0) for v in Verdict)
                rows.append([words, series.label, *counts, tail_entry("D10", lows[worst]), worst])
    return Table(
        name="conservation",
        title="Trials by verdict on the conservation objective",
        header=("MSYR", "SLA", *(v.value for v in Verdict), "Lowest D10 5%", "On trial"),
        rows=rows,
        note=f"{_KEY} The slowly growing stocks are the harder test, and the one that Witting "
        f"(2017) reports.",
    )


def pass_fail_table(comparison: Comparison, *, with_no_strikes: bool) -> Table:
    def entry(series: Series, trial: str) -> Entry:
        if not comparison.has(series, trial):
            return Entry("not run", kind="absent")
        increase = comparison.points(series, trial, "D10")
        verdict = Verdict.of(increase.lower5, increase.lower5_se)
        dagger = "†" * (verdict.is_short and _ends_high(comparison, series, trial))
        text = f"{tail_entry('D10', increase.lower5).text} {verdict.value}{dagger}"
        return Entry(text, kind=verdict.name.lower())

    header = ["Trial", *(series.label for series in comparison.series)]
    rows: dict[str, list[Entry | str]] = {
        trial: [trial, *(entry(series, trial) for series in comparison.series)]
        for trial in comparison.trials
    }
    note = f"{_KEY} {DAGGER}"
    if with_no_strikes:
        header.append("With no strikes")
        note += " Where the last column is under 1, stopping the hunt would not meet the objective."
        for trial, (values,) in comparison.simulated("zero", ["D10"]):
            rows[trial].append(tail_entry("D10", float(percentile(np.sort(values), 5))))
    return Table(
        name="pass-fail",
        title="The 5% point of D10, and its verdict",
        header=header,
        rows=list(rows.values()),
        note=note,
    )


def _ends_high(comparison: Comparison, series: Series, trial: str) -> bool:
    return comparison.points(series, trial, "D1").lower5 >= comparison.trials[trial].population.msyl
