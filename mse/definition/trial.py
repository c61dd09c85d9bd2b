"""A trial: a full set of settings, each with its source."""

import contextlib
import difflib
import itertools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import attrs

from mse.definition import settings
from mse.definition.history import Survey
from mse.definition.schedule import Schedule
from mse.definition.schema import checked_value
from mse.definition.settings import SECTIONS, SETTINGS
from mse.errors import InputError, unknown

Mark = Literal["IWC", "paper", "assumed", "calibrated", "user"]
RECONSTRUCTED_MARKS = ("assumed", "calibrated")
_BIASED_KINDS = ("absolute", "partial")
_GETTERS = {key: operator.attrgetter(key) for key in SETTINGS}


@attrs.frozen
class Source:
    """Where a setting's value comes from."""

    mark: Mark = "user"
    note: str = ""


# The source of a value from `--set` or `with_settings`. Results folders keep it.
CHANGED = Source("user", "changed for this run")


class SettingError(InputError):
    """An impossible value, with the key that holds it so that a reader can add the file's name."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.args[1]}"


@attrs.frozen(kw_only=True)
class Trial:
    """One trial. Two are equal if they have the same name and would give the same numbers.

    `naming_keys` are the settings that come from the factors' levels in its name.
    """

    name: str
    years: settings.Years
    history: settings.History = attrs.field(repr=False)
    population: settings.Population
    priors: settings.Priors
    surveys: settings.Surveys
    hunt: settings.Hunt
    events: settings.Events
    births: settings.Births
    changes: settings.Changes
    de_la_mare: settings.DeLaMare
    description: str = attrs.field(default="", eq=False)
    sources: Mapping[str, Source] = attrs.field(factory=dict, eq=False, repr=False)
    naming_keys: frozenset[str] = attrs.field(default=frozenset(), eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        _check_years(self)
        _check_history(self)
        _check_environment(self)
        _check_schedules(self)
        for key, problem in settings.de_la_mare_conflicts(self.settings()):
            raise SettingError(key, problem)

    @classmethod
    def from_settings(
        cls,
        name: str,
        values: Mapping[str, Any],
        *,
        description: str = "",
        sources: Mapping[str, Source] | None = None,
        naming_keys: Iterable[str] = (),
    ) -> "Trial":
        """A trial from values by dotted key, such as `{"surveys.interval": 12, …}`."""
        by_section: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS}
        for key, value in values.items():
            checked = checked_setting(key, value)
            section, field = key.split(".")
            by_section[section][field] = checked
        for key, setting in SETTINGS.items():
            if setting.default is attrs.NOTHING and key not in values:
                raise SettingError(key, f"must be given. {setting.metadata['meaning']}")
        sections = {section: SECTIONS[section](**given) for section, given in by_section.items()}
        return cls(
            name=name,
            description=description,
            sources=dict(sources or {}),
            naming_keys=frozenset(naming_keys),
            **sections,
        )

    def setting(self, key: str) -> Any:
        """Return the value of the setting with this dotted key."""
        return _GETTERS[key](self)

    def settings(self) -> dict[str, Any]:
        """Every setting's value, by dotted key."""
        return {key: self.setting(key) for key in SETTINGS}

    def with_settings(self, changes: Mapping[str, Any], *, name: str | None = None) -> "Trial":
        """A copy with some settings changed, and marked as the user's."""
        return Trial.from_settings(
            name or self.name,
            self.settings() | dict(changes),
            description=self.description,
            sources={**self.sources, **dict.fromkeys(changes, CHANGED)},
        )

    def changed_keys(self) -> list[str]:
        """Return the settings that `--set` or `with_settings` gave."""
        return [key for key, source in self.sources.items() if source == CHANGED]

    def is_users(self, key: str) -> bool:
        """Return whether a setting is marked as the user's."""
        return key in self.sources and self.sources[key].mark == "user"

    def reconstructed(self) -> dict[str, Source]:
        """The sources of the settings that are assumed or calibrated."""
        return {key: own for key, own in self.sources.items() if own.mark in RECONSTRUCTED_MARKS}

    def scheduled(self, schedule: Schedule, years: Iterable[int]) -> list[float]:
        """A schedule's values in the given calendar years of this trial."""
        return [schedule.at(year, self.years.management, self.years.end) for year in years]

    @property
    def catch_before_start(self) -> float:
        """The recorded removals before `years.start`, which the model leaves out."""
        return sum(
            catch.male + catch.female + catch.male_bycatch + catch.female_bycatch
            for catch in self.history.catches
            if catch.year < self.years.start
        )

    @property
    def anchor(self) -> Survey:
        """The absolute estimate that gives the prior on abundance."""
        year = self.priors.anchor_year
        usable = [
            survey
            for survey in self.history.surveys
            if survey.kind == "absolute" and survey.estimate > 0 and year in (None, survey.year)
        ]
        if not usable and year is None:
            raise SettingError("history.surveys", "needs an absolute estimate above zero")
        if not usable:
            raise SettingError(
                "priors.anchor_year",
                f"history.surveys has no absolute estimate above zero in {year}; name a year "
                "that has one, or leave this setting out",
            )
        return min(usable, key=lambda survey: survey.cv or 0)


def checked_setting(key: str, value: Any) -> Any:
    """Return `value` with the type of the setting `key`, or refuse it if it is out of range."""
    if key not in SETTINGS:
        raise unknown_setting(key)
    with as_fault_of(key):
        return checked_value(value, SETTINGS[key])


def unknown_setting(key: str) -> InputError:
    # A right name in the wrong section is a likelier slip than a misspelling.
    same_name = [known for known in SETTINGS if known.split(".")[1] == key.rsplit(".")[-1]]
    if same_name:
        meant = " or ".join(map(repr, same_name))
        return InputError(f"unknown setting {key!r}; did you mean {meant}?")
    # A shared section would make any two keys look alike, so the last parts are compared.
    section, _, field = key.rpartition(".")
    fields = {known.split(".")[1]: known for known in SETTINGS if known.startswith(f"{section}.")}
    if fields:
        nearest = difflib.get_close_matches(field.casefold(), fields, n=1)
        advice = f"[{section}] takes {', '.join(fields)}."
        advice = f"did you mean '{fields[nearest[0]]}'?" if nearest else advice
        return InputError(f"unknown setting {key!r}; {advice}")
    return unknown("setting", key, SETTINGS, hint="`mse list settings` shows them all.")


@contextlib.contextmanager
def as_fault_of(key: str) -> Iterator[None]:
    """Report a ValueError as a fault of the setting `key`."""
    try:
        yield
    except ValueError as error:
        raise SettingError(key, str(error)) from None


def describe_value(value: Any) -> str:
    """A setting's value as a reader would like to see it."""
    if isinstance(value, tuple) and value and hasattr(value[0], "year"):
        return f"{len(value)} rows, {value[0].year} to {value[-1].year}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(describe_value, value))}]"
    if value is None:
        return "unset"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def _check_years(trial: Trial) -> None:
    years = trial.years
    if years.start >= years.management:
        raise SettingError("years.start", f"must be before years.management, {years.management}")
    if years.horizon < trial.hunt.block_years:
        raise SettingError("years.horizon", f"must hold a block, {trial.hunt.block_years} years")
    if trial.surveys.first_year < years.management:
        raise SettingError(
            "surveys.first_year",
            f"must be {years.management} or later; earlier surveys go in history.surveys",
        )


def _check_history(trial: Trial) -> None:
    first, last = trial.years.start, trial.years.management - 1
    recorded = max((catch.year for catch in trial.history.catches), default=None)
    if recorded is not None and recorded > last:
        raise SettingError(
            "history.catches",
            f"has catches up to {recorded}; set years.management to {recorded + 1}, or delete "
            f"the rows after {last}",
        )
    if recorded != last:
        raise SettingError(
            "history.catches",
            f"must end in {last}, the year before years.management, and has no row for it; "
            "give a year with no catch as 0",
        )
    years = [catch.year for catch in trial.history.catches]
    if any(later <= earlier for earlier, later in itertools.pairwise(years)):
        raise SettingError("history.catches", "must give each year once, in order")
    _check_indices(trial)
    released = Counter(survey.year for survey in trial.history.surveys if survey.is_released)
    if twice := [year for year, count in released.items() if count > 1]:
        raise SettingError(
            "history.surveys",
            f"has two estimates of {twice[0]} that SLAs see; give one seen_by_sla = false",
        )
    for survey in trial.history.surveys:
        if survey.year > last:
            raise SettingError(
                "history.surveys",
                f"has an estimate for {survey.year}; make years.management later than that",
            )
        if survey.year < first and survey.kind != "excluded":
            raise SettingError(
                "history.surveys",
                f"has an estimate for {survey.year}, before years.start; start earlier, or give "
                "that row the kind 'excluded'",
            )
    if trial.anchor and not any(survey.is_released for survey in trial.history.surveys):
        raise SettingError("history.surveys", "needs an estimate that the SLA sees")
    if trial.priors.carrying_capacity[1] == 0:
        raise SettingError("priors.carrying_capacity", "must reach above 0")


def _check_indices(trial: Trial) -> None:
    indices = [survey for survey in trial.history.surveys if survey.kind == "relative"]
    for series, count in Counter(survey.series for survey in indices).items():
        if count < 2 or not any(s.estimate for s in indices if s.series == series):
            raise SettingError(
                "history.surveys",
                f"the relative series {series!r} shows no trend, which takes two values, one "
                "above zero; check the spelling of its name, or delete it",
            )


def _check_environment(trial: Trial) -> None:
    events = trial.events
    if events.size and not (events.windows or events.every):
        raise SettingError("events.size", "needs events.windows or events.every to say when")
    if events.windows and events.every:
        raise SettingError("events.every", "cannot be combined with events.windows")
    if (events.windows or events.every) and not events.size:
        raise SettingError("events.size", "must be above 0 when events are scheduled")
    if max(events.windows, default=0) > trial.years.horizon:
        raise SettingError("events.windows", "must end within years.horizon")
    if any(window <= earlier for earlier, window in enumerate(events.windows)):
        raise SettingError("events.windows", "has more events than years to put them in")
    if trial.population.survival_density_share and trial.population.model != "de-la-mare":
        raise SettingError(
            "population.survival_density_share", 'needs population.model = "de-la-mare"'
        )


def _check_schedules(trial: Trial) -> None:
    """Refuse a schedule with values that would never act, or would act before their year."""
    start, management, values = trial.years.start, trial.years.management, trial.settings()
    for key, setting in SETTINGS.items():
        if setting.type is not Schedule:
            continue
        schedule = values[key]
        years, first = schedule.years, schedule.values[0]
        is_past = key == "history.catch_multiplier"
        if is_past and not schedule.is_always(first) and not (years and years[0] < management):
            raise SettingError(
                key,
                f"acts only before {management}, so it needs earlier years, as in "
                f"{{ years = [{start}, {management - 1}], values = [2, 1] }}",
            )
        if not years:
            continue
        if years[0] < 1500:
            raise SettingError(key, f"its years must be calendar years, not {years[0]}")
        if key.startswith(("births.", "changes.")) and years[0] < management:
            raise SettingError(key, f"acts only from {management} on, but names {years[0]}")
        acts_from = start if is_past else management
        if key == "surveys.bias":
            acts_from = min(s.year for s in trial.history.surveys if s.kind in _BIASED_KINDS)
        is_sudden = schedule.shape == "step" or len(schedule.values) == 1
        if is_sudden and years[0] > acts_from and setting.default != Schedule.constant(first):
            raise SettingError(
                key,
                f"does not say what holds before {years[0]}; give a value for {acts_from} too",
            )
