"""Root finding for tuning: locate where a function of one parameter crosses zero.

The function may change in steps.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator

import attrs

from mse.errors import MseError
from mse.workbench.search import SearchedParameter

# Multiples of the starting value to try: moving away from zero, and moving towards and past zero.
_OUTWARD = (1.5, 2, 4, 10, 100, 1000)
_INWARD = (0.7, 0.5, 0.25, 0.1, 0.01, 0, -1, -10)
_SHARES_OF_A_RANGE = (0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)
_TOLERANCE = 1e-3

# A function that gives the margin by which a parameter value meets the target (negative if missed).
Margin = Callable[[float], float]


@attrs.frozen
class Bracket:
    """Two parameter values on opposite sides of a target: one meets it and the other misses."""

    meets: float
    misses: float


@attrs.define
class ParameterLine:
    """A one-dimensional search for the parameter value at which a target is just met.

    Attributes:
        start: the first value to try.
        allows: a function that tests whether the SLA accepts a value, without simulating.
        tried: the values that have been run.
        obstacles: the error message for each value at which the SLA failed. A failure is tolerated
            only at zero, or on the other side of zero from `start` (below zero if `start` is 0).
    """

    parameter: SearchedParameter
    start: float
    allows: Callable[[float], bool]
    tried: set[float] = attrs.field(factory=set)
    obstacles: dict[float, str] = attrs.field(factory=dict)

    def bracket(self, margin: Margin) -> Bracket | None:
        """Find two parameter values between which `margin` changes sign, or return None.

        `margin(value)` is the amount by which a parameter value exceeds the tuning target. The
        search steps outwards from the starting value, each time on the side where the margin is
        closer to zero. The pair nearest to the starting value is returned.
        """
        self._try(margin, self.start)
        ladders = {side: self._ladder(side) for side in (1, -1)}
        steps = dict.fromkeys(ladders, 0)

        def distance(side: int) -> tuple[float, int]:
            end = max(self.tried) if side > 0 else min(self.tried)
            return abs(margin(end)), steps[side]

        while ladders and not self._brackets(margin, self.tried):
            side = min(ladders, key=distance)
            steps[side] += 1
            value = next(ladders[side], None)
            if value is None or not self._try(margin, value):
                del ladders[side]
        # Both ends of the range may miss the target although an interior value meets it.
        if self.parameter.is_bounded and not self._brackets(margin, self.tried):
            for share in _SHARES_OF_A_RANGE:
                width = self.parameter.high - self.parameter.low
                self._try(margin, self.parameter.rounded(self.parameter.low + share * width))
        found = self._brackets(margin, self.tried)
        return min(found, key=lambda each: abs(each.meets - self.start), default=None)

    def bracket_beyond(self, margin: Margin, origin: float, side: int) -> Bracket | None:
        """Find the first two parameter values past `origin` between which `margin` changes sign.

        The search goes upwards if `side` is 1, and downwards if `side` is -1. `origin` must be a
        value that has already been tried. The result is None if no change of sign is found.
        """
        ladder = (value for value in self._ladder(side) if (value - origin) * side > 0)
        while True:
            beyond = [value for value in self.tried if (value - origin) * side >= 0]
            if found := self._brackets(margin, beyond):
                return found[0 if side > 0 else -1]
            value = next(ladder, None)
            if value is None or not self._try(margin, value):
                return None

    def narrowed(self, margin: Margin, bracket: Bracket, *, within: float = 0.0) -> Bracket:
        """Shrink an interval of parameter values within which the function `margin` changes sign.

        An integer parameter uses bisection. Any other uses Brent's method, which converges even if
        the function jumps across zero. `within` is an absolute tolerance at which the search may
        stop.
        """
        from scipy.optimize import brentq

        low, high = sorted((bracket.meets, bracket.misses))
        latest = {True: bracket.meets, False: bracket.misses}

        def signed(value: float) -> float:
            inner = sorted(latest.values())
            value = min(max(self.parameter.rounded(value), inner[0]), inner[1])
            self.tried.add(value)
            latest[margin(value) >= 0] = value
            # Never return 0, which would stop the search, perhaps in the middle of a plateau.
            return min(max(margin(value), -1e30), 1e30) or 1e-12

        if self.parameter.is_whole:
            while abs(latest[True] - latest[False]) > 1:
                signed((latest[True] + latest[False]) // 2)
        else:
            width = self.parameter.high - self.parameter.low
            relative = _TOLERANCE * min(1, width / max(abs(low), abs(high)))
            absolute = max(within, 1e-5 * (high - low))
            brentq(signed, low, high, xtol=absolute, rtol=max(relative, 1e-12))
        return Bracket(latest[True], latest[False])

    def _try(self, margin: Margin, value: float) -> bool:
        """Simulate with a parameter value, and return whether the SLA ran successfully."""
        if value in self.obstacles:
            return False
        try:
            margin(value)
        except MseError as error:
            # Many parameters are invalid at zero or with the opposite sign, although the SLA does
            # not declare this. A failure there only ends the search in that direction.
            if self.parameter.is_bounded or value == self.start or value * (self.start or 1) > 0:
                raise
            self.obstacles[value] = str(error).splitlines()[0]
            return False
        self.tried.add(value)
        return True

    def _ladder(self, side: int) -> Iterator[float]:
        """Yield parameter values to try, each further from the starting value than the last.

        The values increase if `side` is 1, and decrease if `side` is -1. If the SLA rejects a
        value, the sequence ends with the furthest value that the SLA accepts.
        """
        if self.parameter.is_bounded:
            rungs = [self.parameter.high if side > 0 else self.parameter.low]
        elif self.start == 0:
            rungs = [side * 10.0**power for power in range(-2, 4)]
        else:
            rungs = [self.start * each for each in (_OUTWARD if side * self.start > 0 else _INWARD)]
        previous = self.start
        for value in map(self.parameter.rounded, rungs):
            if not self.allows(value):
                yield self._last_allowed(previous, value)
                return
            yield (previous := value)

    def _last_allowed(self, allowed: float, refused: float) -> float:
        """Return the value nearest to `refused` that the SLA accepts, found by bisection."""
        for _ in range(30):
            middle = self.parameter.rounded((allowed + refused) / 2)
            allowed, refused = (middle, refused) if self.allows(middle) else (allowed, middle)
        return allowed

    @staticmethod
    def _brackets(margin: Margin, values: Iterable[float]) -> list[Bracket]:
        """Return each pair of neighbouring values between which the margin changes sign."""
        return [
            Bracket(low, high) if margin(low) >= 0 else Bracket(high, low)
            for low, high in itertools.pairwise(sorted(values))
            if (margin(low) >= 0) != (margin(high) >= 0)
        ]
