"""The columns that a caller wants, and the search for the row of a file that names them."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, get_args

import attrs

from mse._util.files import MAX_BYTES, FilePath, decode, read_bytes
from mse.errors import InputError, unknown, warn
from mse.tables.cells import (
    HEADER_SEARCH_ROWS,
    Cell,
    CellGrid,
    as_text,
    previews,
    quoted_cell,
    split_cells,
)
from mse.tables.frames import NamedFrame, TableSource
from mse.tables.selection import ALL_OTHERS, IGNORE, Selection, folded, positions_of, share_out

Kind = Literal["year", "integer", "number", "count", "cv", "text", "flag"]

_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"

_PERCENT = re.compile(r"(?:\b(?:in|i) )?(?:%|percent(?:age)?|per cent|procent|pct)", re.IGNORECASE)
_CONFIDENCE_LEVEL = re.compile(r"(?<![\d.])(?:95|2\.5|97\.5) ?%")
_REMARK = re.compile(r"\(.*\)|\[.*\]", re.DOTALL)
# A remark in a heading, such as "(thousands)", that says that its values are not plain.
_SCALE = re.compile(
    r"000|100|10\s*[\^*³]|1e\d|thousand|tusind|hundred|million|\b(?:k|mio|ln|log\d*|squared)\b",
    re.IGNORECASE,
)


def _as_tuple(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(names)


@attrs.frozen
class Column:
    """A column to read. Its name and aliases match in any case, spacing and punctuation.

    Attributes:
        name: what the caller calls it, and the heading that fits best.
        kind: how its cells are read. A `number` is any real value. A `count` is a number of
            animals, in which `3.230` may well mean 3230. A `cv` may be written as a percentage.
        aliases: other headings that it may have.
        required: whether a table must have it. An absent column gives None.
        blank_ok: whether its cells may be blank or NA, which gives None.
        weak_alias: a heading that counts only where no other is found.
        on_demand: whether it goes unchecked until it is used.
    """

    name: str
    kind: Kind = attrs.field(default="number", validator=attrs.validators.in_(get_args(Kind)))
    aliases: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple)
    required: bool = True
    blank_ok: bool = False
    weak_alias: str = ""
    on_demand: bool = False

    @classmethod
    def optional(cls, name: str, kind: Kind, *aliases: str, on_demand: bool = False) -> "Column":
        """Return a column that may be absent, and may have blank cells."""
        return cls(name, kind, aliases, required=False, blank_ok=True, on_demand=on_demand)

    @property
    def is_numeric(self) -> bool:
        """Whether its cells are read as numbers."""
        return self.kind not in ("text", "flag")


@attrs.frozen
class Header:
    """A row that may name the columns.

    Attributes:
        grid, index: the cells of the file, and which of their rows this is.
        matches: by each column's name, the positions whose headings fit it equally well.
        selection: the user's choice of columns and rows, or None where the user can make none.
    """

    grid: CellGrid
    index: int
    matches: dict[str, list[int]]
    selection: Selection | None

    @property
    def cells(self) -> list[Cell]:
        """The headings."""
        return self.grid.rows[self.index]

    @property
    def chosen(self) -> dict[str, tuple[str, ...]]:
        """The headings that the user chose, by column."""
        return self.selection.columns if self.selection else {}

    def heading(self, name: str) -> str:
        """Return what the file calls a column that it has."""
        return as_text(self.cells[self.matches[name][0]])

    def place(self, position: int | None = None) -> str:
        """Return where the header, or one of its cells, is in the file."""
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

    def advice(self, name: str, heading: str, otherwise: str = "") -> str:
        """Return how to read `heading` as the column `name`, where the user can choose columns."""
        if self.selection is None:
            return otherwise or f"head that column {name!r}"
        return self.selection.advice("columns", name, heading)


def locate_header(
    path: TableSource,
    columns: Sequence[Column],
    *,
    one_of: Sequence[str],
    selection: Selection | None,
    max_bytes: int,
) -> Header:
    """Return the header of the file's table, on the whole grid that it belongs to."""
    headers = _headers(path, columns, selection, max_bytes)
    complete = [header for header in headers if not _lacking(header, columns, one_of)]
    # Spaces are the last resort, since they also part the words of a heading or a title.
    delimited = [header for header in complete if header.grid.delimiter != " "]
    best = max(delimited or complete or headers, key=_score)
    if best.matches:
        _check_chosen(best, columns)
    if not complete:
        raise _no_table(best, columns, one_of)
    grid = best.grid
    if grid.delimiter is not None:
        return attrs.evolve(best, grid=split_cells(grid.text, grid.path, grid.delimiter))
    if len(complete) > 1:
        sheets = ", ".join(repr(header.grid.sheet) for header in complete)
        raise InputError(
            f"{path}: the sheets {sheets} each hold such a table; "
            "hide the others, or save the right one as a file of its own."
        )
    return best


def share_out_by_file(
    selection: Selection, tables: Mapping[str, tuple[TableSource, Sequence[Column]]]
) -> dict[str, Selection]:
    """Return the selection of each of a command's tables, which are given by name."""
    chosen = {key.rpartition(".")[2]: headings for key, headings in selection.columns.items()}
    found = {}
    for name, (path, columns) in tables.items():
        # A choice may be another table's, so it adds to the usual names and does not replace them.
        named = [attrs.evolve(c, aliases=(*c.aliases, *chosen.get(c.name, ()))) for c in columns]
        header = max(_headers(path, named, None, MAX_BYTES), key=_score)
        found[name] = [column.name for column in columns], header.cells
    return share_out(selection, found)


def column_positions(header: Header, columns: Sequence[Column]) -> dict[str, int]:
    """Return the position of each column in the header, and refuse an ambiguous heading."""
    positions = {}
    for column in columns:
        if column.name not in header.matches:
            continue
        position, *others = header.matches[column.name]
        heading = str(header.cells[position])
        if others:
            raise InputError(
                f"{header.place(others[0])}: both {quoted_cell(heading)} and "
                f"{quoted_cell(header.cells[others[0]])} could be the {column.name} column; "
                f"to choose the first, {header.advice(column.name, heading, 'rename the other')}."
            )
        scaled = any(_SCALE.search(remark) for remark in _REMARK.findall(heading))
        if column.is_numeric and (scaled or (is_percentage(heading) and column.kind != "cv")):
            raise InputError(
                f"{header.place(position)}: the heading {quoted_cell(heading)} suggests scaled "
                f"values; give the plain values, headed {column.name!r}."
            )
        positions[column.name] = position
    return positions


def warn_of_near_misses(header: Header, columns: Sequence[Column]) -> None:
    """Warn of an extra column that is ignored, where it may have been meant to count."""
    taken = {at for positions in header.matches.values() for at in positions}
    for heading in header.chosen.get(IGNORE, ()):
        taken.update(positions_of(heading, header.cells))
    ignored = [
        cell
        for position, cell in enumerate(header.cells)
        if position not in taken and cell != "" and not is_percentage(str(cell))
    ]
    absent: dict[str, str] = {}
    for column in columns:
        if column.name in header.matches:
            # N is an abundance, but n is often the number of sightings.
            is_small_n = header.heading(column.name) == "n" and "N" in column.aliases
            if ignored and is_small_n and column.name not in header.chosen:
                warn(
                    f"{header.place()}: the column 'n' is read as the {column.name}; "
                    f"to confirm it, {header.advice(column.name, 'n')}."
                )
        elif not column.on_demand:
            absent |= {folded(name): column.name for name in (column.name, *column.aliases)}
    for cell in ignored:
        if near := difflib.get_close_matches(folded(str(cell)), absent, n=1, cutoff=0.82):
            name = absent[near[0]]
            warn(
                f"{header.place()}: the column {quoted_cell(cell)} is ignored; did you mean "
                f"{name!r}? If so, {header.advice(name, as_text(cell))}."
            )


def is_percentage(heading: str) -> bool:
    """Return whether a heading says that its column is in percent."""
    return bool(_PERCENT.search(_CONFIDENCE_LEVEL.sub("", heading)))


def _headers(
    path: TableSource, columns: Sequence[Column], selection: Selection | None, max_bytes: int
) -> list[Header]:
    """Return the best header of each sheet, or of each way to split the text."""
    grids = [path.grid()] if isinstance(path, NamedFrame) else _grids_of_file(path, max_bytes)
    if not any(cell != "" for grid in grids for cells in grid.rows for cell in cells):
        raise InputError(f"{path} is empty.")
    return [header for grid in grids if (header := _best_row(grid, columns, selection))]


def _grids_of_file(path: FilePath, max_bytes: int) -> list[CellGrid]:
    content = read_bytes(path, max_bytes=max_bytes)
    if content.startswith(_OLD_OR_LOCKED_WORKBOOK):
        raise InputError(
            f"{path} is an old (.xls) or password-protected workbook; save it as .xlsx or CSV."
        )
    if content.startswith(_ZIP):
        from mse.tables.workbook import read_sheets

        return read_sheets(content, str(path), max_bytes=max_bytes)
    return list(previews(decode(content, path), str(path)))


def _best_row(
    grid: CellGrid, columns: Sequence[Column], selection: Selection | None
) -> Header | None:
    """Return the first of the rows near the top that name the most columns."""
    chosen = selection.columns if selection else {}
    names = _ranked_names([column for column in columns if column.name not in chosen])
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
    return max(headers, key=_score, default=None)


def _ranked_names(columns: Sequence[Column]) -> dict[str, tuple[str, int]]:
    """Return the column that each folded heading would name, and its rank, of which 0 is best."""
    # A column's name wins over an alias, and a word over a letter: `n` may be the sightings.
    names = {folded(column.weak_alias): (column.name, 2) for column in columns if column.weak_alias}
    for column in columns:
        names |= {folded(a): (column.name, 1 if len(a) > 1 else 3) for a in column.aliases}
    return names | {folded(column.name): (column.name, 0) for column in columns}


def _score(header: Header) -> tuple[int, bool]:
    """Return how well a row serves as the header. A comment that lists the columns is second."""
    return len(header.matches), not (header.cells and str(header.cells[0]).startswith("#"))


def _match(cells: list[Cell], names: dict[str, tuple[str, int]]) -> dict[str, list[int]]:
    """Return, by column, the positions of the cells that name it with the best rank."""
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


def _check_chosen(header: Header, columns: Sequence[Column]) -> None:
    """Refuse a choice of columns that does not give each name one heading of its own."""
    names = [column.name for column in columns]
    taken: dict[int, str] = {}
    for name, headings in header.chosen.items():
        if name not in (*names, IGNORE):
            raise InputError(f"{header.grid.path}: {unknown('column', name, [*names, IGNORE])}")
        if name != IGNORE and len(headings) > 1:
            raise InputError(f"{header.grid.path}: choose one heading for the column {name!r}.")
        for heading in headings:
            if (name, heading) == (IGNORE, ALL_OTHERS):
                continue
            if (first := taken.setdefault(header.position(heading), name)) != name:
                raise InputError(f"{header.place()}: {heading!r} is chosen as {first} and {name}.")


def _lacking(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> list[list[str]]:
    """Return each need that a header fails to meet, as the columns of which any would meet it."""
    needs = [[each.name] for each in columns if each.required or each.name in header.chosen]
    lacking = [n for n in [*needs, list(one_of)] if n and not header.matches.keys() & n]
    return lacking if lacking or header.matches else [[column.name for column in columns]]


def _no_table(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> InputError:
    """Return the error for a file whose best header still lacks a column."""
    needs = _lacking(header, columns, one_of)
    lacking = [" or ".join(map(repr, names)) for names in needs]
    name = needs[0][0]
    fix = f" If {name!r} has another heading, {header.advice(name, 'HEADING')}."
    if not header.matches:
        return InputError(
            f"{header.grid.path}: no header was found; "
            f"a row above the data must name the columns {', '.join(lacking)}.{fix}"
        )
    found = ", ".join([quoted_cell(cell) for cell in header.cells if cell != ""][:40])
    return InputError(
        f"{header.place()}: no column {' and no column '.join(lacking)}; "
        f"the header has {found}.{fix}"
    )
