"""The figures as public functions.

Each takes `results`, which is a `Results` or its folder, and draws on `ax` or `axes`; without
those it makes a pyplot figure. It returns what it drew on. `sla` is a label or several, `trials`
names or patterns, and `references` adds strikes = need and the interim SLA.
"""

import math
import os
from collections.abc import Callable, Collection, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mse.definition.trial import Trial
from mse.errors import InputError, unknown
from mse.figures import population_panels, statistic_panels
from mse.figures.evidence import Evidence, ShownSLA
from mse.figures.style import house_style, wrapped_text
from mse.model.catalogue import HEADLINE_STATISTICS, statistic_named
from mse.model.world import World
from mse.run.results import Results, reader_of
from mse.run.stored_results import Names

Source: TypeAlias = Results | str | os.PathLike[str]
_TITLE_WIDTH = 60


def plot_performance(
    results: Source,
    trial: str,
    *,
    ax: Axes | None = None,
    sla: Names = None,
    statistics: Sequence[str] = HEADLINE_STATISTICS,
    references: bool = True,
    legend: bool = True,
) -> Axes:
    """A panel of Witting's (2017) figures: each statistic's median and worse 5% point."""
    comparison, own = _on_one_trial(results, trial, sla, statistics, references)
    return _drawn(
        ax, lambda ax: statistic_panels.draw_performance(ax, comparison, own.name), legend, own
    )


def plot_zeh(
    results: Source,
    trial: str,
    *,
    axes: Sequence[Axes] | None = None,
    sla: Names = None,
    statistics: Sequence[str] = HEADLINE_STATISTICS,
    references: bool = True,
    legend: bool = True,
) -> list[Axes]:
    """A Zeh plot: each SLA's median, 50% and 90% ranges. `axes` has one for each statistic."""
    comparison, own = _on_one_trial(results, trial, sla, statistics, references)
    count = len(comparison.statistics)
    return _drawn_on_each(
        axes, count, lambda a: statistic_panels.draw_zeh(a, comparison, own.name), legend
    )


def plot_population(
    results: Source,
    trial: str,
    *,
    ax: Axes | None = None,
    sla: str | None = None,
    component: Literal["one_plus", "mature_females"] = "one_plus",
    legend: bool = True,
) -> Axes:
    """Numbers over time under one SLA, which may be "need" or "interim" in any results."""
    _check_choice("component", component, population_panels.COMPONENTS)
    comparison, own, series = _of_one_sla(results, trial, sla)
    replay = comparison.replay(series, own.name)

    def draw(ax: Axes) -> list[Artist]:
        ax.set_title(wrapped_text(f"{series.label} on {own.name}", _TITLE_WIDTH))
        return population_panels.draw_population(ax, replay, series.colour, component)

    return _drawn(ax, draw, legend)


def plot_need_satisfaction(
    results: Source,
    trial: str,
    *,
    ax: Axes | None = None,
    sla: str | None = None,
    legend: bool = True,
) -> Axes:
    """Each complete block's strikes over its need, under one SLA as for `plot_population`."""
    comparison, own, series = _of_one_sla(results, trial, sla)
    replay = comparison.replay(series, own.name)

    def draw(ax: Axes) -> list[Artist]:
        ax.set_title(wrapped_text(f"{series.label} on {own.name}", _TITLE_WIDTH))
        return population_panels.draw_need_satisfaction(ax, replay, series.colour)

    return _drawn(ax, draw, legend)


def plot_conservation(
    results: Source,
    trials: Names = None,
    *,
    ax: Axes | None = None,
    sla: Names = None,
    references: bool = True,
    legend: bool = True,
) -> Axes:
    """The 5% point of D10 with its Monte Carlo error, a row for each trial."""
    comparison = Evidence(reader_of(results), sla=sla, trials=trials, references=references)
    names = list(comparison.trials)
    if ax is None:
        (ax,) = _new_axes(1, height=1.5 + 0.25 * len(names))
    return _drawn(ax, lambda ax: statistic_panels.draw_conservation(ax, comparison, names), legend)


def plot_trade_off(
    results: Source,
    trials: Names = None,
    *,
    ax: Axes | None = None,
    sla: Names = None,
    need_point: Literal["lower5", "median"] = "median",
    references: bool = True,
    legend: bool = True,
) -> Axes:
    """The 5% point of D10 against a point of N9, with a mark for each SLA on each trial."""
    _check_choice("need_point", need_point, statistic_panels.POINT_WORDS)
    comparison = Evidence(reader_of(results), sla=sla, trials=trials, references=references)
    return _drawn(
        ax, lambda ax: statistic_panels.draw_trade_off(ax, comparison, need_point), legend
    )


def plot_survey_fit(
    results: Source, trial: str, *, ax: Axes | None = None, legend: bool = True
) -> Axes:
    """The conditioned population up to the start of management, and the real surveys."""
    _, own, world = _conditioned(results, trial)
    return _drawn(ax, lambda ax: population_panels.draw_survey_fit(ax, own, world), legend, own)


def plot_catches(results: Source, trial: str, *, ax: Axes | None = None) -> Axes:
    """The catch history that the trial's model takes."""
    _, own = _on_one_trial(results, trial)
    return _drawn(ax, lambda ax: population_panels.draw_catches(ax, own), legend=False)


def plot_priors(
    results: Source, trial: str, *, axes: Sequence[Axes] | None = None, legend: bool = True
) -> list[Axes]:
    """Priors against posteriors, on eight axes."""
    comparison, own, world = _conditioned(results, trial)

    def draw(axes: list[Axes]) -> list[Artist]:
        return population_panels.draw_priors(axes, own, world, comparison.draws_label)

    return _drawn_on_each(axes, population_panels.PRIOR_PANELS, draw, legend)


def _on_one_trial(
    results: Source,
    trial: str,
    sla: Names = None,
    statistics: Sequence[str] = HEADLINE_STATISTICS,
    references: bool = False,
) -> tuple[Evidence, Trial]:
    given = [statistics] if isinstance(statistics, str) else statistics
    names = list(dict.fromkeys(statistic_named(name).name for name in given))
    if not names:
        raise InputError("no statistic was named; `mse list statistics` shows them.")
    comparison = Evidence(
        reader_of(results), sla=sla, trials=trial, statistics=names, references=references
    )
    if len(comparison.trials) > 1:
        raise InputError(f"this figure shows one trial, and {trial!r} is {len(comparison.trials)}")
    return comparison, next(iter(comparison.trials.values()))


def _of_one_sla(results: Source, trial: str, sla: str | None) -> tuple[Evidence, Trial, ShownSLA]:
    comparison, own = _on_one_trial(results, trial, sla)
    if len(comparison.series) > 1:
        labels = ", ".join(repr(series.label) for series in comparison.series)
        raise InputError(f"this figure shows one SLA; give sla= one of {labels}")
    return comparison, own, comparison.series[0]


def _conditioned(results: Source, trial: str) -> tuple[Evidence, Trial, World]:
    comparison, own = _on_one_trial(results, trial)
    return comparison, own, comparison.world(own.name)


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
    ax: Axes | None, draw: Callable[[Axes], list[Artist]], legend: bool, title: Trial | None = None
) -> Axes:
    (ax,) = _drawn_on_each(None if ax is None else [ax], 1, lambda axes: draw(axes[0]), legend)
    if title:
        with house_style():
            ax.set_title(statistic_panels.trial_title(title, _TITLE_WIDTH))
    return ax


def _drawn_on_each(
    given: Any, count: int, draw: Callable[[list[Axes]], list[Artist]], legend: bool
) -> list[Axes]:
    axes = _new_axes(count) if given is None else list(np.ravel(given))
    if len(axes) != count:
        raise InputError(f"this figure needs {count} axes, not {len(axes)}")
    with house_style():
        keys = draw(axes)
        if legend:
            axes[-1].legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return axes
