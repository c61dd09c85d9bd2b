"""Fit a catch-at-age model to a single data set, or simulate a single data set."""

import collections
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse._util.arguments import MOST_REPLICATES, check_seed, option, whole_number
from mse._util.files import FilePath
from mse._util.progress import Progress, listener
from mse._util.public_calls import public
from mse.compiled.streams import Streams
from mse.definition.entries import as_fault_of_file
from mse.errors import copied_warnings, recorded_warnings, warn
from mse.scaa import fit_outputs, simulation, symbols
from mse.scaa.analysis_folder import Analysis, model_to_continue, opened
from mse.scaa.dynamics import check_given_births, warn_of_birth_rate
from mse.scaa.estimator import Estimate, check_fittable, estimate
from mse.scaa.fit_figures import fit_figures
from mse.scaa.held_values import held_values, warn_of_resilience_from_starts
from mse.scaa.intervals import Intervals, profile_intervals
from mse.scaa.model import DOME
from mse.scaa.model_file import model_file_text, read_model_file
from mse.tables.frames import FileOrFrame, table_source
from mse.tables.selection import Choices, Selection

_FEWEST_AGED = 30
_NOTABLE_IMPROVEMENT = 0.1


@public(settings='{"mortality.floor": 0.06}')
def fit(
    model: FilePath,
    *,
    catches: FileOrFrame | None = None,
    surveys: FileOrFrame | None = None,
    ages: FileOrFrame | None = None,
    columns: Choices = None,
    where: Choices = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Analysis:
    """Fit a catch-at-age model to the data tables that its file names, or to tables given here.

    Args:
        model: a model file, or the name of a shipped model.
        catches, surveys, ages: files or data frames, to use in place of the file's tables.
        columns, where: the columns and rows to read, as for `mse.limit`.
        settings: changes to the model file, by dotted key.
        seed: the random seed for the starting values of the restarts.
        out, overwrite: the results folder, and whether to discard results in it that conflict.
        progress: if True, print progress every ten seconds.

    Returns:
        The fit with its 95% intervals, or without them if it has not converged: see
        `tables["convergence"]`. `tables["held"]` lists the values that were held fixed, and where
        each comes from.
    """
    symbols.require()
    seed, progress = check_seed(seed), listener(progress, "Searches")
    tables = {
        f"data.{name}": table_source(Path(table) if isinstance(table, str) else table, name)
        for name, table in {"catches": catches, "surveys": surveys, "ages": ages}.items()
        if table is not None
    }
    with copied_warnings() as input_warnings:
        file = read_model_file(model, tables | dict(settings or {}))
        data = file.data(Selection.of(columns, where))
        warn_of_resilience_from_starts(file.model)
    held = held_values(file.model, file)
    with as_fault_of_file(file.path):
        check_fittable(file.model, data)
    inputs = file.model.record() | {
        "table of catches": data.design.catches,
        "table of surveys": [
            [each.record() for each in data.design.surveys],
            data.estimates.tolist(),
        ],
        "table of ages": [data.design.samples, data.aged.tolist()],
    }
    with opened(
        out,
        analysis="fit",
        seed=seed,
        inputs=inputs,
        notes=file.notes() | {"held": [attrs.asdict(each) for each in held]},
        overwrite=overwrite,
        progress=progress,
        input_warnings=input_warnings,
    ) as folder:
        progress.expect(1 + file.model.fitting.restarts)
        found = estimate(file.model, data, seed=seed, progress=progress)
        intervals = None if found.problem else profile_intervals(found, progress)
        with recorded_warnings() as fit_warnings:
            if intervals:
                _warn_of_fit(found, intervals)
            else:
                warn(
                    f"do not use the numbers of this fit, which has not converged: {found.problem}"
                )
        folder.add_warnings(fit_warnings)
        results = fit_outputs.fit_tables(found, intervals, held)
        return folder.finish(results, fit_figures(results, file.description))


def _warn_of_fit(found: Estimate, intervals: Intervals) -> None:
    """Warn of any reason why a converged fit is less reliable than it appears."""
    model, data = found.objective.model, found.data
    warn_of_birth_rate(found.values["max_birth_rate"], "at the estimates")
    if undetermined := [name for name, bounds in intervals.reached.items() if len(bounds) == 2]:
        warn(
            f"the data cannot determine {', '.join(undetermined)}: they rule out neither bound. "
            "Any interval that depends on these parameters is set by your bounds, and their "
            "estimates may only reflect where the search started."
        )
    if stopped := [name for name in found.at_bounds if name not in undetermined]:
        warn(
            f"the estimate of {', '.join(stopped)} lies at a bound, so the bound and not the data "
            "sets that estimate and may distort the others; widen the bounds."
        )
    if intervals.start_dependent:
        warn(
            "searches from different starting values fit equally well but give different "
            f"estimates of {', '.join(intervals.start_dependent)}. Quote the intervals of these "
            "and not the estimates, or fix a parameter with phase = 0."
        )
    if len(found.agreeing) == 1 < found.starts:
        warn(
            f"only 1 of {found.starts} searches reached the best fit, so other starting values may "
            "give another; raise fitting.restarts."
        )
    aged: dict[str, float] = collections.defaultdict(float)
    for cell, counts in zip(data.design.samples, data.aged, strict=True):
        aged[model.source_of_ages(cell.fleet)] += counts.sum()
    for section in model.samplers:
        is_estimated = any(f"{section}.{name}" in found.values for name in ("half_age", *DOME))
        if is_estimated and aged[section] < _FEWEST_AGED:
            warn(
                f"the selectivity of {section} is estimated from {aged[section]:g} aged whales, "
                "which is too few to trust it or its interval; fix it with phase = 0."
            )
    if intervals.unsettled:
        names = ", ".join(intervals.unsettled)
        warn(f"the search for the limits of {names} did not settle, so they may be too narrow.")
    if intervals.improvement > _NOTABLE_IMPROVEMENT:
        warn(
            f"a fit that is better by {intervals.improvement:.2f} in −ln L was found while "
            "computing the intervals; raise fitting.restarts or fitting.dither."
        )


@public(settings='{"mortality.floor": 0.06}')
def simulate(
    model: FilePath,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    replicate: int = 1,
    noise: bool = True,
    out: FilePath | None = None,
    overwrite: bool = False,
) -> Analysis:
    """Simulate a data set, and write its tables, the true values and a model file to fit it.

    Args:
        model: a model file, or the name of a shipped model.
        settings: changes to the model file, by dotted key.
        seed, replicate: which random numbers to use.
        noise: if false, there are no deviations and no sampling error.
        out, overwrite: the results folder, and whether to discard results in it that conflict.

    Returns:
        The folder and its tables.

    Example:
        >>> import tempfile
        >>> from mse import scaa
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sorted(scaa.simulate("mortality", out=folder).tables)
        ['simulated_ages', 'simulated_catches', 'simulated_surveys', 'truth']
    """
    seed, replicate = check_seed(seed), whole_number("replicate", replicate, 1, MOST_REPLICATES)
    if not noise and (seed, replicate) != (1, 1):
        warn(
            f"{option('--seed')} and {option('--replicate')} have no effect with "
            f"{option('--no-noise', 'noise=False')}"
        )
    with copied_warnings() as input_warnings:
        model = model if overwrite else model_to_continue(model, out, "simulate")
        file = read_model_file(model, settings)
        stock, sampling = file.model, file.sampling()
        check_given_births(stock)
    (made,) = simulation.simulate_data(stock, sampling, Streams(seed, [replicate]), noise=noise)
    ages = fit_outputs.age_table(stock, made.data)
    tables = {
        "catches": fit_outputs.catch_table(stock, made.data),
        "surveys": fit_outputs.survey_table(made.data),
        "ages": ages[ages["count"] > 0].reset_index(drop=True),
    }
    tables = {name: frame for name, frame in tables.items() if len(frame)}
    files = {f"simulated_{name}.csv": frame for name, frame in tables.items()}
    description = f"Simulated data (seed {seed}, replicate {replicate})"
    text = model_file_text(stock, description, dict(zip(tables, files, strict=True)))
    truth = pd.DataFrame({"year": stock.calendar, **made.trajectories})
    choices = {"sampling": sampling.record(), "replicate": replicate, "noise": noise}
    with opened(
        out,
        analysis="simulate",
        seed=seed,
        inputs=stock.record() | choices,
        notes=file.notes(),
        overwrite=overwrite,
        progress=Progress(),
        input_warnings=input_warnings,
    ) as folder:
        return folder.finish(files | {"truth.csv": truth}, texts={"model.toml": text})
