"""The experiment of de la Mare (2017): can age data estimate natural mortality and MSYR?"""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse._util.files import FilePath
from mse._util.progress import Progress
from mse._util.public_calls import public
from mse.definition.entries import as_fault_of_file
from mse.errors import copied_warnings
from mse.figures.style import COLOURS
from mse.scaa import additional_ages, experiment, panels, yield_curves
from mse.scaa.analysis_folder import Analysis, model_to_continue
from mse.scaa.data import Design, Sampling
from mse.scaa.dynamics import given_msyr
from mse.scaa.experiment import Arm, Experiment, Outputs, converged
from mse.scaa.experiment_settings import MortalitySettings, experiment_settings
from mse.scaa.model import Model
from mse.scaa.model_file import read_model_file
from mse.scaa.objective import RISE_95
from mse.scaa.panels import BOX_NOTE, NAMES, TRUTH, in_words, label, legend

DEFAULT_REPLICATES = 100
LABELS = ("assumed_msyr",)
_ASSUMED = "Assumed MSYR (%)"


@public(settings='{"mortality.floor": 0.06}')
def mortality_experiment(
    model: FilePath = "mortality",
    *,
    settings: Mapping[str, Any] | None = None,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    jobs: int | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Analysis:
    """Run or resume de la Mare's (2017) experiment: fit each replicate under every assumed MSYR.

    If the model file specifies additional age samples, MSYR is also estimated, both without and
    with those samples.

    Args:
        model: a model file, or the name of a shipped model.
        settings: changes to the model file, by dotted key.
        replicates: the number of data sets to simulate for each arm (treatment) of the experiment.
        seed: the random seed for the simulated data and for the starting values of restarts.
        jobs: how many workers to use; by default one for each core.
        out, overwrite: the results folder, and whether to discard results in it that conflict.
        progress: if True, print progress every ten seconds.

    Returns:
        The folder, its tables and its figures.
    """
    runner = Experiment(replicates, seed, jobs, progress)
    with copied_warnings() as input_warnings:
        model = model if overwrite else model_to_continue(model, out, "mortality")
        file = read_model_file(model, settings)
        plan = experiment_settings(file, MortalitySettings)
        truth, sampling = file.model, file.sampling()
        with as_fault_of_file(file.path):
            arms = _arms(plan, truth, sampling)
            design = runner.check(arms).data.design
    return runner.run(
        file,
        arms,
        lambda fits: _outputs(fits, truth, design),
        out=out,
        analysis="mortality",
        inputs=truth.record() | {"sampling": sampling.record()},
        request={"replicates": runner.replicates} | attrs.asdict(plan),
        overwrite=overwrite,
        input_warnings=input_warnings,
    )


def _arms(plan: MortalitySettings, truth: Model, sampling: Sampling) -> list[Arm]:
    """Return the treatments (arms) of the mortality experiment.

    There is one treatment for each value at which the fit fixes MSYR. If `plan` has additional age
    samples, two more treatments estimate MSYR, without and with those samples.
    """
    arms = [
        Arm(
            labels={"assumed_msyr": msyr},
            truth=truth,
            sampling=sampling,
            fitted=truth.with_settings({"population.msyr": msyr, "population.msyr.phase": 0}),
            keeps_fitted_data=True,
        )
        for msyr in experiment.distinct("assumed_msyrs", plan.assumed_msyrs)
    ]
    if plan.additional_ages:
        arms += additional_ages.arms(plan.additional_ages, truth, sampling)
    return arms


def _outputs(every_fit: pd.DataFrame, truth: Model, design: Design) -> Outputs:
    is_assumed = every_fit["assumed_msyr"].notna()
    fits = every_fit[is_assumed].drop(columns=list(additional_ages.OWN_COLUMNS), errors="ignore")
    estimated = every_fit[~is_assumed].drop(columns="assumed_msyr")
    tables = {
        "summary.csv": estimate_table(fits),
        "profiles.csv": profile_table(fits),
        "changes.csv": experiment.change_table(fits, LABELS),
        "msyr_curves.csv": yield_curves.msyr_table(truth),
        "yield_curves.csv": yield_curves.yield_table(truth),
    } | experiment.replicate_tables(fits, LABELS, truth.years.first)
    if len(estimated):
        tables["additional_ages.csv"] = additional_ages.error_table(estimated)
        tables["additional_ages_replicates.parquet"] = experiment.single_values(estimated)
    return tables, _figures(fits, tables, truth, design)


def estimate_table(fits: pd.DataFrame) -> pd.DataFrame:
    """Summarise the estimates for each assumed MSYR, as in de la Mare's Table 2, first half.

    The column `ratio` (mean estimate / true value) is what the paper calls "bias".
    """
    names = [str(c).removeprefix("estimate.") for c in fits if str(c).startswith("estimate.")]
    rows = []
    for labels, group in experiment.by_arm(fits, LABELS):
        good = converged(group)
        for name in names:
            if name not in (*experiment.TRAJECTORIES, "change"):
                found, true = good[f"estimate.{name}"], group[f"true.{name}"].mean()
                rows.append(
                    labels
                    | {"quantity": name, **experiment.fit_counts(group), "true": true}
                    | {"mean": found.mean(), "mean_se": found.sem(), "sd": found.std()}
                )
    table = pd.DataFrame(rows)
    return table.assign(cv=table["sd"] / table["mean"], ratio=table["mean"] / table["true"])


def profile_table(fits: pd.DataFrame) -> pd.DataFrame:
    """Return the likelihood profile over MSYR: the mean negative log-likelihood by data source.

    This is the second half of Table 2 of de la Mare (2017). The column `rise` is the difference
    from the value at the best-fitting assumed MSYR. Only replicates that converged under every
    assumed MSYR are used, because differences between data sets would otherwise swamp the effect of
    MSYR.
    """
    complete = experiment.always_converged(fits)
    sources = [str(name) for name in fits if str(name).startswith("objective")]
    msyrs = fits["assumed_msyr"].unique()
    by_replicate = functools.partial(complete.pivot, index="replicate", columns="assumed_msyr")
    wide = {source: by_replicate(values=source).reindex(columns=msyrs) for source in sources}
    total, rows = wide["objective"], []
    best = total.mean().idxmin() if len(total) else msyrs[0]
    above_least = total.sub(total.min(axis=1), axis=0)
    for msyr in msyrs:
        for source, values in wide.items():
            rise = values[msyr] - values[best]
            rows.append(
                {
                    "assumed_msyr": msyr,
                    "source": source.partition(".")[2] or "total",
                    "replicates": len(values),
                    "left_out": fits["replicate"].nunique() - len(values),
                    "mean": values[msyr].mean(),
                    "rise": rise.mean(),
                    "rise_se": rise.sem(),
                }
            )
            if source == "objective":
                rows[-1]["best_share"] = (above_least[msyr] == 0).mean()
                rows[-1]["rejected_share"] = (above_least[msyr] > RISE_95).mean()
    return pd.DataFrame(rows)


def _figures(
    fits: pd.DataFrame, tables: Mapping[str, pd.DataFrame], truth: Model, design: Design
) -> Iterator[tuple[str, Figure]]:
    """Yield (file name, figure) for each figure of the mortality experiment.

    The trajectory and fitted-data figures show only the assumed MSYR nearest to the true value.
    """
    true_msyr = given_msyr(truth)
    nearest_msyr = min(fits["assumed_msyr"], key=lambda msyr: abs(msyr - true_msyr))
    nearest = fits[fits["assumed_msyr"] == nearest_msyr]
    title = f"True MSYR {100 * true_msyr:g}%"
    assumed = f"{title}, assumed {100 * nearest_msyr:g}%"
    yield "profiles.png", _profiles(fits, tables["profiles.csv"], title)
    yield "estimates.png", _estimates(fits, tables["summary.csv"], truth, title)
    yield "trajectories.png", _trajectories(nearest, truth, assumed)
    yield "fitted-data.png", _fitted_data(nearest, truth, design, assumed)
    if truth.change:
        yield "change.png", _change(fits, tables["changes.csv"], truth, title)
    if "additional_ages.csv" in tables:
        estimated = tables["additional_ages_replicates.parquet"]
        figure = additional_ages.paired_figure(estimated, tables["additional_ages.csv"], title)
        yield "additional-ages.png", figure
    yield "msyr-curves.png", yield_curves.msyr_figure(tables["msyr_curves.csv"], truth)
    yield "yield-curves.png", yield_curves.yield_figure(tables["yield_curves.csv"], truth)


def _grid(count: int, columns: int, title: str, note: str) -> tuple[Figure, Any]:
    """Return a figure with `count` panels in `columns` columns, and a flat array of its axes."""
    figure, axes = panels.page(math.ceil(count / columns), columns, title, note)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, axes.ravel()[:count]


def _by_msyr(axes: Axes, fits: pd.DataFrame, column: str) -> None:
    """Draw a box plot of `column` in the converged `fits`, with one box for each assumed MSYR."""
    msyrs, good = np.unique(fits["assumed_msyr"]), converged(fits)
    samples = [good[column][good["assumed_msyr"] == msyr] for msyr in msyrs]
    panels.boxes(axes, samples, range(len(msyrs)), 0.6)
    axes.set_xticks(range(len(msyrs)), [f"{100 * msyr:g}" for msyr in msyrs])


def _profiles(fits: pd.DataFrame, profiles: pd.DataFrame, title: str) -> Figure:
    sources = profiles["source"].unique()
    note = (
        f"{panels.convergence_note(fits)} Thin lines: replicates, each less its own lowest value."
    )
    figure, axes = _grid(len(sources), 3, f"{title}: negative log-likelihood by source", note)
    complete = experiment.always_converged(fits)
    for panel, source in zip(axes, sources, strict=True):
        column = "objective" if source == "total" else f"objective.{source}"
        wide = complete.pivot(index="assumed_msyr", columns="replicate", values=column)
        if len(complete):
            rises = wide - wide.min()
            panel.plot(100 * wide.index, rises, color=COLOURS[0], alpha=0.2, linewidth=0.5)
            panel.plot(100 * wide.index, rises.mean(axis=1), "o-", color=COLOURS[1], label="mean")
        # A data source with no information on MSYR should look flat, rather than have its rounding
        # errors magnified.
        top = max(panel.get_ylim()[1], 2)
        panel.set_ylim(-0.05 * top, top)
        panel.set_xticks(100 * fits["assumed_msyr"].unique())
        label(panel, "All sources" if source == "total" else in_words(source), x=_ASSUMED)
    legend(axes[0])
    return figure


def _estimates(fits: pd.DataFrame, summary: pd.DataFrame, truth: Model, title: str) -> Figure:
    truths = summary.groupby("quantity", sort=False)["true"].first().drop("resilience")
    note = (
        f"{panels.convergence_note(fits)} {BOX_NOTE} Dashes: the truth. Across: assumed MSYR (%)."
    )
    has_both = {"mortality.senescent", "mortality.senescent_age"} <= set(truths.index)
    if has_both and truth.mortality.senescent_form == "multiplier":
        note += " The two senescence terms act only together: their own spreads mean little."
    figure, axes = _grid(len(truths), 4, f"{title}: distributions of the estimates", note)
    for panel, (name, true) in zip(axes, truths.items(), strict=True):
        _by_msyr(panel, fits, f"estimate.{name}")
        panel.axhline(true, **TRUTH)
        panel.ticklabel_format(axis="y", style="plain", useOffset=False)
        label(panel, in_words(str(name)))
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
    for panel, name in zip(axes[2], ("mortality.floor", "msyr"), strict=True):
        found = good.get(f"estimate.{name}")
        if found is None or not found.std() > 1e-9:
            panel.remove()
            continue
        panel.hist(found, bins=15)
        panel.axvline(fits[f"true.{name}"].iloc[0], **TRUTH)
        panel.locator_params(axis="x", nbins=5)
        panel.locator_params(axis="y", integer=True)
        label(panel, f"{in_words(name)}: the estimates", y="Fits")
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
    for panel, fleet in zip(axes[2:], fleets, strict=True):
        aged, fitted = (
            panels.stacked(good[f"data.{name}.{fleet}"], len(ages)).mean(axis=0)
            for name in ("ages", "expected_ages")
        )
        panels.catch_at_age(panel, ages, aged, fitted)
        label(panel, f"{fleet}: mean catch at age, all years", x="Age", y="Whales")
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
