import gc
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

import mse as api
from mse import MseError, load_trials
from mse._util.progress import Progress
from mse.definition.history import Catch, Survey
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import caller_for
from mse.run.batch import Batch
from mse.run.plan import Plan
from mse.run.workers import Workers
from mse.sla import CatchRecord, SurveyTable, VectorBlock
from mse.workbench.search import numeric_parameters
from support.command import mse, mse_process, refusal
from support.expected import may_warn
from support.iwc_files import posix_only, script

pytestmark = [posix_only, pytest.mark.slow]

# The interim SLA, which takes the block's length from line 4 and the survey from the last line.
INTERIM = """awk 'NR == 4 { years = $2 } { n = $2; cv = $3 }
END { printf "%.12f\\n", years * 0.02 * n * exp(-1.645 * cv) }' SLAUSE.DAT > SLAUSE.OUT"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def block(replicates=1):
    surveys = [
        Survey(year=2005, estimate=3230, cv=0.44),
        Survey(year=2010, estimate=0, alpha=98.6),
        Survey(year=2012, estimate=0, alpha=4),
    ]
    catches = [
        Catch(year=2013, male=3.5, female=5.5, male_bycatch=1),
        Catch(year=2015, male=4, female=2),
    ]
    return VectorBlock(
        year=2016,
        block_years=6,
        need=116.85,
        surveys=SurveyTable.starting_with(surveys, replicates=replicates),
        catches=CatchRecord(catches),
    )


def limit(body, parameters=""):
    return caller_for(resolve_sla(f"exec:{script(body)}{parameters}"))(block())[0]


def test_the_question_has_the_iwc_programs_lines_and_columns():
    limit(f"cp SLAUSE.DAT '{Path.cwd()}/seen'; echo 1 > SLAUSE.OUT")
    lines = [line[0] if line[0] == "#" else line for line in Path("seen").read_text().splitlines()]
    assert lines == [
        "#",
        "2013 2016",
        "#",
        " 116.8500      6",
        "#",
        " 2013      3.50      5.50          1.00      0.00          0.00      0.00",
        " 2014      0.00      0.00          0.00      0.00          0.00      0.00",
        " 2015      4.00      2.00          0.00      0.00          0.00      0.00",
        "#",
        "#",
        "   3",
        " 2005   3230.00000    0.4400000",
        " 2010      0.00000   10.0000000",
        " 2012      0.00000    4.0000000",
    ]


def test_a_program_gives_the_strikes_of_the_same_built_in_sla():
    batch, trial = Batch(1, np.arange(1, 3)), load_trials("GF03-1C")[0]
    theirs = batch.outcome(resolve_sla(f"exec:{script(INTERIM)}"), trial)
    assert theirs.strikes == pytest.approx(batch.outcome(resolve_sla("interim"), trial).strikes)


@pytest.mark.parametrize(
    "text", ["120", " 1.2D+02", "1.2q2 remark", r"\n 120.0\r\n7", ".12+003", "120, 3", "+12E1"]
)
@may_warn("the first line of SLAUSE.OUT has several numbers")
def test_answers_are_read_as_fortran_writes_them(text):
    assert limit(f"printf '{text}' > slause.out") == 120


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("echo 5 > SLAUSE.OUT; echo out of luck >&2; exit 3", "exit status 3.*out of luck"),
        ("echo the cause; seq 9000; exit 2", "began 'the cause 1 2 3 .* ended '.* 8999 9000'"),
        ("kill -TERM $$", r"crashed.*signal 15"),
        ("true", "no new SLAUSE.OUT"),
        (": > SLAUSE.OUT", "is empty"),
        ("mkdir SLAUSE.OUT", "is a folder"),
        ("echo '*******' > SLAUSE.OUT", "unreadable"),
        ("echo NaN > SLAUSE.OUT", "unreadable"),
        ("echo 1e999 > SLAUSE.OUT", "unreadable"),
        ("echo 12,5 > SLAUSE.OUT", "decimal point"),
    ],
)
def test_a_failure_is_named_and_leaves_no_folder(body, message, scratch):
    with pytest.raises(MseError, match=message):
        limit(body)
    assert not list(scratch.iterdir())


def test_an_earlier_blocks_answer_is_never_used():
    caller = caller_for(
        resolve_sla(f"exec:{script('[ -f done ] || echo 7 > SLAUSE.OUT; : > done')}")
    )
    assert caller(block())[0] == 7
    with pytest.raises(MseError, match="stale"):
        caller(block())


def test_each_replicate_keeps_its_own_files_until_the_run_ends(scratch):
    caller = caller_for(resolve_sla(f"exec:{script('echo >> calls; wc -l < calls > SLAUSE.OUT')}"))
    assert [caller(block(2)).tolist() for _ in range(3)] == [[1, 1], [2, 2], [3, 3]]
    del caller
    gc.collect()
    assert not list(scratch.iterdir())


def test_the_timeout_ends_the_programs_children_too():
    os.mkfifo("pipe")
    pipe = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    with pytest.raises(MseError, match=r"timeout of 0\.3 s"):
        limit(f"sleep 100 > '{Path.cwd()}/pipe' & wait", ",timeout=0.3")

    def has_a_writer():
        try:
            return os.read(pipe, 1) != b""
        except BlockingIOError:
            return True

    deadline = time.monotonic() + 20
    while has_a_writer():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    os.close(pipe)


def test_the_program_is_fixed_when_it_is_named(monkeypatch, scratch):
    script("echo 3 > SLAUSE.OUT", "my sla; $HOME, v2")
    spec = resolve_sla("exec:my sla; $HOME, v2")
    monkeypatch.chdir(scratch)
    assert caller_for(spec)(block())[0] == 3


def test_the_source_hash_follows_the_programs_bytes():
    hashes = [resolve_sla(f"exec:{script(body)}").source_hash for body in ("a", "b", "a")]
    assert hashes[0] == hashes[2] != hashes[1]


def test_what_cannot_run_is_refused_before_any_work():
    Path("plain").write_text("1")
    for sla, message in (
        ("exec:", "needs a program"),
        ("exec:absent", "no such program"),
        ("exec:plain", "not executable"),
        ("exec:scratch", "is a folder"),
        (f"exec:{script('true')},timeout=0", "timeout"),
    ):
        assert message in refusal("run-trials", "--sla", sla)


def test_a_crash_in_a_run_names_the_trial_replicate_and_year():
    sla = f"exec:{script('exit 1')}"
    done = mse("run-trials", "--sla", sla, "--trials", "GF01-1A", "-n", 20, "-j", 1)
    assert done.status == 1
    assert "trial GF01-1A, replicate 1, year 2016: the program failed" in done.err


def test_worker_processes_run_it_and_clean_up(scratch):
    script("echo 6 > SLAUSE.OUT; : > notes")
    options = ["--trials", "GF01-1A,GF01-2A", "--set", "years.horizon=24", "-n", 20, "-j", 2]
    environment = os.environ | {"TMPDIR": str(scratch)}
    done = mse_process(
        "run-trials", "--sla", "exec:sla.sh", *options, "--out", "o", env=environment
    )
    assert done.status == 0, done
    row = next(line for line in Path("o/summary.csv").read_text().splitlines() if ",N9," in line)
    assert float(row.split(",")[4]) == pytest.approx(6 / 114)
    assert not list(scratch.glob("mse-sla-*"))


SHARE = """#!{python} -S
import os
estimate = float(open("SLAUSE.DAT").read().split()[-2])
open("SLAUSE.OUT", "w").write(str(float(os.environ.get("SLA_RATE", 0.01)) * estimate))
"""


@may_warn("may use past strikes, but was given none")
def test_a_program_gets_its_parameters_and_one_that_it_ignores_is_named():
    Path("share.py").write_text(SHARE.format(python=sys.executable))
    Path("share.py").chmod(0o755)
    Path("surveys.csv").write_text("year,estimate,cv\n2015,2000,0.3\n")
    account = api.limit("exec:share.py,rate=0.03", "surveys.csv", need=90, year=2019)
    assert account.block_limit == pytest.approx(60)
    plan = Plan.of("exec:share.py,rate=0.03,tmeout=5", "GF01-1B")
    with pytest.warns(api.MseWarning, match=r"may not read tmeout \([^)]*SLA_TMEOUT\): another"):
        plan.check_slas(Workers(1), Progress())
    assert "small letters" in refusal("check-sla", "exec:share.py,Rate=1")
    assert "as in exec:share.py,p=2" in refusal("tune", "--sla", "exec:share.py")
    assert "changes no limit" in refusal("tune", "--sla", "exec:share.py", "--param", "timeout")
    assert numeric_parameters(plan.slas[0].with_parameters({"tmeout": "a"})) == ["rate"]
