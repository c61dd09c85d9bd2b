"""An SLA in an R file: its parameters, and the blocks that it is sent."""

import hashlib
import itertools
import numbers
import os
import re
import threading
import uuid
import weakref
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse._util.files import read_text
from mse.errors import InputError, MseError, unknown, warn
from mse.plugins.r_process import RProcess
from mse.plugins.spec import REQUIRED, ForeignCode, Parameter, SLASpec
from mse.sla import VectorBlock

_SURVEY_TABLES = ("estimates", "cvs", "alphas", "lognormal_estimates")
_STRIKE_TABLES = ("strikes", "male_strikes", "female_strikes")
_LATEST = ("latest_estimate", "latest_cv")
# These are sent only if the code mentions them, since they are most of a block's cost.
_ON_DEMAND = ("survey_years", *_SURVEY_TABLES, *_LATEST, "strike_years", *_STRIKE_TABLES, "bycatch")
_ALWAYS = ("year", "block_years", "need", "memory", "random")
# `.Random.seed` starts with this for L'Ecuyer's generator, whose state is six integers.
_GENERATOR = 10407
_KEEP_STATE = "; keep state in block$memory, since a global variable is shared by all replicates"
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
        reading: what tells this reading from a later one, which may find other files to source.
        mentioned: the attributes of a block that its code names.
    """

    name: str
    text: str
    folder: str
    reading: str
    mentioned: frozenset[str] = frozenset()


def r_sla(name: str, path: Path) -> SLASpec:
    """Return the SLA in an R file, having run the file to find its parameters."""
    text = read_text(path)
    file = RFile(name=path.name, text=text, folder=os.getcwd(), reading=uuid.uuid4().hex)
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
    is_vectorised = [True] in styles
    known = [*_ALWAYS, *_ON_DEMAND, *(("held", "replicates") if is_vectorised else ())]
    for attribute in found["read"]:
        if attribute not in known:
            raise InputError(f"{path}: block${attribute}: {unknown('attribute', attribute, known)}")
    file = attrs.evolve(
        file,
        parameters={key: _parameter(key, found) for key in found["parameters"]},
        is_vectorised=is_vectorised,
        has_explain=bool(found["has_explain"][0]),
        mentioned=_mentioned("\n".join(found["code"])).intersection(known),
        **{key: str(value[0]) for key, value in options.items() if key.startswith("tuning_")},
    )
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return SLASpec(label=name, name=name, origin=file, source_hash=f"{digest}:R")


def _mentioned(code: str) -> frozenset[str]:
    """Return the words of some R code that may name a part of a block."""
    words = frozenset(re.findall(r"\w+", code))
    # A bare `strikes` is the user's own variable, unless a formula or one of these looks it up.
    if re.search(r'~|[$"]strikes|\b(with|within|attach|list2env|evalq?|do\.call)\(', code):
        return words
    return words - {"strikes"}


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
        self.process = RProcess(file.folder)
        self.finished: list[str] = []
        self.loaded = self.process.ask("load", {"name": file.name, "text": file.text})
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


def _problem_in(answer: dict[str, Any]) -> str:
    """Give the warnings in an answer, and return words for its error, if it has one."""
    for warning in answer.get("warnings", ()):
        warn(f"R warned{warning}")
    if "error" not in answer:
        return str(answer.get("refusal", [""])[0])
    message = answer["error"][0].strip()
    advice = _KEEP_STATE if re.search(r"locked binding|cannot add binding", message) else ""
    return f"R gave an error{answer['place'][0]}: {message}{advice}"


class RBatch:
    """An SLA in R, with the memories of one batch of replicates.

    Attributes:
        column: the replicate that failed, as an array of one, or -1 if R cannot say.
    """

    def __init__(self, spec: SLASpec) -> None:
        self._file: RFile = spec.target
        self._name = str(next(_batch_numbers))
        self._session: _Session | None = None
        self.column = np.full(1, -1)
        self._parameters = {
            f"parameter {name}": _for_r(value, spec.parameters[name])
            for name, value in spec.given.items()
            if value is not None
        }
        nulls = [name for name, value in spec.given.items() if value is None]
        self._parameters["nulls"] = np.array(nulls, str)

    def limits(self, block: VectorBlock) -> Floats:
        """Return each replicate's limit."""
        return self._ask("limits", block)["limits"]

    def steps(self, block: VectorBlock) -> dict[str, Any]:
        """Return what the file's `explain` gives for a block of one replicate."""
        answer = self._ask("explain", block) if self._file.has_explain else {}
        return {name[5:]: step for name, step in answer.items() if name.startswith("step ")}

    def _ask(self, request: str, block: VectorBlock) -> dict[str, Any]:
        if self._session is None:
            self._session = _session(self._file)
            weakref.finalize(self, self._session.finished.append, self._name)
        session, file = self._session, self._file
        finished = [session.finished.pop() for _ in range(len(session.finished))]
        question = self._parameters | (_whole if file.is_vectorised else _apart)(block, file)
        question |= {
            **{f"shared {name}": float(getattr(block, name)) for name in _ALWAYS[:3]},
            "left_out": np.array(sorted({*_ON_DEMAND, "held", "memory"} - file.mentioned), str),
            "is_vectorised": file.is_vectorised,
            "replicates": block.replicates,
            "batch": self._name,
            "finished": np.array(finished, str),
        }
        for name in file.mentioned & {"strike_years", "bycatch"}:
            question[f"shared {name}"] = getattr(block, name).astype(float)
        answer = session.process.ask(request, question)
        while "draw" in answer:
            values = block._draws.nth(answer["draw"][0], int(answer["number"][0]))
            answer = session.process.ask("drawn", {"values": values})
        if problem := _problem_in(answer):
            self.column[:] = answer["column"] - 1
            raise MseError(problem)
        return answer


def _for_r(value: Any, parameter: Parameter) -> Any:
    """Return a parameter's value. A number is a double unless its default is an integer."""
    values = np.asarray(value)
    is_whole = parameter.type in (int, tuple[int, ...])
    return values.astype(float) if values.dtype.kind in "iu" and not is_whole else values


def _whole(block: VectorBlock, file: RFile) -> dict[str, Any]:
    """Return a block's tables for the vector style, as they are."""
    names = file.mentioned & {*_SURVEY_TABLES, *_STRIKE_TABLES, *_LATEST, "held"}
    question = {f"shared {name}": getattr(block, name) for name in names}
    question["shared survey_years"] = block.survey_years.astype(float)
    return question | {"shared replicates": block.replicates}


def _apart(block: VectorBlock, file: RFile) -> dict[str, Any]:
    """Return a block's tables replicate after replicate, with how many values each has."""
    from mse.compiled.streams import Streams

    question: dict[str, Any] = {}
    held = block.held.T
    for name in file.mentioned & {*_SURVEY_TABLES, "survey_years"}:
        table = np.broadcast_to(getattr(block, name).T, held.shape)
        question |= {f"own {name}": table[held].astype(float), f"counts {name}": held.sum(axis=1)}
    for name in file.mentioned & {*_STRIKE_TABLES}:
        table = getattr(block, name)
        question[f"own {name}"] = table.T.ravel()
        question[f"counts {name}"] = np.full(block.replicates, len(table))
    question |= {f"own {name}": getattr(block, name) for name in file.mentioned & {*_LATEST}}
    # R's own generator gets a state for each replicate and block, so that the run's seed fixes it.
    draws = block._draws
    states = Streams(draws.seed, draws.replicates).uniform(draws.purpose("R seed"), range(7))
    seeds = (1 + states * (2**31 - 2)).astype(np.int32)
    seeds[0] = _GENERATOR
    return question | {"seeds": seeds}
