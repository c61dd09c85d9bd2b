"""Rebuilding trajectories from the seed and the stored strike limits, without running the SLA."""

from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.trial import Trial
from mse.errors import MseError
from mse.model.calendar import Calendar
from mse.model.closed_loop import Outcome, run_closed_loop
from mse.model.draws import optional_parameters_of
from mse.model.operating_model import model_of
from mse.model.past_deaths import PastDeaths
from mse.model.world import World
from mse.run.batch import Batch
from mse.run.store import ResultCell, limit_column


class ReplayError(MseError):
    """Simulating with the stored strike limits did not reproduce the stored statistics."""


@attrs.frozen(eq=False)
class Replay:
    """The trajectories of some stored replicates of one SLA on one trial."""

    trial: Trial
    world: World
    outcome: Outcome

    @classmethod
    def of(cls, cell: ResultCell, trial: Trial, batch: Batch) -> "Replay":
        """Simulate the replicates in `batch` again, using their stored strike limits.

        `cell` holds the stored results of one SLA on this trial. Raise `ReplayError` if the
        simulation does not match the stored statistics.
        """
        names = ["D1", "D10", *map(limit_column, range(len(Calendar.of(trial).block_starts)))]
        span = range(int(batch.replicates.min()), int(batch.replicates.max()) + 1)
        d1, d10, *limits = cell.read(names, span)[:, batch.replicates - span.start]
        world, remaining = batch.world(trial), iter(limits)
        outcome = run_closed_loop(trial, world, lambda _: next(remaining))
        first, final = outcome.numbers.one_plus[[0, -1]] / world.start.one_plus_levels.capacity
        if not np.allclose(final, [d1, d10 * first], rtol=1e-6, atol=1e-9):
            raise ReplayError(
                f"the trajectories of {cell.sla} on {trial.name} do not lead to the stored "
                "statistics; the folder was changed, or made by a release with other numbers"
            )
        return cls(trial, world, outcome)

    @property
    def need_satisfaction(self) -> Floats:
        """The share of need that is met, with shape (years of management, replicates).

        Every year of a block has the same value: the block's strikes divided by the block's need,
        capped at 1. If the simulation ends partway through a block, that block's values are NaN.
        """
        length, horizon = self.trial.hunt.block_years, self.trial.years.horizon
        strikes = self.outcome.block_strikes(horizon // length)
        needs = np.array(Calendar.of(self.trial).needs[: len(strikes)])[:, None]
        shares = np.divide(strikes, needs, out=np.ones_like(strikes), where=needs > 0)
        cut_short = np.full((horizon % length, strikes.shape[1]), np.nan)
        return np.concatenate([np.repeat(np.minimum(shares, 1), length, axis=0), cut_short])

    def by_year(self) -> dict[str, Floats]:
        """Return the trajectories table's columns, each of shape (model years, replicates)."""
        trial, start, outcome = self.trial, self.world.start, self.outcome
        years = range(trial.years.start, trial.years.end + 1)
        managed = trial.years.management - years.start
        shape = (len(years), len(self.world.draws))
        strikes = np.zeros(shape)
        past_strikes, _ = PastDeaths.of(trial).strikes_and_bycatch(self.world.draws)
        strikes[:managed] = past_strikes.sum(axis=1)
        strikes[managed:-1] = outcome.strikes
        satisfaction, estimate, cv, alpha = np.full((4, *shape), np.nan)
        satisfaction[managed:-1] = self.need_satisfaction
        surveys = outcome.surveys
        shown = surveys.years >= years.start
        rows = surveys.years[shown] - years.start
        estimate[rows], alpha[rows] = surveys.estimates[shown], surveys.alphas[shown]
        cv[rows] = np.where(surveys.estimates[shown] > 0, surveys.cvs[shown], np.nan)
        visitors = np.full(shape, np.nan)
        if (present := self.world.visitors(trial)) is not None:
            visitors[managed:] = present
        unhunted = self.world.no_strikes
        past, past_mature = start.past_one_plus[:-1], start.past_mature_females[:-1]
        return {
            "one_plus": np.concatenate([past, outcome.numbers.one_plus]),
            "mature_females": np.concatenate([past_mature, outcome.numbers.mature_females]),
            "strikes": strikes,
            "need_satisfaction": satisfaction,
            "estimate": estimate,
            "cv": cv,
            "alpha": alpha,
            "one_plus_no_strikes": np.concatenate([past, unhunted.one_plus]),
            "mature_females_no_strikes": np.concatenate([past_mature, unhunted.mature_females]),
            "visitors": visitors,
        }


def parameter_columns(trial: Trial, world: World) -> dict[str, Any]:
    """Return each replicate's population parameters, both sampled and derived, by column name.

    `world` holds the trial's simulated replicates. The option `--parameters` can read a table of
    these columns.
    """
    draws = world.draws
    # Every model's table has these columns, which are blank unless the model fills them.
    derived = ("max_birth_rate", "resilience", "birth_rate_at_k", "compensation")
    columns: dict[str, Any] = {
        "msyr": trial.population.msyr,
        "draw": world.streams.replicates,
        "parturition_age": draws.parturition_age,
        "calf_survival": draws.calf_survival,
        "adult_survival": draws.adult_survival,
        "carrying_capacity": draws.carrying_capacity,
        f"one_plus_{trial.anchor.year}": world.anchor_abundance(trial),
        f"one_plus_{trial.years.start}": draws.initial_one_plus,
        "additional_cv": draws.additional_cv,
        **{name: getattr(draws, name) for name in optional_parameters_of(trial)},
        **dict.fromkeys(derived, np.full(len(draws), np.nan)),
        **model_of(trial).parameter_columns(draws),
    }
    if not np.isnan(ages := columns["parturition_age"]).any():
        columns["parturition_age"] = ages.astype(np.int64)
    return columns
