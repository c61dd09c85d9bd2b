"""Checks that a trial's priors and history are consistent with each other."""

import math
from collections.abc import Iterator

from mse.definition.distribution import Distribution
from mse.definition.history import REMOVALS, Catch, Covariance
from mse.definition.settings import History, Priors, Years

# A matrix's standard deviation may differ from the survey's by this share, for rounding.
_CV_TOLERANCE = 0.1
_Problems = Iterator[tuple[str, str]]


def past_problems(years: Years, history: History, priors: Priors) -> _Problems:
    """Yield (setting's key, message) for each conflict among a trial's priors and past data."""
    yield from _prior_problems(priors)
    yield from _no_survey_problems(years, history, priors)
    yield from _death_problems(years, history, priors)
    for matrix in history.survey_covariance:
        for problem in _covariance_problems(matrix, history):
            yield "history.survey_covariance", problem


def _prior_problems(priors: Priors) -> _Problems:
    """Yield (key, message) for each prior that is missing, is all zero, or could have no effect."""
    for name in ("carrying_capacity", "additional_cv", "high_catch_share"):
        if not getattr(priors, name):
            yield f"priors.{name}", "must be given, as [lowest, highest] or as a distribution"
    for name in ("carrying_capacity", "msyr", "initial_depletion", "final_depletion"):
        if (prior := getattr(priors, name)) and prior[1] == 0:
            yield f"priors.{name}", "must reach above 0"
    capacity = priors.carrying_capacity
    is_range = not isinstance(capacity, Distribution) and capacity[0] < capacity[1]
    if priors.solves_capacity and not is_range:
        yield (
            "priors.carrying_capacity",
            "must be a plain range with priors.initial_depletion, because K is then solved for, "
            "to meet the anchor estimate",
        )


def _no_survey_problems(years: Years, history: History, priors: Priors) -> _Problems:
    """Yield (key, message) for each setting that conflicts with `priors.final_depletion`.

    That prior gives the stock's depletion at the start of management, in place of a fit to surveys.
    A trial that uses it must have past strikes and no past surveys.
    """
    if not priors.final_depletion:
        return
    if history.surveys:
        yield (
            "priors.final_depletion",
            "is for a trial with no surveys to fit; leave it out, or set history.surveys = []",
        )
    if not any(c.male + c.female for c in history.catches if c.year >= years.start):
        yield "history.catches", "needs strikes from years.start on, for priors.final_depletion"


def _death_problems(years: Years, history: History, priors: Priors) -> _Problems:
    """Yield (key, message) for each inconsistent setting of past die-offs and uncertain catches."""
    if priors.die_off and not history.die_off_years:
        yield "priors.die_off", "needs history.die_off_years to say when"
    if history.die_off_years and not priors.die_off:
        yield "history.die_off_years", "needs priors.die_off to say how many die"
    if not all(years.start < year < years.management for year in history.die_off_years):
        yield "history.die_off_years", f"must be from {years.start + 1} to {years.management - 1}"
    if history.loss_years and not priors.loss_rate:
        yield "history.loss_years", "needs priors.loss_rate"
    first, last = history.loss_years or (years.start, years.management)
    hunted = [c.year for c in history.catches if c.male + c.female and c.year >= years.start]
    if priors.loss_rate and not any(first <= year <= last for year in hunted):
        yield "priors.loss_rate", f"finds no strikes to act on from {first} to {last}"
    recorded = {catch.year: _total(catch) for catch in history.catches}
    for catch in history.high_catches:
        if catch.year >= years.management:
            yield "history.high_catches", f"has {catch.year}, which is not before years.management"
        if _total(catch) < recorded.get(catch.year, 0) * (1 - 1e-9):
            yield (
                "history.high_catches",
                f"has {_total(catch):g} in {catch.year}, under the {recorded[catch.year]:g} of "
                "history.catches, which is the low series",
            )


def _covariance_problems(matrix: Covariance, history: History) -> Iterator[str]:
    """Yield a message for each way in which a covariance matrix does not match the surveys."""
    kind = f"value of the index {matrix.series!r}" if matrix.series else "absolute estimate"
    is_correlation = all(matrix.between(year, year) == 1 for year in matrix.years)
    for year in matrix.years:
        found = [s for s in history.surveys if s.year == year and matrix.covers(s) and s.estimate]
        if len(found) != 1:
            advice = "" if matrix.series else "; the matrix of an index needs the key `series`"
            yield (
                f"has a row for {year}, so history.surveys needs one {kind} above zero in that "
                f"year, and has {len(found)}{advice}"
            )
        if sum(other.covers(found[0]) for other in history.survey_covariance) > 1:
            yield f"has the estimate of {year} in two matrices"
        sd, cv = math.sqrt(matrix.between(year, year)), found[0].cv or 0
        # The variance of a logarithm is given as cv² by some, and as ln(1 + cv²) by others.
        least = math.sqrt(math.log1p(cv * cv)) * (1 - _CV_TOLERANCE)
        if not is_correlation and not least <= sd <= cv * (1 + _CV_TOLERANCE):
            yield (
                f"gives {year} a standard deviation of {sd:.3g}, but its CV is {cv:g}; the matrix "
                "must hold the covariances of the estimates' logarithms, or their correlations"
            )


def _total(catch: Catch) -> float:
    return sum(getattr(catch, name) for name in REMOVALS)
