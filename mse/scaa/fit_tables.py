"""A fit, and data, as tables."""

import numpy as np
import pandas as pd

from mse.arrays import Floats
from mse.scaa.data import Cell, Data, sex_name
from mse.scaa.dynamics import deviation_years
from mse.scaa.estimator import Estimate
from mse.scaa.model import Model


def catch_table(model: Model, data: Data) -> pd.DataFrame:
    rows = [(*_labels(model, cell), number) for cell, number in data.design.catches]
    return pd.DataFrame(rows, columns=["year", "fleet", "sex", "catch"])


def survey_table(data: Data) -> pd.DataFrame:
    frame = pd.DataFrame(list(data.design.surveys), columns=["year", "series", "cv"])
    return frame.assign(estimate=data.estimates)[["year", "series", "estimate", "cv"]]


def age_table(model: Model, data: Data) -> pd.DataFrame:
    rows = [
        (*_labels(model, cell), age) for cell in data.design.samples for age in model.age_classes
    ]
    frame = pd.DataFrame(rows, columns=["year", "fleet", "sex", "age"])
    return frame.assign(count=data.aged.ravel())


def standardised_residuals(counts: Floats, proportions: Floats) -> Floats:
    """Equations 7 and 8 of Government of Japan (2017), with the binomial standard deviation."""
    sizes = counts.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = (counts / sizes - proportions) / np.sqrt(
            proportions * (1 - proportions) / sizes
        )
    return np.where(np.isfinite(residuals), residuals, np.nan)


def fitted_data(fit: Estimate) -> dict[str, pd.DataFrame]:
    """The three tables of data, each with what the fit expects."""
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
    """Everything that `mse scaa fit` writes, by file name."""
    model, parameters = fit.objective.model, fit.objective.model.parameters()
    errors = fit.standard_errors([*fit.values, *fit.trajectories])
    rows, vague = [], fit.poorly_determined()
    for name, value in fit.values.items():
        row = {"quantity": name, "estimate": value, "se": errors[name][0], "note": "derived"}
        if own := parameters.get(name):
            low, high = own.bounds or (0, 0)
            row |= {"start": own.value, "lower_bound": low, "upper_bound": high, "note": ""}
            if name in fit.at_bounds:
                row |= {"se": np.nan, "note": "at a bound"}
            elif name in vague:
                row |= {"se": np.nan, "note": "poorly determined"}
        rows.append(row)
    columns = ["quantity", "estimate", "se", "start", "lower_bound", "upper_bound", "note"]
    trajectories = {
        column: values
        for name, own in fit.trajectories.items()
        for column, values in ((name, own), (f"{name}_se", errors[name]))
    }
    return {
        "summary.csv": pd.DataFrame(rows, columns=columns),
        "convergence.csv": pd.DataFrame([fit.record()]),
        "trajectories.csv": pd.DataFrame({"year": model.calendar, **trajectories}),
        "deviations.csv": _deviations(fit),
    } | {f"fitted_{name}.csv": frame for name, frame in fitted_data(fit).items()}


def _deviations(fit: Estimate) -> pd.DataFrame:
    model = fit.objective.model
    point = dict(zip((own.name for own in fit.objective.unknowns), fit.minimum.point, strict=True))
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


def _labels(model: Model, cell: Cell) -> tuple[int, str, str]:
    return cell.year, cell.fleet, sex_name(cell.sex, model.population.sexes)
