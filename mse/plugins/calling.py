"""`Caller`, the base class that runs an SLA and checks that each answer is a valid limit.

The package `kinds` has a subclass for each kind of SLA: plain Python, vectorised Python, compiled,
R and external program.
"""

import abc
import contextlib
import enum
import numbers
import threading
import traceback
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from mse._util.arrays import Floats
from mse.errors import MseError, warn
from mse.plugins.spec import SLASpec
from mse.plugins.watching import Call, Stopped, running, sla_line
from mse.sla import Block, VectorBlock

# The name under which a memory is shown when an SLA has replaced it with a single value.
WHOLE_MEMORY = "its whole memory"


class LimitError(MseError):
    """An SLA failed, or returned something that is not a limit.

    `column` is the index of the failing replicate in the block's arrays, or None if that is
    unknown.
    """

    def __init__(self, problem: str, block: VectorBlock, column: int | None) -> None:
        super().__init__(problem)
        self.block = block
        self.column = 0 if block.replicates == 1 else column


class Fault(enum.Enum):
    """The faults that only some kinds of SLA can have. Each kind is checked only for its own."""

    LEAK = "state or random numbers that pass between replicates"
    MIXED_REPLICATES = "array code that mixes replicates, or mishandles a survey that some lack"
    CHANGED_BY_COMPILING = "limits that differ from those of the plain Python"
    UNREAD_PARAMETER = "a parameter that has no effect"


class Caller(abc.ABC):
    """Calls one SLA, block after block, for one batch of replicates of one trial.

    An instance holds the SLA's memory for that batch. The class variables tell the rest of the
    package how to schedule and check this kind of SLA.

    Args:
        spec: the SLA.
        place: where the SLA is running, for messages, as in "trial GF01-1C".
        memory: what each replicate's memory holds before the first block.
    """

    # Whether a replicate costs about as little as with a built-in SLA.
    is_fast: ClassVar[bool] = False
    # The most replicates in one task, if the kind is not fast.
    chunk_size: ClassVar[int] = 400
    # Where the time goes. Python's own code needs processes to run in parallel, since it holds the
    # interpreter's lock. Threads suffice for the others, and always pay off for another process.
    runs_in: ClassVar[Literal["Python", "compiled code", "another process"]] = "Python"
    # The numbers of stored trials and replicates that are recomputed before a folder is extended.
    recheck_sample: ClassVar[tuple[int, int]] = (8, 10)
    # What to tell the user if a run is slow, or "" if nothing would help.
    speed_advice: ClassVar[str] = ""
    # The parameters that control how the SLA is run, and so cannot be tuned.
    control_parameters: ClassVar[tuple[str, ...]] = ()

    faults: ClassVar[tuple[Fault, ...]] = (Fault.LEAK,)
    # Whether the language's own random number generator gets a new seed before every call.
    has_seeded_generator: ClassVar[bool] = False
    # Which of the SLA's reads of its block `mse.sla.inputs_read` can report.
    visible_reads: ClassVar[Literal["all", "some", "none"]] = "all"
    # How to correct two faults, in the SLA's own language.
    state_advice: ClassVar[str] = (
        "Keep state in block.memory or on self, never in a class or module variable."
    )
    random_advice: ClassVar[str] = "Draw from block.random, which the run's seed controls."
    replicate_advice: ClassVar[str] = (
        "Replicates run along the last axis: give each sum, mean or maximum axis=0, and use "
        "np.where in place of `if`."
    )

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        self._name = f"SLA {spec.label}{place and ' in '}{place}"
        self._has_explain, self._first_memory = spec.has_explain, dict(memory or {})

    @classmethod  # noqa: B027
    def prepare(cls, spec: SLASpec) -> None:
        """Set up an SLA before a run starts, so that an SLA which cannot run fails early.

        By default this does nothing. A subclass may, for example, compile the SLA.
        """

    def __call__(self, block: VectorBlock) -> Floats:
        """Return the limits as the SLA gives them: finite and not negative, but not cut to need."""
        with self._watched(block):
            limits = self._limits(block)
        # A NaN makes both comparisons false.
        if not (limits.min() >= 0 and limits.max() < np.inf):
            column = int(np.flatnonzero(~((limits >= 0) & (limits < np.inf)))[0])
            shown = str(limits[column]).replace("nan", "NaN")
            raise LimitError(f"returned {shown}; a limit is a number, 0 or more", block, column)
        return limits

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        """Return the intermediate values behind the limit that the SLA has just set for `block`.

        The block holds a single replicate. The result is empty if the SLA has no `explain` method.
        """
        if not self._has_explain:
            return {}
        try:
            with self._watched(block):
                return self._steps(block)
        except (Exception, SystemExit) as error:
            raise LimitError(f"explain() {describe_error(error)}", block, 0) from error

    @abc.abstractmethod
    def memory(self) -> dict[str, Any]:
        """Return a copy of the SLA's `block.memory`. The SLA must be running one replicate."""

    @abc.abstractmethod
    def in_stored_form(self, name: str, value: Any) -> Any:
        """Convert a user's value for the SLA's memory to the type that the SLA itself stores.

        The value takes the form of whatever the SLA has stored under `name`. For example, a list
        becomes an array. A ValueError is raised if the conversion is impossible. If the memory has
        no entry `name`, the value is returned unchanged.
        """

    def other_state(self) -> dict[str, Any]:
        """Return, by name, the values that the SLA has kept anywhere other than `block.memory`.

        An example is an attribute of `self`. The SLA must be running a single replicate.
        """
        return {}

    @abc.abstractmethod
    def _limits(self, block: VectorBlock) -> Floats:
        """Return the SLA's limit for each replicate, or raise a `LimitError`."""

    @abc.abstractmethod
    def _steps(self, block: VectorBlock) -> dict[str, Any]:
        """Return the intermediate values from the SLA's `explain` method, for one replicate.

        Each value has the form that a plain (not vectorised) SLA would give.
        """

    def _current_column(self) -> int | None:
        """Return the array index of the replicate that the SLA is now working on.

        The result is None if the SLA works on all the replicates at once.
        """
        return None

    @contextlib.contextmanager
    def _watched(self, block: VectorBlock) -> Iterator[None]:
        """Record that the SLA is running on `block`, so that a hang can be reported.

        If the call is interrupted, a note that names the SLA, the replicate and the year is added
        to the exception.
        """

        def describe() -> str:
            numbers = block._draws.replicates
            column = 0 if block.replicates == 1 else self._current_column()
            which = f"replicates {numbers.min()} to {numbers.max()}"
            if column is not None:
                which = f"replicate {numbers[column]}"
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


def check_same_form(value: Any, stored: Any) -> None:
    """Raise a ValueError if a user's `value` cannot replace the value `stored` in an SLA's memory.

    The error is raised if only one of the two is text, a dictionary, or true or false. A name that
    only the user's dictionary has gets a warning, since the SLA might store it in a later block.
    """
    given, stored = single_value(value), single_value(stored)
    if given is None or stored is None:
        return
    if isinstance(stored, bool) and isinstance(given, int | float) and type(given) is not bool:
        raise ValueError(f"is {value!r}, but the SLA stores true or false there")
    if any(isinstance(given, form) != isinstance(stored, form) for form in (str, Mapping)):
        raise ValueError(f"is {value!r}, but the SLA stores a value such as {snapshot(stored)!r}")
    for name, each in given.items() if isinstance(given, Mapping) else ():
        if name in stored:
            check_same_form(each, stored[name])
        elif isinstance(name, str):
            warn(
                f"the given memory has the name {name!r} where the SLA was seen to store only "
                f"{', '.join(map(repr, stored)) or 'nothing'}; check its spelling"
            )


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


def plain_step(step: Any, block: VectorBlock) -> Any:
    """Remove the replicate axis from an intermediate value that a vectorised SLA has reported.

    `block` holds one replicate. The result is a number or an array. An array with a value for each
    survey keeps only the surveys that took place in that replicate.
    """
    if step.ndim == 2 and step.shape[1] == 1:
        step = step[:, 0]
    elif step.shape in ((), (1,)):
        return step.item()
    return step[block.held[:, 0]] if step.shape == block.survey_years.shape else step


def single_value(value: Any) -> Any:
    """Return an array's only element, or None if it is empty. Other values are unchanged."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= 1:
        return value.item() if value.size else None
    return value


def snapshot(value: Any) -> Any:
    """Return a copy of a value as plain numbers, text, lists and dictionaries, for display."""
    value = single_value(value)
    if isinstance(value, Mapping):
        return {str(name): snapshot(each) for name, each in value.items()}
    if isinstance(value, list | tuple | deque | np.ndarray):
        return [snapshot(each) for each in value]
    return value if value is None or isinstance(value, numbers.Real | str) else brief_repr(value)


def brief_repr(answer: Any) -> str:
    """Return a value as short text, for a message."""
    text = " ".join(repr(answer).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def describe_error(error: BaseException) -> str:
    """Return a message for an exception in an SLA, with the user's line that raised it."""
    if isinstance(error, MseError):
        return str(error)
    place = sla_line(traceback.walk_tb(error.__traceback__))
    return f"raised {type(error).__name__}{place}: {error}"
