"""`tune`: the value of one parameter at which a statistic just reaches its target."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import finite
from mse._util.progress import Progress
from mse.definition.grids import GridChoice, TrialChoice
from mse.errors import InputError, MseError, MseWarning
from mse.model.catalogue import statistic_named
from mse.plugins.finding import resolve_sla
from mse.plugins.spec import SLASpec
from mse.run.plan import Plan
from mse.run.workers import Workers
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


@attrs.frozen(kw_only=True, eq=False)
class Tuning:
    """What `tune` found.

    Attributes:
        sla: the tuned SLA, which any function that takes an SLA accepts.
        value: the parameter's tuned value. `start` is the value that it had before, if any.
        interval: the 95% Monte Carlo interval of `value`.
        interval_is_closed: False if an end of it is only the furthest value that was tried.
        achieved, achieved_se: the measure in the worst trial, on fresh replicates.
        trials: for each trial, the measure and N9 on fresh replicates, before and after tuning.
        curve: each value tried, the measure in the worst trial with its 95% band, and mean N9.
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
    trials: pd.DataFrame = attrs.field(repr=False)
    curve: pd.DataFrame = attrs.field(repr=False)

    @property
    def meets_target(self) -> bool:
        """Whether the fresh replicates meet the target. By chance, about half of them do not."""
        return self.measure.sign * (self.achieved - self.target) >= 0

    @property
    def clearly_misses(self) -> bool:
        """Whether they miss it by over twice the joint error of the search and the fresh run."""
        joint_error = self.achieved_se * math.sqrt(1 + len(self.fresh) / len(self.searched))
        return self.measure.sign * (self.target - self.achieved) > 2 * joint_error

    def plot(self) -> "Figure":
        from mse.figures.search_figures import tuning_figure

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


def tune(
    sla: Any,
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
    parameters: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    check: bool = True,
    progress: Progress | None = None,
) -> Tuning:
    """Tune one parameter, as `mse tune` does. The other arguments are those of `run_trials`.

    Args:
        trials: the target must hold in the worst of these. By default the SLA's `tuning_trial`.
        parameter: by default the SLA's `tuning_parameter`, `p`, or its only numeric parameter.
        bounds: the lowest and highest value to try. By default the search spreads from the start.
        replicates: by default 60,000 for a `VectorSLA` and 4,000 for a plain one.
        curve_points: further values to try, evenly spaced, to fill in the curve.

    Raises:
        MseError: if the target is out of reach. The message gives the range that was reached.
    """
    spec = resolve_sla(sla, checked=False)
    knob = SearchedParameter.of(spec, parameter or _usual_parameter(spec), bounds)
    line = ParameterLine(knob, _first_value(spec, knob), lambda value: _allows(spec, knob, value))
    measure = Measure(statistic_named(statistic).name, finite("the percentile", percentile))
    target = finite("the target", target)
    if measure.sign < 0 and percentile < 50:
        message = (
            f"less is better for {measure.statistic}, so its {percentile:g}% point is the lucky "
            f"end; for the cautious one, add --percentile {100 - percentile:g}"
        )
        warnings.warn(message, MseWarning, stacklevel=2)
    if replicates is None and parameters is None:
        replicates = VECTOR_REPLICATES if spec.is_vectorised else PLAIN_REPLICATES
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
    bench = SearchRuns.of(
        plan, Workers(jobs, scheduler), progress, fresh_replicates=plan.replicates
    )
    with bench.workers:
        found = _Tuner(spec, line, measure, target, bench).run(curve_points)
    if found.clearly_misses:
        message = (
            f"on fresh replicates {found.sla.label} gives {found.achieved:.4g}, which misses the "
            f"target {target:g} by more than chance explains; tune it on more replicates"
        )
        warnings.warn(message, MseWarning, stacklevel=2)
    return found


def usual_trials(sla: SLASpec, trials: TrialChoice, grid: GridChoice) -> TrialChoice:
    """The trials asked for, or the whole of a grid that was named, or the SLA's tuning trial."""
    if trials is None and grid is None:
        return getattr(sla.target, "tuning_trial", DEFAULT_TRIAL)
    return trials


class _Point(NamedTuple):
    """The measure in the worst trial, its 95% band from the worse side, and mean N9."""

    measure: float
    pessimistic: float
    optimistic: float
    need: float


@attrs.define
class _Tuner:
    sla: SLASpec
    line: ParameterLine
    measure: Measure
    target: float
    bench: SearchRuns
    points: dict[float, _Point] = attrs.field(factory=dict)

    def run(self, curve_points: int) -> Tuning:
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
            parameter=self.line.knob.name,
            value=bracket.meets,
            interval=interval,
            interval_is_closed=is_closed,
            start=self.line.knob.start,
            measure=self.measure,
            target=self.target,
            achieved=float(worst.achieved),
            achieved_se=float(worst.achieved_se),
            worst_trial=str(worst.trial),
            searched=self.bench.searched,
            fresh=self.bench.fresh,
            trials=trials,
            curve=self._curve(),
        )

    def _set_to(self, value: float) -> SLASpec:
        return self.sla.with_parameters({self.line.knob.name: value})

    def _point(self, value: float) -> _Point:
        if value not in self.points:
            measure, sign = self.measure, self.measure.sign
            names = statistics_of(measure, _NEED["mean"])
            (values,) = self.bench.run([self._set_to(value)], names, self.bench.searched)
            own = values[:, 0]
            # One trial is enough to show that the target is missed, so they share that risk.
            by_trial = (
                measure.of(own),
                measure.bound(own, side=-sign, risk=_RISK),
                measure.bound(own, side=sign, risk=_RISK / len(own)),
            )
            worst = (float(sign * (sign * each).min()) for each in by_trial)
            self.points[value] = _Point._make([*worst, float(values[:, -1].mean())])
        return self.points[value]

    def _margin(self, field: str) -> Margin:
        return lambda value: self.measure.sign * (getattr(self._point(value), field) - self.target)

    def _interval(self, found: Bracket) -> tuple[tuple[float, float], bool]:
        """From the value that clearly misses the target to the one that clearly meets it."""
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
                message = (
                    f"the interval runs on past {self.line.knob.name} = {ends[-1]:g}, the furthest "
                    "value tried; more replicates or a wider range may close it"
                )
                warnings.warn(message, MseWarning, stacklevel=4)
        return (min(ends), max(ends)), is_closed

    def _outer_end(self, margin: Margin, bracket: Bracket, origin: float) -> float:
        """An end of the interval, rounded outwards. It needs few digits, and each costs a run."""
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
        reach = max(abs(value - self.line.start), 2 * (interval[1] - interval[0]))
        low = max(value - reach, min(*self.line.tried, value / 2))
        high = min(value + reach, max(*self.line.tried, value * 2))
        for each in map(self.line.knob.rounded, np.linspace(low, high, count).tolist()):
            if self.line.allows(each):
                self._point(each)

    def _warn_of_other_crossings(self, found: Bracket, interval: tuple[float, float]) -> None:
        for value in sorted(self.points):
            if not interval[0] <= value <= interval[1]:
                should_meet = (value > found.meets) == (found.meets > found.misses)
                clear_margin = self._margin("optimistic" if should_meet else "pessimistic")
                if (clear_margin(value) >= 0) != should_meet:
                    message = (
                        f"the target is crossed more than once: {self.line.knob.name} = {value:g} "
                        f"{'misses' if should_meet else 'meets'} it; plot the curve to see"
                    )
                    warnings.warn(message, MseWarning, stacklevel=4)
                    return

    def _confirmed(self, value: float) -> pd.DataFrame:
        start = self.line.knob.start
        chosen = {"tuned": value} if start is None else {"start": start, "tuned": value}
        names = statistics_of(self.measure, _NEED["mean"])
        slas = [*map(self._set_to, chosen.values())]
        runs = np.array(list(self.bench.run(slas, names, self.bench.fresh)))
        return pd.DataFrame(
            {
                "trial": trial,
                "setting": setting,
                "value": chosen[setting],
                "achieved": float(self.measure.of(values[0])),
                "achieved_se": float(self.measure.error(values[0])),
            }
            | {f"N9_{point}": float(need.of(values[-1])) for point, need in _NEED.items()}
            for column, trial in enumerate(self.bench.trial_names)
            for setting, values in zip(chosen, runs[:, column], strict=True)
        )

    def _curve(self) -> pd.DataFrame:
        rows = [
            (value, point.measure, *sorted((point.pessimistic, point.optimistic)), point.need)
            for value, point in sorted(self.points.items())
        ]
        return pd.DataFrame(rows, columns=["value", "measure", "low", "high", "N9_mean"])

    def _out_of_reach(self) -> MseError:
        reached, name = [point.measure for point in self.points.values()], self.line.knob.name
        trials = self.bench.trial_names
        where = f"on {trials[0]}" if len(trials) == 1 else f"in the worst of {len(trials)} trials"
        stops = "".join(f" The search stopped where {why}" for why in self.line.obstacles.values())
        return MseError(
            f"the target {self.target:g} is out of reach: with {name} from {min(self.points):g} to "
            f"{max(self.points):g}, the {self.measure.words} {where} ranges from "
            f"{min(reached):.4g} to {max(reached):.4g}.{stops}"
        )


def _usual_parameter(sla: SLASpec) -> str:
    numeric = numeric_parameters(sla)
    if name := getattr(sla.target, "tuning_parameter", None):
        return str(name)
    if "p" in numeric or len(numeric) == 1:
        return "p" if "p" in numeric else numeric[0]
    if not numeric:
        raise InputError(f"{sla.name} has no numeric parameter to tune")
    raise InputError(f"say which parameter of {sla.name} to tune (--param): {', '.join(numeric)}")


def _first_value(sla: SLASpec, knob: SearchedParameter) -> float:
    if knob.is_bounded:
        for end in (knob.low, knob.high):
            sla.with_parameters({knob.name: end})
        is_inside = knob.start is not None and knob.low <= knob.start <= knob.high
        return knob.rounded(knob.start or 0 if is_inside else (knob.low + knob.high) / 2)
    if knob.start is None:
        raise InputError(
            f"{sla.name}: {knob.name} has no value to start from; give one, or a --range"
        )
    sla.checked()
    return knob.start


def _allows(sla: SLASpec, knob: SearchedParameter, value: float) -> bool:
    try:
        sla.with_parameters({knob.name: value})
    except InputError:
        return False
    return True
