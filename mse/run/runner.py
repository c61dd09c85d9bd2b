"""Carrying out a run: simulating SLAs over trials, and saving the results in a folder."""

import functools
import itertools
import math
from pathlib import Path

import attrs
import numpy as np

from mse._util.arguments import DEFAULT_REPLICATES, MOST_REPLICATES, option
from mse._util.arrays import Floats
from mse._util.folders import held_for_writing
from mse._util.listing import brief_list
from mse._util.progress import Progress
from mse.errors import MseError, warn, warn_of
from mse.model.calendar import Calendar
from mse.model.summary import standard_error
from mse.run.batch import SLAError
from mse.run.folder import admit
from mse.run.manifest import Manifest
from mse.run.plan import Plan
from mse.run.simulator import Simulator
from mse.run.store import ResultCell, declare_columns, encode_unit, limit_columns, write_summary
from mse.run.stored_results import StoredResults
from mse.run.tasks import Request
from mse.run.workers import Workers

# A standard error falls with the square root of the number of replicates. Each round asks for 20%
# more replicates than that rule predicts, so that one round is usually enough, but for at most ten
# times the current number.
_PRECISION_MARGIN = 1.2
_MOST_GROWTH = 10
# A precision target is abandoned at once if even the maximum number of replicates would leave an
# error this many times the target. A smaller excess may be only noise in an early estimate.
_HOPELESS = 2


def run_plan(
    plan: Plan,
    out: Path,
    workers: Workers,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    chunk: int | None = None,
) -> tuple[StoredResults | None, str]:
    """Check a plan, compute the replicates that the folder `out` lacks, and write summary.csv.

    Returns:
        The finished results, or None if nothing finished; and the error messages of any SLAs that
        failed, or "" if none did.
    """
    progress = progress or Progress()
    simulator = plan.simulator(workers, progress)
    input_warnings = plan.check_draws()
    with workers:
        sla_warnings = plan.check_slas(workers, progress)
        with held_for_writing(out, progress):
            manifest = admit(plan, out, simulator, overwrite=overwrite)
            counts = {trial.name: plan.replicates for trial in plan.trials}
            run = _Run(plan, out, manifest, attrs.evolve(simulator, chunk=chunk), counts)
            run.store_first_warnings(input_warnings, sla_warnings)
            run.note_what_is_stored()
            run.compute()
            while run.raise_counts_for_precision():
                run.compute()
            results = run.finish()
            shown = [
                *plan.warnings,
                *sla_warnings.values(),
                *itertools.chain(*input_warnings.values()),
            ]
            stored = manifest.warnings_about([sla.label for sla in plan.slas], counts)
            warn_of(each for each in stored if each not in shown)
            return results, "\n".join(map(str, run.failures.values()))


@attrs.define
class _Run:
    """The state of a plan while it is carried out in a results folder.

    Attributes:
        counts: the number of replicates wanted, by trial. A precision target increases these.
        failures: the error of each SLA that has failed, by label. The other SLAs continue.
    """

    plan: Plan
    out: Path
    manifest: Manifest
    simulator: Simulator
    counts: dict[str, int]
    failures: dict[str, SLAError] = attrs.field(factory=dict)

    def store_first_warnings(self, by_trial: dict[str, list[str]], by_sla: dict[str, str]) -> None:
        """Save in the manifest the warnings given by the checks that precede the run.

        `by_trial` has the warnings about each trial's inputs, and they replace any stored warnings
        about those inputs. `by_sla` has the warnings about each SLA.
        """
        self.manifest.forget_warnings(None, self.counts)
        for trial in self.counts:
            self._store_warnings([*self.plan.warnings, *by_trial.get(trial, [])], None, trial)
            for sla, message in by_sla.items():
                self._store_warnings([message], sla, trial)

    def note_what_is_stored(self) -> None:
        """Tell the user how many of the requested replicates the folder already holds, if any."""
        asked = len(self.plan.slas) * sum(self.counts.values())
        if held := asked - sum(len(request.replicates) for request in self._missing()):
            self.simulator.progress.note(
                f"{self.out} already holds {held:,} of the {asked:,} replicates."
            )

    def compute(self) -> None:
        """Compute the replicates that the folder lacks, and save each group as it finishes."""
        for chunk, result, warned in self.simulator.run(self._missing(), _as_parquet):
            sla, trial = chunk.sla.label, chunk.trial.name
            if isinstance(result, SLAError):
                self.failures[sla] = result
            else:
                self._store_warnings(warned, sla, trial)
                ResultCell(self.out, sla, trial).write(chunk.replicates, result)

    def raise_counts_for_precision(self) -> bool:
        """Ask for more replicates of each trial that has not reached the precision target.

        The target is a standard error for the 5% point of D10. The new numbers go in `self.counts`,
        and the result is whether any of them rose. All the SLAs on a trial get the same number, so
        that comparisons stay paired.
        """
        target, given, before = self.plan.precision, self.plan.given, dict(self.counts)
        going = [sla.label for sla in self.plan.slas if sla.label not in self.failures]
        if target is None or not going:
            return False
        short, finest = [], 0.0
        for trial in self.plan.trials:
            count = self.counts[trial.name]
            cells = (ResultCell(self.out, sla, trial.name) for sla in going)
            values = (np.sort(cell.read(["D10"], range(1, count + 1))[0]) for cell in cells)
            error = max(float(standard_error(ordered, 5)) for ordered in values)
            if error >= target:
                most = given.rows_for(trial).size if given else MOST_REPLICATES
                best = error * math.sqrt(count / most)
                if given or best < _HOPELESS * target:
                    shortfall = min(error / target, _MOST_GROWTH)
                    growth = min(_PRECISION_MARGIN * shortfall**2, _MOST_GROWTH)
                    rounded = DEFAULT_REPLICATES * math.ceil(growth * count / DEFAULT_REPLICATES)
                    self.counts[trial.name] = min(rounded, most)
                short.append(f"{trial.name} ({error:.2g} at {count:,} replicates)")
                finest = max(finest, best)
        if short and self.counts == before:
            supply = "All the draws" if given else f"The most replicates, {MOST_REPLICATES:,},"
            warn(
                f"the precision is out of reach in {brief_list(short)}. "
                f"{supply} give about {finest:.2g}, so ask for "
                f"{option('--precision', 'a precision')} above that"
                f"{', or give more draws' if given else ''}"
            )
        return self.counts != before

    def finish(self) -> StoredResults | None:
        """Write summary.csv and the manifest. Return this run's results; None if none finished."""
        manifest = self.manifest
        done = {
            (sla.label, trial): count
            for sla in self.plan.slas
            for trial, count in self.counts.items()
            if not ResultCell(self.out, sla.label, trial).missing(range(1, count + 1))
        }
        manifest.mark_finished(done)
        # The summary is made from the files, since it covers earlier runs too and a large run's
        # replicates do not fit in memory. The files are local even if a cluster ran the tasks.
        whole = StoredResults(self.out, manifest, manifest.cells())
        whole.review()
        with Workers(self.simulator.workers.jobs) as local:
            summarise = functools.partial(whole.cell_summary, save=True)
            rows = itertools.chain(*local.map(summarise, whole.cells))
        declare_columns(
            self.out, {len(Calendar.of(t).block_starts) for t in manifest.trials.values()}
        )
        try:
            write_summary(self.out, rows)
        except MseError as error:
            manifest.write(self.out)
            raise MseError(
                f"{error}. The replicates are saved, but that file is out of date until you repeat "
                "the command"
            ) from error
        manifest.write(self.out)
        if any(whole.cells[cell] > count for cell, count in done.items()):
            self.simulator.progress.note(
                f"{self.out} holds more replicates than asked for; summary.csv covers them all."
            )
        # Repeated draws that are too few for a warning are mentioned in a note.
        used = (each for trial, each in whole.repeats.items() if trial in self.counts)
        for note in dict.fromkeys(f"{r}." for r in used if r.counts.max() > 1 and not r.warnings()):
            self.simulator.progress.note(note)
        return whole.narrowed_to(done) if done else None

    def _store_warnings(self, messages: list[str], sla: str | None, trial: str) -> None:
        """Save warnings in the manifest now, so a crash cannot leave results without them."""
        if sum(self.manifest.add_warning(message, sla, trial) for message in messages):
            self.manifest.write(self.out)

    def _missing(self) -> list[Request]:
        """Return the ranges of replicates that each SLA still has to run on each trial.

        SLAs that have failed are left out.
        """
        return [
            Request(sla, trial, gap)
            for trial in self.plan.trials
            for sla in self.plan.slas
            if sla.label not in self.failures
            for gap in ResultCell(self.out, sla.label, trial.name).missing(
                range(1, self.counts[trial.name] + 1)
            )
        ]


def _as_parquet(chunk: Request, statistics: dict[str, Floats], limits: Floats) -> bytes:
    columns = statistics | limit_columns(limits)
    return encode_unit(chunk.sla.label, chunk.trial.name, chunk.replicates, columns)
