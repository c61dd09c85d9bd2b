"""The kernel cache never gives stale or damaged code, and its failures cost only time."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from mse.compiled import cache, lanes, numba_internals
from mse.compiled.kernels import on_compiling
from support.command import mse_process

pytestmark = pytest.mark.slow

KERNEL = """
import rates
from mse.compiled import lanes
from rates import RATE

@lanes.kernel
def limit(x: float) -> float:
    return {}
"""
RATES = """
import collections, enum, numba, numpy as np
from numba.extending import overload, register_jitable

RATE = {0}
TABLE = np.zeros(2000)
TABLE[1000] = {0}
PAIR = collections.namedtuple("Pair", "low high")(0, {0})
Level = enum.IntEnum("Level", dict(HIGH={0}))

@register_jitable
def inlined(x): return x * RATE

@numba.njit
def jitted(x): return inlined(x)

def overloaded(x): pass

@overload(overloaded)
def _(x): return lambda x: x * {0}
"""


@pytest.fixture(autouse=True)
def _an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    forget_modules()


def forget_modules():
    for name in ("rule", "rates"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()


def write(rate, formula="x * RATE"):
    Path("rule.py").write_text(KERNEL.format(formula))
    Path("rates.py").write_text(RATES.format(rate))


def called(kernel):
    """Return a kernel's result for 10, and whether it had to be compiled."""
    compiled = []
    with on_compiling(lambda: compiled.append(True)):
        return kernel(10.0), bool(compiled)


def run():
    forget_modules()
    return called(importlib.import_module("rule").limit)


def run_apart(first="", **variables):
    code = f"import rule\n{first}\nprint(rule.limit(10.0))"
    options = {"env": os.environ | variables, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "-B", "-c", code], **options)


def entries():
    return [path for path in Path("cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    "formula",
    [
        "x * RATE",
        "x * rates.RATE",
        "x * rates.TABLE[1000]",
        "x * rates.PAIR.high",
        "x * rates.Level.HIGH.value",
        "rates.inlined(x)",
        "rates.jitted(x)",
        "rates.overloaded(x)",
    ],
)
def test_an_edit_to_another_module_is_noticed(formula):
    write(2, formula)
    assert [run(), run()] == [(20, True), (20, False)]
    write(3, formula)
    assert run() == (30, True)


def test_a_value_read_from_a_data_file_is_noticed_through_a_helper():
    write(2, "rates.scaled(x)")
    Path("rates.py").write_text(
        "import numba, numpy, rates\nRATE = float(numpy.loadtxt('rate.csv'))\n"
        "scaled = numba.njit(lambda x: x * rates.READ)\nREAD = RATE\n"
    )
    for rate in (2, 3):
        Path("rate.csv").write_text(str(rate))
        assert [run(), run()] == [(10 * rate, True), (10 * rate, False)]


def test_kernels_that_differ_only_in_a_captured_value_keep_their_own_code():
    def make(rate):
        @lanes.kernel
        def limit(x: float) -> float:
            return x * rate

        return limit

    found = [called(make(rate)) for rate in (2, 3, 2, 3)]
    assert found == [(20, True), (30, True), (20, False), (30, False)]


@pytest.mark.parametrize("first_call", ["rule.limit", "rates.jitted"])
def test_a_helper_compiled_with_an_earlier_value_never_reaches_the_cache(first_call):
    write(2, "rates.jitted(x)")
    module, name = first_call.split(".")
    rule = importlib.import_module("rule")
    getattr(sys.modules[module], name)(10.0)
    rule.rates.RATE = 3
    lanes.kernel(rule.limit.function)(10.0)
    write(3, "rates.jitted(x)")
    assert run() == (30, True)


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda code: code[:4096], lambda code: code[:900] + bytes(99) + code[999:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_entry_repairs_itself(damage):
    write(2)
    run()
    (entry,) = entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [(20, True), (20, False)]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_failed_write_does_not_bring_back_the_old_code():
    write(2)
    run()
    write(2, "x * RATE + 1")
    done = run_apart("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))")
    assert (done.stdout, done.stderr, len(entries())) == ("21.0\n", "", 1)
    assert [run(), run()] == [(21, True), (21, False)]


def test_processes_share_an_entry_unless_their_processors_differ():
    write(2)
    run()
    assert (run_apart(NUMBA_NUM_THREADS="1").stdout, len(entries())) == ("20.0\n", 1)
    assert (run_apart(NUMBA_CPU_NAME="generic").stdout, len(entries())) == ("20.0\n", 2)


@pytest.mark.parametrize(
    "change",
    [
        (numba.config, "BOUNDSCHECK", 1),
        (cache, "_VERSIONS", ("another llvmlite",)),
        (numba_internals, "processor", lambda _: ("another processor",)),
    ],
    ids=lambda change: change[1],
)
def test_another_compiler_compiles_again(change, monkeypatch):
    write(2)
    run()
    monkeypatch.setattr(*change)
    assert run() == (20, True)


def test_a_cache_that_cannot_be_made_costs_only_time():
    Path("cache").write_text("a file, not a folder")
    write(2)
    assert [run(), run()] == [(20, True), (20, True)]


@pytest.mark.parametrize("route", ["processor", "implementations", "machine_code", "install"])
def test_a_numba_that_breaks_a_private_route_still_gives_results(route, monkeypatch):
    write(2)
    if route == "install":
        run()
    monkeypatch.delattr(numba_internals, route)
    with pytest.warns(UserWarning, match="each run compiles again"):
        assert run() == (20, True)


def test_an_unknown_release_of_numba_loads_from_the_cache(monkeypatch):
    monkeypatch.setattr(numba_internals, "_QUICK_LOADING_RELEASES", [])
    write(2)
    assert [run(), run()] == [(20, True), (20, False)]


def test_a_kernel_that_uses_what_the_key_cannot_describe_is_not_cached():
    double = numba.vectorize(lambda x: 2 * x)

    @lanes.kernel
    def limit(x: float) -> float:
        return np.sqrt(double(x) + 5)

    assert (limit(10.0), entries()) == (5, [])


def test_disabling_the_compiler_gives_one_clear_message():
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = mse_process("run-trials", "--sla", "lwFc", "--trials", "GF01-1C", env=variables)
    assert done.status == 1
    (line,) = done.err.splitlines()
    assert line.startswith("error: mse cannot run while NUMBA_DISABLE_JIT is set")
