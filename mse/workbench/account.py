"""`Account`: a report on one block's strike limit, with the SLA's inputs and calculation."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse._util.listing import year_ranges
from mse.definition.history import Catch
from mse.errors import warn
from mse.plugins.calling import Caller
from mse.sla import Block, VectorBlock
from mse.workbench.new_survey import NewSurvey


@attrs.frozen(kw_only=True)
class CatchSummary:
    """The catches from before a block that an SLA was given.

    Attributes:
        first_year, last_year: the first and last years that have a row, or None if none has.
        strikes, female_strikes, bycatch: the totals over those years.
        missing_years: the years from `first_year` up to the block that have no row. The SLA is
            told that there was no catch in them.
        are_used: whether the SLA used the catches. None means that this is not known.
    """

    first_year: int | None
    last_year: int | None
    strikes: float
    female_strikes: float
    bycatch: float
    missing_years: tuple[int, ...]
    are_used: bool | None

    @classmethod
    def of(cls, catches: Sequence[Catch], year: int, are_used: bool | None) -> "CatchSummary":
        """Summarise the catches from before the block that starts in `year`."""
        rows = [catch for catch in catches if catch.year < year]
        years = {catch.year for catch in rows}
        return cls(
            first_year=min(years, default=None),
            last_year=max(years, default=None),
            strikes=sum(catch.male + catch.female for catch in rows),
            female_strikes=sum(catch.female for catch in rows),
            bycatch=sum(catch.male_bycatch + catch.female_bycatch for catch in rows),
            missing_years=tuple(y for y in range(min(years, default=year), year) if y not in years),
            are_used=are_used,
        )

    def __str__(self) -> str:
        if self.first_year is None:
            use = {True: "looked for them", False: "did not use them", None: "may not use them"}
            return f"none from before this block were given. The SLA {use[self.are_used]}."
        span = year_ranges(range(self.first_year, (self.last_year or self.first_year) + 1))
        females = f" ({self.female_strikes:,.10g} counted as females)" if self.strikes else ""
        bycatch = f" and a bycatch of {self.bycatch:,.10g}" if self.bycatch else " and no bycatch"
        gaps = year_ranges(self.missing_years)
        use = {
            True: "The SLA used them.",
            False: "The SLA did not use them.",
            None: "Whether the SLA used them is not known.",
        }
        return (
            f"{self.strikes:,.10g} strikes{females}{bycatch} in {span}, with "
            f"{f'no row for {gaps}' if gaps else 'a row for every year'}. {use[self.are_used]}"
        )


@attrs.frozen(kw_only=True, eq=False)
class Account:
    """How an SLA arrived at one block's limit.

    A "step" is an intermediate value that the SLA's `explain` method reports. `limit` below is the
    function `mse.limit`, which calculates a limit from real data.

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
        new_survey: if `limit` was given results, how the newest estimate compares with the
            estimates that those results simulate.
        catches: the catches that `limit` read, and whether the SLA used them.
        earlier_blocks: the blocks that `limit` replayed first, each with its year, the year of its
            latest survey, its need and its limit.
        memory: what the SLA remembered at the start of the block, by name. It is None if the SLA
            has no memory. In the account of a simulated block, `catches`, `earlier_blocks` and
            `memory` are all None.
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
    catches: CatchSummary | None = attrs.field(default=None, repr=False)
    earlier_blocks: pd.DataFrame | None = attrs.field(default=None, repr=False)
    memory: dict[str, Any] | None = attrs.field(default=None, repr=False)

    @classmethod
    def of(cls, label: str, caller: Caller, block: VectorBlock) -> "Account":
        """Ask an SLA for a block's limit, and then for the intermediate values behind that limit.

        Args:
            label, caller: the SLA's label, and the object that runs the SLA.
            block: a block of one replicate.

        Returns:
            The account of that limit.
        """
        return account_of_limit(float(caller(block)[0]), label, caller, block)


def account_of_limit(limit: float, label: str, caller: Caller, block: VectorBlock) -> Account:
    """Return a report of the inputs and intermediate values behind one strike limit.

    `caller` runs the SLA named `label`, and has just returned `limit` for `block`, which holds a
    single replicate.
    """
    inputs = Block(block, 0, {})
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
    if rests_on is None and {**steps, **surveys}.get("accepted") is not None:
        warn(
            "the SLA's step 'accepted' is not true or false for each survey, so it does not "
            "show which estimates the limit rests on"
        )
    return Account(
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
    """Return a sentence that says which survey estimates a limit is based on, and their age.

    `given` has the years of all the estimates that the SLA received. `rests_on` has the years of
    the estimates that the SLA used, or is None if the SLA does not say. `year` is the block's first
    year.
    """
    if rests_on is None:
        return f"the SLA, which does not say which it uses, was given {_described(given, year)}"
    if not rests_on:
        return "the limit rests on none of the estimates"
    return f"the limit rests on {_described(rests_on, year)}"


def _described(years: Sequence[int], now: int) -> str:
    """Return a phrase that names the survey `years`, and the latest survey's age in year `now`."""
    *earlier, latest = years
    age = f"{now - latest} year{'' if now - latest == 1 else 's'} old in {now}"
    if not earlier:
        return f"the estimate of {latest}, which is {age}"
    if len(years) > 6:
        return f"{len(years)} estimates from {earlier[0]} to {latest}, of which the latest is {age}"
    return f"the estimates of {', '.join(map(str, earlier))} and {latest}; the latest is {age}"
