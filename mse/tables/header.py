"""Describing the columns that a reader needs, and finding the header row that names them."""

import difflib
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, get_args

import attrs

from mse._util.files import MAX_BYTES
from mse._util.listing import listed
from mse.errors import InputError, unknown, warn
from mse.tables.cells import (
    HEADER_SEARCH_ROWS,
    Cell,
    CellGrid,
    as_text,
    count_numbers,
    is_missing,
    quoted_cell,
    split_cells,
    starts_as_number,
)
from mse.tables.frames import TableSource
from mse.tables.selection import (
    ALL_OTHERS,
    IGNORE,
    Selection,
    addressed,
    folded,
    positions_of,
    share_out,
    terms_of,
)
from mse.tables.sources import grids_of

Kind = Literal["year", "integer", "number", "count", "cv", "text", "flag"]

_PERCENT = re.compile(r"(?:\b(?:in|i) )?(?:%|percent(?:age)?|per cent|procent|pct)", re.IGNORECASE)
_CONFIDENCE_LEVEL = re.compile(r"(?<![\d.])(?:95|2\.5|97\.5) ?%")
_REMARK = re.compile(r"\(.*\)|\[.*\]", re.DOTALL)
# A remark in a heading, such as "(thousands)", or "(tonnes)", that shows another unit or scale.
_SCALE = re.compile(
    r"000|100|10\s*[\^*³]|1e\d|thousand|tusind|hundred|million|\b(?:k|mio|ln|log\d*|squared)\b"
    r"|\b(?:t|tons?|tonnes?|kg)\b|cumul|running|\bblock",
    re.IGNORECASE,
)
_SCALE_IN_TITLE = re.compile(
    r"thousands|hundreds|tusinde?r\b|'000|\bper (?:\S+ ){0,2}block", re.IGNORECASE
)
# The words that a remark can have without changing what its column means.
_NEUTRAL_WORDS = frozenset(
    [
        "n",
        "no",
        "nr",
        "number",
        "numbers",
        "of",
        "count",
        "whale",
        "whales",
        "animal",
        "animals",
        "ind",
        "individuals",
        "antal",
        "hvaler",
        "dyr",
        "year",
        "years",
        "yr",
        "yyyy",
        "a",
        "per",
        "annual",
        "yearly",
        "fraction",
        "proportion",
        "ratio",
        "percent",
        "in",
        "ci",
        "cl",
        "cv",
        "se",
        "m",
        "f",
        "male",
        "males",
        "female",
        "females",
        "total",
        "estimate",
        "abundance",
        "strikes",
        # Units of effort and area, which cancel when an estimate is shared between sub-areas.
        *(unit + power for unit in ("km", "nm", "nmi", "sømil") for power in ("", "²")),
    ]
)


def _as_tuple(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(names)


@attrs.frozen
class Column:
    """A description of a column that is to be read from a user's table.

    The file's headings are compared with its name and aliases, ignoring letter case, spacing and
    punctuation.

    Attributes:
        name: what the caller calls it, and the heading that fits best.
        kind: how its cells are read. A `number` is any real value. A `count` is a number of
            animals, in which `3.230` may well mean 3230. A `cv` may be written as a percentage.
        aliases: other headings that it may have.
        required: whether a table must have it. An absent column gives None.
        blank_ok: whether its cells may be blank or NA, which gives None.
        weak_alias: a heading that is accepted only if no better one is found.
        on_demand: whether the cells are read and checked only when first used.
        is_alternative: whether it is one of several optional columns of which a table needs one.
    """

    name: str
    kind: Kind = attrs.field(default="number", validator=attrs.validators.in_(get_args(Kind)))
    aliases: tuple[str, ...] = attrs.field(default=(), converter=_as_tuple)
    required: bool = True
    blank_ok: bool = False
    weak_alias: str = ""
    on_demand: bool = False
    is_alternative: bool = False

    @classmethod
    def optional(cls, name: str, kind: Kind, *aliases: str, on_demand: bool = False) -> "Column":
        """Return a column that may be absent, and may have blank cells."""
        return cls(name, kind, aliases, required=False, blank_ok=True, on_demand=on_demand)

    @property
    def is_numeric(self) -> bool:
        """Whether the column's cells are read as numbers."""
        return self.kind not in ("text", "flag")

    @property
    def can_be_sum(self) -> bool:
        """Whether the user may give this column as a sum of columns.

        Only counts of animals may be.
        """
        return self.kind == "count" and not self.on_demand


def needing_one_of(names: Sequence[str], columns: Iterable[Column]) -> tuple[Column, ...]:
    """Return the columns, marked so that a table must have at least one of those in `names`."""
    return tuple(attrs.evolve(c, is_alternative=True) if c.name in names else c for c in columns)


@attrs.frozen
class Header:
    """A candidate for a table's header row, with the columns that it names.

    Attributes:
        grid, index: the cells of the file, and which of their rows this is.
        matches: for each wanted column, by name, the indices of the cells that best fit as its
            heading. If the user chose headings for the column, their indices are used instead.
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
    def line(self) -> int:
        """The row's line number in the file or sheet."""
        return self.grid.lines[self.index]

    @property
    def chosen(self) -> dict[str, tuple[str, ...]]:
        """The file's headings that the user chose, by the name of the column that each supplies."""
        return self.selection.columns if self.selection else {}

    @property
    def ignored(self) -> list[int]:
        """The positions of the headings that the user chose to ignore."""
        return _chosen_positions(self.cells, self.chosen).get(IGNORE, [])

    def heading(self, name: str) -> str:
        """Return the file's own heading for a column. The headings of a sum are joined by `+`."""
        return "+".join(as_text(self.cells[at]) for at in self.matches[name])

    def place(self, position: int | None = None) -> str:
        """Return where the header, or one of its cells, is in the file."""
        return self.grid.place(self.line, position)

    def position(self, heading: str) -> int:
        """Return the position of a heading that the user named. It must occur exactly once."""
        found = positions_of(heading, self.cells)
        if not found:
            known = [as_text(cell) for cell in self.cells if cell != ""]
            raise InputError(f"{self.place()}: {unknown('heading', heading, known)}")
        if len(found) > 1:
            raise InputError(f"{self.place()}: two columns are headed {heading!r}; rename one.")
        return found[0]

    def advice(self, name: str, heading: str, otherwise: str = "") -> str:
        """Return advice on how to have the file's `heading` read as the column `name`.

        If the user has no option for choosing columns, the advice is `otherwise` or, by default, to
        rename the heading.
        """
        if self.selection is None:
            return otherwise or f"head that column {name!r}"
        return self.selection.advice("columns", name, heading)


def locate_header(
    path: TableSource, columns: Sequence[Column], *, selection: Selection | None, max_bytes: int
) -> Header:
    """Find the header row of a table, and return it with all the table's cells."""
    candidates = _header_of_each_sheet(path, columns, selection, max_bytes)
    header, *rivals = _best_headers(candidates, columns)
    if rivals:
        sheets = [each.grid.sheet for each in (header, *rivals)]
        raise InputError(
            f"{path}: the sheets {listed(sheets, 20)} each hold such a table; to choose one, put "
            f'its name after the file\'s, as in "{path}:{sheets[0]}".'
        )
    if header.matches:
        _check_chosen(header, columns)
    if _lacking(header, columns):
        raise _no_table(header, columns)
    grid = header.grid
    if grid.sheet is not None:
        _warn_of_similar_sheets(header, candidates)
        # A sheet's row ends at its last cell, which would hide a last column with no heading.
        below = (enumerate(cells, start=1) for cells in grid.rows[header.index + 1 :])
        ends = (end for cells in below for end, cell in cells if not isinstance(cell, str))
        header.cells.extend([""] * (max(ends, default=0) - len(header.cells)))
    if grid.delimiter is None:
        return header
    return attrs.evolve(header, grid=split_cells(grid.text, grid.path, grid.delimiter))


def share_out_by_file(
    selection: Selection, tables: Mapping[str, tuple[TableSource, Sequence[Column]]]
) -> dict[str, Selection]:
    """Assign each of a user's `--column` and `--where` choices to the tables that it fits.

    This is for a command that reads several tables, whose headers are read to see what fits.
    `tables` maps each table's name to its source and its wanted columns. The result maps the same
    names to each table's own choices.
    """
    found = {}
    for name, (path, columns) in tables.items():
        names = [column.name for column in columns]
        offered: dict[str, tuple[str, ...]] = {}
        for full_key, headings in selection.columns.items():
            among, key = addressed(full_key, tables)
            if name in among and key in (*names, IGNORE):
                offered[key] = (*offered.get(key, ()), *headings)
        where = {addressed(key, tables)[1]: values for key, values in selection.where.items()}
        choices = Selection(columns=offered, where=where)
        headers = _best_headers(_header_of_each_sheet(path, columns, choices, MAX_BYTES), columns)
        found[name] = names, [cell for header in headers for cell in header.cells]
    return share_out(selection, found)


def column_positions(header: Header, columns: Sequence[Column]) -> dict[str, list[int]]:
    """Return the index in the header row of each wanted column that is present, by name.

    Each value is a list, which has several indices if the user gave the column as a sum of columns.
    An `InputError` is raised if two headings fit one column, or if a heading suggests another unit,
    such as "(thousands)".
    """
    positions = {c.name: header.matches[c.name] for c in columns if c.name in header.matches}
    for column in columns:
        found = positions.get(column.name, [])
        if len(found) > 1 and column.name not in header.chosen:
            first, second = (quoted_cell(header.cells[at]) for at in found[:2])
            advice = header.advice(column.name, "HEADING", "rename the other")
            raise InputError(
                f"{header.place(found[1])}: both {first} and {second} could be the {column.name} "
                f"column; to choose one, {advice}."
            )
        for position in found:
            heading = str(header.cells[position])
            scaled = any(map(is_scaled, _REMARK.findall(heading)))
            if column.is_numeric and (scaled or (is_percentage(heading) and column.kind != "cv")):
                raise InputError(
                    f"{header.place(position)}: the heading {quoted_cell(heading)} suggests scaled "
                    "values, or another unit. Convert the values"
                    f"{' to 95% limits' * (column.name in ('lower', 'upper'))}, and head the "
                    f"column {column.name!r}."
                )
    return positions


def warn_of_near_misses(header: Header, columns: Sequence[Column]) -> None:
    """Warn of an unread column whose heading suggests that the user meant it to be read."""
    taken = {at for positions in header.matches.values() for at in positions}
    taken.update(header.ignored)
    for heading in header.selection.where if header.selection else ():
        taken.update(positions_of(heading, header.cells))
    ignored = [
        cell
        for position, cell in enumerate(header.cells)
        if position not in taken and cell != "" and not is_percentage(str(cell))
    ]
    absent: dict[str, str] = {}
    for column in columns:
        if column.name in header.matches:
            if column.kind == "count" and column.name not in header.chosen:
                _warn_of_remark(header, column.name)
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
        near = difflib.get_close_matches(folded(str(cell)), absent, n=1, cutoff=0.82)
        # A column's own name is unread only because the user chose another heading for it.
        if near and folded(str(cell)) not in header.chosen:
            name = absent[near[0]]
            warn(
                f"{header.place()}: the column {quoted_cell(cell)} is ignored; did you mean "
                f"{name!r}? If so, {header.advice(name, as_text(cell))}."
            )


def _warn_of_remark(header: Header, name: str) -> None:
    """Warn if a column's heading has words in brackets that may change what the column means."""
    heading = header.heading(name)
    if not _is_neutral(" ".join(_REMARK.findall(heading))):
        warn(
            f"{header.place()}: {heading!r} is read as the column {name!r}, and the words in "
            f"brackets are not taken into account; to confirm it, {header.advice(name, heading)}."
        )


def warn_of_rows_above(header: Header, columns: Sequence[Column]) -> None:
    """Warn if a title, or the upper row of a two-row header, may change what the numbers mean."""
    grid = header.grid
    for cells, line in zip(grid.rows[: header.index], grid.lines, strict=False):
        if found := _SCALE_IN_TITLE.search(" ".join(map(str, cells))):
            warn(
                f"{grid.place(line)} mentions {found[0].lower()}, but numbers are read as they are."
            )
    above = grid.rows[header.index - 1] if header.index else []
    first = next(at for at, cell in enumerate(header.cells) if cell != "")
    # A title starts above the first heading. A label that spans columns is in the first of them.
    if len(above) <= first or above[first] not in ("", header.cells[first]):
        return
    for column in columns:
        if column.kind in ("count", "number") and column.name not in header.chosen:
            for at in header.matches.get(column.name, ()):
                label = next(
                    (as_text(c) for c in reversed(above[first + 1 : at + 1]) if c != ""), ""
                )
                if label != header.cells[at] and (is_percentage(label) or not _is_neutral(label)):
                    heading = as_text(header.cells[at])
                    warn(
                        f"{header.place()}: {heading!r} is read as the column {column.name!r}, and "
                        f"the {label!r} above it is not taken into account; to confirm it, "
                        f"{header.advice(column.name, heading, 'delete the row above')}."
                    )


def _is_neutral(remark: str) -> bool:
    """Return whether a remark on a heading leaves the meaning of its column unchanged."""
    words = re.findall(r"[^\W\d_]+", remark.casefold())
    return _NEUTRAL_WORDS.issuperset(words)


def is_scaled(remark: Cell) -> bool:
    """Return whether a remark, such as "thousands" or "per block", names another scale or unit."""
    return bool(_SCALE.search(as_text(remark)))


def is_percentage(heading: str) -> bool:
    """Return whether a heading says that its column is in percent."""
    return bool(_PERCENT.search(_CONFIDENCE_LEVEL.sub("", heading)))


def _header_of_each_sheet(
    path: TableSource, columns: Sequence[Column], selection: Selection | None, max_bytes: int
) -> list[Header]:
    """Return the row of each sheet that best fits as the header of a table with `columns`.

    A text file or a data frame counts as one sheet. All code finds headers through this function,
    so that all agree on which row is the header.
    """
    grids = grids_of(path, [column.name for column in columns], max_bytes)
    if grids[0].sheet is None:
        return [_best_row(grids, columns, selection)]
    return [_best_row([grid], columns, selection) for grid in grids if grid.rows]


def _warn_of_similar_sheets(header: Header, candidates: Sequence[Header]) -> None:
    """Warn of a sheet that is not read, although only one heading differs from `header`'s."""

    def headings(each: Header) -> set[str]:
        return {folded(as_text(cell)) for cell in each.cells if cell != ""}

    for other in candidates:
        is_similar = len(headings(header) ^ headings(other)) <= 2
        if other is not header and is_similar and _heads_numbers(other):
            path, sheet = header.grid.path, header.grid.sheet
            warn(
                f"{path}: only the sheet {sheet!r} is read, and not the similar sheet "
                f'{other.grid.sheet!r}; to confirm it, write "{path}:{sheet}".'
            )


def _best_headers(headers: Sequence[Header], columns: Sequence[Column]) -> list[Header]:
    """Return the header of the sheet that fits `columns` best, or of each that fits as well."""
    complete = [header for header in headers if not _lacking(header, columns)]
    most_chosen = max(map(_chosen_found, complete), default=0)
    fitting = [header for header in complete if _chosen_found(header) == most_chosen]
    return fitting or [max(headers, key=lambda header: _rank(header, columns))]


def _best_row(
    grids: Sequence[CellGrid], columns: Sequence[Column], selection: Selection | None
) -> Header:
    """Return the row that is most likely to be the table's header. On a tie, the earliest row wins.

    `grids` holds either the cells of one sheet, or the first rows of one text file split once at
    each possible delimiter.
    """
    tops = [(grid, at) for grid in grids for at in range(min(len(grid.rows), HEADER_SEARCH_ROWS))]
    first_data_line = min(
        (grid.lines[at] for grid, at in tops if count_numbers(grid.rows[at]) >= 2), default=math.inf
    )
    chosen, where = (selection.columns, selection.where) if selection else ({}, {})
    names = _ranked_names(columns)
    candidates = []
    for grid, index in tops:
        header = Header(grid, index, _matches(grid.rows[index], names, chosen), selection)
        names_any = header.matches or any(positions_of(each, header.cells) for each in where)
        # A note in or below the data may use the columns' names, but has no numbers under them.
        if names_any and (header.line < first_data_line or _heads_numbers(header)):
            candidates.append(header)
    # Once a delimited table has begun, the rows below it are not split in any other way.
    delimited = (h for h in candidates if h.grid.delimiter != " " and len(h.cells) > 1)
    if top := min(filter(_heads_numbers, delimited), key=lambda h: h.line, default=None):
        candidates = [h for h in candidates if h.grid is top.grid or h.line <= top.line]
    no_header = Header(*tops[0], {}, selection)
    return max(candidates, key=lambda header: _rank(header, columns), default=no_header)


def _rank(header: Header, columns: Sequence[Column]) -> tuple[int, ...]:
    """Return a score for how likely a row is to be the table's header; higher is better.

    The score is a tuple of criteria, with the most important first.
    """
    return (
        _heads_numbers(header),
        not _lacking(header, columns),
        # Spaces are the last resort, since they also separate the words of a heading or a title.
        header.grid.delimiter != " ",
        _chosen_found(header),
        len(header.matches),
        not _starts_with_hash(header.cells),
    )


def _heads_numbers(header: Header) -> bool:
    """Return whether a candidate header row has numbers under it, as a true header would.

    Only the next row that is not blank or a comment is examined, and only under the headings that
    were recognised.
    """
    below = itertools.islice(header.grid.rows, header.index + 1, None)
    row = next((r for r in below if not (all(map(is_missing, r)) or _starts_with_hash(r))), [])
    # R's row names make a row one cell longer than its header.
    if header.grid.delimiter == " " and len(row) - len(header.cells) not in (0, 1):
        return False
    positions = itertools.chain(*header.matches.values())
    return any(starts_as_number(row[at]) for at in positions if at < len(row))


def _starts_with_hash(cells: Sequence[Cell]) -> bool:
    return bool(cells) and str(cells[0]).startswith("#")


def _chosen_found(header: Header) -> int:
    """Return how many of the columns that the user chose have their heading in this row."""
    found = _chosen_positions(header.cells, header.chosen)
    return len(found.keys() - {IGNORE})


def _chosen_positions(
    cells: Sequence[Cell], chosen: Mapping[str, Sequence[str]]
) -> dict[str, list[int]]:
    """Find the headings that the user chose in a row of cells, and return their indices.

    `chosen` maps the name of each wanted column to the user's headings for it. The result has the
    same keys, except for columns whose headings are not in this row.
    """
    found: dict[str, list[int]] = {}
    for name, choices in chosen.items():
        for term in (term for choice in choices for term in terms_of(choice, cells)):
            if positions := positions_of(term, cells):
                found.setdefault(name, []).extend(positions)
    return found


def _matches(
    cells: list[Cell], names: dict[str, tuple[str, int]], chosen: Mapping[str, Sequence[str]]
) -> dict[str, list[int]]:
    """Return, by column name, the indices of the cells in a row that could be its heading.

    The headings that the user chose, in `chosen`, come first. Other columns are found by their
    usual headings, in `names` (from `_ranked_names`).
    """
    found = _chosen_positions(cells, chosen)
    taken = set(itertools.chain(*found.values()))
    found.pop(IGNORE, None)
    return _match(["" if at in taken else cell for at, cell in enumerate(cells)], names) | found


def _ranked_names(columns: Sequence[Column]) -> dict[str, tuple[str, int]]:
    """Map each heading that is recognised to (the column's name, a rank of how well it fits).

    The headings are in lower case, without spaces or punctuation. Rank 0 is the best fit.
    """
    # A column's name wins over an alias, and a word over a letter: `n` may be the sightings.
    names = {folded(column.weak_alias): (column.name, 2) for column in columns if column.weak_alias}
    for column in columns:
        names |= {folded(a): (column.name, 1 if len(a) > 1 else 3) for a in column.aliases}
    return names | {folded(column.name): (column.name, 0) for column in columns}


def _match(cells: list[Cell], names: dict[str, tuple[str, int]]) -> dict[str, list[int]]:
    """Return, by column name, the indices of the cells in a row that best fit as its heading.

    `names` maps each recognised heading to its column and a rank, where a lower rank is a better
    fit.
    """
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
    """Raise an `InputError` if the user's choice of headings for the columns cannot be followed.

    Each column must be known, and be given one heading or one sum of headings. Each heading must
    occur once in the file, and be chosen only once.
    """
    by_name, path = {column.name: column for column in columns}, header.grid.path
    taken: dict[int, str] = {}
    for name, choices in header.chosen.items():
        if name not in (*by_name, IGNORE):
            raise InputError(f"{path}: {unknown('column', name, [*by_name, IGNORE])}")
        choices = tuple(each for each in choices if (name, each) != (IGNORE, ALL_OTHERS))
        terms = [term for choice in choices for term in terms_of(choice, header.cells)]
        if name != IGNORE and len(terms) > 1:
            problem = f"{path}: choose one heading for the column {name!r}"
            if not by_name[name].can_be_sum:
                raise InputError(f"{problem}, which cannot be a sum of columns.")
            if len(choices) > 1:
                raise InputError(f'{problem}, or write "{"+".join(choices)}" for their sum.')
        for term in terms:
            position = header.position(term)
            if position in taken and (taken[position], name) != (IGNORE, IGNORE):
                how = "twice" if taken[position] == name else f"as {taken[position]} and {name}"
                raise InputError(f"{header.place()}: {term!r} is chosen {how}.")
            taken[position] = name


def _lacking(header: Header, columns: Sequence[Column]) -> list[list[str]]:
    """Return the requirements for columns that a header row fails to meet.

    Each requirement is a list of column names, of which the table must have at least one.
    """
    needs = [[column.name] for column in columns if column.required]
    needs.append([column.name for column in columns if column.is_alternative])
    lacking = [names for names in needs if names and not header.matches.keys() & names]
    return lacking if lacking or header.matches else [[column.name for column in columns]]


def _no_table(header: Header, columns: Sequence[Column]) -> InputError:
    """Return the error for a file whose best header still lacks a column."""
    needs = _lacking(header, columns)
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
