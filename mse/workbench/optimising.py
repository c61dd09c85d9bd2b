"""`frontier`: how much need each gain in conservation costs."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import finite, whole_number
from mse._util.arrays import Floats
from mse._util.progress import Progress
from mse.definition.grids import GridChoice, TrialChoice
from mse.errors import MseWarning
from mse.plugins.finding import resolve_sla
from mse.plugins.spec import SLASpec
from mse.run.plan import Plan
from mse.run.workers import Workers
from mse.workbench.measures import (
    Difference,
    Measure,
    jackknife_interval,
    leave_group_out,
    paired_difference,
)
from mse.workbench.search import (
    Floor,
    ParameterSearch,
    ReplicateRange,
    Score,
    SearchRuns,
    Setting,
    searched_parameters,
)
from mse.workbench.tuning import usual_trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_REPLICATES = 4_000
_POINTS_FOR_ONE, _POINTS_FOR_EACH = 13, 50


@attrs.frozen(kw_only=True, eq=False)
class Frontier:
    """Both frames have the columns sla, conservation, worst_trial, need and the parameters.

    Attributes:
        table: up to 15 settings that no other beats on both counts, scored on fresh replicates.
        tried: every setting, scored on the searched replicates.
        conservation, need: what those two columns hold, in words.
        floor: the value of `conservation` at which the floor is just met.
    """

    name: str
    table: pd.DataFrame = attrs.field(repr=False)
    tried: pd.DataFrame = attrs.field(repr=False)
    conservation: str
    need: str
    floor: float
    searched: ReplicateRange
    fresh: ReplicateRange

    @classmethod
    def of(cls, candidates: ParameterSearch, *, including: Sequence[Setting] = ()) -> "Frontier":
        level = candidates.floors[0].level
        return cls(
            name=candidates.sla.label,
            table=candidates.frontier(including=including),
            tried=candidates.tried(),
            conservation=candidates.conservation_words,
            need=candidates.need_words,
            floor=0.0 if isinstance(level, SLASpec) else level,
            searched=candidates.bench.searched,
            fresh=candidates.bench.fresh,
        )

    def plot(self, marked: Mapping[str, tuple[float, float]] | None = None) -> "Figure":
        """`marked` adds labelled points, each as (conservation, need)."""
        from mse.figures.search_figures import frontier_figure

        return frontier_figure(
            self.table,
            self.tried,
            title=f"{self.name}, varying {', '.join(self.table.columns[4:])}",
            conservation=self.conservation,
            need=self.need,
            floor=self.floor,
            marked=marked or {},
        )


def frontier(
    sla: Any,
    trials: TrialChoice = None,
    *,
    vary: Mapping[str, Sequence[float]],
    points: int | None = None,
    conservation: str = "D10@5",
    need: str = "N9@mean",
    floor: Any = 1.0,
    replicates: int | None = None,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    parameters: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    check: bool = True,
    progress: Progress | None = None,
) -> Frontier:
    """Map the trade-off, as `mse frontier` does. The other arguments are those of `run_trials`.

    Args:
        trials: by default the SLA's tuning trial.
        vary: the lowest and highest value of each parameter, as in {"p": (1, 4)}.
        points: how many settings to try: by default 13 for one parameter, or 50 a parameter.
        conservation, need: measures, taken in the worst trial and averaged over the trials.
        floor: a number to mark; or an SLA, and conservation is then the difference from it.
    """
    spec = resolve_sla(sla, checked=False)
    knobs = searched_parameters(spec, vary)
    if points is None:
        points = _POINTS_FOR_ONE if len(knobs) == 1 else _POINTS_FOR_EACH * len(knobs)
    points = whole_number("points", points, 2, 100_000)
    plan = Plan.of(
        spec,
        usual_trials(spec, trials, grid),
        grid=grid,
        settings=settings,
        replicates=_REPLICATES if replicates is None and parameters is None else replicates,
        seed=seed,
        parameters=parameters,
        check=check,
    )
    candidates = ParameterSearch(
        sla=spec,
        knobs=knobs,
        floors=[Floor.of(conservation, floor)],
        need=Measure.parse(need, default=None),
        bench=SearchRuns.of(
            plan, Workers(jobs, scheduler), progress, fresh_replicates=plan.replicates
        ),
    )
    if len(knobs) == 1:
        shares = np.linspace(0, 1, points)[:, None]
    else:
        from scipy.stats import qmc

        shares = qmc.Halton(len(knobs), rng=plan.seed).random(points)
    low, high = np.array([(knob.low, knob.high) for knob in knobs]).T
    with candidates.bench.workers:
        candidates.score([candidates.rounded(low + share * (high - low)) for share in shares])
        return Frontier.of(candidates)


_OPTIMISING_REPLICATES = 2_000
_FRESH_FOR_EACH = 5
_EVALUATIONS_A_PARAMETER = 100
_POPULATION_A_PARAMETER = 5


@attrs.frozen(kw_only=True, eq=False)
class Optimum:
    """What `optimise` found. Apart from `is_feasible`, every figure is from fresh replicates.

    Attributes:
        sla: the best setting, which any function that takes an SLA accepts.
        values: its varied parameters.
        is_feasible: whether it met every floor on the searched replicates. If no setting did, it
            is the one that came nearest.
        floors: for each floor and trial, the measure, the floor, their difference with its 95%
            interval, and a verdict: better, same, within noise or worse.
        need: the need measure, averaged over the trials.
        baseline: the label of the first floor's SLA, or else of the SLA as it was given, if any.
        gain: `need` less the baseline's, with its 95% interval.
        frontier: the trade-off among all the settings tried.
    """

    sla: SLASpec
    values: dict[str, float]
    is_feasible: bool
    floors: pd.DataFrame = attrs.field(repr=False)
    need: float
    baseline: str | None
    gain: Difference | None
    frontier: Frontier = attrs.field(repr=False)

    @property
    def is_confirmed(self) -> bool:
        """Whether it was feasible, and fresh replicates show no floor to be clearly broken."""
        return self.is_feasible and not (self.floors.verdict == "worse").any()

    def plot(self) -> "Figure":
        table = self.frontier.table
        best = table[table.sla == self.sla.label].iloc[0]
        marked = {"best found": (best.conservation, best.need)}
        if self.gain and self.floors.floor_sla.iloc[0]:
            marked[str(self.baseline)] = (0.0, self.need - self.gain.value)
        return self.frontier.plot(marked)


def optimise(
    sla: Any,
    trials: TrialChoice = None,
    *,
    vary: Mapping[str, Sequence[float]],
    floors: Mapping[str, Any] | None = None,
    need: str = "N9@mean",
    margin: float = 0.0,
    evaluations: int | None = None,
    replicates: int | None = None,
    fresh_replicates: int | None = None,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    parameters: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    check: bool = True,
    progress: Progress | None = None,
) -> Optimum:
    """Search several parameters, as `mse optimise` does. The other arguments are `run_trials`'s.

    Args:
        trials: by default the SLA's tuning trial.
        vary: the lowest and highest value of each parameter, as in {"p": (1, 4)}.
        floors: for each measure a number, or an SLA to be no worse than, in every trial. The
            default is {"D10@5": 1}.
        need: the measure to make best, averaged over the trials.
        margin: by how much the search must clear each floor, to leave room for noise.
        evaluations: about how many settings to try; by default 100 a parameter.
        replicates, fresh_replicates: by default 2,000, and five times as many.
    """
    spec = resolve_sla(sla, checked=False)
    knobs, margin = searched_parameters(spec, vary), finite("the margin", margin)
    if evaluations is None:
        evaluations = _EVALUATIONS_A_PARAMETER * len(knobs)
    evaluations = whole_number("evaluations", evaluations, 10, 1_000_000)
    plan = Plan.of(
        spec,
        usual_trials(spec, trials, grid),
        grid=grid,
        settings=settings,
        replicates=_OPTIMISING_REPLICATES
        if replicates is None and parameters is None
        else replicates,
        seed=seed,
        parameters=parameters,
        check=check,
    )
    if fresh_replicates is None:
        fresh_replicates = _FRESH_FOR_EACH * plan.replicates
    wanted = {"D10@5": 1.0} if floors is None else floors
    candidates = ParameterSearch(
        sla=spec,
        knobs=knobs,
        floors=[Floor.of(measure, level) for measure, level in wanted.items()],
        need=Measure.parse(need, default=None),
        bench=SearchRuns.of(
            plan, Workers(jobs, scheduler), progress, fresh_replicates=fresh_replicates
        ),
    )
    with candidates.bench.workers:
        _evolve(candidates, margin, evaluations)
        return _confirmed(candidates, margin)


def _shortfall(score: Score, margin: float) -> float:
    return float(np.maximum(margin - score.margins, 0).sum())


def _evolve(candidates: ParameterSearch, margin: float, evaluations: int) -> None:
    """Differential evolution needs no gradient, so it copes with a stepped objective.

    A whole generation is run at once, and so shares its draws and its no-strike runs.
    """
    from scipy.optimize import NonlinearConstraint, differential_evolution

    knobs = candidates.knobs

    def scores(columns: Any) -> list[Score]:
        settings = np.reshape(columns, (len(knobs), -1)).T
        return candidates.score([*map(candidates.rounded, settings)])

    def shortfalls(columns: Any) -> Floats:
        own = np.array([_shortfall(score, margin) for score in scores(columns)])
        return own[None] if np.ndim(columns) == 2 else own

    def costs(columns: Any) -> Floats:
        return np.array([-candidates.need.sign * score.need for score in scores(columns)])

    starts = [knob.start for knob in knobs]
    is_inside = all(k.start is not None and k.low < k.start < k.high for k in knobs)
    search: Any = differential_evolution
    search(
        costs,
        [(knob.low, knob.high) for knob in knobs],
        constraints=NonlinearConstraint(shortfalls, -np.inf, 0),
        integrality=[knob.is_whole for knob in knobs],
        x0=starts if is_inside else None,
        popsize=_POPULATION_A_PARAMETER,
        maxiter=max(1, evaluations // (_POPULATION_A_PARAMETER * len(knobs)) - 1),
        recombination=0.9,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=candidates.bench.plan.seed,
    )


def _confirmed(candidates: ParameterSearch, margin: float) -> Optimum:
    need, bench, names = candidates.need, candidates.bench, candidates.statistics

    def rank(setting: Setting) -> tuple[float, float]:
        score = candidates.scores[setting]
        return _shortfall(score, margin), -need.sign * score.need

    best = min(candidates.scores, key=rank)
    sla, is_feasible = candidates.set_to(best), rank(best)[0] == 0
    if not is_feasible:
        message = "no setting that was tried meets every floor; this is the one that came nearest"
        warnings.warn(message, MseWarning, stacklevel=3)
    others = [floor.level for floor in candidates.floors if isinstance(floor.level, SLASpec)]
    if not others and all(knob.start is not None for knob in candidates.knobs):
        others = [candidates.sla]
    own, *theirs = bench.run([sla, *others], names, bench.fresh)
    gain = None
    if others:
        gaps = [
            leave_group_out(need, values[0]) - leave_group_out(need, baseline[0])
            for values, baseline in zip(own, theirs[0], strict=True)
        ]
        gain = jackknife_interval(np.mean(gaps, axis=0))
    by_sla = dict(zip(others, theirs, strict=True))
    return Optimum(
        sla=sla,
        values=candidates.named(best),
        is_feasible=is_feasible,
        floors=pd.DataFrame(_floor_rows(candidates, own, by_sla)),
        need=float(need.of(own[:, 0]).mean()),
        baseline=others[0].label if others else None,
        gain=gain,
        frontier=Frontier.of(candidates, including=[best]),
    )


def _floor_rows(
    candidates: ParameterSearch, own: Floats, by_sla: Mapping[SLASpec, Floats]
) -> Iterator[dict[str, Any]]:
    for floor in candidates.floors:
        measure, level = floor.measure, floor.level
        column = candidates.statistics.index(measure.statistic)
        for row, trial in enumerate(candidates.bench.trial_names):
            values = own[row, column]
            if isinstance(level, SLASpec):
                against = by_sla[level][row, column]
            else:
                against = np.full(values.size, level)
            difference = paired_difference(measure, values, against)
            yield {
                "measure": str(measure),
                "floor_sla": level.label if isinstance(level, SLASpec) else "",
                "trial": trial,
                "value": float(measure.of(values)),
                "floor": float(measure.of(against)),
                "difference": difference.value,
                "low": difference.low,
                "high": difference.high,
                "verdict": difference.verdict(measure),
            }
