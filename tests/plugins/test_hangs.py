"""An SLA that stops making progress is named."""

import re
from pathlib import Path

import pytest

import mse
from mse._util.progress import Progress
from mse.run.plan import Plan
from mse.run.runner import run_plan
from mse.run.workers import Workers
from support import command
from support.plugins import write

pytestmark = pytest.mark.slow

WAITS = """
import os, mse, numpy as np
{mark}
def block_limit(block):
    while block.year == 2028 and not os.path.exists("go"): pass
    return 0 * block.latest_estimate
"""


class Releasing(Progress):
    """Lets the SLA go on once it has been named, so that no test races the clock."""

    def __init__(self):
        self.said = []

    def warn(self, message):
        self.said.append(message)
        Path("go").touch()


@pytest.mark.parametrize(("mark", "jobs"), [("", 1), ("", 2), ("@mse.vectorised", 2)])
def test_a_stall_is_named_with_its_trial_and_line(mark, jobs, monkeypatch):
    monkeypatch.setattr("mse.run.workers.STALL_SECONDS", 0.5)
    write("mine.py", WAITS.format(mark=mark))
    plan, progress = Plan.of("mine.py", "GF02-4B", replicates=20, check=False), Releasing()
    with pytest.warns(mse.MseWarning, match="not checked"):
        run_plan(plan, Path("out"), Workers(jobs), progress=progress, chunk=20)
    assert re.search(
        r"SLA mine.py in trial GF02-4B, replicates? 1( to 20)?, year 2028, at mine.py, line 4",
        progress.said[0],
    )


def test_the_check_before_a_run_does_not_wait_for_ever(monkeypatch):
    monkeypatch.setattr("mse.plugins.leaks._SECONDS_A_CALL", 0.25)
    write("mine.py", WAITS.format(mark=""))
    with pytest.warns(mse.MseWarning, match="mine.py, line 4: one call took too long"):
        Plan.of("mine.py", "GF02-4B").check_slas(Workers(1), Progress())


@pytest.mark.parametrize("wait", ["while True: pass", "time.sleep(1e6)"])
def test_check_sla_names_a_call_that_never_returns(wait):
    text = f"import time\ndef block_limit(b):\n if b.latest_estimate > 9e6:\n  {wait}\n return 0"
    done = command.mse("check-sla", write("mine.py", text), "--timeout", 1)
    assert done.status == 1
    assert "never returns" in done.out
    assert "in a boom, replicate 1, year 2076, at mine.py, line 4" in done.out
