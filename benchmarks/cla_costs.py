"""Print the figures of "Accuracy and cost" in docs/cla.md: `python -m benchmarks.cla_costs`."""

import ctypes
import time
from pathlib import Path
from typing import Any

import click
import numpy as np

import mse
from benchmarks.timing import python
from mse.model.closed_loop import run_closed_loop
from mse.run.batch import Batch
from slas.cla import Cla
from slas.common import removals
from slas.pieces.cla_posterior import RULES, posterior

_TRIALS = "GF01-1C,GF01-7A,GF02-4B,GF03-2C,GF06-2B,GF08-1B,GF10-2C"
_REPLICATES, _SHARED_WITH_THE_PEER = 400, 2
_USUAL_TOLERANCE, _FINE_TOLERANCE = 0.2, 0.02
_GRID_CALLS = 69 * 400 * 17


class Catchlimit:
    """The Norwegian Computing Center's subroutine CATCHLIMIT, in a shared library."""

    def __init__(self, library: Path) -> None:
        self._subroutine = ctypes.CDLL(str(library.resolve())).catchlimit_

    def annual_limit(self, block: mse.Block, tolerance: float) -> float:
        """Return CATCHLIMIT's annual limit with the adopted tuning. No estimate may be zero."""
        catches = np.trim_zeros(block.strikes + block.bycatch.sum(axis=1), "f")
        years, surveys = catches.size, block.estimates.size
        information = np.diag(block.cvs**-2.0)[np.tril_indices(surveys)]
        times = block.survey_years - block.year + years + 1
        limit, status = np.zeros(1), np.ones(1, np.int32)
        data = (years, surveys, catches, block.estimates, information, np.zeros(999), times)
        tuning = (0.402, 0.0, 0.05, 0.0, 1.0, 0.0, 1.6667, 0.54, 3.0, 4.0, 8)
        rest = (limit, tolerance, 0.0, 0, np.zeros(years + 2), np.zeros(surveys), 0, 6, status)
        arrays = [_for_fortran(each) for each in (*data, *tuning, *rest)]
        self._subroutine(*(each.ctypes.data_as(ctypes.c_void_p) for each in arrays))
        if status[0]:
            raise click.ClickException(f"CATCHLIMIT ended with IFAIL = {status[0]}")
        return float(limit[0])


def _for_fortran(value: Any) -> Any:
    is_whole = np.asarray(value).dtype.kind == "i"
    return np.ascontiguousarray(value, np.int32 if is_whole else np.float64)


def blocks_of(trial: mse.Trial) -> list[mse.VectorBlock]:
    """Simulate a trial under the CLA, and return every block that the CLA was given."""
    blocks = []

    def policy(block: mse.VectorBlock) -> mse.Floats:
        blocks.append(block)
        return Cla().block_limit(block)

    run_closed_loop(trial, Batch(1, np.arange(1, _REPLICATES + 1)).world(trial), policy)
    return blocks


@click.command()
@click.option(
    "--peer",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A shared library with the subroutine CATCHLIMIT, that you have built.",
)
def main(peer: Path | None) -> None:
    """Time the CLA in trials, and compare its limits with CATCHLIMIT's on the same blocks.

    Differences are in whales per year.
    """
    blocks = [block for trial in mse.load_trials(_TRIALS) for block in blocks_of(trial)]
    program = Catchlimit(peer) if peer else None
    ours, theirs, errors, drifts = (list[float]() for _ in range(4))
    for block in blocks:
        started = time.process_time()
        limits = Cla().explain(block)["annual limit before phase-out"]
        ours.append((time.process_time() - started) / block.replicates)
        fine = posterior(block, removals(block), quantile=0.402, slope=3, rules=RULES[3:4])
        drifts += abs(limits - fine.limit).tolist()
        for column in np.flatnonzero(block.estimates.all(axis=0))[:_SHARED_WITH_THE_PEER]:
            if program:
                one, started = mse.Block(block, column, {}), time.process_time()
                program.annual_limit(one, _USUAL_TOLERANCE)
                theirs.append(time.process_time() - started)
                errors.append(abs(limits[column] - program.annual_limit(one, _FINE_TOLERANCE)))
    click.echo(f"A call: {np.mean(ours) * 1e6:.1f} µs")
    click.echo(f"The largest of {len(drifts):,} differences from a fine rule: {max(drifts):.3f}")
    if program:
        for name, average in (("mean", np.mean(theirs)), ("median", np.median(theirs))):
            click.echo(
                f"CATCHLIMIT's {name}: {average * 1e3:.2f} ms, {average / np.mean(ours):.0f} times "
                f"as long, or {average * _GRID_CALLS / 60:.0f} minutes for the default grid"
            )
        click.echo(f"The largest of {len(errors)} differences from it: {max(errors):.3f}")
    grid = python("-m", "mse", "run-trials", "--sla", "cla", "--jobs", "1")
    click.echo(f"The default grid on one core: {grid.processor_seconds:.1f} s of processor time")


if __name__ == "__main__":
    main()
