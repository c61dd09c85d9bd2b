import json
import math

import numpy as np
import pytest

from mse import SLA, InputError, MseError, MseWarning, run_trials
from mse.workbench.explaining import explain
from mse.workbench.real_limit import limit
from support.command import mse, refusal
from support.expected import may_warn
from support.plugins import write

REAL = "year,estimate,cv\n2005,3230,0.44\n2007,4360,0.45\n"
LOW = "2015,465,0.35\n"
MIXED = LOW + "2023,3900,0.30\n2035,900,0.40\n2047,5200,0.28\n"
FALLING = "2023,2600,0.30\n2035,1900,0.30\n2047,1500,0.30\n"


def run(rows, *options, sla="lwFc", need=38, year=2019):
    write("surveys.csv", REAL + rows)
    block = ("--surveys", "surveys.csv", "--need", need, "--year", year)
    return mse("limit", "--sla", sla, *block, *options)


@pytest.mark.parametrize(
    ("rows", "need", "year", "expected"),
    [
        (LOW, 19, 2019, [114, 114, 114, 114]),
        (LOW, 38, 2016, [155, 142, 142, 142]),
        (MIXED, 57, 2052, [342, 342, 202, 342]),
        (FALLING, 38, 2048, [49, 46, 92, 40]),
    ],
)
def test_worked_values(rows, need, year, expected):
    slas = ["lwFb", "lwFc", "lwFc,equation_10=printed", "lwFc,fit=unweighted"]
    runs = [run(rows, "--json", sla=sla, need=need, year=year) for sla in slas]
    assert [json.loads(done.out)["block_limit"] for done in runs] == expected


def test_the_steps_are_those_worked_by_hand():
    found = json.loads(run(LOW, "--json", need=25).out)
    weight = math.exp(-0.07 * 2)
    mean, cv = (3230 * weight + 4360) / (weight + 1), (0.44 * weight + 0.45) / (weight + 1)
    assert [each["accepted"] for each in found["surveys"]] == [True, True, False]
    assert found["steps"] == pytest.approx(
        {
            "N": mean,
            "cv": cv,
            "delta r": 0,
            "annual limit before snapping to need": 0.015 * mean * math.exp(-2 * cv),
            "annual limit after snapping to need": 25,
            "protection factor": 1,
        }
    )
    assert "2015 465 0.35 dropped untested" in " ".join(run(LOW).out.split())


@pytest.mark.parametrize(
    ("year", "expected"), [(2025, ""), (2026, "first 3 years"), (2036, "in no year")]
)
def test_an_overdue_survey_is_warned_of_and_the_limit_stands(year, expected):
    done = run(LOW, "--json", year=year)
    assert ("a survey is overdue" in done.err) == bool(expected)
    assert "every estimate that the SLA accepted is overdue: the latest, of 2007" in done.err
    assert expected in done.err
    assert json.loads(done.out)["block_limit"] == 142


def test_accepted_estimates_are_overdue_only_after_ten_years():
    assert "overdue" not in run(LOW, year=2017).err
    assert "did not accept the newer estimate of 2015" in run(LOW, year=2018).err


def test_no_survey_is_left_out_silently():
    used = run(LOW, "--json", sla="interim", year=2016)
    assert json.loads(used.out)["block_limit"] == pytest.approx(0.12 * 465 * math.exp(-0.57575))
    assert "left out" not in used.err
    for done in (run(LOW, "--json", year=2015), run(LOW, "--json", "--release-lag", 2, year=2016)):
        assert "left out: the estimate of 2015" in done.err
        assert len(json.loads(done.out)["surveys"]) == 2


def test_the_account_names_the_estimates_that_the_limit_rests_on():
    done = run(LOW + "2024,300,0.2\n", "--json", year=2025)
    found = json.loads(done.out)
    assert found["rests_on"] == [2005, 2007]
    assert found["notes"][0].endswith("2005 and 2007; the latest is 18 years old in 2025")
    assert "is used" not in done.out
    assert f"Note: {found['notes'][0]}." in run(LOW + "2024,300,0.2\n", year=2025).out


def test_an_untested_estimate_is_not_shown_as_a_verdict():
    write(
        "mine.py",
        "import warnings, mse\n"
        "class Mine(mse.SLA):\n"
        "    def block_limit(self, block):\n"
        "        warnings.warn('2005 is too old', mse.MseWarning)\n"
        "        return 1\n"
        "    def explain(self, block):\n"
        "        return {'accepted': [False, True, False], 'tested': [False, False, True]}\n",
    )
    shown = " ".join(run(LOW, sla="mine.py").out.split())
    assert "0.44 dropped untested 2007 4360 0.45 yes, untested 2015 465 0.35 no " in shown
    assert "rests on the estimate of 2007, which is 12 years old in 2019" in shown
    assert "Note: 2005 is too old." in shown


def test_an_sla_without_the_step_accepted_is_only_said_to_be_given_its_estimates():
    write("s.csv", REAL + LOW)
    found = limit(lambda block: 1, "s.csv", need=19, year=2019)
    assert found.rests_on is None
    assert "was given the estimates of 2005, 2007 and 2015; the latest is 4 years" in found.notes[0]


def test_series_zero_estimates_and_block_length():
    write("s.csv", "series,year,estimate,cv,alpha\na,2015,1000,0.1,\nb,2015,0,,50\n")
    block = {"need": 30, "year": 2019, "block_years": 7}
    found = limit("interim", "s.csv", series="a", **block)
    assert found.block_limit == pytest.approx(7 * 20 * math.exp(-0.1645))
    assert limit("interim", "s.csv", series="b", **block).block_limit == 0
    with pytest.raises(InputError, match="choose one series"):
        limit("interim", "s.csv", **block)


@may_warn("so left out. the catches of 2019")
def test_an_sla_that_uses_catches_gets_them_or_a_warning():
    def recent(block):
        return block.strikes[-2:].sum() * 100

    write("s.csv", REAL + LOW)
    write("c.csv", "year,male,female\n2017,3,4\n2018,5,6\n2019,9,9\n")
    found = limit(recent, "s.csv", need=19, year=2019, catches="c.csv")
    assert (found.uncut_limit, found.block_limit) == (1800, 114)
    with pytest.warns(MseWarning, match="was given none"):
        limit(recent, "s.csv", need=19, year=2019)
    with pytest.warns(MseWarning, match="after 2019"):
        limit(recent, "s.csv", need=19, year=2022, catches="c.csv")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"need": -1}, "0 or more"),
        ({"need": "inf"}, "must be a number"),
        ({"year": 19}, "the year"),
        ({"year": 2005}, "no estimate from 2004 or before"),
    ],
)
def test_bad_input_is_refused(options, expected):
    done = run(LOW, **options)
    assert (done.status, done.out) == (2, "")
    assert expected in done.err


def test_a_replicate_is_explained_as_limit_explains_its_surveys():
    results = run_trials("lwFc,p=2.2", "GF08-1B", replicates=100, out="out")
    found = explain("out")
    assert found.d10 == sorted(results.replicates().D10)[4]
    years = results.trajectories(replicates=found.replicate).set_index("year")
    assert found.blocks.one_plus.tolist() == years.one_plus[found.blocks.year].tolist()
    assert found.blocks.strikes[5] == pytest.approx(years.strikes.loc[2046:2051].sum())
    account = found.account(2080)
    surveys = years.loc[:2074].dropna(subset="estimate")[["estimate", "cv", "alpha"]]
    again = limit("lwFc,p=2.2", surveys, need=account.block_need / 6, year=2076)
    assert again.steps == pytest.approx(account.steps)
    shown = json.loads(mse("explain", "out", "--year", 2080, "--json").out)
    assert shown["block_limit"] == again.block_limit
    assert "accepted" in mse("explain", "out", "--replicate", 7).out
    assert "from 1 to 100" in refusal("explain", "out", "--replicate", 101)
    assert "no block holds 1990" in refusal("explain", "out", "--year", 1990)


def test_a_notebook_sla_with_state_and_random_numbers_is_explained():
    class Growing(SLA):
        def block_limit(self, block):
            block.memory["total"] = block.memory.get("total", 0) + block.random.uniform()
            return block.memory["total"]

        def explain(self, block):
            return {"total": block.memory["total"], "high": block.estimates > 1000}

    results = run_trials(Growing, "GF01-1B", replicates=20, jobs=1)
    found = explain(results, replicate=17, source=Growing)
    assert np.array_equal(found.blocks.total, found.blocks.limit)
    assert found.surveys.high.tolist()[:4] == [True, True, True, False]
    with pytest.raises(InputError, match="source="):
        explain(results)


def test_a_file_is_run_only_when_named_and_must_repeat_its_limits():
    write("mine.py", "def block_limit(block, n=1.0): return n\n")
    run_trials("mine.py,n=5", "GF01-1B", replicates=20, jobs=1, out="out")
    assert "runs the code in mine.py" in refusal("explain", "out")
    assert set(explain("out", sla="mine.py,n=5").blocks.limit) == {5}
    write("mine.py", "def block_limit(block, n=1.0): return n + 1\n")
    with pytest.raises(MseError, match=r"now gives 6 in 2016, but gave 5 .* code has changed"):
        explain("out", source="mine.py")
