"""Files like those of the IWC's control program, made here."""

import re
import sys
from pathlib import Path

import pytest

from support.command import mse

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")


def script(body, name="sla.sh"):
    path = Path(name)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path.absolute()


def exported(*arguments, trial="GF01-2B", replicates=20):
    done = mse("iwc", "export", "--trial", trial, "-n", replicates, "--out", "iwc", *arguments)
    assert done.status == 0, done
    return Path("iwc")


def set_options(folder, **values):
    """Edit an exported run-stream: whole numbers end in column 48, and others start in 46."""
    text = (folder / "COPY.DAT").read_text()
    for option, value in values.items():
        field = f"{value:4d}" if isinstance(value, int) else f" {value}"
        text, count = re.subn(rf"(?m)^(.{{36}}{option:8}).*", rf"\g<1>{field}", text)
        assert count == 1, option
    (folder / "COPY.DAT").write_text(text)


def replace(path, old, new):
    text = path.read_text()
    assert old in text, text
    path.write_text(text.replace(old, new, 1))


def results_text(one_plus, strikes, *, needs, block_years=6, capacity=10_000, promised=None):
    """An AW-RES. Each replicate has its 1+ numbers from t = 0 and its strikes; 10 a year before.

    A quarter of the animals are mature females.
    """
    horizon = len(strikes[0])
    lines = [
        " CASE: MADE-UP",
        f" Number of trials {promised or len(one_plus):10d}",
        f" Number of years in simulation {horizon:10d}",
        f" Length of quota period {block_years:10d}",
        " Need: " + "".join(f"{need:7.2f}" for need in needs),
    ]

    def row(t, animals, struck=None):
        start = f"{2016 + t:4d} {t:4d}{round(animals / 4):8d}{round(animals):8d}{round(animals):8d}"
        if struck is None:
            return start
        return start + f"{struck / 2:8.2f}" * 2 + f"{0:8.2f}" * 4 + "   -1.00     -1.0 -1.0000"

    for number, (numbers, struck) in enumerate(zip(one_plus, strikes, strict=True), 1):
        lines += [
            f"\nTrial:{number:4d}    Seeds:{-number:8d}",
            "   MSYL 1+: 0.60000    Mat: 0.50000",
            row(-400, capacity, -2),
            *(row(t, numbers[0], 10) for t in range(-12, 0)),
            *(row(t, numbers[t], struck[t]) for t in range(horizon)),
            row(horizon, numbers[horizon]),
        ]
    return "\n".join(lines) + "\n"
