"""Results folders: their manifest, and the lock that lets only one run write at a time.

SLA trials and catch-at-age analyses both use these folders. The manifest's `kind` tells which of
the two a folder holds.
"""

import contextlib
import json
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

import filelock

from mse._util.arguments import option, overwrite_option
from mse._util.files import TEMPORARY_SUFFIX, write_atomically
from mse._util.progress import Progress
from mse.errors import InputError, warn

MANIFEST_FILE = "manifest.json"
# Where a run goes if it is given no folder.
DEFAULT_PARENT = Path("mse-results")
_LOCK = ".lock"
# Windows and macOS create these files by themselves.
_SYSTEM_FILES = ("desktop.ini", "thumbs.db", "icon\r")
_KINDS = {"trials": "SLA trials", "scaa": "the results of `mse scaa`"}
_Manifest = TypeVar("_Manifest")


@contextlib.contextmanager
def held_for_writing(folder: Path, progress: Progress) -> Iterator[None]:
    """Create a results folder if necessary, and lock it against other runs for the `with` block.

    The operating system releases the lock if this process dies.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder for results")
    names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    if MANIFEST_FILE not in names and not all(map(_is_hidden, names)):
        raise InputError(f"{folder} holds other files and no results; give a new or empty folder")
    with contextlib.ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if _has_locks(folder):
                held.enter_context(_locked(folder, progress))
            else:
                warn(f"the file system of {folder} has no locks, so start no other run into it")
        except OSError as error:
            raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
        for leftover in list(folder.rglob(f".*{TEMPORARY_SUFFIX}")):
            leftover.unlink(missing_ok=True)
        yield


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name.casefold() in _SYSTEM_FILES


def _has_locks(folder: Path) -> bool:
    """Return whether the folder's file system supports file locks.

    Some network drives do not, and there the `filelock` library may wait for ever.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=".") as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _locked(folder: Path, progress: Progress) -> AbstractContextManager[Any]:
    lock = filelock.FileLock(folder / _LOCK)
    try:
        return lock.acquire(blocking=False)
    except filelock.Timeout:
        progress.note(f"Another run is writing to {folder}; waiting for it to end.")
        return lock.acquire()


def latest_run() -> Path:
    """Return the most recently written results folder of SLA trials.

    The working folder and `DEFAULT_PARENT` are searched.
    """
    found = (p for parent in (Path(), DEFAULT_PARENT) for p in parent.glob(f"*/{MANIFEST_FILE}"))
    for manifest in sorted(found, key=lambda path: path.stat().st_mtime_ns, reverse=True):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            document = json.loads(manifest.read_bytes())
            if document.get("kind", "trials") == "trials" and "engine_version" in document:
                return manifest.parent
    raise InputError(
        f"there is no results folder here or in {DEFAULT_PARENT}; name one, or make one with "
        "`mse run-trials`"
    )


def read_manifest(
    folder: Path, kind: str, newest_format: int, parse: Callable[[dict[str, Any]], _Manifest]
) -> _Manifest:
    """Read a folder's manifest, and return the result of passing its contents to `parse`.

    A manifest that is damaged, of a newer format or of another `kind` raises an `InputError`.
    """
    path = folder / MANIFEST_FILE
    if not path.is_file():
        problem = f"it has no {MANIFEST_FILE}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a results folder: {problem}")
    try:
        document = json.loads(path.read_bytes())
        found, version = document.get("kind", "trials"), document["format_version"]
        if found == kind and version <= newest_format:
            return parse(document)
        contents = _KINDS.get(found, f"{found} results")
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or not from mse: {error!r}. Restore it from a copy, or repeat the "
            "run into a new folder"
        ) from None
    if found != kind:
        raise InputError(f"{folder} holds {contents}, not {_KINDS[kind]}")
    raise InputError(f"{folder} has results format {version}, which needs a newer release of mse")


def write_manifest(folder: Path, document: Mapping[str, Any]) -> None:
    """Write a results folder's manifest.json, the file that describes the run.

    Each entry of the top two levels gets one line. Indenting every level would be ten times slower.
    """

    def spread(value: Any) -> str:
        if not (value and isinstance(value, dict)):
            return json.dumps(value)
        lines = (f"    {json.dumps(key)}: {json.dumps(each)}" for key, each in value.items())
        return "{\n" + ",\n".join(lines) + "\n  }"

    entries = ",\n".join(f"  {json.dumps(key)}: {spread(each)}" for key, each in document.items())
    write_atomically(folder / MANIFEST_FILE, f"{{\n{entries}\n}}\n".encode())


def refusal_to_mix(folder: Path, contents: str) -> InputError:
    """Return the error for a results folder that already holds results of an incompatible run.

    `contents` describes those results, to complete the message "FOLDER holds …".
    """
    return InputError(
        f"{folder} holds {contents}; give another {option('--out')}, or {overwrite_option()} to "
        "discard that"
    )
