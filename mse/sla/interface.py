"""The two kinds of SLA. See docs/writing-slas.md."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from mse.arrays import Floats
from mse.sla.blocks import Block, VectorBlock

_Function = TypeVar("_Function", bound=Callable[..., Any])


class SLA(abc.ABC):
    """An SLA in plain Python, for one replicate at a time.

    Its parameters are typed attrs fields. Each replicate of each trial gets a new instance.
    """

    @abc.abstractmethod
    def block_limit(self, block: Block) -> float:
        """The strikes allowed over the whole block. Anything above `block.need` is cut to it."""

    def explain(self, block: Block) -> Mapping[str, Any]:
        """Optional: the steps behind the limit that `block_limit` has just given, by name."""
        return {}


class VectorSLA(abc.ABC):
    """An SLA in numpy, for many replicates at once.

    Its parameters are typed attrs fields. Each batch of replicates of each trial gets a new
    instance, and a replicate's limit must not depend on the others in its batch.
    """

    @abc.abstractmethod
    def block_limit(self, block: VectorBlock) -> Floats:
        """The strikes allowed over the whole block, with shape (replicates,)."""

    def explain(self, block: VectorBlock) -> Mapping[str, Any]:
        """Optional: the steps behind the limits that `block_limit` has just given, by name.

        An array has shape (replicates,), or (surveys, replicates) for a step about each survey.
        """
        return {}


def vectorised(function: _Function) -> _Function:
    """Mark a function as an SLA that takes a `VectorBlock`. Unmarked, it takes a `Block`."""
    function.is_vectorised = True  # type: ignore[attr-defined]
    return function
