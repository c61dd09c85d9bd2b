"""Read and write the IWC program's run-stream (COPY.DAT or *.DDD), a trial's file of options.

The format is fixed: each option is identified by its line number and columns.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs

from mse._util.files import read_text
from mse.errors import InputError, warn
from mse.model.conditioning.par_file import OTHER_VERSION
from mse.tables.numbers import fortran_number

FILE_NAME = "COPY.DAT"
NAME_LENGTH = 10
_TITLE_LENGTH = 50
_NAME_COLUMN = 36
_VALUE_COLUMN = 45
_FILE_NAME_LENGTH = 12
_FIRST_OPTION_LINE = 6


@attrs.frozen
class _Field:
    """The position and format of a number in a fixed-width line.

    Attributes:
        first, width: the first column, counted from 0, and the number of columns.
        decimals: the number of decimal places that the IWC's program assumes when a number has no
            decimal point. None means that the field is an integer.
    """

    first: int
    width: int
    decimals: int | None = None


_WHOLE, _LATE_WHOLE, _SEED = _Field(44, 4), _Field(45, 4), _Field(44, 6)
_LONG, _SHORT, _PRIOR = _Field(45, 12, 8), _Field(45, 9, 2), _Field(45, 10, 0)

# In the file's order. A line with no field is a heading.
_OPTIONS: dict[str, tuple[_Field | None, str]] = {
    "NTRIAL": (_WHOLE, "Replicates"),
    "NYEAR": (_WHOLE, "Horizon"),
    "ISTART": (_WHOLE, "Label of the unhunted row"),
    "IYRPRJ": (_WHOLE, "First modelled year"),
    "IYRMAN": (_WHOLE, "First managed year"),
    "IQUOTA": (_WHOLE, "Block length"),
    "MAXAGE": (_WHOLE, "Pooled age class"),
    "ISTOCH": (_WHOLE, "Operating model"),
    "OPTF": (_WHOLE, "Animals that MSYR refers to"),
    "OPMSYL": (_WHOLE, "Animals that MSYL refers to"),
    "OPTDD": (_WHOLE, "Animals that crowding refers to"),
    "OPTK": (_WHOLE, "Future change in K"),
    "OPTA": (_WHOLE, "Future change in resilience"),
    "OPTM": (_WHOLE, "Future change in mortality"),
    "ILAG": (_WHOLE, "Years that births lag numbers"),
    "NEVENT": (_WHOLE, "Pattern of mortality events"),
    "EVENTS": (_WHOLE, "Per cent killed by an event"),
    "EVENT1": (_WHOLE, "Per cent killed by a past event"),
    "OPTEE": (_WHOLE, "Ages that an event kills"),
    "OPTHC": (_WHOLE, "Treatment of past catches"),
    "OPTI": (_WHOLE, "Options drawn by replicate"),
    "NY": (_WHOLE, "Resting years after a birth"),
    "IYRTAR": (_WHOLE, "Anchor year"),
    "RHO": (_LONG, "Stochastic model: correlation"),
    "SIGE**2": (_LONG, "Stochastic model: variance"),
    "CRATIO": (_LONG, "Male share of strikes"),
    "CRATIO2": (_LONG, "Male share of bycatch"),
    "CRATIO3": (_LONG, "Male share of other catch"),
    "BIASC": (_LONG, "True over recorded past catch"),
    "SIGFEC": (_LONG, "Birth noise: standard deviation"),
    "PROWFEC": (_LONG, "Birth noise: autocorrelation"),
    "SELSUVM": (_LONG, "Share of males that surveys see"),
    "SELSUVF": (_LONG, "Share of females that surveys see"),
    "CANADA1": (_SHORT, "Other catch at the start"),
    "CANADAF": (_SHORT, "Other catch at the horizon"),
    "ICAT1": (_WHOLE, "First row of the catch file"),
    "ICATB": (_WHOLE, "Last misreported year"),
    "AREC": (_SHORT, "Youngest age hunted"),
    "NEEDI": (_LATE_WHOLE, "Column of the need file"),
    "surveys": (None, "Surveys"),
    "ISUR1": (_WHOLE, "Earliest past survey"),
    "IGSURV": (_WHOLE, "Earliest future survey"),
    "STRATG": (_WHOLE, "Extra survey after a fall"),
    "OPTDET": (_WHOLE, "Surveys without error"),
    "OPTCV": (_WHOLE, "Form of the survey variance"),
    "IFREQ": (_WHOLE, "Years between surveys"),
    "OPTB": (_WHOLE, "Shape of the future bias"),
    "BIASH1": (_SHORT, "Bias at the earliest survey"),
    "BIASH2": (_SHORT, "Bias as management starts"),
    "BIAS": (_SHORT, "Bias 25 years on"),
    "BIASF": (_SHORT, "Bias in the last managed year"),
    "DOF": (_SHORT, "Degrees of freedom of a CV"),
    "CV1EST": (_SHORT, "Expected CV"),
    "BETA1": (_SHORT, "Share present: first shape"),
    "BETA2": (_SHORT, "Share present: second shape"),
    "SINDX": (_WHOLE, "Series that surveys continue"),
    "ISEEDC": (_SEED, "Seed of a conditioning run"),
    "priors": (None, "Prior distributions"),
}
_PRIORS = (
    "MSYL",
    "MSYR",
    "transition age",
    "juvenile survival",
    "adult survival",
    "calving interval",
    "age at maturity",
    "anchor abundance",
    "additional CV",
    "partial probability",
    "carrying capacity",
    "inertia gamma",
    "inertia ratio",
)
# How many numbers follow each distribution, by its first letter.
_VALUE_COUNTS = {"U": 2, "L": 2, "D": 2, "B": 2, "G": 3, "N": 4, "I": 4}


@attrs.frozen
class Prior:
    """A prior distribution in the IWC program's file of options: its name and its parameters."""

    distribution: str
    values: tuple[float, ...]

    @property
    def letter(self) -> str:
        """The first letter of the distribution's name. The IWC's program ignores the rest."""
        return self.distribution[0].upper()


@attrs.frozen(kw_only=True)
class RunStream:
    """The contents of a run-stream, the file of options that defines a trial in the IWC program.

    Attributes:
        name, title: the trial's short name, and its description.
        parameter_file, conditioning_file: the names of the file of posterior draws and of the file
            of past abundance estimates.
        options: the value of each option, by the IWC program's name for the option.
        priors: the distributions, by the names in `_PRIORS`.
    """

    name: str
    title: str
    parameter_file: str
    conditioning_file: str
    options: Mapping[str, float]
    priors: Mapping[str, Prior]

    @property
    def catch_file(self) -> str:
        """The catch file's name, which includes the first letter of the trial's name."""
        return f"CATCH{self.name[0]}.DAT"

    def whole(self, option: str) -> int:
        """Return the value of an option as an integer."""
        return int(self.options[option])

    def text(self) -> str:
        """Return these options as the text of a file that the IWC's program can read."""
        lines = [
            "Trial from mse (export format 1)".ljust(_NAME_COLUMN) + self.name,
            self.title[:_TITLE_LENGTH],
            "",
            "Draws".ljust(_VALUE_COLUMN) + self.parameter_file,
            "Estimates for conditioning".ljust(_VALUE_COLUMN) + self.conditioning_file,
        ]
        for option, (field, label) in _OPTIONS.items():
            start = f"{label:36}{option}"
            lines.append(_line(start, field, self.options[option]) if field else label)
        for name in _PRIORS:
            prior = self.priors[name]
            lines.append(f"Distribution of {name}".ljust(_VALUE_COLUMN) + prior.distribution)
            labels = ("median (thousands)", "CV", "lowest", "highest")[-len(prior.values) :]
            if prior.letter in "NI" and name != "anchor abundance":
                labels = ("mean", "standard deviation", "lowest", "highest")
            if prior.letter == "B":
                labels = ("first shape", "second shape")
            for label, value in zip(labels, prior.values, strict=True):
                lines.append(_line(f"  {label}", _PRIOR, value))
        return "\n".join(lines) + "\n"


def label_of(option: str) -> str:
    """Return a short description of an option, starting in lower case for use in a message."""
    label = _OPTIONS[option][1]
    return label[0].lower() + label[1:]


def read_run_stream(path: Path) -> RunStream:
    """Read a run-stream, the file of options that defines a trial in the IWC's program."""
    return parse_run_stream(read_text(path), str(path))


def parse_run_stream(text: str, place: str) -> RunStream:
    """Parse the text of a run-stream, the IWC program's file of trial options.

    `place` names the source of the text in error messages.
    """
    _check_labels(text, place)
    lines = _ColumnLines(text, place)
    name = lines.word("the trial's name", _NAME_COLUMN, NAME_LENGTH)
    title = lines.next("the title")[:_TITLE_LENGTH].strip()
    lines.next("the blank line under the title")
    parameter_file = lines.word("the .PAR file's name", _VALUE_COLUMN, _FILE_NAME_LENGTH)
    conditioning_file = lines.word("the conditioning file's name", _VALUE_COLUMN, _FILE_NAME_LENGTH)
    options = {}
    for option, (field, _) in _OPTIONS.items():
        if field:
            options[option] = lines.number(option, field)
        else:
            lines.next(f"the heading of the {option}")
    priors = {}
    for prior in _PRIORS:
        what = f"the prior on {prior}"
        distribution = lines.word(what, _VALUE_COLUMN, 10)
        if distribution[0].upper() not in _VALUE_COUNTS:
            raise lines.error(f"{what} has an unknown distribution, {distribution!r}")
        count = _VALUE_COUNTS[distribution[0].upper()]
        priors[prior] = Prior(distribution, tuple(lines.number(what, _PRIOR) for _ in range(count)))
    return RunStream(
        name=name,
        title=title,
        parameter_file=parameter_file,
        conditioning_file=conditioning_file,
        options=options,
        priors=priors,
    )


def _check_labels(text: str, place: str) -> None:
    """Check that each option's label is on the expected line of the IWC program's options file.

    The program never reads the labels, so missing labels are accepted, and one or two misplaced
    labels cause only a warning. Three or more suggest another version of the format, and raise an
    `InputError`.
    """
    lines = text.expandtabs().split("\n")[_FIRST_OPTION_LINE - 1 :]
    misplaced = []
    for number, (line, option) in enumerate(zip(lines, _OPTIONS, strict=False), _FIRST_OPTION_LINE):
        label = line[_NAME_COLUMN : _WHOLE.first].strip().upper()
        if label in _OPTIONS and label != option:
            wanted = option if _OPTIONS[option][0] else "a heading"
            misplaced.append(f"line {number} is labelled {label}, where {wanted} belongs")
    if len(misplaced) > 2:
        raise InputError(
            f"{place}: {misplaced[0]}. Unless a line was added or lost, this is a run-stream of "
            + OTHER_VERSION
        )
    for problem in misplaced:
        warn(f"{place}: {problem}; as in the IWC's program, the line counts, not the label")


def _line(start: str, field: _Field, value: float) -> str:
    """Format a line as the label `start` followed by `value`, with as many decimals as fit."""
    if field.decimals is None:
        return f"{start:{field.first}}{int(value):{field.width}d}"
    decimals = max(0, field.width - 1 - f"{value:f}".index("."))
    return f"{start:{field.first}}" + f"{value:#.{decimals}f}".rstrip("0")


class _ColumnLines:
    """A line-by-line reader of fixed-width text.

    Each method's `what` argument names the expected value in error messages.
    """

    def __init__(self, text: str, place: str) -> None:
        self._lines: Iterator[str] = iter(text.expandtabs().split("\n"))
        self._place, self._number = place, 0

    def next(self, what: str) -> str:
        self._number += 1
        line = next(self._lines, None)
        if line is None:
            raise InputError(f"{self._place} ends before {what}; is it a run-stream?")
        return line

    def word(self, what: str, first: int, width: int) -> str:
        """Return the word that starts in the column `first` of the next line."""
        line = self.next(what)
        if not line[first : first + 1].strip() or line[first - 1].strip():
            raise self.error(f"{what} must start in column {first + 1}")
        return line[first : first + width].split()[0]

    def number(self, what: str, field: _Field) -> float:
        """Read the number in `field` of the next line.

        Raise `InputError` if the IWC's program would misread the number.
        """
        line, end = self.next(what), field.first + field.width
        text = line[field.first : end].strip()
        columns = f"columns {field.first + 1} to {end}"
        # The program would silently read such a number without its first or last digits.
        sticks_out = re.search(r"(^|\s)[\d.+-]+$", line[: field.first]) or re.match(
            r"\S[\d.]*[1-9]" if field.decimals is not None else r"\S[\d.]", line[end - 1 :]
        )
        if not text or sticks_out:
            raise self.error(f"{what} must lie within {columns}")
        try:
            number = fortran_number(text)
        except ValueError as error:
            raise self.error(f"{what}, in {columns}: {error}") from None
        if field.decimals is None and not re.fullmatch(r"[+-]?\d+", text):
            raise self.error(f"{what} must be a whole number, not {text!r}")
        if field.decimals and number and "." not in text:
            raise self.error(
                f"{what} needs a decimal point: the IWC's program reads {text} as "
                f"{number / 10**field.decimals:g}"
            )
        return number

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._place}, line {self._number}: {problem}")
