"""Test whether additional age samples improve the estimate of MSYR (de la Mare 2017)."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse.definition.trial import SettingError
from mse.errors import InputError
from mse.model.summary import three_points
from mse.scaa import experiment, panels
from mse.scaa.data import Sampling
from mse.scaa.dynamics import given_msyr, given_regulation
from mse.scaa.experiment import Arm
from mse.scaa.experiment_settings import AdditionalAges
from mse.scaa.model import Model

LABELS = ("additional_ages", "additional_from", "lowest_msyr", "highest_msyr")
# Columns that appear only in fits that estimate MSYR, and not in fits that assume it.
OWN_COLUMNS = (*LABELS, "estimate.population.msyr", "true.population.msyr")
_QUANTITIES = ("msyr", "mortality.floor", "depletion")
_KEY = "experiment.additional_ages"


def arms(plan: AdditionalAges, truth: Model, sampling: Sampling) -> list[Arm]:
    """Return two experimental treatments that estimate MSYR, without and with extra age samples.

    Both simulate data from the model `truth`. The first omits the age samples in `sampling` from
    `plan.first_year` onwards, and the second keeps them.
    """
    without = sampling.without_ages_from(plan.first_year)
    if without == sampling:
        raise SettingError(_KEY, f"sampling.catches has no whales aged from {plan.first_year} on")
    free = {"value": given_msyr(truth), "bounds": plan.msyr_bounds, "phase": 2}
    try:
        fitted = truth.with_settings({"population.hold": "msyr", "population.msyr": free})
        for msyr in plan.msyr_bounds:
            given_regulation(truth.with_settings({"population.msyr": {"value": msyr}}))
    except InputError as error:
        raise SettingError(_KEY, f"its msyr_bounds do not suit {error}") from None
    return [
        Arm(
            labels=dict(zip(LABELS, (name, plan.first_year, *plan.msyr_bounds), strict=True)),
            truth=truth,
            sampling=design,
            fitted=fitted,
        )
        for name, design in (("without", without), ("with", sampling))
    ]


def error_table(fits: pd.DataFrame) -> pd.DataFrame:
    """Summarise each quantity's estimation error, without and with the additional age samples.

    Only replicates whose fits converged in both treatments are used. The column `rmse_ratio` is a
    treatment's root mean squared error (RMSE) divided by the RMSE without the additional samples.
    Its standard error comes from the delta method, with replicates paired across the treatments.
    """
    paired, rows = experiment.always_converged(fits), []
    for name in (name for name in _QUANTITIES if f"estimate.{name}" in fits):
        errors = paired.assign(error=paired[f"estimate.{name}"] - paired[f"true.{name}"])
        squares = errors.pivot(index="replicate", columns="additional_ages", values="error") ** 2
        squares = squares.reindex(columns=["without", "with"])
        rmse, relative = np.sqrt(squares.mean()), squares / squares.mean()
        for arm, group in fits.groupby("additional_ages", sort=False):
            found = paired.loc[paired["additional_ages"] == arm, f"estimate.{name}"]
            ratio = rmse[arm] / rmse["without"]
            rows.append(
                {"quantity": name, "additional_ages": arm, **experiment.fit_counts(group)}
                | {"replicates": len(found), "true": group[f"true.{name}"].mean()}
                | {"mean": found.mean(), "mean_se": found.sem(), "sd": found.std()}
                | three_points(found, "interpolated")
                | {"rmse": rmse[arm], "rmse_se": rmse[arm] * relative[arm].sem() / 2}
                | {"rmse_ratio": ratio}
                | {"rmse_ratio_se": ratio * (relative[arm] - relative["without"]).sem() / 2}
            )
    return pd.DataFrame(rows)


def paired_figure(fits: pd.DataFrame, errors: pd.DataFrame, title: str) -> Figure:
    """Return a figure that compares the estimates without and with the additional age samples."""
    truths = errors.groupby("quantity", sort=False)["true"].first()
    title += f": estimates without and with the ages from {fits['additional_from'].iloc[0]:.0f} on"
    note = f"{panels.convergence_note(fits)} {panels.BOX_NOTE} Dashes: the truth."
    figure, axes = panels.page(2, len(truths), title, note)
    paired = experiment.always_converged(fits)
    for (spread, pairs), (name, true) in zip(axes.T, truths.items(), strict=True):
        without, with_them = (
            paired.loc[paired["additional_ages"] == arm, f"estimate.{name}"]
            for arm in ("without", "with")
        )
        panels.boxes(spread, [without, with_them], [0, 1], 0.5)
        spread.set_xticks([0, 1], ["Without", "With"])
        spread.axhline(true, **panels.TRUTH)
        panels.label(spread, panels.in_words(str(name)))
        pairs.plot(without, with_them, ".", markersize=4, alpha=0.6)
        pairs.axhline(true, **panels.TRUTH)
        pairs.axvline(true, **panels.TRUTH)
        panels.label(pairs, "Each replicate", x="Without", y="With")
    return figure
