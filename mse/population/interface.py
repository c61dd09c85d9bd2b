"""What the closed loop needs of an operating model."""

from typing import Protocol, Self

import attrs
import numpy as np

from mse.arrays import Floats
from mse.definition.trial import Trial


class Population(Protocol):
    """The populations of many replicates, at the start of some year of management."""

    def advance(self, strikes: Floats | None, one_plus: Floats, mature_females: Floats) -> None:
        """Move on a year for each row of the three (years, replicates) arrays.

        Takes each row of `strikes`, or none, with the trial's bycatch. Writes the numbers at the
        start of the following year.
        """

    def copy(self) -> Self: ...


@attrs.frozen(kw_only=True, eq=False)
class Levels:
    """The numbers, by replicate, against which one component of the population is judged."""

    capacity: Floats
    at_msyl: Floats


@attrs.frozen(kw_only=True, eq=False)
class Start:
    """Populations at the start of management, and how they got there.

    The past arrays have a row for each year from `years.start` to `years.management`, inclusive.
    """

    population: Population
    past_one_plus: Floats
    past_mature_females: Floats
    one_plus_levels: Levels
    mature_female_levels: Levels


def past_removals(trial: Trial) -> Floats:
    """True removals of males and of females, (years from `years.start` to management, 2)."""
    years = range(trial.years.start, trial.years.management)
    multipliers = trial.scheduled(trial.history.catch_multiplier, years)
    removals = np.zeros((len(years), 2))
    for catch in trial.history.catches:
        if catch.year in years:
            row = catch.year - years.start
            removals[row] = (
                catch.male * multipliers[row] + catch.male_bycatch,
                catch.female * multipliers[row] + catch.female_bycatch,
            )
    return removals


def future_bycatch(trial: Trial) -> Floats:
    """Removals of males and of females outside the SLA's control, (years of management, 2)."""
    totals = trial.scheduled(trial.hunt.bycatch, range(trial.years.management, trial.years.end))
    return np.outer(totals, [trial.hunt.bycatch_male_share, 1 - trial.hunt.bycatch_male_share])
