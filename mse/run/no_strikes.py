"""What a trial gives with no strikes, and so whether it is set apart from the verdicts."""

from collections.abc import Hashable, Iterator, Mapping

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse._util.progress import Progress
from mse.definition.trial import Trial
from mse.errors import recorded_warnings
from mse.model.catalogue import Verdict
from mse.model.conditioning.given_draws import draws_key
from mse.model.summary import percentile, standard_error
from mse.model.world import world_key
from mse.plugins.finding import resolve_sla
from mse.run.simulator import Simulator


def trials_set_apart(
    simulator: Simulator, counts: Mapping[Trial, int], floor: float = 1.0
) -> dict[str, float]:
    """Return the no-strike 5% point of D10, by trial name, wherever it clearly misses the floor.

    `counts` has each trial's replicates. To save time, leave out those that an SLA has met.
    """
    missed: dict[str, float] = {}
    for trials, values in _unhunted_increases(simulator, counts):
        ordered = np.sort(values)
        lower5 = float(percentile(ordered, 5))
        if Verdict.of(lower5, standard_error(ordered, 5), floor) is Verdict.MISSED:
            missed |= {trial.name: lower5 for trial in trials}
    return {trial.name: missed[trial.name] for trial in counts if trial.name in missed}


def _unhunted_increases(
    simulator: Simulator, counts: Mapping[Trial, int]
) -> Iterator[tuple[list[Trial], Floats]]:
    """Yield each group of trials that are alike with no strikes, and its replicates' D10.

    They are simulated, since D10/D8 of a stored run is 0/0 where the hunted stock died out.
    """
    by_count: dict[int, dict[Hashable, list[Trial]]] = {}
    for trial, count in counts.items():
        key = draws_key(trial, simulator.given), world_key(trial)
        by_count.setdefault(count, {}).setdefault(key, []).append(trial)
    silent = attrs.evolve(simulator, progress=Progress(), warned=set())
    for count, alike in by_count.items():
        firsts = [trials[0] for trials in alike.values()]
        # The run that is being judged has given the operating model's warnings.
        with recorded_warnings():
            runs = [*silent.by_trial([resolve_sla("zero")], firsts, ["D10"], range(1, count + 1))]
        yield from zip(alike.values(), (values[0, 0] for values in runs), strict=True)
