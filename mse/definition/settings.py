"""Every setting of a trial, with its meaning, unit, ranges and default.

Each class is one section of a trial file.
"""

import itertools
import math
from typing import Any, Literal

import attrs

from mse.definition.declaring import Setting, declare, declared_settings, must_be
from mse.definition.distribution import PriorSetting, WholePriorSetting
from mse.definition.history import Catch, Covariance, Survey
from mse.definition.models import MODELS, check_model_name
from mse.definition.quantities import Quantity
from mse.definition.schedule import Schedule
from mse.definition.units import (
    AGE,
    ANIMALS,
    ANIMALS_A_YEAR,
    AS_FRACTION,
    CALENDAR_YEAR,
    FACTOR,
    FRACTION,
    FRACTION_A_YEAR,
    LOG_SD,
    MORTALITY_RATE,
    NUMBER,
    RATE,
    STRIKES_A_YEAR,
    SURVIVAL_RATE,
    YEARS,
    YEARS_BETWEEN_CALVES,
    Unit,
)

EARLIEST_YEAR, LATEST_YEAR = 1500, 2500
MAX_HORIZON = 2000
OverdueRule = Literal["half-block", "interim-allowance", "none"]

Component = Literal["one-plus", "mature"]
Relationship = Literal["reversed-logistic", "pella-tomlinson", "beverton-holt", "ricker"]
DensityMeasure = Literal["one-plus", "mature-females", "biomass", "mature-biomass"]


_ONE = Schedule.constant(1)
_NOT_A_CALENDAR_YEAR = (1, 1000)
_FRACTION = Quantity(FRACTION, (0, 1), possible=(0, 1))
_YEAR = Quantity(CALENDAR_YEAR, (EARLIEST_YEAR, 2200), possible=(EARLIEST_YEAR, LATEST_YEAR))
_YEARS_APART = Quantity(YEARS, (1, 100), accepted=_NOT_A_CALENDAR_YEAR, possible=(1, math.inf))
_CV_OR_ZERO = Quantity(FRACTION, (0, 1), possible=(0, 2))
_DEPLETION = Quantity(FRACTION, (0.01, 1), possible=(0, 1), or_zero=True)
_DIE_OFF = Quantity(
    FRACTION, (0, 0.6), possible=(0, 0.99), advice=f"{AS_FRACTION}, and give the share that dies"
)
_STRIKES = Quantity(STRIKES_A_YEAR, (0.1, 2000), or_zero=True)
_BETA_SHAPE = Quantity(
    Unit("shape", "write the two shapes, as in [3, 7] for a mean of 0.3"),
    (1, 200),
    possible=(0.5, 1000),
)
_LOGISTIC_IN_AGE = (
    Quantity(AGE, (1, 30), possible=(1, math.inf)),
    Quantity(YEARS, (0.01, 5), above=True),
)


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
        Quantity(YEARS, (10, 500), possible=(1, MAX_HORIZON)),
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
        Quantity(FACTOR, (0.25, 5), accepted=(0, 20)),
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
        Quantity(FRACTION_A_YEAR, (0.005, 0.1), possible=(0, 0.2), above=True),
        default=None,
    )
    msyl: float = declare(
        "The share of K at which the maximum sustainable yield is taken.",
        Quantity(FRACTION, (0.4, 0.8), possible=(0.4, 0.9)),
        default=0.6,
    )
    msyr_of: Component = declare(
        "The animals that MSYR, MSYL and density dependence refer to.", default="one-plus"
    )
    max_age: int = declare(
        "The pooled age class. Females first give birth at least a year before it.",
        Quantity(AGE, (5, 50), possible=(2, 50)),
        default=15,
    )
    density_lag: int = declare(
        "Years by which the birth rate lags the population size.",
        Quantity(YEARS, (0, 30), possible=(0, 50)),
        default=0,
    )
    model: str = declare(
        f"The operating model. One of {', '.join(MODELS)}.",
        check_model_name,
        default="pella-tomlinson",
    )
    survival_density_share: float = declare(
        "In the de-la-mare model, the part of density dependence that acts on survival.",
        _FRACTION,
        default=0.0,
    )

    @property
    def fixed_msyr(self) -> float:
        """The MSYR of a trial in which all replicates have the same MSYR.

        A trial that estimates MSYR from a prior may have no such value.
        """
        assert self.msyr is not None
        return self.msyr


@attrs.frozen(kw_only=True)
class Priors:
    """The prior distributions that conditioning draws from."""

    adult_survival: PriorSetting = declare(
        "Prior on the survival rate of 1+ animals.",
        Quantity(
            SURVIVAL_RATE, (0.8, 0.9999), accepted=(0.3, 0.9999), possible=(0, 0.9999), above=True
        ),
        _in_order,
    )
    calving_interval: PriorSetting = declare(
        "Prior on the years between calves, which is 1 over the highest birth rate.",
        Quantity(YEARS_BETWEEN_CALVES, (1, 10), accepted=(1, 30), possible=(1, math.inf)),
        _in_order,
    )
    parturition_age: WholePriorSetting = declare(
        "Prior on the age at first parturition, a whole number.",
        Quantity(AGE, (3, 35), possible=(1, 50)),
        _in_order,
    )
    carrying_capacity: PriorSetting = declare(
        "Prior on K, in 1+ animals; or with priors.initial_depletion, only the bounds on it.",
        Quantity(ANIMALS, (100, 5e6), or_zero=True),
        _in_order,
    )
    additional_cv: PriorSetting = declare(
        "Prior on the survey variation that the estimated CVs leave out.",
        _CV_OR_ZERO,
        _in_order,
    )
    least_calf_survival: float = declare(
        "Draws that need a lower calf survival are rejected.",
        Quantity(FRACTION, (0, 0.95), possible=(0, 1)),
        default=math.exp(-1),
    )
    anchor_year: int | None = declare(
        "The absolute estimate that gives the prior on abundance; if unset, the most precise.",
        _YEAR,
        default=None,
    )
    msyr: PriorSetting = declare(
        "Prior on MSYR, which is then estimated, in place of population.msyr.",
        Quantity(FRACTION_A_YEAR, (0.005, 0.12), possible=(0, 0.2), or_zero=True),
        _in_order,
        default=(),
    )
    initial_depletion: PriorSetting = declare(
        "The 1+ number in years.start over K, or a prior on it; 1 starts the stock at K. If empty, "
        "that number is solved for.",
        _DEPLETION,
        _in_order,
        default=(),
    )
    final_depletion: PriorSetting = declare(
        "For a trial with no surveys to fit: the share of K, or a prior on it, to which the "
        "catches are scaled to take the stock by years.management.",
        _DEPLETION,
        _in_order,
        default=(),
    )
    final_depletion_of: Component = declare(
        "The animals that priors.final_depletion refers to.", default="one-plus"
    )
    die_off: PriorSetting = declare(
        "The share of the stock that dies in each of history.die_off_years, or a prior on it.",
        _DIE_OFF,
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
        Quantity(FRACTION, (0, 0.6), possible=(0, 0.9)),
        _in_order,
        default=(),
    )

    @property
    def solves_capacity(self) -> bool:
        """Whether conditioning computes K from the other parameters instead of sampling it.

        The prior on K then gives only the lowest and highest K that are allowed.
        """
        return bool(self.initial_depletion and not self.final_depletion)


@attrs.frozen(kw_only=True)
class Surveys:
    """The future surveys, and the bias of all surveys."""

    first_year: int = declare("The year of the first simulated survey.", _YEAR)
    interval: int = declare(
        "Years between future surveys.",
        Quantity(YEARS, (1, 30), accepted=_NOT_A_CALENDAR_YEAR, possible=(1, MAX_HORIZON)),
    )
    cv: float = declare(
        "The expected CV of a future estimate, at the abundance of the anchor year; or with "
        "no surveys to fit, at 0.6 of K.",
        Quantity(FRACTION, (0.02, 1), possible=(0, 2), above=True),
    )
    bias: Schedule = declare(
        "A factor on every estimate of abundance, past and future. At 1 the mean of a simulated "
        "estimate is still above the truth, by more at a higher CV.",
        Quantity(FACTOR, (0.25, 4), accepted=(0, 20), above=True),
        default=_ONE,
    )
    partial_probability: float = declare(
        "The probability that only a share of the stock is present.", _FRACTION, default=0.0
    )
    partial_probability_prior: tuple[float, ...] = declare(
        "The two shapes of a beta distribution from which each replicate draws its own "
        "surveys.partial_probability; empty for none.",
        must_be("two shapes, as in [3, 3], or empty", lambda shapes: len(shapes) in (0, 2)),
        _BETA_SHAPE,
        default=(),
    )
    partial_share: tuple[float, float] = declare(
        "The two shapes of the beta distribution of the share that is present in a partial survey.",
        _BETA_SHAPE,
        default=(3.0, 7.0),
    )
    cv_degrees_of_freedom: float = declare(
        "Degrees of freedom of an estimated CV.",
        Quantity(NUMBER, (2, 1000), possible=(1, math.inf)),
        default=19.0,
    )
    release_lag: int = declare(
        "The SLA gets only surveys that are at least this old when a block starts.",
        Quantity(YEARS, (1, 6), possible=(1, 20)),
        default=2,
    )
    repeat_below: float = declare(
        "A scheduled survey is repeated next year if its estimate is under this share of the "
        "one before; 0 for never.",
        _FRACTION,
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class Hunt:
    """The settings of the future hunt: need, quota blocks, and other removals such as bycatch."""

    need: Schedule = declare("Need, in strikes a year.", _STRIKES)
    block_years: int = declare(
        "The number of years in a quota block.",
        Quantity(YEARS, (1, 10), possible=(1, 20)),
        default=6,
    )
    male_share: float = declare("The share of strikes that are males.", _FRACTION, default=0.5)
    bycatch: Schedule = declare(
        "Future removals a year outside the SLA's control.",
        Quantity(ANIMALS_A_YEAR, (0, 1000)),
        default=Schedule.constant(0),
    )
    bycatch_male_share: float = declare(
        "The share of hunt.bycatch that are males.", _FRACTION, default=0.5
    )
    overdue_rule: OverdueRule = declare(
        "What happens to strikes while a survey is overdue.", default="half-block"
    )
    overdue_years: tuple[int, int] = declare(
        "The age past which the latest survey is overdue, and past which half-block stops all "
        "strikes.",
        Quantity(YEARS, (2, 50), accepted=_NOT_A_CALENDAR_YEAR, possible=(1, math.inf)),
        _in_order,
        default=(10, 20),
    )
    agreed_limits: tuple[float, ...] = declare(
        "The strike limits already agreed for the first years, one number for each year. They "
        "replace the SLA's limits.",
        _STRIKES,
        default=(),
    )
    use: Schedule = declare(
        "The share of a year's allowed strikes that the hunters use.",
        Quantity(FRACTION, (0.05, 1), possible=(0, 1), or_zero=True),
        default=_ONE,
    )
    use_spread: float = declare(
        "Each year's use is drawn evenly from this far on either side of hunt.use.",
        Quantity(FRACTION, (0, 0.5), possible=(0, 0.5)),
        default=0.0,
    )
    carryover_cap: float = declare(
        "The most that unused strikes may add to any one year, as a share of its limit; 0 for no "
        "carryover.",
        Quantity(FRACTION, (0, 1), possible=(0, 5)),
        default=0.0,
    )
    carryover_blocks: int = declare(
        "Unused strikes lapse when this many blocks have followed their own.",
        Quantity(
            Unit("blocks", "write a number of blocks, not of years"), (0, 5), possible=(0, 100)
        ),
        default=1,
    )


@attrs.frozen(kw_only=True)
class Events:
    """Mortality events, in which a share of the stock dies in one year."""

    size: float = declare(
        "The share of the population that a mortality event kills.",
        _DIE_OFF,
        default=0.0,
    )
    windows: tuple[int, ...] = declare(
        "For each number N, one event in a year of its own among years 1 to N of management.",
        Quantity(YEARS, (1, 500), accepted=(1, MAX_HORIZON), possible=(1, math.inf)),
        default=(),
    )
    every: int = declare(
        "An event every so many years; 0 for none.",
        Quantity(YEARS, (0, 500)),
        default=0,
    )
    later_every: int = declare(
        "With windows, the spacing of events after the horizon in the run that sets the survival "
        "offset.",
        _YEARS_APART,
        default=25,
    )
    offset: bool = declare(
        "Whether adult survival is raised to make up for the events, as in the IWC's program.",
        default=True,
    )

    @property
    def is_offset(self) -> bool:
        """Whether the trial has mortality events and raises adult survival to make up for them."""
        return self.offset and self.size > 0


@attrs.frozen(kw_only=True)
class Births:
    """Variation in the births."""

    noise_sd: float = declare(
        "Standard deviation of the noise on the logit of the birth rate.",
        Quantity(Unit("SD of a logit"), (0, 8), possible=(0, 20)),
        default=0.0,
    )
    noise_autocorrelation: float = declare(
        "The correlation of the noise in the birth rate from one year to the next.",
        Quantity(Unit("correlation", AS_FRACTION, FRACTION.corrections), (-1, 1), possible=(-1, 1)),
        default=0.0,
    )
    multiplier: Schedule = declare(
        "A factor on future births.",
        Quantity(FACTOR, (0.2, 3), accepted=(0, 20), or_zero=True),
        default=_ONE,
    )
    lognormal_sd: float = declare(
        "Standard deviation of independent deviations in the logarithm of future births.",
        Quantity(LOG_SD, (0, 1), possible=(0, 2)),
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class Changes:
    """Lasting changes in the future environment."""

    carrying_capacity: Schedule = declare(
        "A factor on the future carrying capacity K.",
        Quantity(
            FACTOR,
            (0.1, 4),
            accepted=(0, 20),
            above=True,
            advice=f"{FACTOR.advice}, not a number of animals",
        ),
        default=_ONE,
    )
    msyr: Schedule = declare(
        "A factor on the future MSYR.",
        Quantity(
            FACTOR,
            (0.2, 2),
            possible=(0, 4),
            advice=f"{FACTOR.advice}; MSYR itself is population.msyr",
        ),
        default=_ONE,
    )
    mortality: Schedule = declare(
        "A factor on the future natural mortality rate, −ln(survival), at all ages.",
        Quantity(
            FACTOR, (0.25, 4), accepted=(0, 20), advice=f"{FACTOR.advice}, not a mortality rate"
        ),
        default=_ONE,
    )
    capacity_step_sd: float = declare(
        "Standard deviation of random steps in ln K.",
        Quantity(LOG_SD, (0, 0.5), possible=(0, 1)),
        default=0.0,
    )
    capacity_step_years: int = declare(
        "Years between random steps in K; the first comes in year 1.", _YEARS_APART, default=10
    )


@attrs.frozen(kw_only=True)
class Visitors:
    """Animals of a large neighbouring stock, which are surveyed and hunted with the residents."""

    probability: float = declare(
        "The probability that visitors come in a year of management.", _FRACTION, default=0.0
    )
    number: float = declare(
        "The mean number of visitors in a year when they come, whatever becomes of the residents.",
        Quantity(ANIMALS, (10, 1e6), or_zero=True),
        default=0.0,
    )
    cv: float = declare(
        "The CV of the number of visitors from year to year.", _CV_OR_ZERO, default=0.0
    )
    strike_share: float = declare(
        "The share of strikes that falls on visitors, in a year when they come.",
        _FRACTION,
        default=0.0,
    )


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
        Quantity(FRACTION, (0, 0.3), possible=(0, 0.3)),
        default=0.0,
    )
    density_of: DensityMeasure = declare("What births and survival respond to.", default="one-plus")
    growth: tuple[float, float, float] = declare(
        "For a biomass: the von Bertalanffy rate and intercept, and the power of length in mass.",
        Quantity(RATE, (0.02, 1), accepted=(0, 5), above=True),
        Quantity(AGE, (-20, 0), possible=(-math.inf, 0)),
        Quantity(Unit("power"), (2, 4), possible=(1, 4)),
        must_be("a curve with an intercept under 0", lambda growth: growth[1] < 0),
        default=(0.2, -3.0, 3.0),
    )
    maturity_width: float = declare(
        "Years from 50% to 95% mature; 0 for a knife edge.",
        Quantity(YEARS, (0, 15), possible=(0, 20)),
        default=0.0,
    )
    juvenile_decay: float | None = declare(
        "Siler's β2, the rate at which the calves' extra mortality fades with age; if unset, "
        "only calves have it.",
        Quantity(RATE, (0.5, 10), possible=(0.5, math.inf)),
        default=None,
    )
    senescence: tuple[float, ...] = declare(
        "Siler's β4 and β5: an extra mortality rate, and the age at which old animals reach it.",
        Quantity(MORTALITY_RATE, (0, 1), possible=(0, 1)),
        Quantity(AGE, (15, 50), possible=(15, math.inf)),
        must_be("a rate and an age, or empty", lambda pair: len(pair) in (0, 2)),
        default=(),
    )
    selectivity: tuple[float, ...] = declare(
        "The ages at 50% and 95% selection, and for a dome those at 95% and 50% on its far side; "
        "empty for an even hunt of ages 1+.",
        Quantity(AGE, (0, 50), possible=(-math.inf, math.inf), accepted=(-10, 50)),
        must_be("two or four rising ages, or empty", _are_selectivity_ages),
        default=(),
    )


@attrs.frozen(kw_only=True)
class Rmp:
    """The settings that only the rmp operating model reads. The defaults are the RMP's own."""

    density_acts_on: Literal["births", "mortality"] = declare(
        "In the rmp model, what responds to density.", default="births"
    )
    mortality: tuple[float, float] = declare(
        "The natural mortality rates at K: up to age 4, and at age 20, on a straight line.",
        Quantity(MORTALITY_RATE, (0.005, 0.25), possible=(0, 0.5), above=True),
        _in_order,
        default=(0.04, 0.07),
    )
    maturity: tuple[float, float] = declare(
        "The age at which half are mature, and the scale in years of that logistic curve.",
        *_LOGISTIC_IN_AGE,
        default=(7.0, 1.2),
    )
    recruitment: tuple[float, float] = declare(
        "The age at which half are open to the hunt, and the scale in years of that curve.",
        *_LOGISTIC_IN_AGE,
        default=(7.0, 1.2),
    )


SECTIONS: dict[str, type[Any]] = {
    section.__name__.lower(): section
    for section in (Years, History, Population, Priors, Surveys, Hunt, Events, Births, Changes)
} | {"visitors": Visitors, "de_la_mare": DeLaMare, "rmp": Rmp}
# Each setting's field by its dotted key, such as "surveys.interval".
SETTINGS: dict[str, Setting] = {
    f"{name}.{field.name}": field
    for name, section in SECTIONS.items()
    for field in declared_settings(section).values()
}


SCHEDULE_KEYS = [key for key, field in SETTINGS.items() if field.type is Schedule]
PRIOR_KEYS = [key for key, f in SETTINGS.items() if f.type in (PriorSetting, WholePriorSetting)]
# These priors may be one number. In the others, a lone number is likelier to be an upper limit.
ONE_VALUE_KEYS = [
    f"priors.{name}"
    for name in ("initial_depletion", "final_depletion", "die_off", "high_catch_share", "loss_rate")
]
