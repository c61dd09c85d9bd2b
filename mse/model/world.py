"""The parts of a simulation that are the same for every SLA and need envelope.

They are computed once for each batch of replicates, and then reused.
"""

import functools
from collections.abc import Hashable

import attrs

from mse._util.arrays import Floats, aligned_empty
from mse.compiled.streams import Streams
from mse.definition.trial import Trial
from mse.model import sharing
from mse.model.calendar import Calendar
from mse.model.draws import Draws
from mse.model.operating_model import Start, model_of
from mse.model.surveys import DEPLETION_OF_THE_CV, SurveyNoise, Surveyor, partial_probabilities
from mse.model.visitors import draw_visitors

_STRIKES_AND_VISITORS = sharing.STRIKE_SETTINGS | sharing.VISITOR_SETTINGS
# Trials that have the same draws and the same value of this key have the same unhunted population.
world_key = sharing.key_without(
    _STRIKES_AND_VISITORS | sharing.FUTURE_SURVEY_SETTINGS | sharing.PAST_AND_FUTURE_SURVEY_SETTINGS
)
# This key omits the settings for survey timing, because the survey years are compared directly.
_survey_noise_key = sharing.key_without(
    _STRIKES_AND_VISITORS
    | sharing.settings_in("surveys", "cv bias release_lag first_year interval repeat_below")
)


@attrs.frozen(eq=False)
class Trajectories:
    """The true numbers at the start of each year t, with shape (horizon + 1, replicates)."""

    one_plus: Floats
    mature_females: Floats

    @classmethod
    def from_start(cls, start: Start, horizon: int) -> "Trajectories":
        """Allocate trajectories for `horizon` years, and fill in year 0 from `start`.

        The later years are left uninitialised, for the projection to fill.
        """
        numbers = cls(*aligned_empty(2, horizon + 1, start.past_one_plus.shape[1]))
        numbers.one_plus[0] = start.past_one_plus[-1]
        numbers.mature_females[0] = start.past_mature_females[-1]
        return numbers


class World:
    """The parts of a simulation that are the same for every SLA, for one batch of replicates.

    These are the populations at the start of management, the projection with no strikes, and the
    random numbers for surveys and for visitors from a neighbouring stock. Trials share one `World`
    if they have the same parameter values and the same `world_key`.
    """

    def __init__(self, trial: Trial, draws: Draws, streams: Streams) -> None:
        self.draws, self.streams = draws, streams
        self.start = start_populations(trial, draws, streams)
        self._horizon = trial.years.horizon
        self._noise: dict[Hashable, SurveyNoise] = {}
        self._visitors: dict[Hashable, Floats] = {}

    @functools.cached_property
    def no_strikes(self) -> Trajectories:
        """The numbers that the replicates would have with no strikes."""
        numbers = Trajectories.from_start(self.start, self._horizon)
        self.start.population.copy().advance(None, numbers.one_plus[1:], numbers.mature_females[1:])
        return numbers

    def anchor_abundance(self, trial: Trial) -> Floats:
        """Return each replicate's 1+ number in the year of the anchor survey.

        The anchor is the past survey from whose estimate conditioning samples the abundance.
        """
        return self.start.past_one_plus[trial.anchor.year - trial.years.start]

    def visitors(self, trial: Trial) -> Floats | None:
        """Return the number of whales visiting from a neighbouring stock, by year and replicate.

        Return None if the trial has no visitors.
        """
        if not trial.visitors.probability:
            return None
        if trial.visitors not in self._visitors:
            years = range(trial.years.management, trial.years.end + 1)
            self._visitors = {trial.visitors: draw_visitors(trial.visitors, years, self.streams)}
        return self._visitors[trial.visitors]

    def surveyor(self, trial: Trial) -> Surveyor:
        """Return the `Surveyor` for a trial. The latest random numbers are cached for reuse."""
        years, surveys = tuple(Calendar.of(trial).survey_years), trial.surveys
        shapes = (surveys.partial_share, surveys.cv_degrees_of_freedom)
        key = (years, _survey_noise_key(trial))
        if key not in self._noise:
            probabilities = partial_probabilities(surveys, self.streams)
            self._noise = {key: SurveyNoise.draw(self.streams, years, probabilities, *shapes)}
        reference = self.anchor_abundance(trial)
        if trial.priors.final_depletion:
            reference = DEPLETION_OF_THE_CV * self.draws.carrying_capacity
        return Surveyor(
            trial,
            years,
            self._noise[key],
            capacity=self.draws.carrying_capacity,
            anchor_abundance=reference,
            additional_cv=self.draws.additional_cv,
        )


def start_populations(trial: Trial, draws: Draws, streams: Streams) -> Start:
    """Project each replicate's population through the catch history to the start of management."""
    return model_of(trial).start(trial, draws, streams)
