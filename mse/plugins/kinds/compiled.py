"""A plain SLA that is marked `@mse.jit`. `mse.plugins.jitting` does the compiling."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal

from mse._util.arrays import Floats
from mse.errors import InputError, warn
from mse.plugins.calling import Fault
from mse.plugins.kinds.plain import PlainCaller
from mse.plugins.spec import SLASpec
from mse.sla import VectorBlock

_NOT_COMPILED = "it runs as slower plain Python, despite @mse.jit"


class CompiledCaller(PlainCaller):
    """Calls an SLA that numba has compiled.

    If the compiled code raises an error, this batch of replicates is rerun in plain Python. The
    SLA's `block.memory` always starts empty.
    """

    is_fast = True
    runs_in: ClassVar[Literal["Python", "compiled code"]] = "compiled code"
    recheck_sample = (8, 64)
    speed_advice = ""
    faults = (Fault.LEAK, Fault.CHANGED_BY_COMPILING)

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        assert not memory
        super().__init__(spec, place)
        # This becomes None once plain Python has taken over.
        self._compiled = _compiled_batch(spec)
        # The blocks so far, which plain Python must repeat in order to take over.
        self._earlier: list[VectorBlock] = []

    @classmethod
    def prepare(cls, spec: SLASpec) -> None:
        """Compile the SLA, or refuse it if numba cannot compile it."""
        _compiled_batch(spec)

    def _limits(self, block: VectorBlock) -> Floats:
        if self._compiled is None:
            return super()._limits(block)
        self._earlier.append(block)
        try:
            return self._compiled.limits(block)
        except (Exception, SystemExit) as error:
            cause = str(error) or type(error).__name__
        limits = self._change_to_plain_python()
        warn(f"in some replicates {_NOT_COMPILED}. The cause: {cause}")
        return limits

    def _steps(self, block: VectorBlock) -> dict[str, Any]:
        if self._compiled is not None:
            self._change_to_plain_python()
        return super()._steps(block)

    def _current_column(self) -> int:
        return self._column if self._compiled is None else int(self._compiled.column[0])

    def _change_to_plain_python(self) -> Floats:
        """Stop using the compiled SLA, and rerun all the blocks so far in plain Python.

        Return the limits of the latest block.
        """
        self._compiled = None
        return [self._limits(block) for block in self._earlier][-1]


class UncompiledCaller(PlainCaller):
    """Calls an SLA in plain Python, although it is marked `@mse.jit`.

    This is used when part of the SLA's code might give a different result if it were compiled.
    """

    speed_advice = ""

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(spec, place, memory)
        # A trial puts the SLA's name before each of its warnings.
        warn(_refusal(spec) if place else f"SLA {spec.name}: {_refusal(spec)}")

    @classmethod
    def prepare(cls, spec: SLASpec) -> None:
        """Warn, before the run starts, that the SLA will not be compiled and so will be slow."""
        cls(spec)


def compiled_kind(spec: SLASpec) -> type[PlainCaller]:
    """Return the class that calls an SLA that is marked `@mse.jit`."""
    return UncompiledCaller if _refusal(spec) else CompiledCaller


@functools.lru_cache(maxsize=64)
def _refusal(spec: SLASpec) -> str:
    """Return a message on the line that stops an SLA from being compiled, or "" if none does."""
    # Code that numba itself cannot compile is reported by `CompiledCaller.prepare`.
    with contextlib.suppress(InputError):
        if refused := _compiled_batch(spec).refused:
            file, line, cause = refused
            return f"{_NOT_COMPILED}. At {Path(file).name}, line {line}: {cause}"
    return ""


def _compiled_batch(spec: SLASpec) -> Any:
    from mse.plugins.jitting import JittedBatch

    return JittedBatch(spec)
