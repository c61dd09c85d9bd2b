import csv
import re
from pathlib import Path

import numpy as np
import pytest

import mse as package
from mse.figures.report_data import ReportData
from mse.model.catalogue import Verdict
from mse.report import writing
from mse.report.figures import default_detail, report_figures
from mse.report.tables import Standing, assumptions_table, need_table
from mse.run.stored_results import reader_of
from support.command import mse, refusal
from support.odd_results import FORMULA, OWN_TRIAL, SCRIPT, odd_report, odd_results, odd_warnings

pytestmark = odd_warnings


@pytest.fixture(scope="module")
def grid():
    return package.run_trials("lwFc", jobs=1)


@pytest.fixture
def small(monkeypatch):
    """A folder whose report has only one figure, for the tests that are not about figures."""
    monkeypatch.setattr(writing, "report_figures", lambda *given: report_figures(*given)[:1])
    mse("run-trials", "--sla", "lwFc", "--trials", "GF01-1A,GF01-1B", "-n", 20, "--out", "r")
    return Path("r")


def read(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("lower5", "verdict"),
    [(1.07, "met"), (1.05, "undecided"), (1, "undecided"), (0.95, "undecided"), (0.93, "missed")],
)
def test_verdicts_allow_two_standard_errors(lower5, verdict):
    assert Verdict.of(lower5, 0.03).value == verdict


def test_the_standing_hides_no_shortfall_and_marks_those_of_stocks_that_end_high(grid):
    data = ReportData(reader_of(grid), references=False)
    standing = Standing.of(data, data.slas[0])
    increase = grid.summary.query("statistic == 'D10' and lower5 < 1")
    named = standing.missed + standing.undecided
    assert list(data.set_apart) == ["GF08-1A", "GF08-1B", "GF08-1C"]
    assert {name.rstrip("†") for name in named} >= set(increase.trial) - set(data.set_apart)
    assert standing.tally.startswith(f"{69 - 3 - len(named)} met")
    assert "GF01-1B" in standing.undecided
    assert "GF07-4C†" in named


def test_the_need_table_has_medians_across_trials(grid):
    (row,) = need_table(ReportData(reader_of(grid), references=False)).rows
    n9 = grid.summary.query("statistic == 'N9'")
    expected = [69, n9["median"].median(), n9.lower5.median()]
    assert [entry.value for entry in row[1:4]] == pytest.approx(expected)
    assert row[-1].text == n9.trial[n9.lower5.idxmin()]


def test_assumptions_start_with_what_is_calibrated(grid):
    rows = assumptions_table(ReportData(reader_of(grid))).texts[1:]
    assert rows[0][:4] == ["births.noise_sd", "3.4", "calibrated", "GF08-* (9)"]
    assert rows[1][:4] == ["surveys.partial_probability", "0.5", "assumed", "all"]


def test_the_grid_takes_four_performance_figures_and_shows_its_worst_trial(grid):
    data = ReportData(reader_of(grid))
    detail = default_detail(data)
    assert {"GF01-1B", "GF01-1C", "GF08-1C"} <= set(detail)
    names = [planned.name for planned in report_figures(data, detail)]
    assert [n for n in names if "performance" in n] == [f"performance-{n}" for n in (1, 2, 3, 4)]


def test_tables_of_slas_with_different_trials_and_replicates():
    tables = odd_report().with_name("report-tables")
    own, other = read(tables / "pass-fail.csv")
    assert (own["Trial"], other[f"'{FORMULA}"]) == (OWN_TRIAL, "not run")
    increase = np.sort(package.open_results(odd_results()).replicates(SCRIPT, "GF08-1C").D10)
    assert other[SCRIPT] == f"{increase[2]:.3f} set apart"
    unhunted = package.run_trials("zero", "GF08-1C", replicates=60, seed=7).replicates()
    assert float(other["With no strikes"]) == np.sort(unhunted.D10)[2]
    assert [row["n"] for row in read(tables / "statistics.csv")][:3] == ["60", "40", "60"]
    assert "not comparable" in (tables / "need.md").read_text(encoding="utf-8")


def test_the_command_writes_each_format_and_leaves_the_results_alone(small):
    before = {path: path.read_bytes() for path in small.rglob("*") if path.is_file()}
    done = mse("report", small, "--format", "pdf,svg", "--format", "PNG", "-q")
    assert (done.status, done.err) == (0, "")
    assert str(small / "report.html") in done.out
    for ending, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert (small / f"report-figures/conservation.{ending}").read_bytes().startswith(start)
    assert all(path.read_bytes() == content for path, content in before.items())
    slas = [row["SLA"] for row in read(small / "report-tables/need.csv")]
    assert slas == ["lwFc", "need (reference)", "interim (reference)"]


def test_a_part_of_the_folder_says_so(small):
    options = ("--trials", "GF01-1B", "--no-references", "--title", "A & B", "--out", "x/a.html")
    assert mse("report", small, *options).status == 0
    page = Path("x/a.html").read_text(encoding="utf-8")
    assert "leaves out some trials of its folder: GF01-1A." in page
    assert "<h1>A &amp; B</h1>" in page
    assert not re.search(r"\(reference\)|With no strikes", page)


def test_a_report_replaces_its_own_files_and_no_others(small):
    figures = small / "report-figures"
    mse("report", small, "--format", "svg")
    (figures / "mine.png").write_text("mine")
    assert mse("report", small).status == 0
    assert sorted(path.name for path in figures.iterdir()) == ["conservation.png", "mine.png"]
    edited = small / "report-tables/need.tex"
    edited.write_text("edited")
    assert "need.tex exists, so nothing was written" in refusal("report", small)
    assert edited.read_text() == "edited"
    assert mse("report", small, "--overwrite").status == 0
    assert "longtable" in edited.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--format", "jpg"), "unknown figure format 'jpg'"),
        (("--sla", "lwFx"), "did you mean 'lwFc'"),
        (("--detail", "GF01-1X"), "unknown trial"),
        (("--trials", "GF01-1A", "--detail", "GF01-1B"), "leaves it out"),
        (("--out", "report.pdf"), "is an .html file"),
        (("--out", "r/summary.csv"), "is a file"),
    ],
)
def test_bad_options(small, options, message):
    assert message in refusal("report", small, *options)
    assert not list(Path().rglob("*.html"))


def test_a_folder_with_no_results():
    assert "not a results folder" in refusal("report", ".")
