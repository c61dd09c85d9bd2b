"""Where tasks run: in threads, in processes, or on a Dask cluster."""

import collections
import concurrent.futures
import contextlib
import functools
import gc
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol, Self, TypeAlias, TypeVar, runtime_checkable

from mse._util.arguments import MOST_JOBS, option, whole_number
from mse._util.files import write_atomically
from mse.errors import MseError, warn
from mse.plugins.watching import (
    POLL_SECONDS,
    STALL_SECONDS,
    Call,
    calls_under_way,
    kill_children,
    stop_call,
    watching,
)

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
# The number of tasks queued for each worker. More would only hold finished results in memory.
_QUEUED = 2
# A process that has not reported for this long is in compiled code that holds Python's global lock.
_SILENT_SECONDS = 5
_BRIEF_SECONDS = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without this variable, a new Python process searches the working folder for modules first.
_SAFE_PATH = "PYTHONSAFEPATH"


class WorkerDiedError(MseError):
    """A worker process ended without giving its result."""


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@runtime_checkable
class DaskCluster(Protocol):
    """Any of Dask's cluster objects, such as a `LocalCluster`."""

    @property
    def scheduler_address(self) -> str: ...


Scheduler: TypeAlias = str | os.PathLike[str] | DaskCluster | None


class Workers:
    """A pool of `jobs` local workers (by default one per core), or a Dask cluster.

    Use it in a `with` block. `scheduler` is an address, a scheduler file or a Dask cluster object.
    """

    def __init__(self, jobs: int | None = None, scheduler: Any = None) -> None:
        self.jobs = usable_cores() if jobs is None else whole_number("jobs", jobs, 1, MOST_JOBS)
        if jobs is not None and scheduler is not None:
            warn(f"{option('--jobs')} has no effect beside {option('--scheduler')}")
        self._scheduler = scheduler
        self._cluster: Any = None
        self._pools: dict[bool, Any] = {}
        self._resources = contextlib.ExitStack()
        # The SLA and trial whose result is due next, for messages when no worker reports its call.
        self.awaited = ""
        # The time spent on each SLA, by name, summed over all the runs that use these workers.
        self.seconds_spent: dict[str, float] = collections.defaultdict(float)
        self._threads = {threading.get_ident()}
        # Each worker process keeps a file here that lists its calls to SLAs.
        self._call_files: Path | None = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            from mse.run.cluster import Cluster

            self._cluster = self._resources.enter_context(Cluster(self._scheduler))
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        # On Ctrl-C, say which SLA was running.
        is_unnamed = isinstance(error, KeyboardInterrupt) and not hasattr(error, "__notes__")
        if error and is_unnamed and self.awaited:
            error.add_note(str(next(iter(self.calls_under_way()), self.awaited)))
        self._resources.close()
        self._pools.clear()

    @property
    def count(self) -> int:
        """The number of tasks that can run at once."""
        return self._cluster.threads() if self._cluster else self.jobs

    def calls_under_way(self) -> list[Call]:
        """Return the calls to SLAs that these workers are making now."""
        calls = [call for call in calls_under_way() if call.thread in self._threads]
        for path in self._call_files.glob("*.json") if self._call_files else ():
            with contextlib.suppress(OSError, ValueError):
                if time.time() - path.stat().st_mtime < _SILENT_SECONDS:
                    calls += [Call(*fields) for fields in json.loads(path.read_bytes())]
                elif self.awaited:
                    calls.append(Call(int(path.stem), self.awaited, " in compiled code"))
        return calls + (self._cluster.calls_under_way() if self._cluster else [])

    def reporting_stalls(self, say: Callable[[str], None]) -> AbstractContextManager[None]:
        """Return a context in which `say` is called with a message if an SLA's call stalls."""

        def report(call: Call) -> None:
            say(f"no answer for {STALL_SECONDS:g} s from {call}. Ctrl-C stops the run.")

        return watching(self.calls_under_way, report, STALL_SECONDS)

    def kill_processes(self) -> None:
        """Kill the worker processes, so that a running call to `Workers.map` raises an error."""
        for path in self._call_files.glob("*.json") if self._call_files else ():
            kill_children(int(path.stem), and_itself=True)

    def map(
        self,
        function: Callable[[_Task], _Result],
        tasks: Iterable[_Task],
        *,
        processes: bool = False,
        start_serially: bool = False,
    ) -> Iterator[_Result]:
        """Yield `function(task)` for each task, in order. Tasks are read as workers come free.

        Set `processes` if the work holds Python's global lock; the tasks are then pickled. With
        `start_serially`, tasks run in the calling thread until they have taken long enough for
        threads to be worth starting.
        """
        tasks, started = iter(tasks), time.monotonic()
        if (self.jobs == 1 or (start_serially and not processes)) and not self._cluster:
            for task in tasks:
                yield function(task)
                if self.jobs > 1 and time.monotonic() - started > _BRIEF_SECONDS:
                    break
            else:
                return
        pool = self._cluster or self._pool(processes)
        running: collections.deque[Any] = collections.deque()
        try:
            for task in tasks:
                running.append(pool.submit(function, task))
                while len(running) > _QUEUED * self.count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except concurrent.futures.BrokenExecutor as error:
            del self._pools[processes]
            raise WorkerDiedError(
                "a worker process died: it crashed the interpreter, or memory ran out"
            ) from error
        finally:
            for unwanted in running:
                unwanted.cancel()

    def _pool(self, processes: bool) -> Any:
        if processes not in self._pools:
            self._pools[processes] = self._start_processes() if processes else self._start_threads()
        return self._pools[processes]

    def _start_processes(self) -> Any:
        import loky

        folder = tempfile.TemporaryDirectory(prefix="mse-", ignore_cleanup_errors=True)
        self._call_files = Path(self._resources.enter_context(folder))
        prepare = functools.partial(
            _prepare_worker,
            os.getpid(),
            self._call_files,
            _windows_output_handles(),
            os.environ.get(_SAFE_PATH),
        )
        _start_resource_trackers()
        # Once it has started, a worker takes this process's `sys.path`.
        variables = _ONE_THREAD | {_SAFE_PATH: "1"}
        pool = loky.ProcessPoolExecutor(self.jobs, initializer=prepare, env=variables)
        self._resources.callback(pool.shutdown, kill_workers=True)
        return pool

    def _start_threads(self) -> Any:
        threads: list[threading.Thread] = []

        def enrol() -> None:
            threads.append(threading.current_thread())
            self._threads.add(threading.get_ident())

        pool = concurrent.futures.ThreadPoolExecutor(self.jobs, initializer=enrol)
        self._resources.callback(_shut_down, pool, threads)
        return pool


def _start_resource_trackers() -> None:
    """Start the helper processes ("resource trackers") that clean up after worker processes.

    They are started with PYTHONSAFEPATH set, which stops Python from importing modules from the
    working folder. This is done here because the helpers do not receive the environment that is
    passed to the pool of workers.
    """
    import multiprocessing.resource_tracker

    import loky.backend.resource_tracker

    usual = os.environ.get(_SAFE_PATH)
    _set_safe_path("1")
    try:
        loky.backend.resource_tracker.ensure_running()
        if os.name == "posix":
            multiprocessing.resource_tracker.ensure_running()
    finally:
        _set_safe_path(usual)


def _set_safe_path(value: str | None) -> None:
    """Set PYTHONSAFEPATH for the processes that this one starts, or with None unset it."""
    if value is None:
        os.environ.pop(_SAFE_PATH, None)
    else:
        os.environ[_SAFE_PATH] = value


def _shut_down(pool: Any, threads: list[threading.Thread]) -> None:
    """Stop a pool's threads, including any thread that is stuck in an SLA's endless loop."""
    pool.shutdown(wait=False, cancel_futures=True)
    for thread in threads:
        while thread.is_alive():
            stop_call(thread.ident or 0)
            thread.join(0.05)


def _windows_output_handles() -> dict[int, int]:
    """Return the Windows handles of standard output and error, or {} on other systems.

    Worker processes on Windows do not inherit these handles.
    """
    handles: dict[int, int] = {}
    if sys.platform == "win32":
        import msvcrt

        for descriptor in (1, 2):
            with contextlib.suppress(OSError):
                handles[descriptor] = msvcrt.get_osfhandle(descriptor)
    return handles


def _adopt_output(parent: int, handles: dict[int, int]) -> None:
    """On Windows, send a worker's standard output and error to those of its parent process."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt
        from multiprocessing.reduction import duplicate

        for descriptor, handle in handles.items():
            with contextlib.suppress(OSError):
                source = _winapi.OpenProcess(_winapi.PROCESS_DUP_HANDLE, False, parent)
                own = duplicate(handle, source_process=source)
                os.dup2(msvcrt.open_osfhandle(own, os.O_WRONLY), descriptor)
                stream = open(  # noqa: SIM115
                    descriptor, "w", buffering=1, errors="backslashreplace", closefd=False
                )
                if descriptor == 1:
                    sys.stdout = stream
                else:
                    sys.stderr = stream


def _prepare_worker(
    parent: int, call_files: Path, output: dict[int, int], users_safe_path: str | None
) -> None:
    """Set up a new worker process.

    The worker ignores Ctrl-C, which its parent handles. It lists its running SLA calls in a file in
    `call_files`, and exits if its parent dies.
    """
    import psutil

    # An `exec:` program in Python must still find the modules beside it.
    _set_safe_path(users_safe_path)
    _adopt_output(parent, output)
    started_by = psutil.Process(parent)

    def is_wanted() -> bool:
        # Windows gives an orphan no new parent, so check that the parent is still running.
        return started_by.is_running() if os.name == "nt" else os.getppid() == parent

    def watch() -> None:
        path = call_files / f"{os.getpid()}.json"
        while is_wanted():
            with contextlib.suppress(OSError, MseError):
                write_atomically(path, json.dumps(calls_under_way()).encode())
            time.sleep(POLL_SECONDS)
        shutil.rmtree(call_files, ignore_errors=True)
        kill_children(os.getpid())
        os._exit(1)

    # As in the command line, so that imports are not slowed by the garbage collector.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
