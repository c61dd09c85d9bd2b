"""A catch-at-age model: its structure, and the values of its parameters."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from mse.definition.declaring import Setting, declared_settings, refuse_absurd, with_meaning
from mse.definition.schema import checked_value, plain_data, typed
from mse.definition.trial import SettingError, Source, as_fault_of
from mse.errors import unknown
from mse.scaa import model_settings
from mse.scaa.model_settings import (
    FIRST_SETTINGS,
    NAMED_SECTIONS,
    OPTIONAL_SECTIONS,
    SECTIONS,
    ModelParameter,
)

MOST_YEARS = 400
DOME = ("rise", "plateau", "fall")
# A model gives its productivity as one of these, so a change to either removes the other.
PRODUCTIVITY = ("population.msyr", "population.resilience")


@attrs.frozen(kw_only=True, cache_hash=True)
class Model:
    """A catch-at-age model's settings, grouped by the sections of its model file.

    Two models are equal if their settings have the same values; `given` and `sources` are ignored.

    Attributes:
        fleets, series: the name and settings of each fleet, and of each series of surveys.
        given: the settings that were specified rather than left at their defaults, by dotted key.
        sources: the stated source of each specified setting.
    """

    years: model_settings.ModelYears
    population: model_settings.ModelPopulation
    growth: model_settings.Growth | None
    mortality: model_settings.Mortality
    capacity: model_settings.Capacity
    births: model_settings.ModelBirths
    ageing: model_settings.Ageing
    change: model_settings.Change | None
    fitting: model_settings.Fitting
    fleets: tuple[tuple[str, model_settings.Fleet], ...]
    series: tuple[tuple[str, model_settings.SurveySeries], ...]
    given: Mapping[str, Any] = attrs.field(eq=False, repr=False)
    sources: Mapping[str, Source] = attrs.field(eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        for check in (_year_problems, _biology_problems, _ageing_problems):
            for key, problem in check(self):
                raise SettingError(key, _explained(key, problem))

    @classmethod
    def from_settings(
        cls, values: Mapping[str, Any], sources: Mapping[str, Source] | None = None
    ) -> "Model":
        """Build a model from its settings, given by dotted key.

        The entry `"fleets.NAME": {}` on its own declares a fleet with uniform selectivity.
        """
        by_section: dict[str, dict[str, Any]] = {}
        given: dict[str, Any] = {}
        for key, value in values.items():
            if re.fullmatch(r"(fleets|series)\.[^.]+", key) and value == {}:
                given[key] = {}
                by_section.setdefault(key, {})
            else:
                section, _, name = key.rpartition(".")
                given[key] = by_section.setdefault(section, {})[name] = _checked(key, value)
        sections = {
            name: None
            if name in OPTIONAL_SECTIONS and name not in by_section
            else _section(name, kind, by_section.get(name, {}))
            for name, kind in SECTIONS.items()
        }
        named = {
            group: tuple(
                (section.partition(".")[2], _section(section, kind, fields))
                for section, fields in by_section.items()
                if section.startswith(f"{group}.")
            )
            for group, kind in NAMED_SECTIONS.items()
        }
        arguments: dict[str, Any] = sections | named
        return cls(**arguments, given=given, sources=dict(sources or {}))

    def with_settings(self, changes: Mapping[str, Any]) -> "Model":
        """Return a copy with some settings changed. A value of None removes a setting.

        A parameter that is given a plain number keeps its bounds (see `changed`).
        """
        return Model.from_settings(changed(self.given, changes), self.sources)

    @property
    def calendar(self) -> range:
        """The years that the model spans."""
        return range(self.years.first, self.years.last + 1)

    @property
    def fleet_names(self) -> list[str]:
        """The fleets' names, in the file's order."""
        return [name for name, _ in self.fleets]

    @property
    def samplers(self) -> dict[str, model_settings.Sampler]:
        """The settings of each fleet and survey series, keyed by section, as in "fleets.hunt"."""
        return {
            f"{group}.{name}": member
            for group in NAMED_SECTIONS
            for name, member in getattr(self, group)
        }

    def source_of_ages(self, name: str) -> str:
        """Return "fleets.NAME" if `name` is a fleet, and otherwise "series.NAME" (a survey series).

        This is the section of the model that has the settings for the age samples from that source.
        """
        return f"fleets.{name}" if name in self.fleet_names else f"series.{name}"

    @property
    def age_classes(self) -> range:
        """The age classes of the data. The first includes younger ages, and the last older ages."""
        return range(self.ageing.youngest, (self.ageing.oldest or self.population.max_age) + 1)

    def settings(self) -> dict[str, Any]:
        """Return the value of every setting, including defaults, by dotted key."""
        sections = {name: getattr(self, name) for name in SECTIONS if getattr(self, name)}
        return {
            f"{name}.{field}": value
            for name, section in (sections | self.samplers).items()
            for field, value in attrs.asdict(section, recurse=False).items()
        }

    def parameters(self) -> dict[str, ModelParameter]:
        """Return the settings that a fit could estimate, by dotted key."""
        return {k: v for k, v in self.settings().items() if isinstance(v, ModelParameter)}

    def record(self) -> dict[str, Any]:
        """Return the settings that identify the model in stored results, as plain data.

        The result has, in a fixed order, every setting that existed in this package's first
        release. A newer setting is included only if it differs from its default, so that adding a
        setting to the package does not invalidate stored results.
        """
        values = self.settings()
        sections = dict.fromkeys(key.rpartition(".")[0] for key in values)
        first = [
            f"{section}.{name}"
            for group, names in FIRST_SETTINGS.items()
            for section in sections
            if section.partition(".")[0] == group
            for name in names.split()
        ]
        later = [
            key
            for key in sorted(values.keys() - first)
            if values[key] != setting_named(key).default
        ]
        return {key: plain_data(values[key]) for key in first + later}


def changed(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings `values` updated with `changes`. A change of None removes a setting.

    Giving a parameter a plain number keeps its bounds and its phase (the stage of the fit at which
    it starts to be estimated). To change those, append ".bounds" or ".phase" to the parameter's
    key.
    """
    given = {key for key in PRODUCTIVITY if changes.get(key) is not None}
    replaced = set(PRODUCTIVITY) - given if given else ()
    merged = {key: value for key, value in values.items() if key not in replaced}
    for key, value in changes.items():
        stem, _, part = key.rpartition(".")
        if part in ("bounds", "phase") and is_parameter(stem):
            merged[stem] = _parts_of(stem, merged) | {part: value}
        elif value is None:
            merged.pop(key, None)
        elif _is_value_alone(key, value):
            merged[key] = _parts_of(key, merged) | {"value": value}
        else:
            merged[key] = value
    return merged


def is_parameter(key: str) -> bool:
    """Return whether a setting is one that a fit could estimate."""
    section, _, name = key.rpartition(".")
    field = _fields(section).get(name)
    return field is not None and field.type in (ModelParameter, ModelParameter | None)


def _is_value_alone(key: str, value: Any) -> bool:
    """Return whether `key` is an estimable parameter given as a plain value, without bounds."""
    return is_parameter(key) and not isinstance(value, Mapping | ModelParameter)


def _parts_of(key: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value, bounds and estimation phase of the parameter `key`, as a dictionary.

    The parameter is looked up in the settings `values`, and its default is used if it is absent.
    Any of the three entries that is unset is left out.
    """
    parameter = values.get(key, setting_named(key).default)
    if isinstance(parameter, Mapping | ModelParameter):
        return dict(plain_data(parameter))
    return {} if parameter in (None, attrs.NOTHING) else {"value": parameter}


# An experiment makes hundreds of models, and each setting of each one is looked up.
_declared: Callable[[type], dict[str, Setting]] = functools.cache(declared_settings)


def _fields(section: str) -> dict[str, Setting]:
    """Return a section's setting declarations by name, or {} if there is no such section."""
    group, _, name = section.partition(".")
    kind = NAMED_SECTIONS.get(group) if name and "." not in name else SECTIONS.get(section)
    return _declared(kind) if kind else {}


def setting_named(key: str) -> Setting:
    """Return the declaration of the setting `key`, or raise `InputError` if it is unknown."""
    section, _, name = key.rpartition(".")
    if name in _fields(section):
        return _fields(section)[name]
    known = [f"{each}.{field}" for each in (*SECTIONS, section) for field in _fields(each)]
    raise unknown("setting", key, known, hint="docs/scaa.md lists them.")


def _checked(key: str, value: Any) -> Any:
    """Convert `value` to the type of the setting `key`, raising an error if it is out of range."""
    field = setting_named(key)
    with as_fault_of(key):
        if _is_value_alone(key, value):
            value = {"value": value}
        if isinstance(value, Mapping) and value.get("phase") and not value.get("bounds"):
            raise ValueError("has a phase, so it needs bounds = [low, high]")
        if is_parameter(key) and isinstance(value, Mapping) and "value" in value:
            # Check the unit first: a value in the wrong unit is also outside its bounds, but the
            # unit is the more useful thing to report.
            refuse_absurd(checked_value({"value": value["value"]}, field), field)
        try:
            value = typed(value, field.type)
        except ValueError as error:
            raise ValueError(_explained(key, str(error))) from None
        refuse_absurd(checked_value(value, field), field)
        return value


def _explained(key: str, problem: str) -> str:
    """Return the error message `problem`, followed by a description of the setting `key`.

    If `key` names a whole section instead of one setting, the message is returned unchanged.
    """
    section, _, name = key.rpartition(".")
    if name not in _fields(section):
        return problem
    sentence = problem if problem.endswith((".", "?")) else f"{problem}."
    return with_meaning(sentence, setting_named(key))


def _section(name: str, kind: type[Any], given: dict[str, Any]) -> Any:
    """Build one section of the model, raising `SettingError` if a required setting is missing."""
    for field in attrs.fields(kind):
        if field.default is attrs.NOTHING and field.name not in given:
            raise SettingError(f"{name}.{field.name}", "must be given")
    return kind(**given)


def _year_problems(model: Model) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each setting that conflicts with the model's range of years."""
    years, births, capacity = model.calendar, model.births, model.capacity
    if not 2 <= len(years) <= MOST_YEARS:
        yield "years.last", f"must be from 1 to {MOST_YEARS - 1} years after years.first"
    for key, year, sd in (
        ("births.first_deviation", births.first_deviation, births.deviation_sd),
        ("capacity.first_step", capacity.first_step, capacity.step_sd),
    ):
        if sd and year is not None and year <= years[0]:
            yield key, "must be after years.first, in which the stock is at K"
    for name in ("before", "after") if model.change else ():
        first, last = getattr(model.change, name)
        if not years[0] <= first <= last <= years[-1]:
            yield f"change.{name}", f"must be a first and a last year in {years[0]} to {years[-1]}"
    if not births.multiplier.years and not births.multiplier.is_always(1):
        yield "births.multiplier", "needs years, as in { years = [2021, 2022], values = [1, 0.7] }"


def _biology_problems(model: Model) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each stock or fleet setting that conflicts with other settings."""
    population, capacity = model.population, model.capacity
    if not population.maturity[0] < population.maturity[1] <= population.max_age:
        yield "population.maturity", "must be the ages at 50% and 95%, up to population.max_age"
    if population.depensation and population.recruitment != "beverton-holt":
        yield "population.depensation", 'needs population.recruitment = "beverton-holt"'
    if (population.msyr is None) == (population.resilience is None):
        yield "population.msyr", "must be given, or else population.resilience, but not both"
    if population.resilience is not None and population.hold != "resilience":
        yield "population.resilience", 'needs population.hold = "resilience"'
    if population.hold == "resilience" and population.msyr and population.msyr.is_estimated:
        yield "population.hold", 'must be "msyr" when population.msyr is estimated'
    if not model.growth and population.density_of.endswith("biomass"):
        yield "population.density_of", "is a biomass, so the model needs a [growth] section"
    if not model.growth and capacity.unit == "tonnes":
        yield "capacity.unit", "is tonnes, so the model needs a [growth] section"
    for name in ("half_year", *DOME):
        value = getattr(capacity, name)
        if value is None and not capacity.peak.is_zero:
            yield f"capacity.{name}", "must be given with capacity.peak"
        if value is not None and capacity.peak.is_zero:
            yield f"capacity.{name}", "has no effect without capacity.peak"
    if model.mortality.senescent_form == "rate" and not model.mortality.senescent.value:
        yield "mortality.senescent", 'must be above 0 with mortality.senescent_form = "rate"'
    for section, sampler in model.samplers.items():
        present = [getattr(sampler, name) is not None for name in ("half_age", *DOME)]
        if present not in ([False] * 4, [True, True, False, False], [True] * 4):
            yield section, "needs half_age and rise, and for a dome also plateau and fall"
    if not model.fleets:
        yield "fleets", "the model needs a fleet, such as an empty section [fleets.hunt]"


def _ageing_problems(model: Model) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each invalid setting in the [ageing] section."""
    ageing, max_age = model.ageing, model.population.max_age
    if ageing.youngest >= max_age:
        yield "ageing.youngest", "must be under population.max_age"
    if len(model.age_classes) < 2 or model.age_classes[-1] > max_age:
        yield "ageing.oldest", "must be above ageing.youngest, and at most population.max_age"
    if ageing.error and ageing.error_cv:
        yield "ageing.error_cv", "cannot be combined with ageing.error"
    if any(min(row) < 0 or row[0] % 1 or row[1] % 1 for row in ageing.error):
        yield "ageing.error", "needs whole ages, and nothing negative"
    for age in range(1, max_age + 1) if ageing.error else ():
        total = sum(chance for true_age, _, chance in ageing.error if true_age == age)
        if abs(total - 1) > 0.02:
            yield "ageing.error", f"its probabilities for true age {age} sum to {total:g}, not 1"
    ages = [row[0] for row in ageing.readability]
    if len(set(ages)) < len(ages):
        yield "ageing.readability", "gives an age twice"
