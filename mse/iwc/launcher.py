"""Create SLAUSE.EXE, the executable through which the IWC's program calls this package's SLAs."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from distlib.scripts import ScriptMaker

from mse._util.arguments import option, overwrite_option
from mse._util.files import check_free, write_atomically
from mse.plugins.external import QUESTION_FILE

PROGRAM_FILE = "SLAUSE.EXE"
# Python looks for modules in a script's folder first. That folder may hold untrusted files, so the
# script removes it from the search path.
# The script changes to the folder in which it was created, so that relative paths still work.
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

    The program is built in the same way as pip's commands: an .exe on Windows, and a script
    elsewhere.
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
