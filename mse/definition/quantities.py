"""The unit and ranges of a numeric setting, and the messages about a value outside them.

Each quantity has three ranges, one inside the other:

- A value outside the *plausible* range gets a warning.
- A value outside the *accepted* range is absurd, and is refused when a user gives it.
- A value outside the *possible* range cannot be simulated, and is refused even in a results
  folder. Never narrow that range, or folders that earlier releases wrote may fail to open.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import attrs

from mse.definition.distribution import Distribution
from mse.definition.schedule import Schedule
from mse.definition.units import PERCENTAGES, Numbers, Unit, from_percentages

Severity = Literal["impossible", "absurd", "implausible"]
# A normal prior with an sd of this many times its range is within 12% of a uniform one there.
_FLAT_SD = 2
# An sd under this share of the range was probably meant as a CV.
_NARROW_SD = 0.001


@attrs.frozen
class Quantity:
    """The unit and the ranges of a setting's numbers.

    Attributes:
        unit: what the numbers count or measure.
        plausible: the lowest and highest value that a real stock, hunt or survey is likely to have.
        possible: the lowest and highest value that the model can use.
        accepted: the lowest and highest value that a user may give. The default is `possible`.
        above: whether the lowest possible value is itself excluded.
        or_zero: whether 0 is plausible too. A prior or a schedule may then start anywhere under
            the plausible range, provided that its highest value reaches that range.
        advice: how to write the value, for messages. The default is the unit's advice.
    """

    unit: Unit
    plausible: tuple[float, float]
    possible: tuple[float, float] = attrs.field(default=(0, math.inf), kw_only=True)
    accepted: tuple[float, float] = attrs.field(
        default=attrs.Factory(lambda self: self.possible, takes_self=True), kw_only=True
    )
    above: bool = attrs.field(default=False, kw_only=True)
    or_zero: bool = attrs.field(default=False, kw_only=True)
    advice: str = attrs.field(
        default=attrs.Factory(lambda self: self.unit.advice, takes_self=True), kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        ends = [self.possible[0], self.accepted[0], *self.plausible]
        ends += [self.accepted[1], self.possible[1]]
        if ends != sorted(ends) or not all(map(math.isfinite, self.plausible)):
            raise TypeError(f"the plausible range must be finite and inside the others: {self}")

    @property
    def plausible_text(self) -> str:
        """The plausible range in words."""
        return "{}{:.10g} to {:.10g}".format("0, or " if self.or_zero else "", *self.plausible)

    @property
    def accepted_text(self) -> str:
        """The accepted range in words."""
        low, high = self.accepted
        start = "above" if self.above and low == self.possible[0] else "at least"
        ends = [f"{start} {low:.10g}"] * (low > -math.inf)
        return " and ".join(ends + [f"at most {high:.10g}"] * (high < math.inf))

    def problems(self, numbers: Numbers) -> Iterator[tuple[Severity, str]]:
        """Yield (severity, message) for each of `numbers` that is out of range.

        The severity is "impossible" outside the possible range, "absurd" outside the accepted
        range, and "implausible" outside the plausible range.
        """
        for number in numbers:
            if not _is_in(number, self.possible) or (self.above and number == self.possible[0]):
                yield "impossible", self._refusal(number, numbers)
            elif not _is_in(number, self.accepted):
                yield "absurd", self._refusal(number, numbers)
            elif not self._is_plausible(number, numbers):
                problem = f"{number:g} is outside the plausible range ({self.plausible_text})"
                yield "implausible", self._with_advice(problem, self._probably_meant(numbers))

    def normal_prior_problems(self, prior: Distribution) -> Iterator[tuple[Severity, str]]:
        """Yield (severity, message) if a normal prior's mean or sd does not suit its range."""
        if prior.mean is None or prior.sd is None:
            return
        mean, sd, (low, high) = prior.mean, prior.sd, prior.range
        width, distance = high - low, max(low - mean, mean - high)
        is_flat = sd > _FLAT_SD * width
        meant = []
        if from_percentages in self.unit.corrections:
            if distance > 0 and _is_in(mean / 100, prior.range):
                meant.append(f"a mean of {mean / 100:g}")
            if is_flat and sd / 100 <= _FLAT_SD * width and (meant or distance <= 0):
                meant.append(f"an sd of {sd / 100:g}")
        severity: Severity = "implausible"
        if distance > 3 * sd:
            severity = "impossible"
            problem = f"its range lies over 3 sd from its mean, {mean:g}, so check their units"
        elif distance > width:
            severity = "implausible" if _is_in(mean, self.accepted) else "absurd"
            problem = f"its mean, {mean:g}, lies far outside its range, {low:g} to {high:g}"
        elif is_flat:
            problem = f"its sd, {sd:g}, makes the prior almost uniform from {low:g} to {high:g}"
        elif sd < _NARROW_SD * width:
            problem = (
                f"its sd, {sd:g}, almost fixes the value at {mean:g}; the sd has the same unit as "
                "the mean, and is not a CV"
            )
        else:
            return
        yield severity, self._with_advice(problem, " and ".join(meant))

    def bounds_problems(self, bounds: Numbers) -> Iterator[tuple[Severity, str]]:
        """Yield (severity, message) if the bounds of an estimated parameter are impossible."""
        # An estimate never reaches its bounds, so they may touch an excluded end.
        if not all(_is_in(bound, self.possible) for bound in bounds):
            problem = "its bounds must lie from {:g} to {:g}".format(*self.possible)
            yield "impossible", self._with_advice(problem, self._probably_meant(bounds))

    def _is_plausible(self, number: float, numbers: Numbers) -> bool:
        low, high = self.plausible
        if self.or_zero and (max(numbers) >= low or not any(numbers)):
            low = 0
        return low <= number <= high

    def _probably_meant(self, numbers: Numbers) -> str:
        """Guess what the user meant by an out-of-range value, and return the guess as text.

        The common mistakes for this unit, such as a percentage given for a fraction, are undone in
        turn until the value is plausible. If no correction makes it plausible, the result is "".
        """
        # A value just outside the range is likelier to be extreme than to be a percentage.
        is_near = max(map(abs, numbers)) <= 3 * self.plausible[1]
        for correction in self.unit.corrections:
            if is_near and correction in PERCENTAGES:
                continue
            meant = correction(numbers)
            if meant != numbers and all(self._is_plausible(number, meant) for number in meant):
                return numbers_text(meant)
        return ""

    def _refusal(self, number: float, numbers: Numbers) -> str:
        problem = f"must be {self.accepted_text}, not {number:g}"
        return self._with_advice(problem, self._probably_meant(numbers))

    def _with_advice(self, problem: str, meant: str) -> str:
        advice = f"; {self.advice}" if self.advice else ""
        return f"{problem}{advice}." + (f" Did you mean {meant}?" if meant else "")


def numbers_text(numbers: Numbers) -> str:
    """Return numbers as a trial file would give them. A long series is cut short."""
    texts = [f"{number:.4g}" for number in numbers[:6]] + ["…"] * (len(numbers) > 6)
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"


def range_problems(value: Any, quantities: tuple[Quantity, ...]) -> Iterator[tuple[Severity, str]]:
    """Yield (severity, message) for each way in which a setting's value is outside its ranges.

    `quantities` gives the ranges, and usually has one item that applies to every number. If the
    value holds numbers of different kinds, such as pairs of a rate and an age, `quantities` has one
    item for each kind, in the same order.
    """
    for place, quantity in enumerate(quantities):
        yield from quantity.problems(_numbers_in(value)[place :: len(quantities)])
        yield from quantity.bounds_problems(getattr(value, "bounds", None) or ())
        if isinstance(value, Distribution) and value[0] < value[1]:
            yield from quantity.normal_prior_problems(value)


def _numbers_in(value: Any) -> Numbers:
    """Return the numbers in a setting's value that must be checked against the setting's ranges.

    These are a list's items, a schedule's values, the ends of a prior's range, or the `value` of a
    catch-at-age model's parameter. None has no numbers.
    """
    if isinstance(value, Schedule):
        return value.values
    if isinstance(value, tuple | Distribution):
        return tuple(number for each in value for number in _numbers_in(each))
    return () if value is None else (getattr(value, "value", value),)


def _is_in(number: float, ends: tuple[float, float]) -> bool:
    return ends[0] <= number <= ends[1]
