"""An SLA with its parameter values: what a run holds, hashes and sends to its workers."""

import copy
import functools
import inspect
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


@attrs.frozen(kw_only=True, eq=False)
class SLASpec:
    """`name` is how the SLA was asked for, and `given` the parameters that were set."""

    label: str
    name: str
    origin: Any
    source_hash: str
    given: Mapping[str, Any] = attrs.field(factory=dict)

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
        unwrapped = target.func if isinstance(target, functools.partial) else target
        return isinstance(target, VectorSLA) or getattr(unwrapped, "is_vectorised", False)

    @property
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
        values = {k: v for k, v in self.values.items() if isinstance(v, list | dict | set)}
        values |= self.given
        fresh = copy.deepcopy if values and not _is_hashable(values) else dict
        if inspect.isclass(target):
            return lambda: target(**fresh(values))
        return lambda: SimpleNamespace(block_limit=functools.partial(target, **fresh(values)))

    def with_parameters(self, changes: Mapping[str, Any]) -> "SLASpec":
        """A checked copy with some parameters set, labelled as on the command line."""
        given = {**self.given, **changes}
        label = ",".join([self.name, *(f"{key}={written(value)}" for key, value in given.items())])
        return attrs.evolve(self, label=label, given=given).checked()

    def parameter(self, name: str) -> Parameter:
        if name not in self.parameters:
            hint = "" if self.parameters else "it has none."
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
            raise InputError(f"{self.label}: {message}") from error
        return self


def _is_hashable(values: Mapping[str, Any]) -> bool:
    try:
        hash(tuple(values.values()))
    except TypeError:
        return False
    return True
