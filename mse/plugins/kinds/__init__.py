"""The kinds of SLA, such as plain Python, vectorised or R. A subclass of `Caller` runs each."""

import inspect
from collections.abc import Mapping
from typing import Any

from mse.plugins.calling import Caller
from mse.plugins.external import ExternalSLA
from mse.plugins.kinds.compiled import compiled_kind
from mse.plugins.kinds.plain import PlainCaller
from mse.plugins.kinds.program import ProgramCaller
from mse.plugins.kinds.r import RCaller, VectorRCaller
from mse.plugins.kinds.vector import VectorCaller
from mse.plugins.r_sla import RFile
from mse.plugins.spec import SLASpec


def kind_of(spec: SLASpec) -> type[Caller]:
    """Return the class that calls an SLA. No other function tests what kind an SLA is."""
    target = spec.target
    if isinstance(target, RFile):
        return VectorRCaller if target.is_vectorised else RCaller
    if inspect.isclass(target) and issubclass(target, ExternalSLA):
        return ProgramCaller
    if spec.is_marked_vectorised:
        return VectorCaller
    return compiled_kind(spec) if spec.is_marked_jit and spec.may_compile else PlainCaller


def caller_for(spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None) -> Caller:
    """Return a new `Caller` of the right kind for an SLA."""
    return kind_of(spec)(spec, place, memory)
