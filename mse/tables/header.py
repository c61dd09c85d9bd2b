"""The columns that a caller wants, and how a file's headings are matched to them."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, get_args

import attrs

from mse._util.files import MAX_BYTES, FilePath, decode, read_bytes
from mse.errors import InputError, unknown, warn_of
from mse.tables.cells import (
    HEADER_SEARCH_ROWS,
    Cell,
    Grid,
    as_text,
    is_missing,
    previews,
    quoted_cell,
    split,
)
from mse.tables.selection import ALL_OTHERS, IGNORE, Selection, folded, positions_of, share_out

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
                f"{header.place(others[0])}: both {quoted_cell(heading)} and "
                f"{quoted_cell(header.cells[others[0]])} could be the {column.name} column; "
                f"to choose the first, {header.fix(column.name, heading, 'rename the other')}."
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
            message = (
                f"{header.place()}: the column 'n' is read as the {column.name}; "
                f"to confirm it, {header.fix(column.name, 'n')}."
            )
            warn_of([message])
    for cell in ignored:
        if near := difflib.get_close_matches(folded(str(cell)), absent, n=1, cutoff=0.82):
            name = absent[near[0]]
            message = (
                f"{header.place()}: the column {quoted_cell(cell)} is ignored; did you mean "
                f"{name!r}? If so, {header.fix(name, as_text(cell))}."
            )
            warn_of([message])


_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"


def locate_header(
    path: FilePath,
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
    best = max(delimited or complete or headers, key=header_score)
    if best.matches:
        check_chosen(best, columns)
    if not complete:
        raise _no_table(best, columns, one_of)
    grid = best.grid
    if grid.delimiter is not None:
        return attrs.evolve(best, grid=split(grid.text, grid.path, grid.delimiter))
    if len(complete) > 1:
        sheets = ", ".join(repr(header.grid.sheet) for header in complete)
        raise InputError(
            f"{path}: the sheets {sheets} each hold such a table; "
            "hide the others, or save the right one as a file of its own."
        )
    return best


def share_out_by_file(
    selection: Selection, tables: Mapping[str, tuple[FilePath, Sequence[Column]]]
) -> dict[str, Selection]:
    """Return the selection of each of a command's tables, which are given by name."""
    chosen = {key.rpartition(".")[2]: headings for key, headings in selection.columns.items()}
    found = {}
    for name, (path, columns) in tables.items():
        # A choice may be another table's, so it adds to the usual names and does not replace them.
        named = [attrs.evolve(c, aliases=(*c.aliases, *chosen.get(c.name, ()))) for c in columns]
        header = max(_headers(path, named, None, MAX_BYTES), key=header_score)
        found[name] = [column.name for column in columns], header.cells
    return share_out(selection, found)


def _headers(
    path: FilePath, columns: Sequence[Column], selection: Selection | None, max_bytes: int
) -> list[Header]:
    """Return the best header of each sheet, or of each way to split the text."""
    content = read_bytes(path, max_bytes=max_bytes)
    if content.startswith(_OLD_OR_LOCKED_WORKBOOK):
        raise InputError(
            f"{path} is an old (.xls) or password-protected workbook; save it as .xlsx or CSV."
        )
    if content.startswith(_ZIP):
        from mse.tables.workbook import read_sheets

        grids = read_sheets(content, str(path), max_bytes=max_bytes)
    else:
        grids = list(previews(decode(content, path), str(path)))
    if not any(cell != "" for grid in grids for cells in grid.rows for cell in cells):
        raise InputError(f"{path} is empty.")
    return [header for grid in grids if (header := find_header(grid, columns, selection))]


def _lacking(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> list[list[str]]:
    chosen = header.selection.columns if header.selection else {}
    needs = [[column.name] for column in columns if column.required or column.name in chosen]
    needs.append(list(one_of))
    lacking = [names for names in needs if names and not header.matches.keys() & names]
    return lacking if lacking or header.matches else [[column.name for column in columns]]


def _no_table(header: Header, columns: Sequence[Column], one_of: Sequence[str]) -> InputError:
    needs = _lacking(header, columns, one_of)
    lacking = [" or ".join(map(repr, names)) for names in needs]
    name = needs[0][0]
    fix = f" If {name!r} has another heading, {header.fix(name, 'HEADING')}."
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


_SUMMARY_LABELS = frozenset(
    {"total", "totals", "grandtotal", "sum", "mean", "average", "ialt", "totalt", "gennemsnit"}
)
_FOOTNOTE = re.compile(r"(?:sources?|notes?|kilde|noter)\s*:|[*†]+\s*[^\W\d]|\d\)", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-ZÆØÅ/0]+[!?]|N/A|I/T|#+)")


def data_rows(
    header: Header, numeric_positions: Sequence[int], year_position: int | None
) -> tuple[list[list[Cell]], list[int]]:
    """The rows of data, each lined up with the header, and their line numbers."""
    grid, width = header.grid, len(header.cells)
    _refuse_data_above(header, numeric_positions)
    below = zip(grid.rows[header.index + 1 :], grid.lines[header.index + 1 :], strict=True)
    body = [
        (cells, line)
        for cells, line in below
        if not all(map(is_missing, cells)) and not _is_comment(cells, 0 in numeric_positions)
    ]
    while body and _is_footer(body[-1][0], numeric_positions, year_position):
        body.pop()
    has_row_names = _has_row_names(grid, body, width)
    if has_row_names:
        body = [(cells[1:], line) for cells, line in body]
    _check_widths(grid, body, width)
    if has_row_names or header.cells[0] == "":
        # R numbers its rows of NA too.
        first = 0 if has_row_names else 1
        body = [(cells, line) for cells, line in body if not all(map(is_missing, cells[first:]))]
    for cells, _ in body:
        cells.extend([""] * (width - len(cells)))
    return [cells for cells, _ in body], [line for _, line in body]


def _refuse_data_above(header: Header, numeric_positions: Sequence[int]) -> None:
    """What is above the header is skipped as a title, so it must not be data."""
    grid = header.grid
    for cells, line in zip(grid.rows[: header.index], grid.lines, strict=False):
        numeric = [str(cells[position]) for position in numeric_positions if position < len(cells)]
        numbers = sum(bool(re.fullmatch(r"\d[\d.,% ]*", text)) for text in numeric)
        if numbers >= 2 and not str(cells[0]).startswith("#"):
            raise InputError(
                f"{grid.place(line)}: there are data above the header, which is on line "
                f"{grid.lines[header.index]}; keep one table in a file, with its header first."
            )


def _is_comment(cells: list[Cell], starts_with_number: bool) -> bool:
    first = cells[0]
    if not isinstance(first, str) or first[:1] != "#" or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    # In a column of labels, `#3` is a label.
    return starts_with_number or not first[1:2].isdigit()


def _is_footer(
    cells: list[Cell], numeric_positions: Sequence[int], year_position: int | None
) -> bool:
    """Whether a closing row is a total or a note."""
    filled = [cell for cell in cells if not is_missing(cell)]
    label = str(filled[0])
    if len(filled) == 1 and _FOOTNOTE.match(label):
        return True
    # A row with its year, or failing that all its numbers, is data whatever its label says.
    positions = numeric_positions if year_position is None else [year_position]
    keys = [cells[position] if position < len(cells) else "" for position in positions]
    if all(map(_starts_as_number, keys)):
        return False
    if _FOOTNOTE.match(label) or is_summary_label(label) or is_summary_label(str(keys[0])):
        return True
    # A last row typed with another delimiter is one cell too, but it is no note.
    return not any(
        _starts_as_number(cell)
        or str(cell).startswith(("=", "#"))
        or len(re.findall(r"[,;\t|]\s*\d", str(cell))) >= 2
        for cell in filled
    )


def is_summary_label(label: str) -> bool:
    """Whether a row's label makes it a total or an average of the others."""
    first_word = re.split(r"[\s:(]", label)[0]
    return bool(_SUMMARY_LABELS & {folded(label), folded(first_word)})


def _starts_as_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(re.match(r"\W{0,2}\d", cell))


def _has_row_names(grid: Grid, body: list[tuple[list[Cell], int]], width: int) -> bool:
    """Whether rows start with a name that has no heading, as R's `write.table` leaves them.

    A number split at its comma also makes a row one cell too long, so the names must look like R's.
    """
    if grid.delimiter is None or not body or any(len(cells) != width + 1 for cells, _ in body):
        return False
    names = [str(cells[0]) for cells, _ in body]
    if len(set(names)) < len(names) or all(cells[-1] == "" for cells, _ in body):
        return False
    if set(names) == {str(number + 1) for number in range(len(names))} and not (
        grid.delimiter in ", " and all(re.fullmatch(r"\d{3}", str(row[0][1])) for row in body)
    ):
        return True
    first_line = grid.text.split("\n", body[0][1])[body[0][1] - 1]
    # R quotes the names and not the numbers, unlike a program that quotes every cell.
    return first_line.startswith('"') and first_line.count('"') < 2 * (width + 1)


def _check_widths(grid: Grid, body: list[tuple[list[Cell], int]], width: int) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    if grid.delimiter is None:
        return
    all_too_long = all(len(cells) > width for cells, _ in body)
    for cells, line in body:
        if len(cells) == width or _is_harmless(cells, width, grid.delimiter, all_too_long):
            continue
        advice = {
            ",": "put quotes round a cell that holds a comma, or save with semicolons",
            " ": "write NA in empty cells, or save with commas or semicolons",
        }.get(grid.delimiter, "give every column a heading")
        raise InputError(
            f"{grid.place(line)}: the row has {len(cells)} cells and the header {width}; {advice}."
        )


def _is_harmless(cells: list[Cell], width: int, delimiter: str, all_too_long: bool) -> bool:
    """Whether a row that is shorter or longer than the header still has its cells in place."""
    if delimiter == " ":
        return False
    extra = [cell for cell in cells[width:] if cell != ""]
    if delimiter == ",":
        # A number split at its comma can push a blank last cell out past the header.
        return not extra and (len(cells) < width or all_too_long or cells[width - 1] == "")
    # Nothing splits a number here, so words past the last column of a few rows are a remark.
    return not extra or not (all_too_long or any(map(_starts_as_number, extra)))
