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

from mse.definition.catalogue import data_folder
from mse.definition.schedule import Schedule
from mse.definition.trial import SettingError, Source, blaming
from mse.definition.values import plain, typed
from mse.errors import InputError, unknown
from mse.scaa import tables
from mse.scaa.data import Cell, Data, Design, Sampling, Survey
from mse.scaa.dynamics import given_gain
from mse.scaa.model import Model, changed, is_parameter
from mse.scaa.settings import NAMED_SECTIONS, SECTIONS, Parameter
from mse.tables import Column, read_table, read_text

FORMAT_VERSION = 1
_TABLES = ("data.catches", "data.surveys", "data.ages", "sampling.catches", "sampling.surveys")
_OTHER_SECTIONS = ("data", "sampling", "experiment")


@attrs.frozen(kw_only=True, eq=False)
class ModelFile:
    """`tables` are paths, by key. `experiment` and `scenarios` hold those sections' values."""

    path: Path
    description: str
    model: Model
    tables: dict[str, Path]
    experiment: dict[str, Any]
    scenarios: dict[str, dict[str, Any]]

    def notes(self) -> dict[str, Any]:
        """What a manifest says of the inputs, beyond their values."""
        sources = {key: [own.mark, own.note] for key, own in self.model.sources.items()}
        return {"description": self.description, "sources": sources}

    def data(self) -> Data:
        model, paths = self.model, self.tables
        if "data.catches" not in paths:
            hint = "; `mse scaa simulate` makes data from it" if paths else ""
            raise InputError(f"{self.path}: data.catches: must name the table of catches{hint}")
        surveys: tuple[Survey, ...] = ()
        samples: tuple[Cell, ...] = ()
        estimates, aged = np.zeros(0), np.zeros((0, len(model.age_classes)))
        catches, _ = tables.read_catches(paths["data.catches"], model)
        if "data.surveys" in paths:
            surveys, estimates = tables.read_surveys(paths["data.surveys"], model)
        if "data.ages" in paths:
            samples, aged = tables.read_ages(paths["data.ages"], model)
        design = Design(catches=catches, surveys=surveys, samples=samples)
        return Data(design=design, estimates=estimates, aged=aged)

    def sampling(self) -> Sampling:
        for key in ("sampling.catches", "sampling.surveys"):
            if key not in self.tables:
                raise InputError(f"{self.path}: {key}: must name a table, to simulate data")
        catches, aged = tables.read_catches(self.tables["sampling.catches"], self.model)
        surveys, _ = tables.read_surveys(self.tables["sampling.surveys"], self.model, planned=True)
        return Sampling(catches=catches, surveys=surveys, aged=aged)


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
    with blaming_file(path):
        return _parse(document, path, settings or {})


@contextlib.contextmanager
def blaming_file(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def written(model: Model, description: str, table_names: Mapping[str, str]) -> str:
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
        entry = plain(value) if isinstance(value, Parameter) else {"value": plain(value)}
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
    with blaming("description"):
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
                with blaming(key):
                    mark = {"mark": rest.pop("source", "user"), "note": rest.pop("note", "")}
                    sources[key] = typed(mark, Source)
                if len(rest) > 1 and not is_parameter(key):
                    stray = min(rest.keys() - {"value"})
                    raise SettingError(key, f"is never estimated, and takes no {stray!r}")
                given = rest if is_parameter(key) else rest["value"]
            values[key] = _resolved(key, given, folder)
    return values, sources


def _resolved(key: str, value: Any, folder: Path) -> Any:
    """A value with the table that it names found, or read, in `folder`."""
    if key in _TABLES:
        with blaming(key):
            return folder / (value if isinstance(value, os.PathLike) else typed(value, str))
    if key == "ageing.error" and isinstance(value, str):
        return tables.read_ageing_error(folder / value)
    if key == "ageing.readability" and isinstance(value, str):
        return tables.read_readability(folder / value)
    if key == "births.multiplier" and isinstance(value, dict) and "file" in value:
        with blaming(key):
            return _series(typed(value, _SeriesFile), folder)
    return value


@attrs.frozen(kw_only=True)
class _SeriesFile:
    file: str
    column: str = "multiplier"
    first_year: int | None = None


def _series(named: _SeriesFile, folder: Path) -> Schedule:
    """A column by year, moved to start in `first_year` if that is given."""
    columns = [Column("year", kind="year"), Column(named.column)]
    rows = sorted(
        (r["year"], r[named.column]) for r in read_table(folder / named.file, columns).rows
    )
    shift = named.first_year - rows[0][0] if named.first_year and rows else 0
    return Schedule(
        years=tuple(year + shift for year, _ in rows), values=tuple(value for _, value in rows)
    )


def _table(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SettingError(key, f"must be a table, such as [{key}], not {value!r}")
    return value
