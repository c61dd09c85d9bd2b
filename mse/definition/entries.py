"""Reading the parts that trial files and catch-at-age model files have in common.

These are the format's version, the source of each value, and references to table files.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mse.definition.schema import allow_only, typed
from mse.definition.toml_files import FORMAT_VERSION
from mse.definition.trial import SettingError, Source, as_fault_of
from mse.errors import InputError, warn
from mse.tables import Column, Selection, read_table
from mse.tables.checks import check_one_stock, differing_labels, repeats

SOURCE_KEYS = ("source", "note")


@contextlib.contextmanager
def as_fault_of_file(path: Path) -> Iterator[None]:
    """Add a file's name to the message of any `InputError` that is raised in the `with` block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def refuse_newer_format(document: dict[str, Any]) -> None:
    """Refuse a file of a later format, whose settings this release may not know."""
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SettingError("format_version", f"{version} needs a newer release of mse")


def check_format_version(document: dict[str, Any]) -> None:
    """Refuse a file that does not state the format that this release reads."""
    refuse_newer_format(document)
    version = document.get("format_version")
    if version != FORMAT_VERSION or version is True:
        raise SettingError("format_version", f"put format_version = {FORMAT_VERSION} at the top")


def as_table(value: Any, key: str) -> dict[str, Any]:
    """Return `value` if it is a TOML table (a dictionary), or raise an error that names `key`."""
    if not isinstance(value, dict):
        shown = f"[[{key}]] or a list" if isinstance(value, list) else repr(value)
        raise SettingError(key, f"must be a table, such as [{key}], not {shown}")
    return value


def text_of(table: dict[str, Any], key: str) -> str:
    """Return the text under `key`, which is empty if the table lacks that key."""
    with as_fault_of(key):
        return typed(table.get(key, ""), str)


def split_source(given: dict[str, Any]) -> tuple[Source, dict[str, Any]]:
    """Separate the keys `source` and `note` from the TOML table that a file gives for a setting.

    The result is a `Source`, which says where the value comes from, and a dictionary of the other
    keys.
    """
    source = typed({"mark": given.get("source", "user"), "note": text_of(given, "note")}, Source)
    return source, {key: value for key, value in given.items() if key not in SOURCE_KEYS}


def named_table(given: Any, folder: Path, *other_keys: str) -> tuple[Path, Selection]:
    """Return the path of the data file that a setting names, and the columns and rows to read.

    `given` is the setting's value: either a file name relative to `folder`, or a dictionary with
    the key `file` and optionally `columns` and `where`. The dictionary may also have `other_keys`,
    which are left for the caller to read. The file need not exist.
    """
    options = given if isinstance(given, dict) else {"file": given}
    if "sheet" in options:
        raise ValueError(
            "unknown key 'sheet'; put the sheet after the file's name, as in \"data.xlsx:Catches\""
        )
    allow_only(options, ("file", "columns", "where", *other_keys))
    name = text_of(options, "file")
    if not name:
        raise ValueError('needs a table\'s name, as in file = "table.csv"')
    if not name.isprintable():
        raise ValueError(f"{name!r} is not a file's name; write a path with forward slashes")
    return folder / name, Selection.in_file(given)


def read_series(
    path: Path, selection: Selection, key: str, heading: str
) -> tuple[list[int], list[float]]:
    """Return the years and values of a table of one quantity, sorted by year.

    Args:
        path: the table.
        selection: the user's choice of columns and rows.
        key: the setting that is being read, such as "hunt.need".
        heading: the heading of the column of values. If it is "", the column is headed "value" or
            with the last part of `key`, such as "need".
    """
    if heading.casefold() == "year":
        raise ValueError("column must name the column of values, not that of the years")
    section, name = key.split(".")
    values = Column(
        heading or name, "count" if section == "hunt" else "number", () if heading else ("value",)
    )
    table = read_table(path, [Column("year", "year", ("år",)), values], selection=selection)
    repeated = repeats((row["year"], row) for row in table.rows)
    check_one_stock(table, table.rows, one_area=repeated)
    for rows in repeated:
        problem = f"{rows[1]['year']} is given twice"
        for label, (first, *_) in list(differing_labels(table, rows).items())[:1]:
            problem += f"; to keep the first, {selection.advice('where', label, first)}"
        raise rows[1].error("year", problem)
    # Once the one column of values is chosen, the others are plainly its alternatives.
    if not heading and name not in selection.columns:
        table.warn_of_unread(name)
    notes = table.remarks() if section == "hunt" else ()
    for line, text in [each for each in notes if re.search(r"(?i)\bton(?:ne)?s\b", each[1])][:1]:
        warn(f"{table.path}, line {line} says {text!r}, but the values are read as animals a year.")
    for found, labels in differing_labels(table, table.rows).items():
        if re.search("scenario|envelope", found, re.IGNORECASE):
            advice = selection.advice("where", found, labels[0])
            warn(f"{table.path}: several scenarios are read as one; to choose one, {advice}.")
    rows = sorted(table.rows, key=lambda row: row["year"])
    return [row["year"] for row in rows], [row[values.name] for row in rows]
