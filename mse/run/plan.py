"""A run's options, resolved and checked before any work starts."""

import hashlib
import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from mse.conditioning.given import GivenDraws, check_given_draws, read_given_draws
from mse.conditioning.problem import Problem
from mse.definition.catalogue import GridChoice, TrialChoice, load_trials
from mse.definition.trial import Trial
from mse.errors import InputError, MseWarning
from mse.files import file_name_for
from mse.run.limits import DEFAULT_REPLICATES, check_replicates, check_seed
from mse.sla.parameters import written
from mse.sla.resolve import resolve_slas
from mse.sla.spec import SLASpec


@attrs.frozen(kw_only=True, eq=False)
class Plan:
    slas: list[SLASpec]
    trials: list[Trial]
    replicates: int
    seed: int
    given: GivenDraws | None = None
    precision: float | None = None
    command: list[str] | None = None

    @classmethod
    def of(
        cls,
        sla: Any,
        trials: TrialChoice = None,
        *,
        grid: GridChoice = None,
        settings: Mapping[str, Any] | None = None,
        replicates: int | None = None,
        seed: int = 1,
        parameters: str | os.PathLike[str] | None = None,
        precision: float | None = None,
    ) -> "Plan":
        slas, chosen = resolve_slas(sla), load_trials(trials, grid=grid, settings=settings)
        if precision is not None and not 0 < precision < math.inf:
            raise InputError(f"the precision must be above 0, not {precision}")
        given = None if parameters is None else read_given_draws(Path(parameters), chosen)
        if replicates is None and given:
            replicates = min(given.rows_for(trial).size for trial in chosen)
        return cls(
            slas=slas,
            trials=chosen,
            replicates=check_replicates(DEFAULT_REPLICATES if replicates is None else replicates),
            seed=check_seed(seed),
            given=given,
            precision=precision,
        )

    def check_draws(self) -> None:
        """Refuse trials that cannot be conditioned, or cannot use the given draws."""
        from mse.conditioning.posterior import check_feasible

        users: dict[bytes, dict[Problem, Trial]] = {}
        for trial in self.trials:
            rows = self.given.rows_for(trial).tobytes() if self.given else b""
            users.setdefault(rows, {}).setdefault(Problem.of(trial), trial)
        for sharing in users.values():
            for trial in sharing.values():
                if self.given:
                    check_given_draws(self.given, trial, self.replicates)
                else:
                    check_feasible(trial, self.seed)
            if self.given and len(sharing) > 1:
                names = ", ".join(trial.name for trial in sharing.values())
                message = f"{names} would be conditioned differently, but use the same given draws"
                warnings.warn(message, MseWarning, stacklevel=2)

    def request(self) -> dict[str, Any]:
        """What the manifest records of this run."""
        return {
            "slas": [sla.label for sla in self.slas],
            "trials": [trial.name for trial in self.trials],
            "replicates": self.replicates,
            "precision": self.precision,
        }

    def folder_name(self) -> str:
        """A name that is the same for the same run, and different for any other."""
        slas = [(sla.source_hash, [*map(written, sla.values.values())]) for sla in self.slas]
        histories = list(dict.fromkeys(trial.history for trial in self.trials))
        trials = [
            (attrs.evolve(t, description=""), histories.index(t.history)) for t in self.trials
        ]
        parts = (
            self.request(),
            slas,
            trials,
            histories,
            self.seed,
            self.given and self.given.digest,
        )
        digest = hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:6]
        return f"{file_name_for(self.slas[0].label).rpartition('-')[0]}-{digest}"
