"""One block's limit, with what the SLA was given and the steps that it took."""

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
        notes: what the reader should know about this limit.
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
        return cls(
            sla=label,
            year=block.year,
            block_years=block.block_years,
            block_need=block.need,
            block_limit=min(limit, block.need),
            uncut_limit=limit,
            surveys=pd.DataFrame(surveys),
            steps=steps,
        )
