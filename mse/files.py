"""Writing files so that a crash or a full disk never leaves half of one."""

import contextlib
import hashlib
import os
import re
from pathlib import Path

from mse.errors import MseError

TEMPORARY_SUFFIX = ".partial"


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    temporary = path.with_name(f".{path.name}.{os.getpid()}{TEMPORARY_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(path)
    except OSError as error:
        raise MseError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def file_name_for(label: str) -> str:
    """A name that is safe on every file system, and differs for labels that differ at all."""
    readable = re.sub(r"[^A-Za-z0-9-]+", "_", label)[-40:].strip("_-") or "x"
    return f"{readable}-{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:8]}"
