"""exp and log of whole arrays, with the same digits on every system, which numpy's lack."""

import numpy as np
from numpy.typing import ArrayLike

from mse.arrays import Floats
from mse.compiled import elementary
from mse.compiled.kernels import OutVector, Vector, kernel
from mse.compiled.memory import load, store
from mse.compiled.simd import WIDTH


def exp(x: ArrayLike) -> Floats:
    return _apply(x, inverse=False)


def log(x: ArrayLike) -> Floats:
    return _apply(x, inverse=True)


def _apply(x: ArrayLike, *, inverse: bool) -> Floats:
    values = np.asarray(x, dtype=np.float64)
    out = np.empty(values.shape)
    _fill(values.ravel(), inverse, out.reshape(-1))
    return out


@kernel
def _fill(x: Vector, inverse: bool, out: OutVector) -> None:
    for at in range(0, x.size, WIDTH):
        store(out, at, elementary.log(load(x, at)) if inverse else elementary.exp(load(x, at)))
