"""The population model of docs/model.md for one replicate, age by age, with no regard for speed.

The tests hold the collapsed kernel equal to this, and the benchmarks use it as their baseline.
"""

import math

import attrs
from scipy.optimize import brentq


@attrs.define(kw_only=True)
class AgeStructuredPopulation:
    """Numbers by sex and age at the start of a year. The rates may be changed between steps."""

    msyr: float
    msyl: float = 0.6
    max_age: int = 15
    density_lag: int = 0
    parturition_age: int
    calf_survival: float
    adult_survival: float
    carrying_capacity: float
    initial_one_plus: float

    resilience: float = attrs.field(init=False)
    compensation: float = attrs.field(init=False)
    birth_rate_at_k: float = attrs.field(init=False)
    males: list[float] = attrs.field(init=False)
    females: list[float] = attrs.field(init=False)
    past_depletion: list[float] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.parturition_age = min(self.parturition_age, self.max_age - 1)
        s, m = self.adult_survival, self.parturition_age

        def g(f: float) -> float:
            return (1 - f) ** (1 - m) * (1 - s * (1 - f)) / (1 - s)

        rise = g(self.msyr) - 1
        slope = (g(self.msyr + 1e-6) - g(self.msyr - 1e-6)) / 2e-6

        def yield_slope(z: float) -> float:
            return self.msyr * slope / rise * (self.msyl**-z - 1) / z - 1

        if yield_slope(1e-6) > 0:
            raise ValueError("no positive z gives this MSYL at this MSYR")
        z = brentq(yield_slope, 1e-6, 200)
        self.compensation = z
        self.resilience = rise / (1 - self.msyl**z)
        self.birth_rate_at_k = 2 * (1 - s) / (self.calf_survival * s ** (m - 1))

        depletion = self.initial_one_plus / self.carrying_capacity
        balance = 1 + self.resilience * (1 - depletion**z)
        kept = s * (1 - brentq(lambda f: g(f) - balance, -1e-9, 0.99, xtol=1e-15))
        shape = [1.0] + [self.calf_survival * kept**years for years in range(self.max_age)]
        shape[-1] /= 1 - kept
        self.males = [share * self.initial_one_plus / 2 / sum(shape[1:]) for share in shape]
        self.females = list(self.males)
        self.past_depletion = [depletion] * self.density_lag

    @property
    def one_plus(self) -> float:
        return sum(self.males[1:]) + sum(self.females[1:])

    @property
    def mature_females(self) -> float:
        return sum(self.females[self.parturition_age :])

    def step(
        self,
        male_removals: float = 0.0,
        female_removals: float = 0.0,
        *,
        birth_noise: float = 0.0,
        birth_multiplier: float = 1.0,
        event_size: float = 0.0,
    ) -> None:
        self.males = self._hunted_and_aged(self.males, male_removals)
        self.females = self._hunted_and_aged(self.females, female_removals)

        now = self.one_plus / self.carrying_capacity
        depletion = self.past_depletion[-self.density_lag] if self.density_lag else now
        b_max = self.birth_rate_at_k * (1 + self.resilience)
        crowding = depletion**self.compensation
        b = max(1e-6, self.birth_rate_at_k * (1 + self.resilience * (1 - crowding)))
        if b >= 0.999 * b_max:
            b = b_max
        else:
            b = b_max * b * math.exp(birth_noise) / (b * math.exp(birth_noise) + b_max - b)
        self.males[0] = self.females[0] = b * birth_multiplier * self.mature_females / 2

        self.males = [number * (1 - event_size) for number in self.males]
        self.females = [number * (1 - event_size) for number in self.females]
        self.past_depletion.append(now * (1 - event_size))

    def _hunted_and_aged(self, numbers: list[float], removals: float) -> list[float]:
        calves, *older = numbers
        escaping = 1 - removals / sum(older) if removals < sum(older) else 0.0
        survivors = [number * escaping * self.adult_survival for number in older]
        aged = [0.0, calves * self.calf_survival, *survivors[:-1]]
        aged[-1] += survivors[-1]
        return aged
