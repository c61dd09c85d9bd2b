"""The settings in a trial file's sections, each with its source and any table that it names."""

import itertools
from pathlib import Path
from typing import Any

import attrs

from mse.definition.history import Catch
from mse.definition.readers import read_catches, read_surveys
from mse.definition.schedule import Schedule
from mse.definition.settings import SECTIONS, SETTINGS
from mse.definition.trial import SettingError, Source, blaming, checked_setting, unknown_setting
from mse.definition.values import typed
from mse.errors import InputError, unknown
from mse.tables import Column, read_table

_SOURCE_KEYS = ("source", "note")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@attrs.frozen
class Entry:
    value: Any
    source: Source
    path: Path


def read_entries(table: dict[str, Any], others: tuple[str, ...], path: Path) -> dict[str, Entry]:
    """The settings of a file or of a factor's level. The caller reads the keys in `others`."""
    entries = {}
    for section, given in table.items():
        if section in others:
            continue
        is_setting = any(key.endswith(f".{section}") for key in SETTINGS)
        if section in SETTINGS:
            raise InputError(f"{section!r}: write the key without quotes")
        if is_setting and not (section in SECTIONS and isinstance(given, dict)):
            raise unknown_setting(section)
        if section not in SECTIONS:
            raise unknown("key", section, [*SECTIONS, *others])
        for field, value in as_table(given, section).items():
            key = f"{section}.{field}"
            if field in others and key not in SETTINGS:
                raise SettingError(key, f"move '{field}' above the first [section]")
            entries[key] = _entry(key, value, path)
    return entries


def _entry(key: str, given: Any, path: Path) -> Entry:
    if key not in SETTINGS:
        raise unknown_setting(key)
    source = Source()
    with blaming(key):
        if isinstance(given, dict):
            marked = {"mark": given.get("source", "user"), "note": text_of(given, "note")}
            source = typed(marked, Source)
            given = _unmarked(key, given)
        value = with_tables_read(key, given, path.parent)
    return Entry(checked_setting(key, value), source, path)


def _unmarked(key: str, given: dict[str, Any]) -> Any:
    """The value in a table that may also hold its source."""
    own = {name: value for name, value in given.items() if name not in _SOURCE_KEYS}
    if "value" in own and "years" in own:
        raise ValueError("unknown key 'value' beside 'years'; did you mean 'values'?")
    if "value" in own or not (SETTINGS[key].type is Schedule or key.startswith("history.")):
        _allow_only(given, ("value", *_SOURCE_KEYS))
        if "value" not in own:
            raise ValueError("lacks the key 'value'")
        return own["value"]
    return own


def with_tables_read(key: str, value: Any, folder: Path) -> Any:
    """A setting's value, with the table that it names (if any) read from `folder`."""
    options = {"file": value} if isinstance(value, str) else value
    if not isinstance(options, dict):
        return value
    if key == "history.catches":
        return _catches(options, folder)
    if key == "history.surveys":
        _allow_only(options, ("file", "series"))
        series = text_of(options, "series") or None
        return read_surveys(_table_path(options, "file", folder), series=series)
    names_table = not isinstance(value, str) or value.lower().endswith(_TABLE_SUFFIXES)
    if SETTINGS[key].type is Schedule and names_table and options.keys() & {"file", "column"}:
        return _schedule(key, options, folder)
    return value


def _catches(options: dict[str, Any], folder: Path) -> tuple[Catch, ...]:
    _allow_only(options, ("file", "updated_by", "male_share"))
    with blaming("male_share"):
        male_share = typed(options.get("male_share", 0.5), float)
    by_year = {
        catch.year: catch
        for key in (["file", "updated_by"] if "updated_by" in options else ["file"])
        for catch in read_catches(_table_path(options, key, folder), male_share=male_share)
    }
    return tuple(by_year[year] for year in sorted(by_year))


def _schedule(key: str, options: dict[str, Any], folder: Path) -> dict[str, Any]:
    _allow_only(options, ("file", "column", "shape"))
    column = text_of(options, "column") or key.split(".")[1]
    if column.casefold() == "year":
        raise ValueError("column must name the column of values, not that of the years")
    aliases = () if "column" in options else ("value",)
    kind: Any = "count" if key.startswith("hunt.") else "number"
    columns = [Column("year", kind="year", aliases=("år",)), Column(column, kind, aliases)]
    rows = read_table(_table_path(options, "file", folder), columns).rows
    rows = sorted(rows, key=lambda row: row["year"])
    for earlier, row in itertools.pairwise(rows):
        if row["year"] == earlier["year"]:
            raise row.error("year", f"{row['year']} is given twice")
    series = {"years": [row["year"] for row in rows], "values": [row[column] for row in rows]}
    return series | {"shape": options.get("shape", "linear")}


def _table_path(options: dict[str, Any], key: str, folder: Path) -> Path:
    name = text_of(options, key)
    if not name:
        raise ValueError(f'needs a table\'s name, as in {key} = "table.csv"')
    if not name.isprintable():
        raise ValueError(f"{name!r} is not a file's name; write a path with forward slashes")
    path = folder / name
    if not path.exists():
        beside = [each.name for each in path.parent.glob("*") if each.suffix in _TABLE_SUFFIXES]
        raise unknown("file", path.name, beside, hint=f"there is no {path}.")
    return path


def _allow_only(table: dict[str, Any], keys: tuple[str, ...]) -> None:
    for key in table:
        if key not in keys:
            raise unknown("key", key, keys)


def as_table(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        shown = f"[[{key}]] or a list" if isinstance(value, list) else repr(value)
        raise SettingError(key, f"must be a table, such as [{key}], not {shown}")
    return value


def text_of(table: dict[str, Any], key: str) -> str:
    with blaming(key):
        return typed(table.get(key, ""), str)
