"""Every setting of a model file, with its meaning, range and default. Each class is a section."""

import math
from typing import Any, Literal

import attrs

from mse.definition.declaring import ValueCheck, declare, within
from mse.definition.schedule import Schedule
from mse.definition.settings import EARLIEST_YEAR, LATEST_YEAR, DensityMeasure, Relationship
from mse.model.de_la_mare.curves import SenescentForm
from mse.model.de_la_mare.life_history import MsyrBasis

_CALENDAR = (EARLIEST_YEAR, LATEST_YEAR)
_YEAR = within(*_CALENDAR)
_POSITIVE = within(0, above=True)


@attrs.frozen(kw_only=True)
class ModelParameter:
    """A quantity that a fit may estimate: from `value`, within `bounds`, from `phase` on."""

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

    @property
    def is_estimated(self) -> bool:
        """Whether a fit estimates it, which takes bounds and a phase above 0."""
        return bool(self.bounds and self.phase)

    @property
    def is_zero(self) -> bool:
        """Whether it is fixed at 0."""
        return self.value == 0 and not self.is_estimated


def _bounded(low: float, high: float = math.inf, *, above: bool = False) -> ValueCheck:
    """Return the check that `within` gives, for a parameter's value and its bounds."""
    check_value = within(low, high, above=above)

    def check(parameter: ModelParameter) -> None:
        # An estimate never reaches its bounds, so they may touch an open end.
        if not all(low <= bound <= high for bound in parameter.bounds or ()):
            raise ValueError(f"its bounds must lie from {low:g} to {high:g}")
        check_value(parameter.value)

    return check


_ZERO, _ONE = ModelParameter(value=0), ModelParameter(value=1)
_DOME_YEARS = _bounded(0, 500, above=True)
_SELECTION_YEARS = _bounded(0, 100, above=True)


@attrs.frozen(kw_only=True)
class ModelYears:
    """The years that the model spans."""

    first: int = declare("The year at whose start the stock is unhunted and at K.", _YEAR)
    last: int = declare("The last year of data and of estimates.", _YEAR)


@attrs.frozen(kw_only=True)
class ModelPopulation:
    """The stock's structure and productivity."""

    sexes: int = declare("1 pools the sexes, and 2 follows each.", within(1, 2), default=1)
    max_age: int = declare("The pooled age class.", within(5, 100), default=50)
    maturity: tuple[float, float] = declare(
        "The ages at which 50% and 95% of females give birth.", within(0, 100, above=True)
    )
    msyr: ModelParameter | None = declare(
        "The harvest rate at MSY.", _bounded(0, 0.2, above=True), default=None
    )
    resilience: float | None = declare("A, given in place of MSYR.", _POSITIVE, default=None)
    msyl: float = declare("The numbers at that yield, over K.", within(0.3, 0.9), default=0.6)
    msyr_of: MsyrBasis = declare("The animals to which those two refer.", default="one-plus")
    hold: Literal["msyr", "resilience"] = declare(
        "What stays fixed while mortality is estimated.", default="msyr"
    )
    recruitment: Relationship = declare(
        "How births fall with density.", default="reversed-logistic"
    )
    depensation: float = declare("The density that halves births.", within(0, 0.3), default=0.0)
    density_of: DensityMeasure = declare("What density is measured in.", default="one-plus")


@attrs.frozen(kw_only=True)
class Growth:
    """Length and mass at age, which a biomass needs."""

    asymptotic_length: float = declare("Von Bertalanffy's L∞.", _POSITIVE)
    rate: float = declare("Von Bertalanffy's k.", within(0, 5, above=True))
    intercept: float = declare("Von Bertalanffy's a₀.", within(-100, -0.01))
    coefficient: float = declare("Mass in tonnes, over length to the power.", _POSITIVE)
    power: float = declare("The power of length in mass.", within(1, 4))
    length_cv: float = declare("The CV of length at an age.", within(0, 0.5), default=0.0)


@attrs.frozen(kw_only=True)
class Mortality:
    """Natural mortality by age, in Siler's form."""

    juvenile: ModelParameter = declare("β1, the calves' extra rate.", _bounded(0, 5), default=_ZERO)
    juvenile_decay: ModelParameter = declare(
        "β2, the rate at which that fades with age.", _bounded(0, 100, above=True), default=_ONE
    )
    floor: ModelParameter = declare("β3, the rate at every age, at K.", _bounded(0, 1, above=True))
    senescent: ModelParameter = declare(
        "β4, the size of senescence.", _bounded(0, 5), default=_ZERO
    )
    senescent_age: ModelParameter = declare(
        "β5, the age of senescence.", _bounded(5, 150), default=ModelParameter(value=50)
    )
    senescent_form: SenescentForm = declare(
        "Whether that term is β4·exp(a − β5), or exp(β4·(a − β5)).", default="multiplier"
    )
    density_dependence: ModelParameter = declare(
        "The share of β3 that vanishes in a sparse population.", _bounded(0, 1), default=_ZERO
    )


@attrs.frozen(kw_only=True)
class Capacity:
    """The carrying capacity K, with a dome in time that is shaped as a `Fleet`'s is in age."""

    initial: ModelParameter = declare("K in the first year.", _bounded(0, above=True))
    unit: Literal["one-plus", "tonnes"] = declare("What K is counted in.", default="one-plus")
    peak: ModelParameter = declare(
        "K is multiplied by 1 + peak × the dome.", _bounded(-1, 20, above=True), default=_ZERO
    )
    half_year: ModelParameter | None = declare(
        "The year in which the dome reaches 50%.", _bounded(*_CALENDAR), default=None
    )
    rise: ModelParameter | None = declare("Years from there to 95%.", _DOME_YEARS, default=None)
    plateau: ModelParameter | None = declare("Years over 95%.", _bounded(0, 1000), default=None)
    fall: ModelParameter | None = declare("Years from there to 50%.", _DOME_YEARS, default=None)
    step_sd: float = declare("σ of lasting steps in ln K.", within(0, 1), default=0.0)
    first_step: int | None = declare("The year of the first step.", _YEAR, default=None)
    step_years: int = declare("Years between steps.", within(1, 100), default=10)
    noise_sd: float = declare("σ of yearly deviations in ln K.", within(0, 1), default=0.0)


@attrs.frozen(kw_only=True)
class ModelBirths:
    """Variation in the births."""

    deviation_sd: float = declare("σ of yearly deviations in ln births.", within(0, 2), default=0.0)
    first_deviation: int | None = declare("The first year that has one.", _YEAR, default=None)
    mean_unbiased: bool = declare("Whether their factor has mean 1, not median 1.", default=False)
    multiplier: Schedule = declare(
        "A known factor on births.", within(0, 20, above=True), default=Schedule.constant(1)
    )
    regulated_until: int | None = declare("The last year that density acts.", _YEAR, default=None)


@attrs.frozen(kw_only=True)
class Sampler:
    """What a fleet and a series share: when it meets the whales, and which ages it selects.

    Selection is even with none of the first four settings, logistic with two and a dome with all.
    """

    half_age: ModelParameter | None = declare("The age at 50%.", _bounded(-10, 100), default=None)
    rise: ModelParameter | None = declare("Years from 50% to 95%.", _SELECTION_YEARS, default=None)
    plateau: ModelParameter | None = declare("Years over 95%.", _bounded(0, 100), default=None)
    fall: ModelParameter | None = declare("Years from 95% to 50%.", _SELECTION_YEARS, default=None)
    timing: float = declare("The share of the year that has passed.", within(0, 1), default=0.0)
    age_weight: float = declare(
        "The effective size of an age sample, over the number aged.",
        within(0, 1, above=True),
        default=1.0,
    )


@attrs.frozen(kw_only=True)
class Fleet(Sampler):
    """A hunt."""


@attrs.frozen(kw_only=True)
class SurveySeries(Sampler):
    """A series of surveys."""

    counts: Literal["one-plus", "mature-females"] = declare("What it counts.", default="one-plus")
    bias: ModelParameter = declare("Estimate over truth.", _bounded(0, above=True), default=_ONE)
    mean_unbiased: bool = declare("Whether that is the mean, not the median.", default=True)


_Triples = tuple[tuple[float, float, float], ...]


@attrs.frozen(kw_only=True)
class Ageing:
    """How the ages of caught whales are read."""

    error_cv: float = declare("The CV of a normal error in an age.", within(0, 0.5), default=0.0)
    error: _Triples = declare("Rows of true age, read age and probability.", default=())
    readability: _Triples = declare("Rows of age and readable female and male shares.", default=())
    youngest: int = declare("The youngest class of read ages.", within(1, 100), default=1)
    oldest: int | None = declare("The oldest class of read ages.", within(2, 100), default=None)


@attrs.frozen(kw_only=True)
class Change:
    """Two periods whose mean recruitment is compared."""

    of: Literal["births", "birth-rate"] = declare("What is compared.", default="birth-rate")
    before: tuple[int, int] = declare("The first and last year of the earlier period.", _YEAR)
    after: tuple[int, int] = declare("The first and last year of the later period.", _YEAR)


@attrs.frozen(kw_only=True)
class Fitting:
    """How the model is fitted."""

    catches: Literal["exact", "estimated"] = declare("How catches are met.", default="exact")
    catch_cv: float = declare("σ of an estimated catch.", within(0.001, 0.5), default=0.01)
    deviation_phase: int = declare("The phase that frees deviations.", within(1, 9), default=2)
    restarts: int = declare("Searches after the first.", within(0, 100), default=2)
    dither: float = declare("σ of a restart's logit shift.", within(0, 5, above=True), default=1.0)
    rounds: int = declare("The most tests of convergence in a search.", within(1, 1000), default=30)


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
# These come once for each name, as in [fleets.commercial].
NAMED_SECTIONS: dict[str, type[Any]] = {"fleets": Fleet, "series": SurveySeries}

# The settings of the first release, in the order in which they name a folder. Never edit this.
# A later setting counts only when it is not at its default, so that default must change no result.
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
