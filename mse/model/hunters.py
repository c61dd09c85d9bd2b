"""How the strikes made can differ from an SLA's limits, equations (M36) to (M38).

Limits may be agreed in advance, hunters may use only part of a limit, and unused strikes may be
carried over to later years.
"""

from collections import deque

import numpy as np

from mse._util.arrays import Floats
from mse.compiled.streams import Streams
from mse.definition.trial import Trial


class Hunters:
    """Converts the strikes that an SLA allows into the strikes actually made, block by block.

    Attributes:
        struck: the strikes of each block so far, with shape (years, replicates).
    """

    def __init__(self, trial: Trial, streams: Streams) -> None:
        self._trial, self._streams = trial, streams
        self.struck: list[Floats] = []
        # The unused strikes that remain from each recent block, oldest block first.
        self._unused: deque[Floats] = deque(maxlen=trial.hunt.carryover_blocks + 1)

    @classmethod
    def of(cls, trial: Trial, streams: Streams) -> "Hunters | None":
        """Return a trial's hunters, or None if the strikes always equal the SLA's limits."""
        is_simple = trial.hunt.use.is_always(1) and not trial.hunt.agreed_limits
        return None if is_simple else cls(trial, streams)

    def agreed_in(self, block: int) -> tuple[float, ...]:
        """Return the yearly limits agreed in advance that fall in a block, numbered from 0.

        The result is empty if the SLA sets the limit for all of the block's years.
        """
        length = self._trial.hunt.block_years
        return self._trial.hunt.agreed_limits[block * length :][:length]

    def hunt(self, start: int, from_sla: Floats) -> Floats:
        """Return the strikes C made in each year of the block that begins in the year `start`.

        `from_sla` is the SLA's limit for each of those years, as (years, replicates). Below, u is
        the share of the available strikes that the hunters use, and cap is `hunt.carryover_cap`.

        (M36)  the year's limit a is the agreed one, or else the SLA's
        (M37)  C = u·(a + min(cap·a, U)),  where U is the unused strikes that have not lapsed
        (M38)  a − C is added to the block's unused strikes; if negative, it comes off the oldest
        """
        hunt, years = self._trial.hunt, range(start, start + len(from_sla))
        allowed = from_sla.copy()
        agreed = self.agreed_in(len(self.struck))
        allowed[: len(agreed)] = np.array(agreed)[:, None]
        use = np.array(self._trial.scheduled(hunt.use, years))[:, None]
        if hunt.use_spread:
            use = use + hunt.use_spread * (2 * self._streams.uniform("use of limit", years) - 1)
        struck = use * allowed
        if hunt.carryover_cap:
            self._unused.append(np.zeros(allowed.shape[1]))
            for row, limit in enumerate(allowed):
                carried = np.minimum(hunt.carryover_cap * limit, sum(self._unused))
                struck[row] = use[row] * (limit + carried)
                self._update_unused(limit - struck[row])
        self.struck.append(struck)
        return struck

    def _update_unused(self, unused: Floats) -> None:
        """Update the strikes that can be carried over, given a year's limit minus its strikes.

        A positive `unused` is credited to the current block. A negative value means that
        carried-over strikes were used, and they are deducted from the oldest block first.
        """
        self._unused[-1] += np.maximum(unused, 0)
        excess = np.maximum(-unused, 0)
        for left in self._unused:
            taken = np.minimum(left, excess)
            left[:] = left - taken
            excess = excess - taken
