"""Tuning: find the value of an SLA parameter at which a statistic just reaches a target."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import finite, option, whole_number
from mse._util.display import ShowsTable
from mse._util.listing import brief_list
from mse._util.progress import Progress
from mse._util.public_calls import public
from mse.definition.grids import GridChoice, TrialChoice
from mse.errors import InputError, MseError, warn
from mse.model.catalogue import statistic_named
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import kind_of
from mse.plugins.spec import SLASpec
from mse.run.plan import Plan
from mse.run.sla_choices import SLAChoice
from mse.run.workers import Scheduler, Workers
from mse.tables.frames import FileOrFrame
from mse.workbench.bracketing import Bracket, Margin, ParameterLine
from mse.workbench.measures import Measure, statistics_of
from mse.workbench.search import (
    ReplicateRange,
    SearchedParameter,
    SearchRuns,
    numeric_parameters,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_TRIAL = "GF01-1C"
VECTOR_REPLICATES = 60_000
PLAIN_REPLICATES = 4_000
_RISK = 0.025
_NEED = {"lower5": Measure("N9", 5), "median": Measure("N9", 50), "mean": Measure("N9", None)}


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Tuning(ShowsTable):
    """The result of `tune`: a tuned parameter value, its uncertainty and its performance.

    The tuned value is checked on "fresh" replicates, which the search did not use.

    Attributes:
        sla: the tuned SLA, which any function that takes an SLA accepts.
        parameter, value: the parameter's name, and its tuned value.
        start: the parameter's value before tuning, or None if it had no value.
        measure, target: the percentile of a statistic that was tuned, and the level to reach.
        interval: the 95% Monte Carlo interval of `value`.
        interval_is_closed: False if an end of the interval was not found, in which case that end is
            the furthest value that was tried.
        achieved, achieved_se: the measure in the worst trial on fresh replicates, and its standard
            error.
        worst_trial: the name of that trial.
        searched, fresh: the replicates used for the search, and those used to check the result.
        trials: for each trial, the measure and N9 on fresh replicates, before and after tuning.
        curve: each value tried, the measure in the worst trial with its 95% band, and mean N9.
        notes: what the command prints above the results, such as the settings that were changed.
    """

    sla: SLASpec
    parameter: str
    value: float
    interval: tuple[float, float]
    interval_is_closed: bool
    start: float | None
    measure: Measure
    target: float
    achieved: float
    achieved_se: float
    worst_trial: str
    searched: ReplicateRange
    fresh: ReplicateRange
    trials: pd.DataFrame
    curve: pd.DataFrame
    notes: tuple[str, ...] = ()

    def _headline(self) -> tuple[str, pd.DataFrame]:
        low, high = self.interval
        title = (
            f"Tuning of {self.sla.label}: {self.parameter} = {self.value:g}, with a 95% interval "
            f"of {low:g} to {high:g}{'' if self.interval_is_closed else ' or wider'}. On fresh "
            "replicates:"
        )
        return title, self.trials

    @property
    def meets_target(self) -> bool:
        """Whether the tuned SLA meets the target on replicates that the search did not use.

        Tuning aims exactly at the target, so about half of all tunings miss it by chance.
        """
        return self.measure.sign * (self.achieved - self.target) >= 0

    @property
    def clearly_misses(self) -> bool:
        """Whether the tuned SLA misses the target by more than two standard errors.

        This is judged on new replicates, which the search did not use. The standard error combines
        the Monte Carlo errors of the search and of the new replicates.
        """
        joint_error = self.achieved_se * math.sqrt(1 + len(self.fresh) / len(self.searched))
        return self.measure.sign * (self.target - self.achieved) > 2 * joint_error

    def plot(self) -> "Figure":
        """Plot the tuned measure and need satisfaction against the parameter's value.

        Returns:
            A matplotlib figure.
        """
        from mse.figures.searches import tuning_figure

        where = f"on {self.worst_trial}" if self.trials.trial.nunique() == 1 else "(worst trial)"
        return tuning_figure(
            self.curve,
            title=f"{self.sla.label}, tuned on {len(self.searched):,} replicates",
            parameter=self.parameter,
            measure=f"{self.measure.words} {where}",
            target=self.target,
            value=self.value,
            interval=self.interval,
        )


@public()
def tune(
    sla: SLAChoice,
    trials: TrialChoice = None,
    *,
    parameter: str | None = None,
    statistic: str = "D10",
    percentile: float = 5,
    target: float = 1.0,
    bounds: Sequence[float] | None = None,
    replicates: int | None = None,
    curve_points: int = 0,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    parameters: FileOrFrame | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    check: bool = True,
    progress: Progress | bool | None = None,
) -> Tuning:
    """Find the value of one parameter at which a statistic reaches a target, as `mse tune` does.

    Args:
        sla: as for `run_trials`.
        trials: the trials to tune on. The target must be met in the worst of them. The default is
            the SLA's `tuning_trial`.
        parameter: the name of the parameter to tune. The default is the SLA's `tuning_parameter`,
            or else `p`, or else its only numeric parameter.
        statistic, percentile, target: this percentile of this statistic must reach this level.
        bounds: the lowest and highest value to try. By default the search moves outwards from the
            parameter's current value.
        replicates: the number of replicates of each trial. The default is 60,000 for a `VectorSLA`
            and 4,000 for a plain SLA.
        curve_points: the number of extra, evenly spaced values to try for the plotted curve.
        grid, settings, seed, parameters, jobs, scheduler, check: as for `run_trials`.
        progress: if True, print progress every ten seconds.

    Returns:
        The tuned SLA, the tuned value with its 95% interval, and the performance on fresh
        replicates (replicates that the search did not use).

    Raises:
        MseError: if the target is out of reach. The message gives the range that was reached.

    Example:
        >>> import mse
        >>> found = mse.tune("constant", "GF01-1C", replicates=1000)
        >>> found.parameter, found.interval[0] <= found.value <= found.interval[1]
        ('strikes', True)
    """
    spec = resolve_sla(sla, checked=False)
    varied = SearchedParameter.of(spec, parameter or _default_parameter(spec), bounds)
    line = ParameterLine(
        varied, _first_value(spec, varied), lambda value: _allows(spec, varied, value)
    )
    measure = Measure(statistic_named(statistic).name, finite("the percentile", percentile))
    target = finite("the target", target)
    whole_number("curve_points", curve_points, 0, 100_000)
    if measure.sign < 0 and percentile < 50:
        warn(
            f"less is better for {measure.statistic}, so its {percentile:g}% point is the "
            "optimistic end; for the cautious end, add "
            + option(f"--percentile {100 - percentile:g}")
        )
    if replicates is None and parameters is None:
        replicates = VECTOR_REPLICATES if kind_of(spec).is_fast else PLAIN_REPLICATES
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
    measure.check(plan.replicates)
    runs = SearchRuns.of(plan, Workers(jobs, scheduler), progress, fresh_replicates=plan.replicates)
    with runs.workers:
        found = _Tuner(spec, line, measure, target, runs).run(curve_points)
    if found.clearly_misses:
        warn(
            f"on fresh replicates {found.sla.label} gives {found.achieved:.4g}, which misses the "
            f"target {target:g} by more than chance explains; tune it on more replicates"
        )
    return attrs.evolve(found, notes=plan.notes)


def usual_trials(sla: SLASpec, trials: TrialChoice, grid: GridChoice) -> TrialChoice:
    """Return `trials`, or the SLA's tuning trial if neither trials nor a grid was specified."""
    if trials is None and grid is None:
        return getattr(sla.target, "tuning_trial", None) or DEFAULT_TRIAL
    return trials


class _Point(NamedTuple):
    """The results for one parameter value.

    `measure` is the tuned measure in the worst trial, `pessimistic` and `optimistic` are the ends
    of its 95% confidence band, and `need` is mean N9.
    """

    measure: float
    pessimistic: float
    optimistic: float
    need: float


@attrs.define
class _Tuner:
    """The state of one tuning search. `points` caches the results of each value tried."""

    sla: SLASpec
    line: ParameterLine
    measure: Measure
    target: float
    runs: SearchRuns
    points: dict[float, _Point] = attrs.field(factory=dict)

    def run(self, curve_points: int) -> Tuning:
        """Find the parameter value that just meets the target, with its 95% interval.

        The value is then checked on new replicates. Up to `curve_points` extra values are simulated
        for the plot.
        """
        margin = self._margin("measure")
        bracket = self.line.bracket(margin)
        if bracket is None:
            raise self._out_of_reach()
        bracket = self.line.narrowed(margin, bracket)
        interval, is_closed = self._interval(bracket)
        self._fill_curve(bracket.meets, interval, curve_points)
        self._warn_of_other_crossings(bracket, interval)
        trials = self._confirmed(bracket.meets)
        tuned = trials[trials.setting == "tuned"]
        worst = tuned.iloc[int(np.argmin(self.measure.sign * tuned.achieved.to_numpy()))]
        return Tuning(
            sla=self._set_to(bracket.meets),
            parameter=self.line.parameter.name,
            value=bracket.meets,
            interval=interval,
            interval_is_closed=is_closed,
            start=self.line.parameter.start,
            measure=self.measure,
            target=self.target,
            achieved=float(worst.achieved),
            achieved_se=float(worst.achieved_se),
            worst_trial=str(worst.trial),
            searched=self.runs.searched,
            fresh=self.runs.fresh,
            trials=trials,
            curve=self._curve(),
        )

    def _set_to(self, value: float) -> SLASpec:
        return self.sla.with_parameters({self.line.parameter.name: value})

    def _point(self, value: float) -> _Point:
        """Return the results for a parameter value on the search replicates, with caching."""
        if value not in self.points:
            measure, sign = self.measure, self.measure.sign
            names = statistics_of(measure, _NEED["mean"])
            (values,) = self.runs.run([self._set_to(value)], names, self.runs.searched)
            replicated = values[:, 0]
            # A miss in any one trial is a miss overall, so the optimistic bound divides its error
            # probability among the trials (a Bonferroni correction).
            by_trial = (
                measure.of(replicated),
                measure.bound(replicated, side=-sign, risk=_RISK),
                measure.bound(replicated, side=sign, risk=_RISK / len(replicated)),
            )
            worst = (float(sign * (sign * each).min()) for each in by_trial)
            self.points[value] = _Point._make([*worst, float(values[:, -1].mean())])
        return self.points[value]

    def _margin(self, field: str) -> Margin:
        """Return a function that says by how much a parameter value beats the tuning target.

        The function is negative where the target is missed. `field` names the result that is
        compared with the target: "measure" for the estimate itself, or "pessimistic" or
        "optimistic" for an end of its confidence band.
        """
        return lambda value: self.measure.sign * (getattr(self._point(value), field) - self.target)

    def _interval(self, found: Bracket) -> tuple[tuple[float, float], bool]:
        """Return the 95% interval of the tuned value, and whether both of its ends were found.

        The interval runs from a value that clearly misses the target to a value that clearly meets
        it.
        """
        safe_side = 1 if found.meets > found.misses else -1
        ends, is_closed = [], True
        for field, side, origin in (
            ("pessimistic", safe_side, found.misses),
            ("optimistic", -safe_side, found.meets),
        ):
            margin = self._margin(field)
            if bracket := self.line.bracket_beyond(margin, origin, side):
                ends.append(self._outer_end(margin, bracket, origin))
            else:
                ends.append(side * max(side * value for value in self.line.tried))
                is_closed = False
                warn(
                    f"the interval extends past {self.line.parameter.name} = {ends[-1]:g}, the "
                    "furthest value tried; more replicates or a wider range may close it"
                )
        return (min(ends), max(ends)), is_closed

    def _outer_end(self, margin: Margin, bracket: Bracket, origin: float) -> float:
        """Return one end of the tuned value's confidence interval.

        That end is where the function `margin` changes sign, between the two values in `bracket`.
        The bracket is narrowed, and its value further from `origin` (a value next to the tuned
        value) is returned. Each narrowing step costs a simulation, so the end is found only to
        about 10% of its distance from `origin`.
        """
        width, rise = bracket.meets - bracket.misses, margin(bracket.meets) - margin(bracket.misses)
        guess = bracket.misses - width * margin(bracket.misses) / rise
        within = 0.05 * abs(guess - origin) if math.isfinite(guess) else 0.0
        while True:
            bracket = self.line.narrowed(margin, bracket, within=within)
            end = max(bracket.meets, bracket.misses, key=lambda value: abs(value - origin))
            if within <= 0.1 * abs(end - origin):
                return end
            within = 0.05 * abs(end - origin)

    def _fill_curve(self, value: float, interval: tuple[float, float], count: int) -> None:
        """Evaluate up to `count` more parameter values around the tuned `value`, for the plot."""
        reach = max(abs(value - self.line.start), 2 * (interval[1] - interval[0]))
        low = max(value - reach, min(*self.line.tried, value / 2))
        high = min(value + reach, max(*self.line.tried, value * 2))
        for each in map(self.line.parameter.rounded, np.linspace(low, high, count).tolist()):
            if self.line.allows(each):
                self._point(each)

    def _warn_of_other_crossings(self, found: Bracket, interval: tuple[float, float]) -> None:
        for value in sorted(self.points):
            if not interval[0] <= value <= interval[1]:
                should_meet = (value > found.meets) == (found.meets > found.misses)
                clear_margin = self._margin("optimistic" if should_meet else "pessimistic")
                if (clear_margin(value) >= 0) != should_meet:
                    warn(
                        f"the target is crossed more than once: {self.line.parameter.name} = "
                        f"{value:g} {'misses' if should_meet else 'meets'} it; plot the curve "
                        "to see"
                    )
                    return

    def _confirmed(self, value: float) -> pd.DataFrame:
        """Return each trial's results with the original parameter value and with the tuned `value`.

        The results come from new replicates, which the search did not use.
        """
        start = self.line.parameter.start
        chosen = {"tuned": value} if start is None else {"start": start, "tuned": value}
        names = statistics_of(self.measure, _NEED["mean"])
        slas = [*map(self._set_to, chosen.values())]
        by_sla = np.array(list(self.runs.run(slas, names, self.runs.fresh)))
        return pd.DataFrame(
            {
                "trial": trial,
                "setting": setting,
                "value": chosen[setting],
                "achieved": float(self.measure.of(values[0])),
                "achieved_se": float(self.measure.error(values[0])),
            }
            | {f"N9_{point}": float(need.of(values[-1])) for point, need in _NEED.items()}
            for column, trial in enumerate(self.runs.trial_names)
            for setting, values in zip(chosen, by_sla[:, column], strict=True)
        )

    def _curve(self) -> pd.DataFrame:
        rows = [
            (value, point.measure, *sorted((point.pessimistic, point.optimistic)), point.need)
            for value, point in sorted(self.points.items())
        ]
        return pd.DataFrame(rows, columns=["value", "measure", "low", "high", "N9_mean"])

    def _out_of_reach(self) -> MseError:
        reached, name = [point.measure for point in self.points.values()], self.line.parameter.name
        trials = self.runs.trial_names
        where = f"on {trials[0]}" if len(trials) == 1 else f"in the worst of {len(trials)} trials"
        stops = "".join(f" The search stopped where {why}" for why in self.line.obstacles.values())
        if beyond := self.runs.beyond_no_strikes(self.measure, self.target):
            values = [f"{trial} ({value:.4g})" for trial, value in beyond.items()]
            stops = f" The target is missed even with no hunting on {brief_list(values)}.{stops}"
        return MseError(
            f"the target {self.target:g} is out of reach: with {name} from {min(self.points):g} to "
            f"{max(self.points):g}, the {self.measure.words} {where} ranges from "
            f"{min(reached):.4g} to {max(reached):.4g}.{stops}"
        )


def _default_parameter(sla: SLASpec) -> str:
    """Return the parameter to tune when the user names none."""
    numeric = numeric_parameters(sla)
    if name := getattr(sla.target, "tuning_parameter", None):
        return str(name)
    if "p" in numeric or len(numeric) == 1:
        return "p" if "p" in numeric else numeric[0]
    if not numeric:
        hint = f"; give one with its first value, as in {sla.name},p=2" * sla.takes_any_parameter
        raise InputError(f"{sla.name} has no numeric parameter to tune{hint}")
    how = option("--param", "parameter=")
    raise InputError(f"say which parameter of {sla.name} to tune ({how}): {', '.join(numeric)}")


def _first_value(sla: SLASpec, varied: SearchedParameter) -> float:
    """Return the parameter value at which the search starts.

    If the search has bounds, first check that the SLA accepts both of them.
    """
    if varied.is_bounded:
        for end in (varied.low, varied.high):
            sla.with_parameters({varied.name: end})
        is_inside = varied.start is not None and varied.low <= varied.start <= varied.high
        return varied.rounded(varied.start or 0 if is_inside else (varied.low + varied.high) / 2)
    if varied.start is None:
        raise InputError(
            f"{sla.name}: {varied.name} has no value to start from; give one, or "
            f"{option('--range', 'bounds=')}"
        )
    sla.checked()
    return varied.start


def _allows(sla: SLASpec, varied: SearchedParameter, value: float) -> bool:
    """Return whether the SLA accepts `value` for the parameter that is being tuned."""
    try:
        sla.with_parameters({varied.name: value})
    except InputError:
        return False
    return True
