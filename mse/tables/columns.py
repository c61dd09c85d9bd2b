"""The columns that a caller wants, and how a file's headings are matched to them."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Literal, get_args

import attrs

from mse.errors import InputError, unknown
from mse.tables.grid import HEADER_SEARCH_ROWS, Cell, Grid, as_text, shown, warn
from mse.tables.selection import ALL_OTHERS, IGNORE, Selection, folded, positions_of

Kind = Literal["year", "integer", "number", "count", "cv", "text", "flag"]

_PERCENT = re.compile(r"(?:\b(?:in|i) )?(?:%|percent(?:age)?|per cent|procent|pct)", re.IGNORECASE)
_CONFIDENCE_LEVEL = re.compile(r"(?<![\d.])(?:95|2\.5|97\.5) ?%")
_REMARK = re.compile(r"\(.*\)|\[.*\]", re.DOTALL)
_SCALE = re.compile(
    r"000|100|10\s*[\^*³]|1e\d|thousand|tusind|hundred|million|\b(?:k|mio|ln|log\d*|squared)\b",
    re.IGNORECASE,
)


def _as_tuple(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(names)


@attrs.frozen
class Column:
    """A column to read. Its name and aliases match in any case, spacing and punctuation.

    A `number` is any real value. A `count` is a number of animals, in which `3.230` may well mean
    3230. A `cv` may be written as a percentage. A column that is not `required` may be absent, and
    one that is `blank_ok` may have blank or NA cells; both give None. A `weak_alias` counts only
    where no other name is found. A column read `on_demand` is not checked until it is used.
    """

    name: str
    kind: Kind = attrs.field(default="number", validator=attrs.validators.in_(get_args(Kind)))
    aliases: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple)
    required: bool = True
    blank_ok: bool = False
    weak_alias: str = ""
    on_demand: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.kind not in ("text", "flag")


@attrs.frozen
class Header:
    """A row of a grid, with the positions whose headings match each column equally well."""

    grid: Grid
    index: int
    matches: dict[str, list[int]]
    selection: Selection | None

    @property
    def cells(self) -> list[Cell]:
        return self.grid.rows[self.index]

    def place(self, position: int | None = None) -> str:
        return self.grid.place(self.grid.lines[self.index], position)

    def position(self, heading: str) -> int:
        """Return the position of a heading that the user named, which must be there once."""
        found = positions_of(heading, self.cells)
        if not found:
            known = [as_text(cell) for cell in self.cells if cell != ""]
            raise InputError(f"{self.place()}: {unknown('heading', heading, known)}")
        if len(found) > 1:
            raise InputError(f"{self.place()}: two columns are headed {heading!r}; rename one.")
        return found[0]

    def fix(self, name: str, heading: str, otherwise: str = "") -> str:
        """Return how to read `heading` as the column `name`, where the user can choose columns."""
        if self.selection is None:
            return otherwise or f"head that column {name!r}"
        return self.selection.advice("columns", name, heading)


def is_percentage(heading: str) -> bool:
    """Whether a heading says that its column is in percent."""
    return bool(_PERCENT.search(_CONFIDENCE_LEVEL.sub("", heading)))


def find_header(
    grid: Grid, columns: Sequence[Column], selection: Selection | None
) -> Header | None:
    """Return the first of the rows near the top that name the most columns."""
    chosen = selection.columns if selection else {}
    columns = [column for column in columns if column.name not in chosen]
    # A column's own name wins over an alias, and a word over a letter: `n` may be the sightings.
    names = {folded(column.weak_alias): (column.name, 2) for column in columns if column.weak_alias}
    names |= {
        folded(alias): (column.name, 1 if len(alias) > 1 else 3)
        for column in columns
        for alias in column.aliases
    } | {folded(column.name): (column.name, 0) for column in columns}
    headers = []
    for index, cells in enumerate(grid.rows[:HEADER_SEARCH_ROWS]):
        found = {
            name: [at for heading in headings for at in positions_of(heading, cells)]
            for name, headings in chosen.items()
        }
        taken = {at for positions in found.values() for at in positions}
        matches = _match(["" if at in taken else cell for at, cell in enumerate(cells)], names)
        matches |= {name: each for name, each in found.items() if each and name != IGNORE}
        headers.append(Header(grid, index, matches, selection))
    return max(headers, key=header_score, default=None)


def header_score(header: Header) -> tuple[int, bool]:
    """How well a row serves as the header. A comment that lists the columns comes second."""
    return len(header.matches), not (header.cells and str(header.cells[0]).startswith("#"))


def _match(cells: list[Cell], names: dict[str, tuple[str, int]]) -> dict[str, list[int]]:
    ranked: dict[str, dict[int, list[int]]] = {}
    for position, cell in enumerate(cells):
        if not isinstance(cell, str) or len(cell) > 100:
            continue
        bare = _PERCENT.sub("", _REMARK.sub("", cell))
        # `Males %` beside `Males` is another quantity, so a qualified heading ranks lower.
        forms = ((bare, 2),) if is_percentage(cell) else ((cell, 0), (bare, 2))
        for form, penalty in forms:
            if match := names.get(folded(form)):
                name, rank = match
                ranked.setdefault(name, {}).setdefault(rank + penalty, []).append(position)
                break
    return {name: by_rank[min(by_rank)] for name, by_rank in ranked.items()}


def check_chosen(header: Header, columns: Sequence[Column]) -> None:
    """Refuse a choice of columns that does not give each name one heading of its own."""
    names = [column.name for column in columns]
    taken: dict[int, str] = {}
    for name, headings in (header.selection.columns if header.selection else {}).items():
        if name not in (*names, IGNORE):
            raise InputError(f"{header.grid.path}: {unknown('column', name, [*names, IGNORE])}")
        if name != IGNORE and len(headings) > 1:
            raise InputError(f"{header.grid.path}: choose one heading for the column {name!r}.")
        for heading in headings:
            if (name, heading) == (IGNORE, ALL_OTHERS):
                continue
            if (first := taken.setdefault(header.position(heading), name)) != name:
                raise InputError(f"{header.place()}: {heading!r} is chosen as {first} and {name}.")


def column_positions(header: Header, columns: Sequence[Column]) -> dict[str, int]:
    """Where each column that the header has is, refusing headings that leave a doubt."""
    positions = {}
    for column in columns:
        if column.name not in header.matches:
            continue
        position, *others = header.matches[column.name]
        heading = str(header.cells[position])
        if others:
            raise InputError(
                f"{header.place(others[0])}: both {shown(heading)} and "
                f"{shown(header.cells[others[0]])} could be the {column.name} column; "
                f"to choose the first, {header.fix(column.name, heading, 'rename the other')}."
            )
        scaled = any(_SCALE.search(remark) for remark in _REMARK.findall(heading))
        if column.is_numeric and (scaled or (is_percentage(heading) and column.kind != "cv")):
            raise InputError(
                f"{header.place(position)}: the heading {shown(heading)} suggests scaled values; "
                f"give the plain values, headed {column.name!r}."
            )
        positions[column.name] = position
    return positions


def warn_of_near_misses(header: Header, columns: Sequence[Column]) -> None:
    """Extra columns are ignored, but not in silence where one may have been meant to count."""
    absent = {
        folded(name): column.name
        for column in columns
        if column.name not in header.matches and not column.on_demand
        for name in (column.name, *column.aliases)
    }
    chosen = header.selection.columns if header.selection else {}
    taken = {position for positions in header.matches.values() for position in positions}
    taken |= {
        at for heading in chosen.get(IGNORE, ()) for at in positions_of(heading, header.cells)
    }
    ignored = [
        cell
        for position, cell in enumerate(header.cells)
        if position not in taken and cell != "" and not is_percentage(str(cell))
    ]
    for column in columns:
        heading = (
            header.cells[header.matches[column.name][0]] if column.name in header.matches else ""
        )
        if ignored and heading == "n" and "N" in column.aliases and column.name not in chosen:
            warn(
                f"{header.place()}: the column 'n' is read as the {column.name}; "
                f"to confirm it, {header.fix(column.name, 'n')}."
            )
    for cell in ignored:
        if near := difflib.get_close_matches(folded(str(cell)), absent, n=1, cutoff=0.82):
            name = absent[near[0]]
            warn(
                f"{header.place()}: the column {shown(cell)} is ignored; did you mean {name!r}? "
                f"If so, {header.fix(name, as_text(cell))}."
            )
