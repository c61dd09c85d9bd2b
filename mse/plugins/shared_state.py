"""Detecting and undoing changes to an SLA's module, class and closure variables.

All replicates share those variables, so an SLA that changes them can leak state between replicates.
"""

import contextlib
import functools
import inspect
import itertools
import pickle
import random
from collections import deque
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mse.plugins.fingerprint import codes_in, is_library

_ABSENT = object()
_PLAIN = (bool, int, float, str, bytes, type(None), np.generic)
# Larger collections are data. Their members are not searched, and larger arrays are not copied.
_MOST_MEMBERS, _MOST_ELEMENTS = 1000, 1_000_000


class _Variable(NamedTuple):
    """One variable in a snapshot, with functions that detect a change to it and undo the change."""

    name: str
    has_changed: Callable[[], bool]
    restore: Callable[[], None]


class SharedState:
    """A snapshot of the shared variables and random number generators that an SLA can reach."""

    def __init__(self, target: Any) -> None:
        self._variables: list[_Variable] = []
        self._generators: list[_Variable] = []
        self._seen: dict[Any, Any] = {}
        self._generator("random", random.getstate, random.setstate)
        self._generator("numpy.random", np.random.get_state, np.random.set_state)
        self._visit("", target)

    def changed_variables(self) -> list[str]:
        """Return the names of the variables that differ from the snapshot."""
        return list(dict.fromkeys(each.name for each in self._variables if each.has_changed()))

    def used_generators(self) -> list[str]:
        """Return the names of the random number generators that have been drawn from."""
        return [each.name for each in self._generators if each.has_changed()]

    def restore(self, *, generators: bool = True) -> None:
        """Reset the variables to the snapshot, and also the random number generators if asked."""
        for variable in self._variables + (self._generators if generators else []):
            if variable.has_changed():
                variable.restore()

    def _visit(self, name: str, value: Any) -> None:
        """Add a value to the snapshot if it is mutable, along with the values that it refers to."""
        if isinstance(value, _PLAIN) or id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
            self._generator(name, value.getstate, value.setstate)
        elif isinstance(value, np.random.RandomState):
            self._generator(name, value.get_state, value.set_state)
        elif isinstance(value, np.random.Generator):
            bits = value.bit_generator
            self._generator(name, lambda: bits.state, functools.partial(setattr, bits, "state"))
        elif isinstance(value, np.ndarray):
            self._array(name, value)
        elif isinstance(value, dict | list | set | deque | tuple):
            self._collection(name, value)
        elif isinstance(value, functools.partial):
            self._visit(name, (value.func, value.args, value.keywords))
        elif isinstance(value, property):
            self._visit(name, value.fget)
        elif inspect.ismethod(value) or isinstance(value, classmethod | staticmethod):
            self._visit(name, (value.__func__, getattr(value, "__self__", None)))
        elif inspect.isfunction(value):
            self._function(value)
        elif inspect.isclass(value):
            self._class(value)
        elif isinstance(value, SimpleNamespace) or not is_library(type(value).__module__):
            self._visit(name, (getattr(value, "__dict__", None), type(value)))

    def _function(self, function: Any) -> None:
        self._visit(function.__name__, vars(function))
        if is_library(function.__globals__.get("__name__")):
            return
        defaults = (function.__defaults__, function.__kwdefaults__)
        self._visit(f"a default argument of {function.__name__}", defaults)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):
                read = functools.partial(getattr, cell, "cell_contents")
                self._binding(name, read, functools.partial(setattr, cell, "cell_contents"))
        names = sorted({name for code in codes_in(function.__code__) for name in code.co_names})
        self._namespace(function.__globals__, names)

    def _namespace(self, namespace: dict[str, Any], names: list[str]) -> None:
        """Add a module's named variables to the snapshot, following the user's own imports."""

        def write(name: str, value: Any) -> None:
            namespace[name] = value
            if value is _ABSENT:
                del namespace[name]

        for name in names:
            if (id(namespace), name) not in self._seen:
                self._seen[id(namespace), name] = namespace
                read = functools.partial(namespace.get, name, _ABSENT)
                self._binding(name, read, functools.partial(write, name))
                if isinstance(module := read(), ModuleType) and not is_library(module.__name__):
                    self._namespace(vars(module), names)

    def _class(self, kind: type) -> None:
        if is_library(kind.__module__):
            return
        saved = {name: value for name, value in vars(kind).items() if name != "_abc_impl"}

        def changed() -> list[str]:
            names = (name for name in [*saved, *vars(kind)] if not name.startswith(("__", "_abc")))
            return [n for n in names if vars(kind).get(n, _ABSENT) is not saved.get(n, _ABSENT)]

        def restore() -> None:
            for name in set(changed()):
                setattr(kind, name, saved[name]) if name in saved else delattr(kind, name)

        name = f"an attribute of the class {kind.__name__}"
        self._variables.append(_Variable(name, lambda: bool(changed()), restore))
        for name, member in saved.items():
            if not name.startswith("__") or inspect.isfunction(member):
                self._visit(f"{kind.__name__}.{name}", member)
        self._visit("", kind.__bases__)

    def _binding(self, name: str, read: Callable[[], Any], write: Callable[[Any], None]) -> None:
        """Add a variable to the snapshot, to notice both reassignment and mutation."""
        saved = read()
        self._variables.append(_Variable(name, lambda: read() is not saved, lambda: write(saved)))
        self._visit(name, saved)

    def _collection(self, name: str, live: Any) -> None:
        def members(collection: Any) -> list[Any]:
            return [*collection, *collection.values()] if isinstance(live, dict) else [*collection]

        def has_changed() -> bool:
            return [*map(id, members(live))] != [*map(id, members(saved))]

        def restore() -> None:
            live.clear()
            (live.extend if isinstance(live, list | deque) else live.update)(saved)

        saved = dict(live) if isinstance(live, dict) else list(live)
        if not isinstance(live, tuple):
            self._variables.append(_Variable(name, has_changed, restore))
        for member in itertools.islice(reversed(members(saved)), _MOST_MEMBERS):
            self._visit(name, member)

    def _array(self, name: str, live: Any) -> None:
        if live.flags.writeable and live.size <= _MOST_ELEMENTS:
            saved, restore = live.tobytes(), functools.partial(np.copyto, live, live.copy())
            self._variables.append(_Variable(name, lambda: live.tobytes() != saved, restore))

    def _generator(self, name: str, read: Callable[[], Any], write: Callable[[Any], None]) -> None:
        saved = read()

        def has_changed() -> bool:
            return pickle.dumps(read()) != pickle.dumps(saved)

        self._generators.append(_Variable(name, has_changed, lambda: write(saved)))
