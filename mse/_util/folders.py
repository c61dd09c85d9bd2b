"""A folder with a manifest, which one run at a time holds for writing.

SLA trials and catch-at-age analyses both keep their results in one. The manifest's `kind` tells
them apart.
"""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import filelock

from mse._util.files import TEMPORARY_SUFFIX, write_atomically
from mse._util.progress import Progress
from mse.errors import InputError

MANIFEST_FILE = "manifest.json"
# Where a run goes if it is given no folder.
DEFAULT_PARENT = Path("mse-results")
_LOCK = ".lock"
_KINDS = {"trials": "SLA trials", "scaa": "the results of `mse scaa`"}
_Manifest = TypeVar("_Manifest")


@contextlib.contextmanager
def held_for_writing(folder: Path, progress: Progress) -> Iterator[None]:
    """Make the folder, and keep other runs out. The system frees the lock if this one dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder for results")
    names = [e.name for e in folder.iterdir() if e.name[0] != "."] if folder.is_dir() else []
    if names and MANIFEST_FILE not in names:
        raise InputError(f"{folder} holds other files and no results; give a new or empty folder")
    lock = filelock.FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        progress.note(f"Another run is writing to {folder}; waiting for it to end.")
        lock.acquire()
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
    try:
        for leftover in folder.rglob(f".*{TEMPORARY_SUFFIX}"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def read_manifest(
    folder: Path, kind: str, newest_format: int, parse: Callable[[dict[str, Any]], _Manifest]
) -> _Manifest:
    """Return `parse` of a folder's manifest. Refuse one that is damaged, newer or another kind."""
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
        raise InputError(f"{path} is damaged, or not from mse: {error!r}") from None
    if found != kind:
        raise InputError(f"{folder} holds {contents}, not {_KINDS[kind]}")
    raise InputError(f"{folder} has results format {version}, which needs a newer release of mse")


def write_manifest(folder: Path, document: Mapping[str, Any]) -> None:
    """Write a manifest as JSON with one entry a line. Full indenting is ten times slower."""

    def spread(value: Any) -> str:
        if not (value and isinstance(value, dict)):
            return json.dumps(value)
        lines = (f"    {json.dumps(key)}: {json.dumps(each)}" for key, each in value.items())
        return "{\n" + ",\n".join(lines) + "\n  }"

    entries = ",\n".join(f"  {json.dumps(key)}: {spread(each)}" for key, each in document.items())
    write_atomically(folder / MANIFEST_FILE, f"{{\n{entries}\n}}\n".encode())


def refusal_to_mix(folder: Path, contents: str) -> InputError:
    """Return the error for a folder whose `contents` conflict with a new run."""
    return InputError(
        f"{folder} holds {contents}; give another --out, or --overwrite to discard that"
    )
