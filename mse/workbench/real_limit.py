"""`limit`: calculate one block's strike limit from tables of real surveys and catches."""

import contextlib
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from mse._util.arguments import check_seed, finite, option, whole_number
from mse._util.progress import Progress
from mse._util.public_calls import public
from mse.definition.history import Catch, Survey
from mse.definition.history_tables import (
    CATCH_COLUMNS,
    SURVEY_COLUMNS,
    read_selected_catches,
    read_selected_surveys,
)
from mse.errors import InputError, MseError, copied_warnings, recorded_warnings, warn, warn_of
from mse.plugins.calling import WHOLE_MEMORY, Caller, Fault, LimitError, describe_inputs
from mse.plugins.finding import resolve_sla
from mse.plugins.histories import ProbeHistory, continuations, limits_on, play, probe_surveys
from mse.plugins.kinds import caller_for, kind_of
from mse.plugins.sla_checks import quick_check
from mse.plugins.spec import SLASpec
from mse.run.sla_choices import SLAChoice
from mse.run.stored_results import ResultsHolder, reader_of
from mse.run.workers import Workers
from mse.sla import CatchRecord, Input, SurveyTable, VectorBlock, inputs_read
from mse.tables.frames import FileOrFrame, table_source
from mse.tables.header import share_out_by_file
from mse.tables.selection import Choices, Selection
from mse.workbench import limit_warnings
from mse.workbench.account import Account, CatchSummary, account_of_limit
from mse.workbench.new_survey import place_newest

# The invented future on which the SLA is checked, like that of the base-case trials.
_CHECKED_BLOCKS, _CHECKED_SURVEY_INTERVAL, _CHECKED_CV = 17, 12, 0.35


@public()
def limit(
    sla: SLAChoice,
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
    memory: Mapping[str, Any] | None = None,
    seed: int = 1,
    results: ResultsHolder | str | os.PathLike[str] | None = None,
) -> Account:
    """Return the limit of the block that starts in `year`, as `mse limit` gives it.

    Args:
        sla: as for `run_trials`. An SLA that is marked `@mse.jit` runs as plain Python.
        surveys: a file or frame with the columns year, estimate and cv.
        need: strikes a year.
        year, block_years: the block's first year, and its length.
        series: which series of estimates to use, if the table has several.
        catches: a table of past strikes, for an SLA that uses them.
        columns, where: the columns and rows to read, as for `read_surveys`. Each choice applies to
            every table that it fits. A prefix, as in `"catches.Area"`, restricts it to one table.
        release_lag: the SLA gets only surveys that are at least this many years old in `year`.
        since: the first year of an earlier block. The SLA is run through the blocks from then on,
            at the same need, to fill the SLA's memory.
        memory: the real values in the SLA's `block.memory`, as in `{"last": 114}`. With `since`,
            they are the values at the start of that earlier block.
        seed: for an SLA that draws random numbers.
        results: a run's results or their folder, to see if the newest estimate is within what
            its trials tested.

    Returns:
        The limit, its steps, and the estimates, catches and memory that it rests on.

    Warns:
        MseWarning: of how a table was read; of a survey that is left out, overdue or outside what
            was tested; of missing catches or memory; and of any fault that `run_trials` would find
            in the SLA. `notes` has these too.

    Example:
        The interim SLA allows 6 × 0.02 × 3000 × exp(−1.645 × 0.4) strikes in a block:

        >>> import mse, pandas
        >>> surveys = pandas.DataFrame({"year": [2020], "estimate": [3000], "cv": [0.4]})
        >>> round(mse.limit("interim", surveys, need=50, year=2025).block_limit, 1)
        186.4
    """
    seed = check_seed(seed)
    year = whole_number("the year", year, 1000, 9999)
    block_years = whole_number("a block's length", block_years, 1, 20)
    release_lag = whole_number("the release lag", release_lag, 0, 20)
    first = year if since is None else whole_number(option("--since", "since"), since, 1000, year)
    if (year - first) % block_years:
        earlier = first - (first - year) % block_years
        raise InputError(
            f"{block_years}-year blocks from {first} have none that starts in {year}; give the "
            f"first year of an earlier block, such as {earlier}"
        )
    if finite("need", need) < 0:
        raise InputError(f"need must be 0 or more strikes a year, not {need:g}")
    with copied_warnings() as notes:
        spec = attrs.evolve(resolve_sla(sla), may_compile=False)
        table, taken = _read(surveys, catches, series, Selection.of(columns, where))
    request = _LimitRequest(
        spec=spec,
        surveys=table,
        catches=taken,
        starts=range(first, year + 1, block_years),
        block_need=round(float(need) * block_years, 9),
        release_lag=release_lag,
        memory=memory or {},
        seed=seed,
    )
    request.check_inputs()
    with copied_warnings() as from_sla, Workers(1).reporting_stalls(Progress().warn):
        request = _with_memory_in_stored_form(request)
        account, state = _calculate(request)
        # These run the SLA again, so they come last, when they cannot affect the limit.
        from_empty = attrs.evolve(request, memory={}).quiet_run() if memory else None
        if from_empty:
            _check_memory_is_used(request, account.uncut_limit, state, set(from_empty[1].memory()))
        finding = quick_check(spec, request.histories())
        _warn_if_trials_would_fail(request)
        uses_catches = _uses_catches(request, account.uncut_limit, state.inputs_read)
        if uses_catches:
            _warn_if_catches_start_late(request, account.uncut_limit)
    summary = CatchSummary.of(taken, year, uses_catches)
    given = request.released(year)
    warnings = [
        *limit_warnings.about_surveys_left_out(table, given, year),
        *limit_warnings.about_overdue_surveys(account, table),
        *limit_warnings.about_catches(summary, taken, year),
        *(() if since else limit_warnings.about_memory(state, request.memory, year)),
        *limit_warnings.about_random_numbers(state, seed),
        *limit_warnings.about_check(finding),
    ]
    warn_of(warnings)
    notes = [
        *account.notes,
        *notes,
        *from_sla,
        *warnings,
        *limit_warnings.early_surveys(given, year),
    ]
    if from_empty and from_empty[0] == account.uncut_limit:
        notes.append("the given memory has no effect here: an empty memory gives the same limit")
    if caveat := getattr(spec.target, "caveat", ""):
        notes.append(str(caveat))
    if results is not None:
        with copied_warnings() as from_trials:
            seen = [each for each in table if each.is_released]
            found = place_newest(seen, reader_of(results), spec)
        account = attrs.evolve(account, new_survey=found)
        notes += [found.finding, *from_trials]
    return attrs.evolve(
        account, catches=summary, notes=tuple(note.removesuffix(".") for note in notes)
    )


@attrs.frozen(kw_only=True, eq=False)
class _LimitRequest:
    """The inputs for calculating a strike limit from real data.

    `starts` has the first year of each block to be run: any earlier blocks that are replayed, and
    then the block whose limit is wanted.
    """

    spec: SLASpec
    surveys: Sequence[Survey]
    catches: Sequence[Catch]
    starts: range
    block_need: float
    release_lag: int
    memory: Mapping[str, Any]
    seed: int

    def released(self, start: int) -> list[Survey]:
        """Return the surveys that the SLA is given for the block that starts in a year."""
        return [s for s in self.surveys if s.is_released and s.year <= start - self.release_lag]

    def check_inputs(self) -> None:
        first, year = self.starts[0], self.starts[-1]
        if not self.released(first):
            raise InputError(
                f"there is no estimate from {first - self.release_lag} or before, which a block "
                f"that starts in {first} needs"
            )
        has_catches = any(catch.year < year for catch in self.catches)
        if getattr(self.spec.target, "needs_catches", False) and not has_catches:
            raise InputError(
                f"SLA {self.spec.label} works from the catch history, and was given no catches "
                f"from before {year}. Give a table of catches; if there never were any, one row "
                "with a catch of 0"
            )

    def caller(self) -> Caller:
        return caller_for(self.spec, memory=self.memory)

    def block(self, start: int) -> VectorBlock:
        table = SurveyTable.starting_with(self.released(start))
        return VectorBlock(
            year=start,
            block_years=self.starts.step,
            need=self.block_need,
            # Given a separate array, built-in SLAs keep no cache that would look like a memory.
            surveys=attrs.evolve(table, cvs=table.cvs.copy()),
            catches=CatchRecord([catch for catch in self.catches if catch.year < start]),
            seed=self.seed,
        )

    def quiet_run(self) -> tuple[float, Caller] | None:
        """Run the SLA through all the blocks, with its warnings and printed output hidden.

        Return the last block's limit and the `Caller` that ran the SLA, or None if the SLA fails.
        """
        caller = self.caller()
        try:
            with _silence():
                limits = [caller(self.block(start)) for start in self.starts]
        except LimitError:
            return None
        return float(limits[-1][0]), caller

    def histories(self) -> list[ProbeHistory]:
        """Return test inputs for the SLA: the real surveys, followed by invented future surveys."""
        year, length = self.starts[-1], self.starts.step
        surveys = probe_surveys(self.released(year), _CHECKED_CV)
        past = ProbeHistory(
            name="a history like the real one",
            surveys=surveys,
            annual_need=self.block_need / length,
            block_years=length,
            first_year=year,
            blocks=_CHECKED_BLOCKS,
            catches=tuple(catch for catch in self.catches if catch.year < year),
        )
        future_years = range(year + 1, past.years.stop, _CHECKED_SURVEY_INTERVAL)
        return continuations(past, future_years, max(s.estimate for s in surveys), _CHECKED_CV)


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """Hide what the SLA prints and warns of, in a run that only checks the SLA."""
    with recorded_warnings(), contextlib.redirect_stdout(io.StringIO()):
        yield


def _with_memory_in_stored_form(request: _LimitRequest) -> _LimitRequest:
    """Give each of the user's memory values the form in which the SLA itself stores that value.

    A list where the SLA expects an array, for example, could give a wrong limit without an error.
    """
    if not request.memory or not (from_empty := attrs.evolve(request, memory={}).quiet_run()):
        return request
    # A second call lengthens any stored series, which shows whether it grows by rows or columns.
    with _silence(), contextlib.suppress(LimitError):
        from_empty[1](request.block(request.starts[-1]))
    converted = {}
    for name, value in request.memory.items():
        if isinstance(value, pd.Series):
            value = value.tolist() if isinstance(value.index, pd.RangeIndex) else value.to_dict()
        try:
            converted[name] = from_empty[1].in_stored_form(name, value)
        except ValueError as error:
            raise InputError(f"the memory's {name!r} {error}") from None
    return attrs.evolve(request, memory=converted)


def _calculate(request: _LimitRequest) -> tuple[Account, limit_warnings.StateUsed]:
    """Run the SLA through each requested block in turn.

    Return the report (`Account`) on the last block's limit, and a record of the inputs that the SLA
    read and the values that it stored.
    """
    caller, label, rows = request.caller(), request.spec.label, []
    read: set[Input] = set()
    try:
        for start in request.starts:
            block, remembered = request.block(start), caller.memory() | caller.other_state()
            uncut = float(caller(block)[0])
            read |= inputs_read(block)
            rows.append([start, block.survey_years[-1], block.need, min(uncut, block.need)])
        names, others = [*caller.memory()], [*caller.other_state()]
        if names == [WHOLE_MEMORY]:
            names, others = [], [*names, *others]
        state = limit_warnings.StateUsed(read, names, others)
        # As in trials, `explain` has no chance to change the memory before a limit is set.
        account = account_of_limit(uncut, label, caller, block)
    except LimitError as error:
        lacks_catches = "catches" in inputs_read(block) and not request.catches
        hint = f"\n  No catches were given ({option('--catches')})." if lacks_catches else ""
        raise MseError(
            f"SLA {label} failed on the block from {block.year}: {error}\n"
            f"  Its inputs: {describe_inputs(block, 0)}{hint}"
        ) from error
    earlier = pd.DataFrame(rows[:-1], columns=["year", "latest_survey", "need", "limit"])
    memory = remembered if state.has_memory or remembered else None
    return attrs.evolve(account, earlier_blocks=earlier, memory=memory), state


def _uses_catches(request: _LimitRequest, limit: float, read: set[Input]) -> bool | None:
    """Return whether the SLA used the catch data, or None if that cannot be determined.

    `read` names the inputs that the SLA was seen to read. That record is complete for a Python SLA,
    but not for an external program or for R code such as `with(block, ...)`. Those SLAs are
    therefore run again with different catches, to see whether the result differs from `limit`.
    """
    visible = kind_of(request.spec).visible_reads
    if visible == "all" or (visible == "some" and "catches" in read):
        return "catches" in read
    if (again := request.quiet_run()) is None or again[0] != limit:
        warn("the SLA gives another limit when it is run again on the same inputs")
        return None
    year, many = request.starts[-1], max(survey.estimate for survey in request.surveys) / 10 + 1
    heavy = [Catch(year=each, male=many, female=2 * many) for each in range(year - 50, year)]
    runs = (attrs.evolve(request, catches=other).quiet_run() for other in ((), heavy))
    if any(run is None or run[0] != limit for run in runs):
        return True
    return None if visible == "none" else False


def _warn_if_catches_start_late(request: _LimitRequest, limit: float) -> None:
    """Warn if the limit depends on recent years that are before the catch table's first row.

    The SLA is run again with the first row's catch in those years, to see whether the result
    differs from `limit`. Recent years are those from one block before the first block that is run.
    """
    for first in request.catches[:1]:
        years = range(request.starts[0] - request.starts.step, first.year)
        earlier = [attrs.evolve(first, year=year) for year in years]
        longer = attrs.evolve(request, catches=[*earlier, *request.catches])
        if earlier and (run := longer.quiet_run()) and run[0] != limit:
            warn(
                f"the catch table starts only in {first.year}, and the limit rests on there being "
                "no catch before then. If that is right, start the table with a catch of 0"
            )


def _warn_if_trials_would_fail(request: _LimitRequest) -> None:
    """Warn if a vectorised SLA works on one replicate but fails on several.

    A limit from real data has only one replicate, so the fault would otherwise appear only in
    trials.
    """
    if request.spec.is_built_in or Fault.MIXED_REPLICATES not in kind_of(request.spec).faults:
        return
    history = attrs.evolve(request.histories()[0], blocks=1)
    with _silence():
        try:
            if limits_on(request.spec, [history]):
                list(play(request.spec, [history] * 3))
            return
        except LimitError as error:
            problem = str(error)
    warn(f"the SLA would fail in trials, which have several replicates. There it {problem}")


def _check_memory_is_used(
    request: _LimitRequest, limit: float, state: limit_warnings.StateUsed, stored: set[str]
) -> None:
    """Check that each value which the user supplied for the SLA's memory is actually used.

    A value counts as unused if the SLA never stores that name, and gives the same `limit` without
    the value. The usual cause is a misspelt name, so an error is raised. If the SLA reads its
    memory but stores nothing, there are no names to compare with, and only a warning is given.

    `stored` has the names that the SLA stores when it starts from an empty memory.
    """
    for name in sorted(request.memory.keys() - stored):
        others = {key: value for key, value in request.memory.items() if key != name}
        if (run := attrs.evolve(request, memory=others).quiet_run()) and run[0] == limit:
            if "memory" in state.inputs_read and not stored:
                warn(f"the limit is the same without the remembered {name!r}; check its spelling")
                continue
            raise InputError(
                f"SLA {request.spec.label} does not store {name!r} in its memory, and gives the "
                f"same limit without it; it stores {', '.join(sorted(stored)) or 'nothing'}"
            )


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
