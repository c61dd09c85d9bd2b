"""A Dask distributed cluster as a pool of workers. It needs the `cluster` extra."""

import contextlib
import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any, Self

import attrs
import cloudpickle

from mse._util.arguments import option
from mse.errors import InputError, MseError
from mse.plugins.watching import Call, calls_under_way
from mse.version import __version__

_CONNECT_SECONDS = 10
# A batch system adds workers while a run goes on, so the workers are recounted at this interval.
_RECOUNT_SECONDS = 2


class Cluster:
    """A connection to a Dask scheduler, which accepts tasks like a `concurrent.futures` pool."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                f"{option('--scheduler')} needs Dask: install mse with its extra, as in "
                'pip install ".[cluster]"'
            ) from None
        is_file = isinstance(scheduler, str | os.PathLike) and os.path.isfile(scheduler)
        where = {"scheduler_file": os.fspath(scheduler)} if is_file else {"address": scheduler}
        try:
            self._client = distributed.Client(
                **where, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        self._threads, self._counted_at = 0, -float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def threads(self) -> int:
        """Return the number of tasks that the cluster can run at once."""
        if time.monotonic() > self._counted_at + _RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return max(self._threads, 1)

    def calls_under_way(self) -> list[Call]:
        """Return the SLA calls now running on the workers, or [] if the workers do not answer."""
        with contextlib.suppress(Exception):
            by_worker = self._client.run(calls_under_way, on_error="ignore", callback_timeout=2)
            return [Call(*call) for calls in by_worker.values() for call in calls]
        return []

    def submit(self, function: Callable[[Any], Any], task: Any) -> "_Pending":
        """Start `function(task)` on a worker."""
        # Pickled here, so that a worker that cannot unpickle the task says why.
        payload = cloudpickle.dumps((function, task))
        return _Pending(self._client.submit(_perform, _software(), payload, pure=False))


@attrs.frozen
class _Pending:
    """A task submitted to the cluster. Its `result` raises Dask's failures as `MseError`."""

    future: Any

    def cancel(self) -> None:
        if self.future.client.status == "running":
            self.future.cancel()

    def result(self) -> Any:
        import distributed

        try:
            return self.future.result()
        except distributed.KilledWorker as error:
            raise MseError("a task killed every worker that tried it; see their logs") from error
        except (distributed.client.FutureCancelledError, OSError) as error:
            raise MseError(f"the cluster was lost: {error}") from error


def _software() -> str:
    """Return the versions of this package and of Python, which every worker must match.

    Code that was pickled by another version of Python may crash a worker.
    """
    return f"mse {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


def _perform(software: str, payload: bytes) -> Any:
    """Unpickle the task in `payload` and run it. This function runs on a cluster's worker.

    `software` has the versions of this package and of Python on the machine that sent the task. An
    error is raised if the worker's versions differ.
    """
    if software != _software():
        raise MseError(f"a worker has {_software()} but this machine has {software}")
    try:
        function, task = pickle.loads(payload)
    except (ImportError, AttributeError) as error:
        raise MseError(f"a worker lacks a module that the SLA needs: {error}") from None
    return function(task)
