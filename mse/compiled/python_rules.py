"""Compiling a user's function so that it keeps to Python's rules.

Left to itself, numba reads past the end of an array, gives 0 for `2 ** -1`, and never leaves an
endless loop. Here the first two raise an error, and the loop can be stopped.
The rewriting uses numba's interface for custom pipelines, which the engine's kernels do not need.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numba
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard, mk_unique_var
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic

from mse.compiled.jit_checked import CHECKED

_TURNS_BETWEEN_PAUSES = 1 << 16


def jitted(function: Any, members: Mapping[str, tuple[str, Any]] | None = None) -> Any:
    """Return a function compiled by numba under Python's rules, to be called from compiled code.

    For a method, `members` has the class's other methods and properties. Each name maps to
    "method", "staticmethod" or "property", and to the compiled function.
    """
    function.members = {} if members is None else members
    options = {"boundscheck": True, "error_model": "python", "pipeline_class": _Pipeline}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function)


def field_name(attribute: str) -> str:
    """Return the name that an attribute has in compiled code.

    A name there cannot start with an underscore, so such a name gets the prefix "private".
    """
    return f"private{attribute}" if attribute.startswith("_") else attribute


def _let_python_run() -> None:
    """Return to the Python interpreter briefly, so that Ctrl-C and time limits can take effect."""


@intrinsic
def _pause_now_and_then(_: Any) -> Any:
    def lower(context: Any, builder: Any, *_: Any) -> Any:
        word = llvm.IntType(64)
        turns = cgutils.alloca_once(builder, word)
        count = builder.add(builder.load(turns), word(1))
        builder.store(count, turns)
        is_due = cgutils.is_null(builder, builder.urem(count, word(_TURNS_BETWEEN_PAUSES)))
        with builder.if_then(is_due, likely=False):
            python = context.get_python_api(builder)
            lock = python.gil_ensure()
            function = python.unserialize(python.serialize_object(_let_python_run))
            answer = python.call_function_objargs(function, ())
            python.decref(function)
            python.decref(answer)
            python.gil_release(lock)
            with builder.if_then(cgutils.is_null(builder, answer)):
                context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), lower


@register_pass(mutates_CFG=False, analysis_only=False)
class _Rewriting(FunctionPass):
    """A numba compiler pass that makes a user's function behave as it does in Python.

    The pass adds checks to the `**` operator, turns uses of the methods of `self` into direct
    calls, and makes loops interruptible.
    """

    _name = "mse_rewriting"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        code, members = state.func_ir, state.func_id.func.members
        code._definitions = build_definitions(code.blocks)
        loops = compute_cfg_from_blocks(code.blocks).loops()
        for label, block in code.blocks.items():
            body = [new for old in block.body for new in _rewritten(old, code, members)]
            if label in loops and not any(block.find_exprs("iternext")):
                unused = ir.Var(block.scope, mk_unique_var("$pause"), block.loc)
                body[:0] = _call(unused, _pause_now_and_then, [])
            block.body = body
        code._definitions = build_definitions(code.blocks)
        return True


def _rewritten(statement: Any, code: Any, members: Mapping[str, tuple[str, Any]]) -> Iterator[Any]:
    """Yield the statements that replace one statement of numba's intermediate code."""

    def member(expression: Any) -> tuple[str, Any]:
        if getattr(expression, "op", "") == "getattr" and expression.attr in members:
            owner = guard(get_definition, code, expression.value)
            if isinstance(owner, ir.Arg) and owner.index == 0:
                return members[expression.attr]
        return "", None

    value = statement.value if isinstance(statement, ir.Assign) else None
    access: Any = value or statement
    is_access = isinstance(access, ir.SetAttr) or getattr(access, "op", "") == "getattr"
    if is_access and access.attr not in members:
        access.attr = field_name(access.attr)
    operation, (kind, function) = getattr(value, "op", ""), member(value)
    if value is None or not operation:
        yield statement
    elif operation.endswith("binop") and value.fn in CHECKED:
        yield from _call(statement.target, CHECKED[value.fn], [value.lhs, value.rhs])
    elif kind == "property":
        yield from _call(statement.target, function, [value.value])
    elif kind:
        yield ir.Assign(ir.Global(value.attr, function, value.loc), statement.target, value.loc)
    else:
        called = guard(get_definition, code, value.func) if operation == "call" else None
        if called and member(called)[0] == "method":
            value.args = [called.value, *value.args]
        yield statement


def _call(target: Any, function: Any, arguments: list[Any]) -> list[Any]:
    """Return the statements of `target = function(*arguments)`."""
    place = target.loc
    name = ir.Var(target.scope, mk_unique_var("$function"), place)
    return [
        ir.Assign(ir.Global("function", function, place), name, place),
        ir.Assign(ir.Expr.call(name, arguments, (), place), target, place),
    ]


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Rewriting, InlineClosureLikes)
        passes.finalize()
        return [passes]
