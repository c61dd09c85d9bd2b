"""An SLA in an R file: its parameters, and the blocks that it is sent."""

import hashlib
import itertools
import numbers
import os
import re
import threading
import uuid
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse._util.files import read_text
from mse.errors import InputError, MseError, warn
from mse.plugins.r_format import ByColumn
from mse.plugins.r_process import RProcess
from mse.plugins.spec import REQUIRED, ForeignCode, Parameter, SLASpec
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
_KEEP_STATE = "; keep state in block$memory, since a global variable is shared by all replicates"
_KEEP_MATRICES = (
    ". If the SLA works in trials, note that this block has only one replicate, and that R turns a "
    "matrix with one column into a vector; add drop = FALSE, as in block$estimates[rows, , drop = "
    "FALSE]"
)
_MOST_PROCESSES = 8
_batch_numbers = itertools.count()
_of_thread = threading.local()


@attrs.frozen
class RDefault:
    """A default that only R can work out, such as NULL or `2 * p`."""

    code: str

    def __str__(self) -> str:
        return self.code


@attrs.frozen(kw_only=True, eq=False)
class RFile(ForeignCode):
    """An R file as it was read. Its text travels to each worker, which starts an R of its own.

    Attributes:
        folder: the working folder in which it runs.
        is_inside_folder: whether the file is in that folder or below it. Only then does R run the
            folder's `.Rprofile`, which could be anyone's code.
        reading: what tells this reading from a later one, which may find other files to source.
    """

    name: str
    text: str
    folder: str
    is_inside_folder: bool
    reading: str


def r_sla(name: str, path: Path) -> SLASpec:
    """Return the SLA in an R file, having run the file to find its parameters."""
    text = read_text(path)
    file = RFile(
        name=path.name,
        text=text,
        folder=os.getcwd(),
        is_inside_folder=Path(os.path.abspath(path)).is_relative_to(os.getcwd()),
        reading=uuid.uuid4().hex,
    )
    try:
        found = _session(file).loaded
    except InputError:
        raise
    except MseError as error:
        raise InputError(f"{path}: {error}") from None
    options = {key[7:]: value for key, value in found.items() if key.startswith("option ")}
    styles = [options[key].tolist() for key in ("vectorised", "vectorized") if key in options]
    if any(style not in ([True], [False]) for style in styles):
        raise InputError(f"{path}: vectorised must be TRUE or FALSE")
    tuning = {key: str(value[0]) for key, value in options.items()}
    file = attrs.evolve(
        file,
        parameters={key: _parameter(key, found) for key in found["parameters"]},
        is_vectorised=[True] in styles,
        has_explain=bool(found["has_explain"][0]),
        tuning_parameter=tuning.get("tuning_parameter"),
        tuning_trial=tuning.get("tuning_trial"),
    )
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return SLASpec(label=name, name=name, origin=file, source_hash=f"{digest}:R")


def _parameter(name: str, found: dict[str, Any]) -> Parameter:
    """Return an argument of `block_limit`, with the type that its default suggests."""
    anything = numbers.Real | tuple[numbers.Real, ...] | str | None
    if f"code {name}" in found:
        return Parameter(name=name, type=anything, default=RDefault(found[f"code {name}"][0]))
    if f"default {name}" not in found:
        return Parameter(name=name, type=anything, default=REQUIRED)
    values = found[f"default {name}"].tolist()
    kind: Any = type(values[0])
    if len(values) == 1:
        return Parameter(name=name, type=kind, default=values[0])
    # R's habit, with match.arg, is to list the choices and take the first.
    if kind is str and re.search(rf"match\.arg\(\s*{re.escape(name)}\s*\)", "".join(found["code"])):
        return Parameter(name=name, type=Literal[tuple(values)], default=values[0])
    return Parameter(name=name, type=tuple[kind, ...], default=tuple(values))


class _Session:
    """An R process that has run a file.

    Attributes:
        loaded: what R said of the file.
        finished: the batches whose memories R may now drop.
    """

    def __init__(self, file: RFile) -> None:
        self.process = RProcess(file.folder if file.is_inside_folder else None)
        self.finished: list[str] = []
        question = {"name": file.name, "text": file.text, "folder": file.folder}
        self.loaded = self.process.ask("load", question)
        if problem := _problem_in(self.loaded):
            self.process.close()
            raise MseError(problem)


def _session(file: RFile) -> _Session:
    """Return this thread's R for a file, starting it if need be."""
    sessions: dict[str, _Session] = vars(_of_thread)
    session = sessions.pop(file.reading, None)
    if session is None or not session.process.close.alive:
        session = _Session(file)
    sessions[file.reading] = session
    if len(sessions) > _MOST_PROCESSES:
        del sessions[next(iter(sessions))]
    return session


def _problem_in(answer: dict[str, Any], usual_advice: str = "") -> str:
    """Give the warnings in an answer, and return words for its error, or "" if it has none."""
    for warning in answer["warnings"]:
        warn(f"R warned{warning}")
    if "error" not in answer:
        return str(answer.get("refusal", [""])[0])
    message = answer["error"][0].strip()
    if re.search(r"locked binding|cannot add binding", message):
        message += _KEEP_STATE
    elif not answer["is_explained"][0]:
        message += usual_advice
    return f"R gave an error{answer['place'][0]}: {message}"


class RBatch:
    """An SLA in R, for one batch of replicates. Its blocks must come in order of year.

    R keeps the batch's memories and past strikes, so each block sends only the new strikes.

    Attributes:
        column: the replicate that failed, as an array of one, or -1 if R cannot say.
    """

    def __init__(self, spec: SLASpec, memory: Mapping[str, Any]) -> None:
        self._file: RFile = spec.target
        self._name = str(next(_batch_numbers))
        self._session: _Session | None = None
        self._first_memory = dict(memory)
        self._strike_years_sent = 0
        self.column = np.full(1, -1)
        self._parameters = {
            name: _as_r_value(value, is_whole=spec.parameters[name].type in (int, tuple[int, ...]))
            for name, value in spec.given.items()
        }

    def limits(self, block: VectorBlock) -> Floats:
        """Return each replicate's limit."""
        return self._ask("limits", block)["limits"]

    def steps(self, block: VectorBlock) -> dict[str, Any]:
        """Return what the file's `explain` gives for a block of one replicate."""
        return _with_prefix("step ", self._ask("explain", block))

    def memory(self) -> dict[str, Any]:
        """Return the contents of the first replicate's memory."""
        if self._session is None:
            return self._first_memory
        return _with_prefix("memory ", self._session.process.ask("memory", {"batch": self._name}))

    def _ask(self, request: str, block: VectorBlock) -> dict[str, Any]:
        if self._session is None:
            self._session = _session(self._file)
            weakref.finalize(self, self._session.finished.append, self._name)
        read_before = set(block._inputs_read)
        question = self._question(block, self._session)
        answer = self._session.process.ask(request, question)
        # Every part was read here in order to send it, so only R knows what the SLA read.
        block._inputs_read.intersection_update(read_before)
        while "draw" in answer:
            values = block._draws.nth(answer["draw"][0], int(answer["number"][0]))
            answer = self._session.process.ask("drawn", {"values": values})
        block._inputs_read.update(_INPUT_OF_PART[p] for p in answer["read"] if p in _INPUT_OF_PART)
        has_one_column = self._file.is_vectorised and block.replicates == 1
        if problem := _problem_in(answer, _KEEP_MATRICES if has_one_column else ""):
            self.column[:] = answer["column"] - 1
            raise MseError(problem)
        return answer

    def _question(self, block: VectorBlock, session: _Session) -> dict[str, Any]:
        """Return all that R needs for a block: its parts, and the state of this batch."""
        shared = {name: float(getattr(block, name)) for name in ("year", "block_years", "need")}
        shared_tables = {"strike_years": block.strike_years.astype(float), "bycatch": block.bycatch}
        strikes = {
            name: block._strike_table(name, self._strike_years_sent) for name in STRIKE_TABLES
        }
        self._strike_years_sent = block.strike_years.size
        question: dict[str, Any] = {
            "batch": self._name,
            "finished": np.array([session.finished.pop() for _ in [*session.finished]], str),
            "is_vectorised": self._file.is_vectorised,
            "replicates": block.replicates,
            "parameters": self._parameters,
            "memory": {name: _as_r_value(value) for name, value in self._first_memory.items()},
        }
        if self._file.is_vectorised:
            names = (*_SURVEY_TABLES, *_LATEST, "held", "replicates")
            shared_tables |= {name: getattr(block, name) for name in names}
            shared_tables["survey_years"] = block.survey_years.astype(float)
        else:
            question |= _surveys_by_replicate(block) | {"seeds": ByColumn([_seeds(block)], [None])}
        return question | {"shared": shared | shared_tables, "new_strikes": strikes}


def _with_prefix(prefix: str, answer: dict[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in answer.items() if k.startswith(prefix)}


def _as_r_value(value: Any, *, is_whole: bool = False) -> Any:
    """Return a parameter or a remembered value for R. A number is a double unless `is_whole`."""
    if isinstance(value, Mapping):
        return {str(name): _as_r_value(each) for name, each in value.items()}
    if value is None:
        return None
    values = np.asarray(value)
    if values.dtype.kind not in "fiubU" or values.ndim > 2:
        raise InputError(f"R can be given numbers, text or lists of either, but not {value!r}")
    if values.dtype.kind in "iu" and not (is_whole and np.all(np.abs(values) < 2**31)):
        return values.astype(float)
    return values


def _surveys_by_replicate(block: VectorBlock) -> dict[str, Any]:
    """Return the parts of a block that are about surveys: their names, and each replicate's."""
    held = None if block.held.all() else block.held
    years = np.broadcast_to(block.survey_years[:, None].astype(float), block.estimates.shape)
    tables = [years, *(getattr(block, name) for name in _SURVEY_TABLES)]
    latest = [getattr(block, name)[None] for name in _LATEST]
    return {
        "survey_parts": ["survey_years", *_SURVEY_TABLES, *_LATEST],
        "surveys": ByColumn(tables + latest, [held] * len(tables) + [None] * len(latest)),
    }


def _seeds(block: VectorBlock) -> Any:
    """Return a state of R's own generator for each replicate, which the run's seed fixes."""
    from mse.compiled.streams import Streams

    draws = block._draws
    states = Streams(draws.seed, draws.replicates).uniform(draws.purpose("R seed"), range(7))
    seeds = (1 + states * (2**31 - 2)).astype(np.int32)
    seeds[0] = _GENERATOR
    return seeds
