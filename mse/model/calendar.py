"""The years of blocks and surveys, and how an overdue survey restricts the strikes."""

import functools

import attrs
import numpy as np

from mse._util.arrays import Floats, read_only
from mse.definition.settings import Hunt, Surveys, Years
from mse.definition.trial import Trial


@attrs.frozen(kw_only=True)
class Calendar:
    """The years of a trial's blocks and future surveys.

    Attributes:
        block_starts, needs: each block's first year, and its total need, (M25).
        scheduled_years: the years in which every replicate has a survey.
        repeat_years: the years in which some replicates may repeat the previous year's survey.
    """

    block_starts: range
    needs: tuple[float, ...]
    scheduled_years: range
    repeat_years: tuple[int, ...]

    @classmethod
    def of(cls, trial: Trial) -> "Calendar":
        """Return the calendar of a trial."""
        return _calendar(trial.years, trial.hunt, trial.surveys)

    @property
    def survey_years(self) -> list[int]:
        """The years in which any replicate may have a survey, in order."""
        return sorted([*self.scheduled_years, *self.repeat_years])


@functools.lru_cache(maxsize=256)
def _calendar(years: Years, hunt: Hunt, surveys: Surveys) -> Calendar:
    def need(start: int) -> float:
        block = range(start, start + hunt.block_years)
        # Rounded, so that a need of 256.5 is not 256.49999999999994 to an SLA that rounds.
        return round(sum(hunt.need.at(year, years.management, years.end) for year in block), 9)

    starts = range(years.management, years.end, hunt.block_years)
    scheduled = range(surveys.first_year, years.end - 1, surveys.interval)
    # If surveys start before management, the first has no earlier estimate to be compared with, so
    # it is never repeated.
    compared = scheduled[1:] if surveys.first_year < years.management else scheduled
    following = [year + 1 for year in compared if year + 1 < years.end - 1]
    return Calendar(
        block_starts=starts,
        needs=tuple(map(need, starts)),
        scheduled_years=scheduled,
        repeat_years=tuple(following) if surveys.repeat_below and surveys.interval > 1 else (),
    )


@functools.lru_cache(maxsize=4096)
def strike_shares(
    hunt: Hunt, *, start: int, latest_survey: int, next_survey: int | None, is_first: bool
) -> Floats:
    """Return the share of a block's limit that is struck in each of its years, (M27) and (M28).

    The limit is spread evenly, unless an overdue survey closes the hunt for some or all of the
    block. `start` is the block's first year. `latest_survey` is the year of the last survey up to
    and including `start`, and `next_survey` is the year of the following survey, or None.
    `is_first` is true for the first block of management.
    """
    length, age = hunt.block_years, start - latest_survey
    overdue, long_overdue = hunt.overdue_years
    open_years = length
    if hunt.overdue_rule == "half-block" and age > overdue:
        open_years = 0 if age > long_overdue else length // 2
    elif hunt.overdue_rule == "interim-allowance" and age - length > overdue and not is_first:
        open_years = 0
    shares = np.where(np.arange(length) < open_years, 1 / length, 0.0)
    # From the year after a new survey, the rest of the limit is spread over the years left.
    if open_years < length and next_survey is not None and next_survey + 1 < start + length:
        passed = next_survey + 1 - start
        shares[passed:] = (length - min(passed, open_years)) / (length * (length - passed))
    return read_only(shares)
