"""A hash of an SLA that has no source file of its own, such as one defined in a notebook."""

import functools
import hashlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(target: Any) -> str:
    """Covers the code, and the user's functions and values that it refers to."""
    parts = "\n".join(_describe(target, set()))
    return hashlib.sha256(parts.encode(errors="replace")).hexdigest()


def is_library(module_name: str | None) -> bool:
    """Whether a module is installed, rather than the user's own notebook or script."""
    if module_name is None or module_name == "__main__":
        return False
    if module_name.split(".")[0] in ("mse", *sys.stdlib_module_names):
        return True
    path = getattr(sys.modules.get(module_name), "__file__", None) or ""
    return path.startswith(_LIBRARY_FOLDERS)


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    if value is None or isinstance(value, int | float | str | bytes):
        yield repr(value)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif id(value) not in seen:
        # Lists made on the way are short-lived, and their ids are used again.
        if not isinstance(value, list | tuple):
            seen.add(id(value))
        name, parts = _contents(value)
        yield name
        for part in parts:
            yield from _describe(part, seen)


def _contents(value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, list | tuple):
        return "sequence", list(value)
    if isinstance(value, dict):
        return "mapping", list(value.items())
    if isinstance(value, ModuleType):
        return value.__name__, []
    if isinstance(value, CodeType):
        return value.co_code.hex(), [value.co_names, value.co_consts]
    if isinstance(value, functools.partial):
        return "partial", [value.func, value.args, value.keywords]
    if isinstance(value, property):
        return "property", [value.fget]
    if hasattr(value, "__wrapped__"):
        return "wrapped", [
            value.__wrapped__,
            *(_closure(value) if inspect.isfunction(value) else []),
        ]
    if inspect.isclass(value) or inspect.isroutine(value):
        if is_library(getattr(value, "__module__", "builtins")):
            return getattr(value, "__qualname__", ""), []
        if inspect.isclass(value):
            own = vars(value).items()
            members = [item for item in own if item[0][0] != "_" or inspect.isroutine(item[1])]
            return "class", [*(m for m in members if not _is_generated(m[1])), value.__bases__]
        if inspect.isfunction(value):
            defaults = [value.__defaults__, value.__kwdefaults__]
            return "function", [value.__code__, defaults, _closure(value), _globals_used(value)]
    if not is_library(type(value).__module__):
        slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
        return "instance", [type(value), list(getattr(value, "__dict__", {}).items()), slots]
    try:
        return hashlib.sha256(pickle.dumps(value, protocol=4)).hexdigest(), []
    except Exception:
        return type(value).__qualname__, []


def _is_generated(member: Any) -> bool:
    """attrs writes methods whose constants differ from one process to the next."""
    return inspect.isfunction(member) and "attrs generated" in member.__code__.co_filename


def _closure(function: Any) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _globals_used(function: Any) -> list[Any]:
    def names(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from names(constant)

    used = sorted(set(names(function.__code__)))
    values = [function.__globals__[name] for name in used if name in function.__globals__]
    modules = [v for v in values if isinstance(v, ModuleType) and not is_library(v.__name__)]
    return values + [vars(m)[name] for m in modules for name in used if name in vars(m)]
