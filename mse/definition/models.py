"""The register of operating models: their names, their classes and the settings that each accepts.

A model's code is in `mse.model`, which this package must not import: trials are read and checked
without loading the compiler. An entry therefore gives the model's class as text, and
`mse.model.operating_model.model_of` imports the class when a simulation needs it.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import attrs

from mse.errors import unknown

# Takes a trial's values by key, and the keys that are not at their defaults. Yields (key, message).
ConflictFinder = Callable[[Mapping[str, Any], Collection[str]], Iterable[tuple[str, str]]]

# The settings that take effect only if a model implements them, by key or by section. A trial that
# changes one is refused unless the model's entry lists it, so no model can silently ignore it.
_FUTURE = ("events.", "births.", "changes.")
_SEX_RATIOS = ("hunt.male_share", "hunt.bycatch_male_share")
_AGES = ("population.max_age",)
_BIRTHS = ("population.density_lag", "priors.least_calf_survival")
_MSYR_BASIS = ("population.msyr_of",)
_DRAWN_CATCHES = ("priors.final_depletion", "priors.loss_rate", "history.high_catches")
_OTHER_PRIORS = ("priors.msyr", "priors.initial_depletion", "priors.die_off")
OPTIONAL_FEATURES = (
    _FUTURE + _SEX_RATIOS + _AGES + _BIRTHS + _MSYR_BASIS + _DRAWN_CATCHES + _OTHER_PRIORS
)


@attrs.frozen
class ModelEntry:
    """What must be known about an operating model before its code is imported.

    Attributes:
        implementation: the model's subclass of `OperatingModel`, as "module:class".
        features: the members of `OPTIONAL_FEATURES` that the model implements.
        draws_life_history: whether the model takes survival, the calving interval and the age at
            first parturition from priors. If it does not, those three priors must be empty.
        section: the section of settings that only this model reads, or "" if there is none.
        other_own_settings: the keys, in other sections, that only this model reads.
        conditioned_as: the name of the model whose posterior draws this model uses, or "" if this
            model is itself fitted to the data.
        conflicts: finds conflicts between settings that the attributes above cannot express.
    """

    implementation: str
    features: tuple[str, ...] = ()
    draws_life_history: bool = False
    section: str = ""
    other_own_settings: tuple[str, ...] = ()
    conditioned_as: str = ""
    conflicts: ConflictFinder | None = None

    def owns(self, key: str) -> bool:
        """Return whether this model is the only one that reads the setting `key`."""
        return key.partition(".")[0] == self.section or key in self.other_own_settings


def _de_la_mare_conflicts(
    values: Mapping[str, Any], changed: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each setting that conflicts with de la Mare's model."""
    if "de_la_mare.depensation" in changed and values["de_la_mare.recruitment"] != "beverton-holt":
        yield "de_la_mare.depensation", 'needs de_la_mare.recruitment = "beverton-holt"'
    if "de_la_mare.growth" in changed and not values["de_la_mare.density_of"].endswith("biomass"):
        yield "de_la_mare.growth", "acts only when de_la_mare.density_of is a biomass"
    oldest = values["population.max_age"]
    for key in ("de_la_mare.senescence", "de_la_mare.selectivity"):
        if key in changed and (age := values[key][-1]) > oldest:
            yield key, f"names age {age:g}, beyond population.max_age, {oldest}"
    share = values["population.survival_density_share"]
    if share and not values["changes.msyr"].is_always(1):
        yield "changes.msyr", "cannot be combined with population.survival_density_share"
    if share == 1 and values["births.noise_sd"]:
        yield (
            "births.noise_sd",
            "has no effect when population.survival_density_share is 1, since the birth rate is "
            "then always at its ceiling; use births.lognormal_sd",
        )


def _rmp_conflicts(values: Mapping[str, Any], _: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each setting that conflicts with the RMP model."""
    if not values["priors.final_depletion"]:
        yield "population.model", '"rmp" is not fitted to surveys; it needs priors.final_depletion'
    for key in ("rmp.maturity", "rmp.recruitment"):
        if values[key][0] >= values["population.max_age"] - 1:
            yield key, "must be at least two years under population.max_age"


# The keys are the allowed values of population.model.
MODELS = {
    "pella-tomlinson": ModelEntry(
        "mse.model.pella_tomlinson:PellaTomlinsonModel",
        features=OPTIONAL_FEATURES,
        draws_life_history=True,
    ),
    "de-la-mare": ModelEntry(
        "mse.model.de_la_mare.population:DeLaMareModel",
        features=_FUTURE + _SEX_RATIOS + _AGES + _BIRTHS,
        draws_life_history=True,
        section="de_la_mare",
        other_own_settings=("population.survival_density_share",),
        conditioned_as="pella-tomlinson",
        conflicts=_de_la_mare_conflicts,
    ),
    "rmp": ModelEntry(
        "mse.model.rmp:RmpModel",
        features=_AGES + _MSYR_BASIS + _DRAWN_CATCHES,
        section="rmp",
        conflicts=_rmp_conflicts,
    ),
}


def check_model_name(name: str) -> None:
    """Raise an InputError unless `name` is the name of a registered operating model."""
    if name not in MODELS:
        raise unknown("choice", name, MODELS)


def shares_draws_with_another_model(name: str) -> bool:
    """Return whether this operating model shares its posterior sample with another model.

    That happens when one model is not itself fitted to the data, but reuses the other's fit.
    """
    return bool(MODELS[name].conditioned_as) or any(
        entry.conditioned_as == name for entry in MODELS.values()
    )
