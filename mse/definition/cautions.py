"""Warnings of settings that do not do what they seem to, and notes on how trials were changed."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from mse._util.listing import brief_list
from mse.definition.schedule import Schedule
from mse.definition.settings import SCHEDULE_KEYS, SECTIONS, SETTINGS
from mse.definition.trial import Trial, describe_value
from mse.errors import warn

# Settings that act only with another: (what they need, whether a trial has it).
_NEEDS: dict[str, tuple[str, Callable[[Trial], object]]] = {
    "surveys.first_year": (
        "a year at least 2 before the end of the run",
        lambda t: t.surveys.first_year < t.years.end - 1,
    ),
    "surveys.partial_share": (
        "surveys.partial_probability, or an estimate of the kind 'partial'",
        lambda t: (
            t.surveys.partial_probability
            or t.surveys.partial_probability_prior
            or any(s.kind == "partial" for s in t.history.surveys)
        ),
    ),
    "priors.final_depletion_of": ("priors.final_depletion", lambda t: t.priors.final_depletion),
    "priors.high_catch_share": ("history.high_catches", lambda t: t.history.high_catches),
    "priors.anchor_year": ("history.surveys", lambda t: t.history.surveys),
    "surveys.repeat_below": ("a surveys.interval above 1", lambda t: t.surveys.interval > 1),
    "hunt.bycatch_male_share": ("hunt.bycatch", lambda t: not t.hunt.bycatch.is_always(0)),
    "hunt.overdue_years": ("a hunt.overdue_rule", lambda t: t.hunt.overdue_rule != "none"),
    "hunt.carryover_cap": ("a hunt.use under 1", lambda t: not t.hunt.use.is_always(1)),
    "hunt.carryover_blocks": ("hunt.carryover_cap", lambda t: t.hunt.carryover_cap),
    "events.every": ("a value within years.horizon", lambda t: t.events.every <= t.years.horizon),
    "events.later_every": (
        "events.windows and events.offset",
        lambda t: t.events.windows and t.events.offset,
    ),
    "events.offset": ("events.size", lambda t: t.events.size),
    "births.noise_autocorrelation": ("births.noise_sd", lambda t: t.births.noise_sd),
    "changes.capacity_step_years": (
        "changes.capacity_step_sd",
        lambda t: t.changes.capacity_step_sd,
    ),
    **dict.fromkeys(
        ("visitors.number", "visitors.cv", "visitors.strike_share"),
        ("visitors.probability", lambda t: t.visitors.probability),
    ),
}


def warn_of_settings(
    trials: Sequence[Trial], place: str = "", keys: Collection[str] = SETTINGS.keys()
) -> None:
    """Warn of those `keys` that do nothing in these trials, or something unexpected.

    Only settings marked as the user's are checked. Any other source says that a value is meant.
    """
    trials = [t for t in trials if any(source.mark == "user" for source in t.sources.values())]
    messages: dict[str, str] = {}
    for trial in trials:
        for key, message, involved in _surprises(trial):
            if any(each in keys and trial.is_users(each) for each in (key, *involved)):
                messages.setdefault(key, message)
    for key, (needed, has_it) in _NEEDS.items():
        setting_it = [
            trial
            for trial in trials
            if trial.is_users(key) and trial.setting(key) != SETTINGS[key].default
        ]
        if key in keys and setting_it and not any(map(has_it, setting_it)):
            messages[key] = f"has no effect; it needs {needed}"
    for key, message in messages.items():
        warn(f"{place}{key}: {message}")


def warn_of_misleading_names(before: Sequence[Trial], after: Sequence[Trial]) -> None:
    """Warn if a change of settings replaced a value that names a trial, or made trials equal."""
    for key in SETTINGS:
        renamed = [
            (old, new)
            for old, new in zip(before, after, strict=True)
            if key in old.naming_keys and old.setting(key) != new.setting(key)
        ]
        if renamed:
            old, new = renamed[0]
            warn(
                f"{key} = {describe_value(new.setting(key))} replaces a value that names "
                f"{brief_list([trial.name for trial, _ in renamed])} ({old.name} stands for "
                f"{describe_value(old.setting(key))}); to name a new value, make it a level of a "
                "factor in a trial file"
            )
    if len(_equal_groups(after)) < len(_equal_groups(before)):
        warn_of_equal_trials(after, "with the changed settings, ")


def warn_of_equal_trials(trials: Sequence[Trial], place: str) -> None:
    """Warn if trials differ in name alone, since each would count again in a summary."""
    groups = _equal_groups(trials)
    if repeated := [names for names in groups if len(names) > 1]:
        total = f" (of {len(trials)} trials, only {len(groups)} differ)" if repeated[1:] else ""
        warn(
            f"{place}{brief_list(repeated[0])} are one trial under {len(repeated[0])} names"
            f"{total}; keep one, or summaries over trials count it each time"
        )


def trial_notes(trials: Iterable[Trial], settings: Mapping[str, Any] | None = None) -> list[str]:
    """Return sentences that say which settings were changed, and where the survival offset is on.

    Args:
        trials: the trials as they were run.
        settings: what `--set` gave, which lets a note name a table's file. A trial's sources
            record its changes too, so those of a results folder need nothing here.

    Returns:
        Plain text, to be escaped for its page. The list is empty if there is nothing to say.
    """
    trials = list(trials)
    notes = _changes(trials, settings or {})
    if offset := [trial for trial in trials if trial.events.is_offset]:
        notes.append(
            f"The survival offset is on in {_names_of(offset, trials)}: adult survival is raised "
            "to make up for die-offs, so a stock can do better with them than without. "
            "events.offset = false turns it off."
        )
    return notes


def _equal_groups(trials: Sequence[Trial]) -> list[list[str]]:
    """Return the trials' names, grouped by equal settings."""
    groups: dict[tuple[object, ...], list[str]] = {}
    for trial in trials:
        groups.setdefault(tuple(getattr(trial, name) for name in SECTIONS), []).append(trial.name)
    return list(groups.values())


def _surprises(trial: Trial) -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """Yield (key, message, the other keys involved) for each value with an unexpected effect."""
    start = trial.years.start
    if early := trial.catch_before_start:
        yield (
            "years.start",
            f"the model leaves out the {early:g} animals caught before {start}; start in "
            f'{trial.history.catches[0].year}, or mark this setting with source = "assumed"',
            (),
        )
    oldest, max_age = max(trial.priors.parturition_age, default=0), trial.population.max_age
    if oldest >= max_age:
        ages = (
            f"ages from {max_age} to {oldest:g} act" if oldest > max_age else f"age {max_age} acts"
        )
        yield (
            "priors.parturition_age",
            f"{ages} as {max_age - 1}; set population.max_age to {oldest + 1:g}",
            ("population.max_age",) if oldest > max_age else (),
        )
    highest, anchor = trial.priors.carrying_capacity[1], trial.anchor
    (bias,) = trial.scheduled(trial.surveys.bias, [anchor.year])
    if trial.history.surveys and highest < anchor.estimate / bias:
        yield (
            "priors.carrying_capacity",
            f"ends at {highest:g}, under the {anchor.estimate / bias:.0f} animals estimated in "
            f"{anchor.year}; raise it",
            ("history.surveys",),
        )
    if trial.priors.msyr and trial.population.msyr:
        yield (
            "population.msyr",
            f"has no effect in {trial.name}, where priors.msyr takes its place",
            ("priors.msyr",),
        )
    if trial.surveys.partial_probability_prior and trial.is_users("surveys.partial_probability"):
        yield (
            "surveys.partial_probability",
            f"has no effect in {trial.name}, where surveys.partial_probability_prior takes its "
            "place; leave it out, or set the prior to []",
            ("surveys.partial_probability_prior",),
        )
    yield from _schedules_outside_the_run(trial)


def _schedules_outside_the_run(trial: Trial) -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """Yield what `_surprises` does, for schedules that change only in years when they are idle."""
    span = trial.years
    acting = {
        "history.catch_multiplier": range(span.start, span.management),
        "surveys.bias": range(span.start, span.end),
    }
    for key in SCHEDULE_KEYS:
        schedule = trial.setting(key)
        if schedule.years and not schedule.is_always(schedule.values[0]):
            years = acting.get(key, range(span.management, span.end + 1))
            first, *later = trial.scheduled(schedule, years)
            if all(value == first for value in later):
                yield (
                    key,
                    f"stays at {first:g} from {years[0]} to {years[-1]}, the years in which it "
                    "acts, so its other values have no effect; check its years",
                    ("years.horizon",),
                )


def _changes(trials: Sequence[Trial], settings: Mapping[str, Any]) -> list[str]:
    """Return sentences that say which settings were changed in which trials."""
    holders: dict[str, list[Trial]] = {}
    for trial in trials:
        for key in dict.fromkeys([*settings, *trial.changed_keys()]):
            given = settings.get(key)
            value = given if isinstance(given, str) else describe_value(trial.setting(key))
            holders.setdefault(f"{key} = {value}", []).append(trial)
    by_place: dict[str, list[str]] = {}
    for change, changed in holders.items():
        by_place.setdefault(_names_of(changed, trials), []).append(change)
    notes = [f"Changed in {place}: {'; '.join(changes)}." for place, changes in by_place.items()]
    stretched = {
        key: None
        for trial in trials
        if "years.horizon" in trial.changed_keys()
        for key, value in trial.settings().items()
        if isinstance(value, Schedule) and value.follows_horizon
    }
    if stretched:
        notes.append(
            f"A new years.horizon also changes the pace of {brief_list(list(stretched))}, whose "
            "values are spread over the whole run."
        )
    return notes


def _names_of(some: Sequence[Trial], trials: Sequence[Trial]) -> str:
    """Return the names of `some` of the trials, with a pattern for each whole scenario."""
    if len(some) == len(trials) > 1:
        return "every trial"
    chosen = {trial.name for trial in some}
    scenarios: dict[str, list[str]] = {}
    for trial in trials:
        scenarios.setdefault("".join(trial.name.partition("-")[:2]), []).append(trial.name)
    names = []
    for prefix, members in scenarios.items():
        is_whole = len(members) > 1 and chosen.issuperset(members)
        names += [f"{prefix}*"] if is_whole else [name for name in members if name in chosen]
    return brief_list(names, most=12)
