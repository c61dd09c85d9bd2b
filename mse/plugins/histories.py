"""Invented series of surveys (histories), for checking an SLA without a population model."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.history import PSEUDO_ESTIMATE_CV, Catch, Survey
from mse.definition.trial import Trial
from mse.plugins.calling import LimitError
from mse.plugins.kinds import caller_for
from mse.plugins.spec import SLASpec
from mse.sla import CatchRecord, SurveyTable, VectorBlock

_FIRST_BLOCK, _BLOCKS = 2016, 17
_ALPHA = 40.0
_PAST_CATCHES = tuple(Catch(year=year, male=5, female=5) for year in range(1950, _FIRST_BLOCK))
_RANDOM_HISTORIES = 12
_MOST_BLOCKS = 40
# Successive future estimates, as multiples of a history's level.
_UPS_AND_DOWNS = (1.0, 0.6, 1.3, 0.4, 0.9)


class ProbeSurvey(NamedTuple):
    """One invented survey, for testing an SLA.

    An estimate of NaN means that the survey did not take place in this replicate.
    """

    year: int
    estimate: float
    cv: float


@attrs.frozen(kw_only=True)
class ProbeHistory:
    """An invented series of surveys, with the blocks for which an SLA is asked for limits.

    There are `blocks` blocks, and the first starts in `first_year`.
    """

    name: str
    surveys: tuple[ProbeSurvey, ...]
    annual_need: float = 38.0
    block_years: int = 6
    first_year: int = _FIRST_BLOCK
    blocks: int = _BLOCKS
    catches: tuple[Catch, ...] = attrs.field(default=_PAST_CATCHES, repr=False)
    # Surveys up to this year are the stock's real past, which every replicate shares.
    shared_until: int = 0

    @property
    def years(self) -> range:
        end = self.first_year + self.blocks * self.block_years
        return range(self.first_year, end, self.block_years)

    @property
    def block_need(self) -> float:
        return float(self.annual_need * self.block_years)

    def __str__(self) -> str:
        surveys = ", ".join(
            f"{year}: {estimate:g} (cv {cv:g})" if estimate else f"{year}: 0 (alpha {_ALPHA:g})"
            for year, estimate, cv in self.surveys
        )
        when = f"the block from {self.first_year}"
        if self.blocks > 1:
            when = f"the blocks from {self.first_year} to {self.years[-1]}"
        return f"surveys {surveys}; need {self.block_need:g} over {self.block_years} years; {when}"

    def scaled(self, factor: float) -> "ProbeHistory":
        """Return a copy of this invented survey series, with different estimates and CVs.

        Each new estimate is of the order of `factor` times the old one. The survey years, and any
        real past surveys, are unchanged.
        """
        surveys = tuple(
            ProbeSurvey(year, factor * (estimate or 500) * (1 + row % 3), cv * 0.7 + 0.05)
            if year > self.shared_until
            else ProbeSurvey(year, estimate, cv)
            for row, (year, estimate, cv) in enumerate(self.surveys)
        )
        return attrs.evolve(self, surveys=surveys)

    def in_other_trials(self) -> list["ProbeHistory"]:
        """Return two variants of this invented survey series, such as other trials might produce.

        One has fewer whales and less need, and the other has more whales and more need.
        """
        return [
            attrs.evolve(self.scaled(whales), annual_need=need * self.annual_need)
            for whales, need in ((0.05, 0.7), (4, 1.5))
        ]

    def smallest(self, shows: Callable[["ProbeHistory"], bool]) -> "ProbeHistory":
        """Shrink this invented survey series to a minimal example of a fault in an SLA.

        `shows(series)` tests whether a series still shows the fault. Surveys and blocks are removed
        for as long as that test passes.
        """
        while smaller := next(filter(shows, self._parts()), None):
            self = smaller
        return self

    def _parts(self) -> Iterator["ProbeHistory"]:
        for blocks in range(1, self.blocks):
            for first_year in (self.first_year, self.years[-blocks]):
                yield attrs.evolve(self, first_year=first_year, blocks=blocks)
        for row in reversed(range(len(self.surveys))):
            others = self.surveys[:row] + self.surveys[row + 1 :]
            if others and others[0].year < self.first_year:
                yield attrs.evolve(self, surveys=others)


def awkward_histories() -> list[ProbeHistory]:
    """Return the invented survey series that `check_sla` tries: ordinary, extreme and random."""
    real = [(1987, 1100, 0.35), (2005, 3230, 0.44), (2007, 4360, 0.45), (2015, 465, 0.35)]

    def then(*estimates: float, cv: float = 0.35, every: int = 12) -> list[tuple[float, ...]]:
        return [*real, *((2023 + every * row, each, cv) for row, each in enumerate(estimates))]

    def history(name: str, rows: Sequence[Sequence[float]], **options: Any) -> ProbeHistory:
        surveys = tuple(ProbeSurvey(int(year), float(n), cv) for year, n, cv in rows)
        return ProbeHistory(name=name, surveys=surveys, **options)

    usual = then(3900, 900, 5200, 4100, 2500, 6100, 1300, 4800)
    histories = [
        history("an ordinary history", usual),
        history("one survey", [(2015, 3000, 0.4)]),
        history("two surveys", [(2007, 3000, 0.4), (2015, 2000, 0.3)]),
        history("a zero estimate", then(3000, 0, 2500, 0, 3500, 3000)),
        history("zero estimates in a row", then(*[0] * 8)),
        history("only zero estimates", [(2005, 0, 0.4), (2015, 0, 0.4), (2027, 0, 0.4)]),
        history("huge CVs", then(3000, 40, 90000, 700, 5000, cv=10)),
        history("tiny CVs", then(3000, 3100, 2000, 3300, 3400, cv=0.001)),
        history("long gaps", then(2500, 3500, every=45)),
        history("no new survey", real),
        history("yearly surveys", then(*[3000, 3300, 2500] * 7, every=1), blocks=6),
        history("a collapse", then(3000, 1200, 400, 120, 30, 8, 1, 0)),
        history("a sudden collapse", then(5000, 5200, 5400, 20, 15, 25, 10)),
        history("a boom", then(5e3, 2e4, 1e5, 1e6, 1e7)),
        history("equal estimates", [(year, 3000, 0.3) for year in range(1979, 2100, 12)]),
        history("no need", usual, annual_need=0),
        history("great need", usual, annual_need=10_000),
        history("one-year blocks", usual, block_years=1),
    ]
    generator = np.random.default_rng(1)
    for number in range(1, _RANDOM_HISTORIES + 1):
        walk = 3000 * np.exp(np.cumsum(generator.normal(-0.2, 0.9, 8)))
        estimates = (walk * (generator.random(8) > 0.1)).round().tolist()
        cv, every = round(generator.uniform(0.1, 1), 2), int(generator.choice([6, 12, 18]))
        histories.append(history(f"random history {number}", then(*estimates, cv=cv, every=every)))
    return histories


def histories_like(trial: Trial) -> list[ProbeHistory]:
    """Return survey series for testing an SLA: a trial's past surveys, then invented estimates.

    The timing of the surveys and blocks follows the trial's.
    """
    (need,) = trial.scheduled(trial.hunt.need, [trial.years.end])
    first_year, length, surveys = trial.years.management, trial.hunt.block_years, trial.surveys
    past = ProbeHistory(
        name=f"a history like that of {trial.name}",
        surveys=probe_surveys(trial.history.surveys, surveys.cv),
        annual_need=need,
        block_years=length,
        first_year=first_year,
        blocks=math.ceil(trial.years.horizon / length),
        catches=trial.history.catches,
    )
    future_years = range(surveys.first_year, trial.years.end - 1, surveys.interval)
    return continuations(past, future_years, trial.anchor.estimate, surveys.cv)


def probe_surveys(surveys: Sequence[Survey], usual_cv: float) -> tuple[ProbeSurvey, ...]:
    """Return the real surveys that an SLA may see, in order. One with no CV gets `usual_cv`."""
    released = sorted((each for each in surveys if each.is_released), key=lambda each: each.year)
    return tuple(ProbeSurvey(each.year, each.estimate, each.cv or usual_cv) for each in released)


def continuations(
    past: ProbeHistory, future_years: range, abundance: float, cv: float
) -> list[ProbeHistory]:
    """Return several copies of the real survey series `past`, each extended with invented surveys.

    The new surveys are in `future_years`, with estimates scaled from `abundance` and a CV of `cv`.
    The copy with the fewest blocks comes first. The copies differ in abundance and in need, because
    a fault in an SLA can stay hidden while the limit is capped at need or is zero.
    """
    # Enough blocks to see two future surveys.
    few_blocks = (future_years.start + future_years.step - past.first_year) // past.block_years + 3

    def history(level: float, annual_need: float, blocks: int) -> ProbeHistory:
        sizes = itertools.cycle(_UPS_AND_DOWNS)
        future = [ProbeSurvey(year, level * abundance * next(sizes), cv) for year in future_years]
        return attrs.evolve(
            past,
            surveys=(*past.surveys, *future),
            annual_need=annual_need,
            blocks=min(blocks, past.blocks, _MOST_BLOCKS),
            shared_until=past.first_year - 1,
        )

    great_need = max(past.annual_need, abundance / 10)
    return [
        history(1, great_need, few_blocks),
        *(history(level, past.annual_need, past.blocks) for level in (0.3, 1, 0.05)),
        history(1, great_need, past.blocks),
    ]


def limits_on(sla: SLASpec, histories: Sequence[ProbeHistory]) -> list[float] | None:
    """Run an SLA on invented survey series, and return each block's limit for the first series.

    The series in `histories` run together, as the replicates of one batch. The limits are not
    capped at need. The result is None if the SLA fails.
    """
    try:
        return list(play(sla, histories))
    except LimitError:
        return None


def play(
    sla: SLASpec, histories: Sequence[ProbeHistory], *, position: int = 0, explained: bool = False
) -> Iterator[float]:
    """Run an SLA on invented survey series, and yield each block's limit for one of the series.

    The series in `histories` run together, as the replicates of one batch, and `position` selects
    the series to report. That series is always numbered replicate 1, so its random numbers do not
    depend on `position`. The limits are not capped at need. If `explained` is true, the SLA's
    `explain` method is called after each block.
    """
    history, caller = histories[position], caller_for(sla, place=histories[position].name)
    years = np.array([survey.year for survey in history.surveys])
    _, estimates, cvs = np.array([each.surveys for each in histories]).T
    is_zero = estimates == 0
    cvs = np.where(is_zero, PSEUDO_ESTIMATE_CV, cvs)
    table = SurveyTable(years, *np.array([estimates, cvs, np.where(is_zero, _ALPHA, math.nan)]))
    shares = np.full((history.block_years, 1), 1 / history.block_years)
    taken: list[tuple[Floats, Floats]] = []
    for year in history.years:
        block = VectorBlock(
            year=year,
            block_years=history.block_years,
            need=history.block_need,
            surveys=table,
            released=int(np.searchsorted(years, year)),
            catches=CatchRecord(history.catches, tuple(taken), 0.5, np.zeros((year, 2))),
            replicate_numbers=np.roll(np.arange(1, len(histories) + 1), position),
        )
        limits = caller(block)
        if explained:
            caller.explain(block)
        taken.append((shares, np.minimum(limits, block.need)))
        yield float(limits[position])
