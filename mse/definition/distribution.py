"""A prior distribution that is not uniform."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import attrs

_PARAMETERS = {"uniform": (), "log-uniform": (), "normal": ("mean", "sd"), "beta": ("shapes",)}


@attrs.frozen(kw_only=True)
class Distribution:
    """A prior distribution over a range.

    A normal distribution is truncated to the range, and a beta distribution is rescaled to it. Like
    the pair of numbers that gives a uniform prior, a `Distribution` unpacks to its lowest and
    highest values.
    """

    distribution: Literal["uniform", "log-uniform", "normal", "beta"]
    range: tuple[float, float]
    mean: float | None = None
    sd: float | None = None
    shapes: tuple[float, float] | None = None

    def __attrs_post_init__(self) -> None:
        for name in ("mean", "sd", "shapes"):
            is_needed = name in _PARAMETERS[self.distribution]
            if is_needed != (getattr(self, name) is not None):
                verb = "needs" if is_needed else "takes no"
                raise ValueError(f"a {self.distribution} prior {verb} '{name}'")
        low, high = self.range
        if low == high:
            raise ValueError(f"its range has no width; for one fixed value, write [{low}, {low}]")
        if self.distribution == "log-uniform" and low <= 0:
            raise ValueError("a log-uniform prior needs a range above 0")
        if self.shapes and min(self.shapes) <= 0:
            raise ValueError("a beta prior needs two shapes above 0")
        if self.sd is not None and self.sd <= 0:
            raise ValueError("a normal prior needs an sd above 0")

    def __iter__(self) -> Iterator[float]:
        return iter(self.range)

    def __getitem__(self, end: int) -> float:
        return self.range[end]

    def __str__(self) -> str:
        numbers = self.shapes or [each for each in (self.mean, self.sd) if each is not None]
        details = "({:g}, {:g})".format(*numbers) if numbers else ""
        return "{}{} on [{:g}, {:g}]".format(self.distribution, details, *self.range)


# A pair is the range of a uniform prior, and an empty tuple is no prior.
PriorSetting: TypeAlias = tuple[float, ...] | Distribution
WholePriorSetting: TypeAlias = tuple[int, ...] | Distribution


def with_half_years(prior: PriorSetting) -> PriorSetting:
    """Widen the range of a prior on an age in whole years by half a year at each end.

    When values sampled from the prior are rounded, the lowest and highest ages then each get a full
    year's interval, as the other ages do.
    """
    ends = (prior[0] - 0.5, prior[1] + 0.5)
    return attrs.evolve(prior, range=ends) if isinstance(prior, Distribution) else ends
