"""Pickling an SLA together with its code, to send it to a worker process.

The code is included because the worker might lack the SLA's module, or find an edited copy.
"""

import contextlib
import functools
import io
import pickle
import threading
from collections.abc import Iterator
from typing import Any

import cloudpickle

from mse._util.arguments import option
from mse.errors import MseError
from mse.plugins.fingerprint import users_modules

# cloudpickle has one list of modules to send by value, which all threads share.
_choosing = threading.Lock()
_UNPICKLABLE = (TypeError, ValueError, pickle.PicklingError)


def packed(fields: dict[str, Any], *, whole_modules: bool) -> bytes:
    """Pickle the `fields` that describe an SLA (those of an `SLASpec`), to send to a worker.

    If `whole_modules` is true, the code in the user's modules is included where possible. An SLA
    that cannot be pickled is replaced by one that fails with an explanation, so that the other SLAs
    in the run still finish.
    """
    with _choosing:
        if whole_modules:
            # If a module holds a lock or an open file, a worker may still be able to import it.
            with contextlib.suppress(*_UNPICKLABLE), _sent_whole(fields):
                return _dumps(fields)
        try:
            return _dumps(fields)
        except _UNPICKLABLE as error:
            message = (
                f"cannot be sent to a worker process ({error}); run it with {option('--jobs 1')}"
            )
            return _dumps(fields | {"origin": functools.partial(_refuse, message), "given": {}})


def _refuse(message: str, _: Any) -> float:
    raise MseError(message)


@contextlib.contextmanager
def _sent_whole(value: Any) -> Iterator[None]:
    """Temporarily make cloudpickle include the contents of the user's modules, not their names."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in users_modules(value) if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Before Python 3.12 a cached_property holds a lock, which cannot be pickled.
        if type(value) is functools.cached_property:
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _dumps(value: Any) -> bytes:
    content = io.BytesIO()
    _Pickler(content).dump(value)
    return content.getvalue()
