"""Checks that parameter draws from a user's file suit the trial that will use them."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from mse._util.arguments import option
from mse._util.listing import brief_list
from mse.definition.grids import shipped_trial
from mse.definition.trial import Trial
from mse.errors import InputError, warn, warn_of
from mse.model.conditioning.given_draws import (
    GivenDraws,
    Repeats,
)
from mse.model.conditioning.problem import ConditioningProblem, shapes_posterior
from mse.model.conditioning.solving import past_of
from mse.model.draws import Draws
from mse.model.operating_model import model_of

# The probability of wrongly refusing a sample that does come from the trial's prior.
_LEAST_P_VALUE = 1e-6
# The mean of a random subset is further than this from the whole about once in a million.
_MOST_STANDARD_ERRORS = 5


def check_given_draws(given: GivenDraws, trial: Trial, replicates: int) -> None:
    """Check that the parameter draws from a user's file suit a trial.

    Raise an InputError if there are too few draws or the model cannot run them. If the draws appear
    to have been made for a different trial, raise or warn, depending on how certain that is.
    """
    rows = given.rows_for(trial)[:replicates]
    if rows.size < replicates:
        raise InputError(
            f"the parameter file has {rows.size} draws for trial {trial.name}, fewer than the "
            f"{replicates} replicates"
        )
    _check_partial_presence(given, trial)
    for key, implied in given.implied_settings.items():
        if not math.isclose(used := trial.setting(key), implied, abs_tol=1e-6):
            remedy = option(f"--set {key}={implied:g}", f'settings={{"{key}": {implied:g}}}')
            raise InputError(
                f"the parameter file was made with {key} = {implied:g}, but trial {trial.name} "
                f"has {used:g}; to run it as the file has it, add {remedy}"
            )
    draws = given.for_trial(trial)[:replicates]
    _check_origin(given, trial, given.trials[rows[0]])
    model_warnings = model_of(trial).check_given_draws(trial, draws)
    past = past_of(ConditioningProblem.of(trial), draws)
    reached = past.one_plus[trial.anchor.year - trial.years.start]
    missed = np.abs(reached - given.anchor_one_plus[rows]) > np.maximum(1, 0.01 * reached)
    for count, problem in (
        (missed.sum(), f"miss the file's own 1+ number in {trial.anchor.year} by over 1%"),
        ((past.shortfall > 0).sum(), "hold fewer animals than some year's catch"),
    ):
        if count:
            warn(f"with the catches and settings of {trial.name}, {count} given draws {problem}")
    for message in (*model_warnings, *_unused_settings(given, trial, draws)):
        warn(message)
    warn_of(Repeats.of(given, trial, replicates).warnings())
    if name := _column_in_order(given.for_trial(trial), replicates):
        warn(
            f"the first {replicates} given draws for trial {trial.name} differ from the others in "
            f"{name}, so they are not a fair sample; shuffle the rows, or run all of them"
        )


def _column_in_order(draws: Draws, used: int) -> str:
    """Return a parameter whose mean in the first `used` draws is far from that in all, or "".

    That happens when a file is sorted, or is several samples one after another.
    """
    for name, values in draws.columns().items():
        if used < values.size and np.ptp(values) > 0:
            error = values.std(ddof=1) * math.sqrt(1 / used - 1 / values.size)
            if abs(values[:used].mean() - values.mean()) > _MOST_STANDARD_ERRORS * error:
                return name
    return ""


def _check_partial_presence(given: GivenDraws, trial: Trial) -> None:
    """Check a .PAR file's probabilities that a survey sees only part of the stock.

    Raise an InputError if they do not fit the trial's prior for that probability. If they vary and
    do fit the prior, warn that each replicate will sample a new value instead.
    """
    key, shapes = "surveys.partial_probability_prior", trial.surveys.partial_probability_prior
    if shapes and "surveys.partial_probability" in given.implied_settings:
        raise InputError(
            f"the parameter file was made with one probability of partial presence, but trial "
            f"{trial.name} has {key}; to run it as the file has it, set that to []"
        )
    if given.partial_probabilities is None:
        return
    from scipy import stats

    # The IWC's program resamples its draws, so repeated values are not independent.
    values = np.unique(given.partial_probabilities)
    found = (
        f"the parameter file's probabilities of partial presence vary, with a mean of "
        f"{values.mean():.2f} and a standard deviation of {values.std(ddof=1):.2f}"
    )
    if not shapes:
        raise InputError(
            f"{found}, but trial {trial.name} has a fixed one; give the prior that they came from, "
            f"as {key} or in the run-stream"
        )
    prior = "Beta({:g}, {:g})".format(*shapes)
    if stats.kstest(values, "beta", shapes).pvalue < _LEAST_P_VALUE:
        raise InputError(f"{found}; they are not from the prior of trial {trial.name}, {prior}")
    warn(
        f"{found}; these are not used: each replicate draws its own from {prior}, so results "
        "agree with the IWC's program in distribution only"
    )


def _check_origin(given: GivenDraws, trial: Trial, origin: str) -> None:
    """Check that parameter draws made for the trial named `origin` are also valid for `trial`.

    Raise an InputError if the two trials are known to have different posteriors. Warn if it is not
    known whether they do.
    """
    if origin in ("", trial.name):
        return
    changes = {key: trial.setting(key) for key in trial.changed_keys()}
    source = given.run_trials.get(origin)
    # A user's own trial file may give a shipped trial's name to another trial.
    is_certain = source is not None or not any(map(trial.is_users, trial.sources.keys() - changes))
    if source is None and (shipped := shipped_trial(origin)):
        with contextlib.suppress(InputError):
            source = shipped.with_settings(changes)
    if source and ConditioningProblem.of(source) == ConditioningProblem.of(trial):
        return
    fix = f"make its own with {option('`mse condition --out FILE`', 'mse.condition')}"
    if source and is_certain:
        raise InputError(
            f"the parameter file has no draws of trial {trial.name}, and those of {origin} are "
            f"conditioned differently; {fix}, or delete the column 'trial' to use these anyway"
        )
    warn(
        f"trial {trial.name} runs on the given draws of {origin}, which is right only if the two "
        f"have the same priors, catches, past surveys and past bias; if not, {fix}"
    )


def _unused_settings(given: GivenDraws, trial: Trial, draws: Draws) -> Iterator[str]:
    """Yield warnings about inputs that have no effect when the draws come from a user's file.

    These are changed conditioning settings, columns of the file that the trial does not use, and
    priors whose bounds the file's values exceed.
    """
    checked = {"population.msyr", *given.implied_settings}
    changed = [k for k in trial.changed_keys() if shapes_posterior(trial, k) and k not in checked]
    if changed:
        yield (
            f"the given draws are not conditioned anew, so changing {brief_list(changed)} has no "
            "effect on them, although it still acts in the simulation; unless they were made "
            f"with that change, leave out {option('--parameters')}"
        )
    drawn = draws.columns()
    for name, values in given.draws[given.rows_for(trial)].columns().items():
        if name not in drawn and not np.isnan(values).all():
            yield f"the given draws have {name!r}, but trial {trial.name} runs without it"
    drawn["initial_depletion"] = draws.initial_one_plus / draws.carrying_capacity
    for name, values in drawn.items():
        if not (prior := getattr(trial.priors, name, ())):
            continue
        low, high = prior
        outside = np.sum((values < low - 1e-6) | (values > high + 1e-6))
        if outside and f"priors.{name}" not in changed:
            yield (
                f"{outside} given draws lie outside priors.{name} of trial {trial.name}, "
                f"[{low:g}, {high:g}]; priors have no effect with {option('--parameters')}"
            )
