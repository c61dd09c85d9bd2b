"""Finding the functions and values that a `@mse.jit` SLA uses, and making compiled copies.

The user's functions are never changed. Each copy holds the values that the global variables had
when the copy was made.
"""

import builtins
import dis
import functools
import inspect
from collections.abc import Iterator
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import attrs
import numba
import numpy as np
from numba import types

from mse.compiled.jit_checked import with_checks
from mse.compiled.jit_inspection import Construct, refused_constructs
from mse.compiled.python_rules import jitted
from mse.plugins.fingerprint import codes_in, is_library
from mse.plugins.spec import SLASpec
from mse.sla import SLA


class HeldValue(NamedTuple):
    """The starting value and numba type of a compiled SLA's parameter or attribute.

    `taken` is a template for the source code that copies the value for each replicate, such as
    "{}.copy()".
    """

    value: Any
    kind: Any
    taken: str = "{}"


class ReachedCode:
    """The user's functions that an SLA may call, and the names that their code mentions.

    Attributes:
        spec: the SLA.
        entry: the SLA's function, or its method `block_limit`.
        instance: an object of the SLA's class, or None for a function.
        members: the methods and properties of that class that the code mentions.
    """

    def __init__(self, spec: SLASpec) -> None:
        made, self.spec = spec.maker()(), spec
        self.instance = made if isinstance(made, SLA) else None
        self.entry = spec.plain_function
        self.functions: list[Any] = []
        self.members: dict[str, tuple[str, Any]] = {}
        self.names: set[str] = set()
        self._visit(self.entry)

    def is_users(self, value: Any) -> bool:
        """Return whether a value is one of the user's functions or modules, and not a library's."""
        if not isinstance(value, FunctionType | ModuleType):
            return False
        module = value.__name__ if isinstance(value, ModuleType) else _module_of(value)
        is_beside = module.partition(".")[0] == _module_of(self.entry).partition(".")[0]
        return is_beside or not is_library(module)

    def _visit(self, function: Any) -> None:
        if function in self.functions:
            return
        self.functions.append(function)
        names = _names_in(function)
        self.names.update(names)
        values = [*map(function.__globals__.get, names), *_closure_of(function)]
        for value in values:
            if self.is_users(value) and isinstance(value, ModuleType):
                held = map(vars(value).get, names)
                values += [each for each in held if not any(each is old for old in values)]
            elif self.is_users(value):
                self._visit(value)
        for name in names if self.instance is not None else ():
            member = inspect.getattr_static(type(self.instance), name, None)
            inner = getattr(member, "fget", None) or getattr(member, "__func__", member)
            if isinstance(member, FunctionType | property | staticmethod) and self.is_users(inner):
                kind = "method" if inner is member else type(member).__name__
                self.members[name] = kind, inner
                self._visit(inner)

    def fields(self) -> Iterator[tuple[str, HeldValue]]:
        """Yield the name and value of each item that a compiled SLA must store.

        These are the parameters of an SLA that is a function, or the attributes of `self` that the
        code of a class mentions.
        """
        assigned = self._assigned()
        for name, value in self._values().items():
            is_assigned = name in assigned
            if field := _field(value, is_assigned or self._may_be_fractional(name), is_assigned):
                yield name, field

    def refused_statements(self) -> Iterator[Construct]:
        """Yield the parts of an SLA that must not be compiled, whatever the types of its variables.

        An example is a `try` statement. Such code would behave differently when compiled.
        """
        values, start = self._values(), self.entry.__code__
        # Each field is copied separately, and what is inside a tuple is not copied.
        for name, value in values.items():
            others = (other for key, other in values.items() if key != name)
            if _is_nested(value) or any(_share_elements(value, other) for other in others):
                cause = f"{name} shares a list or an array; give each one a field of its own"
                yield Construct(start.co_filename, start.co_firstlineno, cause)
        for code in (code for each in self.functions for code in codes_in(each.__code__)):
            line = code.co_firstlineno
            for opname, name, number in _instructions(code):
                line, cause = number or line, ""
                if opname == "PUSH_EXC_INFO":
                    cause = "`try` is not compiled; test the values with `if`"
                if opname == "STORE_ATTR" and name in values and _has_setter(self.instance, name):
                    cause = f"the class checks assignments to self.{name}; use block.memory"
                if cause:
                    yield Construct(code.co_filename, line, cause)

    def _values(self) -> dict[str, Any]:
        if self.instance is None:
            return self.spec.values
        wanted = sorted(self.names - self.members.keys())
        return {n: getattr(self.instance, n) for n in wanted if hasattr(self.instance, n)}

    def _assigned(self) -> set[str]:
        """Return the names of the attributes of `self` that may be assigned to."""
        return set().union(*map(attributes_assigned, self.functions if self.instance else ()))

    def _may_be_fractional(self, name: str) -> bool:
        parameter = self.spec.parameters.get(name)
        return bool(parameter and (parameter.type is float or isinstance(parameter.default, float)))


def _is_nested(value: Any) -> bool:
    parts = value if isinstance(value, tuple) else ()
    return any(isinstance(each, list | np.ndarray) or _is_nested(each) for each in parts)


def _share_elements(value: Any, other: Any) -> bool:
    if isinstance(value, np.ndarray) and isinstance(other, np.ndarray):
        return np.may_share_memory(value, other)
    return value is other and isinstance(value, list)


def _has_setter(instance: Any, name: str) -> bool:
    """Return whether assigning to an attribute runs code of the class, or is forbidden."""
    kind: Any = type(instance)
    if instance is None or kind.__setattr__ is object.__setattr__:
        return False
    # attrs adds a __setattr__ for all fields when any one of them has a validator or converter.
    is_from_attrs = getattr(kind, "__attrs_own_setattr__", False)
    field = attrs.fields_dict(kind).get(name) if is_from_attrs else None
    return field is None or bool(field.validator or field.converter or field.on_setattr)


def _field(value: Any, is_float: bool, is_assigned: bool) -> HeldValue | None:
    """Convert an SLA's parameter or attribute for compiled code, or return None if impossible.

    `is_assigned` says whether the SLA assigns to it. `is_float` stores a number as a float. That is
    needed for any number that the SLA assigns to, since numba would truncate a fraction that is
    stored in an integer.
    """
    if isinstance(value, bool | np.bool_):
        return HeldValue(bool(value), types.boolean)
    if isinstance(value, int | float | np.number) and is_float:
        return HeldValue(float(value), types.float64)
    if value is None and is_assigned:
        return HeldValue(None, types.Optional(types.float64))
    if isinstance(value, list):
        if not all(isinstance(each, int | float) for each in value):
            return None
        return HeldValue(
            np.array(value, float), types.ListType(types.float64), "list_of_floats({})"
        )
    try:
        value = _constant(value)
        kind = numba.typeof(value)
    except ValueError:
        return None
    if isinstance(value, np.ndarray):
        return HeldValue(value.copy(), kind.copy(layout="C", readonly=False), "{}.copy()")
    return HeldValue(value, kind)


def _constant(value: Any) -> Any:
    """Convert a list or tuple of numbers to a tuple of a single type, which numba can loop over.

    Any other value is returned unchanged.
    """
    if type(value) in (list, tuple) and all(type(each) in (int, float) for each in value):
        return tuple(map(float, value) if float in map(type, value) else value)
    return value


@functools.lru_cache(maxsize=256)
def _instructions(code: Any) -> list[tuple[str, Any, int | None]]:
    """Return the name, argument and line of each instruction."""
    steps = dis.get_instructions(code)
    return [
        (step.opname, str(step.argval), step.positions and step.positions.lineno) for step in steps
    ]


def attributes_assigned(function: Any) -> set[str]:
    """Return the names of the attributes to which a function assigns."""
    steps = (step for code in codes_in(function.__code__) for step in _instructions(code))
    return {name for opname, name, _ in steps if opname == "STORE_ATTR"}


def _names_in(function: Any) -> list[str]:
    return sorted({name for code in codes_in(function.__code__) for name in code.co_names})


def _closure_of(function: Any) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _module_of(function: Any) -> str:
    return function.__globals__.get("__name__", "__main__")


class CompiledCopies:
    """Makes a compiled copy of each of an SLA's functions, and caches the copies.

    If `is_checked`, the copies use the maths functions in `jit_checked`, which raise an error
    wherever the result might differ from Python's.
    """

    def __init__(self, code: ReachedCode, key: str, *, is_checked: bool) -> None:
        self._code, self._key, self._is_checked = code, key, is_checked
        self._made: dict[Any, Any] = {}
        self._members: dict[str, tuple[str, Any]] = {}
        for name, (kind, function) in code.members.items():
            self._members[name] = kind, self.of(function, is_method=kind != "staticmethod")

    def of(self, function: Any, *, is_method: bool = False) -> Any:
        """Return the compiled copy of a function, which calls the copies of its helpers."""
        if function in self._made:
            return self._made[function]
        old, names = function.__code__, _names_in(function)
        variables = {"__name__": _module_of(function)}
        cells = tuple(CellType() for _ in old.co_freevars)
        # numba has no keyword-only parameters, so they become ordinary ones.
        count = old.co_argcount + old.co_kwonlyargcount
        keywords = map(
            (function.__kwdefaults__ or {}).get, old.co_varnames[old.co_argcount : count]
        )
        code = old.replace(co_argcount=count, co_kwonlyargcount=0)
        copy = FunctionType(
            code, variables, None, (*(function.__defaults__ or ()), *keywords), cells
        )
        copy.__qualname__ = f"{function.__name__}_{len(self._made)}_{self._key}"
        self._made[function] = jitted(copy, self._members if is_method else None)
        variables |= self._values(vars(builtins) | function.__globals__, names, ())
        for cell, value in zip(cells, _closure_of(function), strict=True):
            cell.cell_contents = self._values({"": value}, ["", *names], ())[""]
        return self._made[function]

    def refused_constructs(self) -> list[Construct]:
        """Return the pieces of code compiled so far whose results might differ from Python's."""
        return [found for each in self._made.values() for found in refused_constructs(each)]

    def _values(self, variables: Any, names: list[str], modules: tuple[Any, ...]) -> dict[str, Any]:
        """Return the named global variables, converted for compiled code.

        `modules` holds the user's modules that are already being converted, which stops endless
        recursion.
        """
        values = {name: variables[name] for name in names if name in variables}
        for name, value in values.items():
            if not self._code.is_users(value) or value in modules:
                values[name] = _constant(with_checks(value) if self._is_checked else value)
            elif isinstance(value, ModuleType):
                values[name] = ModuleType(value.__name__)
                vars(values[name]).update(self._values(vars(value), names, (*modules, value)))
            else:
                values[name] = self.of(value)
        return values
