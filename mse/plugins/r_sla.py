"""An SLA in an R file: reading its parameters, and managing the R processes that run it."""

import hashlib
import numbers
import os
import re
import threading
import uuid
from pathlib import Path
from typing import Any, Literal

import attrs

from mse._util.files import read_text
from mse.errors import InputError, MseError, warn
from mse.plugins.r_process import RProcess
from mse.plugins.spec import REQUIRED, ForeignCode, Parameter, SLASpec

_R_WORDS = {"null": None, "true": True, "false": False}
# Text that is surely meant as a number: R's constants, anything without letters, and arithmetic.
_R_NUMBERS = re.compile(r"NA(_\w+)?|NaN|-?Inf|pi|(?=.*\d)(?:[\W\d]|(?<=\d)[eEL])+|[\w.]*[(*^].*")
_MOST_PROCESSES = 8
_of_thread = threading.local()


@attrs.frozen
class RDefault:
    """The default of an R parameter that only R can evaluate, such as NULL or `2 * p`."""

    code: str

    def __str__(self) -> str:
        return self.code


class _UntypedParameter(Parameter):
    """A parameter of an R function whose default, such as NULL, does not show its type."""

    def parsed(self, text: str) -> Any:
        if text.strip().lower() in _R_WORDS:
            return _R_WORDS[text.strip().lower()]
        value = super().parsed(text)
        # R compares a number with text silently, by alphabetical order.
        if isinstance(value, str) and _R_NUMBERS.fullmatch(value):
            raise ValueError(
                f"R would get {value!r} as text. Write a plain number, or numbers joined by +, "
                "as in 2005+2006; or leave the parameter out to keep its default"
            )
        if isinstance(value, str) and (value in ("T", "F") or value[:1].isdigit()):
            warn(f"{self.name}={value} is given to R as text, not as a number, TRUE or FALSE")
        return value


@attrs.frozen(kw_only=True, eq=False)
class RFile(ForeignCode):
    """A snapshot of an SLA's R file. Each worker gets the text, and starts its own R process.

    Attributes:
        folder: the working folder in which it runs.
        is_inside_folder: whether the file is in that folder or below it. Only then does R run the
            folder's `.Rprofile`, which could be anyone's code.
        reading: a unique id for this snapshot. Reading the file again starts a new R process, since
            other files that the SLA loads with `source()` may have changed.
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
        found = session_for(file).loaded
    except InputError:
        raise
    except MseError as error:
        raise InputError(f"{path}: {error}") from None
    options = {key[7:]: value for key, value in found.items() if key.startswith("option ")}
    styles = [options[key].tolist() for key in ("vectorised", "vectorized") if key in options]
    if any(style not in ([True], [False]) for style in styles):
        raise InputError(f"{path}: vectorised must be TRUE or FALSE")
    texts = {key: str(value[0]) for key, value in options.items()}
    file = attrs.evolve(
        file,
        parameters={key: _parameter(key, found) for key in found["parameters"]},
        is_vectorised=[True] in styles,
        has_explain=bool(found["has_explain"][0]),
        tuning_parameter=texts.get("tuning_parameter"),
        tuning_trial=texts.get("tuning_trial"),
        needs_catches=bool(options.get("needs_catches", [False])[0]),
        caveat=texts.get("caveat", ""),
    )
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return SLASpec(label=name, name=name, origin=file, source_hash=f"{digest}:R")


def _parameter(name: str, found: dict[str, Any]) -> Parameter:
    """Return a parameter of the R function `block_limit`, with a type inferred from its default."""
    anything = numbers.Real | tuple[numbers.Real, ...] | str | None
    if f"code {name}" in found:
        return _UntypedParameter(
            name=name, type=anything, default=RDefault(found[f"code {name}"][0])
        )
    if f"default {name}" not in found:
        return _UntypedParameter(name=name, type=anything, default=REQUIRED)
    values = found[f"default {name}"].tolist()
    kind: Any = type(values[0])
    if len(values) == 1:
        return Parameter(name=name, type=kind, default=values[0])
    # R's habit, with match.arg, is to list the choices and take the first.
    if kind is str and re.search(rf"match\.arg\(\s*{re.escape(name)}\s*\)", "".join(found["code"])):
        return Parameter(name=name, type=Literal[tuple(values)], default=values[0])
    return Parameter(name=name, type=tuple[kind, ...], default=tuple(values))


class RSession:
    """An R process that has run a file.

    Attributes:
        loaded: R's answer on loading the file, with the parameters and their defaults.
        finished: the ids of the batches of replicates that have ended. R may now delete the values
            that the SLA stored for those replicates.
    """

    def __init__(self, file: RFile) -> None:
        self.process = RProcess(file.folder if file.is_inside_folder else None)
        self.finished: list[str] = []
        question = {"name": file.name, "text": file.text, "folder": file.folder}
        self.loaded = self.process.ask("load", question)
        if problem := problem_in(self.loaded):
            self.process.close()
            raise MseError(problem)


def session_for(file: RFile) -> RSession:
    """Return this thread's R process for a file, and start one if there is none."""
    sessions: dict[str, RSession] = vars(_of_thread)
    session = sessions.pop(file.reading, None)
    if session is None or not session.process.close.alive:
        session = RSession(file)
    sessions[file.reading] = session
    if len(sessions) > _MOST_PROCESSES:
        del sessions[next(iter(sessions))]
    return session


def problem_in(answer: dict[str, Any], usual_advice: str = "") -> str:
    """Issue the warnings in an answer from R, and return its error message, or "" if it has none.

    `usual_advice` is appended to an ordinary R error. It is not appended to an error from this
    package's own R code, which already explains itself.
    """
    for warning in answer["warnings"]:
        warn(f"R warned{warning}")
    if "error" not in answer:
        return str(answer.get("refusal", [""])[0])
    message = answer["error"][0].strip()
    if not answer["is_explained"][0]:
        message += usual_advice
    return f"R gave an error{answer['place'][0]}: {message}"
