"""Every statistic that the terminal and the report's tables print is the one in summary.csv."""

import numpy as np
import pandas as pd
import pytest

import mse as package
from mse.cli.summary_table import result_lines
from mse.figures.report_data import ReportData
from mse.model.catalogue import Verdict
from mse.report import tables as report_tables
from mse.run.stored_results import reader_of
from mse.run.verdicts import TrialVerdict, Verdicts
from mse.workbench.measures import Measure
from support.command import mse

TRIALS = ["GF01-1C", "GF07-4C", "GF08-1B"]
POINTS = {"5%": "lower5", "95%": "upper5", "med": "median", "median": "median", "se": "lower5_se"}
COLUMNS = [
    *("D1 5%", "D1 med", "D8 5%", "D8 med", "D10 5%", "D10 5% se", "D10 med"),
    *("N9_20 5%", "N9_20 med", "N9 5%", "N9 med", "N12 95%", "N12 med"),
]


@pytest.fixture
def run():
    """The printed lines, a function from a heading to its values by trial, and the comparison."""
    done = mse("run-trials", "--sla", "lwFc", "--trials", ",".join(TRIALS), "--out", "r")
    summary = pd.read_csv("r/summary.csv").set_index(["statistic", "trial"])

    def stored(heading):
        statistic, *_, point = heading.split()
        return summary.loc[statistic, POINTS[point]]

    return done.out.splitlines(), stored, ReportData(reader_of("r"), references=False)


def reads_as(text, value, heading):
    digits = len(text.partition(".")[2])
    if heading.startswith("D10") and value < 1 <= round(value, digits):
        return text == "0." + "9" * digits
    return digits >= 2 and text == f"{value:.{digits}f}"


def records(table):
    header, *rows = table.texts
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_the_terminals_table(run):
    lines, stored, _ = run
    top = next(place for place, line in enumerate(lines) if line.startswith("trial "))
    assert lines[top - 1].split() == list(dict.fromkeys(name.split()[0] for name in COLUMNS))
    assert lines[top].split()[1:] == [name.split()[-1] for name in COLUMNS]
    rows = {line.split()[0]: line.split()[1:] for line in lines[top : top + 6]}
    for trial in [*TRIALS, "median"]:
        headings = [name for name in COLUMNS if trial != "median" or not name.endswith("se")]
        for heading, text in zip(headings, rows[trial], strict=True):
            value = stored(heading).median() if trial == "median" else stored(heading)[trial]
            assert reads_as(text.rstrip("*?^"), value, heading), (trial, heading)
    assert (abs(stored("D10 5%") - 1) < 2 * stored("D10 se")).tolist() == [True, True, False]
    assert [rows[trial][4][-1] for trial in TRIALS] == ["?", "?", "^"]
    assert any(line.endswith("0 met, 2 undecided, 0 missed, 1 set apart.") for line in lines)


def test_the_reports_tables(run):
    _, stored, data = run
    for trial, row in zip(TRIALS, records(report_tables.statistics_table(data)), strict=True):
        assert list(row) == ["Trial", "SLA", "n", *COLUMNS]
        assert (row["Trial"], row["n"]) == (trial, "400")
        assert [h for h in COLUMNS if not reads_as(row[h], stored(h)[trial], h)] == []

    (row,) = records(report_tables.need_table(data))
    for heading in ("N9 median", "N9 5%", "N9_20 median", "N9_20 5%"):
        assert reads_as(row[heading], stored(heading).median(), heading)
    assert reads_as(row["Lowest N9 5%"], stored("N9 5%").min(), "N9")
    assert row["On trial"] == stored("N9 5%").idxmin()

    low, reach = stored("D10 5%"), 2 * stored("D10 se")
    words = ["FAIL", "fail?", "pass?", "pass"]
    verdicts = np.select([low + reach < 1, low < 1, low - reach < 1], words[:3], "pass")
    verdicts = pd.Series(verdicts, low.index)
    zero = package.run_trials("zero", trials=TRIALS, jobs=1).summary.query("statistic == 'D10'")
    for row in records(report_tables.pass_fail_table(data, with_no_strikes=True)):
        trial, (text, verdict) = row["Trial"], row["lwFc"].rstrip("†").split(" ", 1)
        assert reads_as(text, low[trial], "D10")
        assert verdict == ("set apart" if trial == "GF08-1B" else "undecided")
        assert reads_as(row["With no strikes"], zero.set_index("trial").lower5[trial], "D10")

    groups = [["GF01-1C", "GF08-1B"], ["GF07-4C"]]
    counts = records(report_tables.counts_table(data, with_sides=True))
    for shown, row in zip(records(report_tables.counts_table(data)), counts, strict=True):
        assert shown.items() <= row.items()
    assert [(row["undecided"], row["set apart"]) for row in counts] == [("1", "1"), ("1", "0")]
    for group, row in zip(groups, counts, strict=True):
        assert [int(row[word]) for word in words] == [sum(verdicts[group] == w) for w in words]
        assert reads_as(row["Lowest D10 5%"], low[group].min(), "D10")
        assert row["On trial"] == low[group].idxmin()


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (0.9997, ["0.999?", "0.010", "0.99"]),
        (1.0, ["1.000?", "0.010", "1.00"]),
        (1.0004, ["1.000?", "0.010", "1.00"]),
    ],
)
def test_an_increase_under_one_never_reads_as_one(value, expected):
    row = {"sla": "a", "trial": "t", "replicates": 20, "lower5_se": 0.01}
    row |= dict.fromkeys(("lower5", "median", "upper5"), value)
    shared = {key: row[key] for key in ("sla", "trial", "lower5", "lower5_se", "replicates")}
    record = TrialVerdict(**shared, against_floor=Verdict.of(value, 0.01), no_strikes=None)
    rows = [row | {"statistic": name.split()[0]} for name in COLUMNS]
    lines = result_lines(rows, Verdicts({("a", "t"): record}))
    assert lines[3].split()[5:8] == expected


def test_a_bare_statistic_means_its_cautious_tail():
    measures = [str(Measure.parse(text)) for text in ("D10", "N2", "N12", "n10_20", "N12@5")]
    assert measures == ["D10@5", "N2@5", "N12@95", "N10_20@95", "N12@5"]
    assert str(Measure.parse("N12", default=None)) == "N12@mean"
