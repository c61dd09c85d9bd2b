"""The check before a run: what it refuses, what it lets by, and what it leaves untouched."""

import random
from pathlib import Path

import numpy as np
import pytest

import mse
from support import command
from support.plugins import first_strikes, notebook, write

HEAD = "import functools, itertools, random, time, mse, numpy as np\n"
RUN = ("run-trials", "--sla", "mine.py", "--trials", "GF01-1C", "-n", 20, "-qj1", "--out", "out")
VECTOR = "@mse.vectorised\ndef block_limit(b): "
LEAKS = {
    "a module variable": (
        "last = 0\ndef block_limit(b):\n global last\n last = (last + b.latest_estimate / 99) / 2\n"
        " return last",
        "(it changes last)",
    ),
    "one that is reset in the first block": (
        "S = {}\ndef block_limit(b):\n if b.year == 2016: S['n'] = 0\n"
        " S['n'] += b.latest_estimate / 999\n return S['n']",
        "(it changes S)",
    ),
    "a cache keyed by the year": (
        "C = {}\ndef block_limit(b): return C.setdefault(b.year, b.latest_estimate / 50)",
        "(it changes C)",
    ),
    "the first trial's need": (
        "C = {}\ndef block_limit(b): return C.setdefault(b.year, b.need) / 2",
        "(it changes C)",
    ),
    "a class variable": (
        "class A(mse.SLA):\n seen = []\n def block_limit(self, b):\n"
        "  self.seen.append(b.latest_estimate)\n  return np.mean(self.seen) / 50",
        "A.seen",
    ),
    "a closure": (
        "def make():\n top = 0\n def f(b):\n  nonlocal top\n  top = max(top, b.need)\n"
        "  return top / 3\n return f\nblock_limit = make()",
        "(it changes top)",
    ),
    "an iterator": ("N = itertools.count()\ndef block_limit(b): return next(N)", "carries state"),
    "a helper's default": (
        "def _h(x, s=[]):\n s.append(x)\n return min(s)\n"
        "def block_limit(b): return _h(b.latest_estimate) / 20",
        "a default argument of _h",
    ),
    "a mean of all": (VECTOR + "return b.latest_cv * 0 + b.estimates.mean() / 50", "axis=0"),
    "the first replicate": (
        VECTOR + "return 0 * b.latest_cv + b.latest_estimate[0] / 50",
        "axis=0",
    ),
    "the batch's size": (VECTOR + "return b.latest_estimate / b.estimates.size", "axis=0"),
    "a test of any": (
        VECTOR + "return np.full(b.replicates, b.need * (b.latest_estimate.min() > 150))",
        "axis=0",
    ),
}
SOUND = {
    "a cache of a pure function": (
        "C = {}\ndef block_limit(b):\n n = b.latest_estimate\n return C.setdefault(n, n / 50)"
    ),
    "a table made on first use": (
        "T = None\ndef block_limit(b):\n global T\n if T is None: T = np.arange(3000)\n"
        " return T[b.year] / 50"
    ),
    "the shared past": VECTOR + "return b.latest_estimate / b.estimates[1, 0] * 30",
    "a solver that stops with its batch": (
        VECTOR + "\n x = np.ones(b.replicates)\n"
        " while np.abs(x * x - b.latest_estimate).max() > 1e-6: x = (x + b.latest_estimate / x) / 2"
        "\n return x"
    ),
    "a seed at every call": "def block_limit(b):\n random.seed(b.year)\n return random.random()",
    "the block's stream": "def block_limit(b): return b.random.uniform(0, 50)",
}


@pytest.mark.parametrize(("text", "cause"), LEAKS.values(), ids=LEAKS)
def test_a_leak_is_refused_with_its_cause(text, cause):
    write("mine.py", HEAD + text)
    name = "mine.py" if "class" in text else "mine.py:block_limit"
    message = command.refusal(*RUN[:2], name, *RUN[3:])
    assert cause in message
    assert "--no-check" in message
    assert not Path("out").exists()


@pytest.mark.parametrize("text", SOUND.values(), ids=SOUND)
def test_a_sound_sla_runs_without_a_word(text):
    write("mine.py", HEAD + text)
    done = command.mse(*RUN)
    assert (done.status, done.err) == (0, "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("def block_limit(b): return 50 * random.random()", "draws from random"),
        (VECTOR + "return np.random.uniform(0, 50, b.replicates)", "draws from numpy.random"),
        ("G = np.random.default_rng(1)\ndef block_limit(b): return G.random()", "draws from G"),
        ("def block_limit(b): return np.random.default_rng().random()", "varies on the same"),
    ],
)
def test_unseeded_randomness_is_a_warning_and_the_folder_can_be_extended(text, cause):
    write("mine.py", HEAD + text)
    done = command.mse(*RUN)
    assert done.status == 0
    assert cause in done.err
    more = command.mse(*RUN, "-n", 40)
    assert more.status == 0
    assert "cannot be confirmed" in more.err


def test_no_check_goes_on_and_the_results_say_so():
    write("mine.py", HEAD + LEAKS["a mean of all"][0])
    assert command.mse(*RUN, "--no-check").status == 0
    with pytest.warns(mse.MseWarning, match="was not checked for leaks"):
        mse.open_results("out")


@pytest.mark.parametrize(
    "arguments",
    [
        ("tune", "--sla", "mine.py"),
        ("compare", "--sla", "lwFc", "--sla", "mine.py"),
        ("frontier", "--sla", "mine.py", "--vary", "p=1:2"),
        ("optimise", "--sla", "mine.py", "--vary", "p=1:2"),
        ("frontier", "--sla", "lwFc", "--vary", "p=1:2", "--floor", "mine.py"),
    ],
)
def test_every_search_checks(arguments):
    text = VECTOR.replace("(b)", "(b, p=1.0)") + "return 0 * b.latest_cv + b.estimates.mean() / p"
    write("mine.py", HEAD + text)
    assert "depend on the others" in command.refusal(*arguments, "--trials", "GF01-1C", "-n", 40)


def test_state_that_outlasts_a_change_of_parameters_is_refused():
    write("mine.py", "C = {}\ndef block_limit(b, p=1.0): return C.setdefault('p', p) * 20")
    assert "after other parameters" in command.refusal(*RUN, "--sla", "mine.py,p=2")


def test_the_check_runs_in_the_workers_of_a_plain_sla():
    write("mine.py", HEAD + LEAKS["a module variable"][0])
    assert "(it changes last)" in command.refusal(*RUN, "-j", 2)


def test_the_check_leaves_a_notebooks_variables_and_generators_as_they_were():
    cell = notebook("LOG = []\ndef logged(block):\n LOG.append(block.year)\n return 6")
    before = random.getstate(), np.random.get_state()[1].tolist()
    first_strikes(cell["logged"])
    assert cell["LOG"] == np.repeat(range(2016, 2116, 6), 20).tolist()
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


def test_the_advice_on_a_wrong_shape_is_not_a_leak():
    write("mine.py", HEAD + VECTOR + "return b.estimates.mean()")
    advice = command.mse(*RUN).err
    assert "axis=0" in advice
    assert "np.full" not in advice
