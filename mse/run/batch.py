"""Simulating a batch of replicates: drawing population parameters, then running SLAs on trials."""

import functools
from collections.abc import Hashable

import attrs
import numpy as np

from mse._util.arrays import Ints, as_ints
from mse.compiled.streams import Streams
from mse.definition.trial import Trial
from mse.errors import MseError, recorded_warnings
from mse.model.closed_loop import Outcome, run_closed_loop
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws
from mse.model.world import World, world_key
from mse.plugins.calling import LimitError, describe_inputs
from mse.plugins.kinds import caller_for
from mse.plugins.spec import SLASpec


class SLAError(MseError):
    """An SLA raised an exception, or returned something other than a limit."""


@attrs.define(eq=False)
class Batch:
    """A set of replicates, numbered from 1, for trials that share the same parameter draws.

    A `World` is the part of a simulation that is the same for every SLA, and trials with the same
    `world_key` can share one. Only the latest `World` is cached, so run such trials consecutively.

    Attributes:
        draws: each replicate's population parameters. If None, they are drawn by conditioning the
            first trial that is run.
        warnings: the warnings that the operating model gave while building the latest `World`.
    """

    seed: int
    replicates: Ints = attrs.field(converter=as_ints)
    draws: Draws | None = None
    warnings: list[str] = attrs.field(factory=list, init=False)
    _worlds: dict[Hashable, World] = attrs.field(factory=dict, init=False)

    def world(self, trial: Trial) -> World:
        """Return the part of a trial's simulation that is the same for every SLA.

        That part holds the populations at the start of management, the projection with no strikes,
        and the random numbers of the surveys.
        """
        key = world_key(trial)
        if key not in self._worlds:
            self._worlds.clear()
            if self.draws is None:
                problem, numbers = ConditioningProblem.of(trial), self.replicates.tobytes()
                # `check_feasible` gives conditioning's warnings once, before any batch.
                with recorded_warnings():
                    self.draws = _conditioned(_DrawsKey(problem, self.seed, numbers, trial))
            with recorded_warnings() as self.warnings:
                self._worlds[key] = World(trial, self.draws, Streams(self.seed, self.replicates))
        return self._worlds[key]

    def outcome(self, sla: SLASpec, trial: Trial) -> Outcome:
        """Run an SLA on a trial. If the SLA fails, raise an `SLAError` that names the replicate."""
        try:
            return run_closed_loop(trial, self.world(trial), caller_for(sla, f"trial {trial.name}"))
        except LimitError as error:
            if error.column is not None:
                replicate = self.replicates[error.column]
                raise SLAError(
                    f"SLA {sla.label} failed in trial {trial.name}, replicate {replicate}, year "
                    f"{error.block.year}: {error}\n"
                    f"  Its inputs: {describe_inputs(error.block, error.column)}"
                ) from error
            # An exception from numpy code names no replicate. Run each half of the batch in turn,
            # recursively, to find the replicate that fails.
            assert self.draws is not None
            for half in np.array_split(np.arange(self.replicates.size), 2):
                Batch(self.seed, self.replicates[half], self.draws[half]).outcome(sla, trial)
            raise SLAError(
                f"SLA {sla.label} failed in trial {trial.name}, year {error.block.year}, on "
                f"replicates {self.replicates[0]} to {self.replicates[-1]} together. It works "
                f"on fewer replicates at a time, so it may be mixing them: {error}"
            ) from error


@attrs.frozen
class _DrawsKey:
    """The key under which a sample of population parameters from a posterior is cached.

    The key consists of the inputs that determine the posterior (`problem`), the seed and the
    replicate numbers. `trial` is any trial with those inputs. It is needed for sampling, but is
    ignored when keys are compared.
    """

    problem: ConditioningProblem
    seed: int
    replicates: bytes
    trial: Trial = attrs.field(eq=False)


@functools.lru_cache(maxsize=128)
def _conditioned(asked: _DrawsKey) -> Draws:
    """Sample population parameters from the posterior, for the trial and replicates in `asked`.

    The result is cached, because tuning and plain-Python SLAs use the same replicates repeatedly.
    """
    replicates = np.frombuffer(asked.replicates, np.int64)
    return sample_posterior(asked.trial, Streams(asked.seed, replicates))
