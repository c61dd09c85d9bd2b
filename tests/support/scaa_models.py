"""Small catch-at-age models, which build and fit in a fraction of a second."""

from pathlib import Path

from mse.compiled.streams import Streams
from mse.scaa.model_file import read_model_file
from mse.scaa.simulation import simulate_data

SMALL = """
format_version = 1
description = "A small test stock"
years = { first = 1990, last = 2015 }
sampling = { catches = "plan-catches.csv", surveys = "plan-surveys.csv" }
population = { sexes = 2, max_age = 12, maturity = [4, 6], msyr = 0.03 }
mortality.floor = { value = 0.1, bounds = [0.03, 0.25], phase = 2 }
capacity.initial = { value = 10000, bounds = [4000, 40000], source = "assumed" }
fleets.hunt.half_age = { value = 3, bounds = [1, 8], phase = 2 }
fleets.hunt.rise = 2
series.air = {}
change = { before = [1992, 1995], after = [2006, 2009] }
fitting.restarts = 0
"""
GROWTH = {
    "growth.asymptotic_length": 10,
    "growth.rate": 0.3,
    "growth.intercept": -2,
    "growth.coefficient": 0.01,
    "growth.power": 3,
}


def free(value, low, high):
    return {"value": value, "bounds": [low, high], "phase": 2}


def small_file(extra=""):
    catches = [
        f"{y},{250 if y < 2002 else 50},{200 if y < 2002 else 50},100" for y in range(1990, 2016)
    ]
    Path("plan-catches.csv").write_text("\n".join(["year,female,male,aged", *catches]))
    surveys = [f"{year},0.1" for year in range(1991, 2016, 4)]
    Path("plan-surveys.csv").write_text("\n".join(["year,cv", *surveys]))
    Path("small.toml").write_text(SMALL + extra, encoding="utf-8")
    return "small.toml"


def small(settings=None, *, replicates=(1,), noise=True):
    """The model, and its simulated replicates."""
    file = read_model_file(small_file(), settings)
    return file.model, simulate_data(
        file.model, file.sampling(), Streams(1, replicates), noise=noise
    )
