"""A research candidate that tracks abundance with a Kalman filter. No committee has reviewed it.

`slas.plain_state_space` has the same equations in plain numpy, numbered as in docs/state-space.md.
The compiled steps are imported only when a limit is set, so that listing the SLAs does not load
numba.
"""

import warnings
from typing import Any, ClassVar

import attrs
import numpy as np

from mse import Floats, MseWarning, VectorBlock, VectorSLA
from slas.common import is_fin_whale_history, parameter, removals

_OTHER_STOCK = (
    "The defaults of state-space were chosen for West Greenland fin whales, and these are not "
    "their surveys. It takes half of all surveys to see only part of the stock, so it may put "
    "abundance well above the estimates. Set partial_probability (0 if every survey sees the whole "
    "stock) and reference for this stock, and tune rate"
)


@attrs.frozen(kw_only=True)
class StateSpaceParameters:
    """The parameters of the state-space SLA: first the control law's, then the Kalman filter's."""

    tuning_parameter: ClassVar[str] = "rate"
    needs_catches: ClassVar[bool] = True
    caveat: ClassVar[str] = (
        "state-space uses only the catches between its first and latest surveys. Strikes from the "
        "year of the latest survey onwards are not used, however many there were"
    )

    rate: float = parameter(
        0.0074, "yearly share of N that is struck at `reference`", least=0, most=1
    )
    exponent: float = parameter(0.5, "the limit grows as N to this power", least=0, most=3)
    trend: float = parameter(42.0, "how much the estimated growth rate moves the limit", least=0)
    p: float = parameter(1.0, "how many standard deviations N lies below the filter's mean")
    s: float = parameter(0.5, "a limit of this share of need is raised to need", least=0)
    n: float = parameter(200.0, "protection level: no strikes at n, all at 2n", least=0)
    reference: float = parameter(3000.0, "a typical abundance of the stock", least=1)
    partial_probability: float = parameter(
        0.5, "the chance that a survey sees only part of the stock", least=0, most=1
    )
    share: float = parameter(0.265, "geometric mean share in a partial survey", least=0.001, most=1)
    share_sd: float = parameter(0.54, "standard deviation of ln(share)", least=0, most=10)
    additional_cv: float = parameter(0.2, "survey error beyond the stated CV", least=0, most=10)
    growth: float = parameter(0.02, "prior mean of the yearly growth rate", least=-0.2, most=0.2)
    growth_sd: float = parameter(0.01, "prior standard deviation of growth", least=0, most=0.2)
    process_sd: float = parameter(0.02, "yearly random change in ln abundance", least=0, most=1)


@attrs.frozen(kw_only=True)
class StateSpace(StateSpaceParameters, VectorSLA):
    """A Kalman filter of all surveys: a research candidate that no committee has reviewed."""

    version: ClassVar[int] = 1

    def block_limit(self, block: VectorBlock) -> Floats:
        steps = self.explain(block)
        limit = steps["snapped block limit"] * steps["protection factor"]
        return np.minimum(limit, block.need)

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        from mse.compiled import exp, log
        from slas import pieces
        from slas.pieces.kalman import FilterParameters, track

        if self._has_the_fin_whales_defaults() and not is_fin_whale_history(block):
            warnings.warn(_OTHER_STOCK, MseWarning, stacklevel=1)

        # Equations S1 to S5
        assumed = FilterParameters(*(getattr(self, name) for name in FilterParameters._fields))
        surveys = block.survey_years, block.lognormal_estimates, block.cvs
        found = track(*surveys, _removals_between_surveys(block), assumed)

        # Equations S6 to S8
        N = found.abundance * exp(-self.p * found.sd)
        relative_size = exp(self.exponent * log(np.maximum(N, 1) / self.reference))
        trend_factor = np.maximum(1 + self.trend * (found.growth - self.growth), 0)
        annual_limit = self.rate * self.reference * relative_size * trend_factor
        snapped = pieces.snap_to_need(block.block_years * annual_limit, block.need, s=self.s)
        return {
            "accepted": block.held,
            "chance of partial presence": found.chances,
            "filtered abundance": found.abundance,
            "log sd": found.sd,
            "growth rate": found.growth,
            "N": N,
            "trend factor": trend_factor,
            "annual limit": annual_limit,
            "snapped block limit": snapped,
            "protection factor": pieces.protection_factor(N, n=self.n),
        }

    def _has_the_fin_whales_defaults(self) -> bool:
        fields = attrs.fields(StateSpaceParameters)
        defaults = fields.partial_probability.default, fields.reference.default
        return (self.partial_probability, self.reference) == defaults


def _removals_between_surveys(block: VectorBlock) -> Floats:
    """Return yearly removals, from the first survey's year to the year before the last survey."""
    first, last = block.survey_years[[0, -1]]
    recorded = removals(block)
    first_recorded = block.year - len(recorded)
    if first < first_recorded:
        unrecorded = np.zeros((first_recorded - first, block.replicates))
        recorded, first_recorded = np.concatenate([unrecorded, recorded]), first
    return recorded[first - first_recorded : last - first_recorded]
