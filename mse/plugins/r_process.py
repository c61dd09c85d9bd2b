"""A running R that answers requests through `server.R`.

Values go to and fro in two files, since R on Windows cannot write bytes to a pipe. A file holds the
number of values, their names, and then for each its kind, rows, columns (0 for a vector) and data.
Text ends in a zero byte. The pipes carry only the request's name, and all that R prints.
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

import numpy as np

from mse.errors import InputError, MseError
from mse.plugins.external import kill_with_children
from mse.plugins.watching import POLL_SECONDS

_SERVER = Path(__file__).with_name("server.R")
_DOUBLE, _INTEGER, _LOGICAL, _CHARACTER = 1, 2, 3, 4
_KINDS = {"f": _DOUBLE, "i": _INTEGER, "b": _LOGICAL, "U": _CHARACTER}
_MISSING_INTEGER = -(2**31)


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
    """One R process, working in `folder`. It ends when this object goes, or on `close`."""

    def __init__(self, folder: str) -> None:
        rscript, signal = find_rscript(), f"mse-{uuid.uuid4().hex}"
        self._files = Path(tempfile.mkdtemp(prefix="mse-r-"))
        # Apart from the terminal's group, so that Ctrl-C reaches Python alone.
        flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        try:
            self._process = subprocess.Popen(
                [rscript, str(_SERVER), str(self._files), signal],
                cwd=folder if os.path.isdir(folder) else None,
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
            _write(self._files / "question", values)
            with contextlib.suppress(OSError):
                self._process.stdin.write(f"{request}\n".encode())
                self._process.stdin.flush()
            self._await_answer()
            return _decode((self._files / "answer").read_bytes())
        except BaseException:
            # R may be in an endless loop, and its answer would be taken for the next one's.
            self.close()
            raise

    def _await_answer(self) -> None:
        while True:
            # A wait with no end could not be interrupted.
            with contextlib.suppress(queue.Empty):
                printed = self._printed.get(timeout=POLL_SECONDS)
                if printed is True:
                    return
                if printed is False:
                    status = self._process.wait()
                    raise MseError(f"R crashed or quit, with exit status {status}")
                print(printed, end="", file=sys.stdout)


def _read_output(output: IO[bytes], signal: str, printed: "queue.SimpleQueue[str | bool]") -> None:
    """Queue R's output as text, with True for each answer and False when R ends."""
    with output:
        for line in output:
            text, is_answer, _ = line.decode(errors="replace").partition(signal)
            if text:
                printed.put(text.replace("\r\n", "\n"))
            if is_answer:
                printed.put(True)
    printed.put(False)


def _end(process: "subprocess.Popen[bytes]", files: Path) -> None:
    if process.poll() is None:
        kill_with_children(process)
    with contextlib.suppress(OSError):
        assert process.stdin
        process.stdin.close()
    process.wait()
    shutil.rmtree(files, ignore_errors=True)


def _write(path: Path, values: Mapping[str, Any]) -> None:
    with path.open("wb") as file:
        file.write(np.int32(len(values)).tobytes() + _texts(values))
        for value in map(np.asarray, values.values()):
            kind = _KINDS[value.dtype.kind]
            rows, columns = value.shape if value.ndim == 2 else (value.size, 0)
            file.write(np.array([kind, rows, columns], np.int32).tobytes())
            if kind == _CHARACTER:
                file.write(_texts(value.ravel().tolist()))
            else:
                # R's matrices are stored by column.
                stored: Any = np.ascontiguousarray(value.T, float if kind == _DOUBLE else np.int32)
                file.write(stored)


def _texts(texts: Any) -> bytes:
    return b"".join(text.replace("\0", "").encode(errors="replace") + b"\0" for text in texts)


def _decode(content: bytes) -> dict[str, Any]:
    at = 0

    def numbers(kind: Any, count: int) -> Any:
        nonlocal at
        values = np.frombuffer(content, kind, count, at).copy()
        at += values.nbytes
        return values

    def texts(count: int) -> list[str]:
        nonlocal at
        found = content[at:].split(b"\0", count)[:count]
        at += sum(map(len, found)) + count
        return [each.decode(errors="replace") for each in found]

    values = {}
    for name in texts(int(numbers(np.int32, 1)[0])):
        kind, rows, columns = numbers(np.int32, 3).tolist()
        count = rows * max(columns, 1)
        if kind == _CHARACTER:
            value = np.array(texts(count), object)
        elif kind == _DOUBLE:
            value = numbers(np.float64, count)
        elif _MISSING_INTEGER in (value := numbers(np.int32, count)):
            value = np.where(value == _MISSING_INTEGER, np.nan, value)
        else:
            value = value.astype(bool if kind == _LOGICAL else np.int64)
        values[name] = value.reshape(columns, rows).T if columns else value
    return values
