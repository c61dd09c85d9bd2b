"""One replicate of a trial under an SLA, year by year, from its draws to its statistics."""

import copy
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from mse.compiled.streams import Streams
from mse.definition.history import Catch, Survey
from mse.definition.trial import Trial, changed_trial
from mse.errors import InputError
from mse.model.conditioning.posterior import sample_posterior
from mse.model.draws import Draws
from mse.model.reference.plain_hunters import PlainHunters, limit_of_year
from mse.model.reference.plain_population import Replicate
from mse.model.reference.plain_statistics import (
    depletion_statistics,
    recovery_statistics,
    satisfaction_statistics,
)
from mse.model.reference.plain_surveys import PlainSurveyor
from mse.model.reference.plain_visitors import strikes_on_residents, surveyed_number, visitors_in
from mse.sla import Block, CatchRecord, SurveyTable, VectorBlock


@attrs.define(kw_only=True)
class PlainRun:
    """The numbers, surveys, strikes and statistics of one simulated replicate.

    Attributes:
        one_plus, mature_females: the true numbers in the years t = 0 to T.
        surveys, catches: the past records that an SLA sees, followed by the simulated records.
        needs, limits, block_strikes: each block's need, the SLA's limit, and the strikes allowed.
        statistics: the performance statistics, by name.
    """

    one_plus: list[float]
    mature_females: list[float]
    surveys: list[Survey]
    catches: list[Catch]
    needs: list[float] = attrs.field(factory=list)
    limits: list[float] = attrs.field(factory=list)
    block_strikes: list[float] = attrs.field(factory=list)
    statistics: dict[str, float] = attrs.field(factory=dict)


def run_plain_trial(
    trial: Trial,
    block_limit: Callable[[Block], float],
    replicate: int = 1,
    *,
    seed: int = 1,
    draws: Draws | None = None,
) -> PlainRun:
    """Run one replicate of a trial, slowly, with the result that `mse.run_trials` gives it.

    Args:
        trial: a trial of the Pella-Tomlinson model.
        block_limit: a plain SLA: a function, or the `block_limit` of a new `SLA` instance.
        replicate: the replicate's number, from 1.
        seed: the seed of the run.
        draws: this replicate's parameters, in place of conditioning.

    Returns:
        The replicate's numbers, surveys, strikes and statistics.

    Example:
        >>> import mse
        >>> from mse.model.reference.plain_trial import run_plain_trial
        >>> (trial,) = mse.load_trials("GF01-1A")
        >>> run = run_plain_trial(trial, lambda block: block.need / 2)
        >>> run.limits[0], run.statistics["N9"]
        (57.0, 0.5)
    """
    if trial.population.model != "pella-tomlinson":
        raise InputError(f"the plain reference has no {trial.population.model} model")
    streams = Streams(seed, np.array([replicate]))
    if draws is None:
        draws = sample_posterior(trial, streams)
    start = Replicate(trial, draws, streams)
    K = start.drawn.carrying_capacity
    surveyor = PlainSurveyor(
        trial=trial,
        streams=streams,
        K=K,
        P_anchor=0.6 * K if trial.priors.final_depletion else start.past[trial.anchor.year],
        CV_add=draws.additional_cv.item(),
    )
    run = _managed(copy.deepcopy(start), surveyor, block_limit)
    unhunted = copy.deepcopy(start)
    unhunted.trial = changed_trial(trial, {"hunt.agreed_limits": ()})
    no_strikes = _managed(unhunted, surveyor, lambda block: 0.0)
    run.statistics = _statistics(start, run, no_strikes)
    return run


def _managed(
    replicate: Replicate, surveyor: PlainSurveyor, block_limit: Callable[[Block], float]
) -> PlainRun:
    """Simulate the years of management, as a closed loop of survey, limit and hunt.

    The SLA, `block_limit`, sets each block's limit, which is capped at the block's need Q. In each
    year of the block, the hunters may take that year's share of the limit, from (M28).

    (M26)  limit = min(the SLA's answer, Q)
    """
    trial, population = replicate.trial, replicate.population
    run = PlainRun(
        one_plus=[population.one_plus],
        mature_females=[population.mature_females],
        surveys=sorted((s for s in trial.history.surveys if s.is_released), key=lambda s: s.year),
        catches=_past_catches(replicate),
    )
    for year in range(trial.surveys.first_year, trial.years.management):
        if _is_scheduled(trial, year) or _is_repeated(trial, year, run.surveys):
            run.surveys.append(surveyor.survey(year, replicate.past[year]))
    memory: dict[Any, Any] = {}
    hunters = PlainHunters(trial, replicate.streams)
    for t, year in enumerate(range(trial.years.management, trial.years.end)):
        V = visitors_in(trial, year, replicate.streams)
        if _is_scheduled(trial, year) or _is_repeated(trial, year, run.surveys):
            run.surveys.append(surveyor.survey(year, surveyed_number(population.one_plus, V)))

        year_of_block = t % trial.hunt.block_years
        if year_of_block == 0:
            Q = _need(trial, year)
            block = _block(replicate, year, Q, run, memory)
            limit = min(float(block_limit(block)), Q)
            memory = block.memory  # The SLA may have replaced it.
            shares = _shares(trial, year, latest_survey=run.surveys[-1].year)
            run.needs.append(Q)
            run.limits.append(limit)
            exact = Fraction(limit)
            allowed = [limit_of_year(trial, t + i, h * exact) for i, h in enumerate(shares)]
            run.block_strikes.append(float(sum(allowed)))

        strikes = hunters.strikes(t, float(allowed[year_of_block]))
        run.catches.append(_recorded_catch(replicate, year, strikes))
        replicate.hunt(strikes_on_residents(trial, strikes, V))
        run.one_plus.append(population.one_plus)
        run.mature_females.append(population.mature_females)
    return run


# The calendar of surveys


def _is_scheduled(trial: Trial, year: int) -> bool:
    """Return whether a survey is scheduled for `year`.

    No survey is scheduled later than two years before the end of the trial.
    """
    first, last = trial.surveys.first_year, trial.years.end - 2
    return first <= year <= last and (year - first) % trial.surveys.interval == 0


def _is_repeated(trial: Trial, year: int, surveys: list[Survey]) -> bool:
    """Return whether an extra survey is held in `year`, because last year's estimate was low.

    A scheduled survey is repeated if its estimate is under `surveys.repeat_below` times the
    estimate before it.
    """
    if not _is_scheduled(trial, year - 1) or year > trial.years.end - 2 or len(surveys) < 2:
        return False
    return surveys[-1].estimate < trial.surveys.repeat_below * surveys[-2].estimate


# Blocks and strikes


def _need(trial: Trial, start: int) -> float:
    """Return the need of the block of L years from `start`, even if the run ends within it.

    (M25)  Q = need(start) + … + need(start + L − 1),  rounded to 9 decimals
    """
    years = range(start, start + trial.hunt.block_years)
    return round(sum(trial.scheduled(trial.hunt.need, years)), 9)


def _open_years(trial: Trial, start: int, latest_survey: int) -> int:
    """Return the number of years n, in a block of L years, in which hunting is allowed.

    A new survey during the block reopens the hunt; see `_shares`.

    At the block's start the latest survey is a years old. With the trial's two overdue ages,
    which are a_1 = 10 and a_2 = 20 unless it says otherwise:

    (M27)  half-block:         n = 0 if a > a_2,  n = ⌊L/2⌋ if a_1 < a ≤ a_2
           interim-allowance:  n = 0 if a − L > a_1, but not in the first block
           in any other case:  n = L
    """
    L, rule, (a_1, a_2) = trial.hunt.block_years, trial.hunt.overdue_rule, trial.hunt.overdue_years
    a = start - latest_survey
    if rule == "half-block" and a > a_2:
        return 0
    if rule == "half-block" and a > a_1:
        return L // 2
    if rule == "interim-allowance" and a - L > a_1 and start > trial.years.management:
        return 0
    return L


def _shares(trial: Trial, start: int, latest_survey: int) -> list[Fraction]:
    """Return the share h_i of a block's limit that is struck in each of its years i = 0 to L − 1.

    The block has L years. The hunt is open in the first n, and n is less than L only if the latest
    survey is overdue.

    (M28)  h_i = 1/L if i < n, and otherwise 0;  but from the year after a new scheduled survey,
           h_i = (1 − h_0 − … − h_(i−1)) / (L − i)

    The shares are exact fractions, so that adding them causes no rounding error.
    """
    L, n = trial.hunt.block_years, _open_years(trial, start, latest_survey)
    h: list[Fraction] = []
    for i in range(L):
        if any(_is_scheduled(trial, year) for year in range(start + 1, start + i)):
            h.append(Fraction(1 - sum(h), L - i))
        else:
            h.append(Fraction(1 if i < n else 0, L))
    return h


# What the SLA is told


def _block(
    replicate: Replicate, year: int, need: float, run: PlainRun, memory: dict[Any, Any]
) -> Block:
    """Return the SLA's inputs for a block: the past surveys, released new surveys and catches."""
    trial = replicate.trial
    released = [
        survey
        for survey in run.surveys
        if survey.year < trial.years.management or survey.year <= year - trial.surveys.release_lag
    ]
    batch_of_one = VectorBlock(
        year=year,
        block_years=trial.hunt.block_years,
        need=need,
        surveys=SurveyTable.starting_with(released),
        catches=CatchRecord(tuple(run.catches)),
        seed=replicate.streams.seed,
        replicate_numbers=replicate.streams.replicates,
    )
    return Block(batch_of_one, 0, memory)


def _past_catches(replicate: Replicate) -> list[Catch]:
    """Return the historical catches that the SLA is shown.

    If the trial specifies the depletion at the start of management, the strikes are multiplied by
    the factor that conditioning found to give that depletion.
    """
    drawn = replicate.draws.catch_scale
    scale = 1 if drawn is None else drawn.item()
    return [
        attrs.evolve(catch, male=scale * catch.male, female=scale * catch.female)
        for catch in replicate.trial.history.catches
    ]


def _recorded_catch(replicate: Replicate, year: int, strikes: float) -> Catch:
    """Return the catch record of one year, with its strikes and bycatch split by sex.

    The strikes are recorded in full, even if the stock had too few animals to supply them.
    """
    male_share = replicate.trial.hunt.male_share
    male_bycatch, female_bycatch = replicate.bycatch()
    return Catch(
        year=year,
        male=male_share * strikes,
        female=(1 - male_share) * strikes,
        male_bycatch=male_bycatch,
        female_bycatch=female_bycatch,
    )


# The statistics


def _statistics(start: Replicate, run: PlainRun, no_strikes: PlainRun) -> dict[str, float]:
    """Return every performance statistic of one replicate, by name.

    Names that end in _F refer to mature females, and those that end in _20 to the first 20 years.
    """
    trial = start.trial
    statistics: dict[str, float] = {}

    K_1 = start.drawn.carrying_capacity
    K_F, P_msyl_F = start.drawn.mature_females_at_k_and_msyl()
    for suffix, P, P_star, K, P_msyl in (
        ("", run.one_plus, no_strikes.one_plus, K_1, start.drawn.one_plus_at_msyl()),
        ("_F", run.mature_females, no_strikes.mature_females, K_F, P_msyl_F),
    ):
        found = depletion_statistics(P, P_star, K) | recovery_statistics(P, P_star, P_msyl)
        statistics |= {name + suffix: value for name, value in found.items()}

    T, L = trial.years.horizon, trial.hunt.block_years
    before = [c for c in _past_catches(start) if c.year >= trial.years.management - L]
    C_0 = sum(catch.male + catch.female for catch in before)
    for suffix, blocks in (("", T // L), ("_20", min(T, 20) // L)):
        found = satisfaction_statistics(run.block_strikes[:blocks], run.needs[:blocks], C_0)
        statistics |= {name + suffix: value for name, value in found.items()}
    return statistics
