"""For each case of the recruitment experiment: the paper's panels, and de la Mare's diagnostics."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.figures.style import COLOURS
from mse.files import file_name_for
from mse.scaa import panels
from mse.scaa.experiment import converged
from mse.scaa.panels import NAMES, TRUTH, label, legend

_QUANTITIES = ("total", "female_births")
_YEARS_BEFORE = 12


def case_name(scenario: str, msyr: float) -> str:
    return f"{scenario}-{100 * msyr:g}"


def figures(
    fits: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    titles: Mapping[str, str],
    first_year: int,
) -> Iterator[tuple[str, Figure]]:
    for (scenario, msyr), own in fits.groupby(["scenario", "msyr"], sort=False):
        case = _Case(own, tables, first_year)
        name = case_name(str(scenario), own["msyr"].iloc[0])
        name = name if re.fullmatch(r"[a-z0-9][a-z0-9_.-]*", name) else file_name_for(name)
        title = f"MSYR {100 * float(str(msyr)):g}%: {titles[str(scenario)]}"
        yield f"{name}.png", case.medians(title)
        yield f"{name}-diagnostics.png", case.diagnostics(title)


def _only(frame: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    return frame[np.logical_and.reduce([frame[key] == own for key, own in wanted.items()])]


class _Case:
    def __init__(
        self, fits: pd.DataFrame, tables: Mapping[str, pd.DataFrame], first_year: int
    ) -> None:
        case = {key: fits[key].iloc[0] for key in ("scenario", "msyr")}
        summary = _only(tables["summary.csv"], **case)
        self.fits, self.first_year = fits, first_year
        self.changes = _only(tables["changes.csv"], **case)
        self.years = np.unique(summary["year"])
        self.summary = summary[summary["year"] >= first_year - _YEARS_BEFORE]
        self.sizes, self.spans = (sorted(set(fits[k])) for k in ("sample_size", "assessed_after"))
        self.ends = sorted({self.sizes[0], self.sizes[-1]})
        self.main = bool(fits["capacity_changes"].any())
        self.colours = {size: COLOURS[at % 6] for at, size in enumerate(self.sizes[::-1])}

    def medians(self, title: str) -> Figure:
        note = panels.convergence_note(self.fits)
        note += f" Unless stated: assessed after {self.spans[-1]} years, {_k(self.main)}."
        figure, axes = panels.page(4, 2, title, note)
        for column, quantity in enumerate(_QUANTITIES):
            own = _only(self.summary, quantity=quantity, assessed_after=self.spans[-1])
            for size in self.sizes:
                line = _only(own, sample_size=size, capacity_changes=self.main)
                self._line(axes[0, column], line, "estimate_median", f"{size} aged a year")
            label(axes[0, column], f"{NAMES[quantity]}: medians")
            for changes in sorted(set(own["capacity_changes"]), reverse=True):
                for size in self.ends:
                    line = _only(own, sample_size=size, capacity_changes=changes)
                    self._line(axes[3, column], line, "sd", f"{size} aged, {_k(changes)}")
                self._line(axes[2, column], line, "estimate_median", _k(changes))
            label(axes[2, column], f"{NAMES[quantity]}: medians, {self.sizes[-1]} aged a year")
            label(axes[3, column], f"{NAMES[quantity]}: standard deviation of the error")
            axes[3, column].set_ylim(0, 1.35 * axes[3, column].get_ylim()[1])
            self._by_assessment(axes[1, column], self.ends[-column])
            for row in range(3):
                truth = line if row != 1 else self._longest_births()
                axes[row, column].plot(truth["year"], truth["true_median"], **TRUTH, label="truth")
        axes[1, 1].sharey(axes[1, 0])
        for own in axes[:, 0]:
            legend(own, ncols=2)
        return figure

    def diagnostics(self, title: str) -> Figure:
        note = f"{panels.convergence_note(self.fits)} {panels.BOX_NOTE} Fits with {_k(self.main)}."
        figure, axes = panels.page(4, 2, title, note)
        fits = converged(_only(self.fits, capacity_changes=self.main))
        longest = _only(fits, assessed_after=self.spans[-1])
        first = int(np.searchsorted(self.years, self.first_year))
        spacing = max(1, round((self.years.size - first) / 10))
        for row, quantity in enumerate(_QUANTITIES):
            for column in range(2):
                size = self.ends[-column]
                own = _only(longest, sample_size=size)
                panels.single_trajectories(axes[row, column], own, quantity, self.years)
                axes[row, column].set_xlim(self.first_year - _YEARS_BEFORE, self.years[-1])
                label(axes[row, column], f"{NAMES[quantity]}: each estimate, {size} aged a year")
            top = max(own.get_ylim()[1] for own in axes[row])
            for own in axes[row]:
                own.set_ylim(0, top)
            for at, size in enumerate(self.ends):
                panels.ratios_by_year(
                    axes[2, row],
                    _only(longest, sample_size=size),
                    quantity,
                    self.years,
                    slice(first + spacing // 2, None, spacing),
                    shift=0.32 * spacing * (at - 0.5),
                    width=0.28 * spacing,
                    colour=self.colours[size],
                )
                axes[2, row].plot([], [], color=self.colours[size], label=f"{size} aged a year")
            label(axes[2, row], f"{NAMES[quantity]}: estimate over truth")
        self._change(axes[3, 0], axes[3, 1], fits)
        for own in (axes[0, 0], axes[2, 0], axes[3, 1]):
            legend(own)
        return figure

    def _line(self, axes: Axes, rows: pd.DataFrame, column: str, name: str) -> None:
        style = "-" if rows["capacity_changes"].iloc[0] == self.main else ":"
        colour = self.colours[rows["sample_size"].iloc[0]]
        axes.plot(rows["year"], rows[column], style, color=colour, label=name, linewidth=1.2)

    def _longest_births(self) -> pd.DataFrame:
        own = _only(self.summary, quantity="female_births", assessed_after=self.spans[-1])
        return _only(own, sample_size=self.sizes[-1], capacity_changes=self.main)

    def _by_assessment(self, axes: Axes, size: int) -> None:
        own = _only(self.summary, quantity="female_births", capacity_changes=self.main)
        for at, span in reversed(list(enumerate(self.spans))):
            line = _only(own, sample_size=size, assessed_after=span)
            style: dict[str, Any] = {"color": COLOURS[at % 6], "marker": "o", "markersize": 3}
            axes.plot(
                line["year"],
                line["estimate_median"],
                markevery=[-1],
                label=f"{span} years",
                **style,
            )
        label(axes, f"Female births by years of data, {size} aged a year")

    def _change(self, ratios: Axes, detection: Axes, fits: pd.DataFrame) -> None:
        changes = _only(self.changes, capacity_changes=self.main)
        spans = sorted(set(changes["assessed_after"]))
        is_control = changes["ratio_median"].isna().all()
        for at, size in enumerate(self.sizes):
            own = _only(changes, sample_size=size)
            shift = 0.7 * ((at + 0.5) / len(self.sizes) - 0.5)
            places = np.searchsorted(spans, own["assessed_after"]) + shift
            samples = [
                _only(fits, sample_size=size, assessed_after=s) for s in own["assessed_after"]
            ]
            values = [
                np.expm1(s["estimate.change"]) if is_control else s["change_ratio"] for s in samples
            ]
            if samples:
                panels.boxes(ratios, values, places, 0.6 / len(self.sizes), self.colours[size])
            detection.errorbar(
                places,
                own["detected"],
                own["detected_se"],
                fmt="o-",
                markersize=3,
                color=self.colours[size],
                label=f"{size} aged a year",
            )
        ratios.axhline(0 if is_control else 1, **TRUTH)
        what = "Estimated change" if is_control else "Estimated over true change"
        chance = "a false alarm" if is_control else "detecting the change"
        label(ratios, f"{what} in recruitment", x="Years of data")
        label(detection, f"Probability of {chance}, ± 1 se", x="Years of data")
        detection.set_ylim(-0.04, 1.04)
        for axes in (ratios, detection):
            axes.set_xticks(range(len(spans)), map(str, spans))
            if not spans:
                axes.text(0.5, 0.1, "No fit reaches the years of the change.", ha="center")


def _k(changes: bool) -> str:
    return "K changing" if changes else "K constant"
