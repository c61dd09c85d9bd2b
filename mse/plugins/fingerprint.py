"""Hashing the code of an SLA that has no source file, such as one defined in a notebook."""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import attrs

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
_OURS = frozenset({"mse", "slas", *sys.stdlib_module_names})


def fingerprint(target: Any) -> str:
    """Return a digest of an object's code, and of the user's functions and values that it uses."""
    parts = "\n".join(_Walk().describe(target))
    return hashlib.sha256(parts.encode(errors="replace")).hexdigest()


def users_modules(target: Any) -> list[ModuleType]:
    """Return the user's importable modules that `target` comes from, or refers to."""
    walk = _Walk()
    for _ in walk.describe(target):
        pass
    names = (
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        for _, value in walk.seen.values()
    )
    local = {name for name in names if isinstance(name, str) and not is_library(name)}
    return [sys.modules[name] for name in sorted(local - {"__main__"}) if name in sys.modules]


def is_library(module_name: str | None) -> bool:
    """Return whether a module is an installed library, and not the user's notebook or script."""
    if module_name is None or module_name == "__main__":
        return False
    path = getattr(sys.modules.get(module_name), "__file__", None)
    return module_name.split(".")[0] in _OURS or bool(path and _is_installed(path))


@functools.cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    return path.is_relative_to(_STANDARD_LIBRARY) or not _INSTALL_FOLDERS.isdisjoint(path.parts)


class _Walk:
    """A traversal of every value that an object refers to, which visits each value once."""

    def __init__(self) -> None:
        # The values are stored too, so that Python cannot reuse their ids.
        self.seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Iterator[str]:
        """Yield lines of text that identify a value, and are the same in every process."""
        if value is None or type(value) in (bool, int, float, str, bytes):
            yield repr(value)
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(fingerprint, value)))
        elif id(value) in self.seen:
            yield f"as {self.seen[id(value)][0]}"
        else:
            # Whether equal tuples are one object depends on how the code was compiled.
            if not isinstance(value, tuple | CodeType):
                self.seen[id(value)] = len(self.seen), value
            name, parts = _contents(value)
            yield f"{name} {len(parts)}"
            for part in parts:
                yield from self.describe(part)


def _contents(value: Any) -> tuple[str, list[Any]]:
    """Return a label for a value's type, and the values that it is made of."""
    if isinstance(value, list | tuple):
        return "sequence", list(value)
    if isinstance(value, dict):
        return "mapping", list(value.items())
    if isinstance(value, ModuleType):
        return value.__name__, []
    if isinstance(value, CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        return value.co_code.hex(), [value.co_names, value.co_consts, arguments]
    if isinstance(value, functools.partial | functools.partialmethod):
        return "partial", [value.func, value.args, value.keywords]
    if isinstance(value, property | functools.cached_property):
        return "property", [value.fget if isinstance(value, property) else value.func]
    if inspect.ismethod(value):
        return "method", [value.__func__, value.__self__]
    if inspect.isfunction(value):
        return _function(value)
    if inspect.isclass(value):
        return (value.__qualname__, []) if is_library(value.__module__) else _class(value)
    if hasattr(value, "__wrapped__") and is_library(type(value).__module__):
        return "wrapped", [value.__wrapped__]
    if inspect.isroutine(value) or inspect.isdatadescriptor(value):
        return getattr(value, "__qualname__", ""), []
    if not is_library(type(value).__module__):
        slots = (name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()))
        held = [getattr(value, name, None) for name in slots if name != "__weakref__"]
        return "instance", [type(value), list(getattr(value, "__dict__", {}).items()), held]
    if type(value).__name__ == "SimpleNamespace":
        return "namespace", list(vars(value).items())
    try:
        return hashlib.sha256(pickle.dumps(value, protocol=4)).hexdigest(), []
    except Exception:
        return type(value).__qualname__, []


def _function(value: Any) -> tuple[str, list[Any]]:
    # A decorator copies `__module__` from the function that it wraps, but not its globals.
    if is_library(value.__globals__.get("__name__")):
        return value.__qualname__, [getattr(value, "__wrapped__", None)]
    defaults = [value.__defaults__, value.__kwdefaults__]
    code, cells = value.__code__, _closure(value)
    return "function", [code, defaults, cells, vars(value), _globals_used(value), _imports(code)]


def _class(value: Any) -> tuple[str, list[Any]]:
    members = [
        (name, member) for name, member in vars(value).items() if _is_written_by_user(name, member)
    ]
    fields: list[Any] = []
    if attrs.has(value):
        for field in attrs.fields(value):
            factory = getattr(field.default, "factory", None)
            fields.append((field.name, factory or field.default, field.converter))
    elif dataclasses.is_dataclass(value):
        fields = [(f.name, f.default, f.default_factory) for f in dataclasses.fields(value)]
    return "class", [members, fields, value.__bases__]


def _is_written_by_user(name: str, member: Any) -> bool:
    """Return whether the user wrote a member of a class.

    Methods that attrs generates are left out, because their code varies between processes.
    """
    if inspect.isfunction(member):
        return "attrs generated" not in member.__code__.co_filename
    return not (name.startswith("__") or name == "_abc_impl")


def _closure(function: Any) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            contents.append(cell.cell_contents)
    return contents


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def _globals_used(function: Any) -> list[Any]:
    """Return the global values that a function reads, those in the user's modules included."""
    steps = [step for code in codes_in(function.__code__) for step in dis.get_instructions(code)]
    read = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    values = [function.__globals__[name] for name in read if name in function.__globals__]
    attributes = sorted({name for code in codes_in(function.__code__) for name in code.co_names})
    modules: list[ModuleType] = []
    # The list grows during the loop, so that package.module.function is reached.
    for value in values:
        is_users = isinstance(value, ModuleType) and not is_library(value.__name__)
        if is_users and value not in modules:
            modules.append(value)
            values += [vars(value)[name] for name in attributes if name in vars(value)]
    return values


def _imports(function: CodeType) -> list[bytes]:
    """Return the source of the user's modules that a function imports inside its own body."""
    steps = (step for code in codes_in(function) for step in dis.get_instructions(code))
    names = {step.argval.split(".")[0] for step in steps if step.opname == "IMPORT_NAME"}
    texts = []
    for name in sorted(names - _OURS - {"", "__main__"}):
        found = importlib.util.find_spec(name)
        if found and found.origin and found.has_location and not _is_installed(found.origin):
            path = Path(found.origin)
            files = sorted(path.parent.rglob("[!.]*.py")) if path.stem == "__init__" else [path]
            texts += [file.read_bytes() for file in files]
    return texts
