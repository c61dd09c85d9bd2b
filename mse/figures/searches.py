"""Figures for `tune` and `frontier`: a tuning curve, and conservation against need."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse.figures.style import COLOURS, MARKERS, NotebookFigure, house_style, literal

_GUIDE: Any = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}


def tuning_figure(
    curve: pd.DataFrame,
    *,
    title: str,
    parameter: str,
    measure: str,
    target: float,
    value: float,
    interval: tuple[float, float],
) -> Figure:
    """Return a figure of how an SLA's performance varies with the parameter being tuned.

    The upper panel shows the measure that must reach the target, and the lower panel shows mean
    need satisfaction. `curve` has a row for each parameter value tried. Its columns are value,
    measure, low and high (the measure's 95% interval), and N9_mean.
    """
    with house_style():
        figure = NotebookFigure(figsize=(6, 5))
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        upper.plot(curve.value, curve.measure, marker=".", label="values tried")
        band = curve[np.isfinite(curve.low) & np.isfinite(curve.high)]
        upper.fill_between(band.value, band.low, band.high, alpha=0.2, lw=0, label="95% band")
        upper.axhline(target, label=f"target, {target:g}", **_GUIDE)
        lower.plot(curve.value, curve.N9_mean, marker=".", color=COLOURS[2])
        for axes in (upper, lower):
            axes.axvline(value, color=COLOURS[1], lw=1, label=literal(f"{parameter} = {value:g}"))
            axes.axvspan(*interval, color=COLOURS[1], alpha=0.15, lw=0, label="its 95% interval")
        upper.set(title=literal(title), ylabel=literal(measure))
        lower.set(xlabel=literal(parameter), ylabel="mean of N9")
        upper.legend()
    return figure


def frontier_figure(
    frontier: pd.DataFrame,
    tried: pd.DataFrame,
    *,
    title: str,
    conservation: str,
    need: str,
    floor: float,
    marked: Mapping[str, tuple[float, float]],
) -> Figure:
    """Return a figure of the most need that can be met at each level of conservation.

    Each row of `frontier` and `tried` is one set of the SLA's parameter values. `tried` has the
    sets that the search tried, and `frontier` has those that give the best trade-off. Both frames
    have the columns conservation and need. Their fifth and later columns are the SLA's parameters.
    """
    with house_style():
        figure = NotebookFigure(figsize=(6, 4.2))
        axes = figure.subplots()
        axes.plot(
            frontier.conservation,
            frontier.need,
            marker="o",
            markersize=4,
            label="frontier, on fresh replicates",
        )
        axes.axvline(floor, label="floor", **_GUIDE)
        for place, (label, point) in enumerate(marked.items(), 1):
            colour, marker = COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)]
            axes.plot(*point, marker, color=colour, label=literal(label))
        if len(frontier.columns) == 5:
            name = frontier.columns[4]
            for row in frontier.iloc[::2].itertuples(index=False):
                text = literal(f"{name} = {row[4]:g}")
                axes.annotate(text, (row[1], row[3]), (4, 4), textcoords="offset points", size=7)
            axes.margins(x=0.1)
        else:
            # Fix the axis limits to the frontier, so that very poor settings do not widen them.
            axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
            style: Any = {"color": "0.7", "s": 6, "linewidths": 0, "zorder": 0}
            label = "settings tried, on the searched replicates"
            axes.scatter(tried.conservation, tried.need, label=label, **style)
        axes.set(title=literal(title), xlabel=literal(conservation), ylabel=literal(need))
        axes.legend(loc="lower left", frameon=True, edgecolor="none")
    return figure
