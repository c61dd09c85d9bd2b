"""Array types and allocation. Replicates always run along the last axis."""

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
    """An unfilled array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    padded = np.empty(size + _CACHE_LINE // 8)
    skip = -padded.__array_interface__["data"][0] % _CACHE_LINE // 8
    return padded[skip : skip + size].reshape(shape)


def as_ints(values: ArrayLike) -> Ints:
    return np.ascontiguousarray(values, np.int64)


def read_only(array: _Array) -> _Array:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
