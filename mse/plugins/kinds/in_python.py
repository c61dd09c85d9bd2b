"""Code shared by the kinds of SLA written in Python, to manage their objects and memory."""

import copy
from collections import deque
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from mse.plugins.calling import WHOLE_MEMORY, Caller, check_same_form, snapshot
from mse.plugins.fingerprint import fingerprint
from mse.plugins.spec import SLASpec
from mse.sla import Block, VectorBlock


@attrs.define
class Instance:
    """An SLA object together with its `block.memory`.

    A plain SLA has one of these for each replicate. A vectorised SLA has one for a whole batch of
    replicates.
    """

    sla: Any
    memory: Any

    def call(self, method: str, block: Block | VectorBlock) -> Any:
        """Call the named method of the SLA on `block`, and return the method's answer.

        The saved memory is attached to the block first. `block.memory` is saved again afterwards,
        in case the method assigned a new value to it.
        """
        block._memory = self.memory
        answer = getattr(self.sla, method)(block)
        self.memory = block._memory
        return answer


class PythonCaller(Caller):
    """The base class for calling an SLA that is written in Python.

    Each batch of replicates gets one or more SLA objects of its own.
    """

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(spec, place, memory)
        self._make = spec.maker()
        self._instances: list[Instance] = []

    def memory(self) -> dict[str, Any]:
        memory = self._instances[0].memory if self._instances else self._first_memory
        named = memory if isinstance(memory, Mapping) else {WHOLE_MEMORY: memory}
        return {str(name): snapshot(value) for name, value in named.items()}

    def in_stored_form(self, name: str, value: Any) -> Any:
        memory = self._instances[0].memory
        stored = memory.get(name) if isinstance(memory, Mapping) else None
        check_same_form(value, stored)
        if isinstance(value, int | float) and type(stored) in (list, tuple, deque):
            value = [value]
        if not isinstance(value, list | tuple):
            return value
        if isinstance(stored, np.ndarray):
            # A vector SLA's array has a last axis for the single replicate.
            return np.array(value, float).reshape(-1, *stored.shape[1:])
        if isinstance(stored, deque):
            return deque(value, stored.maxlen)
        return tuple(value) if type(stored) is tuple else value

    def other_state(self) -> dict[str, Any]:
        """Return each attribute of the SLA's object that has changed since it was made."""
        if not self._instances:
            return {}
        now, new = _state_of(self._instances[0].sla), _state_of(self._make())
        return {
            name: snapshot(value)
            for name, value in now.items()
            if name not in new or fingerprint(value) != fingerprint(new[name])
        }

    def _new_instance(self) -> Instance:
        return Instance(
            self._make(), copy.deepcopy(self._first_memory) if self._first_memory else {}
        )


def _state_of(sla: Any) -> dict[str, Any]:
    """Return the attributes and arguments in which an SLA could keep values between blocks.

    The keys are names to show to the user, such as "self.last".
    """
    if isinstance(sla, SimpleNamespace):
        # `SLASpec.maker` wraps a function, a bound method or a callable object in this way.
        call = sla.block_limit
        owner = getattr(call.func, "__self__", call.func)
        return {f"the argument {k}": v for k, v in call.keywords.items()} | _state_of(owner)
    slots = (name for kind in type(sla).__mro__ for name in vars(kind).get("__slots__", ()))
    names = [*getattr(sla, "__dict__", ()), *(name for name in slots if not name.startswith("__"))]
    return {f"self.{name}": getattr(sla, name, None) for name in names}
