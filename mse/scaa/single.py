"""One data set: fitting a model to it, or simulating it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse._util.arguments import MOST_REPLICATES, check_seed, whole_number
from mse._util.progress import Progress, listener
from mse.compiled.streams import Streams
from mse.definition.entries import as_fault_of_file
from mse.errors import copied_warnings
from mse.scaa import fit_outputs, simulation, symbols
from mse.scaa.analysis_folder import Analysis, opened
from mse.scaa.estimator import check_fittable, estimate
from mse.scaa.model_file import model_file_text, read_model_file
from mse.tables.selection import Choices, Selection


def fit(
    model: str | Path,
    *,
    catches: str | Path | None = None,
    surveys: str | Path | None = None,
    ages: str | Path | None = None,
    columns: Choices = None,
    where: Choices = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Analysis:
    """Fit a model file to the tables that it names, or to those given here.

    Args:
        model: a model file, or a shipped one's name.
        catches, surveys, ages: tables to use in place of the file's.
        columns, where: the columns and rows to read, as for `mse.limit`.
        settings: changes to the model file, by dotted key.
        seed: for the starting values of the restarts.
        out, overwrite: the results folder, and whether to discard results in it that conflict.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        The fit, even one that has not converged: see `tables["convergence"]`.
    """
    symbols.require()
    seed, progress = check_seed(seed), listener(progress, "Fits")
    named = {"data.catches": catches, "data.surveys": surveys, "data.ages": ages}
    paths = {key: Path(path) for key, path in named.items() if path}
    with copied_warnings() as input_warnings:
        file = read_model_file(model, paths | dict(settings or {}))
        data = file.data(Selection.of(columns, where))
    with as_fault_of_file(file.path):
        check_fittable(file.model, data)
    inputs = file.model.record() | {
        "table of catches": data.design.catches,
        "table of surveys": [data.design.surveys, data.estimates.tolist()],
        "table of ages": [data.design.samples, data.aged.tolist()],
    }
    with opened(
        out,
        analysis="fit",
        seed=seed,
        inputs=inputs,
        notes=file.notes(),
        overwrite=overwrite,
        progress=progress,
        input_warnings=input_warnings,
    ) as folder:
        progress.expect(1 + file.model.fitting.restarts)
        tables = fit_outputs.fit_tables(estimate(file.model, data, seed=seed, progress=progress))
        return folder.finish(tables, fit_outputs.fit_figures(tables, file.description))


def simulate(
    model: str | Path,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 1,
    replicate: int = 1,
    noise: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Analysis:
    """Write simulated tables, the truth behind them, and a model file that fits them.

    Args:
        model: a model file, or a shipped one's name.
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
    with copied_warnings() as input_warnings:
        file = read_model_file(model, settings)
        stock, sampling = file.model, file.sampling()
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
    choices = {"sampling": attrs.astuple(sampling), "replicate": replicate, "noise": noise}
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
