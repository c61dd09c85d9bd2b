"""Search SLA parameters for the trade-off between conservation and need, or for an optimum.

A "setting" is a value for each varied parameter. A "floor" is a level that a conservation measure
must reach in every trial.
"""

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
_FRESH_PER_SEARCH_REPLICATE = 5
_EVALUATIONS_PER_PARAMETER = 100
_POPULATION_PER_PARAMETER = 5
_POINTS_FOR_ONE_PARAMETER, _POINTS_PER_PARAMETER = 13, 50
# When the floor is another SLA's result, the floor has Monte Carlo error too, so the verdict comes
# from the interval of the paired difference.
_PAIRED_STATES = {
    "better": Verdict.MET,
    "same": Verdict.MET,
    "within noise": Verdict.UNDECIDED,
    "worse": Verdict.MISSED,
}


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Frontier(ShowsTable):
    """The trade-off between conservation and need satisfaction that `frontier` found.

    A setting is a value for each varied parameter. The data frames `table` and `tried` have the
    columns sla, conservation, worst_trial and need, and a column for each varied parameter.

    Attributes:
        name: the SLA's label.
        table: up to 15 settings that no other setting beats on both conservation and need. They are
            scored on fresh replicates, which the search did not use.
        tried: every setting that was tried, scored on the search replicates.
        conservation, need: descriptions of the measures in the columns with these names.
        floor: the value of `conservation` at which the required conservation level is just met.
        searched, fresh: the replicates used for the search, and those used to score `table`.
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
        """Build the trade-off curve between conservation and need from a parameter search.

        A "setting" is one combination of parameter values.

        Args:
            candidates: the search, with the settings that it has tried.
            including: settings to include in the table even if another setting beats them.

        Returns:
            The frontier, scored on replicates that the search did not use.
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
        """Plot need satisfaction against conservation.

        Args:
            marked: extra points to show, as a mapping from label to (conservation, need).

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
        trials: the trials to run. The default is the SLA's tuning trial.
        vary: the lowest and highest value of each parameter, as in {"p": (1, 4)}.
        points: the number of parameter combinations to try. The default is 13 if one parameter is
            varied, and otherwise 50 per parameter.
        conservation, need: the two measures to trade off. Conservation is taken from the worst
            trial, and need is averaged over the trials.
        floor: a conservation level to mark on the plot, or an SLA. If it is an SLA, conservation is
            reported as the difference from that SLA's value.
        replicates: the number of replicates of each trial. The default is 4,000.
        grid, settings, seed, parameters, jobs, scheduler, check: as for `run_trials`.
        progress: if True, print progress every ten seconds.

    Returns:
        The parameter combinations that no other beats on both conservation and need, and a table of
        all the combinations that were tried.
    """
    spec = resolve_sla(sla, checked=False)
    varied = searched_parameters(spec, vary)
    if points is None:
        points = (
            _POINTS_FOR_ONE_PARAMETER if len(varied) == 1 else _POINTS_PER_PARAMETER * len(varied)
        )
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
    """The result of `optimise`: the best parameter values found, and their performance.

    A floor is a level that a measure must reach in every trial. A trial is "set apart" if it
    clearly misses the floor even with no hunting. Except for `is_feasible`, every result comes from
    fresh replicates, which the search did not use.

    Attributes:
        sla: the SLA with the best parameter values, which any function that takes an SLA accepts.
        values: the best value of each varied parameter, by name.
        is_feasible: whether the SLA met every floor on the search replicates, ignoring trials that
            are set apart. If False, no values did, and `sla` has the values that came nearest.
        floors: for each floor and trial, the measure, the floor, their difference with its 95%
            interval, and a verdict: better, same, within noise or worse. `state` is met,
            undecided, missed or set apart. Where it is set apart, `no_strikes` has the measure
            with no strikes, which misses the floor too.
        need: the need measure, averaged over the trials.
        baseline: the label of the SLA that `gain` is measured against: the first SLA used as a
            floor, or else the SLA with its original parameter values. None if there is neither.
        gain: `need` minus the baseline's need, with its 95% interval. None without a baseline.
        frontier: the trade-off among all the parameter values that were tried.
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
        """Whether the best parameter values also passed the check on new replicates.

        The values must have met every required level (floor) in the search, and must not clearly
        miss any floor on replicates that the search did not use.
        """
        return self.is_feasible and not (self.floors.state == Verdict.MISSED.value).any()

    def plot(self) -> "Figure":
        """Plot need satisfaction against conservation, and mark the best parameter values.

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
    """Find the parameter values that best satisfy need while meeting conservation floors.

    This is the function behind `mse optimise`.

    Args:
        sla: as for `run_trials`.
        trials: the trials to run. The default is the SLA's tuning trial.
        vary: the lowest and highest value of each parameter, as in {"p": (1, 4)}.
        floors: the level that each measure must reach in every trial. A level is a number, or an
            SLA whose result must be matched. The default is {"D10@5": 1}.
        need: the measure to optimise, averaged over the trials.
        margin: by how much the search must clear each floor, to leave room for noise.
        evaluations: roughly how many parameter combinations to try. The default is 100 per
            parameter.
        replicates, fresh_replicates: the numbers of replicates for the search and for checking its
            result. The defaults are 2,000 and five times `replicates`.
        grid, settings, seed, parameters, jobs, scheduler, check: as for `run_trials`.
        progress: if True, print progress every ten seconds.

    Returns:
        The best parameter values, and their performance on replicates that the search did not use.
    """
    spec = resolve_sla(sla, checked=False)
    varied, margin = searched_parameters(spec, vary), finite("the margin", margin)
    if evaluations is None:
        evaluations = _EVALUATIONS_PER_PARAMETER * len(varied)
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
        fresh_replicates = _FRESH_PER_SEARCH_REPLICATE * plan.replicates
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
    """Return the total amount by which one set of parameter values misses the required levels.

    Each required level (floor) must be exceeded by `margin`, and the sum is over floors and trials.
    A trial that misses a floor even with no hunting is left out of that floor's sum. If this would
    leave out every trial, all are counted.
    """
    counts = ~search.is_set_apart | search.is_set_apart.all(axis=1, keepdims=True)
    return float((np.maximum(margin - score.margins, 0) * counts).sum())


def _evolve(search: ParameterSearch, margin: float, evaluations: int) -> None:
    """Search for the best SLA parameter values by differential evolution.

    That method copes with an objective that changes in steps. About `evaluations` combinations of
    values are tried, and their results accumulate in `search.scores`. Each required level must be
    exceeded by `margin`. A whole generation is run at once, so that its members share the posterior
    sample and the simulations with no hunting.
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
        popsize=_POPULATION_PER_PARAMETER,
        maxiter=max(1, evaluations // (_POPULATION_PER_PARAMETER * len(varied)) - 1),
        recombination=0.9,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=search.runs.plan.seed,
    )


def _confirmed(search: ParameterSearch, margin: float) -> Optimum:
    """Pick the best parameter values that a search tried, and evaluate them on new replicates.

    The best values come nearest to exceeding every required level by `margin`. Ties are broken by
    need satisfaction.
    """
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
    """Yield the rows of the table `Optimum.floors`: one for each required level and each trial.

    A row compares the optimised SLA's result with the required level, which is a number or another
    SLA's result. `of_best` has the optimised SLA's simulated statistics, and `by_sla` has those of
    the other SLAs.
    """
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
