"""The numeric parameters of an SLA, as things that a search can turn."""

import math
import numbers
import typing
from collections.abc import Sequence
from typing import Any

import attrs

from mse.errors import InputError
from mse.sla.parameters import Parameter
from mse.sla.spec import SLASpec

# Tried values are rounded, so that the one reported is exactly the one that was run.
_DIGITS = 4


@attrs.frozen(kw_only=True)
class Knob:
    """`start` is the SLA's own value, if it has one."""

    name: str
    is_whole: bool
    start: float | None
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, sla: SLASpec, name: str, bounds: Sequence[float] | None = None) -> "Knob":
        parameter, value = sla.parameter(name), sla.values[name]
        if not _is_numeric(parameter):
            raise InputError(
                f"{sla.name}: {name} is not a number, so it cannot be searched; "
                f"the numeric parameters are {', '.join(numeric_parameters(sla)) or 'none'}"
            )
        is_whole = not {float, numbers.Real} & _types(parameter)
        start = value if isinstance(value, numbers.Real) and math.isfinite(value) else None
        knob = cls(name=name, is_whole=is_whole, start=typing.cast(float | None, start))
        if bounds is None:
            return knob
        if len(bounds) != 2:
            raise InputError(f"the range of {name} must be two numbers, not {bounds!r}")
        low, high = (finite(f"each end of the range of {name}", end) for end in bounds)
        if is_whole:
            low, high = math.ceil(low), math.floor(high)
        if low >= high:
            raise InputError(f"the range of {name} must run from a lower value to a higher one")
        return attrs.evolve(knob, low=low, high=high)

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high)

    def rounded(self, value: float) -> float:
        if self.is_whole:
            return min(max(round(value), self.low), self.high)
        width = self.high - self.low
        extra = math.floor(math.log10(max(abs(value) / width, 1)))
        return min(max(float(f"{value:.{_DIGITS + extra}g}"), self.low), self.high)


def numeric_parameters(sla: SLASpec) -> list[str]:
    return [name for name, parameter in sla.parameters.items() if _is_numeric(parameter)]


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value)


def _types(parameter: Parameter) -> set[Any]:
    is_optional = type(None) in typing.get_args(parameter.type)
    is_union = is_optional or parameter.type == int | float
    return set(typing.get_args(parameter.type)) if is_union else {parameter.type}


def _is_numeric(parameter: Parameter) -> bool:
    return bool({int, float, numbers.Real} & _types(parameter))
