"""Calling an SLA written in R, plain or vectorised: the data sent to R, and R's replies."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse._util.arrays import Floats
from mse.errors import InputError
from mse.plugins.calling import (
    Caller,
    Fault,
    LimitError,
    check_same_form,
    describe_error,
    plain_step,
    single_value,
    snapshot,
)
from mse.plugins.r_format import ByColumn, NamedVector
from mse.plugins.r_sla import RFile, RSession, problem_in, session_for
from mse.plugins.spec import SLASpec
from mse.sla import STRIKE_TABLES, Input, VectorBlock

_SURVEY_TABLES = ("estimates", "cvs", "alphas", "lognormal_estimates")
_LATEST = ("latest_estimate", "latest_cv")
# What it means when R reports that the SLA read one of these.
_INPUT_OF_PART: dict[str, Input] = {
    **dict.fromkeys(("strike_years", *STRIKE_TABLES, "bycatch"), "catches"),
    "memory": "memory",
    "R's generator": "random numbers",
}
# `.Random.seed` starts with this for L'Ecuyer's generator, whose state is six integers.
_GENERATOR = 10407
_KEEP_MATRICES = (
    ". If the SLA works in trials, note that this block has only one replicate, and that R turns a "
    "matrix with one column into a vector; add drop = FALSE, as in block$estimates[rows, , drop = "
    "FALSE]"
)
_batch_numbers = itertools.count()


class RCaller(Caller):
    """Calls an SLA in R that sets one replicate's limit at a time. R loops over the replicates.

    The R process keeps each replicate's `block$memory` and past strikes between calls, so only the
    new strikes are sent for each block. The blocks must therefore come in order of year.
    """

    # Each block of a chunk is one exchange with R, so large chunks save time.
    chunk_size = 1600
    runs_in = "another process"
    has_seeded_generator = True
    # Code such as `with(block, ...)` reads the block without going through `$`.
    visible_reads = "some"
    state_advice = "Keep state in block$memory, never in an environment of your own."
    random_advice = ""
    replicate_advice = (
        "Replicates are the columns: use colSums, pmin and ifelse, not sum, min and if."
    )

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(spec, place, memory)
        self._file: RFile = spec.target
        self._batch = str(next(_batch_numbers))
        self._session: RSession | None = None
        self._strike_years_sent = 0
        self._parameters = {
            name: _as_r_value(value, is_whole=spec.parameters[name].type in (int, tuple[int, ...]))
            for name, value in spec.given.items()
        }

    def memory(self) -> dict[str, Any]:
        if self._session is None:
            given = self._first_memory.items()
            return {
                name: snapshot(each.values if isinstance(each, NamedVector) else each)
                for name, each in given
            }
        answer = self._session.process.ask("memory", {"batch": self._batch})
        return snapshot(_with_prefix("memory ", answer))

    def in_stored_form(self, name: str, value: Any) -> Any:
        assert self._session is not None
        answer = self._session.process.ask("memory", {"batch": self._batch})
        # R sends a list or other object as text for display, so its form is not known here.
        if f"names {name}" not in answer:
            return value
        stored, labels = answer[f"memory {name}"], answer[f"names {name}"].tolist()
        if labels and isinstance(value, Mapping):
            if value.keys() == {*labels}:
                value = [value[label] for label in labels]
            elif all(label.isdigit() for label in labels):  # A series that is named by year.
                labels, value = [*map(str, value)], [*value.values()]
            else:
                raise ValueError(f"needs the names {', '.join(labels)}")
        check_same_form(value, stored)
        if labels and len(labels) != np.size(value):
            raise ValueError(f"needs {len(labels)} values, for {', '.join(labels)}")
        if stored.ndim == 2 and np.ndim(value) == 1:
            rows, columns = stored.shape
            if len(value) > 1 and (rows > 1) == (columns > 1):
                raise ValueError("is a matrix in the SLA, so give it in Python as a 2-D array")
            return np.reshape(value, (-1, 1) if rows > 1 else (1, -1))
        return NamedVector(_as_r_value(value), labels) if labels else value

    def _limits(self, block: VectorBlock) -> Floats:
        try:
            return self._ask("limits", block)["limits"]
        except LimitError:
            raise
        except Exception as error:
            raise LimitError(describe_error(error), block, None) from error

    def _steps(self, block: VectorBlock) -> dict[str, Any]:
        found = _with_prefix("step ", self._ask("explain", block))
        steps = {name: self._as_plain_step(step, block) for name, step in found.items()}
        # R does not tell a number from a vector of one, but these have a value for each survey.
        by_survey = {name for name in ("accepted", "tested") if steps.get(name) is not None}
        return steps | {name: np.atleast_1d(steps[name]) for name in by_survey}

    def _as_plain_step(self, step: Any, block: VectorBlock) -> Any:
        return single_value(step)

    def _advice_on_errors(self, block: VectorBlock) -> str:
        return ""

    def _survey_parts(self, block: VectorBlock) -> dict[str, Any]:
        """Return the survey data to send to R for one block, with each replicate's random seed."""
        held = None if block.held.all() else block.held
        years = np.broadcast_to(block.survey_years[:, None].astype(float), block.estimates.shape)
        tables = [years, *(getattr(block, name) for name in _SURVEY_TABLES)]
        latest = [getattr(block, name)[None] for name in _LATEST]
        return {
            "survey_parts": ["survey_years", *_SURVEY_TABLES, *_LATEST],
            "surveys": ByColumn(tables + latest, [held] * len(tables) + [None] * len(latest)),
            "seeds": ByColumn([_seeds(block)], [None]),
        }

    def _ask(self, request: str, block: VectorBlock) -> dict[str, Any]:
        if self._session is None:
            self._session = session_for(self._file)
            weakref.finalize(self, self._session.finished.append, self._batch)
        read_before = set(block._inputs_read)
        question = self._question(block, self._session)
        answer = self._session.process.ask(request, question)
        # Every part was read here in order to send it, so only R knows what the SLA read.
        block._inputs_read.intersection_update(read_before)
        while "draw" in answer:
            values = block._draws.nth(answer["draw"][0], int(answer["number"][0]))
            answer = self._session.process.ask("drawn", {"values": values})
        block._inputs_read.update(_INPUT_OF_PART[p] for p in answer["read"] if p in _INPUT_OF_PART)
        if problem := problem_in(answer, self._advice_on_errors(block)):
            # R counts from 1, and gives 0 if no single replicate failed.
            replicate = int(answer["column"][0])
            raise LimitError(problem, block, replicate - 1 if replicate else None)
        return answer

    def _question(self, block: VectorBlock, session: RSession) -> dict[str, Any]:
        """Return the request that asks R for one block's limits.

        The request holds the block's data, the SLA's parameters and starting memory, and an
        identifier for this batch of replicates.
        """
        shared = {name: float(getattr(block, name)) for name in ("year", "block_years", "need")}
        shared_tables = {"strike_years": block.strike_years.astype(float), "bycatch": block.bycatch}
        strikes = {
            name: block._strike_table(name, self._strike_years_sent) for name in STRIKE_TABLES
        }
        self._strike_years_sent = block.strike_years.size
        question: dict[str, Any] = {
            "batch": self._batch,
            "finished": np.array([session.finished.pop() for _ in [*session.finished]], str),
            "is_vectorised": self._file.is_vectorised,
            "replicates": block.replicates,
            "parameters": self._parameters,
            "memory": {name: _as_r_value(value) for name, value in self._first_memory.items()},
        }
        surveys = self._survey_parts(block)
        shared |= shared_tables | surveys.pop("shared", {})
        return question | surveys | {"shared": shared, "new_strikes": strikes}


class VectorRCaller(RCaller):
    """Calls an SLA in R that sets the limits of a whole batch at once, from matrices."""

    is_fast = True
    recheck_sample = (8, 64)
    faults = (Fault.LEAK, Fault.MIXED_REPLICATES)

    def _as_plain_step(self, step: Any, block: VectorBlock) -> Any:
        return plain_step(step, block) if step.size else None

    def _advice_on_errors(self, block: VectorBlock) -> str:
        return _KEEP_MATRICES if block.replicates == 1 else ""

    def _survey_parts(self, block: VectorBlock) -> dict[str, Any]:
        names = (*_SURVEY_TABLES, *_LATEST, "held", "replicates")
        parts = {name: getattr(block, name) for name in names}
        return {"shared": parts | {"survey_years": block.survey_years.astype(float)}}


def _with_prefix(prefix: str, answer: dict[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in answer.items() if k.startswith(prefix)}


def _as_r_value(value: Any, *, is_whole: bool = False) -> Any:
    """Convert an SLA's parameter, or a value for its memory, to a form that can be sent to R.

    Integers become doubles, unless `is_whole` is true and they fit in R's integer type.
    """
    if isinstance(value, Mapping):
        return {str(name): _as_r_value(each) for name, each in value.items()}
    if value is None or isinstance(value, NamedVector):
        return value
    values = np.asarray(value)
    if values.dtype.kind not in "fiubU" or values.ndim > 2:
        raise InputError(f"R can be given numbers, text or lists of either, but not {value!r}")
    if values.dtype.kind in "iu" and not (is_whole and np.all(np.abs(values) < 2**31)):
        return values.astype(float)
    return values


def _seeds(block: VectorBlock) -> Any:
    """Return a state for R's random number generator in each replicate of a block.

    The states are derived from the run's seed, so an R SLA's random numbers are reproducible.
    """
    from mse.compiled.streams import Streams

    draws = block._draws
    states = Streams(draws.seed, draws.replicates).uniform(draws.purpose("R seed"), range(7))
    seeds = (1 + states * (2**31 - 2)).astype(np.int32)
    seeds[0] = _GENERATOR
    return seeds
