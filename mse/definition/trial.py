"""A trial: a full set of settings, each with its source, and the checks that they fit together."""

import contextlib
import difflib
import itertools
import operator
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import attrs

from mse._util.public_calls import public
from mse.definition import settings
from mse.definition.declaring import refuse_absurd
from mse.definition.history import Survey
from mse.definition.model_checks import model_problems
from mse.definition.past_checks import past_problems
from mse.definition.schedule import Schedule
from mse.definition.schema import checked_value
from mse.definition.schema import describe_value as describe_value
from mse.definition.setting_warnings import warn_of_misleading_names, warn_of_settings
from mse.definition.settings import EARLIEST_YEAR, ONE_VALUE_KEYS, SCHEDULE_KEYS, SECTIONS, SETTINGS
from mse.errors import InputError, unknown
from mse.tables.frames import is_frame

Mark = Literal["IWC", "paper", "inferred", "assumed", "calibrated", "user"]
RECONSTRUCTED_MARKS = ("inferred", "assumed", "calibrated")
_BIASED_KINDS = ("absolute", "partial")
_GETTERS = {key: operator.attrgetter(key) for key in SETTINGS}


@attrs.frozen
class Source:
    """Where a setting's value comes from."""

    mark: Mark = "user"
    note: str = ""


# The source of a value from `--set` or `with_settings`. Results folders keep it.
CHANGED = Source("user", "changed for this run")


@attrs.frozen(kw_only=True)
class Trial:
    """One trial: a stock, its future hunt and surveys, and what happens to its environment.

    Two trials are equal if they have the same name and would give the same numbers.
    `mse list settings` describes the settings of each section.

    Attributes:
        name: the trial's name, such as "GF01-1B".
        years, history, population, priors, surveys, hunt, events, births, changes, de_la_mare: the
            sections of a trial file, each with its settings as attributes.
        visitors: the section on animals from a neighbouring stock. By default there are none.
        rmp: the section on the life history of the rmp operating model.
        description: what sets the trial apart, in words.
        sources: where each setting's value comes from, by dotted key.
        naming_keys: the settings that the trial's name stands for, such as MSYR in "GF01-1B".
        replaced_values: the original value of each of those settings that has been changed.

    Example:
        >>> import mse
        >>> (trial,) = mse.load_trials("GF01-1B")
        >>> trial.with_settings({"surveys.interval": 8}).surveys.interval
        8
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
    visitors: settings.Visitors = settings.Visitors()
    rmp: settings.Rmp = settings.Rmp()
    description: str = attrs.field(default="", eq=False)
    sources: Mapping[str, Source] = attrs.field(factory=dict, eq=False, repr=False)
    naming_keys: frozenset[str] = attrs.field(default=frozenset(), eq=False, repr=False)
    replaced_values: Mapping[str, Any] = attrs.field(factory=dict, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        for key, problem in _problems(self):
            raise SettingError(key, problem)

    @classmethod
    @public(naming_keys='["population.msyr"]')
    def from_settings(
        cls,
        name: str,
        values: Mapping[str, Any],
        *,
        description: str = "",
        sources: Mapping[str, Source] | None = None,
        naming_keys: Iterable[str] | Mapping[str, Any] = (),
    ) -> "Trial":
        """Make a trial from the values of its settings.

        Args:
            name, description, sources, naming_keys: the new trial's attributes; see `Trial`.
            values: the values by dotted key, such as `{"surveys.interval": 12, …}`. A setting that
                is left out has its default.

        Returns:
            The trial. A missing or impossible value raises an `InputError` that names its key.
            Whether the values are plausible is checked when the trial is run.
        """
        by_section: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS}
        for key, value in values.items():
            checked = _possible_setting(key, value)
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
        """Return the value of one setting.

        Args:
            key: its dotted key, such as "surveys.interval".

        Returns:
            The value. One that may change over the years is a schedule; see `scheduled`.
        """
        return _GETTERS[_known(key)](self)

    def settings(self) -> dict[str, Any]:
        """Return every setting's value.

        Returns:
            The values by dotted key, defaults included.
        """
        return {key: getter(self) for key, getter in _GETTERS.items()}

    @public()
    def with_settings(self, changes: Mapping[str, Any], *, name: str | None = None) -> "Trial":
        """Return a copy of this trial with some settings changed, and their source set to "user".

        Args:
            changes: the new values, by dotted key. A schedule may be given as values by year, as
                in `{"hunt.need": {2016: 19, 2050: 38}}`, which are joined by straight lines.
            name: the copy's name, if it is to have another.

        Returns:
            The changed trial. The new values are checked as they are for the `--set` option.
        """
        for key, value in changes.items():
            if is_frame(value) or (_names_file(value) and _takes_table(key)):
                raise SettingError(
                    key,
                    "with_settings does not read tables; use mse.load_trials(trial, settings=...), "
                    "which does",
                )
        changed = changed_trial(self, checked_changes(changes), name=name)
        warn_of_settings([changed], keys=changes)
        warn_of_misleading_names([changed])
        return changed

    def changed_keys(self) -> list[str]:
        """Return the keys of the settings that were changed by `--set` or `with_settings`.

        Returns:
            Their dotted keys.
        """
        return [key for key, source in self.sources.items() if source == CHANGED]

    def is_users(self, key: str) -> bool:
        """Return whether a setting's recorded source is "user", and not a paper or the like.

        Args:
            key: the setting's dotted key.

        Returns:
            False for a setting that has another source, or was left at its default.
        """
        return _known(key) in self.sources and self.sources[key].mark == "user"

    def reconstructed(self) -> dict[str, Source]:
        """Return the settings whose recorded source is "inferred", "assumed" or "calibrated".

        Returns:
            The `Source` of each such setting, by dotted key. Its `mark` is one of those three
            words, and its `note` is any remark on the value.
        """
        return {key: each for key, each in self.sources.items() if each.mark in RECONSTRUCTED_MARKS}

    @public()
    def scheduled(
        self, schedule: Schedule, years: Iterable[int] | Mapping[int, Any]
    ) -> list[float]:
        """Return a schedule's values in some years of this trial.

        Args:
            schedule: a setting that may change over the years, such as `trial.hunt.need`.
            years: the calendar years, or a dictionary that has them as its keys.

        Returns:
            A value for each year.
        """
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
        """The past abundance estimate around which conditioning samples the population size.

        This is the absolute estimate of the year `priors.anchor_year` or, if that is unset, the
        absolute estimate with the lowest CV. A trial that is not fitted to surveys gets a made-up
        estimate, which is roughly the population size when management starts.
        """
        if depletion := self.priors.final_depletion:
            size = sum(depletion) / 2 * sum(self.priors.carrying_capacity) / 2
            return Survey(year=self.years.management, estimate=size, cv=self.surveys.cv)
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


class SettingError(InputError):
    """The error for an invalid value of a setting.

    `key` names the setting, so that the code that reads trial files can tell which file gave the
    value.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.args[1]}"


def changed_trial(trial: Trial, changes: Mapping[str, Any], *, name: str | None = None) -> Trial:
    """Return a copy of a trial with some settings changed, without warnings about the new values.

    Only values that cannot be simulated raise an error. This function is for changes that this
    package makes itself; `Trial.with_settings` is for a user's changes, and checks more.
    """
    name = name or trial.name
    naming_keys = trial.naming_keys if name == trial.name else frozenset()
    changed = Trial.from_settings(
        name,
        trial.settings() | dict(changes),
        description=trial.description,
        sources={**trial.sources, **dict.fromkeys(changes, CHANGED)},
        naming_keys=naming_keys,
    )
    named = {key: trial.replaced_values.get(key, trial.setting(key)) for key in naming_keys}
    replaced = {key: value for key, value in named.items() if value != changed.setting(key)}
    # The description comes from the same levels as the name, so it may now be false.
    outdated = (
        key for key in sorted(trial.naming_keys) if trial.setting(key) != changed.setting(key)
    )
    remarks = "".join(f"; but {key} = {describe_value(changed.setting(key))}" for key in outdated)
    if not (replaced or remarks):
        return changed
    description = trial.description + remarks if trial.description else ""
    return attrs.evolve(changed, replaced_values=replaced, description=description)


def _names_file(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) or (isinstance(value, Mapping) and "file" in value)


def _takes_table(key: str) -> bool:
    return key in SCHEDULE_KEYS or key.endswith(("catches", ".surveys", "covariance"))


def checked_changes(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a user's changes to settings, with each value checked and converted to its type."""
    check_form_of_changes(changes)
    return {key: checked_setting(key, value) for key, value in changes.items()}


def check_form_of_changes(changes: object) -> None:
    """Refuse changes that are not a dictionary whose keys are settings."""
    if not isinstance(changes, Mapping):
        raise InputError(
            f'give settings as a dictionary such as {{"surveys.interval": 8}}, not {changes!r}'
        )
    for key in changes:
        if key not in SETTINGS:
            raise unknown_setting(str(key))


def checked_setting(key: str, value: Any) -> Any:
    """Convert a user's value to the type of the setting `key`, and return it.

    A value outside the range that users may give raises an `InputError`.
    """
    value = _possible_setting(key, value)
    with as_fault_of(key):
        refuse_absurd(value, SETTINGS[key])
    return value


def _possible_setting(key: str, value: Any) -> Any:
    """Convert `value` to the type of the setting `key`, and return it.

    A value that cannot be simulated raises an `InputError`. The narrower range that applies to
    users' input is not checked.
    """
    if _known(key) in ONE_VALUE_KEYS and isinstance(value, int | float | str):
        value = (value, value)
    with as_fault_of(key):
        return checked_value(value, SETTINGS[key])


def _known(key: str) -> str:
    """Return `key` if it names a setting, or else raise an `InputError`.

    The key's type is checked here because the `public` decorator, which usually checks argument
    types, would be too slow for so frequent a call.
    """
    if not isinstance(key, str):
        raise InputError(f'key must be text, not {key!r}. Example: key="surveys.interval"')
    if key not in SETTINGS:
        raise unknown_setting(key)
    return key


def unknown_setting(key: str) -> InputError:
    """Return the error for an unknown setting, with a suggestion of what may have been meant."""
    if (owner := key.rpartition(".")[0]) in SETTINGS:
        return InputError(
            f"unknown setting {key!r}; the parts of {owner} cannot be changed separately, so give "
            "its whole value, in braces as in a trial file"
        )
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
    """Turn a ValueError inside the `with` block into a `SettingError` for the setting `key`."""
    try:
        yield
    except ValueError as error:
        raise SettingError(key, str(error)) from None


def without_agreed_limits(trial: Trial) -> Trial:
    """Return a copy of a trial without the strike limits already agreed for its first years.

    Those limits (`hunt.agreed_limits`) apply whatever the SLA, so they must be removed for the SLA
    `zero` to give no strikes at all.
    """
    return attrs.evolve(trial, hunt=attrs.evolve(trial.hunt, agreed_limits=()))


def msyr_range(trial: Trial) -> tuple[float, float]:
    """Return the lowest and highest MSYR of a trial's replicates."""
    low, high = trial.priors.msyr or [trial.population.fixed_msyr] * 2
    return low, high


def describe_msyr(trial: Trial) -> str:
    """Return a trial's MSYR as text, such as "2.5%" or, where it is estimated, "1 to 7%"."""
    return " to ".join(dict.fromkeys(f"{100 * end:g}" for end in msyr_range(trial))) + "%"


def _problems(trial: Trial) -> Iterator[tuple[str, str]]:
    """Yield (setting's key, message) for each conflict between a trial's settings.

    The caller must stop at the first conflict, since each check assumes that the earlier checks
    passed.
    """
    yield from _year_problems(trial)
    yield from (("history.catches", problem) for problem in _catch_problems(trial))
    if not trial.priors.final_depletion:
        yield from (("history.surveys", problem) for problem in _survey_problems(trial))
    if trial.population.msyr is None and not trial.priors.msyr:
        yield "population.msyr", "must be given; or to estimate MSYR, give priors.msyr"
    yield from past_problems(trial.years, trial.history, trial.priors)
    yield from _hunt_problems(trial)
    yield from _event_problems(trial)
    if trial.visitors.probability and trial.visitors.number < 1:
        yield "visitors.number", "must be at least 1 animal when visitors.probability is above 0"
    for key in SCHEDULE_KEYS:
        yield from ((key, problem) for problem in _schedule_problems(trial, key))
    yield from model_problems(trial.settings())


def _year_problems(trial: Trial) -> Iterator[tuple[str, str]]:
    """Yield (setting's key, message) for each conflict among a trial's years.

    The model must start before management does, the run must last at least one quota block, and the
    first simulated survey must fall in an allowed year.
    """
    years = trial.years
    if years.start >= years.management:
        yield "years.start", f"must be before years.management, {years.management}"
    if years.horizon < trial.hunt.block_years:
        yield "years.horizon", f"must hold a block, {trial.hunt.block_years} years"
    if trial.priors.final_depletion:
        if not years.start <= trial.surveys.first_year < years.management:
            yield (
                "surveys.first_year",
                f"must be from {years.start} to {years.management - 1} in a trial with no surveys "
                "to fit, so that the SLA has an estimate for its first block",
            )
    elif trial.surveys.first_year < years.management:
        problem = f"must be {years.management} or later; earlier surveys go in history.surveys"
        yield "surveys.first_year", problem


def _catch_problems(trial: Trial) -> Iterator[str]:
    """Yield a message if the catches are out of order, or do not end the year before management."""
    last, years = trial.years.management - 1, [catch.year for catch in trial.history.catches]
    if years and (recorded := max(years)) > last:
        yield (
            f"has catches up to {recorded}; set years.management to {recorded + 1}, or end the "
            f"table (and any complete_to) in {last}"
        )
    if last not in years:
        yield (
            f"must end in {last}, the year before years.management, and has no number for it. Add "
            "the missing years to the table or, if they had no catch, say so with "
            f'history.catches = {{ file = "FILE", complete_to = {last} }}'
        )
    if any(later <= earlier for earlier, later in itertools.pairwise(years)):
        yield "must give each year once, in order"


def _survey_problems(trial: Trial) -> Iterator[str]:
    """Yield a message for each reason why conditioning or an SLA could not use the past surveys."""
    surveys = trial.history.surveys
    if not surveys:
        yield "must be given; or for a trial with no surveys to fit, give priors.final_depletion"
    indices = [survey for survey in surveys if survey.kind == "relative"]
    for series, count in Counter(survey.series for survey in indices).items():
        if count < 2 or not any(s.estimate for s in indices if s.series == series):
            yield (
                f"the relative series {series!r} shows no trend, which takes two values, one "
                "above zero; check the spelling of its name, or delete it"
            )
    released = Counter(survey.year for survey in surveys if survey.is_released)
    if twice := [year for year, count in released.items() if count > 1]:
        yield f"has two estimates of {twice[0]} that SLAs see; give one seen_by_sla = false"
    for survey in surveys:
        if survey.year >= trial.years.management:
            yield f"has an estimate for {survey.year}; make years.management later than that"
        if survey.year < trial.years.start and survey.kind != "excluded":
            yield (
                f"has an estimate for {survey.year}, before years.start; start earlier, or give "
                "that row the kind 'excluded'"
            )
    # Asking for the anchor refuses a trial that has none.
    if trial.anchor and not released:
        yield "needs an estimate that the SLA sees"


def _hunt_problems(trial: Trial) -> Iterator[tuple[str, str]]:
    """Yield (setting's key, message) for each conflict among the settings of the future hunt.

    The strike limits that are already agreed must end before the run does. The share of the limit
    that hunters use, `hunt.use` plus or minus `hunt.use_spread`, must stay within 0 to 1.
    """
    hunt = trial.hunt
    if len(hunt.agreed_limits) >= trial.years.horizon:
        yield "hunt.agreed_limits", "must end before years.horizon, or the SLA would set nothing"
    room = min(min(use, 1 - use) for use in hunt.use.values)
    if hunt.use_spread > room + 1e-9:
        yield (
            "hunt.use_spread",
            f"takes hunt.use outside 0 to 1; with this hunt.use it can be at most {room:g}",
        )


def _event_problems(trial: Trial) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each inconsistency in the size and timing of mortality events."""
    events = trial.events
    if events.size and not (events.windows or events.every):
        yield "events.size", "needs events.windows or events.every to say when"
    if events.windows and events.every:
        yield "events.every", "cannot be combined with events.windows"
    if (events.windows or events.every) and not events.size:
        yield "events.size", "must be above 0 when events are scheduled"
    if max(events.windows, default=0) > trial.years.horizon:
        yield "events.windows", "must end within years.horizon"
    if any(window <= earlier for earlier, window in enumerate(events.windows)):
        yield "events.windows", "has more events than years to put them in"


def _schedule_problems(trial: Trial, key: str) -> Iterator[str]:
    """Yield a message for each fault in the years of the time-varying setting `key`.

    For example, the setting may give values for years in which it has no effect, or may change in a
    step without saying what value holds before that step.
    """
    start, management, schedule = trial.years.start, trial.years.management, trial.setting(key)
    years, first = schedule.years, schedule.values[0]
    is_past = key == "history.catch_multiplier"
    if is_past and not schedule.is_always(first) and not (years and years[0] < management):
        yield (
            f"acts only before {management}, so it needs earlier years, as in "
            f"{{ years = [{start}, {management - 1}], values = [2, 1] }}"
        )
    if not years:
        return
    if years[0] < EARLIEST_YEAR:
        yield f"its years must be calendar years, not {years[0]}"
    if key.startswith(("births.", "changes.")) and years[0] < management:
        yield f"acts only from {management} on, but names {years[0]}"
    acts_from = start if is_past else management
    if key == "surveys.bias":
        biased = (s.year for s in trial.history.surveys if s.kind in _BIASED_KINDS)
        acts_from = min(biased, default=trial.surveys.first_year)
    is_sudden = schedule.shape == "step" or len(schedule.values) == 1
    if is_sudden and years[0] > acts_from and SETTINGS[key].default != Schedule.constant(first):
        yield f"does not say what holds before {years[0]}; give a value for {acts_from} too"
