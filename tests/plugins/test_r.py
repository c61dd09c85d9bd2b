"""SLAs in R, run in a real R."""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import mse as api
from mse.definition.trial import changed_trial, checked_changes
from mse.plugins.finding import resolve_sla
from mse.plugins.r_process import find_rscript
from mse.run.batch import Batch
from support.command import mse, mse_process, refusal
from support.expected import HIGH_NEED, NAMING_VALUE_REPLACED, may_warn
from support.plugins import first_strikes, needs_r, notebook, real_limit, write

pytestmark = [needs_r, pytest.mark.slow]
TRIAL = changed_trial(
    api.load_trials("GF08-1C")[0], checked_changes({"surveys.repeat_below": 0.8, "hunt.need": 400})
)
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
        ("tryCatch(last <<- 1, error = function(e) 0)", "assigned to the global variable last"),
        (".hidden <<- 1; data(cars); 1", "assigned to the global variable .hidden"),
        ("block$memory <- c(block$memory, a = 1); 1", "c() and append() cannot add"),
        ("block$cvs", "returned c(0.35, 0.44, 0.45, 0.35), not one number"),
        ("NULL", "returned NULL, not one number"),
        ("block$cvs[99]", "returned NaN"),
        ("-1", "returned -1.0"),
        (
            "min(3, block$neeed)",
            "line 2: the block has no part named 'neeed'; did you mean 'need'?",
        ),
        ("block$random$uniform(1)", "unlike runif, it takes no count"),
        ("f <- function(n) f(n + 1); f(1)", "R gave an error"),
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
        (
            "vectorised <- TRUE\n"
            "block_limit <- function(b) mean(b$estimates) * colMeans(b$cvs[1:2, ])",
            "depend on the others",
        ),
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


# R's processes have other names on Windows, so each R leaves a file named for its process id.
LEAVE_ID = 'file.create(paste0(Sys.getpid(), ".pid"))\n'


def r_processes_alive(wait):
    ids = [int(path.stem) for path in Path().glob("*.pid")]
    assert ids
    alive = []
    for each in ids:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(each)
            if process.status() != psutil.STATUS_ZOMBIE and psutil.wait_procs([process], wait)[1]:
                alive += [each] * (process.status() != psutil.STATUS_ZOMBIE)
    return alive


def test_the_search_for_leftover_processes_finds_a_live_r():
    spec = resolve_sla(write("mine.R", LEAVE_ID + "block_limit <- function(block) 1"))
    assert len(r_processes_alive(wait=0)) == 1
    assert spec.label == "mine.R"


def test_an_endless_loop_is_stopped_and_leaves_no_r_behind():
    file = one_function(LEAVE_ID + "repeat {}")
    # The time allowed includes that for R to start.
    assert [each.kind for each in api.check_sla(file, timeout=3).findings] == ["never returns"]
    assert r_processes_alive(wait=3) == []


def test_r_s_exit_is_noticed_while_its_child_holds_its_output_open():
    # Were the child waited for, it would end by itself and leave this file.
    write("child.R", 'Sys.sleep(60); file.create("waited")')
    file = one_function(
        'system2(file.path(R.home("bin"), "Rscript"), "child.R", wait = FALSE); quit("no", 4)'
    )
    with pytest.raises(api.MseError, match="R crashed or quit, with exit status 4"):
        real_limit(file)
    assert not Path("waited").exists()


def test_files_parameters_steps_and_messages_of_any_length_cross_whole():
    text = "".join(f"{number}π" for number in range(9000))
    file = write(
        "mine.R",
        f"share <- 1\n# {text}\nshare <- 0.5\n"
        'block_limit <- function(block, text = "", fail = FALSE) {\n'
        "  warning(text); if (fail) stop(text); share * nchar(text)\n}\n"
        "explain <- function(block, text) list(text = text)",
    )
    with pytest.warns(api.MseWarning, match="R warned"):
        account = real_limit(f"{file},text={text}")
    assert (account.uncut_limit, account.steps["text"]) == (len(text) / 2, text)
    assert account.notes[1].endswith(text)
    with pytest.raises(api.MseError) as raised, pytest.warns(api.MseWarning):
        real_limit(f"{file},text={text},fail=true")
    assert f"line 5: {text}\n" in str(raised.value)


def test_ordinary_habits_work_inside_and_outside_the_function():
    write("more.R", "half <- function(x) x / 2")
    habits = "closeAllConnections(); data(cars); utils::data(women); source('more.R')\n"
    file = write(
        "mine.R",
        f"rm(list = ls())\nblock_limit <- function(block) {{\n{habits} library(splines)\n"
        f"half(nrow(cars) + nrow(women)) + 0 * block$random$normal()\n}}\n{habits}rm(half, cars)",
    )
    outcome = Batch(1, np.arange(1, 2)).outcome(resolve_sla(file), TRIAL)
    assert set(outcome.limits.ravel()) == {(50 + 15) / 2}


def test_source_defines_global_variables_for_one_call_only():
    write("more.R", "rate <- 1; share <- 2; more <- function() share")
    text = "share <- 7\nbefore <- function() share + exists('more')\n"
    text += "block_limit <- function(block, rate = 0) {\n"
    text += "  first <- before(); source('more.R'); share <- 99\n"
    text += "  rate + 10 * more() + 100 * first + 1000 * before() / 3\n}"
    account = real_limit(write("mine.R", text) + ",rate=5", since=2007)
    assert [*account.earlier_blocks.limit, account.block_limit] == [1725] * 3


def test_values_in_r_s_own_notation_never_arrive_as_text():
    file = one_function("is.null(x) + 2 * isTRUE(x) + 4 * w[['b']]", ", x = 1 + w, w = c(a=1, b=2)")
    for setting, limit in {"x=NULL": 9, "x=TRUE": 10, "x=A1": 8, "x=1,w=3+5": 20}.items():
        assert real_limit(f"{file},{setting}").block_limit == limit
    for text in ("NA", "500L", "2005:2007", "c(2005)", "2005 2007", "1/2", "50%", "2*p"):
        with pytest.raises(api.InputError, match="as text"):
            real_limit(f"{file},x={text}")
    with pytest.warns(api.MseWarning, match="as text"):
        assert "x=5O is given to R as text" in real_limit(f"{file},x=5O").notes[1]
    with pytest.raises(api.MseError, match="needs 2 values of w, for a, b"):
        real_limit(f"{file},w=3")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("tryCatch(block$neeed, error = function(e) 0)", "'neeed'.* caught this error and went on"),
        ("block$last <- 1", "does not last to the next block"),
    ],
)
def test_a_mistake_that_gives_a_limit_gets_a_warning(body, words):
    with pytest.warns(api.MseWarning, match=words):
        real_limit(one_function(body))


def test_an_r_file_declares_a_caveat_and_its_need_of_catches():
    file = write("mine.R", "needs_catches <- TRUE; caveat <- 'odd'; block_limit <- function(b) 1")
    with pytest.raises(api.InputError, match="works from the catch history"):
        real_limit(file)
    assert real_limit(file, catches=write("c.csv", "year,strikes\n2018,1")).notes[-1] == "odd"


def test_any_value_can_be_a_step():
    file = write(
        "mine.R",
        "block_limit <- function(block, b = 2) b\n"
        "explain <- function(block, ...) list(none = NULL, level = factor('low'), b = list(...)$b,"
        " fit = list(a = 1), year = block$year, year = 0)",
    )
    expected = {"none": None, "level": "low", "b": 2, "fit": "list(a = 1)", "year": 2019}
    assert real_limit(file).steps == expected | {"year 1": 0}


def test_a_matrix_that_collapses_to_a_vector_gets_advice():
    file = write("mine.R", "vectorised <- TRUE\nblock_limit <- function(b) colSums(b$cvs[1:2, ])")
    assert limits(file).max() == pytest.approx(0.35 + 0.44)
    with pytest.raises(api.MseError, match="add drop = FALSE"):
        real_limit(file)


def test_a_folder_s_profile_runs_only_for_an_sla_inside_that_folder(monkeypatch):
    text = "block_limit <- function(block) getOption('strikes', 1) + file.exists('.Rprofile')"
    write("theirs/.Rprofile", "options(strikes = 5)\n")
    write("mine.R", text)
    write("theirs/own.R", text)
    monkeypatch.chdir("theirs")
    assert [real_limit(file).block_limit for file in ("../mine.R", "own.R")] == [2, 6]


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


@may_warn(HIGH_NEED, NAMING_VALUE_REPLACED)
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
        ("5 + sum(list2env(block)$female_strikes)", True),
        ("5 + 0 * with(block, need)", False),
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
