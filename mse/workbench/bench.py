"""The trials and replicates that a search runs on, and the fresh ones that confirm its result."""

from collections.abc import Sequence

import attrs

from mse.arrays import Floats
from mse.run.limits import check_replicates
from mse.run.plan import Plan
from mse.run.progress import Progress
from mse.run.workers import Workers
from mse.sla.spec import SLASpec
from mse.warnings_log import warn_of


@attrs.frozen(kw_only=True)
class Sample:
    """Some replicates of one seed."""

    seed: int
    first: int
    last: int

    def __len__(self) -> int:
        return self.last + 1 - self.first

    def __str__(self) -> str:
        return f"replicates {self.first:,} to {self.last:,} of seed {self.seed}"


@attrs.frozen(kw_only=True, eq=False)
class Bench:
    """Every setting is tried on the same `searched` replicates, so the objective is not noisy."""

    plan: Plan
    searched: Sample
    fresh: Sample
    workers: Workers
    progress: Progress
    _checked: dict[str, list[SLASpec]] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(
        cls, plan: Plan, workers: Workers, progress: Progress | None, *, fresh_replicates: int
    ) -> "Bench":
        count, wanted = plan.replicates, check_replicates(fresh_replicates)
        fresh = Sample(seed=plan.seed, first=count + 1, last=count + wanted)
        if plan.given:
            held = min(plan.given.rows_for(trial).size for trial in plan.trials)
            if held >= count + min(count, wanted):
                fresh = attrs.evolve(fresh, last=min(fresh.last, held))
            else:
                # Too few draws are left, so the same ones meet new surveys.
                fresh = Sample(seed=(plan.seed + 1) % 2**63, first=1, last=count)
            if len(fresh) < wanted:
                warn_of([f"the given draws allow {len(fresh):,} fresh replicates, not {wanted:,}"])
        attrs.evolve(plan, replicates=max(count, fresh.last)).check_draws()
        searched = Sample(seed=plan.seed, first=1, last=count)
        progress = progress or Progress()
        progress.trial_notes = plan.notes
        return cls(plan=plan, searched=searched, fresh=fresh, workers=workers, progress=progress)

    @property
    def trial_names(self) -> list[str]:
        return [trial.name for trial in self.plan.trials]

    def run(self, slas: Sequence[SLASpec], statistics: Sequence[str], sample: Sample) -> Floats:
        """(SLAs, trials, statistics, replicates)"""
        from mse.run.in_memory import simulate

        for sla in slas:
            # Two settings of each SLA show state that outlasts a change of parameters.
            checked = self._checked.setdefault(sla.name, [])
            if len(checked) < 2 and all(sla.label != each.label for each in checked):
                checked.append(sla)
                if self.plan.check_slas(self.workers, self.progress, checked):
                    checked.append(sla)
        return simulate(
            # Copies, since one SLA may be both the start of a search and its yardstick.
            [attrs.evolve(sla) for sla in slas],
            self.plan.trials,
            statistics,
            replicates=range(sample.first, sample.last + 1),
            seed=sample.seed,
            workers=self.workers,
            given=self.plan.given,
            progress=self.progress,
        )
