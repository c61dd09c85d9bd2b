"""The experiment of Government of Japan (2017): what do age samples show of recruitment?"""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.definition.trial import SettingError
from mse.errors import InputError, unknown
from mse.figures.style import house_style
from mse.run.limits import check_seed, whole_number
from mse.run.progress import Progress
from mse.run.workers import Workers
from mse.scaa import experiment, recruitment_figures, symbols
from mse.scaa.data import Sampling
from mse.scaa.dynamics import given_gain
from mse.scaa.estimator import check_fittable
from mse.scaa.experiment import Arm
from mse.scaa.folder import Analysis, opened
from mse.scaa.model import Model
from mse.scaa.model_file import ModelFile, blaming_file, read_model_file
from mse.scaa.simulation import simulate
from mse.streams import Streams
from mse.warnings_log import copied_warnings

DEFAULT_REPLICATES = 50
LABELS = ("scenario", "msyr", "sample_size", "capacity_changes", "assessed_after")
QUANTITIES = ("total", "female_births")


@attrs.frozen(kw_only=True)
class _Settings:
    """`cases` are a scenario and an MSYR in percent, as in "fall-1"; if empty, every pair."""

    first_year: int
    assessed_after: tuple[int, ...]
    sample_sizes: tuple[int, ...]
    msyrs: tuple[float, ...]
    cases: tuple[str, ...] = ()


def recruitment_experiment(
    model: str | Path = "recruitment",
    *,
    settings: Mapping[str, Any] | None = None,
    all_combinations: bool = False,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    jobs: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Analysis:
    """Run the experiment, or resume it.

    By default the arms are those that the paper's figures show. `all_combinations` crosses sample
    sizes, changes in K and years of assessment in full.
    """
    symbols.require()
    replicates = whole_number("replicates", replicates, 2, experiment.MOST_REPLICATES)
    seed, workers, progress = check_seed(seed), Workers(jobs), progress or Progress()
    if any(key.startswith("population.msyr") for key in settings or ()):
        raise InputError("this experiment takes its MSYRs from experiment.msyrs, and its cases")
    with copied_warnings() as input_warnings:
        file = read_model_file(model, settings)
        own, sampling = experiment.experiment_settings(file, _Settings), file.sampling()
    with blaming_file(file.path):
        arms = list(_arms(file, own, sampling, all_combinations))
        truths = {name: _truth(file, name, file.model).record() for name in file.scenarios}
        _check(arms, Streams(seed, range(1, replicates + 1)))
    base = file.model.record()
    inputs = base | {"sampling": attrs.astuple(sampling), "experiment.first_year": own.first_year}
    for name, record in truths.items():
        differing = [key for key in record | base if record.get(key) != base.get(key)]
        inputs[f"scenarios.{name}"] = {key: record.get(key) for key in differing}
    request = {"replicates": replicates, "all_combinations": all_combinations} | attrs.asdict(own)
    with opened(
        out,
        analysis="recruitment",
        seed=seed,
        inputs=inputs,
        notes=file.notes() | {"request": request},
        overwrite=overwrite,
        progress=progress,
        input_warnings=input_warnings,
        find_stale=lambda old: experiment.find_stale(arms, seed, old),
    ) as folder:
        fits = experiment.run_arms(
            arms, folder, replicates=replicates, seed=seed, workers=workers, progress=progress
        )
        summary = errors_by_year(fits, file.model.years.first)
        tables = {
            "summary.csv": summary,
            "overview.csv": _overview(summary, own.first_year),
            "changes.csv": experiment.change_table(fits, LABELS),
        } | experiment.replicate_tables(fits, LABELS, file.model.years.first)
        titles = {name: scenario["description"] for name, scenario in file.scenarios.items()}
        with house_style():
            figures = recruitment_figures.figures(fits, tables, titles, own.first_year)
            return folder.finish(tables, figures)


def errors_by_year(fits: pd.DataFrame, first_year: int) -> pd.DataFrame:
    """The paper's bias (equation 12) and standard deviation (11), over the converged fits."""
    frames = []
    for labels, group in experiment.by_arm(fits, LABELS):
        years = first_year + np.arange(len(group["true.total"].iloc[0]))
        good = experiment.converged(group)
        for quantity in QUANTITIES:
            found, true = (
                pd.DataFrame(np.reshape(good[f"{side}.{quantity}"].tolist(), (-1, years.size)))
                for side in ("estimate", "true")
            )
            errors = found - true
            columns = {
                "true_mean": true.mean(),
                "true_median": true.median(),
                "estimate_median": found.median(),
                "bias": errors.mean(),
                "bias_se": errors.sem(),
                "sd": errors.std(ddof=0),
            }
            keys = labels | {"quantity": quantity, "year": years} | experiment.counts(group)
            frames.append(pd.DataFrame(keys | columns))
    return pd.concat(frames, ignore_index=True)


def _overview(summary: pd.DataFrame, first_year: int) -> pd.DataFrame:
    """The size of the bias, and the standard deviation, over the truth: means over the years."""
    rows = []
    for labels, group in experiment.by_arm(summary[summary["year"] >= first_year], LABELS):
        row = labels | {name: group[name].iloc[0] for name in ("fits", "failed")}
        for quantity, own in group.groupby("quantity", sort=False):
            row[f"{quantity}_absolute_bias"] = (own["bias"].abs() / own["true_mean"]).mean()
            row[f"{quantity}_sd"] = (own["sd"] / own["true_mean"]).mean()
        rows.append(row)
    return pd.DataFrame(rows)


def _arms(file: ModelFile, own: _Settings, sampling: Sampling, crossed: bool) -> Iterator[Arm]:
    sizes = experiment.distinct("sample_sizes", own.sample_sizes)
    spans = experiment.distinct("assessed_after", own.assessed_after)
    _check_ranges(file.model, own, sampling)
    ends = (sizes[0], sizes[-1])
    with_changes = (True, False) if file.model.capacity.step_sd else (False,)
    for scenario, msyr in _cases(file, own):
        base = file.model.with_settings({"population.msyr": msyr})
        truth = _truth(file, scenario, base)
        for size, changes, span in itertools.product(sizes, with_changes, spans):
            is_main, is_longest = changes == with_changes[0], span == spans[-1]
            if crossed or sum((size in ends, is_main, is_longest)) >= 2:
                yield Arm(
                    labels=dict(zip(LABELS, (scenario, msyr, size, changes, span), strict=True)),
                    truth=truth,
                    sampling=sampling.with_sample_size(size),
                    fitted=_fitted(base, truth, size, changes, own.first_year + span - 1),
                    is_control=truth.births.multiplier.is_always(1),
                )


def _cases(file: ModelFile, own: _Settings) -> list[tuple[str, float]]:
    if not file.scenarios:
        raise SettingError("scenarios", "the experiment needs one, such as [scenarios.steady]")
    pairs = {
        recruitment_figures.case_name(scenario, msyr): (scenario, msyr)
        for scenario in file.scenarios
        for msyr in experiment.checked_msyrs("msyrs", own.msyrs)
    }
    if not own.cases or "all" in own.cases:
        return list(pairs.values())
    for name in own.cases:
        if name not in pairs:
            raise InputError(f"{unknown('case', name, pairs)} A case is a scenario and an MSYR.")
    return [pairs[name] for name in dict.fromkeys(own.cases)]


def _truth(file: ModelFile, scenario: str, base: Model) -> Model:
    changes = {k: v for k, v in file.scenarios[scenario].items() if k != "description"}
    try:
        return base.with_settings({"capacity.step_sd": 0.0} | changes)
    except InputError as error:
        raise InputError(f"scenarios.{scenario}: {error}") from None


def _fitted(base: Model, truth: Model, size: int, capacity_changes: bool, last: int) -> Model:
    changes: dict[str, Any] = {"years.last": last}
    is_measurable = truth.change and max(*truth.change.before, *truth.change.after) <= last
    for name in ("of", "before", "after"):
        changes[f"change.{name}"] = getattr(truth.change, name) if is_measurable else None
    if not capacity_changes:
        changes["capacity.step_sd"] = 0.0
    if not size:
        # Surveys alone say next to nothing of selectivity.
        changes |= {f"{key}.phase": 0 for key in base.parameters() if key.startswith("fleets.")}
    return base.with_settings(changes)


def _check_ranges(model: Model, own: _Settings, sampling: Sampling) -> None:
    if own.first_year not in model.calendar[1:]:
        raise SettingError("experiment.first_year", "must be after years.first, up to years.last")
    longest = model.years.last + 1 - own.first_year
    if not 1 <= min(own.assessed_after) <= max(own.assessed_after) <= longest:
        raise SettingError("experiment.assessed_after", f"must be from 1 to {longest} years")
    largest = min((size for _, _, size in sampling.aged), default=0)
    if not 0 <= min(own.sample_sizes) <= max(own.sample_sizes) <= largest:
        raise SettingError(
            "experiment.sample_sizes",
            f"must be from 0 to {largest}, the number aged in the table sampling.catches",
        )


def _check(arms: list[Arm], streams: Streams) -> None:
    """Find before any fit what would stop the run part-way."""
    for truth, arm in {arm.truth: arm for arm in arms}.items():
        given_gain(truth)
        simulate(truth, arm.sampling.with_sample_size(0), streams)
    (made,) = simulate(arms[0].truth, arms[0].sampling, Streams(streams.seed, [1]))
    check_fittable(arms[0].fitted, made.data.until(arms[0].fitted.years.last))
