"""Simulates the years of management of one trial under one SLA, for a batch of replicates."""

import bisect
import functools
from collections.abc import Callable

import attrs
import numpy as np

from mse._util.arrays import Floats, aligned_empty
from mse.definition.trial import Trial
from mse.model.calendar import Calendar, strike_shares
from mse.model.hunters import Hunters
from mse.model.operating_model import future_bycatch
from mse.model.visitors import strikes_on_visitors
from mse.model.world import Trajectories, World
from mse.sla import CatchRecord, SurveyTable, VectorBlock

# An SLA as the loop calls it: from a block's inputs to each replicate's limit.
Policy = Callable[[VectorBlock], Floats]


@attrs.frozen(eq=False)
class Outcome:
    """The results of simulating one SLA on one trial, for a batch of replicates.

    Attributes:
        numbers: the true numbers by year.
        limits: each block's limit, capped at need, with shape (blocks, replicates).
        shares: for each block, the share of its limit that falls in each of its years.
            Each broadcasts to (years, replicates).
        surveys: the past estimates that SLAs see, and all the future ones.
        hunters: the record of strikes made, or None if the strikes equal the SLA's limits.
    """

    numbers: Trajectories
    limits: Floats
    shares: list[Floats]
    surveys: SurveyTable
    hunters: Hunters | None = None

    @property
    def strikes(self) -> Floats:
        """The strikes made in each year, with shape (horizon, replicates).

        They include any strikes on whales that are visiting from a neighbouring stock.
        """
        if self.hunters:
            return np.concatenate(self.hunters.struck)[: len(self.numbers.one_plus) - 1]
        by_block = [
            shares * limits for shares, limits in zip(self.shares, self.limits, strict=True)
        ]
        return np.concatenate(by_block)[: len(self.numbers.one_plus) - 1]

    def block_strikes(self, blocks: int) -> Floats:
        """Return the total strikes allowed in each block, for the first `blocks` blocks.

        The shape is (blocks, replicates). Need satisfaction is calculated from the strikes allowed,
        even if the hunters use fewer.
        """
        totals = np.empty((blocks, self.limits.shape[1]))
        for block in range(blocks):
            agreed = self.hunters.agreed_in(block) if self.hunters else ()
            # Rounded, so that yearly shares such as 1/6 add up to exactly 1.
            share = self.shares[block][len(agreed) :].sum(axis=0).round(12)
            np.multiply(share, self.limits[block], out=totals[block])
            if agreed:
                totals[block] += sum(agreed)
        return totals


def run_closed_loop(trial: Trial, world: World, policy: Policy) -> Outcome:
    """Simulate management block by block, and return the numbers, limits and surveys.

    `world` holds the starting populations and random numbers, and `policy` is the SLA. At the start
    of each block, the surveys so far are simulated from the true numbers. The SLA sees the surveys
    that have been released and sets a limit, which is capped at need, (M26). The population is then
    projected through the block, losing each year's share of that limit, (M27) and (M28).

    In some trials, visitors from a neighbouring stock are counted by the surveys, (M30), and take
    some of the strikes, (M31). In others, the hunters follow limits agreed in advance, leave
    strikes unused or carry them over; see `Hunters`.
    """
    first_year, length = trial.years.management, trial.hunt.block_years
    calendar, replicates = Calendar.of(trial), len(world.draws)
    population = world.start.population.copy()
    numbers = Trajectories.from_start(world.start, trial.years.horizon)
    surveys = _SurveyProgramme(trial, world)
    limits = aligned_empty(len(calendar.block_starts), replicates)
    strikes, bycatch = aligned_empty(length, replicates), future_bycatch(trial)
    all_shares: list[Floats] = []
    taken: list[tuple[Floats, Floats]] = []
    visitors, hunters = world.visitors(trial), Hunters.of(trial, world.streams)
    scale = 1.0 if world.draws.catch_scale is None else world.draws.catch_scale

    for start, need, limit in zip(calendar.block_starts, calendar.needs, limits, strict=True):
        surveys.hold_until(start, numbers.one_plus)
        block = VectorBlock(
            year=start,
            block_years=length,
            need=need,
            surveys=surveys.table,
            released=surveys.released_by(start),
            catches=CatchRecord(
                trial.history.catches, tuple(taken), trial.hunt.male_share, bycatch, scale
            ),
            seed=world.streams.seed,
            replicate_numbers=world.streams.replicates,
        )
        np.minimum(policy(block), need, out=limit)
        shares = surveys.shares_of_block(start)
        all_shares.append(shares)
        np.multiply(shares, limit, out=strikes)
        if hunters:
            strikes[:] = hunters.hunt(start, strikes)
        taken.append((hunters.struck[-1], np.ones(1)) if hunters else (shares, limit))
        # The horizon may cut the last block short.
        rows = slice(start - first_year + 1, start - first_year + 1 + length)
        one_plus, mature_females = numbers.one_plus[rows], numbers.mature_females[rows]
        struck = strikes[: len(one_plus)]
        if visitors is not None:
            present = visitors[start - first_year :][: len(struck)]
            struck -= strikes_on_visitors(trial.visitors, struck, present)
        population.advance(struck, one_plus, mature_females)
    surveys.hold_until(trial.years.end, numbers.one_plus)
    return Outcome(numbers, limits, all_shares, surveys.table, hunters)


class _SurveyProgramme:
    """Simulates the surveys of one run as time advances.

    `table` has a row for each survey, starting with the real past surveys. `held` is the number of
    surveys that have taken place so far, and only their rows are filled.
    """

    def __init__(self, trial: Trial, world: World) -> None:
        self.trial, self.calendar, self.surveyor = trial, Calendar.of(trial), world.surveyor(trial)
        past = sorted((s for s in trial.history.surveys if s.is_released), key=lambda s: s.year)
        self.table = SurveyTable.starting_with(
            past, replicates=len(world.draws), later_years=self.calendar.survey_years
        )
        self.years: list[int] = self.table.years.tolist()
        self.held, self.past = len(past), bisect.bisect_left(self.years, trial.years.management)
        self.visitors, self.past_one_plus = world.visitors(trial), world.start.past_one_plus

    def hold_until(self, last_year: int, one_plus: Floats) -> None:
        """Simulate the surveys due up to `last_year`, from the true numbers `one_plus`."""
        for year in self.years[self.held : bisect.bisect_right(self.years, last_year)]:
            t = year - self.trial.years.management
            if t < 0:
                present = self.past_one_plus[year - self.trial.years.start]
            else:
                present = one_plus[t] if self.visitors is None else one_plus[t] + self.visitors[t]
            self.surveyor.observe(present, self.table, self.held)
            if year in self.calendar.repeat_years:
                self._blank_needless_repeats(self.held)
            self.held += 1

    def released_by(self, year: int) -> int:
        """Return the number of surveys whose results are available to the SLA in `year`.

        Surveys from before management are always available. Later ones are available after the
        trial's release lag.
        """
        released = bisect.bisect_right(self.years, year - self.trial.surveys.release_lag)
        return max(released, self.past)

    def shares_of_block(self, start: int) -> Floats:
        """Return the share of the limit for each year of the block that begins in `start`.

        The shares are equal unless the latest survey is overdue.
        """
        scheduled = self.calendar.scheduled_years
        after_survey_in = functools.partial(
            strike_shares,
            self.trial.hunt,
            start=start,
            next_survey=next(iter(scheduled[bisect.bisect_right(scheduled, start) :]), None),
            is_first=start == self.trial.years.management,
        )
        latest = self.years[self.held - 1]
        shares = after_survey_in(latest_survey=latest)[:, None]
        if latest not in self.calendar.repeat_years:
            return shares
        was_not_repeated = np.isnan(self.table.estimates[self.held - 1])
        return np.where(
            was_not_repeated, after_survey_in(latest_survey=latest - 1)[:, None], shares
        )

    def _blank_needless_repeats(self, row: int) -> None:
        """Erase the repeat survey in `row` from the replicates that would not have held it.

        A survey is repeated a year later only if its estimate fell below `surveys.repeat_below`
        times the estimate before. In the other replicates, the repeat's values are set to NaN.
        """
        table = self.table
        before = table.estimates[row - 2]
        if row >= 3:  # The earlier survey may be a repeat that was not held.
            before = np.where(np.isnan(before), table.estimates[row - 3], before)
        is_needless = table.estimates[row - 1] >= self.trial.surveys.repeat_below * before
        for values in (table.estimates, table.cvs, table.alphas):
            values[row, is_needless] = np.nan
