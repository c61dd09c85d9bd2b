"""Warnings about a limit that is calculated from real data, with a sentence for each problem."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, cast

from mse._util.arguments import option
from mse._util.listing import brief_list, year_ranges
from mse.definition.history import Catch, Survey
from mse.definition.settings import SETTINGS
from mse.plugins.leaks import CheckFinding
from mse.sla import Input
from mse.workbench.account import Account, CatchSummary

_OVERDUE, _LONG_OVERDUE = cast(tuple[int, int], SETTINGS["hunt.overdue_years"].default)
_TRIALS_RELEASE_LAG = cast(int, SETTINGS["surveys.release_lag"].default)


class StateUsed(NamedTuple):
    """What an SLA read and kept while it set a limit.

    Attributes:
        inputs_read: which of a block's optional inputs the SLA read, such as catches or memory.
        memory_names: the names in `block.memory` afterwards.
        other_names: the names of the values that the SLA kept elsewhere, such as "self.last".
    """

    inputs_read: set[Input]
    memory_names: list[str]
    other_names: list[str]

    @property
    def has_memory(self) -> bool:
        return bool("memory" in self.inputs_read or self.memory_names or self.other_names)


def about_surveys_left_out(
    table: Sequence[Survey], used: Sequence[Survey], year: int
) -> Iterator[str]:
    """Yield warnings about estimates in the user's survey `table` that the SLA was not given."""
    if late := [str(each.year) for each in table if each.is_released and each not in used]:
        yield (
            f"too late for a block that starts in {year}, so left out: the estimate of "
            f"{', '.join(late)} (see {option('--release-lag')})"
        )
    given = {each.year for each in table if each.is_released}
    hidden = [
        f"{each.year} ({each.estimate:g} animals)" if each.year in given else str(each.year)
        for each in table
        if not each.is_released
    ]
    if hidden:
        yield (
            "a relative index or not seen by SLAs, so left out: the estimate of "
            + ", ".join(dict.fromkeys(hidden))
        )


def about_overdue_surveys(account: Account, table: Sequence[Survey]) -> Iterator[str]:
    """Yield warnings if the survey estimates behind a limit are too old.

    One warning is for the latest survey in the user's `table`. Another is for the latest estimate
    that the SLA accepted, if the SLA rejected newer estimates.
    """
    year, given = account.year, account.surveys["year"].tolist()
    # The rule counts a survey whose result came too late for the SLA.
    latest = max(each.year for each in table if each.is_released and each.year <= year)
    if (age := year - latest) > _OVERDUE:
        allowed = 0 if age > _LONG_OVERDUE else account.block_years // 2
        effect = f"only in the block's first {allowed} years" if allowed else "in no year"
        yield (
            f"a survey is overdue: the latest, of {latest}, is {age} years old in {year}, and "
            f"{_OVERDUE} are allowed. The limit is not reduced for that; until a new survey, the "
            f"trials' half-block rule would allow strikes {effect}"
        )
    accepted = max(account.rests_on or given)
    if accepted < given[-1] and year - accepted > _OVERDUE:
        newer = [str(each) for each in given if each > accepted]
        yield (
            f"every estimate that the SLA accepted is overdue: the latest, of {accepted}, is "
            f"{year - accepted} years old in {year}, and {_OVERDUE} are allowed. The SLA did not "
            f"accept the newer estimate{'s' * (len(newer) > 1)} of {brief_list(newer)}. The limit "
            "is not reduced for that"
        )


def about_catches(summary: CatchSummary, table: Sequence[Catch], year: int) -> Iterator[str]:
    """Yield warnings about years that the catch `table` lacks, and catches too recent to be used.

    `year` is the block's first year. There are no warnings if the SLA is known to ignore catches.
    """
    if summary.are_used is False:
        return
    uses = f"the SLA {'uses' if summary.are_used else 'may use'} past strikes"
    if summary.last_year is None:
        yield f"{uses}, but was given none; give them with {option('--catches')}"
    else:
        if gaps := [each for each in summary.missing_years if each < summary.last_year]:
            yield (
                f"{uses}, and the catch table has no rows for {year_ranges(gaps)}, which are read "
                "as having none. If that is right, add rows with a catch of 0"
            )
        if summary.last_year < year - 1:
            yield (
                f"{uses}, and the years after {summary.last_year} are read as having none. If that "
                f"is right, add rows with a catch of 0 up to {year - 1}"
            )
    if late := [catch.year for catch in table if catch.year >= year]:
        yield (
            f"too late for a block that starts in {year}, so left out: the catches of "
            f"{year_ranges(late)}"
        )


def about_memory(state: StateUsed, supplied: Collection[str], year: int) -> Iterator[str]:
    """Yield warnings if an SLA remembers values between blocks, but started without them.

    This applies when no earlier blocks were replayed. `state` records what the SLA read and stored,
    and `supplied` names the remembered values that the user gave.
    """
    replay = (
        f"replay the earlier blocks with {option('--since YEAR')}. If this is the SLA's first "
        f"block, say so with {option(f'--since {year}')}"
    )
    missing = [name for name in state.memory_names if name not in supplied]
    if missing or ("memory" in state.inputs_read and not (supplied or state.other_names)):
        example = (missing or ["NAME"])[0]
        give = option(f"--memory {example}=VALUE", f'memory={{"{example}": VALUE}}')
        what = f"has no value for {brief_list([*map(repr, missing)])}" if missing else "is empty"
        yield (
            f"the SLA uses its memory, which {what} here, as if there had been no earlier block. "
            f"Give the real values with {give}, or {replay}"
        )
    if state.other_names:
        yield (
            f"the SLA keeps {brief_list(state.other_names)} from block to block, but starts afresh "
            f"here, as if there had been no earlier block. You can {replay}"
        )


def about_random_numbers(state: StateUsed, seed: int) -> Iterator[str]:
    """Warn if the limit depends on the seed."""
    if "random numbers" in state.inputs_read:
        yield (
            f"the SLA draws random numbers, so this is its limit for {option(f'--seed {seed}')}; "
            "another seed may give another limit"
        )


def about_check(finding: CheckFinding | None) -> Iterator[str]:
    """Yield a warning if the quick check of the SLA's code found a problem (`finding`).

    This is the same check that an SLA gets before trials are run.
    """
    if finding:
        yield finding.message + (" Trials would refuse this SLA" if finding.rejects_sla else "")


def early_surveys(used: Sequence[Survey], year: int) -> Iterator[str]:
    """Yield a note if the SLA was given an estimate that trials would hold back as too recent.

    `used` has the surveys that the SLA was given, for the block that starts in `year`.
    """
    if early := [str(each.year) for each in used if each.year > year - _TRIALS_RELEASE_LAG]:
        yield (
            f"the SLA was given the estimate of {', '.join(early)}. After their first block the "
            f"trials would hold it back until the next, as "
            f"{option(f'--release-lag {_TRIALS_RELEASE_LAG}')} does"
        )
