"""Everything that a kernel is written with. docs/architecture.md shows how."""

from mse._util.arrays import aligned_empty as empty
from mse.compiled.checked import at_least, at_most, exp, log
from mse.compiled.kernels import Matrix, OutMatrix, OutVector, Tiles, Vector, kernel
from mse.compiled.simd import (
    WIDTH,
    any_lane,
    in_every_lane,
    load,
    load_row,
    sqrt,
    store,
    store_row,
    where,
)

__all__ = [
    "WIDTH",
    "Matrix",
    "OutMatrix",
    "OutVector",
    "Tiles",
    "Vector",
    "any_lane",
    "at_least",
    "at_most",
    "empty",
    "exp",
    "in_every_lane",
    "kernel",
    "load",
    "load_row",
    "log",
    "sqrt",
    "store",
    "store_row",
    "where",
]
