"""The SLAs that installed packages register in the `mse.slas` entry-point group."""

import functools
import importlib.metadata
import warnings
from typing import Any

from mse.errors import InputError, MseWarning, unknown

GROUP = "mse.slas"
# Format 1 identified the built-in SLAs by a digest of their source. These stand for version 1.
_WITTING_1 = "6808ae6efd0b2ff1afd3ee536d923bd88a5099905000f4208ae7503f5d1045cd"
_INTERIM_1 = "810b248e81ad3416f9a4330f8db1128643d7a4ecfd847eff45f590ca9654d344"
_FIXED_1 = "406a95e8246e4313c5405b8dfc104c26db224a11967af3a9982b54c4fc0eced4"
_VERSION_1 = {
    "lwFb": f"{_WITTING_1}:LwFb",
    "lwFc": f"{_WITTING_1}:LwFc",
    "interim": f"{_INTERIM_1}:Interim",
    "weighted-interim": f"{_INTERIM_1}:WeightedInterim",
    "constant": f"{_FIXED_1}:Constant",
    "need": f"{_FIXED_1}:Need",
    "zero": f"{_FIXED_1}:Zero",
}


def registered_names() -> list[str]:
    return sorted(_entry_points(), key=str.casefold)


def load_registered(name: str) -> Any:
    """Import one SLA alone, so that a broken plugin harms no other."""
    if name not in _entry_points():
        # It may have been installed since this notebook started.
        importlib.invalidate_caches()
        _entry_points.cache_clear()
    if name not in _entry_points():
        hint = "give a name from `mse list slas`, or a .py file."
        raise unknown("SLA", name, _entry_points(), hint=hint)
    entry_point, *rivals = _entry_points()[name].values()
    if rivals:
        packages = " and ".join(each.dist.name for each in (entry_point, *rivals) if each.dist)
        raise InputError(f"the SLA {name!r} is registered by {packages}; uninstall one")
    try:
        return entry_point.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the installed SLA {name!r} ({entry_point.value}) cannot be loaded: "
            f"{type(error).__name__}: {error}"
        ) from error


def registered_module(name: str) -> str:
    return next(iter(_entry_points()[name].values())).module


def built_in_identity(name: str, target: Any) -> str | None:
    """Return what stands for a built-in SLA's code in results, or None for any other SLA.

    It follows the class's declared `version`, so a comment in the source does not change it.
    """
    if registered_module(name).partition(".")[0] != "slas":
        return None
    if target.version == 1 and name in _VERSION_1:
        return _VERSION_1[name]
    return f"version {target.version}:{target.__name__}"


def registered_name_of(target: Any) -> str | None:
    place = f"{getattr(target, '__module__', '')}:{getattr(target, '__qualname__', '')}"
    return next((name for name, rivals in _entry_points().items() if place in rivals), None)


@functools.cache
def _entry_points() -> dict[str, dict[str, importlib.metadata.EntryPoint]]:
    by_name: dict[str, dict[str, importlib.metadata.EntryPoint]] = {}
    packages = set()
    # One package at a time, because `entry_points()` fails if any package's list is damaged.
    for package in importlib.metadata.distributions():
        try:
            own = package.entry_points.select(group=GROUP)
        except (TypeError, ValueError):
            message = f"the installed package {package.name} has a damaged list of entry points"
            warnings.warn(message, MseWarning, stacklevel=2)
            continue
        # Of two copies of a package, Python imports the first.
        if own and package.name not in packages:
            packages.add(package.name)
            for entry_point in own:
                by_name.setdefault(entry_point.name, {})[entry_point.value] = entry_point
    return by_name
