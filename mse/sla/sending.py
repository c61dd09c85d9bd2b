"""Sending an SLA's own code to workers, which may lack its module or find an edited one."""

import pickle
import threading
from typing import Any

from mse.sla.fingerprint import own_modules

# cloudpickle's choice of modules to send whole is one for the entire process.
_choosing = threading.Lock()


def packed(value: Any) -> bytes:
    """A pickle that holds the user's classes and functions themselves, not just their names."""
    import cloudpickle

    with _choosing:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in own_modules(value) if module.__name__ not in already]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        except (TypeError, ValueError, pickle.PicklingError):
            # Perhaps a module holds a lock or an open file. A worker may still import it.
            pass
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return cloudpickle.dumps(value)
