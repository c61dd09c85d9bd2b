"""Warnings reach whoever reads the results, however late."""

import warnings

import pytest

import mse as api
from support.command import mse
from support.expected import may_warn
from support.plugins import write

pytestmark = pytest.mark.slow

WARNS = """
import warnings, mse
{mark}
def block_limit(block, p=1.0):
    warnings.warn("the table ends in 2100")
    warnings.warn(f"year {{block.year}}")
    return 0.1 / p * block.latest_estimate
"""
RUN = ("run-trials", "--sla", "mine.py", "--trials", "GF01-1B,GF01-1C", "--out", "out")
MESSAGE = "SLA mine.py: UserWarning at mine.py, line 4: the table ends in 2100"
own_warnings = pytest.mark.filterwarnings(r"always:the table ends in 2100|year \d+$:UserWarning")


@own_warnings
@pytest.mark.parametrize(("mark", "jobs"), [("", 1), ("", 2), ("@mse.vectorised", 2)])
def test_an_slas_warning_is_given_once_and_again_on_every_reuse(mark, jobs):
    write("mine.py", WARNS.format(mark=mark))
    run = (*RUN, "-j", jobs, "-n", 1000 if mark else 20)
    for arguments in (run, run, ("export", "out")):
        errors = mse(*arguments).err
        assert errors.count(MESSAGE) == 1
        assert errors.count("line 5: year") == 3
    write("mine.py", "def block_limit(block): return 0")
    assert "warning" not in mse(*run, "--overwrite").err
    assert "warning" not in mse("export", "out").err


@own_warnings
def test_a_search_gives_it_once():
    write("mine.py", WARNS.format(mark="@mse.vectorised"))
    with pytest.warns(api.MseWarning) as caught:
        api.frontier("mine.py", vary={"p": (1, 2)}, points=3, replicates=40)
    assert [str(each.message) for each in caught].count(MESSAGE) == 1


@may_warn("its Markov chains mix poorly", "cannot fit")
def test_a_misfit_is_stored_even_where_warnings_are_hidden():
    rows = "1994,2900,0.4\n2005,3800,0.3\n2010,4300,0.2\n2014,40,0.25\n"
    settings = {"history.surveys": write("surveys.csv", "year,estimate,cv\n" + rows)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        api.run_trials("interim", "GF01-4B,GF01-4C", settings=settings, replicates=20, out="out")
    with pytest.warns(api.MseWarning, match="cannot fit 40 in 2014"):
        api.open_results("out")
    assert mse("report", "out", "--trials", "GF01-4C", "--no-references").status == 0
    with open("out/report.html", encoding="utf-8") as page:
        assert "cannot fit 40 in 2014" in page.read().partition("<h2")[0]


@pytest.mark.parametrize(
    "command",
    [
        ("run-trials", "--sla", "interim"),
        ("compare", "--sla", "interim", "--sla", "zero"),
        ("tune", "--sla", "interim", "--statistic", "N9", "--percentile", 50, "--target", 0.7),
        ("frontier", "--sla", "interim", "--vary", "p=1:2", "--points", 2),
    ],
)
def test_a_changed_setting_and_the_offset_are_said_above_the_table(command):
    done = mse(*command, "--trials", "GF06-1C", "-n", 100, "--set", "hunt.block_years=5")
    first, second, *_ = done.out.splitlines()
    assert first == "Changed in GF06-1C: hunt.block_years = 5."
    assert second.startswith("The survival offset is on in GF06-1C")


def test_an_option_that_is_given_twice_is_named():
    done = mse("run-trials", "--sla", "zero", "--trials", "GF01-1C", "-n", 20, "-n", 40)
    assert "--replicates was given more than once" in done.err
