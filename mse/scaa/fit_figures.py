"""The figures of one fit, drawn from its tables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.figures.style import COLOURS, literal, series_styles
from mse.scaa.panels import NAMES, TRUTH, Z_95, catch_at_age, label, legend, page


def fit_figures(tables: Mapping[str, pd.DataFrame], title: str) -> Iterator[tuple[str, Figure]]:
    """Yield (file name, figure) for a fit's population, age structure and any age samples."""
    if problem := tables["convergence.csv"]["problem"].iloc[0]:
        title = f"{title}\nNOT CONVERGED: {problem}".strip()
    yield "fit.png", _population(tables, title)
    yield "at-age.png", _at_age(tables, title)
    if len(tables["fitted_ages.csv"]):
        yield "ages.png", _ages(tables["fitted_ages.csv"], title)


def _population(tables: Mapping[str, pd.DataFrame], title: str) -> Figure:
    note = "Bands and bars are 95% intervals. The bands take the values in held.csv as true."
    figure, axes = page(2, 2, title, note)
    paths = tables["trajectories.csv"]
    for panel, name in zip(axes[0], ("one_plus", "female_births"), strict=True):
        limits = paths[f"{name}_lower"], paths[f"{name}_upper"]
        panel.fill_between(paths["year"], *limits, alpha=0.2, lw=0)
        panel.plot(paths["year"], paths[name])
        label(panel, NAMES[name])
    axes[0, 0].plot(paths["year"], paths["capacity"], **TRUTH, label="K")
    _surveys(axes[1, 0], tables["fitted_surveys.csv"])
    catches = tables["fitted_catches.csv"].groupby("year")[["catch", "expected"]].sum()
    axes[1, 1].bar(catches.index, catches["catch"], width=1, color=COLOURS[-1], label="recorded")
    axes[1, 1].plot(catches.index, catches["expected"], ".", markersize=2, label="fitted")
    label(axes[1, 1], "Catches")
    axes[1, 1].margins(y=0.3)
    for panel in axes.flat:
        panel.set_ylim(bottom=0)
        panel.set_xlim(paths["year"].iloc[0] - 1, paths["year"].iloc[-1] + 2)
        # Matplotlib's "best" legend position ignores error bars.
        legend(panel, loc="upper left" if panel is axes[1, 0] else "best")
    return figure


def _surveys(axes: Axes, surveys: pd.DataFrame) -> None:
    for name, (colour, marker) in series_styles(surveys["series"].unique()).items():
        rows = surveys[surveys["series"] == name]
        seen, spread = rows["estimate"], np.exp(Z_95 * np.sqrt(np.log1p(rows["cv"] ** 2)))
        bars = [seen - seen / spread, seen * spread - seen]
        axes.errorbar(
            rows["year"], seen, bars, fmt=marker, ms=3, lw=0.7, color=colour, label=literal(name)
        )
        axes.plot(rows["year"], rows["expected"], "_", color="black", markersize=9)
    label(axes, "Surveys, and what the fit expects (dashes)" if len(surveys) else "No surveys")


def _ages(ages: pd.DataFrame, title: str) -> Figure:
    groups = ages.groupby(["fleet", "sex"])
    note = "A circle's area is the standardised residual. Blue: more whales than expected."
    figure, axes = page(len(groups), 2, title, note)
    for (left, right), ((fleet, sex), rows) in zip(axes, groups, strict=True):
        name = str(fleet) if sex == "both" else f"{fleet}, {sex}s"
        sums = rows.groupby("age")[["count", "expected"]].sum()
        catch_at_age(left, sums.index, sums["count"], sums["expected"])
        label(left, f"{name}: all years", x="Age class", y="Whales")
        residuals = rows["residual"].fillna(0)
        colours = np.where(residuals > 0, COLOURS[0], COLOURS[1])
        areas = 5 * residuals.abs().clip(upper=10)
        right.scatter(rows["year"], rows["age"], s=areas, c=colours, alpha=0.6, linewidths=0)
        right.xaxis.get_major_locator().set_params(integer=True)
        label(right, f"Residuals (largest {residuals.abs().max():.1f})", y="Age class")
    return figure


def _at_age(tables: Mapping[str, pd.DataFrame], title: str) -> Figure:
    figure, ((left, right),) = page(1, 2, title, "Estimates, without their uncertainty.")
    figure.set_figheight(4)
    for (kind, name), rows in tables["selectivity.csv"].groupby(["of", "name"], sort=False):
        is_fleet = kind == "fleet"
        words = literal(f"{name} ({'hunt' if is_fleet else 'surveys'})")
        left.plot(rows["age"], rows["selectivity"], "-" if is_fleet else ":", label=words)
    left.set_ylim(0, 1.05)
    label(left, "Selectivity", x="Age")
    legend(left)
    numbers = tables["numbers_at_age.csv"].groupby(["age", "year"])["number"].sum().unstack()
    cells = right.pcolormesh(numbers.columns, numbers.index, numbers, vmin=0, cmap="Blues")
    figure.colorbar(cells, label="Whales")
    label(right, "Numbers at age; the oldest class is pooled", y="Age")
    return figure
