"""The speed benchmarks. Each function in `GROUPS` yields rows of the results table."""

import re
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mse
from benchmarks.baselines import REPLICATES, Baseline, Program
from benchmarks.timing import fastest, fastest_processes, least_processor_seconds, python
from benchmarks.user_slas import write_user_slas
from mse.compiled.streams import Streams
from mse.model import aggregated
from mse.model.conditioning.given_draws import GivenDraws
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.rejection import run_pilot
from mse.plugins.finding import resolve_slas
from mse.run.simulator import Simulator
from mse.run.workers import Workers, usable_cores

MAIN_JOB = ("-m", "mse", "run-trials", "--sla", "lwFc")
_FEW, _MANY = 6_400, 64_000
_TRIALS = 69


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    is_met: bool | None = None


@mse.vectorised
def numpy_weighted_interim(block: mse.VectorBlock) -> mse.Floats:
    """The weighted-interim SLA as a user would write it in numpy, with no caching."""
    recency = 0.9 ** (block.year - block.survey_years)[:, None]
    weights = recency / block.cvs**2
    total = weights.sum(axis=0)
    log_abundance = (weights * np.log(block.lognormal_estimates)).sum(axis=0) / total
    cv = np.sqrt((weights * recency).sum(axis=0)) / total
    return block.block_years * 0.02 * np.exp(log_abundance - 1.645 * cv)


def replicates(baseline: Baseline) -> Iterator[Row]:
    (trial,) = mse.load_trials("GF01-1B")
    slas = ("weighted-interim", "lwFc", numpy_weighted_interim)
    before = baseline.trial_seconds(trial)
    times = fastest(*(_run(sla, trial, n) for sla in slas for n in (_FEW, _MANY)), repeats=12)
    weighted, witting, plugin = np.diff(times)[::2] / (_MANY - _FEW)
    theirs = min(before, baseline.trial_seconds(trial)) / REPLICATES
    for name, ours in (("weighted-interim", weighted), ("lwFc", witting)):
        yield Row(
            f"A further replicate, {name}",
            f"{ours * 1e6:.2f} µs against {theirs * 1e6:,.0f} µs: {theirs / ours:,.0f}×",
            "250×",
            baseline.meets(theirs / ours, 250),
        )
    if isinstance(baseline, Program) and sys.platform == "linux":
        share = baseline.peer.computing_share(trial)
        yield Row(
            "The same, weighted-interim against the program's computing alone",
            f"{share * theirs * 1e6:.0f} µs, {share:.0%} of its run: "
            f"{share * theirs / weighted:.0f}×",
        )
    yield Row(
        "The same, weighted-interim as a numpy plugin",
        f"{plugin * 1e6:.2f} µs: {plugin / weighted:.1f}× the built-in",
        "within 3×",
        plugin <= 3 * weighted,
    )


def users(_: Baseline) -> Iterator[Row]:
    """Time user-written SLAs over the whole grid, each as a separate process on one core."""
    with tempfile.TemporaryDirectory() as folder:
        files = write_user_slas(Path(folder))
        pairs = [("@mse.jit", "the built-in", 10_000, 2), ("plain Python", "the built-in", 400, 0)]
        if shutil.which("Rscript"):
            pairs += [("R, in the vector style", "the built-in", 10_000, 10)]
            pairs += [("R", "plain Python", 400, 3)]
            pairs += [("R, interim", "plain Python, interim", 1600, 3)]
        files["the built-in"] = "weighted-interim"
        for ours, other, count, most in pairs:
            commands = (_on_one_core(files[name], count) for name in (ours, other))
            first, second = least_processor_seconds(*commands, repeats=2)
            ratio, each = first / second, 1e6 * first / (_TRIALS * count)
            yield Row(
                f"{ours}, {_TRIALS} × {count:,}",
                f"{each:.1f} µs a replicate: {ratio:.2f}× {other}",
                f"within {most}×" if most else "",
                ratio <= most if most else None,
            )


def whole_run(_: Baseline) -> Iterator[Row]:
    """Time a large run against the simulation alone, without writing or summarising results."""
    count, trials, slas = 40_000, mse.load_trials(), resolve_slas("lwFc")
    (whole,) = least_processor_seconds(_on_one_core("lwFc", count), repeats=2)
    replicates = range(1, count + 1)
    simulator = Simulator(seed=1, workers=Workers(1))
    simulator.values(slas, trials, ["D10"], range(count + 1, count + 401))
    started = time.process_time()
    simulator.values(slas, trials, ["D10"], replicates)
    simulation = time.process_time() - started
    few, many = fastest(*(_run("lwFc", trials[1], n) for n in (_FEW, _MANY)), repeats=5)
    loop, each = (many - few) / (_MANY - _FEW), whole / (_TRIALS * count)
    yield Row(
        f"The whole grid, {_TRIALS} × {count:,}, against the loop alone",
        f"{each * 1e6:.1f} µs a replicate against {loop * 1e6:.1f} µs: {each / loop:.2f}×",
        "within 1.5×",
        each <= 1.5 * loop,
    )
    yield Row(
        "The same, against the loop with conditioning and the survival offsets",
        f"{whole:.1f} s against {simulation:.1f} s: {whole / simulation:.2f}×",
    )


def _on_one_core(sla: str, count: int) -> tuple[str, ...]:
    return (*MAIN_JOB[:-1], sla, "--replicates", str(count), "--jobs", "1")


def conditioning(baseline: Baseline) -> Iterator[Row]:
    for trial in mse.load_trials("GF01-?B"):

        def from_scratch(trial: mse.Trial = trial) -> None:
            run_pilot.cache_clear()
            sample_posterior(trial, Streams(1, np.arange(1, REPLICATES + 1)))

        (ours,), theirs = fastest(from_scratch, repeats=15), baseline.conditioning_seconds(trial)
        yield Row(
            f"Conditioning 400 draws, MSYR {100 * trial.population.fixed_msyr:g}%",
            f"{ours * 1e3:.1f} ms against {theirs:.1f} s: {theirs / ours:,.0f}×",
            "500×",
            baseline.meets(theirs / ours, 500),
        )


def main_job(baseline: Baseline) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as empty:
        first = python(*MAIN_JOB, environment={"NUMBA_CACHE_DIR": empty}).seconds
    yield Row("The main job, the first time", f"{first:.1f} s", "under 30 s", first < 30)
    ours, imports = fastest_processes(MAIN_JOB, ["-c", "import numba, pandas"], repeats=7)
    yield Row(
        "The main job, once compiled",
        f"{ours:.2f} s: {ours / imports:.1f}× importing numba and pandas",
        "under 5 s; within 3×",
        ours < 5 and ours <= 3 * imports,
    )
    # The baseline takes minutes, during which a machine's speed drifts, so mse is timed at
    # intervals throughout.
    theirs, meanwhile = 0.0, list[float]()
    for seconds in baseline.grid_parts():
        theirs += seconds
        if theirs > 10 * len(meanwhile):
            meanwhile.append(python(*MAIN_JOB).seconds)
    ours = statistics.mean(meanwhile)
    measured = f"{ours:.2f} s against {theirs:,.0f} s: {theirs / ours:,.0f}×"
    yield Row("The whole grid, on average", measured, "100×", baseline.meets(theirs / ours, 100))


def start_up(_: Baseline) -> Iterator[Row]:
    for words in ("--help", "list trials", "list slas", "list statistics"):
        (seconds,) = fastest_processes(["-m", "mse", *words.split()], repeats=7)
        yield Row(f"`mse {words}`", f"{seconds:.2f} s", "under 0.3 s", seconds < 0.3)


def scale(_: Baseline) -> Iterator[Row]:
    large = python(*MAIN_JOB, "--replicates", "100000")
    yield Row(
        "69 trials × 100,000 replicates",
        f"{large.seconds:.1f} s, {large.peak_bytes / 1e9:.2f} GB",
        "under 2 GB",
        large.peak_bytes < 2e9,
    )
    small = min(python(*MAIN_JOB, "--replicates", "10000").seconds for _ in range(2))
    yield _linear("That, against a tenth of the replicates", large.seconds, small)
    centuries = (mse.load_trials("GF01-2B", settings={"years.horizon": n})[0] for n in (1000, 100))
    longer, shorter = fastest(*(_run("lwFc", trial, 20_000) for trial in centuries), repeats=3)
    yield _linear("1,000 years against 100, 20,000 replicates", longer, shorter)
    million = python(*MAIN_JOB, "--trials", "GF01-1C", "--replicates", "1000000")
    measured = f"{million.seconds:.1f} s, {million.peak_bytes / 1e9:.2f} GB"
    yield Row("One trial × 1,000,000 replicates", measured)


def cores(_: Baseline) -> Iterator[Row]:
    if usable_cores() < 2:
        return

    def grid(replicates: int, jobs: int) -> object:
        return python(*MAIN_JOB, "--replicates", str(replicates), "--jobs", str(jobs))

    def two_halves() -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(grid, [50_000] * 2, [1] * 2))

    works = (lambda: grid(100_000, 1), lambda: grid(100_000, 2), two_halves)
    one, two, apart = fastest(*works, repeats=2)
    measured = f"{two:.1f} s against {one:.1f} s: {one / two:.2f}×"
    yield Row("Two cores against one, 69 × 100,000", measured, "1.7×", one / two >= 1.7)
    measured = f"{apart:.1f} s: {one / apart:.2f}×"
    yield Row("The machine's bound: two separate runs of half the size, at once", measured)


def vector_instructions(_: Baseline) -> Iterator[Row]:
    compiled = aggregated._project.compile(cache=False)
    code = compiled.inspect_asm(compiled.signatures[0])
    packed = re.findall(
        r"^\s+v?(?:fn?madd\d*|mul|div)pd\b|^\s+f(?:mla|mul|div)\b.*\.2d", code, re.M
    )
    single = re.findall(r"^\s+v?(?:fn?madd\d*|mul|div)sd\b|^\s+f(?:madd|mul|div)\s+d", code, re.M)
    width = next((bits for bits, name in ((512, "zmm"), (256, "ymm")) if name in code), 128)
    yield Row(
        "Multiplies and divides in the year kernel's machine code",
        f"{len(packed)} vector ({width}-bit), {len(single)} scalar",
        "vector",
        len(packed) > 10 * len(single),
    )


def _linear(work: str, large: float, small: float) -> Row:
    measured = f"{large:.2f} s against {small:.2f} s: {large / small:.1f}×"
    return Row(work, measured, "at most about 10×", large / small <= 11)


def _run(sla: Any, trial: mse.Trial, count: int) -> Callable[[], object]:
    """Return a function that runs one trial on one core, with posterior draws made in advance.

    The work includes the historical projection, the no-strike run and the statistics.
    """
    draws = sample_posterior(trial, Streams(1, np.arange(1, count + 1)))
    msyr, names = np.full(count, trial.population.fixed_msyr), np.full(count, "", dtype=object)
    given, slas = GivenDraws(draws, msyr, names, np.full(count, np.nan)), resolve_slas(sla)
    simulator = Simulator(seed=1, workers=Workers(1), given=given)
    return lambda: simulator.values(slas, [trial], ["D10"], range(1, count + 1))


GROUPS = {
    each.__name__.replace("_", "-"): each
    for each in (
        *(replicates, users, whole_run, conditioning, main_job, start_up, scale, cores),
        vector_instructions,
    )
}
