"""The values that a fit holds fixed, and where each one comes from."""

import json
from typing import Any

import attrs

from mse.definition.schedule import Schedule
from mse.definition.schema import plain_data
from mse.errors import warn
from mse.scaa.dynamics import given_resilience
from mse.scaa.model import PRODUCTIVITY, Model
from mse.scaa.model_file import ModelFile
from mse.scaa.model_settings import ModelParameter

# These steer the search or choose what is reported. Every other setting is part of the model.
_NOT_IN_THE_MODEL = (
    "change.",
    "fitting.deviation_phase",
    "fitting.restarts",
    "fitting.dither",
    "fitting.rounds",
)


@attrs.frozen
class HeldSetting:
    """A setting that a fit does not estimate.

    Attributes:
        value: A number, a word, or a list or table written as JSON.
        origin: The file that gives the value, "default", or how the value was set or computed.
        source, note: What the model file says about the value, or "" if it says nothing.
    """

    setting: str
    value: str
    origin: str
    source: str = ""
    note: str = ""


def held_values(model: Model, file: ModelFile) -> list[HeldSetting]:
    """List the settings that a fit of `model` holds fixed, with the origin of each value.

    `model` is either the model in `file` or a copy that an experiment has modified.
    """
    in_file, held = file.model.settings(), []
    for key, setting in model.settings().items():
        value = _value_of(setting)
        if value in (None, ()) or _is_estimated(setting) or key.startswith(_NOT_IN_THE_MODEL):
            continue
        origin, source = file.origins.get(key, "default"), model.sources.get(key)
        if key == "population.msyr" and model.population.hold == "resilience":
            held.append(_computed_resilience(model))
        elif value != _value_of(in_file.get(key)):
            held.append(HeldSetting(key, _as_text(value), "set by the experiment"))
        else:
            if _is_estimated(in_file[key]):
                origin = f"starting value ({origin}), fixed by the experiment"
            said = (source.mark, source.note) if source else ()
            held.append(HeldSetting(key, _as_text(value), origin, *said))
    # Productivity comes first, because it is the assumption that matters most.
    return sorted(held, key=lambda each: each.setting not in PRODUCTIVITY)


def starts_behind_resilience(model: Model) -> list[str]:
    """Return the names of the estimated parameters whose starting values set the resilience.

    The resilience is the greatest proportional rise in the birth rate. If a model fixes the
    resilience but states only MSYR, the resilience is computed from MSYR and the starting values of
    the mortality parameters. For any other model the list is empty.
    """
    if model.population.hold != "resilience" or model.population.resilience is not None:
        return []
    parameters = model.parameters().items()
    return [key for key, each in parameters if key.startswith("mortality.") and each.is_estimated]


def warn_of_resilience_from_starts(model: Model) -> None:
    """Warn if a fit's results will depend on the starting values of its mortality parameters.

    This happens when the resilience (the greatest proportional rise in the birth rate) is computed
    from those starting values and then kept fixed during the fit.
    """
    if starts_behind_resilience(model):
        held = _computed_resilience(model)
        warn(
            f"the resilience is held at {held.value}, {held.origin}. Other starting values would "
            "therefore give other estimates, and the restarts do not test this. To make the fit "
            f"independent of them, give population.resilience = {held.value} (or your own value) "
            "in place of population.msyr."
        )


def _computed_resilience(model: Model) -> HeldSetting:
    """Return a record of the resilience that the model's stated MSYR and mortality imply.

    The resilience is the greatest proportional rise in the birth rate. The record gives its value
    and says how that value was computed.
    """
    parameters, mortality = model.parameters(), "the fixed mortality"
    if starts := starts_behind_resilience(model):
        listed = ", ".join(f"{key} = {parameters[key].value:g}" for key in starts)
        mortality = f"the starting value{'s' * (len(starts) > 1)} {listed}"
    msyr = parameters["population.msyr"].value
    origin = f"computed from population.msyr = {msyr:g} and {mortality}"
    return HeldSetting("population.resilience", _as_text(given_resilience(model)), origin)


def _is_estimated(setting: Any) -> bool:
    return isinstance(setting, ModelParameter) and setting.is_estimated


def _value_of(setting: Any) -> Any:
    """Unwrap a `ModelParameter` or a constant `Schedule` to its number, and leave others as is."""
    if isinstance(setting, Schedule) and setting.is_always(setting.values[0]):
        return setting.values[0]
    return setting.value if isinstance(setting, ModelParameter) else setting


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    return value if isinstance(value, str) else json.dumps(plain_data(value))
