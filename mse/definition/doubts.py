"""Warnings of a user's settings that are possible, but do not do what they seem to."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence

from mse.definition.settings import SETTINGS
from mse.definition.trial import Trial
from mse.errors import MseWarning

# Settings that act only with another: (what they need, whether a trial has it).
_NEEDS: dict[str, tuple[str, Callable[[Trial], object]]] = {
    "surveys.first_year": (
        "a year at least 2 before the end of the run",
        lambda t: t.surveys.first_year < t.years.end - 1,
    ),
    "surveys.partial_share": (
        "surveys.partial_probability, or an estimate of the kind 'partial'",
        lambda t: (
            t.surveys.partial_probability or any(s.kind == "partial" for s in t.history.surveys)
        ),
    ),
    "surveys.repeat_below": ("a surveys.interval above 1", lambda t: t.surveys.interval > 1),
    "hunt.bycatch_male_share": ("hunt.bycatch", lambda t: not t.hunt.bycatch.is_always(0)),
    "hunt.overdue_years": ("a hunt.overdue_rule", lambda t: t.hunt.overdue_rule != "none"),
    "events.every": ("a value within years.horizon", lambda t: t.events.every <= t.years.horizon),
    "events.later_every": ("events.windows", lambda t: t.events.windows),
    "births.noise_autocorrelation": ("births.noise_sd", lambda t: t.births.noise_sd),
    "changes.capacity_step_years": (
        "changes.capacity_step_sd",
        lambda t: t.changes.capacity_step_sd,
    ),
}


def warn_of_doubts(
    trials: Sequence[Trial], place: str = "", keys: Collection[str] = SETTINGS.keys()
) -> None:
    """Warn of the `keys` that are marked as the user's. Any other source says that it is meant."""
    doubts: dict[str, str] = {}
    for trial in trials:
        for key, doubt, involved in _doubts(trial):
            if any(each in keys and _is_users(trial, each) for each in (key, *involved)):
                doubts.setdefault(key, doubt)
    for key, (needed, has_it) in _NEEDS.items():
        section, field = key.split(".")
        setting_it = [
            trial
            for trial in trials
            if _is_users(trial, key)
            and getattr(getattr(trial, section), field) != SETTINGS[key].default
        ]
        if key in keys and setting_it and not any(map(has_it, setting_it)):
            doubts[key] = f"has no effect; it needs {needed}"
    for key, doubt in doubts.items():
        warnings.warn(f"{place}{key}: {doubt}", MseWarning, stacklevel=1)


def _is_users(trial: Trial, key: str) -> bool:
    return key in trial.sources and trial.sources[key].mark == "user"


def _doubts(trial: Trial) -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """Each as (key, words, the other keys that it involves)."""
    start, catches = trial.years.start, trial.history.catches
    early = sum(
        catch.male + catch.female + catch.male_bycatch + catch.female_bycatch
        for catch in catches
        if catch.year < start
    )
    if early:
        yield (
            "years.start",
            f"the model leaves out the {early:g} animals caught before {start}; start in "
            f'{catches[0].year}, or mark this setting with source = "assumed"',
            (),
        )
    oldest, max_age = trial.priors.parturition_age[1], trial.population.max_age
    if oldest > max_age:
        yield (
            "priors.parturition_age",
            f"ages from {max_age} to {oldest} act as {max_age - 1}; set population.max_age to "
            f"{oldest + 1}",
            ("population.max_age",),
        )
    highest, anchor = trial.priors.carrying_capacity[1], trial.anchor
    (bias,) = trial.scheduled(trial.surveys.bias, [anchor.year])
    if highest < anchor.estimate / bias:
        yield (
            "priors.carrying_capacity",
            f"ends at {highest:g}, under the {anchor.estimate / bias:.0f} animals estimated in "
            f"{anchor.year}; raise it",
            ("history.surveys",),
        )
