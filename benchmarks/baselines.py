"""Baselines for timing: the IWC's program if it is available, or else a plain Python model."""

import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import attrs
from scipy.optimize import brentq

from benchmarks.peer import Peer
from benchmarks.timing import fastest
from mse import Trial, load_trials
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.operating_model import past_removals
from mse.model.reference.plain_population import AgeStructuredPopulation
from mse.model.surveys import ADDITIONAL_BASE, ADDITIONAL_SLOPE

REPLICATES = 400


class Baseline(Protocol):
    """A slower implementation of the same work, which mse is timed against."""

    name: str

    def trial_seconds(self, trial: Trial) -> float:
        """Return the seconds that one run of 400 replicates takes."""

    def conditioning_seconds(self, trial: Trial) -> float:
        """Return the seconds needed to make 400 posterior draws."""

    def grid_parts(self) -> Iterator[float]:
        """Yield the seconds for each part of the grid: each conditioning, and each trial's runs.

        Each trial is run both with and without strikes.
        """

    def meets(self, ratio: float, target: float) -> bool | None:
        """Return whether a speed ratio meets its target, or None if the target does not apply."""


def conditioned_apart(trials: list[Trial]) -> list[Trial]:
    """Return one representative trial for each distinct conditioning problem in `trials`."""
    return list({ConditioningProblem.of(trial): trial for trial in reversed(trials)}.values())


class Program:
    """The IWC's control program as a baseline."""

    name = "the IWC's control program, under weighted-interim"

    def __init__(self, path: Path) -> None:
        self.peer = Peer(path)

    def trial_seconds(self, trial: Trial) -> float:
        return min(self.peer.run(trial).seconds for _ in range(5))

    def conditioning_seconds(self, trial: Trial) -> float:
        return self.peer.condition(trial)

    def grid_parts(self) -> Iterator[float]:
        for trial in conditioned_apart(load_trials()):
            yield self.peer.condition(trial)
        for trial in load_trials():
            yield self.peer.run(trial).seconds + self.peer.run(trial, "zero").seconds

    def meets(self, ratio: float, target: float) -> bool:
        return ratio >= target


class PlainModel:
    """The plain Python reference population model as a baseline."""

    name = (
        "the plain age-structured model in Python (population steps alone; conditioning and the "
        "grid are scaled up from a sample). The ratio targets are set for the IWC's program"
    )
    _SAMPLE = 20

    def trial_seconds(self, trial: Trial) -> float:
        generator = random.Random(1)
        drawn = [_plain_draw(trial, generator) for _ in range(self._SAMPLE)]
        removals = past_removals(trial).tolist() + [[9.5, 9.5]] * trial.years.horizon
        (seconds,) = fastest(lambda: [_projected(each, removals) for each in drawn], repeats=3)
        return seconds * REPLICATES / self._SAMPLE

    def conditioning_seconds(self, trial: Trial) -> float:
        generator = random.Random(1)
        (seconds,) = fastest(
            lambda: [_plain_draw(trial, generator) for _ in range(self._SAMPLE)], repeats=1
        )
        return seconds * REPLICATES / self._SAMPLE

    def grid_parts(self) -> Iterator[float]:
        trials = load_trials()
        yield from map(self.conditioning_seconds, conditioned_apart(trials))
        yield 2 * len(trials) * self.trial_seconds(trials[0])

    def meets(self, ratio: float, target: float) -> None:
        return None


def _projected(start: AgeStructuredPopulation, removals: Any, **changes: float) -> list[float]:
    """Return the 1+ numbers, by year, of a fresh copy of a population under these removals."""
    population = attrs.evolve(start, **changes)  # type: ignore[arg-type]
    numbers = [population.one_plus]
    for males, females in removals:
        population.step(males, females)
        numbers.append(population.one_plus)
    return numbers


def _plain_draw(trial: Trial, generator: random.Random) -> AgeStructuredPopulation:
    """Make one posterior draw by rejection sampling, for a stock with exactly two surveys."""
    problem, priors = ConditioningProblem.of(trial), trial.priors
    anchor, (other,) = problem.anchor, problem.others
    assert anchor.survey.cv
    assert other.survey.cv
    while True:
        survival = generator.uniform(*priors.adult_survival)
        capacity = generator.uniform(*priors.carrying_capacity)
        try:
            start = AgeStructuredPopulation(
                msyr=trial.population.fixed_msyr,
                parturition_age=generator.randint(*priors.parturition_age),
                calf_survival=1.0,
                adult_survival=survival,
                carrying_capacity=capacity,
                initial_one_plus=capacity,
            )
        except ValueError:
            continue
        interval = generator.uniform(*priors.calving_interval)
        calf_survival = start.birth_rate_at_k * (1 + start.resilience) * interval
        if not priors.least_calf_survival <= calf_survival <= survival:
            continue
        start = attrs.evolve(start, calf_survival=calf_survival)
        additional = generator.uniform(*priors.additional_cv) ** 2
        variance = anchor.survey.cv**2 + additional
        error = generator.gauss(-variance / 2, math.sqrt(variance))
        target = anchor.survey.estimate * math.exp(error) / anchor.bias
        initial = _initial_number(start, problem.removals[: anchor.row], target)
        if initial is None:
            continue
        later = _projected(start, problem.removals, initial_one_plus=initial)[other.row]
        variance = other.survey.cv**2 + additional * _spread(later, start) / _spread(target, start)
        residual = math.log(other.survey.estimate / (other.bias * later))
        likelihood = math.exp(-(residual**2) / (2 * variance)) / math.sqrt(variance)
        if generator.random() < likelihood * other.survey.cv:
            return attrs.evolve(start, initial_one_plus=initial)


def _spread(one_plus: float, start: AgeStructuredPopulation) -> float:
    """Return the factor that scales a survey's additional variance at this 1+ abundance."""
    return ADDITIONAL_BASE + ADDITIONAL_SLOPE * start.carrying_capacity / one_plus


def _initial_number(start: AgeStructuredPopulation, removals: Any, target: float) -> float | None:
    """Return the initial 1+ abundance that ends at `target` after these removals.

    Return None if even a population that starts at K ends below the target.
    """

    def excess(initial: float) -> float:
        return _projected(start, removals, initial_one_plus=initial)[-1] - target

    if excess(start.carrying_capacity) < 0:
        return None
    return brentq(excess, 1e-3, start.carrying_capacity, rtol=1e-9)
