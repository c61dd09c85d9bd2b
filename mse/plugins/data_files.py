"""Noticing when a data file that an SLA's file read on import has since been edited.

Python imports a module once, so in a notebook the SLA would otherwise keep the old data.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

_CODE_SUFFIXES = (".py", ".pyc", ".so", ".pyd", ".nbi", ".nbc")
# For each thread that is importing an SLA, the files that it has opened so far.
_opened: dict[int, "FileVersions"] = {}


class FileVersions(dict[str, tuple[int, int] | None]):
    """The time of last change and the size of some files, by absolute path."""

    def have_changed(self) -> bool:
        """Return whether any of the files now differs from its recorded version."""
        return any(_version(path) != version for path, version in self.items())


@contextlib.contextmanager
def recording_reads(versions: FileVersions) -> Iterator[None]:
    """Add to `versions` each data file that this thread opens for reading in the `with` block."""
    _install_hook()
    thread = threading.get_ident()
    _opened[thread] = versions
    try:
        yield
    finally:
        _opened.pop(thread, None)


@functools.cache
def _install_hook() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (versions := _opened.get(threading.get_ident())) is not None:
            path, _, flags = arguments
            if isinstance(path, str | os.PathLike) and not flags & (os.O_WRONLY | os.O_RDWR):
                path = os.path.abspath(path)
                # Libraries read system files, such as those under /proc, that change by themselves.
                if not path.endswith(_CODE_SUFFIXES) and (version := _version(path)) and version[1]:
                    versions[path] = version

    sys.addaudithook(hook)


def _version(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
