"""The SLAs that installed packages register in the `mse.slas` entry-point group."""

import functools
import importlib.metadata
from typing import Any

from mse.errors import InputError, unknown

GROUP = "mse.slas"


def registered_names() -> list[str]:
    return sorted(_entry_points(), key=str.casefold)


def load_registered(name: str) -> Any:
    """Import one SLA alone, so that a broken plugin harms no other."""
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


def registered_name_of(target: Any) -> str | None:
    place = f"{getattr(target, '__module__', '')}:{getattr(target, '__qualname__', '')}"
    return next((name for name, rivals in _entry_points().items() if place in rivals), None)


@functools.cache
def _entry_points() -> dict[str, dict[str, importlib.metadata.EntryPoint]]:
    by_name: dict[str, dict[str, importlib.metadata.EntryPoint]] = {}
    for entry_point in importlib.metadata.entry_points(group=GROUP):
        by_name.setdefault(entry_point.name, {})[entry_point.value] = entry_point
    return by_name
