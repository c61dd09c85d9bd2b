"""What the hunters of one replicate may strike in a year, and what they do strike."""

from fractions import Fraction

import attrs

from mse.compiled.streams import Streams
from mse.definition.trial import Trial


def limit_of_year(trial: Trial, t: int, from_sla: Fraction) -> Fraction:
    """Return the limit a of year t of management.

    (M36)  a = the agreed limit, if the year has one, and otherwise its share of the SLA's limit
    """
    agreed = trial.hunt.agreed_limits
    return Fraction(agreed[t]) if t < len(agreed) else from_sla


@attrs.define
class PlainHunters:
    """The hunters, with what is left of each block's unused strikes, by the block's number."""

    trial: Trial
    streams: Streams
    unused: dict[int, float] = attrs.field(factory=dict)

    def strikes(self, t: int, a: float) -> float:
        """Return the strikes C of year t, whose limit is a.

        (M37)  C = u·(a + min(cap·a, U)),  with the use u ~ Uniform(ū_t − spread, ū_t + spread)

        U is the sum of the unused strikes of this block, and of the n blocks before it.
        """
        hunt, year = self.trial.hunt, self.trial.years.management + t
        block, n = t // hunt.block_years, hunt.carryover_blocks
        self.unused = {b: left for b, left in self.unused.items() if b >= block - n}
        (mean,) = self.trial.scheduled(hunt.use, [year])
        u = mean + hunt.use_spread * (2 * self.streams.uniform("use of limit", [year]).item() - 1)
        C = u * (a + min(hunt.carryover_cap * a, sum(self.unused.values())))
        self._record(block, a, C)
        return C

    def _record(self, block: int, a: float, C: float) -> None:
        """Bring the unused strikes up to date.

        (M38)  this block's gain max(a − C, 0);  and max(C − a, 0) is taken from the oldest first
        """
        self.unused[block] = self.unused.get(block, 0) + max(a - C, 0)
        excess = max(C - a, 0)
        for b in sorted(self.unused):
            taken = min(self.unused[b], excess)
            self.unused[b] -= taken
            excess -= taken
