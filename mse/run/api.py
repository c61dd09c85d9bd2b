"""`run_trials`, the main job as a Python function."""

import contextlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mse.definition.catalogue import GridChoice, TrialChoice
from mse.errors import MseError
from mse.results.results import Results
from mse.run.plan import Plan
from mse.run.runner import run_plan
from mse.run.workers import Workers


class RunError(MseError):
    """Some SLA failed. `results` has everything that finished, or is None if nothing did."""

    def __init__(self, message: str, results: Results | None = None) -> None:
        super().__init__(message)
        self.results = results


def run_trials(
    sla: Any,
    trials: TrialChoice = None,
    *,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int = 1,
    parameters: str | os.PathLike[str] | None = None,
    precision: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    check: bool = True,
) -> Results:
    """Run SLAs over trials, as `mse run-trials` does.

    Args:
        sla: a name such as "lwFc,p=2.2", a file, a class, an instance or a function; a list of
            those; or a dictionary of them by label.
        trials, grid, settings: as for `load_trials`. The default is the 69 evaluation trials.
        replicates: 400 by default, or with `parameters` as many as it holds.
        seed: replicate i depends on this and on i alone.
        parameters: a file of draws to use in place of conditioning.
        precision: add replicates until the standard error of the 5% point of D10 is under this.
        out: the results folder. What it already holds is reused. By default it is temporary, and
            lasts as long as the returned object.
        overwrite: discard results in `out` that conflict with this run, rather than refuse.
        jobs: workers on this machine; by default one a core.
        scheduler: a Dask scheduler's address, or a cluster object, to run on instead.
        check: first make sure that each of the user's SLAs keeps its replicates apart.

    Raises:
        InputError: before any work, for a bad argument.
        RunError: after the other SLAs have finished, if one failed.
    """
    plan = Plan.of(
        sla,
        trials,
        grid=grid,
        settings=settings,
        replicates=replicates,
        seed=seed,
        parameters=parameters,
        precision=precision,
        check=check,
    )
    workers = Workers(jobs, scheduler)
    with contextlib.ExitStack() as cleanup:
        folder = Path(out or tempfile.mkdtemp(prefix="mse-"))
        if not out:
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        reader, failure = run_plan(plan, folder, workers, overwrite=overwrite)
        if reader:
            weakref.finalize(reader, cleanup.pop_all().close)
    if failure or not reader:
        raise RunError(failure, Results(reader) if reader else None)
    return Results(reader)
