"""Where tasks run: in threads, in processes, or on a Dask cluster."""

import collections
import concurrent.futures
import contextlib
import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar

from mse.errors import MseError
from mse.run.limits import MOST_JOBS, whole_number

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
# Tasks in hand for each worker. More would only hold finished results in memory.
_QUEUED = 2


class WorkerDiedError(MseError):
    pass


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """`jobs` local workers (by default one a core), or the Dask cluster at `scheduler`.

    Use it in a `with` block. `scheduler` is an address, a scheduler file or a Dask cluster object.
    """

    def __init__(self, jobs: int | None = None, scheduler: Any = None) -> None:
        self.jobs = usable_cores() if jobs is None else whole_number("jobs", jobs, 1, MOST_JOBS)
        self._scheduler = scheduler
        self._cluster: Any = None
        self._pools: dict[bool, Any] = {}
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            from mse.run.cluster import Cluster

            self._cluster = self._resources.enter_context(Cluster(self._scheduler))
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self._pools.clear()

    @property
    def count(self) -> int:
        return self._cluster.threads() if self._cluster else self.jobs

    def map(
        self,
        function: Callable[[_Task], _Result],
        tasks: Iterable[_Task],
        *,
        processes: bool = False,
        is_brief: bool = False,
    ) -> Iterator[_Result]:
        """The results in the order of `tasks`, which is read only as workers come free.

        Ask for `processes` when the work holds Python's lock. Such tasks are pickled.
        Work that `is_brief` between its calls to compiled code gains nothing from threads.
        """
        if (self.jobs == 1 or (is_brief and not processes)) and not self._cluster:
            yield from map(function, tasks)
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
            if processes:
                import loky

                pool = loky.ProcessPoolExecutor(
                    self.jobs, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
                )
                self._resources.callback(pool.shutdown, kill_workers=True)
            else:
                pool = concurrent.futures.ThreadPoolExecutor(self.jobs)
                self._resources.callback(pool.shutdown, cancel_futures=True)
            self._pools[processes] = pool
        return self._pools[processes]


_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # As in the command line, so that imports are not slowed by the collector.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
