"""Settings of several parameters, each scored for conservation and for need."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
import pandas as pd

from mse.arrays import Floats
from mse.errors import InputError
from mse.sla.resolve import resolve_sla
from mse.sla.spec import SLASpec
from mse.workbench.bench import Bench, Sample
from mse.workbench.knobs import Knob, finite
from mse.workbench.measures import Measure, statistics_of

Setting: TypeAlias = tuple[float, ...]
_VALUES_AT_A_TIME = 20_000_000
_MOST_ON_A_FRONTIER = 15


@attrs.frozen(eq=False)
class Floor:
    """In every trial, the measure must be as good as a number, or as it is under another SLA."""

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
    """`margins` is (floors, trials), and below zero where a floor is broken."""

    margins: Floats
    need: float


def knobs_of(sla: SLASpec, vary: Mapping[str, Sequence[float]]) -> list[Knob]:
    if not vary:
        raise InputError("name a parameter to vary and its range, as in --vary p=1:4")
    knobs = [Knob.of(sla, name, bounds) for name, bounds in vary.items()]
    for end in ("low", "high"):
        sla.with_parameters({knob.name: getattr(knob, end) for knob in knobs})
    return knobs


@attrs.define(kw_only=True, eq=False)
class Candidates:
    """`need` is averaged over the trials."""

    sla: SLASpec
    knobs: list[Knob]
    floors: list[Floor]
    need: Measure
    bench: Bench
    scores: dict[Setting, Score] = attrs.field(factory=dict)
    _levels: dict[Sample, Floats] = attrs.field(factory=dict, init=False)

    def __attrs_post_init__(self) -> None:
        if not self.floors:
            raise InputError("a search needs a conservation floor, as in --floor D10=1")
        for measure in (self.need, *(floor.measure for floor in self.floors)):
            measure.check(min(len(self.bench.searched), len(self.bench.fresh)))

    @property
    def statistics(self) -> list[str]:
        return statistics_of(self.need, *(floor.measure for floor in self.floors))

    def set_to(self, setting: Setting) -> SLASpec:
        return self.sla.with_parameters(self.named(setting))

    def named(self, setting: Setting) -> dict[str, float]:
        return {knob.name: value for knob, value in zip(self.knobs, setting, strict=True)}

    def rounded(self, values: Iterable[float]) -> Setting:
        return tuple(k.rounded(float(value)) for k, value in zip(self.knobs, values, strict=True))

    def score(self, settings: Sequence[Setting]) -> list[Score]:
        """On the searched replicates. Each setting is run once."""
        new = [setting for setting in dict.fromkeys(settings) if setting not in self.scores]
        scores = self._scored([*map(self.set_to, new)], self.bench.searched)
        self.scores |= zip(new, scores, strict=True)
        return [self.scores[setting] for setting in settings]

    def tried(self) -> pd.DataFrame:
        return self._table(self.scores)

    def frontier(self, *, including: Sequence[Setting] = ()) -> pd.DataFrame:
        """The settings that no other beats on both need and the first floor's measure.

        They were picked for doing well on the searched replicates, so they are scored afresh.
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
        scores = self._scored([*map(self.set_to, kept)], self.bench.fresh)
        table = self._table(dict(zip(kept, scores, strict=True)))
        return table.sort_values("conservation", ignore_index=True)

    @property
    def conservation_words(self) -> str:
        floor = self.floors[0]
        less = f" less that of {floor.level.label}" if isinstance(floor.level, SLASpec) else ""
        trials = self.bench.trial_names
        where = f"on {trials[0]}" if len(trials) == 1 else f"worst of {len(trials)} trials"
        return f"{floor.measure.words}{less}, {where}"

    @property
    def need_words(self) -> str:
        trials = len(self.bench.trial_names)
        return self.need.words + (f", averaged over {trials} trials" if trials > 1 else "")

    def _table(self, scores: Mapping[Setting, Score]) -> pd.DataFrame:
        floor = self.floors[0]
        level = 0.0 if isinstance(floor.level, SLASpec) else floor.level
        rows = [
            (
                self.set_to(setting).label,
                level + floor.measure.sign * score.margins[0].min(),
                self.bench.trial_names[score.margins[0].argmin()],
                score.need,
                *setting,
            )
            for setting, score in scores.items()
        ]
        own = ["sla", "conservation", "worst_trial", "need"]
        names = [f"{knob.name}_" if knob.name in own else knob.name for knob in self.knobs]
        return pd.DataFrame(rows, columns=[*own, *names])

    def _scored(self, slas: Sequence[SLASpec], sample: Sample) -> list[Score]:
        names, levels = self.statistics, self._floor_levels(sample)
        size = max(1, _VALUES_AT_A_TIME // (levels.shape[1] * len(names) * len(sample)))
        scores = []
        for first in range(0, len(slas), size):
            for values in self.bench.run(slas[first : first + size], names, sample):
                margins = [
                    f.measure.sign
                    * (f.measure.of(values[:, names.index(f.measure.statistic)]) - at)
                    for f, at in zip(self.floors, levels, strict=True)
                ]
                scores.append(Score(np.array(margins), float(self.need.of(values[:, 0]).mean())))
        return scores

    def _floor_levels(self, sample: Sample) -> Floats:
        if sample not in self._levels:
            levels = np.empty((len(self.floors), len(self.bench.trial_names)))
            for row, floor in zip(levels, self.floors, strict=True):
                if isinstance(floor.level, SLASpec):
                    values = self.bench.run([floor.level], [floor.measure.statistic], sample)
                    row[:] = floor.measure.of(values[0, :, 0])
                else:
                    row[:] = floor.level
            self._levels[sample] = levels
        return self._levels[sample]
