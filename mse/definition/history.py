"""A stock's recorded catches and surveys."""

import itertools
import math
from typing import Literal

import attrs

SurveyKind = Literal["absolute", "partial", "relative", "excluded"]
REMOVALS = ("male", "female", "male_bycatch", "female_bycatch")
_LEAST_EIGENVALUE = 1e-8


# The lognormal stand-in for a zero estimate (Butterworth and Miyashita): 42 where alpha is 98.6.
PSEUDO_ESTIMATE_PER_ALPHA = 42 / 98.6
PSEUDO_ESTIMATE_CV = -math.log(PSEUDO_ESTIMATE_PER_ALPHA) / math.sqrt(2)


@attrs.frozen(kw_only=True)
class Catch:
    """The whales removed in one year by the hunt and as bycatch, by sex.

    Animals of unknown sex are divided between the sexes, so the numbers need not be whole.
    """

    year: int
    male: float
    female: float
    male_bycatch: float = 0.0
    female_bycatch: float = 0.0

    def __attrs_post_init__(self) -> None:
        for name in REMOVALS:
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"the {name.replace('_', ' ')} number must be 0 or more")


@attrs.frozen(kw_only=True)
class Survey:
    """One abundance estimate.

    `kind` says how conditioning uses it: as the whole 1+ population (`absolute`), as an unknown
    share of it (`partial`), as an index with the others of its `series` (`relative`), or not at
    all (`excluded`). A zero estimate has no `cv`; it has `alpha`, the estimate that one sighting
    would have given. SLAs never see a relative index.
    """

    year: int
    estimate: float
    cv: float | None = None
    alpha: float | None = None
    kind: SurveyKind = "absolute"
    series: str = ""
    seen_by_sla: bool = True

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.estimate < math.inf:
            raise ValueError("an estimate must be 0 or more")
        if self.estimate > 0 and not (self.cv is not None and 0 < self.cv < math.inf):
            raise ValueError("an estimate above zero needs a cv above zero")
        if self.estimate == 0 and not (self.alpha is not None and 0 < self.alpha < math.inf):
            raise ValueError(
                "a zero estimate needs its alpha, the estimate that one sighting would have given"
            )

    @property
    def is_released(self) -> bool:
        """Whether an SLA is given this estimate."""
        return self.seen_by_sla and self.kind != "relative"


@attrs.frozen(kw_only=True)
class Covariance:
    """A matrix of the covariances, or correlations, between log abundance estimates.

    The matrix has a row and a column for each of `years`. `series` is the name of the relative
    index to which the estimates belong, or "" if they are absolute estimates.
    """

    years: tuple[int, ...]
    matrix: tuple[tuple[float, ...], ...]
    series: str = ""

    def __attrs_post_init__(self) -> None:
        import numpy as np

        size = len(self.years)
        if size < 2 or len(set(self.years)) < size:
            raise ValueError("needs two or more years, each given once")
        if {len(self.matrix), *map(len, self.matrix)} != {size}:
            raise ValueError(f"needs a row and a column for each of its {size} years")
        for place, year in enumerate(self.years):
            if self.matrix[place][place] <= 0:
                raise ValueError(f"needs a variance above 0 for {year}")
        for i, j in itertools.combinations(range(size), 2):
            above, below = self.matrix[i][j], self.matrix[j][i]
            if not math.isclose(above, below, rel_tol=1e-6):
                raise ValueError(
                    f"is not symmetric: {self.years[i]} and {self.years[j]} have {above:g} on one "
                    f"side of the diagonal, and {below:g} on the other"
                )
        correlations = [[self.correlation(a, b) for a in self.years] for b in self.years]
        if np.linalg.eigvalsh(correlations)[0] < _LEAST_EIGENVALUE:
            raise ValueError(
                "is not positive definite, so no errors could have these covariances; look for a "
                "mistyped cell, or give more digits"
            )

    def between(self, year: int, other: int) -> float:
        """Return the matrix's entry for a pair of years."""
        first, second = sorted(map(self.years.index, (year, other)))
        return self.matrix[second][first]

    def correlation(self, year: int, other: int) -> float:
        """Return the correlation between the errors of two years' estimates."""
        variances = self.between(year, year) * self.between(other, other)
        return self.between(year, other) / math.sqrt(variances)

    def covers(self, survey: Survey) -> bool:
        """Return whether the matrix has a row for this survey."""
        if self.series:
            is_of_series = (survey.kind, survey.series) == ("relative", self.series)
        else:
            is_of_series = survey.kind == "absolute"
        return is_of_series and survey.year in self.years

    def __str__(self) -> str:
        return f"{self.series} {min(self.years)} to {max(self.years)}".strip()
