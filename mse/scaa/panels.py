"""Plotting helpers that several catch-at-age figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse._util.arrays import Floats
from mse.figures.style import COLOURS, NotebookFigure, literal

TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.3, "zorder": 5}
NAMES = {
    "total": "Total numbers",
    "one_plus": "1+ numbers",
    "female_births": "Female births",
    "msyr": "MSYR",
    "resilience": "Resilience",
    "max_birth_rate": "Highest birth rate",
    "depletion": "Last 1+ numbers over K",
    "population.msyr": "MSYR",
    "mortality.juvenile": "Extra calf mortality, β1",
    "mortality.juvenile_decay": "Its decline with age, β2",
    "mortality.floor": "Adult mortality, β3",
    "mortality.senescent": "Senescence, β4",
    "mortality.senescent_age": "Age of senescence, β5",
    "mortality.density_dependence": "Density dependence of mortality",
    "capacity.initial": "K in the first year",
    "capacity.peak": "Peak change in K",
    "capacity.half_year": "Year of half the change in K",
    "capacity.rise": "Years for K to change",
    "capacity.plateau": "Years that K stays changed",
    "capacity.fall": "Years for K to return",
    "catches": "Catches",
    "penalty.births": "Deviations in births",
    "penalty.capacity_steps": "Steps in K",
    "penalty.capacity_noise": "Deviations in K",
}
# Labels for the parameters of a fleet or series, which are shown after its name.
_PARTS = {
    "half_age": "age at 50% selection",
    "rise": "years from 50% to 95%",
    "plateau": "years over 95%",
    "fall": "years from 95% to 50%",
    "bias": "survey bias",
}
BOX_NOTE = "Boxes: quartiles. Whiskers: 5% and 95%."
Z_95 = 1.96
_MOST_LINES = 100


def in_words(key: str) -> str:
    """Return the label to use in figures for a parameter, quantity or part of the objective."""
    if key in NAMES:
        return NAMES[key]
    group, name, *part = key.split(".")
    return f"{name}:\n{_PARTS[part[0]]}" if part else f"{name}: {group}"


def page(rows: int, columns: int, title: str, note: str = "") -> tuple[Figure, Any]:
    """Return a titled figure and its (rows, columns) axes."""
    figure = NotebookFigure(figsize=(max(8.0, 2.7 * columns), 0.8 + 2.35 * rows))
    figure.suptitle(literal(title), wrap=True)
    if note:
        figure.supxlabel(literal(note), fontsize=8, color="dimgrey", wrap=True)
    return figure, figure.subplots(rows, columns, squeeze=False)


def convergence_note(fits: pd.DataFrame) -> str:
    """Return a sentence that counts the fits, and those that did not converge."""
    failed = int((~fits["converged"]).sum())
    ending = f"{failed} did not converge, and are not drawn" if failed else "all converged"
    return f"Simulated data. {len(fits):,} fits: {ending}."


def label(axes: Axes, title: str, *, x: str = "", y: str = "") -> None:
    """Give the axes a title and labels."""
    axes.set_title(literal(title), fontsize=9, loc="left")
    axes.set(xlabel=x, ylabel=y)


def legend(axes: Axes, **options: Any) -> None:
    """Add a legend, if anything on the axes has a label."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=7, title_fontsize=7, **options)


def stacked(column: "pd.Series[Any]", length: int) -> Floats:
    """Stack a column whose cells are arrays of equal length into one (rows, length) array."""
    return np.reshape(column.tolist(), (-1, length))


def found_and_true(fits: pd.DataFrame, quantity: str, years: int) -> tuple[Floats, Floats]:
    """Return the estimated and the true trajectories of a quantity, as two arrays.

    Each array has a row for each model fit in `fits`, and `years` columns.
    """
    return stacked(fits[f"estimate.{quantity}"], years), stacked(fits[f"true.{quantity}"], years)


def catch_at_age(axes: Axes, ages: Any, aged: Any, expected: Any) -> None:
    """Draw the numbers aged as bars, and those that the fit expects as a line."""
    axes.bar(ages, aged, color=COLOURS[-1], label="aged")
    axes.plot(ages, expected, label="expected")
    legend(axes)


def boxes(
    axes: Axes, samples: Sequence[Any], positions: Any, width: float, colour: str = COLOURS[0]
) -> None:
    """Draw a box plot of each sample's finite values, with whiskers at the 5% and 95% points."""
    axes.boxplot(
        [np.asarray(sample)[np.isfinite(sample)] for sample in samples],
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
    """Draw each fit's estimated trajectory of a quantity, and the median true trajectory."""
    found, true = found_and_true(fits, quantity, len(years))
    if len(fits):
        axes.plot(years, found[:_MOST_LINES].T, color=COLOURS[0], alpha=0.25, linewidth=0.5)
        axes.plot(years, np.median(true, axis=0), **TRUTH, label="median truth")
    axes.set_ylim(bottom=0)


def ratios_by_year(
    axes: Axes, fits: pd.DataFrame, quantity: str, years: Any, shown: slice, **style: Any
) -> None:
    """Draw a box plot, for each year, of the fits' ratios of estimated to true `quantity`.

    `shown` selects which of `years` to draw. `style` is passed to `boxes`, except for its entry
    `shift`, which moves the boxes sideways by that many years.
    """
    found, true = found_and_true(fits, quantity, len(years))
    positions = np.asarray(years)[shown] + style.pop("shift", 0)
    boxes(axes, list((found / true).T[shown]), positions, **style)
    axes.axhline(1, **TRUTH)
