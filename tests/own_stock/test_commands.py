"""`mse init` and `mse condition`, and a stock unlike the shipped one from its files to results."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mse import load_trials, run_trials
from mse.workbench.diagnostics import condition
from support.command import mse, refusal
from support.simulated_stock import CATCHES, TRUTH, simulated_surveys, trial_with

FILES = ["catches.csv", "grid.toml", "stock.toml", "surveys.csv"]


def test_the_files_of_init_run_as_they_are():
    assert mse("init", "my stock").status == 0
    assert sorted(path.name for path in Path("my stock").iterdir()) == FILES
    sla = "lwFc,seed_years=2006+2015,cutoff_year=2015"
    assert sla in Path("my stock/stock.toml").read_text()
    results = run_trials(sla, grid="my stock/grid.toml", replicates=20, jobs=1)
    assert results.summary["trial"].nunique() == 18
    assert len(load_trials("my stock/stock.toml")) == 6
    assert load_trials(grid="my stock") == load_trials("my stock/grid.toml")


def test_the_commented_settings_of_the_template_are_valid():
    mse("init")
    before = load_trials("stock.toml")[0]
    text = re.sub(r"(?m)^# (?=\w+ = )", "", Path("stock.toml").read_text())
    Path("stock.toml").write_text(text)
    after = load_trials("stock.toml")[0]
    assert after.priors.anchor_year == before.anchor.year == 2015
    assert (
        after.with_settings({"priors.anchor_year": None, "priors.initial_depletion": ()}) == before
    )


@pytest.mark.parametrize(
    ("key", "old", "new", "changed"),
    [("population.msyr", "0.025", "0.03", "*-2?"), ("hunt.need", "[20, 40]", "7", "*B")],
)
def test_the_template_has_each_value_in_one_place(key, old, new, changed):
    mse("init")
    assert key.split(".")[1] + " = " not in Path("grid.toml").read_text().replace("only.msyr", "-")
    text = Path("stock.toml").read_text()
    assert text.count(f"{key} = {old}") == 1
    Path("stock.toml").write_text(text.replace(f"{key} = {old}", f"{key} = {new}"))
    assert {str(trial.setting(key)) for trial in load_trials(changed, grid="grid.toml")} == {new}


def test_the_die_offs_of_the_template_do_harm():
    mse("init")
    rows = run_trials("zero", "base-2A,events-2A", grid="grid.toml", replicates=20).replicates()
    final = rows.pivot(index="replicate", columns="trial", values="D1")
    assert final["events-2A"].median() < final["base-2A"].median()


def test_init_prints_commands_that_any_shell_reads():
    assert 'mse condition --grid "my stock/grid.toml"' in mse("init", "my stock").out


def test_init_overwrites_nothing():
    Path("surveys.csv").write_text("mine")
    assert "surveys.csv exists, so nothing was written" in refusal("init")
    assert "is a file, where a folder is needed" in refusal("init", "surveys.csv/inside")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("surveys.csv", "mine")]


def test_the_report_covers_each_posterior_once():
    done = mse("condition", "--trials", "GF01-1*,GF04-2B")
    assert done.status == 0
    assert [line for line in done.out.splitlines() if line[:2] == "GF"] == ["GF01-1A", "GF04-2B"]
    for words in ("GF01-1B, GF01-1C", "rejection", "calf survival would", "2007  absolute"):
        assert words in done.out


def test_the_tables_add_up():
    found = condition("GF04-2B", replicates=200)
    (sampler,) = found.samplers.itertuples()
    assert sampler.feasible + found.rejections["share"].sum() == pytest.approx(1)
    parameters = found.parameters.set_index("parameter")
    assert parameters.loc["carrying_capacity", "prior_upper5"] == pytest.approx(19000, rel=0.01)
    assert parameters.loc["adult_survival", "lower5"] == np.sort(found.draws["adult_survival"])[9]
    surveys, history = found.surveys.set_index("year"), found.history.set_index("year")
    assert list(surveys["kind"]) == ["excluded", "anchor", "absolute", "excluded"]
    biased = 0.8 * history["median"][surveys.index]
    assert list(surveys["expected_median"]) == pytest.approx(list(biased))
    printed = mse("condition", "--trials", "GF04-2B", "-n", 200, "--table", "surveys").out
    assert list(pd.read_csv(io.StringIO(printed))["estimate"]) == [1100, 3230, 4360, 465]


def test_saved_draws_give_the_results_of_conditioning():
    trials = "GF01-2*,GF04-2B,GF06-1B"
    assert mse("condition", "--trials", trials, "-n", 20, "--seed", 3, "--out", "d.csv").status == 0
    given = run_trials("interim", trials, seed=3, parameters="d.csv", jobs=1)
    fresh = run_trials("interim", trials, seed=3, replicates=20, jobs=1)
    pd.testing.assert_frame_equal(given.summary, fresh.summary, check_exact=True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--out", "kept.csv"], "add --overwrite"),
        (["--out", "draws.xlsx"], "ends in .csv"),
        (["-n", "3"], "from 20 to 100,000"),
        (["--set", "priors.adult_survival=[0.8,0.81]"], "GF01-1B cannot be conditioned"),
    ],
)
def test_refusals(arguments, words):
    Path("kept.csv").write_text("mine")
    assert words in refusal("condition", "--trials", "GF01-1B", *arguments)
    assert Path("kept.csv").read_text() == "mine"


OWN_STOCK = """
format_version = 1
years = { start = { value = 1965, source = "assumed" }, management = 2025, horizon = 40 }
history = { catches = "fangst.csv", surveys = "surveys.csv" }
population.msyr = 0.03
surveys = { first_year = 2027, interval = 5, cv = 0.25, partial_share = [4, 4] }

[priors]
adult_survival = [0.9, 0.98]
calving_interval = [1.2, 2.5]
parturition_age = [5, 10]
carrying_capacity = [2000, 25000]
additional_cv = [0, 0.3]
anchor_year = 2010

[hunt]
need = { file = "need.csv", shape = "step" }
block_years = 5
male_share = 0.3
bycatch = 4
"""


def test_a_stock_with_25_surveys_from_its_files_to_its_results():
    surveys = trial_with(simulated_surveys(TRUTH, np.random.default_rng(1))).history.surveys
    rows = [f"{s.year},{s.estimate},{s.cv},{s.kind},{s.series}" for s in surveys]
    Path("surveys.csv").write_text("\n".join(["year,estimate,cv,kind,series", *rows]))
    rows = [f"{catch.year};{catch.male};{catch.female}" for catch in CATCHES]
    Path("fangst.csv").write_text("\n".join(["År;Hanner;Hunner", *rows]), encoding="cp1252")
    Path("need.csv").write_text("year;need\n2045;30,5\n2025;20\n")
    Path("own.toml").write_text(OWN_STOCK)

    report = mse("condition", "--trials", "own.toml", "-n", 20).out
    assert "tempering in" in report
    assert (report.count("relative shore"), report.count("CONFLICT")) == (10, 0)
    results = run_trials("need", "own.toml", replicates=20, jobs=1)
    strikes = results.trajectories().query("replicate == 3").set_index("year")["strikes"]
    assert list(strikes[[1965, 2024, 2025, 2044, 2045]]) == pytest.approx([180, 22, 20, 20, 30.5])


def test_the_example_stock_holds_the_current_data_and_says_what_it_is():
    trials, base = load_trials(grid="example"), load_trials("GF01-1A")[0]
    assert all(trial.name.startswith("example-") for trial in trials)
    assert all("not an agreed trial" in trial.description for trial in trials)
    history = trials[0].history
    assert history.catches[:-11] == base.history.catches[:-2]
    assert [2 * c.female for c in history.catches[-11:]] == [12, 12, 9, 8, 7, 8, 3, 2, 4, 2, 2]
    assert [survey.estimate for survey in history.surveys] == [1096, 9800, 15957, 2215]
    changed = {k for k, value in trials[0].settings().items() if value != base.settings()[k]}
    assert changed <= trials[0].reconstructed().keys()
    assert not condition(trials, replicates=50).surveys["conflict"].any()


def test_condition_takes_the_options_of_a_run():
    warnings.simplefilter("default")
    done = mse("condition", "--trials", "GF01-2B", "-n", "2e1", "-j", 2, "--table", "draws")
    assert (done.status, len(done.out.splitlines())) == (0, 21)
    assert "--jobs has no effect" in done.err
