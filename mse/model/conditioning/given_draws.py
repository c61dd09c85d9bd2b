"""Parameter draws that a user supplies in place of conditioning."""

import functools
import hashlib
import math
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse.definition.settings import PRIOR_KEYS
from mse.definition.trial import Trial, describe_msyr
from mse.errors import InputError
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import OPTIONAL_PARAMETERS, Draws, optional_parameters_of

MAX_FILE_BYTES = 100_000_000
# An initial number equal to K may have been rounded up in the file, to this multiple of K.
ROUNDING_ABOVE_K = 1 + 1e-6
# Repeated draws get a warning if they could multiply a standard error by more than this.
_TOLERABLE_ERROR_FACTOR = 1.2
# The valid range of each column, as (test of a value, message if the test fails).
_RATE = (lambda value: 0 < value < 1, "must be between 0 and 1")
_POSITIVE = (lambda value: value > 0, "must be above 0")
RANGES = {
    "msyr": (lambda value: 0 < value <= 0.2, "must be a fraction, such as 0.025 for 2.5%"),
    "parturition_age": (lambda value: value >= 1, "must be at least 1"),
    "calf_survival": _RATE,
    "adult_survival": _RATE,
    "carrying_capacity": _POSITIVE,
    "initial_one_plus": _POSITIVE,
    "additional_cv": (lambda value: 0 <= value <= 2, "must be between 0 and 2"),
}


@attrs.frozen(eq=False)
class GivenDraws:
    """The parameter draws read from a user's file, one for each row.

    Attributes:
        draws, msyr: each row's parameters, with NaN for a blank, and its MSYR.
        trials: the name of each row's trial, or "" for any trial.
        anchor_one_plus: the file's own 1+ number in the anchor year, or NaN. It is used only to
            check the model's projection.
        implied_settings: the settings that the file was made with. They are used only to check the
            trial's settings.
        partial_probabilities: each row's probability of partial presence, or None unless the rows
            differ. The values are only checked against the trial's prior: a run draws new ones.
        run_trials: the trials that the file was read for, by name.
    """

    draws: Draws
    msyr: Floats
    trials: Any
    anchor_one_plus: Floats
    implied_settings: dict[str, float] = attrs.field(factory=dict)
    partial_probabilities: Floats | None = attrs.field(default=None, kw_only=True)
    run_trials: dict[str, Trial] = attrs.field(factory=dict)

    @functools.cached_property
    def digest(self) -> str:
        """A hash of these draws, which identifies them in a results folder."""
        numbers = np.stack([self.msyr, *self.draws.columns().values()]).astype("<f8")
        return hashlib.sha256(numbers.tobytes() + "\n".join(self.trials).encode()).hexdigest()

    @functools.cached_property
    def _names_trials(self) -> bool:
        return any(self.trials)

    def rows_for(self, trial: Trial) -> Any:
        """Return the indices of the file's rows that a trial should use.

        The rows must have the trial's MSYR, unless the trial estimates MSYR. If some of those rows
        are labelled with the trial's name, only they are returned.
        """
        matches = np.ones(self.msyr.size, bool)
        if not trial.priors.msyr:
            matches = np.abs(self.msyr - trial.population.fixed_msyr) < 1e-7
        if not matches.any():
            held = ", ".join(f"{msyr:g}" for msyr in np.unique(self.msyr)[:10])
            raise InputError(
                f"the parameter file has no draws with trial {trial.name}'s MSYR, "
                f"{trial.population.fixed_msyr:g}; it has {held}"
            )
        if not self._names_trials:
            return np.flatnonzero(matches)
        named = matches & (self.trials == trial.name)
        if not named.any() and len(set(self.trials[matches])) > 1:
            raise InputError(
                f"the parameter file has draws of several trials with the MSYR of {trial.name}, "
                "but none of that trial; keep the rows of one"
            )
        return np.flatnonzero(named if named.any() else matches)

    def for_trial(self, trial: Trial) -> Draws:
        """Return the parameter draws from the file's rows for this trial.

        Optional parameters, such as a loss rate, are included only if the trial uses them.
        """
        columns = attrs.evolve(self.draws, msyr=self.msyr)[self.rows_for(trial)].columns()
        needed = optional_parameters_of(trial)
        for name in needed:
            ends = {*getattr(trial.priors, name, ())}
            if name not in columns and len(ends) == 1:
                columns[name] = np.full(columns["msyr"].size, ends.pop())
            if name not in columns or np.isnan(columns[name]).any():
                raise InputError(
                    f"trial {trial.name} draws {name!r}, so the parameter file needs a column of "
                    "that name, with a value in each of the trial's rows"
                )
        unused = {*OPTIONAL_PARAMETERS} - {*needed}
        return Draws(**{name: values for name, values in columns.items() if name not in unused})


def draws_key(trial: Trial, given: GivenDraws | None) -> Hashable:
    """Return a cache key that is equal for trials whose replicates have the same draws."""
    if given:
        # The values are compared, since a trial's own settings may fill a column of the file.
        columns = given.for_trial(trial).columns()
        return tuple((name, values.tobytes()) for name, values in columns.items())
    return ConditioningProblem.of(trial)


@attrs.frozen
class Repeats:
    """Counts of duplicate rows among the parameter draws that a trial takes from a user's file.

    Attributes:
        counts: the number of replicates that use each distinct draw.
    """

    trial: Trial
    counts: Ints

    @classmethod
    def of(cls, given: GivenDraws, trial: Trial, replicates: int) -> "Repeats":
        """Count the duplicates among the first `replicates` draws that the file gives a trial."""
        rows = np.column_stack([*given.for_trial(trial)[:replicates].columns().values()])
        # A parameter that the model does not draw is NaN, which would make every row distinct.
        return cls(trial, np.unique(np.nan_to_num(rows), axis=0, return_counts=True)[1])

    def __str__(self) -> str:
        return (
            f"{self.counts.size:,} of the {self.counts.sum():,} given draws that are used for an "
            f"MSYR of {describe_msyr(self.trial)} {'are' if self.counts.size > 1 else 'is'} "
            "distinct"
        )

    def warnings(self) -> list[str]:
        """Return a warning if repeated draws could make standard errors much too small, else []."""
        # The root of Kish's design effect, for a result that depends on the draw alone.
        factor = math.sqrt((self.counts**2).sum() / self.counts.sum())
        if factor <= _TOLERABLE_ERROR_FACTOR or _fixes_every_parameter(self.trial):
            return []
        return [
            f"only {self}. Standard errors and verdicts treat the replicates as independent, so "
            f"the true errors may be up to {factor:.1f} times those shown; give more distinct draws"
        ]


def _fixes_every_parameter(trial: Trial) -> bool:
    """Return whether the trial's priors allow only one value of every parameter.

    Identical draws in a user's file are then expected, and need no warning.
    """
    unused = [] if trial.history.high_catches else ["priors.high_catch_share"]
    priors = (trial.setting(key) for key in PRIOR_KEYS if key not in unused)
    # Without a final depletion, the abundance is drawn around a survey's estimate.
    return bool(trial.priors.final_depletion) and all(len({*prior}) <= 1 for prior in priors)
