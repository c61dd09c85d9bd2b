"""Trials run with no strikes, and the rule that sets a trial apart.

A trial is "set apart" if the objective is clearly missed even with no hunting. Such a trial says
nothing about an SLA, so it counts as neither met nor missed.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse._util.progress import Progress
from mse.definition.trial import Trial, without_agreed_limits
from mse.errors import recorded_warnings
from mse.model.catalogue import Verdict
from mse.model.conditioning.given_draws import draws_key
from mse.model.summary import percentile, standard_error
from mse.model.world import world_key
from mse.plugins.finding import resolve_sla
from mse.run.simulator import Simulator
from mse.run.store import ResultCell
from mse.run.stored_results import StoredResults

# Below this value, D10 and D8 have lost precision, so their ratio cannot be used.
_EXTINCT = 1e-200


def is_set_apart(no_strikes: float, error: float, floor: float) -> bool:
    """Return whether a value with no hunting, with this standard error, clearly misses a floor."""
    return Verdict.of(no_strikes, error, floor) is Verdict.MISSED


def simulate_no_strikes(
    simulator: Simulator, trials: Sequence[Trial], statistics: Sequence[str], replicates: range
) -> list[Floats]:
    """Return each trial's statistics with no hunting, with shape (statistics, replicates).

    Strike limits that a trial lists as already agreed are dropped too.
    """
    unhunted = [without_agreed_limits(trial) for trial in trials]
    runs = simulator.by_trial([resolve_sla("zero")], unhunted, statistics, replicates)
    return [values for (values,) in runs]


def trials_set_apart(
    simulator: Simulator,
    counts: Mapping[Trial, int],
    floor: float = 1.0,
    stored: StoredResults | None = None,
) -> dict[str, float]:
    """Return the 5% point of D10 with no hunting, for each trial where it clearly misses `floor`.

    The result is keyed by trial name. `counts` has the trials to test, with the number of
    replicates for each. `stored` may give results with the simulator's seed and draws, which are
    read to save simulating.
    """
    missed: dict[str, float] = {}
    for trials, values in _unhunted_increases(simulator, counts, stored):
        ordered = np.sort(values)
        lower5 = float(percentile(ordered, 5))
        if is_set_apart(lower5, standard_error(ordered, 5), floor):
            missed |= {trial.name: lower5 for trial in trials}
    return {trial.name: missed[trial.name] for trial in counts if trial.name in missed}


def _unhunted_increases(
    simulator: Simulator, counts: Mapping[Trial, int], stored: StoredResults | None
) -> Iterator[tuple[list[Trial], Floats]]:
    """Yield (trials, each replicate's D10 with no hunting) for each group of trials.

    The trials in a group are identical when there is no hunting, so one simulation serves them all.
    """
    by_count: dict[int, dict[Hashable, list[Trial]]] = {}
    for trial, count in counts.items():
        key = draws_key(trial, simulator.given), world_key(trial)
        by_count.setdefault(count, {}).setdefault(key, []).append(trial)
    silent = attrs.evolve(simulator, progress=Progress(), warned=set())
    for count, alike in by_count.items():
        unknown = []
        for trials in alike.values():
            if stored and (values := _from_stored(stored, trials, count)) is not None:
                yield trials, values
            else:
                unknown.append(trials)
        firsts = [trials[0] for trials in unknown]
        # Hide the operating model's warnings, which the run being judged has already given.
        with recorded_warnings():
            runs = simulate_no_strikes(silent, firsts, ["D10"], range(1, count + 1))
        yield from zip(unknown, (values[0] for values in runs), strict=True)


def _from_stored(stored: StoredResults, trials: list[Trial], count: int) -> Floats | None:
    """Return each replicate's D10 with no hunting, computed as D10/D8 from stored results.

    Any SLA on any of `trials` will do. Return None if no stored result has `count` replicates in
    which the stock never died out.
    """
    names = {trial.name for trial in trials}
    for (sla, trial), held in stored.cells.items():
        if trial in names and held >= count:
            d10, d8 = ResultCell(stored.folder, sla, trial).read(["D10", "D8"], range(1, count + 1))
            if d10.min() > _EXTINCT and d8.min() > _EXTINCT:
                return d10 / d8
    return None
