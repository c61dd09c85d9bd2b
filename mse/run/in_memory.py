"""A few statistics of many replicates, with no results folder: what searches are built on."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from mse.arrays import Floats
from mse.conditioning.given import GivenDraws
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.loop.batch import SLAError
from mse.run.limits import MOST_VALUES_IN_MEMORY
from mse.run.progress import Progress
from mse.run.tasks import Request, perform
from mse.run.workers import Workers
from mse.sla.spec import SLASpec


def simulate(
    slas: Sequence[SLASpec],
    trials: Sequence[Trial],
    statistics: Sequence[str],
    *,
    replicates: range,
    seed: int,
    workers: Workers,
    given: GivenDraws | None = None,
    progress: Progress | None = None,
) -> Floats:
    """The values, with shape (SLAs, trials, statistics, replicates). Replicates count from 1.

    Several SLAs in one call share the no-strike runs and the survival offsets. An SLA that fails
    raises its `SLAError`.
    """
    shape = (len(slas), len(trials), len(statistics), len(replicates))
    if math.prod(shape) > MOST_VALUES_IN_MEMORY:
        raise InputError(
            f"{len(replicates):,} replicates of {len(trials)} trials would hold "
            f"{math.prod(shape):,} values in memory, and the limit is {MOST_VALUES_IN_MEMORY:,}; "
            "use fewer replicates or trials"
        )
    values = np.empty(shape)
    messages: dict[str, None] = {}
    sla_rows = {id(sla): row for row, sla in enumerate(slas)}
    trial_rows = {id(trial): row for row, trial in enumerate(trials)}
    assert (len(sla_rows), len(trial_rows)) == values.shape[:2], "an SLA or trial is given twice"
    for done, result, warned in perform(
        (Request(sla, trial, replicates) for trial in trials for sla in slas),
        keep=functools.partial(_chosen, tuple(statistics)),
        seed=seed,
        given=given,
        workers=workers,
        progress=progress or Progress(),
    ):
        if isinstance(result, SLAError):
            raise result
        first = done.replicates.start - replicates.start
        own = values[sla_rows[id(done.sla)], trial_rows[id(done.trial)]]
        own[:, first : first + len(done.replicates)] = result
        messages |= dict.fromkeys(warned)
    workers.warn_once(messages)
    return values


def _chosen(names: tuple[str, ...], _: Request, columns: dict[str, Floats], __: Floats) -> Floats:
    return np.stack([columns[name] for name in names])
