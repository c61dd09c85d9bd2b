"""exp and log of whole arrays, with the same digits on every system, which numpy's lack."""

import numpy as np
from numpy.typing import ArrayLike

from mse._util.arrays import Floats
from mse.compiled import checked, elementary
from mse.compiled.kernels import OutVector, Vector, kernel
from mse.compiled.simd import WIDTH, load, store


def checked_exp(x: ArrayLike) -> Floats:
    """Return e^x, with the same digits on every system.

    Args:
        x: A number or an array.

    Returns:
        An array of that shape. As in numpy, NaN stays NaN and an overflow gives infinity.
    """
    return _apply(x, inverse=False, is_checked=True)


def checked_log(x: ArrayLike) -> Floats:
    """Return the natural logarithm, with the same digits on every system.

    Args:
        x: A number or an array.

    Returns:
        An array of that shape. As in numpy, 0 gives −∞ and a negative number gives NaN.
    """
    return _apply(x, inverse=True, is_checked=True)


def exp(x: ArrayLike) -> Floats:
    """Return `elementary.exp` of each element, for the engine. It never overflows."""
    return _apply(x, inverse=False, is_checked=False)


def log(x: ArrayLike) -> Floats:
    """Return `elementary.log` of each element, for the engine. A negative number gives −∞."""
    return _apply(x, inverse=True, is_checked=False)


def _apply(x: ArrayLike, *, inverse: bool, is_checked: bool) -> Floats:
    values = np.asarray(x, dtype=np.float64)
    out = np.empty(values.shape)
    _fill(values.ravel(), inverse, is_checked, out.reshape(-1))
    return out


@kernel
def _fill(values: Vector, inverse: bool, is_checked: bool, out: OutVector) -> None:
    for at in range(0, values.size, WIDTH):
        x = load(values, at)
        if is_checked:
            store(out, at, checked.log(x) if inverse else checked.exp(x))
        else:
            store(out, at, elementary.log(x) if inverse else elementary.exp(x))
