"""Reading a results folder a piece at a time, so that memory stays bounded."""

import contextlib
import functools
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np

from mse._util.arguments import (
    FEWEST_REPLICATES,
    check_replicates,
    one_or_several,
    option,
    overwrite_option,
)
from mse._util.arrays import Floats, Ints
from mse._util.listing import brief_list
from mse.definition.grids import named_among
from mse.definition.trial import Trial
from mse.errors import InputError, MseError, unknown, warn, warn_of
from mse.model.catalogue import COLUMNS
from mse.model.conditioning.given_draws import GivenDraws, Repeats, draws_key
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.summary import summarise
from mse.plugins.finding import resolve_sla
from mse.run.manifest import Manifest
from mse.run.released_faults import wrongly_shared
from mse.run.simulator import Simulator
from mse.run.sla_choices import SLAChoices
from mse.run.store import ResultCell, read_stored_draws
from mse.run.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

    from mse.run.batch import Batch
    from mse.run.replay import Replay


Labels: TypeAlias = SLAChoices | None
Names: TypeAlias = str | Trial | Iterable[str | Trial] | None
Numbers: TypeAlias = int | Iterable[int] | None
_Frames: TypeAlias = Iterator["pd.DataFrame"]
BAND_REPLICATES = 10_000
_DRAWS_A_FRAME = 4000
_VALUES_A_FRAME = 400_000


class StoredResults:
    """A reader for the finished results in a folder, or for some of its SLAs and trials.

    The arguments `sla`, `trials` and `replicates` select results as they do in `mse.Results`.

    Attributes:
        cells: the number of replicates of each (SLA, trial).
        slas, trials: the labels of the SLAs, and the trials by name.
        removal: for a temporary folder, the finalizer that deletes it.
    """

    def __init__(
        self, folder: Path, manifest: Manifest, cells: Mapping[tuple[str, str], int]
    ) -> None:
        self.folder, self.manifest, self.cells = folder.resolve(), manifest, dict(cells)
        self.slas = list(dict.fromkeys(sla for sla, _ in cells))
        self.trials = {trial: manifest.trials[trial] for _, trial in cells}
        self._summaries: dict[tuple[str, str, int], list[dict[str, Any]]] = {}
        self.removal: Any = None

    @classmethod
    def open(cls, folder: Path) -> "StoredResults":
        """Open all the finished results in a folder, and repeat the warnings stored with them."""
        manifest = Manifest.read(folder)
        if not manifest.cells():
            raise InputError(f"{folder} holds no finished trial; the same command resumes the run")
        if any(run["unfinished"] for run in manifest.runs):
            warn(f"{folder} is incomplete: a run into it failed, was stopped, or is going on")
        stored = cls(folder, manifest, manifest.cells())
        stored.review()
        warn_of(manifest.warnings_about(manifest.slas, manifest.trials))
        return stored

    def review(self) -> None:
        """Check stored results for problems that an earlier release did not detect.

        If the user's parameter draws contain duplicates, or a known bug made some results wrong, a
        warning is added to the manifest in memory (the file is not changed). If the results have
        columns that this release does not know, a warning is issued at once.
        """
        cells = [self.cell(*cell) for cell in self.cells]
        # A damaged file is reported when its numbers are asked for.
        with contextlib.suppress(MseError):
            for trial, repeats in self.repeats.items():
                for message in repeats.warnings():
                    self.manifest.add_warning(message, None, trial)
            for cell, description in wrongly_shared(cells, self.manifest, self.given):
                message = (
                    f"this folder holds results {description}; repeat that run with "
                    f"{overwrite_option()}"
                )
                self.manifest.add_warning(message, cell.sla, cell.trial)
        with contextlib.suppress(MseError):
            if names := [*dict.fromkeys(name for cell in cells for name in cell.unknown_columns())]:
                warn(
                    f"{self.folder} holds {brief_list(names)}, which this release of mse does not "
                    "know. The stored values are kept, but summaries, exports and new replicates "
                    "leave them out; to include them, upgrade mse"
                )

    @functools.cached_property
    def repeats(self) -> dict[str, Repeats]:
        """For each trial, a count of the duplicates among the parameter draws that the user gave.

        The dictionary is empty if the user gave no draws.
        """
        if not self.given:
            return {}
        counted: dict[Hashable, Repeats] = {}
        by_trial = {}
        for name, trial in self.trials.items():
            count = max(self.cells.get((sla, name), 0) for sla in self.slas)
            key = draws_key(trial, self.given), ConditioningProblem.of(trial), count
            if key not in counted:
                counted[key] = Repeats.of(self.given, trial, count)
            by_trial[name] = counted[key]
        return by_trial

    def cell(self, sla: str, trial: str) -> ResultCell:
        """Return the stored results of an SLA on a trial. Missing statistics are recomputed."""
        stored = ResultCell(self.folder, sla, trial)
        return attrs.evolve(stored, recompute=functools.partial(self._statistics, stored))

    def _statistics(self, cell: ResultCell, replicates: range) -> dict[str, Floats]:
        from mse.model.statistics import replicate_statistics

        replay = self.replay(cell, np.array(replicates))
        return replicate_statistics(replay.trial, replay.world, replay.outcome)

    def narrowed_to(self, cells: Mapping[tuple[str, str], int]) -> "StoredResults":
        """Return a reader for part of these results, which shares this reader's cached summaries.

        `cells` maps each (SLA label, trial name) to be included to its number of replicates.
        """
        part = StoredResults(self.folder, self.manifest, cells)
        part._summaries = self._summaries
        return part

    def cell_summary(self, cell: tuple[str, str], *, save: bool = False) -> list[dict[str, Any]]:
        """Return the rows of summary.csv for `cell`, which is an (SLA label, trial name) pair.

        With `save`, the rows are also cached in the folder. Only a caller that holds the folder's
        lock, as a run does, may set `save`.
        """
        key = (*cell, self.cells[cell])
        if key not in self._summaries:
            self._summaries[key] = self.cell(*cell).summary(key[2], save=save)
        return self._summaries[key]

    def summary_rows(self, sla: Labels = None, trials: Names = None) -> list[dict[str, Any]]:
        """Return the rows of summary.csv."""
        cells = [(cell.sla, cell.trial) for cell, _ in self.select(sla, trials, 1)]
        return [row for cell in cells for row in self.cell_summary(cell)]

    def replicate_frames(self, sla: Labels, trials: Names, replicates: Numbers) -> _Frames:
        """Yield data frames that together have a row of statistics for each chosen replicate."""
        for cell, numbers in self.select(sla, trials, replicates):
            for part in _parts(numbers, _VALUES_A_FRAME // 4):
                span = range(int(part[0]), int(part[-1]) + 1)
                values = cell.read_or_blank(COLUMNS, span)[:, part - span.start]
                labels = {"sla": cell.sla, "trial": cell.trial, "replicate": part}
                yield _frame(labels | dict(zip(COLUMNS, values, strict=True)))

    def trajectory_frames(self, sla: Labels, trials: Names, replicates: Numbers) -> _Frames:
        """Yield data frames that together have a row for each chosen replicate in each year."""
        for cell, numbers in self.select(sla, trials, replicates):
            span = self.trials[cell.trial].years
            years = np.arange(span.start, span.end + 1)
            for part in _parts(numbers, _VALUES_A_FRAME // years.size):
                labels = {"sla": cell.sla, "trial": cell.trial}
                index = {"replicate": part.repeat(years.size), "year": np.tile(years, part.size)}
                columns = self.replay(cell, part).by_year()
                yield _frame(labels | index | {name: v.T.ravel() for name, v in columns.items()})

    def band_frames(self, sla: Labels, trials: Names, replicates: Numbers) -> _Frames:
        """Yield data frames of the 5% point, median and 95% point of the trajectories by year."""
        # One replicate has no percentiles, so a lone number can only be a count.
        if isinstance(replicates, int | np.integer):
            replicates = range(1, check_replicates(replicates) + 1)
        for cell, numbers in self.select(sla, trials, replicates):
            span = self.trials[cell.trial].years
            used = numbers[:BAND_REPLICATES] if replicates is None else numbers
            if used.size < FEWEST_REPLICATES:
                last = max(int(used[-1]), FEWEST_REPLICATES)
                raise InputError(
                    f"bands need at least {FEWEST_REPLICATES} replicates, and this chooses "
                    f"{used.size}; for the first {last}, write "
                    f"{option(f'--replicates 1-{last}', f'replicates={last}')}"
                )
            if used.size * (span.end - span.start) > 100 * _VALUES_A_FRAME:
                raise InputError(
                    f"bands of {used.size:,} replicates need too much memory; use fewer"
                )
            for name, values in self.replay(cell, used).by_year().items():
                if name not in ("estimate", "cv", "alpha"):
                    known = ~np.isnan(values[:, 0])
                    labels = {"sla": cell.sla, "trial": cell.trial, "quantity": name}
                    years = {"year": span.start + np.flatnonzero(known)}
                    counts = {"replicates": used.size}
                    yield _frame(labels | years | summarise(values[known]) | counts)

    def parameter_frames(self, sla: Labels, trials: Names, replicates: Numbers) -> _Frames:
        """Yield data frames that together have each chosen replicate's population parameters."""
        from mse.run.replay import parameter_columns

        # A trial's draws are the same for every SLA, so use the SLA with the most replicates.
        by_size = sorted(self.select(sla, trials, replicates), key=lambda pair: pair[1].size)
        most = {cell.trial: numbers for cell, numbers in by_size}
        for trial in (trial for name, trial in self.trials.items() if name in most):
            for part in _parts(most[trial.name], _DRAWS_A_FRAME):
                world = self.batch(trial, part).world(trial)
                yield _frame({"trial": trial.name} | parameter_columns(trial, world))

    def trial_names(self, trials: Names) -> list[str]:
        """Return the names of the stored trials that match some names, patterns or `Trial`s.

        If `trials` is None, return the names of all the stored trials.
        """
        if trials is None:
            return list(self.trials)
        chosen = one_or_several(trials)
        for each in chosen:
            if isinstance(each, Trial) and self.trials.get(each.name, each) != each:
                raise InputError(f"these results have a trial {each.name} with other settings")
        names = [each.name if isinstance(each, Trial) else str(each) for each in chosen]
        return named_among(names, list(self.trials))

    def select(
        self, sla: Labels, trials: Names, replicates: Numbers
    ) -> Iterator[tuple[ResultCell, Ints]]:
        """Yield the stored results of each chosen SLA on each chosen trial, with replicate numbers.

        An argument of None chooses all the SLAs, trials or replicates. A choice that is not in the
        results raises `InputError`.
        """
        labels = self.slas if sla is None else labels_of(sla)
        for label in labels:
            if label not in self.slas:
                raise unknown("SLA", label, self.slas)
        names = self.trial_names(trials)
        cells = [(label, name) for label in labels for name in names if (label, name) in self.cells]
        if not cells:
            raise InputError(f"these results do not have {labels[0]} on {names[0]}")
        fewest = min(self.cells[cell] for cell in cells)
        numbers = None if replicates is None else _replicate_numbers(replicates, fewest)
        for cell in cells:
            every = np.arange(1, self.cells[cell] + 1)
            yield self.cell(*cell), every if numbers is None else numbers

    def replay(self, cell: ResultCell, replicates: Ints) -> "Replay":
        """Rebuild the trajectories of some stored replicates of one SLA on one trial (`cell`)."""
        from mse.run.replay import Replay

        trial = self.trials[cell.trial]
        return Replay.of(cell, trial, self.batch(trial, replicates))

    def batch(self, trial: Trial, replicates: Ints) -> "Batch":
        """Return a `Batch` that can simulate some replicates of a trial as the stored run did.

        It has the run's seed, and any parameter draws that the user gave.
        """
        from mse.run.batch import Batch

        draws = self.given.for_trial(trial)[replicates - 1] if self.given else None
        return Batch(self.manifest.seed, replicates, draws)

    def simulator(self, workers: Workers) -> Simulator:
        """Return a simulator with the stored run's seed, and any parameter draws the user gave."""
        return Simulator(seed=self.manifest.seed, workers=workers, given=self.given)

    @functools.cached_property
    def given(self) -> GivenDraws | None:
        """The user's parameter draws that replaced conditioning, or None if there were none."""
        return read_stored_draws(self.folder) if self.manifest.given_draws_hash else None


def labels_of(slas: SLAChoices) -> list[str]:
    """Return the labels of these SLAs in a run's results. A string is taken to be a label."""
    chosen = one_or_several(slas)
    if not chosen:
        raise InputError("no SLA was named")
    if isinstance(slas, Mapping):
        return [str(label) for label in slas]
    return [
        os.fspath(sla) if isinstance(sla, str | os.PathLike) else resolve_sla(sla).label
        for sla in chosen
    ]


def _replicate_numbers(chosen: int | Iterable[int], held: int) -> Ints:
    numbers = np.unique(np.array(list(chosen) if isinstance(chosen, Iterable) else [chosen]))
    if numbers.dtype.kind not in "iu" or numbers[0] < 1 or numbers[-1] > held:
        raise InputError(f"these results have the replicates 1 to {held}")
    return numbers.astype(np.int64)


def _parts(numbers: Ints, size: int) -> list[Ints]:
    """Split sorted replicate numbers into groups that each span less than `size`."""
    return np.split(numbers, np.flatnonzero(np.diff((numbers - 1) // max(size, 1))) + 1)


def _frame(data: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(data)


class ResultsHolder:
    """The base class of `mse.Results`.

    It exists so that the `figures` package can recognise a `Results` object without importing the
    module that defines that class.
    """

    _reader: StoredResults


def reader_of(results: ResultsHolder | str | os.PathLike[str]) -> StoredResults:
    """Return the stored results behind a `Results`, or those in a folder."""
    if isinstance(results, ResultsHolder):
        return results._reader
    return StoredResults.open(Path(results))
