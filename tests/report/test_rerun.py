"""Each rebuilt command is run, and must give the folder's own numbers."""

from pathlib import Path

import pytest

import mse as package
from mse.report.rerun import rerun
from mse.run.manifest import Manifest
from support.command import mse
from support.expected import NAMING_VALUE_REPLACED, may_warn
from support.odd_results import FORMULA, odd_results, odd_warnings, own_trial

pytestmark = odd_warnings


def commands_of(folder):
    return rerun(Manifest.read(Path(folder)), str(folder))


def lines_of(folder):
    return [command.spellings()[""] for command in commands_of(folder).commands]


def numbers(folder):
    return package.open_results(folder).summary.drop(columns="sla")


def run_again(folder):
    found = commands_of(folder)
    for name, text in found.trial_files.items():
        Path(name).write_text(text, encoding="utf-8")
    for command in found.commands:
        done = mse(*command.words[1:], *([] if command.output else ["--out", "again"]))
        assert done.status == 0, done.err
        if command.output:
            Path(command.output).write_text(done.out, encoding="utf-8")
    return found


def test_a_typed_command_is_quoted():
    mse("run-trials", "--sla", "lwFc,p=2.2", "--trials", "GF09-*", "-n", 20, "--out", "my run")
    expected = 'mse run-trials --sla "lwFc,p=2.2" --trials "GF09-*" -n 20 --out "my run"'
    assert lines_of("my run") == [expected]


@pytest.mark.parametrize(
    "options",
    [
        {"sla": {"lwFb": "lwFc,p=2.5,seed_years=2005+2015"}, "trials": "GF01-1B", "seed": 9},
        {"settings": {"hunt.overdue_rule": "none", "hunt.need": [10, 70.5]}},
        {"settings": {"priors.anchor_year": None}},
        {"precision": 0.08},
        {"trials": [own_trial(), "GF06-1B"]},
    ],
)
@may_warn(NAMING_VALUE_REPLACED)
def test_a_run_from_python(options):
    defaults = {"sla": "interim", "trials": "GF03-1B,GF01-2A", "replicates": 20, "jobs": 1}
    package.run_trials(**defaults | options, out="first")
    run_again("first")
    assert numbers("again").equals(numbers("first"))


def test_shipped_trials_need_no_file():
    settings = {"hunt.overdue_rule": "none"}
    package.run_trials("lwFc", "GF01-1B", settings=settings, replicates=20, seed=4, out="first")
    assert lines_of("first") == [
        'mse run-trials --sla lwFc --trials GF01-1B --set "hunt.overdue_rule=none" '
        "--replicates 20 --seed 4"
    ]


def test_given_draws():
    draws = package.run_trials("zero", "GF01-1B", replicates=20, seed=5).parameters()
    draws.to_csv("mine.csv", index=False)
    package.run_trials("interim", "GF01-1B", parameters="mine.csv", out="first")
    Path("mine.csv").unlink()
    run_again("first")
    assert numbers("again").equals(numbers("first"))


def test_results_that_outlive_the_record_of_their_run():
    shared = {"replicates": 20, "out": "first", "jobs": 1}
    package.run_trials("interim", "GF01-1A,GF01-1B", **shared)
    package.run_trials("interim", "GF01-1A", settings={"surveys.cv": 0.2}, overwrite=True, **shared)
    run_again("first")
    assert numbers("again").equals(numbers("first"))


def test_an_sla_whose_code_is_gone():
    found = commands_of(odd_results())
    assert "--sla half.py:half " in " ".join(found.commands[1].words)
    assert any(FORMULA in note and "does not hold its code" in note for note in found.notes)
