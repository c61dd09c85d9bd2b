"""All that the author of an SLA needs: the classes to derive from, and what an SLA is told.

An SLA sets the limit of each block of years from surveys, past strikes and need. It never sees the
true population.
"""

import abc
import functools
import inspect
import weakref
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeVar

import attrs
import numpy as np

from mse._util.arrays import Bools, Floats, Ints, aligned_empty, read_only
from mse._util.public_calls import public
from mse.definition.history import PSEUDO_ESTIMATE_CV, PSEUDO_ESTIMATE_PER_ALPHA, Catch, Survey
from mse.errors import InputError, warn

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The inputs of a limit, beside the surveys and need, that only some SLAs use.
Input = Literal["catches", "memory", "random numbers"]
STRIKE_TABLES = ("strikes", "male_strikes", "female_strikes")


class SLA(abc.ABC):
    """An SLA in plain Python, for one replicate at a time.

    Its parameters are typed attrs fields. Each replicate of each trial gets a new instance.

    Example:
        Allow 1% of the latest estimate each year:

        >>> import attrs, mse
        >>> @attrs.frozen
        ... class Share(mse.SLA):
        ...     rate: float = 0.01
        ...
        ...     def block_limit(self, block):
        ...         return self.rate * block.latest_estimate * block.block_years
        >>> mse.run_trials(Share(rate=0.02), "GF01-1B", replicates=20, jobs=1).slas
        ['Share,rate=0.02']
    """

    @abc.abstractmethod
    def block_limit(self, block: "Block") -> float:
        """Return the strikes allowed over a whole block.

        Args:
            block: what is known when the block starts.

        Returns:
            A number, 0 or more. Anything above `block.need` is cut to it.
        """

    def explain(self, block: "Block") -> Mapping[str, Any]:
        """Return the intermediate values (steps) behind the latest limit. This method is optional.

        Args:
            block: the block whose limit has just been set.

        Returns:
            Each step by name: a number, or an array with a value for each survey.
        """
        return {}


class VectorSLA(abc.ABC):
    """An SLA in numpy, for many replicates at once.

    Its parameters are typed attrs fields. Each batch of replicates of each trial gets a new
    instance, and a replicate's limit must not depend on the others in its batch.

    Example:
        Allow 1% of the mean of the last three estimates each year:

        >>> import mse
        >>> class Mean(mse.VectorSLA):
        ...     def block_limit(self, block):
        ...         return 0.01 * block.estimates[-3:].mean(axis=0) * block.block_years
        >>> mse.run_trials(Mean, "GF01-1B", replicates=20).slas
        ['Mean']
    """

    @abc.abstractmethod
    def block_limit(self, block: "VectorBlock") -> Floats:
        """Return the strikes allowed over a whole block, in each replicate.

        Args:
            block: what is known when the block starts.

        Returns:
            An array of shape (replicates,). Anything above `block.need` is cut to it.
        """

    def explain(self, block: "VectorBlock") -> Mapping[str, Any]:
        """Return the intermediate values (steps) behind the latest limits. The method is optional.

        Args:
            block: the block whose limits have just been set.

        Returns:
            Each step by name, with shape (replicates,), or (surveys, replicates) for a step about
            each survey.
        """
        return {}


@public()
def vectorised(function: _Function) -> _Function:
    """Mark a function as an SLA that takes a `VectorBlock`. Unmarked, it takes a `Block`.

    Args:
        function: a function of a block that returns an array with a limit for each replicate.

    Returns:
        The same function.
    """
    if inspect.isclass(function) or not hasattr(function, "__dict__") or inspect.ismethod(function):
        raise InputError(
            "@mse.vectorised goes straight above a function; a class is made a vector SLA by "
            "deriving it from mse.VectorSLA"
        )
    function.is_vectorised = True  # type: ignore[attr-defined]
    return function


@public()
def jit(function: _Function) -> _Function:
    """Mark a plain SLA's function, or its method `block_limit`, to be compiled by numba.

    The helper functions that it calls are compiled too. The SLA then runs at about the speed of a
    built-in SLA.

    Args:
        function: a function of a `Block`.

    Returns:
        The same function. Called directly, it is still plain Python.

    Example:
        >>> import mse
        >>> @mse.jit
        ... def share(block, rate=0.01):
        ...     return rate * block.latest_estimate * block.block_years
        >>> mse.run_trials(share, "GF01-1B").slas
        ['share']
    """
    if not inspect.isfunction(function):
        raise InputError("@mse.jit goes straight above a function, or above the method block_limit")
    function.is_jitted = True  # type: ignore[attr-defined]
    return function


class Block:
    """What an SLA is told about one block of one replicate.

    The arrays are read-only and one-dimensional, oldest first. They are those of a `VectorBlock`
    without the replicate axis, and hold only the surveys that this replicate had.

    Attributes:
        year: the block's first year.
        block_years: its length.
        need: its total need.
    """

    __slots__ = ("_all", "_column", "_memory", "_random", "_tables", "block_years", "need", "year")

    def __init__(self, block: "VectorBlock", column: int, memory: dict[Any, Any]) -> None:
        self.year, self.block_years, self.need = block.year, block.block_years, block.need
        self._memory = memory
        self._all, self._column = block, column
        self._tables = block._by_replicate
        self._random: Random | None = None

    @property
    def memory(self) -> dict[Any, Any]:
        """A dictionary in which the SLA can keep values from one block to the next.

        Each replicate has its own. The SLA may also assign a new value to `block.memory`.
        """
        self._all._inputs_read.add("memory")
        return self._memory

    @memory.setter
    def memory(self, memory: dict[Any, Any]) -> None:
        self._memory = memory

    @property
    def survey_years(self) -> Ints:
        """The year of each survey whose result is known."""
        return self._tables["survey_years"][self._column]

    @property
    def estimates(self) -> Floats:
        """Each survey's estimate of abundance, which may be zero."""
        return self._tables["estimates"][self._column]

    @property
    def cvs(self) -> Floats:
        """The CV of each survey's estimate.

        For an estimate of zero, this is the CV of the small positive value that replaces the zero
        in `lognormal_estimates`.
        """
        return self._tables["cvs"][self._column]

    @property
    def alphas(self) -> Floats:
        """For a zero estimate, the estimate that one sighting would give; otherwise NaN."""
        return self._tables["alphas"][self._column]

    @property
    def lognormal_estimates(self) -> Floats:
        """The estimates, with a small positive stand-in (a pseudo-estimate) for each zero."""
        return self._tables["lognormal_estimates"][self._column]

    @property
    def latest_estimate(self) -> float:
        """The most recent estimate."""
        return self._tables["latest_estimate"][self._column]

    @property
    def latest_cv(self) -> float:
        """The CV of the most recent estimate."""
        return self._tables["latest_cv"][self._column]

    @property
    def strike_years(self) -> Ints:
        """Every year from the first recorded catch to the one before this block."""
        return self._all.strike_years

    @property
    def strikes(self) -> Floats:
        """The strikes in each of the `strike_years`."""
        return self._all.strikes[:, self._column]

    @property
    def male_strikes(self) -> Floats:
        """The strikes of males in each of the `strike_years`."""
        return self._all.male_strikes[:, self._column]

    @property
    def female_strikes(self) -> Floats:
        """The strikes of females in each of the `strike_years`."""
        return self._all.female_strikes[:, self._column]

    @property
    def bycatch(self) -> Floats:
        """The bycatch of males and of females, with shape (strike years, 2)."""
        return self._all.bycatch

    @property
    def random(self) -> "Random":
        """Random numbers for the SLA, which the run's seed controls."""
        if self._random is None:
            self._random = Random(self._all._draws, self._column)
        return self._random


class VectorBlock:
    """What an SLA is told about one block of many replicates.

    The arrays are read-only, with replicates on the last axis.

    Attributes:
        year: the block's first year.
        block_years: its length.
        need: its total need.
        replicates: how many replicates there are.
        survey_years: the year of each survey whose result is known, oldest first.
        estimates, cvs: the estimates of abundance and their CVs, with shape (surveys, replicates).
            A zero estimate has the CV of the value that replaces it in `lognormal_estimates`. Both
            are NaN where a survey was repeated in other replicates but not in this one.
        alphas: for a zero estimate, what one sighting would have given; otherwise NaN.
    """

    def __init__(
        self,
        *,
        year: int,
        block_years: int,
        need: float,
        surveys: "SurveyTable",
        released: int | None = None,
        catches: "CatchRecord | None" = None,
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
        self._memory = {} if memory is None else memory
        if replicate_numbers is None:
            replicate_numbers = np.arange(1, self.replicates + 1)
        self._catches = catches or CatchRecord()
        self._inputs_read: set[Input] = set()
        self._draws = _RandomDraws(seed, replicate_numbers, year)

    @property
    def memory(self) -> dict[Any, Any]:
        """A dictionary in which the SLA can keep values from one block to the next.

        One dictionary serves all these replicates. The SLA may also assign a new value to
        `block.memory`.
        """
        self._inputs_read.add("memory")
        return self._memory

    @memory.setter
    def memory(self, memory: dict[Any, Any]) -> None:
        self._memory = memory

    @functools.cached_property
    def _by_replicate(self) -> "_ByReplicate":
        return _ByReplicate(self)

    @functools.cached_property
    def random(self) -> "Random":
        """Random numbers for the SLA, which the run's seed controls."""
        return Random(self._draws)

    @functools.cached_property
    def held(self) -> Bools:
        """Whether each survey took place in each replicate, with shape (surveys, replicates)."""
        return read_only(~np.isnan(self.estimates))

    @functools.cached_property
    def lognormal_estimates(self) -> Floats:
        """The estimates, with a small positive stand-in (a pseudo-estimate) for each zero."""
        is_zero = self.estimates == 0
        if not is_zero.any():
            return self.estimates
        return read_only(np.where(is_zero, PSEUDO_ESTIMATE_PER_ALPHA * self.alphas, self.estimates))

    @property
    def latest_estimate(self) -> Floats:
        """Each replicate's most recent estimate."""
        return self._latest(self.estimates)

    @property
    def latest_cv(self) -> Floats:
        """The CV of each replicate's most recent estimate."""
        return self._latest(self.cvs)

    @functools.cached_property
    def strike_years(self) -> Ints:
        """Every year from the first recorded catch to the one before this block."""
        self._inputs_read.add("catches")
        past = self._catches.past
        return read_only(np.arange(past[0].year if past else self.year, self.year))

    @functools.cached_property
    def strikes(self) -> Floats:
        """The past strikes, with shape (strike years, replicates)."""
        return self._strike_table("strikes")

    @functools.cached_property
    def male_strikes(self) -> Floats:
        """The past strikes of males, with shape (strike years, replicates)."""
        return self._strike_table("male_strikes")

    @functools.cached_property
    def female_strikes(self) -> Floats:
        """The past strikes of females, with shape (strike years, replicates)."""
        return self._strike_table("female_strikes")

    @functools.cached_property
    def bycatch(self) -> Floats:
        """The yearly bycatch of males and females, as (strike years, 2). Replicates share it."""
        past = np.column_stack([self._recorded("male_bycatch"), self._recorded("female_bycatch")])
        return read_only(np.concatenate([past, self._catches.future_bycatch[: self._managed]]))

    @property
    def _managed(self) -> int:
        """The number of years since management began."""
        return sum(len(shares) for shares, _ in self._catches.blocks)

    def _recorded(self, column: str) -> Floats:
        """Return a column of the catch table, for each year before management began."""
        self._inputs_read.add("catches")
        by_year = {catch.year: getattr(catch, column) for catch in self._catches.past}
        years = self.strike_years[: self.strike_years.size - self._managed]
        return np.array([by_year.get(year, 0.0) for year in years.tolist()])

    def _strike_table(self, name: str, first_row: int = 0) -> Floats:
        """Return the past strikes, with shape (years, replicates), from row `first_row` on.

        `name` is "strikes", "male_strikes" or "female_strikes".
        """
        catches = self._catches
        sexes, share = {
            "strikes": (("male", "female"), 1.0),
            "male_strikes": (("male",), catches.male_share),
            "female_strikes": (("female",), 1 - catches.male_share),
        }[name]
        recorded = functools.reduce(np.add, map(self._recorded, sexes))
        scaled = recorded[first_row:, None] * catches.past_scale
        pieces, row = [np.broadcast_to(scaled, (len(scaled), self.replicates))], recorded.size
        for shares, limits in catches.blocks:
            if row + len(shares) > first_row:
                pieces.append(share * shares[max(first_row - row, 0) :] * limits)
            row += len(shares)
        return read_only(np.concatenate(pieces))

    def _latest(self, values: Floats) -> Floats:
        """Return each replicate's last value that is not NaN."""
        latest = values[-1]
        for earlier in values[-2::-1]:
            is_missing = np.isnan(latest)
            if not is_missing.any():
                break
            latest = np.where(is_missing, earlier, latest)
        return latest


class _ByReplicate(dict[str, list[Any]]):
    """A cache of a `VectorBlock`'s survey attributes, each split into a list by replicate.

    A `Block` takes its values from here. An attribute is split when it is first read.
    """

    def __init__(self, block: VectorBlock) -> None:
        # A strong reference would make a cycle, which delays the freeing of large arrays.
        self._block = weakref.ref(block)

    def __reduce__(self) -> tuple[Any, ...]:
        return _ByReplicate, (self._block(),)

    def __missing__(self, name: str) -> list[Any]:
        block = self._block()
        assert block is not None
        table = getattr(block, name)
        if name.startswith("latest_"):
            return self.setdefault(name, table.tolist())
        # Contiguous, so that numpy treats a row alike whatever the size of the batch.
        shape = block.replicates, len(table)
        rows = list(read_only(np.broadcast_to(table.T, shape).copy(order="C")))
        if not block.held.all():
            rows = [read_only(row[held]) for row, held in zip(rows, block.held.T, strict=True)]
        return self.setdefault(name, rows)


@attrs.frozen(eq=False)
class Random:
    """Random numbers for an SLA, which the SLA gets as `block.random`.

    A draw is one number for a `Block`, and an array with a number for each replicate for a
    `VectorBlock`. A draw depends only on the seed, the replicate, the block's year, and how many
    draws the SLA has already made from the same distribution in that block.
    """

    _draws: "_RandomDraws"
    _column: int | None = None
    _taken: Counter[str] = attrs.field(factory=Counter)

    def uniform(self, low: Any = 0.0, high: Any = 1.0) -> Any:
        """Return a draw that is uniform between `low` and `high`."""
        return low + (high - low) * self._next("uniform", low, high)

    def normal(self, mean: Any = 0.0, sd: Any = 1.0) -> Any:
        """Return a draw from a normal distribution."""
        return mean + sd * self._next("normal", mean, sd)

    def _next(self, distribution: str, first: Any, second: Any) -> Any:
        if max(getattr(first, "ndim", 0), getattr(second, "ndim", 0)) > (self._column is None):
            warn(
                "block.random gives one random number, which is used for every element; for "
                "independent numbers, call it once for each"
            )
        self._taken[distribution] += 1
        values = self._draws.nth(distribution, self._taken[distribution])
        return values if self._column is None else float(values[self._column])


@attrs.frozen(eq=False)
class _RandomDraws:
    """The random numbers of one block. Each draw is made for all replicates when first needed."""

    seed: int
    replicates: Ints
    year: int
    made: dict[tuple[str, int], Floats] = attrs.field(factory=dict)

    def purpose(self, distribution: str) -> str:
        return f"sla {distribution} {self.year}"

    def nth(self, distribution: str, number: int) -> Floats:
        if (distribution, number) not in self.made:
            from mse.compiled.streams import Streams

            draw = getattr(Streams(self.seed, self.replicates), distribution)
            values = draw(self.purpose(distribution), [number])[0]
            self.made[distribution, number] = read_only(values)
        return self.made[distribution, number]


@attrs.frozen(eq=False)
class SurveyTable:
    """Surveys in order of year. All arrays but `years` have shape (surveys, replicates)."""

    years: Ints
    estimates: Floats
    cvs: Floats
    alphas: Floats

    @classmethod
    def starting_with(
        cls, surveys: Sequence[Survey], *, replicates: int = 1, later_years: Sequence[int] = ()
    ) -> "SurveyTable":
        """Return a table with these surveys in each replicate, and empty rows for later years."""
        years = np.array([*(survey.year for survey in surveys), *later_years], np.int64)
        table = cls(years, *aligned_empty(3, years.size, replicates))
        for row, survey in enumerate(surveys):
            table.estimates[row] = survey.estimate
            table.cvs[row] = survey.cv if survey.estimate else PSEUDO_ESTIMATE_CV
            table.alphas[row] = np.nan if survey.estimate else survey.alpha
        return table


@attrs.frozen(eq=False)
class CatchRecord:
    """The catches that an SLA is told of: historical catches, and the strikes of earlier blocks.

    `blocks` has a pair of arrays for each earlier block: the share of the limit that was taken in
    each year, and each replicate's limit. `past_scale` multiplies the historical strikes, in trials
    that scale them for each replicate.
    """

    past: Sequence[Catch] = ()
    blocks: Sequence[tuple[Floats, Floats]] = ()
    male_share: float = 0.5
    future_bycatch: Floats = attrs.field(factory=lambda: np.zeros((0, 2)))
    past_scale: Floats | float = 1.0


def inputs_read(block: VectorBlock) -> set[Input]:
    """Return the optional inputs, such as catches or random numbers, that an SLA has read.

    `block` is the block that the SLA was given, and holds one replicate.
    """
    drawn: set[Input] = {"random numbers"} if block._draws.made else set()
    return block._inputs_read | drawn
