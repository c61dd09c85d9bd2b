"""A trial's draws, by whichever sampler suits it."""

import functools
import warnings

from mse.conditioning import rejection, tempering
from mse.conditioning.candidates import evaluate
from mse.conditioning.fit import describe_conflict, survey_fits
from mse.conditioning.pilot import run_pilot
from mse.conditioning.problem import Problem
from mse.definition.trial import Trial
from mse.errors import InputError, MseWarning
from mse.population.draws import Draws
from mse.streams import Streams


def sample_posterior(trial: Trial, streams: Streams) -> Draws:
    """One draw for each replicate of `streams`."""
    check_feasible(trial, streams.seed)
    problem = Problem.of(trial)
    pilot = run_pilot(problem)
    if pilot.rejection_starves:
        return tempering.sample(problem, streams)
    return rejection.sample(problem, pilot, streams)


def check_feasible(trial: Trial, seed: int = 1) -> None:
    """Raise an InputError that says why a trial cannot be conditioned, or warn of any doubt."""
    try:
        doubts = _doubts(Problem.of(trial), seed)
    except InputError as error:
        raise InputError(f"trial {trial.name} {error}") from None
    for doubt in doubts:
        # From this line whoever calls, so that Python shows each only once.
        warnings.warn(f"trial {trial.name}: {doubt}", MseWarning, stacklevel=1)


@functools.lru_cache(maxsize=64)
def _doubts(problem: Problem, seed: int) -> tuple[str, ...]:
    # Rejection is exact, and it starves long before a survey is in conflict with the rest.
    if not run_pilot(problem).rejection_starves:
        return ()
    pool = tempering.build_pool(problem, seed)
    # The pool is in order of ancestry, so its first points alone would not be a fair sample.
    draws = evaluate(problem, pool.chains.points[:, ::2]).draws
    return tuple(filter(None, [describe_conflict(survey_fits(problem, draws)), *pool.faults()]))
