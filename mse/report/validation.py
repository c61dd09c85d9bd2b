"""Recomputing the published numbers, also under each reading that the sources leave open."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from mse._util.arguments import check_seed, whole_number
from mse._util.progress import Progress
from mse.definition.grids import load_trials
from mse.definition.trial import Trial
from mse.plugins.finding import resolve_slas
from mse.report.exact_checks import ExactCheck, exact_checks
from mse.report.published import (
    PUBLISHED_REPLICATES,
    WITTING_SLAS,
    Agreement,
    Percentiles,
    Target,
    judge,
    paper_targets,
    program_targets,
    small_runs,
)
from mse.run.simulator import Simulator
from mse.run.workers import Workers

DEFAULT_REPLICATES = 10_000
# Every replicate is held in memory.
_MOST_REPLICATES = 100_000


@attrs.frozen
class Reading:
    """One way to read a point that the sources leave open.

    `parameters` are added to Witting's SLAs, `settings` to every trial, and `period` to N9.
    """

    name: str
    meaning: str
    parameters: str = ""
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    period: str = ""

    def sla(self, name: str) -> str:
        """Return the SLA that stands for the named one under this reading."""
        is_changed = self.parameters and name in WITTING_SLAS
        return f"{name},{self.parameters}" if is_changed else name

    def statistic(self, name: str) -> str:
        """Return the statistic that stands for the named one under this reading."""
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


@attrs.frozen(kw_only=True)
class ValidationResults:
    """All the comparisons. `readings` has the paper's again under each open reading."""

    replicates: int
    seed: int
    exact: list[ExactCheck]
    program: list[Agreement]
    paper: list[Agreement]
    readings: Mapping[str, list[Agreement]]


def validate(
    *, replicates: int = DEFAULT_REPLICATES, seed: int = 1, jobs: int | None = None
) -> dict[str, pd.DataFrame]:
    """Recompute the published numbers, as `mse validate` does.

    Args:
        replicates: of each trial, from 400 to 100,000.
        seed: for all the random numbers.
        jobs: how many workers to use; by default one for each core.

    Returns:
        A table for each of "exact" and "program" (against the IWC's control program), "paper"
        (against Witting 2017) and "readings". docs/validation.md describes their columns.
    """
    found = run_validation(replicates=replicates, seed=seed, jobs=jobs)
    readings = [{"reading": name} | _row(f) for name, rows in found.readings.items() for f in rows]
    return {
        "exact": pd.DataFrame(map(attrs.asdict, found.exact)),
        "program": pd.DataFrame(map(_row, found.program)),
        "paper": pd.DataFrame(map(_row, found.paper)),
        "readings": pd.DataFrame(readings),
    }


def run_validation(
    *, replicates: int, seed: int, jobs: int | None, progress: Progress | None = None
) -> ValidationResults:
    """Run every comparison. The arguments are those of `validate`."""
    replicates = whole_number("replicates", replicates, PUBLISHED_REPLICATES, _MOST_REPLICATES)
    seed, workers, progress = check_seed(seed), Workers(jobs), progress or Progress()
    grid = load_trials(grid="evaluation")
    program, paper = program_targets(grid), paper_targets(grid)
    # Readings with the same trials run together, and share what they can.
    groups = [[ADOPTED, *(reading for reading in OPEN_READINGS if not reading.settings)]]
    groups += [[reading] for reading in OPEN_READINGS if reading.settings]
    progress.expect(len(groups))
    found: dict[str, list[Agreement]] = {}
    with workers:
        for group in groups:
            wanted = [(reading, target) for reading in group for target in paper]
            wanted += [(ADOPTED, target) for target in program if ADOPTED in group]
            trials = [trial.with_settings(group[0].settings) for trial in grid]
            findings = _findings(wanted, trials, replicates, seed, workers)
            for (reading, _), finding in zip(wanted, findings, strict=True):
                found.setdefault(reading.name, []).append(finding)
            progress.advance(1)
    return ValidationResults(
        replicates=replicates,
        seed=seed,
        exact=exact_checks(),
        program=found[ADOPTED.name][len(paper) :],
        paper=found[ADOPTED.name][: len(paper)],
        readings={reading.name: found[reading.name] for reading in OPEN_READINGS},
    )


def _findings(
    wanted: Sequence[tuple[Reading, Target]],
    trials: Sequence[Trial],
    replicates: int,
    seed: int,
    workers: Workers,
) -> list[Agreement]:
    """Simulate the trials once, and judge each target under its reading."""
    asked = [((r.sla(target.sla), r.statistic(target.statistic)), target) for r, target in wanted]
    slas = list(dict.fromkeys(sla for (sla, _), _ in asked))
    statistics = list(dict.fromkeys(statistic for (_, statistic), _ in asked))
    simulator = Simulator(seed=seed, workers=workers)
    values = simulator.values(resolve_slas(slas), trials, statistics, range(1, replicates + 1))
    names, runs = [trial.name for trial in trials], small_runs(replicates, seed)

    def percentiles(key: tuple[str, str, str]) -> Percentiles:
        sla, statistic, trial = key
        replicated = values[slas.index(sla), names.index(trial), statistics.index(statistic)]
        return Percentiles.of(replicated, runs)

    keys = list(dict.fromkeys((*each, name) for each, target in asked for name in target.trials))
    known = dict(zip(keys, workers.map(percentiles, keys), strict=True))
    return [judge(t, {name: known[*each, name] for name in t.trials}) for each, t in asked]


def _row(finding: Agreement) -> dict[str, object]:
    target = finding.target
    return {
        "sla": target.sla,
        "trial": target.where,
        "statistic": target.statistic,
        "percentile": target.percent,
        "published": target.value,
        "is_bound": target.is_bound,
        "ours": finding.ours,
        "low": finding.low,
        "high": finding.high,
        "verdict": finding.verdict,
        "is_borderline": finding.is_borderline,
        "uses_calibration": target.uses_calibration,
    }
