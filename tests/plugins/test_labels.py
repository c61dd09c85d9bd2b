"""An SLA's short label, as in tuned=lwFc,p=2.64."""

import pytest

import mse as package
from mse.plugins.finding import resolve_sla
from mse.report.rerun import rerun
from mse.run.manifest import Manifest
from support.command import mse, refusal
from support.plugins import write

SMALL = ("--trials", "GF01-1C", "-n", 20)
SIX = "def block_limit(block, strikes=6):\n    return strikes\n"


def test_a_label_changes_the_name_and_no_number():
    slas = ("--sla", "tuned=lwFc,p=2.64", "--sla", "lwFc,p=2.64")
    assert "tuned, 20 replicates" in mse("run-trials", *slas, *SMALL, "--out", "out").out
    results = package.open_results("out")
    assert results.slas == ["tuned", "lwFc,p=2.64"]
    assert results.replicates("tuned").D10.equals(results.replicates("lwFc,p=2.64").D10)
    assert mse("explain", "out", "--sla", "tuned").status == 0


def test_one_label_never_covers_two_settings():
    mse("run-trials", "--sla", "tuned=lwFc,p=2.64", *SMALL, "--out", "out")
    message = refusal("run-trials", "-q", "--sla", "tuned=lwFc,p=2.7", *SMALL, "--out", "out")
    assert "tuned with other parameters" in message
    assert "given twice" in refusal("run-trials", "--sla", "a=lwFc", "--sla", "a=lwFb")


@pytest.mark.parametrize(
    ("file", "text", "label"),
    [
        ("mine.py", " my rule = mine.py,strikes=3", "my rule"),
        ("a=b.py", "a=b.py,strikes=3", "a=b.py,strikes=3"),
        ("a=b,c.py", "a=b,c.py:block_limit,strikes=3", "a=b,c.py:block_limit,strikes=3"),
        ("a=b.py", "short=a=b.py,strikes=3", "short"),
    ],
)
def test_a_file_may_have_a_label_or_an_equals_sign(file, text, label):
    write(file, SIX)
    sla = resolve_sla(text)
    assert (sla.label, sla.values) == (label, {"strikes": 3})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lwFc p=2.2", "after a comma"),
        ("p=2.2", "after a comma"),
        ("=lwFc", "any label before its name"),
        ("tuned=", "any label before its name"),
        ("interim=lwFc", "the name of an installed SLA"),
        ("lwFc=lwFc,p=2.64", "the name of an installed SLA"),
        ("tuned=lwfc", "did you mean 'lwFc'"),
    ],
)
def test_slips_are_named(text, cause):
    assert cause in refusal("run-trials", "--sla", text)


def test_the_command_that_repeats_a_run_from_python_keeps_its_labels():
    results = package.run_trials({"tuned": "lwFc,p=2.64"}, "GF01-1C", replicates=20)
    found = rerun(Manifest.read(results.folder), "out")
    assert '--sla "tuned=lwFc,p=2.64" ' in found.commands[0].spellings()[""]
    assert found.notes == []
