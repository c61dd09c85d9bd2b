"""The points that the sources leave open, each as a change to the SLAs, trials or statistics."""

from collections.abc import Mapping
from typing import Any

import attrs


@attrs.frozen
class Reading:
    """`parameters` are added to Witting's SLAs, `settings` to every trial, and `period` to N9."""

    name: str
    meaning: str
    parameters: str = ""
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    period: str = ""

    def sla(self, name: str) -> str:
        is_changed = self.parameters and name in ("lwFb", "lwFc")
        return f"{name},{self.parameters}" if is_changed else name

    def statistic(self, name: str) -> str:
        return name + self.period if name == "N9" else name


ADOPTED = Reading("ours", "the readings that mse adopts")
OPEN_READINGS = (
    Reading("eq. 10", "equation 10 as printed", parameters="equation_10=printed"),
    Reading("unweighted", "line fits that ignore the CVs", parameters="fit=unweighted"),
    Reading("π 0", "no years of partial presence", settings={"surveys.partial_probability": 0.0}),
    Reading(
        "π 0.811",
        "the probability of partial presence in the IWC's sample file",
        settings={"surveys.partial_probability": 0.811},
    ),
    Reading(
        "allowance",
        "the first block with an overdue survey runs in full",
        settings={"hunt.overdue_rule": "interim-allowance"},
    ),
    Reading("no rule", "overdue surveys stop no strikes", settings={"hunt.overdue_rule": "none"}),
    Reading("20 years", "N9 over the first 20 years", period="_20"),
)
