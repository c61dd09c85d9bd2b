"""A quantity that changes over the years."""

import bisect
import itertools
import math
from typing import Literal

import attrs


@attrs.frozen(kw_only=True)
class Schedule:
    """A quantity that changes over the calendar years, such as need.

    `shape` says how `values` are joined. With "linear", straight lines join the values at `years`.
    With "step", each value holds from its year until the next. With either shape, the quantity is
    constant before the first year and after the last. If `years` is empty, the values are spread
    evenly from the first year of management to the end of the run.

    With "cyclic", the quantity is a sine wave between two values that repeats every `period` years.
    The wave starts midway between the values, and moves first towards the second.
    """

    values: tuple[float, ...]
    years: tuple[int, ...] = ()
    shape: Literal["linear", "step", "cyclic"] = "linear"
    period: float | None = None

    def __attrs_post_init__(self) -> None:
        if not self.values:
            raise ValueError("needs at least one value")
        if any(later <= earlier for earlier, later in itertools.pairwise(self.years)):
            raise ValueError("its years must increase; give each once, in order")
        if self.shape == "cyclic":
            if len(self.values) != 2 or len(self.years) > 1 or not (self.period or 0) > 0:
                raise ValueError("a cycle needs two values, a period, and at most one (first) year")
            if self.period is not None and self.period <= 2:
                raise ValueError("a cycle's period must be above 2 years, or no year would show it")
        elif self.period is not None:
            raise ValueError('a period goes with shape = "cyclic"')
        elif (self.years or self.shape == "step") and len(self.years) != len(self.values):
            raise ValueError(
                f"has {len(self.values)} values but {len(self.years)} years; give a year for each"
            )

    @classmethod
    def constant(cls, value: float) -> "Schedule":
        """Return a schedule that has this value in every year."""
        return cls(values=(float(value),))

    def is_always(self, value: float) -> bool:
        """Return whether the schedule has this value in every year."""
        return all(each == value for each in self.values)

    @property
    def follows_horizon(self) -> bool:
        """Whether the values are spread over the whole run, so that a longer run stretches them."""
        return not (self.years or self.period or self.is_always(self.values[0]))

    def at(self, year: int, first: int, last: int) -> float:
        """Return the value in `year`, in a run that is managed from `first` to `last`."""
        values = self.values
        if self.period is not None:
            elapsed = max(0, year - (self.years[0] if self.years else first))
            wave = math.sin(2 * math.pi * elapsed / self.period)
            return (values[0] + values[1] + (values[1] - values[0]) * wave) / 2
        if len(values) == 1:
            return values[0]
        spacing = (last - first) / (len(values) - 1)
        years = self.years or [first + spacing * index for index in range(len(values))]
        passed = bisect.bisect_right(years, year)
        if passed in (0, len(values)) or self.shape == "step":
            return values[max(passed - 1, 0)]
        progress = (year - years[passed - 1]) / (years[passed] - years[passed - 1])
        return values[passed - 1] + progress * (values[passed] - values[passed - 1])

    def __str__(self) -> str:
        values = [f"{value:g}" for value in self.values]
        if self.period is not None:
            return f"{values[0]} to {values[1]} in a {self.period:g}-year cycle"
        if len(values) > 6:
            return f"a series of {len(values)} values, {values[0]} to {values[-1]}"
        if len(set(values)) == 1 or not self.years:
            return " to ".join(value for value, _ in itertools.groupby(values))
        word = "from" if self.shape == "step" else "in"
        return ", ".join(f"{v} {word} {year}" for v, year in zip(values, self.years, strict=True))
