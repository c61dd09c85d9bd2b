"""Compiling an SLA that is marked `@mse.jit`, and running it on a whole batch at once.

The user's code is never changed. Copies of its functions are compiled, with the values that their
global variables have at that time.
"""

import dis
import functools
import inspect
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning
from numba.experimental import structref
from numba.typed import Dict, List

from mse._util.arrays import Floats
from mse.compiled import jit_types
from mse.compiled.jit_types import BatchInputs, as_limit, new_block, point_at
from mse.compiled.kernels import cache_key, compiled, named_copy
from mse.compiled.python_rules import field_name, jitted, with_checks
from mse.compiled.streams import purpose_code
from mse.plugins.fingerprint import codes_in, fingerprint, is_library
from mse.plugins.jit_advice import refusal
from mse.plugins.spec import SLASpec
from mse.sla import SLA, VectorBlock

_SURVEY_TABLES = ("estimates", "cvs", "alphas", "lognormal_estimates")
_CATCH_TABLES = ("strikes", "male_strikes", "female_strikes", "bycatch")
_NO_TABLE = np.empty((0, 0))
_MOST_KEPT = 32
_SOURCE = Path(__file__).read_bytes()
_kernels: dict[Any, "_Kernel"] = {}
_compiling = threading.RLock()


class JittedBatch:
    """A compiled SLA, with the state of one batch of replicates.

    Attributes:
        column: the replicate that is being worked on, or that failed, as an array of one.
    """

    def __init__(self, spec: SLASpec) -> None:
        code = _Code(spec)
        fields = dict(code.fields())
        self._values = tuple(field.value for field in fields.values())
        # A notebook's variables may change between runs, and the fingerprint follows them.
        kinds = tuple((name, field.kind) for name, field in fields.items())
        identity = code.entry.__code__, fingerprint(spec.target), kinds
        with _compiling:
            if identity not in _kernels:
                if len(_kernels) >= _MOST_KEPT:
                    del _kernels[next(iter(_kernels))]
                _kernels[identity] = _compile(spec, code, fields)
            self._kernel = _kernels[identity]
        self._state: Any = None
        self.column = np.zeros(1, np.int64)

    def limits(self, block: VectorBlock) -> Floats:
        """Return each replicate's limit. An error in the SLA is raised as it is."""
        limits, inputs = np.empty(block.replicates), _inputs(block, self._kernel.names)
        self._state = self._kernel.run(self._state, self._values, inputs, limits, self.column)
        return limits


class _Kernel(NamedTuple):
    """The compiled loop over replicates, and every name that the SLA's code mentions."""

    run: Callable[..., Any]
    names: frozenset[str]


class _Field(NamedTuple):
    """A parameter, or an attribute of `self`: its first value, and its type once compiled.

    `taken` is the code by which a replicate gets its own, with {} for the value.
    """

    value: Any
    kind: Any
    taken: str = "{}"


class _Code:
    """The functions that an SLA can reach, and the names that they mention.

    Attributes:
        entry: its function, or its method `block_limit`.
        instance: an object of its class, or None for a function.
        members: the methods and properties of that class that are mentioned.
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
        """Return whether a value is a plain function or a module that belongs with the SLA."""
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

    def fields(self) -> Iterator[tuple[str, _Field]]:
        """Yield the function's parameters, or the attributes of `self` that are mentioned."""
        if self.instance is None:
            values = self.spec.values
        else:
            wanted = sorted(self.names - self.members.keys())
            values = {n: getattr(self.instance, n) for n in wanted if hasattr(self.instance, n)}
        assigned = set().union(*map(_attributes_assigned, self.functions))
        for name, value in values.items():
            is_assigned = self.instance is not None and name in assigned
            if field := _field(value, is_assigned or self._may_be_fractional(name), is_assigned):
                yield name, field

    def _may_be_fractional(self, name: str) -> bool:
        parameter = self.spec.parameters.get(name)
        return bool(parameter and (parameter.type is float or isinstance(parameter.default, float)))


def _field(value: Any, is_float: bool, is_assigned: bool) -> _Field | None:
    """Return a value as compiled code holds it, or None if it cannot.

    A number that is assigned to is a float, since numba would round what an integer is given.
    """
    if isinstance(value, bool | np.bool_):
        return _Field(bool(value), types.boolean)
    if isinstance(value, int | float | np.number) and is_float:
        return _Field(float(value), types.float64)
    if value is None and is_assigned:
        return _Field(None, types.Optional(types.float64))
    if isinstance(value, list):
        if not all(isinstance(each, int | float) for each in value):
            return None
        return _Field(np.array(value, float), types.ListType(types.float64), "list_of_floats({})")
    try:
        value = _constant(value)
        kind = numba.typeof(value)
    except ValueError:
        return None
    if isinstance(value, np.ndarray):
        return _Field(value.copy(), kind.copy(layout="C", readonly=False), "{}.copy()")
    return _Field(value, kind)


def _constant(value: Any) -> Any:
    """Return a list or tuple of numbers as a tuple of one type, which a loop can go through."""
    if type(value) in (list, tuple) and all(type(each) in (int, float) for each in value):
        return tuple(map(float, value) if float in map(type, value) else value)
    return value


@functools.lru_cache(maxsize=256)
def _attributes_assigned(function: Any) -> frozenset[str]:
    steps = (step for code in codes_in(function.__code__) for step in dis.get_instructions(code))
    return frozenset(step.argval for step in steps if step.opname == "STORE_ATTR")


def _names_in(function: Any) -> list[str]:
    return sorted({name for code in codes_in(function.__code__) for name in code.co_names})


def _closure_of(function: Any) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _module_of(function: Any) -> str:
    return function.__globals__.get("__name__", "__main__")


class _Copies:
    """Makes the compiled copy of each of an SLA's functions, once."""

    def __init__(self, code: _Code, key: str) -> None:
        self._code, self._key = code, key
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
        variables |= self._values(function.__globals__, names, ())
        for cell, value in zip(cells, _closure_of(function), strict=True):
            cell.cell_contents = self._values({"": value}, ["", *names], ())[""]
        return self._made[function]

    def _values(self, variables: Any, names: list[str], modules: tuple[Any, ...]) -> dict[str, Any]:
        """Return the named variables as compiled code needs them. `modules` led to them."""
        values = {name: variables[name] for name in names if name in variables}
        for name, value in values.items():
            if not self._code.is_users(value) or value in modules:
                values[name] = with_checks(_constant(value))
            elif isinstance(value, ModuleType):
                values[name] = ModuleType(value.__name__)
                vars(values[name]).update(self._values(vars(value), names, (*modules, value)))
            else:
                values[name] = self.of(value)
        return values


def _compile(spec: SLASpec, code: _Code, fields: dict[str, _Field]) -> _Kernel:
    """Return the loop over replicates, from the cache if it is there, or refuse the SLA."""
    kind = jit_types.InstanceType([(field_name(name), f.kind) for name, f in fields.items()])
    values = numba.typeof(tuple(field.value for field in fields.values()))
    has_state = code.instance is not None and any(map(_attributes_assigned, code.functions))
    has_state |= "memory" in code.names or any(each.taken != "{}" for each in fields.values())
    state = types.Optional(types.Tuple([types.ListType(kind), types.ListType(jit_types.MEMORY)]))
    outputs = types.float64[::1], types.int64[::1]
    signature = state if has_state else types.none, values, jit_types.INPUTS, *outputs
    key = cache_key(code.entry, [signature, kind, code.members, _SOURCE])
    name = key or uuid.uuid4().hex
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaWarning)
            entry = _Copies(code, name).of(code.entry, is_method=code.instance is not None)
            make, call = _glue(entry, kind, fields, code, name)
            loop = _loop_with_state(make, call, kind) if has_state else _loop(make, call)
            run = compiled(named_copy(loop, name), signature, key).get_overload(signature)
    except Exception as error:
        raise refusal(spec, error, code.functions, code.instance) from None
    return _Kernel(run, frozenset(code.names))


def _glue(entry: Any, kind: Any, fields: dict[str, _Field], code: _Code, key: str) -> list[Any]:
    """Return `make(values)`, which gives a replicate its `self`, and `call(self, block)`.

    They are written out as text, because compiled code cannot take an attribute by its name.
    """
    lines = ["def make(values):", "    self = new(kind)"]
    for place, (name, field) in enumerate(fields.items()):
        lines.append(f"    self.{name} = {field.taken.format(f'values[{place}]')}")
    arguments = "self, block"
    if code.instance is None:
        arguments = ", ".join(["block", *(f"self.{name}" for name in code.spec.parameters)])
    lines += ["    return self", "def call(self, block):", f"    return entry({arguments})"]
    names = {"new": structref.new, "kind": kind, "entry": entry, "__name__": __name__}
    names["list_of_floats"] = jit_types.list_of_floats
    exec("\n".join(lines), names)
    return [jitted(named_copy(names[name], key)) for name in ("make", "call")]


def _loop(make: Any, call: Any) -> Any:
    """Return the loop over the replicates of an SLA that keeps no state."""

    def loop(_: None, values: Any, inputs: BatchInputs, limits: Floats, at: Any) -> None:
        sla, block = make(values), new_block(jit_types.BLOCK, inputs)
        for column in range(limits.size):
            at[0] = column
            point_at(block, inputs, column)
            limits[column] = as_limit(call(sla, block))

    return loop


def _loop_with_state(make: Any, call: Any, kind: Any) -> Any:
    """Return the loop for an SLA whose replicates each have a `self` and a memory."""

    def loop(state: Any, values: Any, inputs: BatchInputs, limits: Floats, at: Any) -> Any:
        if state is None:
            slas, memories = List.empty_list(kind), List.empty_list(jit_types.MEMORY)
            for _ in range(limits.size):
                slas.append(make(values))
                memories.append(Dict.empty(types.unicode_type, types.float64))
        else:
            slas, memories = state
        block = new_block(jit_types.BLOCK_WITH_MEMORY, inputs)
        for column in range(limits.size):
            at[0] = column
            point_at(block, inputs, column)
            block.memory = memories[column]
            limits[column] = as_limit(call(slas[column], block))
        return slas, memories

    return loop


def _inputs(block: VectorBlock, names: frozenset[str]) -> BatchInputs:
    """Return a block for compiled code, with only the tables that the SLA mentions."""
    wanted = names | {"estimates", "cvs"}
    tables = {
        name: np.asarray(getattr(block, name), np.float64) if name in wanted else _NO_TABLE
        for name in (*_SURVEY_TABLES, *_CATCH_TABLES)
    }
    years = np.broadcast_to(block.survey_years.astype(np.int64)[:, None], block.estimates.shape)
    counts = np.full(block.replicates, len(years))
    if not block.held.all():
        # Each replicate's own surveys are moved up, keeping their order.
        order, counts = np.argsort(~block.held, axis=0, kind="stable"), block.held.sum(axis=0)
        years = np.take_along_axis(years, order, 0)
        tables |= {n: np.take_along_axis(tables[n], order, 0) for n in wanted & {*_SURVEY_TABLES}}
    draws = block._draws
    return BatchInputs(
        year=int(block.year),
        block_years=int(block.block_years),
        need=float(block.need),
        seed=draws.seed,
        purposes=(purpose_code(draws.purpose("uniform")), purpose_code(draws.purpose("normal"))),
        replicates=np.asarray(draws.replicates, np.int64),
        counts=np.asarray(counts, np.int64),
        survey_years=years,
        strike_years=block.strike_years.astype(np.int64),
        **tables,
    )
