"""A new survey's place among those that the trials simulate."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mse import InputError, MseWarning, limit, run_trials
from support.command import mse, refusal
from support.expected import implausible, may_warn

pytestmark = pytest.mark.slow

PAST = [(2005, 3230, 0.44), (2007, 4360, 0.45)]


@pytest.fixture(scope="module")
def results():
    return run_trials({"mine": "lwFc", "other": "need"}, "GF01-1C,GF08-4B", replicates=200, jobs=1)


def placed(results, year, estimate, *, sla="lwFc", past=PAST):
    """Return the estimate's place, and the notes as one text."""
    table = pd.DataFrame([*past, (year, estimate, 0.35)], columns=["year", "estimate", "cv"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MseWarning)
        account = limit(sla, table, need=19, year=year + 1, results=results)
    return account.new_survey, " ".join(account.notes)


@pytest.mark.parametrize(
    "choice",
    [{"trials": "GF08-1B"}, {"grid": "influx"}, {"grid": "rmp", "trials": "F1-T1-S1"}],
    ids=["events", "visitors", "no past surveys"],
)
def test_in_a_scheduled_year_the_estimates_are_those_that_the_sla_saw(choice):
    results = run_trials("interim", **choice, replicates=80, jobs=1)
    year = next(iter(results.trials.values())).surveys.first_year
    year += 2 * next(iter(results.trials.values())).surveys.interval
    found, _ = placed(results, year, 1500, sla="interim", past=[])
    seen = results.trajectories().query("year == @year").dropna(subset="estimate")
    assert len(seen)
    for trial, rows in seen.groupby("trial"):
        row, ordered = found.trials.set_index("trial").loc[trial], np.sort(rows.estimate)
        assert (row.lower, row["median"], row.upper) == (
            ordered[1],
            np.median(ordered),
            ordered[-2],
        )
        assert row.percentile == pytest.approx(stats.percentileofscore(ordered, 1500, "mean"))


@may_warn(implausible("surveys.cv"))
def test_between_scheduled_years_the_estimates_follow_that_year_s_numbers_and_bias():
    exact = {"surveys.cv": 0.001, "surveys.partial_probability": 0, "surveys.bias": 0.5}
    exact["priors.additional_cv"] = [0, 1e-6]
    results = run_trials("need", "GF01-7C", settings=exact, replicates=100, jobs=1)
    found, _ = placed(results, 2029, 1500, sla="need")
    numbers = results.trajectories().query("year == 2029").one_plus
    assert found.trials["median"].item() == pytest.approx(0.5 * numbers.median(), rel=2e-3)


@pytest.mark.parametrize(("estimate", "place"), [(50, "below"), (2500, "within"), (9e4, "above")])
def test_an_estimate_outside_nearly_all_is_warned_of(results, estimate, place):
    found, notes = placed(results, 2024, estimate)
    assert list(found.trials.place) == [place] * 2
    assert found.is_outside == (place != "within") == ("Implementation Review" in notes)
    assert "scale" not in notes


def test_the_sla_is_found_by_its_code_and_parameters_and_another_is_warned_of(results):
    for sla, label, is_tested in [
        ("lwFc", "mine", True),
        ("mine=need", "other", True),
        ("lwFc,p=3", "mine", False),
        ("lwFb,p=2", "mine", False),
    ]:
        found, notes = placed(results, 2024, 2500, sla=sla)
        assert (found.sla, "did not test" not in notes) == (label, is_tested)


def test_estimates_on_another_scale_are_warned_of(results):
    revised = [(2005, 9800, 0.62), (2007, 15957, 0.72)]
    assert "is 15957, where the trials have 4360" in placed(results, 2024, 5e3, past=revised)[1]
    other = [(2010, 800, 0.3)]
    assert "same stock" in placed(results, 2024, 900, sla="need", past=other)[1]


@pytest.mark.parametrize("year", [2015, 2115])
def test_a_year_that_the_trials_do_not_survey_is_refused(results, year):
    with pytest.raises(InputError, match=f"of {year}, and .* from 2016 to 2114"):
        placed(results, year, 2500)


def test_the_command_gives_a_table_json_and_a_figure(results, tmp_path):
    table, figure = tmp_path / "surveys.csv", tmp_path / "place.png"
    table.write_text("year,estimate,cv,alpha\n2005,3230,0.44,\n2007,4360,0.45,\n2027,0,,90\n")
    command = ("limit", "--sla", "lwFc", "--surveys", table, "--need", 19, "--year", 2026)
    assert "add --results" in refusal(*command, "--plot", figure)
    done = mse(*command, "--results", results.folder, "--plot", figure)
    assert "Estimates simulated for 2027 under mine" in done.out
    assert "outside nearly all" in done.err
    assert figure.read_bytes().startswith(b"\x89PNG")
    document = json.loads(mse(*command, "--results", results.folder, "--json").out)
    assert [row["place"] for row in document["new_survey"]["trials"]] == ["below", "below"]
    assert document["block_limit"] == json.loads(mse(*command, "--json").out)["block_limit"]
