"""AW-RES, the trajectories that the IWC's control program writes."""

import re
import warnings
from pathlib import Path

import attrs
import numpy as np

from mse.arrays import Floats
from mse.conditioning.par_file import OTHER_VERSION
from mse.errors import InputError, MseWarning
from mse.tables import read_text

_MAX_BYTES = 200_000_000
_REPLICATE = re.compile(r"^\s*Trial:", re.MULTILINE)
_MSYL = re.compile(r"MSYL 1\+:\s*(\d\.\d+)\s+Mat:\s*(\d\.\d+)")
_ROW = re.compile(r"^[ \t]*\d{4}[ \t]+(-?\d+[ \t].*)", re.MULTILINE)

_UNHUNTED_ROW = re.compile(r"-?\d+(\s+\d+\.?){3}\s+-?\d+\.\d")


@attrs.frozen(kw_only=True, eq=False)
class Component:
    """`numbers` is (horizon + 1, replicates) from t = 0, in whole whales; the rest by replicate."""

    numbers: Floats
    capacity: Floats
    msyl: Floats


@attrs.frozen(kw_only=True, eq=False)
class ResultFile:
    """`strikes` is (horizon, replicates), and `strikes_before` the total of the block before."""

    name: str
    block_years: int
    needs: list[float]
    one_plus: Component
    mature_females: Component
    strikes: Floats
    strikes_before: float
    seeds: list[str]


def read_result_file(path: Path) -> ResultFile:
    header, *parts = _REPLICATE.split(read_text(path, max_bytes=_MAX_BYTES))
    if not parts:
        raise InputError(
            f"{path} has no 'Trial:' line, so it holds no results of the IWC's program"
        )
    # Ours has one need, and its unhunted row has three numbers of whales before the catches.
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
        message = (
            f"{path} holds {len(tables)} complete replicates, where its header says {promised}"
        )
        warnings.warn(message, MseWarning, stacklevel=2)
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


class _UnfinishedError(ValueError):
    pass


def _after(header: str, label: str, pattern: str, path: Path) -> str:
    match = re.search(r"\s+".join(label.split()) + rf"\s*({pattern})", header)
    if not match:
        raise InputError(f"{path}: the header lacks {label!r}")
    return match[1]


def _replicate(text: str, horizon: int) -> tuple[tuple[float, float], Floats]:
    """The two MSYLs; and mature females, 1+ and strikes, unhunted and then by year."""
    rows = [row.split(None, 6) for row in _ROW.findall(text)]
    levels = _MSYL.search(text)
    if not rows or rows[-1][0] != str(horizon) or len(rows[-1]) < 4:
        raise _UnfinishedError(f"its rows end before t = {horizon}")
    if not levels:
        raise ValueError("its MSYL is missing")
    # The SLA's limit for such an estimate is a plausible number, so nothing else would show it.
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
