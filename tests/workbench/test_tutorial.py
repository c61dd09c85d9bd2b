import shlex
from pathlib import Path

from support.command import mse
from support.manual import DOCS, code_blocks
from support.plugins import first_strikes, write


def test_the_tutorial_works_as_written():
    printed = {}
    for language, text in code_blocks("tutorial.md"):
        lines = text.splitlines()
        if language == "sh":
            for line in lines:
                _, *arguments = shlex.split(line, comments=True)
                done = mse(*arguments)
                assert done.status == line.endswith("# fails"), (line, done)
                printed[arguments[0]] = done.out + done.err * (arguments[0] == "limit")
        elif language == "diff":
            old, new = (line[1:] for line in lines)
            write("mine.py", Path("mine.py").read_text().replace(old, new))
        else:
            write(lines[0].removeprefix("# "), text)
    tuned = printed["tune"].split()[-1]
    assert f"`{tuned}`" in (DOCS / "tutorial.md").read_text(encoding="utf-8")
    assert f"{tuned[1:-1]} less lwFc" in printed["compare"]
    assert "Block limit: 114 strikes" in printed["limit"]
    assert "warning" not in printed["limit"]


def test_the_examples_of_both_styles_are_the_interim_sla():
    examples = [text for language, text in code_blocks("writing-slas.md") if language == "python"]
    files = [write(f"example{number}.py", text) for number, text in enumerate(examples)]
    assert first_strikes(files) == first_strikes("interim") * 2
