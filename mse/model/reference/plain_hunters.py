"""The yearly limits and the strikes actually made in one replicate, with carryover."""

from fractions import Fraction

import attrs

from mse.compiled.streams import Streams
from mse.definition.trial import Trial


def limit_of_year(trial: Trial, t: int, from_sla: Fraction) -> Fraction:
    """Return the strike limit, a, for year t of management.

    `from_sla` is that year's share of the SLA's block limit. A trial may instead fix the limits of
    its first years, as agreed in advance.

    (M36)  a = the agreed limit, if the year has one, and otherwise its share of the SLA's limit
    """
    agreed = trial.hunt.agreed_limits
    return Fraction(agreed[t]) if t < len(agreed) else from_sla


@attrs.define
class PlainHunters:
    """The hunters of one replicate. `unused` maps a block's number to its unused strikes."""

    trial: Trial
    streams: Streams
    unused: dict[int, float] = attrs.field(factory=dict)

    def strikes(self, t: int, a: float) -> float:
        """Return the strikes C made in year t, given that year's limit a.

        The hunters use a random share u of the strikes available, with the mean ū_t. Unused strikes
        may be carried over, up to the share `cap` of the year's limit.

        (M37)  C = u·(a + min(cap·a, U)),  with the use u ~ Uniform(ū_t − spread, ū_t + spread)

        U is the sum of the unused strikes of this block and of the `hunt.carryover_blocks` blocks
        before it.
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
        """Update each block's store of unused strikes, after a year with limit a and strikes C.

        (M38)  max(a − C, 0) is added to this block's store;
               max(C − a, 0) is taken from the stores, oldest first
        """
        self.unused[block] = self.unused.get(block, 0) + max(a - C, 0)
        excess = max(C - a, 0)
        for b in sorted(self.unused):
            taken = min(self.unused[b], excess)
            self.unused[b] -= taken
            excess -= taken
