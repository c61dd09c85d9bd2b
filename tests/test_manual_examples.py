"""Run the examples in the README and under docs/, and check the output that the pages show.

Each page is one test. Sybil finds the page's code blocks, and they run from top to bottom in one
empty folder, with one Python namespace.

- A block whose first line is a file name in a comment, such as `# surveys.csv` or `# mine.py`, is
  saved as that file and is not run.
- In an `sh` block each line is `mse ...`, `python -m mse ...` or `cd FOLDER`. A command must
  succeed, unless its line ends with `# fails`.
- A `python` block is run.
- A `text` block is output. It must appear in what the last `sh` or `python` block printed, to
  standard output or to standard error. `...` stands for any omitted text, and the amount of white
  space is ignored.
- A `diff` block edits the file that its first line names, as in `--- mine.py`.
- Blocks in the languages of NOT_RUN are only shown. Any other block fails the test.

Two kinds of HTML comment, which readers do not see, control the test:

- `<!-- skip: next "takes a minute" -->` skips the next block, with the `text` blocks that show its
  output. The reason is required. Also use it for a `text` block that is not output.
- `<!-- invisible-code-block: python`, then lines of code, then `-->`, is a hidden block. Use it to
  make an input file, or to assert a number that the prose quotes: `output` holds what the last
  block printed. Hidden `sh` and `text` blocks work too.
"""

import contextlib
import doctest
import io
import os
import re
import shlex
from pathlib import Path
from unittest import SkipTest

import pytest
from sybil import Sybil
from sybil.evaluators.python import PythonEvaluator
from sybil.parsers.markdown import SkipParser
from sybil.parsers.markdown.lexers import DirectiveInHTMLCommentLexer, RawFencedCodeBlockLexer

from support.command import mse
from support.manual import DOCS

pytestmark = pytest.mark.slow

NOT_RUN = {"csv", "toml", "r", "{eval-rst}", "{include}", "{toctree}"}
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
LEXERS = [
    RawFencedCodeBlockLexer(re.compile(r"(?P<arguments>\S*).*\n")),
    DirectiveInHTMLCommentLexer("invisible-code-block", arguments=r"\w+"),
]


def run_commands(example):
    printed = ""
    for line in example.parsed.splitlines():
        match shlex.split(line, comments=True):
            case ["mse", *arguments] | ["python", "-m", "mse", *arguments]:
                done = mse(*arguments)
                assert bool(done.status) == line.endswith("# fails"), (line, done)
                printed += done.out + done.err
            case ["cd", folder]:
                os.chdir(folder)
            case [_, *_]:
                return f"Only mse and cd can be run. Skip this block, with a reason: {line}"
    example.namespace["output"] = printed


def run_python(example):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        PythonEvaluator()(example)
    example.namespace["output"] = printed.getvalue()


def check_output(example):
    printed = example.namespace.get("output", "")
    if printed is None:  # The block that prints this text was skipped.
        return None
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    # The white space after a number stays in the pattern, so that 0.97 is not found in 0.973.
    shown = re.sub(r"\.\.\.\s*", "...", f"...{example.parsed} ...")
    if not doctest.OutputChecker().check_output(shown, f"{printed} end", flags):
        return f"The page shows:\n{example.parsed}\nThe program printed:\n{printed}"


def edit_file(example):
    header, *lines = example.parsed.splitlines()
    path = Path(header.removeprefix("--- "))
    old, new = ("\n".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
    text = path.read_text("utf-8")
    assert text.count(old) == 1, f"{path} must have these lines once:\n{old}"
    path.write_text(text.replace(old, new), "utf-8")


EVALUATORS = {"sh": run_commands, "python": run_python, "text": check_output, "diff": edit_file}


def evaluate_block(example):
    """Act on one block. As Sybil expects, return None if all is well, or else a message."""
    language = example.region.lexemes["arguments"]
    if named := re.match(r"# ([\w/-]+\.\w+)\n", example.parsed):
        Path(named[1]).write_text(example.parsed, "utf-8")
    elif language in EVALUATORS:
        return EVALUATORS[language](example)
    elif language not in NOT_RUN:
        return f"A block in the language {language!r} is not checked. Output is marked as text."


def parse_blocks(document):
    for lexer in LEXERS:
        for region in lexer(document):
            region.parsed, region.evaluator = region.lexemes["source"], evaluate_block
            yield region


def check_page(path):
    document = Sybil([parse_blocks, SkipParser()]).parse(path)
    for example in document:
        if example.region.evaluator is not evaluate_block:
            action, reason = example.parsed
            assert action == "end" or reason, f"{path}:{example.line}: give a reason to skip"
        try:
            example.evaluate()
        except SkipTest:
            if example.region.lexemes["arguments"] in ("sh", "python"):
                document.namespace["output"] = None


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_the_examples_work_and_print_what_the_page_shows(path):
    check_page(path)


PRINT = "```python\nprint('a  0.973')\nprint('b')\nprint('c 2')\n```\n"
SKIP = '<!-- skip: next "slow" -->\n```sh\nmse nonsense\n```\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRINT + "```text\na 0.974\n```\n", "The page shows"),
        (PRINT + "```text\na 0.97\n```\n", "The page shows"),
        (PRINT + "```text\na 0.97\n...\nc 2\n```\n", "The page shows"),
        (PRINT + "```text\nc 2\n...\na 0.973\n```\n", "The page shows"),
        (SKIP + PRINT + "```text\nd\n```\n", "The page shows"),
        ("```text\nfrom no command\n```\n", "The page shows"),
        ("```\nunmarked\n```\n", "is not checked"),
        ("```sh\nmse nonsense\n```\n", "mse nonsense"),
        ("```sh\nls\n```\n", "Only mse and cd"),
        ("<!-- skip: next -->\n" + PRINT, "give a reason"),
        (
            SKIP + "```text\nx\n```\n" + PRINT + "```text\na 0.973\n...\nc 2\n```\n"
            "<!-- invisible-code-block: python\nassert 'd' in output, 'reached the end'\n-->\n",
            "reached the end",
        ),
    ],
)
def test_a_wrong_or_unchecked_example_fails(text, message):
    Path("page.md").write_text(text)
    with pytest.raises(AssertionError, match=message):
        check_page(Path("page.md"))
