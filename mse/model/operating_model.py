"""The interface between the operating models and the rest of the program.

Each model is a subclass of `OperatingModel`, registered in `mse/definition/models.py`. Conditioning
and the closed loop use a model only through this interface, and never test a model's name.

A model's state is private to its `ManagedPopulation`, so the state may hold several stocks. The
numbers that a model reports are those of the one stock that is surveyed and judged.
"""

import abc
import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import attrs
import numpy as np

from mse._util.arrays import Bools, Floats
from mse.definition.models import MODELS
from mse.definition.settings import Population, Priors
from mse.definition.trial import Trial
from mse.model.draws import LIFE_HISTORY, Draws
from mse.model.past_deaths import PastDeaths

if TYPE_CHECKING:
    # Imported only for annotations, since planning a run must not load the compiler.
    from mse.compiled.streams import Streams


class ManagedPopulation(Protocol):
    """The populations of many replicates, at the start of some year of management."""

    def advance(self, strikes: Floats | None, one_plus: Floats, mature_females: Floats) -> None:
        """Advance the populations by one year for each row of the (years, replicates) arrays.

        Each year removes that row of `strikes` (no strikes if None) and the trial's bycatch. The
        numbers at the start of the following year are written to `one_plus` and `mature_females`.
        """

    def copy(self) -> Self:
        """Return a copy that can be advanced without changing this object."""


class Past(Protocol):
    """The result of projecting populations through the historical catches, for conditioning.

    Arrays by year have a row for the first year, then a row after each year's removals.
    """

    @property
    def one_plus(self) -> Floats:
        """The number of animals aged 1 and over, by year and replicate."""

    @property
    def mature_depletion(self) -> Floats:
        """The mature animals as a share of their number at K, by year and replicate."""

    @property
    def shortfall(self) -> Floats:
        """Each replicate's largest excess of a year's removals over the animals available, or 0."""


@attrs.frozen(kw_only=True, eq=False)
class Levels:
    """Reference levels of the 1+ animals or the mature females: their number at K and at MSYL."""

    capacity: Floats
    at_msyl: Floats


@attrs.frozen(kw_only=True, eq=False)
class Start:
    """The populations at the start of management, with their past numbers and reference levels.

    The reference levels are the numbers at K and at MSYL. The arrays of past numbers have a row for
    each year from `years.start` to `years.management`, inclusive.
    """

    population: ManagedPopulation
    past_one_plus: Floats
    past_mature_females: Floats
    one_plus_levels: Levels
    mature_female_levels: Levels


@attrs.frozen(eq=False)
class LifeHistories:
    """The survival rates and ages at first parturition of a set of samples from the priors.

    Conditioning checks these first, so that it need not project a population whose life history is
    impossible.

    Attributes:
        columns: the values of each parameter in `LIFE_HISTORY`, or NaN if the model draws none.
        faults: for each reason to reject a sample, whether the reason applies to each sample.
    """

    columns: dict[str, Floats]
    faults: dict[str, Bools] = attrs.field(factory=dict)

    @property
    def is_viable(self) -> Bools:
        """Whether each sample is acceptable, meaning that no reason in `faults` applies to it."""
        viable = np.ones(self.columns[LIFE_HISTORY[0]].size, bool)
        for has_fault in self.faults.values():
            viable &= ~has_fault
        return viable


@attrs.frozen
class OperatingModel(abc.ABC):
    """The base class of the population models. A subclass must define `project_past` and `start`.

    Attributes:
        population: the trial's [population] settings.
        own_settings: the section of settings that only this model reads, or None if it has none.
    """

    population: Population
    own_settings: Any

    # Conditioning gives up if this many samples from the priors include almost no feasible ones.
    most_pilot_points: ClassVar[int] = 1_000_000

    @abc.abstractmethod
    def project_past(self, draws: Draws, removals: Floats, event_survival: Floats) -> Past:
        """Project each draw from the model's first year through the given removals.

        Conditioning calls this many times, while it solves for each draw's initial size.

        Args:
            draws: the parameters of each replicate.
            removals: the deaths from hunting and bycatch. Broadcasts to (years, sexes, replicates),
                with males first.
            event_survival: the share that survives any die-off. Broadcasts to (years, replicates),
                and is 1 unless the model is registered with the feature "priors.die_off".
        """

    @abc.abstractmethod
    def start(self, trial: Trial, draws: Draws, streams: "Streams") -> Start:
        """Return the populations at the start of management, ready for the closed loop."""

    def life_histories(
        self, priors: Priors, sampled: Mapping[str, Floats], count: int
    ) -> LifeHistories:
        """Turn `count` samples from the life-history priors into the parameters of `Draws`.

        `sampled` has the values by the prior's name, including "msyr" if MSYR is estimated. A model
        that is registered with `draws_life_history` must override this method.
        """
        assert not priors.adult_survival, "this model must override life_histories"
        return LifeHistories(dict.fromkeys(LIFE_HISTORY, np.full(count, np.nan)))

    def parameter_columns(self, draws: Draws) -> dict[str, Floats]:
        """Return this model's own columns for the output table of each replicate's parameters.

        A column with the name of a standard column replaces the standard one.
        """
        return {}

    def check_given_draws(self, trial: Trial, draws: Draws) -> list[str]:
        """Check parameter values from a user's file against this model, and return any warnings.

        Raise an InputError if the model cannot run with some replicate's values.
        """
        if all(np.isnan(getattr(draws, name)).all() for name in LIFE_HISTORY):
            return []
        return [f"trial {trial.name} does not use the survival rates and ages in the given draws"]


def own_settings_of(trial: Trial, model_name: str) -> Any:
    """Return the trial's section of settings for the named model, or None if the model has none."""
    section = MODELS[model_name].section
    return getattr(trial, section) if section else None


def load_model(population: Population, own_settings: Any) -> OperatingModel:
    """Import the class of the model that `population.model` names, and return an instance."""
    model: OperatingModel = pkgutil.resolve_name(MODELS[population.model].implementation)(
        population, own_settings
    )
    return model


def model_of(trial: Trial) -> OperatingModel:
    """Return the operating model that simulates a trial's years of management."""
    return load_model(trial.population, own_settings_of(trial, trial.population.model))


def past_removals(trial: Trial) -> Floats:
    """Return the removals of males and females, with a row for each year before management.

    In a trial with uncertain catches, these are the lowest catches, with no random factor applied.
    `PastDeaths` gives each replicate's true removals.
    """
    return PastDeaths.of(trial).removals()[:, :, 0]


def future_bycatch(trial: Trial) -> Floats:
    """Return the bycatch of males and females, with a row for each year of management."""
    if trial.hunt.bycatch.is_always(0):
        return np.zeros((trial.years.horizon, 2))
    totals = trial.scheduled(trial.hunt.bycatch, range(trial.years.management, trial.years.end))
    return np.outer(totals, [trial.hunt.bycatch_male_share, 1 - trial.hunt.bycatch_male_share])
