"""One trial under one policy, for a batch of replicates."""

import bisect
from collections.abc import Callable

import attrs
import numpy as np

from mse._util.arrays import Floats, aligned_empty
from mse.definition.trial import Trial
from mse.model.calendar import Calendar, strike_shares
from mse.model.operating_model import future_bycatch
from mse.model.world import Trajectories, World
from mse.sla import CatchRecord, SurveyTable, VectorBlock

Policy = Callable[[VectorBlock], Floats]


@attrs.frozen(kw_only=True, eq=False)
class Outcome:
    """`limits` is (blocks, replicates). Each of `shares` broadcasts to (years, replicates)."""

    numbers: Trajectories
    limits: Floats
    shares: list[Floats]
    surveys: SurveyTable

    @property
    def strikes(self) -> Floats:
        """(horizon, replicates)"""
        by_block = [
            shares * limits for shares, limits in zip(self.shares, self.limits, strict=True)
        ]
        return np.concatenate(by_block)[: len(self.numbers.one_plus) - 1]

    def block_strikes(self, blocks: int) -> Floats:
        """The total strikes of each of the first `blocks` blocks, (blocks, replicates)."""
        totals = np.empty((blocks, self.limits.shape[1]))
        for block in range(blocks):
            # Rounded, so that six sixths are the whole limit.
            struck = self.shares[block].sum(axis=0).round(12)
            np.multiply(struck, self.limits[block], out=totals[block])
        return totals


def run_closed_loop(trial: Trial, world: World, policy: Policy) -> Outcome:
    first_year, length = trial.years.management, trial.hunt.block_years
    calendar, replicates = Calendar.of(trial), len(world.draws)
    population, surveyor = world.start.population.copy(), world.surveyor(trial)
    numbers = Trajectories.from_start(world.start, trial.years.horizon)
    past_surveys = sorted((s for s in trial.history.surveys if s.is_released), key=lambda s: s.year)
    surveys = SurveyTable.starting_with(
        past_surveys, replicates=replicates, later_years=calendar.survey_years
    )
    survey_years, surveyed = surveys.years.tolist(), len(past_surveys)
    limits = aligned_empty(len(calendar.block_starts), replicates)
    strikes, bycatch = aligned_empty(length, replicates), future_bycatch(trial)
    taken: list[tuple[Floats, Floats]] = []

    def survey_until(year: int) -> None:
        nonlocal surveyed
        while surveyed < len(survey_years) and survey_years[surveyed] <= year:
            one_plus = numbers.one_plus[survey_years[surveyed] - first_year]
            surveyor.observe(one_plus, surveys, surveyed)
            if survey_years[surveyed] in calendar.repeat_years:
                _keep_where_repeated(surveys, surveyed, trial.surveys.repeat_below)
            surveyed += 1

    for start, need, limit in zip(calendar.block_starts, calendar.needs, limits, strict=True):
        survey_until(start)
        released = bisect.bisect_right(survey_years, start - trial.surveys.release_lag)
        block = VectorBlock(
            year=start,
            block_years=length,
            need=need,
            surveys=surveys,
            released=max(released, len(past_surveys)),
            catches=CatchRecord(
                trial.history.catches, tuple(taken), trial.hunt.male_share, bycatch
            ),
            seed=world.streams.seed,
            replicate_numbers=world.streams.replicates,
        )
        np.minimum(policy(block), need, out=limit)
        shares = _shares(trial, calendar, start, surveys, surveyed - 1)
        taken.append((shares, limit))
        np.multiply(shares, limit, out=strikes)
        rows = slice(start - first_year + 1, start - first_year + 1 + length)
        one_plus, mature_females = numbers.one_plus[rows], numbers.mature_females[rows]
        population.advance(strikes[: len(one_plus)], one_plus, mature_females)
    survey_until(trial.years.end)
    return Outcome(numbers=numbers, limits=limits, shares=[s for s, _ in taken], surveys=surveys)


def _keep_where_repeated(surveys: SurveyTable, row: int, threshold: float) -> None:
    """Blank a repeat survey in the replicates whose scheduled estimate did not fall that far."""
    before = surveys.estimates[row - 2]
    if row >= 3:
        before = np.where(np.isnan(before), surveys.estimates[row - 3], before)
    is_needless = surveys.estimates[row - 1] >= threshold * before
    for table in (surveys.estimates, surveys.cvs, surveys.alphas):
        table[row, is_needless] = np.nan


def _shares(trial: Trial, calendar: Calendar, start: int, surveys: SurveyTable, row: int) -> Floats:
    def after_survey_in(year: int) -> Floats:
        later = bisect.bisect_right(calendar.scheduled_years, start)
        return strike_shares(
            trial.hunt,
            start=start,
            latest_survey=year,
            next_survey=next(iter(calendar.scheduled_years[later:]), None),
            is_first=start == trial.years.management,
        )[:, None]

    latest = int(surveys.years[row])
    if latest not in calendar.repeat_years:
        return after_survey_in(latest)
    was_not_repeated = np.isnan(surveys.estimates[row])
    return np.where(was_not_repeated, after_survey_in(latest - 1), after_survey_in(latest))
