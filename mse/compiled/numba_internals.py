"""The private interfaces of numba that the kernel cache uses.

A release of numba may break any function here. `kernels` then compiles without the cache, so the
private names are imported only when they are used.
"""

import pickle
from typing import Any

import numba

_QUICK_LOADING_RELEASES = [(0, minor) for minor in range(61, 69)]


def processor(dispatcher: Any) -> tuple[str, ...]:
    """Return the system, processor model and instruction sets that numba compiles for."""
    return dispatcher.targetctx.codegen().magic_tuple()


def implementations(function: Any) -> list[Any]:
    """Return what `overload` or `register_jitable` registered as a function's compiled form."""
    from numba.core.typing.templates import builtin_registry

    return [
        (template._overload_func, template._jit_options, template._inline._inline)
        for template in builtin_registry.functions
        if getattr(template, "key", None) is function
    ]


def has_disk_cache(dispatcher: Any) -> bool:
    """Return whether a jitted function was given `cache=True`."""
    return dispatcher._cache.cache_path is not None


def machine_code(dispatcher: Any) -> bytes | None:
    """Return a function's compiled code, or None if it is valid in this process only."""
    from numba.core.serialize import dumps

    (compiled,) = dispatcher.overloads.values()
    if compiled.lifted or compiled.library.has_dynamic_globals:
        return None
    return dumps(compiled._reduce())


def install(dispatcher: Any, code: bytes) -> None:
    """Load code from `machine_code` into a numba function, so that it need not be compiled."""
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    context = dispatcher.targetctx
    with global_compiler_lock:
        # Initialising the whole compiler takes half a second. These releases need only its runtime.
        if numba.version_info.short in _QUICK_LOADING_RELEASES:
            rtsys.initialize(context)
        else:
            context.refresh()
        dispatcher.add_overload(CompileResult._rebuild(context, *pickle.loads(code)))
