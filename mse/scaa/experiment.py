"""Simulation experiments: many fits to simulated data, each stored as soon as it finishes."""

import collections
import functools
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse._util.arguments import check_seed, whole_number
from mse._util.files import file_name_for
from mse._util.progress import Progress, listener
from mse.compiled.streams import Streams
from mse.errors import InputError, recorded_warnings, warn
from mse.model.summary import three_points
from mse.run.workers import Workers
from mse.scaa import symbols
from mse.scaa.analysis_folder import Analysis, AnalysisFolder, opened
from mse.scaa.data import Sampling
from mse.scaa.dynamics import check_given_births
from mse.scaa.estimator import Estimate, check_fittable, estimate
from mse.scaa.fit_outputs import fitted_data
from mse.scaa.held_values import held_values
from mse.scaa.model import Model
from mse.scaa.model_file import ModelFile
from mse.scaa.panels import Z_95
from mse.scaa.simulation import Simulated, simulate_data

# An experiment's tables by file name, and an iterator that draws its figures on demand.
Outputs = tuple[dict[str, pd.DataFrame], Iterator[tuple[str, Figure]]]
_MOST_REPLICATES = 10_000
TRAJECTORIES = ("total", "one_plus", "female_births")
_FITS_PER_TASK = 25
_CHECKED_ARMS = 3
# The (relative, absolute) tolerances for repeating a stored fit. Arithmetic on other processors
# changes these quantities by under 1e-5, but can double a poorly determined parameter, so
# parameters are not compared.
_TOLERANCES = {
    "converged": (0, 0),
    "objective": (0, 1e-3),
    "change_se": (1e-2, 0),
    **{f"estimate.{name}": (1e-3, 0) for name in TRAJECTORIES},
    **{f"true.{name}": (1e-6, 0) for name in TRAJECTORIES},
}


@attrs.frozen(kw_only=True, eq=False)
class Arm:
    """One treatment ("arm") in a simulation experiment.

    Data are simulated from the model `truth` under the plan `sampling`, and the model `fitted` is
    fitted to them. `labels` holds the factor levels that identify the treatment. `is_control` means
    that recruitment does not truly change, so any detected change is a false positive.
    """

    labels: dict[str, Any]
    truth: Model
    sampling: Sampling
    fitted: Model
    is_control: bool = False
    keeps_fitted_data: bool = False

    @property
    def name(self) -> str:
        """The treatment's labels as JSON text, which identifies the treatment in stored results."""
        return json.dumps(self.labels)


class Experiment:
    """A runner for an experiment, which simulates and fits data for each treatment (arm)."""

    def __init__(
        self, replicates: int, seed: int, jobs: int | None, progress: Progress | bool | None
    ) -> None:
        symbols.require()
        self.replicates = whole_number("replicates", replicates, 2, _MOST_REPLICATES)
        self.seed, self.workers = check_seed(seed), Workers(jobs)
        self.progress = listener(progress, "Fits")

    def check(self, arms: Sequence[Arm]) -> Simulated:
        """Check each treatment's settings before fitting, so that a run does not fail part-way.

        Return the first replicate of simulated data for the first treatment.
        """
        streams, first = Streams(self.seed, range(1, self.replicates + 1)), arms[0]
        for truth, arm in {arm.truth: arm for arm in arms}.items():
            simulate_data(truth, arm.sampling.with_sample_size(0), streams)
        for model in dict.fromkeys(model for arm in arms for model in (arm.truth, arm.fitted)):
            check_given_births(model)
        (made,) = simulate_data(first.truth, first.sampling, Streams(self.seed, [1]))
        check_fittable(first.fitted, made.data.until(first.fitted.years.last))
        return made

    def run(
        self,
        file: ModelFile,
        arms: Sequence[Arm],
        outputs: Callable[[pd.DataFrame], Outputs],
        request: Mapping[str, Any],
        **place: Any,
    ) -> Analysis:
        """Fit every replicate of every treatment in `arms`, and write the results folder.

        `outputs` turns the table of fits into the tables and figures to write. `request` holds the
        run's options, which are recorded with the results. `place` holds further keyword arguments
        for `opened`, which opens the folder.
        """
        held = [(arm, each) for arm in arms for each in held_values(arm.fitted, file)]
        held_table = pd.DataFrame(arm.labels | attrs.asdict(each) for arm, each in held)
        distinct_held = [attrs.asdict(each) for each in dict.fromkeys(each for _, each in held)]
        place["notes"] = file.notes() | {"request": request, "held": distinct_held}
        stale = functools.partial(_find_stale, arms, self.seed)
        with opened(seed=self.seed, progress=self.progress, find_stale=stale, **place) as folder:
            fits = self._fits(arms, folder)
            if failed := int((~fits["converged"]).sum()):
                warn(f"the statistics leave out {failed:,} of {len(fits):,} fits as not converged")
            tables, figures = outputs(fits)
            return folder.finish(tables | {"held.csv": held_table}, figures)

    def _fits(self, arms: Sequence[Arm], folder: AnalysisFolder) -> pd.DataFrame:
        """Return a table of model fits, with a row for each treatment (arm) and replicate.

        The rows are ordered by treatment and then replicate. Fits that are already stored in
        `folder` are reused. The others are computed and stored.
        """
        parts = folder.finished_parts()
        done = {pair for part in parts for pair in zip(part["arm"], part["replicate"], strict=True)}
        # Arms that share an objective follow one another, so that each worker builds it once.
        sharing = collections.defaultdict(list)
        for arm in arms:
            sharing[arm.fitted, bool(arm.sampling.aged)].append(arm)
        tasks = []
        for arm in itertools.chain(*sharing.values()):
            missing = [n for n in range(1, self.replicates + 1) if (arm.name, n) not in done]
            for first in range(0, len(missing), _FITS_PER_TASK):
                tasks.append((arm, missing[first : first + _FITS_PER_TASK]))
        self.progress.expect(sum(len(chosen) for _, chosen in tasks))
        with self.workers:
            results = self.workers.map(
                functools.partial(_fit_some, self.seed), tasks, processes=True
            )
            for (arm, chosen), rows in zip(tasks, results, strict=True):
                parts.append(pd.DataFrame(rows))
                folder.add_part(f"{file_name_for(arm.name)}-{chosen[0]}", parts[-1])
                self.progress.advance(len(chosen))
        order = {arm.name: at for at, arm in enumerate(arms)}
        parts = [part for part in parts if part["arm"].iloc[0] in order]
        # Arms may differ in their columns, whose order must not depend on which was stored first.
        fits = pd.concat(sorted(parts, key=lambda part: order[part["arm"].iloc[0]]))
        fits = fits[fits["replicate"] <= self.replicates].assign(
            arm=lambda kept: kept["arm"].map(order)
        )
        fits = fits.sort_values(["arm", "replicate"]).drop(columns="arm").reset_index(drop=True)
        # The first release stored no warnings with its fits.
        if "warnings" in fits:
            folder.add_warnings(itertools.chain(*map(json.loads, fits.pop("warnings").dropna())))
        return fits


def distinct(name: str, values: Sequence[Any]) -> list[Any]:
    """Return a setting's distinct values, sorted. Raise `InputError` if `values` is empty."""
    if not values:
        raise InputError(f"experiment.{name}: needs at least one value")
    return sorted(set(values))


def replicate_tables(
    fits: pd.DataFrame, labels: Sequence[str], first_year: int
) -> dict[str, pd.DataFrame]:
    """Return an experiment's tables of convergence, estimates and trajectories, by file name.

    `fits` has a row for each model fit, and fits that did not converge are included. `labels` names
    the columns that identify a treatment.
    """
    lengths = fits["estimate.total"].map(len).to_numpy()
    keys = fits[[*labels, "replicate", "converged"]]
    long = keys.loc[keys.index.repeat(lengths)].reset_index(drop=True)
    long["year"] = np.concatenate([first_year + np.arange(length) for length in lengths])
    for name in TRAJECTORIES:
        long[name] = np.concatenate(fits[f"estimate.{name}"].tolist())
        long[f"true_{name}"] = np.concatenate(fits[f"true.{name}"].tolist())
    return {
        "convergence.csv": pd.DataFrame(
            arm
            | fit_counts(group)
            | {
                "starts_disagree": int((group["agreeing_starts"] < group["starts"]).sum()),
                "at_a_bound": int((group["at_bounds"] != "").sum()),
                "problems": "; ".join(sorted(set(group["problem"]) - {""})),
                "starts": group["starts"].iloc[0],
            }
            for arm, group in by_arm(fits, labels)
        ),
        "replicates.parquet": single_values(fits),
        "trajectories.parquet": long,
    }


def single_values(fits: pd.DataFrame) -> pd.DataFrame:
    """Return the table of fits without the columns that hold trajectories and fitted data."""
    paths = {f"{side}.{name}" for side in ("estimate", "true") for name in TRAJECTORIES}
    return fits[[name for name in fits if name not in paths and not str(name).startswith("data.")]]


def by_arm(fits: pd.DataFrame, labels: Sequence[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Group a table of model fits by experimental treatment (arm).

    `labels` names the columns that identify a treatment. Return a pair for each treatment: its
    values in those columns, and its rows.
    """
    groups = fits.groupby(list(labels), sort=False)
    return [(dict(zip(labels, key, strict=True)), group) for key, group in groups]


def fit_counts(group: pd.DataFrame) -> dict[str, int]:
    """Return how many fits there are, and how many failed to converge."""
    return {"fits": len(group), "failed": int((~group["converged"]).sum())}


def converged(group: pd.DataFrame) -> pd.DataFrame:
    """Return the fits that converged."""
    return group[group["converged"]]


def always_converged(fits: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `fits` for the replicates whose fit converged under every treatment."""
    return fits[fits.groupby("replicate")["converged"].transform("all")]


def change_table(fits: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    """Summarise how well each treatment estimates and detects a change in recruitment.

    The change is between the mean recruitment of two periods that the model names. `labels` names
    the columns of `fits` that identify a treatment.
    """
    rows = []
    for arm, group in by_arm(fits, labels):
        if group["true.change"].isna().all():
            continue
        good = converged(group)
        detected = good["detected"].astype(float).mean()
        points = three_points(good["change_ratio"], "interpolated")
        rows.append(
            arm
            | fit_counts(group)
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


def _find_stale(arms: Sequence[Arm], seed: int, folder: AnalysisFolder) -> str:
    """Repeat a few of the model fits stored in `folder`, to check that they are still reproducible.

    Return a description of the first treatment (arm) whose results differ, or "" if none does. On
    another machine the optimiser occasionally ends in a different minimum, so a treatment is
    reported only if a second of its fits also differs.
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
    """Return whether refitting a stored replicate reproduces its results, within tolerance."""
    (fresh,) = _fit_some(seed, (arm, [int(stored["replicate"])]))
    return all(
        np.shape(fresh[name]) == np.shape(stored[name])
        and np.allclose(fresh[name], stored[name], relative, absolute, equal_nan=True)
        for name, (relative, absolute) in _TOLERANCES.items()
        # A fit that did not converge ends at an arbitrary point, so skip its estimates.
        if stored["converged"] or name == "converged" or name.startswith("true.")
    )


def _fit_some(seed: int, task: tuple[Arm, list[int]]) -> list[dict[str, Any]]:
    """Simulate and fit some replicates of one treatment, and return a row for each replicate.

    `task` is the treatment and the replicate numbers. Every row includes all the warnings raised
    during this call, so that they are stored with the fits.
    """
    arm, replicates = task
    with recorded_warnings() as messages:
        simulated = simulate_data(arm.truth, arm.sampling, Streams(seed, replicates))
        rows = [_fit_one(arm, seed, *pair) for pair in zip(replicates, simulated, strict=True)]
    return [row | {"warnings": json.dumps(messages)} for row in rows]


def _fit_one(arm: Arm, seed: int, replicate: int, made: Simulated) -> dict[str, Any]:
    """Fit one replicate, and return a row that has each estimate and its true value."""
    data = made.data.until(arm.fitted.years.last)
    fit = estimate(arm.fitted, data, seed=seed, replicate=replicate)
    row = {"arm": arm.name, **arm.labels, "replicate": replicate, **fit.record()}
    truths = {key: each.value for key, each in arm.truth.parameters().items()} | made.derived
    truths.setdefault("population.msyr", truths["msyr"])
    # The fit may end before the simulated data do, so cut the true trajectories to match.
    years = len(arm.fitted.calendar)
    paths = {name: each[:years] for name, each in made.trajectories.items()}
    truths["depletion"] = paths["one_plus"][-1] / paths["capacity"][-1]
    for name, value in fit.values.items():
        row |= {f"estimate.{name}": value, f"true.{name}": truths[name]}
    row |= _change(arm, made, fit)
    for name in TRAJECTORIES:
        row |= {f"estimate.{name}": fit.trajectories[name], f"true.{name}": paths[name]}
    return row | (_fitted_data(fit) if arm.keeps_fitted_data else {})


def _change(arm: Arm, made: Simulated, fit: Estimate) -> Mapping[str, float]:
    """Return one fit's estimated and true change in recruitment, and whether it was detected.

    `made` is the simulated data set, and `arm` is its treatment. A change counts as detected if it
    differs from zero in a two-sided test at the 5% level. It must also have the same sign as the
    true change, unless the treatment is a control with no true change. All values are NaN if the
    model does not estimate a change.
    """
    names = ("estimate.change", "true.change", "change_se", "change_ratio", "detected")
    if "change" not in fit.values:
        return dict.fromkeys(names, np.nan)
    found, true = fit.values["change"], made.derived["change"]
    error = fit.standard_errors(["change"])["change"][0]
    detected = abs(found) > Z_95 * error and (arm.is_control or found * true > 0)
    ratio = np.nan if arm.is_control or not true else np.expm1(found) / np.expm1(true)
    return dict(zip(names, (found, true, error, ratio, float(detected)), strict=True))


def _fitted_data(fit: Estimate) -> dict[str, Any]:
    """Return a fit's expected catches and its observed and expected surveys and ages, to plot."""
    tables = fitted_data(fit)
    kept = {
        "data.expected_catches": tables["catches"]["expected"],
        "data.surveys": tables["surveys"]["estimate"],
        "data.expected_surveys": tables["surveys"]["expected"],
    }
    for fleet, rows in tables["ages"].groupby("fleet"):
        sums = rows.groupby("age")[["count", "expected"]].sum()
        kept |= {
            f"data.ages.{fleet}": sums["count"],
            f"data.expected_ages.{fleet}": sums["expected"],
        }
    return {name: column.to_numpy() for name, column in kept.items()}
