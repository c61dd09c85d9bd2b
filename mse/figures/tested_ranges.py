"""A figure that compares a real survey estimate with the estimates simulated for the same year."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.figures.legends import INK, line_key, marker_key
from mse.figures.style import COLOURS, NotebookFigure, house_style, wrapped_text

_ROWS_A_COLUMN, _MOST_COLUMNS = 24, 3
_WITHIN, _OUTSIDE = COLOURS[:2]


def new_survey_figure(trials: pd.DataFrame, *, year: int, estimate: float, sla: str) -> Figure:
    """Return a figure that compares a real survey estimate with those simulated in each trial.

    `trials` has a row for each trial. Its columns are trial (the name); lower, median and upper
    (the median and 95% range of the simulated estimates); and place, which is "within" if that
    range includes the real estimate.
    """
    columns = min(math.ceil(len(trials) / _ROWS_A_COLUMN), _MOST_COLUMNS)
    rows = math.ceil(len(trials) / columns)
    with house_style():
        figure = NotebookFigure(figsize=(7.2, 1.5 + 0.2 * rows))
        panels = figure.subplots(1, columns, sharex=True, squeeze=False)[0]
        for column, ax in enumerate(panels):
            part = trials.iloc[column * rows :][:rows]
            places = range(len(part))
            colours = [_WITHIN if place == "within" else _OUTSIDE for place in part.place]
            ax.hlines(places, part.lower, part.upper, colors=colours, linewidth=1.5)
            ax.scatter(part["median"], places, s=12, c=colours)
            ax.axvline(estimate, color="black", linewidth=1, zorder=3)
            ax.set_yticks(places, [wrapped_text(name, 24, most_lines=1) for name in part.trial])
            ax.tick_params(axis="y", length=0, labelsize="small")
            ax.set(ylim=(rows - 0.5, -0.5), xlabel="estimate, in whales")
        _scale_by_ratios(panels[0], [estimate, *trials.lower, *trials.upper])
        figure.suptitle(wrapped_text(f"Surveys simulated for {year} under {sla}", 80), fontsize=10)
        keys = [
            line_key(f"the real estimate, {estimate:,.0f}", color="black", linewidth=1),
            marker_key("median", colour=INK, markersize=3.5),
            line_key("95% range includes it", color=_WITHIN, linewidth=1.5),
            line_key("95% range excludes it", color=_OUTSIDE, linewidth=1.5),
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=4, fontsize=8)
    return figure


def _scale_by_ratios(ax: Axes, values: list[float]) -> None:
    """Make the x axis logarithmic if the values span a factor of ten or more, still showing 0."""
    positive = [value for value in values if value > 0] or [1.0]
    least, most = (math.log10(end(positive)) for end in (min, max))
    if most - least < 1:
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.locator_params(axis="x", nbins=4)
        return
    powers = [10.0**power for power in range(math.floor(least), math.ceil(most) + 1)]
    ticks = [0.0, *powers] if 0 in values else powers
    ax.set_xscale("symlog", linthresh=powers[0], linscale=0.5, subs=range(2, 10))
    ax.set_xticks(ticks, [f"{tick:,.0f}" if tick >= 1 else f"{tick:g}" for tick in ticks])
    ax.set_xlim(ticks[0] - 0.2 * powers[0], 1.3 * 10**most)
