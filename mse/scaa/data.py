"""What a model is fitted to: when and how it was sampled, and what was seen."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse._util.arrays import Floats

FEMALE, MALE = 0, 1


class Stratum(NamedTuple):
    """A year's catch, or age sample, of one fleet and sex. With the sexes pooled, `sex` is 0.

    The `fleet` of an age sample may be a series of surveys.
    """

    year: int
    fleet: str
    sex: int


class SurveyDesign(NamedTuple):
    """A survey's year, series and CV, without its estimate.

    One that saw nothing has no CV. It has `alpha`, the estimate that one sighting would have given.
    """

    year: int
    series: str
    cv: float
    alpha: float = 0.0

    def record(self) -> tuple[Any, ...]:
        """Return what identifies it in a folder's inputs, which has an alpha only if it has one."""
        return self if self.alpha else self[:3]

    @property
    def log_sd(self) -> float:
        """The standard deviation of the estimate's logarithm, σ = √ln(1 + CV²)."""
        return math.sqrt(math.log1p(self.cv**2))


@attrs.frozen(kw_only=True, cache_hash=True)
class Design:
    """All that replicates have in common. `catches` holds only those above zero."""

    catches: tuple[tuple[Stratum, float], ...]
    surveys: tuple[SurveyDesign, ...]
    samples: tuple[Stratum, ...]


@attrs.frozen(kw_only=True, eq=False)
class Data:
    """An estimate for each survey of the design, and the (samples, age classes) numbers aged."""

    design: Design
    estimates: Floats
    aged: Floats

    def until(self, year: int) -> "Data":
        """Return the data up to and including a year."""
        design = self.design
        surveyed = np.array([survey.year <= year for survey in design.surveys], bool)
        sampled = np.array([cell.year <= year for cell in design.samples], bool)
        return Data(
            design=Design(
                catches=tuple((cell, n) for cell, n in design.catches if cell.year <= year),
                surveys=tuple(survey for survey in design.surveys if survey.year <= year),
                samples=tuple(cell for cell in design.samples if cell.year <= year),
            ),
            estimates=self.estimates[surveyed],
            aged=self.aged[sampled],
        )


@attrs.frozen(kw_only=True)
class Sampling:
    """A plan for simulated data. `aged` is the number of whales sampled, by year and fleet."""

    catches: tuple[tuple[Stratum, float], ...]
    surveys: tuple[SurveyDesign, ...]
    aged: tuple[tuple[int, str, int], ...]

    def record(self) -> tuple[Any, ...]:
        """Return what identifies the plan in a folder's inputs."""
        return self.catches, [survey.record() for survey in self.surveys], self.aged

    def without_ages_from(self, year: int) -> "Sampling":
        """Return the plan with no whales aged in this year or later."""
        return attrs.evolve(self, aged=tuple(sample for sample in self.aged if sample[0] < year))

    def with_sample_size(self, size: int) -> "Sampling":
        """Return the plan with so many whales aged in each sample; 0 means none."""
        sizes = tuple((year, fleet, size) for year, fleet, _ in self.aged if size)
        return attrs.evolve(self, aged=sizes)


def sex_name(sex: int, sexes: int) -> str:
    """Return the name of a sex in tables, in a model with one sex or two."""
    return "both" if sexes == 1 else ("female", "male")[sex]
