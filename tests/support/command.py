import contextlib
import io
import re
import subprocess
import sys
import warnings
from typing import NamedTuple

from mse.cli import main
from mse.errors import MseWarning

COMMAND = [sys.executable, "-m", "mse"]
_OF_TIME = re.compile(r"\w+: [\d,]+ of [\d,]+$|Compiling\. |SLA .* runs as plain Python")


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def mse(*arguments):
    """Run the command line in this process. Its MseWarnings are in `err`, as a user sees them."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="default", category=MseWarning),
    ):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            return Finished(stop.code, out.getvalue(), err.getvalue())
    raise AssertionError("main() must exit")


def mse_process(*arguments, **options):
    """Run the command line in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    return Finished(done.returncode, done.stdout, done.stderr)


def refusal(*arguments):
    """The one line with which the command line refuses bad input."""
    done = mse(*arguments)
    assert done.status == 2, done
    assert done.out == ""
    # A slow machine also gets progress, and advice on speed.
    lines = [line for line in done.err.splitlines(keepends=True) if not _OF_TIME.match(line)]
    assert len(lines) == 1, done.err
    return lines[0]
