"""Fit the uncertain trial settings to the 20 numbers published by Witting (2017).

`python -m benchmarks.fit_witting` prints the fits. It writes the fit to all the numbers as a trial
grid, and writes every fit to the table that `mse validate` reads. A "reading" is one interpretation
of an ambiguous part of the paper. See docs/validation.md.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import click
import numpy as np
import pandas as pd
from scipy.interpolate import RBFInterpolator
from scipy.optimize import least_squares
from scipy.stats import qmc

import mse
from mse import Floats
from mse.definition.grids import data_folder
from mse.definition.schema import plain_data
from mse.definition.toml_files import toml_text
from mse.definition.trial import Source, changed_trial
from mse.model.summary import percentile
from mse.plugins.finding import resolve_slas
from mse.run.simulator import Simulator
from mse.run.workers import Workers
from mse.validation import published
from mse.validation.open_points import (
    ADOPTED,
    FITTED_GRID,
    OPEN_READINGS,
    OPEN_SETTINGS,
    Reading,
    with_open_settings,
)
from mse.validation.published import GROUPS, Agreement, Target
from mse.validation.running import agreements

# The most settings that a fit may change. Using a reading other than the adopted reading counts as
# one setting.
MOST_SETTINGS = 4
# Interpretations of how Witting summarised the trials. They need no new simulation, so the fit can
# try all of them.
_SUMMARIES = [ADOPTED, *(each for each in OPEN_READINGS if not (each.settings or each.parameters))]
# This differs from the seed of `mse validate`, so that validation uses independent replicates.
_SEED = 2017
_DESIGN_POINTS = 128
_FOLDS = 8
_SMOOTHINGS = (1e-4, 1e-3, 1e-2, 1e-1, 1)
# Enough replicates to make the Monte Carlo error small compared with Witting's. The need numbers
# are medians over many trials, so they need fewer.
_REPLICATES = {"tuning": 20_000, "GF08": 10_000, "need": 2_000}
_COVARIANCE_REPLICATES = 4_000
# The variance of the rounding error in a number printed to two decimal places.
_ROUNDING_VARIANCE = 0.01**2 / 12
_SURVEY_SETTINGS = ("survey CV", "π", "mean share present")
# The birth noise acts on 9 of the 69 trials, and hardly moves the medians of need.
_ACTING = {"tuning": _SURVEY_SETTINGS, "GF08": tuple(OPEN_SETTINGS), "need": _SURVEY_SETTINGS}
_GRID_HEAD = """\
# The evaluation trials, with settings fitted to the numbers of Witting (2017). Agreement with those
# numbers is therefore no evidence. `python -m benchmarks.fit_witting` writes this file.
"""


@attrs.frozen(kw_only=True, eq=False)
class Surface:
    """A smooth response surface that approximates simulated numbers as functions of settings.

    Attributes:
        curve: a function from the settings, each scaled to the range 0 to 1, to the numbers.
        error_variance: each number's cross-validated mean squared error.
    """

    settings: Sequence[str]
    curve: RBFInterpolator
    error_variance: Floats

    @classmethod
    def through(cls, settings: Sequence[str], points: Floats, numbers: Floats) -> "Surface":
        """Fit a surface to simulated numbers, choosing the smoothing by cross-validation."""
        curve = functools.partial(RBFInterpolator, kernel="cubic", degree=2)
        folds = np.arange(len(points)) % _FOLDS

        def variance(smoothing: float) -> Floats:
            errors = [
                curve(points[kept], numbers[kept], smoothing=smoothing)(points[~kept])
                - numbers[~kept]
                for kept in (folds != fold for fold in range(_FOLDS))
            ]
            return np.mean(np.concatenate(errors) ** 2, axis=0)

        best = min(_SMOOTHINGS, key=lambda smoothing: variance(smoothing).sum())
        return cls(
            settings=settings,
            curve=curve(points, numbers, smoothing=best),
            error_variance=variance(best),
        )

    def at(self, values: Mapping[str, float]) -> Floats:
        """Return the numbers at these values, with the other settings at their defaults."""
        ranges = [(name, OPEN_SETTINGS[name]) for name in self.settings]
        point = [(values.get(name, s.default) - s.low) / (s.high - s.low) for name, s in ranges]
        return self.curve([point])[0]


def _bounds(names: Sequence[str]) -> Floats:
    """Return an array with two rows: the lower and the upper bounds of the named settings."""
    return np.array([(OPEN_SETTINGS[name].low, OPEN_SETTINGS[name].high) for name in names]).T


def best_settings(
    surfaces: Sequence[Surface], observed: Floats, covariance: Floats, most: int
) -> tuple[dict[str, float], float]:
    """Choose up to `most` settings to minimise χ² + 2 × their count. Return their values and χ².

    χ² is the generalised sum of squared differences between the surfaces and `observed`.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))

    def residuals(point: Floats, /, names: Sequence[str]) -> Floats:
        values = dict(zip(names, point, strict=True))
        return whiten @ (np.concatenate([each.at(values) for each in surfaces]) - observed)

    acting = [name for name in OPEN_SETTINGS if any(name in each.settings for each in surfaces)]
    fits: list[tuple[dict[str, float], float]] = [
        ({}, float(np.sum(residuals(np.empty(0), []) ** 2)))
    ]
    for count in range(1, most + 1):
        for names in itertools.combinations(acting, count):
            low, high = _bounds(names)
            # Several starts, since need satisfaction has a plateau at 1.
            for share in (0.2, 0.5, 0.8):
                start = low + share * (high - low)
                found = least_squares(residuals, start, bounds=(low, high), args=(names,))
                values = dict(zip(names, found.x.round(2).tolist(), strict=True))
                fits.append((values, 2 * float(found.cost)))
    return min(fits, key=lambda fit: fit[1] + 2 * len(fit[0]))


class Fit(NamedTuple):
    """The best settings under one interpretation (reading) of the paper, and their χ²."""

    reading: Reading
    values: dict[str, float]
    chi_squared: float

    @property
    def score(self) -> float:
        """Akaike's criterion: χ² + 2 × the number of settings and readings that were changed."""
        return self.chi_squared + 2 * (len(self.values) + (self.reading is not ADOPTED))

    def __str__(self) -> str:
        return f"χ² {self.chi_squared:.0f} with the reading {self.reading.name!r} and {self.values}"


class InverseProblem:
    """The numbers published in the paper, and the simulations that are fitted to them."""

    def __init__(self, workers: Workers) -> None:
        self.grid = mse.load_trials(grid="evaluation")
        self.simulator = Simulator(seed=_SEED, workers=workers)
        self.targets = [each for each in published.paper_targets(self.grid) if not each.is_bound]
        self.surfaces = {group: self._surfaces(group) for group in GROUPS}

    def fit(self, groups: Sequence[str], reading: Reading) -> Fit:
        """Return the best settings for some groups of numbers.

        The covariance depends on the settings, so the fit is repeated with the covariance evaluated
        at the first fit's settings.
        """
        surfaces = [self.surfaces[group][reading.name] for group in groups]
        targets = [target for group in groups for target in self.targets if target.group == group]
        observed = np.array([target.value for target in targets])
        ours = np.diag(np.concatenate([each.error_variance for each in surfaces]))
        most = MOST_SETTINGS - (reading is not ADOPTED)
        values: dict[str, float] = {}
        for _ in range(2):
            covariance = _covariance(self.judged(values, targets, reading)) + ours
            values, chi_squared = best_settings(surfaces, observed, covariance, most)
        return Fit(reading, values, chi_squared)

    def judged(
        self, values: Mapping[str, float], targets: Sequence[Target], reading: Reading
    ) -> list[Agreement]:
        """Return how the targets agree with a simulation of these settings."""
        trials = [changed_trial(t, reading.settings) for t in with_open_settings(self.grid, values)]
        wanted = [(reading, target) for target in targets]
        return agreements(wanted, trials, _COVARIANCE_REPLICATES, self.simulator)

    def _surfaces(self, group: str) -> dict[str, Surface]:
        """Return a group's response surface for each reading, using common random numbers."""
        names = _ACTING[group]
        points = qmc.Sobol(len(names), rng=_SEED).random(_DESIGN_POINTS)
        low, high = _bounds(names)
        settings = (low + points * (high - low)).tolist()
        numbers = np.array(
            [self._numbers(group, dict(zip(names, s, strict=True))) for s in settings]
        )
        return {
            reading.name: Surface.through(names, points, numbers[:, column])
            for column, reading in enumerate(_SUMMARIES)
        }

    def _numbers(self, group: str, values: Mapping[str, float]) -> list[list[float]]:
        """Simulate a group of the paper's numbers with these settings, under each reading."""
        targets = [target for target in self.targets if target.group == group]
        needed = [trial for trial in self.grid if any(trial.name in t.trials for t in targets)]
        trials = {trial.name: trial for trial in with_open_settings(needed, values)}
        slas, statistics = sorted({target.sla for target in targets}), ["D10", "N9", "N9_20"]
        replicates = range(1, _REPLICATES[group] + 1)
        ordered = np.sort(
            self.simulator.values(resolve_slas(slas), [*trials.values()], statistics, replicates)
        )

        def number(reading: Reading, target: Target) -> float:
            rows = [
                ordered[slas.index(sla), [*trials].index(trial), statistics.index(statistic)]
                for sla, statistic, trial in reading.cells(target, trials).values()
            ]
            by_trial = percentile(np.array(rows), target.percent)
            return float(reading.applied_to(target).over_trials(by_trial))

        return [[number(reading, target) for target in targets] for reading in _SUMMARIES]


def _covariance(findings: Sequence[Agreement]) -> Floats:
    """Return the covariance of numbers that come from 400 replicates, and are then rounded."""
    in_runs = np.array([each.in_runs for each in findings])
    return np.cov(in_runs) + _ROUNDING_VARIANCE * np.eye(len(findings))


def grid_text(values: Mapping[str, float]) -> str:
    """Return the evaluation grid with these open settings, as a trial file."""
    calibrated = Source("calibrated", "to the numbers of Witting (2017)")
    tables: dict[str, dict[str, Any]] = {"": {"stock": "wg-fin", "name": "{case}{need}"}}
    # A level for each scenario and MSYR, since the birth noise depends on both.
    cases = mse.load_trials("GF*B", grid="evaluation")
    for case, trial in zip(cases, with_open_settings(cases, values), strict=True):
        level = tables[f"factors.case.{trial.name.removesuffix('B')}"] = {}
        level["description"] = case.description
        fitted = trial.changed_keys()
        for key in sorted({*case.naming_keys, *fitted} - {"hunt.need"}):
            source = calibrated if key in fitted else trial.sources[key]
            level[key] = {"value": plain_data(trial.setting(key)), "source": source.mark}
            level[key] |= {"note": source.note} if source.note else {}
    return _GRID_HEAD + toml_text(tables)


@click.command()
def main() -> None:
    """Fit all the numbers, refit with each group left out, and test other readings of the paper."""
    with Workers() as workers:
        problem, best = InverseProblem(workers), {}
        for left_out in ("nothing", *GROUPS):
            groups = [group for group in GROUPS if group != left_out]
            readings = _SUMMARIES if "need" in groups else [ADOPTED]
            fits = sorted((problem.fit(groups, each) for each in readings), key=lambda f: f.score)
            click.echo("\n  ".join([f"With {left_out} left out, the best first:", *map(str, fits)]))
            best[left_out] = fits[0]
        rows = [
            (key, f.reading.name, *pair) for key, f in best.items() for pair in f.values.items()
        ]
        table = pd.DataFrame(rows, columns=["left_out", "reading", "setting", "value"])
        table.to_csv(published.FOLDER / "witting-2017-fits.csv", index=False, lineterminator="\n")

        fit = best["nothing"]
        (data_folder() / f"{FITTED_GRID}.toml").write_bytes(grid_text(fit.values).encode())

        click.echo("The numbers out of range in the full fit, and with each other reading added:")
        for other in (ADOPTED, *(each for each in OPEN_READINGS if each not in _SUMMARIES)):
            both = attrs.evolve(fit.reading, parameters=other.parameters, settings=other.settings)
            findings = problem.judged(fit.values, problem.targets, both)
            click.echo(f"  {other.name}: {sum(each.verdict == 'differs' for each in findings)}")


if __name__ == "__main__":
    main()
