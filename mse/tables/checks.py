"""Checks that a table's rows belong to one stock and are not counted twice.

The checks look at the columns that are not read as data, such as species, area and totals.
"""

import functools
import itertools
import math
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence

from mse._util.listing import listed
from mse.errors import InputError, warn
from mse.tables.body import is_summary_label
from mse.tables.cells import as_text, is_missing, quoted_cell
from mse.tables.numbers import rough_number
from mse.tables.reader import Row, Table
from mse.tables.selection import folded

# English, Danish and Latin names, and the codes of the IWC's tables.
_SPECIES = re.compile(
    r"(?:(?:common|antarctic|true|pygmy)?"
    r"(?:blue|fin|sperm|humpback|sei|brydes?|minke|gr[ae]y|bowhead|right|killer|pilot)(?:whales?)?"
    r"|[tp]blue|spm|spr|hbk|bryd|[ac]?mi|mi[ac]|bhd|narwhals?|belugas?"
    r"|(?:blå|fin|pukkel|sej|våge|grønlands|grå|nar|hvid)hval(?:er)?"
    r"|(?:balaenoptera|megaptera|balaena|eubalaena|eschrichtius)[a-z]+)"
    r"(?:catch(?:es)?|strikes)?"
)
_TOTAL = re.compile(r"total|ialt|removals")
_BYCATCH = re.compile(r"(?:bycatch|bycaught|bifangst|incidental|entangle|shipstrike)[a-z]{0,5}")

_QUOTA = re.compile(r"quotas?|kvoter?|(?:strike|catch)?limits?")
_ALL = re.compile(r"all(?:(?:sub)?areas|regions|stocks)?|annual|wholeyear")
_REJECTED = re.compile(r"\b(?:rejected|superseded|withdrawn|not suitable|do not use)\b", re.I)
_NOT_YEARLY_STRIKES = re.compile(
    r"\b(?:excl\w*|plus|without|not includ\w*)\b.{0,30}\blost\b|\blanded (?:whales )?only"
    r"|\bcumulative|^quota\b",
    re.IGNORECASE,
)
_RELATIVE = re.compile(r"\brelative (?:index|abundance)|^index$", re.IGNORECASE)

_SPECIES_HEADING = re.compile(r"(?:whale)?(?:species|spp?|art|taxon)(?:code|name|id)?")
# `code` names the series in the IWC's table of time series.
_AREA_HEADING = re.compile(
    r".*(?:area|region|stock|population|stratum|ocean|område)s?(?:code|name|id)?|code"
)


def check_one_stock(
    table: Table, rows: Collection[Row], *, one_area: Iterable[Sequence[Row]] = ()
) -> None:
    """Refuse rows of several species, and warn of rows of several areas.

    Areas get only a warning, because one stock's rows often bear several labels.

    Args:
        table: the table.
        rows: the rows that are read as one series.
        one_area: groups of those rows, such as the rows of one year. Within a group, a mixture of
            areas is an error.
    """
    _refuse_several_species(table, rows)
    areas = {h: each for h, each in differing_labels(table, rows).items() if _are_areas(h, each)}
    if not areas:
        return
    for group in one_area:
        if mixed := next((h for h in differing_labels(table, group) if h in areas), None):
            choice = _how_to_choose(table, mixed, areas[mixed])
            raise InputError(f"{table.path} holds several areas: {choice}.")
    for heading, labels in areas.items():
        choice = _how_to_choose(table, heading, labels)
        together = table.selection.advice("where", heading, *labels)
        warn(
            f"{table.path}: several areas are read as one: {choice}; "
            f"if they are one stock, {together if len(labels) <= 5 else 'choose each'}."
        )


def check_survey_rows(
    table: Table, rows: Sequence[Row], series: Iterable[Sequence[Row]], kinds: Mapping[Row, str]
) -> None:
    """Check that a table's surveys are all of one stock, and that none is marked as superseded.

    Args:
        table: a table of surveys.
        rows: its rows that are read.
        series: those rows, by series. Different series may cover different areas.
        kinds: each row's kind of estimate, such as "absolute", where known. Two estimates of one
            year may cover different areas if their kinds differ.
    """
    _refuse_several_species(table, rows)
    for members in series:
        dated = (((row["year"], kinds.get(row)), row) for row in members if row["year"])
        check_one_stock(table, members, one_area=repeats(dated))
    _check_superseded(table, rows)
    for heading, cells in table.unread().items():
        if years := [row["year"] for row in rows if _REJECTED.search(as_text(cells[row.index]))]:
            warn(
                f"{table.path}: the estimate of {listed(years)} is read, although {heading!r} "
                "seems to say that it should not be used; if so, delete its row."
            )
        marked = (row for row in rows if _RELATIVE.search(as_text(cells[row.index])))
        if years := [row["year"] for row in marked if kinds.get(row) == "absolute"]:
            warn(
                f"{table.path}: the estimate of {listed(years)} is read as absolute, although "
                f"{heading!r} seems to say that it is relative; if so, say that in a column 'kind'."
            )


def check_catch_rows(table: Table, rows: Sequence[Row], added: Sequence[Sequence[Row]]) -> None:
    """Check that a table's catches are all of one stock, and warn of rows that are added up.

    Args:
        table: a table of catches.
        rows: its rows that hold a catch.
        added: the groups of those rows that have the same year, and so are added up.
    """
    # A table with a column for each species, such as the IWC's summary, covers many stocks.
    has_many_stocks = sum(map(_is_species, table.unread())) > 1
    check_one_stock(table, rows, one_area=added if has_many_stocks else ())
    within = {heading for group in added for heading in differing_labels(table, group)}
    for heading, labels in differing_labels(table, rows).items():
        others = [e for e in labels if _BYCATCH.fullmatch(folded(e)) or _QUOTA.fullmatch(folded(e))]
        if heading in within:
            others += [e for e in labels if is_summary_label(e) or _ALL.fullmatch(folded(e))]
        if not others or re.match("note|comment|remark", folded(heading)):
            continue
        kept = [label for label in labels if label not in others] or labels[:1]
        advice = table.selection.advice("where", heading, *kept)
        raise InputError(
            f"{table.path}: the rows whose {heading!r} is {listed(others)} would count as catches "
            f"beside the others; to leave them out, {advice}."
        )
    doubts = ((line, text) for line, text in table.remarks() if _NOT_YEARLY_STRIKES.search(text))
    if not table.selection.columns.keys() & {"strikes", "male"} and (doubt := next(doubts, None)):
        name = "strikes" if "strikes" in table.present else "male"
        warn(
            f"{table.path}, line {doubt[0]} says {quoted_cell(doubt[1])}, but the numbers are read "
            "as each year's whole strikes; to confirm it, "
            f"{table.selection.advice('columns', name, table.heading(name))}."
        )
    if added:
        years = sorted({group[0]["year"] for group in added})
        note = f"{table.path}: the several rows of {listed(years)} are added up"
        for heading, labels in differing_labels(table, rows).items():
            if heading in within and rough_number(labels[0]) is None:
                note += f"; they differ in {heading!r} ({listed(labels, 4)})"
        warn(f"{note}.")


def check_total(table: Table, name: str, *, bycatch: Sequence[float] = ()) -> None:
    """Raise an `InputError` if the catch column seems to include other species or bycatch.

    If the user explicitly chose that column, there is at most a warning.

    Args:
        table: a table of catches.
        name: the column that is read as the catch.
        bycatch: the bycatch of each row, if the table has any.
    """
    if name not in table.present:
        return
    heading, unread = table.heading(name), table.unread_numbers()
    totals = [value or 0.0 for value in table.column(name)]
    rest = [total - taken for total, taken in zip(totals, bycatch, strict=False)]
    with_bycatch = [at for at, taken in enumerate(bycatch) if taken]
    beside = _summands(rest, unread, least=1, indices=with_bycatch) if with_bycatch else []
    includes_bycatch = f"it is the sum of {listed(beside, 20)} and the bycatch"
    if name in table.selection.columns or folded(heading) == name:
        if beside:
            warn(f"{table.path}: {heading!r} counts the bycatch twice if {includes_bycatch}.")
        if name in table.selection.columns:
            return

    refused = f"{table.path}: {heading!r} is not read as the {name}, since"
    choose = functools.partial(table.selection.advice, "columns", name)
    species = list(filter(_is_species, table.unread()))
    is_total = bool(_TOTAL.search(folded(heading)))
    if len(species) > 1 or (is_total and species and unread.get(species[0]) != totals):
        raise InputError(
            f"{refused} the species have columns of their own: {listed(species, 20)}; if the "
            f"stock's species is {species[0]!r}, {choose(species[0])}."
        )
    # Beside the sexes a total is only a check, and is checked against them.
    if folded(heading) == name or all(row["male"] is not None for row in table.rows):
        return
    if is_total and (parts := _summands(totals, unread, least=2)):
        raise InputError(
            f"{refused} it is the sum of {listed(parts, 20)}; if all of those count as this "
            f"stock's {name}, {choose(heading)}; otherwise give the headings that do count in "
            "its place, joined by +."
        )
    if beside:
        raise InputError(
            f"{refused} {includes_bycatch}; to read it without the bycatch, "
            f"{choose('+'.join(beside))}."
        )
    if is_total and with_bycatch and min(rest) >= 0:
        warn(
            f"{table.path}: {heading!r} is read as the {name} alone, and the bycatch is added to "
            f"it; to confirm it, {table.selection.advice('columns', name, heading)}."
        )


def differing_labels(table: Table, rows: Collection[Row]) -> dict[str, list[str]]:
    """Find the unused columns of a table, such as area, in which `rows` have different values.

    The result maps each such column's heading to the distinct values in those rows, as text.
    """
    found = {}
    for heading, cells in table.unread().items():
        filled = [as_text(cells[row.index]) for row in rows if not is_missing(cells[row.index])]
        labels = list({label.casefold(): label for label in filled}.values())
        if len(labels) > 1:
            found[heading] = labels
    return found


def repeats(keyed_rows: Iterable[tuple[Hashable, Row]]) -> list[list[Row]]:
    """Return the groups of two or more rows that have the same key."""
    groups: dict[Hashable, list[Row]] = {}
    for key, row in keyed_rows:
        groups.setdefault(key, []).append(row)
    return [rows for rows in groups.values() if len(rows) > 1]


def _refuse_several_species(table: Table, rows: Collection[Row]) -> None:
    """Refuse rows that are labelled as more than one species."""
    for heading, labels in differing_labels(table, rows).items():
        if _SPECIES_HEADING.fullmatch(folded(heading)) or sum(map(_is_species, labels)) > 1:
            choice = _how_to_choose(table, heading, labels)
            raise InputError(f"{table.path} holds several species: {choice}.")


def _check_superseded(table: Table, rows: Sequence[Row]) -> None:
    """Warn of estimates that the IWC's table marks as superseded (X) or not suitable (NS).

    If such an estimate has the same year as another estimate, an `InputError` is raised instead.
    """
    cells = table.unread().get("category_code")
    if cells is None:
        return
    codes = {
        row: "NA" if is_missing(cells[row.index]) else as_text(cells[row.index]) for row in rows
    }
    marked = [row for row in rows if codes[row].startswith(("X", "NS"))]
    if not marked:
        return
    others = sorted({codes[row] for row in rows if row not in marked})
    message = (
        f"{table.path}: 'category_code' marks the estimate of "
        f"{listed([row['year'] for row in marked])} as superseded or not suitable"
    )
    if others:
        message += (
            f"; to keep the others, {table.selection.advice('where', 'category_code', *others)}"
        )
    if any(set(group) & set(marked) for group in repeats((row["year"], row) for row in rows)):
        raise InputError(f"{message}.")
    warn(f"{message}.")


def _is_species(text: str) -> bool:
    """Return whether a heading or label is the name of a species."""
    return bool(_SPECIES.fullmatch(folded(text)))


def _are_areas(heading: str, labels: list[str]) -> bool:
    """Return whether a column's labels name areas, judging by its heading."""
    # Areas may be numbered, but under `north_stock` a number is a quantity.
    if all(rough_number(label) is not None for label in labels):
        return folded(heading) in ("area", "subarea", "region", "stock", "stratum", "code")
    return bool(_AREA_HEADING.fullmatch(folded(heading)))


def _how_to_choose(table: Table, heading: str, labels: Sequence[str]) -> str:
    """Return part of a message, which lists a column's labels and shows how to filter on one."""
    advice = table.selection.advice("where", heading, labels[0])
    return f"{heading!r} has {listed(labels, 20)}; to choose one, such as the first, {advice}"


def _summands(
    totals: Sequence[float],
    columns: dict[str, list[float]],
    *,
    least: int,
    indices: Sequence[int] = (),
) -> list[str]:
    """Find columns whose row-by-row sum equals `totals`, and return their headings.

    At least `least` columns must be involved; the result is [] if there is no such set. The rows at
    `indices` are compared or, by default, those whose total is not 0. It is enough that most of
    them agree, since real tables have mistakes.
    """
    indices = (indices or [at for at, total in enumerate(totals) if total])[:50]
    small = [
        heading
        for heading, values in columns.items()
        if 2 * sum(values[at] <= totals[at] for at in indices) > len(indices)
    ]
    # All sets of the first eight columns are tried, and otherwise only runs of adjacent columns.
    sets: list[Sequence[str]] = [
        small[first:last] for first, last in itertools.combinations(range(len(small[:60]) + 1), 2)
    ]
    sets += [each for size in range(2, 9) for each in itertools.combinations(small[:8], size)]
    for parts in sorted(sets, key=len, reverse=True):
        sums = (sum(columns[heading][at] for heading in parts) for at in indices)
        agreeing = sum(map(math.isclose, sums, (totals[at] for at in indices)))
        if len(parts) >= least and 2 * agreeing > len(indices):
            return list(parts)
    return []
