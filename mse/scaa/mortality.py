"""The experiment of de la Mare (2017): can ages tell natural mortality, and MSYR?"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse.figures.style import house_style
from mse.run.limits import check_seed, whole_number
from mse.run.progress import Progress
from mse.run.workers import Workers
from mse.scaa import experiment, mortality_figures, symbols
from mse.scaa.dynamics import given_gain
from mse.scaa.estimator import check_fittable
from mse.scaa.experiment import Arm
from mse.scaa.folder import Analysis, opened
from mse.scaa.model_file import blaming_file, read_model_file
from mse.scaa.simulation import simulate
from mse.streams import Streams
from mse.warnings_log import copied_warnings

DEFAULT_REPLICATES = 100
LABELS = ("assumed_msyr",)


@attrs.frozen(kw_only=True)
class _Settings:
    assumed_msyrs: tuple[float, ...]


def mortality_experiment(
    model: str | Path = "mortality",
    *,
    settings: Mapping[str, Any] | None = None,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    jobs: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Analysis:
    """Run the experiment, or resume it. Each replicate is fitted under every assumed MSYR."""
    symbols.require()
    replicates = whole_number("replicates", replicates, 2, experiment.MOST_REPLICATES)
    seed, workers, progress = check_seed(seed), Workers(jobs), progress or Progress()
    with copied_warnings() as input_warnings:
        file = read_model_file(model, settings)
        own = experiment.experiment_settings(file, _Settings)
        truth, sampling = file.model, file.sampling()
    with blaming_file(file.path):
        arms = [
            Arm(
                labels={"assumed_msyr": msyr},
                truth=truth,
                sampling=sampling,
                fitted=truth.with_settings({"population.msyr": msyr, "population.msyr.phase": 0}),
                keeps_fitted_data=True,
            )
            for msyr in experiment.checked_msyrs("assumed_msyrs", own.assumed_msyrs)
        ]
        for arm in arms:
            given_gain(arm.fitted)
        simulate(truth, sampling.with_sample_size(0), Streams(seed, range(1, replicates + 1)))
        (first,) = simulate(truth, sampling, Streams(seed, [1]))
        check_fittable(arms[0].fitted, first.data)
    with opened(
        out,
        analysis="mortality",
        seed=seed,
        inputs=truth.record() | {"sampling": attrs.astuple(sampling)},
        notes=file.notes() | {"request": {"replicates": replicates} | attrs.asdict(own)},
        overwrite=overwrite,
        progress=progress,
        input_warnings=input_warnings,
        find_stale=lambda old: experiment.find_stale(arms, seed, old),
    ) as folder:
        fits = experiment.run_arms(
            arms, folder, replicates=replicates, seed=seed, workers=workers, progress=progress
        )
        tables = {
            "summary.csv": estimate_table(fits),
            "profiles.csv": profile_table(fits),
            "changes.csv": experiment.change_table(fits, LABELS),
        } | experiment.replicate_tables(fits, LABELS, truth.years.first)
        with house_style():
            figures = mortality_figures.figures(fits, tables, truth, first.data.design)
            return folder.finish(tables, figures)


def estimate_table(fits: pd.DataFrame) -> pd.DataFrame:
    """The first half of the paper's Table 2, for every quantity. Its "bias" is our `ratio`."""
    names = [str(name)[9:] for name in fits if str(name).startswith("estimate.")]
    rows = []
    for labels, group in experiment.by_arm(fits, LABELS):
        good = experiment.converged(group)
        for name in names:
            if name not in (*experiment.TRAJECTORIES, "change"):
                found, true = good[f"estimate.{name}"], group[f"true.{name}"].mean()
                rows.append(
                    labels
                    | {"quantity": name, **experiment.counts(group), "true": true}
                    | {"mean": found.mean(), "mean_se": found.sem(), "sd": found.std()}
                )
    table = pd.DataFrame(rows)
    return table.assign(cv=table["sd"] / table["mean"], ratio=table["mean"] / table["true"])


def profile_table(fits: pd.DataFrame) -> pd.DataFrame:
    """The second half of Table 2: the mean negative log-likelihood, by source.

    Only replicates that converged under every assumed MSYR count, since means over different data
    sets differ by more than the profile does. `rise` is over the MSYR with the lowest mean total.
    """
    complete = fits[fits.groupby("replicate")["converged"].transform("all")]
    sources = [str(name) for name in fits if str(name).startswith("objective")]
    msyrs = fits["assumed_msyr"].unique()
    wide = {
        source: complete.pivot(index="replicate", columns="assumed_msyr", values=source).reindex(
            columns=msyrs
        )
        for source in sources
    }
    total, rows = wide["objective"], []
    best = total.mean().idxmin() if len(total) else msyrs[0]
    above_least = total.sub(total.min(axis=1), axis=0)
    for msyr in msyrs:
        for source, own in wide.items():
            rise = own[msyr] - own[best]
            rows.append(
                {
                    "assumed_msyr": msyr,
                    "source": source.partition(".")[2] or "total",
                    "replicates": len(own),
                    "left_out": fits["replicate"].nunique() - len(own),
                    "mean": own[msyr].mean(),
                    "rise": rise.mean(),
                    "rise_se": rise.sem(),
                }
            )
            if source == "objective":
                # 1.92 is half the 95% point of χ² on one degree of freedom.
                rows[-1]["best_share"] = (above_least[msyr] == 0).mean()
                rows[-1]["rejected_share"] = (above_least[msyr] > 1.92).mean()
    return pd.DataFrame(rows)
