"""Simulation tests: many fits to simulated data, which are kept as they finish."""

import collections
import functools
import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np
import pandas as pd

from mse._util.files import file_name_for
from mse._util.progress import Progress
from mse.compiled.streams import Streams
from mse.definition.schema import typed
from mse.definition.trial import as_fault_of, checked_setting
from mse.errors import InputError, recorded_warnings
from mse.model.summary import three_points
from mse.run.workers import Workers
from mse.scaa.analysis_folder import AnalysisFolder
from mse.scaa.data import Sampling
from mse.scaa.estimator import Estimate, estimate
from mse.scaa.fit_outputs import fitted_data
from mse.scaa.model import Model
from mse.scaa.model_file import ModelFile, as_fault_of_file
from mse.scaa.simulation import Simulated, simulate_data

_Settings = TypeVar("_Settings")
MOST_REPLICATES = 10_000
TRAJECTORIES = ("total", "one_plus", "female_births")
_FITS_A_TASK = 25
# A change is significant when it is this many standard errors from zero: 5%, two-sided.
_SIGNIFICANT = 1.96
_CHECKED_ARMS = 3
# How far, relatively and absolutely, a repeated fit may differ. Other processors' arithmetic moves
# these by under 1e-5. It can double a poorly determined parameter, so parameters are left out.
_TOLERANCES = {
    "converged": (0, 0),
    "objective": (0, 1e-3),
    "change_se": (1e-2, 0),
    **{f"estimate.{name}": (1e-3, 0) for name in TRAJECTORIES},
    **{f"true.{name}": (1e-6, 0) for name in TRAJECTORIES},
}


@attrs.frozen(kw_only=True, eq=False)
class Arm:
    """One way to make data and fit them. `labels` tell it from the experiment's other arms.

    A control has no change in recruitment to find, so any that is detected is a false alarm.
    """

    labels: dict[str, Any]
    truth: Model
    sampling: Sampling
    fitted: Model
    is_control: bool = False
    keeps_fitted_data: bool = False

    @property
    def name(self) -> str:
        return json.dumps(self.labels)


def experiment_settings(file: ModelFile, kind: type[_Settings]) -> _Settings:
    with as_fault_of_file(file.path), as_fault_of("experiment"):
        return typed(file.experiment, kind)


def distinct(name: str, values: Sequence[Any]) -> list[Any]:
    if not values:
        raise InputError(f"experiment.{name}: needs at least one value")
    return sorted(set(values))


def checked_msyrs(name: str, values: Sequence[float]) -> list[float]:
    try:
        return [checked_setting("population.msyr", own) for own in distinct(name, values)]
    except InputError as error:
        raise InputError(str(error).replace("population.msyr", f"experiment.{name}")) from None


def find_stale(arms: Sequence[Arm], seed: int, folder: AnalysisFolder) -> str:
    """Repeat stored fits of a few arms, and describe the first arm that differs; "" if none does.

    On another machine a search may now and then end in another minimum, so an arm differs only if
    a second of its fits does too.
    """
    stored = collections.defaultdict(list)
    for part in folder.finished_parts():
        stored[part["arm"].iloc[0]].append(part)
    fitted = [arm for arm in arms if arm.name in stored]
    for at in np.linspace(0, len(fitted) - 1, min(len(fitted), _CHECKED_ARMS)).astype(int):
        arm = fitted[at]
        fits = pd.concat(stored[arm.name])
        rows = fits.sort_values(["converged", "replicate"], ascending=[False, True]).head(2)
        if not any(_is_repeatable(arm, seed, row) for _, row in rows.iterrows()):
            labels = ", ".join(f"{name} {value}" for name, value in arm.labels.items())
            return (
                f"that the same inputs no longer give ({labels}): the estimator or a library has "
                "changed since they were made"
            )
    return ""


def _is_repeatable(arm: Arm, seed: int, stored: "pd.Series[Any]") -> bool:
    (fresh,) = _fit_some(seed, (arm, [int(stored["replicate"])]))
    return all(
        np.shape(fresh[name]) == np.shape(stored[name])
        and np.allclose(fresh[name], stored[name], relative, absolute, equal_nan=True)
        for name, (relative, absolute) in _TOLERANCES.items()
        # Where a search fails, it ends at no particular place.
        if stored["converged"] or name == "converged" or name.startswith("true.")
    )


def run_arms(
    arms: Sequence[Arm],
    folder: AnalysisFolder,
    *,
    replicates: int,
    seed: int,
    workers: Workers,
    progress: Progress,
) -> pd.DataFrame:
    """A row for each arm and replicate, in that order. Only those not in the folder are fitted."""
    parts = folder.finished_parts()
    done = {pair for part in parts for pair in zip(part["arm"], part["replicate"], strict=True)}
    # Arms that share an objective follow one another, so that each worker builds it once.
    sharing = collections.defaultdict(list)
    for arm in arms:
        sharing[arm.fitted, bool(arm.sampling.aged)].append(arm)
    tasks = []
    for arm in itertools.chain(*sharing.values()):
        missing = [own for own in range(1, replicates + 1) if (arm.name, own) not in done]
        tasks += [(arm, missing[at:][:_FITS_A_TASK]) for at in range(0, len(missing), _FITS_A_TASK)]
    progress.expect(sum(len(chosen) for _, chosen in tasks))
    with workers:
        results = workers.map(functools.partial(_fit_some, seed), tasks, processes=True)
        for (arm, chosen), rows in zip(tasks, results, strict=True):
            parts.append(pd.DataFrame(rows))
            folder.add_part(f"{file_name_for(arm.name)}-{chosen[0]}", parts[-1])
            progress.advance(len(chosen))
    order = {arm.name: at for at, arm in enumerate(arms)}
    fits = pd.concat([part for part in parts if part["arm"].iloc[0] in order], ignore_index=True)
    fits = fits[fits["replicate"] <= replicates].assign(arm=lambda own: own["arm"].map(order))
    fits = fits.sort_values(["arm", "replicate"]).drop(columns="arm").reset_index(drop=True)
    # The first release stored no warnings with its fits.
    if "warnings" in fits:
        folder.add_warnings(itertools.chain(*map(json.loads, fits.pop("warnings").dropna())))
    return fits


def replicate_tables(
    fits: pd.DataFrame, labels: Sequence[str], first_year: int
) -> dict[str, pd.DataFrame]:
    """Every fit, converged or not: a row each, and a row for each of its years."""
    lengths = fits["estimate.total"].map(len).to_numpy()
    keys = fits[[*labels, "replicate", "converged"]]
    long = keys.loc[keys.index.repeat(lengths)].reset_index(drop=True)
    long["year"] = np.concatenate([first_year + np.arange(length) for length in lengths])
    for name in TRAJECTORIES:
        long[name] = np.concatenate(fits[f"estimate.{name}"].tolist())
        long[f"true_{name}"] = np.concatenate(fits[f"true.{name}"].tolist())
    paths = {f"{side}.{name}" for side in ("estimate", "true") for name in TRAJECTORIES}
    scalars = [name for name in fits if name not in paths and not str(name).startswith("data.")]
    return {
        "convergence.csv": pd.DataFrame(
            own
            | counts(group)
            | {
                "starts_disagree": int((group["agreeing_starts"] < group["starts"]).sum()),
                "at_a_bound": int((group["at_bounds"] != "").sum()),
                "problems": "; ".join(sorted(set(group["problem"]) - {""})),
            }
            for own, group in by_arm(fits, labels)
        ),
        "replicates.parquet": fits[scalars],
        "trajectories.parquet": long,
    }


def by_arm(fits: pd.DataFrame, labels: Sequence[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    groups = fits.groupby(list(labels), sort=False)
    return [(dict(zip(labels, key, strict=True)), group) for key, group in groups]


def counts(group: pd.DataFrame) -> dict[str, int]:
    return {"fits": len(group), "failed": int((~group["converged"]).sum())}


def converged(group: pd.DataFrame) -> pd.DataFrame:
    return group[group["converged"]]


def change_table(fits: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    """How well each arm estimates the change in recruitment, and how often it detects it."""
    rows = []
    for own, group in by_arm(fits, labels):
        if group["true.change"].isna().all():
            continue
        good = converged(group)
        detected = good["detected"].astype(float).mean()
        points = three_points(good["change_ratio"], "interpolated")
        rows.append(
            own
            | counts(group)
            | {
                "true_change": np.expm1(good["true.change"]).median(),
                "estimated_change": np.expm1(good["estimate.change"]).median(),
                **{f"ratio_{name}": point for name, point in points.items()},
                "detected": detected,
                "detected_se": np.sqrt(detected * (1 - detected) / max(len(good), 1)),
            }
        )
    measures = ["true_change", "estimated_change", "ratio_lower5", "ratio_median", "ratio_upper5"]
    columns = [*labels, "fits", "failed", *measures, "detected", "detected_se"]
    return pd.DataFrame(rows, columns=columns)


def _fit_some(seed: int, task: tuple[Arm, list[int]]) -> list[dict[str, Any]]:
    """Return a row for each replicate. Each carries the task's warnings, to be stored with it."""
    arm, replicates = task
    with recorded_warnings() as messages:
        simulated = simulate_data(arm.truth, arm.sampling, Streams(seed, replicates))
        rows = [_fit_one(arm, seed, *pair) for pair in zip(replicates, simulated, strict=True)]
    return [row | {"warnings": json.dumps(messages)} for row in rows]


def _fit_one(arm: Arm, seed: int, replicate: int, made: Simulated) -> dict[str, Any]:
    data = made.data.until(arm.fitted.years.last)
    fit = estimate(arm.fitted, data, seed=seed, replicate=replicate)
    row = {"arm": arm.name, **arm.labels, "replicate": replicate, **fit.record()}
    truths = {key: own.value for key, own in arm.truth.parameters().items()} | made.derived
    # The truth's last year is the fit's only if the fit uses all the data.
    years = len(arm.fitted.calendar)
    paths = {name: own[:years] for name, own in made.trajectories.items()}
    truths["depletion"] = paths["one_plus"][-1] / paths["capacity"][-1]
    for name, value in fit.values.items():
        row |= {f"estimate.{name}": value, f"true.{name}": truths[name]}
    row |= _change(arm, made, fit)
    for name in TRAJECTORIES:
        row |= {f"estimate.{name}": fit.trajectories[name], f"true.{name}": paths[name]}
    return row | (_fitted_data(fit) if arm.keeps_fitted_data else {})


def _change(arm: Arm, made: Simulated, fit: Estimate) -> Mapping[str, float]:
    names = ("estimate.change", "true.change", "change_se", "change_ratio", "detected")
    if "change" not in fit.values:
        return dict.fromkeys(names, np.nan)
    found, true = fit.values["change"], made.derived["change"]
    error = fit.standard_errors(["change"])["change"][0]
    detected = abs(found) > _SIGNIFICANT * error and (arm.is_control or found * true > 0)
    ratio = np.nan if arm.is_control or not true else np.expm1(found) / np.expm1(true)
    return dict(zip(names, (found, true, error, ratio, float(detected)), strict=True))


def _fitted_data(fit: Estimate) -> dict[str, Any]:
    tables = fitted_data(fit)
    kept = {
        "data.expected_catches": tables["catches"]["expected"],
        "data.surveys": tables["surveys"]["estimate"],
        "data.expected_surveys": tables["surveys"]["expected"],
    }
    for fleet, own in tables["ages"].groupby("fleet"):
        sums = own.groupby("age")[["count", "expected"]].sum()
        kept |= {
            f"data.ages.{fleet}": sums["count"],
            f"data.expected_ages.{fleet}": sums["expected"],
        }
    return {name: own.to_numpy() for name, own in kept.items()}
