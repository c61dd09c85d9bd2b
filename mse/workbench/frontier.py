"""`frontier`: how much need each gain in conservation costs."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from mse.definition.catalogue import GridChoice, TrialChoice
from mse.run.limits import whole_number
from mse.run.plan import Plan
from mse.run.progress import Progress
from mse.run.workers import Workers
from mse.sla.resolve import resolve_sla
from mse.sla.spec import SLASpec
from mse.workbench.bench import Bench, Sample
from mse.workbench.candidates import Candidates, Floor, Setting, knobs_of
from mse.workbench.measures import Measure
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
    searched: Sample
    fresh: Sample

    @classmethod
    def of(cls, candidates: Candidates, *, including: Sequence[Setting] = ()) -> "Frontier":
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
        from mse.figures.tuning import frontier_figure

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
    knobs = knobs_of(spec, vary)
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
    candidates = Candidates(
        sla=spec,
        knobs=knobs,
        floors=[Floor.of(conservation, floor)],
        need=Measure.parse(need, default=None),
        bench=Bench.of(plan, Workers(jobs, scheduler), progress, fresh_replicates=plan.replicates),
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
