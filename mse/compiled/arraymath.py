"""exp and log of whole arrays. Unlike numpy's, the results are identical on every system.

Each function applies a function of `elementary` to every element. SLAs use the checked versions,
which handle invalid values as numpy does. The engine uses the faster, unchecked versions.
"""

import numpy as np
from numpy.typing import ArrayLike

from mse._util.arrays import Floats
from mse.compiled import elementary
from mse.compiled.kernels import OutVector, Vector, kernel
from mse.compiled.simd import WIDTH, load, store


def checked_array_exp(x: ArrayLike) -> Floats:
    """Return e^x, with the same digits on every system.

    Args:
        x: A number or an array.

    Returns:
        An array of that shape. As in numpy, NaN stays NaN and an overflow gives infinity.
    """
    return _apply(x, is_log=False, is_checked=True)


def checked_array_log(x: ArrayLike) -> Floats:
    """Return the natural logarithm, with the same digits on every system.

    Args:
        x: A number or an array.

    Returns:
        An array of that shape. As in numpy, 0 gives −∞ and a negative number gives NaN.
    """
    return _apply(x, is_log=True, is_checked=True)


def exp(x: ArrayLike) -> Floats:
    """Return e^x of each element, unchecked: results are capped at e^709 instead of overflowing."""
    return _apply(x, is_log=False, is_checked=False)


def log(x: ArrayLike) -> Floats:
    """Return ln x of each element, unchecked: a negative number gives −∞."""
    return _apply(x, is_log=True, is_checked=False)


def _apply(x: ArrayLike, *, is_log: bool, is_checked: bool) -> Floats:
    values = np.asarray(x, dtype=np.float64)
    out = np.empty(values.shape)
    _fill(values.ravel(), is_log, is_checked, out.reshape(-1))
    return out


@kernel
def _fill(values: Vector, is_log: bool, is_checked: bool, out: OutVector) -> None:
    """Write the natural logarithm (if `is_log`) or the exponential of each value into `out`.

    `is_checked` selects the version that treats invalid values as numpy does. One compiled function
    serves all four cases, so that there is less code to load.
    """
    for at in range(0, values.size, WIDTH):
        x = load(values, at)
        if is_checked:
            store(out, at, elementary.checked_log(x) if is_log else elementary.checked_exp(x))
        else:
            store(out, at, elementary.log(x) if is_log else elementary.exp(x))
