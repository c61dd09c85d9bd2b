"""Running an SLA that is an external program, which reads SLAUSE.DAT and writes SLAUSE.OUT.

The IWC's control program uses the same two files, so one SLA program works with both the IWC's
program and this package.
"""

import contextlib
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, ClassVar

import attrs

from mse._util.files import read_text
from mse.errors import InputError, MseError, warn
from mse.plugins.spec import SLASpec, parameter_text
from mse.plugins.watching import kill_children
from mse.sla import SLA, Block
from mse.tables.numbers import fortran_number

QUESTION_FILE = "SLAUSE.DAT"
ANSWER_FILE = "SLAUSE.OUT"
# A zero estimate has its alpha where its CV would be, and the CV's ceiling applies to it too.
HIGHEST_CV = 10.0
NO_RECORD = -1.0
_USUAL_TIMEOUT, _LONGEST_TIMEOUT = 60.0, 1e6
# The cause of a failure is often at the start of the output, and a backtrace at its end.
_FIRST_BYTES_SHOWN, _LAST_BYTES_SHOWN = 600, 300


@attrs.frozen(kw_only=True)
class Question:
    """The contents of SLAUSE.DAT, which asks for the limit of one block of one replicate.

    Attributes:
        catches: a row a year up to the one before `year`, with the males and females of the
            strikes, of the bycatch and of other catch.
        surveys: rows of year, estimate and CV.
    """

    year: int
    need: float
    block_years: int
    catches: tuple[tuple[float, ...], ...]
    surveys: tuple[tuple[int, float, float], ...]

    @property
    def first_year(self) -> int:
        return self.year - len(self.catches)

    def text(self) -> str:
        """Return the text of SLAUSE.DAT.

        The number of lines and the column widths match the IWC's, since an SLA may rely on them.
        """
        lines = [
            "# Year of the first catch row, and of the block's start",
            f"{self.first_year:4d} {self.year:4d}",
            "# The block's need and length",
            f"{self.need:9.4f} {self.block_years:6d}",
            "# Males and females by year: strikes, bycatch, other catch",
            *(
                f" {year:4d} {a:9.2f} {b:9.2f}     {c:9.2f} {d:9.2f}     {e:9.2f} {f:9.2f}"
                for year, (a, b, c, d, e, f) in enumerate(self.catches, self.first_year)
            ),
            "# Surveys",
            "# Their count, then year, estimate and CV",
            f"{len(self.surveys):4d}",
            *(f" {year:4d} {estimate:12.5f} {cv:12.7f}" for year, estimate, cv in self.surveys),
        ]
        return "\n".join(lines) + "\n"


def read_question(path: Path) -> Question:
    """Read a SLAUSE.DAT file (an SLA program's input), and raise an error at any invalid line."""
    rows = _Rows(path)
    first_year, year = rows.take("the first catch year and the block's year", "ii")
    need, block_years = rows.take("the need and the block's length", "fi")
    if need < 0 or block_years < 1:
        raise rows.error("the need must be 0 or more, and the block at least a year long")
    catches = []
    for expected in range(int(first_year), int(year)):
        row_year, *numbers = rows.take(f"the catches of {expected}", "iffffff")
        if row_year != expected:
            raise rows.error(f"expected the catches of {expected}, not of {row_year:g}")
        if any(number < 0 and number != NO_RECORD for number in numbers):
            raise rows.error("a catch must be 0 or more, or -1 for no record")
        catches.append(tuple(numbers))
    surveys: list[tuple[int, float, float]] = []
    for _ in range(int(rows.take("the number of surveys", "i")[0])):
        row_year, estimate, cv = rows.take("a survey's year, estimate and CV", "iff")
        if estimate < 0 or cv <= 0:
            raise rows.error("an estimate must be 0 or more, and its CV above 0")
        if row_year >= year or (surveys and row_year <= surveys[-1][0]):
            raise rows.error(f"the surveys must be in order of year, and before {year:g}")
        surveys.append((int(row_year), estimate, cv))
    if not surveys:
        raise rows.error("there must be at least one survey")
    rows.expect_end()
    return Question(
        year=int(year),
        need=need,
        block_years=int(block_years),
        catches=tuple(catches),
        surveys=tuple(surveys),
    )


class _Rows:
    """The lines of a file that are neither blank nor comments, to be taken one at a time."""

    def __init__(self, path: Path) -> None:
        self._path, self._line = path, 0
        numbered = enumerate(map(str.strip, read_text(path).split("\n")), 1)
        self._rows: Iterator[tuple[int, str]] = (
            (number, line) for number, line in numbered if line and not line.startswith("#")
        )

    def take(self, what: str, kinds: str) -> list[float]:
        """Return the numbers of the next row, or raise an error that says that `what` was expected.

        `kinds` has a letter for each number: i for a whole number, and f for any number.
        """
        self._line, line = next(self._rows, (0, ""))
        if not line:
            raise InputError(f"{self._path} ends before {what}")
        try:
            numbers = [fortran_number(word) for word in line.split()]
        except ValueError as error:
            raise self.error(f"expected {what}, but {error}") from None
        if len(numbers) != len(kinds) or any(
            kind == "i" and not number.is_integer()
            for kind, number in zip(kinds, numbers, strict=True)
        ):
            raise self.error(f"expected {what}, not {' '.join(line.split())[:60]!r}")
        return numbers

    def expect_end(self) -> None:
        self._line, line = next(self._rows, (0, ""))
        if line:
            raise self.error("there are more rows than the number of surveys says")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._line}: {problem}")


@attrs.define(kw_only=True, eq=False, init=False)
class ExternalSLA(SLA):
    """A program that reads SLAUSE.DAT and writes the block's limit to SLAUSE.OUT."""

    program: ClassVar[str]
    _takes_any_parameter: ClassVar[bool] = True
    timeout: float = attrs.field(
        default=_USUAL_TIMEOUT,
        validator=[attrs.validators.gt(0), attrs.validators.le(_LONGEST_TIMEOUT)],
        metadata={"meaning": "seconds that one call may take"},
    )
    # Calls for different replicates alternate, so each needs a folder for the program's own files.
    _folder: "_PrivateFolder | None" = attrs.field(default=None, init=False, repr=False)
    _variables: dict[str, str] = attrs.field(factory=dict, init=False, repr=False)

    def __init__(self, *, timeout: float = _USUAL_TIMEOUT, **parameters: Any) -> None:
        self.__attrs_init__(timeout=timeout)
        self._variables = {variable_for(k): parameter_text(v) for k, v in parameters.items()}

    def block_limit(self, block: Block) -> float:
        folder = self._folder or _PrivateFolder()
        self._folder = None
        try:
            (folder.path / QUESTION_FILE).write_text(question_of(block).text(), encoding="ascii")
            limit = _ask(self.program, folder.path, self.timeout, self._variables)
            (folder.path / QUESTION_FILE).unlink(missing_ok=True)
            if any(folder.path.iterdir()):
                self._folder = folder
            return limit
        finally:
            if self._folder is None:
                folder.remove()

    def kept_files(self) -> list[Path]:
        """Return the files that the program has left in its folder for the next block."""
        return sorted(self._folder.path.iterdir()) if self._folder else []


def variable_for(parameter: str) -> str:
    """Return the environment variable in which a program finds a parameter."""
    return f"SLA_{parameter.upper()}"


def external_sla(name: str, program_text: str) -> SLASpec:
    """Return the SLA for `exec:PROGRAM`, where the program is a path or a command."""
    text = program_text.strip()
    if not text:
        raise InputError("exec: needs a program, as in exec:./SLAUSE.EXE")
    path = Path(os.path.expanduser(text))
    if not path.exists():
        path = Path(shutil.which(text) or path)
    if not path.is_file():
        problem = "is a folder, not a program" if path.is_dir() else "no such program"
        hint = "; it takes no arguments, so put them in a script" if " " in text else ""
        raise InputError(f"{name}: {problem}{hint}")
    if not (os.access(path, os.X_OK) or _needs_our_python(path)):
        raise InputError(f"{name}: the file is not executable; `chmod +x` makes it so")
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}") from None
    members = {"program": os.path.abspath(path), "__doc__": ExternalSLA.__doc__}
    origin = type("Program", (ExternalSLA,), members | {"__module__": __name__})
    return SLASpec(label=name, name=name, origin=origin, source_hash=digest)


def _needs_our_python(path: Path) -> bool:
    """Return whether a program is a Python script that the system could not start by itself."""
    is_startable = os.name != "nt" and os.access(path, os.X_OK)
    return path.suffix.lower() == ".py" and not is_startable


def question_of(block: Block) -> Question:
    """Return the contents of SLAUSE.DAT for a block, as the IWC's program would write them."""
    catches = _by_row(block.male_strikes, block.female_strikes, block.bycatch)
    surveys = _by_row(block.survey_years, block.estimates, block.cvs, block.alphas)
    return Question(
        year=block.year,
        need=block.need,
        block_years=block.block_years,
        catches=tuple((male, female, *bycatch, 0.0, 0.0) for male, female, bycatch in catches),
        surveys=tuple(
            (year, estimate, cv if estimate else min(alpha, HIGHEST_CV))
            for year, estimate, cv, alpha in surveys
        ),
    )


def _by_row(*columns: Any) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns), strict=True)


class _PrivateFolder:
    """A temporary folder that is deleted by `remove`, or when this object is garbage collected."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="mse-sla-"))
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def _ask(program: str, folder: Path, timeout: float, variables: dict[str, str]) -> float:
    """Run the program, and return its limit.

    The answer file is then deleted, so that a later call cannot mistake it for a new answer.
    """
    with tempfile.TemporaryFile() as output:
        problem = _run(program, folder, timeout, variables, output)
        # A program from Windows may write the name in any case.
        answers = [path for path in folder.iterdir() if path.name.upper() == ANSWER_FILE]
        if not problem and not answers:
            problem = (
                f"wrote no new {ANSWER_FILE} in its working folder (an earlier block's answer "
                "would be stale, and is never used)"
            )
        if problem:
            raise MseError(f"the program {problem}{_output_clause(output)}")
    limit = _read_answer(answers[0])
    for path in answers:
        path.unlink()
    if limit < 0:
        warn("the program gave a negative limit, which is taken as 0, as the IWC's program does")
        return 0.0
    return limit


def _run(
    program: str, folder: Path, timeout: float, variables: dict[str, str], output: IO[bytes]
) -> str:
    """Run the program, and return what went wrong, or "" if nothing did."""
    try:
        process = subprocess.Popen(
            [sys.executable, program] if _needs_our_python(Path(program)) else [program],
            cwd=folder,
            env={**os.environ, **variables},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    except OSError as error:
        return (
            f"{program} could not be started: {error.strerror}. It must be built for this "
            "system, or be a script whose #! line names an interpreter that is installed"
        )
    is_late = threading.Event()

    def stop() -> None:
        is_late.set()
        kill_with_children(process)

    # Popen.wait(timeout) polls, which would double the cost of a quick program.
    timer = threading.Timer(timeout, stop)
    try:
        timer.start()
        status = process.wait()
    finally:
        timer.cancel()
        if process.returncode is None:
            kill_with_children(process)
            process.wait()
    if is_late.is_set():
        return f"gave no answer within its timeout of {timeout:g} s; add ,timeout=SECONDS for more"
    if status < 0:
        return f"crashed: {signal.strsignal(-status)} (signal {-status})"
    return f"failed with exit status {status}" if status else ""


def kill_with_children(process: "subprocess.Popen[bytes]") -> None:
    """Kill a process and its descendants. It must have been started with `start_new_session`."""
    if sys.platform == "win32":
        # A .bat file's real work is done by a child of cmd.
        kill_children(process.pid)
        process.kill()
    else:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)


def _output_clause(output: IO[bytes]) -> str:
    """Return a clause that quotes a program's output, for an error message, or "" if it has none.

    The middle of a long output is left out.
    """

    def text(start: int, length: int) -> str:
        output.seek(start)
        return " ".join(output.read(length).decode(errors="replace").split())

    size = output.seek(0, os.SEEK_END)
    if size <= _FIRST_BYTES_SHOWN + _LAST_BYTES_SHOWN:
        return f"; its output was {whole!r}" if (whole := text(0, size)) else ""
    first, last = text(0, _FIRST_BYTES_SHOWN), text(size - _LAST_BYTES_SHOWN, _LAST_BYTES_SHOWN)
    return f"; its output began {first!r} and ended {last!r}"


def _read_answer(path: Path) -> float:
    """Return the first number in a file, as Fortran's free format would find it."""
    try:
        text = read_text(path)
    except InputError as error:
        raise MseError(str(error).replace(str(path), f"the program's {ANSWER_FILE}")) from None
    if not (words := text.split()):
        raise MseError(f"the program's {ANSWER_FILE} is empty")
    if re.match(r"[+-]?\d+,\d", words[0]):
        raise MseError(
            f"the program's {ANSWER_FILE} holds {words[0][:30]!r}; write the limit with a "
            "decimal point and no comma"
        )
    if re.match(r"\s*\S+[ \t]+[-+.]?\d", text):
        warn(f"the first line of {ANSWER_FILE} has several numbers; the first is read as the limit")
    try:
        return fortran_number(words[0].split(",")[0])
    except ValueError as error:
        raise MseError(f"the program's {ANSWER_FILE} is unreadable: {error}") from None
