"""The settings in a trial file's sections, each with its source and any table that it names."""

from pathlib import Path
from typing import Any

import attrs

from mse.definition.history import Catch
from mse.definition.readers import read_selected_catches, read_selected_surveys
from mse.definition.schedule import Schedule
from mse.definition.settings import SECTIONS, SETTINGS
from mse.definition.trial import SettingError, Source, blaming, checked_setting, unknown_setting
from mse.definition.values import typed
from mse.errors import InputError, unknown
from mse.tables import Column, Selection, read_table
from mse.tables.labels import check_one_stock, differing_labels, repeats

_SOURCE_KEYS = ("source", "note")
TABLE_KEYS = ("file", "columns", "where")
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
        allow_only(given, ("value", *_SOURCE_KEYS))
        if "value" not in own:
            raise ValueError("lacks the key 'value'")
        return own["value"]
    return own


def with_tables_read(key: str, value: Any, folder: Path) -> Any:
    """Return a setting's value, with the table that it names (if any) read from `folder`."""
    options = {"file": value} if isinstance(value, str) else value
    if not isinstance(options, dict):
        return value
    if key == "history.catches":
        return _catches(value, options, folder)
    if key == "history.surveys":
        series = text_of(options, "series") or None
        return read_selected_surveys(*_named_table(value, folder, "series"), series=series)
    names_table = not isinstance(value, str) or value.lower().endswith(_TABLE_SUFFIXES)
    if SETTINGS[key].type is Schedule and names_table and options.keys() & {"file", "column"}:
        path, selection = _named_table(value, folder, "column", "shape")
        column = text_of(options, "column")
        years, values = read_series(path, selection, key.split(".")[1], column, key=key)
        return {"years": years, "values": values, "shape": options.get("shape", "linear")}
    return value


def _catches(value: Any, options: dict[str, Any], folder: Path) -> tuple[Catch, ...]:
    tables = [_named_table(value, folder, "updated_by", "male_share")]
    if "updated_by" in options:
        with blaming("updated_by"):
            tables.append(_named_table(options["updated_by"], folder))
    with blaming("male_share"):
        male_share = typed(options.get("male_share", 0.5), float)
    by_year = {
        catch.year: catch
        for table in tables
        for catch in read_selected_catches(*table, male_share=male_share)
    }
    return tuple(by_year[year] for year in sorted(by_year))


def read_series(
    path: Path, selection: Selection, name: str, heading: str, *, key: str
) -> tuple[list[int], list[float]]:
    """Return the years and values of a table of one quantity, sorted by year.

    Args:
        path: the table.
        selection: the user's choice of columns and rows.
        name: the column of values, unless `heading` is given.
        heading: the setting's `column`, or nothing.
        key: the setting.
    """
    if heading.casefold() == "year":
        raise ValueError("column must name the column of values, not that of the years")
    kind: Any = "count" if key.startswith("hunt.") else "number"
    values = Column(heading or name, kind, () if heading else ("value",))
    table = read_table(path, [Column("year", "year", ("år",)), values], selection=selection)
    repeated = repeats((row["year"], row) for row in table.rows)
    check_one_stock(table, table.rows, one_area=repeated)
    for rows in repeated:
        problem = f"{rows[1]['year']} is given twice"
        for label, (first, *_) in list(differing_labels(table, rows).items())[:1]:
            problem += f"; to keep the first, {selection.advice('where', label, first)}"
        raise rows[1].error("year", problem)
    # Once the one column of values is chosen, the others are plainly its alternatives.
    if not heading and name not in selection.columns:
        table.warn_of_unread(name)
    rows = sorted(table.rows, key=lambda row: row["year"])
    return [row["year"] for row in rows], [row[values.name] for row in rows]


def _named_table(given: Any, folder: Path, *other_keys: str) -> tuple[Path, Selection]:
    """Return the path and selection of a table given as a name, or as `{ file = …, … }`."""
    options = given if isinstance(given, dict) else {"file": given}
    allow_only(options, (*TABLE_KEYS, *other_keys))
    return _table_path(text_of(options, "file"), folder), Selection.in_file(given)


def _table_path(name: str, folder: Path) -> Path:
    if not name:
        raise ValueError('needs a table\'s name, as in file = "table.csv"')
    if not name.isprintable():
        raise ValueError(f"{name!r} is not a file's name; write a path with forward slashes")
    path = folder / name
    if not path.exists():
        beside = [each.name for each in path.parent.glob("*") if each.suffix in _TABLE_SUFFIXES]
        raise unknown("file", path.name, beside, hint=f"there is no {path}.")
    return path


def allow_only(table: dict[str, Any], keys: tuple[str, ...]) -> None:
    """Refuse a table that has a key other than `keys`."""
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
