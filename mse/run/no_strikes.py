"""Running trials with no hunting, to find those in which no SLA could meet the objective.

A trial is "set apart" if the conservation objective is clearly missed even with no hunting. Such a
trial says nothing about an SLA, so it counts as neither met nor missed.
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
    """Return whether a trial clearly misses a conservation target even with no hunting.

    `no_strikes` is the value of the conservation measure with no hunting, `error` is its standard
    error, and `floor` is the level that it should reach. Such a trial is "set apart": it is not
    used to judge SLAs.
    """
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
    """Find the trials in which the 5% point of D10 is clearly below `floor` even with no hunting.

    The result maps each such trial's name to that 5% point. `counts` maps each trial to be tested
    to its number of replicates. If `stored` is given, values are read from those results where
    possible, instead of being simulated. The results must have the simulator's seed and parameter
    draws.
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
    """Yield groups of trials, each with the D10 of every replicate when there is no hunting.

    The trials in a group are identical without hunting, so one simulation serves them all. `counts`
    maps each trial to its number of replicates. Values are taken from the `stored` results where
    possible.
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
    """Return the D10 that each of the first `count` replicates would have with no hunting.

    The value is computed as D10/D8 from the stored results of any SLA on any of `trials`, which are
    identical without hunting. The stored results must have at least `count` replicates, and the
    stock must survive in all of them. Return None if there are no such results.
    """
    names = {trial.name for trial in trials}
    for (sla, trial), held in stored.cells.items():
        if trial in names and held >= count:
            d10, d8 = ResultCell(stored.folder, sla, trial).read(["D10", "D8"], range(1, count + 1))
            if d10.min() > _EXTINCT and d8.min() > _EXTINCT:
                return d10 / d8
    return None
