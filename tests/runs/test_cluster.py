"""A real Dask cluster on loopback, whose workers cannot see the plugin's files."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support.command import COMMAND, mse, refusal

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

PLUGIN = """
import os, pathlib, time
import helpers

def block_limit(block):
    signals = pathlib.Path({signals!r})
    while block.need == 119.7 and (signals / "hold").exists():
        (signals / f"waiting-{{os.getpid()}}").touch()
        time.sleep(0.02)
    return helpers.share() * block.latest_estimate * block.random.uniform()
"""
RUN = ("run-trials", "--sla", "lwFc", "--sla", "plugin/mine.py", "--trials", "GF06-1?", "-n", "300")


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_a_worker_killed_mid_run_changes_no_digit(tmp_path):
    Path("plugin").mkdir()
    Path("plugin/mine.py").write_text(PLUGIN.format(signals=str(tmp_path)))
    Path("plugin/helpers.py").write_text("def share():\n    return 0.1\n")
    assert mse(*RUN, "--out", "local", "--jobs", "1").status == 0

    Path("hold").touch()
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        command = [*COMMAND, *RUN, "--out", "cluster", "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        try:
            deadline = time.monotonic() + 200
            while not (waiting := list(Path().glob("waiting-*"))):
                assert process.poll() is None, process.communicate()
                assert time.monotonic() < deadline
                time.sleep(0.02)
            # The worker that takes over has only what travels with the task.
            Path("plugin").rename("gone")
            worker = int(waiting[0].name.split("-")[1])
            assert worker != process.pid
            os.kill(worker, signal.SIGKILL)
        finally:
            Path("hold").unlink()
            _, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    for table in ("summary", "replicates"):
        assert mse("export", "cluster", "--table", table) == mse(
            "export", "local", "--table", table
        )


def test_no_scheduler_at_the_address(monkeypatch):
    monkeypatch.setattr("mse.run.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        # Bound and not listening: the port is this test's, and refuses connections.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "no Dask scheduler answers" in refusal(*RUN[:3], "--scheduler", address)
    assert not list(Path().iterdir())


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in refusal(*RUN[:3], "--scheduler", "scheduler.json")
