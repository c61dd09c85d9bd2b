"""Read and write model files, the TOML files that define a catch-at-age model and its data.

Their syntax follows that of trial files.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.definition.entries import (
    as_fault_of_file,
    as_table,
    check_format_version,
    named_table,
    read_series,
    split_source,
    text_of,
)
from mse.definition.grids import data_folder
from mse.definition.schedule import Schedule
from mse.definition.schema import plain_data, typed
from mse.definition.toml_files import read_toml, toml_text, toml_value
from mse.definition.trial import CHANGED, SettingError, Source, as_fault_of
from mse.errors import InputError, unknown
from mse.scaa import model_tables
from mse.scaa.data import Data, Design, Sampling, Stratum, SurveyDesign
from mse.scaa.dynamics import given_regulation
from mse.scaa.model import Model, changed, is_parameter
from mse.scaa.model_settings import NAMED_SECTIONS, SECTIONS, ModelParameter
from mse.scaa.model_warnings import warn_of_idle_settings, warn_of_model
from mse.tables import Selection
from mse.tables.frames import NamedFrame, TableSource, table_source
from mse.tables.header import share_out_by_file

_TABLES = ("data.catches", "data.surveys", "data.ages", "sampling.catches", "sampling.surveys")
_FILE_KEYS = ("format_version", "description", "based_on", "scenarios")
_OTHER_SECTIONS = ("data", "sampling", "experiment")


@attrs.frozen(kw_only=True, eq=False)
class ModelFile:
    """A model file's content.

    Attributes:
        path, description: the file's path, and its `description` entry.
        model: the model that it defines.
        origins: for each dotted key, the name of the file that gave the setting, or a note that the
            user overrode it.
        tables: the path of each table named in [data] and [sampling], and the columns and rows to
            read from it, by dotted key.
        experiment: the settings of [experiment], not yet checked.
        scenarios: by name, each scenario's description and changes to the model.
    """

    path: Path
    description: str
    model: Model
    origins: dict[str, str]
    tables: dict[str, tuple[TableSource, Selection]]
    experiment: dict[str, Any]
    scenarios: dict[str, dict[str, Any]]

    def notes(self) -> dict[str, Any]:
        """Return the file's description and each setting's cited source, to store with results."""
        sources = {key: [each.mark, each.note] for key, each in self.model.sources.items()}
        return {"description": self.description, "sources": sources}

    def data(self, choices: Selection | None = None) -> Data:
        """Read the catch, survey and age tables that the file's [data] section names.

        `choices` selects columns and rows, in addition to any selection made in the model file.
        """
        model, named = self.model, self.tables
        if "data.catches" not in named:
            hint = "; `mse scaa simulate` makes data from it" if named else ""
            raise InputError(f"{self.path}: data.catches: must name the table of catches{hint}")
        surveys: tuple[SurveyDesign, ...] = ()
        samples: tuple[Stratum, ...] = ()
        estimates, aged = np.zeros(0), np.zeros((0, len(model.age_classes)))
        tables = self._data_tables(choices or Selection())
        path, selection = tables["catches"]
        catches, _ = model_tables.read_model_catches(path, model, selection)
        if "surveys" in tables:
            path, selection = tables["surveys"]
            surveys, estimates = model_tables.read_model_surveys(path, model, selection)
        if "ages" in tables:
            path, selection = tables["ages"]
            samples, aged = model_tables.read_model_ages(path, model, selection)
        design = Design(catches=catches, surveys=surveys, samples=samples)
        return Data(design=design, estimates=estimates, aged=aged)

    def sampling(self) -> Sampling:
        """Read the tables named in [sampling]: the catches, age samples and surveys to simulate."""
        for key in ("sampling.catches", "sampling.surveys"):
            if key not in self.tables:
                raise InputError(f"{self.path}: {key}: must name a table, to simulate data")
        path, selection = self.tables["sampling.catches"]
        catches, aged = model_tables.read_model_catches(path, self.model, selection)
        path, selection = self.tables["sampling.surveys"]
        surveys, _ = model_tables.read_model_surveys(path, self.model, selection, planned=True)
        return Sampling(catches=catches, surveys=surveys, aged=aged)

    def _data_tables(self, choices: Selection) -> dict[str, tuple[TableSource, Selection]]:
        """Return the source of each table in the [data] section, and the columns and rows to read.

        The result is keyed by table name, such as "catches". The caller's `choices` of columns and
        rows are merged with those in the model file.
        """
        columns = model_tables.COLUMNS
        named = {n: self.tables[f"data.{n}"] for n in columns if f"data.{n}" in self.tables}
        shares = share_out_by_file(choices, {n: (named[n][0], columns[n]) for n in named})
        return {n: (path, _combined(in_file, shares[n])) for n, (path, in_file) in named.items()}


def shipped_models() -> dict[str, Path]:
    """Return the path of each shipped model file, by the model's name."""
    return {path.stem: path for path in sorted((data_folder() / "scaa").glob("*.toml"))}


def read_model_file(
    name: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
) -> ModelFile:
    """Read a model file, or a shipped model by name, and apply the overrides in `settings`.

    A table in `settings` may be a data frame, or a file path relative to the working folder.
    """
    path = _located(name, Path())
    document = read_toml(path)
    with as_fault_of_file(path):
        return _parse(document, path, settings or {})


def model_file_text(model: Model, description: str, table_names: Mapping[str, str]) -> str:
    """Return the TOML text of a file that defines `model`.

    `table_names` maps each kind of data, such as "catches", to the file name to write in the [data]
    section.
    """
    tables: dict[str, dict[str, Any]] = {"": {"description": description}, "data": {**table_names}}
    order = [*SECTIONS, *NAMED_SECTIONS]
    for key in sorted(model.given, key=lambda key: order.index(key.split(".")[0])):
        value = model.given[key]
        if value == {}:
            tables.setdefault(_heading(key), {})
            continue
        entry = plain_data(value)
        if not isinstance(value, ModelParameter):
            entry = {"value": entry}
        if (mark := model.sources.get(key, Source()).mark) != "user":
            entry["source"] = mark
        section, _, name = key.rpartition(".")
        tables.setdefault(_heading(section), {})[name] = entry if len(entry) > 1 else entry["value"]
    return toml_text(tables)


def _located(name: str | os.PathLike[str], folder: Path) -> Path:
    """Return the path of a model file in `folder`, or else of the shipped model of that name."""
    path = folder / name
    if path.is_file() or path.suffix or path.is_dir():
        return path
    if str(name) not in shipped_models():
        raise unknown("model", str(name), shipped_models())
    return shipped_models()[str(name)]


def _layers(document: dict[str, Any], path: Path) -> list[tuple[dict[str, Any], Path]]:
    """Return the parsed model files to apply in order, each as (document, path).

    A model file may inherit settings from a base file, which it names in `based_on`. The base file,
    if there is one, comes first, and `document` itself comes last.
    """
    if "based_on" not in document:
        return [(document, path)]
    with as_fault_of("based_on"):
        base_path = _located(text_of(document, "based_on"), path.parent)
        base = read_toml(base_path)
        check_format_version(base)
        if "based_on" in base:
            raise ValueError(f"{base_path} is itself based on a file; name that one")
    return [(base, base_path), (document, path)]


def _parse(document: dict[str, Any], path: Path, settings: Mapping[str, Any]) -> ModelFile:
    """Build a `ModelFile` from a parsed TOML document, applying the overrides in `settings`."""
    check_format_version(document)
    description = text_of(document, "description")
    values: dict[str, Any] = {}
    sources: dict[str, Source] = {}
    scenarios: dict[str, dict[str, Any]] = {}
    origins: dict[str, str] = {}
    for layer, layer_path in _layers(document, path):
        folder = layer_path.parent
        own_scenarios, scenario_sources = _scenarios(layer.get("scenarios", {}), folder)
        sections = {name: table for name, table in layer.items() if name not in _FILE_KEYS}
        own_values, own_sources = _entries(sections, folder)
        sources = {key: each for key, each in sources.items() if key not in own_values}
        sources |= own_sources | scenario_sources
        origins |= dict.fromkeys(own_values, layer_path.name)
        values, scenarios = (
            changed(values, own_values) if values else own_values,
            scenarios | own_scenarios,
        )
    changes = {key: _resolved(key, value, Path()) for key, value in settings.items()}
    model_values, tables, experiment = {}, {}, {}
    for key, value in changed(values, changes).items():
        if key in _TABLES:
            tables[key] = value
        elif key.startswith("experiment."):
            experiment[key.removeprefix("experiment.")] = value
        elif key.split(".")[0] in _OTHER_SECTIONS:
            raise unknown("setting", key, _TABLES)
        else:
            model_values[key] = value
    sources |= dict.fromkeys(changes, Source())
    model = Model.from_settings(model_values, sources)
    warn_of_model(model, model.given, f"{path}: ")
    warn_of_idle_settings(model, f"{path}: ")
    given_regulation(model)  # Raises if no birth curve gives this MSYR and MSYL.
    return ModelFile(
        path=path,
        description=description,
        model=model,
        origins=origins | dict.fromkeys(changes, CHANGED.note),
        tables=tables,
        experiment=experiment,
        scenarios=scenarios,
    )


def _scenarios(given: Any, folder: Path) -> tuple[dict[str, dict[str, Any]], dict[str, Source]]:
    """Return each scenario's description and settings, and the sources of those settings."""
    scenarios = {}
    all_sources: dict[str, Source] = {}
    for name, table in as_table(given, "scenarios").items():
        sections = dict(as_table(table, f"scenarios.{name}"))
        description = str(sections.pop("description", name))
        values, sources = _entries(sections, folder)
        scenarios[name] = {"description": description} | values
        all_sources |= {f"scenarios.{name}.{key}": source for key, source in sources.items()}
    return scenarios, all_sources


def _entries(document: dict[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, Source]]:
    """Flatten the sections of a model file or scenario into keys such as "mortality.floor".

    Return two dictionaries with such keys: the settings' values, and the sources cited for them.
    """
    sections, sources = {}, {}
    values: dict[str, Any] = {}
    for name, table in document.items():
        if name in NAMED_SECTIONS:
            for member, member_table in as_table(table, name).items():
                if "." in member or not member.strip() or not member.isprintable():
                    raise SettingError(name, f"{member!r} must be a name without a full stop")
                sections[f"{name}.{member}"] = member_table
                values[f"{name}.{member}"] = {}
        elif name in SECTIONS or name in _OTHER_SECTIONS:
            sections[name] = table
        else:
            raise unknown("section", name, [*SECTIONS, *NAMED_SECTIONS, *_OTHER_SECTIONS])
    for section, table in sections.items():
        for name, given in as_table(table, section).items():
            key = f"{section}.{name}"
            if isinstance(given, dict) and "value" in given:
                with as_fault_of(key):
                    sources[key], rest = split_source(given)
                if len(rest) > 1 and not is_parameter(key):
                    stray = min(rest.keys() - {"value"})
                    raise SettingError(key, f"is never estimated, and takes no {stray!r}")
                given = rest if is_parameter(key) else rest["value"]
            values[key] = _resolved(key, given, folder)
    return values, sources


def _resolved(key: str, value: Any, folder: Path) -> Any:
    """Return a setting's value, with any reference to a table file resolved relative to `folder`.

    For a table in [data] or [sampling], the result is its path and the columns and rows to read.
    For an ageing table or a table of birth multipliers, the result is the table's contents. Any
    other value is returned unchanged.
    """
    readers = {
        "ageing.error": model_tables.read_ageing_error,
        "ageing.readability": model_tables.read_readability,
    }
    with as_fault_of(key):
        if key in _TABLES:
            return _table(key, value, folder)
        if key in readers and isinstance(value, str | dict | os.PathLike | pd.DataFrame):
            return readers[key](*_table(key, value, folder))
        if key == "births.multiplier" and isinstance(value, dict) and "file" in value:
            table = named_table(value, folder, "column", "first_year")
            years, values = read_series(*table, key, text_of(value, "column"))
            first_year = typed(value.get("first_year"), int | None)
            shift = first_year - years[0] if first_year and years else 0
            return Schedule(years=tuple(year + shift for year in years), values=tuple(values))
    return value


def _table(key: str, value: Any, folder: Path) -> tuple[TableSource, Selection]:
    """Return the file or data frame that a setting gives, and its choice of columns and rows."""
    if isinstance(value, pd.DataFrame):
        return table_source(value, key), Selection()
    if isinstance(value, NamedFrame):
        return value, Selection()
    if isinstance(value, os.PathLike):
        return folder / value, Selection()
    # The file need not exist yet, since an option may replace it.
    return named_table(value, folder)


def _combined(in_file: Selection, added: Selection) -> Selection:
    """Merge a model file's column and row choices with those `added` by the caller."""
    # Error messages suggest editing the model file, unless the user has made a choice of columns or
    # rows outside the file.
    is_outside = added.columns or added.where or in_file.place != "file"
    columns, where = in_file.columns | added.columns, in_file.where | added.where
    return attrs.evolve(added if is_outside else in_file, columns=columns, where=where)


def _heading(section: str) -> str:
    """Return a section's TOML heading, such as `fleets.hunt`, quoting names where TOML requires."""
    parts = section.split(".")
    return ".".join(p if re.fullmatch(r"[\w-]+", p, re.ASCII) else toml_value(p) for p in parts)
