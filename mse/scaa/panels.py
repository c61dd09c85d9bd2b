"""Panels that several catch-at-age figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse._util.arrays import Floats
from mse.figures.style import COLOURS, literal

TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.3, "zorder": 5}
NAMES = {"total": "Total numbers", "one_plus": "1+ numbers", "female_births": "Female births"}
BOX_NOTE = "Boxes: quartiles. Whiskers: 5% and 95%."
_MOST_LINES = 100


def page(rows: int, columns: int, title: str, note: str = "") -> tuple[Figure, Any]:
    """A figure and its (rows, columns) axes."""
    figure = Figure(figsize=(max(8.0, 2.7 * columns), 0.8 + 2.35 * rows))
    figure.suptitle(literal(title), wrap=True)
    if note:
        figure.supxlabel(literal(note), fontsize=8, color="dimgrey", wrap=True)
    return figure, figure.subplots(rows, columns, squeeze=False)


def convergence_note(fits: pd.DataFrame) -> str:
    failed = int((~fits["converged"]).sum())
    ending = f"{failed} did not converge, and are not drawn" if failed else "all converged"
    return f"Simulated data. {len(fits):,} fits: {ending}."


def label(axes: Axes, title: str, *, x: str = "", y: str = "") -> None:
    axes.set_title(literal(title), fontsize=9, loc="left")
    axes.set(xlabel=x, ylabel=y)


def legend(axes: Axes, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=7, title_fontsize=7, **options)


def stacked(column: "pd.Series[Any]", length: int) -> Floats:
    """A column of equal arrays, as (rows, length)."""
    return np.reshape(column.tolist(), (-1, length))


def boxes(
    axes: Axes, samples: Sequence[Any], positions: Any, width: float, colour: str = COLOURS[0]
) -> None:
    axes.boxplot(
        [np.asarray(own)[np.isfinite(own)] for own in samples],
        positions=positions,
        widths=width,
        whis=(5, 95),
        showfliers=False,
        showcaps=False,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": f"{colour}55", "edgecolor": colour},
        whiskerprops={"color": colour},
        medianprops={"color": colour, "linewidth": 1.5},
    )


def single_trajectories(axes: Axes, fits: pd.DataFrame, quantity: str, years: Any) -> None:
    found, true = (stacked(fits[f"{s}.{quantity}"], len(years)) for s in ("estimate", "true"))
    if len(fits):
        axes.plot(years, found[:_MOST_LINES].T, color=COLOURS[0], alpha=0.25, linewidth=0.5)
        axes.plot(years, np.median(true, axis=0), **TRUTH, label="median truth")
    axes.set_ylim(bottom=0)


def ratios_by_year(
    axes: Axes, fits: pd.DataFrame, quantity: str, years: Any, shown: slice, **style: Any
) -> None:
    """Box plots of each estimate over its own truth. `shift` moves them along, in years."""
    found, true = (stacked(fits[f"{s}.{quantity}"], len(years)) for s in ("estimate", "true"))
    positions = np.asarray(years)[shown] + style.pop("shift", 0)
    boxes(axes, list((found / true).T[shown]), positions, **style)
    axes.axhline(1, **TRUTH)
