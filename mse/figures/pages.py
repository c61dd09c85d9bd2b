"""The report's page-sized figures, each with several panels and one legend.

Call these functions inside `house_style()`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.definition.trial import Trial, describe_msyr
from mse.figures import population_panels, statistic_panels
from mse.figures.legends import colour_of
from mse.figures.report_data import ReportData
from mse.figures.style import NotebookFigure, wrapped_text

# Inches, for the text of an A4 page.
_WIDTH = 7.2
_KEY_CHARACTERS, _KEY_HANDLE_CHARACTERS, _KEY_LINE_HEIGHT = 112, 8, 0.175
_TITLE_CHARACTERS = 78
_ROWS_A_PERFORMANCE_PAGE = 6
_MOST_SLAS_IN_A_NARROW_PANEL = 8
TRIALS_A_CONSERVATION_PAGE = 72


def trials_a_performance_page(data: ReportData) -> int:
    """Return how many trials fit on a page of performance panels."""
    return _ROWS_A_PERFORMANCE_PAGE * _performance_columns(data)


def performance_page(data: ReportData, trials: Sequence[str]) -> Figure:
    """Return a figure with a panel of the statistics for each trial."""
    columns = _performance_columns(data)
    rows = math.ceil(len(trials) / columns)
    row_height = 1.45 if len(data.trials) > 2 else 2.6
    figure = NotebookFigure(figsize=(_WIDTH, rows * row_height))
    figure.set_layout_engine("none")
    axes = [figure.add_axes((0, 0, 1, 1)) for _ in trials]
    for ax, trial in zip(axes, trials, strict=True):
        keys = statistic_panels.draw_performance(ax, data, trial)
        title = statistic_panels.trial_title(data.trials[trial], 114 // columns)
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


def conservation_page(data: ReportData, trials: Sequence[str]) -> Figure:
    """Return a figure of the 5% point of D10, with the trials in columns."""
    columns = math.ceil(len(trials) / 24)
    rows = math.ceil(len(trials) / columns)
    row_height = max(0.27, 0.045 * len(data.slas))
    figure = NotebookFigure(figsize=(_WIDTH, 0.7 + rows * row_height))
    axes = _grid(figure, 1, columns)
    for column, ax in enumerate(axes):
        keys = statistic_panels.draw_conservation(ax, data, trials[column * rows :][:rows])
        ax.set_ylim(rows - 0.5, -0.5)
    _share_range(axes, "x")
    return _add_key(figure, keys)


def trade_off_page(data: ReportData) -> Figure:
    """Return a figure of conservation against the median and the 5% point of N9."""
    figure = NotebookFigure(figsize=(_WIDTH, 3.7))
    axes = _grid(figure, 1, 2, sharey=True)
    for ax, point in zip(axes, ("median", "lower5"), strict=True):
        keys = statistic_panels.draw_trade_off(ax, data, point)
        ax.label_outer()
    return _add_key(figure, keys)


def trade_off_by_sla_page(data: ReportData) -> Figure:
    """Return a figure of conservation against need satisfaction, with a panel for each SLA."""
    rows, columns = _shape(len(data.slas))
    figure = NotebookFigure(figsize=(_WIDTH, 2.4 * rows))
    for place, sla in enumerate(data.slas):
        ax = figure.add_subplot(rows, columns, place + 1)
        keys = statistic_panels.draw_trade_off_of(ax, data, sla)
        ax.set_title(wrapped_text(sla.label, _TITLE_CHARACTERS // columns), fontsize="medium")
        if place % columns:
            _unlabel_y(ax)
    return _add_key(figure, keys)


def zeh_page(data: ReportData, trial: str) -> Figure:
    """Return a trial's Zeh plot: each SLA's median and ranges, with a panel for each statistic."""
    figure = NotebookFigure(figsize=(_WIDTH, 3.9))
    keys = statistic_panels.draw_zeh(_grid(figure, 2, 3), data, trial)
    return _add_key(_titled(figure, data.trials[trial]), keys)


def trajectories_page(data: ReportData, trial: str) -> Figure:
    """Return a figure of the population over time under each SLA, above its need satisfaction."""
    present = data.slas_on(trial)
    blocks, columns = _shape(len(present))
    figure = NotebookFigure(figsize=(_WIDTH, 0.3 + blocks * (3.3 if blocks == 1 else 2.8)))
    grid = figure.add_gridspec(2 * blocks, columns, height_ratios=[2, 1] * blocks)
    uppers = []
    for place, sla in enumerate(present):
        block, column = divmod(place, columns)
        upper, lower = (figure.add_subplot(grid[2 * block + row, column]) for row in (0, 1))
        paths = data.trajectories(sla, trial)
        keys = population_panels.draw_population(upper, paths, colour_of(sla))
        population_panels.draw_need_satisfaction(lower, paths, colour_of(sla))
        upper.set_title(wrapped_text(sla.label, _TITLE_CHARACTERS // columns), fontsize="medium")
        upper.tick_params(labelbottom=False)
        if column:
            _unlabel_y(upper)
            _unlabel_y(lower)
        uppers.append(upper)
    _share_range(uppers, "y")
    return _add_key(_titled(figure, data.trials[trial]), keys)


def fit_page(data: ReportData, name: str) -> Figure:
    """Return a figure of the trial's fit to the surveys, above its catch history."""
    figure, trial = NotebookFigure(figsize=(_WIDTH, 3.8)), data.trials[name]
    upper, lower = _grid(figure, 2, 1, sharex=True, height_ratios=[3, 1])
    keys = population_panels.draw_survey_fit(upper, trial, data.past_numbers(name))
    population_panels.draw_catches(lower, trial, data.past_catches(name))
    return _add_key(_titled(figure, trial), keys)


def priors_page(data: ReportData, trial: str) -> Figure:
    """Return a figure of the trial's priors and posteriors."""
    posterior = data.posterior(trial)
    panels = len(population_panels.prior_panels(posterior))
    rows = math.ceil(panels / 4)
    figure = NotebookFigure(figsize=(_WIDTH, 0.7 + 1.3 * rows))
    axes = [figure.add_subplot(rows, 4, place + 1) for place in range(panels)]
    keys = population_panels.draw_priors(axes, posterior)
    return _add_key(_titled(figure, data.trials[trial]), keys)


def _performance_columns(data: ReportData) -> int:
    most = 3 if len(data.slas) <= _MOST_SLAS_IN_A_NARROW_PANEL else 2
    return min(most, len(data.trials))


def _shape(panels: int) -> tuple[int, int]:
    """Return the numbers of rows and columns for a grid of this many panels.

    The grid has at most three columns. It uses the fewest rows possible, and then the fewest
    columns.
    """
    rows = math.ceil(panels / 3)
    return rows, math.ceil(panels / rows)


def _unlabel_y(ax: Axes) -> None:
    ax.set_ylabel("")
    ax.tick_params(labelleft=False)


def _grid(figure: Figure, rows: int, columns: int, **options: Any) -> list[Axes]:
    return list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def _share_range(axes: Sequence[Axes], axis: str) -> None:
    """Give all the axes the same limits on the "x" or "y" axis, wide enough for each of them."""
    limits = np.array([ax.get_xlim() if axis == "x" else ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set(**{f"{axis}lim": (limits.min(), limits.max())})


def _titled(figure: Figure, trial: Trial) -> Figure:
    msyr = f"MSYR {describe_msyr(trial)}"
    facts = ", ".join(filter(None, (trial.description, msyr, f"need {trial.hunt.need}")))
    figure.suptitle(wrapped_text(f"{trial.name}: {facts}", 80, most_lines=2), fontsize=10)
    return figure


def _add_key(figure: Figure, keys: list[Artist], loc: Any = "outside lower center") -> Figure:
    """Add a legend under the panels, in as many columns as fit, and return the taller figure."""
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
