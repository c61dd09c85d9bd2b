"""What Windows and macOS do to a run, acted out on any system."""

import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mse as package
from mse.errors import MseError
from mse.run import cluster
from support.command import COMMAND, mse, refusal

pytestmark = pytest.mark.slow

RUN = ("run-trials", "--sla", "lwFc", "--trials", "GF01-2B", "--out", "out")
ROOT = Path(__file__).parents[2]


@pytest.fixture
def hold_summary(monkeypatch):
    """A function that makes summary.csv act as one that is open in Excel."""

    def guarded(method):
        def call(*paths, **options):
            if Path(paths[-1]).name == "summary.csv":
                raise PermissionError(errno.EACCES, "Access is denied")
            return method(*paths, **options)

        return call

    def hold():
        for name in ("replace", "unlink"):
            monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))

    return hold


def test_an_open_summary_stops_no_rerun_and_leaves_no_folder_incomplete(hold_summary):
    mse(*RUN, "-n", 20)
    hold_summary()
    assert mse(*RUN, "-n", 20).status == 0
    more = mse(*RUN, "-n", 40)
    assert more.status == 1
    assert re.search("open in Excel.*out of date", more.err)
    exported = mse("export", "out")
    assert (exported.err, exported.out.splitlines()[1][-3:]) == ("", ",40")


def test_an_open_summary_stops_an_overwrite_before_anything_is_lost(hold_summary):
    mse(*RUN, "-n", 20)
    before = mse("export", "out")
    hold_summary()
    assert "open in Excel" in mse(*RUN, "-n", 20, "--seed", 2, "--overwrite").err
    assert mse("export", "out") == before


def test_the_systems_own_files_in_a_folder_change_nothing():
    Path("out").mkdir()
    for name in ("desktop.ini", "Thumbs.db", ".DS_Store"):
        Path("out", name).write_bytes(b"\0")
    assert mse(*RUN, "-n", 20).status == 0
    for path in list(Path("out").rglob("[!.]*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    assert mse(*RUN, "-n", 40).status == 0
    mse(*RUN[:-1], "clean", "-n", 40)
    assert mse("export", "out") == mse("export", "clean")


@pytest.mark.skipif(os.name == "nt", reason="Windows always has locks")
@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks_is_used_with_a_warning(code, monkeypatch):
    def flock(*_):
        raise OSError(getattr(errno, code), "no locks")

    monkeypatch.setattr("fcntl.flock", flock)
    done = mse(*RUN, "-n", 20)
    assert done.status == 0
    assert "has no locks" in done.err


def test_csv_is_utf_8_in_any_locale():
    trial = package.load_trials("GF01-2B")[0].with_settings({}, name="Nuuk-π")
    package.run_trials("zero", trial, replicates=20, out="out")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*COMMAND, "export", "out"], capture_output=True, env=environment)
    assert ",Nuuk-π,".encode() in done.stdout


def test_a_reader_that_stops_early_is_no_error():
    mse(*RUN, "-n", 100)
    command = [*COMMAND, "export", "out", "--table", "trajectories"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_report_and_compare_take_the_latest_run_and_say_so():
    assert "no results folder here" in refusal("report")
    two = ("run-trials", "--sla", "lwFc", "--sla", "interim", "--trials", "GF01-2B", "-n", 20)
    mse(*two, "--out", "older")
    os.utime("older/manifest.json", (0, 0))
    mse(*two, "--seed", 2)
    Path("web").mkdir()
    Path("web/manifest.json").write_text('{"name": "not ours"}')
    (latest,) = Path("mse-results").iterdir()
    compared = mse("compare")
    assert compared.err == f"Using the latest run: {latest}\n"
    assert compared.out == mse("compare", latest).out
    assert mse("report", "--no-references").status == 0
    assert (latest / "report.html").is_file()


def test_a_python_program_needs_no_permission_and_a_negative_answer_is_0():
    Path("sla.py").write_text("open('SLAUSE.OUT', 'w').write('-3.5')\n")
    short = ("--set", "years.horizon=24", "-n", 20, "--jobs", 1)
    done = mse("run-trials", "--sla", "exec:sla.py", *RUN[3:], *short)
    assert done.status == 0, done.err
    assert done.err.count("negative limit, which is taken as 0") == 1
    assert pd.read_csv("out/summary.csv").set_index("statistic").upper5["N9"] == 0


def test_a_worker_on_another_python_is_refused():
    with pytest.raises(MseError, match=rf"Python 3\.{sys.version_info.minor} but .* Python 3\.2"):
        cluster._perform(f"mse {package.__version__} on Python 3.2", b"")


def test_the_manuals_commands_suit_bash_cmd_and_powershell():
    pages = (path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    lines = [
        line.partition(" #")[0].strip()
        for page in pages
        for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
        for line in block.splitlines()
    ]
    assert len(lines) > 50
    unquoted = {line: re.sub(r'"[^"]*"', "", line) for line in lines}
    assert [line for line in lines if re.search(r"['*?;$]|&&|\\$", unquoted[line])] == []


def test_a_pattern_names_a_folder_where_the_shell_leaves_it(tmp_path):
    assert mse(*RUN[:-1], "runs/lwFc-1").status == 0
    assert mse("export", "runs/lwFc-*").out == mse("export", "runs/lwFc-1").out != ""
    assert "no folder matches runs/lwFb-*" in refusal("report", "runs/lwFb-*")
    Path("runs/lwFc-2").mkdir()
    assert re.search(r"matches .*lwFc-1.*lwFc-2; name one", refusal("compare", "runs/lwFc-*"))


def test_a_tilde_is_the_home_folder_in_every_shell(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert mse(*RUN[:-1], "~/out").status == 0
    assert (tmp_path / "home/out/summary.csv").is_file()


def test_python_hears_of_arguments_and_the_command_line_of_flags():
    assert mse(*RUN).status == 0
    assert "give another --out, or --overwrite to" in refusal(*RUN, "--seed", 2)
    with pytest.raises(package.InputError, match="give another out=, or overwrite=True to"):
        package.run_trials("lwFc", "GF01-2B", seed=2, out="out")


def test_a_hopeless_precision_is_given_up_at_once():
    done = mse(*RUN, "--precision", "1e-7")
    error = pd.read_csv("out/summary.csv").set_index("statistic").lower5_se["D10"]
    best = error * (400 / 10_000_000) ** 0.5
    assert f"({error:.2g} at 400 replicates)" in done.err
    assert f"give about {best:.2g}, so ask for --precision above that" in done.err


def test_draws_come_back_as_a_data_frame():
    first = package.run_trials("interim", "GF01-2B", replicates=40)
    draws = first.parameters()
    again = package.run_trials("interim", "GF01-2B", parameters=draws)
    pd.testing.assert_frame_equal(again.summary, first.summary, check_exact=True)
    draws.loc[2, "adult_survival"] = 1.5
    with pytest.raises(package.InputError, match=r"the data frame of parameters, row 3"):
        package.run_trials("interim", "GF01-2B", parameters=draws)


def test_conditioning_and_checking_show_progress(capsys):
    package.condition("GF01-2*", replicates=20, progress=True)
    assert "Trials: 3 of 3" in capsys.readouterr().err
    package.check_sla("zero", progress=True)
    assert "Stages of the check: 1 of 2" in capsys.readouterr().err
