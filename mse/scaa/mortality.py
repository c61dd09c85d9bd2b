"""The experiment of de la Mare (2017): can ages tell natural mortality, and MSYR?"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse._util.arguments import check_seed, whole_number
from mse._util.progress import Progress
from mse.compiled.streams import Streams
from mse.errors import copied_warnings
from mse.figures.style import COLOURS, house_style
from mse.run.workers import Workers
from mse.scaa import experiment, panels, symbols
from mse.scaa.analysis_folder import Analysis, opened
from mse.scaa.data import Design
from mse.scaa.dynamics import given_gain
from mse.scaa.estimator import check_fittable
from mse.scaa.experiment import Arm, converged
from mse.scaa.model import Model
from mse.scaa.model_file import as_fault_of_file, read_model_file
from mse.scaa.panels import BOX_NOTE, NAMES, TRUTH, label, legend
from mse.scaa.simulation import simulate_data

DEFAULT_REPLICATES = 100
LABELS = ("assumed_msyr",)


@attrs.frozen(kw_only=True)
class _MortalitySettings:
    assumed_msyrs: tuple[float, ...]


def mortality_experiment(
    model: str | Path = "mortality",
    *,
    settings: Mapping[str, Any] | None = None,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    jobs: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Analysis:
    """Run the experiment, or resume it. Each replicate is fitted under every assumed MSYR."""
    symbols.require()
    replicates = whole_number("replicates", replicates, 2, experiment.MOST_REPLICATES)
    seed, workers, progress = check_seed(seed), Workers(jobs), progress or Progress()
    with copied_warnings() as input_warnings:
        file = read_model_file(model, settings)
        own = experiment.experiment_settings(file, _MortalitySettings)
        truth, sampling = file.model, file.sampling()
    with as_fault_of_file(file.path):
        arms = [
            Arm(
                labels={"assumed_msyr": msyr},
                truth=truth,
                sampling=sampling,
                fitted=truth.with_settings({"population.msyr": msyr, "population.msyr.phase": 0}),
                keeps_fitted_data=True,
            )
            for msyr in experiment.checked_msyrs("assumed_msyrs", own.assumed_msyrs)
        ]
        for arm in arms:
            given_gain(arm.fitted)
        simulate_data(truth, sampling.with_sample_size(0), Streams(seed, range(1, replicates + 1)))
        (first,) = simulate_data(truth, sampling, Streams(seed, [1]))
        check_fittable(arms[0].fitted, first.data)
    with opened(
        out,
        analysis="mortality",
        seed=seed,
        inputs=truth.record() | {"sampling": attrs.astuple(sampling)},
        notes=file.notes() | {"request": {"replicates": replicates} | attrs.asdict(own)},
        overwrite=overwrite,
        progress=progress,
        input_warnings=input_warnings,
        find_stale=lambda old: experiment.find_stale(arms, seed, old),
    ) as folder:
        fits = experiment.run_arms(
            arms, folder, replicates=replicates, seed=seed, workers=workers, progress=progress
        )
        tables = {
            "summary.csv": estimate_table(fits),
            "profiles.csv": profile_table(fits),
            "changes.csv": experiment.change_table(fits, LABELS),
        } | experiment.replicate_tables(fits, LABELS, truth.years.first)
        with house_style():
            figures = mortality_figures(fits, tables, truth, first.data.design)
            return folder.finish(tables, figures)


def estimate_table(fits: pd.DataFrame) -> pd.DataFrame:
    """The first half of the paper's Table 2, for every quantity. Its "bias" is our `ratio`."""
    names = [str(name)[9:] for name in fits if str(name).startswith("estimate.")]
    rows = []
    for labels, group in experiment.by_arm(fits, LABELS):
        good = experiment.converged(group)
        for name in names:
            if name not in (*experiment.TRAJECTORIES, "change"):
                found, true = good[f"estimate.{name}"], group[f"true.{name}"].mean()
                rows.append(
                    labels
                    | {"quantity": name, **experiment.counts(group), "true": true}
                    | {"mean": found.mean(), "mean_se": found.sem(), "sd": found.std()}
                )
    table = pd.DataFrame(rows)
    return table.assign(cv=table["sd"] / table["mean"], ratio=table["mean"] / table["true"])


def profile_table(fits: pd.DataFrame) -> pd.DataFrame:
    """The second half of Table 2: the mean negative log-likelihood, by source.

    Only replicates that converged under every assumed MSYR count, since means over different data
    sets differ by more than the profile does. `rise` is over the MSYR with the lowest mean total.
    """
    complete = fits[fits.groupby("replicate")["converged"].transform("all")]
    sources = [str(name) for name in fits if str(name).startswith("objective")]
    msyrs = fits["assumed_msyr"].unique()
    wide = {
        source: complete.pivot(index="replicate", columns="assumed_msyr", values=source).reindex(
            columns=msyrs
        )
        for source in sources
    }
    total, rows = wide["objective"], []
    best = total.mean().idxmin() if len(total) else msyrs[0]
    above_least = total.sub(total.min(axis=1), axis=0)
    for msyr in msyrs:
        for source, own in wide.items():
            rise = own[msyr] - own[best]
            rows.append(
                {
                    "assumed_msyr": msyr,
                    "source": source.partition(".")[2] or "total",
                    "replicates": len(own),
                    "left_out": fits["replicate"].nunique() - len(own),
                    "mean": own[msyr].mean(),
                    "rise": rise.mean(),
                    "rise_se": rise.sem(),
                }
            )
            if source == "objective":
                # 1.92 is half the 95% point of χ² on one degree of freedom.
                rows[-1]["best_share"] = (above_least[msyr] == 0).mean()
                rows[-1]["rejected_share"] = (above_least[msyr] > 1.92).mean()
    return pd.DataFrame(rows)


_ASSUMED = "Assumed MSYR (%)"


def mortality_figures(
    fits: pd.DataFrame, tables: Mapping[str, pd.DataFrame], truth: Model, design: Design
) -> Iterator[tuple[str, Figure]]:
    true_msyr = truth.population.msyr.value
    nearest = fits[
        fits["assumed_msyr"] == min(fits["assumed_msyr"], key=lambda m: abs(m - true_msyr))
    ]
    title = f"True MSYR {100 * true_msyr:g}%"
    assumed = f"{title}, assumed {100 * nearest['assumed_msyr'].iloc[0]:g}%"
    yield "profiles.png", _profiles(fits, tables["profiles.csv"], title)
    yield "estimates.png", _estimates(fits, tables["summary.csv"], title)
    yield "trajectories.png", _trajectories(nearest, truth, assumed)
    yield "fitted-data.png", _fitted_data(nearest, truth, design, assumed)
    if truth.change:
        yield "change.png", _change(fits, tables["changes.csv"], truth, title)


def _grid(count: int, columns: int, title: str, note: str) -> tuple[Figure, Any]:
    figure, axes = panels.page(math.ceil(count / columns), columns, title, note)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, axes.ravel()[:count]


def _by_msyr(axes: Axes, fits: pd.DataFrame, column: str) -> None:
    groups = [own for _, own in fits.groupby("assumed_msyr")]
    panels.boxes(axes, [converged(own)[column] for own in groups], range(len(groups)), 0.6)
    axes.set_xticks(
        range(len(groups)), [f"{100 * own['assumed_msyr'].iloc[0]:g}" for own in groups]
    )


def _profiles(fits: pd.DataFrame, profiles: pd.DataFrame, title: str) -> Figure:
    sources = profiles["source"].unique()
    note = (
        f"{panels.convergence_note(fits)} Thin lines: replicates, each less its own lowest value."
    )
    figure, axes = _grid(len(sources), 3, f"{title}: negative log-likelihood by source", note)
    complete = fits[fits.groupby("replicate")["converged"].transform("all")]
    for own, source in zip(axes, sources, strict=True):
        column = "objective" if source == "total" else f"objective.{source}"
        wide = complete.pivot(index="assumed_msyr", columns="replicate", values=column)
        if len(complete):
            rises = wide - wide.min()
            own.plot(100 * wide.index, rises, color=COLOURS[0], alpha=0.2, linewidth=0.5)
            own.plot(100 * wide.index, rises.mean(axis=1), "o-", color=COLOURS[1], label="mean")
        # A source that says nothing of MSYR should look flat, not show its rounding errors.
        own.set_ylim(-0.05 * max(own.get_ylim()[1], 2), max(own.get_ylim()[1], 2))
        own.set_xticks(100 * fits["assumed_msyr"].unique())
        label(own, source, x=_ASSUMED)
    legend(axes[0])
    return figure


def _estimates(fits: pd.DataFrame, summary: pd.DataFrame, title: str) -> Figure:
    truths = summary.groupby("quantity", sort=False)["true"].first().drop("resilience")
    note = (
        f"{panels.convergence_note(fits)} {BOX_NOTE} Dashes: the truth. Across: assumed MSYR (%)."
    )
    if {"mortality.senescent", "mortality.senescent_age"} <= set(truths.index):
        note += " The two senescence terms act only together: their own spreads mean little."
    figure, axes = _grid(len(truths), 4, f"{title}: distributions of the estimates", note)
    for own, (name, true) in zip(axes, truths.items(), strict=True):
        _by_msyr(own, fits, f"estimate.{name}")
        own.axhline(true, **TRUTH)
        own.ticklabel_format(axis="y", style="plain", useOffset=False)
        label(own, str(name))
    return figure


def _trajectories(fits: pd.DataFrame, truth: Model, title: str) -> Figure:
    figure, axes = panels.page(3, 2, title, f"{panels.convergence_note(fits)} {BOX_NOTE}")
    good, years = converged(fits), list(truth.calendar)
    spacing = max(1, len(years) // 20)
    for column, quantity in enumerate(("one_plus", "female_births")):
        panels.single_trajectories(axes[0, column], good, quantity, years)
        label(axes[0, column], f"{NAMES[quantity]}: each estimate")
        shown = slice(None, None, spacing)
        panels.ratios_by_year(axes[1, column], good, quantity, years, shown, width=0.6 * spacing)
        label(axes[1, column], f"{NAMES[quantity]}: estimate over truth")
    legend(axes[0, 0])
    for own, name in zip(axes[2], ("mortality.floor", "msyr"), strict=True):
        found = good.get(f"estimate.{name}")
        if found is None or not found.std() > 1e-9:
            own.remove()
            continue
        own.hist(found, bins=15)
        own.axvline(fits[f"true.{name}"].iloc[0], **TRUTH)
        own.locator_params(axis="x", nbins=5)
        own.locator_params(axis="y", integer=True)
        label(own, f"Estimates of {name}", y="Fits")
    return figure


def _fitted_data(fits: pd.DataFrame, truth: Model, design: Design, title: str) -> Figure:
    fleets = sorted({cell.fleet for cell in design.samples})
    figure, axes = _grid(2 + len(fleets), 2, title, panels.convergence_note(fits))
    good = converged(fits)
    if good.empty:
        return figure
    years = [cell.year for cell, _ in design.catches]
    recorded = np.array([number for _, number in design.catches])
    caught = panels.stacked(good["data.expected_catches"], len(years))
    axes[0].plot(years, 100 * (caught / recorded - 1).T, ".", color=COLOURS[0], ms=1.5, alpha=0.3)
    label(axes[0], "Fitted catches, less the recorded", y="%")
    seen, expected = (
        panels.stacked(good[f"data.{name}"], max(len(design.surveys), 1)).ravel()
        for name in ("surveys", "expected_surveys")
    )
    axes[1].plot(expected, seen, ".", markersize=3, alpha=0.6)
    axes[1].axline((0, 0), slope=1, **TRUTH)
    axes[1].locator_params(nbins=5)
    label(axes[1], "Survey estimates", x="Expected by the fit", y="Observed")
    ages = list(truth.age_classes)
    for own, fleet in zip(axes[2:], fleets, strict=True):
        aged, fitted = (
            panels.stacked(good[f"data.{name}.{fleet}"], len(ages)).mean(axis=0)
            for name in ("ages", "expected_ages")
        )
        own.bar(ages, aged, color=COLOURS[-1], label="aged")
        own.plot(ages, fitted, label="expected")
        label(own, f"{fleet}: mean catch at age, all years", x="Age", y="Whales")
        legend(own)
    return figure


def _change(fits: pd.DataFrame, changes: pd.DataFrame, truth: Model, title: str) -> Figure:
    assert truth.change
    periods = (f"{first}–{last}" for first, last in (truth.change.before, truth.change.after))
    title += ": the change in {} from {} to {}".format(truth.change.of.replace("-", " "), *periods)
    figure, axes = panels.page(1, 2, title, f"{panels.convergence_note(fits)} {BOX_NOTE}")
    ratios, detection = axes[0]
    _by_msyr(ratios, fits, "change_ratio")
    ratios.axhline(1, **TRUTH)
    label(ratios, "Estimated over true change", x=_ASSUMED)
    assumed = 100 * changes["assumed_msyr"]
    detection.errorbar(assumed, changes["detected"], changes["detected_se"], fmt="o-")
    detection.set(ylim=(-0.04, 1.04), xticks=assumed)
    label(detection, "Probability of detecting it, ± 1 se", x=_ASSUMED)
    return figure
