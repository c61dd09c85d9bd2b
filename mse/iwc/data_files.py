"""Read and write the IWC program's catch, conditioning, need and management files."""

import csv
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from mse._util.arguments import option, overwrite_option
from mse._util.files import check_free, read_text, write_atomically
from mse.definition.history import Catch, Survey
from mse.errors import InputError, warn
from mse.iwc.run_stream import RunStream
from mse.model.conditioning.par_file import OTHER_VERSION
from mse.plugins.external import NO_RECORD
from mse.tables.numbers import fortran_number

NEED_FILE = "NEED.CSV"
MANAGEMENT_FILE = "MANAGE.DAT"
NEED_COLUMNS = 4
# The need file runs this many years past the horizon, for the last block.
NEED_YEARS_BEYOND = 10
SLA_CODES = {"need": 1, "interim": 2, "weighted-interim": 3, "external": 4, "zero": 5}

# Year, estimate and CV. For a zero estimate, the third value is its alpha instead of a CV.
Estimate = tuple[int, float, float]
_CATCH_COLUMNS = 6
_SECTIONS = ("absolute", "first index", "second index", "counts", "partial")


@attrs.frozen
class CatchFile:
    """The content of a catch file.

    Attributes:
        catches: six numbers for each year: male and female strikes, male and female bycatch, and
            male and female other catch.
        surveys: the past abundance estimates that are given to the SLA.
    """

    catches: dict[int, tuple[float, ...]]
    surveys: Sequence[Estimate]

    def text(self) -> str:
        """Return the text of the catch file, in the format that the IWC's program reads."""
        kinds = ("strikes", "bycatch", "other")
        lines = ["year " + " ".join(f"{sex}_{k}" for k in kinds for sex in ("male", "female"))]
        lines += [number_line(year, *numbers) for year, numbers in self.catches.items()]
        lines += ["Tot", "", f"{len(self.surveys):2d}  estimates that the SLA sees", ""]
        return text_of_lines(
            [*lines, "year estimate cv", *(number_line(*row) for row in self.surveys)]
        )


def conditioning_text(sections: dict[str, list[Estimate]]) -> str:
    """Return the text of the file of abundance estimates on which the IWC's program conditions.

    The file has a section for each kind of estimate, such as "absolute". `sections` maps each
    section's name to its (year, estimate, CV) rows.
    """
    lines = []
    for name in _SECTIONS:
        rows = sections.get(name, [])
        lines += [f"{len(rows)}  rows: {name}", *(number_line(*row) for row in rows), ""]
    return text_of_lines(lines)


def need_text(needs: Sequence[float]) -> str:
    """Return the text of NEED.CSV, from which the IWC's program reads the need in each year.

    `needs` starts in the first year of management. The file has four columns for alternative need
    scenarios, and the same values are written to all four.
    """
    header = ["Need in strikes a year", "Every column holds this trial's envelope", "t,1,2,3,4"]
    rows = [
        number_line(t, *[need] * NEED_COLUMNS).replace(" ", ",") for t, need in enumerate(needs)
    ]
    return text_of_lines([*header, *rows])


def management_text(sla: str, *, conditioning: bool) -> str:
    """Return the text of MANAGE.DAT, which tells the IWC's program which SLA to use.

    If `conditioning` is true, the file tells the program to condition the trial instead of running
    it.
    """
    return text_of_lines(
        [
            "      blank: the SLA sets the strikes; Y: none, with results in AW-RESY",
            f"{int(conditioning)}     0: run the trial; 1: condition it",
            "0000  unused",
            "   0  unused",
            f"{SLA_CODES[sla]:4d}  " + ", ".join(f"{c}: {name}" for name, c in SLA_CODES.items()),
        ]
    )


def read_catch_file(path: Path, years: range) -> CatchFile:
    """Return the content of a catch file, which must have a row for each of `years`."""
    lines = _NumberLines(path)
    lines.skip_text()
    _check_catch_columns(path, lines.numbers_ahead() - 1)
    catches = {}
    for year in years:
        found, *numbers = lines.numbers(f"the catches of {year}", 1 + _CATCH_COLUMNS)
        if found != year:
            raise lines.error(f"the run-stream calls for {year} here, not {found:g}")
        if any(number < 0 and number != NO_RECORD for number in numbers):
            raise lines.error("a catch must be 0 or more, or -1 for no record")
        catches[year] = tuple(numbers)
    if not lines.skip_text():
        raise lines.error(f"the row of {years[-1]}, the last before management, must precede 'Tot'")
    count = lines.count("the number of surveys")
    lines.skip_text()
    return CatchFile(catches, [lines.estimate("a survey") for _ in range(count)])


def read_conditioning_file(path: Path) -> dict[str, list[Estimate]]:
    """Read a conditioning file, and return its abundance estimates by section name.

    Any lines after the last section are ignored.
    """
    lines, sections = _NumberLines(path), {}
    for name in _SECTIONS:
        if lines.skip_text():
            raise InputError(
                f"{path} has text, such as the heading of a covariance matrix, where the row count "
                f"of the section '{name}' belongs. It is damaged, or from {OTHER_VERSION}"
            )
        count = lines.count(f"the row count of the section '{name}'")
        sections[name] = [lines.estimate(f"a row of the section '{name}'") for _ in range(count)]
    return sections


def read_needs(stream: RunStream, path: Path) -> list[float]:
    """Read the need in each year from the IWC's need file, starting in the first managed year.

    The file has several columns of needs. The option NEEDI in the trial's options, `stream`, says
    which column to read.
    """
    column, horizon = stream.whole("NEEDI"), stream.whole("NYEAR")
    if not 1 <= column <= NEED_COLUMNS:
        raise InputError(f"NEEDI is {column}, but {path} has columns 1 to {NEED_COLUMNS}")
    lines, needs = _NumberLines(path, skipped=3, tidy=_as_plain_csv), []
    lines.skip_text()
    for t in range(horizon + NEED_YEARS_BEYOND + 1):
        row = lines.numbers(f"the need at t = {t}", 1 + NEED_COLUMNS)
        if row[0] != t:
            raise lines.error(f"expected t = {t}, not {row[0]:g}, counting from line 4")
        needs.append(row[column])
    return needs


def read_management_file(path: Path) -> str:
    """Read which SLA the IWC's MANAGE.DAT selects, and return the equivalent value of `--sla`.

    Return "" if this package has no equivalent SLA, or if the file is from another version of the
    IWC's program.
    """
    lines = [*read_text(path).split("\n"), *[""] * 6]
    mode, constant, code = lines[0][:1].strip(), lines[3][:4].strip(), lines[4][:4].strip()
    if re.match(r"\s*\d+\s", lines[5]):
        # Other versions have more settings, and their fifth line is not the SLA.
        return ""
    if mode == "C" and re.fullmatch(r"\d+\.?\d*", constant):
        return f"constant,strikes={float(constant):g}"
    if mode:
        return "zero" if mode in "YZ" else ""
    name = next((name for name, number in SLA_CODES.items() if str(number) == code), "")
    return equivalent_sla(name)


def equivalent_sla(name: str) -> str:
    """Return the `--sla` value that is equivalent to the IWC program's SLA called `name`."""
    differing = {"weighted-interim": "weighted-interim,zeros=stop", "external": "exec:./SLAUSE.EXE"}
    return differing.get(name, name)


def catches_of(rows: Mapping[int, Sequence[float]]) -> tuple[Catch, ...]:
    """Convert the rows of an IWC catch file, keyed by year, to `Catch` records.

    Leading years that are marked as having no record are dropped. The file's "other catch" is added
    to the bycatch.
    """
    catches: list[Catch] = []
    for year, numbers in rows.items():
        if catches or set(numbers) != {NO_RECORD}:
            male, female, *others = (max(number, 0.0) for number in numbers)
            bycatch = {"male_bycatch": sum(others[::2]), "female_bycatch": sum(others[1::2])}
            catches.append(Catch(year=year, male=male, female=female, **bycatch))
    return tuple(catches)


def survey_of(row: Estimate, **details: Any) -> Survey:
    """Convert a (year, estimate, CV) row of an IWC data file to a `Survey`.

    If the estimate is zero, the third value is alpha, the estimate that one sighting would have
    given. `details` gives the survey's other attributes.
    """
    year, estimate, spread = row
    details["cv" if estimate else "alpha"] = spread
    return Survey(year=year, estimate=estimate, **details)


def find_file(folder: Path, name: str) -> Path | None:
    """Return the path of the file `name` in `folder`, ignoring case, or None if it is absent."""
    if (folder / name).is_file():
        return folder / name
    found = sorted(p for p in folder.glob("*") if p.name.upper() == name.upper() and p.is_file())
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}; keep one")
    return found[0] if found else None


def write_files(folder: Path, texts: Mapping[str, str], *, overwrite: bool) -> list[Path]:
    """Write each of `texts` (file name to content) into `folder`, and return the paths.

    Unless `overwrite` is true, nothing is written if any file exists with different content.
    """
    contents = {folder / name: text.encode() for name, text in texts.items()}
    check_free(
        contents,
        overwrite=overwrite,
        is_ours=lambda path: path.read_bytes() == contents[path],
        remedy=f"choose another {option('--out')}, or add {overwrite_option()}",
    )
    for path, content in contents.items():
        write_atomically(path, content)
    return list(contents)


def number_line(*numbers: float) -> str:
    """Format numbers as one space-separated line, at full precision and with no trailing ".0"."""
    return " ".join(repr(number).removesuffix(".0") for number in numbers)


def text_of_lines(lines: list[str]) -> str:
    """Return the text of a file that has these lines."""
    return "\n".join(lines) + "\n"


def _check_catch_columns(path: Path, count: int) -> None:
    """Check that an IWC catch file has six columns of catches, where `count` is the number found.

    Up to six extra columns cause only a warning, because they may be totals. Any other mismatch
    raises `InputError`, because it suggests a file for other fleets or areas.
    """
    found = f"{path}: its first row has {count} numbers after the year"
    if count > 2 * _CATCH_COLUMNS or 0 < count < _CATCH_COLUMNS:
        raise InputError(
            f"{found}, not males and females of strikes, bycatch and other catch. It is damaged, "
            f"or from {OTHER_VERSION}"
        )
    if count > _CATCH_COLUMNS:
        warn(f"{found}; as in the IWC's program, only the first {_CATCH_COLUMNS} are read")


def _as_plain_csv(line: str) -> str:
    """Convert a row saved by a spreadsheet to use comma separators and decimal points."""
    delimiter = next((mark for mark in ";\t" if mark in line.strip()), ",")
    cells = next(csv.reader([line[:10_000]], delimiter=delimiter))
    return ",".join(cell.replace(",", ".") for cell in cells)


class _NumberLines:
    """A reader for a file whose lines start with numbers and may end with a remark.

    Blank lines are skipped.
    """

    def __init__(self, path: Path, *, skipped: int = 0, tidy: Callable[[str], str] = str) -> None:
        numbered = list(enumerate(map(tidy, read_text(path).split("\n")), 1))[skipped:]
        self._rest = [(number, line) for number, line in numbered if line.strip(" \t,;")][::-1]
        self._path, self._number = path, skipped

    def skip_text(self) -> bool:
        """Skip lines that do not start with a number, and return whether any were skipped."""
        before = len(self._rest)
        while self._rest and not re.match(r"\s*[+-]?\.?\d", self._rest[-1][1]):
            self._rest.pop()
        self._number = self._rest[-1][0] if self._rest else self._number
        return len(self._rest) < before

    def numbers_ahead(self) -> int:
        """Return how many numbers the next line starts with."""
        words = self._rest[-1][1].replace(",", " ").split() if self._rest else []
        return len(list(itertools.takewhile(re.compile(r"[+-]?\.?\d").match, words)))

    def numbers(self, what: str, count: int) -> list[float]:
        """Return the first `count` numbers of the next line. `what` names them in messages."""
        if not self._rest:
            raise InputError(f"{self._path} ends before {what}")
        self._number, line = self._rest.pop()
        line = line.strip()
        # Fortran would take 0,44 for two numbers.
        has_commas = re.match(r"[^\s,]+\s*,", line)
        words = re.split(r"\s*,\s*" if has_commas else r"\s+", line)[:count]
        try:
            if len(words) < count:
                raise ValueError(f"the line has {len(words)} of its {count} numbers")
            return [fortran_number(word) for word in words]
        except ValueError as error:
            raise self.error(f"expected {what}, but {error}") from None

    def count(self, what: str) -> int:
        """Read the next line as a count of the rows that follow. `what` names it in messages."""
        number = self.numbers(what, 1)[0]
        if not (number.is_integer() and 0 <= number < 100):
            raise self.error(f"expected {what}, not {number:g}; is the count above it too small?")
        return int(number)

    def estimate(self, what: str) -> Estimate:
        year, estimate, cv = self.numbers(f"{what} (year, estimate, CV)", 3)
        if not year.is_integer() or estimate < 0 or cv <= 0:
            raise self.error("expected a year, an estimate of 0 or more and a CV above 0")
        return int(year), estimate, cv

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._number}: {problem}")
