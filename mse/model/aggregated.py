"""The Pella-Tomlinson model's yearly step, equations (M1) to (M6), for many replicates.

Survival and hunting are the same at all ages 1+, so the ages can be aggregated without error. The
state is four totals (1+ males, 1+ females, mature females and calves), and the number of young
females at each age before their first birth. Replicates are stored in groups of `WIDTH`, called
tiles, so that a group stays in the processor's cache. The state's shape is (tiles, fields, WIDTH).
"""

import math
from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats, aligned_empty
from mse.compiled.elementary import exp, log
from mse.compiled.kernels import Matrix, OutMatrix, Tiles, Vector, inlined, kernel
from mse.compiled.simd import (
    WIDTH,
    Lanes,
    at_least,
    at_most,
    fma,
    in_every_lane,
    load,
    load_row,
    prefetch_row,
    store_row,
    where,
)
from mse.definition.settings import Population
from mse.model.biology import Biology, stable_harvest_rate

# Fields of the state. _MALES and _FEMALES are aged 1+, and _MATURE counts females alone.
# _FEWEST_LEFT is 0 until a year's removals exceed the animals of a sex, and is then negative.
# _QUEUE + j holds the females that mature in j + 1 years. After the queue, and one field that stays
# 0, come the values of P/K in past years, newest first.
_MALES, _FEMALES, _MATURE, _CALVES, _FEWEST_LEFT, _QUEUE = range(6)
_NO_STRIKES = np.zeros((1, 1))


def _by_year(**options: Any) -> Any:
    """Return an attrs field that converts its value to a float array of two dimensions."""
    return attrs.field(converter=lambda given: np.atleast_2d(np.asarray(given, float)), **options)


@attrs.frozen(kw_only=True, eq=False)
class Rates:
    """The population rates that may change by year. Each broadcasts to (steps, replicates).

    `carrying_capacity` is the number at K of the animals whose density controls births.
    """

    adult_survival: Floats = _by_year()
    calf_survival: Floats = _by_year()
    resilience: Floats = _by_year()
    carrying_capacity: Floats = _by_year()
    birth_odds: Floats = _by_year(default=1.0)
    birth_multiplier: Floats = _by_year(default=1.0)
    event_survival: Floats = _by_year(default=1.0)

    @classmethod
    def steady(cls, biology: Biology) -> "Rates":
        """Return the rates of a life history with no noise, events or changes."""
        return cls(
            adult_survival=biology.adult_survival,
            calf_survival=biology.calf_survival,
            resilience=biology.resilience,
            carrying_capacity=biology.regulating_capacity,
        )


@attrs.frozen(eq=False)
class Numbers:
    """The population state of many replicates, which `project` changes in place."""

    biology: Biology
    settings: Population
    _state: Floats

    @classmethod
    def stable(cls, biology: Biology, settings: Population, one_plus: Floats) -> "Numbers":
        """Return populations of size `one_plus`, with the stable age structure of a steady hunt."""
        harvest_rate, birth_rate = stable_harvest_rate(biology, one_plus)
        fields = _QUEUE + settings.max_age - 1 + settings.density_lag
        state = aligned_empty(-(-one_plus.size // WIDTH), fields, WIDTH)
        _fill_stable(
            one_plus,
            biology.adult_survival * (1 - harvest_rate),
            birth_rate,
            biology.parturition_age,
            biology.regulating_capacity,
            biology.of_mature,
            settings.density_lag,
            state,
        )
        return cls(biology, settings, state)

    def copy(self) -> "Numbers":
        """Return a copy that can be projected without changing this object."""
        state = aligned_empty(*self._state.shape)
        state[:] = self._state
        return Numbers(self.biology, self.settings, state)

    def __getitem__(self, which: Any) -> "Numbers":
        """Return a copy with only some of the replicates; `which` gives their array indices."""
        padded = np.resize(which, -(-len(which) // WIDTH) * WIDTH)
        picked = self._state[padded // WIDTH, :, padded % WIDTH]
        state = picked.reshape(-1, WIDTH, picked.shape[1]).transpose(0, 2, 1)
        return Numbers(self.biology[which], self.settings, np.ascontiguousarray(state))

    @property
    def mature_females(self) -> Floats:
        """The number of females at or above the age of first parturition, in each replicate."""
        return self._field(_MATURE)

    @property
    def shortfall(self) -> Floats:
        """Each replicate's largest excess of removals over the animals available, or 0.

        In every year so far, the removals of each sex are compared with that sex's 1+ number.
        """
        return 0.0 - self._field(_FEWEST_LEFT)

    def project(
        self,
        rates: Rates,
        *,
        removals: Floats,
        one_plus: Floats,
        mature_females: Floats,
        first_step: int = 0,
        strikes: Floats | None = None,
        male_share: float = 0.5,
    ) -> None:
        """Advance the populations year by year, writing their numbers into two output arrays.

        The outputs are `one_plus` and `mature_females`, which have a row for each year to project.
        `removals` holds the males and females removed, with shape (years, 2) if all replicates are
        alike, or else (years, 2, replicates). Any `strikes`, with shape (years, replicates), are
        removed as well. The first year uses row `first_step` of `rates`.
        """
        years, replicates = len(one_plus), self.biology.adult_survival.size
        # The kernel does not check bounds, so the shapes are checked here.
        assert one_plus.shape == mature_females.shape == (years, replicates)
        assert removals.shape in ((years, 2), (years, 2, 1), (years, 2, replicates))
        assert strikes is None or strikes.shape == one_plus.shape
        for rows, columns in (table.shape for table in attrs.astuple(rates, recurse=False)):
            assert rows == 1 or rows >= first_step + years
            assert columns in (1, replicates)
        _project(
            self._state,
            self.biology.parturition_age,
            self.biology.compensation,
            self.biology.birth_rate_at_k,
            rates.adult_survival,
            rates.calf_survival,
            rates.resilience,
            rates.carrying_capacity,
            rates.birth_odds,
            rates.birth_multiplier,
            rates.event_survival,
            first_step,
            self.biology.of_mature,
            self.settings.density_lag,
            removals.reshape(2 * years, math.prod(removals.shape[2:])),
            _NO_STRIKES if strikes is None else strikes,
            male_share,
            one_plus,
            mature_females,
        )

    def _field(self, field: int) -> Floats:
        return self._state[:, field].ravel()[: self.biology.adult_survival.size]


@inlined
def _is_always(table: Matrix, value: float) -> bool:
    """Return whether `table` holds just one number, and that number equals `value`.

    The projection uses this test to skip effects that are switched off, such as a multiplier of 1.
    """
    return table.size == 1 and table[0, 0] == value


@inlined
def _broadcast(table: Matrix, row: int, at: int) -> Lanes:
    """Load the values of `WIDTH` replicates from one row of `table`, starting at column `at`.

    A table with a single row applies to every year, and one with a single column to every
    replicate.
    """
    row = row if table.shape[0] > 1 else 0
    return load_row(table, row, at) if table.shape[1] > 1 else in_every_lane(table[row, 0])


@kernel
def _fill_stable(
    one_plus: Vector,
    survival: Vector,
    birth_rate: Vector,
    age: Vector,
    capacity: Vector,
    of_mature: bool,
    lag: int,
    state: Tiles,
) -> None:
    """Fill `state` with populations of size `one_plus` that have a stable age structure, (M12).

    `survival` is s = S·(1 − F), the share that survives both natural mortality and a steady harvest
    rate F. The share s^(a−1) of the 1+ animals are then aged a or more, and (1 − s)·s^(a−1) are
    aged a.
    """
    fields = state.shape[1]
    for tile in range(state.shape[0]):
        at = tile * WIDTH
        p, s, m = load(one_plus, at), load(survival, at), load(age, at)
        older = 0.5 * p
        for place in range(fields - lag - _QUEUE - 1, -1, -1):
            is_young = m - 2.0 >= place
            store_row(state, tile, _QUEUE + place, where(is_young, older * (1.0 - s), 0.0))
            older = where(is_young, older * s, older)
        for field in range(fields - lag, fields):
            store_row(state, tile, field, (older if of_mature else p) / load(capacity, at))
        store_row(state, tile, _MALES, 0.5 * p)
        store_row(state, tile, _FEMALES, 0.5 * p)
        store_row(state, tile, _MATURE, older)
        store_row(state, tile, _CALVES, older * load(birth_rate, at))
        store_row(state, tile, _FEWEST_LEFT, in_every_lane(0.0))


@kernel
def _project(
    state: Tiles,
    age: Vector,
    compensation: Vector,
    birth_rate_at_k: Vector,
    adult_survival: Matrix,
    calf_survival: Matrix,
    resilience: Matrix,
    capacity: Matrix,
    birth_odds: Matrix,
    birth_multiplier: Matrix,
    event_survival: Matrix,
    first_step: int,
    of_mature: bool,
    lag: int,
    removals: Matrix,
    strikes: Matrix,
    male_share: float,
    one_plus: OutMatrix,
    mature_females: OutMatrix,
) -> None:
    """Project the populations in `state`, writing each year's numbers to the last two arguments.

    One year is projected for each row of `one_plus`. The equations and symbols are those of
    docs/model.md:

    (M1)  each sex's 1+ animals lose their removals, down to 0
    (M2)  1+ animals ← S·(1+ animals) + S0·calves/2, for each sex
    (M3)  b = max(10⁻⁶, b_max − b_K·A·(P/K)^z),  with b_max = b_K + b_K·A
    (M4)  b ← b_max if b ≥ 0.999·b_max, and otherwise b_max·b·e^ε / (b·e^ε + b_max − b)
    (M5)  calves = f_B·b·(mature females)
    (M6)  every class ← (1 − d)·(that class)

    `removals` has two rows for each year, the males' and then the females'. With `of_mature`, the
    mature females and their capacity take the place of P and K in (M3).
    """
    fields = state.shape[1]
    is_hunted = not _is_always(strikes, 0.0) or removals.shape[1] > 1
    is_regulated = not _is_always(resilience, 0.0)
    is_noisy, has_events = not _is_always(birth_odds, 1.0), not _is_always(event_survival, 1.0)
    has_multiplier = not _is_always(birth_multiplier, 1.0)
    for tile in range(state.shape[0]):
        at = tile * WIDTH
        m, z, b_k = load(age, at), load(compensation, at), load(birth_rate_at_k, at)
        males, females = load_row(state, tile, _MALES), load_row(state, tile, _FEMALES)
        mature, calves = load_row(state, tile, _MATURE), load_row(state, tile, _CALVES)
        for year in range(one_plus.shape[0]):
            step = first_step + year
            # The rows are too far apart in memory for automatic prefetching.
            prefetch_row(one_plus, year, at + WIDTH)
            prefetch_row(mature_females, year, at + WIDTH)
            for field in range(4 * year, min(4 * year + 4, fields)):
                prefetch_row(state, tile + 1, field)

            # (M1). Females of every age 1+ are hunted alike, so the hunt scales their survival.
            s = female_survival = _broadcast(adult_survival, step, at)
            if is_hunted or removals[2 * year, 0] or removals[2 * year + 1, 0]:
                struck = _broadcast(strikes, year, at)
                males -= fma(struck, male_share, _broadcast(removals, 2 * year, at))
                removed = _broadcast(removals, 2 * year + 1, at)
                left = females - fma(struck, 1.0 - male_share, removed)
                fewest = at_most(load_row(state, tile, _FEWEST_LEFT), at_most(males, left))
                store_row(state, tile, _FEWEST_LEFT, fewest)
                males, left = at_least(males, 0.0), at_least(left, 0.0)
                females, female_survival = left, left / at_least(females, 1e-300) * s

            # (M2)
            recruits = 0.5 * _broadcast(calf_survival, step, at) * calves
            males, females = fma(males, s, recruits), fma(females, s, recruits)

            # (M6). Births respond to the numbers before an event, which thins all classes alike.
            depletion = (males + females) / _broadcast(capacity, step, at)
            if has_events:
                spared = _broadcast(event_survival, step, at)
                males, females = males * spared, females * spared
                recruits, female_survival = recruits * spared, female_survival * spared

            # (M2) for young females: the queue advances, and recruits join at place m − 1.
            mature = (mature + load_row(state, tile, _QUEUE)) * female_survival
            mature += where(m == 1.0, recruits, 0.0)
            wait = 2.0
            for field in range(_QUEUE, fields - lag - 1):
                waiting = load_row(state, tile, field + 1) * female_survival
                store_row(state, tile, field, where(m == wait, recruits, waiting))
                wait += 1.0
            if of_mature:
                depletion = mature / _broadcast(event_survival, step, at)
                depletion /= _broadcast(capacity, step, at)

            # With a lag, births respond to the oldest P/K that is kept, and this year's is added.
            if lag:
                depletion = load_row(state, tile, fields - 1)
                for field in range(fields - 1, fields - lag, -1):
                    store_row(state, tile, field, load_row(state, tile, field - 1))
                newest = (mature if of_mature else males + females) / _broadcast(capacity, step, at)
                store_row(state, tile, fields - lag, newest)

            # (M3) to (M5)
            gain = b_k * _broadcast(resilience, step, at)
            b_max = b_k + gain
            b = b_max - gain * exp(z * log(depletion)) if is_regulated else b_max
            b = at_least(b, 1e-6)
            is_saturated = b >= 0.999 * b_max
            if is_noisy:
                odds = b * _broadcast(birth_odds, step, at)
                b = b_max * odds / (odds + (b_max - b))
            calves = where(is_saturated, b_max, b) * mature
            if has_multiplier:
                calves *= _broadcast(birth_multiplier, step, at)

            store_row(one_plus, year, at, males + females)
            store_row(mature_females, year, at, mature)
        store_row(state, tile, _MALES, males)
        store_row(state, tile, _FEMALES, females)
        store_row(state, tile, _MATURE, mature)
        store_row(state, tile, _CALVES, calves)
