"""Checks against the IWC's program that have no Monte Carlo error: same inputs, same outputs."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse._util.arrays import Floats
from mse.compiled.streams import Streams
from mse.definition.grids import load_trials
from mse.definition.trial import Trial, changed_trial
from mse.model.biology import Biology
from mse.model.closed_loop import run_closed_loop
from mse.model.conditioning.draws_table import read_given_draws
from mse.model.draws import Draws
from mse.model.world import World
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import caller_for
from mse.run.batch import Batch
from mse.run.replay import Replay
from mse.sla import SurveyTable
from mse.validation.published import FOLDER, reference_table

# The program prints whole whales and strikes to 0.01, and finds z by its own numerical search.
_WHALES, _SHARE_OF_WHALES, _STRIKES, _DERIVED = 1.0, 0.0005, 0.02, 1e-4
_CASES = {
    "no-strikes": ("catch history, then no strikes", "GF01", "zero"),
    "need-B": ("strikes = need", "GF01", "need"),
    "need-B-five-percent-events": ("strikes = need, 5% events", "GF07", "need"),
    "need-B-18-year-surveys": ("strikes = need, overdue surveys", "GF03", "need"),
}
# Nothing that these checks compare is random.
_SEED = 1


@attrs.frozen
class ExactCheck:
    """The result of one check against the IWC's program, with the largest difference found."""

    check: str
    values: int
    largest_difference: float
    unit: str
    tolerance: str
    verdict: str


def exact_checks() -> list[ExactCheck]:
    """Run all the checks against the IWC's program that involve no random numbers.

    They compare the parameters derived from MSYR and MSYL, the population dynamics, and the timing
    of surveys and strikes.
    """
    return [_derived_parameters(), *_dynamics(), *_timing()]


def _derived_parameters() -> ExactCheck:
    """Compare the parameters that this package and the IWC's program derive from the same inputs.

    They are the resilience (A), the degree of compensation (z) and the birth rate at K (b_K).
    """
    names = ["resilience", "compensation", "birth_rate_at_k"]
    gaps = []
    for msyr, rows in reference_table("iwc-draws").groupby("msyr"):
        trial = _trial("GF01", msyr)
        biology = Biology.of(_draws(trial, len(rows)), trial.population)
        gaps += [getattr(biology, name) / rows[name].to_numpy() - 1 for name in names]
    label = "Dynamics: A, z and b_K from MSYR and MSYL"
    return _judged(label, np.concatenate(gaps), _DERIVED, "relative", f"{_DERIVED:g}")


def _dynamics() -> Iterator[ExactCheck]:
    """Compare yearly numbers of whales with the IWC program's, for SLAs that ignore surveys."""
    recorded = reference_table("iwc-trajectories")
    for case, (words, scenario, sla) in _CASES.items():
        ours, theirs = [], []
        for msyr, rows in recorded[recorded["case"] == case].groupby("msyr"):
            trial, count = _trial(scenario, msyr), rows["draw"].max()
            batch = Batch(_SEED, np.arange(1, count + 1), _draws(trial, count))
            outcome = batch.outcome(resolve_sla(sla), trial)
            by_year = Replay(trial, batch.world(trial), outcome).by_year()
            for name in ("one_plus", "mature_females"):
                ours.append(by_year[name][rows["year"] - trial.years.start, rows["draw"] - 1])
                theirs.append(rows[name].to_numpy())
        yield _whales(f"Dynamics: {words}", np.concatenate(ours), np.concatenate(theirs))


def _timing() -> Iterator[ExactCheck]:
    """Compare the interim SLA's strikes and the numbers of whales with the IWC program's.

    Both programs use the survey estimates that the IWC's program generated.
    """
    for name, rows in reference_table("iwc-interim-replay").groupby("trial"):
        (trial,) = load_trials(str(name), grid="evaluation")
        recorded = rows.pivot(index="year", columns="draw").drop(columns="trial")
        world = _RecordedWorld(trial, recorded)
        outcome = run_closed_loop(trial, world, caller_for(resolve_sla("interim")))
        label = f"Timing: interim on its surveys, {name}"
        gaps = outcome.strikes - recorded["strikes"].to_numpy()
        yield _judged(f"{label}, strikes", gaps, _STRIKES, "strikes", f"{_STRIKES:g}")
        theirs = recorded["one_plus"].to_numpy()
        yield _whales(f"{label}, numbers", outcome.numbers.one_plus[:-1], theirs)


class _RecordedWorld(World):
    """A simulation whose survey estimates are those recorded from the IWC's program.

    An ordinary `World` would simulate the estimates.
    """

    def __init__(self, trial: Trial, recorded: Any) -> None:
        count = recorded["estimate"].shape[1]
        super().__init__(trial, _draws(trial, count), Streams(_SEED, np.arange(1, count + 1)))
        self._recorded = recorded

    def surveyor(self, trial: Trial) -> Any:
        return self

    def observe(self, one_plus: Floats, table: SurveyTable, row: int) -> None:
        survey: pd.Series[Any] = self._recorded.loc[table.years[row]]
        table.estimates[row], table.cvs[row] = survey["estimate"], survey["cv"]
        table.alphas[row] = np.nan


def _trial(scenario: str, msyr: Any) -> Trial:
    """Return the evaluation trial for a scenario such as "GF01", with its MSYR set to `msyr`.

    The trial has need envelope B. `msyr` need not be a value that the evaluation trials use.
    """
    changes = {"population.msyr": float(msyr)}
    return changed_trial(load_trials(f"{scenario}-2B", grid="evaluation")[0], changes)


def _draws(trial: Trial, count: int) -> Draws:
    """Return the first `count` parameter draws that the IWC's program made for the trial."""
    return read_given_draws(FOLDER / "iwc-draws.csv", [trial]).for_trial(trial)[:count]


def _whales(check: str, ours: Floats, theirs: Floats) -> ExactCheck:
    """Compare this package's numbers of whales (`ours`) with the IWC program's (`theirs`).

    The tolerance allows for that program's rounding. `check` is the name under which the result is
    reported.
    """
    allowed = np.maximum(_WHALES, _SHARE_OF_WHALES * theirs)
    words = f"{_WHALES:g} or {_SHARE_OF_WHALES:.2%}"
    return _judged(check, ours - theirs, allowed, "whales", words)


def _judged(check: str, gaps: Floats, allowed: Floats | float, unit: str, words: str) -> ExactCheck:
    verdict = "agrees" if (np.abs(gaps) <= allowed).all() else "differs"
    return ExactCheck(check, gaps.size, float(np.abs(gaps).max()), unit, words, verdict)
