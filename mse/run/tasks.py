"""Cutting a run into tasks, and getting them done.

A request is one SLA on one trial for a range of replicates. Requests are cut into chunks of
replicates, and a task is the requests of one chunk whose trials share their draws.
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

# Enough to make Python's share of a block small, and few enough to stay in the processor's cache.
CHUNK = 6400
# A model that spans more years than this gets smaller chunks, to fit the same memory.
_CHUNK_YEARS = 400
# Threads start at once but share Python's lock; from here on, processes repay their start.
_REPLICATES_FOR_PROCESSES = 1_000_000
_REPLICATES_FOR_THREADS = 1000
_MOST_REQUESTS_A_TASK = 24
_SLOW_SECONDS = 5


@attrs.frozen(eq=False)
class Request:
    """Some replicates of one SLA on one trial."""

    sla: SLASpec
    trial: Trial
    replicates: range


class Done(NamedTuple):
    """One chunk of a request, with its result or its `SLAError`, and the warnings that it gave."""

    request: Request
    result: Any
    warnings: list[str]


# Makes a chunk's result from the chunk, its statistics by name and its (blocks, replicates) limits.
Keep = Callable[[Request, dict[str, Floats], Floats], Any]


@attrs.frozen(eq=False)
class _Task:
    requests: Sequence[Request]
    seed: int
    draws: Draws | None
    keep: Keep


def run_requests(
    requests: Iterable[Request],
    keep: Keep,
    *,
    seed: int,
    given: GivenDraws | None,
    workers: Workers,
    progress: Progress,
    chunk: int | None,
) -> Iterator[Done]:
    """Run the requests, and yield each chunk as it is done.

    `keep` runs on the worker. The order depends on the requests and the chunks alone. An SLA that
    fails yields its `SLAError` once, and the rest of its work is dropped.
    """
    wanted = list(requests)
    progress.expect(_replicates_in(wanted))
    failed: set[str] = set()

    def tasks(phase: list[Request], sent: deque[_Task]) -> Iterator[_Task]:
        for group, draws in _cut_into_tasks(phase, given, chunk, workers.count):
            if going := [request for request in group if request.sla.label not in failed]:
                sent.append(_Task(going, seed, draws, keep))
                workers.awaited = _describe_oldest(sent)
                yield sent[-1]

    for phase in _phases(wanted):
        sla, sent = phase[0].sla, deque[_Task]()
        by_task = workers.map(_run_task, tasks(phase, sent), **_worker_options(phase, chunk))
        started = time.monotonic()
        try:
            with workers.reporting_stalls(progress.warn):
                for results in by_task:
                    chunks = sent.popleft().requests
                    for request, (result, warned) in zip(chunks, results, strict=True):
                        if request.sla.label not in failed:
                            yield Done(request, result, warned)
                        if isinstance(result, SLAError):
                            failed.add(request.sla.label)
                        progress.advance(len(request.replicates))
                    workers.awaited = _describe_oldest(sent)
                    started = _count_time(sla, started, workers, progress)
        except WorkerDiedError as error:
            if kind_of(sla).is_fast:
                raise
            yield Done(phase[0], SLAError(f"SLA {sla.label} failed: {error}"), [])


def _phases(requests: list[Request]) -> list[list[Request]]:
    """Return the requests in the groups that are run one after another.

    The fast SLAs go first, together. Each other SLA then has the workers to itself, so that a
    worker's crash shows which SLA caused it.
    """
    phases = _grouped(requests, lambda request: kind_of(request.sla).is_fast or request.sla.label)
    return sorted(phases, key=lambda phase: not kind_of(phase[0].sla).is_fast)


def _worker_options(phase: list[Request], chunk: int | None) -> dict[str, bool]:
    """Return the arguments of `Workers.map` that choose between processes, threads and neither."""
    places = {kind_of(request.sla).runs_in for request in phase}
    is_small = max(len(request.replicates) for request in phase) < _REPLICATES_FOR_THREADS
    return {
        "processes": "Python" in places or _replicates_in(phase) >= _REPLICATES_FOR_PROCESSES,
        "start_serially": is_small and not chunk and "another process" not in places,
    }


def _count_time(sla: SLASpec, since: float, workers: Workers, progress: Progress) -> float:
    """Add to the time spent on an SLA, and give advice on speed once that time is long.

    Returns:
        The present time, from which the next call counts.
    """
    now, before = time.monotonic(), workers.seconds_spent[sla.name]
    workers.seconds_spent[sla.name] += now - since
    advice = "" if sla.is_built_in else kind_of(sla).speed_advice
    if advice and before < _SLOW_SECONDS <= workers.seconds_spent[sla.name]:
        progress.note(f"SLA {sla.name} {advice}")
    return now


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
        return task.keep(request, statistics, outcome.limits), warned

    return [run(request) for request in task.requests]


def _cut_into_tasks(
    requests: list[Request], given: GivenDraws | None, chunk: int | None, workers: int
) -> Iterator[tuple[list[Request], Draws | None]]:
    """Yield each task's requests, which all have the same replicates, and any given draws."""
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
    """Cut the requests after each multiple of `size`, and yield the pieces that match together."""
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
    """Return the replicates in a chunk of fast SLAs, as a whole number of vectors."""
    years = max(request.trial.years.end - request.trial.years.start for request in requests)
    return max(WIDTH, CHUNK * _CHUNK_YEARS // max(years, _CHUNK_YEARS) // WIDTH * WIDTH)


def _describe_oldest(sent: deque[_Task]) -> str:
    """Return the SLAs and trials of the oldest task that has not come back."""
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
