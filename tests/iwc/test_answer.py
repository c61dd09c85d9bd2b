import subprocess
from pathlib import Path

import numpy as np
import pytest

from mse import load_trials
from mse.iwc.answering import answer_slause
from mse.model.closed_loop import run_closed_loop
from mse.plugins.external import question_of
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import caller_for
from mse.run.batch import Batch
from mse.sla import Block
from support.command import mse, refusal
from support.iwc_files import exported, replace

QUESTION = """# years
2013 2016
# need
 228.0000      6
# catches
 2013 -1 -1 -1 -1 -1 -1
 2014 4.5 5.5 1 0 2 0
 2015 4 3 0 0 0 0
# surveys
# count
   3
 2005 3230.0 0.44
 2007 4360.0 0.45
 2015 465.0 0.35
"""
SMOOTHING = """
import attrs, mse

@attrs.define
class Smoothing(mse.SLA):
    last: float = attrs.field(default=50.0, init=False)

    def block_limit(self, block):
        self.last = 0.7 * self.last + 0.01 * block.latest_estimate + 0.05 * block.need
        block.memory["calls"] = block.memory.get("calls", 0) + 1
        return self.last / 2 + block.memory["calls"] + block.strikes[-1] / 100
"""


@pytest.fixture
def question():
    Path("SLAUSE.DAT").write_text(QUESTION)
    return Path("SLAUSE.DAT")


@pytest.mark.parametrize(
    ("sla", "limit"),
    [("lwFb", 155), ("lwFc", 142), ("need", 228), ("interim", 6 * 9.3 * np.exp(-1.645 * 0.35))],
)
def test_the_default_files_are_in_the_working_folder(question, sla, limit):
    done = mse("iwc", "answer", "--sla", sla)
    assert (done.status, done.err) == (0, "")
    assert float(Path("SLAUSE.OUT").read_text()) == float(done.out) == pytest.approx(limit)


def test_the_sla_sees_the_catches_and_zero_estimates(question):
    replace(question, "465.0 0.35", "0.0 10.0")
    seen = []

    def spy(block):
        seen.append(block)
        return 1e6

    with pytest.warns(UserWarning, match="no earlier block|alpha 10") as warned:
        assert answer_slause(spy) == 228
    assert len(warned) == 2
    assert seen[0].strike_years.tolist() == [2014, 2015]
    assert seen[0].female_strikes.tolist() == [5.5, 3]
    assert seen[0].bycatch.tolist() == [[3, 0], [0, 0]]
    assert (seen[0].latest_estimate, seen[0].alphas[-1]) == (0, 10)


@pytest.mark.parametrize("knows_blocks_from", ["the trial", "the run-stream"])
def test_an_sla_with_state_answers_as_it_does_in_a_run(knows_blocks_from):
    Path("smoothing.py").write_text(SMOOTHING)
    trial, caller, asked = load_trials("GF03-1C")[0], caller_for(resolve_sla("smoothing.py")), []

    def recording(block):
        asked.append(question_of(Block(block, 0, {})).text())
        return caller(block)

    limits = run_closed_loop(trial, Batch(1, [1]).world(trial), recording).limits[:, 0]
    folder = exported(trial="GF03-1C") if knows_blocks_from == "the run-stream" else Path()
    options = [] if folder.name else ["--trial", "GF03-1C"]
    for number in (16, 0, 5, 5):
        (folder / "slause.dat").write_text(asked[number])
        done = mse("iwc", "answer", folder / "SLAUSE.DAT", "--sla", "smoothing.py", *options)
        assert (done.status, done.err) == (0, "")
        assert float((folder / "SLAUSE.OUT").read_text()) == pytest.approx(limits[number], abs=1e-3)


def test_a_question_from_another_trial_is_refused(question):
    assert "not a block of trial" in refusal("iwc", "answer", "--sla", "lwFc", "--trial", "GF01-1A")


@pytest.mark.parametrize("options", [["--sla", "absent"], ["--sla", "lwFc", "--trial", "absent"]])
def test_a_failure_leaves_no_stale_answer(question, options):
    Path("SLAUSE.OUT").write_text("12")
    refusal("iwc", "answer", *options)
    assert not Path("SLAUSE.OUT").exists()


def test_out_replaces_only_an_answer(question):
    assert "not an earlier answer" in refusal("iwc", "answer", "--sla", "zero", "--out", question)
    assert question.read_text() == QUESTION
    for _ in range(2):
        assert mse("iwc", "answer", "--sla", "zero", "--out", "limit").status == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 2014 4.5 5.5 1 0 2 0\n", "", "line 7: expected the catches of 2014"),
        ("   3\n", "   2\n", "more rows"),
        ("   3\n", "   4\n", "ends before"),
        ("465.0", "NaN", "line 14"),
        ("0.44", "0,44", "line 12"),
        ("2007", "2001", "in order of year"),
        (" 228.0000", "*********", "line 4"),
    ],
)
def test_a_damaged_question_is_refused(question, old, new, message):
    replace(question, old, new)
    assert message in refusal("iwc", "answer", "--sla", "lwFc")


def test_the_program_that_we_write_answers_from_any_folder():
    Path("10% π.py").write_text("def rule(block, p=1):\n    return p * block.latest_estimate\n")
    arguments = ("iwc", "program", "--sla", "10% π.py,p=0.2", "--out", "theirs")
    assert mse(*arguments).status == 0
    Path("theirs/SLAUSE.DAT").write_text(QUESTION)
    subprocess.run([Path("theirs/SLAUSE.EXE").resolve()], cwd="theirs", check=True)
    assert float(Path("theirs/SLAUSE.OUT").read_text()) == pytest.approx(0.2 * 465)
    assert "--overwrite" in refusal(*arguments)
    assert "unknown SLA" in refusal("iwc", "program", "--sla", "lwFd")
