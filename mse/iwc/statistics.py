"""Our statistics, from the trajectories of the IWC's control program."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mse.arrays import Floats
from mse.errors import InputError
from mse.iwc.result_file import Component, ResultFile, read_result_file
from mse.population.interface import Levels
from mse.run.limits import FEWEST_REPLICATES
from mse.statistics.catalogue import COLUMNS, COUNT_RATIOS, SHORT_TERM_YEARS, STATISTICS
from mse.statistics.per_replicate import need_statistics, population_statistics
from mse.statistics.summary import SUMMARY_COLUMNS, count_ratio, summarise
from mse.tables.files import FilePath

if TYPE_CHECKING:
    import pandas as pd

_NEED_NO_STRIKES = ("D8", "R1", "R4", "recovered_no_strikes")
# The file has two decimals of each sex's strikes, and of each block's need.
_ROUNDING = 0.005


def iwc_statistics(
    path: FilePath, *, no_strikes: FilePath | None = None, by_replicate: bool = False
) -> "pd.DataFrame":
    """A row for each statistic of the AW-RES file at `path`, or for each replicate.

    D8, R1, R2 and R4 need `no_strikes`, the same trial's file from a run without strikes. With
    fewer than 20 replicates the summary has medians alone.
    """
    import pandas as pd

    results = read_result_file(Path(path))
    reference = read_result_file(Path(no_strikes)) if no_strikes else None
    if reference and (problem := _mismatch(results, reference)):
        raise InputError(f"{no_strikes} is not the no-strike run of {path}: {problem}")
    columns, count = replicate_statistics(results, reference), len(results.seeds)
    if by_replicate:
        return pd.DataFrame({"trial": results.name, "replicate": range(1, count + 1), **columns})
    rows = [{"trial": results.name, **row, "replicates": count} for row in _summary(columns)]
    return pd.DataFrame(rows)


def replicate_statistics(results: ResultFile, reference: ResultFile | None) -> dict[str, Floats]:
    """Those of `COLUMNS` that the files determine, by replicate."""
    columns = _population(results.one_plus, reference.one_plus if reference else None, "")
    unhunted = reference.mature_females if reference else None
    columns |= _population(results.mature_females, unhunted, "_F")
    length = results.block_years
    blocks = len(results.strikes) // length
    strikes = results.strikes[: blocks * length].reshape(blocks, length, -1).sum(axis=1)
    needs = np.array(results.needs[:blocks])[:, None]
    # Rounding alone can leave a block further from its need, or half of it, than N2 to N4 allow.
    for level in (needs / 2, needs):
        strikes = np.where(abs(strikes - level) <= _ROUNDING * (2 * length + 1), level, strikes)
    for suffix, own in (("", strikes), ("_20", strikes[: SHORT_TERM_YEARS // length])):
        if len(own):
            columns |= need_statistics(own, results.needs, results.strikes_before, suffix=suffix)
    return {name: columns[name] for name in COLUMNS if name in columns}


def _population(hunted: Component, unhunted: Component | None, suffix: str) -> dict[str, Floats]:
    levels = Levels(capacity=hunted.capacity, at_msyl=hunted.msyl * hunted.capacity)
    reference = np.ascontiguousarray((unhunted or hunted).numbers[:, : hunted.capacity.size])
    columns = population_statistics(hunted.numbers, reference, levels)
    return {n + suffix: own for n, own in columns.items() if unhunted or n not in _NEED_NO_STRIKES}


def _mismatch(results: ResultFile, reference: ResultFile) -> str:
    count, ours, theirs = len(results.seeds), results.one_plus, reference.one_plus
    if reference.strikes.any():
        return "it has strikes"
    if len(reference.seeds) < count:
        return "it has fewer replicates"
    if len(theirs.numbers) != len(ours.numbers):
        return "it has another horizon"
    if reference.seeds[:count] != results.seeds:
        return "it has other seeds"
    if (theirs.capacity[:count] != ours.capacity).any():
        return "its draws have other carrying capacities"
    if (theirs.numbers[0, :count] != ours.numbers[0]).any():
        return "its populations differ when management starts"
    return ""


def _summary(columns: dict[str, Floats]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for name in (name for name in STATISTICS if name in columns):
        if columns[name].size >= FEWEST_REPLICATES:
            points = summarise(columns[name])
        else:
            points = dict.fromkeys(SUMMARY_COLUMNS, math.nan) | {"median": np.median(columns[name])}
        rows.append({"statistic": name} | {key: float(value) for key, value in points.items()})
    for name, (flags, reference_flags) in COUNT_RATIOS.items():
        if reference_flags in columns:
            ratio, error = count_ratio(columns[flags], columns[reference_flags])
            points = {key: error if key.endswith("_se") else ratio for key in SUMMARY_COLUMNS}
            rows.append({"statistic": name} | points)
    return rows
