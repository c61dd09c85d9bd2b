import functools
import importlib
import os
import subprocess
import sys
import threading

import attrs
import numpy as np
import pytest

import mse
from mse.plugins.finding import resolve_sla, resolve_slas
from mse.plugins.fingerprint import fingerprint
from support.expected import may_warn
from support.plugins import first_strikes, notebook, write

pytestmark = pytest.mark.slow

CELL = """
import dataclasses, functools, attrs, numpy as np, mse
RATE = 2
TABLE = np.array([1.0, 2.0])
WORDS = {"a", "b", "c"}

def logged(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return function(*arguments) + 0
    return wrapper

@logged
def helper(x):
    return x * RATE

@dataclasses.dataclass
class Settings:
    scale: float = 1.0

@attrs.define(slots=False)
class Mine(mse.SLA):
    _YEARS = 6
    n: float = 1.0
    seen: list = attrs.field(factory=list)
    start: float = attrs.field(default=0.0, init=False)

    @functools.cached_property
    def unit(self):
        return 1 * TABLE[0] * Settings().scale * ("a" in WORDS)

    def block_limit(self, block):
        self.seen.append(block.year)
        return helper(self.n) * self._YEARS * self.unit * len(self.seen) + self.start
"""


def test_classes_instances_functions_and_lambdas_reach_worker_processes():
    cell = notebook(CELL + "def plain(block, n=24): return n\nshort = lambda block: 15 * RATE")
    slas = [cell["Mine"], cell["Mine"](n=1.5), cell["plain"], cell["short"]]
    slas.append(mse.vectorised(functools.partial(lambda b, n: np.full(b.replicates, n), n=36)))
    labelled = dict(zip("abcde", slas, strict=True))
    assert first_strikes(labelled, jobs=2) == np.repeat([2, 3, 4, 5, 6], 20).tolist()
    assert [each.label for each in resolve_slas(slas[:4])] == [
        "Mine",
        "Mine,n=1.5",
        "plain",
        "lambda",
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RATE = 2", "RATE = 3"),
        ("[1.0, 2.0]", "[1.5, 2.0]"),
        ('"c"}', '"d"}'),
        ("+ 0", "+ 1"),
        ("x * RATE", "x + RATE"),
        ("scale: float = 1.0", "scale: float = 2.0"),
        ("_YEARS = 6", "_YEARS = 5"),
        ("default=0.0", "default=1.0"),
        ("1 * TABLE", "2 * TABLE"),
    ],
)
def test_the_fingerprint_follows_everything_that_the_sla_uses(old, new):
    assert fingerprint(notebook(CELL.replace(old, new))["Mine"]) != fingerprint(
        notebook(CELL)["Mine"]
    )


def test_the_fingerprint_ignores_the_process_and_what_the_sla_does_not_use():
    cell = notebook("\n\nUNUSED = 5\nyear = 3\n" + CELL)
    first_strikes(cell["Mine"])
    code = CELL + "from mse.plugins.fingerprint import fingerprint\nprint(fingerprint(Mine))"
    for hash_seed in ("1", "2"):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        other = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
        assert other.strip() == fingerprint(cell["Mine"])


def test_an_instance_runs_as_it_is():
    @attrs.define(slots=False)
    class Percent(mse.SLA):
        share: float = attrs.field(default=50, converter=lambda percent: percent / 100)
        table: np.ndarray = attrs.field(default=None)

        def block_limit(self, block):
            return 60 * self.share + getattr(self, "bonus", 0)

    changed = Percent()
    changed.bonus = 6
    assert first_strikes(Percent(20)) == [2] * 20
    assert first_strikes(changed) == [6] * 20
    one, other = np.zeros((2, 5000))
    other[2500] = 1
    assert len({resolve_sla(Percent(0, each)).source_hash for each in (one, other)}) == 2


def test_a_built_in_instance_is_labelled_as_on_the_command_line():
    from slas.witting import LwFc

    spec = resolve_sla(LwFc(p=2.2))
    assert (spec.label, spec.source_hash) == ("lwFc,p=2.2", resolve_sla("lwFc").source_hash)


def test_two_lambdas_need_labels():
    with pytest.raises(mse.InputError, match="dictionary"):
        resolve_slas([lambda block: 1, lambda block: 2])


@pytest.fixture
def own_class(monkeypatch):
    """A class from a module that has been deleted since it was imported."""
    write("lib/own_parts.py", "def twelve(): return 12\n")
    text = "import mse, own_parts\nclass Own(mse.SLA):\n"
    write("lib/own_sla.py", text + " def block_limit(self, b): return own_parts.twelve()\n")
    monkeypatch.syspath_prepend("lib")
    module = importlib.import_module("own_sla")
    os.rename("lib", "gone")
    yield module.Own
    del sys.modules["own_sla"], sys.modules["own_parts"]


def test_the_users_own_module_travels_to_workers_but_a_lock_cannot(own_class):
    lock = threading.Lock()
    slas = {"own": own_class, "locked": lambda block: 6.0 * (not lock.locked())}
    with pytest.raises(mse.RunError, match=r"locked failed .* cannot be sent .* jobs=1") as caught:
        first_strikes(slas, jobs=2)
    table = caught.value.results.trajectories()
    assert table[table.year == 2016].strikes.tolist() == [2] * 20


@may_warn("jobs= has no effect beside scheduler=")
def test_own_modules_files_and_tuning_work_on_a_cluster(own_class):
    distributed = pytest.importorskip("distributed")
    from mse.workbench.tuning import tune

    write("helpers.py", "N = 18\n")
    write("mine.py", "from helpers import N\ndef block_limit(block): return N\n")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert first_strikes([own_class, "mine.py"], scheduler=cluster) == [2] * 20 + [3] * 20
        there = tune("lwFc", replicates=1000, scheduler=cluster.scheduler_address)
    here = tune("lwFc", replicates=1000, jobs=1)
    assert (there.value, there.interval) == (here.value, here.interval)
    assert there.achieved == here.achieved
