"""The command line in a narrow terminal, and in the hands of someone used to R."""

import re
from collections import Counter

import pytest

from support.command import mse, refusal
from support.plugins import write

SLAS = ("--sla", "lwFc", "--sla", "weighted-interim", "--sla", "constant,strikes=8")


def numbers(text):
    return Counter(re.findall(r"\d\.\d\d+", text))


@pytest.mark.parametrize(
    "command",
    [
        ("run-trials", "--sla", "lwFc", "--trials", "influx*-1B", "-n", 20),
        ("compare", *SLAS, "--trials", "GF01-1B,GF08-1B", "-n", 100),
        ("list", "trials"),
        ("list", "trials", "GF08-1B"),
        ("list", "settings"),
    ],
)
def test_tables_fit_80_columns_and_lose_no_number(command, monkeypatch):
    wide = mse(*command).out
    monkeypatch.setenv("COLUMNS", "80")
    narrow = mse(*command).out
    rows = [line for line in narrow.splitlines() if re.search(r"\S  +\S", line)]
    assert max(map(len, rows)) <= 80 < max(map(len, wide.splitlines()))
    assert numbers(narrow) == numbers(wide)


def test_the_main_table_fits_in_one_piece(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert mse("run-trials", "--sla", "lwFc", "--trials", "GF01-2B").out.count("GF01-2B") == 1


def test_a_count_may_be_written_as_r_prints_it():
    run = ("run-trials", "--sla", "zero", "--trials", "GF01-2B", "-n")
    assert "120 replicates a trial" in mse(*run, "1.2e+02").out
    assert "not a valid integer" in refusal(*run, "1.25e1")


def test_a_vector_of_rs_gets_its_translation():
    write("mine.toml", 'stock = "wg-fin"\nname = "a"\nhunt.need = c(20,400)\n')
    for options in (("--trials", "mine.toml"), ("--set", "hunt.need=c(20, 40)")):
        assert "c(1, 2) as [1, 2]" in refusal("run-trials", "--sla", "zero", *options)
