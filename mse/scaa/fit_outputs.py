"""Build the output tables for one data set and for a model fitted to it."""

import attrs
import numpy as np
import pandas as pd

from mse._util.arrays import Floats
from mse.scaa.data import Data, Stratum, sex_name
from mse.scaa.dynamics import Projection, deviation_years
from mse.scaa.estimator import Estimate
from mse.scaa.held_values import HeldSetting
from mse.scaa.intervals import Intervals
from mse.scaa.model import Model
from mse.scaa.panels import Z_95

# With fewer age samples than this, the residual variance is too uncertain to suggest a weight.
_FEWEST_SAMPLES = 5


def catch_table(model: Model, data: Data) -> pd.DataFrame:
    """Return the catches as a table, in the format of a catch-at-age model's input data."""
    rows = [(*_labels(model, cell), number) for cell, number in data.design.catches]
    return pd.DataFrame(rows, columns=["year", "fleet", "sex", "catch"])


def survey_table(data: Data) -> pd.DataFrame:
    """Return the surveys as a table, in the format of a catch-at-age model's input data."""
    frame = pd.DataFrame(list(data.design.surveys), columns=["year", "series", "cv", "alpha"])
    frame.insert(2, "estimate", data.estimates)
    if not frame["alpha"].any():
        return frame.drop(columns="alpha")
    return frame.replace({"cv": 0, "alpha": 0}, np.nan)


def age_table(model: Model, data: Data) -> pd.DataFrame:
    """Return the numbers aged, with a row for every age class of every sample."""
    rows = [
        (*_labels(model, cell), age) for cell in data.design.samples for age in model.age_classes
    ]
    frame = pd.DataFrame(rows, columns=["year", "fleet", "sex", "age"])
    return frame.assign(count=data.aged.ravel())


def standardised_residuals(counts: Floats, proportions: Floats) -> Floats:
    """Return the standardised residual of each age class in each age sample.

    The residual is (observed proportion − p) / √(p·(1 − p) / n), where p is the expected proportion
    and n is the sample's size. This follows equations 7 and 8 of Government of Japan (2017), with
    the binomial standard deviation.
    """
    sizes = counts.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        sds = np.sqrt(proportions * (1 - proportions) / sizes)
        residuals = (counts / sizes - proportions) / sds
    return np.where(np.isfinite(residuals), residuals, np.nan)


def fitted_data(fit: Estimate) -> dict[str, pd.DataFrame]:
    """Return the catch, survey and age tables, each with a column of fitted values."""
    model, data = fit.objective.model, fit.data
    found = fit.evaluate("caught", "median_estimates", "proportions")
    medians, proportions = found["median_estimates"], found["proportions"].reshape(data.aged.shape)
    sds = np.array([survey.log_sd for survey in data.design.surveys])
    ratios = np.where(data.estimates > 0, data.estimates / medians, np.nan)
    effective = fit.objective.age_weights * data.aged
    return {
        "catches": catch_table(model, data).assign(expected=found["caught"]),
        "surveys": survey_table(data).assign(expected=medians, residual=np.log(ratios) / sds),
        "ages": age_table(model, data).assign(
            expected=(proportions * data.aged.sum(axis=1, keepdims=True)).ravel(),
            residual=standardised_residuals(effective, proportions).ravel(),
        ),
    }


def fit_tables(
    fit: Estimate, intervals: Intervals | None, held: list[HeldSetting]
) -> dict[str, pd.DataFrame]:
    """Return every table that `mse scaa fit` writes, by file name.

    `intervals` is None for a fit that did not converge, whose confidence limits are then NaN.
    """
    model, fitted, projection = fit.objective.model, fitted_data(fit), fit.projection()
    errors = _standard_errors(fit, intervals)
    lower, upper = (intervals.lower, intervals.upper) if intervals else (errors, errors)
    held_settings = {each.setting for each in held}
    start_dependent = " ".join(intervals.start_dependent if intervals else ())
    summary = pd.DataFrame(
        {"quantity": name, "estimate": value, "se": errors[name][0]}
        | _parameter_cells(name, fit, intervals)
        | {"lower": lower[name][0], "upper": upper[name][0]}
        | {"held": f"population.{name}" in held_settings}
        for name, value in fit.values.items()
    )
    trajectories: dict[str, object] = {"year": model.calendar}
    for name, path in fit.trajectories.items():
        trajectories |= {name: path, f"{name}_se": errors[name]}
    for name in fit.trajectories:
        trajectories |= {f"{name}_lower": lower[name], f"{name}_upper": upper[name]}
    return {
        "summary.csv": summary,
        "convergence.csv": pd.DataFrame([fit.record() | {"start_dependent": start_dependent}]),
        "held.csv": pd.DataFrame(map(attrs.asdict, held)),
        "trajectories.csv": pd.DataFrame(trajectories),
        "deviations.csv": _deviations(fit),
        "numbers_at_age.csv": _numbers_at_age(model, projection),
        "selectivity.csv": _selectivities(projection),
        "sample_sizes.csv": sample_sizes(model, fitted["ages"]),
    } | {f"fitted_{name}.csv": frame for name, frame in fitted.items()}


def _standard_errors(fit: Estimate, intervals: Intervals | None) -> dict[str, Floats]:
    """Return the standard error of each estimated parameter, derived quantity and trajectory.

    The delta method is normally used, but it treats a parameter at a bound as known exactly. So if
    any parameter's 95% profile likelihood interval reaches a bound, all the errors are instead
    computed from the widths of the intervals.
    """
    if not intervals or not any(intervals.reached.values()):
        return fit.standard_errors(fit.objective.reported_rows)
    return {
        name: (upper - intervals.lower[name]) / (2 * Z_95)
        for name, upper in intervals.upper.items()
    }


def _parameter_cells(name: str, fit: Estimate, intervals: Intervals | None) -> dict[str, object]:
    """Return a quantity's starting value, bounds and note, for its row of summary.csv.

    If the estimate or its confidence interval reaches a bound, the note says so, and the result
    also sets the row's standard error to NaN.
    """
    parameter = fit.objective.model.parameters().get(name)
    if not (parameter and parameter.bounds):
        return {"start": np.nan, "lower_bound": np.nan, "upper_bound": np.nan, "note": "derived"}
    reached, note = intervals.reached[name] if intervals else (), ""
    if len(reached) == 2:
        note = "poorly determined"
    elif name in fit.at_bounds:
        note = "at a bound"
    elif reached:
        note = f"no {reached[0]} limit"
    low, high = parameter.bounds
    cells = {"start": parameter.value, "lower_bound": low, "upper_bound": high, "note": note}
    return cells | ({"se": np.nan} if note else {})


def sample_sizes(model: Model, ages: pd.DataFrame) -> pd.DataFrame:
    """Return a table of each fleet's number aged, effective sample size and suggested weight.

    A weight is the ratio of effective to actual sample size. To suggest one, each sample's residual
    in mean age is divided by its multinomial standard error, and the weight is 1 / the variance of
    those standardised residuals. It is often below 1, because whales that are caught together tend
    to be of similar age.
    """
    rows = []
    for fleet, own in ages.groupby("fleet"):
        residuals = []
        for _, sample in own.groupby(["year", "sex"]):
            gaps = sample["age"] - np.average(sample["age"], weights=sample["expected"])
            residuals.append(gaps @ sample["count"] / np.sqrt(gaps**2 @ sample["expected"]))
        weight = model.samplers[model.source_of_ages(str(fleet))].age_weight
        spread = np.var(residuals, ddof=1) if len(residuals) >= _FEWEST_SAMPLES else 0
        aged = own["count"].sum()
        suggested = 1 / spread if spread else np.nan
        rows.append((fleet, len(residuals), aged, weight, weight * aged, suggested))
    columns = ["fleet", "samples", "aged", "age_weight", "effective", "suggested_weight"]
    return pd.DataFrame(rows, columns=columns)


def _numbers_at_age(model: Model, projection: Projection) -> pd.DataFrame:
    """Return the numbers at the start of each year, by sex and age."""
    sexes = model.population.sexes
    rows = [
        (year, sex_name(sex, sexes), age, number * 2 / sexes)
        for year, state in projection.years.items()
        for sex, numbers in enumerate(state.sexes)
        for age, number in enumerate(numbers[:, 0])
    ]
    return pd.DataFrame(rows, columns=["year", "sex", "age", "number"])


def _selectivities(projection: Projection) -> pd.DataFrame:
    """Return the selectivity of each fleet and series, by age."""
    rows = [
        (*section.replace("fleets.", "fleet.").split("."), age, share)
        for section, shares in projection.selectivity.items()
        for age, share in enumerate(shares[:, 0])
    ]
    return pd.DataFrame(rows, columns=["of", "name", "age", "selectivity"])


def _deviations(fit: Estimate) -> pd.DataFrame:
    """Return a table of the estimated random deviations in births and in K, by year.

    Each deviation is given both on the log scale and as a multiple of its standard deviation.
    """
    model, point = fit.objective.model, fit.coordinates()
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
