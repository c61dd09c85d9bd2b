"""Print the tables of docs/studies/state-space.md, and draw its figure.

Run it as `python -m benchmarks.state_space`.

The seeds used here were not used in any parameter search.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mse
from mse.figures.style import house_style, save_figure, series_styles
from mse.plugins.finding import resolve_slas
from mse.run.simulator import Simulator
from mse.run.workers import Workers
from mse.workbench.differences import paired_difference
from mse.workbench.measures import Measure
from slas.state_space import StateSpace

OURS, THEIRS = "state-space", "lwFc"
SEEDS = (201, 202, 203)
_GOAL_TRIALS = "GF*-1?,GF*-2?"
_HEADS = ("D10@5", "N9@mean", "N9@5", "N12@mean", "N12@95")
_MEASURES = [Measure.parse(text) for text in _HEADS]
_STATISTICS = ("D10", "N9", "N12")
_ALLOWED_LOSS = 0.01
_FIGURE = Path(__file__).parents[1] / "docs" / "images" / "built-in-frontier.png"
# Each SLA's tuning parameter, and its values. The first is the default.
_FRONTIERS: dict[str, tuple[str, Sequence[float]]] = {
    OURS: ("rate", (StateSpace().rate, 0.003, 0.004, 0.005, 0.006, 0.007, 0.0085, 0.01, 0.013)),
    THEIRS: ("p", (2.0, 0.5, 1.0, 1.8, 2.64, 3.2, 4.0, 5.0)),
    "interim": ("r", (0.02, 0.005, 0.0075, 0.01, 0.0125, 0.015, 0.03, 0.05)),
    "weighted-interim": ("r", (0.02, 0.005, 0.0075, 0.01, 0.0125, 0.015, 0.03, 0.05)),
    "cla": ("quantile", (0.402, 0.5222, 0.65, 0.8, 0.9)),
    "pbr": ("recovery_factor", (0.5, 0.1, 0.2, 0.3, 0.4, 0.7, 1.0)),
    "constant": ("strikes", (19, 0, 5, 10, 15, 22, 25, 30, 35, 57)),
}


def measured(
    slas: Sequence[str], trials: Sequence[mse.Trial], replicates: int, seed: int = SEEDS[0]
) -> list[pd.DataFrame]:
    """Return a table of measures by trial for each SLA.

    The column `gain` is the SLA's D10@5 minus the D10@5 of the last SLA in `slas`.
    """
    simulator = Simulator(seed=seed, workers=Workers(1))
    rows: list[list[dict[str, float]]] = [[] for _ in slas]
    for by_sla in simulator.by_trial(
        resolve_slas(slas), trials, _STATISTICS, range(1, replicates + 1)
    ):
        for its_rows, values in zip(rows, by_sla, strict=True):
            row = {str(m): m.of(values[_STATISTICS.index(m.statistic)]) for m in _MEASURES}
            gain = paired_difference(_MEASURES[0], values[0], by_sla[-1, 0])
            row |= {"gain": gain.value, "low": gain.low, "high": gain.high}
            its_rows.append(row | {"se": _MEASURES[0].error(values[0])})
    return [pd.DataFrame(each, index=[trial.name for trial in trials]) for each in rows]


def show(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, with three decimals."""
    click.echo(f"\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        click.echo(f"| {' | '.join(cells)} |")


def means(ours: pd.DataFrame, theirs: pd.DataFrame) -> list[str]:
    """Format each measure's mean over the trials, with the mean for `theirs` in brackets."""
    return [f"{ours[name].mean():.3f} ({theirs[name].mean():.3f})" for name in _HEADS]


def show_trials(ours: pd.DataFrame, theirs: pd.DataFrame, names: Iterable[str]) -> None:
    rows = ([name, *means(ours.loc[[name]], theirs.loc[[name]])] for name in names)
    show(["Trial", *_HEADS], rows)


def goal() -> None:
    """The 42 trials with an MSYR of 1% or 2.5%: by trial on the first seed, then on each seed."""
    trials, rows = mse.load_trials(_GOAL_TRIALS), []
    for seed in SEEDS:
        ours, theirs = measured([OURS, THEIRS], trials, 50_000, seed)
        if seed == SEEDS[0]:
            show_trials(ours, theirs, ours.index)
            show(["", *_HEADS], [["Mean", *means(ours, theirs)]])
        base_cases = ours["D10@5"][["GF01-1A", "GF01-1B", "GF01-1C"]]
        worst = next(ours.nsmallest(1, "gain").itertuples())
        loss = f"{worst.Index}: {worst.gain:.4f} ({worst.low:.4f} to {worst.high:.4f})"
        needs = (f"{table['N9@mean'].mean():.4f}" for table in (ours, theirs))
        rows.append([seed, *base_cases, ours.se["GF01-1C"], loss, *needs])
    show(["Seed", "GF01-1A", "-1B", "-1C", "Its se", "Least gain", "N9", "lwFc's N9"], rows)


def grids() -> None:
    """The grids that state-space was not tuned on, and its worst trials in each grid."""
    chosen = {"evaluation, at 4% and 7%": mse.load_trials("GF*-4?,GF*-7?")}
    for grid in ("robustness", "density-dependence", "witting-2017", "influx"):
        chosen[grid] = mse.load_trials(grid=grid)
    for name, trials in chosen.items():
        ours, theirs = measured([OURS, THEIRS], trials, 4_000)
        worse = ours.gain[ours.gain < -_ALLOWED_LOSS].sort_values().index
        met = f"{sum(ours['D10@5'] >= 1)} ({sum(theirs['D10@5'] >= 1)})"
        row = [name, len(trials), sum(ours.gain > _ALLOWED_LOSS), len(worse), met]
        heads = ["Grid", "Trials", "Better", "Worse", "At least 1", *_HEADS]
        show(heads, [[*row, *means(ours, theirs)]])
        least_need = (ours["N9@mean"] - theirs["N9@mean"]).nsmallest(6).index
        show_trials(ours, theirs, [*worse, *least_need])
        if name == "witting-2017":
            show_trials(ours, theirs, ["GF01-1A", "GF01-1B", "GF01-1C", "GF08-1B"])


def beliefs() -> None:
    """GF01-1C when the true partial presence, or the SLA's assumption about it, is changed."""
    crash = {"events.size": 0.5, "events.windows": [50], "events.offset": False}
    cases: list[tuple[str, Mapping[str, Any]]] = [
        *(("", {"surveys.partial_probability": chance}) for chance in (0.5, 0, 0.25, 0.75, 1)),
        *(("", {"surveys.partial_share": shape}) for shape in ([1, 9], [6, 4])),
        *((f",partial_probability={chance}", {}) for chance in (0, 0.25, 0.75)),
        *((f",share={share}", {}) for share in (0.1, 0.6)),
        (",partial_probability=0", {"surveys.partial_probability": 0}),
        ("", crash),
    ]
    rows = []
    for belief, truth in cases:
        trials = mse.load_trials("GF01-1C", settings=truth)
        rows.append([belief[1:], truth, *means(*measured([OURS + belief, THEIRS], trials, 20_000))])
    show(["Belief", "Truth", *_HEADS], rows)


def other_stocks() -> None:
    """Two other stocks, compared with interim: with fin whale defaults, then adapted parameters."""
    whole = f"{OURS},partial_probability=0"
    for grid, own in (("wg-humpback", whole), ("enp-gray", f"{whole},reference=20000,n=2000")):
        *tables, theirs = measured([OURS, own, "interim"], mse.load_trials(grid=grid), 2_000)
        for ours in tables:
            show_trials(ours, theirs, ours.index)
            show(["", *_HEADS], [["Mean", *means(ours, theirs)]])


def next_survey() -> None:
    """The limit from 2028 for each result of a survey in 2023, after 19 strikes a year."""
    (trial,) = mse.load_trials("GF01-1C")
    past = [(each.year, each.estimate, each.cv) for each in trial.history.surveys]
    struck = [(each.year, each.male + each.female) for each in trial.history.catches]
    struck += [(year, 19) for year in range(2016, 2028)]
    catches, rows = pd.DataFrame(struck, columns=["year", "catch"]), []
    for estimate in (100, 300, 500, 750, 1000, 1500, 2000, 3000, 5000, 8000):
        surveys = pd.DataFrame([*past, (2023, estimate, 0.35)], columns=["year", "estimate", "cv"])
        account = mse.limit(OURS, surveys, catches=catches, need=1000, year=2028)
        chance = account.surveys["chance of partial presence"].iloc[-1]
        rows.append([estimate, chance, round(account.steps["N"]), account.block_limit / 6])
    show(["Estimate", "Chance of partial presence", "N", "Annual limit before snapping"], rows)


def frontier() -> None:
    """Need over the 42 trials against conservation in two of them, for every built-in SLA."""
    trials, hard = mse.load_trials(_GOAL_TRIALS), mse.load_trials("GF01-1C,GF08-1B")
    curves = {}
    for name, (parameter, values) in _FRONTIERS.items():
        slas = [f"{name},{parameter}={value}" for value in values]
        few, many = (100, 4_000) if name == "cla" else (2_000, 20_000)
        curve = pd.DataFrame([each["D10@5"] for each in measured(slas, hard, many)], index=slas)
        curve["need"] = [each["N9@mean"].mean() for each in measured(slas, trials, few)]
        curves[name] = curve
        show(["SLA", *curve.columns], curve.itertuples())
    save_figure(_frontier_figure(curves), _FIGURE)


def _frontier_figure(curves: Mapping[str, pd.DataFrame]) -> Figure:
    with house_style():
        figure = Figure(figsize=(9, 4.6))
        panels = figure.subplots(1, 2, sharey=True)
        for axes, trial in zip(panels, ("GF01-1C", "GF08-1B"), strict=True):
            for name, (colour, marker) in series_styles(curves).items():
                curve = curves[name].sort_values("need")
                label = f"{name}, by {_FRONTIERS[name][0]}".replace(THEIRS, "lwFb and lwFc")
                axes.plot(curve[trial], curve.need, marker=marker, ms=3, lw=1.2, label=label)
                default = curves[name].iloc[0]
                axes.plot(default[trial], default.need, marker, color=colour, ms=9, mfc="none")
            axes.set(xlabel=f"5% point of D10 in {trial}")
        panels[0].axvline(1, color="0.35", lw=0.8, ls="--")
        panels[0].set(ylabel="mean of N9 over the 42 trials")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def cost() -> None:
    """The processor time per replicate of GF01-1B, excluding conditioning."""
    simulator, trials = Simulator(seed=1, workers=Workers(1)), mse.load_trials("GF01-1B")
    least = {OURS: np.inf, THEIRS: np.inf}
    for sla in [*least] * 6:
        started = time.process_time()
        simulator.values(resolve_slas(sla), trials, ["D10"], range(1, 64_001))
        least[sla] = min(least[sla], (time.process_time() - started) / 64_000 * 1e6)
    show(
        [f"{OURS}, µs", f"{THEIRS}, µs", "Ratio"], [[*least.values(), least[OURS] / least[THEIRS]]]
    )


_PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (goal, frontier, grids, beliefs, other_stocks, next_survey, cost)
}


@click.command()
@click.option("--only", multiple=True, type=click.Choice(list(_PARTS)))
def main(only: tuple[str, ...]) -> None:
    """Compare the state-space SLA with lwFc, whose values are shown in brackets."""
    for name in only or _PARTS:
        click.echo(f"\n## {_PARTS[name].__doc__}")
        _PARTS[name]()


if __name__ == "__main__":
    main()
