"""`compare`: paired differences between SLAs, trial by trial, and a ranking."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import finite
from mse._util.arrays import Floats
from mse._util.progress import Progress
from mse.definition.cautions import trial_notes
from mse.definition.grids import GridChoice, TrialChoice
from mse.errors import InputError, unknown, warn
from mse.run.plan import Plan
from mse.run.results import Results, reader_of
from mse.run.store import ResultCell
from mse.run.workers import Workers
from mse.workbench.differences import leave_group_out, paired_columns, ranked
from mse.workbench.measures import Measure, statistics_of

_MEASURES = ("D10@5", "N9@5", "N9@50")
_CONSERVATION, _NEED = Measure("D10", 5), Measure("N9", None)
# A trial's name, and its values as (SLAs, statistics, replicates).
_Trials: TypeAlias = Iterator[tuple[str, Floats]]


@attrs.frozen(kw_only=True, eq=False)
class Comparison:
    """What `compare` found.

    Attributes:
        baseline: the label of the SLA that the others are compared with.
        floor: the level that the 5% point of D10 should reach.
        differences: for each other SLA, trial and measure: its value, the baseline's, their
            difference with its 95% interval, and a verdict: better, same, within noise or worse.
        ranking: the SLAs from best to worst. `shortfall` is how far the 5% point of D10 is under
            the floor, summed over the trials.
    """

    baseline: str
    floor: float
    differences: pd.DataFrame = attrs.field(repr=False)
    ranking: pd.DataFrame = attrs.field(repr=False)


def compare(
    results: Results | str | os.PathLike[str] | None = None,
    *,
    sla: Any = None,
    trials: TrialChoice = None,
    baseline: str | None = None,
    measures: str | Sequence[str] = _MEASURES,
    floor: float = 1.0,
    replicates: int | None = None,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    parameters: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    check: bool = True,
    progress: Progress | None = None,
) -> Comparison:
    """Compare SLAs trial by trial, and rank them, as `mse compare` does.

    Args:
        results: a finished run, or its folder. Without it the SLAs are run, and nothing is saved.
        sla: the SLAs to run; or with `results` the labels to compare, by default all.
        trials: the trials to run or to take from `results`, by default all.
        baseline: the label that the others are compared with; by default the first.
        measures: as in "D10@5", "N9@50" or "N9@mean".
        floor: the level that the 5% point of D10 should reach, for the ranking.
        replicates: how many to run, by default 400.
        grid, settings, seed, parameters, jobs, scheduler, check: as for `run_trials`.
        progress: what is told of the work as it goes.

    Returns:
        The paired differences and the ranking.

    Example:
        >>> import mse
        >>> found = mse.compare(sla=["need", "zero"], trials="GF01-1C", measures="D10@5")
        >>> found.differences[["sla", "baseline", "verdict"]].values.tolist()
        [['zero', 'need', 'better']]
    """
    chosen = list(dict.fromkeys(map(Measure.parse, _listed(measures) or _MEASURES)))
    names, floor = statistics_of(_CONSERVATION, _NEED, *chosen), finite("the floor", floor)
    progress = progress or Progress()
    given: dict[str, Any] = {"replicates": replicates, "grid": grid, "settings": settings or None}
    given |= {"seed": seed, "parameters": parameters}
    run = {name: value for name, value in given.items() if value is not None}
    if results is not None:
        for name, value in {"jobs": jobs, "scheduler": scheduler, "no-check": not check}.items():
            if value:
                warn(f"--{name} has no effect, since a finished run is only read")
        if run:
            raise InputError(f"a finished run's {next(iter(run))} cannot be changed by compare")
        labels, by_trial = _stored(results, sla, trials, baseline, names, progress)
    elif sla is None:
        raise InputError("give a results folder, or the SLAs to run with --sla")
    else:
        plan = Plan.of(sla, trials, check=check, **run)
        for measure in chosen:
            measure.check(plan.replicates)
        labels, progress.trial_notes = [each.label for each in plan.slas], plan.notes
        by_trial = _simulated(plan, Workers(jobs, scheduler), progress, names)
    if len(labels) < 2:
        raise InputError(f"a comparison needs two SLAs or more, but there is only {labels[0]}")
    if baseline is not None and baseline not in labels:
        raise unknown("baseline", baseline, labels)
    return _compared(labels, baseline or labels[0], by_trial, chosen, names, floor)


def _listed(names: str | Iterable[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _stored(
    results: Any, sla: Any, trials: Any, baseline: str | None, names: list[str], progress: Progress
) -> tuple[list[str], _Trials]:
    """Return the labels to compare, and their values on the trials that all have finished."""
    reader = reader_of(results)
    labels = _listed(sla) or reader.slas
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
        return np.stack(
            [ResultCell(reader.folder, label, name).read(names, span) for label in labels]
        )

    return labels, ((name, read(name)) for name in shared)


def _simulated(plan: Plan, workers: Workers, progress: Progress, names: list[str]) -> _Trials:
    """Check the plan's SLAs, and yield their values on each trial."""
    plan.check_draws()
    with workers:
        plan.check_slas(workers, progress)
        simulator, replicates = plan.simulator(workers, progress), range(1, plan.replicates + 1)
        by_trial = simulator.by_trial(plan.slas, plan.trials, names, replicates)
        yield from zip((trial.name for trial in plan.trials), by_trial, strict=True)


def _compared(
    labels: list[str],
    baseline: str,
    by_trial: _Trials,
    measures: list[Measure],
    names: list[str],
    floor: float,
) -> Comparison:
    rows = []
    points: dict[str, list[Floats]] = {label: [] for label in labels}
    needs: dict[str, list[Floats]] = {label: [] for label in labels}
    for trial, values in by_trial:
        by_sla = [dict(zip(names, statistics, strict=True)) for statistics in values]
        reference = by_sla[labels.index(baseline)]
        for label, columns in zip(labels, by_sla, strict=True):
            points[label].append(leave_group_out(_CONSERVATION, columns[_CONSERVATION.statistic]))
            needs[label].append(leave_group_out(_NEED, columns[_NEED.statistic]))
            for measure in measures if label != baseline else ():
                row = _row(measure, columns[measure.statistic], reference[measure.statistic])
                rows.append({"sla": label, "baseline": baseline, "trial": trial} | row)
    rows.sort(key=lambda row: labels.index(row["sla"]))
    return Comparison(
        baseline=baseline,
        floor=floor,
        differences=pd.DataFrame(rows),
        ranking=_ranking(points, needs, floor),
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
    points: Mapping[str, list[Floats]], needs: Mapping[str, list[Floats]], floor: float
) -> pd.DataFrame:
    """Return the ranking, from each SLA's `leave_group_out` arrays for each trial."""
    gaps = {label: np.maximum(floor - np.array(each), 0) for label, each in points.items()}
    shortfalls = {label: each.sum(axis=0) for label, each in gaps.items()}
    mean_needs = {label: np.mean(each, axis=0) for label, each in needs.items()}
    return pd.DataFrame(
        {
            "rank": rank,
            "sla": label,
            "trials_under_floor": int(np.count_nonzero(gaps[label][:, 0])),
            "shortfall": shortfalls[label][0],
            "lowest_D10": min(each[0] for each in points[label]),
            "N9_mean": mean_needs[label][0],
            "ahead_on": reason,
        }
        for rank, (label, reason) in enumerate(ranked(shortfalls, mean_needs).items(), 1)
    )
