"""Loading trials by name or pattern, and writing the template files for a new stock.

A grid is the set of trials that one trial file defines. "Shipped" grids and stocks are those that
come with this package.
"""

import fnmatch
import functools
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from mse._util.arguments import one_or_several, option
from mse._util.files import check_free, write_atomically
from mse._util.public_calls import public
from mse.definition.setting_warnings import (
    count_distinct,
    warn_of_equal_trials,
    warn_of_misleading_names,
    warn_of_settings,
)
from mse.definition.settings import SETTINGS
from mse.definition.toml_files import AS_LIST
from mse.definition.trial import (
    Trial,
    as_fault_of,
    changed_trial,
    check_form_of_changes,
    checked_changes,
)
from mse.definition.trial_file import read_grid, with_tables_read
from mse.errors import InputError, unknown, warn

DEFAULT_GRID = "evaluation"
_LIST_HINT = "`mse list trials` shows them."
TrialChoice: TypeAlias = (
    str | os.PathLike[str] | Trial | Iterable[str | os.PathLike[str] | Trial] | None
)
GridChoice: TypeAlias = str | os.PathLike[str] | None


STOCK_FILES = {
    "stock.toml": "years, priors, surveys, the hunt, MSYR and need",
    "grid.toml": "the scenarios, which are crossed with MSYR and need",
    "catches.csv": "past strikes and bycatch",
    "surveys.csv": "past abundance estimates",
}


@public()
def load_trials(
    trials: TrialChoice = None,
    *,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
) -> list[Trial]:
    """Return trials by name or pattern.

    Args:
        trials: text such as `"GF01-*,GF08-1B"`, a trial file's path, a `Trial`, or a list of
            those. The default is the whole grid.
        grid: a shipped grid's name or a trial file's path. The default is the evaluation grid,
            then the other shipped ones for names that it lacks.
        settings: changes to every trial, as in `{"hunt.overdue_rule": "none"}`.

    Returns:
        The trials, in the order asked for.

    Example:
        >>> import mse
        >>> trials = mse.load_trials("GF01-1[BC]", settings={"surveys.interval": 8})
        >>> [(trial.name, trial.surveys.interval) for trial in trials]
        [('GF01-1B', 8), ('GF01-1C', 8)]
    """
    if trials is None:
        trials = "*"
    items = [trials] if isinstance(trials, str | os.PathLike | Trial) else list(trials)
    if grid is not None:
        _warn_if_passed_over(os.fspath(grid), items)
    changes = _read_changes({} if settings is None else settings)
    chosen: dict[str, Trial] = {}
    for item in items:
        found = [item] if isinstance(item, Trial) else _matching(os.fspath(item), grid, changes)
        for trial in found:
            if chosen.setdefault(trial.name, trial) != trial:
                raise InputError(f"two different trials are both called {trial.name!r}")
    if not chosen:
        raise InputError(f"no trial was named; {_LIST_HINT}")
    changed = [changed_trial(trial, changes) if changes else trial for trial in chosen.values()]
    # A file's trials were checked when it was read. A `Trial` may have been made in any way, and
    # its warnings must be given here to be stored with the results.
    objects = {item.name for item in items if isinstance(item, Trial)}
    for trial in changed:
        if trial.name in objects:
            with as_fault_of(f"trial {trial.name}"):
                checked_changes(trial.settings())
    warn_of_settings(changed, keys=SETTINGS if objects else changes)
    warn_of_misleading_names(changed)
    if objects or count_distinct(changed) < count_distinct(list(chosen.values())):
        is_changed = any(trial.changed_keys() for trial in changed)
        warn_of_equal_trials(changed, "with the changed settings, " if is_changed else "")
    return changed


def data_folder() -> Path:
    """Return the folder of the trial files that come with this package.

    The folder is inside the package when installed from a wheel, and beside it in a source
    checkout.
    """
    package = Path(__file__).parents[1]
    return package / "_trials" if (package / "_trials").is_dir() else package.parent / "trials"


def shipped_grids() -> dict[str, Path]:
    """Return the paths of the trial files that come with this package, by name without .toml."""
    return {path.stem: path for path in sorted(data_folder().glob("*.toml"))}


def shipped_grid_names() -> list[str]:
    """Return the names of the built-in grids (sets of trials), with the default grid first.

    The grids are searched for a trial's name in this order.
    """
    return sorted(shipped_grids(), key=lambda name: name != DEFAULT_GRID)


def shipped_trial(name: str) -> Trial | None:
    """Return the shipped trial of exactly this name, if there is one."""
    trials = (trial for grid in shipped_grid_names() for trial in _shipped_grid(grid))
    return next((trial for trial in trials if trial.name == name), None)


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse `key=value` texts, as given to `--set`, into a dictionary of settings.

    Each value is read as TOML. A value that is not valid TOML, such as a word without quotes, is
    kept as text.
    """
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"write a setting as key=value, not {assignment!r}")
        if key in settings:
            raise InputError(f"the setting {key!r} is given twice; keep one")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            if text.startswith("c("):
                raise InputError(f"{key}: {AS_LIST}") from None
            settings[key] = text
    return settings


def write_stock_files(folder: Path) -> None:
    """Write the template files for a new stock into `folder`.

    If any of those files already exists, nothing is written and an `InputError` is raised.
    """
    paths = [folder / name for name in STOCK_FILES]
    check_free(paths, remedy="name a new folder, as in `mse init my-stock`")
    for path in paths:
        write_atomically(path, (Path(__file__).parent / "template" / path.name).read_bytes())


def named_among(patterns: str | Iterable[str], names: list[str]) -> list[str]:
    """Return the trial names that match some names or patterns, in the order of the patterns.

    A pattern that matches nothing raises an `InputError`.
    """
    found = []
    texts = one_or_several(patterns)
    # A name given from Python may hold a comma.
    for pattern in (
        part for text in texts for part in ([text] if text in names else _patterns(text))
    ):
        if not _matches(pattern, names):
            if _matches(f"{pattern}*", names):
                raise InputError(f'unknown trial {pattern!r}; did you mean "{pattern}*"?')
            raise unknown("trial", pattern, names, hint=_LIST_HINT)
        found += _matches(pattern, names)
    if not found:
        raise InputError(f"no trial was named; {_LIST_HINT}")
    return list(dict.fromkeys(found))


def _read_changes(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Check a user's overrides of settings, and return them converted to the settings' types.

    A value that names a data file is replaced by the file's data. File names are relative to the
    working folder.
    """
    check_form_of_changes(settings)
    changes = {}
    for key, value in settings.items():
        with as_fault_of(key):
            changes[key] = with_tables_read(key, value, Path())
    return checked_changes(changes)


def _warn_if_passed_over(grid: str, items: list[Any]) -> None:
    """Warn if the `--grid` option probably does not do what the user intends.

    There are two cases. The option has no effect if `items`, the requested trials, are all trial
    files or `Trial` objects. And if `grid` names both a built-in grid and a folder of the user's,
    the built-in grid is used.
    """
    if items and all(isinstance(item, Trial) or _is_file_name(item) for item in items):
        _grid(grid)  # One that does not exist is an error.
        message = (
            f"{option(f'--grid {grid}')} has no effect, because {option('--trials')} gives whole "
            "trials and no name to pick from it; keep one of the two"
        )
    elif grid in shipped_grids() and Path(grid, "grid.toml").is_file():
        message = (
            f"{option(f'--grid {grid}')} is the shipped grid; for your folder, write "
            f"{grid}/grid.toml"
        )
    else:
        return
    warn(message)


def _is_file_name(text: str | os.PathLike[str]) -> bool:
    return os.fspath(text).lower().endswith(".toml")


def _matching(text: str, grid: GridChoice, changes: Mapping[str, Any]) -> list[Trial]:
    """Return the trials that `text` asks for, which is a trial file's path or a list of names.

    The names are separated by commas, may hold wildcards, and are looked up in `grid` or, if that
    is None, in the built-in grids. `changes` are the user's overrides of settings; see `read_grid`.
    """
    if _is_file_name(text):
        return _grid(text, changes)
    grids = shipped_grid_names() if grid is None else [os.fspath(grid)]
    found = []
    for pattern in _patterns(text):
        # The later grids are read only if they are needed.
        known: dict[str, Trial] = {}
        for name in grids:
            known = {trial.name: trial for trial in _grid(name, changes)} | known
            if _matches(pattern, list(known)):
                break
        found += [known[name] for name in named_among(pattern, list(known))]
    return found


def _patterns(text: str) -> list[str]:
    return [pattern.strip() for pattern in text.split(",") if pattern.strip()]


def _matches(pattern: str, names: list[str]) -> list[str]:
    """Return the names that match a name or wildcard pattern, ignoring letter case."""
    # An exact name comes first, since a user's name may hold brackets.
    wanted = pattern.casefold()
    return [name for name in names if name.casefold() == wanted] or [
        name for name in names if fnmatch.fnmatchcase(name.casefold(), wanted)
    ]


def _grid(name: str, changes: Mapping[str, Any] | None = None) -> list[Trial]:
    """Return all the trials of `name`: a built-in grid, a trial file, or a folder with a grid.toml.

    `changes` are the user's overrides of settings. They are applied here only to a trial in the
    user's file that would be invalid without them; the caller applies them to the rest.
    """
    path = Path(name)
    if name in shipped_grids() and not path.is_file():
        return list(_shipped_grid(name))
    if (path / "grid.toml").is_file():
        path /= "grid.toml"
    if not path.exists() and not path.suffix:
        raise unknown("grid", name, shipped_grids())
    return read_grid(path, _shipped_stocks(), changes)


@functools.cache
def _shipped_grid(name: str) -> tuple[Trial, ...]:
    return tuple(read_grid(shipped_grids()[name], _shipped_stocks()))


def _shipped_stocks() -> dict[str, Path]:
    return {path.parent.name: path for path in data_folder().glob("*/stock.toml")}
