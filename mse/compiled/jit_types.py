"""The numba types that stand in for a `Block`, its `random`, and an SLA's `self`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.core.errors import TypingError
from numba.experimental import structref
from numba.extending import overload, overload_attribute, overload_method
from numba.typed import List

from mse._util.arrays import Floats, Ints
from mse.compiled.kernels import inlined
from mse.compiled.streams import NORMAL, UNIFORM, draw_one

NOT_A_LIMIT = "the SLA must return one number"
# The arrays of a block that have an element for each survey, and for each year of catches.
SURVEY_COLUMNS = ("survey_years", "estimates", "cvs", "alphas", "lognormal_estimates")
CATCH_COLUMNS = ("strike_years", "strikes", "male_strikes", "female_strikes")


class BatchInputs(NamedTuple):
    """The inputs of one block of years for many replicates, as passed to a compiled SLA.

    The arrays have a column for each replicate, as in a `VectorBlock`. `counts` has each
    replicate's number of surveys, and those surveys fill the first rows of its column. `purposes`
    has two codes, which select the streams of uniform and of normal random numbers.
    """

    year: int
    block_years: int
    need: float
    seed: int
    purposes: tuple[int, int]
    replicates: Ints
    counts: Ints
    survey_years: Ints
    estimates: Floats
    cvs: Floats
    alphas: Floats
    lognormal_estimates: Floats
    strike_years: Ints
    strikes: Floats
    male_strikes: Floats
    female_strikes: Floats
    bycatch: Floats


def _array(kind: Any, axes: int) -> Any:
    return types.Array(kind, axes, "A", readonly=True)


_INT, _TABLE = types.int64, _array(types.float64, 2)
INPUTS = types.NamedTuple(
    [
        *(_INT, _INT, types.float64, _INT, types.UniTuple(_INT, 2)),
        *(_array(_INT, 1), _array(_INT, 1), _array(_INT, 2), *[_TABLE] * 4),
        *(_array(_INT, 1), *[_TABLE] * 4),
    ],
    BatchInputs,
)
MEMORY = types.DictType(types.unicode_type, types.float64)


@structref.register
class RandomType(types.StructRef):
    """numba's type for `block.random`."""


@structref.register
class BlockType(types.StructRef):
    """numba's type for a block."""


# A field's name cannot start with _, so those that are not for users end with one.
_RANDOM = RandomType(
    [
        *(("seed_", _INT), ("purposes_", types.UniTuple(_INT, 2)), ("replicate_", _INT)),
        *(("uniforms_", _INT), ("normals_", _INT)),
    ]
)
_FIELDS = [("inputs_", INPUTS), ("column_", _INT), ("count_", _INT), ("random", _RANDOM)]
BLOCK = BlockType(_FIELDS)
BLOCK_WITH_MEMORY = BlockType([*_FIELDS, ("memory", MEMORY)])


@inlined
def new_block(kind: Any, inputs: BatchInputs) -> Any:
    """Create the object that a compiled SLA receives as its `block` argument.

    `kind` is the object's numba type, and `inputs` has the data of many replicates. The object is
    reused: `point_at` fills it with each replicate's data in turn.
    """
    block, random = structref.new(kind), structref.new(_RANDOM)
    random.seed_, random.purposes_ = inputs.seed, inputs.purposes
    block.inputs_, block.random = inputs, random
    return block


@inlined
def point_at(block: Any, inputs: BatchInputs, column: int) -> None:
    block.column_, block.count_ = column, inputs.counts[column]
    random = block.random
    random.replicate_, random.uniforms_, random.normals_ = inputs.replicates[column], 0, 0


@inlined
def _latest_row(block: Any) -> int:
    if not block.count_:
        raise IndexError("there is no survey")
    return block.count_ - 1


_ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "year": lambda b: b.inputs_.year,
    "block_years": lambda b: b.inputs_.block_years,
    "need": lambda b: b.inputs_.need,
    "survey_years": lambda b: b.inputs_.survey_years[: b.count_, b.column_],
    "estimates": lambda b: b.inputs_.estimates[: b.count_, b.column_],
    "cvs": lambda b: b.inputs_.cvs[: b.count_, b.column_],
    "alphas": lambda b: b.inputs_.alphas[: b.count_, b.column_],
    "lognormal_estimates": lambda b: b.inputs_.lognormal_estimates[: b.count_, b.column_],
    "latest_estimate": lambda b: b.inputs_.estimates[_latest_row(b), b.column_],
    "latest_cv": lambda b: b.inputs_.cvs[_latest_row(b), b.column_],
    "strike_years": lambda b: b.inputs_.strike_years,
    "strikes": lambda b: b.inputs_.strikes[:, b.column_],
    "male_strikes": lambda b: b.inputs_.male_strikes[:, b.column_],
    "female_strikes": lambda b: b.inputs_.female_strikes[:, b.column_],
    "bycatch": lambda b: b.inputs_.bycatch,
}
BLOCK_ATTRIBUTES = (*_ATTRIBUTES, "memory", "random")


def _define_attribute(name: str, read: Callable[[Any], Any]) -> None:
    # Machine code is found by name, and every lambda has the same one.
    read.__qualname__ = f"block_{name}"
    overload_attribute(BlockType, name, jit_options={"forceinline": True})(lambda b: read)


for _name, _read in _ATTRIBUTES.items():
    _define_attribute(_name, _read)


# numba wants each pair of functions to have the same parameters, annotations and all.
@overload_method(RandomType, "uniform")
def _uniform(random: Any, low: Any = 0.0, high: Any = 1.0) -> Any:
    def uniform(random: Any, low: Any = 0.0, high: Any = 1.0) -> Any:
        random.uniforms_ += 1
        stream = random.seed_, random.purposes_[0], random.replicate_
        return low + (high - low) * draw_one(stream, random.uniforms_, UNIFORM)

    return uniform


@overload_method(RandomType, "normal")
def _normal(random: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    def normal(random: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
        random.normals_ += 1
        stream = random.seed_, random.purposes_[1], random.replicate_
        return mean + sd * draw_one(stream, random.normals_, NORMAL)

    return normal


@structref.register
class InstanceType(types.StructRef):
    """numba's type for an SLA's `self`, or for the parameters of its function."""


@inlined
def list_of_floats(values: Floats) -> Any:
    numbers = List.empty_list(types.float64)
    for value in values:
        numbers.append(value)
    return numbers


def as_limit(answer: Any) -> float:
    """Return an SLA's answer as a float. Compilation fails if the answer is not a number."""
    return float(answer)


@overload(as_limit)
def _as_limit(answer: Any) -> Any:
    if not isinstance(getattr(answer, "type", answer), types.Float | types.Integer):
        raise TypingError(NOT_A_LIMIT)

    def converted(answer: Any) -> Any:
        return answer + 0.0

    return converted
