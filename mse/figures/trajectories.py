"""Panels of one SLA on one trial over time: the IWC's D6, D7, N7 and N8."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mse.arrays import Floats, Ints
from mse.figures.legends import band_key, line_key
from mse.results.replay import Replay
from mse.statistics.summary import POINTS, percentile

COMPONENTS = {"one_plus": "Whales aged 1+", "mature_females": "Mature females"}
_SINGLE: tuple[Any, ...] = (
    {"linewidth": 0.7, "linestyle": "solid"},
    {"linewidth": 0.9, "linestyle": (0, (1, 1.2))},
)
_NO_STRIKES: Any = {"color": "#333333", "linewidth": 1.1, "linestyle": (0, (5, 2))}


def draw_population(
    ax: Axes, replay: Replay, colour: str, component: str = "one_plus"
) -> list[Artist]:
    years = np.arange(replay.trial.years.management, replay.trial.years.end + 1)
    keys = _draw_replicates(ax, years, getattr(replay.outcome.numbers, component), colour)
    unhunted = np.sort(getattr(replay.world.no_strikes, component))
    ax.plot(years, percentile(unhunted, 50), **_NO_STRIKES)
    label_whales(ax, COMPONENTS[component])
    return [*keys, line_key("median with no strikes", **_NO_STRIKES)]


def draw_need_satisfaction(ax: Axes, replay: Replay, colour: str) -> list[Artist]:
    span, by_year = replay.trial.years, replay.need_satisfaction
    complete = by_year[~np.isnan(by_year[:, 0])]
    # Each year's value is drawn from its start to its end.
    years = span.management + np.repeat(np.arange(len(complete) + 1), 2)[1:-1]
    keys = _draw_replicates(ax, years, np.repeat(complete, 2, axis=0), colour)
    ax.set(xlim=(span.management, span.end), ylim=(-0.03, 1.05), ylabel="Need met")
    ax.set_yticks([0, 0.5, 1])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return keys


def draw_band(ax: Axes, years: Ints, values: Floats, colour: str) -> Floats:
    """Draw the 90% band and the median of (years, replicates) values, and return the median."""
    ordered = np.sort(values)
    low, median, high = (percentile(ordered, percent) for percent in POINTS.values())
    ax.fill_between(years, low, high, color=colour, alpha=0.22, linewidth=0)
    ax.plot(years, median, color=colour, linewidth=2)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], integer=True))
    ax.ticklabel_format(axis="x", useOffset=False)
    return median


def label_whales(ax: Axes, label: str) -> None:
    ax.dataLim.y0 = 0
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0, auto=None)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.set_ylabel(label)


def _draw_replicates(ax: Axes, years: Ints, values: Floats, colour: str) -> list[Artist]:
    draw_band(ax, years, values, colour)
    keys = [line_key("median", linewidth=2), band_key("90% band")]
    for column, style in enumerate(_SINGLE):
        ax.plot(years, values[:, column], color=colour, **style)
        keys.append(line_key(f"replicate {column + 1}", **style))
    ax.set_xlim(years[0], years[-1])
    return keys
