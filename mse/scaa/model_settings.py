"""Every setting of a model file, with its range. docs/scaa-model-files.md explains them."""

import math
from typing import Any, Literal

import attrs

from mse.definition.schedule import Schedule
from mse.definition.settings import DensityMeasure, Relationship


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
        return bool(self.bounds and self.phase)

    @property
    def is_zero(self) -> bool:
        return self.value == 0 and not self.is_estimated


def _within(
    low: float, high: float = math.inf, default: Any = attrs.NOTHING, *, above: bool = False
) -> Any:
    """A setting whose numbers lie in [low, high], or (low, high] if `above`."""
    wanted = f"above {low:g}" if above else f"at least {low:g}"
    wanted += f" and at most {high:g}" if high < math.inf else ""

    def check(_: Any, __: Any, value: Any) -> None:
        if isinstance(value, ModelParameter):
            # An estimate never reaches its bounds, so they may touch an open end.
            if value.bounds and not low <= min(value.bounds) <= max(value.bounds) <= high:
                raise ValueError(f"its bounds must lie from {low:g} to {high:g}")
            value = value.value
        numbers = value.values if isinstance(value, Schedule) else value
        for number in numbers if isinstance(numbers, tuple) else [numbers]:
            if number is not None and (not low <= number <= high or (above and number == low)):
                raise ValueError(f"must be {wanted}, not {number:g}")

    return attrs.field(default=default, validator=check)


def _year(default: Any = attrs.NOTHING) -> Any:
    return _within(1500, 2500, default)


def _fixed(value: float) -> ModelParameter:
    return ModelParameter(value=value)


@attrs.frozen(kw_only=True)
class ModelYears:
    first: int = _year()
    last: int = _year()


@attrs.frozen(kw_only=True)
class ModelPopulation:
    sexes: int = _within(1, 2, 1)
    max_age: int = _within(5, 100, 50)
    maturity: tuple[float, float] = _within(0, 100, above=True)
    msyr: ModelParameter = _within(0, 0.2, above=True)
    msyl: float = _within(0.3, 0.9, 0.6)
    hold: Literal["msyr", "resilience"] = "msyr"
    recruitment: Relationship = "reversed-logistic"
    depensation: float = _within(0, 0.3, 0.0)
    density_of: DensityMeasure = "one-plus"


@attrs.frozen(kw_only=True)
class Growth:
    asymptotic_length: float = _within(0, above=True)
    rate: float = _within(0, 5, above=True)
    intercept: float = _within(-100, -0.01)
    coefficient: float = _within(0, above=True)
    power: float = _within(1, 4)
    length_cv: float = _within(0, 0.5, 0.0)


@attrs.frozen(kw_only=True)
class Mortality:
    juvenile: ModelParameter = _within(0, 5, _fixed(0))
    juvenile_decay: ModelParameter = _within(0, 100, _fixed(1), above=True)
    floor: ModelParameter = _within(0, 1, above=True)
    senescent: ModelParameter = _within(0, 5, _fixed(0))
    senescent_age: ModelParameter = _within(5, 150, _fixed(50))
    density_dependence: ModelParameter = _within(0, 1, _fixed(0))


@attrs.frozen(kw_only=True)
class Capacity:
    initial: ModelParameter = _within(0, above=True)
    unit: Literal["one-plus", "tonnes"] = "one-plus"
    peak: ModelParameter = _within(-1, 20, _fixed(0), above=True)
    half_year: ModelParameter | None = _year(None)
    rise: ModelParameter | None = _within(0, 500, None, above=True)
    plateau: ModelParameter | None = _within(0, 1000, None)
    fall: ModelParameter | None = _within(0, 500, None, above=True)
    step_sd: float = _within(0, 1, 0.0)
    first_step: int | None = _year(None)
    step_years: int = _within(1, 100, 10)
    noise_sd: float = _within(0, 1, 0.0)


@attrs.frozen(kw_only=True)
class ModelBirths:
    deviation_sd: float = _within(0, 2, 0.0)
    first_deviation: int | None = _year(None)
    mean_unbiased: bool = False
    multiplier: Schedule = _within(0, 20, Schedule.constant(1), above=True)
    regulated_until: int | None = _year(None)


@attrs.frozen(kw_only=True)
class Fleet:
    """With no setting the hunt is even over ages 1+; with two, logistic; with four, a dome."""

    half_age: ModelParameter | None = _within(-10, 100, None)
    rise: ModelParameter | None = _within(0, 100, None, above=True)
    plateau: ModelParameter | None = _within(0, 100, None)
    fall: ModelParameter | None = _within(0, 100, None, above=True)


@attrs.frozen(kw_only=True)
class SurveySeries:
    counts: Literal["one-plus", "mature-females"] = "one-plus"
    bias: ModelParameter = _within(0, math.inf, _fixed(1), above=True)
    mean_unbiased: bool = True


@attrs.frozen(kw_only=True)
class Ageing:
    """`error` has rows of (true age, read age, probability); `readability` (age, female, male)."""

    error_cv: float = _within(0, 0.5, 0.0)
    error: tuple[tuple[float, float, float], ...] = ()
    readability: tuple[tuple[float, float, float], ...] = ()
    youngest: int = _within(1, 100, 1)
    oldest: int | None = _within(2, 100, None)


@attrs.frozen(kw_only=True)
class Change:
    of: Literal["births", "birth-rate"] = "birth-rate"
    before: tuple[int, int] = _year()
    after: tuple[int, int] = _year()


@attrs.frozen(kw_only=True)
class Fitting:
    catches: Literal["exact", "estimated"] = "exact"
    catch_cv: float = _within(0.001, 0.5, 0.01)
    deviation_phase: int = _within(1, 9, 2)
    restarts: int = _within(0, 100, 2)
    dither: float = _within(0, 5, 1.0, above=True)
    rounds: int = _within(1, 1000, 30)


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
