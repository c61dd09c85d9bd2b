"""An SLA's parameters: the typed fields of its class, or the keywords of its function."""

import contextlib
import inspect
import numbers
import re
import types
import typing
from collections.abc import Callable
from typing import Any

import attrs

from mse.definition.values import typed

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
        return self.type.__name__ if type(self.type) is type else str(self.type)

    def parsed(self, text: str) -> Any:
        """The value written as `text` on the command line. A list is joined by +."""
        return _parse(text.strip(), self.type)


def parameters_of(target: Callable[..., Any]) -> dict[str, Parameter]:
    if not callable(target):
        return {}
    try:
        signature = inspect.signature(target, eval_str=True)
    except NameError:
        signature = inspect.signature(target)
    declared = list(signature.parameters.values())[0 if inspect.isclass(target) else 1 :]
    fields = attrs.fields(target) if inspect.isclass(target) and attrs.has(target) else ()
    meanings = {field.alias: field.metadata.get("meaning", "") for field in fields}
    return {
        each.name: Parameter(
            name=each.name,
            type=_declared_type(each),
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
    return str(value)


def _declared_type(parameter: inspect.Parameter) -> Any:
    if parameter.annotation is not REQUIRED and not isinstance(parameter.annotation, str):
        return parameter.annotation
    # With no annotation, `p=2` is no promise that p is whole.
    return type(parameter.default) if isinstance(parameter.default, bool | str) else numbers.Real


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
        return origin(_parse(part, arguments[0]) for part in re.split(r"(?<![eE])\+", text))
    if origin is typing.Literal:
        return next((a for a in arguments if str(a) == text), None) or typed(text, wanted)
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
    if inspect.isclass(wanted) and wanted not in (Any, object, tuple, list, dict, set):
        convert: Callable[[str], Any] = wanted
        return convert(text)
    raise ValueError(f"cannot be set from text, because its type is {wanted}")
