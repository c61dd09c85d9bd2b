"""Warnings of settings that are implausible or misleading, and notes on changed trials."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

from mse._util.listing import brief_list
from mse.definition.declaring import implausibility, with_meaning
from mse.definition.history import Survey
from mse.definition.quantities import numbers_text
from mse.definition.schedule import Schedule
from mse.definition.schema import describe_value
from mse.definition.settings import (
    LATEST_YEAR,
    SCHEDULE_KEYS,
    SECTIONS,
    SETTINGS,
    Births,
    Changes,
    Events,
    History,
    Hunt,
    Population,
    Priors,
    Surveys,
    Visitors,
    Years,
)
from mse.errors import warn

# A setting's key, the message about it, and the other keys whose values lead to that message.
_Finding = tuple[str, str, tuple[str, ...]]
_RECENT_YEARS = 10
# A list of this many values, with no years, is more likely to be yearly than spread over the run.
_MANY_VALUES = 6
# A yearly value under this share of the stock is not taken for a block's total, since the past
# catches of a small hunt say little about its need.
_SMALL_HARVEST_RATE = 0.01


class _TrialLike(Protocol):
    """The attributes of a `Trial` that this module reads. Importing `Trial` would be circular."""

    @property
    def name(self) -> str: ...
    @property
    def years(self) -> Years: ...
    @property
    def history(self) -> History: ...
    @property
    def population(self) -> Population: ...
    @property
    def priors(self) -> Priors: ...
    @property
    def surveys(self) -> Surveys: ...
    @property
    def hunt(self) -> Hunt: ...
    @property
    def events(self) -> Events: ...
    @property
    def births(self) -> Births: ...
    @property
    def changes(self) -> Changes: ...
    @property
    def visitors(self) -> Visitors: ...
    @property
    def replaced_values(self) -> Mapping[str, Any]: ...
    @property
    def anchor(self) -> Survey: ...
    @property
    def catch_before_start(self) -> float: ...
    def setting(self, key: str) -> Any: ...
    def changed_keys(self) -> list[str]: ...
    def is_users(self, key: str) -> bool: ...
    def scheduled(self, schedule: Schedule, years: Iterable[int]) -> list[float]: ...


# Settings that act only with another: (what they need, whether a trial has it).
_NEEDS: dict[str, tuple[str, Callable[[_TrialLike], object]]] = {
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
    trials: Sequence[_TrialLike], place: str = "", keys: Collection[str] = SETTINGS.keys()
) -> None:
    """Warn of the trials' settings that are implausible, or whose effect may surprise the user.

    Only the settings in `keys` are checked, and `place` starts each message. An implausible value
    gets a warning whatever its source, since a value from a paper can be in the wrong unit too. A
    value with a surprising effect, or none, gets a warning only if its recorded source is "user".
    """
    # A later and more specific message about a setting replaces the earlier ones.
    messages = {key: _range_warnings(trials, key) for key in SETTINGS if key in keys}
    specific: dict[str, str] = {}
    for trial in trials:
        for key, message, involved in _block_totals(trial):
            if any(each in keys for each in (key, *involved)):
                specific.setdefault(key, message)
        users = {key for key in keys if trial.is_users(key)}
        for key, message, involved in _surprises(trial) if users else ():
            if not users.isdisjoint((key, *involved)):
                specific.setdefault(key, f"{message}.")
    for key, (needed, has_it) in _NEEDS.items():
        setting_it = [
            trial
            for trial in trials
            if trial.is_users(key) and trial.setting(key) != SETTINGS[key].default
        ]
        if key in keys and setting_it and not any(map(has_it, setting_it)):
            specific[key] = f"has no effect; it needs {needed}."
    messages |= {key: [with_meaning(text, SETTINGS[key])] for key, text in specific.items()}
    for key, texts in messages.items():
        for text in texts:
            warn(f"{place}{key}: {text}")


def warn_of_misleading_names(trials: Sequence[_TrialLike]) -> None:
    """Warn if a trial's name has become misleading, because a setting that it encodes was changed.

    For example, the name GF01-1B implies a value of MSYR.
    """
    for key in SETTINGS:
        if renamed := [trial for trial in trials if key in trial.replaced_values]:
            first = renamed[0]
            warn(
                f"{key} = {describe_value(first.setting(key))} replaces a value that names "
                f"{brief_list([trial.name for trial in renamed])} ({first.name} stands for "
                f"{describe_value(first.replaced_values[key])}); to name a new value, make it a "
                "level of a factor in a trial file, or in Python pass name= to with_settings"
            )


def count_distinct(trials: Sequence[_TrialLike]) -> int:
    """Return the number of trials that differ in more than their names."""
    return len(_equal_groups(trials))


def warn_of_equal_trials(trials: Sequence[_TrialLike], place: str) -> None:
    """Warn if trials differ in name alone, since each would count again in a summary."""
    groups = _equal_groups(trials)
    if repeated := [names for names in groups if len(names) > 1]:
        total = f" (of {len(trials)} trials, only {len(groups)} differ)" if repeated[1:] else ""
        warn(
            f"{place}{brief_list(repeated[0])} are one trial under {len(repeated[0])} names"
            f"{total}; keep one, or summaries over trials count it each time"
        )


def trial_notes(
    trials: Iterable[_TrialLike], settings: Mapping[str, Any] | None = None
) -> list[str]:
    """Return notes on the trials, to be shown with their results.

    The notes say which settings were changed, and in which trials adult survival is raised to make
    up for die-offs (the "survival offset").

    Args:
        trials: the trials as they were run.
        settings: the changes as given to `--set`, so that a note can quote a data file's name.
            This may be left out, since each trial also records which settings were changed.

    Returns:
        Sentences of plain text, not yet escaped for HTML or the like. The list is empty if there
        is nothing to say.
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


def _equal_groups(trials: Sequence[_TrialLike]) -> list[list[str]]:
    """Return the trials' names, grouped by equal settings."""
    groups: dict[tuple[object, ...], list[str]] = {}
    for trial in trials:
        groups.setdefault(tuple(getattr(trial, name) for name in SECTIONS), []).append(trial.name)
    return list(groups.values())


def _range_warnings(trials: Sequence[_TrialLike], key: str) -> list[str]:
    """Return a message for each of a setting's values that is outside its plausible range."""
    setting = SETTINGS[key]
    values = (trial.setting(key) for trial in trials if setting.metadata["quantities"])
    messages = (implausibility(value, setting) for value in dict.fromkeys(values))
    return [message for message in dict.fromkeys(messages) if message]


def _block_totals(trial: _TrialLike) -> Iterator[_Finding]:
    """Yield a warning for each yearly number that looks like the total for a whole quota block.

    Agreed strike limits are compared with need, and need and bycatch with recent catches. A fixed
    range could not catch this mistake, since one hunt's block total is another's yearly need. Each
    warning is (setting's key, message, keys of the other settings involved).
    """
    hunt, first_year = trial.hunt, trial.years.management

    def advice(values: tuple[float, ...], is_explained: bool) -> str:
        yearly = numbers_text(tuple(value / hunt.block_years for value in values))
        guess = f" If it is for {hunt.block_years} years, did you mean {yearly}?"
        return "write the number for one year, not for a block." + (guess if is_explained else "")

    years = range(first_year, first_year + len(hunt.agreed_limits))
    needs = trial.scheduled(hunt.need, years)
    for year, limit, need in zip(years, hunt.agreed_limits, needs, strict=True):
        if limit > 2 * need:
            problem = f"{limit:g} in {year} is over twice that year's need of {need:.4g}"
            remedy = advice(hunt.agreed_limits, limit / hunt.block_years <= 2 * need)
            yield "hunt.agreed_limits", f"{problem}; {remedy}", ("hunt.need",)
    # With no surveys to fit the catches are rescaled, and a short block's total is like a year's.
    if not trial.history.surveys or hunt.block_years < 4:
        return
    recent = [c for c in trial.history.catches if c.year >= first_year - _RECENT_YEARS]
    for key, kind, most in (
        ("hunt.need", "strikes", max(c.male + c.female for c in recent)),
        ("hunt.bycatch", "bycatch", max(c.male_bycatch + c.female_bycatch for c in recent)),
    ):
        schedule = trial.setting(key)
        (value,) = trial.scheduled(schedule, [first_year])
        is_large = value > _SMALL_HARVEST_RATE * trial.anchor.estimate
        least_total = most * (hunt.block_years - 1)
        if is_large and 0 < least_total <= value:
            problem = (
                f"{value:g} in {first_year} is {value / most:.1f} times the highest yearly {kind} "
                f"of the {_RECENT_YEARS} years before ({most:g})"
            )
            remedy = advice(schedule.values, value / hunt.block_years < least_total)
            yield key, f"{problem}; {remedy}", ("history.catches",)


def _surprises(trial: _TrialLike) -> Iterator[_Finding]:
    """Yield a warning for each setting that has an unexpected effect, given the other settings.

    Each warning is (setting's key, message, keys of the other settings involved).
    """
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
    if trial.events.every > trial.years.horizon:
        offset = ", yet events.offset still raises survival to make up for events"
        yield (
            "events.every",
            f"is longer than years.horizon, so no event occurs{offset * trial.events.is_offset}",
            ("years.horizon",),
        )
    yield from _schedules_with_open_ends(trial)
    yield from _schedules_outside_the_run(trial)


def _schedules_with_open_ends(trial: _TrialLike) -> Iterator[_Finding]:
    """Yield a warning for each schedule whose values may hold for longer than was meant.

    A schedule is constant outside its years. A user who writes a bias for 2030 and 2060 may expect
    no bias before 2030.
    """
    span, multiplier = trial.years, trial.history.catch_multiplier
    caught = (catch.year for catch in trial.history.catches if catch.year >= span.start)
    first_years = {
        "history.catch_multiplier": min(caught, default=span.start),
        "surveys.bias": min((s.year for s in trial.history.surveys), default=span.management),
    }
    for key in SCHEDULE_KEYS:
        schedule, default = trial.setting(key), SETTINGS[key].default
        acts_from = first_years.get(key, span.management)
        if schedule.follows_horizon and len(schedule.values) >= _MANY_VALUES:
            yield (
                key,
                f"its {len(schedule.values)} values are spread evenly over the {span.horizon} "
                "years of the run; if they are for single years, give the year of each",
                (),
            )
        if not isinstance(default, Schedule) or not schedule.years or schedule.period:
            continue
        year, value = schedule.years[0], schedule.values[0]
        if year > acts_from and not default.is_always(value):
            yield (
                key,
                f"is {value:g} before {year} too. If it should start in {year}, add the value "
                f"{default} for {year - 1}; if not, add {value:g} for {acts_from}",
                (),
            )
    if multiplier.years and multiplier.shape == "linear" and multiplier.values[-1] != 1:
        year, value = multiplier.years[-1], multiplier.values[-1]
        if year < span.management - 1:
            yield (
                "history.catch_multiplier",
                f"stays at {value:g} after {year}. If it should end in {year}, add the value 1 for "
                f"{year + 1}; if not, add {value:g} for {span.management - 1}",
                (),
            )


def _schedules_outside_the_run(trial: _TrialLike) -> Iterator[_Finding]:
    """Yield a warning for each time-varying setting whose years seem to be mistyped.

    Such a setting names a year long after the run, or changes only outside the years in which it
    has an effect. Each warning is (setting's key, message, keys of the other settings involved).
    """
    span = trial.years
    acting = {
        "history.catch_multiplier": range(span.start, span.management),
        "surveys.bias": range(span.start, span.end),
    }
    for key in SCHEDULE_KEYS:
        schedule = trial.setting(key)
        if schedule.years and schedule.years[-1] > max(span.end, LATEST_YEAR):
            yield key, f"names the year {schedule.years[-1]}, long after the run; check it", ()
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


def _changes(trials: Sequence[_TrialLike], settings: Mapping[str, Any]) -> list[str]:
    """Return sentences that say which settings were changed in which trials."""
    holders: dict[str, list[_TrialLike]] = {}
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
        for key in SCHEDULE_KEYS
        if trial.setting(key).follows_horizon
    }
    if stretched:
        notes.append(
            f"A new years.horizon also changes the pace of {brief_list(list(stretched))}, whose "
            "values are spread over the whole run."
        )
    return notes


def _names_of(some: Sequence[_TrialLike], trials: Sequence[_TrialLike]) -> str:
    """Return short text that names `some`, a subset of `trials`, for a message.

    If the subset has every trial whose name starts with a prefix such as "GF08-", those trials are
    written as "GF08-*". If it has all of several trials, the text is "every trial".
    """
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
