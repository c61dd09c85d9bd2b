"""Reading users' files however they were saved, and writing files without losing anything."""

import codecs
import contextlib
import hashlib
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from mse.errors import InputError, MseError, warn

FilePath = str | os.PathLike[str]
MAX_BYTES = 5_000_000
TEMPORARY_SUFFIX = ".partial"
CLOSE_IT = "if it is open in Excel or another program, close it"
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write a file in one step, so that a crash or a full disk leaves the old file intact."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}{TEMPORARY_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(path)
    except OSError as error:
        # Windows lets nobody replace a file that is open.
        is_held = isinstance(error, PermissionError) and path.is_file() and temporary.is_file()
        remedy = f"; {CLOSE_IT}" if is_held else ""
        raise MseError(f"cannot write {path}: {error.strerror}{remedy}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def check_free(
    paths: Iterable[Path],
    *,
    remedy: str,
    overwrite: bool = False,
    is_ours: Callable[[Path], bool] = lambda _: False,
) -> None:
    """Raise an `InputError` if writing to any of `paths` would replace a file of the user's.

    Args:
        paths: the files that are about to be written.
        remedy: what the user can do about a file that exists.
        overwrite: whether the user has allowed files to be replaced.
        is_ours: returns whether an existing file is this package's own output, and so replaceable.
    """
    for path in paths:
        if obstacle := next((each for each in path.parents if each.is_file()), None):
            raise InputError(f"{obstacle} is a file, where a folder is needed")
        if path.is_dir():
            raise InputError(f"{path} exists and is a folder; give another name")
        if os.path.lexists(path) and not (overwrite or (path.is_file() and is_ours(path))):
            raise InputError(f"{path} exists, so nothing was written; {remedy}")


def file_name_for(label: str) -> str:
    """Turn any label into a file name that is valid on every operating system.

    The name ends in a hash of the label, so that different labels get different names.
    """
    readable = re.sub(r"[^A-Za-z0-9-]+", "_", label)[-40:].strip("_-") or "x"
    return f"{readable}-{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:8]}"


def read_text(path: FilePath, *, max_bytes: int = MAX_BYTES) -> str:
    """Return the text of a user's file, which may be in any common encoding.

    Windows and old Macintosh line endings are converted to newlines.
    """
    return decode(read_bytes(path, max_bytes=max_bytes), path)


def read_bytes(path: FilePath, *, max_bytes: int) -> bytes:
    """Return the bytes of a file or pipe. More than `max_bytes` bytes raises an `InputError`."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder, where a file is needed.")
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size <= max_bytes:
                content = file.read(max_bytes + 1)
                if len(content) <= max_bytes:
                    return content
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    raise InputError(f"{path} is too large: the limit is {max_bytes / 1e6:g} MB.")


def decode(content: bytes, path: FilePath) -> str:
    """Decode a file's bytes, or raise an `InputError` if they are not text.

    `path` is for messages.
    """
    is_guess = False
    try:
        text = content.decode(_wide_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        if _wide_encoding(content):
            raise InputError(f"{path} is damaged, or is not a text file.") from None
        text, is_guess = _decode_code_page(content.removeprefix(codecs.BOM_UTF8)), True
    # Files that were joined keep a byte-order mark at each seam, and DOS closes one with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    body, _, tail = text.partition("\x1a")
    if _CONTROL_CHARACTER.search(body) or tail.strip("\x1a\x00\n "):
        raise InputError(f"{path} is not a text file.")
    if is_guess and re.search(r"[^\x00-\x7f]{3}", body):
        # Western languages seldom have three such letters together; other scripts do.
        warn(f"{path} is not in UTF-8, so its labels may show the wrong letters.")
    return body


def _wide_encoding(content: bytes) -> str | None:
    """Return the name of the encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of Latin letters and digits show the width and the order.
    start = content[:400]
    zeros = tuple(start[offset::4].count(0) > len(start) / 8 for offset in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_code_page(content: bytes) -> str:
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        # Windows-1252 leaves unused the bytes of Å in Excel's Macintosh and MS-DOS forms of CSV.
        return content.decode("mac_roman" if b"\x81" in content else "cp850")
