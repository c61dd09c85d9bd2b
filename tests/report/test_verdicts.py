"""Trials that are set apart or undecided, wherever a verdict is given."""

import html
import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import mse as package
from mse.figures.report_data import ReportData
from mse.report import writing
from mse.report.undecided import how_to_settle
from mse.run.command import RunCommand
from mse.run.more_replicates import MoreReplicates
from mse.run.simulator import Simulator
from mse.run.stored_results import reader_of
from mse.run.verdicts import D10Estimate, judge_trials
from mse.run.workers import Workers
from support.command import mse

LWFC = ("run-trials", "--sla", "lwFc")


def increases(folder):
    return pd.read_csv(f"{folder}/summary.csv").query("statistic == 'D10'").set_index("trial")


def printed_command(done):
    assert done.status == 0, done.err
    (line,) = (line for line in done.out.splitlines() if line.startswith("  mse "))
    return shlex.split(line)[1:]


def report_data_of(folder):
    return ReportData(reader_of(folder), references=False)


def test_the_printed_command_settles_only_the_undecided_in_the_same_folder():
    options = ("--trials", "GF01-1B,GF01-2B,GF08-1B", "--set=surveys.interval=5", "--seed", 3)
    command = printed_command(mse(*LWFC, *options, "-qn400", "--overwrite"))
    assert "--overwrite" not in command
    done = mse(*command)
    found = increases(command[-1])
    assert (found.replicates > 400).tolist() == [True, False, False]
    assert found.lower5_se["GF01-1B"] < 0.002
    assert "0 undecided" in done.out
    assert "  mse " not in done.out


def test_a_later_round_asks_for_more_than_the_folder_holds():
    first = mse(*LWFC, "--trials", "GF01-7C", "--precision", 0.002, "--out", "r")
    before = increases("r").iloc[0]
    assert mse(*printed_command(first)).status == 0
    assert increases("r").iloc[0].replicates > 2 * before.replicates


def test_given_draws_are_used_up_and_then_no_command_is_offered():
    package.run_trials("zero", "GF01-7C,GF08-1B", replicates=200, out="all")
    Path("draws.csv").write_text(mse("export", "all", "--table", "parameters").out)
    options = ("--trials", "GF01-7C,GF08-1B", "--parameters", "draws.csv", "--seed", 2)
    done = mse(*printed_command(mse(*LWFC, *options, "-n", 100, "--out", "r")))
    assert increases("r").replicates.tolist() == [200, 100]
    assert "No more replicates can be had for GF01-7C" in done.out
    assert "  mse " not in done.out
    assert how_to_settle(report_data_of("r"), "r").commands == []
    mse("run-trials", "--sla", "zero", *options, "-n", 100, "--out", "z")
    assert report_data_of("r").set_apart == {
        "GF08-1B": pytest.approx(increases("z").lower5.iloc[1])
    }


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("--trials a.toml --grid b.toml", "--grid a.toml --trials T"),
        ("--trial=a.toml --trials GF01-1B", "--trials a.toml --trials GF01-1B"),
        ("--grid g -j2 --no-check --out=o", "--grid g --jobs 2 --no-check --trials T"),
        ("-qn5 --sla --overwrite --precision 1 --", "--quiet --sla --overwrite --trials T"),
    ],
)
def test_the_command_keeps_the_source_of_the_trials(typed, expected):
    more = MoreReplicates(
        trials=["T"], exhausted=[], replicates=20, precision=0.002, has_given_draws=False
    )
    found = more.command(RunCommand.parse(typed.split()), "my run").spellings()[""]
    assert found == f'mse run-trials {expected} --replicates 20 --precision 0.002 --out "my run"'


@pytest.mark.parametrize("stored", [["--from-a-later-release"], ["--seed"], ["stray"]])
def test_a_stored_command_that_cannot_be_parsed_is_rebuilt_from_the_manifest(stored):
    package.run_trials("lwFc", "GF01-1B", out="r")
    data = report_data_of("r")
    data.reader.manifest.runs[0]["command"] = ["run-trials", "--sla", "other", *stored]
    (command,) = how_to_settle(data, "r").commands
    assert " ".join(command.words).startswith("mse run-trials --sla lwFc --seed 1 --trials GF01-1B")


@pytest.mark.parametrize(
    ("trial", "is_reference", "expected"),
    [
        # With no strikes, GF01-2B meets the objective and GF08-1B misses it.
        ("GF01-2B", True, ["missed", "undecided", "met"]),
        ("GF08-1B", False, ["missed", "undecided", "met"]),
        ("GF08-1B", True, ["set apart"] * 3),
    ],
)
def test_a_trial_is_set_apart_only_if_none_of_the_users_slas_meets_it(
    trial, is_reference, expected
):
    shared = {"trial": trial, "lower5_se": 0.01, "replicates": 100}
    estimates = [
        D10Estimate(sla="low", lower5=0.97, **shared),
        D10Estimate(sla="near", lower5=0.99, **shared),
        D10Estimate(sla="high", lower5=1.03, is_reference=is_reference, **shared),
    ]
    trials = {trial: package.load_trials(trial)[0]}
    verdicts = judge_trials(estimates, trials, Simulator(seed=1, workers=Workers(1)))
    records = verdicts.records.values()
    assert [each.verdict.value for each in records] == expected
    assert [each.against_floor.value for each in records] == ["missed", "undecided", "met"]
    assert list(verdicts.set_apart) == [trial] * ("set apart" in expected)
    assert [each.sla for each in verdicts.undecided] == ["near"] * ("undecided" in expected)


def test_the_no_strike_value_is_right_where_the_hunted_stock_dies_out():
    options = ("--trials", "GF08-1C", "--set", "hunt.bycatch=0")
    done = mse("run-trials", "--sla", "need", *options, "--out", "r")
    mse("run-trials", "--sla", "zero", *options, "--out", "z")
    assert (package.open_results("r").replicates().D8 == 0).any()
    values = [f"{increases(folder).lower5.iloc[0]:.3f}" for folder in "zr"]
    assert ["GF08-1C", *values] in [line.split() for line in done.out.splitlines()]
    assert "Every trial is set apart" in done.out


def test_the_report_has_the_command_the_trials_set_apart_and_the_differences(monkeypatch):
    monkeypatch.setattr(writing, "report_figures", lambda *_: [])
    done = mse(*LWFC, "--sla", "lwFb", "--trials", "GF01-1B,GF08-1B", "--out", "r")
    page = package.write_report("r", references=False).read_text("utf-8")
    command = html.unescape(re.search("<pre><code>(.*?)</code>", page)[1])
    assert shlex.split(command)[1:] == printed_command(done)
    assert 'id="table-differences"' in page
    shown, compared = pd.read_csv("r/report-tables/differences.csv"), package.compare("r")
    for column in ("Difference", "Low", "High"):
        assert shown[column].tolist() == pytest.approx(compared.differences[column.lower()])
    (apart,) = pd.read_csv("r/report-tables/set-apart.csv").to_dict("records")
    assert apart["With no strikes"] > apart["lwFc"] == increases("r").lower5.iloc[1]
    assert "pass?" in pd.read_csv("r/report-tables/conservation.csv")


def test_a_run_from_python_gets_a_command_that_extends_it():
    package.run_trials("lwFc,p=2.1", "GF01-7B,GF01-2B", out="r")
    (command,) = how_to_settle(report_data_of("r"), "r").commands
    assert mse(*command.words[1:]).status == 0
    assert (increases("r").replicates > 400).tolist() == [True, False]


def test_a_trial_set_apart_does_not_decide_the_ranking():
    slas = ["constant,strikes=6", "lwFc"]
    ranking = package.compare(sla=slas, trials="GF01-2B,GF08-1B").ranking
    assert ranking.sla.tolist() == slas[::-1]
    assert ranking.shortfall.is_monotonic_decreasing
    assert ranking.judged_shortfall.tolist() == [0, 0]
    assert ranking.met.tolist() == [1, 1]

    alone = ("compare", "--sla", slas[0], "--sla", slas[1], "--trials", "GF08-1B")
    assert "No trial is left to rank" in mse(*alone).out
    assert [row["rank"] for row in json.loads(mse(*alone, "--json").out)["ranking"]] == [1, 1]
    assert "et apart" not in mse(*alone, "--floor", 0.6).out


def test_an_sla_is_beaten_only_by_one_that_is_ahead_on_both_counts():
    found = package.compare(sla=["constant,strikes=25", "lwFc", "zero"], trials="GF01-1C")
    ranking = found.ranking.set_index("sla")
    assert ranking.N9_mean.idxmax() == "lwFc"
    assert ranking.lowest_D10.idxmin() == "constant,strikes=25"
    assert ranking.beaten_by.to_dict() == {"zero": [], "lwFc": [], "constant,strikes=25": ["lwFc"]}


def test_a_trial_set_apart_leaves_a_search_feasible_unless_it_is_the_only_one():
    search = ("optimise", "--sla", "constant", "--vary", "strikes=0:20", "-n", 400)
    search += ("--evaluations", 10, "--margin", 0.1, "--trials")
    found = json.loads(mse(*search, "GF01-1B,GF08-1B", "--json").out)
    assert (found["is_feasible"], found["is_confirmed"]) == (True, True)
    assert [row["state"] for row in found["floors"]] == ["met", "set apart"]
    assert found["floors"][1]["value"] < found["floors"][1]["no_strikes"] < 1
    alone = mse(*search, "GF08-1B")
    assert alone.status == 1
    assert "Every trial is set apart" in alone.out
    assert "et apart" not in mse(*search, "GF08-1B", "--floor", "D10@5=interim").out


def test_tuning_says_when_no_strikes_would_miss_the_target():
    done = mse("tune", "--sla", "constant", "--trials", "GF08-1B", "-n", 400, "--range", "0:20")
    assert "The target is missed even with no hunting on GF08-1B (0.7" in done.err
