"""One block's limit, with what the SLA was given and the steps that it took."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.sla.blocks import Block, VectorBlock
from mse.sla.calling import Caller


@attrs.frozen(kw_only=True, eq=False)
class Account:
    """How an SLA arrived at one block's limit.

    Attributes:
        year, block_years, block_need: the block's first year, its length and its total need.
        block_limit: the strikes allowed over the block. `uncut_limit` is the SLA's own answer,
            before it was cut to need.
        surveys: year, estimate, cv and alpha, and a column for each step about the surveys.
        steps: the SLA's other steps, by name.
        rests_on: the years of the estimates that the SLA's step `accepted` marks, or None if it has
            no such step.
        notes: what the reader should know about this limit, starting with the age of its estimates.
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

    @classmethod
    def of(cls, label: str, caller: Caller, block: VectorBlock) -> "Account":
        """Ask the SLA for the limit of a block of one replicate, and then for its steps."""
        limit, own = float(caller(block)[0]), Block(block, 0, {})
        surveys: dict[str, Any] = {
            "year": own.survey_years,
            "estimate": own.estimates,
            "cv": np.where(own.estimates > 0, own.cvs, np.nan),
            "alpha": own.alphas,
        }
        steps = {}
        for name, step in caller.explain(block).items():
            if isinstance(step, np.ndarray | list) and np.shape(step) == own.estimates.shape:
                surveys[f"{name} (SLA)" if name in surveys else str(name)] = step
            else:
                steps[str(name)] = step.tolist() if hasattr(step, "tolist") else step
        given, accepted = own.survey_years, np.asarray(surveys.get("accepted", ()))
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
    *earlier, latest = years
    age = f"{now - latest} year{'' if now - latest == 1 else 's'} old in {now}"
    if not earlier:
        return f"the estimate of {latest}, which is {age}"
    if len(years) > 6:
        return f"{len(years)} estimates from {earlier[0]} to {latest}, of which the latest is {age}"
    return f"the estimates of {', '.join(map(str, earlier))} and {latest}; the latest is {age}"
