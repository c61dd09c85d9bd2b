"""The public toolkit for writing kernels (compiled functions). See docs/faster-slas.md.

A kernel works on SIMD vectors that hold `WIDTH` replicates at a time. Each replicate's position in
a vector is called a lane. These functions treat NaN, infinities and overflow as numpy does.
"""

from mse._util.arrays import aligned_empty as empty
from mse.compiled.elementary import checked_at_least as at_least
from mse.compiled.elementary import checked_at_most as at_most
from mse.compiled.elementary import checked_exp as exp
from mse.compiled.elementary import checked_log as log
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
