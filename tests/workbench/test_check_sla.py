import json
from pathlib import Path

import numpy as np
import pytest

from mse import run_trials
from mse.plugins.finding import registered_names
from mse.workbench import checking
from mse.workbench.checking import check_sla
from support.command import mse, refusal
from support.plugins import write

pytestmark = pytest.mark.slow


@pytest.fixture
def _no_second_process(monkeypatch):
    """Starting one takes most of a check's time."""
    monkeypatch.setattr(checking, "_in_another_process", lambda *_: [])


def plugin(body, mark=""):
    head = "import itertools, math, random, mse, numpy as np\nSEEN = {}\nCALLS = itertools.count()"
    return write("mine.py", f"{head}\n{mark}\ndef block_limit(block):\n    {body}\n")


@pytest.mark.usefixtures("_no_second_process")
@pytest.mark.parametrize("name", registered_names())
def test_the_built_in_slas_pass(name):
    assert check_sla(name).findings == ()


@pytest.mark.usefixtures("_no_second_process")
@pytest.mark.parametrize(
    ("body", "mark", "level", "kind"),
    [
        ("return min(block.need, block.estimates[-2])", "", "failure", "crash"),
        ("return min(block.need, block.latest_estimate - 9)", "", "failure", "limit out of range"),
        ("return block.need * random.random()", "", "failure", "unseeded randomness"),
        ("return block.need * np.random.rand()", "", "failure", "unseeded randomness"),
        ("return block.need * np.random.default_rng().random()", "", "failure", "not repeatable"),
        ("return block.need / (1 + next(CALLS))", "", "failure", "not repeatable"),
        (
            "if not block.memory: SEEN['n'] = block.memory['n'] = block.latest_estimate\n"
            "    return min(block.need, SEEN['n'] / 100)",
            "",
            "failure",
            "shared state",
        ),
        (
            "return np.minimum(block.need, block.latest_cv * np.nanmean(block.estimates) / 50)",
            "@mse.vectorised",
            "failure",
            "neighbours",
        ),
        (
            "return block.latest_cv * (0 if block.latest_estimate < 500 else block.need / 10)",
            "@mse.vectorised",
            "failure",
            "neighbours",
        ),
        (
            "return np.minimum(block.need, block.estimates.mean(axis=0) / 50)",
            "@mse.vectorised",
            "notice",
            "missing survey",
        ),
        ("return block.need * (1 + block.random.uniform())", "", "note", "above need"),
    ],
)
def test_each_fault_is_told_apart(body, mark, level, kind):
    check = check_sla(plugin(body, mark))
    assert [(each.level, each.kind) for each in check.findings] == [(level, kind)]
    assert check.passed == (level != "failure")


@pytest.mark.usefixtures("_no_second_process")
def test_the_history_shown_is_the_smallest():
    body = "return 0 * math.log(block.estimates[-2:].sum() + (block.estimates.size < 3))"
    (finding,) = check_sla(plugin(body)).findings
    assert "ValueError at mine.py, line 6" in finding.message
    assert finding.history.blocks == 1
    assert len(finding.history.surveys) == 3
    assert [each.estimate for each in finding.history.surveys[1:]] == [0, 0]


def test_state_that_is_set_only_once_is_caught_in_another_process():
    plugin("return min(block.need, SEEN.setdefault(block.year, block.latest_estimate) / 50)")
    done = mse("check-sla", "mine.py", "--json")
    assert done.status == 1
    assert json.loads(done.out)["checks"][0]["findings"][0]["kind"] == "not repeatable"


@pytest.mark.usefixtures("_no_second_process")
def test_a_new_sla_passes_and_is_the_same_in_both_styles():
    assert mse("new-sla", "my-first").status == 0
    assert mse("new-sla", "2nd.py", "--vector").status == 0
    assert mse("check-sla", "my-first.py:MyFirst", "2nd.py").out.count("passed, on") == 2
    repeats = {"surveys.repeat_below": 0.5}
    results = run_trials(
        ["my-first.py", "2nd.py"], "GF01-1C", replicates=40, settings=repeats, jobs=1
    )
    plain, vector = (results.replicates(sla).D10 for sla in results.slas)
    assert np.allclose(plain, vector, rtol=1e-10)


def test_new_sla_loses_nothing():
    write("mine.py", "precious")
    assert "exists" in refusal("new-sla", "mine")
    assert Path("mine.py").read_text() == "precious"
    assert "would hide" in refusal("new-sla", "random")
    assert "letters" in refusal("new-sla", "a,b")
    assert "cannot write" in refusal("new-sla", "nowhere/mine")
