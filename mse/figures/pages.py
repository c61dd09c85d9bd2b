"""Whole figures for a printed page: panels laid out, with one key. Call them in `house_style`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.definition.trial import Trial
from mse.figures import population_panels, statistic_panels
from mse.figures.evidence import Evidence
from mse.figures.style import wrapped_text

# Inches, for the text of an A4 page.
_WIDTH = 7.2
_KEY_CHARACTERS, _KEY_HANDLE_CHARACTERS, _KEY_LINE_HEIGHT = 112, 8, 0.175
_TITLE_CHARACTERS = 78
_ROWS_A_PERFORMANCE_PAGE = 6
_MOST_SERIES_IN_A_NARROW_PANEL = 8
TRIALS_A_CONSERVATION_PAGE = 72


def performance_columns(comparison: Evidence) -> int:
    most = 3 if len(comparison.series) <= _MOST_SERIES_IN_A_NARROW_PANEL else 2
    return min(most, len(comparison.trials))


def trials_a_performance_page(comparison: Evidence) -> int:
    return _ROWS_A_PERFORMANCE_PAGE * performance_columns(comparison)


def performance_page(comparison: Evidence, trials: Sequence[str]) -> Figure:
    columns = performance_columns(comparison)
    rows = math.ceil(len(trials) / columns)
    row_height = 1.45 if len(comparison.trials) > 2 else 2.6
    figure = Figure(figsize=(_WIDTH, rows * row_height))
    figure.set_layout_engine("none")
    axes = [figure.add_axes((0, 0, 1, 1)) for _ in trials]
    for ax, trial in zip(axes, trials, strict=True):
        keys = statistic_panels.draw_performance(ax, comparison, trial)
        title = statistic_panels.trial_title(comparison.trials[trial], 114 // columns)
        ax.set_title(title, fontsize=7.5, loc="left", y=1, pad=3)
        ax.tick_params(labelsize=7, length=0, pad=2.5)
    _share_range(axes, "y")
    _add_key(figure, keys, loc="lower center")
    # Placed by hand, because the layout engine takes seconds over so many panels.
    height, column_width = figure.get_figheight(), _WIDTH / columns
    above = 0.34 if any("\n" in ax.get_title("left") for ax in axes) else 0.22
    for place, ax in enumerate(axes):
        row, column = divmod(place, columns)
        left, bottom = column * column_width + 0.28, height - (row + 1) * row_height + 0.22
        size = ((column_width - 0.35) / _WIDTH, (row_height - 0.22 - above) / height)
        ax.set_position((left / _WIDTH, bottom / height, *size))
    return figure


def conservation_page(comparison: Evidence, trials: Sequence[str]) -> Figure:
    columns = math.ceil(len(trials) / 24)
    rows = math.ceil(len(trials) / columns)
    row_height = max(0.27, 0.045 * len(comparison.series))
    figure = Figure(figsize=(_WIDTH, 0.7 + rows * row_height))
    axes = _grid(figure, 1, columns)
    for column, ax in enumerate(axes):
        keys = statistic_panels.draw_conservation(ax, comparison, trials[column * rows :][:rows])
        ax.set_ylim(rows - 0.5, -0.5)
    _share_range(axes, "x")
    return _add_key(figure, keys)


def trade_off_page(comparison: Evidence) -> Figure:
    figure = Figure(figsize=(_WIDTH, 3.7))
    axes = _grid(figure, 1, 2, sharey=True)
    for ax, point in zip(axes, ("median", "lower5"), strict=True):
        keys = statistic_panels.draw_trade_off(ax, comparison, point)
        ax.label_outer()
    return _add_key(figure, keys)


def trade_off_by_sla_page(comparison: Evidence) -> Figure:
    rows, columns = _shape(len(comparison.series))
    figure = Figure(figsize=(_WIDTH, 2.4 * rows))
    for place, series in enumerate(comparison.series):
        ax = figure.add_subplot(rows, columns, place + 1)
        keys = statistic_panels.draw_trade_off_of(ax, comparison, series)
        ax.set_title(wrapped_text(series.label, _TITLE_CHARACTERS // columns), fontsize="medium")
        if place % columns:
            _unlabel_y(ax)
    return _add_key(figure, keys)


def zeh_page(comparison: Evidence, trial: str) -> Figure:
    figure = Figure(figsize=(_WIDTH, 3.9))
    keys = statistic_panels.draw_zeh(_grid(figure, 2, 3), comparison, trial)
    return _add_key(_titled(figure, comparison.trials[trial]), keys)


def trajectories_page(comparison: Evidence, trial: str) -> Figure:
    present = comparison.series_on(trial)
    blocks, columns = _shape(len(present))
    figure = Figure(figsize=(_WIDTH, 0.3 + blocks * (3.3 if blocks == 1 else 2.8)))
    grid = figure.add_gridspec(2 * blocks, columns, height_ratios=[2, 1] * blocks)
    uppers = []
    for place, series in enumerate(present):
        block, column = divmod(place, columns)
        upper, lower = (figure.add_subplot(grid[2 * block + row, column]) for row in (0, 1))
        replay = comparison.replay(series, trial)
        keys = population_panels.draw_population(upper, replay, series.colour)
        population_panels.draw_need_satisfaction(lower, replay, series.colour)
        upper.set_title(wrapped_text(series.label, _TITLE_CHARACTERS // columns), fontsize="medium")
        upper.tick_params(labelbottom=False)
        if column:
            _unlabel_y(upper)
            _unlabel_y(lower)
        uppers.append(upper)
    _share_range(uppers, "y")
    return _add_key(_titled(figure, comparison.trials[trial]), keys)


def fit_page(comparison: Evidence, trial: str) -> Figure:
    figure, own = Figure(figsize=(_WIDTH, 3.8)), comparison.trials[trial]
    upper, lower = _grid(figure, 2, 1, sharex=True, height_ratios=[3, 1])
    keys = population_panels.draw_survey_fit(upper, own, comparison.world(trial))
    population_panels.draw_catches(lower, own)
    return _add_key(_titled(figure, own), keys)


def priors_page(comparison: Evidence, trial: str) -> Figure:
    figure, own = Figure(figsize=(_WIDTH, 3.3)), comparison.trials[trial]
    axes, world = _grid(figure, 2, population_panels.PRIOR_PANELS // 2), comparison.world(trial)
    keys = population_panels.draw_priors(axes, own, world, comparison.draws_label)
    return _add_key(_titled(figure, own), keys)


def _shape(panels: int) -> tuple[int, int]:
    """Rows and columns: at most three across, and as even as can be."""
    rows = math.ceil(panels / 3)
    return rows, math.ceil(panels / rows)


def _unlabel_y(ax: Axes) -> None:
    ax.set_ylabel("")
    ax.tick_params(labelleft=False)


def _grid(figure: Figure, rows: int, columns: int, **options: Any) -> list[Axes]:
    return list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def _share_range(axes: Sequence[Axes], axis: str) -> None:
    limits = np.array([ax.get_xlim() if axis == "x" else ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set(**{f"{axis}lim": (limits.min(), limits.max())})


def _titled(figure: Figure, trial: Trial) -> Figure:
    msyr = f"MSYR {100 * trial.population.msyr:g}%"
    facts = ", ".join(filter(None, (trial.description, msyr, f"need {trial.hunt.need}")))
    figure.suptitle(wrapped_text(f"{trial.name}: {facts}", 80, most_lines=2), fontsize=10)
    return figure


def _add_key(figure: Figure, keys: list[Artist], loc: Any = "outside lower center") -> Figure:
    """Make room under the panels, and put the key there in as many columns as fit."""
    labels = [str(key.get_label()).split("\n") for key in keys]
    for columns in range(len(keys), 0, -1):
        parts = np.array_split(np.arange(len(keys)), columns)
        widths = [max(len(line) for place in part for line in labels[place]) for part in parts]
        if sum(widths) + columns * _KEY_HANDLE_CHARACTERS <= _KEY_CHARACTERS:
            break
    lines = max(sum(len(labels[place]) for place in part) for part in parts)
    figure.set_figheight(figure.get_figheight() + 0.15 + lines * _KEY_LINE_HEIGHT)
    figure.legend(handles=keys, loc=loc, ncols=columns, fontsize=8, columnspacing=1.4)
    return figure
