"""SLAUSE.EXE, the program through which the IWC's control program calls one of our SLAs."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from distlib.scripts import ScriptMaker

from mse._util.arguments import option, overwrite_option
from mse._util.files import check_free, write_atomically
from mse.plugins.external import QUESTION_FILE

PROGRAM_FILE = "SLAUSE.EXE"
# Python searches a script's own folder for modules first, and that folder may hold anyone's files.
# The script goes back to where it was made, so that the user's relative paths keep their meaning.
_SCRIPT = """import sys
if not sys.flags.safe_path:
    del sys.path[0]
import os
from mse.cli import main
question = os.path.abspath({question!a})
os.chdir({folder!a})
main(["iwc", "answer", question, *{arguments!a}])
"""


def write_launcher(arguments: Sequence[str], out: Path, *, overwrite: bool = False) -> Path:
    """Write a program that runs `mse iwc answer` with these arguments, and return its path.

    It is made as pip makes a command: a real .exe on Windows, and a script elsewhere.
    """
    path = out / PROGRAM_FILE
    remedy = f"choose another {option('--out')}, or add {overwrite_option()}"
    check_free([path], overwrite=overwrite, remedy=remedy)
    script = _SCRIPT.format(question=QUESTION_FILE, folder=os.getcwd(), arguments=list(arguments))
    with tempfile.TemporaryDirectory() as scratch:
        maker = ScriptMaker(None, scratch)
        maker.variants, maker.script_template = {""}, script.replace("%", "%%")
        (made,) = maker.make("launcher = mse.cli:main")
        write_atomically(path, Path(made).read_bytes())
    path.chmod(0o755)
    return path
