import json
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import mse
from mse.definition.history import Catch
from mse.sla import CatchRecord, SurveyTable
from slas.cla import Cla
from slas.common import removals
from slas.pieces.cla_posterior import posterior
from slas.plain_cla import PlainCla
from support import command
from support.blocks import block_of
from support.engine import noisy_trial, outcome, trial
from support.expected import may_warn

pytestmark = pytest.mark.slow

DATA = Path(__file__).parents[1] / "data"
LIMITS, SURVEYS, CATCHES = (
    pd.read_csv(DATA / f"cla-{name}.csv", index_col="case")
    for name in ("limits", "surveys", "catches")
)
TUNINGS = {
    "tuning_72": "",
    "tuning_60": ",quantile=0.5222",
    "tuning_norway": ",quantile=0.5,slope=4.7157",
}
ANNUAL = "annual limit before phase-out"
FIN = [(2005, 3230, 0.44), (2007, 4360, 0.45)]


def tables(case):
    runs = CATCHES.loc[[case]].itertuples()
    rows = [(year, run.catch) for run in runs for year in range(run.first, run.last + 1)]
    return SURVEYS.loc[[case]].reset_index(drop=True), pd.DataFrame(rows, columns=["year", "catch"])


def yearly(first, *catches):
    return [Catch(year=first + n, male=each / 2, female=each / 2) for n, each in enumerate(catches)]


def annual(sla, block):
    return sla.explain(block)[ANNUAL][0]


def near_reference(case, tuning):
    share = 0.01 if LIMITS.source[case] == "CLC7" else 0.005
    return pytest.approx(LIMITS[tuning][case], rel=share, abs=0.05)


@pytest.mark.parametrize("tuning", TUNINGS)
@pytest.mark.parametrize("case", LIMITS.index)
@may_warn("a survey is overdue", "the catch table starts only in 1999")
def test_the_reference_programs_limits(case, tuning):
    surveys, catches = tables(case)
    sla, year = f"cla,phase_out=false{TUNINGS[tuning]}", LIMITS.limit_year[case]
    account = mse.limit(sla, surveys, catches=catches, need=1e6, year=year)
    assert account.block_limit / 6 == near_reference(case, tuning)


@pytest.mark.parametrize("case", [1, 16, 23, 31])
@may_warn("the catch table starts only in 1999")
def test_the_plain_twin_gives_them_too_and_the_same_steps(case):
    surveys, catches = tables(case)
    year = int(LIMITS.limit_year[case])
    fast = mse.limit(Cla, surveys, catches=catches, need=1e6, year=year).steps
    # mse.limit would also check the slow plain version on many invented blocks.
    block = mse.VectorBlock(
        year=year,
        block_years=6,
        need=6e6,
        surveys=SurveyTable.starting_with(mse.read_surveys(surveys)),
        catches=CatchRecord(mse.read_catches(catches)),
    )
    plain = PlainCla().explain(mse.Block(block, 0, {}))
    assert fast.pop(ANNUAL) == near_reference(case, "tuning_72") == plain.pop(ANNUAL)
    assert fast == pytest.approx(plain, rel=0.002, abs=1e-4)


@pytest.mark.parametrize(
    ("surveys", "catches"),
    [
        pytest.param([(2051, 9000, 0.3)], yearly(1720, *[80] * 40), id="a pulse centuries ago"),
        pytest.param([(2051, 9000, 0.3)], yearly(1850, *[8] * 25, *[0.1] * 177), id="two peaks"),
        pytest.param([(2051, 9000, 0.8)], yearly(2000, *[1] * 52), id="a large CV"),
        pytest.param([(1990, 9000, 0.2), (2052, 7000, 0.2)], yearly(2030, 900), id="early, late"),
        pytest.param([(2040, 9000, 0.2), (2045, 0, 900)], yearly(2030, 90), id="a strong zero"),
    ],
)
def test_twins_agree_on_hard_histories(surveys, catches):
    block, values = block_of(surveys, 1e6, catches=catches), {"quantile": 0.6, "slope": 2}
    expected = PlainCla(**values).block_limit(mse.Block(block, 0, {}))
    assert expected > 0
    assert Cla(**values).block_limit(block)[0] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    "chosen",
    [
        trial("GF01-7C"),
        noisy_trial(hunt__block_years=5),
    ],
)
def test_in_trials_it_is_within_a_fifth_of_a_whale_of_a_far_finer_rule(chosen):
    errors = []

    @mse.vectorised
    def checked(block):
        fine = posterior(block, removals(block), quantile=0.402, slope=3, rules=((32, 20, 64),))
        errors.append(Cla().explain(block)[ANNUAL] - fine.limit)
        return Cla().block_limit(block)

    assert outcome(checked, chosen, 32).limits.max() > 6
    assert np.abs(errors).max() < 0.2


@pytest.mark.parametrize(
    ("block_years", "age", "years_worth"),
    [
        (5, 4, 5),
        (5, 5, 4.8),
        (5, 8, 1 + 0.8 + 0.6 + 0.4 + 0.2),
        (5, 13, 0),
        (6, 5, 6),
        (6, 9, 1 + 1 + 0.8 + 0.6 + 0.4 + 0.2),
        (6, 14, 0.2),
    ],
)
def test_the_phase_out(block_years, age, years_worth):
    surveys, catches = [(2052 - age, 5000, 0.25)], yearly(2030, 20)
    block = block_of(surveys, 1e6, catches=catches, block_years=block_years)
    full = Cla(phase_out=False).block_limit(block)[0] / block_years
    assert Cla().block_limit(block)[0] == pytest.approx(years_worth * full)
    assert PlainCla()._years_worth(mse.Block(block, 0, {})) == pytest.approx(years_worth)


@pytest.mark.parametrize("catches", [[], yearly(1990, 0, 0)])
def test_no_catch_counts_as_one_whale(catches):
    block = block_of([(1999, 5000, 0.25)], 1e6, year=2000, catches=catches)
    assert annual(Cla(), block) == near_reference(16, "tuning_72")


def test_no_positive_estimate_gives_no_strikes():
    block = block_of([(2050, 0, 60)], 100, catches=yearly(2000, 10))
    assert Cla().block_limit(block) == PlainCla().block_limit(mse.Block(block, 0, {})) == 0


def test_bycatch_counts_as_catch():
    struck = yearly(1990, *[30] * 20)
    shared = [attrs.evolve(each, male=5, male_bycatch=4, female_bycatch=6) for each in struck]
    first, second = (block_of(FIN, 100, year=2010, catches=each) for each in (struck, shared))
    assert annual(Cla(), first) == annual(Cla(), second) > 0


def test_a_replicate_has_the_same_digits_alone_and_among_others():
    random, years = np.random.default_rng(1), np.array([2005, 2020, 2035, 2050])
    estimates = random.lognormal(8, 0.7, (4, 40)) * (random.random((4, 40)) > 0.1)
    cvs = random.choice([0.03, 0.2, 1], 40) * np.ones((4, 1))
    table = np.array([estimates, cvs, np.where(estimates, np.nan, 200)])
    table[:, 2, ::3] = np.nan

    def limits(columns):
        surveys = SurveyTable(years, *table[:, :, columns])
        catches = CatchRecord(yearly(1980, *[20] * 72))
        block = mse.VectorBlock(
            year=2052, block_years=6, need=1e6, surveys=surveys, catches=catches
        )
        return Cla().block_limit(block).tolist()

    assert limits(slice(None))[:12] == [limits([column])[0] for column in range(12)]


def test_it_warns_if_the_quadrature_does_not_settle():
    surveys = [(year, 9000 * 1.001 ** (year - 2000), 1e-3) for year in range(2000, 2050, 5)]
    with pytest.warns(mse.MseWarning, match="less accurate"):
        Cla().block_limit(block_of(surveys, 100, catches=yearly(1950, *[60] * 100)))


def test_the_command_gives_block_years_times_the_limit_and_needs_catches(tmp_path):
    for name, table in zip(("surveys", "catches"), tables(10), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    words = ["limit", "--sla", "cla,phase_out=false", "--need", 99, "--year", 2000, "--json"]
    words += ["--surveys", tmp_path / "surveys.csv"]
    done = command.mse(*words, "--catches", tmp_path / "catches.csv", "--block-years", 5)
    assert json.loads(done.out)["block_limit"] / 5 == near_reference(10, "tuning_72")
    assert "was given no catches from before 2000" in command.refusal(*words)
