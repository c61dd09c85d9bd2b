import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import mse
from support import command
from support.blocks import block_of
from support.plugins import first_strikes, write


class Counter:
    def __init__(self):
        self.calls = 0

    def __call__(self, block):
        self.calls += 1
        return 6 * self.calls


class OnSelf(Counter, mse.SLA):
    block_limit = Counter.__call__


@dataclasses.dataclass
class InField(mse.SLA):
    years: list = dataclasses.field(default_factory=list)

    def block_limit(self, block):
        self.years.append(block.year)
        return 6 * len(self.years)


def in_default(block, calls=np.zeros(1)):  # noqa: B008
    calls += 1
    return 6 * calls[0]


def in_memory(block):
    block.memory["calls"] = block.memory.get("calls", 0) + 1
    return 6 * block.memory["calls"]


@mse.vectorised
def vector_in_memory(block):
    return np.full(block.replicates, in_memory(block))


@pytest.mark.parametrize(
    "sla",
    [
        *(OnSelf, OnSelf(), InField, InField([]), Counter(), Counter().__call__),
        *(in_default, in_memory, vector_in_memory),
    ],
)
def test_state_lasts_between_blocks_but_not_between_replicates_or_trials(sla):
    table = mse.run_trials(sla, "GF02-4B,GF02-4C", replicates=20, jobs=1).trajectories()
    for year, strikes in ((2016, 1), (2022, 2), (2028, 3)):
        assert table[table.year == year].strikes.round(9).tolist() == [strikes] * 40


def test_both_styles_get_the_same_random_numbers():
    def draw(block):
        return block.random.uniform(30, 60) + block.random.normal() + block.random.uniform()

    plain = first_strikes(draw)
    assert len(set(plain)) == 20
    assert first_strikes(mse.vectorised(lambda block: draw(block))) == plain
    assert first_strikes(draw, trials="GF08-1B") == plain
    assert first_strikes(draw, seed=2) != plain


@pytest.mark.parametrize(
    ("mark", "body", "cause", "jobs"),
    [
        ("", "return 1 / 0 if bad else 6", "ZeroDivisionError at bad.py, line 6", 2),
        ("", "return np.nan if bad else 6", "returned NaN", 1),
        ("", "return None if bad else 6", "returned None", 1),
        ("@mse.vectorised", "return np.where(bad, -1, 6)", "returned -1", 2),
        ("@mse.vectorised", "return np.array([6])[1 * bad]", "IndexError at bad.py, line 6", 1),
    ],
)
def test_a_failure_is_located_and_the_other_slas_are_saved(mark, body, cause, jobs):
    surveys = mse.run_trials("constant,strikes=1", "GF01-4B", replicates=20).trajectories()
    estimate = float(surveys[(surveys.replicate == 13) & (surveys.year == 2023)].estimate.iloc[0])
    write(
        "bad.py",
        f"""
        import numpy as np, mse

        {mark}
        def block_limit(block):
            bad = block.latest_estimate == {estimate!r}
            {body}
        """,
    )
    options = ("--trials", "GF01-4B", "-n", 20, "--out", "out", "-j", jobs)
    done = command.mse("run-trials", "--sla", "bad.py", "--sla", "interim", *options)
    assert done.status == 1
    assert "bad.py failed in trial GF01-4B, replicate 13, year 2028" in done.err
    assert cause in done.err
    assert f"2023: {estimate:.6g}" in done.err
    assert set(pd.read_csv("out/summary.csv").sla) == {"interim"}


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda block: pickle.loads(pickle.dumps(block))])
def test_a_block_can_be_kept_for_debugging(copied):
    kept = copied(mse.Block(block_of([(2005, 900, 0.5), (2016, 700, 0.3)], need=10), 0, {}))
    assert (kept.estimates.tolist(), kept.latest_cv) == ([900, 700], 0.3)
