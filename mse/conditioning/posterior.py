"""A trial's draws, by whichever sampler suits it."""

import contextlib
from collections.abc import Iterator

from mse.conditioning import rejection, tempering
from mse.conditioning.pilot import run_pilot
from mse.conditioning.problem import Problem
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.population.draws import Draws
from mse.streams import Streams


def sample_posterior(trial: Trial, streams: Streams) -> Draws:
    """One draw for each replicate of `streams`."""
    problem = Problem.of(trial)
    with _naming(trial):
        pilot = run_pilot(problem)
        if pilot.rejection_starves:
            return tempering.sample(problem, streams)
        return rejection.sample(problem, pilot, streams)


def check_feasible(trial: Trial) -> None:
    """Raise an InputError that says why, if next to no draw from the priors is feasible."""
    with _naming(trial):
        run_pilot(Problem.of(trial))


@contextlib.contextmanager
def _naming(trial: Trial) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"trial {trial.name} {error}") from None
