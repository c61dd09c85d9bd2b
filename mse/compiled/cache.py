"""The disk cache of compiled kernels: one file each, named by a hash of the code's inputs.

numba's own cache is not used, because it detects changes only in the kernel's own file, and its
index can end up pointing to the wrong code.
"""

import contextlib
import enum
import hashlib
import os
import sys
import weakref
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.extending import is_jitted

from mse._util.files import write_atomically
from mse.compiled import numba_internals
from mse.errors import MseError

# Read on import, since an upgrade may replace the files while this process runs the old code.
_TOOLKIT = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_VERSIONED_PACKAGES = {"numba", "llvmlite", "numpy", "builtins", "math", "operator", "_operator"}
_WORDS_OF_IRRELEVANT_FLAGS = ("CACHE", "CUDA", "THREAD")
_CHECKSUM_BYTES = 32
# numba compiles a helper function once per process, and freezes the global values that the helper
# uses. This records each helper's hash when it was first seen.
_first_digests: weakref.WeakKeyDictionary[FunctionType, str] = weakref.WeakKeyDictionary()


class UncacheableError(Exception):
    """Raised when a kernel depends on something whose changes the cache key could not detect."""


def key(function: Any, description: Any, processor: tuple[str, ...]) -> str:
    """Return a kernel's cache key: a hash of its code, dependencies, compiler and processor."""
    flags = sorted(
        (name, repr(value))
        for name, value in vars(numba.config).items()
        if name.isupper() and not any(word in name for word in _WORDS_OF_IRRELEVANT_FLAGS)
    )
    # The kernel's file may also extend numba in ways that the kernel's own code does not name.
    text = _file_digest(function.__code__.co_filename)
    kernel = [function.__module__, _describe(description, (), ()), text]
    kernel.append(_describe_function(function, ()))
    return _digest([_VERSIONS, _TOOLKIT, flags, processor, kernel])


def read(key: str) -> bytes | None:
    """Return the code stored under a key, or None if it is missing or damaged."""
    try:
        entry = _path(key).read_bytes()
    except OSError:
        return None
    code = entry[_CHECKSUM_BYTES:]
    return code if entry[:_CHECKSUM_BYTES] == _checksum(key, code) else None


def write(key: str, code: bytes) -> None:
    """Store compiled code under a key. Write failures are ignored, since they only cost time."""
    with contextlib.suppress(MseError):
        write_atomically(_path(key), _checksum(key, code) + code)


def cache_folder() -> Path:
    """Return this package's cache folder: `NUMBA_CACHE_DIR` if set, else the per-user default."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("awmp-mse"))


def _path(key: str) -> Path:
    return cache_folder() / "kernels" / key


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _digest(description: Any) -> str:
    return hashlib.sha256(ascii(description).encode()).hexdigest()[:32]


def _file_digest(path: str) -> str:
    """Return a hash of a file, or an empty string if there is no such file."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if os.path.isfile(path) else ""


def _describe(value: Any, names: tuple[str, ...], parents: tuple[Any, ...]) -> Any:
    """Describe a value that a compiled function depends on, as plain data for the cache key.

    The description changes whenever the value changes in a way that affects the compiled code. If
    `value` is a module, only the attributes listed in `names` are described. `parents` are the
    enclosing values already being described, which stops endless recursion.
    """

    def each(*parts: Any) -> list[Any]:
        return [_describe(part, names, (*parents, value)) for part in parts]

    if isinstance(value, FunctionType | ModuleType) and any(value is one for one in parents):
        return "recursion", value.__name__
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        content = hashlib.sha256(value.tobytes()).hexdigest()
        return type(value).__name__, repr(value.dtype), value.shape, value.strides, content
    if isinstance(value, enum.Enum):
        return repr(value), each(value.value)
    if isinstance(value, enum.EnumMeta):
        return each(dict(value.__members__))
    if value is None or value is ... or isinstance(value, int | float | complex | str | bytes):
        return repr(value)
    if isinstance(value, np.dtype | numba.types.Type):
        return repr(value)
    if isinstance(value, tuple | list):
        return type(value).__name__, getattr(value, "_fields", ()), each(*value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(*value)))
    if isinstance(value, dict):
        return each(*value.items())
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        return value.__name__, value._fields, each(getattr(value, "_field_defaults", None))
    if isinstance(value, CodeType):
        steps = value.co_code, value.co_exceptiontable
        return steps, value.co_names, value.co_varnames, value.co_freevars, each(*value.co_consts)
    if isinstance(value, ModuleType):
        if _is_versioned(value.__name__):
            return value.__name__
        # The text counts too, since a helper that is handed the module may take other names.
        text = _file_digest(getattr(value, "__file__", None) or "")
        return text, each({name: getattr(value, name) for name in names if hasattr(value, name)})
    # Older releases of numpy give a ufunc no module.
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None) or ""
    if hasattr(value, "__name__") and _is_versioned(module):
        return module, value.__name__
    if isinstance(value, FunctionType):
        return _describe_function(value, parents)
    if is_jitted(value):
        is_already_compiled = value.signatures and value.py_func not in _first_digests
        if not (is_already_compiled or numba_internals.has_disk_cache(value)):
            return each(value.py_func, value.targetoptions, value.locals)
    raise UncacheableError


def _describe_function(function: Any, parents: tuple[Any, ...]) -> str:
    """Return a hash of a function's code and of the values that it depends on.

    `parents` are the enclosing values already being described, which stops endless recursion.
    """
    used = tuple(sorted(set(_names_in(function.__code__))))
    parts = [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        {name: function.__globals__[name] for name in used if name in function.__globals__},
        numba_internals.implementations(function),
    ]
    # A module that a caller has visited must be visited again, for this function's names.
    callers = [parent for parent in parents if isinstance(parent, FunctionType)]
    digest = _digest(_describe(parts, used, (*callers, function)))
    if callers and _first_digests.setdefault(function, digest) != digest:
        raise UncacheableError
    return digest


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global names and attributes that a code object uses, including nested functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_versioned(module: str) -> bool:
    """Return whether every cache key already reflects changes to the named module.

    This is so for Python's built-ins, numba, llvmlite and numpy, whose versions are in the key
    (`_VERSIONS`), and for `mse.compiled`, whose source is hashed (`_TOOLKIT`).
    """
    return module.partition(".")[0] in _VERSIONED_PACKAGES or module.startswith("mse.compiled")
