"""Trial files: a base case, and factors whose levels are crossed. See docs/trial-files.md."""

import itertools
import string
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from mse.definition.readers import read_catches, read_surveys
from mse.definition.schedule import Schedule
from mse.definition.settings import SECTIONS, SETTINGS
from mse.definition.trial import (
    SettingError,
    Source,
    Trial,
    blaming,
    checked_setting,
    unknown_setting,
)
from mse.definition.values import typed
from mse.errors import InputError, unknown
from mse.tables import Column, read_table, read_text

FORMAT_VERSION = 1
MAX_TRIALS = 10_000
_FILE_KEYS = ("format_version", "stock", "name", "description", "factors")


@attrs.frozen
class _Entry:
    value: Any
    source: Source
    path: Path


@attrs.frozen
class _Level:
    entries: dict[str, _Entry]
    description: str
    only: dict[str, tuple[str, ...]]


@attrs.frozen
class _File:
    name: str
    description: str
    entries: dict[str, _Entry]
    factors: dict[str, dict[str, _Level]]


def read_grid(path: Path, shipped_stocks: Mapping[str, Path]) -> list[Trial]:
    """The trials of a trial file. Its `stock` is a path beside it or a shipped stock's name."""
    file = _read(path, shipped_stocks, ())
    trials: dict[str, Trial] = {}
    for chosen in _combinations(file, path):
        levels = [file.factors[factor][level] for factor, level in chosen.items()]
        name = file.name.format_map(chosen)
        if name.casefold() in trials:
            raise InputError(f"{path}: name: two trials are both called {name!r}")
        if "," in name or not name.strip() or not name.isprintable():
            raise InputError(f"{path}: name: {name!r} must be one line of text without a comma")
        trials[name.casefold()] = _trial(name, file, levels, path)
    if not trials:
        raise InputError(f"{path}: the `only` keys leave no trial")
    return list(trials.values())


def _trial(name: str, file: _File, levels: list[_Level], path: Path) -> Trial:
    varied: dict[str, _Entry] = {}
    for level in levels:
        if twice := sorted(varied.keys() & level.entries.keys()):
            raise InputError(f"{path}: {twice[0]}: is set by two factors in trial {name}; keep one")
        varied |= level.entries
    entries = file.entries | varied
    described = [level.description for level in levels if level.description]
    try:
        return Trial.from_settings(
            name,
            {key: entry.value for key, entry in entries.items()},
            description="; ".join(described) or file.description,
            sources={key: entry.source for key, entry in entries.items()},
        )
    except SettingError as error:
        culprit = entries[error.key].path if error.key in entries else path
        raise InputError(f"{culprit}: {error} (trial {name})") from None


def _combinations(file: _File, path: Path) -> Iterator[dict[str, str]]:
    crossed = _factors_named(file.name, path)
    count = 1
    for factor in crossed:
        if factor not in file.factors:
            hint = "define it under [factors]."
            raise InputError(f"{path}: name: {unknown('factor', factor, file.factors, hint=hint)}")
        count *= len(file.factors[factor])
        for name, level in file.factors[factor].items():
            _check_only(level, f"{path}: factors.{factor}.{name}.only", crossed, file)
    if count > MAX_TRIALS:
        raise InputError(f"{path}: the factors cross to {count:,} trials; at most {MAX_TRIALS:,}")
    for names in itertools.product(*(file.factors[factor] for factor in crossed)):
        chosen = dict(zip(crossed, names, strict=True))
        if all(
            chosen[other] in allowed
            for factor, name in chosen.items()
            for other, allowed in file.factors[factor][name].only.items()
        ):
            yield chosen


def _check_only(level: _Level, place: str, crossed: list[str], file: _File) -> None:
    for other, allowed in level.only.items():
        if other not in crossed:
            raise InputError(f"{place}: {unknown('factor', other, crossed)}")
        for name in allowed:
            if name not in file.factors.get(other, [name]):
                raise InputError(f"{place}: {unknown('level', name, file.factors[other])}")


def _factors_named(pattern: str, path: Path) -> list[str]:
    try:
        parts = [part[1:] for part in string.Formatter().parse(pattern) if part[1] is not None]
        if all(field and field.isidentifier() and not (a or b) for field, a, b in parts):
            return list(dict.fromkeys(str(field) for field, _, _ in parts))
    except ValueError:
        pass
    raise InputError(f'{path}: name: braces must hold a factor\'s name, as in "T-{{msyr}}"')


def _read(path: Path, shipped_stocks: Mapping[str, Path], reached_from: tuple[Path, ...]) -> _File:
    if path.resolve() in reached_from:
        raise InputError(f"{path}: stock: the files name each other in a circle")
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    try:
        own = _parse(document, path)
        stock = _text(document, "stock")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    unused = own.factors.keys() - set(_factors_named(own.name, path))
    if unused and not reached_from and (stock or "name" in document):
        factor = min(unused)
        raise InputError(f"{path}: name: must hold {{{factor}}} to cross the factor '{factor}'")
    if not stock:
        return own
    stock_path = path.parent / stock
    if not stock_path.is_file():
        if stock not in shipped_stocks:
            hint = f"there is no file {stock_path}."
            raise InputError(f"{path}: {unknown('stock', stock, shipped_stocks, hint=hint)}")
        stock_path = shipped_stocks[stock]
    base = _read(stock_path, shipped_stocks, (*reached_from, path.resolve()))
    for factor in base.factors.keys() - own.factors.keys():
        if factor in _factors_named(own.name, path):
            for level in base.factors[factor].values():
                if lost := sorted(own.entries.keys() & level.entries.keys()):
                    raise InputError(
                        f"{path}: {lost[0]}: would be replaced by the stock's factor '{factor}'; "
                        f"take {{{factor}}} out of the name, or define that factor here"
                    )
    return _File(
        own.name,
        own.description or base.description,
        base.entries | own.entries,
        base.factors | own.factors,
    )


def _parse(document: dict[str, Any], path: Path) -> _File:
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SettingError("format_version", f"{version} needs a newer release of mse")
    entries = _entries(document, _FILE_KEYS, path)
    if version != FORMAT_VERSION:
        raise SettingError("format_version", f"put format_version = {FORMAT_VERSION} at the top")
    factors = {
        factor: {
            name: _level(_table(level, f"factors.{factor}.{name}"), f"{factor}.{name}", path)
            for name, level in _table(levels, f"factors.{factor}").items()
        }
        for factor, levels in _table(document.get("factors", {}), "factors").items()
    }
    default_name = "-".join(f"{{{factor}}}" for factor in factors) or path.stem
    name = _text(document, "name") or default_name
    return _File(name, _text(document, "description"), entries, factors)


def _level(table: dict[str, Any], name: str, path: Path) -> _Level:
    with blaming(f"factors.{name}"):
        only = {
            factor: tuple(map(str, levels if isinstance(levels, list) else [levels]))
            for factor, levels in _table(table.get("only", {}), "only").items()
        }
        entries = _entries(table, ("description", "only"), path)
        return _Level(entries, _text(table, "description"), only)


def _entries(table: dict[str, Any], other_keys: tuple[str, ...], path: Path) -> dict[str, _Entry]:
    entries = {}
    for section, given in table.items():
        if section in other_keys:
            continue
        if section not in SECTIONS:
            if any(key.endswith(f".{section}") for key in SETTINGS):
                raise unknown_setting(section)
            raise unknown("key", section, [*SECTIONS, *other_keys])
        for field, value in _table(given, section).items():
            entries[f"{section}.{field}"] = _entry(f"{section}.{field}", value, path)
    return entries


def _entry(key: str, given: Any, path: Path) -> _Entry:
    if key not in SETTINGS:
        raise unknown_setting(key)
    source = Source()
    with blaming(key):
        if isinstance(given, dict) and "value" in given:
            _allow_only(given, ("value", "source", "note"))
            marked = {"mark": given.get("source", "user"), "note": given.get("note", "")}
            given, source = given["value"], typed(marked, Source)
        value = with_tables_read(key, given, path.parent)
    return _Entry(checked_setting(key, value), source, path)


def with_tables_read(key: str, value: Any, folder: Path) -> Any:
    """A setting's value, with the table that it names (if any) read from `folder`."""
    options = {"file": value} if isinstance(value, str) else value
    if not (isinstance(options, dict) and "file" in options):
        return value
    if key == "history.catches":
        _allow_only(options, ("file", "male_share"))
        male_share = checked_setting("hunt.male_share", options.get("male_share", 0.5))
        return read_catches(folder / _text(options, "file"), male_share=male_share)
    if key == "history.surveys":
        _allow_only(options, ("file", "series"))
        series = _text(options, "series") or None
        return read_surveys(folder / _text(options, "file"), series=series)
    if SETTINGS[key].type is Schedule and isinstance(value, dict):
        _allow_only(options, ("file", "column", "shape"))
        column = _text(options, "column") or key.split(".")[1]
        aliases = () if "column" in options else ("value",)
        kind: Any = "count" if key.startswith("hunt.") else "number"
        columns = [Column("year", kind="year"), Column(column, kind=kind, aliases=aliases)]
        rows = read_table(folder / _text(options, "file"), columns).rows
        rows = sorted(rows, key=lambda row: row["year"])
        for earlier, row in itertools.pairwise(rows):
            if row["year"] == earlier["year"]:
                raise row.error("year", f"{row['year']} is given twice")
        series_by_year = {"years": [r["year"] for r in rows], "values": [r[column] for r in rows]}
        return series_by_year | {"shape": options.get("shape", "linear")}
    return value


def _allow_only(table: dict[str, Any], keys: tuple[str, ...]) -> None:
    for key in table:
        if key not in keys:
            raise unknown("key", key, keys)


def _table(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SettingError(key, f"must be a table, such as [{key}], not {value!r}")
    return value


def _text(table: dict[str, Any], key: str) -> str:
    with blaming(key):
        return typed(table.get(key, ""), str)
