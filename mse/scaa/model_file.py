"""Model files: TOML in the style of trial files. See docs/scaa-model-files.md."""

import contextlib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mse.definition.grids import data_folder
from mse.definition.schedule import Schedule
from mse.definition.schema import plain_data, typed
from mse.definition.trial import SettingError, Source, as_fault_of
from mse.definition.trial_file import TABLE_KEYS, allow_only, read_series, text_of
from mse.errors import InputError, unknown
from mse.scaa import model_tables
from mse.scaa.data import Data, Design, Sampling, Stratum, SurveyDesign
from mse.scaa.dynamics import given_gain
from mse.scaa.model import Model, changed, is_parameter
from mse.scaa.model_settings import NAMED_SECTIONS, SECTIONS, ModelParameter
from mse.tables import Selection, read_text
from mse.tables.header import share_out_by_file

FORMAT_VERSION = 1
_TABLES = ("data.catches", "data.surveys", "data.ages", "sampling.catches", "sampling.surveys")
_OTHER_SECTIONS = ("data", "sampling", "experiment")


@attrs.frozen(kw_only=True, eq=False)
class ModelFile:
    """A model file's content. `tables` has the path and selection of each table, by key."""

    path: Path
    description: str
    model: Model
    tables: dict[str, tuple[Path, Selection]]
    experiment: dict[str, Any]
    scenarios: dict[str, dict[str, Any]]

    def notes(self) -> dict[str, Any]:
        """What a manifest says of the inputs, beyond their values."""
        sources = {key: [own.mark, own.note] for key, own in self.model.sources.items()}
        return {"description": self.description, "sources": sources}

    def data(self, choices: Selection | None = None) -> Data:
        """Read the tables of [data], with any `choices` added to the file's."""
        model, named = self.model, self.tables
        if "data.catches" not in named:
            hint = "; `mse scaa simulate` makes data from it" if named else ""
            raise InputError(f"{self.path}: data.catches: must name the table of catches{hint}")
        surveys: tuple[SurveyDesign, ...] = ()
        samples: tuple[Stratum, ...] = ()
        estimates, aged = np.zeros(0), np.zeros((0, len(model.age_classes)))
        paths, chosen = self._data_tables(choices or Selection())
        catches, _ = model_tables.read_model_catches(paths["catches"], model, chosen["catches"])
        if "surveys" in paths:
            surveys, estimates = model_tables.read_model_surveys(
                paths["surveys"], model, chosen["surveys"]
            )
        if "ages" in paths:
            samples, aged = model_tables.read_model_ages(paths["ages"], model, chosen["ages"])
        design = Design(catches=catches, surveys=surveys, samples=samples)
        return Data(design=design, estimates=estimates, aged=aged)

    def sampling(self) -> Sampling:
        for key in ("sampling.catches", "sampling.surveys"):
            if key not in self.tables:
                raise InputError(f"{self.path}: {key}: must name a table, to simulate data")
        path, selection = self.tables["sampling.catches"]
        catches, aged = model_tables.read_model_catches(path, self.model, selection)
        path, selection = self.tables["sampling.surveys"]
        surveys, _ = model_tables.read_model_surveys(path, self.model, selection, planned=True)
        return Sampling(catches=catches, surveys=surveys, aged=aged)

    def _data_tables(self, choices: Selection) -> tuple[dict[str, Path], dict[str, Selection]]:
        """Return the path and the selection of each table of [data], by its last name."""
        named = {
            n: self.tables[f"data.{n}"] for n in model_tables.COLUMNS if f"data.{n}" in self.tables
        }
        paths = {name: path for name, (path, _) in named.items()}
        shares = share_out_by_file(choices, {n: (paths[n], model_tables.COLUMNS[n]) for n in named})
        chosen = {}
        for name, (_, in_file) in named.items():
            share = shares[name]
            # Advice is for the model file until the user makes a choice outside it.
            is_outside = share.columns or share.where or in_file.place != "file"
            chosen[name] = attrs.evolve(
                share if is_outside else in_file,
                columns=in_file.columns | share.columns,
                where=in_file.where | share.where,
            )
        return paths, chosen


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted((data_folder() / "scaa").glob("*.toml"))}


def read_model_file(
    name: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
) -> ModelFile:
    """A file, or a shipped one by name. Tables that `settings` names are relative to here."""
    path = Path(name)
    if not path.is_file() and not path.suffix and not path.is_dir():
        if str(name) not in shipped_models():
            raise unknown("model", str(name), shipped_models())
        path = shipped_models()[str(name)]
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    with as_fault_of_file(path):
        return _parse(document, path, settings or {})


@contextlib.contextmanager
def as_fault_of_file(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def model_file_text(model: Model, description: str, table_names: Mapping[str, str]) -> str:
    """A model file that reads back as `model`."""
    sections: dict[str, list[str]] = {
        "data": [f"{key} = {_toml(name)}" for key, name in table_names.items()]
    }
    order = [*SECTIONS, *NAMED_SECTIONS]
    for key, value in sorted(
        model.given.items(), key=lambda own: order.index(own[0].split(".")[0])
    ):
        if value == {}:
            sections.setdefault(key, [])
            continue
        entry = (
            plain_data(value) if isinstance(value, ModelParameter) else {"value": plain_data(value)}
        )
        if source := model.sources.get(key):
            entry |= {"source": source.mark} if source.mark != "user" else {}
        section, _, name = key.rpartition(".")
        shown = entry if len(entry) > 1 else entry["value"]
        sections.setdefault(section, []).append(f"{name} = {_toml(shown)}")
    lines = [f"format_version = {FORMAT_VERSION}", f"description = {_toml(description)}"]
    for section, own in sections.items():
        parts = (
            p if re.fullmatch(r"[\w-]+", p, re.ASCII) else _toml(p) for p in section.split(".")
        )
        lines += ["", f"[{'.'.join(parts)}]", *own]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(own)}" for key, own in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _parse(document: dict[str, Any], path: Path, settings: Mapping[str, Any]) -> ModelFile:
    version = document.pop("format_version", None)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SettingError("format_version", f"{version} needs a newer release of mse")
    if version != FORMAT_VERSION:
        raise SettingError("format_version", f"put format_version = {FORMAT_VERSION} at the top")
    with as_fault_of("description"):
        description = typed(document.pop("description", ""), str)
    scenarios = {}
    sources: dict[str, Source] = {}
    for name, table in _table(document.pop("scenarios", {}), "scenarios").items():
        own = dict(_table(table, f"scenarios.{name}"))
        text = str(own.pop("description", name))
        values, marks = _entries(own, path.parent)
        scenarios[name] = {"description": text} | values
        sources |= {f"scenarios.{name}.{key}": mark for key, mark in marks.items()}
    values, marks = _entries(document, path.parent)
    changes = {key: _resolved(key, value, Path()) for key, value in settings.items()}
    values, sources = changed(values, changes), marks | sources | dict.fromkeys(changes, Source())
    others = {key: values.pop(key) for key in list(values) if key.split(".")[0] in _OTHER_SECTIONS}
    experiment = {k.partition(".")[2]: v for k, v in others.items() if k.startswith("experiment.")}
    for key in others:
        if key not in _TABLES and not key.startswith("experiment."):
            raise unknown("setting", key, _TABLES)
    model = Model.from_settings(values, sources)
    given_gain(model)
    return ModelFile(
        path=path,
        description=description,
        model=model,
        tables={key: own for key, own in others.items() if key in _TABLES},
        experiment=experiment,
        scenarios=scenarios,
    )


def _entries(document: dict[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, Source]]:
    sections, sources = {}, {}
    values: dict[str, Any] = {}
    for name, table in document.items():
        if name in NAMED_SECTIONS:
            for member, own in _table(table, name).items():
                if "." in member or not member.strip() or not member.isprintable():
                    raise SettingError(name, f"{member!r} must be a name without a full stop")
                sections[f"{name}.{member}"] = own
                values[f"{name}.{member}"] = {}
        elif name in SECTIONS or name in _OTHER_SECTIONS:
            sections[name] = table
        else:
            raise unknown("section", name, [*SECTIONS, *NAMED_SECTIONS, *_OTHER_SECTIONS])
    for section, table in sections.items():
        for name, given in _table(table, section).items():
            key = f"{section}.{name}"
            if isinstance(given, dict) and "value" in given:
                rest = dict(given)
                with as_fault_of(key):
                    mark = {"mark": rest.pop("source", "user"), "note": rest.pop("note", "")}
                    sources[key] = typed(mark, Source)
                if len(rest) > 1 and not is_parameter(key):
                    stray = min(rest.keys() - {"value"})
                    raise SettingError(key, f"is never estimated, and takes no {stray!r}")
                given = rest if is_parameter(key) else rest["value"]
            values[key] = _resolved(key, given, folder)
    return values, sources


def _resolved(key: str, value: Any, folder: Path) -> Any:
    """Return a value with the table that it names found, or read, in `folder`."""
    readers = {
        "ageing.error": model_tables.read_ageing_error,
        "ageing.readability": model_tables.read_readability,
    }
    with as_fault_of(key):
        if key in _TABLES:
            return _named_table(value, folder)
        if key in readers and isinstance(value, str | dict):
            return readers[key](*_named_table(value, folder))
        if key == "births.multiplier" and isinstance(value, dict) and "file" in value:
            table = _named_table(value, folder, "column", "first_year")
            years, values = read_series(*table, "multiplier", text_of(value, "column"), key=key)
            first_year = typed(value.get("first_year"), int | None)
            shift = first_year - years[0] if first_year and years else 0
            return Schedule(years=tuple(year + shift for year in years), values=tuple(values))
    return value


def _named_table(value: Any, folder: Path, *other_keys: str) -> tuple[Path, Selection]:
    """Return a table's path and selection. The file need not exist, since it may be replaced."""
    if isinstance(value, os.PathLike):
        return folder / value, Selection()
    if not isinstance(value, dict):
        return folder / typed(value, str), Selection.in_file(value)
    allow_only(value, (*TABLE_KEYS, *other_keys))
    if "file" not in value:
        raise ValueError("lacks the key 'file'")
    return folder / text_of(value, "file"), Selection.in_file(value)


def _table(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SettingError(key, f"must be a table, such as [{key}], not {value!r}")
    return value
