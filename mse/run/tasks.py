"""The pieces of a run: a range of replicates, for SLAs and trials that share their draws."""

import math
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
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
from mse.plugins.spec import SLASpec
from mse.run.batch import Batch, SLAError
from mse.run.workers import WorkerDiedError, Workers

# Enough to make Python's share of a block small, and few enough to stay in the processor's cache.
CHUNK = 6400
_PLAIN_CHUNK = 200
_CHUNK_YEARS = 400
# Threads start at once but share Python's lock; from here on, processes repay their start.
_REPLICATES_FOR_PROCESSES = 1_000_000
_CHUNK_FOR_THREADS = 1000
_MOST_PAIRS_A_TASK = 24

Keep = Callable[["Request", dict[str, Floats], Floats], Any]


@attrs.frozen(eq=False)
class Request:
    sla: SLASpec
    trial: Trial
    replicates: range


@attrs.frozen(eq=False)
class _Task:
    requests: Sequence[Request]
    seed: int
    draws: Draws | None
    keep: Keep


class Done(NamedTuple):
    """One chunk of a request, with its result or its `SLAError`, and the warnings that it gave."""

    request: Request
    result: Any
    warnings: list[str]


def run_requests(
    requests: Iterable[Request],
    *,
    keep: Keep,
    seed: int,
    given: GivenDraws | None,
    workers: Workers,
    progress: Progress,
    chunk: int | None = None,
    abandoned: Collection[str] = (),
) -> Iterator[Done]:
    """Run the requests, and yield each chunk as it is done.

    A result is `keep(chunk, statistics, limits)`, computed on the worker. The order depends on the
    requests and the chunks alone. SLAs whose labels the caller adds to `abandoned` are skipped.
    """
    wanted = list(requests)
    progress.expect(sum(len(request.replicates) for request in wanted))

    def tasks(phase: list[Request], sent: deque[_Task]) -> Iterator[_Task]:
        for group, draws in _plan(phase, given, chunk, workers.count):
            if alive := [request for request in group if request.sla.label not in abandoned]:
                sent.append(_Task(alive, seed, draws, keep))
                workers.awaited = _described(sent)
                yield sent[-1]

    # Each plain SLA has the processes to itself, so that a crash can be laid at its door.
    phases = _grouped(wanted, lambda request: request.sla.is_vectorised or request.sla.label)
    for phase in sorted(phases, key=lambda phase: not phase[0].sla.is_vectorised):
        sla, sent = phase[0].sla, deque[_Task]()
        is_large = sum(len(request.replicates) for request in phase) >= _REPLICATES_FOR_PROCESSES
        processes = is_large or not sla.is_vectorised
        is_brief = not chunk and max(len(r.replicates) for r in phase) < _CHUNK_FOR_THREADS
        by_task = workers.map(_do, tasks(phase, sent), processes=processes, is_brief=is_brief)
        try:
            with workers.reporting_stalls(progress.warn):
                for results in by_task:
                    for request, result in zip(sent.popleft().requests, results, strict=True):
                        if request.sla.label not in abandoned:
                            yield Done(request, *result)
                        progress.advance(len(request.replicates))
                    workers.awaited = _described(sent)
        except WorkerDiedError as error:
            if sla.is_vectorised:
                raise
            yield Done(phase[0], SLAError(f"SLA {sla.label} failed: {error}"), [])


def _described(sent: deque[_Task]) -> str:
    """Return the SLAs and trials of the oldest task that has not come back."""
    if not sent:
        return ""
    slas = dict.fromkeys(request.sla.label for request in sent[0].requests)
    first, *others = dict.fromkeys(request.trial.name for request in sent[0].requests)
    return f"SLA {' or '.join(slas)} in trial {first}{' or a later one' if others else ''}"


def _do(task: _Task) -> list[tuple[Any, list[str]]]:
    """Return each request's result or `SLAError`, with its warnings."""
    keep_freed_memory()
    span = task.requests[0].replicates
    batch = Batch(task.seed, np.arange(span.start, span.stop), task.draws)
    results: list[tuple[Any, list[str]]] = []
    failures: dict[str, SLAError] = {}
    for request in task.requests:
        sla, trial = request.sla, request.trial
        if sla.label not in failures:
            try:
                world = batch.world(trial)
                with recorded_warnings() as messages:
                    outcome = batch.outcome(sla, trial)
                statistics = replicate_statistics(trial, world, outcome)
                warned = [*batch.warnings, *(f"SLA {sla.name}: {each}" for each in messages)]
                results.append((task.keep(request, statistics, outcome.limits), warned))
                # Freed now, or two sets of trajectories would be held during the next request.
                del outcome, world
                continue
            except SLAError as error:
                failures[sla.label] = error
        results.append((failures[sla.label], []))
    return results


def _plan(
    requests: list[Request],
    given: GivenDraws | None,
    chunk: int | None,
    workers: int,
) -> Iterator[tuple[list[Request], Draws | None]]:
    is_vectorised = requests[0].sla.is_vectorised
    total = sum(len(request.replicates) for request in requests)
    for sharing in _grouped(requests, lambda request: draws_key(request.trial, given)):
        draws = given.for_trial(sharing[0].trial) if given else None
        worlds = _grouped(sharing, lambda request: world_key(request.trial))
        ordered = [request for world in worlds for request in world]
        years = max(each.trial.years.end - each.trial.years.start for each in sharing)
        size = chunk or (
            max(WIDTH, CHUNK * _CHUNK_YEARS // max(years, _CHUNK_YEARS) // WIDTH * WIDTH)
            if is_vectorised
            else min(_PLAIN_CHUNK, math.ceil(total / workers))
        )
        spans = [request.replicates for request in ordered]
        first = min(span.start for span in spans) - 1
        for edge in range(first - first % size + 1, max(span.stop for span in spans), size):
            pieces = [
                attrs.evolve(request, replicates=piece)
                for request, span in zip(ordered, spans, strict=True)
                if (piece := range(max(edge, span.start), min(edge + size, span.stop)))
            ]
            for group in _grouped(pieces, lambda request: request.replicates):
                span = group[0].replicates
                own = None if draws is None else draws[span.start - 1 : span.stop - 1]
                most = _MOST_PAIRS_A_TASK if is_vectorised else 1
                for start in range(0, len(group), most):
                    yield group[start : start + most], own


def _grouped(requests: list[Request], key: Callable[[Request], Hashable]) -> list[list[Request]]:
    groups: dict[Hashable, list[Request]] = {}
    for request in requests:
        groups.setdefault(key(request), []).append(request)
    return list(groups.values())
