"""The settings of a catch-at-age model, with their meanings, units, ranges and defaults.

Each section of a model file has a class here.
"""

import math
from typing import Any, Literal

import attrs

from mse.definition.declaring import declare
from mse.definition.quantities import Quantity
from mse.definition.schedule import Schedule
from mse.definition.settings import EARLIEST_YEAR, LATEST_YEAR, DensityMeasure, Relationship
from mse.definition.units import (
    AGE,
    CALENDAR_YEAR,
    FACTOR,
    FRACTION,
    FRACTION_A_YEAR,
    LOG_SD,
    MORTALITY_RATE,
    NUMBER,
    RATE,
    YEARS,
    Unit,
    from_percentages,
)
from mse.model.de_la_mare.curves import SenescentForm
from mse.model.de_la_mare.life_history import MsyrBasis


@attrs.frozen(kw_only=True)
class ModelParameter:
    """A model parameter, which is either fixed at `value` or estimated.

    A parameter is estimated if it has `bounds` and a `phase` above 0. A fit proceeds in numbered
    phases. The parameter stays at `value` until its own phase, and is estimated from then on.
    """

    value: float
    bounds: tuple[float, float] | None = None
    phase: int = 1

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.phase <= 9:
            raise ValueError(f"its phase must be from 0 (fixed) to 9, not {self.phase}")
        if self.bounds and self.phase and not self.bounds[0] < self.value < self.bounds[1]:
            raise ValueError(
                f"its value, {self.value:g}, must lie strictly between its bounds, "
                f"{self.bounds[0]:g} and {self.bounds[1]:g}"
            )

    def __str__(self) -> str:
        return f"{self.value:g}"

    @property
    def is_estimated(self) -> bool:
        """Whether a fit estimates the parameter, which requires bounds and a phase above 0."""
        return bool(self.bounds and self.phase)

    @property
    def is_zero(self) -> bool:
        """Whether the parameter is fixed at 0."""
        return self.value == 0 and not self.is_estimated


_ZERO, _ONE = ModelParameter(value=0), ModelParameter(value=1)
YEAR = Quantity(CALENDAR_YEAR, (EARLIEST_YEAR, 2200), possible=(EARLIEST_YEAR, LATEST_YEAR))
MSYR = Quantity(FRACTION_A_YEAR, (0.005, 0.1), possible=(0, 0.2), above=True)
_FRACTION = Quantity(FRACTION, (0, 1), possible=(0, 1))
_DOME_YEARS = Quantity(YEARS, (0.5, 200), possible=(0, 500), above=True)
_SELECTION_YEARS = Quantity(YEARS, (0.1, 40), possible=(0, 100), above=True)
_CAPACITY_SD = Quantity(LOG_SD, (0, 0.5), possible=(0, 1))
_TABLE_AGE = Quantity(AGE, (0, 200), accepted=(0, 1000), possible=(-math.inf, math.inf))
_READABLE = Quantity(FRACTION, (0.02, 1), possible=(0, 1), above=True)
_RELATIVE_RISE = Unit(
    "relative change", "write 0.3 for a rise of 30%, and 1 for a doubling", (from_percentages,)
)


@attrs.frozen(kw_only=True)
class ModelYears:
    """The years that the model spans."""

    first: int = declare("The year at whose start the stock is unhunted and at K.", YEAR)
    last: int = declare("The last year of data and of estimates; at most 400 years in all.", YEAR)


@attrs.frozen(kw_only=True)
class ModelPopulation:
    """The stock's structure and productivity."""

    sexes: int = declare(
        "1 pools the sexes. 2 follows each sex, and needs catches and ages by sex.",
        Quantity(NUMBER, (1, 2), possible=(1, 2)),
        default=1,
    )
    max_age: int = declare(
        "The oldest age class, which includes all older animals.",
        Quantity(AGE, (10, 100), possible=(5, 100)),
        default=50,
    )
    maturity: tuple[float, float] = declare(
        "The ages at which 50% and 95% of females give birth.",
        Quantity(AGE, (2, 40), possible=(0, 100), above=True),
    )
    msyr: ModelParameter | None = declare(
        "The harvest rate at MSY, in an even hunt at the start of the year. Required, unless "
        "population.resilience is given.",
        MSYR,
        default=None,
    )
    resilience: float | None = declare(
        "The most by which the birth rate can rise, relative to the birth rate at K. It is given "
        'in place of population.msyr, with population.hold = "resilience".',
        Quantity(_RELATIVE_RISE, (0.02, 5), accepted=(0, 1000), above=True),
        default=None,
    )
    msyl: float = declare(
        "The number of hunted animals at MSY, as a share of their number at K.",
        Quantity(FRACTION, (0.4, 0.8), possible=(0.3, 0.9)),
        default=0.6,
    )
    msyr_of: MsyrBasis = declare(
        "The animals, of both sexes, to which MSYR and MSYL refer.", default="one-plus"
    )
    hold: Literal["msyr", "resilience"] = declare(
        "Which measure of productivity stays fixed while mortality is estimated.", default="msyr"
    )
    recruitment: Relationship = declare(
        "How the birth rate falls with density.", default="reversed-logistic"
    )
    depensation: float = declare(
        "With beverton-holt, the density (over that at K) at which births are halved.",
        Quantity(FRACTION, (0, 0.3), possible=(0, 0.3)),
        default=0.0,
    )
    density_of: DensityMeasure = declare(
        "What density is measured in. A biomass is that of the 1+ animals or of mature females.",
        default="one-plus",
    )


@attrs.frozen(kw_only=True)
class Growth:
    """Length and mass at age, which are needed to compute biomass."""

    asymptotic_length: float = declare(
        "Von Bertalanffy's L∞: the mean length of fully grown animals.",
        Quantity(Unit("any unit of length"), (1, 3500), accepted=(0, 100_000), above=True),
    )
    rate: float = declare(
        "Von Bertalanffy's k: the rate at which length approaches L∞.",
        Quantity(RATE, (0.02, 1), possible=(0, 5), above=True),
    )
    intercept: float = declare(
        "Von Bertalanffy's a₀: the age at which the length would be zero.",
        Quantity(AGE, (-20, -0.1), possible=(-100, -0.01)),
    )
    coefficient: float = declare(
        "Mass in tonnes is this coefficient × length raised to growth.power.",
        Quantity(Unit("tonnes at a length of 1"), (1e-12, 0.2), above=True),
    )
    power: float = declare(
        "The power to which length is raised to give mass.",
        Quantity(NUMBER, (2, 4), possible=(1, 4)),
    )
    length_cv: float = declare(
        "The CV of length at an age.", Quantity(FRACTION, (0, 0.25), possible=(0, 0.5)), default=0.0
    )


@attrs.frozen(kw_only=True)
class Mortality:
    """The parameters of natural mortality at age, in Siler's model.

    The rate is the sum of a juvenile term, a constant term and a senescent term.
    """

    juvenile: ModelParameter = declare(
        "Siler's β1: the extra mortality rate of calves.",
        Quantity(MORTALITY_RATE, (0, 0.8), possible=(0, 5)),
        default=_ZERO,
    )
    juvenile_decay: ModelParameter = declare(
        "Siler's β2: the rate at which the extra mortality of calves fades with age.",
        Quantity(RATE, (0.1, 20), possible=(0, 100), above=True),
        default=_ONE,
    )
    floor: ModelParameter = declare(
        "Siler's β3: the mortality rate that acts at every age, at K.",
        Quantity(MORTALITY_RATE, (0.005, 0.25), possible=(0, 1), above=True),
    )
    senescent: ModelParameter = declare(
        "Siler's β4: the size of the extra mortality of old animals.",
        Quantity(RATE, (0, 1), possible=(0, 5)),
        default=_ZERO,
    )
    senescent_age: ModelParameter = declare(
        "Siler's β5: the age of senescence.",
        Quantity(AGE, (10, 150), possible=(5, 150)),
        default=ModelParameter(value=50),
    )
    senescent_form: SenescentForm = declare(
        "Whether the extra mortality at age a is β4·exp(a − β5) or exp(β4·(a − β5)).",
        default="multiplier",
    )
    density_dependence: ModelParameter = declare(
        "The share of mortality.floor that vanishes in a sparse population.",
        _FRACTION,
        default=_ZERO,
    )


@attrs.frozen(kw_only=True)
class Capacity:
    """The carrying capacity K, which may follow a dome-shaped trend and vary randomly over time.

    The dome has the same form as a fleet's dome-shaped selectivity.
    """

    initial: ModelParameter = declare(
        "The carrying capacity K in the first year.",
        Quantity(
            Unit("animals or tonnes", "write the whole amount, not a factor or thousands"),
            (100, 1e8),
            accepted=(10, math.inf),
            above=True,
        ),
    )
    unit: Literal["one-plus", "tonnes"] = declare(
        "Whether capacity.initial is a number of 1+ animals, or the mass of all ages.",
        default="one-plus",
    )
    peak: ModelParameter = declare(
        "The greatest change in K, which is multiplied by 1 + peak × a dome in time.",
        Quantity(_RELATIVE_RISE, (-0.9, 4), possible=(-1, 20), above=True),
        default=_ZERO,
    )
    half_year: ModelParameter | None = declare(
        "The year in which the dome in K has risen to 50%.", YEAR, default=None
    )
    rise: ModelParameter | None = declare(
        "The years that the dome in K takes to rise from 50% to 95%.", _DOME_YEARS, default=None
    )
    plateau: ModelParameter | None = declare(
        "The years for which the dome in K stays above 95%.",
        Quantity(YEARS, (0, 400), possible=(0, 1000)),
        default=None,
    )
    fall: ModelParameter | None = declare(
        "The years that the dome in K takes to fall from 95% to 50%.", _DOME_YEARS, default=None
    )
    step_sd: float = declare(
        "The standard deviation σ_K of lasting steps in ln K.", _CAPACITY_SD, default=0.0
    )
    first_step: int | None = declare(
        "The year of the first step in K; if unset, the second year.", YEAR, default=None
    )
    step_years: int = declare(
        "The years between steps in K.", Quantity(YEARS, (1, 100), possible=(1, 100)), default=10
    )
    noise_sd: float = declare(
        "The standard deviation of independent yearly deviations in ln K.",
        _CAPACITY_SD,
        default=0.0,
    )


@attrs.frozen(kw_only=True)
class ModelBirths:
    """The settings for random and prescribed variation in births from year to year."""

    deviation_sd: float = declare(
        "The standard deviation σ_R of yearly deviations in ln births.",
        Quantity(LOG_SD, (0, 0.9), possible=(0, 2)),
        default=0.0,
    )
    first_deviation: int | None = declare(
        "The first year with a deviation in births; if unset, the second year.", YEAR, default=None
    )
    mean_unbiased: bool = declare(
        "Whether exp(deviation) has a mean of 1 (de la Mare) and not a median of 1 (Japan).",
        default=False,
    )
    multiplier: Schedule = declare(
        "A known factor on the number of births.",
        Quantity(FACTOR, (0.1, 4), possible=(0, 20), above=True),
        default=Schedule.constant(1),
    )
    regulated_until: int | None = declare(
        "The last year in which births respond to density; if unset, they always do.",
        YEAR,
        default=None,
    )


@attrs.frozen(kw_only=True)
class Sampler:
    """The settings that fleets and survey series share: timing, selectivity and sample weight.

    Selectivity is uniform if `half_age`, `rise`, `plateau` and `fall` are all unset. It is logistic
    if the first two are set, and dome-shaped if all four are set.
    """

    half_age: ModelParameter | None = declare(
        "The age at 50% selection.", Quantity(AGE, (0, 40), possible=(-10, 100)), default=None
    )
    rise: ModelParameter | None = declare(
        "The years of age from 50% to 95% selection.", _SELECTION_YEARS, default=None
    )
    plateau: ModelParameter | None = declare(
        "For a dome: the years of age for which selection stays above 95%.",
        Quantity(YEARS, (0, 80), possible=(0, 100)),
        default=None,
    )
    fall: ModelParameter | None = declare(
        "For a dome: the years of age over which selection falls from 95% to 50%.",
        _SELECTION_YEARS,
        default=None,
    )
    timing: float = declare(
        "The share of the year, counted from the births, that passes before the hunt or survey.",
        Quantity(Unit("fraction", "write 0.5 for six months"), (0, 1), possible=(0, 1)),
        default=0.0,
    )
    age_weight: float = declare(
        "The effective size of each age sample, as a share of the number of whales in it.",
        Quantity(FRACTION, (0.005, 1), possible=(0, 1), above=True),
        default=1.0,
    )


@attrs.frozen(kw_only=True)
class Fleet(Sampler):
    """The settings of one hunting fleet."""


@attrs.frozen(kw_only=True)
class SurveySeries(Sampler):
    """A series of surveys."""

    counts: Literal["one-plus", "mature-females"] = declare(
        "The animals that the surveys count.", default="one-plus"
    )
    # An index of relative abundance can have any scale, so no bias is refused.
    bias: ModelParameter = declare(
        "The survey estimate divided by the true number.",
        Quantity(FACTOR, (0.1, 5), above=True),
        default=_ONE,
    )
    mean_unbiased: bool = declare(
        "Whether the bias applies to the estimate's mean (de la Mare) and not its median (Japan).",
        default=True,
    )


_Triples = tuple[tuple[float, float, float], ...]


@attrs.frozen(kw_only=True)
class Ageing:
    """How the ages of caught whales are read."""

    error_cv: float = declare(
        "The CV of a normal error in reading an age.",
        Quantity(FRACTION, (0, 0.3), possible=(0, 0.5)),
        default=0.0,
    )
    error: _Triples = declare(
        "In place of ageing.error_cv: a table's name, or rows of true age, read age and "
        "probability.",
        _TABLE_AGE,
        _TABLE_AGE,
        Quantity(FRACTION, (0, 1), accepted=(0, 1)),
        default=(),
    )
    readability: _Triples = declare(
        "A table's name, or rows of an age and the shares of females and of males whose age can "
        "be read. If empty, every age can be read.",
        _TABLE_AGE,
        _READABLE,
        _READABLE,
        default=(),
    )
    youngest: int = declare(
        "The youngest class of read ages, which includes any younger ones.",
        Quantity(AGE, (1, 30), possible=(1, 100)),
        default=1,
    )
    oldest: int | None = declare(
        "The oldest class of read ages, which includes any older ones; if unset, "
        "population.max_age.",
        Quantity(AGE, (4, 100), possible=(2, 100)),
        default=None,
    )


@attrs.frozen(kw_only=True)
class Change:
    """Two periods whose mean recruitment is compared."""

    of: Literal["births", "birth-rate"] = declare(
        "Whether all births are compared, or births for each mature female.", default="birth-rate"
    )
    before: tuple[int, int] = declare("The first and last year of the earlier period.", YEAR)
    after: tuple[int, int] = declare("The first and last year of the later period.", YEAR)


@attrs.frozen(kw_only=True)
class Fitting:
    """How the model is fitted."""

    catches: Literal["exact", "estimated"] = declare(
        "Whether each catch is taken as recorded, or is estimated with a lognormal likelihood.",
        default="exact",
    )
    catch_cv: float = declare(
        "The standard deviation of the logarithm of a recorded catch about the fitted one.",
        Quantity(LOG_SD, (0.001, 0.3), possible=(0.001, 0.5)),
        default=0.01,
    )
    deviation_phase: int = declare(
        "The phase of the search from which deviations and steps are estimated.",
        Quantity(NUMBER, (1, 9), possible=(1, 9)),
        default=2,
    )
    restarts: int = declare(
        "The number of searches after the first, each from randomly shifted starting values.",
        Quantity(NUMBER, (0, 100), possible=(0, 100)),
        default=2,
    )
    dither: float = declare(
        "The standard deviation of a restart's shift in each starting value.",
        Quantity(Unit("SD of a logit"), (0.3, 5), possible=(0, 5), above=True),
        default=1.0,
    )
    rounds: int = declare(
        "The greatest number of tests of convergence in one search.",
        Quantity(NUMBER, (1, 1000), possible=(1, 1000)),
        default=30,
    )


SECTIONS: dict[str, type[Any]] = {
    "years": ModelYears,
    "population": ModelPopulation,
    "growth": Growth,
    "mortality": Mortality,
    "capacity": Capacity,
    "births": ModelBirths,
    "ageing": Ageing,
    "change": Change,
    "fitting": Fitting,
}
OPTIONAL_SECTIONS = ("growth", "change")
# These sections appear once for each named fleet or series, as in [fleets.commercial].
NAMED_SECTIONS: dict[str, type[Any]] = {"fleets": Fleet, "series": SurveySeries}

# The settings of the first release, in the order in which they are hashed to name a results folder.
# Never edit this. A newer setting is hashed only when it differs from its default, so its default
# must not change any result.
FIRST_SETTINGS = {
    "years": "first last",
    "population": "sexes max_age maturity msyr msyl hold recruitment depensation density_of",
    "growth": "asymptotic_length rate intercept coefficient power length_cv",
    "mortality": "juvenile juvenile_decay floor senescent senescent_age density_dependence",
    "capacity": (
        "initial unit peak half_year rise plateau fall step_sd first_step step_years noise_sd"
    ),
    "births": "deviation_sd first_deviation mean_unbiased multiplier regulated_until",
    "ageing": "error_cv error readability youngest oldest",
    "change": "of before after",
    "fitting": "catches catch_cv deviation_phase restarts dither rounds",
    "fleets": "half_age rise plateau fall",
    "series": "counts bias mean_unbiased",
}
