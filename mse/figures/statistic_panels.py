"""Panels of the statistics: within a trial, and across trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from mse.definition.trial import Trial
from mse.figures.evidence import Evidence, ShownSLA
from mse.figures.legends import INK, line_key, marker_key, series_keys
from mse.figures.style import wrapped_text
from mse.model.catalogue import STANDARD_ERRORS, STATISTICS, cautious_tail, is_judged_against_one

POINT_WORDS = {"lower5": "5% point", "median": "median"}
_OBJECTIVE: Any = {"color": INK, "linewidth": 0.8, "linestyle": (0, (4, 2)), "zorder": 1}
_STRIPE, _GRID, _BACKGROUND = "#F1F1F1", "#E2E2E2", "#D4D4D4"
_SHORT_MEANINGS = {
    "D1": "final depletion",
    "D8": "against no strikes",
    "D10": "relative increase",
    "N9_20": "need met, 20 years",
    "N9": "need met",
    "N12": "falls in strikes",
}


def trial_title(trial: Trial, width: int) -> str:
    """The name, and as much of what sets the trial apart as fits on a line."""
    described = f"{trial.name}: {trial.description}"
    fits = trial.description and len(described) <= width
    return wrapped_text(described if fits else trial.name, width, most_lines=2)


def draw_performance(ax: Axes, comparison: Evidence, trial: str) -> list[Artist]:
    """One panel of Witting's Figures 1 to 4. Like each `draw_` function, it returns its key."""
    names = comparison.statistics
    places = np.arange(len(names))
    scales = np.array([0.5 if is_judged_against_one(name) else 1.0 for name in names])
    cautious = [cautious_tail(name) for name in names]
    size = float(np.clip(19 / len(comparison.series), 2.2, 4.5))
    for series, offset in zip(comparison.series, _offsets(len(comparison.series)), strict=True):
        if comparison.has(series, trial):
            points = [comparison.points(series, trial, name) for name in names]
            medians = scales * [each.median for each in points]
            tails = scales * [getattr(p, c.point) for p, c in zip(points, cautious, strict=True)]
            x = places + offset
            ax.vlines(x, tails, medians, color=series.colour, linewidth=0.7)
            style: Any = {"color": series.colour, "markersize": size, "markeredgewidth": 0.6}
            ax.plot(x, tails, series.marker, markerfacecolor="white", **style)
            ax.plot(x, medians, series.marker, **style)
    for place in places[::2]:
        ax.axvspan(place - 0.5, place + 0.5, color=_STRIPE, linewidth=0, zorder=0)
    halved = places[scales < 1]
    ax.hlines(np.full(halved.size, 0.5), halved - 0.5, halved + 0.5, **_OBJECTIVE)
    ax.set_xticks(places, [f"{n}/2" if s < 1 else n for n, s in zip(names, scales, strict=True)])
    ax.set_xlim(-0.5, len(names) - 0.5)
    ax.update_datalim([(0, 0), (0, 1)])
    ax.autoscale(axis="y")
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 5, 10]))
    ax.grid(axis="y", color=_GRID, linewidth=0.5)
    ax.set_axisbelow(True)
    uppers = [column.statistic for column in cautious if column.point == "upper5"]
    tail = "5% point" + (f" (95% for {', '.join(uppers)})" if uppers else "")
    keys = [marker_key("median"), marker_key(tail, markerfacecolor="white")]
    return [*series_keys(comparison.series), *keys, *([_objective_key()] if halved.size else [])]


def draw_zeh(axes: Sequence[Axes], comparison: Evidence, trial: str) -> list[Artist]:
    present = comparison.series_on(trial)
    for ax, name in zip(axes, comparison.statistics, strict=True):
        for place, series in enumerate(present):
            own, colour = comparison.points(series, trial, name), series.colour
            ax.vlines(place, own.lower5, own.upper5, color=colour, linewidth=1)
            width = min(7.0, 50 / len(present))
            ax.vlines(place, own.lower25, own.upper25, color=colour, linewidth=width, alpha=0.45)
            ax.plot(place, own.median, series.marker, color=colour, markersize=5.5)
        if is_judged_against_one(name):
            ax.axhline(1, **_OBJECTIVE)
        ax.update_datalim([(0, 0), (0, 1 if STATISTICS[name].higher_is_better else 0.1)])
        ax.autoscale(axis="y")
        ax.set(xlim=(-0.7, len(present) - 0.3), xticks=[])
        ax.set_title(": ".join(filter(None, (name, _SHORT_MEANINGS.get(name)))), fontsize="medium")
        ax.grid(axis="y", color=_GRID, linewidth=0.5)
        ax.set_axisbelow(True)
    ranges = [line_key("50% range", linewidth=6, alpha=0.45), line_key("90% range", linewidth=1)]
    has_objective = any(is_judged_against_one(name) for name in comparison.statistics)
    return [*series_keys(present), *ranges, *([_objective_key()] if has_objective else [])]


def draw_conservation(ax: Axes, comparison: Evidence, trials: Sequence[str]) -> list[Artist]:
    """The 5% point of D10 and its error, a row for each trial."""
    for series, offset in zip(comparison.series, _offsets(len(comparison.series)), strict=True):
        rows = [row for row, trial in enumerate(trials) if comparison.has(series, trial)]
        points = [comparison.points(series, trials[row], "D10") for row in rows]
        x, y = np.array([own.lower5 for own in points]), np.add(rows, offset)
        reach = STANDARD_ERRORS * np.array([own.lower5_se for own in points])
        ax.hlines(y, x - reach, x + reach, color=series.colour, linewidth=0.6)
        ax.plot(x, y, series.marker, color=series.colour, markersize=3.5, markeredgewidth=0)
    for row in range(0, len(trials), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=_STRIPE, linewidth=0, zorder=0)
    ax.axvline(1, **_OBJECTIVE)
    ax.set_yticks(range(len(trials)), [wrapped_text(trial, 18, most_lines=2) for trial in trials])
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.set(ylim=(len(trials) - 0.5, -0.5), xlabel="5% point of D10")
    error = line_key(f"± {STANDARD_ERRORS} standard errors", linewidth=0.6)
    return [*series_keys(comparison.series), error, _objective_key()]


def draw_trade_off(ax: Axes, comparison: Evidence, need_point: str) -> list[Artist]:
    places = _trade_off_frame(ax, comparison, need_point)
    joins = [sorted(places[s, t] for s in comparison.series_on(t)) for t in comparison.trials]
    ax.add_collection(LineCollection(joins, color=_BACKGROUND, linewidth=0.5, zorder=0))
    # Backwards, so that the first candidate is on top.
    for series in reversed(comparison.series):
        x, y = np.transpose([places[series, trial] for trial in comparison.trials_of(series)])
        size = 4 if len(comparison.trials) > 12 else 6
        ax.plot(x, y, series.marker, color=series.colour, ms=size, markeredgewidth=0, alpha=0.8)
    same_trial = line_key("the same trial", color="#BBBBBB", linewidth=0.8)
    return [*series_keys(comparison.series), same_trial, _objective_key()]


def draw_trade_off_of(ax: Axes, comparison: Evidence, series: ShownSLA) -> list[Artist]:
    """One SLA's 5% points, over those of the others."""
    places = _trade_off_frame(ax, comparison, "lower5")
    own = {trial: places[series, trial] for trial in comparison.trials_of(series)}
    for chosen, marker, colour in ((places, ".", _BACKGROUND), (own, series.marker, series.colour)):
        x, y = np.transpose(list(chosen.values()))
        ax.plot(x, y, marker, color=colour, markersize=4, markeredgewidth=0)
    lowest = min(own, key=lambda trial: own[trial][1])
    side = -1 if own[lowest][0] > np.mean(ax.get_xlim()) else 1
    ax.annotate(
        wrapped_text(lowest, 14, most_lines=2),
        own[lowest],
        (2 * side, -5),
        textcoords="offset points",
        horizontalalignment="left" if side > 0 else "right",
        verticalalignment="top",
        fontsize="x-small",
    )
    ax.margins(y=0.14)
    return [marker_key("the other SLAs", ".", _BACKGROUND), _objective_key()]


def _trade_off_frame(
    ax: Axes, comparison: Evidence, need_point: str
) -> dict[tuple[ShownSLA, str], tuple[float, float]]:
    """Label the axes, and return the place of each SLA on each trial."""
    ax.axhline(1, **_OBJECTIVE)
    ax.set(xlabel=f"{POINT_WORDS[need_point]} of N9 (need met)", ylabel="5% point of D10")
    return {
        (series, trial): (
            getattr(comparison.points(series, trial, "N9"), need_point),
            comparison.points(series, trial, "D10").lower5,
        )
        for series in comparison.series
        for trial in comparison.trials_of(series)
    }


def _offsets(count: int) -> list[float]:
    """Places side by side within a unit's width."""
    step = min(0.22, 0.86 / count)
    return [step * (place - (count - 1) / 2) for place in range(count)]


def _objective_key() -> Artist:
    return line_key("D10 = 1", **_OBJECTIVE)
