"""Checks that a table of catches counts each whale of one stock once."""

import itertools
import math
import re
from collections.abc import Sequence

from mse.errors import InputError
from mse.tables.body import is_summary_label
from mse.tables.grid import listed, warn
from mse.tables.labels import check_one_stock, differing_labels, is_species
from mse.tables.numbers import rough_number
from mse.tables.reader import Row, Table
from mse.tables.selection import folded

_TOTAL = re.compile(r"total|ialt|removals")
_BYCATCH = re.compile(r"(?:bycatch|bycaught|bifangst|incidental|entangle|shipstrike)[a-z]{0,5}")


def check_total(table: Table, name: str, *, bycatch: Sequence[float] = ()) -> None:
    """Refuse a column that adds up other things, unless the user chose it.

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

    def refusal(parts: Sequence[str], problem: str) -> InputError:
        advice = table.selection.advice("columns", name, parts[0])
        return InputError(
            f"{table.path}: {heading!r} is not read as the {name}, since {problem}; to choose a "
            f"column, such as {parts[0]!r}, {advice}."
        )

    species = list(filter(is_species, table.unread()))
    is_total = bool(_TOTAL.search(folded(heading)))
    if len(species) > 1 or (is_total and species and unread.get(species[0]) != totals):
        raise refusal(species, f"the species have columns of their own: {listed(species, 20)}")
    # Beside the sexes a total is only a check, and is checked against them.
    if folded(heading) == name or all(row["male"] is not None for row in table.rows):
        return
    if is_total and (parts := _summands(totals, unread, least=2)):
        raise refusal(parts, f"it is the sum of {listed(parts, 20)}")
    if beside:
        raise refusal(beside, includes_bycatch)
    if is_total and with_bycatch and min(rest) >= 0:
        warn(
            f"{table.path}: {heading!r} is read as the {name} alone, and the bycatch is added to "
            f"it; to confirm it, {table.selection.advice('columns', name, heading)}."
        )


def _summands(
    totals: Sequence[float],
    columns: dict[str, list[float]],
    *,
    least: int,
    indices: Sequence[int] = (),
) -> list[str]:
    """Return `least` or more headings whose columns add up to `totals`, or none.

    Most of the rows at `indices` must agree, not all, since real tables have slips.
    """
    indices = (indices or [at for at, total in enumerate(totals) if total])[:50]
    small = [
        heading
        for heading, values in columns.items()
        if 2 * sum(values[at] <= totals[at] for at in indices) > len(indices)
    ]
    # Any set of a few columns is tried; among many, only neighbours.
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


def check_rows(table: Table, rows: Sequence[Row], added: Sequence[Sequence[Row]]) -> None:
    """Refuse rows that are not all the catch of one stock, and say which are added up.

    Args:
        table: a table of catches.
        rows: its rows that hold a catch.
        added: the groups of those rows that are added up.
    """
    # A table with a column for each species, such as the IWC's summary, covers many stocks.
    has_many_stocks = sum(map(is_species, table.unread())) > 1
    check_one_stock(table, rows, one_area=added if has_many_stocks else ())
    within = {heading for group in added for heading in differing_labels(table, group)}
    for heading, labels in differing_labels(table, rows).items():
        others = [label for label in labels if _BYCATCH.fullmatch(folded(label))]
        if heading in within:
            others += [each for each in labels if is_summary_label(each) or folded(each) == "all"]
        if not others or re.match("note|comment|remark", folded(heading)):
            continue
        kept = [label for label in labels if label not in others] or labels[:1]
        advice = table.selection.advice("where", heading, *kept)
        raise InputError(
            f"{table.path}: the rows whose {heading!r} is {listed(others)} would count as catches "
            f"beside the others; to leave them out, {advice}."
        )
    if added:
        years = sorted({group[0]["year"] for group in added})
        note = f"{table.path}: the several rows of {listed(years)} are added up"
        for heading, labels in differing_labels(table, rows).items():
            if heading in within and rough_number(labels[0]) is None:
                note += f"; they differ in {heading!r} ({listed(labels, 4)})"
        warn(f"{note}.")
