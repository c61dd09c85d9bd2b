"""Reads the draws that a user gives in place of conditioning, from a table or a .PAR file."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mse._util.listing import brief_list
from mse.definition.models import MODELS
from mse.definition.trial import Trial
from mse.errors import InputError, warn_of
from mse.model.conditioning.given_draws import MAX_FILE_BYTES, RANGES, ROUNDING_ABOVE_K, GivenDraws
from mse.model.conditioning.par_file import read_par
from mse.model.conditioning.problem import posterior_digests
from mse.model.draws import Draws
from mse.tables import Column, Table, read_table
from mse.tables.frames import FileOrFrame, NamedFrame, TableSource, table_source

# The key, in the `attrs` of a frame from `mse.condition`, of each trial's `posterior_digests`.
CONDITIONED_ON = "conditioned_on"
# The columns that only some trials need, each as (test of a value, message if the test fails).
_OPTIONAL_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "die_off": (lambda value: 0 <= value < 1, "must be at least 0 and under 1"),
    "high_catch_share": (lambda value: 0 <= value <= 1, "must be from 0 to 1"),
    "loss_rate": (lambda value: 0 <= value < 1, "must be at least 0 and under 1"),
    "catch_scale": (lambda value: value >= 0, "must be 0 or more"),
}


def read_given_draws(table: FileOrFrame, trials: Sequence[Trial]) -> GivenDraws:
    """Read a table of draws, or a .PAR file of the IWC's program."""
    path = table_source(table, "parameters")
    if not isinstance(path, NamedFrame) and Path(path).suffix.lower() == ".par":
        return read_par(Path(path))
    starts = {trial.years.start for trial in trials}
    anchors = {trial.anchor.year for trial in trials} - starts
    initial = f"one_plus_{min(starts)}" if len(starts) == 1 else "initial_one_plus"
    anchor = f"one_plus_{min(anchors)}" if len(anchors) == 1 else "anchor_one_plus"
    headings = {name: name for name in RANGES} | {"initial_one_plus": initial}
    is_drawn = any(MODELS[trial.population.model].draws_life_history for trial in trials)
    columns = [
        Column("msyr"),
        Column("parturition_age", kind="integer", blank_ok=not is_drawn),
        Column("calf_survival", blank_ok=not is_drawn),
        Column("adult_survival", blank_ok=not is_drawn),
        Column("carrying_capacity"),
        Column(initial, aliases=("initial_one_plus",) if len(starts) == 1 else ()),
        Column("additional_cv"),
        *(Column.optional(name, "number") for name in _OPTIONAL_RANGES),
        Column(anchor, required=False, blank_ok=True),
        Column("draw", kind="integer", aliases=("replicate",), required=False),
        Column("trial", kind="text", required=False, blank_ok=True),
    ]
    read = read_table(path, columns, max_bytes=MAX_FILE_BYTES)
    if not (rows := read.rows):
        raise InputError(f"{path} holds no draws")
    warn_of(_doubts(path, read, trials, initial))
    for row, (name, (test, words)) in itertools.product(rows, RANGES.items()):
        if row[headings[name]] is not None and not test(row[headings[name]]):
            raise row.error(headings[name], words)
    given = [name for name in _OPTIONAL_RANGES if any(row[name] is not None for row in rows)]
    for row, name in itertools.product(rows, given):
        test, words = _OPTIONAL_RANGES[name]
        if row[name] is not None and not test(row[name]):
            raise row.error(name, words)
    for row in rows:
        if row[initial] > row["carrying_capacity"] * ROUNDING_ABOVE_K:
            raise row.error(initial, "must not exceed the carrying capacity")
    rows = sorted(rows, key=lambda row: (row["trial"] or "", row["draw"] or 0))
    # In order of an estimated MSYR, the first rows would be no fair sample.
    if not any(trial.priors.msyr for trial in trials):
        rows.sort(key=lambda row: row["msyr"])
    headings |= {name: name for name in given}
    values = {name: np.array([row[key] for row in rows], float) for name, key in headings.items()}
    msyr = values.pop("msyr")
    names = np.array([row["trial"] or "" for row in rows], dtype=object)
    anchored = np.array([row[anchor] for row in rows], float)
    by_name = {trial.name: trial for trial in trials}
    return GivenDraws(Draws(**values), msyr, names, anchored, run_trials=by_name)


def _doubts(
    source: TableSource, table: Table, trials: Sequence[Trial], initial: str
) -> Iterator[str]:
    """Yield a warning for each sign that a table's draws will not be used as its author meant.

    `initial` is the name of the column that has the number of animals in the first year.
    """
    for heading, values in table.unread_numbers().items():
        if "weight" in heading.casefold() and len(set(values)) > 1:
            yield (
                f"{source}: the column {heading!r} is not used, and every draw counts equally; "
                "resample the draws in proportion to their weights first"
            )
    # If MSYR is estimated, each draw has its own, so MSYR does not separate samples.
    is_estimated = any(trial.priors.msyr for trial in trials)
    numbered = {
        (
            row["trial"],
            is_estimated or row["msyr"],
            row["draw"],
            row["carrying_capacity"],
            row[initial],
        )
        for row in table.rows
        if row["draw"] is not None
    }
    if len({each[:3] for each in numbered}) < len(numbered):
        yield (
            f"{source}: different rows have the same number in the column 'draw', so the table "
            "seems to mix several samples, which are all used together; keep the rows of one"
        )
    recorded = source.frame.attrs.get(CONDITIONED_ON, {}) if isinstance(source, NamedFrame) else {}
    named = Counter(zip(table.column("trial"), table.column("msyr"), strict=True))
    for trial in trials:
        if then := recorded.get(trial.name):
            now = posterior_digests(trial)
            if keys := [key for key in then | now if then.get(key) != now.get(key)]:
                yield (
                    f"the draws for trial {trial.name} were conditioned with another value of "
                    f"{brief_list(keys)}; give the same settings here, or condition again"
                )
        others = sum(
            count
            for (name, msyr), count in named.items()
            if name == trial.name and not trial.priors.msyr
            if abs(msyr - trial.population.fixed_msyr) >= 1e-7
        )
        if others:
            yield f"{source}: {others} rows of trial {trial.name} are for another MSYR, and unused"
