"""`SLASpec`, which describes an SLA and its parameters however the user gave them.

An SLA's parameters are the typed fields of its class, or the arguments of its function after the
block.
"""

import contextlib
import copy
import enum
import functools
import inspect
import numbers
import os
import pickle
import re
import sys
import types
import typing
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import attrs

from mse.definition.schema import typed
from mse.errors import InputError, unknown
from mse.plugins.source_files import Sources
from mse.sla import SLA, VectorSLA

REQUIRED = inspect.Parameter.empty
_FLAGS = dict.fromkeys(("true", "t", "yes", "1"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "0"), False)


@attrs.frozen(kw_only=True)
class Parameter:
    """One parameter of an SLA. Its `default` is `REQUIRED` if it has none."""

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
        """Convert command-line `text` to a value of this parameter's type.

        The items of a list are separated by "+", as in "1+2+3".
        """
        return parse_value(text.strip(), self.type)


@attrs.frozen(eq=False)
class InFile:
    """A reference to a class or function in a user's file. Each process loads the file itself."""

    sources: Sources
    name: str


@attrs.frozen(kw_only=True, eq=False)
class ForeignCode:
    """An SLA in another language, with the facts that Python cannot find by introspection."""

    parameters: dict[str, Parameter] = attrs.field(factory=dict)
    is_vectorised: bool = False
    has_explain: bool = False
    tuning_parameter: str | None = None
    tuning_trial: str | None = None
    needs_catches: bool = False
    caveat: str = ""


@attrs.frozen(kw_only=True, eq=False, repr=False)
class SLASpec:
    """An SLA with its parameters, in a form that can be identified and sent to a worker.

    Attributes:
        label: the SLA's name in results, such as "lwFc,p=2.2".
        name: the SLA's name or file as the user gave it, without parameters.
        origin: the class, function or instance, an `InFile`, or `ForeignCode`.
        source_hash: the text that identifies the SLA's code in a results folder.
        given: the parameters that were set.
        may_compile: False runs it as plain Python, even if it is marked `@mse.jit`.
    """

    label: str
    name: str
    origin: Any
    source_hash: str
    given: Mapping[str, Any] = attrs.field(factory=dict)
    is_built_in: bool = False
    may_compile: bool = True

    def __repr__(self) -> str:
        return f"<SLA {self.label}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from mse.plugins.sending import packed

        fields = attrs.asdict(self, recurse=False)
        file = fields.pop("origin") if isinstance(self.origin, InFile) else None
        return _unpacked, (file, packed(fields, whole_modules=file is None))

    @property
    def target(self) -> Any:
        """The SLA's class, function or instance. A user's file is loaded if necessary."""
        if isinstance(self.origin, InFile):
            return getattr(self.origin.sources.load(), self.origin.name)
        return self.origin

    @property
    def is_marked_vectorised(self) -> bool:
        target = self.target
        if inspect.isclass(target):
            return issubclass(target, VectorSLA)
        inner = target.func if isinstance(target, functools.partial) else type(target).__call__
        return isinstance(target, VectorSLA) or any(
            getattr(each, "is_vectorised", False) for each in (target, inner)
        )

    @property
    def plain_function(self) -> Any:
        """The function that sets a limit: the SLA itself, or its class's `block_limit`."""
        target = self.target
        if isinstance(target, functools.partial) and not target.args:
            return target.func
        kind = target if inspect.isclass(target) else type(target)
        return getattr(kind, "block_limit", target)

    @property
    def is_marked_jit(self) -> bool:
        return inspect.isfunction(self.plain_function) and hasattr(self.plain_function, "is_jitted")

    @property
    def has_explain(self) -> bool:
        if isinstance(self.origin, ForeignCode):
            return self.origin.has_explain
        return getattr(self.target, "explain", None) not in (None, SLA.explain, VectorSLA.explain)

    @property
    def takes_any_parameter(self) -> bool:
        """Whether the SLA accepts parameters of any name, because it has no way to declare them.

        This is the case for an external program.
        """
        return getattr(self.target, "_takes_any_parameter", False)

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        target = self.target
        declared = {} if isinstance(target, SLA | VectorSLA) else parameters_of(target)
        given = (name for name in self.given if self.takes_any_parameter and name not in declared)
        return declared | {name: _program_parameter(name) for name in given}

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter's value, given or default."""
        return {name: self.given.get(name, p.default) for name, p in self.parameters.items()}

    def maker(self) -> Callable[[], Any]:
        """Return a factory function that creates new SLA objects with a `block_limit` method."""
        target = self.target
        if isinstance(target, SLA | VectorSLA):
            return lambda: copy.deepcopy(target)
        # A list or dictionary among the values could carry state from one replicate to the next.
        values = {k: v for k, v in self.values.items() if not _is_hashable(v)}
        values |= self.given
        fresh = dict if all(map(_is_hashable, values.values())) else copy.deepcopy
        if inspect.isclass(target):
            return lambda: target(**fresh(values))
        # So could a callable object, or the object of a bound method.
        is_function = inspect.isfunction(target) or hasattr(target, "__wrapped__")
        copied: Callable[[Any], Any] = (lambda same: same) if is_function else copy.deepcopy
        return lambda: SimpleNamespace(
            block_limit=functools.partial(copied(target), **fresh(values))
        )

    def with_parameters(self, changes: Mapping[str, Any]) -> "SLASpec":
        """Return a checked copy with some parameters set, labelled as on the command line."""
        given = {**self.given, **changes}
        label = ",".join(
            [self.name, *(f"{key}={parameter_text(value)}" for key, value in given.items())]
        )
        return attrs.evolve(self, label=label, given=given).checked()

    def parameter(self, name: str) -> Parameter:
        """Return the parameter with this name, or raise an `InputError` if there is none."""
        if self.takes_any_parameter and name not in self.parameters:
            return _program_parameter(name)
        if name not in self.parameters:
            hint = "" if self.parameters else "it has none."
            if inspect.isclass(self.target) and not self.parameters and hasattr(self.target, name):
                hint = "to make its fields parameters, put @attrs.frozen above the class."
            raise InputError(
                f"{self.name}: {unknown('parameter', name, self.parameters, hint=hint)}"
            )
        return self.parameters[name]

    def checked(self) -> "SLASpec":
        """Return this SLA unchanged, or raise an `InputError` if its parameters are not valid."""
        for name in self.given:
            self.parameter(name)
        for name, value in self.values.items():
            if value is REQUIRED:
                raise InputError(f"{self.name} needs a value for {name}: {self.name},{name}=VALUE")
        if self.is_marked_jit and self.is_marked_vectorised:
            raise InputError(f"{self.name}: @mse.jit is for an SLA of one replicate; remove it")
        if isinstance(self.origin, ForeignCode):
            return self
        try:
            self.maker()()
        except Exception as error:
            # attrs' validators put their message first, and then the whole field.
            message = error.args[0] if error.args else type(error).__name__
            if not isinstance(error, ValueError | TypeError):
                message = f"{type(error).__name__}: {error}"
            raise InputError(f"{self.label}: {message}") from error
        return self


def parameters_of(target: Callable[..., Any]) -> dict[str, Parameter]:
    """Return the parameters of an SLA's class, or those of its function after the block."""
    if isinstance(target, ForeignCode):
        return target.parameters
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


def _program_parameter(name: str) -> Parameter:
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(
            f"a program's parameter is named with small letters, digits and _, unlike {name!r}"
        )
    return Parameter(name=name, type=numbers.Real | str, default=REQUIRED)


def parameter_text(value: Any) -> str:
    """Return a value as it is written on the command line."""
    if isinstance(value, tuple | list):
        return "+".join(map(parameter_text, value))
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return repr(float(value))
    if isinstance(value, enum.Enum):
        return value.name
    if value is attrs.NOTHING:
        return "<factory>"
    # A memory address differs in every run, and would look like a changed parameter.
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(str(value).splitlines()))


def _declared_type(parameter: inspect.Parameter, target: Any) -> Any:
    """Return a parameter's annotated type, or else the type that its default suggests."""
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
    # Without an annotation, a default of 2 does not mean that the parameter must be whole.
    default = parameter.default
    is_number = isinstance(default, numbers.Real) and not isinstance(default, bool | enum.Enum)
    return numbers.Real if is_number or default is None or default is REQUIRED else type(default)


def _evaluated(annotation: str, target: Any) -> Any:
    """Return the type that a quoted annotation names, or `REQUIRED` if it cannot be evaluated.

    Annotations are evaluated one at a time, since some may name what only a type checker imports.
    """
    owners = target.__mro__ if inspect.isclass(target) else [getattr(target, "func", target)]
    for owner in owners:
        module = sys.modules.get(getattr(owner, "__module__", ""))
        names = getattr(inspect.unwrap(owner), "__globals__", vars(module) if module else {})
        with contextlib.suppress(Exception):
            return eval(annotation, dict(names))
    return REQUIRED


def parse_value(text: str, wanted: Any) -> Any:
    """Return text as a value of the type `wanted`, or raise a `ValueError` that says why not."""
    origin, arguments = typing.get_origin(wanted), typing.get_args(wanted)
    if origin in (typing.Union, types.UnionType):
        if text.lower() == "none" and type(None) in arguments:
            return None
        *others, last = (argument for argument in arguments if argument is not type(None))
        for argument in others:
            with contextlib.suppress(ValueError):
                return parse_value(text, argument)
        return parse_value(text, last)
    if origin in (tuple, list):
        parts = re.split(r"(?<!\d[eE])\+", text) if text else []
        kinds = arguments if len(arguments) > 1 and ... not in arguments else None
        if kinds and len(kinds) != len(parts):
            raise ValueError(f"must be {len(kinds)} values joined by +, not {text!r}")
        return origin(map(parse_value, parts, kinds or arguments[:1] * len(parts)))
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


def _unpacked(file: InFile | None, rest: bytes) -> SLASpec:
    if file is None:
        return SLASpec(**pickle.loads(rest))
    # First, because a parameter's value may be of a class that the file defines.
    file.sources.load()
    return SLASpec(**{"origin": file} | pickle.loads(rest))


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
