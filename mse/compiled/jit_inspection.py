"""Finding code that numba can compile, but whose result might then differ from Python's.

This module only reads a function's statements and the types that numba inferred. The rules on what
is allowed are in `jit_allowed`.
"""

import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import ir
from numba.core.ir_utils import build_definitions
from numba.core.utils import OPERATORS_TO_BUILTINS

from mse.compiled.jit_allowed import is_allowed, keeps_value, kind_of, plain_type
from mse.compiled.jit_checked import CHECKED
from mse.compiled.jit_types import CATCH_COLUMNS, SURVEY_COLUMNS, BlockType

# These compute nothing: they only name, group or step through values.
_PLAIN_EXPRESSIONS = {"build_tuple", "getiter", "iternext", "pair_first", "pair_second"}
_PLAIN_EXPRESSIONS |= {"exhaust_iter", "undef", "null"}
_PLAIN_STATEMENTS = ir.Terminator, ir.Del, ir.Print
_PLAIN_CALLS = types.RecursiveCall, types.NamedTupleClass, types.ExceptionClass
# These pause a loop, and pass on an error in a comprehension.
_ADDED_BY_COMPILING = "mse.compiled.python_rules", "numba.core.unsafe.eh"
_ARRAY_ATTRIBUTES = {"size", "shape", "ndim", "dtype", "T"}
_WRITTEN_OUT = "build_tuple", ir.Const
_UNCHECKED = {checked: plain for plain, checked in CHECKED.items()}
_LOOP = "write it with a loop, numbers and math"
_FLOATS = "use floats throughout, as in [0.0, 0.0] and float(a > b)"


class Construct(NamedTuple):
    """A piece of a user's code that must not be compiled, with its file and line.

    `cause` describes the problem, and says what to write instead.
    """

    file: str
    line: int
    cause: str


def refused_constructs(dispatcher: Any) -> Iterator[Construct]:
    """Yield each piece of a numba-compiled function whose result might differ from Python's."""
    for result in dispatcher.overloads.values():
        function = _TypedFunction(result)
        for block in result.type_annotation.blocks.values():
            for statement in block.body:
                for cause in function.causes(statement):
                    yield Construct(statement.loc.filename, statement.loc.line, cause)


class _TypedFunction:
    """A function as numba compiled it for one set of argument types."""

    def __init__(self, result: Any) -> None:
        self._result, self._types = result, result.type_annotation.typemap
        self._definitions = build_definitions(result.type_annotation.blocks)
        self._maybe_unset = _maybe_unset(self._definitions)

    def causes(self, statement: Any) -> Iterator[str]:
        """Yield a message for each part of a statement that must not be compiled."""
        is_assignment = isinstance(statement, ir.Assign)
        if not (is_assignment and statement.target.name in self._maybe_unset):
            for variable in statement.list_vars():
                if variable.name in self._maybe_unset:
                    name = variable.name.partition(".")[0]
                    yield f"{name} may have no value; give it one before the `if` or the loop"
        if is_assignment:
            yield from self._in_value(statement.value, statement.target)
        elif isinstance(statement, ir.SetItem | ir.StaticSetItem):
            index = getattr(statement, "index_var", statement.index)
            yield from self._in_indexing(operator.setitem, statement.target, index, statement.value)
        elif isinstance(statement, ir.DelItem):
            yield from self._in_indexing(operator.delitem, statement.target, statement.index)
        elif isinstance(statement, ir.SetAttr):
            field = self._type(statement.target).field_dict[statement.attr]
            yield from self._in_conversion([statement.value], field)
        elif not isinstance(statement, _PLAIN_STATEMENTS):
            yield f"this statement is not compiled; {_LOOP}"

    def _in_value(self, value: Any, target: Any) -> Iterator[str]:
        form, result = value.op if isinstance(value, ir.Expr) else None, self._type(target)
        if isinstance(value, ir.Var):
            yield from self._in_conversion([value], result)
        elif form == "cast":
            yield from self._in_conversion([value.value], self._result.signature.return_type)
        elif form == "build_list" and isinstance(result, types.List):
            yield from self._in_conversion(value.items, result.dtype)
        elif form == "build_map" and isinstance(result, types.DictType):
            yield from self._in_conversion([item for _, item in value.items], result.value_type)
        elif form == "getattr":
            owner = plain_type(self._type(value.value))
            if not (
                isinstance(result, types.BoundFunction)  # A method is judged where it is called.
                or isinstance(owner, types.Module | types.StructRef | types.BaseNamedTuple)
                or value.attr in _ARRAY_ATTRIBUTES
            ):
                yield f".{value.attr} is not compiled; {_LOOP}"
        elif form in ("getitem", "static_getitem"):
            # Unpacking a tuple has no index.
            if index := value.index if form == "getitem" else value.index_var:
                yield from self._in_indexing(operator.getitem, value.value, index)
        elif form in ("unary", "binop", "inplace_binop"):
            operands = [value.value] if form == "unary" else [value.lhs, value.rhs]
            yield from _in_operation(value.fn, [*map(self._type, operands)])
        elif form == "arrayexpr":
            yield from self._in_array_expression(value.expr)
        elif form == "call":
            yield from self._in_call(value)
        elif isinstance(value, ir.Yield) or (form and form not in _PLAIN_EXPRESSIONS):
            name = "a set" if form == "build_set" else "this expression"
            yield f"{name} is not compiled; {_LOOP}"

    def _in_conversion(self, sources: Sequence[Any], target: Any) -> Iterator[str]:
        for source in map(self._type, sources):
            if not keeps_value(source, target):
                change = f"{kind_of(source)} into {kind_of(target)}".replace("_", " ")
                yield f"numba would turn {change}; {_FLOATS}"

    def _in_indexing(self, operation: Any, owner: Any, index: Any, *stored: Any) -> Iterator[str]:
        arguments = [*map(self._type, (owner, index, *stored))]
        kinds = [*map(kind_of, arguments)]
        # numba does not check the length of a mask.
        if kinds[1] == "bool_array" and self._length(index) == self._length(owner):
            kinds[1] = "mask"
        # A global list is compiled as a tuple, which means something else as an index.
        written = self._definition(index)
        if kinds[1].endswith("tuple") and getattr(written, "op", type(written)) not in _WRITTEN_OUT:
            kinds[1] = "list"
        yield from _in_operation(operation, arguments, kinds, "storing" if stored else "indexing")

    def _in_array_expression(self, tree: Any) -> Iterator[str]:
        """Yield a message for each disallowed operation in an expression on arrays."""
        if isinstance(tree, tuple):
            for operand in tree[1]:
                yield from self._in_array_expression(operand)
            yield from _in_operation(tree[0], [*map(self._type, tree[1])])

    def _in_call(self, call: Any) -> Iterator[str]:
        called, written = self._type(call.func), self._definition(call.func)
        function, arguments = getattr(called, "typing_key", None), [*map(self._type, call.args)]
        if isinstance(called, types.Dispatcher):
            plain = called.dispatcher.py_func
            # numba compiles an inner function that is passed on without our checks.
            if "<locals>" in plain.__code__.co_qualname and not hasattr(plain, "members"):
                yield "an inner function is passed on; define it at the top of the file"
            return
        if isinstance(called, types.BoundFunction):
            if isinstance(called.this, types.StructRef):
                return  # A method of block.random.
            function, arguments = f".{getattr(written, 'attr', '')}", [called.this, *arguments]
        elif isinstance(called, types.NumberClass):
            function = getattr(np, called.instance_type.name, None)
        is_added = getattr(function, "__module__", "") in _ADDED_BY_COMPILING
        if not (is_added or isinstance(called, _PLAIN_CALLS)):
            kinds = [*map(kind_of, arguments), *["*"] * bool(call.vararg)]
            kinds += [f"{name}={kind_of(self._type(value))}" for name, value in call.kws]
            yield from _in_operation(_UNCHECKED.get(function, function), arguments, kinds)

    def _length(self, value: Any) -> frozenset[Any]:
        """Return a set of symbols that stands for the shape of an array in the inspected code.

        Actual shapes are unknown at compile time, so the symbols record where the array came from.
        Two arrays with equal sets of symbols are sure to have the same shape.
        """
        if isinstance(value, tuple):
            return frozenset().union(*map(self._length, value[1]))
        if not isinstance(self._type(value), types.Array):
            return frozenset()
        written = self._definition(value)
        form = getattr(written, "op", "")
        if form == "arrayexpr":
            return self._length(written.expr)
        if form in ("unary", "binop"):
            return self._length((form, written.list_vars()))
        function = form == "call" and getattr(self._type(written.func), "typing_key", None)
        if isinstance(function, np.ufunc) or function is CHECKED[operator.pow]:
            return self._length((form, written.args))
        if form == "static_getitem" and isinstance(written.index, slice):
            return frozenset([(self._length(written.value), repr(written.index))])
        is_of_block = form == "getattr" and isinstance(self._type(written.value), BlockType)
        groups = [g for g in (SURVEY_COLUMNS, CATCH_COLUMNS) if is_of_block and written.attr in g]
        return frozenset(groups) or frozenset([id(written)])

    def _definition(self, variable: Any) -> Any:
        """Return the expression that was assigned to a variable, or a list if there are several."""
        found = self._definitions[variable.name]
        if len(found) != 1:
            return found
        return self._definition(found[0]) if isinstance(found[0], ir.Var) else found[0]

    def _type(self, value: Any) -> Any:
        """Return the type of a variable, or of a part of an array expression."""
        context = self._result.typing_context
        if isinstance(value, tuple):
            function, operands = context.resolve_value_type(value[0]), (*map(self._type, value[1]),)
            return context.resolve_function_type(function, operands, {}).return_type
        if isinstance(value, ir.Const):
            return context.resolve_value_type(value.value)
        return self._types[value.name]


def _maybe_unset(definitions: Mapping[str, list[Any]]) -> set[str]:
    """Return the names of the variables that have no value on some path through a function.

    numba names the successive versions of a variable p, p.1, p.2 and so on.
    """
    found: set[str] = set()

    def is_unset(value: Any, name: str) -> bool:
        if isinstance(value, ir.Var):
            return value.name in found and value.name.split(".")[0] == name.split(".")[0]
        return getattr(value, "op", "") == "null"

    pairs = [(value, name) for name, values in definitions.items() for value in values]
    while more := {name for value, name in pairs if is_unset(value, name)} - found:
        found |= more
    return found


def _in_operation(
    operation: Any, arguments: Sequence[Any], kinds: Sequence[str] = (), name: str = ""
) -> Iterator[str]:
    kinds = kinds or [*map(kind_of, arguments)]
    if not is_allowed(operation, arguments, kinds):
        symbol = OPERATORS_TO_BUILTINS.get(operation)
        called = f"{getattr(operation, '__name__', operation)}()"
        name = name or (f"`{symbol}`" if symbol else called)
        given = f" with ({', '.join(kinds).replace('_', ' ')})" if kinds else ""
        is_mixed = kinds[:2] == ["bool", "bool"] or (name == "storing" and "array" not in kinds[-1])
        yield f"{name}{given} is not compiled; {_FLOATS if is_mixed else _LOOP}"
