"""A run's options, resolved and checked before any work starts."""

import contextlib
import hashlib
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import attrs

from mse._util.arguments import DEFAULT_REPLICATES, check_replicates, check_seed, option
from mse._util.files import file_name_for
from mse._util.progress import Progress
from mse.definition.grids import GridChoice, TrialChoice, load_trials
from mse.definition.setting_warnings import trial_notes
from mse.definition.trial import Trial
from mse.errors import InputError, copied_warnings, warn, warn_of
from mse.model.conditioning.draws_checks import check_given_draws
from mse.model.conditioning.draws_table import read_given_draws
from mse.model.conditioning.given_draws import GivenDraws, draws_key
from mse.model.conditioning.problem import ConditioningProblem
from mse.plugins.calling import Fault
from mse.plugins.finding import resolve_slas
from mse.plugins.histories import histories_like
from mse.plugins.kinds import kind_of
from mse.plugins.leaks import CheckFinding
from mse.plugins.sla_checks import quick_check
from mse.plugins.spec import SLASpec
from mse.run.identity import identity_text, sla_identity
from mse.run.simulator import Simulator
from mse.run.workers import WorkerDiedError, Workers
from mse.tables.frames import FileOrFrame, table_source

_GIVEN_DRAWS = "The draws are those of {}; the trials' priors and past surveys did not shape them."


@attrs.frozen(kw_only=True, eq=False)
class Plan:
    """The SLAs, trials, replicates and other options of a run, resolved and checked.

    Attributes:
        given: the user's parameter draws to use in place of conditioning, or None.
        precision: the target standard error of the 5% point of D10, or None for no target.
        command: the words typed after `mse`, for the manifest; None for a run from Python.
        check: whether to check that the user's SLAs carry no state from one replicate to another.
        warnings: the warnings given while the trials and draws were read.
        notes: lines to print above the results, such as the settings that were changed.
    """

    slas: list[SLASpec]
    trials: list[Trial]
    replicates: int
    seed: int
    given: GivenDraws | None = None
    precision: float | None = None
    command: list[str] | None = None
    check: bool = True
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        sla: Any,
        trials: TrialChoice = None,
        *,
        grid: GridChoice = None,
        settings: Mapping[str, Any] | None = None,
        replicates: int | None = None,
        seed: int = 1,
        parameters: FileOrFrame | None = None,
        precision: float | None = None,
        check: bool = True,
    ) -> "Plan":
        """Return the plan for the arguments of `run_trials`. A bad argument raises `InputError`."""
        slas = resolve_slas(sla)
        if precision is not None and not 0 < precision < math.inf:
            raise InputError(f"the precision must be above 0, not {precision}")
        with copied_warnings() as messages:
            chosen = load_trials(trials, grid=grid, settings=settings)
            given = None if parameters is None else read_given_draws(parameters, chosen)
        if replicates is None and given:
            replicates = min(given.rows_for(trial).size for trial in chosen)
        notes = list(trial_notes(chosen, settings))
        if parameters is not None:
            notes.append(_GIVEN_DRAWS.format(table_source(parameters, "parameters")))
        return cls(
            slas=slas,
            trials=chosen,
            replicates=check_replicates(DEFAULT_REPLICATES if replicates is None else replicates),
            seed=check_seed(seed),
            given=given,
            precision=precision,
            check=check,
            warnings=tuple(messages),
            notes=tuple(notes),
        )

    def check_draws(self) -> dict[str, list[str]]:
        """Raise an error if population parameters cannot be obtained for one of the trials.

        The parameters come from conditioning, or from draws that the user supplied.

        Returns:
            The warnings that were given, by the name of each trial that they concern.
        """
        from mse.model.conditioning.posterior import check_feasible

        # Group the trials by the draws that they use, and then by their conditioning problem.
        by_draws: dict[Hashable, dict[ConditioningProblem, list[Trial]]] = {}
        for trial in self.trials:
            sharing = by_draws.setdefault(draws_key(trial, self.given), {})
            sharing.setdefault(ConditioningProblem.of(trial), []).append(trial)
        by_trial: dict[str, list[str]] = {}
        for sharing in by_draws.values():
            for trials in sharing.values():
                with copied_warnings() as messages:
                    if self.given:
                        check_given_draws(self.given, trials[0], self.replicates)
                    else:
                        check_feasible(trials[0], self.seed)
                by_trial |= {trial.name: [*messages] for trial in trials}
            if self.given and len(sharing) > 1:
                names = ", ".join(trials[0].name for trials in sharing.values())
                message = f"{names} would be conditioned differently, but use the same given draws"
                warn(message)
                for trial in itertools.chain(*sharing.values()):
                    by_trial[trial.name].append(message)
        return by_trial

    def check_slas(
        self, workers: Workers, progress: Progress, slas: Sequence[SLASpec] | None = None
    ) -> dict[str, str]:
        """Raise an error if one of the user's SLAs leaks state from one replicate to another.

        The check is skipped if `self.check` is False. `slas` defaults to the plan's SLAs.

        Returns:
            The warnings that were given, by the SLA's label.
        """
        slas = self.slas if slas is None else slas
        by_sla = {}
        for sla in slas:
            kind = kind_of(sla)
            kind.prepare(sla)
            if sla.is_built_in:
                continue
            if not self.check:
                if Fault.LEAK in kind.faults:
                    message = f"SLA {sla.name} was not checked for leaks between replicates"
                    by_sla[sla.label] = message
                continue
            siblings = [other for other in slas if other is not sla and other.name == sla.name]
            task, finding = (sla, siblings[:2], self.trials[0]), None
            workers.awaited = f"SLA {sla.label}"
            # Check the SLA on the kind of worker that the run will use. If the worker crashes, the
            # run itself reports that later.
            with contextlib.suppress(WorkerDiedError), workers.reporting_stalls(progress.warn):
                if Fault.LEAK in kind.faults:
                    processes = kind.runs_in == "Python"
                    (finding,) = workers.map(
                        _quick_check, [task], processes=processes, start_serially=True
                    )
                else:
                    finding = _quick_check(task)
            workers.awaited = ""
            if finding and finding.rejects_sla:
                raise InputError(
                    f"{finding.message} To run it all the same, add "
                    f"{option('--no-check', 'check=False')}."
                )
            if finding:
                by_sla[sla.label] = finding.message
        warn_of(by_sla.values())
        return by_sla

    def simulator(self, workers: Workers, progress: Progress) -> Simulator:
        """Return a simulator with this plan's seed, and any parameter draws that the user gave."""
        return Simulator(seed=self.seed, workers=workers, given=self.given, progress=progress)

    def request(self) -> dict[str, Any]:
        """Return the manifest's entry for this run: its SLAs, trials, replicates and precision."""
        return {
            "slas": [sla.label for sla in self.slas],
            "trials": [trial.name for trial in self.trials],
            "replicates": self.replicates,
            "precision": self.precision,
        }

    def folder_name(self) -> str:
        """Return the default name of the results folder, from a hash of the run's inputs."""
        slas = [sla_identity(sla) for sla in self.slas]
        histories = list(dict.fromkeys(trial.history for trial in self.trials))
        trials = [
            (attrs.evolve(t, description=""), histories.index(t.history)) for t in self.trials
        ]
        draws = self.given and self.given.digest
        parts = (self.request(), slas, trials, histories, self.seed, draws)
        digest = hashlib.sha256(identity_text(parts).encode(errors="replace")).hexdigest()[:6]
        return f"{file_name_for(self.slas[0].label).rpartition('-')[0]}-{digest}"


def _quick_check(task: tuple[SLASpec, list[SLASpec], Trial]) -> CheckFinding | None:
    sla, siblings, trial = task
    return quick_check(sla, histories_like(trial), siblings)
