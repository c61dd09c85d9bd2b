"""The data that a catch-at-age model is fitted to: the sampling design and the observations."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse._util.arrays import Floats

FEMALE, MALE = 0, 1


class Stratum(NamedTuple):
    """The year, fleet and sex that identify a catch or an age sample.

    `sex` is 0 if the sexes are pooled. For an age sample, `fleet` may name a survey series.
    """

    year: int
    fleet: str
    sex: int


class SurveyDesign(NamedTuple):
    """A survey's year, series and CV, without its estimate.

    A survey with no sightings has no CV. Instead it has `alpha`, the estimate that one sighting
    would have given.
    """

    year: int
    series: str
    cv: float
    alpha: float = 0.0

    def record(self) -> tuple[Any, ...]:
        """Return the survey as a tuple to store with the results, omitting `alpha` if it is 0."""
        return self if self.alpha else self[:3]

    @property
    def log_sd(self) -> float:
        """The standard deviation of the estimate's logarithm, σ = √ln(1 + CV²)."""
        return math.sqrt(math.log1p(self.cv**2))


@attrs.frozen(kw_only=True, cache_hash=True)
class Design:
    """The catches, survey schedule and age-sample schedule, which all replicates share.

    `catches` holds only catches above zero.
    """

    catches: tuple[tuple[Stratum, float], ...]
    surveys: tuple[SurveyDesign, ...]
    samples: tuple[Stratum, ...]


@attrs.frozen(kw_only=True, eq=False)
class Data:
    """One data set: a sampling design and the observations made under it.

    `estimates` has an abundance estimate for each survey. `aged` has the numbers of whales aged,
    with shape (samples, age classes).
    """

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
    """A plan for simulating data: the catches to take, and the surveys and age samples to make.

    `aged` lists each age sample as (year, fleet, number of whales sampled).
    """

    catches: tuple[tuple[Stratum, float], ...]
    surveys: tuple[SurveyDesign, ...]
    aged: tuple[tuple[int, str, int], ...]

    def record(self) -> tuple[Any, ...]:
        """Return the sampling plan as a tuple, to store with the results that it produced."""
        return self.catches, [survey.record() for survey in self.surveys], self.aged

    def without_ages_from(self, year: int) -> "Sampling":
        """Return the plan with no whales aged in this year or later."""
        return attrs.evolve(self, aged=tuple(sample for sample in self.aged if sample[0] < year))

    def with_sample_size(self, size: int) -> "Sampling":
        """Return the plan with `size` whales aged in each sample. Size 0 removes the samples."""
        sizes = tuple((year, fleet, size) for year, fleet, _ in self.aged if size)
        return attrs.evolve(self, aged=sizes)


def sex_name(sex: int, sexes: int) -> str:
    """Return "female" or "male" for use in tables, or "both" if the model pools the sexes."""
    return "both" if sexes == 1 else ("female", "male")[sex]
