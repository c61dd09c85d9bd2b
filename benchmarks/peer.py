"""Timing a copy of the IWC's control program, and checking that it agrees with this package."""

import functools
import math
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.trial import Trial
from mse.errors import InputError, MseError
from mse.iwc.data_files import equivalent_sla
from mse.iwc.exporting import export_iwc_trial
from mse.iwc.result_file import ResultFile, read_result_file, statistics_by_replicate
from mse.model.statistics import replicate_statistics
from mse.model.summary import percentile, standard_error
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch

PeerSLA = Literal["weighted-interim", "zero", "need"]

_TIMEOUT = 1800
# The program prints whole whales, and finds its density dependence by a numerical search.
_WHALES, _SHARE = 1.0, 5e-4
_STANDARD_ERRORS = 4.0


@attrs.frozen(kw_only=True, eq=False)
class PeerRun:
    """The results of one run of the IWC's program, and the program's wall time in `seconds`."""

    seconds: float
    results: ResultFile

    @property
    def one_plus(self) -> Floats:
        """The 1+ abundance, with shape (horizon + 1, replicates)."""
        return self.results.one_plus.numbers

    @functools.cached_property
    def statistics(self) -> dict[str, Floats]:
        """Each statistic by replicate, except the statistics that need a run with no strikes."""
        return statistics_by_replicate(self.results, None)


@attrs.frozen
class Check:
    name: str
    theirs: float
    ours: float
    tolerance: float

    @property
    def ok(self) -> bool:
        return abs(self.theirs - self.ours) <= self.tolerance


class Peer:
    def __init__(self, program: Path) -> None:
        if not program.is_file():
            raise InputError(f"{program}: no such program")
        self.program = program.absolute()

    def run(
        self, trial: Trial, sla: PeerSLA = "weighted-interim", replicates: int = 400, seed: int = 1
    ) -> PeerRun:
        """Run the IWC's program once, on mse's posterior draws for `seed`.

        The program generates its own survey errors and random events.
        """
        with tempfile.TemporaryDirectory(prefix="mse-peer-") as name:
            export_iwc_trial(trial, name, sla=sla, replicates=replicates, seed=seed)
            seconds = self._timed(Path(name), "AW-RES")
            results = read_result_file(Path(name, "AW-RES"))
        if len(results.seeds) != replicates:
            raise MseError(
                f"{self.program} finished {len(results.seeds)} of {replicates} replicates"
            )
        return PeerRun(seconds=seconds, results=results)

    def condition(self, trial: Trial, replicates: int = 400, seed: int = 1) -> float:
        """Return the seconds that the IWC's program takes to make `replicates` posterior draws."""
        with tempfile.TemporaryDirectory(prefix="mse-peer-") as name:
            export_iwc_trial(trial, name, replicates=replicates, seed=seed, conditioning=True)
            return self._timed(Path(name), "P100.PAR")

    def computing_share(self, trial: Trial, samples: int = 2000) -> float:
        """Return the fraction of run time spent in the program's own code and the maths library.

        The program is paused repeatedly, and its current address is read from Linux's /proc. All
        time in the Fortran and C libraries counts as input and output, so the fraction is an
        underestimate.
        """
        files: list[str] = []
        with tempfile.TemporaryDirectory(prefix="mse-peer-") as name:
            export_iwc_trial(trial, name, sla="weighted-interim")
            while len(files) < samples:
                files += _files_being_run(self.program, name)
        if not any("libgfortran" in file for file in files):
            raise MseError(
                f"{self.program} holds its libraries, so its writing cannot be told apart"
            )
        own = str(self.program.resolve())
        return sum(
            file == own or bool(re.search(r"/libm(vec)?[.-]", file)) for file in files
        ) / len(files)

    def agreement(self, trial: Trial, replicates: int = 400, seed: int = 1) -> list[Check]:
        """Compare the results of mse and the IWC's program on one trial.

        Deterministic runs must agree to about one whale in every year. Other runs must agree within
        Monte Carlo error.
        """
        batch = Batch(seed, np.arange(1, replicates + 1))
        checks = []
        slas: tuple[PeerSLA, ...] = ("zero", "need", "weighted-interim")
        for sla in slas:
            theirs = self.run(trial, sla, replicates, seed)
            outcome = batch.outcome(resolve_sla(equivalent_sla(sla)), trial)
            if sla != "weighted-interim" and not (trial.births.noise_sd or trial.events.windows):
                checks.append(_worst_year(sla, theirs.one_plus, outcome.numbers.one_plus))
                continue
            ours = replicate_statistics(trial, batch.world(trial), outcome)
            for name in ("D10", "N9") if sla == "weighted-interim" else ("D10",):
                checks += _points(f"{sla}: {name}", theirs.statistics[name], ours[name])
        return checks

    def _timed(self, folder: Path, product: str) -> float:
        # Output goes to a file, because the program prints a lot and a process reading a pipe would
        # compete for its core.
        with (folder / "output.txt").open("wb") as output:
            started = time.perf_counter()
            try:
                status = subprocess.run(
                    [self.program],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.PIPE,
                    timeout=_TIMEOUT,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                raise MseError(f"{self.program} could not be run: {error}") from None
            seconds = time.perf_counter() - started
        # The program exits with status 0 even when it rejects its input.
        if status.returncode or b"STOP" in status.stderr or not (folder / product).exists():
            words = " ".join(status.stderr.decode(errors="replace").split())[:300]
            raise MseError(f"{self.program} did not finish {product}: {words or 'no message'}")
        return seconds


def _files_being_run(program: Path, folder: str) -> Iterator[str]:
    """Run a program, and about once a millisecond yield the binary or library it is executing."""
    quiet = subprocess.DEVNULL
    with Path(folder, "output.txt").open("wb") as output:
        process = subprocess.Popen([program], cwd=folder, stdin=quiet, stdout=output, stderr=quiet)
    while True:
        time.sleep(0.001)
        os.kill(process.pid, signal.SIGSTOP)
        if not os.WIFSTOPPED(status := os.waitpid(process.pid, os.WUNTRACED)[1]):
            process.returncode = status
            return
        address = int(Path(f"/proc/{process.pid}/syscall").read_text().split()[-1], 16)
        for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines():
            low, high = (int(end, 16) for end in line.split()[0].split("-"))
            if low <= address < high:
                yield line.split(maxsplit=5)[-1]
        os.kill(process.pid, signal.SIGCONT)


def _worst_year(sla: str, theirs: Floats, ours: Floats) -> Check:
    tolerances = np.maximum(_WHALES, _SHARE * ours)
    worst = np.unravel_index(np.argmax(abs(theirs - ours) / tolerances), ours.shape)
    name = f"{sla}: 1+ number, the worst of every replicate and year"
    return Check(name, float(theirs[worst]), float(ours[worst]), float(tolerances[worst]))


def _points(name: str, theirs: Floats, ours: Floats) -> list[Check]:
    ordered, checks = np.sort([theirs, ours]), []
    for label, percent in (("5% point", 5), ("median", 50)):
        error = math.hypot(*standard_error(ordered, percent))
        # A percentile at which many replicates tie has zero standard error, but the file's rounding
        # still needs a tolerance.
        tolerance = max(_STANDARD_ERRORS * error, _SHARE)
        their_point, our_point = percentile(ordered, percent).tolist()
        checks.append(Check(f"{name}, {label}", their_point, our_point, tolerance))
    return checks
