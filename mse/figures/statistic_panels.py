"""Panels of the statistics: within a trial, and across trials.

Each `draw_` function draws on the axes that it is given, and returns the entries for a legend.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from mse.definition.trial import Trial
from mse.figures.legends import INK, colour_of, line_key, marker_key, marker_of, sla_keys
from mse.figures.report_data import ReportData, ShownSLA
from mse.figures.style import wrapped_text
from mse.model.catalogue import STANDARD_ERRORS, STATISTICS, cautious_tail, is_judged_against_one

POINT_WORDS = {"lower5": "5% point", "median": "median"}
_SET_APART: dict[str, Any] = {"color": "black", "linestyle": "", "marker": "|", "markersize": 11}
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
    """Return the trial's name, with its description if both fit on a line."""
    described = f"{trial.name}: {trial.description}"
    fits = trial.description and len(described) <= width
    return wrapped_text(described if fits else trial.name, width, most_lines=2)


def draw_performance(ax: Axes, data: ReportData, trial: str) -> list[Artist]:
    """Draw each SLA's median and 5% (or 95%) point of each statistic on one trial.

    The layout is that of a panel in Figures 1 to 4 of Witting (2017).
    """
    names = data.statistics
    places = np.arange(len(names))
    scales = np.array([0.5 if is_judged_against_one(name) else 1.0 for name in names])
    cautious = [cautious_tail(name) for name in names]
    size = float(np.clip(19 / len(data.slas), 2.2, 4.5))
    for sla, offset in zip(data.slas, _offsets(len(data.slas)), strict=True):
        if data.has(sla, trial):
            points = [data.points(sla, trial, name) for name in names]
            medians = scales * [each.median for each in points]
            tails = scales * [getattr(p, c.point) for p, c in zip(points, cautious, strict=True)]
            x = places + offset
            ax.vlines(x, tails, medians, color=colour_of(sla), linewidth=0.7)
            style: Any = {"color": colour_of(sla), "markersize": size, "markeredgewidth": 0.6}
            ax.plot(x, tails, marker_of(sla), markerfacecolor="white", **style)
            ax.plot(x, medians, marker_of(sla), **style)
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
    return [*sla_keys(data.slas), *keys, *([_objective_key()] if halved.size else [])]


def draw_zeh(axes: Sequence[Axes], data: ReportData, trial: str) -> list[Artist]:
    """Draw each SLA's median and its 50% and 90% ranges, with one panel for each statistic."""
    present = data.slas_on(trial)
    for ax, name in zip(axes, data.statistics, strict=True):
        for place, sla in enumerate(present):
            points, colour = data.points(sla, trial, name), colour_of(sla)
            ax.vlines(place, points.lower5, points.upper5, color=colour, linewidth=1)
            width = min(7.0, 50 / len(present))
            ax.vlines(
                place, points.lower25, points.upper25, color=colour, linewidth=width, alpha=0.45
            )
            ax.plot(place, points.median, marker_of(sla), color=colour, markersize=5.5)
        if is_judged_against_one(name):
            ax.axhline(1, **_OBJECTIVE)
        ax.update_datalim([(0, 0), (0, 1 if STATISTICS[name].higher_is_better else 0.1)])
        ax.autoscale(axis="y")
        ax.set(xlim=(-0.7, len(present) - 0.3), xticks=[])
        ax.set_title(": ".join(filter(None, (name, _SHORT_MEANINGS.get(name)))), fontsize="medium")
        ax.grid(axis="y", color=_GRID, linewidth=0.5)
        ax.set_axisbelow(True)
    ranges = [line_key("50% range", linewidth=6, alpha=0.45), line_key("90% range", linewidth=1)]
    has_objective = any(is_judged_against_one(name) for name in data.statistics)
    return [*sla_keys(present), *ranges, *([_objective_key()] if has_objective else [])]


def draw_conservation(ax: Axes, data: ReportData, trials: Sequence[str]) -> list[Artist]:
    """Draw the 5% point of D10 and its error, with a row for each trial."""
    for sla, offset in zip(data.slas, _offsets(len(data.slas)), strict=True):
        rows = [row for row, trial in enumerate(trials) if data.has(sla, trial)]
        points = [data.points(sla, trials[row], "D10") for row in rows]
        x, y = np.array([each.lower5 for each in points]), np.add(rows, offset)
        reach = STANDARD_ERRORS * np.array([each.lower5_se for each in points])
        ax.hlines(y, x - reach, x + reach, color=colour_of(sla), linewidth=0.6)
        ax.plot(x, y, marker_of(sla), color=colour_of(sla), markersize=3.5, markeredgewidth=0)
    for row in range(0, len(trials), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=_STRIPE, linewidth=0, zorder=0)
    ax.axvline(1, **_OBJECTIVE)
    ax.set_yticks(range(len(trials)), [wrapped_text(trial, 18, most_lines=2) for trial in trials])
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.set(ylim=(len(trials) - 0.5, -0.5), xlabel="5% point of D10")
    error = line_key(f"± {STANDARD_ERRORS} standard errors", linewidth=0.6)
    for row, trial in enumerate(trials):
        if trial in data.set_apart:
            ax.vlines(data.set_apart[trial], row - 0.3, row + 0.3, color="black", linewidth=1)
    unhunted = [line_key("no strikes (set apart)", **_SET_APART)] if data.set_apart else []
    return [*sla_keys(data.slas), error, _objective_key(), *unhunted]


def draw_trade_off(ax: Axes, data: ReportData, need_point: str) -> list[Artist]:
    """Draw the 5% point of D10 against the median or 5% point of N9, for each SLA and trial."""
    places = _trade_off_frame(ax, data, need_point)
    joins = [sorted(places[s, t] for s in data.slas_on(t)) for t in data.trials]
    ax.add_collection(LineCollection(joins, color=_BACKGROUND, linewidth=0.5, zorder=0))
    # Backwards, so that the first candidate is on top.
    for sla in reversed(data.slas):
        x, y = np.transpose([places[sla, trial] for trial in data.trials_of(sla)])
        size = 4 if len(data.trials) > 12 else 6
        ax.plot(x, y, marker_of(sla), color=colour_of(sla), ms=size, markeredgewidth=0, alpha=0.8)
    same_trial = line_key("the same trial", color="#BBBBBB", linewidth=0.8)
    return [*sla_keys(data.slas), same_trial, _objective_key()]


def draw_trade_off_of(ax: Axes, data: ReportData, sla: ShownSLA) -> list[Artist]:
    """Draw the 5% points of D10 and N9 for one SLA in colour, and for the other SLAs in grey.

    The trial in which this SLA has its lowest D10 is labelled.
    """
    places = _trade_off_frame(ax, data, "lower5")
    by_trial = {trial: places[sla, trial] for trial in data.trials_of(sla)}
    for chosen, marker, colour in (
        (places, ".", _BACKGROUND),
        (by_trial, marker_of(sla), colour_of(sla)),
    ):
        x, y = np.transpose(list(chosen.values()))
        ax.plot(x, y, marker, color=colour, markersize=4, markeredgewidth=0)
    lowest = min(by_trial, key=lambda trial: by_trial[trial][1])
    side = -1 if by_trial[lowest][0] > np.mean(ax.get_xlim()) else 1
    ax.annotate(
        wrapped_text(lowest, 14, most_lines=2),
        by_trial[lowest],
        (2 * side, -5),
        textcoords="offset points",
        horizontalalignment="left" if side > 0 else "right",
        verticalalignment="top",
        fontsize="x-small",
    )
    ax.margins(y=0.14)
    return [marker_key("the other SLAs", ".", _BACKGROUND), _objective_key()]


def _trade_off_frame(
    ax: Axes, data: ReportData, need_point: str
) -> dict[tuple[ShownSLA, str], tuple[float, float]]:
    """Label the trade-off axes, and return the (N9, D10) coordinates of each SLA on each trial."""
    ax.axhline(1, **_OBJECTIVE)
    ax.set(xlabel=f"{POINT_WORDS[need_point]} of N9 (need met)", ylabel="5% point of D10")
    return {
        (sla, trial): (
            getattr(data.points(sla, trial, "N9"), need_point),
            data.points(sla, trial, "D10").lower5,
        )
        for sla in data.slas
        for trial in data.trials_of(sla)
    }


def _offsets(count: int) -> list[float]:
    """Return offsets, centred on zero, that place `count` marks side by side.

    The offsets span less than 1, so the marks stay clear of those at the next position on the axis.
    """
    step = min(0.22, 0.86 / count)
    return [step * (place - (count - 1) / 2) for place in range(count)]


def _objective_key() -> Artist:
    return line_key("D10 = 1", **_OBJECTIVE)
