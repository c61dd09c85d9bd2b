"""`@mse.jit`: the same limits as plain Python, and short messages where that cannot be."""

import os
import textwrap

import attrs
import numpy as np
import pytest

import mse as api
from mse._util.progress import Progress
from mse.compiled.kernels import on_compiling
from mse.compiled.streams import Streams
from mse.definition.trial import changed_trial, checked_changes
from mse.errors import recorded_warnings
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import kind_of
from mse.run import tasks
from mse.run.batch import Batch
from mse.run.plan import Plan
from mse.run.workers import Workers
from support.command import mse, mse_process, refusal
from support.expected import may_warn
from support.plugins import first_strikes, notebook, write

pytestmark = pytest.mark.slow

# Replicates of this trial differ in their surveys, and some estimates are zero.
TRIAL = changed_trial(
    api.load_trials("GF08-1C")[0], checked_changes({"surveys.repeat_below": 0.8, "hunt.need": 400})
)
RUN = ("--trials", "GF01-4C", "-n", 20, "--jobs", 1)
WEIGHTED = """
import math
import mse
from helpers import lower_point

@mse.jit
def block_limit(block, *, r=0.02, p=1.645):
    total = weight = variance = 0.0
    for year, estimate, cv in zip(block.survey_years, block.lognormal_estimates, block.cvs):
        recency = 0.9 ** (block.year - year)
        total += recency / cv**2 * math.log(estimate)
        weight += recency / cv**2
        variance += (recency / cv) ** 2
    return block.block_years * r * lower_point(total / weight, math.sqrt(variance) / weight, p)
"""
HELPERS = "from math import exp\ndef lower_point(log, cv, p): return exp(log - p * cv)\n"
EVERYTHING = """
import attrs, mse, numpy as np
from typing import ClassVar, Literal

WEIGHTS = [1, 0.5, 0.25]

@attrs.define
class Everything(mse.SLA):
    floor: ClassVar[float] = 0.5
    rate: float = 0.01
    style: Literal["mean", "last"] = "mean"
    _last: float | None = attrs.field(default=None, init=False)
    seen: list[float] = attrs.field(factory=list, init=False)
    sums: np.ndarray = attrs.field(factory=lambda: np.zeros(2), init=False)

    @property
    def percent(self):
        return 100 * self.rate

    @staticmethod
    def half(x):
        return x / 2

    def level(self, block, count=3):
        if self.style == "last":
            return block.latest_estimate
        return sum([WEIGHTS[i] * block.estimates[-1 - i] for i in range(count)])

    @mse.jit
    def block_limit(self, block):
        limit = self.percent * self.half(self.level(block, count=2)) / 100 + self.floor
        limit += block.random.uniform() + block.random.normal(sd=0.01) + block.random.uniform(1, 2)
        limit += block.strikes[-1] / 9 + block.male_strikes[0] + block.female_strikes[-2] / 9
        limit += block.bycatch[-1, 1] + len(block.strike_years) / 99 + block.latest_cv
        limit += np.isnan(block.alphas).sum() + block.survey_years[-1] / 2000
        if self._last is not None:
            limit += 0.1 * self._last
        self._last = limit
        self.seen.append(limit)
        self.sums[block.year % 4 // 2] += limit
        block.memory["total"] = block.memory.get("total", 0) + limit
        return limit + (max(self.seen) + self.sums[1] + block.memory["total"]) / 100

    def explain(self, block):
        return {"total": block.memory["total"], "last": self._last}
"""


def limits(sla):
    return Batch(3, np.arange(5, 45)).outcome(sla, TRIAL).limits


def one_function(body, name="mine.py"):
    head = "import math, mse, numpy as np\nTABLE = {1: 2}\n@mse.jit\ndef block_limit(block):\n"
    return write(name, head + textwrap.indent(body, "    ") + "\n")


def test_a_compiled_weighted_interim_is_the_built_in_one_for_any_parameters():
    write("helpers.py", HELPERS)
    file = write("mine.py", WEIGHTED)
    np.testing.assert_allclose(limits(resolve_sla(file)), limits(resolve_sla("weighted-interim")))
    assert kind_of(resolve_sla(file)).is_fast
    compiled = []
    ours, theirs = (resolve_sla(f"{name},p=2,r=0.011") for name in (file, "weighted-interim"))
    with on_compiling(lambda: compiled.append(True)):
        np.testing.assert_allclose(limits(ours), limits(theirs), rtol=1e-11)
    assert not compiled


def test_a_second_run_loads_from_the_cache_but_not_after_a_helper_changes():
    write("helpers.py", HELPERS)
    arguments = (
        "run-trials",
        "--sla",
        write("mine.py", WEIGHTED.replace("1.645", "1.6")),
        *RUN,
        "--overwrite",
    )
    first = mse(*arguments, "--out", "first")
    second = mse_process(*arguments, "--out", "again")
    assert (second.err, second.out.replace("again", "first")) == ("", first.out)
    write("helpers.py", "def lower_point(log, cv, p): return 50.0\n")
    assert first_strikes("mine.py") == [1.0] * 20


@may_warn("as if there had been no earlier block", "the SLA draws random numbers")
def test_a_class_has_its_state_methods_and_random_numbers_as_in_plain_python():
    file = write("everything.py", EVERYTHING)
    for sla in map(resolve_sla, (file, f"{file},style=last,rate=0.02")):
        plain = limits(attrs.evolve(sla, may_compile=False))
        assert kind_of(sla).is_fast
        assert np.unique(plain).size == plain.size
        np.testing.assert_allclose(limits(sla), plain, rtol=1e-12)
    surveys = write("surveys.csv", "year,estimate,cv\n2005,3000,0.4\n2015,2000,0.3\n")
    catches = write(
        "catches.csv", "year,male,female\n" + "".join(f"{y},4,5\n" for y in range(2010, 2019))
    )
    account = api.limit(file, surveys, catches=catches, need=90, year=2019)
    assert account.steps["total"] == account.steps["last"]
    assert 15 < account.steps["last"] < account.block_limit


def test_a_notebook_s_variable_is_read_afresh_in_each_run():
    cell = notebook("""
        import mse
        STRIKES = 2
        @mse.jit
        def rule(block): return STRIKES * block.block_years
    """)
    assert first_strikes(cell["rule"]) == [2.0] * 20
    cell["STRIKES"] = 3
    assert first_strikes(cell["rule"]) == [3.0] * 20


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return sum(x for x in block.cvs)", "put [ ] round it"),
        ("return block.cvs.tolist()[0]", "leave out .tolist()"),
        ("for a, b in zip(block.cvs, block.cvs, strict=True): return a", "zip's strict="),
        ("return block.estimate[0]", "did you mean 'estimates'?"),
        ("return block.random.gamma()", "choose from uniform, normal"),
        ("block.need = 3.0; return 1", "the block cannot be changed"),
        ("block.cvs[0] = 3.0; return 1", "read-only"),
        ("return block.cvs[block.need]", "put int() round it"),
        ("return TABLE[1]", "the global TABLE cannot be compiled"),
        ("return rate", "rate is not defined"),
        ("return np.polyfit(block.cvs, block.cvs, 1)[0]", "numpy.polyfit cannot be compiled"),
        ("return np.median(block.cvs, axis=0)", "median cannot be compiled with these arguments"),
        ("import scipy; return 1", "move the import"),
        ("block.memory['all'] = block.cvs; return 1", "numbers for values"),
    ],
)
def test_what_cannot_be_compiled_gets_its_line_and_a_remedy(body, words):
    done = mse("run-trials", "--sla", one_function(f"x = 1\n{body}"), *RUN, "--out", "out")
    first, source, last = done.err.split("error: ")[1].splitlines()
    assert done.status == 2
    assert first.startswith("SLA mine.py cannot be compiled, at mine.py, line 6: ")
    assert words in first
    assert (source.strip(), last) == (body, "  Or remove @mse.jit, to run it as plain Python.")
    assert not os.path.exists("out")


def test_an_array_is_no_limit():
    assert "must return one number" in mse("check-sla", one_function("return block.cvs")).err


FAULTS = """
import math, mse

@mse.jit
def block_limit(block, fault=0):
    if block.year == 2040 and block.random.uniform() > 0.8:
        if fault == 1:
            return block.cvs[99]
        if fault == 2:
            return min(5 / (block.need - block.need), 9)
        if fault == 3:
            return math.exp(math.log(block.need - block.need))
        if fault == 4:
            return int(block.alphas[0])
        if fault == 5:
            return None
        if fault == 6:
            raise ValueError("my own")
    while fault == 7:
        pass
    return 1.0
"""


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (1, "raised IndexError at faults.py, line 7"),
        (2, "raised ZeroDivisionError at faults.py, line 9"),
        (3, "raised ValueError at faults.py, line 11"),
        (4, "raised ValueError at faults.py, line 13: cannot convert float NaN"),
        (5, "returned None, not a number"),
        (6, "raised ValueError at faults.py, line 17: my own"),
    ],
)
def test_an_error_in_compiled_code_names_the_replicate(fault, words, tmp_path_factory):
    file = write(tmp_path_factory.getbasetemp() / "faults.py", FAULTS)
    draws = Streams(1, np.arange(1, 21)).uniform("sla uniform 2040", [1])
    replicate = 1 + np.flatnonzero(draws[0] > 0.8)[0]
    done = mse("run-trials", "--sla", f"{file},fault={fault}", *RUN)
    assert done.status == 1
    assert f"trial GF01-4C, replicate {replicate}, year 2040: {words}" in done.err


def test_an_endless_loop_is_stopped(tmp_path_factory):
    file = write(tmp_path_factory.getbasetemp() / "faults.py", FAULTS)
    plan = Plan.of(f"{file},fault=7", "GF01-4C")
    with pytest.warns(api.MseWarning, match="took too long"):
        plan.check_slas(Workers(1), Progress())


def test_a_refused_construct_gives_one_warning_and_the_result_of_plain_python():
    body = "if block.year < YEAR:\n    strikes = 2.0\nreturn strikes * block.block_years"
    file = one_function(body.replace("YEAR", "9999"))
    done = mse("run-trials", "--sla", file, *RUN)
    (warning,) = [line for line in done.err.splitlines() if "@mse.jit" in line]
    assert "plain Python, despite @mse.jit. At mine.py, line 7: strikes may have no" in warning
    assert not kind_of(resolve_sla(file)).is_fast
    with pytest.warns(api.MseWarning, match="line 7"):
        assert first_strikes(file) == [2.0] * 20
    done = mse("run-trials", "--sla", one_function(body.replace("YEAR", "2040"), "late.py"), *RUN)
    assert "year 2040: raised UnboundLocalError at late.py, line 7" in done.err


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("try: return 2 ** (2000 - block.year) + 3\nexcept Exception: return 0", "`try` is not"),
        ("return sorted([1.0, 3.0], reverse=True)[0]", r"line 5: sorted.* reverse=bool"),
    ],
)
def test_code_that_only_numba_would_compile_runs_as_plain_python(body, words):
    with pytest.warns(api.MseWarning, match=words):
        np.testing.assert_allclose(limits(resolve_sla(one_function(body))), 3, rtol=1e-4)


LATE = """
import mse

@mse.jit
def block_limit(block, year=2040):
    weight, draw = 2, block.random.uniform()
    if block.year == year and draw > 0.9:
        weight **= -1
    limit = weight * draw + block.memory.get("last", 0.0) / 3
    block.memory = {"last": limit}
    return limit
"""


def test_plain_python_takes_over_with_the_memory_of_the_earlier_blocks():
    file = write("late.py", LATE)
    for year in (2040, 0):
        sla = resolve_sla(f"{file},year={year}")
        with recorded_warnings() as messages:
            compiled = limits(sla)
        assert kind_of(sla).is_fast
        assert ["The cause: **=" in message for message in messages] == [True] * bool(year)
        np.testing.assert_allclose(compiled, limits(attrs.evolve(sla, may_compile=False)), 1e-13)


ON_SELF = """
import attrs, mse

@attrs.define
class Rule(mse.SLA):
    last: float = attrs.field(default=0.0, init=False, converter=round)

    @mse.jit
    def block_limit(self, block):
        self.last += 1.4
        return self.last
"""


def test_a_class_keeps_its_converters():
    with pytest.warns(api.MseWarning, match="line 9: .* assignments to self.last"):
        assert limits(resolve_sla(write("rounded.py", ON_SELF)))[:3, 0].tolist() == [1, 2, 3]


def test_a_list_that_replicates_share_only_in_plain_python_is_found():
    text = ON_SELF.replace("last: float = attrs.field(", "last = [0.0]  # ")
    file = write("shared.py", text.replace("self.last", "self.last[0]"))
    assert "it changes Rule.last, which all replicates share" in refusal(
        "run-trials", "--sla", file, *RUN
    )
    findings = api.check_sla(file).findings
    assert (findings[0].level, findings[0].kind) == ("failure", "changed by compiling")


def test_the_line_is_refused_where_it_would_do_nothing():
    text = "import mse\n@mse.jit\n@mse.vectorised\ndef rule(block): return block.cvs[0]\n"
    assert "an SLA of one replicate" in refusal("check-sla", write("vector.py", text))
    text = "import mse\n@mse.jit\nclass Rule(mse.SLA): pass\n"
    assert "line 2" in (message := refusal("check-sla", write("whole.py", text)))
    assert "above the method block_limit" in message


def test_a_slow_plain_run_suggests_the_line_once(monkeypatch):
    monkeypatch.setattr(tasks, "_SLOW_SECONDS", 1e-9)
    file = write("plain.py", "def rule(block, p=1.0): return p * block.latest_cv\n")
    options = ("--sla", file, "--sla", f"{file},p=2", "--sla", "lwFc", *RUN[2:])
    assert mse("run-trials", *options, "--trials", "GF01-1*").err.count("@mse.jit") == 1
