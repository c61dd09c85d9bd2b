"""Management strategy evaluation of strike limit algorithms for aboriginal subsistence whaling.

The names in `__all__` are the public API. Each is imported when first used, so that the command
line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mse.version import __version__

if TYPE_CHECKING:
    from mse.arrays import Floats as Floats
    from mse.definition.catalogue import load_trials as load_trials
    from mse.definition.trial import Trial as Trial
    from mse.errors import InputError as InputError
    from mse.errors import MseError as MseError
    from mse.errors import MseWarning as MseWarning
    from mse.results.results import Results as Results
    from mse.results.results import open_results as open_results
    from mse.run.api import RunError as RunError
    from mse.run.api import run_trials as run_trials
    from mse.sla.blocks import Block as Block
    from mse.sla.blocks import VectorBlock as VectorBlock
    from mse.sla.interface import SLA as SLA
    from mse.sla.interface import VectorSLA as VectorSLA
    from mse.sla.interface import vectorised as vectorised

_HOMES = {
    "Block": "sla.blocks",
    "Floats": "arrays",
    "InputError": "errors",
    "MseError": "errors",
    "MseWarning": "errors",
    "Results": "results.results",
    "RunError": "run.api",
    "SLA": "sla.interface",
    "Trial": "definition.trial",
    "VectorBlock": "sla.blocks",
    "VectorSLA": "sla.interface",
    "load_trials": "definition.catalogue",
    "open_results": "results.results",
    "run_trials": "run.api",
    "vectorised": "sla.interface",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mse.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
