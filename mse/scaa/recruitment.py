"""The experiment of Government of Japan (2017): how well do age samples reveal recruitment?"""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse._util.files import FilePath, file_name_for
from mse._util.progress import Progress
from mse._util.public_calls import public
from mse.definition.entries import as_fault_of_file
from mse.definition.trial import SettingError
from mse.errors import InputError, copied_warnings, unknown
from mse.figures.style import COLOURS
from mse.scaa import experiment, panels
from mse.scaa.analysis_folder import Analysis
from mse.scaa.data import Sampling
from mse.scaa.experiment import Arm, Experiment, Outputs, converged
from mse.scaa.experiment_settings import RecruitmentSettings, experiment_settings
from mse.scaa.model import PRODUCTIVITY, Model
from mse.scaa.model_file import ModelFile, read_model_file
from mse.scaa.model_warnings import warn_of_model
from mse.scaa.panels import NAMES, TRUTH, label, legend

DEFAULT_REPLICATES = 50
LABELS = ("scenario", "msyr", "sample_size", "capacity_changes", "assessed_after")
QUANTITIES = ("total", "female_births")
# The figures begin this many years before the first year of sampling.
_YEARS_BEFORE = 12


@public(settings='{"mortality.floor": 0.06}')
def recruitment_experiment(
    model: FilePath = "recruitment",
    *,
    settings: Mapping[str, Any] | None = None,
    all_combinations: bool = False,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    jobs: int | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Analysis:
    """Run or resume the experiment of Government of Japan (2017) on ages and recruitment.

    Args:
        model: a model file, or the name of a shipped model.
        settings: changes to the model file, by dotted key.
        all_combinations: if true, run every combination of sample size, assumption about changes in
            K, and year of assessment. By default only the combinations in the paper's figures are
            run.
        replicates: the number of data sets to simulate for each arm (treatment) of the experiment.
        seed: the random seed for the simulated data and for the starting values of restarts.
        jobs: how many workers to use; by default one for each core.
        out, overwrite: the results folder, and whether to discard results in it that conflict.
        progress: if True, print progress every ten seconds.

    Returns:
        The folder, its tables and its figures.
    """
    runner = Experiment(replicates, seed, jobs, progress)
    if any(key.startswith(PRODUCTIVITY) for key in settings or ()):
        raise InputError("this experiment takes its MSYRs from experiment.msyrs, and its cases")
    with copied_warnings() as input_warnings:
        file = read_model_file(model, settings)
        plan, sampling = experiment_settings(file, RecruitmentSettings), file.sampling()
        with as_fault_of_file(file.path):
            arms = list(_arms(file, plan, sampling, all_combinations))
            truths = {name: _truth(file, name, file.model) for name in file.scenarios}
            for name, truth in truths.items():
                warn_of_model(truth, file.scenarios[name], f"{file.path}: scenarios.{name}.")
            runner.check(arms)
    base = file.model.record()
    inputs = base | {"sampling": sampling.record(), "experiment.first_year": plan.first_year}
    for name, truth in truths.items():
        record = truth.record()
        differing = [key for key in record | base if record.get(key) != base.get(key)]
        inputs[f"scenarios.{name}"] = {key: record.get(key) for key in differing}
    request = {"replicates": runner.replicates, "all_combinations": all_combinations}
    return runner.run(
        file,
        arms,
        lambda fits: _outputs(fits, file, plan.first_year),
        out=out,
        analysis="recruitment",
        inputs=inputs,
        request=request | attrs.asdict(plan),
        overwrite=overwrite,
        input_warnings=input_warnings,
    )


def _outputs(fits: pd.DataFrame, file: ModelFile, first_year: int) -> Outputs:
    summary = errors_by_year(fits, file.model.years.first)
    tables = {
        "summary.csv": summary,
        "overview.csv": _overview(summary, first_year),
        "changes.csv": experiment.change_table(fits, LABELS),
    } | experiment.replicate_tables(fits, LABELS, file.model.years.first)
    return tables, _figures(fits, tables, file, first_year)


def errors_by_year(fits: pd.DataFrame, first_year: int) -> pd.DataFrame:
    """Return the bias and standard deviation of the estimation error, by treatment and year.

    The table covers total numbers and female births, and uses only the fits that converged. The two
    measures are equations 12 and 11 of Government of Japan (2017).
    """
    frames = []
    for labels, group in experiment.by_arm(fits, LABELS):
        years = first_year + np.arange(len(group["true.total"].iloc[0]))
        good = converged(group)
        for quantity in QUANTITIES:
            found, true = map(pd.DataFrame, panels.found_and_true(good, quantity, years.size))
            errors = found - true
            columns = {
                "true_mean": true.mean(),
                "true_median": true.median(),
                "estimate_median": found.median(),
                "bias": errors.mean(),
                "bias_se": errors.sem(),
                "sd": errors.std(ddof=0),
            }
            keys = labels | {"quantity": quantity, "year": years} | experiment.fit_counts(group)
            frames.append(pd.DataFrame(keys | columns))
    return pd.concat(frames, ignore_index=True)


def _overview(summary: pd.DataFrame, first_year: int) -> pd.DataFrame:
    """Return each treatment's relative bias and standard deviation, averaged over years.

    `summary` is the table from `errors_by_year`. Each year's absolute bias and standard deviation
    are divided by the mean true value, and then averaged from `first_year` onwards.
    """
    rows = []
    for labels, group in experiment.by_arm(summary[summary["year"] >= first_year], LABELS):
        row = labels | {name: group[name].iloc[0] for name in ("fits", "failed")}
        for quantity, years in group.groupby("quantity", sort=False):
            row[f"{quantity}_absolute_bias"] = (years["bias"].abs() / years["true_mean"]).mean()
            row[f"{quantity}_sd"] = (years["sd"] / years["true_mean"]).mean()
        rows.append(row)
    return pd.DataFrame(rows)


def _arms(
    file: ModelFile, plan: RecruitmentSettings, sampling: Sampling, crossed: bool
) -> Iterator[Arm]:
    """Yield the treatments (arms) of the recruitment experiment, for each scenario and MSYR.

    There are three factors: the age sample size, whether the fit lets K change, and the number of
    years of data. If `crossed` is true, every combination is yielded. Otherwise there are baseline
    treatments, and the treatments that differ from a baseline in one factor. A baseline has the
    smallest or largest sample size, lets K change if the model does, and uses the most years of
    data.
    """
    sizes = experiment.distinct("sample_sizes", plan.sample_sizes)
    spans = experiment.distinct("assessed_after", plan.assessed_after)
    _check_ranges(file.model, plan, sampling)
    ends = (sizes[0], sizes[-1])
    with_changes = (True, False) if file.model.capacity.step_sd else (False,)
    for scenario, msyr in _cases(file, plan):
        base = file.model.with_settings({"population.msyr": msyr})
        truth = _truth(file, scenario, base)
        for size, changes, span in itertools.product(sizes, with_changes, spans):
            is_main, is_longest = changes == with_changes[0], span == spans[-1]
            if crossed or sum((size in ends, is_main, is_longest)) >= 2:
                yield Arm(
                    labels=dict(zip(LABELS, (scenario, msyr, size, changes, span), strict=True)),
                    truth=truth,
                    sampling=sampling.with_sample_size(size),
                    fitted=_fitted(base, truth, size, changes, plan.first_year + span - 1),
                    is_control=truth.births.multiplier.is_always(1),
                )


def _cases(file: ModelFile, plan: RecruitmentSettings) -> list[tuple[str, float]]:
    """Return the (scenario, MSYR) pairs that `plan.cases` names, or by default every pair."""
    if not file.scenarios:
        raise SettingError("scenarios", "the experiment needs one, such as [scenarios.steady]")
    pairs = {
        _case_name(scenario, msyr): (scenario, msyr)
        for scenario in file.scenarios
        for msyr in experiment.distinct("msyrs", plan.msyrs)
    }
    if not plan.cases or "all" in plan.cases:
        return list(pairs.values())
    for name in plan.cases:
        if name not in pairs:
            raise InputError(f"{unknown('case', name, pairs)} A case is a scenario and an MSYR.")
    return [pairs[name] for name in dict.fromkeys(plan.cases)]


def _truth(file: ModelFile, scenario: str, base: Model) -> Model:
    """Return the model from which a scenario's data are simulated: `base` with its changes.

    The random walk in K is switched off, unless the scenario sets `capacity.step_sd`.
    """
    changes = {k: v for k, v in file.scenarios[scenario].items() if k != "description"}
    try:
        return base.with_settings({"capacity.step_sd": 0.0} | changes)
    except InputError as error:
        raise InputError(f"scenarios.{scenario}: {error}") from None


def _fitted(base: Model, truth: Model, size: int, capacity_changes: bool, last: int) -> Model:
    """Return the model to fit in one treatment: a copy of `base` that ends in the year `last`.

    K is given no random walk if `capacity_changes` is false, and the fleets' selectivity is fixed
    if the age sample `size` is 0. The model estimates the change in recruitment between the two
    periods that `truth` names, provided that both end by `last`.
    """
    changes: dict[str, Any] = {"years.last": last}
    is_measurable = truth.change and max(*truth.change.before, *truth.change.after) <= last
    for name in ("of", "before", "after"):
        changes[f"change.{name}"] = getattr(truth.change, name) if is_measurable else None
    if not capacity_changes:
        changes["capacity.step_sd"] = 0.0
    if not size:
        # Without age samples, the data have almost no information on selectivity, so fix it.
        changes |= {f"{key}.phase": 0 for key in base.parameters() if key.startswith("fleets.")}
    return base.with_settings(changes)


def _check_ranges(model: Model, plan: RecruitmentSettings, sampling: Sampling) -> None:
    """Check the experiment's settings, `plan`, and raise `SettingError` if one is out of range.

    Its years must lie within the model's years, and its sample sizes must not exceed the smallest
    age sample in `sampling`.
    """
    if plan.first_year not in model.calendar[1:]:
        raise SettingError("experiment.first_year", "must be after years.first, up to years.last")
    longest = model.years.last + 1 - plan.first_year
    if not 1 <= min(plan.assessed_after) <= max(plan.assessed_after) <= longest:
        raise SettingError("experiment.assessed_after", f"must be from 1 to {longest} years")
    largest = min((size for _, _, size in sampling.aged), default=0)
    if not 0 <= min(plan.sample_sizes) <= max(plan.sample_sizes) <= largest:
        raise SettingError(
            "experiment.sample_sizes",
            f"must be from 0 to {largest}, the number aged in the table sampling.catches",
        )


def _case_name(scenario: str, msyr: float) -> str:
    return f"{scenario}-{100 * msyr:g}"


def _figures(
    fits: pd.DataFrame, tables: Mapping[str, pd.DataFrame], file: ModelFile, first_year: int
) -> Iterator[tuple[str, Figure]]:
    """Yield (file name, figure) for the medians and diagnostics of each scenario and MSYR."""
    for (scenario, msyr), rows in fits.groupby(["scenario", "msyr"], sort=False):
        case = _Case(rows, tables, first_year)
        name = _case_name(str(scenario), rows["msyr"].iloc[0])
        name = name if re.fullmatch(r"[a-z0-9][a-z0-9_.-]*", name) else file_name_for(name)
        title = f"MSYR {100 * float(str(msyr)):g}%: {file.scenarios[str(scenario)]['description']}"
        yield f"{name}.png", case.medians(title)
        yield f"{name}-diagnostics.png", case.diagnostics(title)


def _only(frame: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """Return the rows that have these values in these columns."""
    return frame[np.logical_and.reduce([frame[key] == value for key, value in wanted.items()])]


class _Case:
    """The model fits for one scenario and MSYR, with methods that plot their results."""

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
        self.end_sizes = sorted({self.sizes[0], self.sizes[-1]})
        self.k_changes = bool(fits["capacity_changes"].any())
        self.colours = {size: COLOURS[at % 6] for at, size in enumerate(self.sizes[::-1])}

    def medians(self, title: str) -> Figure:
        """Return the figure of median estimates and their spread, by year."""
        note = panels.convergence_note(self.fits)
        note += (
            f" Unless stated: assessed after {self.spans[-1]} years, {_k_words(self.k_changes)}."
        )
        figure, axes = panels.page(4, 2, title, note)
        for column, quantity in enumerate(QUANTITIES):
            rows = _only(self.summary, quantity=quantity, assessed_after=self.spans[-1])
            for size in self.sizes:
                line = _only(rows, sample_size=size, capacity_changes=self.k_changes)
                self._line(axes[0, column], line, "estimate_median", f"{size} aged a year")
            label(axes[0, column], f"{NAMES[quantity]}: medians")
            for changes in sorted(set(rows["capacity_changes"]), reverse=True):
                for size in self.end_sizes:
                    line = _only(rows, sample_size=size, capacity_changes=changes)
                    self._line(axes[3, column], line, "sd", f"{size} aged, {_k_words(changes)}")
                self._line(axes[2, column], line, "estimate_median", _k_words(changes))
            label(axes[2, column], f"{NAMES[quantity]}: medians, {self.sizes[-1]} aged a year")
            label(axes[3, column], f"{NAMES[quantity]}: standard deviation of the error")
            axes[3, column].set_ylim(0, 1.35 * axes[3, column].get_ylim()[1])
            self._by_assessment(axes[1, column], self.end_sizes[-column])
            for row in range(3):
                truth = line if row != 1 else self._longest_births()
                axes[row, column].plot(truth["year"], truth["true_median"], **TRUTH, label="truth")
        axes[1, 1].sharey(axes[1, 0])
        for panel in axes[:, 0]:
            legend(panel, ncols=2)
        return figure

    def diagnostics(self, title: str) -> Figure:
        """Return the figure of individual fits, their errors, and the detection of a change."""
        note = f"{panels.convergence_note(self.fits)} {panels.BOX_NOTE}"
        note += f" Fits with {_k_words(self.k_changes)}."
        figure, axes = panels.page(4, 2, title, note)
        fits = converged(_only(self.fits, capacity_changes=self.k_changes))
        longest = _only(fits, assessed_after=self.spans[-1])
        first = int(np.searchsorted(self.years, self.first_year))
        spacing = max(1, round((self.years.size - first) / 10))
        for row, quantity in enumerate(QUANTITIES):
            for column in range(2):
                size = self.end_sizes[-column]
                rows = _only(longest, sample_size=size)
                panels.single_trajectories(axes[row, column], rows, quantity, self.years)
                axes[row, column].set_xlim(self.first_year - _YEARS_BEFORE, self.years[-1])
                label(axes[row, column], f"{NAMES[quantity]}: each estimate, {size} aged a year")
            top = max(panel.get_ylim()[1] for panel in axes[row])
            for panel in axes[row]:
                panel.set_ylim(0, top)
            for at, size in enumerate(self.end_sizes):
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
        for panel in (axes[0, 0], axes[2, 0], axes[3, 1]):
            legend(panel)
        return figure

    def _line(self, axes: Axes, rows: pd.DataFrame, column: str, name: str) -> None:
        style = "-" if rows["capacity_changes"].iloc[0] == self.k_changes else ":"
        colour = self.colours[rows["sample_size"].iloc[0]]
        axes.plot(rows["year"], rows[column], style, color=colour, label=name, linewidth=1.2)

    def _longest_births(self) -> pd.DataFrame:
        """Return the yearly summary of female births for the treatment that has the most data.

        That treatment has the largest age samples and the most years of data.
        """
        rows = _only(self.summary, quantity="female_births", assessed_after=self.spans[-1])
        return _only(rows, sample_size=self.sizes[-1], capacity_changes=self.k_changes)

    def _by_assessment(self, axes: Axes, size: int) -> None:
        """Plot the median estimate of female births by year, for age samples of this `size`.

        There is one line for each number of years of data to which the model was fitted.
        """
        rows = _only(self.summary, quantity="female_births", capacity_changes=self.k_changes)
        for at, span in reversed(list(enumerate(self.spans))):
            line = _only(rows, sample_size=size, assessed_after=span)
            style: Any = {
                "color": COLOURS[at % 6],
                "marker": "o",
                "markersize": 3,
                "markevery": [-1],
            }
            axes.plot(line["year"], line["estimate_median"], label=f"{span} years", **style)
        label(axes, f"Female births by years of data, {size} aged a year")

    def _change(self, ratios: Axes, detection: Axes, fits: pd.DataFrame) -> None:
        """Draw the estimates of the change in recruitment, and how often it is detected."""
        changes = _only(self.changes, capacity_changes=self.k_changes)
        spans = sorted(set(changes["assessed_after"]))
        is_control = changes["ratio_median"].isna().all()
        for at, size in enumerate(self.sizes):
            rows = _only(changes, sample_size=size)
            shift = 0.7 * ((at + 0.5) / len(self.sizes) - 0.5)
            places = np.searchsorted(spans, rows["assessed_after"]) + shift
            of_size = _only(fits, sample_size=size)
            errors = np.expm1(of_size["estimate.change"]) if is_control else of_size["change_ratio"]
            samples = [errors[of_size["assessed_after"] == span] for span in rows["assessed_after"]]
            if samples:
                panels.boxes(ratios, samples, places, 0.6 / len(self.sizes), self.colours[size])
            detection.errorbar(
                places,
                rows["detected"],
                rows["detected_se"],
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


def _k_words(changes: bool) -> str:
    return "K changing" if changes else "K constant"
