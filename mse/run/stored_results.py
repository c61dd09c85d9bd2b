"""Reading a results folder a piece at a time, so that memory stays bounded."""

import functools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mse._util.arrays import Ints
from mse.definition.grids import named_among
from mse.definition.trial import Trial
from mse.errors import InputError, MseWarning, unknown, warn_of
from mse.model.catalogue import COLUMNS
from mse.model.conditioning.given_draws import GivenDraws
from mse.model.summary import summarise
from mse.run.manifest import Manifest
from mse.run.store import ResultCell, read_stored_draws, summarise_cell

if TYPE_CHECKING:
    import pandas as pd

    from mse.run.batch import Batch
    from mse.run.replay import Replay


Names: TypeAlias = str | Iterable[str] | None
Numbers: TypeAlias = int | Iterable[int] | None
BAND_REPLICATES = 10_000
_VALUES_A_FRAME = 400_000


class StoredResults:
    """Some cells of a folder: `cells` has the number of replicates of each (SLA, trial)."""

    def __init__(
        self, folder: Path, manifest: Manifest, cells: Mapping[tuple[str, str], int]
    ) -> None:
        self.folder, self.manifest, self.cells = folder.resolve(), manifest, dict(cells)
        self.slas = list(dict.fromkeys(sla for sla, _ in cells))
        self.trials = {trial: manifest.trials[trial] for _, trial in cells}
        self.summaries: dict[tuple[str, str], list[dict[str, Any]]] = {}

    @classmethod
    def open(cls, folder: Path) -> "StoredResults":
        manifest = Manifest.read(folder)
        if not manifest.cells():
            raise InputError(f"{folder} holds no finished trial; the same command resumes the run")
        if any(run["unfinished"] for run in manifest.runs):
            message = f"{folder} is incomplete: a run into it failed, was stopped, or is going on"
            warnings.warn(message, MseWarning, stacklevel=3)
        warn_of(manifest.warnings_about(manifest.slas, manifest.trials))
        return cls(folder, manifest, manifest.cells())

    def summary_rows(self, sla: Names = None, trials: Names = None) -> list[dict[str, Any]]:
        cells = [(cell.sla, cell.trial) for cell, _ in self.select(sla, trials, 1)]
        for cell in cells:
            if cell not in self.summaries:
                self.summaries[cell] = summarise_cell(
                    ResultCell(self.folder, *cell), self.cells[cell]
                )
        return [row for cell in cells for row in self.summaries[cell]]

    def replicate_frames(self, *choice: Any) -> Iterator["pd.DataFrame"]:
        for cell, numbers in self.select(*choice):
            for part in _parts(numbers, _VALUES_A_FRAME // 4):
                span = range(int(part[0]), int(part[-1]) + 1)
                values = cell.read(COLUMNS, span)[:, part - span.start]
                labels = {"sla": cell.sla, "trial": cell.trial, "replicate": part}
                yield _frame(labels | dict(zip(COLUMNS, values, strict=True)))

    def trajectory_frames(self, *choice: Any) -> Iterator["pd.DataFrame"]:
        for cell, numbers in self.select(*choice):
            span = self.trials[cell.trial].years
            years = np.arange(span.start, span.end + 1)
            for part in _parts(numbers, _VALUES_A_FRAME // years.size):
                labels = {"sla": cell.sla, "trial": cell.trial}
                index = {
                    "replicate": np.repeat(part, years.size),
                    "year": np.tile(years, part.size),
                }
                columns = self.replay(cell, part).by_year()
                yield _frame(labels | index | {name: v.T.ravel() for name, v in columns.items()})

    def band_frames(self, sla: Names, trials: Names, chosen: Numbers) -> Iterator["pd.DataFrame"]:
        for cell, numbers in self.select(sla, trials, chosen):
            span = self.trials[cell.trial].years
            used = numbers[: BAND_REPLICATES if chosen is None else None]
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

    def parameter_frames(self, *choice: Any) -> Iterator["pd.DataFrame"]:
        from mse.run.replay import parameter_columns

        by_size = sorted(self.select(*choice), key=lambda chosen: chosen[1].size)
        most = {cell.trial: numbers for cell, numbers in by_size}
        for trial in (trial for name, trial in self.trials.items() if name in most):
            for part in _parts(most[trial.name], 4000):
                world = self.batch(trial, part).world(trial)
                yield _frame({"trial": trial.name} | parameter_columns(trial, world))

    def trial_names(self, trials: Names) -> list[str]:
        return list(self.trials) if trials is None else named_among(trials, list(self.trials))

    def select(
        self, sla: Names, trials: Names, chosen: Numbers
    ) -> Iterator[tuple[ResultCell, Ints]]:
        labels = self.slas if sla is None else [sla] if isinstance(sla, str) else list(sla)
        for label in labels:
            if label not in self.slas:
                raise unknown("SLA", label, self.slas)
        names = self.trial_names(trials)
        cells = [(label, name) for label in labels for name in names if (label, name) in self.cells]
        if not cells:
            raise InputError(f"these results do not have {labels[0]} on {names[0]}")
        fewest = min(self.cells[cell] for cell in cells)
        numbers = None if chosen is None else _replicate_numbers(chosen, fewest)
        for cell in cells:
            every = np.arange(1, self.cells[cell] + 1)
            yield ResultCell(self.folder, *cell), every if numbers is None else numbers

    def replay(self, cell: ResultCell, replicates: Ints) -> "Replay":
        from mse.run.replay import Replay

        trial = self.trials[cell.trial]
        return Replay.of(cell, trial, self.batch(trial, replicates))

    def batch(self, trial: Trial, replicates: Ints) -> "Batch":
        from mse.run.batch import Batch

        draws = self.given.for_trial(trial)[replicates - 1] if self.given else None
        return Batch(self.manifest.seed, replicates, draws)

    @functools.cached_property
    def given(self) -> GivenDraws | None:
        return read_stored_draws(self.folder) if self.manifest.given_draws_hash else None


def _replicate_numbers(chosen: int | Iterable[int], held: int) -> Ints:
    numbers = np.unique(np.array(list(chosen) if isinstance(chosen, Iterable) else [chosen]))
    if numbers.dtype.kind not in "iu" or numbers[0] < 1 or numbers[-1] > held:
        raise InputError(f"these results have the replicates 1 to {held}")
    return numbers.astype(np.int64)


def _parts(numbers: Ints, size: int) -> list[Ints]:
    """Sorted numbers, in groups that each lie within `size` of one another."""
    return np.split(numbers, np.flatnonzero(np.diff((numbers - 1) // max(size, 1))) + 1)


def _frame(data: Any, **options: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(data, **options)
