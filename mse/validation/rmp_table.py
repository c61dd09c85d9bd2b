"""Comparing the RMP's single-stock trials under the CLA with Johnson and Punt (2015)."""

import functools
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse.definition.trial import Trial
from mse.model.rmp import RmpStock
from mse.plugins.finding import resolve_sla
from mse.run.batch import SLAError
from mse.run.simulator import Simulator
from mse.run.tasks import CHUNK, Request
from mse.validation.published import PUBLISHED_REPLICATES, reference_table, small_runs

TUNINGS = {"0.72": "cla", "Norway": "cla,quantile=0.5,slope=4.7157"}
_ROUNDING = 0.0005
_ROWS = ("catch", "final", "lowest", "changes", "catch before them")
# The published columns that are order statistics: the quantity in `_ROWS`, and its rank among 400.
_RANKS = {
    "catch_med": ("catch", 200.5),
    "catch_5": ("catch", 20),
    "catch_96": ("catch", 381),
    "final_med": ("final", 200.5),
    "final_5": ("final", 20),
    "final_96": ("final", 381),
    "lowest_5": ("lowest", 20),
    "lowest_10": ("lowest", 40),
    "lowest_25": ("lowest", 100),
}
# Our value, and the ends of the range.
_Estimate = tuple[float, float, float]


@attrs.frozen(kw_only=True)
class RmpNumber:
    """A number from the table of Johnson and Punt (2015), with this package's value (`ours`).

    The published run had 400 replicates. `low` and `high` bound 95% of the values that a run of
    that size would give, allowing for the Monte Carlo error in `ours`.
    """

    trial: str
    tuning: str
    statistic: str
    published: float
    ours: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        """The verdict: "agrees" if the published value is from `low` to `high`, or "differs".

        The comparison allows for the rounding of the published value.
        """
        is_in_range = self.low - _ROUNDING <= self.published <= self.high + _ROUNDING
        return "agrees" if is_in_range else "differs"


def rmp_numbers(trials: Sequence[Trial], replicates: int, simulator: Simulator) -> list[RmpNumber]:
    """Run RMP trials under the CLA, and compare the results with Johnson and Punt (2015).

    The CLA is run at both of the paper's tunings: 0.72 and Norway's.
    """
    slas = {tuning: resolve_sla(sla) for tuning, sla in TUNINGS.items()}
    span = range(1, replicates + 1)
    chunks: dict[tuple[str, str], list[Floats]] = {}
    requests = (Request(sla, trial, span) for trial in trials for sla in slas.values())
    # Setting the chunk size makes the workers share the tasks even when there are few replicates.
    for request, result, _ in attrs.evolve(simulator, chunk=CHUNK).run(requests, _by_replicate):
        if isinstance(result, SLAError):
            raise result
        chunks.setdefault((request.trial.name, request.sla.label), []).append(result)
    rows = reference_table("johnson-punt-2015").to_dict("records")
    table = {(row["trial"], row["tuning"]): row for row in rows}
    runs, found = small_runs(replicates, simulator.seed), []
    for trial, (tuning, sla) in itertools.product(trials, slas.items()):
        values = dict(zip(_ROWS, np.hstack(chunks[trial.name, sla.label]), strict=True))
        found += [
            RmpNumber(
                trial=trial.name,
                tuning=tuning,
                statistic=statistic,
                published=table[trial.name, tuning][statistic],
                ours=ours,
                low=low,
                high=high,
            )
            for statistic, (ours, low, high) in _summaries(values, runs).items()
        ]
    return found


def _by_replicate(request: Request, statistics: dict[str, Floats], limits: Floats) -> Floats:
    """Return the five quantities that the published table summarises, for each replicate.

    The rows are the total catch, the final and the lowest depletion of mature females, the sum of
    the absolute year-to-year changes in catch, and the total catch in all years but the last.
    Catches are divided by the carrying capacity of mature whales.
    """
    trial = request.trial
    stock = RmpStock.of(trial.population, trial.rmp)
    mature_k = trial.priors.carrying_capacity[0] * stock.share_at_k(stock.maturity)
    yearly = np.repeat(limits / trial.hunt.block_years, trial.hunt.block_years, axis=0) / mature_k
    catch, changes = yearly.sum(axis=0), np.abs(np.diff(yearly, axis=0)).sum(axis=0)
    return np.stack([catch, statistics["D1_F"], statistics["D2_F"], changes, catch - yearly[-1]])


def _summaries(values: dict[str, Floats], runs: Ints) -> dict[str, _Estimate]:
    """Return this package's value and 95% range for each column of the published table.

    Each entry is (value, low, high). `values` has each simulated quantity by replicate. Each row of
    `runs` has the replicate indices of one resample of 400 replicates, the size of the published
    run.
    """
    catch = values["catch"]
    return {name: ranked_value(values[row], rank) for name, (row, rank) in _RANKS.items()} | {
        "catch_mean": _ratio_of_sums(catch, np.ones_like(catch), runs),
        "aav": _ratio_of_sums(values["changes"], values["catch before them"], runs),
    }


def ranked_value(values: Floats, rank: float) -> _Estimate:
    """Estimate the value that would have this rank, from the lowest, in a run of 400 replicates.

    The published run had that size. `values` has one number for each replicate simulated here. The
    result is the estimate, and the two ends of the 95% range for such a run.
    """
    ordered, (fewest, most) = np.sort(values), _counts_under(rank, values.size)
    ours = np.quantile(ordered, rank / (PUBLISHED_REPLICATES + 1), method="weibull")
    return float(ours), float(ordered[fewest - 1]), float(ordered[most])


@functools.cache
def _counts_under(rank: float, replicates: int) -> Ints:
    """Return the 95% range for how many of our simulated values lie below a published value.

    The published value has this `rank`, from the lowest, in a run of 400 replicates. Our run has
    `replicates` values. If both runs come from the same distribution, the count is beta-binomial
    whatever that distribution is. So the range needs no resampling, which is unreliable in a thin
    tail.
    """
    from scipy.stats import betabinom

    shapes = rank, PUBLISHED_REPLICATES + 1 - rank
    return np.array(betabinom.ppf([0.025, 0.975], replicates, *shapes), np.int64)


def _ratio_of_sums(upper: Floats, lower: Floats, runs: Ints) -> _Estimate:
    """Return sum(upper) / sum(lower) over all the replicates, and the ends of a 95% range.

    The range shows how much the ratio would vary among runs of 400 replicates, the size of the
    published run. It comes from resampling: each row of `runs` has the replicate indices of one
    resample. The range is then widened to allow for the Monte Carlo error of the ratio itself.
    """
    ours = upper.sum() / lower.sum()
    ends = np.percentile(upper[runs].sum(axis=1) / lower[runs].sum(axis=1), [2.5, 97.5])
    low, high = ours + (ends - ours) * math.sqrt(1 + PUBLISHED_REPLICATES / upper.size)
    return float(ours), float(low), float(high)
