"""The RMP's single-stock trials under the CLA, beside the table of Johnson and Punt (2015)."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse.definition.trial import Trial
from mse.model.rmp import RmpStock
from mse.plugins.finding import resolve_sla
from mse.report.published import PUBLISHED_REPLICATES, reference_table, small_runs
from mse.run.batch import SLAError
from mse.run.simulator import Simulator
from mse.run.tasks import CHUNK, Request

TUNINGS = {"0.72": "cla", "Norway": "cla,quantile=0.5,slope=4.7157"}
_ROUNDING = 0.0005


@attrs.frozen(kw_only=True)
class RmpNumber:
    """A number of the published table, beside ours.

    `low` and `high` bound 95% of what a run of 400 would give, if our run's error is counted too.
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
        """The verdict: "agrees" if the published value, give or take its rounding, is in range."""
        is_in_range = self.low - _ROUNDING <= self.published <= self.high + _ROUNDING
        return "agrees" if is_in_range else "differs"


def rmp_numbers(trials: Sequence[Trial], replicates: int, simulator: Simulator) -> list[RmpNumber]:
    """Run trials of the grid `rmp` at both tunings, and return every published number of each."""
    slas = {tuning: resolve_sla(sla) for tuning, sla in TUNINGS.items()}
    span = range(1, replicates + 1)
    chunks: dict[tuple[str, str], list[Floats]] = {}
    requests = (Request(sla, trial, span) for trial in trials for sla in slas.values())
    # With a chunk named, even so few replicates are shared among the workers.
    for request, result, _ in attrs.evolve(simulator, chunk=CHUNK).run(requests, _by_replicate):
        if isinstance(result, SLAError):
            raise result
        chunks.setdefault((request.trial.name, request.sla.label), []).append(result)
    rows = reference_table("johnson-punt-2015").to_dict("records")
    table = {(row["trial"], row["tuning"]): row for row in rows}
    runs, widening = small_runs(replicates, simulator.seed), _widening(replicates)
    found = []
    for trial in trials:
        for tuning, sla in slas.items():
            values = np.hstack(chunks[trial.name, sla.label])
            ours, in_runs = _summaries(values, np.arange(replicates)), _summaries(values, runs)
            for statistic, value in ours.items():
                ends = np.percentile(in_runs[statistic], [2.5, 97.5])
                low, high = (value + widening * (ends - value)).tolist()
                found.append(
                    RmpNumber(
                        trial=trial.name,
                        tuning=tuning,
                        statistic=statistic,
                        published=table[trial.name, tuning][statistic],
                        ours=float(value),
                        low=low,
                        high=high,
                    )
                )
    return found


def _widening(replicates: int) -> float:
    """Return the error of the gap between their run and ours, over that of their run alone."""
    return math.sqrt(1 + PUBLISHED_REPLICATES / replicates)


def _by_replicate(request: Request, statistics: dict[str, Floats], limits: Floats) -> Floats:
    """Return the rows that `_summaries` reads. Catches are over the mature K."""
    trial = request.trial
    stock = RmpStock.of(trial.population, trial.rmp)
    mature_k = trial.priors.carrying_capacity[0] * stock.share_at_k(stock.maturity)
    yearly = np.repeat(limits / trial.hunt.block_years, trial.hunt.block_years, axis=0) / mature_k
    catch, changes = yearly.sum(axis=0), np.abs(np.diff(yearly, axis=0)).sum(axis=0)
    return np.stack([catch, statistics["D1_F"], statistics["D2_F"], changes, catch - yearly[-1]])


def _summaries(values: Floats, runs: Ints) -> dict[str, Floats]:
    """Return the table's columns for the replicates at the places `runs`, along its last axis."""
    catch, final, lowest, changes, before_changes = np.sort(values[:, runs])
    count = runs.shape[-1]
    return {
        "catch_med": np.median(catch, axis=-1),
        "catch_5": catch[..., count // 20 - 1],
        "catch_96": catch[..., -(count // 20)],
        "catch_mean": catch.mean(axis=-1),
        "final_med": np.median(final, axis=-1),
        "final_5": final[..., count // 20 - 1],
        "final_96": final[..., -(count // 20)],
        **{f"lowest_{p}": lowest[..., count * p // 100 - 1] for p in (5, 10, 25)},
        "aav": changes.sum(axis=-1) / before_changes.sum(axis=-1),
    }
