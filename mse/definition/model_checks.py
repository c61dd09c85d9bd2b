"""Checks that a trial's settings suit its operating model."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from mse.definition.settings import SETTINGS, DeLaMare

_NOT_IN_DE_LA_MARE = (
    *("priors.msyr", "priors.initial_depletion", "priors.final_depletion", "priors.die_off"),
    *("priors.loss_rate", "history.high_catches", "population.msyr_of"),
)
_LIFE_HISTORY = ("priors.adult_survival", "priors.calving_interval", "priors.parturition_age")
_NOT_IN_RMP = (
    *("events.", "births.", "changes.", "population.density_lag", "hunt.male_share"),
    *("hunt.bycatch_male_share", "priors.msyr", "priors.initial_depletion", "priors.die_off"),
    "priors.least_calf_survival",
)


def model_problems(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each of a trial's settings that does not suit its operating model, and why."""
    yield from _de_la_mare_problems(values)
    yield from _rmp_problems(values)


def _rmp_problems(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each setting that the rmp model needs and lacks or cannot honour, or that needs it."""
    changed = [key for key, field in SETTINGS.items() if values[key] != field.default]
    if values["population.model"] != "rmp":
        yield from ((k, 'needs population.model = "rmp"') for k in changed if k.startswith("rmp."))
        for key in (key for key in _LIFE_HISTORY if not values[key]):
            yield key, "must be given, as [lowest, highest] or as a distribution"
        return
    if not values["priors.final_depletion"]:
        yield "population.model", '"rmp" is not fitted to surveys; it needs priors.final_depletion'
    for key in (key for key in _LIFE_HISTORY if values[key]):
        yield key, 'must be [] with population.model = "rmp", whose life history is under [rmp]'
    for key in (key for key in changed if key.startswith(_NOT_IN_RMP)):
        yield key, 'cannot be combined with population.model = "rmp"'
    for key in ("rmp.maturity", "rmp.recruitment"):
        if values[key][0] >= values["population.max_age"] - 1:
            yield key, "must be at least two years under population.max_age"


def _de_la_mare_problems(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each setting that the de-la-mare model cannot honour, or that needs it."""
    changed = [
        field.name
        for field in attrs.fields(DeLaMare)
        if values[f"de_la_mare.{field.name}"] != field.default
    ]
    share = values["population.survival_density_share"]
    if values["population.model"] != "de-la-mare":
        unread = ["population.survival_density_share"] if share else []
        for key in [*unread, *(f"de_la_mare.{name}" for name in changed)]:
            yield key, 'needs population.model = "de-la-mare"'
        return
    for key in _NOT_IN_DE_LA_MARE:
        if values[key] != SETTINGS[key].default:
            yield key, 'cannot be combined with population.model = "de-la-mare"'
    if "depensation" in changed and values["de_la_mare.recruitment"] != "beverton-holt":
        yield "de_la_mare.depensation", 'needs de_la_mare.recruitment = "beverton-holt"'
    if "growth" in changed and not values["de_la_mare.density_of"].endswith("biomass"):
        yield "de_la_mare.growth", "acts only when de_la_mare.density_of is a biomass"
    oldest = values["population.max_age"]
    for name in ("senescence", "selectivity"):
        if name in changed and (age := values[f"de_la_mare.{name}"][-1]) > oldest:
            yield f"de_la_mare.{name}", f"names age {age:g}, beyond population.max_age, {oldest}"
    if share and not values["changes.msyr"].is_always(1):
        yield "changes.msyr", "cannot be combined with population.survival_density_share"
    if share == 1 and values["births.noise_sd"]:
        yield (
            "births.noise_sd",
            "has no effect when population.survival_density_share is 1, since the birth rate is "
            "then always at its ceiling; use births.lognormal_sd",
        )
