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
            _enable_caching(dispatcher)
        # A full disk or an unwritable cache costs only time: the function is compiled by then.
        with contextlib.suppress(OSError):
            dispatcher.compile(signature)
        if not dispatcher.signatures:
            return self.compile(cache=False)
        dispatcher.disable_compile()
        return dispatcher


def kernel(function: Callable[_Parameters, _Result]) -> Kernel[_Parameters, _Result]:
    return Kernel(function)


def inlined(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Mark a function that kernels call, so that it becomes part of each of them."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


@contextlib.contextmanager
def on_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if anything has to be compiled within the block."""

    class Listener(event.Listener):
        on_start = functools.partialmethod(lambda self, once, _: once(), functools.cache(announce))

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _enable_caching(dispatcher: Any) -> None:
    # numba notices a change only in the kernel's own file, not in the functions inlined into it.
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_folder())
    try:
        with contextlib.suppress(RuntimeError):
            dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_choice


@functools.cache
def _cache_folder() -> Path:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("awmp-mse")
    return Path(root, digest.hexdigest()[:16])
