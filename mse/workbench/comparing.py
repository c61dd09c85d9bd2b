"""`compare`: paired differences between SLAs, trial by trial, and a ranking."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import finite, one_or_several, option
from mse._util.arrays import Floats
from mse._util.display import ShowsTable
from mse._util.progress import Progress, listener
from mse._util.public_calls import public
from mse.definition.grids import GridChoice, TrialChoice
from mse.definition.setting_warnings import trial_notes
from mse.definition.trial import Trial
from mse.errors import InputError, unknown, warn
from mse.model.catalogue import Verdict
from mse.results import Results
from mse.run.plan import Plan
from mse.run.simulator import Simulator
from mse.run.sla_choices import SLAChoices
from mse.run.stored_results import StoredResults, labels_of, reader_of
from mse.run.verdicts import D10Estimate, Verdicts, judge_trials
from mse.run.workers import Scheduler, Workers
from mse.tables.frames import FileOrFrame
from mse.workbench.differences import beaten, leave_group_out, paired_columns, ranked
from mse.workbench.measures import Measure, statistics_of

USUAL_MEASURES = ("D10@5", "N9@5", "N9@50")
_CONSERVATION, _NEED = Measure("D10", 5), Measure("N9", None)
# A trial, and its values as (SLAs, statistics, replicates).
_Trials: TypeAlias = Iterator[tuple[Trial, Floats]]


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Comparison(ShowsTable):
    """The result of `compare`: paired differences between SLAs, their verdicts and a ranking.

    Attributes:
        baseline: the label of the SLA that the others are compared with.
        floor: the level that the 5% point of D10 should reach.
        differences: for each other SLA, trial and measure: its value, the baseline's, their
            difference with its 95% interval, and a verdict: better, same, within noise or worse.
        ranking: the SLAs from best to worst. `shortfall` is how far the 5% point of D10 is under
            the floor, summed over all the trials. `judged_shortfall` and `judged_N9_mean` leave
            out the trials that are set apart (where the floor is missed even with no hunting), and
            decide the rank. `met`, `undecided` and `missed` count trials. `beaten_by` lists the
            SLAs that are ahead on both conservation and need, and `clearly_beaten_by` lists the
            SLAs for which both leads exceed Monte Carlo noise.
        verdicts: for each SLA and trial: the 5% point of D10, its standard error, the verdict,
            and, if the trial is set apart, the 5% point of D10 with no strikes.
        notes: what the command prints above the results, such as the settings that were changed.
    """

    baseline: str
    floor: float
    differences: pd.DataFrame
    ranking: pd.DataFrame
    verdicts: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    notes: tuple[str, ...] = ()

    def _headline(self) -> tuple[str, pd.DataFrame]:
        title = f"Comparison with a floor of {self.floor:g}, on the trials that are not set apart"
        judged = ["met", "undecided", "missed", "judged_shortfall", "judged_N9_mean"]
        return title, self.ranking.filter(["rank", "sla", *judged, "ahead_on"])


@public(
    results='"my-run", or to run SLAs and compare them, sla=["lwFc", "interim"]',
    sla='["lwFc", "interim"]',
)
def compare(
    results: Results | str | os.PathLike[str] | None = None,
    *,
    sla: SLAChoices | None = None,
    trials: TrialChoice = None,
    baseline: str | None = None,
    measures: str | Iterable[str] | None = USUAL_MEASURES,
    floor: float = 1.0,
    replicates: int | None = None,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    parameters: FileOrFrame | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    check: bool = True,
    progress: Progress | bool | None = None,
) -> Comparison:
    """Compare SLAs trial by trial, and rank them, as `mse compare` does.

    Args:
        results: a finished run, or its folder. If None, the SLAs are run, and nothing is saved.
        sla: the SLAs to run; or with `results` the labels to compare, by default all.
        trials: the trials to run or to take from `results`, by default all.
        baseline: the label that the others are compared with; by default the first.
        measures: the statistics to compare, each with a percentile or "mean", as in "D10@5",
            "N9@50" or "N9@mean".
        floor: the level that the 5% point of D10 should reach, for the ranking.
        replicates: how many to run, by default 400.
        grid, settings, seed, parameters, jobs, scheduler, check: as for `run_trials`.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        The paired differences and the ranking.

    Example:
        >>> import mse
        >>> found = mse.compare(sla=["need", "zero"], trials="GF01-1C", measures="D10@5")
        >>> found.differences[["sla", "baseline", "verdict"]].values.tolist()
        [['zero', 'need', 'better']]
    """
    chosen = list(dict.fromkeys(map(Measure.parse, _listed(measures) or USUAL_MEASURES)))
    names, floor = statistics_of(_CONSERVATION, _NEED, *chosen), finite("the floor", floor)
    progress = listener(progress)
    given: dict[str, Any] = {"replicates": replicates, "grid": grid, "settings": settings or None}
    given |= {"seed": seed, "parameters": parameters}
    run = {name: value for name, value in given.items() if value is not None}
    if results is not None:
        unused = {
            option("--jobs"): jobs,
            option("--scheduler"): scheduler,
            option("--no-check", "check=False"): not check,
        }
        for name, value in unused.items():
            if value:
                warn(f"{name} has no effect, since a finished run is only read")
        if run:
            raise InputError(f"a finished run's {next(iter(run))} cannot be changed by compare")
        reader = reader_of(results)
        simulator = reader.simulator(Workers())
        labels, by_trial = _stored(reader, sla, trials, baseline, names, progress)
    elif sla is None:
        raise InputError(f"give a results folder, or the SLAs to run with {option('--sla')}")
    else:
        plan = Plan.of(sla, trials, check=check, **run)
        for measure in chosen:
            measure.check(plan.replicates)
        labels, progress.trial_notes = [each.label for each in plan.slas], plan.notes
        simulator = plan.simulator(Workers(jobs, scheduler), progress)
        by_trial = _simulated(plan, simulator, names)
    if len(labels) < 2:
        raise InputError(f"a comparison needs two SLAs or more, but there is only {labels[0]}")
    if baseline is not None and baseline not in labels:
        raise unknown("baseline", baseline, labels)
    with simulator.workers:
        found = _compared(labels, baseline or labels[0], by_trial, chosen, names, floor, simulator)
    return attrs.evolve(found, notes=tuple(progress.trial_notes))


def _listed(names: str | Iterable[str] | None) -> list[str]:
    return [] if names is None else one_or_several(names)


def _stored(
    reader: StoredResults,
    sla: Any,
    trials: Any,
    baseline: str | None,
    names: list[str],
    progress: Progress,
) -> tuple[list[str], _Trials]:
    """Return the labels of the SLAs to compare, and their saved results for each trial.

    `names` are the performance statistics to read. Only the trials that every one of these SLAs has
    finished are included.
    """
    labels = labels_of(sla) if sla else reader.slas
    labels = list(dict.fromkeys([*labels, *_listed(baseline)]))
    for label in labels:
        if label not in reader.slas:
            raise unknown("SLA", str(label), reader.slas)
    wanted = reader.trial_names(trials)
    counts = {name: [reader.cells.get((label, name), 0) for label in labels] for name in wanted}
    shared = [name for name in wanted if min(counts[name])]
    if not shared:
        raise InputError(f"{reader.folder} has no trial that {' and '.join(labels)} all finished")
    if partial := [name for name in wanted if any(counts[name]) and name not in shared]:
        warn(f"not every SLA finished {', '.join(partial)}; those trials are left out")
    if any(len(set(counts[name])) > 1 for name in shared):
        warn("the SLAs have different numbers of replicates; only those they share are used")
    progress.trial_notes = trial_notes(reader.trials[name] for name in shared)

    def read(name: str) -> Floats:
        span = range(1, min(counts[name]) + 1)
        return np.stack([reader.cell(label, name).read(names, span) for label in labels])

    return labels, ((reader.trials[name], read(name)) for name in shared)


def _simulated(plan: Plan, simulator: Simulator, names: list[str]) -> _Trials:
    """Check and run the SLAs and trials in `plan`, and yield each trial with its results.

    The results are the values of the performance statistics listed in `names`.
    """
    plan.check_draws()
    plan.check_slas(simulator.workers, simulator.progress)
    by_trial = simulator.by_trial(plan.slas, plan.trials, names, range(1, plan.replicates + 1))
    yield from zip(plan.trials, by_trial, strict=True)


def _compared(
    labels: list[str],
    baseline: str,
    by_trial: _Trials,
    measures: list[Measure],
    names: list[str],
    floor: float,
    simulator: Simulator,
) -> Comparison:
    """Compare each SLA with the `baseline` SLA, and rank all the SLAs.

    `by_trial` yields each trial with every SLA's values of the statistics listed in `names`.
    `measures` are the summaries to compare, and `floor` is the level that the 5% point of D10
    should reach.
    """
    rows, estimates, trials = [], [], {}
    points: dict[str, list[Floats]] = {label: [] for label in labels}
    needs: dict[str, list[Floats]] = {label: [] for label in labels}
    for trial, values in by_trial:
        trials[trial.name] = trial
        by_sla = [dict(zip(names, statistics, strict=True)) for statistics in values]
        reference = by_sla[labels.index(baseline)]
        errors = _CONSERVATION.error(values[:, names.index(_CONSERVATION.statistic)])
        for label, columns, error in zip(labels, by_sla, errors, strict=True):
            points[label].append(leave_group_out(_CONSERVATION, columns[_CONSERVATION.statistic]))
            needs[label].append(leave_group_out(_NEED, columns[_NEED.statistic]))
            estimates.append(
                D10Estimate(
                    sla=label,
                    trial=trial.name,
                    lower5=points[label][-1][0],
                    lower5_se=error,
                    replicates=values.shape[-1],
                )
            )
            for measure in measures if label != baseline else ():
                row = _row(measure, columns[measure.statistic], reference[measure.statistic])
                rows.append({"sla": label, "baseline": baseline, "trial": trial.name} | row)
    verdicts = judge_trials(estimates, trials, simulator, floor=floor)
    rows.sort(key=lambda row: labels.index(row["sla"]))
    return Comparison(
        baseline=baseline,
        floor=floor,
        differences=pd.DataFrame(rows),
        ranking=_ranking(points, needs, floor, verdicts),
        verdicts=pd.DataFrame(
            {
                "sla": record.sla,
                "trial": record.trial,
                "value": record.lower5,
                "se": record.lower5_se,
                "verdict": record.verdict.value,
                "no_strikes": np.nan if record.no_strikes is None else record.no_strikes,
            }
            for record in verdicts.records.values()
        ),
    )


def _row(measure: Measure, values: Floats, baseline: Floats) -> dict[str, Any]:
    return {
        "measure": str(measure),
        "value": float(measure.of(values)),
        "baseline_value": float(measure.of(baseline)),
        **paired_columns(measure, values, baseline),
        "replicates": values.size,
    }


def _ranking(
    points: Mapping[str, list[Floats]],
    needs: Mapping[str, list[Floats]],
    floor: float,
    verdicts: Verdicts,
) -> pd.DataFrame:
    """Return the table that ranks the SLAs on conservation, and then on need satisfaction.

    For each SLA and trial, `points` has the 5% point of D10 and `needs` has the mean of N9, each
    followed by its jackknife values (see `leave_group_out`). A trial in which D10 misses the level
    `floor` even with no hunting does not affect the rank. If every trial is like that, all the SLAs
    get rank 1.
    """
    by_trial = {record.trial: record.no_strikes is None for record in verdicts.records.values()}
    is_judged = np.array([*by_trial.values()])
    gaps = {label: np.maximum(floor - np.array(each), 0) for label, each in points.items()}
    shortfalls = {label: each[is_judged].sum(axis=0) for label, each in gaps.items()}
    reasons, mean_needs, lowest = dict.fromkeys(points, ""), {}, {}
    if is_judged.any():
        mean_needs = {
            label: np.array(each)[is_judged].mean(axis=0) for label, each in needs.items()
        }
        lowest = {label: np.array(each)[is_judged].min(axis=0) for label, each in points.items()}
        reasons = ranked(shortfalls, mean_needs)
    rows = []
    for place, (label, reason) in enumerate(reasons.items(), 1):
        own = [record.verdict for record in verdicts.records.values() if record.sla == label]
        winners = beaten(label, shortfalls, lowest, mean_needs)
        rows.append(
            {
                "rank": place if mean_needs else 1,
                "sla": label,
                "trials_under_floor": int(np.count_nonzero(gaps[label][:, 0])),
                "shortfall": gaps[label].sum(axis=0)[0],
                "lowest_D10": min(each[0] for each in points[label]),
                "N9_mean": np.mean(needs[label], axis=0)[0],
                "ahead_on": reason,
                **{v.value: own.count(v) for v in Verdict if v is not Verdict.SET_APART},
                "judged_shortfall": shortfalls[label][0],
                "judged_N9_mean": mean_needs[label][0] if mean_needs else np.nan,
                "beaten_by": list(winners),
                "clearly_beaten_by": [other for other, is_clear in winners.items() if is_clear],
            }
        )
    return pd.DataFrame(rows)
