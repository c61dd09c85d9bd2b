"""`mse limit` shows all that a limit rests on, and warns of what is missing."""

import json
import warnings

import pandas as pd
import pytest

import mse as api
from support.command import mse, refusal
from support.expected import NAMING_VALUE_REPLACED, may_warn
from support.manual import code_blocks
from support.plugins import first_strikes, needs_r, real_limit, write

pytestmark = pytest.mark.slow

SURVEYS = "year,estimate,cv\n2005,3000,0.4\n2015,500,0.4\n2024,4000,0.4\n"
PYTHON_RULE = (
    "def block_limit(block):\n"
    "    limit = np.minimum(0.06 * block.latest_estimate, block.memory.get('last', 999.0) + 20)\n"
    "    block.memory['last'] = limit\n"
    "    return limit\n"
)
R_RULE = (
    "block_limit <- function(block) block$memory$last <- pmin(0.06 * block$latest_estimate, "
    "20 + if (is.null(block$memory$last)) 999 else block$memory$last)"
)
RISES_SLOWLY = {
    "plain.py": f"import numpy as np\n{PYTHON_RULE}",
    "vector.py": f"import mse, numpy as np\n@mse.vectorised\n{PYTHON_RULE}",
    "compiled.py": f"import mse, numpy as np\n@mse.jit\n{PYTHON_RULE}",
    "plain.R": R_RULE,
    "vector.R": f"vectorised <- TRUE\n{R_RULE}",
}


def arguments(sla, *options):
    surveys = write("surveys.csv", SURVEYS)
    return "limit", "--sla", sla, "--surveys", surveys, "--need", 50, "--year", 2028, *options


def notes_of(sla, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", api.MseWarning)
        return "\n".join(real_limit(sla, **options).notes)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[needs_r] * name.endswith(".R")) for name in RISES_SLOWLY]
)
def test_a_memory_is_warned_of_until_it_is_replayed_or_given(name):
    write(name, RISES_SLOWLY[name])
    empty = mse(*arguments(name))
    assert "Block limit: 240 strikes" in empty.out
    assert "Memory at the start of this block: empty." in empty.out
    assert "--memory last=VALUE" in empty.err

    replayed = mse(*arguments(name, "--since", 2016))
    shown = " ".join(replayed.out.split())
    assert (
        "2016 2015 300 30 2022 2015 300 30 Memory at the start of this block: last = 30." in shown
    )
    assert "Block limit: 50 strikes" in shown

    given = mse(*arguments(name, "--memory", "last=114", "--json"))
    found = json.loads(given.out)
    assert (found["block_limit"], found["memory"]) == (134, {"last": 114})
    assert "memory" not in replayed.err + given.err
    assert "does not store 'lst'" in refusal(*arguments(name, "--memory", "lst=114"))


def test_bad_memory_is_refused():
    file = write("plain.py", RISES_SLOWLY["plain.py"])
    for text in ("last=11,4", "last=nan", "last", "last=many"):
        assert "--memory" in refusal(*arguments(file, "--memory", text))
    assert "it stores nothing" in refusal(*arguments("interim", "--memory", "last=1"))
    with pytest.raises(api.InputError, match="values by name"):
        real_limit(file, memory=114)


def test_a_list_in_memory_is_given_with_plus_signs():
    file = write("mine.py", "def block_limit(block): return sum(block.memory['limits'])")
    assert "Block limit: 7.5 strikes" in mse(*arguments(file, "--memory", "limits=3+4.5")).out


def test_state_outside_the_memory_is_warned_of_too():
    class Counting(api.SLA):
        count = 0

        def block_limit(self, block):
            self.count += 1
            return self.count

    def appending(block, seen=[]):  # noqa: B006
        seen.append(block.year)
        return len(seen)

    program = "import os\nopen('notes', 'a').write('x')\n"
    program += "open('SLAUSE.OUT', 'w').write(str(os.path.getsize('notes')))\n"
    slas = {"self.count": Counting, "the argument seen": appending}
    slas["the file notes"] = "exec:" + write("program.py", program)
    for name, sla in slas.items():
        assert f"the SLA keeps {name} from block to block" in notes_of(sla)
        assert "keeps" not in notes_of(sla, since=2007)
    assert real_limit(Counting, since=2007).memory == {"self.count": 2}


def test_built_in_slas_have_no_memory_even_inside_a_user_s_sla():
    from slas.witting import LwFc

    wrapped = api.vectorised(lambda block: LwFc().block_limit(block))
    for sla in ("lwFc", "interim", "weighted-interim", wrapped):
        assert "memory" not in notes_of(sla)


def test_explain_cannot_change_a_replayed_limit():
    class Meddling(api.SLA):
        def block_limit(self, block):
            return block.memory.get("extra", 1)

        def explain(self, block):
            block.memory["extra"] = 99
            return {}

    assert real_limit(Meddling, since=2013).block_limit == 1


@may_warn(NAMING_VALUE_REPLACED)
def test_a_vector_sla_s_changes_to_its_block_stay_in_that_call():
    @api.vectorised
    def changing(block):
        block.need, block.estimates, block.last = 9e9, block.estimates * 100, 1
        return block.latest_estimate

    with pytest.warns(api.MseWarning, match=r"sets block\.last, which does not last"):
        account = real_limit(changing, need=10)
    assert (account.block_limit, account.surveys.estimate.tolist()) == (60, [3230, 4360, 465])
    with pytest.warns(api.MseWarning, match=r"sets block\.last"):
        assert first_strikes(changing, settings={"hunt.need": 10})[0] == 10


def test_the_catches_are_summarised_and_their_gaps_named():
    rows = [f"{year},1,3,2\n" for year in (*range(2000, 2005), 2007, *range(2010, 2017), 2020)]
    catches = write("c.csv", "year,male,female,bycatch\n" + "".join(rows))
    shown = {
        sla: mse("limit", "--sla", sla, "--surveys", write("s.csv", SURVEYS), "--need", 9, *more)
        for more in [("--year", 2019, "--catches", catches)]
        for sla in ("cla", "interim", "state-space")
    }
    summary = (
        "Catches: 52 strikes (39 counted as females) "
        "and a bycatch of 26 in 2000–2016, with no row for "
        "2005–2006, 2008–2009 and 2017–2018. The SLA"
    )
    assert f"{summary} used them." in shown["cla"].out
    assert f"{summary} did not use them." in shown["interim"].out
    for words in ("no rows for 2005–2006 and 2008–2009", "after 2016", "the catches of 2020"):
        assert words in shown["cla"].err
        assert words not in shown["interim"].err
    assert "adjust a limit for the sex ratio" in shown["cla"].out
    assert "latest survey onwards are not used" in shown["state-space"].out


def test_the_warnings_of_a_run_are_given():
    unseeded = write("a.py", "import random\ndef block_limit(block): return 9 + random.random()")
    with pytest.warns(api.MseWarning, match="draws from random") as in_run:
        first_strikes(unseeded)
    assert str(in_run[0].message).removesuffix(".") in notes_of(unseeded)

    leaking = "seen = []\ndef block_limit(block):\n    seen.append(1)\n    return len(seen)"
    assert "carries state from one replicate" in notes_of(write("b.py", leaking))
    program = write("c.py", "open('SLAUSE.OUT', 'w').write('5')")
    assert "may not read rate" in notes_of(f"exec:{program},rate=1")
    assert "its limit for seed=7" in notes_of(lambda block: block.random.uniform(), seed=7)


def test_a_real_limit_is_never_compiled():
    @api.jit
    def beyond_numba(block):
        return sum(cv for cv in block.cvs)

    assert real_limit(beyond_numba).block_limit == pytest.approx(0.44 + 0.45 + 0.35)


def test_the_manual_s_real_limit_is_for_the_estimates_of_the_example_grid():
    write("surveys.csv", code_blocks("limits.md")[0][1])
    (trial,) = api.load_trials("example-2024-1A")
    assert [(s.year, s.estimate, s.cv) for s in api.read_surveys("surveys.csv")] == [
        (s.year, s.estimate, s.cv) for s in trial.history.surveys
    ]


@pytest.mark.parametrize("decorator", ["", "@mse.vectorised\n"])
def test_a_memory_that_is_replaced_is_kept_as_one_that_is_changed(decorator):
    def strikes(name, statement):
        text = f"import mse, numpy as np\n{decorator}def block_limit(block):\n"
        text += "    limit = np.minimum(block.latest_estimate / 9, block.memory.get('a', 0) + 9)\n"
        file = write(name, f"{text}    {statement}\n    return limit\n")
        return api.run_trials(file, "GF01-1C", replicates=20, jobs=1).trajectories().strikes

    changed = strikes("changed.py", "block.memory['a'] = limit")
    assert changed.max() > 9
    assert changed.equals(strikes("replaced.py", "block.memory = {'a': limit}"))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.py", "import random\nZ = random.random()\ndef block_limit(b): return Z", "is loaded"),
        ("b.py", "caveat = 'odd'\ndef block_limit(b): return 1", "caveat has no effect"),
        (
            "c.py",
            "import mse\n@mse.vectorised\ndef block_limit(b): return b.cvs.mean().reshape(1)",
            "would fail in trials",
        ),
    ],
)
def test_a_mistake_that_still_gives_a_limit_gets_a_warning(name, text, words):
    with pytest.warns(api.MseWarning, match=words):
        real_limit(write(name, text))


def test_a_list_of_one_is_given_with_a_closing_plus_sign():
    file = write("mine.py", "def block_limit(block): return block.memory.setdefault('h', [1])[0]")
    assert "Block limit: 40 strikes" in mse(*arguments(file, "--memory", "h=40+")).out


@pytest.mark.parametrize("decorator", ["", "@mse.vectorised\n"])
def test_a_given_memory_takes_the_form_that_the_sla_stores(decorator):
    file = write(
        "mine.py",
        f"import mse, numpy as np\n{decorator}def block_limit(b):\n"
        "    b.memory.setdefault('closed', False)\n"
        "    past = b.memory.setdefault('past', np.array([b.latest_cv] * 2))\n"
        "    return np.mean(past * 6, axis=0)",
    )
    assert real_limit(file, memory={"past": [10, 15], "closed": False}).block_limit == 75
    with pytest.raises(api.InputError, match="'closed' is 'no', but the SLA stores a value such"):
        real_limit(file, memory={"closed": "no"})
    with pytest.raises(api.InputError, match="'closed' is 1, but the SLA stores true or false"):
        real_limit(file, memory={"closed": 1})


def test_a_misspelt_name_inside_a_given_dictionary_gets_a_warning():
    file = write("mine.py", "def block_limit(b): return len(b.memory.setdefault('d', {'last': 1}))")
    with pytest.warns(api.MseWarning, match="the name 'lats' where the SLA was seen to store only"):
        real_limit(file, memory={"d": {"lats": 50, "last": 1}})


@needs_r
def test_an_sla_in_r_is_given_a_logical_value_and_a_series_named_by_year():
    file = write(
        "mine.R",
        "block_limit <- function(b) { m <- b$memory$m; low <- isTRUE(b$memory$low)\n"
        "  b$memory$m <- c(m, setNames(1, b$year)); b$memory$low <- FALSE\n"
        "  if (low) m[['2014']] else 1 }",
    )
    assert real_limit(file, memory={"m": {"2014": 40}, "low": True}).block_limit == 40
    with pytest.raises(api.InputError, match="stores true or false"):
        real_limit(file, memory={"low": 1})


def test_a_survey_that_is_too_late_for_the_sla_still_counts_against_being_overdue():
    surveys = write("late.csv", "year,estimate,cv\n2007,3000,0.3\n2025,3000,0.3\n")
    with pytest.warns(api.MseWarning, match="too late for a block"):
        notes = api.limit("interim", surveys, need=19, year=2025).notes
    assert not any("half-block" in note for note in notes)


@needs_r
def test_a_given_memory_takes_the_names_that_an_sla_in_r_stores():
    file = write(
        "mine.R",
        "block_limit <- function(b) { s <- b$memory$s; b$memory$s <- c(last = 1, n = 1)\n"
        "min(100, 1.2 * s['last'], na.rm = TRUE) }",
    )
    account = real_limit(file, memory={"s": [50, 1]})
    assert (account.block_limit, account.memory) == (60, {"s": [50, 1]})
    assert real_limit(file, memory={"s": pd.Series({"n": 7, "last": 50})}).block_limit == 60
    assert "memory has no effect" in real_limit(file, memory={"s": [500, 1]}).notes[-1]
    with pytest.raises(api.InputError, match="needs 2 values, for last, n"):
        real_limit(file, memory={"s": 50})


@needs_r
@pytest.mark.parametrize(("bind", "last"), [("rbind", "h[nrow(h), ]"), ("cbind", "h[, ncol(h)]")])
def test_a_given_series_runs_the_way_that_the_sla_s_matrix_grows(bind, last):
    file = write(
        "mine.R",
        "vectorised <- TRUE\nblock_limit <- function(b) { h <- b$memory$h\n"
        f"b$memory$h <- {bind}(h, b$latest_cv); if (is.null(h)) b$latest_cv else {last} }}",
    )
    assert real_limit(file, memory={"h": [400, 200]}).block_limit == 200


def test_a_file_is_run_again_after_its_data_file_is_edited():
    text = "import pathlib\nR = float(pathlib.Path('k.txt').read_text())\n"
    file = write("mine.py", f"{text}def block_limit(block): return R")
    for value in (40, 100):
        write("k.txt", str(value))
        assert real_limit(file).block_limit == value


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.py", "def block_limit(b): return b.random.normal(b.estimates).sum()"),
        pytest.param(
            "a.R", "block_limit <- function(b) sum(b$random$normal(b$estimates))", marks=needs_r
        ),
    ],
)
def test_one_draw_for_several_elements_gets_a_warning(name, text):
    with pytest.warns(api.MseWarning) as caught:
        real_limit(write(name, text))
    assert any("used for every element" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.py", "def block_limit(b):\n b.memory['limit'] = 1\n return b.memory.get('last', 2)"),
        pytest.param(
            "m.R",
            "block_limit <- function(b) { x <- max(1, b$memory$last); b$memory$limit <- x; x }",
            marks=needs_r,
        ),
    ],
)
def test_a_memory_that_is_stored_and_read_under_different_names_gets_a_warning(name, text):
    with pytest.warns(api.MseWarning, match="reads 'last' from its memory but never stores that"):
        real_limit(write(name, text), memory={"limit": 5})


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ("b.memory.get('lsat')", "reads but never stores 'lsat'"),
        ("b.memory['Last'] = 2", "stores but never reads 'Last'"),
    ],
)
def test_one_misspelt_use_of_a_name_in_the_memory_gets_a_warning(slip, words):
    file = write("m.py", f"def block_limit(b):\n {slip}\n return b.memory.setdefault('last', 1)")
    with pytest.warns(api.MseWarning) as warned:
        real_limit(file, memory={"last": 5})
    assert any(f"{words} in its memory; did you mean 'last'?" in str(w.message) for w in warned)


def test_a_catch_table_that_starts_within_the_last_block_gets_a_warning():
    file = write("m.py", "def block_limit(b): return b.strikes[-6:].sum()")
    surveys = write("s.csv", "year,estimate,cv\n2024,3000,0.3\n")
    catches = write("c.csv", "year,strikes\n2024,10\n2025,10\n")
    with pytest.warns(api.MseWarning, match="the catch table starts only in 2024"):
        assert api.limit(file, surveys, need=19, year=2026, catches=catches).block_limit == 20


@needs_r
def test_an_sla_in_r_that_reads_a_memory_but_stores_none_gets_a_warning():
    file = write("m.R", "block_limit <- function(b) min(100, 1.2 * b$memory$last)")
    with pytest.warns(api.MseWarning, match="reads 'last' from its memory, but never stores any"):
        assert real_limit(file, memory={"last": 60}).block_limit == 72
