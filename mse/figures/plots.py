"""The public plotting functions. Each loads a `ReportData`, and passes it to a `draw_` function."""

import functools
import math
import os
from collections.abc import Callable, Collection, Iterable
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mse._util.arguments import one_or_several
from mse._util.public_calls import public
from mse.definition.trial import Trial
from mse.errors import InputError, unknown
from mse.figures import population_panels, statistic_panels
from mse.figures.legends import colour_of
from mse.figures.report_data import ManagedYears, ReportData
from mse.figures.style import house_style, wrapped_text
from mse.model.catalogue import HEADLINE_STATISTICS, statistic_named
from mse.run.sla_choices import SLAChoice
from mse.run.stored_results import Labels, Names, ResultsHolder, reader_of

Source: TypeAlias = ResultsHolder | str | os.PathLike[str]
# What `pyplot.subplots` returns for one panel, a row of them, or several rows.
AxesGrid: TypeAlias = Axes | Iterable[Axes | Iterable[Axes]]
_TITLE_WIDTH = 60


@public()
def plot_performance(
    results: Source,
    trial: str | Trial | None,
    *,
    ax: Axes | None = None,
    sla: Labels = None,
    statistics: str | Iterable[str] = HEADLINE_STATISTICS,
    references: bool = True,
    legend: bool = True,
) -> Axes:
    """Plot each statistic's median and 5% point, as Witting (2017) does.

    For a statistic where lower is better, the 95% point is plotted instead of the 5% point.

    Args:
        results: what `run_trials` returned, or its folder.
        trial: one trial or its name; None if the results have only one trial.
        ax: where to draw; by default on a new pyplot figure.
        sla: a label or several; by default all.
        statistics: the names of the statistics to show.
        references: add two reference SLAs, strikes = need and interim, simulating them if needed.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import mse.figures
        >>> from matplotlib.figure import Figure
        >>> results = mse.run_trials("lwFc", trials="GF01-1B", replicates=20)
        >>> ax = mse.figures.plot_performance(results, "GF01-1B", ax=Figure().subplots())
    """
    data, shown = _on_one_trial(results, trial, sla, statistics, references)
    draw = functools.partial(statistic_panels.draw_performance, data=data, trial=shown.name)
    return _drawn(ax, draw, legend, statistic_panels.trial_title(shown, _TITLE_WIDTH))


@public()
def plot_zeh(
    results: Source,
    trial: str | Trial | None,
    *,
    axes: AxesGrid | None = None,
    sla: Labels = None,
    statistics: str | Iterable[str] = HEADLINE_STATISTICS,
    references: bool = True,
    legend: bool = True,
) -> list[Axes]:
    """Draw a Zeh plot: each SLA's median, 50% and 90% ranges, with a panel for each statistic.

    Args:
        results: what `run_trials` returned, or its folder.
        trial: one trial or its name; None if the results have only one trial.
        axes: where to draw each panel; by default on a new pyplot figure.
        sla: a label or several; by default all.
        statistics: the names of the statistics to show.
        references: add two reference SLAs, strikes = need and interim, simulating them if needed.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.
    """
    data, shown = _on_one_trial(results, trial, sla, statistics, references)
    draw = functools.partial(statistic_panels.draw_zeh, data=data, trial=shown.name)
    return _drawn_on_each(axes, len(data.statistics), draw, legend)


@public()
def plot_population(
    results: Source,
    trial: str | Trial | None,
    *,
    ax: Axes | None = None,
    sla: SLAChoice | None = None,
    component: Literal["one_plus", "mature_females"] = "one_plus",
    legend: bool = True,
) -> Axes:
    """Plot the number of whales over time under one SLA.

    Args:
        results: what `run_trials` returned, or its folder.
        trial: one trial or its name; None if the results have only one trial.
        ax: where to draw; by default on a new pyplot figure.
        sla: a label, needed if there are several; "need" and "interim" work in any results.
        component: the whales to count: those aged 1+, or the mature females.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.
    """
    _check_choice("component", component, population_panels.COMPONENTS)
    draw = functools.partial(population_panels.draw_population, component=component)
    return _plot_over_time(results, trial, sla, draw, ax, legend)


@public()
def plot_need_satisfaction(
    results: Source,
    trial: str | Trial | None,
    *,
    ax: Axes | None = None,
    sla: SLAChoice | None = None,
    legend: bool = True,
) -> Axes:
    """Plot the share of need that one SLA meets in each complete block of years.

    Args:
        results: what `run_trials` returned, or its folder.
        trial: one trial or its name; None if the results have only one trial.
        ax: where to draw; by default on a new pyplot figure.
        sla: a label, needed if there are several; "need" and "interim" work in any results.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.
    """
    draw = population_panels.draw_need_satisfaction
    return _plot_over_time(results, trial, sla, draw, ax, legend)


@public()
def plot_conservation(
    results: Source,
    trials: Names = None,
    *,
    ax: Axes | None = None,
    sla: Labels = None,
    references: bool = True,
    legend: bool = True,
) -> Axes:
    """Plot the 5% point of D10 and its Monte Carlo error, with a row for each trial.

    Args:
        results: what `run_trials` returned, or its folder.
        trials: names or patterns; by default all.
        ax: where to draw; by default on a new pyplot figure.
        sla: a label or several; by default all.
        references: add two reference SLAs, strikes = need and interim, simulating them if needed.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.
    """
    data = ReportData(reader_of(results), sla=sla, trials=trials, references=references)
    names = list(data.trials)
    if ax is None:
        (ax,) = _new_axes(1, height=1.5 + 0.25 * len(names))
    return _drawn(ax, lambda ax: statistic_panels.draw_conservation(ax, data, names), legend)


@public()
def plot_trade_off(
    results: Source,
    trials: Names = None,
    *,
    ax: Axes | None = None,
    sla: Labels = None,
    need_point: Literal["lower5", "median"] = "median",
    references: bool = True,
    legend: bool = True,
) -> Axes:
    """Plot conservation against need satisfaction, with a mark for each SLA on each trial.

    Conservation is the 5% point of D10, and need satisfaction is the median or 5% point of N9.

    Args:
        results: what `run_trials` returned, or its folder.
        trials: names or patterns; by default all.
        ax: where to draw; by default on a new pyplot figure.
        sla: a label or several; by default all.
        need_point: the percentile of N9 on the x axis.
        references: add two reference SLAs, strikes = need and interim, simulating them if needed.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.
    """
    _check_choice("need_point", need_point, statistic_panels.POINT_WORDS)
    data = ReportData(reader_of(results), sla=sla, trials=trials, references=references)
    return _drawn(ax, lambda ax: statistic_panels.draw_trade_off(ax, data, need_point), legend)


@public()
def plot_survey_fit(
    results: Source, trial: str | Trial | None, *, ax: Axes | None = None, legend: bool = True
) -> Axes:
    """Plot the conditioned population up to the start of management, and the real surveys.

    Args:
        results: what `run_trials` returned, or its folder.
        trial: one trial or its name; None if the results have only one trial.
        ax: where to draw; by default on a new pyplot figure.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.
    """
    data, shown = _on_one_trial(results, trial)
    past = data.past_numbers(shown.name)
    title = statistic_panels.trial_title(shown, _TITLE_WIDTH)
    return _drawn(ax, lambda ax: population_panels.draw_survey_fit(ax, shown, past), legend, title)


@public()
def plot_catches(results: Source, trial: str | Trial | None, *, ax: Axes | None = None) -> Axes:
    """Plot the past catches that the trial's population model removes.

    Args:
        results: what `run_trials` returned, or its folder.
        trial: one trial or its name; None if the results have only one trial.
        ax: where to draw; by default on a new pyplot figure.

    Returns:
        The axes that were drawn on.
    """
    data, shown = _on_one_trial(results, trial)
    catches = data.past_catches(shown.name)
    return _drawn(ax, lambda ax: population_panels.draw_catches(ax, shown, catches), legend=False)


@public()
def plot_priors(
    results: Source, trial: str | Trial | None, *, axes: AxesGrid | None = None, legend: bool = True
) -> list[Axes]:
    """Plot each parameter's prior beside its posterior, in a panel for each parameter.

    Args:
        results: what `run_trials` returned, or its folder.
        trial: one trial or its name; None if the results have only one trial.
        axes: where to draw each panel; by default on a new pyplot figure.
        legend: add a legend beside the axes.

    Returns:
        The axes that were drawn on.
    """
    data, shown = _on_one_trial(results, trial)
    posterior = data.posterior(shown.name)
    draw = functools.partial(population_panels.draw_priors, posterior=posterior)
    return _drawn_on_each(axes, len(population_panels.prior_panels(posterior)), draw, legend)


def _plot_over_time(
    results: Source,
    trial: str | Trial | None,
    label: SLAChoice | None,
    draw: Callable[[Axes, ManagedYears, str], list[Artist]],
    ax: Axes | None,
    legend: bool,
) -> Axes:
    """Draw the trajectories of one SLA on one trial, with a title that names both."""
    data, shown = _on_one_trial(results, trial, label)
    if len(data.slas) > 1:
        labels = ", ".join(repr(sla.label) for sla in data.slas)
        raise InputError(f"this figure shows one SLA; give sla= one of {labels}")
    (sla,) = data.slas
    paths = data.trajectories(sla, shown.name)
    title = wrapped_text(f"{sla.label} on {shown.name}", _TITLE_WIDTH)
    return _drawn(ax, lambda ax: draw(ax, paths, colour_of(sla)), legend, title)


def _on_one_trial(
    results: Source,
    trial: str | Trial | None,
    sla: Labels = None,
    statistics: str | Iterable[str] = HEADLINE_STATISTICS,
    references: bool = False,
) -> tuple[ReportData, Trial]:
    """Load the results for a figure of a single trial, and return them with that trial.

    Raise `InputError` if `trial` selects more than one trial.
    """
    given = one_or_several(statistics)
    names = list(dict.fromkeys(statistic_named(name).name for name in given))
    if not names:
        raise InputError("no statistic was named; `mse list statistics` shows them.")
    data = ReportData(
        reader_of(results), sla=sla, trials=trial, statistics=names, references=references
    )
    if len(data.trials) > 1:
        raise InputError(f"this figure shows one trial, and {trial!r} is {len(data.trials)}")
    return data, next(iter(data.trials.values()))


def _check_choice(kind: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        raise unknown(kind, str(given), choices)


def _new_axes(count: int, *, height: float = 3.6) -> list[Axes]:
    from matplotlib import pyplot

    rows = math.ceil(count / 4)
    with house_style():
        figure = pyplot.figure(figsize=(8, max(height, 2.2 * rows)))
        return [figure.add_subplot(rows, math.ceil(count / rows), n + 1) for n in range(count)]


def _drawn(
    ax: Axes | None, draw: Callable[[Axes], list[Artist]], legend: bool, title: str = ""
) -> Axes:
    """Call `draw` on `ax`, or on new axes if `ax` is None, and return the axes."""
    (ax,) = _drawn_on_each(None if ax is None else [ax], 1, lambda axes: draw(axes[0]), legend)
    if title:
        with house_style():
            ax.set_title(title)
    return ax


def _drawn_on_each(
    given: Any, count: int, draw: Callable[[list[Axes]], list[Artist]], legend: bool
) -> list[Axes]:
    """Call `draw` on `count` axes, which are created if `given` is None, and return the axes."""
    axes = _new_axes(count) if given is None else list(np.ravel(given))
    if len(axes) != count:
        raise InputError(f"this figure needs {count} axes, not {len(axes)}")
    with house_style():
        keys = draw(axes)
        if legend:
            axes[-1].legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return axes
