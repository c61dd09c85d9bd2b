"""Warnings of values in a model file that are implausible, or that have no effect."""

import math
from collections.abc import Callable, Collection
from typing import Any

from mse.definition.declaring import Setting, implausibility
from mse.definition.trial import Source
from mse.errors import warn
from mse.scaa.model import Model, setting_named

# From a small porpoise to a large blue whale.
_LIGHTEST_TONNES, _HEAVIEST_TONNES = 0.02, 250
# A mortality rate under this is too small to change any result.
_NEGLIGIBLE_RATE = 1e-6


def _has_senescence(model: Model) -> bool:
    """Return whether senescence could add to the mortality of any age in the model."""
    mortality = model.mortality
    if mortality.senescent.is_zero:
        return False
    age = mortality.senescent_age
    youngest = age.bounds[0] if age.is_estimated and age.bounds else age.value
    is_multiplier = mortality.senescent_form == "multiplier"
    return not is_multiplier or math.exp(model.population.max_age - youngest) > _NEGLIGIBLE_RATE


def _multiplier_changes(model: Model) -> bool:
    schedule, first, last = model.births.multiplier, model.years.first, model.years.last
    values = {schedule.at(year, first, last) for year in range(first, last + 1)}
    return len(values) > 1 or schedule.is_always(schedule.values[0])


# Settings that act only with another: (their keys, what they need, whether a model has it).
_NEEDS: list[tuple[str, str, Callable[[Model], object]]] = [
    ("fitting.catch_cv", 'fitting.catches = "estimated"', lambda m: m.fitting.catches != "exact"),
    (
        "births.first_deviation births.mean_unbiased",
        "births.deviation_sd",
        lambda m: m.births.deviation_sd,
    ),
    ("births.multiplier", "years between years.first and years.last", _multiplier_changes),
    ("capacity.first_step capacity.step_years", "capacity.step_sd", lambda m: m.capacity.step_sd),
    ("mortality.juvenile_decay", "mortality.juvenile", lambda m: not m.mortality.juvenile.is_zero),
    (
        "mortality.senescent mortality.senescent_age mortality.senescent_form",
        "mortality.senescent above 0, and a mortality.senescent_age near population.max_age",
        _has_senescence,
    ),
]


def warn_of_idle_settings(model: Model, place: str) -> None:
    """Warn of each setting that the user gave but that has no effect in this model.

    For example, `capacity.step_years` has no effect unless `capacity.step_sd` is above 0. `place`
    begins each message.
    """
    values = model.settings()
    for keys, needed, has_it in _NEEDS:
        for key in keys.split():
            is_users = key in model.given and model.sources.get(key, Source()).mark == "user"
            if is_users and values[key] != setting_named(key).default and not has_it(model):
                warn(f"{place}{key}: has no effect; it needs {needed}.")


def warn_if_implausible(place: str, value: Any, setting: Setting) -> None:
    """Warn if a value is outside its setting's plausible range. `place` begins the message."""
    if message := implausibility(value, setting):
        warn(f"{place}: {message}")


def warn_of_model(model: Model, keys: Collection[str], place: str) -> None:
    """Warn of each setting named in `keys` whose value is outside its plausible range.

    `place`, such as the model file's path, begins each message.
    """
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
