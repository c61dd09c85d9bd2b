"""The settings that only the de-la-mare operating model reads. See docs/second-model.md."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import attrs

Relationship = Literal["reversed-logistic", "pella-tomlinson", "beverton-holt", "ricker"]
DensityMeasure = Literal["one-plus", "mature-females", "biomass", "mature-biomass"]


def _option(meaning: str, default: Any, wanted: str = "", holds: Callable[..., bool] = bool) -> Any:
    def check(_: Any, __: Any, value: Any) -> None:
        if wanted and value is not None and not holds(value):
            raise ValueError(f"must be {wanted}, not {value!r}")

    return attrs.field(default=default, validator=check, metadata={"meaning": meaning})


def _are_selectivity_ages(ages: tuple[float, ...]) -> bool:
    return len(ages) in (0, 2, 4) and all(a < b for a, b in itertools.pairwise(ages))


@attrs.frozen(kw_only=True)
class DeLaMare:
    recruitment: Relationship = _option(
        "How births per mature female fall with density.", "reversed-logistic"
    )
    depensation: float = _option(
        "With beverton-holt, the density (over that at K) at which births are halved.",
        0.0,
        "from 0 to 0.3",
        lambda density: 0 <= density <= 0.3,
    )
    density_of: DensityMeasure = _option("What births and survival respond to.", "one-plus")
    growth: tuple[float, float, float] = _option(
        "For a biomass: the von Bertalanffy rate and intercept, and the power of length in mass.",
        (0.2, -3.0, 3.0),
        "a rate above 0, an intercept under 0 and a power from 1 to 4",
        lambda growth: growth[0] > 0 and growth[1] < 0 and 1 <= growth[2] <= 4,
    )
    maturity_width: float = _option(
        "Years from 50% to 95% mature; 0 for a knife edge.",
        0.0,
        "from 0 to 20",
        lambda years: 0 <= years <= 20,
    )
    juvenile_decay: float | None = _option(
        "Siler's β2, the rate at which the calves' extra mortality fades with age; if unset, "
        "only calves have it.",
        None,
        "at least 0.5",
        lambda rate: rate >= 0.5,
    )
    senescence: tuple[float, ...] = _option(
        "Siler's β4 and β5: an extra mortality rate, and the age at which old animals reach it.",
        (),
        "a rate from 0 to 1 and an age of at least 15, or empty",
        lambda pair: not pair or (len(pair) == 2 and 0 <= pair[0] <= 1 and pair[1] >= 15),
    )
    selectivity: tuple[float, ...] = _option(
        "The ages at 50% and 95% selection, and for a dome those at 95% and 50% on its far side; "
        "empty for an even hunt of ages 1+.",
        (),
        "two or four rising ages, or empty",
        _are_selectivity_ages,
    )


def conflicts(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each setting that the chosen model could not honour, and why, from values by dotted key."""
    changed = [
        field.name
        for field in attrs.fields(DeLaMare)
        if values[f"de_la_mare.{field.name}"] != field.default
    ]
    if values["population.model"] != "de-la-mare":
        for name in changed:
            yield f"de_la_mare.{name}", 'needs population.model = "de-la-mare"'
        return
    if "depensation" in changed and values["de_la_mare.recruitment"] != "beverton-holt":
        yield "de_la_mare.depensation", 'needs de_la_mare.recruitment = "beverton-holt"'
    if "growth" in changed and not values["de_la_mare.density_of"].endswith("biomass"):
        yield "de_la_mare.growth", "acts only when de_la_mare.density_of is a biomass"
    oldest = values["population.max_age"]
    for name in ("senescence", "selectivity"):
        if name in changed and (age := values[f"de_la_mare.{name}"][-1]) > oldest:
            yield f"de_la_mare.{name}", f"names age {age:g}, beyond population.max_age, {oldest}"
    share = values["population.survival_density_share"]
    if share and not values["changes.msyr"].is_always(1):
        yield "changes.msyr", "cannot be combined with population.survival_density_share"
    if share == 1 and values["births.noise_sd"]:
        yield (
            "births.noise_sd",
            "has no effect when population.survival_density_share is 1, since the birth rate is "
            "then always at its ceiling; use births.lognormal_sd",
        )
