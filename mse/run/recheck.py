"""Recomputing a few stored replicates, to detect an SLA that has changed since they were run.

The source hash misses some changes: those to an SLA's data files or libraries, and edits to a
built-in SLA.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mse._util.arguments import overwrite_option
from mse._util.arrays import Floats
from mse.errors import MseError, warn
from mse.plugins.kinds import kind_of
from mse.plugins.leaks import TOLERANCE
from mse.plugins.spec import SLASpec
from mse.run.batch import SLAError
from mse.run.manifest import Manifest
from mse.run.simulator import Simulator
from mse.run.store import ResultCell, limit_columns
from mse.run.tasks import Request

# Each column's value, by trial and replicate.
_Replicates = dict[tuple[str, int], dict[str, float]]


def changed_slas(
    slas: Sequence[SLASpec],
    cells: Sequence[ResultCell],
    manifest: Manifest,
    simulator: Simulator,
    *,
    overwrite: bool,
) -> dict[str, str]:
    """Find the SLAs that no longer reproduce their stored results, by recomputing a sample.

    Each of `cells` holds the stored results of one SLA on one trial. The returned dictionary maps
    each changed SLA's label to a description of the difference.

    An SLA whose results vary from run to run cannot be checked. Its results are kept with a warning
    or, if `overwrite` is set, the SLA is treated as changed.
    """
    changes = {}
    for sla in slas:
        sample = _sample(sla, [cell for cell in cells if cell.sla == sla.label], manifest)
        if not sample:
            continue
        out = cells[0].folder
        now = _recompute(sample, simulator, out)
        if not (difference := _first_difference(out, sample, now)):
            continue
        # Repeat with half of each batch, which also shows any dependence on other replicates.
        halves = [Request(sla, r.trial, r.replicates[len(r.replicates) // 2 :]) for r in sample]
        again = _recompute(halves, simulator, out)
        if overwrite or not any(_differing_column(row, now[key]) for key, row in again.items()):
            changes[sla.label] = (
                f"that {sla.label} no longer gives ({difference}), so a data file or library that "
                "it uses has changed"
            )
        else:
            warn(
                f"SLA {sla.label} does not repeat itself, so the results that {out} holds cannot "
                f"be confirmed; if its inputs have changed, add {overwrite_option()}"
            )
    return changes


def _recompute(requests: list[Request], simulator: Simulator, out: Path) -> _Replicates:
    """Simulate some replicates again, and return their strike limits and statistics.

    Each request names an SLA, a trial and a range of replicates. The result is keyed by (trial
    name, replicate number). The results folder `out` is used only in error messages.
    """
    by_replicate = {}
    for request, columns, _ in simulator.run(requests, _columns):
        if isinstance(columns, SLAError):
            raise MseError(f"the results in {out} cannot be confirmed: {columns}")
        for place, number in enumerate(request.replicates):
            row = {name: values[place] for name, values in columns.items()}
            by_replicate[request.trial.name, number] = row
    return by_replicate


def _sample(sla: SLASpec, cells: list[ResultCell], manifest: Manifest) -> list[Request]:
    """Return requests to recompute a small sample of an SLA's stored replicates.

    The sample is the first and last few replicates of a few trials, and is smaller for slow SLAs.
    """
    trials, replicates = kind_of(sla).recheck_sample
    trials = 3 if sla.is_built_in else trials
    units = {cell: stored for cell in cells if (stored := cell.units())}
    # A limit that is capped at need hides changes, so prefer the trials whose limits vary most.
    ranked = sorted(units, key=lambda cell: -np.unique(cell.read_limits(units[cell][0][:64])).size)
    chosen = ranked[: trials // 2] + ranked[trials // 2 :: len(ranked) // trials * 2 + 1]
    return [
        Request(sla, manifest.trials[cell.trial], span)
        for cell in chosen[:trials]
        for span in dict.fromkeys([units[cell][0][:replicates], units[cell][-1][-replicates:]])
    ]


def _first_difference(out: Path, sample: list[Request], now: _Replicates) -> str:
    """Describe the first recomputed value that differs from the one stored in the folder `out`.

    `sample` lists the replicates that were recomputed, and `now` has their new values. Return "" if
    no value differs.
    """
    for request in sample:
        trial, span = request.trial.name, request.replicates
        cell = ResultCell(out, request.sla.label, trial)
        # An earlier release may have stored fewer statistics.
        held = cell.columns(next(unit for unit in cell.units() if span.start in unit))
        names = [name for name in now[trial, span.start] if name in held]
        stored = cell.read(names, span)
        for number, values in zip(span, stored.T, strict=True):
            before, after = dict(zip(names, values, strict=True)), now[trial, number]
            if name := _differing_column(before, after):
                return (
                    f"{name} of replicate {number} in trial {trial} was {before[name]:.6g}, and "
                    f"is now {after[name]:.6g}"
                )
    return ""


def _differing_column(first: dict[str, float], second: dict[str, float]) -> str | None:
    """Return the first column in which two rows differ by more than rounding, or None."""
    values = [[row[name] for name in first] for row in (first, second)]
    agree = np.isclose(values[0], values[1], rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
    return None if agree.all() else list(first)[agree.argmin()]


def _columns(_: Request, statistics: dict[str, Floats], limits: Floats) -> dict[str, Floats]:
    # The limits come first, because a changed limit is the cause of any changed statistic.
    return limit_columns(limits) | statistics
