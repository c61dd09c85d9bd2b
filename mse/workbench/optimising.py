"""`frontier` and `optimise`: what conservation costs in need, and the setting that does best."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import finite, option, whole_number
from mse._util.arrays import Floats
from mse._util.display import ShowsTable
from mse._util.progress import Progress
from mse._util.public_calls import public
from mse.definition.grids import GridChoice, TrialChoice
from mse.errors import warn
from mse.model.catalogue import Verdict
from mse.plugins.finding import resolve_sla
from mse.plugins.spec import SLASpec
from mse.run.plan import Plan
from mse.run.sla_choices import SLAChoice
from mse.run.workers import Scheduler, Workers
from mse.tables.frames import FileOrFrame
from mse.workbench.differences import (
    Difference,
    jackknife_interval,
    leave_group_out,
    paired_columns,
)
from mse.workbench.measures import Measure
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


_FRONTIER_REPLICATES, _OPTIMISING_REPLICATES = 4_000, 2_000
_FRESH_FOR_EACH = 5
_EVALUATIONS_A_PARAMETER = 100
_POPULATION_A_PARAMETER = 5
_POINTS_FOR_ONE, _POINTS_FOR_EACH = 13, 50
# A floor that is another SLA has an error too, so the paired interval judges it.
_PAIRED_STATES = {
    "better": Verdict.MET,
    "same": Verdict.MET,
    "within noise": Verdict.UNDECIDED,
    "worse": Verdict.MISSED,
}


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Frontier(ShowsTable):
    """The trade-off that `frontier` found.

    Both frames have the columns sla, conservation, worst_trial, need and the parameters.

    Attributes:
        name: the SLA's label.
        table: up to 15 settings that no other beats on both counts, scored on fresh replicates.
        tried: every setting, scored on the searched replicates.
        conservation, need: what those two columns hold, in words.
        floor: the value of `conservation` at which the floor is just met.
        searched, fresh: the two sets of replicates.
        notes: what the command prints above the results, such as the settings that were changed.
    """

    name: str
    table: pd.DataFrame
    tried: pd.DataFrame
    conservation: str
    need: str
    floor: float
    searched: ReplicateRange
    fresh: ReplicateRange
    notes: tuple[str, ...] = ()

    def _headline(self) -> tuple[str, pd.DataFrame]:
        return f"Frontier of {self.name}: {self.conservation}, against {self.need}", self.table

    @classmethod
    def of(cls, candidates: ParameterSearch, *, including: Sequence[Setting] = ()) -> "Frontier":
        """Return the frontier of a search.

        Args:
            candidates: the search, with the settings that it has tried.
            including: settings to put in the table even if they are beaten.

        Returns:
            The frontier, scored on the search's fresh replicates.
        """
        level = candidates.floors[0].level
        return cls(
            name=candidates.sla.label,
            table=candidates.frontier(including=including),
            tried=candidates.tried(),
            conservation=candidates.conservation_words,
            need=candidates.need_words,
            floor=0.0 if isinstance(level, SLASpec) else level,
            searched=candidates.runs.searched,
            fresh=candidates.runs.fresh,
            notes=candidates.runs.plan.notes,
        )

    @public()
    def plot(self, marked: Mapping[str, tuple[float, float]] | None = None) -> "Figure":
        """Draw need against conservation.

        Args:
            marked: further points to show, each as (conservation, need) by its label.

        Returns:
            A matplotlib figure.
        """
        from mse.figures.searches import frontier_figure

        return frontier_figure(
            self.table,
            self.tried,
            title=f"{self.name}, varying {', '.join(self.table.columns[4:])}",
            conservation=self.conservation,
            need=self.need,
            floor=self.floor,
            marked=marked or {},
        )


@public()
def frontier(
    sla: SLAChoice,
    trials: TrialChoice = None,
    *,
    vary: Mapping[str, Sequence[float]],
    points: int | None = None,
    conservation: str = "D10@5",
    need: str = "N9@mean",
    floor: float | SLAChoice = 1.0,
    replicates: int | None = None,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    parameters: FileOrFrame | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    check: bool = True,
    progress: Progress | bool | None = None,
) -> Frontier:
    """Map the trade-off between conservation and need, as `mse frontier` does.

    Args:
        sla: as for `run_trials`.
        trials: by default the SLA's tuning trial.
        vary: the lowest and highest value of each parameter, as in {"p": (1, 4)}.
        points: how many settings to try: by default 13 for one parameter, or 50 a parameter.
        conservation, need: measures, taken in the worst trial and averaged over the trials.
        floor: a number to mark; or an SLA, and conservation is then the difference from it.
        replicates: of each trial, by default 4,000.
        grid, settings, seed, parameters, jobs, scheduler, check: as for `run_trials`.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        The settings that no other beats on both counts, and all that were tried.
    """
    spec = resolve_sla(sla, checked=False)
    varied = searched_parameters(spec, vary)
    if points is None:
        points = _POINTS_FOR_ONE if len(varied) == 1 else _POINTS_FOR_EACH * len(varied)
    points = whole_number("points", points, 2, 100_000)
    if replicates is None and parameters is None:
        replicates = _FRONTIER_REPLICATES
    plan = Plan.of(
        spec,
        usual_trials(spec, trials, grid),
        grid=grid,
        settings=settings,
        replicates=replicates,
        seed=seed,
        parameters=parameters,
        check=check,
    )
    search = ParameterSearch(
        sla=spec,
        varied=varied,
        floors=[Floor.of(conservation, floor)],
        need=Measure.parse(need, default=None),
        runs=SearchRuns.of(
            plan, Workers(jobs, scheduler), progress, fresh_replicates=plan.replicates
        ),
    )
    if len(varied) == 1:
        shares = np.linspace(0, 1, points)[:, None]
    else:
        from scipy.stats import qmc

        shares = qmc.Halton(len(varied), rng=plan.seed).random(points)
    low, high = np.array([(each.low, each.high) for each in varied]).T
    with search.runs.workers:
        search.score([search.rounded(low + share * (high - low)) for share in shares])
        return Frontier.of(search)


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Optimum(ShowsTable):
    """What `optimise` found. Apart from `is_feasible`, every figure is from fresh replicates.

    Attributes:
        sla: the best setting, which any function that takes an SLA accepts.
        values: its varied parameters.
        is_feasible: whether it met every floor that is not set apart, on the searched replicates.
            If no setting did, it is the one that came nearest.
        floors: for each floor and trial, the measure, the floor, their difference with its 95%
            interval, and a verdict: better, same, within noise or worse. `state` is met,
            undecided, missed or set apart. Where it is set apart, `no_strikes` has the measure
            with no strikes, which misses the floor too.
        need: the need measure, averaged over the trials.
        baseline: the label of the first floor's SLA, or else of the SLA as it was given, if any.
        gain: `need` less the baseline's, with its 95% interval.
        frontier: the trade-off among all the settings tried.
    """

    sla: SLASpec
    values: dict[str, float]
    is_feasible: bool
    floors: pd.DataFrame
    need: float
    baseline: str | None
    gain: Difference | None
    frontier: Frontier

    def _notes(self) -> tuple[str, ...]:
        return self.frontier.notes

    def _headline(self) -> tuple[str, pd.DataFrame]:
        outcome = "No floor is clearly broken" if self.is_confirmed else "It is not confirmed"
        return f"Optimum {self.sla.label}, with a need of {self.need:.3f}. {outcome}.", self.floors

    @property
    def is_confirmed(self) -> bool:
        """Whether it was feasible, and fresh replicates show no floor to be clearly broken."""
        return self.is_feasible and not (self.floors.state == Verdict.MISSED.value).any()

    def plot(self) -> "Figure":
        """Draw the frontier, with the best setting marked.

        Returns:
            A matplotlib figure.
        """
        table = self.frontier.table
        best = table[table.sla == self.sla.label].iloc[0]
        marked = {"best found": (best.conservation, best.need)}
        if self.gain and self.floors.floor_sla.iloc[0]:
            marked[str(self.baseline)] = (0.0, self.need - self.gain.value)
        return self.frontier.plot(marked)


@public()
def optimise(
    sla: SLAChoice,
    trials: TrialChoice = None,
    *,
    vary: Mapping[str, Sequence[float]],
    floors: Mapping[str, float | SLAChoice] | None = None,
    need: str = "N9@mean",
    margin: float = 0.0,
    evaluations: int | None = None,
    replicates: int | None = None,
    fresh_replicates: int | None = None,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    parameters: FileOrFrame | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    check: bool = True,
    progress: Progress | bool | None = None,
) -> Optimum:
    """Search several parameters for the most need within the floors, as `mse optimise` does.

    Args:
        sla: as for `run_trials`.
        trials: by default the SLA's tuning trial.
        vary: the lowest and highest value of each parameter, as in {"p": (1, 4)}.
        floors: for each measure a number, or an SLA to be no worse than, in every trial. The
            default is {"D10@5": 1}.
        need: the measure to make best, averaged over the trials.
        margin: by how much the search must clear each floor, to leave room for noise.
        evaluations: about how many settings to try; by default 100 a parameter.
        replicates, fresh_replicates: by default 2,000, and five times as many.
        grid, settings, seed, parameters, jobs, scheduler, check: as for `run_trials`.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        The best setting, and how it does on fresh replicates.
    """
    spec = resolve_sla(sla, checked=False)
    varied, margin = searched_parameters(spec, vary), finite("the margin", margin)
    if evaluations is None:
        evaluations = _EVALUATIONS_A_PARAMETER * len(varied)
    evaluations = whole_number("evaluations", evaluations, 10, 1_000_000)
    if replicates is None and parameters is None:
        replicates = _OPTIMISING_REPLICATES
    plan = Plan.of(
        spec,
        usual_trials(spec, trials, grid),
        grid=grid,
        settings=settings,
        replicates=replicates,
        seed=seed,
        parameters=parameters,
        check=check,
    )
    if fresh_replicates is None:
        fresh_replicates = _FRESH_FOR_EACH * plan.replicates
    wanted = {"D10@5": 1.0} if floors is None else floors
    search = ParameterSearch(
        sla=spec,
        varied=varied,
        floors=[Floor.of(measure, level) for measure, level in wanted.items()],
        need=Measure.parse(need, default=None),
        runs=SearchRuns.of(
            plan, Workers(jobs, scheduler), progress, fresh_replicates=fresh_replicates
        ),
    )
    with search.runs.workers:
        _evolve(search, margin, evaluations)
        found = _confirmed(search, margin)
    if found.is_feasible and not found.is_confirmed:
        warn(
            f"on fresh replicates {found.sla.label} clearly breaks a floor; search again with "
            f"more replicates, or with {option('--margin')}"
        )
    return found


def _shortfall(search: ParameterSearch, score: Score, margin: float) -> float:
    """Return by how much a setting fails to clear its floors, summed over floors and trials.

    Trials that are set apart do not count, unless that would leave nothing of a floor.
    """
    counts = ~search.is_set_apart | search.is_set_apart.all(axis=1, keepdims=True)
    return float((np.maximum(margin - score.margins, 0) * counts).sum())


def _evolve(search: ParameterSearch, margin: float, evaluations: int) -> None:
    """Try settings by differential evolution, which copes with a stepped objective.

    A whole generation is run at once, and so shares its draws and its no-strike runs.
    """
    from scipy.optimize import NonlinearConstraint, differential_evolution

    varied = search.varied

    def scores(columns: Any) -> list[Score]:
        settings = np.reshape(columns, (len(varied), -1)).T
        return search.score([*map(search.rounded, settings)])

    def shortfalls(columns: Any) -> Floats:
        gaps = np.array([_shortfall(search, score, margin) for score in scores(columns)])
        return gaps[None] if np.ndim(columns) == 2 else gaps

    def costs(columns: Any) -> Floats:
        return np.array([-search.need.sign * score.need for score in scores(columns)])

    starts = [each.start for each in varied]
    is_inside = all(k.start is not None and k.low < k.start < k.high for k in varied)
    evolve: Any = differential_evolution
    evolve(
        costs,
        [(each.low, each.high) for each in varied],
        constraints=NonlinearConstraint(shortfalls, -np.inf, 0),
        integrality=[each.is_whole for each in varied],
        x0=starts if is_inside else None,
        popsize=_POPULATION_A_PARAMETER,
        maxiter=max(1, evaluations // (_POPULATION_A_PARAMETER * len(varied)) - 1),
        recombination=0.9,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=search.runs.plan.seed,
    )


def _confirmed(search: ParameterSearch, margin: float) -> Optimum:
    """Return the best setting that was tried, with its results on fresh replicates."""
    need, runs, names = search.need, search.runs, search.statistics

    def rank(setting: Setting) -> tuple[float, float]:
        score = search.scores[setting]
        return _shortfall(search, score, margin), -need.sign * score.need

    best = min(search.scores, key=rank)
    sla, is_feasible = search.set_to(best), rank(best)[0] == 0
    if not is_feasible:
        warn("no setting that was tried meets every floor; this is the one that came nearest")
    others = [floor.level for floor in search.floors if isinstance(floor.level, SLASpec)]
    if not others and all(each.start is not None for each in search.varied):
        others = [search.sla]
    of_best, *theirs = runs.run([sla, *others], names, runs.fresh)
    gain = None
    if others:
        gaps = [
            leave_group_out(need, values[0]) - leave_group_out(need, baseline[0])
            for values, baseline in zip(of_best, theirs[0], strict=True)
        ]
        gain = jackknife_interval(np.mean(gaps, axis=0))
    by_sla = dict(zip(others, theirs, strict=True))
    return Optimum(
        sla=sla,
        values=search.named(best),
        is_feasible=is_feasible,
        floors=pd.DataFrame(_floor_rows(search, of_best, by_sla)),
        need=float(need.of(of_best[:, 0]).mean()),
        baseline=others[0].label if others else None,
        gain=gain,
        frontier=Frontier.of(search, including=[best]),
    )


def _floor_rows(
    search: ParameterSearch, of_best: Floats, by_sla: Mapping[SLASpec, Floats]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each floor and trial, with the best setting's margin over it."""
    runs, unhunted = search.runs, None
    if search.is_set_apart.any():
        unhunted = runs.with_no_strikes(search.statistics, runs.fresh)
    for floor, is_set_apart in zip(search.floors, search.is_set_apart, strict=True):
        measure, level = floor.measure, floor.level
        column = search.statistics.index(measure.statistic)
        for row, trial in enumerate(search.runs.trial_names):
            values = of_best[row, column]
            if isinstance(level, SLASpec):
                against = by_sla[level][row, column]
            else:
                against = np.full(values.size, level)
            paired, no_strikes = paired_columns(measure, values, against), np.nan
            if isinstance(level, SLASpec):
                state = _PAIRED_STATES[str(paired["verdict"])]
            elif unhunted is not None and is_set_apart[row]:
                state, no_strikes = Verdict.SET_APART, float(measure.of(unhunted[row, column]))
            else:
                state = measure.verdict(values, level)
            yield {
                "measure": str(measure),
                "floor_sla": level.label if isinstance(level, SLASpec) else "",
                "trial": trial,
                "value": float(measure.of(values)),
                "floor": float(measure.of(against)),
                **paired,
                "state": state.value,
                "no_strikes": no_strikes,
            }
