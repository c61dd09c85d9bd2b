import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mse import run_trials, vectorised
from mse.workbench.optimising import frontier, optimise
from support.command import mse, refusal


@vectorised
def peaked(block, x=0.0, steps: int = 1):
    share = 0.9 / (1 + (x - 2) ** 2 + (steps - 3) ** 2)
    return np.full(block.replicates, share * block.need)


def test_a_known_peak_is_found():
    vary = {"x": (-1, 5), "steps": (0, 6)}
    found = optimise(peaked, "GF02-4B", vary=vary, floors={"D10": 0}, replicates=20, jobs=1)
    assert found.values == {"x": pytest.approx(2, abs=0.05), "steps": 3}
    assert found.need == pytest.approx(0.9, abs=0.003)
    assert found.gain.value == pytest.approx(0.8, abs=0.003)
    assert found.is_confirmed


def test_a_floor_set_by_another_sla_binds():
    # More strikes always mean more need and fewer whales, so the best setting is the floor's own.
    floors = {"D1@50": "constant,strikes=15", "D10": 0}
    options = {"vary": {"strikes": (5, 30)}, "floors": floors, "replicates": 40, "jobs": 1}
    found = optimise("constant", "GF01-1B,GF01-2B", **options)
    assert 14.8 < found.values["strikes"] <= 15
    summary = run_trials(found.sla, "GF01-1B", replicates=240).replicates()
    assert found.floors.value[0] == summary.D1[40:].median()
    assert len(found.floors) == 4


def test_floors_that_nothing_meets_are_reported():
    options = [
        "--sla",
        "lwFc",
        "--vary",
        "p=1:3",
        "--floor",
        "D10=5",
        "-n",
        "40",
        "--evaluations",
        "10",
        "--plot",
    ]
    done = mse("optimise", *options)
    assert done.status == 1
    assert "Not found" in done.out
    assert Path("frontier.png").exists()
    assert json.loads(mse("optimise", *options[:-1], "--json").out)["is_feasible"] is False


def test_the_frontier_drops_beaten_settings_and_scores_the_rest_afresh():
    # Past 19 strikes a year, need envelope A is met, so nothing more is gained.
    found = frontier("constant", "GF02-2A", vary={"strikes": (0, 30)}, points=7, replicates=40)
    assert len(found.tried) == 7
    assert found.table.strikes.tolist()[1:] == [15, 10, 5, 0]
    assert found.table.need.tolist() == pytest.approx([1, 15 / 19, 10 / 19, 5 / 19, 0])
    later = run_trials("constant,strikes=10", "GF02-2A", replicates=80).replicates().D10[40:]
    assert found.table.conservation[2] == sorted(later)[1]


def test_the_frontier_as_csv_and_a_plot():
    options = "--sla lwFc --vary p=1:4 --vary r=0.01:0.02 --points 12 -n 100 --floor interim"
    done = mse("frontier", *options.split(), "--csv", "--plot", "f.svg")
    table = pd.read_csv(io.StringIO(done.out))
    assert list(table.columns) == ["sla", "conservation", "worst_trial", "need", "p", "r"]
    assert table.need.iloc[0] > table.need.iloc[-1]
    assert "less that of interim" in Path("f.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--vary p", "as in p=1:4"),
        ("--vary p=1:2 --vary p=2:3", "twice"),
        ("--vary fit=1:2", "not a number"),
        ("--vary r=0:5", "<= 1"),
        ("--vary p=1:2 --floor 1", "D10@5=1"),
        ("--vary p=1:2 --floor D10@low=1", "percentile or 'mean'"),
        ("--vary p=1:2 --floor D10=lwFx", "unknown SLA"),
    ],
)
def test_bad_input_is_refused(arguments, expected):
    assert expected in refusal("optimise", "--sla", "lwFc", *arguments.split())
