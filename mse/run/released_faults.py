"""Detecting stored results that are wrong because of a bug in earlier releases.

The bug affected runs in which the user supplied parameter draws. A trial could then be given the
unhunted population of another trial in the run, although their priors differed. Few folders are
affected, so old results are not rejected outright. Instead, the results at risk are simulated again
from their stored strike limits, and compared with the stored statistics.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from mse.definition.trial import Trial
from mse.model.conditioning.given_draws import GivenDraws
from mse.run.manifest import ENGINE_VERSION, Manifest
from mse.run.store import ResultCell

_REPLICATES_A_UNIT = 8


def wrongly_shared(
    cells: Iterable[ResultCell], manifest: Manifest, given: GivenDraws | None
) -> Iterator[tuple[ResultCell, str]]:
    """Yield the stored results that an earlier release computed with another trial's priors.

    Each of `cells` holds the results of one SLA on one trial, and each wrong cell is yielded with a
    description of the fault. Only runs with parameter draws from the user (`given`) can be
    affected.
    """
    if not given or manifest.engine_version != ENGINE_VERSION:
        return
    trials = manifest.trials
    at_risk = {a.name for a in trials.values() if any(_could_mix(a, b) for b in trials.values())}
    for cell in cells:
        if cell.trial in at_risk and not _replays(cell, manifest, given):
            description = (
                f"of {cell.sla} on trial {cell.trial} that are wrong, because an earlier release "
                "ran the given draws with the priors of another trial"
            )
            yield cell, description


def _could_mix(a: Trial, b: Trial) -> bool:
    """Return whether an earlier release could have run trial `a` with the priors of trial `b`.

    A bug let two trials share one unhunted population if they had the same population settings and
    the same past catches and surveys, even though their priors differed.
    """
    return a.priors != b.priors and (a.population, a.history) == (b.population, b.history)


def _replays(cell: ResultCell, manifest: Manifest, given: GivenDraws) -> bool:
    """Return whether simulating with the stored strike limits reproduces the stored statistics.

    `cell` holds the results of one SLA on one trial, and `given` has the user's parameter draws.
    Only the first few replicates in each of the cell's files are tested.
    """
    # Imported late, so that opening other folders does not load the compiler.
    from mse.run.batch import Batch
    from mse.run.replay import Replay, ReplayError

    trial = manifest.trials[cell.trial]
    draws = given.for_trial(trial)
    # Test every file, because each may have come from a run with a different set of trials.
    for unit in cell.units():
        numbers = np.array(unit[:_REPLICATES_A_UNIT])
        try:
            Replay.of(cell, trial, Batch(manifest.seed, numbers, draws[numbers - 1]))
        except ReplayError:
            return False
    return True
