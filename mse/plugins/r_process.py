"""A running R that answers requests through `server.R`.

Values pass in two files, in the formats of `r_format`, since R on Windows cannot write bytes to a
pipe. The pipes carry only the name of each request, and all that R prints.
"""

import contextlib
import os
import queue
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import uuid
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from mse.errors import InputError, MseError
from mse.plugins.external import kill_with_children
from mse.plugins.r_format import for_r, from_r
from mse.plugins.watching import POLL_SECONDS

_SERVER = Path(__file__).with_name("server.R")
_SERVER_PARTS = [str(Path(__file__).with_name(name)) for name in ("block.R", "globals.R")]


def find_rscript() -> str:
    """Return the path of Rscript: in R_HOME, on the search path, or where R's installers put it."""
    if home := os.environ.get("R_HOME"):
        if found := shutil.which("Rscript", path=os.path.join(home, "bin")):
            return found
        raise InputError(f"R_HOME is {home}, but there is no Rscript in its folder bin")
    programs = (os.environ.get("PROGRAMFILES"), f"{os.environ.get('LOCALAPPDATA')}/Programs")
    installed = [path for each in programs if each for path in Path(each).glob("R/R-*/bin")]
    installed.sort(key=lambda path: [*map(int, re.findall(r"\d+", path.parent.name))], reverse=True)
    for folder in (None, *installed, "/Library/Frameworks/R.framework/Resources/bin"):
        if found := shutil.which("Rscript", path=folder):
            return found
    raise InputError(
        "an SLA in R needs R, and Rscript was not found; install R, or set the environment "
        "variable R_HOME to the folder that R.home() shows"
    )


class RProcess:
    """One R process, which ends on `close` or when this object is garbage collected.

    At startup R runs the file `.Rprofile` in `start_folder`. If `start_folder` is None, R runs the
    user's own `.Rprofile`.
    """

    def __init__(self, start_folder: str | None) -> None:
        rscript, signal = find_rscript(), f"mse-{uuid.uuid4().hex}"
        self._files = Path(tempfile.mkdtemp(prefix="mse-r-"))
        # Apart from the terminal's group, so that Ctrl-C reaches Python alone.
        flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        try:
            self._process = subprocess.Popen(
                [rscript, str(_SERVER), str(self._files), signal, *_SERVER_PARTS],
                cwd=start_folder if start_folder and os.path.isdir(start_folder) else self._files,
                # R's own temporary folder then goes with ours, even if R is killed.
                env={**os.environ, "TMPDIR": str(self._files)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                creationflags=flags,
            )
        except OSError as error:
            shutil.rmtree(self._files, ignore_errors=True)
            raise InputError(f"{rscript} could not be started: {error.strerror}") from None
        self.close = weakref.finalize(self, _end, self._process, self._files)
        self._printed: queue.SimpleQueue[str | bool] = queue.SimpleQueue()
        reading = self._process.stdout, signal, self._printed
        threading.Thread(target=_read_output, args=reading, daemon=True).start()

    def ask(self, request: str, values: Mapping[str, Any]) -> dict[str, Any]:
        """Send a request, pass on what R prints, and return its answer as arrays by name."""
        assert self._process.stdin
        try:
            # Removed, since some file systems rush a file to disk if it is written over.
            for name in ("question", "answer"):
                (self._files / name).unlink(missing_ok=True)
            with (self._files / "question").open("wb") as file:
                file.writelines(for_r(values))
            with contextlib.suppress(OSError):
                self._process.stdin.write(f"{request}\n".encode())
                self._process.stdin.flush()
            self._await_answer()
            return from_r((self._files / "answer").read_bytes())
        except BaseException:
            # R may be in an endless loop, and its answer would be taken for the next one's.
            self.close()
            raise

    def _await_answer(self) -> None:
        while True:
            # A program that R started can hold R's output open, so its end does not show R's exit.
            if self._process.poll() is not None:
                self.close()
            try:
                # A wait with no end could not be interrupted.
                printed = self._printed.get(timeout=POLL_SECONDS)
            except queue.Empty:
                printed = "" if self.close.alive else False
            if printed is True:
                return
            if printed is False:
                raise MseError(f"R crashed or quit, with exit status {self._process.wait()}")
            print(printed, end="", file=sys.stdout)


def _read_output(output: IO[bytes], signal: str, printed: "queue.SimpleQueue[str | bool]") -> None:
    """Read what an R process prints, and put the text on the queue `printed`.

    R prints the marker `signal` when an answer is ready, and True is queued in its place. False is
    queued when R exits.
    """
    with output:
        for line in output:
            text, is_answer, _ = line.decode(errors="replace").partition(signal)
            if text:
                printed.put(text.replace("\r\n", "\n"))
            if is_answer:
                printed.put(True)
    printed.put(False)


def _end(process: "subprocess.Popen[bytes]", files: Path) -> None:
    kill_with_children(process)
    with contextlib.suppress(OSError):
        assert process.stdin
        process.stdin.close()
    process.wait()
    shutil.rmtree(files, ignore_errors=True)
