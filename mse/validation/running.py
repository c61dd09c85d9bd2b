"""Recomputing published results for the fin whale trials, the RMP's trials and two other stocks."""

from collections.abc import Mapping, Sequence

import attrs
import pandas as pd

from mse._util.arguments import check_seed, whole_number
from mse._util.progress import Progress, listener
from mse._util.public_calls import public
from mse.definition.grids import load_trials
from mse.definition.trial import Trial, changed_trial
from mse.errors import warn
from mse.plugins.finding import resolve_slas
from mse.run.simulator import Simulator
from mse.run.workers import Workers
from mse.validation.exact_checks import ExactCheck, exact_checks
from mse.validation.open_points import (
    ADOPTED,
    FITTED_GRID,
    OPEN_READINGS,
    Reading,
    stored_fit,
    with_open_settings,
)
from mse.validation.published import (
    GROUPS,
    PUBLISHED_REPLICATES,
    Agreement,
    Percentiles,
    Target,
    judge,
    paper_targets,
    program_targets,
    small_runs,
)
from mse.validation.published_posteriors import (
    PosteriorNumber,
    gray_whale_numbers,
    humpback_numbers,
)
from mse.validation.rmp_table import RmpNumber, rmp_numbers

DEFAULT_REPLICATES = 10_000
# Every replicate is held in memory.
_MOST_REPLICATES = 100_000
# The CLA is slow, so the RMP's trials get this many times fewer replicates than the other trials.
_RMP_DIVISOR = 25
_FEWEST_RMP_REPLICATES = 200


@attrs.frozen(kw_only=True)
class ValidationResults:
    """The results of all the comparisons that `mse validate` makes.

    Attributes:
        exact, program: the deterministic and the closed-loop comparisons with the IWC's program.
        paper, readings: the comparisons with Witting (2017) on the evaluation grid, and again
            under each alternative interpretation in `OPEN_READINGS`.
        fitted: the comparisons with Witting (2017) on the grid that was fitted to his numbers.
        predicted: each of his numbers, predicted by a fit that did not use that number's group.
        rmp: the RMP's single-stock trials, run with `rmp_replicates` replicates.
        humpback, gray: the posteriors of Southwest Atlantic humpbacks, and of gray whales.
    """

    replicates: int
    seed: int
    exact: list[ExactCheck]
    program: list[Agreement]
    paper: list[Agreement]
    readings: Mapping[str, list[Agreement]]
    fitted: list[Agreement]
    predicted: list[Agreement]
    rmp_replicates: int
    rmp: list[RmpNumber]
    humpback: list[PosteriorNumber]
    gray: list[PosteriorNumber]


@public()
def validate(
    *,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    jobs: int | None = None,
    progress: Progress | bool | None = None,
) -> dict[str, pd.DataFrame]:
    """Recompute the published numbers, as `mse validate` does.

    Args:
        replicates: the number for each fin whale trial, from 400 to 100,000. The RMP's trials get
            a 25th as many, and at least 200.
        seed: the random seed.
        jobs: how many workers to use; by default one for each core.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        A table for each of "exact" and "program" (against the IWC's control program), "paper"
        (against Witting 2017), "readings", "fitted", "predicted", "rmp" (against Johnson and Punt
        2015), "humpback" (against Zerbini et al. 2019) and "gray" (against the IWC's draws).
        docs/validation.md describes their columns.
    """
    told = listener(progress, "Sets of trials")
    found = run_validation(replicates=replicates, seed=seed, jobs=jobs, progress=told)
    if failure := installation_fault(found):
        warn(failure)
    readings = [{"reading": name} | _row(f) for name, rows in found.readings.items() for f in rows]
    return {
        "exact": pd.DataFrame(map(attrs.asdict, found.exact)),
        "program": pd.DataFrame(map(_row, found.program)),
        "paper": pd.DataFrame(map(_row, found.paper)),
        "readings": pd.DataFrame(readings),
        "fitted": pd.DataFrame(map(_row, found.fitted)),
        "predicted": pd.DataFrame(map(_row, found.predicted)),
    } | {
        name: pd.DataFrame(attrs.asdict(each) | {"verdict": each.verdict} for each in numbers)
        for name, numbers in (
            ("rmp", found.rmp),
            ("humpback", found.humpback),
            ("gray", found.gray),
        )
    }


def installation_fault(found: ValidationResults) -> str:
    """Return a message that names the failed exact checks against the IWC's program.

    These checks of dynamics and timing involve no random numbers. Return "" if they all passed.
    """
    failed = "; ".join(check.check for check in found.exact if check.verdict != "agrees")
    return failed and f"this installation differs from the IWC's program in: {failed}"


def run_validation(
    *, replicates: int, seed: int, jobs: int | None, progress: Progress | None = None
) -> ValidationResults:
    """Run every comparison. The arguments are those of `validate`."""
    replicates = whole_number("replicates", replicates, PUBLISHED_REPLICATES, _MOST_REPLICATES)
    seed, workers, progress = check_seed(seed), Workers(jobs), progress or Progress()
    grid, simulator = load_trials(grid="evaluation"), Simulator(seed=seed, workers=workers)
    program, paper = program_targets(grid), paper_targets(grid)
    # Readings that change no trial setting run together, so that they share simulations.
    together = [[ADOPTED, *(reading for reading in OPEN_READINGS if not reading.settings)]]
    together += [[reading] for reading in OPEN_READINGS if reading.settings]
    progress.expect(len(together) + 1 + len(GROUPS) + 2)

    def run(wanted: list[tuple[Reading, Target]], trials: list[Trial]) -> list[Agreement]:
        findings = agreements(wanted, trials, replicates, simulator)
        progress.advance(1)
        return findings

    found: dict[str, list[Agreement]] = {}
    with workers:
        for readings in together:
            wanted = [(reading, target) for reading in readings for target in paper]
            wanted += [(ADOPTED, target) for target in program if ADOPTED in readings]
            trials = [changed_trial(trial, readings[0].settings) for trial in grid]
            for (reading, _), finding in zip(wanted, run(wanted, trials), strict=True):
                found.setdefault(reading.name, []).append(finding)
        in_fit = [attrs.evolve(t, is_calibrated=True, uses_calibration=True) for t in paper]
        reading, _ = stored_fit("nothing")
        fitted = run([(reading, target) for target in in_fit], load_trials(grid=FITTED_GRID))
        predicted = []
        for group in GROUPS:
            reading, values = stored_fit(group)
            left_out = [(reading, t) for t in paper if t.group == group and not t.is_bound]
            predicted += run(left_out, with_open_settings(grid, values))
        rmp_replicates = max(_FEWEST_RMP_REPLICATES, replicates // _RMP_DIVISOR)
        rmp = rmp_numbers(load_trials(grid="rmp"), rmp_replicates, simulator)
        progress.advance(1)
    humpback, gray = humpback_numbers(seed), gray_whale_numbers(seed)
    progress.advance(1)
    return ValidationResults(
        replicates=replicates,
        seed=seed,
        exact=exact_checks(),
        program=found[ADOPTED.name][len(paper) :],
        paper=found[ADOPTED.name][: len(paper)],
        readings={reading.name: found[reading.name] for reading in OPEN_READINGS},
        fitted=fitted,
        predicted=predicted,
        rmp_replicates=rmp_replicates,
        rmp=rmp,
        humpback=humpback,
        gray=gray,
    )


def agreements(
    wanted: Sequence[tuple[Reading, Target]],
    trials: Sequence[Trial],
    replicates: int,
    simulator: Simulator,
) -> list[Agreement]:
    """Simulate the trials behind some published numbers, and compare the results with them.

    `wanted` pairs each published number with a `Reading`: the interpretation of the paper's
    ambiguous points to use for that number.
    """
    by_name = {trial.name: trial for trial in trials}
    asked = [reading.cells(target, by_name) for reading, target in wanted]
    keys = list(dict.fromkeys(key for cells in asked for key in cells.values()))
    slas, statistics, names = (list(dict.fromkeys(each)) for each in zip(*keys, strict=True))
    needed = [by_name[name] for name in names]
    values = simulator.values(resolve_slas(slas), needed, statistics, range(1, replicates + 1))
    runs = small_runs(replicates, simulator.seed)

    def percentiles(key: tuple[str, str, str]) -> Percentiles:
        sla, statistic, trial = key
        replicated = values[slas.index(sla), names.index(trial), statistics.index(statistic)]
        return Percentiles.of(replicated, runs)

    known = dict(zip(keys, simulator.workers.map(percentiles, keys), strict=True))
    return [
        judge(reading.applied_to(target), {label: known[key] for label, key in cells.items()})
        for (reading, target), cells in zip(wanted, asked, strict=True)
    ]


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
