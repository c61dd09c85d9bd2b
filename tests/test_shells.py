"""A printed command gives a program its words unchanged, and runs nothing else in any shell."""

import os
import random
import re
from pathlib import Path

import pytest

from mse._util.shells import Command, command_line
from support.shells import (
    PROGRAM,
    after_cmd,
    cmd_model,
    is_installed,
    powershell_model,
    typed_into,
)

pytestmark = pytest.mark.slow

PIECES = [
    *"\"'`$%!^&|<>();,=@#~*?[]{} \\/-.:+“”„‘’‚‛–\t\n\r\x1b\xa0\u202e\U000e0001éπ🐋",
    *("a", "1", "1kb", "--", "\\\\", "$HOME", "%PATH%", "!!", "$env:PATH"),
    *("$(mkdir ran)", "`mkdir ran`", ";mkdir ran;", "&mkdir ran&", "(mkdir ran)"),
]
KNOWN = [r"\\server\share\run1", r"\\server\c$\a", "run 1!", "C:\\my run\\", "", "-n2.5", "--%"]


def commands(count, seed=1):
    draw = random.Random(seed)

    def word():
        return "".join(draw.choices(PIECES, k=draw.choice([1, 2, 3, 6])))

    drawn = [[word() for _ in range(draw.randint(1, 3))] for _ in range(count)]
    return [*([each] for each in KNOWN), *drawn]


def spelt_for(shell, count):
    """The commands that are offered for a shell, as (words, line)."""
    return [
        (words, line)
        for words in commands(count)
        for shells, line in Command([*PROGRAM, *words]).spellings().items()
        if shell in shells or not shells
    ]


@pytest.fixture(params=["bash", "PowerShell", "cmd"])
def shell(request):
    if not is_installed(request.param):
        pytest.skip(f"{request.param} is not installed")
    return request.param


def test_a_real_shell_passes_the_words_unchanged(shell):
    words, lines = zip(*spelt_for(shell, 40), strict=True)
    assert typed_into(shell, lines) == list(words)


def test_a_command_for_another_shell_runs_nothing_else(shell):
    lines = [
        line for each in commands(15, 2) for line in Command([*PROGRAM, *each]).spellings().values()
    ]
    # The last line would be swallowed if an earlier one left a quote open.
    assert typed_into(shell, [*lines, " ".join([*PROGRAM, "last"])])[-1] == ["last"]
    assert not Path("ran").exists()


@pytest.mark.parametrize(("name", "model"), [("PowerShell", powershell_model), ("cmd", cmd_model)])
def test_the_documented_rules_pass_the_words_unchanged(name, model):
    offered = spelt_for(name, 2000)
    assert len(offered) > 700
    for words, line in offered:
        assert model(line) == [*PROGRAM, *words]


def test_every_spelling_is_one_printable_line_in_which_cmd_finds_no_operator():
    for words in commands(2000):
        for line in Command(words).spellings().values():
            assert line.isprintable()
            assert after_cmd(line)


def test_output_goes_to_a_file(shell):
    (line,) = Command([PROGRAM[0], "-V"], output="my file").spellings().values()
    typed_into(shell, [line])
    assert "Python" in Path("my file").read_text()


@pytest.mark.skipif(not is_installed("bash"), reason="needs bash")
def test_a_file_name_that_is_not_utf_8_keeps_its_bytes():
    name = os.fsdecode(b"Troms\xf8")
    assert typed_into("bash", [Command([*PROGRAM, name]).spellings()["bash"]]) == [[name]]


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("GF01-1B", "GF01-1B"),
        ("lwFc,p=2.2", '"lwFc,p=2.2"'),
        (r"C:\R&D\it's 5%", '"C:\\R&D\\it\'s 5%"'),
        ("run 1!", "'run 1!' (for bash and PowerShell) or \"run 1!\" (for cmd)"),
        (r"\\pc\run", r"""'\\pc\run' (for bash) or "\\pc\run" (for PowerShell and cmd)"""),
        ('a="b"', """'a="b"' (for bash and PowerShell 7.3 or later) or "a=""b""\" (for cmd)"""),
    ],
)
def test_a_shell_is_named_only_if_no_spelling_suits_all(word, expected):
    assert command_line([word]) == expected


def test_only_one_module_quotes_for_a_shell():
    sources = (Path(__file__).parents[1] / "mse").rglob("*.py")
    assert not [p for p in sources if re.search("shlex|list2cmdline", p.read_text("utf-8"))]
