"""What an SLA is told when it sets a block's limit. It never sees the true population."""

import abc
import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from mse._util.arrays import Bools, Floats, Ints, aligned_empty, read_only
from mse.definition.history import PSEUDO_ESTIMATE_CV, PSEUDO_ESTIMATE_PER_ALPHA, Catch, Survey


@attrs.frozen(eq=False)
class SurveyTable:
    """Surveys in order of year. The last three arrays are (surveys, replicates)."""

    years: Ints
    estimates: Floats
    cvs: Floats
    alphas: Floats

    @classmethod
    def starting_with(
        cls, surveys: Sequence[Survey], *, replicates: int = 1, later_years: Sequence[int] = ()
    ) -> "SurveyTable":
        """The given surveys in every replicate, then rows to be filled for `later_years`."""
        years = np.array([*(survey.year for survey in surveys), *later_years], np.int64)
        table = cls(years, *aligned_empty(3, years.size, replicates))
        for row, survey in enumerate(surveys):
            table.estimates[row] = survey.estimate
            table.cvs[row] = survey.cv if survey.estimate else PSEUDO_ESTIMATE_CV
            table.alphas[row] = np.nan if survey.estimate else survey.alpha
        return table


@attrs.frozen(eq=False)
class CatchRecord:
    """Recorded catches, then the strikes of each block so far as (shares by year, limits)."""

    past: Sequence[Catch] = ()
    blocks: Sequence[tuple[Floats, Floats]] = ()
    male_share: float = 0.5
    future_bycatch: Floats = attrs.field(factory=lambda: np.zeros((0, 2)))


@attrs.frozen(eq=False)
class _RandomDraws:
    seed: int
    replicates: Ints
    year: int
    made: dict[tuple[str, int], Floats] = attrs.field(factory=dict)

    def nth(self, distribution: str, number: int) -> Floats:
        if (distribution, number) not in self.made:
            from mse.compiled.streams import Streams

            draw = getattr(Streams(self.seed, self.replicates), distribution)
            values = draw(f"sla {distribution} {self.year}", [number])[0]
            self.made[distribution, number] = read_only(values)
        return self.made[distribution, number]


@attrs.frozen(eq=False)
class Random:
    """An SLA's own random numbers: a number, or for a `VectorBlock` one for each replicate.

    The nth draw of a block depends on the seed, the replicate and the year alone.
    """

    _draws: _RandomDraws
    _column: int | None = None
    _taken: Counter[str] = attrs.field(factory=Counter)

    def uniform(self, low: Any = 0.0, high: Any = 1.0) -> Any:
        return low + (high - low) * self._next("uniform")

    def normal(self, mean: Any = 0.0, sd: Any = 1.0) -> Any:
        return mean + sd * self._next("normal")

    def _next(self, distribution: str) -> Any:
        self._taken[distribution] += 1
        values = self._draws.nth(distribution, self._taken[distribution])
        return values if self._column is None else float(values[self._column])


class VectorBlock:
    """One block of many replicates. The arrays are read-only, with replicates on the last axis.

    Attributes:
        year: the block's first year.
        block_years: its length.
        need: its total need.
        replicates: how many replicates there are.
        survey_years: (surveys,), oldest first.
        estimates, cvs: (surveys, replicates). A zero estimate has the pseudo-estimate's CV. Both
            are NaN where a replicate had no such survey, which only repeated surveys cause.
        alphas: for a zero estimate, what one sighting would have given; otherwise NaN.
        memory: a dictionary that lasts from block to block of these replicates.
    """

    def __init__(
        self,
        *,
        year: int,
        block_years: int,
        need: float,
        surveys: SurveyTable,
        released: int | None = None,
        catches: CatchRecord | None = None,
        memory: dict[Any, Any] | None = None,
        seed: int = 1,
        replicate_numbers: Ints | None = None,
    ) -> None:
        self.year, self.block_years, self.need = year, block_years, need
        self.survey_years = read_only(surveys.years[:released])
        self.estimates = read_only(surveys.estimates[:released])
        self.cvs = read_only(surveys.cvs[:released])
        self.alphas = read_only(surveys.alphas[:released])
        self.replicates: int = self.estimates.shape[1]
        self.memory = {} if memory is None else memory
        if replicate_numbers is None:
            replicate_numbers = np.arange(1, self.replicates + 1)
        self._catches = catches or CatchRecord()
        self._has_read_catches = False
        self._draws = _RandomDraws(seed, replicate_numbers, year)

    @functools.cached_property
    def random(self) -> Random:
        return Random(self._draws)

    @functools.cached_property
    def held(self) -> Bools:
        """(surveys, replicates): whether the replicate had that survey."""
        return read_only(~np.isnan(self.estimates))

    @functools.cached_property
    def lognormal_estimates(self) -> Floats:
        """The estimates, with the pseudo-estimate in place of each zero."""
        is_zero = self.estimates == 0
        if not is_zero.any():
            return self.estimates
        return read_only(np.where(is_zero, PSEUDO_ESTIMATE_PER_ALPHA * self.alphas, self.estimates))

    @property
    def latest_estimate(self) -> Floats:
        return self._latest(self.estimates)

    @property
    def latest_cv(self) -> Floats:
        return self._latest(self.cvs)

    @functools.cached_property
    def strike_years(self) -> Ints:
        """Every year from the first recorded catch to the one before this block."""
        past = self._catches.past
        return read_only(np.arange(past[0].year if past else self.year, self.year))

    @functools.cached_property
    def strikes(self) -> Floats:
        """(strike years, replicates)"""
        return self._strikes(self._recorded("male") + self._recorded("female"), 1.0)

    @functools.cached_property
    def male_strikes(self) -> Floats:
        return self._strikes(self._recorded("male"), self._catches.male_share)

    @functools.cached_property
    def female_strikes(self) -> Floats:
        return self._strikes(self._recorded("female"), 1 - self._catches.male_share)

    @functools.cached_property
    def bycatch(self) -> Floats:
        """(strike years, 2): males and females, the same in every replicate."""
        past = np.column_stack([self._recorded("male_bycatch"), self._recorded("female_bycatch")])
        return read_only(np.concatenate([past, self._catches.future_bycatch[: self._managed]]))

    @property
    def _managed(self) -> int:
        return sum(len(shares) for shares, _ in self._catches.blocks)

    def _recorded(self, column: str) -> Floats:
        self._has_read_catches = True
        by_year = {catch.year: getattr(catch, column) for catch in self._catches.past}
        years = self.strike_years[: self.strike_years.size - self._managed]
        return np.array([by_year.get(year, 0.0) for year in years.tolist()])

    def _strikes(self, recorded: Floats, share: float) -> Floats:
        past = np.broadcast_to(recorded[:, None], (recorded.size, self.replicates))
        managed = [share * shares * limits for shares, limits in self._catches.blocks]
        return read_only(np.concatenate([past, *managed]))

    def _latest(self, values: Floats) -> Floats:
        latest = values[-1]
        for earlier in values[-2::-1]:
            is_missing = np.isnan(latest)
            if not is_missing.any():
                break
            latest = np.where(is_missing, earlier, latest)
        return latest


def has_read_catches(block: VectorBlock) -> bool:
    """Return whether an SLA has looked at a block's past strikes or bycatch."""
    return block._has_read_catches


class Block:
    """One block of one replicate. The arrays are read-only and one-dimensional, oldest first.

    It has the attributes of a `VectorBlock` without their replicate axis, and holds only the
    surveys that this replicate had.
    """

    __slots__ = ("_all", "_column", "_random", "_rows", "block_years", "memory", "need", "year")

    def __init__(self, block: VectorBlock, column: int, memory: dict[Any, Any]) -> None:
        self.year, self.block_years, self.need = block.year, block.block_years, block.need
        self.memory = memory
        self._all, self._column = block, column
        self._rows: Any = None
        self._random: Random | None = None

    @property
    def survey_years(self) -> Ints:
        return read_only(self._all.survey_years[self._held()])

    @property
    def estimates(self) -> Floats:
        return self._own(self._all.estimates)

    @property
    def cvs(self) -> Floats:
        return self._own(self._all.cvs)

    @property
    def alphas(self) -> Floats:
        return self._own(self._all.alphas)

    @property
    def lognormal_estimates(self) -> Floats:
        return self._own(self._all.lognormal_estimates)

    @property
    def latest_estimate(self) -> float:
        return float(self.estimates[-1])

    @property
    def latest_cv(self) -> float:
        return float(self.cvs[-1])

    @property
    def strike_years(self) -> Ints:
        return self._all.strike_years

    @property
    def strikes(self) -> Floats:
        return self._all.strikes[:, self._column]

    @property
    def male_strikes(self) -> Floats:
        return self._all.male_strikes[:, self._column]

    @property
    def female_strikes(self) -> Floats:
        return self._all.female_strikes[:, self._column]

    @property
    def bycatch(self) -> Floats:
        return self._all.bycatch

    @property
    def random(self) -> Random:
        if self._random is None:
            self._random = Random(self._all._draws, self._column)
        return self._random

    def _held(self) -> Any:
        if self._rows is None:
            self._rows = self._all.held[:, self._column]
        return self._rows

    def _own(self, table: Floats) -> Floats:
        # A contiguous copy, so that numpy treats it alike whatever the size of the batch.
        own = table[:, self._column][self._held()]
        own.flags.writeable = False
        return own


_Function = TypeVar("_Function", bound=Callable[..., Any])


class SLA(abc.ABC):
    """An SLA in plain Python, for one replicate at a time.

    Its parameters are typed attrs fields. Each replicate of each trial gets a new instance.
    """

    @abc.abstractmethod
    def block_limit(self, block: Block) -> float:
        """The strikes allowed over the whole block. Anything above `block.need` is cut to it."""

    def explain(self, block: Block) -> Mapping[str, Any]:
        """Optional: the steps behind the limit that `block_limit` has just given, by name."""
        return {}


class VectorSLA(abc.ABC):
    """An SLA in numpy, for many replicates at once.

    Its parameters are typed attrs fields. Each batch of replicates of each trial gets a new
    instance, and a replicate's limit must not depend on the others in its batch.
    """

    @abc.abstractmethod
    def block_limit(self, block: VectorBlock) -> Floats:
        """The strikes allowed over the whole block, with shape (replicates,)."""

    def explain(self, block: VectorBlock) -> Mapping[str, Any]:
        """Optional: the steps behind the limits that `block_limit` has just given, by name.

        An array has shape (replicates,), or (surveys, replicates) for a step about each survey.
        """
        return {}


def vectorised(function: _Function) -> _Function:
    """Mark a function as an SLA that takes a `VectorBlock`. Unmarked, it takes a `Block`."""
    function.is_vectorised = True  # type: ignore[attr-defined]
    return function
