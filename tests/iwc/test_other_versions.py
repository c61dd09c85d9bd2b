"""Files of other versions of the IWC's program are refused as that. All are invented here."""

import re
from pathlib import Path

import pytest

from mse import load_trials
from support.command import mse, refusal
from support.iwc_files import exported, replace, results_text

IMPORT = ("iwc", "import", "iwc", "--out", "ours")
OTHER_VERSION = "another version of the IWC's program"


def edit(name, pattern, replacement):
    path = exported() / name
    text, count = re.subn(pattern, replacement, path.read_text(), flags=re.MULTILINE)
    assert count
    path.write_text(text)


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "detail"),
    [
        ("COPY.DAT", r"^(.*IQUOTA.*\n)", r"\1\1", "line 12 is labelled IQUOTA, where MAXAGE"),
        ("COPY.DAT", r"^.*ISTOCH.*\n", "", "line 13 is labelled OPTF, where ISTOCH"),
        ("DRAWS.PAR", r"^(0 \d+) ", r"\1 0.5 0.5 0.5 0.5 0.5 ", "21 numbers"),
        ("CATCHG.DAT", r"^(\d{4}( \S+){6})$", r"\1" + " 3" * 10, "16 numbers"),
        ("CATCHG.DAT", r"^(\d{4} \S+ \S+)( \S+){4}$", r"\1", "2 numbers"),
        ("MATRIXF.DAT", r"^(?=0  rows: first)", "Covariances\n2005 0.1 0\n", "first index"),
    ],
)
def test_an_import_names_the_cause(name, pattern, replacement, detail):
    edit(name, pattern, replacement)
    message = refusal(*IMPORT)
    assert [part for part in (name, detail, OTHER_VERSION) if part not in message] == []


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "warning"),
    [
        ("COPY.DAT", r"^(.{36})[A-Z][A-Z\d*]+ *?(?<=^.{44})", r"\1" + " " * 8, ""),
        ("COPY.DAT", "CRATIO2", "CRATIO ", "labelled CRATIO, where CRATIO2 belongs"),
        ("CATCHG.DAT", r"^(\d{4}( \S+){6})$", r"\1 99", "only the first 6 are read"),
        ("CATCHG.DAT", r"^(\d{4}( \S+){6})$", r"\1 revised in 2019", ""),
    ],
)
def test_what_the_program_does_not_read_changes_nothing(name, pattern, replacement, warning):
    edit(name, pattern, replacement)
    done = mse(*IMPORT)
    assert warning in done.err if warning else done.err == ""
    assert load_trials("ours/trial.toml")[0].hunt == load_trials("GF01-2B")[0].hunt


def test_a_longer_management_file_selects_no_sla():
    edit("MANAGE.DAT", r"\Z", "4  a sixth setting\n")
    assert "--sla SLA " in mse(*IMPORT).out


@pytest.mark.parametrize(
    ("old", "new"),
    [(" Need:", " Need:  50.00\n Need:"), ("   10000   10000", "   10000")],
    ids=["two stocks", "fewer columns"],
)
def test_results_of_another_version_are_refused(old, new):
    Path("AW-RES").write_text(results_text([[5000] * 7], [[10] * 6], needs=[60]))
    replace(Path("AW-RES"), old, new)
    assert OTHER_VERSION in refusal("iwc", "statistics", "AW-RES")
