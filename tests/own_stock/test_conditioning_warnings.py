"""A start far under K, and a survey that cannot be fitted, as `mse condition` reports them."""

from pathlib import Path

import pytest

from mse import load_trials
from mse.definition.grids import shipped_grids
from mse.model.conditioning.posterior import check_feasible
from support.command import mse

pytestmark = pytest.mark.slow

STOCK = """
format_version = 1
years = {{ start = {start}, management = 2020 }}
history = {{ catches = "catches.csv", surveys = "surveys.csv" }}
population.msyr = 0.03
surveys = {{ first_year = 2022, interval = 6, cv = 0.2 }}
hunt.need = 5

[priors]
adult_survival = [0.94, 0.98]
calving_interval = [1.5, 3]
parturition_age = [5, 9]
carrying_capacity = {capacity}
additional_cv = [0, 0.1]
"""
MARKED = '{{ value = {}, source = "assumed" }}'


def warned(start, *, capacity=(20000, 30000), catches="1960,10", surveys="2015,4000,0.2"):
    Path("stock.toml").write_text(STOCK.format(start=start, capacity=list(capacity)))
    Path("catches.csv").write_text(f"year,strikes\n{catches}\n2019,0\n")
    Path("surveys.csv").write_text(f"year,estimate,cv\n{surveys}\n")
    done = mse("condition", "--trials", "stock.toml", "-n", 20)
    assert done.status == 0
    return done.err


@pytest.mark.parametrize("start", [1950, 1960])
def test_a_stock_far_under_k_before_its_first_catch(start):
    # 4,000 of 25,000 in 2015, after growing at over 3% a year, is under 3% of K in 1960.
    message = warned(start)
    assert "% of K (median) in 1960, before its first catch" in message
    assert 1 < float(message.partition("is at ")[2].partition("%")[0]) < 3


@pytest.mark.parametrize("start", [1600, MARKED.format(1600)])
def test_a_stock_of_under_one_animal(start):
    assert "in 100% of draws the stock has under one animal in 1600" in warned(start)


def test_a_low_start_that_is_meant_or_explained_is_not_flagged():
    assert "of K" not in warned(MARKED.format(1960))
    assert "of K" not in warned(1960, catches="1950,900\n1960,10")


def test_a_stock_that_its_catches_depleted_is_not_flagged():
    assert "of K" not in warned(2010, capacity=(9000, 11000), catches="2010,3000\n2011,3000")


# Two grids are slow to condition. The tests of `mse validate` do it, on a smaller pool.
@pytest.mark.parametrize("grid", sorted(shipped_grids().keys() - {"enp-gray", "swa-humpback"}))
def test_the_shipped_trials_get_no_warning(grid):
    for trial in load_trials("?2-T1-R?" if grid == "rmp" else None, grid=grid):
        assert check_feasible(trial) is None


def test_a_survey_that_cannot_be_fitted():
    surveys = "2005,3500,0.2\n2015,4000,0.1\n2018,40,0.2"
    assert "cannot fit 40 in 2018 (too low)" in warned(MARKED.format(1960), surveys=surveys)
