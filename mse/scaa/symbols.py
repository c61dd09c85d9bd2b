"""Wrappers for the optional `scaa` dependencies: CasADi (exact gradients) and threadpoolctl.

No other module imports them.
"""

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
    """Raise `InputError` unless the optional `scaa` dependencies are installed."""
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

    On matrices this small, extra threads only wait for each other, which can cost minutes on a busy
    machine.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    return importlib.import_module("threadpoolctl").ThreadpoolController()


def _casadi() -> Any:
    return importlib.import_module("casadi")


def operations() -> Operations:
    """Return the array operations that let the population projection run on CasADi symbols."""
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
    """Return the total number of elements in a list of symbolic expressions."""
    return _casadi().vertcat(*expressions).numel()


def times(matrix: Floats, column: Value) -> Value:
    """Return the product of a matrix of numbers and a symbolic column."""
    return _casadi().mtimes(_casadi().sparsify(_casadi().DM(matrix)), column)


def gradient(of: Value, by: Value) -> Value:
    """Return the exact gradient of the expression `of` with respect to the symbolic vector `by`."""
    return _casadi().gradient(_casadi().SX(of), by)


class Compiled:
    """A callable that evaluates symbolic expressions, and joins the results in one vector."""

    def __init__(self, inputs: Sequence[Value], outputs: Sequence[Value]) -> None:
        casadi = _casadi()
        joined = casadi.densify(casadi.SX(casadi.vertcat(*outputs)))
        self._function = casadi.Function("f", list(inputs), [joined])
        self._inputs = [np.zeros(vector.numel()) for vector in inputs]
        self._output = np.zeros(joined.numel())
        # Buffers avoid CasADi's slow conversion of arrays on every call.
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
