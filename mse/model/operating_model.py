"""What the closed loop needs of an operating model, and the removals that every model takes."""

from typing import Protocol, Self

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.trial import Trial
from mse.model.past_deaths import PastDeaths


class ManagedPopulation(Protocol):
    """The populations of many replicates, at the start of some year of management."""

    def advance(self, strikes: Floats | None, one_plus: Floats, mature_females: Floats) -> None:
        """Move on a year for each row of the three (years, replicates) arrays.

        Takes each row of `strikes`, or none, with the trial's bycatch. Writes the numbers at the
        start of the following year.
        """

    def copy(self) -> Self:
        """Return populations that can be advanced without changing these."""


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

    population: ManagedPopulation
    past_one_plus: Floats
    past_mature_females: Floats
    one_plus_levels: Levels
    mature_female_levels: Levels


def past_removals(trial: Trial) -> Floats:
    """Return the removals of males and females, a row for each year before management.

    They are the true ones unless the trial draws its catches; see `PastDeaths`.
    """
    return PastDeaths.of(trial).removals()[:, :, 0]


def future_bycatch(trial: Trial) -> Floats:
    """Return the bycatch of males and females, a row for each year of management."""
    if trial.hunt.bycatch.is_always(0):
        return np.zeros((trial.years.horizon, 2))
    totals = trial.scheduled(trial.hunt.bycatch, range(trial.years.management, trial.years.end))
    return np.outer(totals, [trial.hunt.bycatch_male_share, 1 - trial.hunt.bycatch_male_share])
