"""Calling an SLA of either kind, and refusing any answer that is not a limit."""

import contextlib
import copy
import numbers
import threading
import traceback
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.errors import MseError, warn
from mse.plugins.external import ExternalSLA
from mse.plugins.fingerprint import fingerprint
from mse.plugins.spec import SLASpec
from mse.plugins.watching import Call, Stopped, running, sla_line
from mse.sla import Block, VectorBlock

# The name under which a memory is shown when an SLA has replaced it with a single value.
WHOLE_MEMORY = "its whole memory"
_NOT_COMPILED = "it runs as slower plain Python, despite @mse.jit"


class LimitError(MseError):
    """An SLA gave no usable limit. `column` is the replicate's place in the block, if known."""

    def __init__(self, problem: str, block: VectorBlock, column: int | None) -> None:
        super().__init__(problem)
        self.block = block
        self.column = 0 if block.replicates == 1 else column


@attrs.define
class _Instance:
    """An SLA's object and its memory, for one replicate or, in the vector style, for a batch."""

    sla: Any
    memory: Any

    def call(self, method: str, block: Block | VectorBlock) -> Any:
        """Call a method of the SLA, and keep the memory even if the method replaces it."""
        block._memory = self.memory
        answer = getattr(self.sla, method)(block)
        self.memory = block._memory
        return answer


class Caller:
    """Calls one SLA, block after block, for one batch of replicates of one trial.

    It keeps the SLA's instances and their memory.

    Args:
        spec: the SLA.
        place: where the SLA is running, for messages, as in "trial GF01-1C".
        memory: what each memory holds before the first block. A compiled SLA cannot be given any.
    """

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        assert not (memory and spec.is_jitted)
        self._name = f"SLA {spec.label}{place and ' in '}{place}"
        self._column = 0
        self._make, self._first_memory = spec.maker(), dict(memory or {})
        self._is_vectorised, self._has_explain = spec.is_vectorised, spec.has_explain
        self._instances: list[_Instance] = []
        self._is_r, self._batch = spec.is_r, _batch_of(spec, self._first_memory, place)
        # A compiled SLA's blocks so far, for plain Python to go through again.
        self._earlier: list[VectorBlock] = []
        # The copy of the latest block that a vector SLA was given, and may have changed.
        self._given: Any = None

    def __call__(self, block: VectorBlock) -> Floats:
        """Return the limits as the SLA gives them: finite and not negative, but not cut to need."""
        with self._watched(block):
            if self._is_r:
                limits = self._in_r(block)
            elif self._batch:
                limits = self._compiled(block)
            elif self._is_vectorised:
                limits = self._all_at_once(block)
            else:
                limits = self._one_by_one(block)
        # A NaN makes both comparisons false.
        if not (limits.min() >= 0 and limits.max() < np.inf):
            column = int(np.flatnonzero(~((limits >= 0) & (limits < np.inf)))[0])
            shown = str(limits[column]).replace("nan", "NaN")
            raise LimitError(f"returned {shown}; a limit is a number, 0 or more", block, column)
        return limits

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        """Return the SLA's steps to the limit that it has just given for a single replicate."""
        if not self._has_explain:
            return {}
        try:
            with self._watched(block):
                if self._is_r:
                    return _r_steps(self._batch.steps(block), block, self._is_vectorised)
                if self._batch:
                    self._change_to_plain_python()
                instance = self._instances[0]
                if self._is_vectorised:
                    # Starting the draws again gives `explain` those that the limit used.
                    vars(self._given).pop("random", None)
                steps = dict(instance.call("explain", self._given or Block(block, 0, {})))
            if self._is_vectorised:
                return {name: _plain_step(np.array(step), block) for name, step in steps.items()}
            return copy.deepcopy(steps)
        except (Exception, SystemExit) as error:
            raise LimitError(f"explain() {_raised(error)}", block, 0) from error

    def memory(self) -> dict[str, Any]:
        """Return a copy of what `block.memory` holds now, for a batch of one replicate."""
        if self._is_r:
            return {name: _snapshot(value) for name, value in self._batch.memory().items()}
        memory = self._instances[0].memory if self._instances else self._first_memory
        named = memory if isinstance(memory, Mapping) else {WHOLE_MEMORY: memory}
        return {str(name): _snapshot(value) for name, value in named.items()}

    def other_state(self) -> dict[str, Any]:
        """Return what a batch of one replicate has kept outside `block.memory`, by name.

        That is each attribute of the SLA's object that has changed, or a program's files.
        """
        if not self._instances:
            return {}
        now, new = _state_of(self._instances[0].sla), _state_of(self._make())
        return {
            name: _snapshot(value)
            for name, value in now.items()
            if name not in new or fingerprint(value) != fingerprint(new[name])
        }

    def _new_instance(self) -> _Instance:
        return _Instance(
            self._make(), copy.deepcopy(self._first_memory) if self._first_memory else {}
        )

    @contextlib.contextmanager
    def _watched(self, block: VectorBlock) -> Iterator[None]:
        """Make the call known to `mse.plugins.watching`, and name it in an interruption."""

        def describe() -> str:
            numbers = block._draws.replicates
            column = max(self._batch.column[0], 0) if self._batch else self._column
            which = f"replicate {numbers[column]}"
            if (self._is_vectorised or self._is_r) and block.replicates > 1:
                which = f"replicates {numbers.min()} to {numbers.max()}"
            return f"{self._name}, {which}, year {block.year}"

        thread = threading.get_ident()
        try:
            running[thread] = describe
            yield
        except (KeyboardInterrupt, Stopped) as stop:
            stack = list(traceback.walk_tb(stop.__traceback__))
            stop.add_note(str(Call(thread, describe(), sla_line(stack))))
            raise
        finally:
            running.pop(thread, None)

    def _in_r(self, block: VectorBlock) -> Floats:
        try:
            return self._batch.limits(block)
        except Exception as error:
            column = int(self._batch.column[0])
            raise LimitError(_raised(error), block, column if column >= 0 else None) from error

    def _compiled(self, block: VectorBlock) -> Floats:
        """Return the compiled limits. After an error, the result is that of plain Python."""
        self._earlier.append(block)
        try:
            return self._batch.limits(block)
        except (Exception, SystemExit) as error:
            cause = str(error) or type(error).__name__
        limits = self._change_to_plain_python()
        warn(f"in some replicates {_NOT_COMPILED}. The cause: {cause}")
        return limits

    def _change_to_plain_python(self) -> Floats:
        """Repeat a compiled SLA's blocks in plain Python, and return the limits of the last."""
        self._batch = None
        return [self._one_by_one(block) for block in self._earlier][-1]

    def _all_at_once(self, block: VectorBlock) -> Floats:
        # The SLA may assign to its copy, as when it hands other estimates to a built-in SLA.
        self._given = given = object.__new__(VectorBlock)
        vars(given).update(vars(block))
        try:
            self._instances = self._instances or [self._new_instance()]
            answer = self._instances[0].call("block_limit", given)
            limits = np.asarray(np.ma.filled(answer, np.nan) if _is_masked(answer) else answer)
        except (Exception, SystemExit) as error:
            raise LimitError(_raised(error), block, None) from error
        for name in sorted(vars(given).keys() - vars(block).keys() - vars(VectorBlock).keys()):
            warn(
                f"the SLA sets block.{name}, which does not last to the next block; to keep a "
                f'value, use block.memory["{name}"]'
            )
        if limits.dtype.kind not in "fiu":
            raise LimitError(f"returned {_brief(answer)}, not an array of numbers", block, 0)
        if limits.shape != (block.replicates,):
            raise LimitError(
                f"returned shape {limits.shape}, not one limit a replicate, "
                f"({block.replicates},); give each sum, mean or maximum over surveys axis=0, so "
                "that the replicates stay apart",
                block,
                0,
            )
        return limits.astype(np.float64, copy=False)

    def _one_by_one(self, block: VectorBlock) -> Floats:
        limits = np.empty(block.replicates)
        for column in range(block.replicates):
            self._column = column
            try:
                if column == len(self._instances):
                    self._instances.append(self._new_instance())
                instance = self._instances[column]
                # `_Instance.call`, written out because this loop is the cost of a quick SLA.
                given = Block(block, column, instance.memory)
                answer = instance.sla.block_limit(given)
                instance.memory = given._memory
            except (Exception, SystemExit) as error:
                raise LimitError(_raised(error), block, column) from error
            if not isinstance(answer, float) and not _is_number(answer):
                raise LimitError(f"returned {_brief(answer)}, not a number", block, column)
            limits[column] = answer
        return limits


def _batch_of(spec: SLASpec, memory: Mapping[str, Any], place: str) -> Any:
    """Return what runs a whole batch of an SLA in R or in compiled code; else None."""
    if spec.is_r:
        from mse.plugins.r_sla import RBatch

        return RBatch(spec, memory)
    if spec.is_jitted:
        from mse.plugins.jitting import JittedBatch

        if not (batch := JittedBatch(spec)).refused:
            return batch
        file, line, cause = batch.refused
        # A trial puts the SLA's name before each of its warnings.
        name = "" if place else f"SLA {spec.name}: "
        warn(f"{name}{_NOT_COMPILED}. At {Path(file).name}, line {line}: {cause}")
    return None


def _state_of(sla: Any) -> dict[str, Any]:
    """Return the values in which an SLA's object could keep state, by a name for the user."""
    if isinstance(sla, ExternalSLA):
        return {
            f"the file {path.name}": f"{path.stat().st_size} bytes" for path in sla.kept_files()
        }
    if isinstance(sla, SimpleNamespace):
        # `SLASpec.maker` wraps a function, a bound method or a callable object in this way.
        call = sla.block_limit
        owner = getattr(call.func, "__self__", call.func)
        return {f"the argument {k}": v for k, v in call.keywords.items()} | _state_of(owner)
    slots = (name for kind in type(sla).__mro__ for name in vars(kind).get("__slots__", ()))
    names = [*getattr(sla, "__dict__", ()), *(name for name in slots if not name.startswith("__"))]
    return {f"self.{name}": getattr(sla, name, None) for name in names}


def _single(value: Any) -> Any:
    """Return an array of one value as that value, an empty one as None, and all else as it is."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= 1:
        return value.item() if value.size else None
    return value


def _snapshot(value: Any) -> Any:
    """Return a value as plain data for the user to read, which later changes cannot reach."""
    value = _single(value)
    if isinstance(value, Mapping):
        return {str(name): _snapshot(each) for name, each in value.items()}
    if isinstance(value, list | tuple | deque | np.ndarray):
        return [_snapshot(each) for each in value]
    return value if value is None or isinstance(value, numbers.Real | str) else _brief(value)


def describe_inputs(block: VectorBlock, column: int) -> str:
    """Return what the SLA was given for one replicate, on one line."""
    inputs = Block(block, column, {})
    rows = zip(inputs.survey_years, inputs.estimates, inputs.cvs, inputs.alphas, strict=True)
    surveys = ", ".join(
        f"{year}: {estimate:.6g} (cv {cv:.4g})" if estimate else f"{year}: 0 (alpha {alpha:.4g})"
        for year, estimate, cv, alpha in rows
    )
    text = f"need {inputs.need:g} over {inputs.block_years} years; surveys {surveys}"
    recent = ", ".join(f"{strikes:.4g}" for strikes in inputs.strikes[-inputs.block_years :])
    return f"{text}; latest strikes {recent}" if recent else text


def _plain_step(step: Any, block: VectorBlock) -> Any:
    """Return a step of a block of one replicate as a plain SLA would give it."""
    if step.ndim == 2 and step.shape[1] == 1:
        step = step[:, 0]
    elif step.shape in ((), (1,)):
        return step.item()
    return step[block.held[:, 0]] if step.shape == block.survey_years.shape else step


def _r_steps(steps: dict[str, Any], block: VectorBlock, is_vectorised: bool) -> dict[str, Any]:
    """Return the steps of an SLA in R, where a number and a vector of one are the same thing."""
    shown = {
        name: _plain_step(step, block) if is_vectorised and step.size else _single(step)
        for name, step in steps.items()
    }
    by_survey = {name for name in ("accepted", "tested") if shown.get(name) is not None}
    return shown | {name: np.atleast_1d(shown[name]) for name in by_survey}


def _is_masked(answer: Any) -> bool:
    # Not isinstance, which would import numpy.ma.
    return type(answer).__name__ == "MaskedArray"


def _is_number(answer: Any) -> bool:
    if type(answer) is np.ndarray:
        return answer.shape == () and answer.dtype.kind in "fiu"
    return isinstance(answer, numbers.Real) and not isinstance(answer, bool)


def _brief(answer: Any) -> str:
    text = " ".join(repr(answer).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def _raised(error: BaseException) -> str:
    """Return words for an exception in an SLA, with the line of its code that raised it."""
    if isinstance(error, MseError):
        return str(error)
    place = sla_line(traceback.walk_tb(error.__traceback__))
    return f"raised {type(error).__name__}{place}: {error}"
