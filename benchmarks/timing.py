"""Timers for function calls and for whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple


class Process(NamedTuple):
    seconds: float
    peak_bytes: int
    processor_seconds: float


def fastest(*works: Callable[[], object], repeats: int) -> list[float]:
    """Return the shortest time, in seconds, that each function takes in `repeats` calls.

    The functions are called in turn, so that a busy period on the machine affects them all alike.
    """
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for place, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[place] = min(best[place], time.perf_counter() - started)
    return best


def python(*arguments: str, environment: Mapping[str, str] | None = None) -> Process:
    """Run Python in an empty folder, so that a run finds no results to reuse."""
    command: Sequence[str] = [sys.executable, *arguments]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        started = time.perf_counter()
        options = {**os.environ, **(environment or {})}
        process = subprocess.Popen(command, cwd=folder, env=options, stdout=output, stderr=output)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if process.returncode:
            output.seek(0)
            raise RuntimeError(f"{' '.join(arguments)} failed:\n{output.read().decode()}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Process(seconds, peak_bytes, usage.ru_utime + usage.ru_stime)


def least_processor_seconds(*commands: Sequence[str], repeats: int) -> list[float]:
    """Return each Python command's lowest processor time, including any R process it starts."""
    rounds = [[python(*command).processor_seconds for command in commands] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def fastest_processes(*commands: Sequence[str], repeats: int) -> list[float]:
    rounds = [[python(*command).seconds for command in commands] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]
