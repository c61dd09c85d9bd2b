"""The few operations, beyond arithmetic, in which the model is written."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.compiled import arraymath

# A number, an array over replicates, or a symbol.
Value: TypeAlias = Any
# A column of those with a row for each age, from the calves to the pooled class.
ByAge: TypeAlias = Any


@attrs.frozen(kw_only=True)
class Operations:
    """`total` sums over ages. `older` moves each age up a row, pooling the last two."""

    exp: Callable[[Value], Value]
    log: Callable[[Value], Value]
    larger: Callable[[Value, Value], Value]
    smaller: Callable[[Value, Value], Value]
    total: Callable[[ByAge], Value]
    older: Callable[[ByAge], ByAge]
    split: Callable[[ByAge], Sequence[Value]]
    stack: Callable[[Sequence[Value]], ByAge]

    def power(self, base: Value, exponent: Value) -> Value:
        return self.exp(exponent * self.log(base))


def age_column(max_age: int) -> Floats:
    return np.arange(max_age + 1.0)[:, None]


def _total(by_age: Floats) -> Floats:
    # numpy adds several columns row by row, but a single one in another order.
    if by_age.shape[1] == 1:
        return np.cumsum(by_age, axis=0)[-1]
    return np.ascontiguousarray(by_age).sum(axis=0)


def _older(by_age: Floats) -> Floats:
    aged = np.empty_like(by_age)
    aged[0], aged[1:] = 0, by_age[:-1]
    aged[-1] += by_age[-1]
    return aged


ARRAYS = Operations(
    exp=arraymath.exp,
    log=arraymath.log,
    larger=np.maximum,
    smaller=np.minimum,
    total=_total,
    older=_older,
    split=list,
    stack=np.array,
)
