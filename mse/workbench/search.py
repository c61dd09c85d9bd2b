"""Shared parts of `tune`, `frontier` and `optimise`: varied parameters, runs and scores.

A setting is a value for each varied parameter. All settings are tried on one set of replicates. The
best are then scored on fresh replicates, because selection favours settings that did well by
chance.
"""

import functools
import math
import numbers
import types
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mse._util.arguments import check_replicates, finite, option
from mse._util.arrays import Floats
from mse._util.progress import Progress, listener
from mse.errors import InputError, warn
from mse.model.catalogue import is_judged_against_one
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import kind_of
from mse.plugins.spec import Parameter, SLASpec
from mse.run.no_strikes import is_set_apart, simulate_no_strikes
from mse.run.plan import Plan
from mse.run.simulator import Simulator
from mse.run.workers import Workers
from mse.workbench.measures import Measure, statistics_of

# Parameter values are rounded before they are run, so that the reported value is exactly the value
# that was simulated.
_DIGITS = 4
_MOST_ON_A_FRONTIER = 15
Setting: TypeAlias = tuple[float, ...]


@attrs.frozen(kw_only=True)
class SearchedParameter:
    """A numeric SLA parameter that a search varies between `low` and `high`.

    `start` is the value before the search, or None if the parameter has no finite value.
    """

    name: str
    is_whole: bool
    start: float | None
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(
        cls, sla: SLASpec, name: str, bounds: Sequence[float] | None = None
    ) -> "SearchedParameter":
        """Describe the SLA parameter `name`, checking that it is numeric and has valid bounds."""
        parameter, value = sla.parameter(name), sla.values.get(name)
        if name in kind_of(sla).control_parameters:
            raise InputError(f"{sla.name}: {name} changes no limit, so it cannot be searched")
        if not _is_numeric(parameter):
            raise InputError(
                f"{sla.name}: {name} is not a number, so it cannot be searched; "
                f"the numeric parameters are {', '.join(numeric_parameters(sla)) or 'none'}"
            )
        is_whole = not {float, numbers.Real} & _types(parameter)
        start = value if isinstance(value, numbers.Real) and math.isfinite(value) else None
        unbounded = cls(name=name, is_whole=is_whole, start=typing.cast(float | None, start))
        if bounds is None:
            return unbounded
        if len(bounds) != 2:
            raise InputError(f"the range of {name} must be two numbers, not {bounds!r}")
        low, high = (finite(f"each end of the range of {name}", end) for end in bounds)
        if is_whole:
            low, high = math.ceil(low), math.floor(high)
        if low >= high:
            raise InputError(f"the range of {name} must run from a lower value to a higher one")
        return attrs.evolve(unbounded, low=low, high=high)

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high)

    def rounded(self, value: float) -> float:
        """Round a value to a few significant digits or to an integer, and clip it to the range."""
        if self.is_whole:
            return min(max(round(value), self.low), self.high)
        width = self.high - self.low
        extra = math.floor(math.log10(max(abs(value) / width, 1)))
        return min(max(float(f"{value:.{_DIGITS + extra}g}"), self.low), self.high)


def numeric_parameters(sla: SLASpec) -> list[str]:
    numeric = (name for name, parameter in sla.parameters.items() if _is_numeric(parameter))
    values = sla.values
    return [
        n
        for n in numeric
        if not (n in kind_of(sla).control_parameters or isinstance(values[n], str))
    ]


def _types(parameter: Parameter) -> set[Any]:
    is_union = typing.get_origin(parameter.type) in (typing.Union, types.UnionType)
    return set(typing.get_args(parameter.type)) if is_union else {parameter.type}


def _is_numeric(parameter: Parameter) -> bool:
    return bool({int, float, numbers.Real} & _types(parameter))


@attrs.frozen(kw_only=True)
class ReplicateRange:
    """The replicates numbered `first` to `last`, inclusive, of one random seed."""

    seed: int
    first: int
    last: int

    def __len__(self) -> int:
        return self.last + 1 - self.first

    def __str__(self) -> str:
        return f"replicates {self.first:,} to {self.last:,} of seed {self.seed}"


@attrs.frozen(kw_only=True, eq=False)
class SearchRuns:
    """Runs the simulations for a parameter search, on either of two sets of replicates.

    Attributes:
        searched: the replicates on which every combination of parameter values is tried. Reusing
            them makes the objective deterministic.
        fresh: separate replicates, on which the result is checked.
    """

    plan: Plan
    searched: ReplicateRange
    fresh: ReplicateRange
    simulator: Simulator
    _checked: dict[str, list[SLASpec]] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(
        cls,
        plan: Plan,
        workers: Workers,
        progress: Progress | bool | None,
        *,
        fresh_replicates: int,
    ) -> "SearchRuns":
        """Set up the runs for a plan, raising an error if a trial cannot be conditioned."""
        count, wanted = plan.replicates, check_replicates(fresh_replicates)
        fresh = ReplicateRange(seed=plan.seed, first=count + 1, last=count + wanted)
        if plan.given:
            held = min(plan.given.rows_for(trial).size for trial in plan.trials)
            if held >= count + min(count, wanted):
                fresh = attrs.evolve(fresh, last=min(fresh.last, held))
            else:
                # Too few unused draws remain, so reuse the draws with a new seed.
                fresh = ReplicateRange(seed=(plan.seed + 1) % 2**63, first=1, last=count)
            if len(fresh) < wanted:
                warn(f"the given draws allow {len(fresh):,} fresh replicates, not {wanted:,}")
        attrs.evolve(plan, replicates=max(count, fresh.last)).check_draws()
        searched = ReplicateRange(seed=plan.seed, first=1, last=count)
        progress = listener(progress)
        progress.trial_notes = plan.notes
        simulator = plan.simulator(workers, progress)
        return cls(plan=plan, searched=searched, fresh=fresh, simulator=simulator)

    @property
    def workers(self) -> Workers:
        return self.simulator.workers

    @property
    def trial_names(self) -> list[str]:
        return [trial.name for trial in self.plan.trials]

    def run(
        self, slas: Sequence[SLASpec], statistics: Sequence[str], sample: ReplicateRange
    ) -> Iterator[Floats]:
        """Simulate the trials for each SLA on the replicates in `sample`, and yield the results.

        Each SLA's results are an array with shape (trials, statistics, replicates).
        """
        simulator = attrs.evolve(self.simulator, seed=sample.seed)
        for sla in slas:
            # Check two settings of each SLA, to detect state that persists when the parameters
            # change.
            checked = self._checked.setdefault(sla.name, [])
            if len(checked) < 2 and all(sla.label != each.label for each in checked):
                checked.append(sla)
                if self.plan.check_slas(simulator.workers, simulator.progress, checked):
                    checked.append(sla)
        replicates = range(sample.first, sample.last + 1)
        return simulator.by_sla(slas, self.plan.trials, statistics, replicates)

    def with_no_strikes(self, statistics: Sequence[str], sample: ReplicateRange) -> Floats:
        """Simulate the trials with no hunting; return shape (trials, statistics, replicates)."""
        simulator = attrs.evolve(self.simulator, seed=sample.seed)
        replicates = range(sample.first, sample.last + 1)
        return np.stack(simulate_no_strikes(simulator, self.plan.trials, statistics, replicates))

    def beyond_no_strikes(self, measure: Measure, level: float | SLASpec) -> dict[str, float]:
        """Return the trials in which `measure` clearly misses `level` even with no hunting.

        The result maps each such trial's name to the measure's value with no hunting. Only a
        measure of D10 or D10_F with a numeric `level` is tested. Any other gives an empty result.
        """
        if isinstance(level, SLASpec) or not is_judged_against_one(measure.statistic):
            return {}
        values = self.with_no_strikes([measure.statistic], self.searched)
        return {
            trial: float(measure.of(each))
            for trial, each in zip(self.trial_names, values[:, 0], strict=True)
            if is_set_apart(measure.of(each), measure.error(each), level)
        }


@attrs.frozen(eq=False)
class Floor:
    """A level that a measure must reach in every trial: a number, or another SLA's result."""

    measure: Measure
    level: float | SLASpec

    @classmethod
    def of(cls, measure: str, level: Any) -> "Floor":
        if isinstance(level, numbers.Real):
            return cls(Measure.parse(measure), finite(f"the floor of {measure}", level))
        return cls(Measure.parse(measure), resolve_sla(level))

    def __str__(self) -> str:
        level = self.level.label if isinstance(self.level, SLASpec) else f"{self.level:g}"
        return f"{self.measure.words} no worse than {level}"


class Score(NamedTuple):
    """The performance of an SLA with one combination of parameter values.

    `need` is the measure of need satisfaction, averaged over the trials. `margins` says by how much
    each required level (floor) is exceeded in each trial. It has shape (floors, trials), and is
    negative where a floor is missed.
    """

    margins: Floats
    need: float


def searched_parameters(
    sla: SLASpec, vary: Mapping[str, Sequence[float]]
) -> list[SearchedParameter]:
    """Return the parameters to vary, after checking that the SLA accepts each range's ends."""
    if not vary:
        example = option("--vary p=1:4", 'vary={"p": (1, 4)}')
        raise InputError(f"name a parameter to vary and its range, as in {example}")
    varied = [SearchedParameter.of(sla, name, bounds) for name, bounds in vary.items()]
    for end in ("low", "high"):
        sla.with_parameters({each.name: getattr(each, end) for each in varied})
    return varied


@attrs.define(kw_only=True, eq=False)
class ParameterSearch:
    """A search over an SLA's parameters, which caches the score of each combination tried.

    A combination, or "setting", is a tuple with a value for each parameter in `varied`.
    """

    sla: SLASpec
    varied: list[SearchedParameter]
    floors: list[Floor]
    need: Measure
    runs: SearchRuns
    scores: dict[Setting, Score] = attrs.field(factory=dict)
    _levels: dict[ReplicateRange, Floats] = attrs.field(factory=dict, init=False)

    def __attrs_post_init__(self) -> None:
        if not self.floors:
            example = option("--floor D10=1", 'floors={"D10": 1}')
            raise InputError(f"a search needs a conservation floor, as in {example}")
        for measure in (self.need, *(floor.measure for floor in self.floors)):
            measure.check(min(len(self.runs.searched), len(self.runs.fresh)))

    @property
    def statistics(self) -> list[str]:
        return statistics_of(self.need, *(floor.measure for floor in self.floors))

    @functools.cached_property
    def is_set_apart(self) -> NDArray[np.bool_]:
        """Whether each trial clearly misses each required level (floor) even with no hunting.

        The array has shape (floors, trials).
        """
        beyond = [self.runs.beyond_no_strikes(floor.measure, floor.level) for floor in self.floors]
        return np.array([[trial in each for trial in self.runs.trial_names] for each in beyond])

    def set_to(self, setting: Setting) -> SLASpec:
        """Return the SLA with its varied parameters set to the values in `setting`."""
        return self.sla.with_parameters(self.named(setting))

    def named(self, setting: Setting) -> dict[str, float]:
        return {each.name: value for each, value in zip(self.varied, setting, strict=True)}

    def rounded(self, values: Iterable[float]) -> Setting:
        return tuple(k.rounded(float(value)) for k, value in zip(self.varied, values, strict=True))

    def score(self, settings: Sequence[Setting]) -> list[Score]:
        """Return the performance of each combination of parameter values in `settings`.

        All are simulated on the search's own replicates. Results are cached, so each combination is
        run only once.
        """
        new = [setting for setting in dict.fromkeys(settings) if setting not in self.scores]
        scores = self._scored([*map(self.set_to, new)], self.runs.searched)
        self.scores |= zip(new, scores, strict=True)
        return [self.scores[setting] for setting in settings]

    def tried(self) -> pd.DataFrame:
        """Return a table of every combination of parameter values tried, with its search score."""
        return self._table(self.scores)

    def frontier(self, *, including: Sequence[Setting] = ()) -> pd.DataFrame:
        """Return a table of the parameter combinations that best trade conservation against need.

        A combination qualifies if no other beats it on both need satisfaction and the first
        conservation requirement. The combinations in `including` are always listed. All are scored
        again on new replicates, because some will have done well in the search by chance.
        """
        sign, best, chosen = self.need.sign, -np.inf, []
        ranked = sorted(
            self.scores.items(), key=lambda s: (s[1].margins[0].min(), sign * s[1].need)
        )
        for setting, score in reversed(ranked):
            if sign * score.need > best:
                best = sign * score.need
                chosen.append(setting)
        places = np.linspace(0, len(chosen) - 1, _MOST_ON_A_FRONTIER).round().astype(int)
        kept = list(dict.fromkeys([*(chosen[place] for place in places), *including]))
        scores = self._scored([*map(self.set_to, kept)], self.runs.fresh)
        table = self._table(dict(zip(kept, scores, strict=True)))
        return table.sort_values("conservation", ignore_index=True)

    @property
    def conservation_words(self) -> str:
        floor = self.floors[0]
        less = f" less that of {floor.level.label}" if isinstance(floor.level, SLASpec) else ""
        trials = self.runs.trial_names
        where = f"on {trials[0]}" if len(trials) == 1 else f"worst of {len(trials)} trials"
        return f"{floor.measure.words}{less}, {where}"

    @property
    def need_words(self) -> str:
        trials = len(self.runs.trial_names)
        return self.need.words + (f", averaged over {trials} trials" if trials > 1 else "")

    def _table(self, scores: Mapping[Setting, Score]) -> pd.DataFrame:
        floor = self.floors[0]
        level = 0.0 if isinstance(floor.level, SLASpec) else floor.level
        rows = [
            (
                self.set_to(setting).label,
                level + floor.measure.sign * score.margins[0].min(),
                self.runs.trial_names[score.margins[0].argmin()],
                score.need,
                *setting,
            )
            for setting, score in scores.items()
        ]
        fixed = ["sla", "conservation", "worst_trial", "need"]
        names = [f"{each.name}_" if each.name in fixed else each.name for each in self.varied]
        return pd.DataFrame(rows, columns=[*fixed, *names])

    def _scored(self, slas: Sequence[SLASpec], sample: ReplicateRange) -> list[Score]:
        names, levels = self.statistics, self._floor_levels(sample)
        scores = []
        for values in self.runs.run(slas, names, sample):
            margins = [
                f.measure.sign * (f.measure.of(values[:, names.index(f.measure.statistic)]) - at)
                for f, at in zip(self.floors, levels, strict=True)
            ]
            scores.append(Score(np.array(margins), float(self.need.of(values[:, 0]).mean())))
        return scores

    def _floor_levels(self, sample: ReplicateRange) -> Floats:
        """Return the level that each requirement (floor) sets in each trial, as (floors, trials).

        A floor is a number or another SLA's result. Such an SLA is run on the replicates in
        `sample`.
        """
        if sample not in self._levels:
            levels = np.empty((len(self.floors), len(self.runs.trial_names)))
            for row, floor in zip(levels, self.floors, strict=True):
                if isinstance(floor.level, SLASpec):
                    (values,) = self.runs.run([floor.level], [floor.measure.statistic], sample)
                    row[:] = floor.measure.of(values[:, 0])
                else:
                    row[:] = floor.level
            self._levels[sample] = levels
        return self._levels[sample]
