"""A user's choice of a table's columns and rows, as made with `--column` and `--where`."""

import json
import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import attrs

from mse._util.arguments import is_on_command_line
from mse.errors import InputError, unknown
from mse.tables.cells import Cell, as_text

Choices: TypeAlias = Mapping[Any, str | float | bool | Iterable[str | float | bool]] | None
Place = Literal["Python", "command line", "file"]

IGNORE, ALL_OTHERS = "ignore", "*"


def _place_of_arguments() -> Place:
    return "command line" if is_on_command_line() else "Python"


@attrs.frozen(kw_only=True)
class Selection:
    """A user's choice of which columns and rows to read from a data table.

    Attributes:
        columns: for each wanted column, such as "cv", its heading in the file, or several headings
            joined by `+` for their sum. The key `ignore` holds the headings not to read.
        where: for each heading, the values of the rows to keep.
        place: whether the choice was made in Python, on the command line or in a TOML file. Advice
            in messages uses the same syntax.
        bare_file: the table's file name, if a TOML file gives only that name and no options.
        qualified: for each key that would also fit another table of the same command, the key with
            this table's name before it, such as `catches.Area` for `Area`.
    """

    columns: dict[str, tuple[str, ...]] = attrs.field(factory=dict)
    where: dict[str, tuple[str, ...]] = attrs.field(factory=dict)
    place: Place = attrs.field(factory=_place_of_arguments)
    bare_file: str = ""
    qualified: dict[str, str] = attrs.field(factory=dict)

    @classmethod
    def of(cls, columns: Choices, where: Choices, **others: Any) -> "Selection":
        """Make a `Selection` from a user's `columns` and `where` arguments.

        Each of those is a dictionary or None, and each value in it may be one item or a list.
        """
        return cls(columns=_checked("columns", columns), where=_checked("where", where), **others)

    @classmethod
    def in_file(cls, given: str | Mapping[str, Any]) -> "Selection":
        """Return the columns and rows that a setting in a TOML file chooses from a data table.

        `given` is either the table's file name alone, which makes no choice, or a dictionary that
        may have the keys `columns` and `where`.
        """
        if isinstance(given, str):
            return cls(place="file", bare_file=given)
        return cls.of(given.get("columns"), given.get("where"), place="file")

    def advice(self, keyword: Literal["columns", "where"], key: str, *values: str) -> str:
        """Return advice on how to choose a column or rows, such as "add --column cv=CV2".

        The advice is to pair `key` with `values` in the option `keyword`. It is written in the
        syntax that the user is using: command line, Python or TOML.
        """
        key = self.qualified.get(key, key)
        if self.place == "command line":
            flag = "--column" if keyword == "columns" else "--where"
            return "add " + " ".join(f"{flag} {_assignment(key, value)}" for value in values)
        value = _quoted(values[0] if len(values) == 1 else list(values))
        if self.place == "Python":
            pair = f"{_quoted(key)}: {value}"
            whole = f"{keyword}={{{pair}}}"
        else:
            pair = f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _quoted(key)} = {value}"
            whole = f"{keyword} = {{ {pair} }}"
        if self.bare_file:
            return f"write {{ file = {_quoted(self.bare_file)}, {whole} }}"
        return f"add {pair} to {keyword}" if getattr(self, keyword) else f"add {whole}"


def share_out(
    selection: Selection, tables: Mapping[str, tuple[Collection[str], Sequence[Cell]]]
) -> dict[str, Selection]:
    """Assign each of a user's `--column` and `--where` choices to the tables that it fits.

    This is for a command that reads several tables. A choice that fits none is an `InputError`.

    Args:
        selection: the choices. A key such as `catches.Area` is for that table alone.
        tables: by the name of each table, the names of its columns and its file's headings.

    Returns:
        The selection of each table, by its name.
    """
    shares = {name: attrs.evolve(selection, columns={}, where={}, qualified={}) for name in tables}
    for keyword in ("columns", "where"):
        for full_key, values in getattr(selection, keyword).items():
            among, key = addressed(full_key, tables)
            if keyword == "columns":
                known = [IGNORE, *(column for name in among for column in tables[name][0])]
                if key not in known:
                    raise InputError(
                        f"the column {key!r} fits no table that was given; the "
                        f"{' and the '.join(among)} take {', '.join(dict.fromkeys(known))}."
                    )
                among = [name for name in among if key in (IGNORE, *tables[name][0])]
            for value in values:
                heading = value if keyword == "columns" else key
                for name in _tables_with(heading, {name: tables[name][1] for name in among}):
                    choices = getattr(shares[name], keyword)
                    choices[key] = (*choices.get(key, ()), value)
    for name, (columns, headings) in tables.items():
        others = [table for other, table in tables.items() if other != name]
        shared = [each for each in columns if any(each in names for names, _ in others)]
        shared += [
            each for each in map(as_text, headings) if any(positions_of(each, h) for _, h in others)
        ]
        shares[name].qualified.update({key: f"{name}.{key}" for key in shared})
    return shares


def addressed(full_key: str, tables: Collection[str]) -> tuple[list[str], str]:
    """Return the tables to which a `--column` or `--where` key applies, and the key without prefix.

    For example, `Area` applies to all of `tables`, and `catches.Area` only to the table "catches".
    In both cases the key that is returned is `Area`.
    """
    prefix, _, key = full_key.partition(".")
    return ([prefix], key) if key and prefix in tables else (list(tables), full_key)


def folded(text: str) -> str:
    """Return a name in lower case without spaces or punctuation, for comparing with other names."""
    text = unicodedata.normalize("NFC", text).casefold()
    return "".join(filter(str.isalnum, text))


def positions_of(heading: str, cells: Sequence[Cell]) -> list[int]:
    """Return the indices of the cells in a header row that match `heading`.

    Exact matches are returned if there are any. Failing that, differences of letter case, and then
    of spacing and punctuation, are ignored.
    """
    for form in (str, comparable, folded):
        wanted = form(heading)
        if wanted and (found := [at for at, c in enumerate(cells) if form(as_text(c)) == wanted]):
            return found
    return []


def terms_of(choice: str, cells: Sequence[Cell]) -> list[str]:
    """Split a user's sum of columns, such as `Landed+Lost`, into the headings to be added up.

    Text that is not a sum gives a list of one item. So does text that is itself a heading in the
    header row `cells`, such as `Age 1+ total`.
    """
    terms = [term.strip() for term in choice.split("+")]
    is_heading = any("+" in as_text(cells[at]) for at in positions_of(choice, cells))
    return terms if all(terms) and not is_heading else [choice]


def comparable(cell: Cell) -> str | float:
    """Return a cell in a standard form, for comparing with the values by which a user filters rows.

    A number, or text that spells a plain number, becomes a float. Other text is put in lower case,
    and its spacing and special characters are normalised.
    """
    if not isinstance(cell, str) or re.fullmatch(r"-?[0-9]+(?:\.[0-9]+)?", cell):
        return float(cell)
    return _shell_safe(unicodedata.normalize("NFKC", cell)).casefold()


def _tables_with(heading: str, headings: Mapping[str, Sequence[Cell]]) -> list[str]:
    """Return the names of the tables that have a heading, or raise an `InputError` if none has.

    For a sum such as `A+B`, a table must have every term.
    """
    absent = {
        name: [term for term in terms_of(heading, cells) if not positions_of(term, cells)]
        for name, cells in headings.items()
    }
    names = [name for name, terms in absent.items() if heading == ALL_OTHERS or not terms]
    if not names:
        known = [as_text(cell) for each in headings.values() for cell in each if cell != ""]
        term = min(absent.values(), key=len)[0]
        raise InputError(f"the {' and the '.join(headings)}: {unknown('heading', term, known)}")
    return names


def _checked(keyword: str, choices: Choices) -> dict[str, tuple[str, ...]]:
    """Check a user's choice of columns or rows, and return it with each value as a tuple of texts.

    Repeated values are dropped. `keyword` is the argument's name, "columns" or "where", for
    messages.
    """
    if not isinstance(choices, Mapping | None):
        raise InputError(f"{keyword} must pair names with values, in braces, not {choices!r}.")
    checked = {}
    for key, given in (choices or {}).items():
        values = list(given) if isinstance(given, list | tuple | set | range) else [given]
        if not values or not all(isinstance(value, str | numbers.Real) for value in values):
            raise InputError(f"{keyword}: {key} needs text, a number or a list, not {given!r}.")
        checked[str(key).strip()] = tuple(dict.fromkeys(str(value).strip() for value in values))
    return checked


def _quoted(value: str | list[str]) -> str:
    """Return text, or a list of texts, as a literal that is valid in both Python and TOML."""
    return json.dumps(value, ensure_ascii=False)


def _shell_safe(text: str) -> str:
    """Return `text` without the characters that a shell would act on even within quotes."""
    unsafe = r'["“”„$`!\\]|%(?=.*%)'
    return " ".join(re.sub(unsafe, " ", unicodedata.normalize("NFC", text)).split())


def _assignment(key: str, value: str) -> str:
    """Return the argument KEY=VALUE, quoted so that it works in bash, cmd and PowerShell alike."""
    key, value = _shell_safe(key), _shell_safe(value)
    if not re.fullmatch(r"\w[\w.]*", key):
        return f'"{key.replace("=", " ")}={value}"'
    return f"{key}={value}" if re.fullmatch(r"[\w.-]+", value) else f'{key}="{value}"'
