"""Reading a trial file, which defines a grid of trials.

The file has settings, may name a stock file to build on, and may have factors. Each combination of
the factors' levels is one trial.
"""

import contextlib
import itertools
import math
import os
import string
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from mse._util.listing import year_ranges
from mse.definition.covariance_table import read_covariance
from mse.definition.entries import (
    SOURCE_KEYS,
    as_fault_of_file,
    as_table,
    check_format_version,
    named_table,
    read_series,
    refuse_newer_format,
    split_source,
    text_of,
)
from mse.definition.history import Catch
from mse.definition.history_tables import (
    CATCH_COLUMNS,
    completed_to,
    read_catches,
    read_selected_catches,
    read_selected_surveys,
    read_surveys,
)
from mse.definition.schedule import Schedule
from mse.definition.schema import allow_only, typed
from mse.definition.setting_warnings import warn_of_equal_trials, warn_of_settings
from mse.definition.settings import PRIOR_KEYS, SECTIONS, SETTINGS
from mse.definition.toml_files import read_toml
from mse.definition.trial import (
    CHANGED,
    SettingError,
    Source,
    Trial,
    as_fault_of,
    checked_setting,
    unknown_setting,
)
from mse.errors import InputError, unknown, warn
from mse.tables import Selection
from mse.tables.frames import is_frame
from mse.tables.header import share_out_by_file
from mse.tables.sources import file_and_sheet

MAX_TRIALS = 10_000
_FILE_KEYS = ("format_version", "stock", "name", "description", "only", "factors")
_LEVEL_KEYS = ("description", "only")
_NOT_IN_NAMES = str.maketrans(",{}", "___")
# By factor, the levels that an `only` key allows.
_Only = dict[str, tuple[str, ...]]

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_FRAME_READERS: dict[str, Callable[[Any], Any]] = {
    "history.catches": read_catches,
    "history.high_catches": read_catches,
    "history.surveys": read_surveys,
}


@attrs.frozen
class _Entry:
    """A setting's value, with its `Source` (such as a paper) and the file that set it."""

    value: Any
    source: Source
    path: Path


@attrs.frozen
class _Level:
    """One level of a factor in a trial file, such as one value of MSYR.

    `entries` are the settings that the level makes, and `path` is the file that defines it. `only`
    restricts the levels of other factors with which this level is combined.
    """

    entries: dict[str, _Entry]
    description: str
    only: _Only
    path: Path


@attrs.frozen
class _TrialFile:
    """A trial file's content. `name` is the pattern of its trials' names, such as "T-{msyr}"."""

    name: str
    description: str
    only: _Only
    entries: dict[str, _Entry]
    factors: dict[str, dict[str, _Level]]


def read_grid(
    path: Path, shipped_stocks: Mapping[str, Path], changes: Mapping[str, Any] | None = None
) -> list[Trial]:
    """Read a trial file, and return one trial for each allowed combination of its factors' levels.

    The file's `stock` key may name a file of base settings: either a file beside it, or one of
    `shipped_stocks`, the stock files that come with this package.

    `changes` are the user's overrides of settings, as from `--set`. Normally the caller applies
    them afterwards. They are applied here only to a trial that would be invalid without them, so
    that a user can override a faulty value in the file.
    """
    changes = changes or {}
    file = _read_with_stock(path, shipped_stocks, (), changes)
    combinations = _combinations(file, path)
    trials: dict[str, Trial] = {}
    for chosen in combinations:
        levels = [file.factors[factor][level] for factor, level in chosen.items()]
        name = file.name.format_map(chosen)
        if name.casefold() in trials:
            raise InputError(
                f"{path}: name: two trials are both called {name!r}; rename a level, or put a "
                "hyphen between the factors"
            )
        if "," in name or not name or name != name.strip() or not name.isprintable():
            raise InputError(
                f"{path}: name: {name!r} must be one line of text, without a comma or outer spaces"
            )
        trials[name.casefold()] = _trial(name, file, levels, path, changes)
    _check_all_is_used(file, combinations, path)
    grid = list(trials.values())
    unchanged = {key: entry for key, entry in file.entries.items() if key not in changes}
    _warn_of_replaced_stock_settings(unchanged, grid, path)
    warn_of_settings(grid, f"{path}: ", keys=SETTINGS.keys() - changes.keys())
    warn_of_equal_trials(grid, f"{path}: ")
    return grid


def _read_with_stock(
    path: Path,
    shipped_stocks: Mapping[str, Path],
    reached_from: tuple[Path, ...],
    replaced: Collection[str],
) -> _TrialFile:
    """Read a trial file, and merge in the settings and factors of the stock file that it names.

    A stock file may name another in turn. `reached_from` lists the files that led to this one, so
    that a circular reference can be refused. `replaced` holds the keys of the settings that the
    user overrides; an invalid value for one of those is skipped.
    """
    if path.resolve() in reached_from:
        raise InputError(f"{path}: stock: the files name each other in a circle")
    document = read_toml(path)
    with as_fault_of_file(path):
        file = _parse(document, path, replaced)
        stock = text_of(document, "stock")
    crossed = _factors_named(file.name, path)
    if reached_from and file.only:
        raise InputError(f"{path}: only: has no effect in a stock; move it to the grid")
    if not reached_from and (unused := file.factors.keys() - set(crossed)):
        factor = min(unused)
        raise InputError(f"{path}: name: must hold {{{factor}}} to cross the factor '{factor}'")
    if not stock:
        return file
    stock_path = _stock_path(stock, path, shipped_stocks)
    base = _read_with_stock(stock_path, shipped_stocks, (*reached_from, path.resolve()), replaced)
    inherited = {}
    for factor, levels in base.factors.items():
        clashes = (sorted(file.entries.keys() & level.entries.keys()) for level in levels.values())
        # A factor gives way to a setting that this file makes, unless the file's name crosses it.
        if not (lost := next(filter(None, clashes), None)):
            inherited[factor] = levels
        elif factor in crossed and factor not in file.factors:
            raise InputError(
                f"{path}: {lost[0]}: would be replaced by the stock's factor '{factor}'; "
                f"take {{{factor}}} out of the name, or define that factor here"
            )
    return attrs.evolve(
        file,
        description=file.description or base.description,
        entries=base.entries | file.entries,
        factors=inherited | file.factors,
    )


def _stock_path(stock: str, path: Path, shipped_stocks: Mapping[str, Path]) -> Path:
    """Return the path of the stock file that the trial file at `path` names as `stock`.

    A file beside the trial file is preferred to one of the stocks that come with this package.
    """
    if stock.isprintable() and (path.parent / stock).is_file():
        return path.parent / stock
    if stock in shipped_stocks:
        return shipped_stocks[stock]
    beside = [each.name for each in path.parent.glob("*.toml") if each != path]
    hint = f"name a file beside this one, or one of {', '.join(sorted(shipped_stocks))}."
    raise InputError(
        f"{path}: stock: {unknown('stock', stock, [*beside, *shipped_stocks], hint=hint)}"
    )


def _parse(document: dict[str, Any], path: Path, replaced: Collection[str]) -> _TrialFile:
    """Return the settings and factors of one parsed TOML file, without reading its stock file.

    `replaced` holds the keys of the settings that the user overrides; an invalid value for one of
    those is skipped.
    """
    refuse_newer_format(document)
    entries = _read_entries(document, _FILE_KEYS, path, replaced)
    # Only now, since a version that is misspelt or under a section has had better advice.
    check_format_version(document)
    factors = {
        factor: _levels(factor, levels, path)
        for factor, levels in as_table(document.get("factors", {}), "factors").items()
    }
    default_name = "-".join(f"{{{factor}}}" for factor in factors)
    name = text_of(document, "name") or default_name or path.stem.translate(_NOT_IN_NAMES)
    return _TrialFile(name, text_of(document, "description"), _only(document), entries, factors)


def _levels(factor: str, given: Any, path: Path) -> dict[str, _Level]:
    """Return a factor's levels, by name."""
    place = f"factors.{factor}"
    if not factor.isidentifier():
        raise SettingError(
            place, "name a factor with letters, digits and _, starting with a letter"
        )
    if not as_table(given, place):
        raise SettingError(place, f"has no levels; add one, such as [{place}.base]")
    levels = {}
    for name, level in given.items():
        table = as_table(level, f"{place}.{name}")
        if name in SECTIONS and table and not table.keys() & {*SECTIONS, *_LEVEL_KEYS}:
            raise SettingError(f"{place}.{name}", f"needs a level first, as in [{place}.base]")
        if digits := next(filter(str.isdigit, table), None):
            raise SettingError(place, f'put a level with a dot in quotes: "{name}.{digits}"')
        with as_fault_of(f"{place}.{name}"):
            entries = _read_entries(table, _LEVEL_KEYS, path)
            levels[name] = _Level(entries, text_of(table, "description"), _only(table), path)
    return levels


def _only(table: dict[str, Any]) -> _Only:
    """Read the `only` key of a trial file or of a factor's level, which limits the trials made.

    The result maps the name of each restricted factor to its allowed levels.
    """
    return {
        factor: tuple(map(str, levels if isinstance(levels, list) else [levels]))
        for factor, levels in as_table(table.get("only", {}), "only").items()
    }


def _factors_named(pattern: str, path: Path) -> list[str]:
    """Return the names of the factors in a pattern for trial names: ["msyr"] for "T-{msyr}"."""
    try:
        parts = [part[1:] for part in string.Formatter().parse(pattern) if part[1] is not None]
        if all(field and field.isidentifier() and not (a or b) for field, a, b in parts):
            return list(dict.fromkeys(str(field) for field, _, _ in parts))
    except ValueError:
        pass
    raise InputError(f'{path}: name: braces must hold a factor\'s name, as in "T-{{msyr}}"')


def _combinations(file: _TrialFile, path: Path) -> list[dict[str, str]]:
    """Return a dictionary for each trial, which gives the trial's level of each factor."""
    crossed = _factors_named(file.name, path)
    for factor in crossed:
        if factor not in file.factors:
            hint = "define it under [factors]."
            raise InputError(f"{path}: name: {unknown('factor', factor, file.factors, hint=hint)}")
    _check_only(file.only, f"{path}: only", crossed, file)
    for factor in crossed:
        for name, level in file.factors[factor].items():
            _check_only(level.only, f"{level.path}: factors.{factor}.{name}.only", crossed, file)
    kept = [
        [name for name in file.factors[factor] if name in file.only.get(factor, [name])]
        for factor in crossed
    ]
    if (count := math.prod(map(len, kept))) > MAX_TRIALS:
        raise InputError(f"{path}: the factors cross to {count:,} trials; at most {MAX_TRIALS:,}")
    every = (dict(zip(crossed, names, strict=True)) for names in itertools.product(*kept))
    combinations = [
        chosen
        for chosen in every
        if all(
            chosen[other] in allowed
            for factor, name in chosen.items()
            for other, allowed in file.factors[factor][name].only.items()
        )
    ]
    if not combinations:
        raise InputError(f"{path}: only: these keys leave no trial; allow more levels")
    return combinations


def _check_only(only: _Only, place: str, crossed: list[str], file: _TrialFile) -> None:
    """Raise an `InputError` if a trial file's `only` restriction names an unknown factor or level.

    `only` maps factors to their allowed levels. Each of those factors must be among `crossed`, the
    factors whose levels are combined to make the trials. `place` starts the error message.
    """
    for other, allowed in only.items():
        if other not in crossed:
            hint = f"the name crosses {', '.join(crossed) or 'no factor'}."
            raise InputError(f"{place}: {unknown('factor', other, crossed, hint=hint)}")
        for name in allowed:
            if name not in file.factors[other]:
                raise InputError(f"{place}: {unknown('level', name, file.factors[other])}")


def _trial(
    name: str, file: _TrialFile, levels: list[_Level], path: Path, changes: Mapping[str, Any]
) -> Trial:
    """Make one trial from a trial file's common settings and the settings of one level per factor.

    The user's overrides, `changes`, are applied only if the trial would be invalid without them. If
    a file's value makes the trial invalid, the error names that file.
    """
    varied: dict[str, _Entry] = {}
    for level in levels:
        if twice := sorted(varied.keys() & level.entries.keys()):
            raise InputError(f"{path}: {twice[0]}: is set by two factors in trial {name}; keep one")
        varied |= level.entries
    described = [level.description for level in levels if level.description]

    def made_of(entries: dict[str, _Entry]) -> Trial:
        return Trial.from_settings(
            name,
            {key: entry.value for key, entry in entries.items()},
            description="; ".join(described) or file.description,
            sources={key: entry.source for key, entry in entries.items()},
            naming_keys=varied,
        )

    changed = {key: _Entry(value, CHANGED, path) for key, value in changes.items()}
    # The file's own values are kept where they can be, for the caller to compare with the changes.
    for entries in (file.entries | varied, file.entries | changed | varied) if changed else ():
        with contextlib.suppress(SettingError):
            return made_of(entries)
    entries = file.entries | varied | changed
    try:
        return made_of(entries)
    except SettingError as error:
        if error.key in changed:
            raise
        if error.key in entries:
            raise InputError(f"{entries[error.key].path}: {error} (trial {name})") from None
        for factor in file.factors.keys() - set(_factors_named(file.name, path)):
            if all(error.key in level.entries for level in file.factors[factor].values()):
                raise InputError(
                    f"{path}: {error.key}: must be given; or put {{{factor}}} in the name, to "
                    "cross the stock's factor that sets it"
                ) from None
        raise InputError(f"{path}: {error} (trial {name})") from None


def _check_all_is_used(file: _TrialFile, combinations: list[dict[str, str]], path: Path) -> None:
    """Raise an `InputError` if a setting or a level in this file ends up in no trial."""
    for factor in combinations[0]:
        used = {name: file.factors[factor][name] for name in {c[factor] for c in combinations}}
        for name, level in file.factors[factor].items():
            if level.path == path and name not in used and name in file.only.get(factor, [name]):
                raise InputError(
                    f"{path}: factors.{factor}.{name}: the `only` keys leave it in no trial; "
                    "allow more levels, or delete it"
                )
        for key, entry in file.entries.items():
            if entry.path == path and all(key in level.entries for level in used.values()):
                raise InputError(
                    f"{path}: {key}: is replaced by the factor '{factor}' in every trial; delete "
                    "one of them"
                )


def _warn_of_replaced_stock_settings(
    entries: dict[str, _Entry], trials: list[Trial], path: Path
) -> None:
    """Warn if a value in a user's stock file is unused, because factors override it in every trial.

    This is not an error, since other trial files may use the same stock file.
    """
    for key, entry in entries.items():
        if entry.source.mark == "user" and all(t.setting(key) != entry.value for t in trials):
            warn(
                f"{entry.path}: {key}: has no effect, because the factors replace it in every "
                f"trial of {path}; change their levels, and delete it here"
            )


def _read_entries(
    table: dict[str, Any], others: tuple[str, ...], path: Path, replaced: Collection[str] = ()
) -> dict[str, _Entry]:
    """Return the checked settings in a trial file, or in one level of a factor, by dotted key.

    `others` are the keys of `table` that are not settings, such as `description`; they are skipped.
    An invalid setting raises an `InputError`, with one exception: if the user overrides the
    setting, so that its key is in `replaced`, it is just left out.
    """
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
            try:
                entries[key] = _read_entry(key, value, path)
            except InputError:
                if key not in replaced:
                    raise
    return entries


def _read_entry(key: str, given: Any, path: Path) -> _Entry:
    """Check the TOML value that the file at `path` gives for a setting, and return an `_Entry`."""
    if key not in SETTINGS:
        raise unknown_setting(key)
    source = Source()
    with as_fault_of(key):
        if isinstance(given, dict):
            source, rest = split_source(given)
            given = _value_in(rest, key)
        value = with_tables_read(key, given, path.parent)
    return _Entry(checked_setting(key, value), source, path)


def _value_in(table: dict[str, Any], key: str) -> Any:
    """Return a setting's value from the dictionary that a trial file gives for the setting `key`.

    Usually the value is under the key "value". For a schedule, a prior or historical data, the
    dictionary itself may be the value.
    """
    if "value" in table and "years" in table:
        raise ValueError("unknown key 'value' beside 'years'; did you mean 'values'?")
    if "distribution" in table and "value" in table:
        raise ValueError("unknown key 'value' beside 'distribution'; did you mean 'range'?")
    takes_table = SETTINGS[key].type is Schedule or key.startswith("history.")
    if "value" not in table and (takes_table or (key in PRIOR_KEYS and table)):
        return table
    allow_only(table, ("value", *SOURCE_KEYS))
    if "value" not in table:
        raise ValueError("lacks the key 'value'")
    return table["value"]


def with_tables_read(key: str, value: Any, folder: Path) -> Any:
    """Return a setting's value, with any reference to a data file replaced by that file's data.

    File names are relative to `folder`. A data frame of catches or surveys is read too. Any other
    value is returned unchanged.
    """
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if key in _FRAME_READERS and is_frame(value):
        return _FRAME_READERS[key](value)
    if key == "history.survey_covariance":
        tables = value if isinstance(value, list | tuple) else [value]
        return [_covariance(table, folder) for table in tables]
    options = {"file": value} if isinstance(value, str) else value
    if not isinstance(options, dict):
        return value
    if key in ("history.catches", "history.high_catches"):
        return _catches(value, options, folder)
    if key == "history.surveys":
        series = text_of(options, "series") or None
        return read_selected_surveys(*_existing_table(value, folder, "series"), series=series)
    names_table = not isinstance(value, str) or (
        file_and_sheet(value)[0].lower().endswith(_TABLE_SUFFIXES)
    )
    if SETTINGS[key].type is Schedule and names_table and options.keys() & {"file", "column"}:
        path, selection = _existing_table(value, folder, "column", "shape")
        column = text_of(options, "column")
        years, values = read_series(path, selection, key, column)
        return {"years": years, "values": values, "shape": options.get("shape", "linear")}
    return value


def _catches(value: Any, options: dict[str, Any], folder: Path) -> tuple[Catch, ...]:
    """Read the table of catches that a setting names, and return the catches by year.

    `value` is the setting as the user wrote it, and `options` is the same as a dictionary. The
    option `updated_by` may name a second table, whose catches replace those of the first table in
    the years that the second covers.
    """
    tables = [_existing_table(value, folder, "updated_by", "male_share", "complete_to")]
    if "updated_by" in options:
        with as_fault_of("updated_by"):
            path, own = _existing_table(options["updated_by"], folder)
            if (tables[0][1].columns or tables[0][1].where) and not (own.columns or own.where):
                # The update gets each of the main table's choices for which it has the heading.
                both = {"catches": (tables[0][0], CATCH_COLUMNS), "update": (path, CATCH_COLUMNS)}
                shared = share_out_by_file(tables[0][1], both)["update"]
                own = attrs.evolve(own, columns=shared.columns, where=shared.where)
            tables.append((path, own))
    with as_fault_of("male_share"):
        male_share = typed(options.get("male_share", 0.5), float)
    main, *updates = (read_selected_catches(*table, male_share=male_share) for table in tables)
    by_year = {catch.year: catch for catch in main}
    for update in updates:
        _warn_of_update(by_year, update, tables[1][0])
        by_year |= {catch.year: catch for catch in update}
    with as_fault_of("complete_to"):
        return completed_to(options.get("complete_to"), [by_year[year] for year in sorted(by_year)])


def _warn_of_update(earlier: Mapping[int, Catch], update: Sequence[Catch], path: Path) -> None:
    """Warn if a table of newer catches would erase strikes or bycatch, or leave a gap in the years.

    `earlier` holds the main table's catches by year. `update` holds the catches of the newer table
    at `path`, which replace whole years of the main table.
    """

    def removals(catch: Catch) -> dict[str, float]:
        bycatch = catch.male_bycatch + catch.female_bycatch
        return {"strikes": catch.male + catch.female, "bycatch": bycatch}

    replaced = [(earlier[catch.year], catch) for catch in update if catch.year in earlier]
    for kind in ("strikes", "bycatch"):
        erased = [
            old.year for old, new in replaced if removals(old)[kind] > 0 == removals(new)[kind]
        ]
        if erased:
            warn(
                f"{path} replaces whole years and has no {kind} for {year_ranges(erased)}, so the "
                f"main table's number becomes 0; to keep that number, repeat it in a column of "
                f"{kind}"
            )
    if earlier and update and (gap := range(max(earlier) + 1, update[0].year)):
        warn(
            f"{path}: neither this table nor the main one has {year_ranges(gap)}, which is read as "
            "no catch; if that is right, add rows with a catch of 0"
        )


def _covariance(given: Any, folder: Path) -> Any:
    """Return the covariance matrix in a table file. A value that names no file is returned
    unchanged.
    """
    if not (isinstance(given, str) or (isinstance(given, dict) and "matrix" not in given)):
        return given
    series = text_of(given, "series") if isinstance(given, dict) else ""
    return read_covariance(*_existing_table(given, folder, "series"), series=series)


def _existing_table(given: Any, folder: Path, *other_keys: str) -> tuple[Path, Selection]:
    """Return the path of the data file that a setting names, and the columns and rows to read.

    This is `named_table`, except that an `InputError` is raised if the file does not exist.
    """
    path, selection = named_table(given, folder, *other_keys)
    file = Path(file_and_sheet(path)[0])
    if not file.exists():
        beside = [each.name for each in file.parent.glob("*") if each.suffix in _TABLE_SUFFIXES]
        raise unknown("file", file.name, beside, hint=f"there is no {file}.")
    return path, selection
