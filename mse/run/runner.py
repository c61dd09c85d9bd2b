"""The main job: SLAs over trials, into a results folder."""

import functools
import itertools
import math
import warnings
from pathlib import Path

import attrs
import numpy as np

from mse._util.arguments import DEFAULT_REPLICATES, MOST_REPLICATES
from mse._util.arrays import Floats
from mse._util.folders import held_for_writing
from mse._util.progress import Progress
from mse.errors import MseWarning, warn_of
from mse.model.calendar import Calendar
from mse.model.catalogue import COLUMNS
from mse.model.summary import standard_error
from mse.run import folder as results_folder
from mse.run.batch import SLAError
from mse.run.manifest import Manifest
from mse.run.plan import Plan
from mse.run.recheck import changed_slas
from mse.run.store import (
    ResultCell,
    declare_columns,
    encode_unit,
    limit_columns,
    summarise_cell,
    write_summary,
)
from mse.run.stored_results import StoredResults
from mse.run.tasks import Request, run_requests
from mse.run.workers import Workers


def run_plan(
    plan: Plan,
    out: Path,
    workers: Workers,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    chunk: int | None = None,
) -> tuple[StoredResults | None, str]:
    """Returns what finished, if anything, and the messages of the SLAs that failed, if any."""
    progress = progress or Progress()
    input_warnings = plan.check_draws()
    with workers:
        sla_warnings = plan.check_slas(workers, progress)
        with held_for_writing(out, progress):
            manifest = results_folder.admit(
                out,
                slas=plan.slas,
                trials=plan.trials,
                seed=plan.seed,
                given=plan.given,
                request=plan.request(),
                command=plan.command,
                overwrite=overwrite,
                find_changed_slas=functools.partial(
                    changed_slas, plan, out, workers=workers, progress=progress, overwrite=overwrite
                ),
            )
            run = _Run(plan, out, manifest, workers, progress, chunk)
            run.resume(input_warnings, sla_warnings)
            while run.compute() and run.raise_counts_for_precision():
                pass
            shown = [*sla_warnings.values(), *itertools.chain(*input_warnings.values())]
            stored = manifest.warnings_about([sla.label for sla in plan.slas], run.counts)
            warn_of(each for each in stored if each not in [*shown, *plan.warnings])
            return run.finish(), "\n".join(map(str, run.failures.values()))


@attrs.define
class _Run:
    plan: Plan
    out: Path
    manifest: Manifest
    workers: Workers
    progress: Progress
    chunk: int | None
    counts: dict[str, int] = attrs.field(factory=dict)
    failures: dict[str, SLAError] = attrs.field(factory=dict)

    def resume(self, input_warnings: dict[str, list[str]], sla_warnings: dict[str, str]) -> None:
        """Store the warnings so far, by trial and by SLA, and say what the folder already holds."""
        self.counts = {trial.name: self.plan.replicates for trial in self.plan.trials}
        self.manifest.forget_warnings(None, self.counts)
        for trial in self.counts:
            self._store([*self.plan.warnings, *input_warnings.get(trial, [])], None, trial)
            for sla, message in sla_warnings.items():
                self._store([message], sla, trial)
        cells = [
            ResultCell(self.out, sla.label, name) for sla in self.plan.slas for name in self.counts
        ]
        asked = self.plan.replicates * len(cells)
        if held := asked - sum(len(request.replicates) for request in self._missing()):
            self.progress.note(f"{self.out} already holds {held:,} of the {asked:,} replicates.")

    def compute(self) -> bool:
        """Compute what the folder lacks, and say whether any SLA is still going."""
        for done, result, warned in run_requests(
            self._missing(),
            keep=_encoded,
            seed=self.plan.seed,
            given=self.plan.given,
            workers=self.workers,
            progress=self.progress,
            chunk=self.chunk,
            abandoned=self.failures,
        ):
            if isinstance(result, SLAError):
                self.failures[done.sla.label] = result
            else:
                self._store(warned, done.sla.label, done.trial.name)
                ResultCell(self.out, done.sla.label, done.trial.name).write(done.replicates, result)
        return len(self.failures) < len(self.plan.slas)

    def raise_counts_for_precision(self) -> bool:
        """A trial's SLAs all get the same count, so that comparisons stay paired."""
        target, given, before = self.plan.precision, self.plan.given, dict(self.counts)
        if target is None:
            return False
        going = [sla.label for sla in self.plan.slas if sla.label not in self.failures]
        short = []
        for trial in self.plan.trials:
            count = self.counts[trial.name]
            cells = (ResultCell(self.out, sla, trial.name) for sla in going)
            values = (np.sort(cell.read(["D10"], range(1, count + 1))[0]) for cell in cells)
            error = max(float(standard_error(ordered, 5)) for ordered in values)
            if error >= target:
                growth = min(10, 1.2 * min(10, error / target) ** 2)
                rounded = DEFAULT_REPLICATES * math.ceil(growth * count / DEFAULT_REPLICATES)
                most = given.rows_for(trial).size if given else MOST_REPLICATES
                self.counts[trial.name] = min(rounded, most)
                short.append(f"{trial.name} ({error:.2g} at {count:,} replicates)")
        if short and self.counts == before:
            message = f"no more replicates can be had to reach the precision in {', '.join(short)}"
            warnings.warn(message, MseWarning, stacklevel=2)
        return self.counts != before

    def finish(self) -> StoredResults | None:
        manifest, own = self.manifest, {}
        for sla in self.plan.slas:
            for trial, count in self.counts.items():
                if not ResultCell(self.out, sla.label, trial).missing(range(1, count + 1)):
                    own[sla.label, trial] = count
                    finished = manifest.finished.setdefault(sla.label, {})
                    finished[trial] = max(count, finished.get(trial, 0))
        cells = manifest.cells()
        # The files are on this machine, wherever the tasks ran.
        with Workers(self.workers.jobs) as local:
            rows = local.map(
                lambda cell: summarise_cell(ResultCell(self.out, *cell), cells[cell]), cells
            )
            summaries = dict(zip(cells, rows, strict=True))
        write_summary(self.out, (row for rows in summaries.values() for row in rows))
        blocks = {len(Calendar.of(trial).block_starts) for trial in manifest.trials.values()}
        declare_columns(self.out, COLUMNS, blocks)
        for run in manifest.runs:
            covered = (cells.get((s, t), 0) for s in run["slas"] for t in run["trials"])
            run["unfinished"] = run["unfinished"] and min(covered) < run["replicates"]
        manifest.write(self.out)
        if any(cells[cell] > count for cell, count in own.items()):
            self.progress.note(
                f"{self.out} holds more replicates than asked for; summary.csv covers them all."
            )
        if not own:
            return None
        reader = StoredResults(self.out, manifest, own)
        reader.summaries = {cell: summaries[cell] for cell in own if own[cell] == cells[cell]}
        return reader

    def _store(self, messages: list[str], sla: str | None, trial: str) -> None:
        """Save warnings at once, so that no stored replicate outlives a crash without them."""
        if sum(self.manifest.add_warning(message, sla, trial) for message in messages):
            self.manifest.write(self.out)

    def _missing(self) -> list[Request]:
        return [
            Request(sla, trial, gap)
            for trial in self.plan.trials
            for sla in self.plan.slas
            if sla.label not in self.failures
            for gap in ResultCell(self.out, sla.label, trial.name).missing(
                range(1, self.counts[trial.name] + 1)
            )
        ]


def _encoded(request: Request, statistics: dict[str, Floats], limits: Floats) -> bytes:
    columns = statistics | limit_columns(limits)
    return encode_unit(request.sla.label, request.trial.name, request.replicates, columns)
