"""Compiling an SLA that is marked `@mse.jit`, and running it on a whole batch at once."""

import json
import threading
import uuid
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning
from numba.experimental import structref
from numba.typed import Dict, List

from mse._util.arrays import Floats
from mse.compiled import cache as kernel_cache
from mse.compiled import jit_types
from mse.compiled.jit_inspection import Construct
from mse.compiled.jit_types import BatchInputs, as_limit, new_block, point_at
from mse.compiled.kernels import cache_key, compiled, named_copy
from mse.compiled.python_rules import field_name, jitted
from mse.compiled.streams import purpose_code
from mse.plugins.fingerprint import codes_in, fingerprint
from mse.plugins.jit_advice import refusal
from mse.plugins.jit_code import CompiledCopies, HeldValue, ReachedCode, attributes_assigned
from mse.plugins.spec import SLASpec
from mse.sla import VectorBlock

_SURVEY_TABLES = jit_types.SURVEY_COLUMNS[1:]
_CATCH_TABLES = (*jit_types.CATCH_COLUMNS[1:], "bycatch")
_NO_TABLE = np.empty((0, 0))
_MOST_KEPT = 32
_UNUSUAL_CALL = "a function such as min() or int() is given unusual arguments; give it numbers"
# The machine code also depends on this file and on jit_code.py, so both are in the cache key.
_SOURCE = Path(__file__).read_bytes() + Path(__file__).with_name("jit_code.py").read_bytes()
_loops: dict[Any, "_CompiledLoop | Construct"] = {}
_compiling = threading.RLock()


class JittedBatch:
    """A compiled SLA, with the state of one batch of replicates.

    Attributes:
        column: a one-element array with the index of the replicate that is being worked on.
        refused: the piece of code that forces the SLA to run as plain Python, or None.
    """

    def __init__(self, spec: SLASpec) -> None:
        code = ReachedCode(spec)
        fields = dict(code.fields())
        self._values = tuple(field.value for field in fields.values())
        # A notebook's variables may change between runs, and the fingerprint follows them.
        kinds = tuple((name, field.kind) for name, field in fields.items())
        identity = code.entry.__code__, fingerprint(spec.target), kinds, *_lines(code)
        with _compiling:
            if identity not in _loops:
                if len(_loops) >= _MOST_KEPT:
                    del _loops[next(iter(_loops))]
                _loops[identity] = _compile(code, fields)
            self._compiled: Any = next(code.refused_statements(), _loops[identity])
        self.refused = self._compiled if isinstance(self._compiled, Construct) else None
        self._state: Any = None
        self.column = np.zeros(1, np.int64)

    def limits(self, block: VectorBlock) -> Floats:
        """Return each replicate's limit. An exception in the SLA is passed on unchanged."""
        limits, inputs = np.empty(block.replicates), _inputs(block, self._compiled.names)
        self._state = self._compiled.run(self._state, self._values, inputs, limits, self.column)
        return limits


class _CompiledLoop(NamedTuple):
    """The compiled loop over replicates, with all the names that the SLA's code uses."""

    run: Callable[..., Any]
    names: frozenset[str]


def _lines(code: ReachedCode) -> list[Any]:
    """Return the file names and line numbers of an SLA's code, for use in its cache key.

    Cached warnings quote line numbers, so the key must change when code moves.
    """
    codes = (inner for each in code.functions for inner in codes_in(each.__code__))
    return [(each.co_filename, each.co_firstlineno, each.co_linetable) for each in codes]


def _compile(code: ReachedCode, fields: dict[str, HeldValue]) -> _CompiledLoop | Construct:
    """Compile a loop that calls an SLA for each replicate, and return the loop.

    `fields` are the SLA's parameters or attributes. If part of the SLA might behave differently
    when compiled, the first such part is returned instead of a loop. Both kinds of result are
    cached on disk. Code that numba cannot compile raises an error.
    """
    kind = jit_types.InstanceType([(field_name(name), f.kind) for name, f in fields.items()])
    values = numba.typeof(tuple(field.value for field in fields.values()))
    has_state = code.instance is not None and any(map(attributes_assigned, code.functions))
    has_state |= "memory" in code.names or any(each.taken != "{}" for each in fields.values())
    state = types.Optional(types.Tuple([types.ListType(kind), types.ListType(jit_types.MEMORY)]))
    outputs = types.float64[::1], types.int64[::1]
    signature = state if has_state else types.none, values, jit_types.INPUTS, *outputs
    key = cache_key(code.entry, [signature, kind, code.members, _lines(code), _SOURCE])
    if key and (stored := kernel_cache.read(f"{key}-refused")):
        return Construct(*json.loads(stored))
    name = key or uuid.uuid4().hex
    arguments = kind, jit_types.BLOCK_WITH_MEMORY if has_state else jit_types.BLOCK

    def first_refused(copies: CompiledCopies, call: Any) -> Construct | None:
        call.compile(arguments)
        refused = min(copies.refused_constructs(), default=None)
        if key and refused:
            kernel_cache.write(f"{key}-refused", json.dumps(refused).encode())
        return refused

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaWarning)
            copies = CompiledCopies(code, name, is_checked=True)
            make, call = _glue(copies, kind, fields, code, name)
            try:
                # The cache holds machine code only if its constructs were accepted.
                is_accepted = key and kernel_cache.read(key)
                if not is_accepted and (refused := first_refused(copies, call)):
                    return refused
            except Exception:
                # The checked functions take fewer kinds of arguments than numba's own.
                copies = CompiledCopies(code, f"{name}_unchecked", is_checked=False)
                call, start = _glue(copies, kind, fields, code, name)[1], code.entry.__code__
                unnamed = Construct(start.co_filename, start.co_firstlineno, _UNUSUAL_CALL)
                return first_refused(copies, call) or unnamed
            loop = _loop_with_state(make, call, kind) if has_state else _loop(make, call)
            run = compiled(named_copy(loop, name), signature, key).get_overload(signature)
    except Exception as error:
        raise refusal(code.spec.name, error, code.functions, code.instance) from None
    return _CompiledLoop(run, frozenset(code.names))


def _glue(
    copies: CompiledCopies, kind: Any, fields: dict[str, HeldValue], code: ReachedCode, key: str
) -> list[Any]:
    """Return two compiled functions: `make(values)` and `call(self, block)`.

    `make` creates a replicate's `self` from the parameters' values, and `call` runs the SLA. Both
    are generated as source text, because compiled code cannot look up an attribute by a name in a
    variable.
    """
    entry = copies.of(code.entry, is_method=code.instance is not None)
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
    """Return a function that loops over replicates, for an SLA that keeps nothing between blocks.

    `make` creates the SLA's object, and `call` asks that object for one limit.
    """

    def loop(_: None, values: Any, inputs: BatchInputs, limits: Floats, at: Any) -> None:
        sla, block = make(values), new_block(jit_types.BLOCK, inputs)
        for column in range(limits.size):
            at[0] = column
            point_at(block, inputs, column)
            limits[column] = as_limit(call(sla, block))

    return loop


def _loop_with_state(make: Any, call: Any, kind: Any) -> Any:
    """Return a function that loops over replicates, for an SLA that keeps values between blocks.

    Each replicate has its own SLA object and its own `block.memory`. `make` creates an object,
    whose numba type is `kind`, and `call` asks an object for one limit.
    """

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
            memories[column] = block.memory
        return slas, memories

    return loop


def _inputs(block: VectorBlock, names: frozenset[str]) -> BatchInputs:
    """Return a block's inputs as arrays for a compiled SLA.

    `names` are the names that the SLA's code mentions. An optional table of survey or catch data is
    left empty if the code never mentions it.
    """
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
