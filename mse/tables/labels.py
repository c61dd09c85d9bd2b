"""Checks that a table's rows are about one stock, from the labels in its unread columns."""

import re
from collections.abc import Collection, Hashable, Iterable, Sequence

from mse.errors import InputError
from mse.tables.grid import as_text, is_missing, listed, warn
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
_SPECIES_HEADING = re.compile(r"(?:whale)?(?:species|spp?|art|taxon)(?:code|name|id)?")
# `code` names the series in the IWC's table of time series.
_AREA_HEADING = re.compile(
    r".*(?:area|region|stock|population|stratum|ocean|område)s?(?:code|name|id)?|code"
)


def is_species(text: str) -> bool:
    """Return whether a heading or label is the name of a species."""
    return bool(_SPECIES.fullmatch(folded(text)))


def differing_labels(table: Table, rows: Collection[Row]) -> dict[str, list[str]]:
    """Return, by heading, the distinct labels of each unread column in which `rows` differ."""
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


def refuse_several_species(table: Table, rows: Collection[Row]) -> None:
    """Refuse rows that are labelled as more than one species."""
    for heading, labels in differing_labels(table, rows).items():
        if _SPECIES_HEADING.fullmatch(folded(heading)) or sum(map(is_species, labels)) > 1:
            advice = table.selection.advice("where", heading, labels[0])
            raise InputError(
                f"{table.path} holds several species: {heading!r} has {listed(labels, 20)}; "
                f"to choose one, such as the first, {advice}."
            )


def check_one_stock(
    table: Table, rows: Collection[Row], *, one_area: Iterable[Sequence[Row]] = ()
) -> None:
    """Refuse rows of several species, and warn of rows of several areas.

    Areas get only a warning, because one stock's rows often bear several labels.

    Args:
        table: the table.
        rows: the rows that are read as one series.
        one_area: groups of those rows in which several areas are refused.
    """
    refuse_several_species(table, rows)
    areas = {h: each for h, each in differing_labels(table, rows).items() if _are_areas(h, each)}
    if not areas:
        return
    for group in one_area:
        if mixed := next((h for h in differing_labels(table, group) if h in areas), None):
            raise InputError(f"{table.path} holds several areas: {_choice(table, mixed, areas)}.")
    for heading, labels in areas.items():
        together = table.selection.advice("where", heading, *labels)
        warn(
            f"{table.path}: several areas are read as one: {_choice(table, heading, areas)}; if "
            f"they are one stock, {together if len(labels) <= 5 else 'choose each'}."
        )


def check_superseded(table: Table, rows: Sequence[Row]) -> None:
    """Keep apart the estimates that the IWC's table marks as superseded (X) or not suitable."""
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


def _are_areas(heading: str, labels: list[str]) -> bool:
    # Areas may be numbered, but under `north_stock` a number is a quantity.
    if all(rough_number(label) is not None for label in labels):
        return folded(heading) in ("area", "subarea", "region", "stock", "stratum", "code")
    return bool(_AREA_HEADING.fullmatch(folded(heading)))


def _choice(table: Table, heading: str, areas: dict[str, list[str]]) -> str:
    advice = table.selection.advice("where", heading, areas[heading][0])
    return (
        f"{heading!r} has {listed(areas[heading], 20)}; to choose one, such as the first, {advice}"
    )
