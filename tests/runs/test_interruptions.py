"""Real processes, stopped in the ways that long runs are."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support.command import COMMAND, mse, mse_process

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits"),
    pytest.mark.slow,
]

# It waits in the last trial for as long as the file `hold` exists, so no test races the clock.
PLUGIN = """
import os, pathlib, time
import mse, numpy as np

{decorator}
def block_limit(block):
    while block.need == 119.7 and os.path.exists("hold"):
        pathlib.Path(f"waiting-{{os.getpid()}}").touch()
        time.sleep(0.02)
    return 0.05 * block.latest_estimate
"""
RUN = ("run-trials", "--sla", "mine.py", "--trials", "GF01-1A,GF01-2B,GF01-4C", "-n", "60")


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def start(*arguments):
    # A test runner started in the background would pass on its deafness to Ctrl-C.
    return subprocess.Popen(
        [*COMMAND, *RUN, "--out", "out", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def held_run(*arguments):
    Path("hold").touch()
    process = start(*arguments)
    wait_for(lambda: list(Path().glob("waiting-*")) and len(units()) >= 2)
    return process


def units():
    return {path: path.stat().st_mtime_ns for path in Path("out").rglob("*.parquet")}


def assert_resumes_to_the_same_digits(*arguments):
    Path("hold").unlink(missing_ok=True)
    kept = units()
    assert mse_process(*RUN, "--out", "out", *arguments).status == 0
    assert kept.items() < units().items()
    assert not list(Path("out").rglob("*.partial"))
    mse(*RUN, "--out", "whole", "--jobs", "1", *arguments)
    assert Path("out/summary.csv").read_text() == Path("whole/summary.csv").read_text()


@pytest.fixture(autouse=True)
def _plugin(_work_in_an_empty_folder):
    Path("mine.py").write_text(PLUGIN.format(decorator="@mse.vectorised"))
    yield
    Path("hold").unlink(missing_ok=True)


@pytest.mark.parametrize(("decorator", "jobs"), [("@mse.vectorised", "1"), ("", "2")])
def test_ctrl_c(decorator, jobs, tmp_path, monkeypatch):
    def reported_trials():
        reports = (path.read_text() for path in tmp_path.glob("mse-*/*.json"))
        return set(re.findall(r"GF01-\w+", "".join(reports)))

    monkeypatch.setenv("TMPDIR", str(tmp_path))
    Path("mine.py").write_text(PLUGIN.format(decorator=decorator))
    process = held_run("--jobs", jobs)
    # Worker processes report their calls at intervals, so one may still name a finished trial.
    wait_for(lambda: jobs == "1" or reported_trials() == {"GF01-4C"})
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=100)
    assert process.returncode == 130
    assert "the same command resumes" in errors
    assert "interrupted SLA mine.py in trial GF01-4C" in errors
    assert "Traceback" not in errors
    assert_resumes_to_the_same_digits()


def test_ctrl_c_ends_an_endless_loop_in_a_thread_and_names_its_line():
    process = held_run("--jobs", "2", "-n", "1000")
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=100)
    assert process.returncode == 130
    assert re.search(r"GF01-4C, replicates 1 to 1000, year 2016, at mine.py, line [789]", errors)


def test_kill_9_leaves_no_worker_behind_and_resumes():
    Path("mine.py").write_text(PLUGIN.format(decorator=""))
    process = held_run("--jobs", "2")
    workers = {int(path.name.split("-")[1]) for path in Path().glob("waiting-*")}
    assert process.pid not in workers, "a plain SLA runs in other processes"
    process.kill()
    # The workers share these pipes, which close only when the last has gone.
    process.communicate(timeout=100)
    assert_resumes_to_the_same_digits()


def test_a_full_disk():
    import resource

    def no_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    mse(*RUN, "--out", "out")
    before = Path("out/summary.csv").read_text()
    done = mse_process(*RUN, "--out", "out", "-n", "2000", preexec_fn=no_large_files)
    assert done.status == 1
    assert "cannot write" in done.err
    assert "Traceback" not in done.err
    assert mse("export", "out").out == before
    assert_resumes_to_the_same_digits("-n", "2000")


def test_a_second_run_into_the_folder_waits_for_the_first():
    first = held_run("--jobs", "2")
    second = start("--sla", "zero")
    assert "waiting for it to end" in second.stderr.readline()
    Path("hold").unlink()
    for process in (first, second):
        process.communicate(timeout=100)
        assert process.returncode == 0
    mse(*RUN, "--sla", "zero", "--out", "whole")
    assert Path("out/summary.csv").read_text() == Path("whole/summary.csv").read_text()


def test_an_sla_that_crashes_its_process_is_reported():
    Path("mine.py").write_text("import os\n\ndef block_limit(block):\n    os._exit(3)\n")
    done = mse_process(*RUN, "--sla", "zero", "--out", "out", "--jobs", "2")
    assert done.status == 1
    assert "mine.py failed: a worker process died" in done.err
    assert "Traceback" not in done.err
    assert "zero,GF01-4C" in Path("out/summary.csv").read_text()
