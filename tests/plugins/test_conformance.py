"""A rule gives the same limits by every route, in trials and in `mse limit`.

The expected limits are the plain rule's on a stand-in for a block, which this file builds from the
inputs with no help from the package.
"""

import math
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import mse
from mse.compiled.streams import Streams
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch
from support.conformance_rules import FILES, RULES
from support.expected import NAMING_VALUE_REPLACED, may_warn
from support.plugins import needs_r, notebook, write

pytestmark = pytest.mark.slow

ROUTES = pytest.mark.parametrize(
    "route", [pytest.param(name, marks=[needs_r] * name.endswith(".R")) for name in FILES]
)
PLAIN_RULES = notebook(FILES["plain.py"])["block_limit"]
RATE, SEED = 0.04, 5
# The IWC's file for a program rounds the catches to two decimals.
PROGRAM_ROUNDING = 1e-3


def slas_of(route):
    """Yield each rule's number and SLA, and how near its limits must be to the expected ones."""
    is_program = route == "program.py"
    spec = resolve_sla("exec:" * is_program + write(route, FILES[route]))
    for number, rule in enumerate(RULES.values()):
        if rule.suits_a_program or not is_program:
            tolerance = {"atol": PROGRAM_ROUNDING * is_program, "rtol": 1e-12}
            yield number, spec.with_parameters({"rule": number, "rate": RATE}), tolerance


def expected_limits(number, blocks, surveys, catches, replicate=1):
    """Return a rule's limits. `blocks` has rows of year, length, need and last survey year."""
    memory, limits = {}, []
    for year, length, need, last_survey_year in blocks:
        seen, past = surveys[surveys.year <= last_survey_year], catches[catches.index < year]
        is_zero = seen.estimate == 0
        cvs = np.where(is_zero, -math.log(42 / 98.6) / math.sqrt(2), seen.cv)
        streams = Streams(SEED, np.array([replicate]))
        uniforms = iter(streams.uniform(f"sla uniform {year}", [1, 2])[:, 0])
        normals = iter(streams.normal(f"sla normal {year}", [1])[:, 0])
        block = SimpleNamespace(
            year=year,
            block_years=length,
            need=need,
            survey_years=seen.year.to_numpy(),
            estimates=seen.estimate.to_numpy(),
            cvs=cvs,
            alphas=np.where(is_zero, seen.alpha, np.nan),
            lognormal_estimates=np.where(is_zero, seen.alpha * 42 / 98.6, seen.estimate),
            latest_estimate=seen.estimate.iloc[-1],
            latest_cv=cvs[-1],
            strike_years=past.index.to_numpy(),
            strikes=(past.male + past.female).to_numpy(),
            male_strikes=past.male.to_numpy(),
            female_strikes=past.female.to_numpy(),
            bycatch=past[["male_bycatch", "female_bycatch"]].to_numpy(),
            memory=memory,
            random=SimpleNamespace(
                uniform=lambda a=0, b=1, draws=uniforms: a + (b - a) * next(draws),
                normal=lambda mean, sd, draws=normals: mean + sd * next(draws),
            ),
        )
        limits.append(min(PLAIN_RULES(block, number, RATE), need))
        memory = block.memory
    return limits


def generated_history(seed):
    generator = np.random.default_rng(seed)
    years = np.sort(generator.choice(np.arange(1995, 2030), 6, replace=False))
    estimates = generator.lognormal(7.5, 1, 7).round() * (np.arange(7) != generator.integers(1, 4))
    surveys = pd.DataFrame({"year": [1990, *years], "estimate": estimates})
    surveys["cv"] = np.where(estimates > 0, generator.uniform(0.1, 0.9, 7).round(2), np.nan)
    surveys["alpha"] = np.where(estimates > 0, np.nan, generator.integers(20, 99))
    columns = ["male", "female", "male_bycatch", "female_bycatch"]
    index = pd.RangeIndex(generator.integers(1960, 2000), 2031, name="year")
    return surveys, pd.DataFrame(generator.integers(0, 20, (len(index), 4)), index, columns)


@ROUTES
def test_real_limits_are_those_of_the_rule(route):
    for number, sla, tolerance in slas_of(route):
        surveys, catches = generated_history(number)
        length, lag = 4 + number % 3, 1 + number % 2
        if route == "program.py":
            # The protocol has no CV for a zero estimate.
            surveys = surveys[surveys.estimate > 0]
        starts = range(2031 - 2 * length, 2032, length)
        blocks = [(year, length, 30 * length, year - lag) for year in starts]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mse.MseWarning)
            account = mse.limit(
                sla,
                surveys,
                catches=catches.reset_index(),
                need=30,
                year=2031,
                since=starts[0],
                block_years=length,
                release_lag=lag,
                seed=SEED,
            )
        limits = [*account.earlier_blocks.limit, account.block_limit]
        expected = expected_limits(number, blocks, surveys, catches)
        np.testing.assert_allclose(limits, expected, err_msg=[*RULES][number], **tolerance)


@ROUTES
@may_warn(NAMING_VALUE_REPLACED)
def test_limits_in_trials_are_those_of_the_rule(route):
    settings = {
        "years.horizon": 24,
        "surveys.first_year": 2017,
        "surveys.interval": 4,
        "surveys.repeat_below": 0.8,
        "hunt.need": 30,
        "hunt.male_share": 0.3,
    }
    (trial,) = mse.load_trials("GF08-1C", settings=settings)
    replicates = np.array([3, 4] if route == "program.py" else [3, 4, 8, 9])
    past = pd.DataFrame(
        [
            (c.year, c.male, c.female, c.male_bycatch, c.female_bycatch)
            for c in trial.history.catches
        ],
        columns=["year", "male", "female", "male_bycatch", "female_bycatch"],
    ).set_index("year")
    blocks = [(year, 6, 180, max(year - 2, 2015)) for year in range(2016, 2040, 6)]
    batch = Batch(SEED, replicates)
    for number, sla, tolerance in slas_of(route):
        outcome = batch.outcome(sla, trial)
        table = outcome.surveys
        # The replicates differ in which surveys they had.
        assert len({tuple(column) for column in np.isnan(table.estimates).T}) > 1
        for column, replicate in enumerate(replicates):
            surveys = pd.DataFrame(
                {"year": table.years, "estimate": table.estimates[:, column]}
                | {"cv": table.cvs[:, column], "alpha": table.alphas[:, column]}
            ).dropna(subset="estimate")
            struck = pd.Series(outcome.strikes[:, column], range(2016, 2040))
            managed = pd.DataFrame({"male": 0.3 * struck, "female": 0.7 * struck})
            catches = pd.concat([past, managed]).fillna(0)
            expected = expected_limits(number, blocks, surveys, catches, replicate)
            np.testing.assert_allclose(
                outcome.limits[:, column], expected, err_msg=[*RULES][number], **tolerance
            )
