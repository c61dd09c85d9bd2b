"""Measures: summaries of a performance statistic over replicates, such as the 5% point of D10."""

import bisect
import math
from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.errors import InputError
from mse.model.catalogue import STATISTICS, Verdict, statistic_named
from mse.model.summary import percentile, rank_of, standard_error

_NAMED_POINTS = {"mean": None, "median": 50.0}


@attrs.frozen
class Measure:
    """A summary of a statistic over replicates: a percentile, or the mean if `percent` is None."""

    statistic: str
    percent: float | None

    @classmethod
    def parse(cls, text: str, *, default: float | None = 5.0) -> "Measure":
        """Return the measure written as `D10`, `D10@5`, `N9@median` or `N9@mean`.

        A name without "@" gets the `default` percentile, counted from the unfavourable end. For
        example, lower N12 is better, so N12 means N12@95. A `default` of None gives the mean.
        """
        name, at, point = (part.strip() for part in text.partition("@"))
        statistic = statistic_named(name).name
        if not at:
            if default is not None and not STATISTICS[statistic].higher_is_better:
                default = 100 - default
            return cls(statistic, default)
        if point.lower() in _NAMED_POINTS:
            return cls(statistic, _NAMED_POINTS[point.lower()])
        try:
            return cls(statistic, float(point.removesuffix("%")))
        except ValueError:
            raise InputError(
                f"{text}: after the @ comes a percentile or 'mean', as in {statistic}@5"
            ) from None

    def __str__(self) -> str:
        return f"{self.statistic}@{'mean' if self.percent is None else f'{self.percent:g}'}"

    @property
    def words(self) -> str:
        """The measure in words, such as "5% point of D10"."""
        named = [name for name, percent in _NAMED_POINTS.items() if percent == self.percent]
        return f"{named[0] if named else f'{self.percent:g}% point'} of {self.statistic}"

    @property
    def sign(self) -> int:
        """1 if higher values of the statistic are better, and -1 if lower values are better."""
        return 1 if STATISTICS[self.statistic].higher_is_better else -1

    def check(self, replicates: int) -> None:
        """Raise an error if there are too few replicates to estimate the percentile."""
        if self.percent is not None:
            rank_of(self.percent, replicates)

    def of(self, values: Floats) -> Any:
        """Compute the measure from `values`, whose last axis runs over replicates."""
        if self.percent is None:
            return values.mean(axis=-1)
        return percentile(np.sort(values, axis=-1), self.percent)

    def error(self, values: Floats) -> Any:
        """Return the measure's Monte Carlo standard error."""
        if self.percent is None:
            return values.std(axis=-1, ddof=1) / math.sqrt(values.shape[-1])
        return standard_error(np.sort(values, axis=-1), self.percent)

    def verdict(self, values: Floats, floor: float) -> Verdict:
        """Judge whether this measure of one trial's `values` reaches the required level `floor`.

        `values` has a value for each replicate. The verdict allows for Monte Carlo error.
        """
        return Verdict.of(self.sign * self.of(values), self.error(values), self.sign * floor)

    def bound(self, values: Floats, *, side: int, risk: float) -> Any:
        """Return an upper (`side` 1) or lower (-1) confidence bound at the level 1 - `risk`.

        For a percentile the bound is an order statistic, so it is valid for any distribution. The
        bound is infinite if there are too few replicates.
        """
        from scipy.special import bdtr, stdtrit

        count = values.shape[-1]
        if self.percent is None:
            return self.of(values) + side * stdtrit(count - 1, 1 - risk) * self.error(values)
        inner_share = self.percent / 100 if side < 0 else 1 - self.percent / 100
        from_end = bisect.bisect_right(
            range(count), risk, key=lambda k: float(bdtr(k, count, inner_share))
        )
        if from_end == 0:
            return np.full(values.shape[:-1], side * np.inf)
        place = from_end - 1 if side < 0 else count - from_end
        return np.partition(values, place, axis=-1)[..., place]


def statistics_of(*measures: Measure) -> list[str]:
    """Return the names of the statistics that the measures use, without duplicates."""
    return list(dict.fromkeys(measure.statistic for measure in measures))
