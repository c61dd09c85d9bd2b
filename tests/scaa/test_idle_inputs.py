"""Inputs of a catch-at-age model that would otherwise be ignored without a word."""

import pytest

from mse import MseWarning
from mse.scaa.model_file import read_model_file
from support.plugins import write


@pytest.mark.parametrize(
    ("key", "value", "others"),
    [
        ("mortality.senescent", 0.2, {}),
        ("fitting.catch_cv", 0.2, {}),
        ("births.first_deviation", 1995, {"births.deviation_sd": 0}),
        ("mortality.juvenile_decay", 3, {"mortality.juvenile": 0}),
        ("capacity.step_years", 5, {"capacity.step_sd": 0}),
        ("births.multiplier", {"years": [2130, 2150], "values": [1, 2]}, {}),
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(key, value, others):
    with pytest.warns(MseWarning, match=f"{key}: has no effect"):
        read_model_file("recruitment", {key: value} | others)


def test_a_catch_table_that_ends_early_gets_a_warning():
    catches = write("c.csv", "year,fleet,female,male\n1992,sampled,4,4\n")
    with pytest.warns(MseWarning, match="ends in 1992, so the years from then to 2111"):
        read_model_file("recruitment", {"data.catches": catches}).data()
