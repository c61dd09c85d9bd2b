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
    """Return an unfilled array that starts on a cache line, so no vector load straddles two.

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
    """Make the C library (glibc) keep freed arrays for reuse, which saves page faults.

    glibc keeps freed blocks up to the size of the largest that has been freed so far, at most 32
    MiB. Freeing one large block raises that limit. The block is never touched, so it costs nothing
    on other systems.
    """
    np.empty(31 << 20, np.uint8)


def as_ints(values: ArrayLike) -> Ints:
    return np.ascontiguousarray(values, np.int64)


def read_only(array: _Array) -> _Array:
    """Return a view of an array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
