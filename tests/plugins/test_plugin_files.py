import json
import subprocess
import sys

import pytest

from mse import InputError, run_trials
from mse.plugins.finding import resolve_sla
from support.command import mse, mse_process, refusal
from support.plugins import first_strikes, write

pytestmark = pytest.mark.slow

USES_HELPERS = """
    import helpers

    def block_limit(block):
        return helpers.limit()
"""
LIMIT = ("--surveys", "surveys.csv", "--need", 38, "--year", 2019, "--json")


@pytest.fixture(autouse=True)
def _surveys(_work_in_an_empty_folder):
    write("surveys.csv", "year,estimate,cv\n2015,3000,0.3\n")


def limit_of(sla):
    done = mse("limit", "--sla", sla, *LIMIT)
    assert done.status == 0, done.err
    return json.loads(done.out)["block_limit"]


def test_two_plugins_each_get_their_own_helpers():
    for folder, limit in (("a", 12), ("b", 18)):
        write(f"{folder}/mine.py", USES_HELPERS)
        write(f"{folder}/helpers.py", "def limit():\n    from parts.deep import N\n    return N\n")
        write(f"{folder}/parts/deep.py", "from .deeper import N\n")
        write(f"{folder}/parts/deeper.py", f"N = {limit}\n")
    assert first_strikes(["a/mine.py", "b/mine.py"], jobs=1) == [2] * 20 + [3] * 20
    # A worker must load the file before it can read a value of a class that the file defines.
    text = "import enum\nMood = enum.Enum('Mood', 'CALM BOLD', module=__name__)\n"
    write("c.py", text + "def limit(b, mood=Mood.CALM): return 24 * (mood is Mood.BOLD)")
    slas = ["a/mine.py", "b/mine.py", "c.py,mood=BOLD"]
    assert first_strikes(slas, jobs=2) == [2] * 20 + [3] * 20 + [4] * 20
    assert "helpers" not in sys.modules


def test_an_edited_helper_is_read_again_and_old_results_are_not_reused():
    write("mine.py", USES_HELPERS)
    write("helpers.py", "def limit(): return 12\n")
    assert first_strikes("mine.py", out="results") == [2] * 20
    write("helpers.py", "def limit(): return 18\n")
    assert first_strikes("mine.py") == [3] * 20
    with pytest.raises(InputError, match="before its source changed"):
        run_trials("mine.py", "GF01-4C", replicates=20, out="results")


def test_a_module_elsewhere_on_the_path_counts_in_the_hash(monkeypatch):
    write("mine.py", "from far_helper import N\ndef block_limit(block): return N\n")
    write("lib/far_helper.py", "N = 12\n")
    monkeypatch.syspath_prepend("lib")
    before = resolve_sla("mine.py").source_hash
    write("lib/far_helper.py", "N = 18\n")
    assert resolve_sla("mine.py").source_hash != before
    del sys.modules["far_helper"]


@pytest.mark.parametrize("decorator", ["attrs.frozen", "attrs.define", "dataclasses.dataclass"])
def test_typed_fields_under_postponed_annotations(decorator):
    write(
        "mine.py",
        f"""
        from __future__ import annotations
        import dataclasses, enum, typing, attrs, mse
        if typing.TYPE_CHECKING:
            from nowhere import Unseen

        class Mood(enum.Enum):
            CALM = 1
            BOLD = 2

        @{decorator}
        class Mine(mse.SLA):
            count: int = 1
            twice: bool = False
            extra: tuple[float, ...] = ()
            level: typing.Literal[0, 10] = 10
            cap: float | None = None
            mood: Mood = Mood.CALM
            other: Unseen = None

            def block_limit(self, block: Unseen) -> float:
                total = len(range(self.count)) * (1 + self.twice) + sum(self.extra) + self.level
                return min(total + 100 * (self.mood is Mood.BOLD), self.cap or 1000)
        """,
    )
    assert limit_of("mine.py") == 11
    assert limit_of("mine.py,count=3,twice=yes,extra=1.5+1e+1,level=0,mood=BOLD") == 117.5
    assert limit_of("mine.py,cap=4") == 4
    assert "whole number" in refusal("limit", "--sla", "mine.py,count=2.5", *LIMIT)
    assert "'BOLD'" in refusal("limit", "--sla", "mine.py,mood=bolt", *LIMIT)
    assert "count=1" in mse("list", "slas", "mine.py").out


def test_cached_numba_code_survives_an_edit_and_leaves_the_folder_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    write("helpers.py", "import numba\n@numba.njit(cache=True)\ndef limit(): return 12.0\n")
    assert limit_of(write("mine.py", USES_HELPERS)) == 12
    assert limit_of(write("mine.py", USES_HELPERS.replace("limit()", "limit() + 1"))) == 13
    assert list(tmp_path.glob("cache/**/*.nbi"))
    assert not list(tmp_path.glob("__pycache__/*.nbi"))


def test_a_file_saved_on_windows_in_a_folder_with_a_comma(tmp_path):
    (tmp_path / "a, b").mkdir()
    text = "# Ændret\r\ndef block_limit(block, n=1):\r\n    return n\r\n"
    (tmp_path / "a, b" / "mine.py").write_bytes(text.encode("utf-8-sig"))
    assert limit_of("a, b/mine.py:block_limit,n=7") == 7


@pytest.mark.parametrize(
    ("text", "sla", "expected"),
    [
        ("x = (\n", "mine.py", "line 1"),
        ("\nimport no_such_thing\n", "mine.py", "line 1: ModuleNotFoundError"),
        ("raise SystemExit(0)\n", "mine.py", "SystemExit"),
        ("x = 1\n", "mine.py", "defines no subclass"),
        ("def a(b): ...\ndef c(b): ...\n", "mine.py", "choose one, as in mine.py:a"),
        ("def first(b): ...\n", "mine.py:frist", "did you mean 'first'"),
        ("def a(b): ...\n", "mine", "did you mean 'mine.py'"),
        ("def a(b, rate): ...\n", "mine.py", "needs a value for rate"),
        ("import mse\nclass A(mse.SLA): ...\n", "mine.py", "block_limit"),
        (
            "import mse\nclass A(mse.SLA):\n p: float = 1\n def block_limit(s, b): ...\n",
            "mine.py,p=2",
            "@attrs.frozen",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, sla, expected):
    write("mine.py", text)
    assert expected in refusal("run-trials", "--sla", sla)


def test_prints_stay_out_of_json_even_from_worker_processes():
    write(
        "mine.py",
        """
        import os
        print("loading")

        def block_limit(block, p=60.0):
            if block.year == 2016:
                print("chatter", flush=True)
                os.write(1, b"more")
            return p
        """,
    )
    done = mse_process("tune", "--sla", "mine.py", "-n", 20, "--range", "0:300", "-j", 2, "--json")
    assert json.loads(done.out)["parameter"] == "p"
    assert "chatter" in done.err
    assert limit_of("mine.py") == 60


def test_the_hash_is_the_same_in_another_process():
    write("helpers.py", "def limit(): return 12\n")
    write("mine.py", USES_HELPERS)
    code = "from mse.plugins.finding import resolve_sla; print(resolve_sla('mine.py').source_hash)"
    other = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert other.stdout.strip() == resolve_sla("mine.py").source_hash
