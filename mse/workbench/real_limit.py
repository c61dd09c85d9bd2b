"""`limit`: one block's limit, with what the SLA was given and the steps that it took."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, cast

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import check_seed, finite, option, whole_number
from mse.definition.history import Catch, Survey
from mse.definition.history_tables import (
    CATCH_COLUMNS,
    SURVEY_COLUMNS,
    read_selected_catches,
    read_selected_surveys,
)
from mse.definition.settings import SETTINGS
from mse.errors import InputError, MseError, copied_warnings, warn_of
from mse.plugins.calling import Caller, LimitError, describe_inputs
from mse.plugins.finding import resolve_sla
from mse.run.stored_results import ResultsHolder, reader_of
from mse.sla import Block, CatchRecord, SurveyTable, VectorBlock, has_read_catches
from mse.tables.frames import FileOrFrame, table_source
from mse.tables.header import share_out_by_file
from mse.tables.selection import Choices, Selection
from mse.workbench.new_survey import NewSurvey, place_newest

_OVERDUE, _LONG_OVERDUE = cast(tuple[int, int], SETTINGS["hunt.overdue_years"].default)
_TRIALS_RELEASE_LAG = cast(int, SETTINGS["surveys.release_lag"].default)


@attrs.frozen(kw_only=True, eq=False)
class Account:
    """How an SLA arrived at one block's limit.

    Attributes:
        sla: the SLA's label.
        year, block_years, block_need: the block's first year, its length and its total need.
        block_limit: the strikes allowed over the block.
        uncut_limit: the SLA's answer, before it was cut to need.
        surveys: year, estimate, cv and alpha, and a column for each step about the surveys.
        steps: the SLA's other steps, by name.
        rests_on: the years of the estimates that the SLA's step `accepted` marks, or None if it has
            no such step.
        notes: what the reader should know about this limit, starting with the age of its estimates.
        new_survey: if `limit` was given results, where the newest estimate falls among theirs.
    """

    sla: str
    year: int
    block_years: int
    block_need: float
    block_limit: float
    uncut_limit: float
    surveys: pd.DataFrame = attrs.field(repr=False)
    steps: dict[str, Any]
    notes: tuple[str, ...] = ()
    rests_on: tuple[int, ...] | None = None
    new_survey: NewSurvey | None = attrs.field(default=None, repr=False)

    @classmethod
    def of(cls, label: str, caller: Caller, block: VectorBlock) -> "Account":
        """Ask an SLA for a block's limit, and then for its steps.

        Args:
            label, caller: the SLA's label, and its caller.
            block: a block of one replicate.

        Returns:
            The account of that limit.
        """
        limit, inputs = float(caller(block)[0]), Block(block, 0, {})
        surveys: dict[str, Any] = {
            "year": inputs.survey_years,
            "estimate": inputs.estimates,
            "cv": np.where(inputs.estimates > 0, inputs.cvs, np.nan),
            "alpha": inputs.alphas,
        }
        steps = {}
        for name, step in caller.explain(block).items():
            if isinstance(step, np.ndarray | list) and np.shape(step) == inputs.estimates.shape:
                surveys[f"{name} (SLA)" if name in surveys else str(name)] = step
            else:
                steps[str(name)] = step.tolist() if hasattr(step, "tolist") else step
        given, accepted = inputs.survey_years, np.asarray(surveys.get("accepted", ()))
        rests_on = tuple(given[accepted].tolist()) if accepted.dtype == bool else None
        return cls(
            sla=label,
            year=block.year,
            block_years=block.block_years,
            block_need=block.need,
            block_limit=min(limit, block.need),
            uncut_limit=limit,
            surveys=pd.DataFrame(surveys),
            steps=steps,
            notes=(_basis(given.tolist(), rests_on, block.year),),
            rests_on=rests_on,
        )


def _basis(given: Sequence[int], rests_on: Sequence[int] | None, year: int) -> str:
    """Return a sentence on the estimates behind a limit, and their age in the block's `year`."""
    if rests_on is None:
        return f"the SLA, which does not say which it uses, was given {_described(given, year)}"
    if not rests_on:
        return "the limit rests on none of the estimates"
    return f"the limit rests on {_described(rests_on, year)}"


def _described(years: Sequence[int], now: int) -> str:
    """Return words for the estimates of some years, with the age of the latest."""
    *earlier, latest = years
    age = f"{now - latest} year{'' if now - latest == 1 else 's'} old in {now}"
    if not earlier:
        return f"the estimate of {latest}, which is {age}"
    if len(years) > 6:
        return f"{len(years)} estimates from {earlier[0]} to {latest}, of which the latest is {age}"
    return f"the estimates of {', '.join(map(str, earlier))} and {latest}; the latest is {age}"


def limit(
    sla: Any,
    surveys: FileOrFrame,
    *,
    need: float,
    year: int,
    block_years: int = 6,
    series: str | None = None,
    catches: "FileOrFrame | None" = None,
    columns: Choices = None,
    where: Choices = None,
    release_lag: int = 1,
    since: int | None = None,
    seed: int = 1,
    results: ResultsHolder | str | os.PathLike[str] | None = None,
) -> Account:
    """Return the limit of the block that starts in `year`, as `mse limit` gives it.

    Args:
        sla: as for `run_trials`.
        surveys: a file or frame with the columns year, estimate and cv.
        need: strikes a year.
        year, block_years: the block's first year, and its length.
        series: which series of estimates to use, if the table has several.
        catches: a table of past strikes, for an SLA that uses them.
        columns, where: the columns and rows to read, as for `read_surveys`. Each choice goes to
            every table that it fits, and one such as `"catches.Area"` to that table alone.
        release_lag: the SLA gets the surveys up to this many years before the block.
        since: the first year of an earlier block. The SLA is run through the blocks from then on,
            at the same need, so that one with a memory has it filled.
        seed: for an SLA that draws random numbers.
        results: a run's results or their folder, to see if the newest estimate is within what
            its trials tested.

    Returns:
        The limit, its steps and the estimates that it rests on.

    Warns:
        MseWarning: of how a table was read, or a survey that is left out, overdue or outside what
            was tested. `notes` has these too.

    Example:
        The interim SLA allows 6 × 0.02 × 3000 × exp(−1.645 × 0.4) strikes in a block:

        >>> import mse, pandas
        >>> surveys = pandas.DataFrame({"year": [2020], "estimate": [3000], "cv": [0.4]})
        >>> round(mse.limit("interim", surveys, need=50, year=2025).block_limit, 1)
        186.4
    """
    spec, seed = resolve_sla(sla), check_seed(seed)
    year = whole_number("the year", year, 1000, 9999)
    block_years = whole_number("a block's length", block_years, 1, 20)
    release_lag = whole_number("the release lag", release_lag, 0, 20)
    first = year if since is None else whole_number(option("--since", "since"), since, 1000, year)
    if (year - first) % block_years:
        raise InputError(f"{block_years}-year blocks from {first} have none that starts in {year}")
    if finite("need", need) < 0:
        raise InputError(f"need must be 0 or more strikes a year, not {need:g}")
    with copied_warnings() as notes:
        table, taken = _read(surveys, catches, series, Selection.of(columns, where))

    def released(start: int) -> list[Survey]:
        return [each for each in table if each.is_released and each.year <= start - release_lag]

    if not released(first):
        raise InputError(
            f"there is no estimate from {first - release_lag} or before, which a block that "
            f"starts in {first} needs"
        )
    if getattr(spec.target, "needs_catches", False) and not any(c.year < year for c in taken):
        raise InputError(
            f"SLA {spec.label} works from the catch history, and was given no catches from before "
            f"{year}. Give a table of catches; if there never were any, one row with a catch of 0"
        )
    caller, uses_catches = Caller(spec), False
    for start in range(first, year + 1, block_years):
        block = VectorBlock(
            year=start,
            block_years=block_years,
            need=round(float(need) * block_years, 9),
            surveys=SurveyTable.starting_with(released(start)),
            catches=CatchRecord([catch for catch in taken if catch.year < start]),
            seed=seed,
        )
        try:
            with copied_warnings() as from_sla:
                account = Account.of(spec.label, caller, block)
        except LimitError as error:
            hint = (
                f"\n  No catches were given ({option('--catches')})."
                if has_read_catches(block) and not taken
                else ""
            )
            raise MseError(
                f"SLA {spec.label} failed on the block from {start}: {error}\n"
                f"  Its inputs: {describe_inputs(block, 0)}{hint}"
            ) from error
        uses_catches |= has_read_catches(block)
    used = released(year)
    cautions = [*_left_out(table, used, year), *_overdue(used[-1].year, year, block_years)]
    cautions += _missing_catches(taken, year) if uses_catches else []
    warn_of(cautions)
    notes = [*account.notes, *notes, *from_sla, *cautions, *_early(used, year)]
    if results is not None:
        with copied_warnings() as from_trials:
            seen = [each for each in table if each.is_released]
            found = place_newest(seen, reader_of(results), spec)
        account = attrs.evolve(account, new_survey=found)
        notes += [found.finding, *from_trials]
    return attrs.evolve(account, notes=tuple(note.removesuffix(".") for note in notes))


def _read(
    surveys: FileOrFrame, catches: "FileOrFrame | None", series: str | None, selection: Selection
) -> tuple[tuple[Survey, ...], tuple[Catch, ...]]:
    """Return the surveys and the catches, each from a file or a frame."""
    tables = {"surveys": (table_source(surveys, "surveys"), SURVEY_COLUMNS)}
    if catches is not None:
        tables["catches"] = table_source(catches, "catches"), CATCH_COLUMNS
    chosen = share_out_by_file(selection, tables)
    estimates = read_selected_surveys(tables["surveys"][0], chosen["surveys"], series=series)
    if catches is None:
        return estimates, ()
    return estimates, read_selected_catches(tables["catches"][0], chosen["catches"])


def _left_out(table: Sequence[Survey], used: Sequence[Survey], year: int) -> Iterator[str]:
    """Yield a caution for the table's estimates that the SLA was not given."""
    if late := [str(each.year) for each in table if each.is_released and each not in used]:
        yield (
            f"too late for a block that starts in {year}, so left out: the estimate of "
            f"{', '.join(late)} (see {option('--release-lag')})"
        )
    given = {each.year for each in table if each.is_released}
    hidden = [
        f"{each.year} that is {each.estimate:g}" if each.year in given else str(each.year)
        for each in table
        if not each.is_released
    ]
    if hidden:
        yield (
            "a relative index or not seen by SLAs, so left out: the estimate of "
            + ", ".join(hidden)
        )


def _overdue(latest: int, year: int, block_years: int) -> Iterator[str]:
    """Yield a caution if the latest survey is overdue, with what the trials' rule would do."""
    if (age := year - latest) > _OVERDUE:
        allowed = 0 if age > _LONG_OVERDUE else block_years // 2
        effect = f"only in the block's first {allowed} years" if allowed else "in no year"
        yield (
            f"a survey is overdue: the latest, of {latest}, is {age} years old in {year}, and "
            f"{_OVERDUE} are allowed. The limit is not reduced for that; until a new survey, the "
            f"trials' half-block rule would allow strikes {effect}"
        )


def _missing_catches(taken: Sequence[Catch], year: int) -> Iterator[str]:
    """Yield a caution if the catches stop before the year before the block."""
    known = [catch.year for catch in taken if catch.year < year]
    if not known:
        yield f"the SLA uses past strikes, but was given none; give them with {option('--catches')}"
    elif known[-1] < year - 1:
        yield f"the SLA uses past strikes, and the years after {known[-1]} are read as having none"


def _early(used: Sequence[Survey], year: int) -> Iterator[str]:
    """Yield a note if the SLA got an estimate sooner than it would in the trials."""
    if early := [str(each.year) for each in used if each.year > year - _TRIALS_RELEASE_LAG]:
        yield (
            f"the SLA was given the estimate of {', '.join(early)}. After their first block the "
            f"trials would hold it back until the next, as "
            f"{option(f'--release-lag {_TRIALS_RELEASE_LAG}')} does"
        )
