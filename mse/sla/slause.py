"""The two files through which the IWC's control program asks an SLA for a limit."""

from collections.abc import Iterator
from pathlib import Path

import attrs

from mse.errors import InputError
from mse.tables import read_text
from mse.tables.fortran import fortran_number

QUESTION_FILE = "SLAUSE.DAT"
ANSWER_FILE = "SLAUSE.OUT"
# A zero estimate has its alpha where its CV would be, and the CV's ceiling applies to it too.
HIGHEST_CV = 10.0
NO_RECORD = -1.0


@attrs.frozen(kw_only=True)
class Question:
    """One block of one replicate.

    `catches` has a row a year up to the one before `year`: males and females of the strikes, of
    the bycatch and of other catch. `surveys` has rows of year, estimate and CV.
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
        """With the program's line count and column widths, since an SLA may rely on either."""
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
    rows = _Rows(path)
    first_year, year = rows.take("the first catch year and the block's year", "ii")
    need, block_years = rows.take("the need and the block's length", "fi")
    if need < 0 or block_years < 1:
        raise rows.error("the need must be 0 or more, and the block at least a year long")
    catches = []
    for expected in range(int(first_year), int(year)):
        own, *numbers = rows.take(f"the catches of {expected}", "iffffff")
        if own != expected:
            raise rows.error(f"expected the catches of {expected}, not of {own:g}")
        if any(number < 0 and number != NO_RECORD for number in numbers):
            raise rows.error("a catch must be 0 or more, or -1 for no record")
        catches.append(tuple(numbers))
    surveys: list[tuple[int, float, float]] = []
    for _ in range(int(rows.take("the number of surveys", "i")[0])):
        own, estimate, cv = rows.take("a survey's year, estimate and CV", "iff")
        if estimate < 0 or cv <= 0:
            raise rows.error("an estimate must be 0 or more, and its CV above 0")
        if own >= year or (surveys and own <= surveys[-1][0]):
            raise rows.error(f"the surveys must be in order of year, and before {year:g}")
        surveys.append((int(own), estimate, cv))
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
    def __init__(self, path: Path) -> None:
        self._path, self._line = path, 0
        numbered = enumerate(map(str.strip, read_text(path).split("\n")), 1)
        self._rows: Iterator[tuple[int, str]] = (
            (number, line) for number, line in numbered if line and not line.startswith("#")
        )

    def take(self, what: str, kinds: str) -> list[float]:
        """The next row's numbers. `kinds` has i for a whole number and f for any other."""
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
