"""`Lanes`: a numba type that holds one value for each of `WIDTH` replicates.

Arithmetic on `Lanes` is written as for plain numbers, and always compiles to vector (SIMD)
instructions. Each lane sees the same IEEE operations in the same order, so a replicate's results do
not depend on the other replicates or on the processor's vector width.

The functions here can be called only inside kernels. The arithmetic functions also accept plain
numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# This spans several hardware vectors, so that one can run while another waits for a division.
WIDTH = 32

Lanes: TypeAlias = Any

_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_WORDS = _I64.as_pointer()
_MACHINE_TYPES = {
    types.float64: ir.DoubleType(),
    types.int64: _I64,
    types.boolean: ir.IntType(1),
}


class _LanesType(types.Type):
    """The numba type of a vector of `WIDTH` floats, integers or booleans."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(name=f"Lanes({scalar})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to store a `Lanes` value as one LLVM vector."""

    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(_MACHINE_TYPES[lanes.scalar], WIDTH))


_FLOAT_LANES = _LanesType(types.float64)


def _scalar_of(kind: Any) -> Any:
    """Return the type of one element of a SIMD vector or number: boolean, int64 or float64."""
    if isinstance(kind, _LanesType):
        return kind.scalar
    if isinstance(kind, types.Boolean):
        return types.boolean
    return types.int64 if isinstance(kind, types.Integer) else types.float64


def _common_scalar(*kinds: Any) -> Any:
    """Return the scalar type that these types share, or float64 if they differ."""
    scalars = {_scalar_of(kind) for kind in kinds}
    return scalars.pop() if len(scalars) == 1 else types.float64


def _shaped_like(scalar: Any, *kinds: Any) -> Any:
    """Return an operation's result type, given its element type `scalar` and argument types.

    The result is a SIMD vector of `scalar` if any type in `kinds` is a SIMD vector (`Lanes`), and
    otherwise `scalar` itself.
    """
    return _LanesType(scalar) if any(isinstance(kind, _LanesType) for kind in kinds) else scalar


def _convert(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Emit code that converts `value` from the numba type `given` to the type `wanted`.

    A plain number that is converted to a SIMD vector is copied into every element.
    """
    if given == wanted:
        return value
    if not isinstance(wanted, _LanesType):
        return context.cast(builder, value, given, wanted)
    vector_type = context.get_value_type(wanted)
    if isinstance(given, _LanesType):
        widen = builder.uitofp if given.scalar == types.boolean else builder.sitofp
        return widen(value, vector_type)
    scalar = context.cast(builder, value, given, wanted.scalar)
    first = builder.insert_element(vector_type(ir.Undefined), scalar, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, WIDTH)(None))


def _converted(context: Any, builder: Any, signature: Any, values: Any, wanted: Any) -> list[Any]:
    """Return all the arguments of a call as values of the type `wanted`."""
    pairs = zip(values, signature.args, strict=True)
    return [_convert(context, builder, value, given, wanted) for value, given in pairs]


def _call_llvm(builder: Any, name: str, *values: Any) -> Any:
    """Emit a call of the built-in LLVM function `name`, on floats or on SIMD vectors of floats."""
    kind = values[0].type
    suffix = f"v{WIDTH}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


# Operators


def _define_operator(function: Any, on_floats: str, on_integers: str, on_booleans: str) -> None:
    """Define a binary operator for `Lanes`.

    Each `on_` argument is the LLVM instruction or comparison symbol for that type of operand, or ""
    if the operator does not support the type.
    """
    steps = {types.float64: on_floats, types.int64: on_integers, types.boolean: on_booleans}
    compares = on_floats in _COMPARISONS.values()

    def operand_of(*kinds: Any) -> Any:
        return types.float64 if on_floats == "fdiv" else _common_scalar(*kinds)

    @type_callable(function)
    def _type(_: Any) -> Callable[[Any, Any], Any]:
        def result(left: Any, right: Any) -> Any:
            has_lanes = isinstance(left, _LanesType) or isinstance(right, _LanesType)
            if not (has_lanes and steps[operand_of(left, right)]):
                return None
            return _LanesType(types.boolean if compares else operand_of(left, right))

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalar = operand_of(*signature.args)
        left, right = _converted(context, builder, signature, values, _LanesType(scalar))
        if not compares:
            return getattr(builder, steps[scalar])(left, right)
        if scalar == types.float64:
            # NaN is unequal to everything, and every other comparison with it is false.
            compare = builder.fcmp_unordered if on_floats == "!=" else builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if scalar == types.int64 else builder.icmp_unsigned
        return compare(on_floats, left, right)

    lower_builtin(function, _LanesType, _LanesType)(lower)
    for plain in (types.Number, types.Boolean):
        lower_builtin(function, _LanesType, plain)(lower)
        lower_builtin(function, plain, _LanesType)(lower)


# As in numpy, adding two booleans gives their `or`, and subtracting them is not allowed.
for _name, *_steps in (
    ("add", "fadd", "add", "or_"),
    ("sub", "fsub", "sub", ""),
    ("mul", "fmul", "mul", "and_"),
    ("truediv", "fdiv", "", ""),
    ("and_", "", "and_", "and_"),
    ("or_", "", "or_", "or_"),
    ("xor", "", "xor", "xor"),
    ("lshift", "", "shl", ""),
    ("rshift", "", "ashr", ""),
):
    _define_operator(getattr(operator, _name), *_steps)
    _define_operator(getattr(operator, f"i{_name.rstrip('_')}"), *_steps)
for _name, _symbol in _COMPARISONS.items():
    _define_operator(getattr(operator, _name), _symbol, _symbol, _symbol)


@type_callable(operator.neg)
def _type_negation(_: Any) -> Callable[[Any], Any]:
    return lambda x: x if isinstance(x, _LanesType) and x.scalar != types.boolean else None


@lower_builtin(operator.neg, _LanesType)
def _negate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,) = signature.args
    if kind == _FLOAT_LANES:
        return builder.fneg(values[0])
    return builder.sub(context.get_value_type(kind)(None), values[0])


# Functions of values. An intrinsic is given the numba types of its arguments. It returns its
# signature and `lower`, which writes the LLVM instructions; or None, to refuse those types.


def _on_floats(emit: Callable[..., Any], *kinds: Any) -> Any:
    """Return a numba intrinsic that converts its arguments to floats and passes them to `emit`."""
    result = _shaped_like(types.float64, *kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_converted(context, builder, signature, values, result))

    return result(*kinds), lower


def _llvm_function(name: str, *kinds: Any) -> Any:
    """Return an intrinsic that calls one of LLVM's own functions of floats."""
    return _on_floats(lambda builder, *values: _call_llvm(builder, name, *values), *kinds)


def _bounded(comparison: str, *kinds: Any) -> Any:
    """Return a numba intrinsic of `(x, bound)` that computes their maximum or minimum.

    `comparison` is ">" for the maximum and "<" for the minimum. The intrinsic gives `bound` if
    `bound` compares with `x` in that way, and otherwise `x`. `kinds` are the argument types.
    """

    def emit(builder: Any, x: Any, bound: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, bound, x), bound, x)

    return _on_floats(emit, *kinds)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, rounded once on every processor."""
    return _llvm_function("fma", a, b, c)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """Return the square root.

    Args:
        x: A number, or lanes (a SIMD vector with a value for each of several replicates).

    Returns:
        The same kind of value. It is NaN below 0.
    """
    return _llvm_function("sqrt", x)


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    """Return the absolute value of x."""
    return _llvm_function("fabs", x)


@intrinsic
def at_least(_: Any, x: Any, bound: Any) -> Any:
    """Return max(x, bound). A NaN in `x` propagates, but a NaN in `bound` is ignored."""
    return _bounded(">", x, bound)


@intrinsic
def at_most(_: Any, x: Any, bound: Any) -> Any:
    """Return min(x, bound). A NaN in `x` propagates, but a NaN in `bound` is ignored."""
    return _bounded("<", x, bound)


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Return Σ coefficients[k]·x^k, using Estrin's scheme so that steps can run in parallel."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        power = values[0]
        terms = [
            _convert(context, builder, term, types.float64, x)
            for term in cgutils.unpack_tuple(builder, values[1])
        ]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            unpaired = terms[-1:] if len(terms) % 2 else []
            terms = [_call_llvm(builder, "fma", high, power, low) for low, high in pairs] + unpaired
            power = builder.fmul(power, power)
        return terms[0]

    return x(x, coefficients), lower


@intrinsic
def where(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two values in each lane (element) of a SIMD vector, as `numpy.where` does.

    Args:
        condition: The result of a comparison.
        if_true, if_false: Numbers or lanes. Both are always computed.

    Returns:
        Lanes, unless all three are plain numbers.
    """
    result = _shaped_like(_common_scalar(if_true, if_false), condition, if_true, if_false)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_convert(context, builder, *p, result) for p in pairs))

    return result(condition, if_true, if_false), lower


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    """Return whether a condition holds in any lane (element) of a SIMD vector.

    Args:
        condition: The result of comparing lanes.

    Returns:
        One boolean, which `if` and `while` can test.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(condition), lower


@intrinsic
def in_every_lane(_: Any, x: Any) -> Any:
    """Return a SIMD vector with the same number in every lane (element), e.g. to start a sum.

    Args:
        x: The number.

    Returns:
        A `Lanes` vector whose elements have the type of `x`.
    """
    result = _LanesType(_scalar_of(x))
    return result(x), lambda c, b, signature, values: _converted(c, b, signature, values, result)[0]


def _reinterpret_bits(x: Any, scalar: Any) -> Any:
    """Return an intrinsic that reads the bits of its argument as the type `scalar`."""
    result = _shaped_like(scalar, x)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(x), lower


@intrinsic
def to_bits(_: Any, x: Any) -> Any:
    """Return the 64 bits of a float as a whole number."""
    return _reinterpret_bits(x, types.int64)


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Return the float that has these 64 bits."""
    return _reinterpret_bits(bits, types.float64)


# Loads and stores. Where a row has fewer than `WIDTH` elements left, the values pass through a
# scratch buffer, so that nothing beyond the row's end is read or written.


def _locate(context: Any, builder: Any, signature: Any, values: Any, indices: int) -> Any:
    """Emit code that finds an array element's address, and how many elements remain in its row.

    `values` are the arguments of the call being compiled: the array, followed by its indices.
    `indices` is the number of those indices.
    """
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
    """Return the LLVM function `copy(target, source, count, available)`.

    The function copies `count` 64-bit words. If fewer are `available`, it repeats the last one.
    """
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


def _scratch_buffer(builder: Any, available: Any) -> tuple[Any, Any]:
    """Emit a temporary stack buffer for one SIMD vector, for use near the end of an array's row.

    Return the buffer, and a flag for whether it is needed. It is needed if the number of elements
    left in the row (`available`) is less than the vector's length, `WIDTH`.
    """
    room = cgutils.alloca_once(builder, _I64, size=WIDTH)
    # This also aligns the kernel's spilled registers.
    room.align = 64
    return room, builder.icmp_signed("<", available, _I64(WIDTH))


def _loader(array: Any, *indices: Any) -> Any:
    """Return a numba intrinsic that loads a SIMD vector from the elements at `array[indices]` on.

    The result is None if the array's type is not supported.
    """
    if array.layout != "C" or array.dtype.bitwidth != 64:
        return None
    result = _LanesType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector_type = context.get_value_type(result)
        pointer, available = _locate(context, builder, signature, values, len(indices))
        if len(indices) == array.ndim:
            spare, is_short = _scratch_buffer(builder, available)
            with builder.if_then(is_short, likely=False):
                builder.call(_copier(builder.module), [spare, pointer, _I64(WIDTH), available])
            pointer = builder.select(is_short, spare, pointer)
        return builder.load(builder.bitcast(pointer, vector_type.as_pointer()), align=8)

    return result(array, *indices), lower


def _storer(array: Any, *indices: Any) -> Any:
    """Return a numba intrinsic that stores a SIMD vector in the elements at `array[indices]` on.

    The result is None if the argument types are not supported.
    """
    if array.layout != "C" or array.dtype != types.float64 or not array.mutable:
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[-1]
        pointer, available = _locate(context, builder, signature, values, len(indices))
        if len(indices) < array.ndim:
            builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=8)
            return context.get_dummy_value()
        spare, is_short = _scratch_buffer(builder, available)
        target = builder.select(is_short, spare, pointer)
        builder.store(vector, builder.bitcast(target, vector.type.as_pointer()), align=8)
        with builder.if_then(is_short, likely=False):
            builder.call(_copier(builder.module), [pointer, spare, available, available])
        return context.get_dummy_value()

    return types.none(array, *indices, _FLOAT_LANES), lower


@intrinsic
def load(_: Any, vector: Any, start: Any) -> Any:
    """Return `vector[start : start + WIDTH]` as lanes.

    Lanes are a SIMD vector of `WIDTH` values, one for each replicate.

    Args:
        vector: A one-dimensional array.
        start: The first index.

    Returns:
        The lanes. Any that lie past the vector's end repeat its last element.
    """
    return _loader(vector, start) if vector.ndim == 1 else None


@intrinsic
def load_row(_: Any, array: Any, row: Any, start: Any) -> Any:
    """Return `array[row, start : start + WIDTH]` as lanes.

    Lanes are a SIMD vector of `WIDTH` values, one for each replicate. Tiles are a three-dimensional
    array with the axes (tile, field, lane), in which a tile holds the data of `WIDTH` replicates.

    Args:
        array: A matrix, or an array of whole tiles, from which `array[tile, field]` is read.
        row, start: The row and the first column; or for tiles, the tile and the field.

    Returns:
        The lanes. Any that lie past the row's end repeat its last element.
    """
    return _loader(array, row, start) if array.ndim > 1 else None


@intrinsic
def store(_: Any, vector: Any, start: Any, lanes: Any) -> Any:
    """Write lanes into `vector[start : start + WIDTH]`.

    Lanes are a SIMD vector of `WIDTH` values, one for each replicate.

    Args:
        vector: An `OutVector`.
        start: The first index.
        lanes: Floats. Any that lie past the vector's end are dropped.

    Returns:
        Nothing.
    """
    return _storer(vector, start) if vector.ndim == 1 else None


@intrinsic
def store_row(_: Any, array: Any, row: Any, start: Any, lanes: Any) -> Any:
    """Write lanes into `array[row, start : start + WIDTH]`.

    Lanes are a SIMD vector of `WIDTH` values, one for each replicate. Tiles are a three-dimensional
    array with the axes (tile, field, lane), in which a tile holds the data of `WIDTH` replicates.

    Args:
        array: An `OutMatrix`, or `Tiles`, in which `array[tile, field]` is written.
        row, start: The row and the first column; or for tiles, the tile and the field.
        lanes: Floats. Any that lie past the row's end are dropped.

    Returns:
        Nothing.
    """
    return _storer(array, row, start) if array.ndim > 1 else None


@intrinsic
def prefetch_row(_: Any, array: Any, row: Any, start: Any) -> Any:
    """Ask the processor to cache the elements from `array[row, start]` on, before they are used.

    This speeds up a later `load_row` or `store_row`. An index that is out of range does no harm.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _locate(context, builder, signature, values, 2)
        byte_pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, _I32, _I32, _I32])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for word in range(0, WIDTH, 8):
            line = builder.bitcast(builder.gep(pointer, [_I64(word)]), byte_pointer)
            # The flags mean: for reading, keep in every cache level, and data rather than code.
            builder.call(prefetch, [line, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.none(array, row, start), lower
