"""The extra `scaa`: CasADi, for exact gradients, and threadpoolctl. Nothing else imports them."""

import functools
import importlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from mse._util.arrays import Floats
from mse.errors import InputError
from mse.model.de_la_mare.operations import Operations, Value


def require() -> None:
    """Refuse to go on unless the extra is installed."""
    for name in ("casadi", "threadpoolctl"):
        try:
            importlib.import_module(name)
        except ImportError:
            raise InputError(
                f"fitting a catch-at-age model needs {name}: install mse with its extra, as in "
                'pip install ".[scaa]"'
            ) from None


def one_thread() -> AbstractContextManager[Any]:
    """Return a context in which BLAS uses one thread.

    On matrices this small its threads only wait, which on a busy machine costs minutes.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    return importlib.import_module("threadpoolctl").ThreadpoolController()


def _casadi() -> Any:
    return importlib.import_module("casadi")


def operations() -> Operations:
    """Return the arithmetic with which the projection runs on symbols."""
    casadi = _casadi()
    return Operations(
        exp=casadi.exp,
        log=casadi.log,
        larger=casadi.fmax,
        smaller=casadi.fmin,
        total=lambda column: casadi.sum1(casadi.SX(column)),
        older=lambda column: casadi.vertcat(0, column[:-2], column[-2] + column[-1]),
        split=casadi.vertsplit,
        stack=lambda rows: casadi.vertcat(*rows),
    )


def symbol(*shape: int) -> Value:
    """Return a new symbolic array of this shape."""
    return _casadi().SX.sym("x", *shape)


def size(expressions: Sequence[Value]) -> int:
    """Return how many numbers the expressions hold in all."""
    return _casadi().vertcat(*expressions).numel()


def times(matrix: Floats, column: Value) -> Value:
    """Return the product of a matrix of numbers and a symbolic column."""
    return _casadi().mtimes(_casadi().sparsify(_casadi().DM(matrix)), column)


def gradient(of: Value, by: Value) -> Value:
    """Return the exact gradient of an expression by a symbolic vector."""
    return _casadi().gradient(_casadi().SX(of), by)


class Compiled:
    """Expressions as a function of vectors, which gives their values end to end in one vector."""

    def __init__(self, inputs: Sequence[Value], outputs: Sequence[Value]) -> None:
        casadi = _casadi()
        joined = casadi.densify(casadi.SX(casadi.vertcat(*outputs)))
        self._function = casadi.Function("f", list(inputs), [joined])
        self._inputs = [np.zeros(vector.numel()) for vector in inputs]
        self._output = np.zeros(joined.numel())
        # Buffers spare each call CasADi's slow conversion of arrays.
        self._buffer, self._evaluate = self._function.buffer()
        for index, array in enumerate(self._inputs):
            if array.size:
                self._buffer.set_arg(index, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: Floats) -> Floats:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return self._output.copy()
