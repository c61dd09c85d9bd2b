"""The mathematical operations, such as exp and log, that de la Mare's model needs.

They are passed in as an object, so the same formulas work on arrays and on symbolic expressions.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.compiled import arraymath

# A number, an array over replicates, or a symbol.
Value: TypeAlias = Any
# A column of such values, with a row for each age, from the calves to the pooled class.
ByAge: TypeAlias = Any


@attrs.frozen(kw_only=True)
class Operations:
    """The mathematical operations for one type of value: numpy arrays, or symbolic expressions.

    Attributes:
        exp, log: The exponential and the logarithm of each element.
        larger, smaller: The maximum and the minimum of two values, element by element.
        total: The sum over ages.
        older: Moves each age up a row, pooling the last two and leaving no calves (A.1, A.5).
        split, stack: Convert a column by age into a sequence with a value for each age, and back.
    """

    exp: Callable[[Value], Value]
    log: Callable[[Value], Value]
    larger: Callable[[Value, Value], Value]
    smaller: Callable[[Value, Value], Value]
    total: Callable[[ByAge], Value]
    older: Callable[[ByAge], ByAge]
    split: Callable[[ByAge], Sequence[Value]]
    stack: Callable[[Sequence[Value]], ByAge]

    def power(self, base: Value, exponent: Value) -> Value:
        """Return base^exponent, for a base that is not negative."""
        return self.exp(exponent * self.log(base))


def age_column(max_age: int) -> Floats:
    """Return the ages from 0 to `max_age` as a column."""
    return np.arange(max_age + 1.0)[:, None]


def _total(by_age: Floats) -> Floats:
    """Return the sum over ages, always added in the same order so that its digits never vary."""
    # numpy adds several columns row by row, but a single one in another order.
    if by_age.shape[1] == 1:
        return np.cumsum(by_age, axis=0)[-1]
    return np.ascontiguousarray(by_age).sum(axis=0)


def _older(by_age: Floats) -> Floats:
    """Age the animals by one year, leaving no calves (equation A.1).

    The oldest class is a plus group, so it also keeps the animals already in it (equation A.5).
    """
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
