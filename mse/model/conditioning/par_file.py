"""Reads the .PAR files in which the IWC's program stores its posterior draws."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mse._util.files import read_text
from mse.errors import InputError
from mse.model.conditioning.given_draws import MAX_FILE_BYTES, RANGES, ROUNDING_ABOVE_K, GivenDraws
from mse.model.draws import Draws
from mse.tables.numbers import fortran_number

# The IWC's program has versions for other hunts, whose files have other lines and columns.
OTHER_VERSION = (
    "another version of the IWC's program (the Makah hunt has its own, for one). mse reads only "
    "the files of the one-stock version for West Greenland"
)
# Each field's name, width and decimals in the files that the program writes. A line may end with
# one more field, the likelihood.
FIELDS = (
    ("transition_age", 4, 0),
    ("parturition_age", 3, 0),
    ("msyl", 16, 13),
    ("msyr", 16, 13),
    ("calf_survival", 16, 13),
    ("adult_survival", 16, 13),
    ("carrying_capacity", 16, 9),
    ("initial_one_plus", 16, 9),
    ("seed", 11, 0),
    ("anchor_one_plus", 10, 3),
    ("additional_cv", 16, 12),
    ("inertia_ratio", 16, 12),
    ("max_birth_rate", 16, 12),
    ("inertia_gamma", 16, 12),
    ("last_one_plus", 10, 3),
    ("index_1_scale", 15, 12),
    ("index_1_sd", 10, 7),
    ("index_2_scale", 15, 12),
    ("index_2_sd", 10, 7),
    ("count_scale", 15, 13),
    ("partial_probability", 16, 12),
)
_NAMES = [name for name, _, _ in FIELDS]
# The other fields follow from these, or belong to options that `mse iwc import` refuses.
_CHECKS: dict[str, tuple[Callable[[float], bool], str]] = RANGES | {
    "parturition_age": (lambda value: value >= 1 and value % 1 == 0, "must be a whole age"),
    "transition_age": (
        lambda value: value == 0,
        "must be 0, since only calves have a survival rate of their own here",
    ),
    "msyl": (lambda value: 0 < value < 1, "must be between 0 and 1"),
    "anchor_one_plus": (lambda value: value > 0, "must be above 0"),
    "partial_probability": (lambda value: 0 <= value <= 1, "must be from 0 to 1"),
}
# The positions of the decimal points distinguish this fixed-width layout from numbers separated by
# blanks.
_FIXED_WIDTH = re.compile(
    "".join(
        rf"(.{{{width - decimals - 1}}}\.\d{{{decimals}}}|\*{{{width}}}| *NaN)"
        if decimals
        else f"(.{{{width}}})"
        for _, width, decimals in FIELDS
    )
)


def read_par(path: Path) -> GivenDraws:
    """Return the draws of a .PAR file, in the file's order."""
    lines = enumerate(read_text(path, max_bytes=MAX_FILE_BYTES).split("\n"), 1)
    rows: list[dict[str, float]] = []
    has_header = False
    for number, line in lines:
        words = line.split()
        if not words or words[0].upper() == "COND2":
            continue
        is_text = not re.fullmatch(r"[\d.+-]+,?", words[0])
        if is_text and not rows:
            has_header = True
            continue
        try:
            if not has_header:
                raise ValueError("a header must come first: the IWC's program skips this line")
            rows.append(_row(line))
            if abs(rows[-1]["msyl"] - rows[0]["msyl"]) > 1e-9:
                raise ValueError(
                    f"population.msyl is {rows[-1]['msyl']:g} here but {rows[0]['msyl']:g} in the "
                    "first draw; a value that differs between replicates is not modelled"
                )
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not rows:
        raise InputError(f"{path} holds no draws")
    columns = {name: np.array([row[name] for row in rows]) for name in _CHECKS}
    implied, probabilities = {"population.msyl": rows[0]["msyl"]}, columns["partial_probability"]
    if is_fixed := np.ptp(probabilities) <= 1e-9:
        implied["surveys.partial_probability"] = rows[0]["partial_probability"]
    return GivenDraws(
        Draws(**{name: columns[name] for name in RANGES if name != "msyr"}),
        columns["msyr"],
        np.full(len(rows), "", dtype=object),
        columns["anchor_one_plus"],
        implied_settings=implied,
        partial_probabilities=None if is_fixed else probabilities,
    )


def _row(line: str) -> dict[str, float]:
    """Parse a line of a .PAR file into the fields that are used. Raise a ValueError if invalid."""
    fixed = _FIXED_WIDTH.match(line)
    words = list(fixed.groups()) if fixed else re.sub(r",\s", " ", line).split()
    if len(words) not in (len(FIELDS), len(FIELDS) + 1):
        raise ValueError(
            f"a draw has {len(FIELDS)} numbers and maybe a likelihood, in the program's columns "
            f"or with blanks between them; this line has {len(words)}. It is damaged, or from "
            + OTHER_VERSION
        )
    if not fixed and any(word.count(".") > 1 for word in words):
        raise ValueError("two numbers touch, but the line is not in the program's columns")
    row = {}
    for name, (test, wanted) in _CHECKS.items():
        place = _NAMES.index(name)
        field = f"field {place + 1}, the {name.replace('_', ' ')},"
        try:
            row[name] = fortran_number(words[place].strip())
        except ValueError as error:
            raise ValueError(f"{field} cannot be read: {error}") from None
        if not test(row[name]):
            raise ValueError(f"{field} is {row[name]:g}; it {wanted}")
    if row["initial_one_plus"] > row["carrying_capacity"] * ROUNDING_ABOVE_K:
        raise ValueError("the initial 1+ number must not exceed the carrying capacity")
    return row
