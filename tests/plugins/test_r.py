"""SLAs in R, run in a real R."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import mse as api
from mse.plugins.finding import resolve_sla
from mse.plugins.r_process import find_rscript
from mse.run.batch import Batch
from support.command import mse, mse_process, refusal
from support.plugins import first_strikes, notebook, write

pytestmark = pytest.mark.skipif(
    not (shutil.which("Rscript") or os.environ.get("MSE_REQUIRE_R")), reason="R is not installed"
)
(TRIAL,) = api.load_trials("GF08-1C", settings={"surveys.repeat_below": 0.8, "hunt.need": 400})
RUN = ("--trials", "GF01-4C", "-n", 20, "--jobs", 1)
STYLES = pytest.mark.parametrize("style", ["", "vectorised <- TRUE"], ids=["plain", "vector"])
INTERIM = """
block_limit <- function(block, r = 0.02, p = 1.645) {
  block$block_years * r * block$latest_estimate * exp(-p * block$latest_cv)
}
explain <- function(block, p) list(cvs_below = p, logs = log(block$estimates))
"""


def limits(sla):
    return Batch(3, np.arange(5, 45)).outcome(resolve_sla(sla), TRIAL).limits


def one_function(body, arguments=""):
    return write("mine.R", f"block_limit <- function(block{arguments}) {{\n  {body}\n}}\n")


@STYLES
def test_interim_in_r_is_the_built_in_one(style):
    file = write("interim.R", style + INTERIM)
    for parameters in ("", ",p=2,r=0.01"):
        np.testing.assert_allclose(limits(file + parameters), limits("interim" + parameters), 1e-13)
    surveys = write("surveys.csv", "year,estimate,cv\n2005,3000,0.4\n2015,2000,0.3\n")
    account = api.limit(f"{file},p=1", surveys, need=90, year=2019)
    assert account.block_limit == pytest.approx(6 * 0.02 * 2000 * np.exp(-0.3))
    assert account.steps["cvs_below"] == 1
    np.testing.assert_allclose(account.surveys["logs"], np.log([3000, 2000]))


@pytest.mark.parametrize("vector", [False, True])
def test_the_starters_in_r_and_in_python_are_one_rule(vector):
    in_r = api.new_sla("mine", vector=vector, r=True)
    np.testing.assert_allclose(limits(in_r), limits(api.new_sla("mine", vector=True)), 1e-12)
    assert api.check_sla(in_r).findings == ()


def test_a_block_holds_in_r_what_it_holds_in_python():
    file = one_function("""
      block$memory$total <- sum(block$memory$total, block$latest_cv)
      block$need / 99 + sum(block$survey_years * block$cvs) / 1e3 + sum(is.na(block$alphas)) +
        block$lognormal_estimates[2] / 99 + rev(block$estimates)[2] / 99 + block$year / 99 +
        sum(block$strikes * block$strike_years) / 1e6 + block$male_strikes[3] +
        block$bycatch[4, 2] + rev(block$female_strikes)[1] / 9 + block$memory$total +
        block$random$uniform() + block$random$normal(sd = 0.1) + 2 * block$random$uniform(1, 2)""")
    cell = notebook("""
        import numpy as np
        def rule(b):
            b.memory["total"] = b.memory.get("total", 0) + b.latest_cv
            return (b.need / 99 + b.survey_years @ b.cvs / 1e3 + np.isnan(b.alphas).sum()
                + b.lognormal_estimates[1] / 99 + b.estimates[-2] / 99 + b.year / 99
                + b.strikes @ b.strike_years / 1e6 + b.male_strikes[2] + b.bycatch[3, 1]
                + b.female_strikes[-1] / 9 + b.memory["total"] + b.random.uniform()
                + b.random.normal(sd=0.1) + 2 * b.random.uniform(1, 2))
    """)
    np.testing.assert_allclose(limits(file), limits(cell["rule"]), 1e-12)


def test_the_seed_fixes_r_s_own_random_numbers_whatever_the_workers():
    file = one_function("runif(1, 0, 60)")
    strikes = first_strikes(file)
    assert len(set(strikes)) == 20
    assert strikes == first_strikes(file, jobs=2) != first_strikes(file, seed=2)
    write(file, "vectorised <- TRUE\nblock_limit <- function(block) runif(block$replicates)")
    assert "draw from block$random" in mse("run-trials", "--sla", file, *RUN).err


def test_arguments_are_parameters_of_their_defaults_types():
    arguments = (
        ', n = 2L, on = TRUE, how = c("a", "b"), w = c(1, 2), q = 2 * n, cap = NULL, s = "x"'
    )
    body = "how <- match.arg(how);"
    body += "6 * min(cap, is.integer(n) + on + sum(w) + q + nchar(s) + (how == 'b'))"
    file = one_function(body, arguments)
    assert first_strikes(file)[0] == 1 + 1 + 3 + 4 + 1
    assert (
        first_strikes(f'{file},n=1,on=false,how=b,w=1+2+3,s=π"),cap=none')[0] == 1 + 6 + 2 + 3 + 1
    )
    assert first_strikes(f"{file},cap=2.5")[0] == 2.5
    assert "q=2 * n" in mse("list", "slas", file).out
    for setting, words in {"n=1.5": "whole", "how=c": "'c'", "m=1": "unknown parameter"}.items():
        assert words in refusal("check-sla", f"{file},{setting}")


def test_tuning_and_comparing_give_what_they_give_for_the_built_in():
    file = write("interim.R", "vectorised <- TRUE\ntuning_parameter <- 'r'" + INTERIM)
    ours = api.tune(file, "GF01-1C", replicates=400)
    assert ours.value == pytest.approx(
        api.tune("interim", "GF01-1C", parameter="r", replicates=400).value
    )
    done = mse("compare", "--sla", "interim", "--sla", file, *RUN, "--json")
    assert done.status == 0
    assert file in json.dumps(json.loads(done.out))


def test_a_folder_is_extended_explained_and_kept_from_an_edit():
    file = write("interim.R", INTERIM)
    api.run_trials(file, "GF01-1C", replicates=20, out="out")
    more = api.run_trials(file, "GF01-1C", replicates=40, out="out").summary
    usual = api.run_trials("interim", "GF01-1C", replicates=40).summary
    pd.testing.assert_frame_equal(more.drop(columns="sla"), usual.drop(columns="sla"), atol=1e-9)
    assert "cvs_below" in mse("explain", "out", "--sla", file, "--trial", "GF01-1C").out
    write(file, INTERIM.replace("0.02", "0.03"))
    assert "--overwrite" in refusal(
        "run-trials", "--sla", file, "--trials", "GF01-1C", "--out", "out"
    )


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('stop("no whales")', "R gave an error at mine.R, line 2: no whales"),
        ('block$need + "a"', "R gave an error at mine.R, line 2: non-numeric argument"),
        ("last <<- 1", "keep state in block$memory"),
        ("block$cvs", "returned c(0.35, 0.44, 0.45, 0.35), not one number"),
        ("NULL", "returned NULL, not one number"),
        ("block$cvs[99]", "returned NaN"),
        ("-1", "returned -1.0"),
        ('sum(block[[paste0("stri", "kes")]])', "invalid 'type' (closure)"),
        ('quit("no", 3)', "R crashed or quit, with exit status 3"),
    ],
)
def test_an_error_names_the_replicate_and_the_cause(body, words):
    done = mse("run-trials", "--sla", one_function(body), *RUN)
    assert done.status == 1
    assert "trial GF01-4C, replicate 1, year 2016: " in done.err
    assert words in done.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x <- 1\nlibrary(nosuch)\n", "line 2: there is no package called"),
        ("x <- 1\nblock_limit <- function(block) )\n", "mine.R:2:32: unexpected ')'"),
        ("rule <- function(block) 1\n", "must define a function block_limit"),
        ("block_limit <- function(b) min(3, b$neeed)\n", "did you mean 'need'?"),
        ("block_limit <- function(b, p) p\n", "needs a value for p"),
        ("vectorised <- 'yes'\nblock_limit <- function(b) 1\n", "TRUE or FALSE"),
        (
            "vectorised <- TRUE\nblock_limit <- function(b) b$latest_cv * mean(b$estimates)\n",
            "colSums",
        ),
        ("e <- new.env()\nblock_limit <- function(b) e$n <- sum(e$n, 1)\n", "block$memory"),
    ],
)
def test_a_bad_file_is_refused_before_any_work(text, words):
    done = mse("run-trials", "--sla", write("mine.R", text), *RUN, "--out", "out")
    assert (done.status, done.out, Path("out").exists()) == (2, "", False)
    assert words in done.err


def test_prints_and_warnings_reach_the_user_and_stay_out_of_the_results():
    body = 'if (block$year == 2016) { cat("hello"); message("π"); warning("odd") };'
    body += "sink(tempfile()); sink(); 1"
    done = mse_process("compare", "--sla", one_function(body), "--sla", "zero", *RUN, "--json")
    assert json.loads(done.out)
    assert done.err.count("hello") == 20
    assert done.err.count("R warned at mine.R, line 2: odd") == 1


def test_an_endless_loop_is_stopped_and_leaves_no_r_behind():
    check = api.check_sla(one_function("repeat {}"), timeout=1)
    assert [each.kind for each in check.findings] == ["never returns"]
    # An orphan is nobody's child, but it still works in this folder.
    processes = psutil.process_iter(["name", "cwd", "status"])
    here = [each for each in processes if each.info["cwd"] == os.getcwd()]
    running = [p for p in here if (p.info["name"], p.info["status"]) == ("R", "running")]
    assert psutil.wait_procs(running, timeout=3)[1] == []


def test_a_missing_r_is_named_and_one_off_the_path_is_found(monkeypatch, tmp_path):
    file = one_function("1")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path))
    if not Path("/Library/Frameworks/R.framework").exists():
        assert "Rscript was not found; install R" in refusal("check-sla", file)
    name = "Rscript.exe" if os.name == "nt" else "Rscript"
    for version in ("4.9.1", "4.10.0"):
        Path(write(f"R/R-{version}/bin/{name}", "")).chmod(0o755)
    assert "R-4.10.0" in find_rscript()


def test_the_manual_s_r_runs():
    def examples(page):
        text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
        return re.findall(r"```r\n(.*?)```", text, re.S)

    plain, vector = examples("r.md")
    np.testing.assert_allclose(limits(write("plain.R", plain)), limits("interim"), 1e-13)
    assert first_strikes(write("vector.R", vector), settings={"hunt.need": 99})[0] == pytest.approx(
        0.01 * 9155 / 4
    )
    results = api.run_trials("lwFc", "GF01-1C", out="results")
    (reading,) = examples("results.md")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    command = ["Rscript", write("reading.R", reading)]
    printed = subprocess.check_output(command, env=os.environ | {"PATH": path}, text=True)
    lower5 = results.summary.set_index("statistic").lower5["D10"]
    assert float(printed.split()[-1]) == pytest.approx(lower5, rel=1e-6)


@pytest.mark.parametrize(
    ("body", "uses_catches"),
    [
        ("strikes <- 5  # not block$strikes\nstrikes", False),
        ("5 + sum(block$strikes)", True),
        ('5 + sum(block[["strikes"]])', True),
        ("5 + with(block, sum(strikes))", True),
    ],
)
def test_only_code_that_reads_the_catches_is_told_that_it_has_none(body, uses_catches):
    write("mine.R", f"block_limit <- function(block) {{\n{body}\n}}")
    write("surveys.csv", "year,estimate,cv\n2015,2000,0.3\n")
    done = mse("limit", "--sla", "mine.R", "--surveys", "surveys.csv", "--need", 9, "--year", 2019)
    assert "Block limit: 5 strikes" in done.out
    assert ("uses past strikes" in done.err) is uses_catches


def test_text_is_read_alike_in_any_locale(monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    write("mine.R", 'block_limit <- function(block, place = "Nuuk-π") nchar(place) + nchar("æø")')
    assert limits("mine.R").max() == 8
