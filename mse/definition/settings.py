"""Every setting of a trial, with its meaning, range and default. Each class is a file's section."""

import itertools
import math
from typing import Any, Literal

import attrs

from mse.definition.declaring import declare, must_be, within
from mse.definition.distribution import PriorSetting, WholePriorSetting
from mse.definition.history import Catch, Covariance, Survey
from mse.definition.schedule import Schedule
from mse.definition.schema import AS_FRACTION

EARLIEST_YEAR, LATEST_YEAR = 1500, 2500
MAX_HORIZON = 2000
OverdueRule = Literal["half-block", "interim-allowance", "none"]

Component = Literal["one-plus", "mature"]
Relationship = Literal["reversed-logistic", "pella-tomlinson", "beverton-holt", "ricker"]
DensityMeasure = Literal["one-plus", "mature-females", "biomass", "mature-biomass"]


_ONE = Schedule.constant(1)
_FRACTION = within(0, 1, hint=AS_FRACTION)
_POSITIVE = within(0, above=True)
_YEAR = within(EARLIEST_YEAR, LATEST_YEAR, hint="write a calendar year")


def _in_order(pair: PriorSetting) -> None:
    if pair and pair[0] > pair[1]:
        raise ValueError(f"must have the lower number first: [{pair[1]:g}, {pair[0]:g}]")


@attrs.frozen(kw_only=True)
class Years:
    """The years that a trial spans."""

    start: int = declare("The year in which the population model starts.", _YEAR)
    management: int = declare("The first year in which the SLA sets the strikes.", _YEAR)
    horizon: int = declare(
        "Years of management.",
        within(1, MAX_HORIZON, hint="write a number of years"),
        default=100,
    )

    @property
    def end(self) -> int:
        """The year at whose start the run ends."""
        return self.management + self.horizon


@attrs.frozen(kw_only=True, cache_hash=True)
class History:
    """What is recorded of the stock before management."""

    catches: tuple[Catch, ...] = declare("The table of recorded catches.")
    surveys: tuple[Survey, ...] = declare(
        "The table of past abundance estimates. Required, unless priors.final_depletion is set.",
        default=(),
    )
    catch_multiplier: Schedule = declare(
        "True past strikes over recorded ones. SLAs see the recorded ones.",
        within(0),
        default=_ONE,
    )
    high_catches: tuple[Catch, ...] = declare(
        "A table of the highest plausible catches, in the years when they exceed history.catches.",
        default=(),
    )
    loss_years: tuple[int, ...] = declare(
        "The first and last years in which priors.loss_rate acts; empty for all.",
        must_be("two years, or empty", lambda years: len(years) in (0, 2)),
        _YEAR,
        _in_order,
        default=(),
    )
    die_off_years: tuple[int, ...] = declare(
        "The past years whose numbers follow a die-off of the size priors.die_off.",
        _YEAR,
        must_be("different years", lambda years: len(set(years)) == len(years)),
        default=(),
    )
    survey_covariance: tuple[Covariance, ...] = declare(
        "Tables of the covariances between the logarithms of past estimates.", default=()
    )


@attrs.frozen(kw_only=True)
class Population:
    """The stock's productivity, and the form of its operating model."""

    msyr: float | None = declare(
        "The maximum sustainable yield rate. Required, unless priors.msyr is set.",
        within(0, 0.2, above=True, hint=AS_FRACTION),
        default=None,
    )
    msyl: float = declare(
        "The share of K at which that yield is taken.",
        within(0.4, 0.9, hint=AS_FRACTION),
        default=0.6,
    )
    msyr_of: Component = declare(
        "The animals that MSYR, MSYL and density dependence refer to.", default="one-plus"
    )
    max_age: int = declare(
        "The pooled age class. Females first give birth at least a year before it.",
        within(2, 50),
        default=15,
    )
    density_lag: int = declare(
        "Years by which the birth rate lags the population size.", within(0, 50), default=0
    )
    model: Literal["pella-tomlinson", "de-la-mare", "rmp"] = declare(
        "The operating model.", default="pella-tomlinson"
    )
    survival_density_share: float = declare(
        "In the de-la-mare model, the part of density dependence that acts on survival.",
        _FRACTION,
        default=0.0,
    )

    @property
    def fixed_msyr(self) -> float:
        """MSYR, for code that serves only trials in which all replicates share it."""
        assert self.msyr is not None
        return self.msyr


@attrs.frozen(kw_only=True)
class Priors:
    """The prior distributions that conditioning draws from."""

    adult_survival: PriorSetting = declare(
        "Prior on the survival rate of 1+ animals.",
        within(0, 0.9999, above=True, hint=AS_FRACTION),
        _in_order,
    )
    calving_interval: PriorSetting = declare(
        "Prior on 1 over the highest birth rate.",
        within(1, hint="write the years between calves"),
        _in_order,
    )
    parturition_age: WholePriorSetting = declare(
        "Prior on the age at first parturition, a whole number.", within(1, 50), _in_order
    )
    carrying_capacity: PriorSetting = declare(
        "Prior on K, in 1+ animals; or with priors.initial_depletion, only the bounds on it.",
        within(0),
        _in_order,
    )
    additional_cv: PriorSetting = declare(
        "Prior on the survey variation that the estimated CVs leave out.",
        within(0, 2, hint=AS_FRACTION),
        _in_order,
    )
    least_calf_survival: float = declare(
        "Draws that need a lower calf survival are rejected.", _FRACTION, default=math.exp(-1)
    )
    anchor_year: int | None = declare(
        "The absolute estimate that gives the prior on abundance; if unset, the most precise.",
        _YEAR,
        default=None,
    )
    msyr: PriorSetting = declare(
        "Prior on MSYR, which is then estimated, in place of population.msyr.",
        within(0, 0.2, hint=AS_FRACTION),
        _in_order,
        default=(),
    )
    initial_depletion: PriorSetting = declare(
        "The 1+ number in years.start over K, or a prior on it; 1 starts the stock at K. If empty, "
        "that number is solved for.",
        _FRACTION,
        _in_order,
        default=(),
    )
    final_depletion: PriorSetting = declare(
        "For a trial with no surveys to fit: the share of K, or a prior on it, to which the "
        "catches are scaled to take the stock by years.management.",
        _FRACTION,
        _in_order,
        default=(),
    )
    final_depletion_of: Component = declare(
        "The animals that priors.final_depletion refers to.", default="one-plus"
    )
    die_off: PriorSetting = declare(
        "The share of the stock that dies in each of history.die_off_years, or a prior on it.",
        within(0, 0.99, hint=AS_FRACTION),
        _in_order,
        default=(),
    )
    high_catch_share: PriorSetting = declare(
        "How far the true catches lie from history.catches towards history.high_catches, or a "
        "prior on that.",
        _FRACTION,
        _in_order,
        default=(0.0, 1.0),
    )
    loss_rate: PriorSetting = declare(
        "The share of the whales killed by past hunts that was lost and not recorded, or a prior "
        "on it.",
        within(0, 0.9, hint=AS_FRACTION),
        _in_order,
        default=(),
    )

    @property
    def solves_capacity(self) -> bool:
        """Whether K is solved for, so that its prior gives only its bounds."""
        return bool(self.initial_depletion and not self.final_depletion)


@attrs.frozen(kw_only=True)
class Surveys:
    """The future surveys, and the bias of all surveys."""

    first_year: int = declare("The year of the first simulated survey.", _YEAR)
    interval: int = declare("Years between future surveys.", within(1, MAX_HORIZON))
    cv: float = declare(
        "The expected CV of a future estimate, at the abundance of the anchor year; or with "
        "no surveys to fit, at 0.6 of K.",
        within(0, 2, above=True, hint=AS_FRACTION),
    )
    bias: Schedule = declare(
        "Expected estimate over true abundance, past and future.", _POSITIVE, default=_ONE
    )
    partial_probability: float = declare(
        "The probability that only a share of the stock is present.", _FRACTION, default=0.0
    )
    partial_probability_prior: tuple[float, ...] = declare(
        "The two shapes of a beta distribution from which each replicate draws that probability, "
        "in place of surveys.partial_probability; empty for none.",
        must_be("two shapes, as in [3, 3], or empty", lambda shapes: len(shapes) in (0, 2)),
        within(0.5, 1000),
        default=(),
    )
    partial_share: tuple[float, float] = declare(
        "The two shapes of that share's beta distribution.",
        within(0.5, 1000),
        default=(3.0, 7.0),
    )
    cv_degrees_of_freedom: float = declare(
        "Degrees of freedom of an estimated CV.", within(1), default=19.0
    )
    release_lag: int = declare(
        "A block's limit uses surveys up to this many years before it.", within(1, 20), default=2
    )
    repeat_below: float = declare(
        "A scheduled survey is repeated next year if its estimate is under this share of the "
        "one before; 0 for never.",
        _FRACTION,
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class Hunt:
    """The future hunt: its need, its quota blocks and the removals beside it."""

    need: Schedule = declare("Need, in strikes a year.", within(0))
    block_years: int = declare("The length of a quota block.", within(1, 20), default=6)
    male_share: float = declare("The share of strikes that are males.", _FRACTION, default=0.5)
    bycatch: Schedule = declare(
        "Future removals a year outside the SLA's control.",
        within(0),
        default=Schedule.constant(0),
    )
    bycatch_male_share: float = declare(
        "The share of those that are males.", _FRACTION, default=0.5
    )
    overdue_rule: OverdueRule = declare(
        "What happens to strikes while a survey is overdue.", default="half-block"
    )
    overdue_years: tuple[int, int] = declare(
        "The age past which the latest survey is overdue, and past which half-block stops all "
        "strikes.",
        within(1),
        _in_order,
        default=(10, 20),
    )
    agreed_limits: tuple[float, ...] = declare(
        "Strikes already agreed for each of the first years, in place of the SLA's.",
        within(0),
        default=(),
    )
    use: Schedule = declare(
        "The share of a year's allowed strikes that the hunters use.", _FRACTION, default=_ONE
    )
    use_spread: float = declare(
        "Each year's use is drawn evenly from this far on either side of hunt.use.",
        within(0, 0.5, hint=AS_FRACTION),
        default=0.0,
    )
    carryover_cap: float = declare(
        "The most that unused strikes may add to any one year, as a share of its limit; 0 for no "
        "carryover.",
        within(0, 5, hint=AS_FRACTION),
        default=0.0,
    )
    carryover_blocks: int = declare(
        "Unused strikes lapse when this many blocks have followed their own.",
        within(0, 100),
        default=1,
    )


@attrs.frozen(kw_only=True)
class Events:
    """Mortality events, in which a share of the stock dies in one year."""

    size: float = declare(
        "The share of the population that a mortality event kills.",
        within(0, 0.99, hint=AS_FRACTION),
        default=0.0,
    )
    windows: tuple[int, ...] = declare(
        "For each number N, one event in a year of its own among years 1 to N of management.",
        within(1),
        default=(),
    )
    every: int = declare("An event every so many years; 0 for none.", within(0), default=0)
    later_every: int = declare(
        "With windows, the spacing of events after the horizon in the run that sets the survival "
        "offset.",
        within(1),
        default=25,
    )
    offset: bool = declare(
        "Whether adult survival is raised to make up for the events, as in the IWC's program.",
        default=True,
    )

    @property
    def is_offset(self) -> bool:
        """Whether there are events, and survival is raised to make up for them."""
        return self.offset and self.size > 0


@attrs.frozen(kw_only=True)
class Births:
    """Variation in the births."""

    noise_sd: float = declare(
        "Standard deviation of the noise on the logit of the birth rate.",
        within(0, 20),
        default=0.0,
    )
    noise_autocorrelation: float = declare(
        "That noise's correlation from one year to the next.", within(-1, 1), default=0.0
    )
    multiplier: Schedule = declare("A factor on future births.", within(0), default=_ONE)
    lognormal_sd: float = declare(
        "Standard deviation of independent deviations in the logarithm of future births.",
        within(0, 2),
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class Changes:
    """Lasting changes in the future environment."""

    carrying_capacity: Schedule = declare("A factor on the future K.", _POSITIVE, default=_ONE)
    msyr: Schedule = declare("A factor on the future MSYR.", within(0, 4), default=_ONE)
    mortality: Schedule = declare(
        "A factor on the future natural mortality rate, −ln(survival), at all ages.",
        within(0),
        default=_ONE,
    )
    capacity_step_sd: float = declare(
        "Standard deviation of random steps in ln K.", within(0, 1), default=0.0
    )
    capacity_step_years: int = declare(
        "Years between those steps; the first comes in year 1.", within(1), default=10
    )


@attrs.frozen(kw_only=True)
class Visitors:
    """Animals of a large neighbouring stock, which are surveyed and hunted with the residents."""

    probability: float = declare(
        "The probability that visitors come in a year of management.", _FRACTION, default=0.0
    )
    number: float = declare(
        "Their mean number in such a year, whatever becomes of the residents.",
        within(0),
        default=0.0,
    )
    cv: float = declare(
        "The CV of that number from year to year.", within(0, 2, hint=AS_FRACTION), default=0.0
    )
    strike_share: float = declare(
        "The share of such a year's strikes that falls on visitors.", _FRACTION, default=0.0
    )


def _is_growth_curve(growth: tuple[float, float, float]) -> bool:
    rate, intercept, power = growth
    return rate > 0 and intercept < 0 and 1 <= power <= 4


def _is_senescence(pair: tuple[float, ...]) -> bool:
    return not pair or (len(pair) == 2 and 0 <= pair[0] <= 1 and pair[1] >= 15)


def _are_selectivity_ages(ages: tuple[float, ...]) -> bool:
    return len(ages) in (0, 2, 4) and all(a < b for a, b in itertools.pairwise(ages))


@attrs.frozen(kw_only=True)
class DeLaMare:
    """The settings that only the de-la-mare operating model reads."""

    recruitment: Relationship = declare(
        "How births per mature female fall with density.", default="reversed-logistic"
    )
    depensation: float = declare(
        "With beverton-holt, the density (over that at K) at which births are halved.",
        must_be("from 0 to 0.3", lambda density: 0 <= density <= 0.3),
        default=0.0,
    )
    density_of: DensityMeasure = declare("What births and survival respond to.", default="one-plus")
    growth: tuple[float, float, float] = declare(
        "For a biomass: the von Bertalanffy rate and intercept, and the power of length in mass.",
        must_be("a rate above 0, an intercept under 0 and a power from 1 to 4", _is_growth_curve),
        default=(0.2, -3.0, 3.0),
    )
    maturity_width: float = declare(
        "Years from 50% to 95% mature; 0 for a knife edge.",
        must_be("from 0 to 20", lambda years: 0 <= years <= 20),
        default=0.0,
    )
    juvenile_decay: float | None = declare(
        "Siler's β2, the rate at which the calves' extra mortality fades with age; if unset, "
        "only calves have it.",
        must_be("at least 0.5", lambda rate: rate >= 0.5),
        default=None,
    )
    senescence: tuple[float, ...] = declare(
        "Siler's β4 and β5: an extra mortality rate, and the age at which old animals reach it.",
        must_be("a rate from 0 to 1 and an age of at least 15, or empty", _is_senescence),
        default=(),
    )
    selectivity: tuple[float, ...] = declare(
        "The ages at 50% and 95% selection, and for a dome those at 95% and 50% on its far side; "
        "empty for an even hunt of ages 1+.",
        must_be("two or four rising ages, or empty", _are_selectivity_ages),
        default=(),
    )


def _is_ogive(pair: tuple[float, float]) -> bool:
    return pair[0] >= 1 and pair[1] > 0


@attrs.frozen(kw_only=True)
class Rmp:
    """The settings that only the rmp operating model reads. The defaults are the RMP's own."""

    density_acts_on: Literal["births", "mortality"] = declare(
        "In the rmp model, what responds to density.", default="births"
    )
    mortality: tuple[float, float] = declare(
        "Its natural mortality rates at K: up to age 4, and at age 20, on a straight line.",
        within(0, 0.5, above=True, hint=AS_FRACTION),
        _in_order,
        default=(0.04, 0.07),
    )
    maturity: tuple[float, float] = declare(
        "Its age at which half are mature, and the scale in years of that logistic curve.",
        must_be("an age of at least 1 and a scale above 0", _is_ogive),
        default=(7.0, 1.2),
    )
    recruitment: tuple[float, float] = declare(
        "The same for being open to the hunt.",
        must_be("an age of at least 1 and a scale above 0", _is_ogive),
        default=(7.0, 1.2),
    )


SECTIONS: dict[str, type[Any]] = {
    section.__name__.lower(): section
    for section in (Years, History, Population, Priors, Surveys, Hunt, Events, Births, Changes)
} | {"visitors": Visitors, "de_la_mare": DeLaMare, "rmp": Rmp}
# Each setting's field by its dotted key, such as "surveys.interval".
SETTINGS: dict[str, "attrs.Attribute[Any]"] = {
    f"{name}.{field.name}": field
    for name, section in SECTIONS.items()
    for field in attrs.fields(section)
}


SCHEDULE_KEYS = [key for key, field in SETTINGS.items() if field.type is Schedule]
PRIOR_KEYS = [key for key, f in SETTINGS.items() if f.type in (PriorSetting, WholePriorSetting)]
# These priors may be one number. In the others, a lone number is likelier to be an upper limit.
ONE_VALUE_KEYS = [
    f"priors.{name}"
    for name in ("initial_depletion", "final_depletion", "die_off", "high_catch_share", "loss_rate")
]
