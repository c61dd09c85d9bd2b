"""Read the IWC program's results file, AW-RES, and compute performance statistics from it."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from mse._util.arguments import FEWEST_REPLICATES, option
from mse._util.arrays import Floats
from mse._util.files import FilePath, read_text
from mse._util.public_calls import public
from mse.errors import InputError, warn
from mse.model.catalogue import COLUMNS, COUNT_RATIOS, SHORT_TERM_YEARS, STATISTICS
from mse.model.conditioning.par_file import OTHER_VERSION
from mse.model.operating_model import Levels
from mse.model.statistics import need_statistics, population_statistics
from mse.model.summary import SUMMARY_COLUMNS, count_ratio, summarise

if TYPE_CHECKING:
    import pandas as pd


_MAX_BYTES = 200_000_000
_REPLICATE = re.compile(r"^\s*Trial:", re.MULTILINE)
_MSYL = re.compile(r"MSYL 1\+:\s*(\d\.\d+)\s+Mat:\s*(\d\.\d+)")
_ROW = re.compile(r"^[ \t]*\d{4}[ \t]+(-?\d+[ \t].*)", re.MULTILINE)
_UNHUNTED_ROW = re.compile(r"-?\d+(\s+\d+\.?){3}\s+-?\d+\.\d")


_NEED_NO_STRIKES = ("D8", "R1", "R4", "recovered_no_strikes")
# The file gives the strikes of each sex, and the need of each block, to two decimal places.
_ROUNDING = 0.005


@attrs.frozen(kw_only=True, eq=False)
class Component:
    """The trajectories of one part of the stock: its 1+ animals, or its mature females.

    Attributes:
        numbers: abundance in whole whales, by year (t = 0 to the horizon) and replicate.
        capacity, msyl: the carrying capacity K, and the MSY level as a fraction of K, by replicate.
    """

    numbers: Floats
    capacity: Floats
    msyl: Floats


@attrs.frozen(kw_only=True, eq=False)
class ResultFile:
    """The content of AW-RES, the file to which the IWC's control program writes its results.

    Attributes:
        name: the trial's name.
        block_years, needs: the length of a block in years, and the need in each block.
        one_plus, mature_females: the trajectories.
        strikes: the strikes, by year of management and by replicate.
        strikes_before: the total strikes in the last block before management starts.
        seeds: the first line of each replicate's section, which lists its random seeds.
    """

    name: str
    block_years: int
    needs: list[float]
    one_plus: Component
    mature_females: Component
    strikes: Floats
    strikes_before: float
    seeds: list[str]


@public(path='"AW-RES"')
def iwc_statistics(
    path: FilePath, *, no_strikes: FilePath | None = None, by_replicate: bool = False
) -> "pd.DataFrame":
    """Return the performance statistics of a run of the IWC's control program.

    Args:
        path: the AW-RES file that the program wrote.
        no_strikes: the AW-RES file of the same trial run without strikes. If None, the statistics
            D8, R1, R2 and R4 are left out.
        by_replicate: whether to return each replicate's values instead of a summary.

    Returns:
        A row for each statistic, or for each replicate. With fewer than 20 replicates the summary
        has medians alone.
    """
    import pandas as pd

    results = read_result_file(Path(path))
    reference = read_result_file(Path(no_strikes)) if no_strikes else None
    if reference and (problem := _mismatch(results, reference)):
        raise InputError(f"{no_strikes} is not the no-strike run of {path}: {problem}")
    columns, count = statistics_by_replicate(results, reference), len(results.seeds)
    if not reference:
        warn(f"D8, R1, R2 and R4 are left out: they need {option('--no-strikes')}")
    if count < FEWEST_REPLICATES and not by_replicate:
        each = option("--table replicates", "by_replicate=True")
        warn(f"5% points need {FEWEST_REPLICATES} replicates; {each} shows each")
    if by_replicate:
        return pd.DataFrame({"trial": results.name, "replicate": range(1, count + 1), **columns})
    rows = [{"trial": results.name, **row, "replicates": count} for row in _summary(columns)]
    return pd.DataFrame(rows)


def read_result_file(path: Path) -> ResultFile:
    """Read the IWC program's results file, AW-RES, dropping the last replicate if incomplete."""
    header, *parts = _REPLICATE.split(read_text(path, max_bytes=_MAX_BYTES))
    if not parts:
        raise InputError(
            f"{path} has no 'Trial:' line, so it holds no results of the IWC's program"
        )
    # In the supported version of the program, the header has one "Need:" entry, and the row for the
    # unhunted state has three abundances before the catches.
    first_row = _ROW.search(parts[0])
    if header.count("Need:") > 1 or (first_row and not _UNHUNTED_ROW.match(first_row[1])):
        raise InputError(f"{path} is damaged, or holds the results of {OTHER_VERSION}")
    promised, horizon, block_years = (
        int(_after(header, label, r"\d+", path))
        for label in ("Number of trials", "years in simulation", "quota period")
    )
    needs = [float(n) for n in re.findall(r"\d+\.\d\d", _after(header, "Need:", r"[\s\S]*", path))]
    if not 0 < block_years <= horizon or len(needs) != -(-horizon // block_years):
        raise InputError(f"{path}: the header's needs do not fit its horizon and block length")
    tables = []
    for number, part in enumerate(parts, 1):
        try:
            tables.append(_replicate(part, horizon))
        except ValueError as error:
            is_cut_short = 1 < number == len(parts) and isinstance(error, _UnfinishedError)
            if not is_cut_short:
                raise InputError(f"{path}, replicate {number}: {error}") from None
    if len(tables) != promised:
        warn(f"{path} holds {len(tables)} complete replicates, where its header says {promised}")
    if len({len(table) for _, table in tables}) > 1:
        raise InputError(f"{path}: its replicates start in different years")
    msyl = np.array([levels for levels, _ in tables]).T
    mature, one_plus, strikes = np.array([table for _, table in tables]).transpose(2, 1, 0).copy()
    past = strikes[1 : -horizon - 1, 0]
    return ResultFile(
        name=_after(header, "CASE:", r"\S+", path),
        block_years=block_years,
        needs=needs,
        one_plus=Component(numbers=one_plus[-horizon - 1 :], capacity=one_plus[0], msyl=msyl[0]),
        mature_females=Component(numbers=mature[-horizon - 1 :], capacity=mature[0], msyl=msyl[1]),
        strikes=strikes[-horizon - 1 : -1],
        strikes_before=float(past[-block_years:].sum()),
        seeds=[" ".join(part.partition("\n")[0].split()) for part in parts[: len(tables)]],
    )


def statistics_by_replicate(results: ResultFile, reference: ResultFile | None) -> dict[str, Floats]:
    """Compute the performance statistics of each replicate from the IWC program's results.

    `reference` holds the results of the same trial run without strikes. If it is None, the
    statistics that need such a run are left out.
    """
    columns = _population(results.one_plus, reference.one_plus if reference else None, "")
    unhunted = reference.mature_females if reference else None
    columns |= _population(results.mature_females, unhunted, "_F")
    length = results.block_years
    blocks = len(results.strikes) // length
    strikes = results.strikes[: blocks * length].reshape(blocks, length, -1).sum(axis=1)
    needs = np.array(results.needs[:blocks])[:, None]
    # The file's rounding can exceed the tolerance of N2 to N4, so strikes that are within rounding
    # error of the need, or of half of the need, are set to exactly that value.
    for level in (needs / 2, needs):
        strikes = np.where(abs(strikes - level) <= _ROUNDING * (2 * length + 1), level, strikes)
    for suffix, counted in (("", strikes), ("_20", strikes[: SHORT_TERM_YEARS // length])):
        if len(counted):
            columns |= need_statistics(
                counted, results.needs, results.strikes_before, suffix=suffix
            )
    return {name: columns[name] for name in COLUMNS if name in columns}


class _UnfinishedError(ValueError):
    """Raised when the rows of a replicate end before the last year of the simulation."""


def _after(header: str, label: str, pattern: str, path: Path) -> str:
    """Return the text that matches `pattern` just after a label in the file's header."""
    match = re.search(r"\s+".join(label.split()) + rf"\s*({pattern})", header)
    if not match:
        raise InputError(f"{path}: the header lacks {label!r}")
    return match[1]


def _replicate(text: str, horizon: int) -> tuple[tuple[float, float], Floats]:
    """Parse one replicate's section of the IWC program's results file.

    Return ((MSYL of 1+ animals, MSYL of mature females), table). The table's columns are mature
    females, 1+ animals and strikes. Its first row is the unhunted state, and each later row is a
    year.
    """
    rows = [row.split(None, 6) for row in _ROW.findall(text)]
    levels = _MSYL.search(text)
    if not rows or rows[-1][0] != str(horizon) or len(rows[-1]) < 4:
        raise _UnfinishedError(f"its rows end before t = {horizon}")
    if not levels:
        raise ValueError("its MSYL is missing")
    # An SLA can return a plausible limit from a NaN estimate, so the fault would go unnoticed.
    if undefined := next((row for row in rows if "NaN" in row[-1]), None):
        raise ValueError(
            f"the row of t = {undefined[0]} holds NaN. A copy of the program that does not keep "
            "its local variables between calls does this in years of partial presence, and its "
            "strikes are then wrong"
        )
    rows[-1] = [*rows[-1][:4], "0", "0"]
    table: list[tuple[int, int, float]] = []
    for t, row in enumerate(rows, horizon + 1 - len(rows)):
        if table and row[0] != str(t):
            raise ValueError(f"a row is missing or repeated after t = {row[0]}")
        try:
            table.append((int(row[1]), int(row[2]), float(row[4]) + float(row[5])))
        except (ValueError, IndexError):
            raise ValueError(f"the row of t = {row[0]} is not numbers") from None
    numbers = np.array(table)
    if len(rows) < horizon + 3 or numbers[0, 2] != -2 or numbers[0, :2].min() <= 0:
        raise ValueError("its first row is not the unhunted state, before the past years")
    if not (np.isfinite(numbers).all() and numbers[-horizon - 1 :].min() >= 0):
        raise ValueError("it holds a negative or undefined number")
    return (float(levels[1]), float(levels[2])), numbers


def _population(hunted: Component, unhunted: Component | None, suffix: str) -> dict[str, Floats]:
    """Return the population statistics of either the 1+ animals or the mature females.

    `hunted` and `unhunted` are those animals' trajectories with and without strikes. If `unhunted`
    is None, the statistics that need it are left out. `suffix` is appended to each statistic's
    name.
    """
    levels = Levels(capacity=hunted.capacity, at_msyl=hunted.msyl * hunted.capacity)
    reference = np.ascontiguousarray((unhunted or hunted).numbers[:, : hunted.capacity.size])
    columns = population_statistics(hunted.numbers, reference, levels)
    return {n + suffix: v for n, v in columns.items() if unhunted or n not in _NEED_NO_STRIKES}


def _mismatch(results: ResultFile, reference: ResultFile) -> str:
    """Check that `reference` is the same simulation as `results`, but run without strikes.

    Return a description of the first discrepancy, or "" if there is none.
    """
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
    """Return a row for each statistic, with its summary over the replicates."""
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
