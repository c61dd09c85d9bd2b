"""What a reader of results must be told about the trials behind them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mse.definition.schedule import Schedule
from mse.definition.setting_warnings import brief_list
from mse.definition.trial import Trial, describe_value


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
            f"The survival offset is on in {_named(offset, trials)}: adult survival is raised to "
            "make up for die-offs, so a stock can do better with them than without. "
            "events.offset = false turns it off."
        )
    return notes


def _changes(trials: Sequence[Trial], settings: Mapping[str, Any]) -> list[str]:
    holders: dict[str, list[Trial]] = {}
    for trial in trials:
        for key in dict.fromkeys([*settings, *trial.changed_keys()]):
            given = settings.get(key)
            value = given if isinstance(given, str) else describe_value(trial.setting(key))
            holders.setdefault(f"{key} = {value}", []).append(trial)
    by_place: dict[str, list[str]] = {}
    for change, changed in holders.items():
        by_place.setdefault(_named(changed, trials), []).append(change)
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


def _named(some: Sequence[Trial], trials: Sequence[Trial]) -> str:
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
