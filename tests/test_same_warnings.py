"""Python gives the warnings and notes that the command line gives."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pytest

import mse as api
from support.command import mse
from support.expected import may_warn
from support.iwc_files import results_text
from support.scaa_models import small_file

# How each argument that a message names is written on the command line.
FLAGS = {
    "noise=False": "--no-noise",
    "by_replicate=True": "--table replicates",
    "release_lag=": "--release-lag",
    **{f"{name}=": f"--{name.replace('_', '-')}" for name in ("seed", "replicate", "no_strikes")},
}
SMALL = {"trials": "GF01-1C", "replicates": 40}


@api.vectorised
def bolder_later(block, share=0.0):
    """It strikes nothing in the 20 replicates that a search sees, and all need in fresh ones."""
    return np.full(block.replicates, block.need * (block.replicates > 20))


# The command, its call in Python, and words of a warning that both must give.
CASES = [
    (
        "run-trials --sla lwFc --trials GF01-1C -n 40 --set population.msyr=0.04",
        lambda: api.run_trials("lwFc", **SMALL, settings={"population.msyr": 0.04}),
        "replaces a value that names GF01-1C",
    ),
    (
        "list trials --trials GF01-1C --set population.msyr=0.04",
        lambda: api.load_trials("GF01-1C")[0].with_settings({"population.msyr": 0.04}),
        "replaces a value that names GF01-1C",
    ),
    (
        "condition --trials GF01-1C -n 40 --set surveys.interval=8",
        lambda: api.condition(**SMALL, settings={"surveys.interval": 8}),
        "no effect on conditioning",
    ),
    (
        "compare --sla lwFc --sla zero --trials GF01-1C -n 40 --set surveys.cv=0.001",
        lambda: api.compare(sla=["lwFc", "zero"], **SMALL, settings={"surveys.cv": 0.001}),
        "outside the plausible range",
    ),
    (
        "limit --sla interim --surveys surveys.csv --need 19 --year 2025",
        lambda: api.limit("interim", "surveys.csv", need=19, year=2025),
        "2026",
    ),
    ("iwc statistics AW-RES", lambda: api.iwc_statistics("AW-RES"), "need 20 replicates"),
    (
        "iwc statistics AW-RES --table replicates",
        lambda: api.iwc_statistics("AW-RES", by_replicate=True),
        "R4 are left out",
    ),
    (
        "abundance prorate areas.csv --estimate 900 --cv 1830%",
        lambda: api.abundance.prorate("areas.csv", estimate=900, cv=18.3),
        "if you mean 18.3%, write 0.183",
    ),
    (
        "scaa simulate small.toml --no-noise --seed 2 --out one",
        lambda: api.scaa.simulate("small.toml", noise=False, seed=2, out="two"),
        "have no effect",
    ),
]


def shown_by(call):
    """The warnings that Python shows in two calls, under its default filter."""
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        call()
        count = len(shown)
        call()
    texts = [str(each.message) for each in shown]
    return texts[:count], texts[count:]


def with_flags(message):
    for argument, flag in FLAGS.items():
        message = message.replace(argument, flag)
    return message


@pytest.mark.parametrize(("command", "call", "words"), CASES, ids=[case[0] for case in CASES])
def test_every_call_gives_the_warnings_of_its_command(command, call, words):
    Path("surveys.csv").write_text("year,estimate,cv\n2020,3000,0.4\n2026,4000,0.3\n")
    Path("areas.csv").write_text("sub_area,sightings,area,effort\nN,4,100,10\nS,6,200,10\n")
    Path("AW-RES").write_text(results_text([[4000] * 25], [[10] * 24], needs=[60] * 4))
    small_file()
    done = mse(*command.split())
    assert done.status == 0, done
    lines = [line for line in done.err.splitlines() if line.startswith("warning: ")]
    first, second = shown_by(call)
    assert [f"warning: {with_flags(message)}" for message in first] == lines
    assert any(words in message for message in first)
    assert second == first


def test_the_commands_warn_only_of_their_own_options():
    """Any other warning belongs in the function that the command calls."""
    own = ("--jobs has no effect here", "--overwrite has no effect", "was given more than once")
    trees = (ast.parse(path.read_bytes()) for path in Path(api.cli.__file__).parent.glob("*.py"))
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    texts = [ast.unparse(call) for call in calls if ast.unparse(call.func) in ("warn", "warn_of")]
    assert texts
    assert [text for text in texts if not any(words in text for words in own)] == []


def test_an_optimum_that_fresh_replicates_do_not_confirm_gets_a_warning():
    search = {"vary": {"share": (0, 1)}, "floors": {"D8@50": 1}, "evaluations": 10, "check": False}
    with pytest.warns(api.MseWarning) as shown:
        api.optimise(bolder_later, "GF01-1C", replicates=20, jobs=1, **search)
    assert any("clearly breaks a floor" in str(each.message) for each in shown)


@may_warn("has no effect on conditioning", "the interval extends past strikes = 0")
def test_results_show_the_notes_that_the_commands_print():
    note = "Changed in GF01-1C: surveys.interval = 8."
    options = ("--trials", "GF01-1C", "-n", 40, "--set", "surveys.interval=8", "--out", "run")
    assert note in mse("run-trials", "--sla", "lwFc", "--sla", "zero", *options).out
    small = SMALL | {"settings": {"surveys.interval": 8}}
    vary = {"vary": {"strikes": (0, 20)}}
    for result in (
        api.open_results("run"),
        api.compare("run"),
        api.condition(**small),
        api.tune("constant", **small),
        api.frontier("constant", points=2, **vary, **small),
        api.optimise("constant", evaluations=10, **vary, **small),
    ):
        assert repr(result).startswith(note)
        assert f"<p>{note}</p>" in result._repr_html_()
