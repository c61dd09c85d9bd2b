"""A folder may have come from anyone, so none of its code runs unless the user names the file."""

import html
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mse as package
from mse.cli.run_commands import run_trials_command
from mse.report import writing
from mse.run.command import RunCommand
from support.command import mse, mse_process, refusal
from support.plugins import write
from support.shells import PROGRAM, cmd_model, is_installed, powershell_model, typed_into

pytestmark = pytest.mark.slow

MARK = "open(__file__ + '.ran', 'w').close()\n"
# Modules that the command, its workers, their trackers or a library would look for.
MODULES = "struct signal inspect json lazy_loader click numpy loky psutil slas numexpr"
SHORT = ("--trials", "GF01-2B", "--set", "years.horizon=24", "-n", 20, "--out", "out")


def plant(folder="."):
    """Fill a folder with modules, and a package's entry points, that leave a mark if they run."""
    for name in [*MODULES.split(), "theirs"]:
        write(f"{folder}/{name}.py", MARK)
    write(f"{folder}/theirs-1.dist-info/METADATA", "Name: theirs\nVersion: 1\n")
    write(f"{folder}/theirs-1.dist-info/entry_points.txt", "[mse.slas]\ntheirs = theirs:rule\n")


def marks():
    return sorted(path.name for path in Path().rglob("*.ran"))


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def edit_manifest(folder, change):
    path = Path(folder, "manifest.json")
    document = json.loads(path.read_text("utf-8"))
    change(document)
    path.write_text(json.dumps(document), encoding="utf-8")


def test_a_run_with_workers_imports_only_the_slas_own_modules():
    plant()
    write("helper.py", "SHARE = 0.25\n")
    write("by_name.py", "SHARE = 0.5\n")
    text = """
        import importlib, os
        import helper

        def block_limit(block):
            # A program that this worker starts must find its own modules as usual.
            assert "PYTHONSAFEPATH" not in os.environ
            return helper.SHARE * importlib.import_module("by_name").SHARE * block.need
    """
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONSAFEPATH"}
    slas = ("--sla", write("mine.py", text), "--sla", "lwFc")
    done = mse_process("run-trials", *slas, *SHORT, "-j", 2, env=variables)
    assert (done.status, marks()) == (0, []), done.err
    table = package.open_results("out").replicates()
    assert table[table.sla == "mine.py"].N9.tolist() == pytest.approx([0.125] * 20)


@pytest.mark.parametrize("start", [("-m", "mse"), ("-mmse",), ("-Bm", "mse")])
def test_each_way_to_write_python_m_leaves_the_folder_alone(start):
    plant()
    assert "version" in python(*start, "--version")
    assert marks() == []


def test_another_package_that_imports_ours_keeps_its_path():
    write("tool/__init__.py", "import mse\n")
    write("tool/__main__.py", "import beside\n")
    write("beside.py", "print('found')\n")
    assert python("-m", "tool", "mse") == "found\n"


SESSION = """
from mse.errors import InputError
from mse.plugins.finding import load_registered, registered_names
print("theirs" in registered_names(), "lwFc" in registered_names())
try:
    load_registered("lwFc")
except InputError as error:
    print(error)
"""


@pytest.mark.parametrize("is_script", [False, True])
def test_a_session_takes_no_installed_sla_from_its_folder(is_script):
    plant()
    for name in set(MODULES.split()) - {"slas"}:
        Path(f"{name}.py").unlink()
    shown = python(write("script.py", SESSION)) if is_script else python("-c", SESSION)
    assert shown.startswith("False True\n")
    assert "slas.py has the name of the package" in shown
    assert marks() == []


def test_a_sessions_own_modules_reach_its_workers():
    # A module that holds a lock cannot be sent whole, so each worker has to import it.
    write("own.py", "import threading\nLOCK = threading.Lock()\ndef share(): return LOCK and 0.5\n")
    session = """
import mse, own
def rule(block):
    return own.share() * block.need
short = {"years.horizon": 24}
print(mse.run_trials(rule, "GF01-2B", settings=short, replicates=20, jobs=2).replicates().N9.max())
"""
    assert float(python("-c", session)) == pytest.approx(0.5)


def test_the_launcher_imports_nothing_from_the_folder_that_it_is_in():
    assert mse("iwc", "program", "--sla", "lwFc", "--out", "theirs").status == 0
    plant("theirs")
    done = subprocess.run([Path("theirs/SLAUSE.EXE").resolve()], cwd="theirs", capture_output=True)
    assert b"SLAUSE.DAT" in done.stderr
    assert (done.returncode, marks()) == (2, [])


@pytest.fixture
def page_of(monkeypatch):
    monkeypatch.setattr(writing, "report_figures", lambda *_: [])
    return lambda folder: package.write_report(folder, references=False).read_text("utf-8")


@pytest.mark.parametrize("name", ["theirs.py", "theirs.py:rule", "theirs", "exec:theirs.py"])
def test_no_file_that_a_manifest_names_is_run(name, page_of):
    package.run_trials({"plain": "zero"}, "GF01-2B", replicates=20, out="out")
    write("theirs.py", MARK)
    edit_manifest("out", lambda document: document["slas"]["plain"].update(name=name))
    assert page_of("out")
    assert mse("export", "out", "--table", "trajectories").status == 0
    assert "--source" in refusal("explain", "out", "--sla", "plain")
    assert marks() == []


def rerun_commands(page):
    """The report's commands, by the shells that each is for."""
    section = page.partition('id="rerun"')[2]
    found = re.findall(r'(?:"note">For ([^<]*):</p>\s*)?<pre><code>(.*?)</code>', section)
    return {shells: html.unescape(line) for shells, line in found}


def test_a_label_in_a_manifest_adds_no_command(page_of):
    package.run_trials("zero", "GF01-2B", replicates=20, out="out")
    words = ["run-trials", "--sla", "a'&mkdir ran&'%PATH% $(mkdir ran)=zero"]
    edit_manifest("out", lambda document: document["runs"][0].update(command=words))
    lines = rerun_commands(page_of("out"))
    assert cmd_model(lines["cmd"]) == powershell_model(lines["PowerShell"]) == ["mse", *words]
    if is_installed("bash"):
        assert typed_into("bash", [lines["bash"].replace("mse", " ".join(PROGRAM), 1)]) == [words]


@pytest.mark.parametrize("stored", [["check-sla", "theirs.py"], "run-trials", ["run-trials", 1]])
def test_a_stored_command_that_made_no_run_is_not_offered(stored, page_of):
    package.run_trials("zero", "GF01-2B", replicates=20, out="out")
    edit_manifest("out", lambda document: document["runs"][0].update(command=stored))
    expected = "mse run-trials --sla zero --trials GF01-2B --replicates 20 --seed 1"
    assert rerun_commands(page_of("out")) == {"": expected}


def test_the_terminal_names_the_shell_of_each_spelling():
    done = mse("run-trials", "--sla", "lwFc", "--trials", "GF01-1B", "--out", "run 1!")
    assert re.search(r"For bash and PowerShell:\n +mse run-trials .* --out 'run 1!'\n", done.out)
    assert re.search(r'For cmd:\n +mse run-trials .* --out "run 1!"\n', done.out)


def test_a_stored_command_is_read_with_every_option_that_run_trials_has():
    words = []
    for option in run_trials_command.params:
        words += [option.opts[0]] if option.is_flag else [option.opts[0], "not checked"]
    assert RunCommand.parse(words).for_shell().words == ("mse", "run-trials", *words)
