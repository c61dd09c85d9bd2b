"""A results folder as pandas frames."""

import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mse.errors import InputError
from mse.results.reader import Names, Numbers, Reader
from mse.results.summaries import HEADER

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

    def __init__(self, reader: Reader) -> None:
        self.folder, self.seed = reader.folder, reader.manifest.seed
        self.slas, self.trials = reader.slas, reader.trials
        self._reader = reader

    def __repr__(self) -> str:
        return f"<Results of {', '.join(self.slas)} on {len(self.trials)} trials in {self.folder}>"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each SLA, trial and statistic: its 5% point, median and 95% point."""
        return pd.DataFrame(self._reader.summary_rows(), columns=HEADER)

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
    return Results(Reader.open(Path(folder)))


def reader_of(results: Results | str | os.PathLike[str]) -> Reader:
    """For the package's own functions, which take either results or their folder."""
    return results._reader if isinstance(results, Results) else Reader.open(Path(results))
