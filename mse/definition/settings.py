"""The settings that only the de-la-mare operating model reads. See docs/second-model.md."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import attrs

from mse.definition.history import Catch, Survey
from mse.definition.schedule import Schedule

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


MAX_HORIZON = 2000
OverdueRule = Literal["half-block", "interim-allowance", "none"]
_Check = Callable[[Any, Any, Any], None]
_ONE = Schedule.constant(1)


def _setting(meaning: str, *checks: _Check, default: Any = attrs.NOTHING) -> Any:
    return attrs.field(default=default, validator=list(checks), metadata={"meaning": meaning})


def _within(low: float, high: float = math.inf, *, above: bool = False, hint: str = "") -> _Check:
    """A check that a number, or each of several, lies in [low, high]; or (low, high] if `above`."""
    wanted = f"above {low:g}" if above else f"at least {low:g}"
    wanted += f" and at most {high:g}" if high < math.inf else ""

    def check(_: Any, __: Any, value: Any) -> None:
        numbers = value.values if isinstance(value, Schedule) else value
        for number in numbers if isinstance(numbers, tuple) else [numbers]:
            if number is not None and not (low <= number <= high and not (above and number == low)):
                raise ValueError(f"must be {wanted}, not {number:g}" + (hint and f"; {hint}"))

    return check


def _in_order(_: Any, __: Any, pair: tuple[float, float]) -> None:
    if pair[0] > pair[1]:
        raise ValueError(f"must have the lower number first: [{pair[1]:g}, {pair[0]:g}]")


_AS_FRACTION = "write a percentage as a fraction, 0.025 for 2.5%"
_FRACTION = _within(0, 1, hint=_AS_FRACTION)
_POSITIVE = _within(0, above=True)
_YEAR = _within(1500, 2500, hint="write a calendar year")


@attrs.frozen(kw_only=True)
class Years:
    start: int = _setting("The year in which the population model starts.", _YEAR)
    management: int = _setting("The first year in which the SLA sets the strikes.", _YEAR)
    horizon: int = _setting(
        "Years of management.",
        _within(1, MAX_HORIZON, hint="write a number of years"),
        default=100,
    )

    @property
    def end(self) -> int:
        """The year at whose start the run ends."""
        return self.management + self.horizon


@attrs.frozen(kw_only=True, cache_hash=True)
class History:
    catches: tuple[Catch, ...] = _setting("The table of recorded catches.")
    surveys: tuple[Survey, ...] = _setting("The table of past abundance estimates.")
    catch_multiplier: Schedule = _setting(
        "True past strikes over recorded ones. SLAs see the recorded ones.",
        _within(0),
        default=_ONE,
    )


@attrs.frozen(kw_only=True)
class Population:
    msyr: float = _setting(
        "The maximum sustainable yield rate of the 1+ population.",
        _within(0, 0.2, above=True, hint=_AS_FRACTION),
    )
    msyl: float = _setting(
        "The share of K at which that yield is taken.",
        _within(0.4, 0.9, hint=_AS_FRACTION),
        default=0.6,
    )
    max_age: int = _setting(
        "The pooled age class. Females first give birth at least a year before it.",
        _within(2, 50),
        default=15,
    )
    density_lag: int = _setting(
        "Years by which the birth rate lags the population size.", _within(0, 50), default=0
    )
    model: Literal["pella-tomlinson", "de-la-mare"] = _setting(
        "The operating model.", default="pella-tomlinson"
    )
    survival_density_share: float = _setting(
        "In the de-la-mare model, the part of density dependence that acts on survival.",
        _FRACTION,
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class Priors:
    adult_survival: tuple[float, float] = _setting(
        "Uniform range of the survival rate of 1+ animals.",
        _within(0, 0.9999, above=True, hint=_AS_FRACTION),
        _in_order,
    )
    calving_interval: tuple[float, float] = _setting(
        "Uniform range of 1 over the highest birth rate.",
        _within(1, hint="write the years between calves"),
        _in_order,
    )
    parturition_age: tuple[int, int] = _setting(
        "Range of the age at first parturition, each whole age as likely.",
        _within(1, 50),
        _in_order,
    )
    carrying_capacity: tuple[float, float] = _setting(
        "Uniform range of K, in 1+ animals.", _within(0), _in_order
    )
    additional_cv: tuple[float, float] = _setting(
        "Uniform range of the survey variation that the estimated CVs leave out.",
        _within(0, 2, hint=_AS_FRACTION),
        _in_order,
    )
    least_calf_survival: float = _setting(
        "Draws that need a lower calf survival are rejected.", _FRACTION, default=math.exp(-1)
    )
    anchor_year: int | None = _setting(
        "The absolute estimate that gives the prior on abundance; if unset, the most precise.",
        _YEAR,
        default=None,
    )


@attrs.frozen(kw_only=True)
class Surveys:
    first_year: int = _setting("The year of the first future survey.", _YEAR)
    interval: int = _setting("Years between future surveys.", _within(1, MAX_HORIZON))
    cv: float = _setting(
        "The expected CV of a future estimate, at the abundance of the anchor year.",
        _within(0, 2, above=True, hint=_AS_FRACTION),
    )
    bias: Schedule = _setting(
        "Expected estimate over true abundance, past and future.", _POSITIVE, default=_ONE
    )
    partial_probability: float = _setting(
        "The probability that only a share of the stock is present.", _FRACTION, default=0.0
    )
    partial_share: tuple[float, float] = _setting(
        "The two shapes of that share's beta distribution.",
        _within(0.5, 1000),
        default=(3.0, 7.0),
    )
    cv_degrees_of_freedom: float = _setting(
        "Degrees of freedom of an estimated CV.", _within(1), default=19.0
    )
    release_lag: int = _setting(
        "A block's limit uses surveys up to this many years before it.", _within(1, 20), default=2
    )
    repeat_below: float = _setting(
        "A scheduled survey is repeated next year if its estimate is under this share of the "
        "one before; 0 for never.",
        _FRACTION,
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class Hunt:
    need: Schedule = _setting("Need, in strikes a year.", _within(0))
    block_years: int = _setting("The length of a quota block.", _within(1, 20), default=6)
    male_share: float = _setting("The share of strikes that are males.", _FRACTION, default=0.5)
    bycatch: Schedule = _setting(
        "Future removals a year outside the SLA's control.",
        _within(0),
        default=Schedule.constant(0),
    )
    bycatch_male_share: float = _setting(
        "The share of those that are males.", _FRACTION, default=0.5
    )
    overdue_rule: OverdueRule = _setting(
        "What happens to strikes while a survey is overdue.", default="half-block"
    )
    overdue_years: tuple[int, int] = _setting(
        "The age past which the latest survey is overdue, and past which half-block stops all "
        "strikes.",
        _within(1),
        _in_order,
        default=(10, 20),
    )


@attrs.frozen(kw_only=True)
class Events:
    size: float = _setting(
        "The share of the population that a mortality event kills.",
        _within(0, 0.99, hint=_AS_FRACTION),
        default=0.0,
    )
    windows: tuple[int, ...] = _setting(
        "For each number N, one event in a year of its own among years 1 to N of management.",
        _within(1),
        default=(),
    )
    every: int = _setting("An event every so many years; 0 for none.", _within(0), default=0)
    later_every: int = _setting(
        "With windows, the spacing of events after the horizon in the run that sets the survival "
        "offset.",
        _within(1),
        default=25,
    )
    offset: bool = _setting(
        "Whether adult survival is raised to make up for the events, as in the IWC's program.",
        default=True,
    )

    @property
    def is_offset(self) -> bool:
        """Whether there are events, and survival is raised to make up for them."""
        return self.offset and self.size > 0


@attrs.frozen(kw_only=True)
class Births:
    noise_sd: float = _setting(
        "Standard deviation of the noise on the logit of the birth rate.",
        _within(0, 20),
        default=0.0,
    )
    noise_autocorrelation: float = _setting(
        "That noise's correlation from one year to the next.", _within(-1, 1), default=0.0
    )
    multiplier: Schedule = _setting("A factor on future births.", _within(0), default=_ONE)
    lognormal_sd: float = _setting(
        "Standard deviation of independent deviations in the logarithm of future births.",
        _within(0, 2),
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class Changes:
    carrying_capacity: Schedule = _setting("A factor on the future K.", _POSITIVE, default=_ONE)
    msyr: Schedule = _setting("A factor on the future MSYR.", _within(0, 4), default=_ONE)
    mortality: Schedule = _setting(
        "A factor on the future natural mortality rate, −ln(survival), at all ages.",
        _within(0),
        default=_ONE,
    )
    capacity_step_sd: float = _setting(
        "Standard deviation of random steps in ln K.", _within(0, 1), default=0.0
    )
    capacity_step_years: int = _setting(
        "Years between those steps; the first comes in year 1.", _within(1), default=10
    )


SECTIONS: dict[str, type[Any]] = {
    section.__name__.lower(): section
    for section in (Years, History, Population, Priors, Surveys, Hunt, Events, Births, Changes)
} | {"de_la_mare": DeLaMare}
SETTINGS: dict[str, "attrs.Attribute[Any]"] = {
    f"{name}.{field.name}": field
    for name, section in SECTIONS.items()
    for field in attrs.fields(section)
}
