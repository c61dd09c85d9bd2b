"""Verdicts on the conservation objective: that the 5% point of D10 is at least 1.

A caller may choose a level other than 1, which is called the floor. `judge_trials` makes the
verdicts for the table of `run-trials`, for `compare` and for the report. Code that prints or draws
a verdict reads these records, and decides nothing itself.
"""

from collections.abc import Iterable, Mapping

import attrs

from mse.definition.trial import Trial
from mse.model.catalogue import Verdict
from mse.run.no_strikes import trials_set_apart
from mse.run.simulator import Simulator
from mse.run.stored_results import StoredResults


@attrs.frozen(kw_only=True)
class D10Estimate:
    """The 5% point of D10 for one SLA on one trial, from which a verdict is made.

    Attributes:
        sla, trial: the SLA's label and the trial's name.
        lower5, lower5_se: the 5% point, and its Monte Carlo standard error.
        replicates: the number of replicates behind the estimate.
        is_reference: whether the SLA was simulated only to be shown beside the user's SLAs.
    """

    sla: str
    trial: str
    lower5: float
    lower5_se: float
    replicates: int
    is_reference: bool = False


@attrs.frozen(kw_only=True)
class TrialVerdict(D10Estimate):
    """The verdict for one SLA on one trial, with the estimate that it was made from.

    Attributes:
        against_floor: whether the 5% point of D10 reaches the required level (the "floor"): met,
            undecided or missed.
        no_strikes: normally None. If the trial misses that level even with no hunting, and so is
            "set apart", this is the 5% point of D10 with no hunting.
    """

    against_floor: Verdict
    no_strikes: float | None

    @property
    def verdict(self) -> Verdict:
        """The verdict to report: met, undecided, missed or set apart.

        "Set apart" means that the trial misses the conservation objective even with no hunting.
        """
        return self.against_floor if self.no_strikes is None else Verdict.SET_APART


@attrs.frozen
class Verdicts:
    """The verdicts of several SLAs on several trials, in `records` by (SLA label, trial name)."""

    records: Mapping[tuple[str, str], TrialVerdict]

    @property
    def set_apart(self) -> dict[str, float]:
        """The trials that miss the conservation objective even with no hunting.

        Each trial's name is mapped to its 5% point of D10 with no hunting.
        """
        records = self.records.values()
        return {each.trial: each.no_strikes for each in records if each.no_strikes is not None}

    @property
    def undecided(self) -> list[TrialVerdict]:
        """The verdicts that are too close to call, given the Monte Carlo error.

        Reference SLAs, which are simulated only for comparison with the user's SLAs, are left out.
        """
        records = self.records.values()
        return [r for r in records if r.verdict is Verdict.UNDECIDED and not r.is_reference]


def judge_trials(
    estimates: Iterable[D10Estimate],
    trials: Mapping[str, Trial],
    simulator: Simulator,
    *,
    floor: float = 1.0,
    stored: StoredResults | None = None,
) -> Verdicts:
    """Judge whether each estimate of the 5% point of D10 reaches `floor`, keeping their order.

    If no SLA reaches `floor` in a trial, the trial is also tested with no hunting. If it then still
    clearly falls short, its verdict is "set apart" instead of met, undecided or missed. Reference
    SLAs, which are shown only for comparison, are ignored in this rule unless a trial has no other.

    Args:
        estimates: at most one for each SLA on each trial.
        trials: the trials of the estimates, by name.
        simulator: runs trials with no hunting. It must have the seed and draws of the estimates.
        floor: the level that the 5% point of D10 should reach.
        stored: results with the same seed and draws, which are read to save simulating.
    """
    against_floor = {each: Verdict.of(each.lower5, each.lower5_se, floor) for each in estimates}
    by_trial: dict[str, list[D10Estimate]] = {}
    for estimate in against_floor:
        by_trial.setdefault(estimate.trial, []).append(estimate)
    unmet = {}
    for name, every in by_trial.items():
        deciding = [each for each in every if not each.is_reference] or every
        if all(against_floor[each] is not Verdict.MET for each in deciding):
            unmet[trials[name]] = max(each.replicates for each in deciding)
    set_apart = trials_set_apart(simulator, unmet, floor, stored)
    return Verdicts(
        {
            (each.sla, each.trial): TrialVerdict(
                **attrs.asdict(each), against_floor=verdict, no_strikes=set_apart.get(each.trial)
            )
            for each, verdict in against_floor.items()
        }
    )


def judge_stored_results(stored: StoredResults, simulator: Simulator) -> Verdicts:
    """Return the verdict for each SLA on each trial in stored results, from their summary."""
    fields = ("sla", "trial", "lower5", "lower5_se", "replicates")
    estimates = [
        D10Estimate(**{name: row[name] for name in fields})
        for row in stored.summary_rows()
        if row["statistic"] == "D10"
    ]
    return judge_trials(estimates, stored.trials, simulator, stored=stored)
