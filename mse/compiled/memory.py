"""Moving `Lanes` to and from arrays, inside kernels.

At the end of a row the spare lanes repeat its last value and are never stored, so an array of any
length is safe, and a spare lane behaves as a real replicate does.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mse.compiled.simd import FLOAT_LANES, WIDTH, LanesType

_I64 = ir.IntType(64)
_WORDS = _I64.as_pointer()


def _locate(context: Any, builder: Any, signature: Any, values: Any, indices: int) -> Any:
    """The address of the indexed element, and how many elements its row has from there on."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = [
        context.cast(builder, values[place], signature.args[place], types.intp)
        for place in range(1, indices + 1)
    ]
    index += [_I64(0)] * (kind.ndim - indices)
    length = builder.extract_value(array.shape, kind.ndim - 1)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _WORDS), builder.sub(length, index[-1])


def _copier(module: Any) -> Any:
    """`copy(target, source, count, available)`, repeating the last of the available words."""
    signature = ir.FunctionType(ir.VoidType(), [_WORDS, _WORDS, _I64, _I64])
    function = cgutils.get_or_insert_function(module, signature, "mse_copy_lanes")
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        builder = ir.IRBuilder(function.append_basic_block())
        target, source, count, available = function.args
        last = builder.sub(available, _I64(1))
        with cgutils.for_range(builder, count) as loop:
            index = builder.select(builder.icmp_signed("<", loop.index, last), loop.index, last)
            word = builder.load(builder.gep(source, [index]))
            builder.store(word, builder.gep(target, [loop.index]))
        builder.ret_void()
    return function


def _spare(builder: Any) -> Any:
    """Room for a row's last lanes. Its alignment also aligns the kernel's spilled registers."""
    room = cgutils.alloca_once(builder, _I64, size=WIDTH)
    room.align = 64
    return room


def _is_short(builder: Any, available: Any) -> Any:
    return builder.icmp_signed("<", available, _I64(WIDTH))


def _loader(array: Any, *indices: Any) -> Any:
    if array.layout != "C" or array.dtype.bitwidth != 64:
        return None
    result = LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector_type = context.get_value_type(result)
        pointer, available = _locate(context, builder, signature, values, len(indices))
        if len(indices) == array.ndim:
            spare = _spare(builder)
            is_short = _is_short(builder, available)
            with builder.if_then(is_short, likely=False):
                builder.call(_copier(builder.module), [spare, pointer, _I64(WIDTH), available])
            pointer = builder.select(is_short, spare, pointer)
        return builder.load(builder.bitcast(pointer, vector_type.as_pointer()), align=8)

    return result(array, *indices), lower


def _storer(array: Any, *indices: Any) -> Any:
    if array.layout != "C" or array.dtype != types.float64 or not array.mutable:
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[-1]
        pointer, available = _locate(context, builder, signature, values, len(indices))
        if len(indices) < array.ndim:
            builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=8)
            return context.get_dummy_value()
        spare = _spare(builder)
        is_short = _is_short(builder, available)
        target = builder.select(is_short, spare, pointer)
        builder.store(vector, builder.bitcast(target, vector.type.as_pointer()), align=8)
        with builder.if_then(is_short, likely=False):
            builder.call(_copier(builder.module), [pointer, spare, available, available])
        return context.get_dummy_value()

    return types.none(array, *indices, FLOAT_LANES), lower


@intrinsic
def load(_: Any, vector: Any, start: Any) -> Any:
    """`vector[start : start + WIDTH]`"""
    return _loader(vector, start) if vector.ndim == 1 else None


@intrinsic
def load_row(_: Any, array: Any, row: Any, start: Any) -> Any:
    """`array[row, start : start + WIDTH]`, or `array[tile, field]` of an array of whole tiles."""
    return _loader(array, row, start) if array.ndim > 1 else None


@intrinsic
def store(_: Any, vector: Any, start: Any, lanes: Any) -> Any:
    return _storer(vector, start) if vector.ndim == 1 else None


@intrinsic
def store_row(_: Any, array: Any, row: Any, start: Any, lanes: Any) -> Any:
    return _storer(array, row, start) if array.ndim > 1 else None


@intrinsic
def prefetch_row(_: Any, array: Any, row: Any, start: Any) -> Any:
    """Ask for what `load_row` or `store_row` will need soon. An index out of range is harmless."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _locate(context, builder, signature, values, 2)
        byte_pointer, i32 = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, i32, i32, i32])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for word in range(0, WIDTH, 8):
            line = builder.bitcast(builder.gep(pointer, [_I64(word)]), byte_pointer)
            builder.call(prefetch, [line, i32(0), i32(3), i32(1)])
        return context.get_dummy_value()

    return types.none(array, row, start), lower
