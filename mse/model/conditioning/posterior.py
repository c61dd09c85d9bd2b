"""Samples a trial's posterior with a suitable sampler, and warns of a poor fit or initial size."""

import functools
from collections.abc import Iterator

import numpy as np

from mse.compiled.streams import Streams
from mse.definition.trial import Trial
from mse.errors import InputError, warn
from mse.model.conditioning.likelihood import describe_conflict, past_one_plus, survey_fits
from mse.model.conditioning.prior import evaluate
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.conditioning.rejection import run_pilot, sample_by_rejection
from mse.model.conditioning.tempering import build_pool, sample_by_tempering
from mse.model.draws import Draws

# An unhunted stock is far under K if its median is below this share of K.
_FAR_UNDER_K = 0.25
_DRAWS_TO_CHECK = 200


def sample_posterior(trial: Trial, streams: Streams) -> Draws:
    """Return one draw from a trial's posterior for each replicate of `streams`."""
    check_feasible(trial, streams.seed)
    problem = ConditioningProblem.of(trial)
    pilot = run_pilot(problem)
    if pilot.rejection_starves:
        return sample_by_tempering(problem, streams)
    return sample_by_rejection(problem, pilot, streams)


def check_feasible(trial: Trial, seed: int = 1) -> None:
    """Raise an InputError if the model cannot be fitted to a trial's data.

    Also warn if the fit to the surveys is poor, or if the stock starts implausibly small.
    """
    problem = ConditioningProblem.of(trial)
    try:
        messages = [*_fit_warnings(problem, seed), *_start_warnings(trial, problem, seed)]
    except InputError as error:
        raise InputError(f"trial {trial.name} {error}") from None
    for message in messages:
        # Every warning comes from this line, so that Python shows each message only once.
        warn(f"trial {trial.name}: {message}")


@functools.lru_cache(maxsize=64)
def _fit_warnings(problem: ConditioningProblem, seed: int) -> tuple[str, ...]:
    """Return warnings about surveys that the model cannot fit and Markov chains that mix poorly."""
    # Rejection sampling is exact, and it is used only when the surveys agree well enough that none
    # can be in conflict.
    if not run_pilot(problem).rejection_starves:
        return ()
    conflict = describe_conflict(survey_fits(problem, _draws_to_check(problem, seed)))
    return tuple(filter(None, [conflict, *build_pool(problem, seed).faults()]))


def _start_warnings(trial: Trial, problem: ConditioningProblem, seed: int) -> Iterator[str]:
    """Yield a warning if the fitted stock is implausibly small at the start of its history.

    That is, it has less than one animal in the first year, or is far below K before any catch.
    """
    if trial.priors.initial_depletion or trial.priors.final_depletion:
        return
    start, removals = trial.years.start, np.sum(problem.removals, axis=1)
    expects_k = trial.is_users("years.start") and not trial.catch_before_start
    # No feasible draw starts with fewer animals than its first year's catch.
    if not expects_k and removals[0] >= 1:
        return
    draws = _draws_to_check(problem, seed)
    first_catch = int(np.argmax(np.append(removals, 1) > 0))
    depletion = np.median(past_one_plus(problem, draws)[first_catch] / draws.carrying_capacity)
    cause = "the model solves for the first year's size, and does not start at K"
    if (share := np.mean(draws.initial_one_plus < 1)) >= 0.05:
        yield (
            f"in {share:.0%} of draws the stock has under one animal in {start}: {cause}; make "
            "years.start later, or set priors.initial_depletion = 1"
        )
    elif expects_k and depletion < _FAR_UNDER_K:
        yield (
            f"the stock is at {100 * depletion:.2g}% of K (median) in {start + first_catch}, "
            f"before its first catch: {cause}. To start there, set priors.initial_depletion = 1. "
            "Otherwise check the catches and the prior on K; if earlier whaling explains it, mark "
            'years.start with source = "assumed"'
        )


@functools.lru_cache(maxsize=64)
def _draws_to_check(problem: ConditioningProblem, seed: int) -> Draws:
    """Return a sample from the posterior, for checking the survey fit and initial stock size.

    The sample does not depend on the number of replicates in the run, so neither do the warnings.
    """
    pilot = run_pilot(problem)
    if not pilot.rejection_starves:
        return sample_by_rejection(problem, pilot, Streams(seed, np.arange(1, _DRAWS_TO_CHECK + 1)))
    # Related points are adjacent in the pool, so its first points would not be a fair sample.
    return evaluate(problem, build_pool(problem, seed).chains.points[:, ::2]).draws
