"""Reading TOML, with advice on the slips that people make in it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mse.errors import InputError
from mse.tables import read_text

# What to say of a line that TOML refuses. The first that matches is used.
_ADVICE = (
    (r"[“”„‘’]", 'use plain quotes, "like these"'),
    (r"[−–—]", "use a plain hyphen as the minus sign"),
    (r"\xa0", "replace the non-breaking space with a plain one"),
    (r"\\", "write a path with forward slashes"),
    (r"\d\s*%", "write a percentage as a fraction, 0.025 for 2.5%"),
    (r"\d[, ]\d{3}\b", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*\d+,\d", "write a decimal point, not a comma"),
    (r"(?<![\w.])\.\d", "put a 0 before the decimal point"),
    (r"=\s*\(|=\s*[\d.]+\s*(?:[-,:;]|to)\s*\d|\d\s*;", "write a range or list as [1, 2]"),
    (r"=\s*[^\W\d]", "put text in quotes"),
    (r"=\s*(#|$)", "give a value, or delete the line"),
    (r"\{[^}]*$", "a table in braces must close on the same line"),
    (r"^\s*[\w.]+\s*(:|<-)", "write key = value"),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: its brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {_explained(str(error), text)}") from None


def _explained(problem: str, text: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", problem)
    if not place:
        return f"not valid TOML: {problem}"
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line, problem = lines[number - 1].strip(), problem[: place.start()]
    code = line.partition("#")[0]
    if re.search("overwrite|twice|Duplicate", problem):
        advice = "this is given twice; keep one"
    else:
        advice = next((words for slip, words in _ADVICE if re.search(slip, code)), problem)
    return f"line {number}, {line[:80]!r}, is not valid TOML: {advice}"
