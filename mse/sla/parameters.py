"""An SLA's parameters: the typed fields of its class, or the keywords of its function."""

import contextlib
import enum
import inspect
import numbers
import os
import re
import sys
import types
import typing
from collections.abc import Callable
from typing import Any

import attrs

from mse.definition.values import typed
from mse.errors import unknown

REQUIRED = inspect.Parameter.empty
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@attrs.frozen(kw_only=True)
class Parameter:
    name: str
    type: Any
    default: Any
    meaning: str = ""

    @property
    def type_name(self) -> str:
        if typing.get_origin(self.type) is typing.Literal:
            return " | ".join(map(str, typing.get_args(self.type)))
        name = self.type.__name__ if inspect.isclass(self.type) else str(self.type)
        return re.sub(r"(numbers\.)?\bReal\b", "number", name)

    def parsed(self, text: str) -> Any:
        """The value written as `text` on the command line. A list is joined by +."""
        return _parse(text.strip(), self.type)


def parameters_of(target: Callable[..., Any]) -> dict[str, Parameter]:
    if not callable(target):
        return {}
    signature = inspect.signature(target)
    declared = list(signature.parameters.values())[0 if inspect.isclass(target) else 1 :]
    fields = attrs.fields(target) if inspect.isclass(target) and attrs.has(target) else ()
    meanings = {field.alias: field.metadata.get("meaning", "") for field in fields}
    return {
        each.name: Parameter(
            name=each.name,
            type=_declared_type(each, target),
            default=each.default,
            meaning=meanings.get(each.name, ""),
        )
        for each in declared
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }


def written(value: Any) -> str:
    """A value as it is written on the command line."""
    if isinstance(value, tuple | list):
        return "+".join(map(written, value))
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return repr(float(value))
    if isinstance(value, enum.Enum):
        return value.name
    if value is attrs.NOTHING:
        return "<factory>"
    # An address would make each run look like one with other parameters.
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(str(value).splitlines()))


def _declared_type(parameter: inspect.Parameter, target: Any) -> Any:
    declared = parameter.annotation
    if isinstance(declared, str):
        declared = _evaluated(declared, target)
    if typing.get_origin(declared) is typing.Annotated:
        declared = typing.get_args(declared)[0]
    if declared in (tuple, list):
        return declared[numbers.Real]
    if declared is not REQUIRED:
        return declared
    if type(parameter.default) in (tuple, list):
        return types.GenericAlias(type(parameter.default), numbers.Real)
    # With no annotation, `p=2` is no promise that p is whole.
    default = parameter.default
    is_number = isinstance(default, numbers.Real) and not isinstance(default, bool | enum.Enum)
    return numbers.Real if is_number or default is None or default is REQUIRED else type(default)


def _evaluated(annotation: str, target: Any) -> Any:
    """One annotation alone, since another may name something that only a type checker imports."""
    owners = target.__mro__ if inspect.isclass(target) else [getattr(target, "func", target)]
    for owner in owners:
        module = sys.modules.get(getattr(owner, "__module__", ""))
        names = getattr(inspect.unwrap(owner), "__globals__", vars(module) if module else {})
        with contextlib.suppress(Exception):
            return eval(annotation, dict(names))
    return REQUIRED


def _parse(text: str, wanted: Any) -> Any:
    origin, arguments = typing.get_origin(wanted), typing.get_args(wanted)
    if origin in (typing.Union, types.UnionType):
        if text.lower() == "none" and type(None) in arguments:
            return None
        *others, last = (argument for argument in arguments if argument is not type(None))
        for argument in others:
            with contextlib.suppress(ValueError):
                return _parse(text, argument)
        return _parse(text, last)
    if origin in (tuple, list):
        parts = re.split(r"(?<!\d[eE])\+", text) if text else []
        kinds = arguments if len(arguments) > 1 and ... not in arguments else None
        if kinds and len(kinds) != len(parts):
            raise ValueError(f"must be {len(kinds)} values joined by +, not {text!r}")
        return origin(map(_parse, parts, kinds or arguments[:1] * len(parts)))
    if origin is typing.Literal:
        choices = {str(choice): choice for choice in arguments}
        return choices[text] if text in choices else typed(text, wanted)
    if inspect.isclass(wanted) and issubclass(wanted, enum.Enum):
        members = {str(each.value): each for each in wanted} | dict(wanted.__members__)
        if text not in members:
            raise unknown("choice", text, wanted.__members__)
        return members[text]
    if wanted is bool:
        return typed(_FLAGS.get(text.lower(), text), bool)
    if wanted in (int, float, numbers.Real):
        try:
            number = float(text)
        except ValueError:
            raise ValueError(f"must be a number, not {text!r}") from None
        if wanted is numbers.Real:
            wanted = int if text.lstrip("+-").isdigit() else float
        return typed(number, wanted)
    if inspect.isclass(wanted) and issubclass(wanted, str | os.PathLike | numbers.Number):
        convert: Callable[[str], Any] = wanted
        return convert(text)
    name = getattr(wanted, "__name__", wanted)
    raise ValueError(f"cannot be set from text, because its type is {name}")
