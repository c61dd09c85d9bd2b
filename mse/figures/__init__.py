"""Figures of results. Each is a function that draws on axes. See docs/report.md.

They are imported when first used, so that `mse.figures.style` costs no more than matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mse.figures.api import (
        plot_catches,
        plot_conservation,
        plot_need_satisfaction,
        plot_performance,
        plot_population,
        plot_priors,
        plot_survey_fit,
        plot_trade_off,
        plot_zeh,
    )

__all__ = [
    "plot_catches",
    "plot_conservation",
    "plot_need_satisfaction",
    "plot_performance",
    "plot_population",
    "plot_priors",
    "plot_survey_fit",
    "plot_trade_off",
    "plot_zeh",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mse.figures' has no attribute {name!r}")
    return getattr(importlib.import_module("mse.figures.api"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
