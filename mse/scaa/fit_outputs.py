"""The tables and figures of one data set, and of the fit to it."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse._util.arrays import Floats
from mse.figures.style import COLOURS, literal, series_styles
from mse.scaa.data import Data, Stratum, sex_name
from mse.scaa.dynamics import deviation_years
from mse.scaa.estimator import Estimate
from mse.scaa.model import Model
from mse.scaa.panels import NAMES, TRUTH, Z_95, catch_at_age, label, legend, page


def catch_table(model: Model, data: Data) -> pd.DataFrame:
    """Return the catches, in the form that a model file reads."""
    rows = [(*_labels(model, cell), number) for cell, number in data.design.catches]
    return pd.DataFrame(rows, columns=["year", "fleet", "sex", "catch"])


def survey_table(data: Data) -> pd.DataFrame:
    """Return the surveys, in the form that a model file reads."""
    frame = pd.DataFrame(list(data.design.surveys), columns=["year", "series", "cv"])
    return frame.assign(estimate=data.estimates)[["year", "series", "estimate", "cv"]]


def age_table(model: Model, data: Data) -> pd.DataFrame:
    """Return the numbers aged, with a row for every age class of every sample."""
    rows = [
        (*_labels(model, cell), age) for cell in data.design.samples for age in model.age_classes
    ]
    frame = pd.DataFrame(rows, columns=["year", "fleet", "sex", "age"])
    return frame.assign(count=data.aged.ravel())


def standardised_residuals(counts: Floats, proportions: Floats) -> Floats:
    """Return (observed share − p) / √(p·(1 − p) / n) for each sample and class.

    These are equations 7 and 8 of Government of Japan (2017), with the binomial standard deviation.
    """
    sizes = counts.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        sds = np.sqrt(proportions * (1 - proportions) / sizes)
        residuals = (counts / sizes - proportions) / sds
    return np.where(np.isfinite(residuals), residuals, np.nan)


def fitted_data(fit: Estimate) -> dict[str, pd.DataFrame]:
    """Return the three tables of data, each with what the fit expects."""
    model, data = fit.objective.model, fit.data
    found = fit.evaluate("caught", "median_estimates", "proportions")
    medians, proportions = found["median_estimates"], found["proportions"].reshape(data.aged.shape)
    sds = np.array([survey.log_sd for survey in data.design.surveys])
    return {
        "catches": catch_table(model, data).assign(expected=found["caught"]),
        "surveys": survey_table(data).assign(
            expected=medians, residual=np.log(data.estimates / medians) / sds
        ),
        "ages": age_table(model, data).assign(
            expected=(proportions * data.aged.sum(axis=1, keepdims=True)).ravel(),
            residual=standardised_residuals(data.aged, proportions).ravel(),
        ),
    }


def fit_tables(fit: Estimate) -> dict[str, pd.DataFrame]:
    """Return every table that `mse scaa fit` writes, by file name."""
    model, parameters = fit.objective.model, fit.objective.model.parameters()
    errors = fit.standard_errors([*fit.values, *fit.trajectories])
    rows, vague = [], fit.poorly_determined()
    for name, value in fit.values.items():
        row = {"quantity": name, "estimate": value, "se": errors[name][0], "note": "derived"}
        if parameter := parameters.get(name):
            low, high = parameter.bounds or (0, 0)
            row |= {"start": parameter.value, "lower_bound": low, "upper_bound": high, "note": ""}
            if name in fit.at_bounds:
                row |= {"se": np.nan, "note": "at a bound"}
            elif name in vague:
                row |= {"se": np.nan, "note": "poorly determined"}
        rows.append(row)
    columns = ["quantity", "estimate", "se", "start", "lower_bound", "upper_bound", "note"]
    trajectories = {
        column: values
        for name, path in fit.trajectories.items()
        for column, values in ((name, path), (f"{name}_se", errors[name]))
    }
    return {
        "summary.csv": pd.DataFrame(rows, columns=columns),
        "convergence.csv": pd.DataFrame([fit.record()]),
        "trajectories.csv": pd.DataFrame({"year": model.calendar, **trajectories}),
        "deviations.csv": _deviations(fit),
    } | {f"fitted_{name}.csv": frame for name, frame in fitted_data(fit).items()}


def _deviations(fit: Estimate) -> pd.DataFrame:
    """Return each estimated deviation, on the log scale and in standard deviations."""
    model = fit.objective.model
    point = dict(
        zip((each.name for each in fit.objective.unknowns), fit.minimum.point, strict=True)
    )
    sds = {
        "births": model.births.deviation_sd,
        "capacity_steps": model.capacity.step_sd,
        "capacity_noise": model.capacity.noise_sd,
    }
    rows = [
        (kind, year, sds[kind] * point[f"{kind}.{year}"], point[f"{kind}.{year}"])
        for kind, years in deviation_years(model).items()
        for year in years
    ]
    return pd.DataFrame(rows, columns=["of", "year", "deviation", "standardised"])


def _labels(model: Model, cell: Stratum) -> tuple[int, str, str]:
    return cell.year, cell.fleet, sex_name(cell.sex, model.population.sexes)


def fit_figures(tables: Mapping[str, pd.DataFrame], title: str) -> Iterator[tuple[str, Figure]]:
    """Yield the file name and figure of the population, and of the ages if there are any."""
    if problem := tables["convergence.csv"]["problem"].iloc[0]:
        title = f"{title}\nNOT CONVERGED: {problem}".strip()
    yield "fit.png", _population(tables, title)
    if len(tables["fitted_ages.csv"]):
        yield "ages.png", _ages(tables["fitted_ages.csv"], title)


def _population(tables: Mapping[str, pd.DataFrame], title: str) -> Figure:
    note = (
        "Bands and bars are 95% intervals. The bands take the model, and its fixed values, as true."
    )
    if (tables["summary.csv"]["note"] == "at a bound").any():
        note += " They are too narrow, since a parameter at a bound counts as fixed."
    figure, axes = page(2, 2, title, note)
    paths = tables["trajectories.csv"]
    for panel, name in zip(axes[0], ("one_plus", "female_births"), strict=True):
        # On the log scale, so that the band stays above zero.
        spread = np.exp(np.minimum(Z_95 * paths[f"{name}_se"] / paths[name], 3))
        panel.fill_between(
            paths["year"], paths[name] / spread, paths[name] * spread, alpha=0.2, lw=0
        )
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
        # The best place, as matplotlib finds it, takes no account of error bars.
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
