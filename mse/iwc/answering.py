"""Compute an SLA's strike limit for the inputs that the IWC's program writes to SLAUSE.DAT."""

from pathlib import Path

import attrs

from mse._util.arguments import option
from mse._util.files import FilePath, write_atomically
from mse._util.public_calls import public
from mse.definition.trial import Trial
from mse.errors import InputError, MseError, warn
from mse.iwc import run_stream
from mse.iwc.data_files import NEED_FILE, catches_of, find_file, read_needs, survey_of
from mse.iwc.run_stream_options import RELEASE_LAG
from mse.plugins.calling import LimitError
from mse.plugins.external import ANSWER_FILE, HIGHEST_CV, QUESTION_FILE, Question, read_question
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import caller_for
from mse.run.sla_choices import SLAChoice
from mse.sla import CatchRecord, SurveyTable, VectorBlock

# SLAUSE.DAT gives the need to four decimal places.
_NEED_ROUNDING = 1e-4


@attrs.frozen
class _Blocks:
    """The years and needs of a trial's quota blocks.

    `origin` names the trial or file that they were read from, for use in error messages.
    """

    first_year: int
    length: int
    yearly_needs: list[float]
    release_lag: int
    origin: str

    def need(self, year: int) -> float:
        """Return the need in the block that starts in `year`."""
        return round(sum(self.yearly_needs[year - self.first_year :][: self.length]), 9)


@public(trial='mse.load_trials("GF01-1C")[0]')
def answer_slause(
    sla: SLAChoice,
    question: FilePath = QUESTION_FILE,
    answer: FilePath | None = None,
    *,
    trial: Trial | None = None,
) -> float:
    """Compute an SLA's strike limit for one block, as requested by the IWC's control program.

    The program writes the SLA's inputs to SLAUSE.DAT (the "question") and reads the limit from
    SLAUSE.OUT (the "answer"). The SLA is first called for each earlier block, so that it has the
    same internal state as it would have in a simulation.

    Args:
        sla: the SLA, in any form that `run_trials` takes.
        question: the program's SLAUSE.DAT.
        answer: the file to write the limit to. The default is SLAUSE.OUT beside the question.
        trial: the trial that gives the years and needs of the earlier blocks. If None, they are
            read from COPY.DAT and NEED.CSV in the same folder as `question`.

    Returns:
        The limit for the block, in strikes.
    """
    question = Path(question)
    question = find_file(question.parent, question.name) or question
    answer = discard_answer(question, answer)
    spec, asked = resolve_sla(sla), read_question(question)
    blocks = _blocks_of(trial) if trial else _blocks_beside(question)
    if blocks:
        questions = [*_earlier_questions(asked, blocks, question), asked]
    else:
        questions = [asked]
        if not getattr(spec.target, "__module__", "").startswith("slas."):
            warn(
                f"{spec.label} has seen no earlier block; if it keeps state, give "
                f"{option('--trial')}, or put {run_stream.FILE_NAME} and {NEED_FILE} beside "
                f"{question}"
            )
    if any(estimate == 0 and cv == HIGHEST_CV for _, estimate, cv in asked.surveys):
        warn(f"a zero estimate has alpha {HIGHEST_CV:g}, the most that the IWC's program passes on")
    caller = caller_for(spec)
    for each in questions:
        try:
            limit = min(float(caller(_block(each))[0]), each.need)
        except LimitError as error:
            raise MseError(f"SLA {spec.label} failed in year {each.year}: {error}") from error
    write_atomically(answer, f"{limit!r}\n".encode())
    return limit


def discard_answer(question: Path, answer: FilePath | None) -> Path:
    """Delete any old strike limit file, and return the path to write the new limit to.

    The path is `answer`, or by default SLAUSE.OUT in the folder of the SLA's input file,
    `question`. Deleting the file stops the IWC's program from reading the old limit if the SLA
    fails. To protect unrelated files, `InputError` is raised if the file has another name and
    contains anything but a single limit.
    """
    path = Path(answer) if answer else question.parent / ANSWER_FILE
    if path.exists() and path.name.upper() != ANSWER_FILE and not _is_an_answer(path):
        remedy = f"choose another {option('--out', 'answer=')}"
        raise InputError(f"{path} exists and is not an earlier answer; {remedy}")
    path.unlink(missing_ok=True)
    return path


def _is_an_answer(path: Path) -> bool:
    """Return whether a file contains only one non-negative number, as a strike limit file does."""
    try:
        return path.stat().st_size < 40 and float(path.read_bytes()) >= 0
    except (OSError, ValueError):
        return False


def _blocks_of(trial: Trial) -> _Blocks:
    first, length = trial.years.management, trial.hunt.block_years
    needs = trial.scheduled(trial.hunt.need, range(first, trial.years.end + length))
    return _Blocks(first, length, needs, trial.surveys.release_lag, f"trial {trial.name}")


def _blocks_beside(question: Path) -> _Blocks | None:
    """Read the years and needs of a trial's quota blocks from the IWC's COPY.DAT and NEED.CSV.

    Both files are looked for in the folder of the SLA's input file, `question`. Return None if
    either file is missing.
    """
    stream_path = find_file(question.parent, run_stream.FILE_NAME)
    need_path = find_file(question.parent, NEED_FILE)
    if not (stream_path and need_path):
        return None
    stream = run_stream.read_run_stream(stream_path)
    first, length = stream.whole("IYRMAN"), stream.whole("IQUOTA")
    return _Blocks(first, length, read_needs(stream, need_path), RELEASE_LAG, str(stream_path))


def _earlier_questions(asked: Question, blocks: _Blocks, path: Path) -> list[Question]:
    """Reconstruct the inputs that the SLA would have received in each earlier quota block.

    `asked` holds the inputs for the current block, as read from the file `path`. Each earlier block
    gets only the catches and surveys that were available at its start.
    """
    first = blocks.first_year
    if (
        asked.block_years != blocks.length
        or asked.year not in range(first, first + len(blocks.yearly_needs), blocks.length)
        or abs(blocks.need(asked.year) - asked.need) > _NEED_ROUNDING
        or asked.surveys[0][0] >= first
    ):
        raise InputError(
            f"{path} asks for {asked.block_years} years from {asked.year} with need "
            f"{asked.need:g}, which is not a block of {blocks.origin}"
        )
    return [
        Question(
            year=year,
            need=blocks.need(year),
            block_years=blocks.length,
            catches=asked.catches[: max(0, year - asked.first_year)],
            surveys=tuple(
                row for row in asked.surveys if row[0] <= max(first - 1, year - blocks.release_lag)
            ),
        )
        for year in range(first, asked.year, blocks.length)
    ]


def _block(question: Question) -> VectorBlock:
    """Convert the contents of SLAUSE.DAT to the `VectorBlock` that is passed to an SLA."""
    surveys = [survey_of(row) for row in question.surveys]
    catches = catches_of(dict(enumerate(question.catches, question.first_year)))
    return VectorBlock(
        year=question.year,
        block_years=question.block_years,
        need=question.need,
        surveys=SurveyTable.starting_with(surveys),
        catches=CatchRecord(catches),
    )
