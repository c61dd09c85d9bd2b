import csv
import io
from pathlib import Path

import numpy as np
import pytest

from support.command import mse, refusal
from support.iwc_files import replace, results_text

NEEDS = [60, 60, 120, 120]
HUNTED = np.linspace(4000, 6400, 25)
UNHUNTED = np.linspace(4000, 8800, 25)
STRIKES = np.repeat([10, 4, 20, 10], 6)


def write(name, one_plus, strikes, needs=NEEDS, **options):
    Path(name).write_text(results_text(one_plus, strikes, needs=needs, **options))
    return Path(name)


def table(name, *arguments):
    done = mse("iwc", "statistics", "AW-RES", "--table", name, *arguments)
    assert done.status == 0, done
    return list(csv.DictReader(io.StringIO(done.out)))


def test_a_replicate_worked_by_hand():
    write("AW-RES", [HUNTED], [STRIKES])
    write("AW-RESZ", [UNHUNTED], [0 * STRIKES])
    expected = {
        "D1": 0.64,
        "D2": 0.4,
        "D8": 6400 / 8800,
        "D9": 4000,
        "D9_F": 1000,
        "D10": 1.6,
        # MSYL is 6000, reached at t = 10 unhunted and t = 20 hunted; for females 5000, at 5 and 10.
        "R1": 5000 / 6000,
        "R1_F": 4500 / 5000,
        "R4": (24 - 20 + 10) / 24,
        "N1": 264 / 360,
        "N2": -1 / 4,
        "N3": 3 / 4,
        "N4": 2 / 4,
        "N9": (1 + 0.4 + 1 + 0.5) / 4,
        "N9_20": (1 + 0.4 + 1) / 3,
        "N12": (36 + 60) / (60 + 60 + 24 + 120),
    }
    (row,) = table("replicates", "--no-strikes", "AW-RESZ")
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected)


def test_statistics_that_need_the_no_strike_run_are_never_invented():
    write("AW-RES", [HUNTED], [STRIKES])
    write("AW-RESZ", [UNHUNTED], [0 * STRIKES])
    names = [
        {row["statistic"] for row in table("summary", *more)}
        for more in ([], ["--no-strikes", "AW-RESZ"])
    ]
    assert names[1] - names[0] == {n + s for n in ("D8", "R1", "R2", "R4") for s in ("", "_F")}


def test_rounded_strikes_still_meet_their_need():
    # Each sex's 9.7342 a year is printed as 9.73, which leaves the block 0.05 short.
    write("AW-RES", [HUNTED], [np.full(24, 116.81 / 6)], needs=[116.81] * 4)
    (row,) = table("replicates")
    assert (float(row["N4"]), float(row["N9"])) == (1, 1)


def test_forty_replicates_have_order_statistics():
    finals = range(4100, 8100, 100)
    write("AW-RES", [np.linspace(4000, final, 25) for final in finals], [STRIKES] * 40)
    row = next(row for row in table("summary") if row["statistic"] == "D10")
    points = [float(row[key]) for key in ("lower5", "median", "upper5")]
    assert points == pytest.approx([4200 / 4000, 6050 / 4000, 7900 / 4000])


def test_a_run_that_was_cut_short_gives_medians_of_its_complete_replicates():
    path = write("AW-RES", [HUNTED, UNHUNTED, HUNTED], [STRIKES] * 3, promised=400)
    path.write_text(path.read_text()[:-300])
    done = mse("iwc", "statistics", "AW-RES")
    assert "holds 2 complete replicates, where its header says 400" in done.err
    assert ["D10", "-", "-", "1.900", "-", "-", "-"] in map(str.split, done.out.splitlines())


@pytest.mark.parametrize(
    ("one_plus", "strikes", "options", "message"),
    [
        ([UNHUNTED] * 2, [STRIKES] * 2, {}, "it has strikes"),
        ([UNHUNTED], [0 * STRIKES], {}, "fewer replicates"),
        ([UNHUNTED + 9] * 2, [0 * STRIKES] * 2, {}, "populations differ"),
        ([UNHUNTED] * 2, [0 * STRIKES] * 2, {"capacity": 9000}, "carrying capacities"),
    ],
)
def test_another_trials_reference_is_refused(one_plus, strikes, options, message):
    write("AW-RES", [HUNTED] * 2, [STRIKES] * 2)
    write("AW-RESZ", one_plus, strikes, **options)
    assert message in refusal("iwc", "statistics", "AW-RES", "--no-strikes", "AW-RESZ")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2020    4", "2020    5", "missing or repeated"),
        ("    4400    4400", "********    4400", "t = 4 is not numbers"),
        ("     -1.0 -1.0000\n2020", "      NaN  0.3000\n2020", "t = 3 holds NaN"),
        (" Length of quota period", "", "lacks 'quota period'"),
        (" 120.00 120.00", "", "needs do not fit"),
    ],
)
def test_a_damaged_file_is_refused(old, new, message):
    replace(write("AW-RES", [HUNTED] * 2, [STRIKES] * 2), old, new)
    assert message in refusal("iwc", "statistics", "AW-RES")
