"""Reading and writing TOML files, with advice on common mistakes in them."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mse._util.files import read_text
from mse.definition.units import AS_FRACTION
from mse.errors import InputError

# Of trial files and of catch-at-age model files.
FORMAT_VERSION = 1

AS_LIST = "write R's c(1, 2) as [1, 2]"
# What to say of a line that TOML refuses. The first that matches is used.
_ADVICE = (
    (r"[“”„‘’]", 'use plain quotes, "like these"'),
    (r"[−–—]", "use a plain hyphen as the minus sign"),
    (r"\xa0", "replace the non-breaking space with a plain one"),
    (r"\\", "write a path with forward slashes"),
    (r"\bc\(", AS_LIST),
    (r"\d\s*%", AS_FRACTION),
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
    """Return the content of a TOML file, or refuse it with advice on its faulty line."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: its brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {_explained(str(error), text)}") from None


def _explained(problem: str, text: str) -> str:
    """Return a message for a TOML syntax error, which quotes the line and names the likely mistake.

    `problem` is the parser's own message, and `text` is the whole file.
    """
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


def toml_text(tables: Mapping[str, Mapping[str, Any]], *, padding: str = " ") -> str:
    """Return the text of a trial or model file, with each value on one line.

    Libraries such as tomli-w would put a value and its source under a heading of their own, which
    is hard to read.

    Args:
        tables: the keys and values of each section, by the section's heading. Keys that go above
            all sections must come first, with "" as their heading.
        padding: the text, usually a space, that goes just inside the braces of a dictionary.
    """
    lines = [f"format_version = {FORMAT_VERSION}"]
    for heading, table in tables.items():
        if heading:
            lines += ["", f"[{heading}]"]
        lines += [f"{key} = {toml_value(value, padding=padding)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def toml_value(value: Any, *, padding: str = " ") -> str:
    """Return a number, text, boolean, list or dictionary as one line of TOML.

    `padding` is the text, usually a space, that goes just inside the braces of a dictionary.
    """
    if isinstance(value, dict):
        pairs = (f"{key} = {toml_value(each, padding=padding)}" for key, each in value.items())
        return "{" + padding + ", ".join(pairs) + padding + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(toml_value(each, padding=padding) for each in value)}]"
    # JSON's numbers and strings are TOML's too, but for one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
