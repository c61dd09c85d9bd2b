"""A results folder as pandas frames."""

import contextlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mse.definition.grids import GridChoice, TrialChoice
from mse.errors import InputError, MseError
from mse.run.plan import Plan
from mse.run.runner import run_plan
from mse.run.store import SUMMARY_HEADER
from mse.run.stored_results import Names, Numbers, StoredResults
from mse.run.workers import Workers

_MOST_ROWS = 30_000_000


class Results:
    """The results of some SLAs on some trials.

    The methods take `sla` (a label or several) and `trials` (names or patterns), by default all.
    `replicates` is a number or several, counted from 1.

    Attributes:
        folder: where the files are.
        seed: the run's seed.
        slas: the labels of the SLAs.
        trials: the trials by name.
    """

    def __init__(self, reader: StoredResults) -> None:
        self.folder, self.seed = reader.folder, reader.manifest.seed
        self.slas, self.trials = reader.slas, reader.trials
        self._reader = reader

    def __repr__(self) -> str:
        return f"<Results of {', '.join(self.slas)} on {len(self.trials)} trials in {self.folder}>"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each SLA, trial and statistic: its 5% point, median and 95% point."""
        return pd.DataFrame(self._reader.summary_rows(), columns=SUMMARY_HEADER)

    def replicates(
        self, sla: Names = None, trials: Names = None, replicates: Numbers = None
    ) -> pd.DataFrame:
        """A row for each replicate, with a column for each statistic."""
        return pd.concat(self._reader.replicate_frames(sla, trials, replicates), ignore_index=True)

    def trajectories(
        self, sla: Names = None, trials: Names = None, replicates: Numbers = None
    ) -> pd.DataFrame:
        """A row for each replicate and year: numbers, strikes, surveys and the no-strike run."""
        replicates = list(replicates) if isinstance(replicates, Iterator) else replicates
        rows = sum(
            numbers.size * (self.trials[cell.trial].years.end - self.trials[cell.trial].years.start)
            for cell, numbers in self._reader.select(sla, trials, replicates)
        )
        if rows > _MOST_ROWS:
            raise InputError(
                f"that is over {_MOST_ROWS:,} rows; choose fewer trials or replicates, or stream "
                "them with `mse export`"
            )
        return pd.concat(self._reader.trajectory_frames(sla, trials, replicates), ignore_index=True)

    def bands(
        self, sla: Names = None, trials: Names = None, replicates: Numbers = None
    ) -> pd.DataFrame:
        """Each year's 5% point, median and 95% point; by default of up to 10,000 replicates."""
        return pd.concat(self._reader.band_frames(sla, trials, replicates), ignore_index=True)

    def parameters(self, trials: Names = None, replicates: Numbers = None) -> pd.DataFrame:
        """A row for each trial and replicate, with its draw of the population's parameters."""
        return pd.concat(self._reader.parameter_frames(None, trials, replicates), ignore_index=True)


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open a folder that `run_trials` wrote."""
    return Results(StoredResults.open(Path(folder)))


def reader_of(results: Results | str | os.PathLike[str]) -> StoredResults:
    """For the package's own functions, which take either results or their folder."""
    return results._reader if isinstance(results, Results) else StoredResults.open(Path(results))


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
