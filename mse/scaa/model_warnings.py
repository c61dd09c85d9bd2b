"""Warnings of values in a model file that no real stock is likely to have."""

from collections.abc import Collection
from typing import Any

from mse.definition.declaring import Setting, implausibility
from mse.errors import warn
from mse.scaa.model import Model, setting_named

# From a small porpoise to a large blue whale.
_LIGHTEST_TONNES, _HEAVIEST_TONNES = 0.02, 250


def warn_if_implausible(place: str, value: Any, setting: Setting) -> None:
    """Warn if a value is outside its setting's plausible range. `place` begins the message."""
    if message := implausibility(value, setting):
        warn(f"{place}: {message}")


def warn_of_model(model: Model, keys: Collection[str], place: str) -> None:
    """Warn of each implausible setting among `keys`. `place` comes before the key in a message."""
    for key, value in model.settings().items():
        if key in keys:
            warn_if_implausible(place + key, value, setting_named(key))
    # Length may be in any unit, so only the mass shows whether the coefficient suits that unit.
    if (growth := model.growth) and any(key.startswith("growth.") for key in keys):
        mass = growth.coefficient * growth.asymptotic_length**growth.power
        if not _LIGHTEST_TONNES <= mass <= _HEAVIEST_TONNES:
            warn(
                f"{place}growth: a fully grown animal would weigh {mass:.3g} tonnes, which is "
                f"outside the plausible range ({_LIGHTEST_TONNES} to {_HEAVIEST_TONNES}). Mass in "
                "tonnes is coefficient × length raised to the power, so check that the coefficient "
                "is for tonnes and for the unit of asymptotic_length."
            )
