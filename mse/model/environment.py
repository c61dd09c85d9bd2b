"""Future environmental changes, birth noise and mortality events, for any operating model."""

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.compiled import arraymath
from mse.compiled.streams import Streams
from mse.definition.schedule import Schedule
from mse.definition.trial import Trial

# The survival that compensates for events is solved from years 350 to 399 after the horizon.
SETTLING_YEARS = 349
AVERAGED_YEARS = 50
_ONE = np.ones((1, 1))


@attrs.frozen(kw_only=True, eq=False)
class Environment:
    """The multipliers by which future population rates differ from past rates.

    Each array broadcasts to (horizon + 1, replicates), and is (1, 1) when it is always 1. Row t
    acts on the step that arrives at year t of management.

    Attributes:
        capacity, msyr, mortality: the factors on K, MSYR and −ln S, of (M15) to (M17).
        birth_odds: e^ε, the factor on the odds of b/b_max in (M4).
        births: f_B, the factor on calves of (M18).
        event_survival: 1 − d, the share that survives any event in (M6).
    """

    capacity: Floats
    msyr: Floats
    mortality: Floats
    birth_odds: Floats
    births: Floats
    event_survival: Floats

    @classmethod
    def of(cls, trial: Trial, streams: Streams) -> "Environment":
        """Return a trial's future multipliers, for the replicates of `streams`."""
        return cls(
            capacity=_scheduled(trial, trial.changes.carrying_capacity)
            * _capacity_steps(trial, streams),
            msyr=_scheduled(trial, trial.changes.msyr),
            mortality=_scheduled(trial, trial.changes.mortality),
            birth_odds=_birth_odds(trial, streams),
            births=_scheduled(trial, trial.births.multiplier) * _birth_deviations(trial, streams),
            event_survival=_event_survival(trial, streams),
        )


def later_event_survival(trial: Trial) -> Floats:
    """Return the share of animals that survives mortality events in each year after the horizon.

    The result is a column with a row for each year. These extra years are simulated only to find
    the rise in survival that compensates for the events in the long run, (M14).
    """
    events, after = trial.events, np.arange(1, SETTLING_YEARS + AVERAGED_YEARS + 1)[:, None]
    if events.every:
        has_event = (trial.years.horizon + after) % events.every == 0
    else:
        has_event = (after - 1) % events.later_every == 0
    return np.where(has_event, 1 - events.size, 1.0)


def _years(trial: Trial) -> range:
    """Return the calendar years from the start of management to the trial's end, inclusive."""
    return range(trial.years.management, trial.years.end + 1)


def _scheduled(trial: Trial, schedule: Schedule) -> Floats:
    if schedule.is_always(1):
        return _ONE
    return np.array(trial.scheduled(schedule, _years(trial)))[:, None]


def _birth_odds(trial: Trial, streams: Streams) -> Floats:
    """Return each year's multiplier e^ε on the odds of birth, where ε is autocorrelated noise.

    The noise has the standard deviation σ and the autocorrelation ρ. Each ξ is standard normal.

    (M7)  ε_0 = σ·ξ_0,   ε_t = ρ·ε_(t−1) + σ·√(1 − ρ²)·ξ_t
    """
    sd, correlation = trial.births.noise_sd, trial.births.noise_autocorrelation
    if not sd:
        return _ONE
    noise = streams.normal("birth noise", _years(trial))
    noise[0] *= sd
    noise[1:] *= sd * np.sqrt(1 - correlation * correlation)
    for row in range(1, len(noise)):
        noise[row] += correlation * noise[row - 1]
    return arraymath.exp(noise)


def _birth_deviations(trial: Trial, streams: Streams) -> Floats:
    """Return each year's random lognormal multiplier on births, as in equation (M18)."""
    sd = trial.births.lognormal_sd
    return arraymath.exp(sd * streams.normal("birth deviation", _years(trial))) if sd else _ONE


def _capacity_steps(trial: Trial, streams: Streams) -> Floats:
    """Return each year's multiplier on K, whose logarithm follows a random walk, as in (M15)."""
    sd, spacing = trial.changes.capacity_step_sd, trial.changes.capacity_step_years
    if not sd:
        return _ONE
    steps = np.zeros((len(_years(trial)), streams.replicates.size))
    steps[1::spacing] = sd * streams.normal("capacity step", _years(trial)[1::spacing])
    return arraymath.exp(np.cumsum(steps, axis=0))


def _event_survival(trial: Trial, streams: Streams) -> Floats:
    """Return the share of animals that survives mortality events in each year of management.

    If a random event falls in the same year as an earlier event, its year is drawn again.
    """
    events, t = trial.events, np.arange(len(_years(trial)))[:, None]
    if not events.size:
        return _ONE
    if events.every:
        return np.where((t > 0) & (t % events.every == 0), 1 - events.size, 1.0)
    survival = np.ones((t.size, streams.replicates.size))
    for number, window in enumerate(events.windows):
        unplaced, attempt = np.arange(streams.replicates.size), 0
        while unplaced.size:
            chance = streams.uniform(f"event {number}", [attempt])[0, unplaced]
            year = 1 + (chance * window).astype(np.int64)
            is_taken = survival[year, unplaced] < 1
            survival[year, unplaced] = 1 - events.size
            unplaced, attempt = unplaced[is_taken], attempt + 1
    return survival
