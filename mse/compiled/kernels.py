"""How kernels are declared and compiled: `kernel`, `inlined`, and the types of their arguments."""

import contextlib
import functools
import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Annotated, Any, Generic, ParamSpec, TypeAlias, TypeVar

import numba
from numba import types
from numba.core import event
from numba.extending import register_jitable

from mse._util.arrays import Floats, Ints
from mse.compiled import cache as kernel_cache
from mse.compiled import numba_internals
from mse.errors import MseError

# A kernel is compiled for one signature, which its annotations give. Every array is C-contiguous.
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
_NO_JIT = (
    "mse cannot run while NUMBA_DISABLE_JIT is set, because its kernels exist only as compiled "
    "code; remove that environment variable, or set it to 0"
)


class Kernel(Generic[_Parameters, _Result]):
    """A function that is compiled at its first call and cached on disk. It releases the GIL."""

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
        """Return the compiled function. If `cache` is true, load it from disk when possible."""
        signature = _signature(self.function)
        key = cache_key(self.function, signature) if cache else None
        return compiled(named_copy(self.function, key or ""), signature, key)


def cache_key(function: Any, description: Any) -> str | None:
    """Return the cache key for a function's machine code, or None if it cannot safely be cached.

    `description` is any other input to the compilation, such as the signature.
    """
    if numba.config.DISABLE_JIT:
        raise MseError(_NO_JIT)
    with _ignoring_cache_failures():
        processor = numba_internals.processor(numba.njit(function))
        return kernel_cache.key(function, description, processor)
    return None


def compiled(function: Any, signature: Any, key: str | None) -> Any:
    """Return a function compiled for one signature. The disk cache is used unless `key` is None."""
    if numba.config.DISABLE_JIT:
        raise MseError(_NO_JIT)
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if key and (code := kernel_cache.read(key)):
        with _ignoring_cache_failures():
            numba_internals.install(dispatcher, code)
    if not dispatcher.signatures:
        dispatcher.compile(signature)
        with _ignoring_cache_failures():
            if key and (code := numba_internals.machine_code(dispatcher)):
                kernel_cache.write(key, code)
    dispatcher.disable_compile()
    return dispatcher


def kernel(function: Callable[_Parameters, _Result]) -> Kernel[_Parameters, _Result]:
    """Mark a function to be compiled at its first call, and cached on disk.

    Args:
        function: Its arguments are annotated as `int`, `float`, `bool` or an array type from
            the module `lanes`, such as `Vector`.

    Returns:
        A function that takes the same arguments.
    """
    return Kernel(function)


def inlined(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Mark a helper function to be compiled inline into each kernel that calls it."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


@contextlib.contextmanager
def on_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Within this context, call `announce` the first time that numba starts to compile anything."""
    once = functools.cache(announce)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _signature(function: Any) -> tuple[Any, ...]:
    """Return the numba types of a kernel's arguments, from their annotations."""
    annotations = inspect.get_annotations(function, eval_str=True)
    return tuple(
        _SCALARS.get(annotations[name]) or annotations[name].__metadata__[0]
        for name in inspect.signature(function).parameters
    )


def named_copy(function: Any, key: str) -> FunctionType:
    """Return a copy of `function` that has `key` in its name.

    Machine code is found by name, so two cached versions of one kernel must not share a name.
    """
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__qualname__}_{key}"
    return copy


@contextlib.contextmanager
def _ignoring_cache_failures() -> Iterator[None]:
    """Suppress errors from the kernel cache, since the kernel can still be compiled without it.

    An unexpected error becomes a warning.
    """
    try:
        yield
    except kernel_cache.UncacheableError:
        pass
    except Exception as error:
        warnings.warn(
            f"The cache of compiled code does not work with numba {numba.__version__} "
            f"({type(error).__name__}), so each run compiles again. Results are not affected. "
            "Upgrade awmp-mse, or install an earlier numba.",
            UserWarning,
            stacklevel=1,
        )
