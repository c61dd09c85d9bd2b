"""An SLA with its parameter values: what a run holds, hashes and sends to its workers."""

import copy
import functools
import inspect
import pickle
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import attrs

from mse.errors import InputError, unknown
from mse.sla.interface import SLA, VectorSLA
from mse.sla.parameters import REQUIRED, Parameter, parameters_of, written
from mse.sla.plugin_files import Sources


@attrs.frozen(eq=False)
class InFile:
    """A class or function of a plugin file, which each process loads for itself."""

    sources: Sources
    name: str


@attrs.frozen(kw_only=True, eq=False, repr=False)
class SLASpec:
    """`name` is how the SLA was asked for, and `given` the parameters that were set."""

    label: str
    name: str
    origin: Any
    source_hash: str
    given: Mapping[str, Any] = attrs.field(factory=dict)
    is_built_in: bool = False

    def __repr__(self) -> str:
        return f"<SLA {self.label}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from mse.sla.sending import packed

        fields = attrs.asdict(self, recurse=False)
        file = fields.pop("origin") if isinstance(self.origin, InFile) else None
        return _unpacked, (file, packed(fields, whole_modules=file is None))

    @property
    def target(self) -> Any:
        """The class, function or ready-made instance."""
        if isinstance(self.origin, InFile):
            return getattr(self.origin.sources.load(), self.origin.name)
        return self.origin

    @property
    def is_vectorised(self) -> bool:
        target = self.target
        if inspect.isclass(target):
            return issubclass(target, VectorSLA)
        inner = target.func if isinstance(target, functools.partial) else type(target).__call__
        return isinstance(target, VectorSLA) or any(
            getattr(each, "is_vectorised", False) for each in (target, inner)
        )

    @property
    def is_program(self) -> bool:
        """Whether this is an `exec:` program, which has a private folder for each replicate."""
        return self.name.startswith("exec:")

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        target = self.target
        return {} if isinstance(target, SLA | VectorSLA) else parameters_of(target)

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter's value, given or default."""
        return {name: self.given.get(name, p.default) for name, p in self.parameters.items()}

    def maker(self) -> Callable[[], Any]:
        """A function that returns a new object with a `block_limit` method at each call."""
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
        own: Callable[[Any], Any] = (lambda same: same) if is_function else copy.deepcopy
        return lambda: SimpleNamespace(block_limit=functools.partial(own(target), **fresh(values)))

    def with_parameters(self, changes: Mapping[str, Any]) -> "SLASpec":
        """A checked copy with some parameters set, labelled as on the command line."""
        given = {**self.given, **changes}
        label = ",".join([self.name, *(f"{key}={written(value)}" for key, value in given.items())])
        return attrs.evolve(self, label=label, given=given).checked()

    def parameter(self, name: str) -> Parameter:
        if name not in self.parameters:
            hint = "" if self.parameters else "it has none."
            if inspect.isclass(self.target) and not self.parameters and hasattr(self.target, name):
                hint = "to make its fields parameters, put @attrs.frozen above the class."
            raise InputError(
                f"{self.name}: {unknown('parameter', name, self.parameters, hint=hint)}"
            )
        return self.parameters[name]

    def checked(self) -> "SLASpec":
        for name in self.given:
            self.parameter(name)
        for name, value in self.values.items():
            if value is REQUIRED:
                raise InputError(f"{self.name} needs a value for {name}: {self.name},{name}=VALUE")
        try:
            self.maker()()
        except Exception as error:
            # attrs' validators put their message first, and then the whole field.
            message = error.args[0] if error.args else type(error).__name__
            if not isinstance(error, ValueError | TypeError):
                message = f"{type(error).__name__}: {error}"
            raise InputError(f"{self.label}: {message}") from error
        return self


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
