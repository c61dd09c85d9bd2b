"""Array types and allocation. Replicates always run along the last axis."""

import functools
import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])
_CACHE_LINE = 64


def aligned_empty(*shape: int) -> Floats:
    """Return an uninitialised array whose memory starts on a 64-byte (cache line) boundary.

    This speeds up SIMD code, since no vector of numbers is loaded from two cache lines.

    Args:
        shape: the length of each axis.

    Returns:
        An array of floats.
    """
    size = math.prod(shape)
    padded = np.empty(size + _CACHE_LINE // 8)
    skip = -padded.ctypes.data % _CACHE_LINE // 8
    return padded[skip : skip + size].reshape(shape)


@functools.cache
def keep_freed_memory() -> None:
    """Make the C library (glibc) keep the memory of freed arrays for reuse, to save page faults.

    glibc keeps a freed block only if it is no larger than the largest block freed so far (up to 32
    MiB). This function raises that limit by allocating and freeing one large array. The array is
    never written to, so the call costs nothing on other systems.
    """
    np.empty(31 << 20, np.uint8)


def as_ints(values: ArrayLike) -> Ints:
    return np.ascontiguousarray(values, np.int64)


def read_only(array: _Array) -> _Array:
    """Return a view of an array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
