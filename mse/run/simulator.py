"""Running SLAs on trials with one seed. Runs, searches and comparisons all use `Simulator`."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse._util.progress import Progress
from mse.definition.trial import Trial
from mse.errors import MOST_WARNINGS, InputError, warn_of
from mse.model.conditioning.given_draws import GivenDraws
from mse.plugins.spec import SLASpec
from mse.run.workers import Workers

if TYPE_CHECKING:
    from mse.run.tasks import Done, Request, ResultMaker

_MOST_VALUES = 250_000_000
_VALUES_AT_A_TIME = 20_000_000


@attrs.frozen(kw_only=True, eq=False)
class Simulator:
    """Runs SLAs on trials with one seed, and saves nothing. Replicates count from 1.

    SLAs that are run together share the work that does not depend on the SLA: the projection with
    no strikes, and any adjustment of survival that compensates for die-offs.

    Attributes:
        given: the user's parameter draws to use in place of conditioning, or None.
        chunk: the number of replicates in a task, or None for the default. Results do not depend on
            it.
    """

    seed: int
    workers: Workers
    given: GivenDraws | None = None
    progress: Progress = attrs.field(factory=Progress)
    chunk: int | None = None
    _warned: set[str] = attrs.field(factory=set, alias="warned")

    def run(self, requests: "Iterable[Request]", make_result: "ResultMaker") -> "Iterator[Done]":
        """Simulate the requests, each of which is one SLA on one trial for some replicates.

        The requests are cut into smaller ranges of replicates. Each range is yielded with the value
        that `make_result` computes from its statistics and strike limits. See `run_requests`.
        """
        # Imported here because it loads numba, which would delay errors about bad input.
        from mse.run.tasks import run_requests

        return run_requests(
            requests,
            make_result,
            seed=self.seed,
            given=self.given,
            workers=self.workers,
            progress=self.progress,
            chunk=self.chunk,
        )

    def values(
        self,
        slas: Sequence[SLASpec],
        trials: Sequence[Trial],
        statistics: Sequence[str],
        replicates: range,
    ) -> Floats:
        """Return the statistics, with shape (SLAs, trials, statistics, replicates).

        An SLA that fails raises its `SLAError`, and each warning is given once.
        """
        from mse.run.batch import SLAError
        from mse.run.tasks import Request

        shape = (len(slas), len(trials), len(statistics), len(replicates))
        if math.prod(shape) > _MOST_VALUES:
            raise InputError(
                f"{len(replicates):,} replicates of {len(trials)} trials would hold "
                f"{math.prod(shape):,} values in memory, and the limit is {_MOST_VALUES:,}; "
                "use fewer replicates or trials"
            )
        # Copies have distinct ids, even if one SLA is given twice.
        slas = [attrs.evolve(sla) for sla in slas]
        sla_rows = {id(sla): row for row, sla in enumerate(slas)}
        trial_rows = {trial.name: row for row, trial in enumerate(trials)}
        values, messages = np.empty(shape), list[str]()
        requests = (Request(sla, trial, replicates) for trial in trials for sla in slas)
        make_result = functools.partial(_chosen_statistics, tuple(statistics))
        for request, result, warned in self.run(requests, make_result):
            if isinstance(result, SLAError):
                raise result
            first = request.replicates.start - replicates.start
            cell = values[sla_rows[id(request.sla)], trial_rows[request.trial.name]]
            cell[:, first : first + len(request.replicates)] = result
            messages += warned
        new = [each for each in dict.fromkeys(messages) if each not in self._warned]
        warn_of(new[: max(0, MOST_WARNINGS - len(self._warned))])
        self._warned.update(new)
        return values

    def by_trial(
        self,
        slas: Sequence[SLASpec],
        trials: Sequence[Trial],
        statistics: Sequence[str],
        replicates: range,
    ) -> Iterator[Floats]:
        """Yield each trial's statistics, with shape (SLAs, statistics, replicates).

        The trials are simulated in groups that are small enough to fit in memory.
        """
        for part in _parts(len(trials), len(slas) * len(statistics) * len(replicates)):
            yield from self.values(slas, trials[part], statistics, replicates).swapaxes(0, 1)

    def by_sla(
        self,
        slas: Sequence[SLASpec],
        trials: Sequence[Trial],
        statistics: Sequence[str],
        replicates: range,
    ) -> Iterator[Floats]:
        """Yield each SLA's statistics, with shape (trials, statistics, replicates).

        The SLAs are simulated in groups that are small enough to fit in memory.
        """
        for part in _parts(len(slas), len(trials) * len(statistics) * len(replicates)):
            yield from self.values(slas[part], trials, statistics, replicates)


def _parts(count: int, values_each: int) -> list[slice]:
    """Split `count` items, of `values_each` numbers each, into slices that fit in memory."""
    size = max(1, _VALUES_AT_A_TIME // values_each)
    return [slice(first, first + size) for first in range(0, count, size)]


def _chosen_statistics(
    names: tuple[str, ...], _: object, statistics: dict[str, Floats], __: Floats
) -> Floats:
    return np.stack([statistics[name] for name in names])
