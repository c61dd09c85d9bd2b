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
    from mse.definition.readers import read_catches as read_catches
    from mse.definition.readers import read_surveys as read_surveys
    from mse.definition.trial import Trial as Trial
    from mse.diagnostics.conditioning import Conditioning as Conditioning
    from mse.diagnostics.conditioning import condition as condition
    from mse.errors import InputError as InputError
    from mse.errors import MseError as MseError
    from mse.errors import MseWarning as MseWarning
    from mse.iwc.answering import answer_slause as answer_slause
    from mse.iwc.exporting import export_iwc_trial as export_iwc_trial
    from mse.iwc.importing import import_iwc_trial as import_iwc_trial
    from mse.iwc.statistics import iwc_statistics as iwc_statistics
    from mse.report.api import write_report as write_report
    from mse.results.results import Results as Results
    from mse.results.results import open_results as open_results
    from mse.run.api import RunError as RunError
    from mse.run.api import run_trials as run_trials
    from mse.sla.blocks import Block as Block
    from mse.sla.blocks import VectorBlock as VectorBlock
    from mse.sla.interface import SLA as SLA
    from mse.sla.interface import VectorSLA as VectorSLA
    from mse.sla.interface import vectorised as vectorised
    from mse.validation.api import validate as validate
    from mse.workbench.account import Account as Account
    from mse.workbench.checking import Check as Check
    from mse.workbench.checking import check_sla as check_sla
    from mse.workbench.comparing import Comparison as Comparison
    from mse.workbench.comparing import compare as compare
    from mse.workbench.explaining import Explanation as Explanation
    from mse.workbench.explaining import explain as explain
    from mse.workbench.frontier import Frontier as Frontier
    from mse.workbench.frontier import frontier as frontier
    from mse.workbench.limits import limit as limit
    from mse.workbench.optimising import Optimum as Optimum
    from mse.workbench.optimising import optimise as optimise
    from mse.workbench.starter import new_sla as new_sla
    from mse.workbench.tuning import Tuning as Tuning
    from mse.workbench.tuning import tune as tune

_EXPORTS = {
    "arrays": ["Floats"],
    "definition.catalogue": ["load_trials"],
    "definition.readers": ["read_catches", "read_surveys"],
    "definition.trial": ["Trial"],
    "diagnostics.conditioning": ["Conditioning", "condition"],
    "errors": ["InputError", "MseError", "MseWarning"],
    "iwc.answering": ["answer_slause"],
    "iwc.exporting": ["export_iwc_trial"],
    "iwc.importing": ["import_iwc_trial"],
    "iwc.statistics": ["iwc_statistics"],
    "report.api": ["write_report"],
    "results.results": ["Results", "open_results"],
    "run.api": ["RunError", "run_trials"],
    "sla.blocks": ["Block", "VectorBlock"],
    "sla.interface": ["SLA", "VectorSLA", "vectorised"],
    "validation.api": ["validate"],
    "workbench.account": ["Account"],
    "workbench.checking": ["Check", "check_sla"],
    "workbench.comparing": ["Comparison", "compare"],
    "workbench.explaining": ["Explanation", "explain"],
    "workbench.frontier": ["Frontier", "frontier"],
    "workbench.limits": ["limit"],
    "workbench.optimising": ["Optimum", "optimise"],
    "workbench.starter": ["new_sla"],
    "workbench.tuning": ["Tuning", "tune"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_PUBLIC_MODULES = ("abundance", "compiled", "figures", "scaa")
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return importlib.import_module(f"mse.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mse.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_PUBLIC_MODULES])
