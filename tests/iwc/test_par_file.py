from pathlib import Path

import pytest

from mse import InputError
from mse.model.conditioning.par_file import read_par
from support.command import refusal


def fixed(*, transition=0, msyl=0.6, survival=0.95, k=9000.5, anchor=3000.25, pi=0.5, q3=".0"):
    return (
        f"{transition:4d}  9{msyl:16.13f}{0.01:16.13f}{0.8:16.13f}{survival:16.13f}{k:16.9f}"
        f"{2000.125:16.9f}{-390100:11d}{anchor:10.3f}{0.2:16.12f}{1:16.12f}{0.4:16.12f}"
        f"{1.3:16.12f}{3100:10.3f}{1:15.12f}{0:10.7f}{1:15.12f}{0:10.7f}"
        f"{'0.0000000000000' if q3 == '.0' else q3}{pi:16.12f}{0.47:11.5f}"
    )


FREE = "0 9 0.6 1D-2 0.8 0.95 9000.5 2000.125 -1 3000.25 0.2 1 0.4 1.3 3100 1 0 1 0 0 0.5"


def read(*lines, header="header\r\n"):
    Path("A.PAR").write_bytes((header + "\r\n".join(lines) + "\r\n\x1a").encode())
    return read_par(Path("A.PAR"))


@pytest.mark.parametrize(
    "line",
    [fixed(), fixed(q3="*" * 15), FREE, FREE.replace(" ", "\t") + " 0.47", FREE.replace(" ", ", ")],
)
def test_each_layout_gives_the_same_draw(line):
    given = read(line, "", "  COND2   1  8267  1.0E+20  2.0E+17  1.0E-3  400")
    assert {name: each.tolist() for name, each in given.draws.columns().items()} == {
        "parturition_age": [9],
        "calf_survival": [0.8],
        "adult_survival": [0.95],
        "carrying_capacity": [9000.5],
        "initial_one_plus": [2000.125],
        "additional_cv": [0.2],
    }
    assert (given.msyr[0], given.anchor_one_plus[0]) == (0.01, 3000.25)
    assert given.implied_settings == {"population.msyl": 0.6, "surveys.partial_probability": 0.5}


def test_fields_that_touch_are_told_apart():
    line = fixed(k=250_000, anchor=120_000)
    assert "-390100120000.000" in line
    given = read(line)
    assert (given.draws.carrying_capacity[0], given.anchor_one_plus[0]) == (250_000, 120_000)
    assert given.draws.adult_survival[0] == 0.95


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (fixed(transition=3), "line 3: .*transition age"),
        (fixed(msyl=0.7), "population.msyl is 0.7 here"),
        (fixed(survival=1.2), "adult survival"),
        (fixed(k=1000), "must not exceed"),
        (fixed()[:150], "21 numbers"),
        (" ".join(fixed().split()), "two numbers touch"),
        (FREE.replace("0.95", "0,95"), "adult survival, cannot be read"),
        (FREE.replace(" 9 ", " 9.5 "), "whole age"),
    ],
)
def test_a_draw_that_is_unclear_or_not_modelled_is_refused(line, message):
    with pytest.raises(InputError, match=message):
        read(fixed(), line)


def test_a_file_needs_a_header_and_a_draw():
    with pytest.raises(InputError, match="no draws"):
        read()
    with pytest.raises(InputError, match="header"):
        read(fixed(), header="")


def test_a_run_refuses_draws_that_were_made_with_other_settings():
    read(*[fixed(pi=0.811)] * 20)
    options = ["--trials", "GF01-1B", "-n", 20, "--parameters", "A.PAR"]
    assert "partial_probability = 0.811" in refusal("run-trials", "--sla", "zero", *options)
