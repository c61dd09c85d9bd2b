"""A stock's recorded catches and surveys."""

import math
from typing import Literal

import attrs

SurveyKind = Literal["absolute", "partial", "relative", "excluded"]
REMOVALS = ("male", "female", "male_bycatch", "female_bycatch")


# The lognormal stand-in for a zero estimate (Butterworth and Miyashita): 42 where alpha is 98.6.
PSEUDO_ESTIMATE_PER_ALPHA = 42 / 98.6
PSEUDO_ESTIMATE_CV = -math.log(PSEUDO_ESTIMATE_PER_ALPHA) / math.sqrt(2)


@attrs.frozen(kw_only=True)
class Catch:
    """One year's removals. Halves stand for animals of unknown sex."""

    year: int
    male: float
    female: float
    male_bycatch: float = 0.0
    female_bycatch: float = 0.0

    def __attrs_post_init__(self) -> None:
        for name in REMOVALS:
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"the {name.replace('_', ' ')} number must be 0 or more")


@attrs.frozen(kw_only=True)
class Survey:
    """One abundance estimate.

    `kind` says how conditioning uses it: as the whole 1+ population (`absolute`), as an unknown
    share of it (`partial`), as an index with the others of its `series` (`relative`), or not at
    all (`excluded`). A zero estimate has no `cv`; it has `alpha`, the estimate that one sighting
    would have given. SLAs never see a relative index.
    """

    year: int
    estimate: float
    cv: float | None = None
    alpha: float | None = None
    kind: SurveyKind = "absolute"
    series: str = ""
    seen_by_sla: bool = True

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.estimate < math.inf:
            raise ValueError("an estimate must be 0 or more")
        if self.estimate > 0 and not (self.cv is not None and 0 < self.cv < math.inf):
            raise ValueError("an estimate above zero needs a cv above zero")
        if self.estimate == 0 and not (self.alpha is not None and 0 < self.alpha < math.inf):
            raise ValueError(
                "a zero estimate needs its alpha, the estimate that one sighting would have given"
            )

    @property
    def is_released(self) -> bool:
        """Whether an SLA is given this estimate."""
        return self.seen_by_sla and self.kind != "relative"
