"""Splitting a run into tasks, and running the tasks on the workers.

A request is one SLA on one trial for a range of replicates. Each request is cut into chunks, which
are shorter ranges of replicates. A task is a set of chunks with the same replicates, whose trials
share their parameter draws.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse._util.arrays import Floats, keep_freed_memory
from mse._util.progress import Progress
from mse.compiled.simd import WIDTH
from mse.definition.trial import Trial
from mse.errors import recorded_warnings
from mse.model.conditioning.given_draws import GivenDraws, draws_key
from mse.model.draws import Draws
from mse.model.statistics import replicate_statistics
from mse.model.world import world_key
from mse.plugins.kinds import kind_of
from mse.plugins.spec import SLASpec
from mse.run.batch import Batch, SLAError
from mse.run.workers import WorkerDiedError, Workers

# Replicates in a chunk: enough to make Python's overhead small, and few enough to fit in the
# processor's cache.
CHUNK = 6400
# A model that spans more years than this gets smaller chunks, to fit the same memory.
_CHUNK_YEARS = 400
# Threads start quickly but share Python's global lock. From this many replicates, processes are
# worth their start-up time.
_REPLICATES_FOR_PROCESSES = 1_000_000
_REPLICATES_FOR_THREADS = 1000
_MOST_REQUESTS_A_TASK = 24
_SLOW_SECONDS = 5


@attrs.frozen(eq=False)
class Request:
    """A range of replicates to simulate, for one SLA on one trial."""

    sla: SLASpec
    trial: Trial
    replicates: range


class Done(NamedTuple):
    """A finished range of replicates, with its result or `SLAError`, and any warnings."""

    request: Request
    result: Any
    warnings: list[str]


# A function that makes a chunk's result from the chunk, its statistics by name, and its strike
# limits with shape (blocks, replicates). It runs on the worker, so only its result is sent back.
ResultMaker = Callable[[Request, dict[str, Floats], Floats], Any]


@attrs.frozen(eq=False)
class _Task:
    """The work that is sent to one worker at a time.

    Each of `requests` is one SLA on one trial. All of them have the same range of replicates and
    the same population parameters.
    """

    requests: Sequence[Request]
    seed: int
    draws: Draws | None
    make_result: ResultMaker


def run_requests(
    requests: Iterable[Request],
    make_result: ResultMaker,
    *,
    seed: int,
    given: GivenDraws | None,
    workers: Workers,
    progress: Progress,
    chunk: int | None,
) -> Iterator[Done]:
    """Simulate the requests on the workers, and yield the results in pieces.

    Each request (one SLA on one trial) is cut into shorter ranges of replicates. Each range is
    yielded with the value that `make_result` computes from its statistics and strike limits. The
    order does not depend on which worker finishes first. If an SLA fails, its `SLAError` is yielded
    once as a result, and the SLA's remaining work is dropped.
    """
    wanted, failures = list(requests), _FailedSLAs()
    progress.expect(_replicates_in(wanted))
    for phase in _phases(wanted):
        tasks = (
            _Task(remaining, seed, draws, make_result)
            for group, draws in _cut_into_tasks(phase, given, chunk, workers.count)
            if (remaining := failures.remaining(group))
        )
        finished = _run_tasks(tasks, workers, _worker_options(phase, chunk))
        finished = _with_speed_advice(finished, phase[0].sla, workers, progress)
        finished = _with_progress(finished, progress)
        with workers.reporting_stalls(progress.warn):
            yield from failures.screen(finished, phase[0])


@attrs.define
class _FailedSLAs:
    """The labels of the SLAs that have failed so far, whose remaining work is dropped."""

    labels: set[str] = attrs.field(factory=set)

    def remaining(self, requests: list[Request]) -> list[Request]:
        """Return the requests whose SLA has not failed."""
        return [request for request in requests if request.sla.label not in self.labels]

    def screen(self, finished: Iterable[Done], first: Request) -> Iterator[Done]:
        """Yield the finished pieces of work, but drop an SLA's pieces after its first error.

        `first` is the first request in the group being run. A slow SLA is run in a group of its
        own, so if a worker process dies, the death is yielded as that SLA's error. In a group of
        fast SLAs the cause is unknown, and `WorkerDiedError` is raised.
        """
        try:
            for done in finished:
                if done.request.sla.label not in self.labels:
                    yield done
                if isinstance(done.result, SLAError):
                    self.labels.add(done.request.sla.label)
        except WorkerDiedError as error:
            if kind_of(first.sla).is_fast:
                raise
            yield Done(first, SLAError(f"SLA {first.sla.label} failed: {error}"), [])


def _run_tasks(
    tasks: Iterable[_Task], workers: Workers, options: dict[str, bool]
) -> Iterator[Done]:
    """Send tasks to the workers, and yield the result of each task's requests, in order.

    `options` are passed to `Workers.map`. `workers.awaited` is kept up to date with the SLA and
    trial whose result is due next, for the message after a stall or Ctrl-C.
    """
    sent = deque[_Task]()

    def sending() -> Iterator[_Task]:
        for task in tasks:
            sent.append(task)
            workers.awaited = _describe_oldest(sent)
            yield task

    for results in workers.map(_run_task, sending(), **options):
        for request, (result, warned) in zip(sent.popleft().requests, results, strict=True):
            yield Done(request, result, warned)
        workers.awaited = _describe_oldest(sent)


def _with_progress(finished: Iterable[Done], progress: Progress) -> Iterator[Done]:
    """Yield each finished piece of work unchanged, and count its replicates in `progress`."""
    for done in finished:
        yield done
        progress.advance(len(done.request.replicates))


def _with_speed_advice(
    finished: Iterable[Done], sla: SLASpec, workers: Workers, progress: Progress
) -> Iterator[Done]:
    """Yield each finished piece of work unchanged, while timing the SLA.

    If a user's SLA proves slow, print a note, once, on how to speed it up.
    """
    advice = "" if sla.is_built_in else kind_of(sla).speed_advice
    started, earlier = time.monotonic(), workers.seconds_spent[sla.name]
    for done in finished:
        yield done
        before = workers.seconds_spent[sla.name]
        workers.seconds_spent[sla.name] = earlier + time.monotonic() - started
        if advice and before < _SLOW_SECONDS <= workers.seconds_spent[sla.name]:
            progress.note(f"SLA {sla.name} {advice}")


def _phases(requests: list[Request]) -> list[list[Request]]:
    """Split the requests into groups ("phases") that are run one after another.

    The first group has all the fast SLAs, which cost about as little as a built-in SLA. Every other
    SLA has a group of its own, so that if a worker crashes, the SLA that caused the crash is known.
    """
    phases = _grouped(requests, lambda request: kind_of(request.sla).is_fast or request.sla.label)
    return sorted(phases, key=lambda phase: not kind_of(phase[0].sla).is_fast)


def _worker_options(phase: list[Request], chunk: int | None) -> dict[str, bool]:
    """Return the arguments of `Workers.map` that choose processes, threads or a serial run.

    `phase` has the requests that are about to be run together. `chunk` is the number of replicates
    in a task if the caller chose one, and otherwise None.
    """
    places = {kind_of(request.sla).runs_in for request in phase}
    is_small = max(len(request.replicates) for request in phase) < _REPLICATES_FOR_THREADS
    return {
        "processes": "Python" in places or _replicates_in(phase) >= _REPLICATES_FOR_PROCESSES,
        "start_serially": is_small and not chunk and "another process" not in places,
    }


def _run_task(task: _Task) -> list[tuple[Any, list[str]]]:
    """Return each request's result or `SLAError`, with its warnings. This runs on a worker."""
    keep_freed_memory()
    span = task.requests[0].replicates
    batch = Batch(task.seed, np.arange(span.start, span.stop), task.draws)
    failures: dict[str, SLAError] = {}

    def run(request: Request) -> tuple[Any, list[str]]:
        sla, trial = request.sla, request.trial
        if sla.label in failures:
            return failures[sla.label], []
        world = batch.world(trial)
        try:
            with recorded_warnings() as messages:
                outcome = batch.outcome(sla, trial)
        except SLAError as error:
            return failures.setdefault(sla.label, error), []
        statistics = replicate_statistics(trial, world, outcome)
        warned = [*batch.warnings, *(f"SLA {sla.name}: {each}" for each in messages)]
        return task.make_result(request, statistics, outcome.limits), warned

    return [run(request) for request in task.requests]


def _cut_into_tasks(
    requests: list[Request], given: GivenDraws | None, chunk: int | None, workers: int
) -> Iterator[tuple[list[Request], Draws | None]]:
    """Divide the requests into tasks for the workers, and yield (requests, draws) for each task.

    All the requests in a task have the same range of replicates. `draws` has the population
    parameters for that range, taken from the user's draws (`given`). It is None if the user gave
    none, and the worker then conditions the trial. `chunk` is the most replicates in a task, or
    None for the default. `workers` is the number of workers.
    """
    kind = kind_of(requests[0].sla)
    most = _MOST_REQUESTS_A_TASK if kind.is_fast else 1
    plain_size = min(kind.chunk_size, math.ceil(_replicates_in(requests) / workers))
    for sharing in _grouped(requests, lambda request: draws_key(request.trial, given)):
        draws = given.for_trial(sharing[0].trial) if given else None
        by_world = _grouped(sharing, lambda request: world_key(request.trial))
        ordered = [request for group in by_world for request in group]
        size = chunk or (_vector_chunk_size(sharing) if kind.is_fast else plain_size)
        for group in _chunks(ordered, size):
            span = group[0].replicates
            rows = None if draws is None else draws[span.start - 1 : span.stop - 1]
            for start in range(0, len(group), most):
                yield group[start : start + most], rows


def _chunks(requests: list[Request], size: int) -> Iterator[list[Request]]:
    """Cut each request into pieces of up to `size` replicates, and yield the pieces in lists.

    All the pieces in one list cover the same range of replicates.
    """
    spans = [request.replicates for request in requests]
    first = (min(span.start for span in spans) - 1) // size * size + 1
    for start in range(first, max(span.stop for span in spans), size):
        pieces = [
            attrs.evolve(request, replicates=piece)
            for request, span in zip(requests, spans, strict=True)
            if (piece := range(max(start, span.start), min(start + size, span.stop)))
        ]
        yield from _grouped(pieces, lambda request: request.replicates)


def _vector_chunk_size(requests: list[Request]) -> int:
    """Return how many replicates to put in one task, for SLAs as fast as the built-in ones.

    The number is smaller for trials that span many years, to limit memory. It is a multiple of the
    number of values that the processor's vector (SIMD) instructions handle at once.
    """
    years = max(request.trial.years.end - request.trial.years.start for request in requests)
    return max(WIDTH, CHUNK * _CHUNK_YEARS // max(years, _CHUNK_YEARS) // WIDTH * WIDTH)


def _describe_oldest(sent: deque[_Task]) -> str:
    """Describe the SLAs and trial of the oldest unfinished task, or return "" if there is none."""
    if not sent:
        return ""
    slas = dict.fromkeys(request.sla.label for request in sent[0].requests)
    first, *others = dict.fromkeys(request.trial.name for request in sent[0].requests)
    return f"SLA {' or '.join(slas)} in trial {first}{' or a later one' if others else ''}"


def _replicates_in(requests: list[Request]) -> int:
    return sum(len(request.replicates) for request in requests)


def _grouped(requests: list[Request], key: Callable[[Request], Hashable]) -> list[list[Request]]:
    """Return the requests in groups that have the same key, in order of first appearance."""
    groups: dict[Hashable, list[Request]] = {}
    for request in requests:
        groups.setdefault(key(request), []).append(request)
    return list(groups.values())
