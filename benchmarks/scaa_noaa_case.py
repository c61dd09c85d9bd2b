"""Fit independently simulated data from NOAA: python -m benchmarks.scaa_noaa_case FOLDER

FOLDER holds the files OM1.RData, OM2.RData, … of case C0 of NOAA's comparison of age-structured
models; docs/scaa.md says where they are. Reading them needs the package rdata.
"""

import argparse
import collections
import importlib
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.stats import sem

from mse.scaa import symbols
from mse.scaa.estimator import estimate
from mse.scaa.intervals import profile_intervals
from mse.scaa.model_file import read_model_file

MODEL = Path(__file__).with_suffix(".toml")
# NOAA's stock starts in equilibrium with its first catch, whereas this model starts at K. The first
# catch is therefore also taken in each of these earlier years.
LEAD_IN = range(1981, 2001)
YEARS = np.arange(2001, 2031)
# NOAA's index has a mean of 1.
INDEX_SCALE = 1e6


def productivity(stock: dict[str, Any]) -> dict[str, float]:
    """Return the MSYR and MSYL of NOAA's Beverton–Holt stock, with uniform selectivity at 1+."""
    steepness, survival = stock["h"].item(), math.exp(-stock["M"].item())
    spawning = stock["mat.age"] * stock["W.mt"]

    def per_recruit(rate: float) -> Any:
        numbers = (survival * (1 - rate)) ** np.arange(spawning.size)
        numbers[-1] /= 1 - survival * (1 - rate)
        return numbers

    def depletion(rate: float) -> float:
        share = per_recruit(rate) @ spawning / (per_recruit(0) @ spawning)
        recruits = (4 * steepness * share - (1 - steepness)) / ((5 * steepness - 1) * share)
        return float(recruits * per_recruit(rate).sum() / per_recruit(0).sum())

    msyr = minimize_scalar(lambda rate: -rate * depletion(rate), bounds=(0, 0.3)).x
    return {"population.msyr": float(msyr), "population.msyl": depletion(msyr)}


def tables(stock: dict[str, Any], seen: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Return NOAA's observations as data tables, with catches converted from tonnes to numbers."""
    shares = {"fishery": seen["L.age.obs"]["fleet1"], "survey": seen["survey.age.obs"]["survey1"]}
    sizes = {"fishery": seen["n.L"]["fleet1"], "survey": seen["n.survey"]["survey1"]}
    catches = seen["L.obs"]["fleet1"] / (np.asarray(shares["fishery"]) @ stock["W.mt"])
    ages = [
        (year, name, age, count)
        for name in shares
        for year, counts in zip(YEARS, np.round(shares[name] * sizes[name]), strict=True)
        for age, count in zip(stock["ages"], counts, strict=True)
    ]
    # NOAA gives its estimators twice this CV, which would overstate the intervals' coverage.
    index, cv = INDEX_SCALE * seen["survey.obs"]["survey1"], stock["cv.survey"]["survey1"].item()
    return {
        "data.catches": pd.DataFrame(
            {"year": [*LEAD_IN, *YEARS], "catch": [*[catches[0]] * len(LEAD_IN), *catches]}
        ),
        "data.surveys": pd.DataFrame({"year": YEARS, "estimate": index, "cv": cv}),
        "data.ages": pd.DataFrame(ages, columns=["year", "fleet", "age", "count"]),
    }


def truths(stock: dict[str, Any], made: dict[str, Any]) -> dict[str, Any]:
    """Return the true values from NOAA's simulation, under the names that mse uses."""
    numbers = np.asarray(made["N.age"])
    fleet, survey = stock["sel_fleet"]["fleet1"], stock["sel_survey"]["survey1"]
    return {
        "one_plus": numbers.sum(axis=1),
        "mature_females": numbers @ stock["mat.age"] / 2,
        # NOAA's recruits are the previous year's calves here, so the last year's births are
        # unknown.
        "female_births": numbers[1:, 0] / 2 * math.exp(stock["M"].item()),
        "fleets.fishery.half_age": fleet["A50.sel"],
        "fleets.fishery.rise": math.log(19) / fleet["slope.sel"],
        "series.survey.half_age": survey["A50.sel"],
        "series.survey.rise": math.log(19) / survey["slope.sel"],
        "series.survey.bias": INDEX_SCALE * made["survey_q"]["survey1"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=100)
    options = parser.parse_args()
    symbols.require()
    rdata = importlib.import_module("rdata")
    errors, covered, failed = collections.defaultdict(list), collections.defaultdict(list), 0
    for replicate in range(1, options.replicates + 1):
        with warnings.catch_warnings(action="ignore"):
            case = rdata.read_rda(options.folder / f"OM{replicate}.RData")
        stock = case["om_input"]
        file = read_model_file(MODEL, productivity(stock) | tables(stock, case["em_input"]))
        fit = estimate(file.model, file.data(), seed=1)
        if fit.problem:
            failed += 1
            continue
        intervals, estimates = profile_intervals(fit), fit.values | fit.trajectories
        for name, true in truths(stock, case["om_output"]).items():
            first = len(LEAD_IN) if name in fit.trajectories else 0
            found, lower, upper = (
                np.atleast_1d(each[name])[first : first + true.size]
                for each in (estimates, intervals.lower, intervals.upper)
            )
            errors[name].append(100 * (found / true - 1))
            covered[name].append(100 * np.mean((lower <= true) & (true <= upper)))
    print(f"{options.replicates} replicates: {failed} did not converge. All figures are in %.")
    print(f"{'':26}   bias     se   rmse covered    se")
    for name, each in errors.items():
        means, shares = np.mean(each, axis=1), np.array(covered[name])
        rmse = np.sqrt(np.mean(np.square(each)))
        row = means.mean(), sem(means), rmse, shares.mean(), sem(shares)
        print(f"{name:26}" + "".join(f"{number:7.1f}" for number in row))


if __name__ == "__main__":
    main()
