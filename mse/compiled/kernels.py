"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import inspect
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Generic, ParamSpec, TypeAlias, TypeVar

import numba
import platformdirs
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from mse.arrays import Floats, Ints

# A kernel's annotations are its one compiled signature. Every array is C-contiguous.
Vector: TypeAlias = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
Matrix: TypeAlias = Annotated[Floats, types.Array(types.float64, 2, "C", readonly=True)]
IntVector: TypeAlias = Annotated[Ints, types.Array(types.int64, 1, "C", readonly=True)]
OutVector: TypeAlias = Annotated[Floats, types.float64[::1]]
OutMatrix: TypeAlias = Annotated[Floats, types.float64[:, ::1]]
Tiles: TypeAlias = Annotated[Floats, types.float64[:, :, ::1]]
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_QUICK_LOADING_RELEASES = [(0, minor) for minor in range(61, 69)]
_compiling = threading.RLock()


class Kernel(Generic[_Parameters, _Result]):
    """A function compiled at its first call, cached on disk, and run without Python's lock."""

    def __init__(self, function: Callable[_Parameters, _Result]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._compiled: Any = None

    def __call__(self, *args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        if self._compiled is None:
            with _compiling:
                self._compiled = self._compiled or self.compile(cache=True)
        return self._compiled(*args, **kwargs)

    def compile(self, *, cache: bool) -> Any:
        annotations = inspect.get_annotations(self.function, eval_str=True)
        signature = tuple(
            _SCALARS.get(annotations[name]) or annotations[name].__metadata__[0]
            for name in inspect.signature(self.function).parameters
        )
        dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(
            self.function
        )
        if cache:
            # A damaged or unwritable cache costs only time. A real fault recurs without it.
            with contextlib.suppress(Exception):
                _enable_caching(dispatcher)
                if not _load_quickly(dispatcher, signature):
                    dispatcher.compile(signature)
            if not dispatcher.signatures:
                return self.compile(cache=False)
        else:
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher


def kernel(function: Callable[_Parameters, _Result]) -> Kernel[_Parameters, _Result]:
    return Kernel(function)


def inlined(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Mark a function that kernels call, so that it becomes part of each of them.

    Define it in their own file or in this package: the cache watches no other.
    """
    return register_jitable(forceinline=True, error_model="numpy")(function)


@contextlib.contextmanager
def on_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if anything has to be compiled within the block."""

    once = functools.cache(announce)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _enable_caching(dispatcher: Any) -> None:
    # numba notices a change only in the kernel's own file, not in the functions inlined into it.
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_folder())
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_choice


def _load_quickly(dispatcher: Any, signature: Any) -> bool:
    """Load from the cache without the half second that numba spends readying its compiler.

    This takes a private route, so other releases of numba take the ordinary one.
    """
    if numba.version_info.short not in _QUICK_LOADING_RELEASES:
        return False
    with global_compiler_lock:
        rtsys.initialize(dispatcher.targetctx)
        compiled = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
        if compiled is not None:
            dispatcher.add_overload(compiled)
    return compiled is not None


@functools.cache
def _cache_folder() -> Path:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("awmp-mse")
    return Path(root, digest.hexdigest()[:16])
