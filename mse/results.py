"""Running trials from Python, and reading their results.

`run_trials` and `open_results` return a `Results` object, which presents the contents of a results
folder as pandas data frames.
"""

import contextlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mse._util.display import ShowsTable
from mse._util.progress import Progress, listener
from mse._util.public_calls import public
from mse.definition.grids import GridChoice, TrialChoice
from mse.definition.setting_warnings import trial_notes
from mse.errors import InputError, MseError
from mse.model.conditioning.draws_table import CONDITIONED_ON
from mse.model.conditioning.problem import posterior_digests
from mse.run.plan import Plan
from mse.run.runner import run_plan
from mse.run.sla_choices import SLAChoices
from mse.run.store import SUMMARY_HEADER
from mse.run.stored_results import Labels, Names, Numbers, ResultsHolder, StoredResults
from mse.run.workers import Scheduler, Workers
from mse.tables.frames import FileOrFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 30_000_000


class Results(ResultsHolder, ShowsTable):
    """The results of some SLAs on some trials, which `run_trials` and `open_results` return.

    Attributes:
        folder: where the files are.
        seed: the run's seed.
        slas: the labels of the SLAs.
        trials: the trials by name.
    """

    def __init__(self, reader: StoredResults) -> None:
        if not isinstance(reader, StoredResults):
            raise InputError('to read a results folder, call mse.open_results("my-run")')
        self.folder, self.seed = reader.folder, reader.manifest.seed
        self.slas, self.trials = reader.slas, reader.trials
        self._reader = reader

    def _notes(self) -> list[str]:
        given = ["The draws were given; the trials' priors and past surveys did not shape them."]
        return trial_notes(self.trials.values()) + (given if self._reader.given else [])

    def _headline(self) -> tuple[str, pd.DataFrame]:
        by_statistic = self.summary.set_index(["statistic", "sla", "trial"])
        d10, n9 = (by_statistic.xs(name) for name in ("D10", "N9"))
        columns = {"D10 5%": d10.lower5, "its se": d10.lower5_se, "D10 median": d10["median"]}
        columns |= {"N9 5%": n9.lower5, "N9 median": n9["median"], "replicates": d10.replicates}
        title = [f"Results with seed {self.seed}, in {self.folder}"]
        title += dict.fromkeys(map(str, self._reader.repeats.values()))
        return "; ".join(title), pd.DataFrame(columns).reset_index()

    @public()
    def plot(self, sla: Labels = None, trials: Names = None) -> "Figure":
        """Draw each trial's 5% point of D10, with its Monte Carlo error, as the report does.

        Args:
            sla: a label or several; by default all.
            trials: names or patterns; by default all.

        Returns:
            A matplotlib figure. `mse.figures` has the other plots.
        """
        from mse.figures.pages import TRIALS_A_CONSERVATION_PAGE, conservation_page
        from mse.figures.report_data import ReportData
        from mse.figures.style import house_style

        data = ReportData(self._reader, sla=sla, trials=trials, references=False)
        if len(data.trials) > TRIALS_A_CONSERVATION_PAGE:
            raise InputError(
                f"one figure shows at most {TRIALS_A_CONSERVATION_PAGE} trials; choose some with "
                "trials=, or write a report"
            )
        with house_style():
            return conservation_page(data, list(data.trials))

    @property
    def summary(self) -> pd.DataFrame:
        """The 5% point, median and 95% point, in a row for each SLA, trial and statistic."""
        return pd.DataFrame(self._reader.summary_rows(), columns=SUMMARY_HEADER)

    @public(replicates="[1, 2, 3]")
    def replicates(
        self, sla: Labels = None, trials: Names = None, replicates: Numbers = None
    ) -> pd.DataFrame:
        """Return the statistics of each replicate.

        Args:
            sla: a label or several; by default all.
            trials: names or patterns; by default all.
            replicates: a number or several, counted from 1; by default all.

        Returns:
            A row for each SLA, trial and replicate, with a column for each statistic.
        """
        return pd.concat(self._reader.replicate_frames(sla, trials, replicates), ignore_index=True)

    @public(replicates="[1, 2, 3]")
    def trajectories(
        self, sla: Labels = None, trials: Names = None, replicates: Numbers = None
    ) -> pd.DataFrame:
        """Return each replicate's trajectory by year, rebuilt from its stored strike limits.

        Args:
            sla: a label or several; by default all.
            trials: names or patterns; by default all.
            replicates: a number or several, counted from 1; by default all.

        Returns:
            A row for each SLA, trial, replicate and year, with the numbers of whales, the strikes,
            any survey, and the numbers had there been no strikes.
        """
        replicates = list(replicates) if isinstance(replicates, Iterator) else replicates
        spans = {name: trial.years.end - trial.years.start for name, trial in self.trials.items()}
        chosen = self._reader.select(sla, trials, replicates)
        if sum(numbers.size * spans[cell.trial] for cell, numbers in chosen) > _MOST_ROWS:
            raise InputError(
                f"that is over {_MOST_ROWS:,} rows; choose fewer trials or replicates, or stream "
                "them with `mse export`"
            )
        return pd.concat(self._reader.trajectory_frames(sla, trials, replicates), ignore_index=True)

    @public()
    def bands(
        self, sla: Labels = None, trials: Names = None, replicates: Numbers = None
    ) -> pd.DataFrame:
        """Return the 5% point, median and 95% point of the trajectories in each year.

        Args:
            sla: a label or several; by default all.
            trials: names or patterns; by default all.
            replicates: how many of the first replicates to use, or a list or range of their
                numbers, counted from 1; by default the first 10,000.

        Returns:
            A row for each SLA, trial, quantity and year.
        """
        return pd.concat(self._reader.band_frames(sla, trials, replicates), ignore_index=True)

    @public(replicates="[1, 2, 3]")
    def parameters(self, trials: Names = None, replicates: Numbers = None) -> pd.DataFrame:
        """Return each replicate's draw of the population's parameters.

        Args:
            trials: names or patterns; by default all.
            replicates: a number or several, counted from 1; by default all.

        Returns:
            A row for each trial and replicate, in the form that `parameters=` reads back.
        """
        frames = self._reader.parameter_frames(None, trials, replicates)
        draws = pd.concat(frames, ignore_index=True)
        # Draws that were given to the run were not conditioned on its trials' settings.
        if self._reader.given is None:
            draws.attrs[CONDITIONED_ON] = {
                name: posterior_digests(self.trials[name]) for name in draws["trial"].unique()
            }
        return draws


class RunError(MseError):
    """The error of a run in which an SLA failed.

    Attributes:
        results: everything that finished, or None if nothing did.
    """

    def __init__(self, message: str, results: Results | None = None) -> None:
        super().__init__(message)
        self.results = results


@public()
def run_trials(
    sla: SLAChoices,
    trials: TrialChoice = None,
    *,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int = 1,
    parameters: FileOrFrame | None = None,
    precision: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    check: bool = True,
    progress: Progress | bool | None = None,
) -> Results:
    """Run SLAs over trials, as `mse run-trials` does.

    Args:
        sla: a name such as "lwFc,p=2.2", a file, a class, an instance or a function; a list of
            those; or a dictionary of them by label.
        trials, grid, settings: as for `load_trials`. The default is the 69 evaluation trials.
        replicates: the number for each trial. The default is 400 or, with `parameters`, the number
            of draws given.
        seed: the random seed. The random numbers of replicate i depend only on the seed and i.
        parameters: a file or data frame of draws, to use in place of conditioning.
        precision: add replicates until the standard error of the 5% point of D10 is below this
            value.
        out: the results folder. Results already in the folder are reused. By default the folder is
            temporary, and lasts as long as the returned object.
        overwrite: discard results in `out` that conflict with this run, instead of raising an
            error.
        jobs: workers on this machine; by default one for each core.
        scheduler: a Dask scheduler's address, or a cluster object, to run on instead.
        check: first check that none of the user's SLAs carries state from one replicate to another.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        The results of these SLAs on these trials.

    Raises:
        InputError: before any work, for a bad argument.
        RunError: after the other SLAs have finished, if one failed.

    Example:
        With no strikes, the stock ends exactly where it would unhunted, so D8 is 1:

        >>> import mse
        >>> results = mse.run_trials("constant,strikes=0", "GF01-1B", replicates=40)
        >>> results.summary.set_index("statistic").loc["D8", "median"].item()
        1.0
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
        stored, failure = run_plan(
            plan, folder, workers, overwrite=overwrite, progress=listener(progress)
        )
        if stored:
            stored.removal = weakref.finalize(stored, cleanup.pop_all().close)
    if failure or not stored:
        raise RunError(failure, Results(stored) if stored else None)
    return Results(stored)


@public()
def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open a folder that `run_trials` wrote, and repeat any warnings stored with its results.

    Args:
        folder: the results folder.

    Returns:
        Every SLA and trial that has finished there.

    Example:
        >>> import mse
        >>> made = mse.run_trials("lwFc", "GF01-1B", replicates=40)
        >>> mse.open_results(made.folder).slas
        ['lwFc']
    """
    return Results(StoredResults.open(Path(folder)))
