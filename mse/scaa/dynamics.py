"""The population of de la Mare (2017), projected on numbers or on symbols.

One projection both makes data and is fitted to them. Equation numbers are those of the paper's
annex, and docs/scaa-model.md sets them out. N(a) is the number of one sex at age a, and x is the
density over that at K. `values` holds each parameter and deviation by its dotted name.
"""

import collections
import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from mse._util.arrays import Bools
from mse.definition.trial import SettingError
from mse.errors import warn
from mse.model.de_la_mare import curves
from mse.model.de_la_mare.life_history import Life, Regulation
from mse.model.de_la_mare.operations import ARRAYS, ByAge, Operations, Value, age_column
from mse.scaa.data import Stratum
from mse.scaa.model import DOME, Model

Values = Mapping[str, Value]
# No trial value may kill a whole age class: the summed harvest rates level off here.
HIGHEST_HARVEST_RATE = 0.9
# No whale has more than one calf a year.
HIGHEST_BIRTH_RATE = 1.0
_SMOOTHING = 1e-4
_RESILIENCE_STEPS, _RELIEF_STEPS = 6, 16
# If a model gives no MSYR, the search for it takes more steps. It starts this far above the fall
# in mortality, since an MSYR well under that fall has no curve of births.
_FIRST_MSYR, _APPROACH_STEPS = 0.03, 8


@attrs.frozen(kw_only=True, eq=False)
class Year:
    """The start of a year. With the sexes pooled, `sexes` holds one sex and stands for both.

    `mortality` is the year's natural mortality rate. `escaped` has, by the timing of each hunt, the
    numbers of each sex that would be left after it if there were no natural deaths.
    """

    sexes: list[ByAge]
    mortality: ByAge
    escaped: dict[float, list[ByAge]]
    capacity: Value
    mature_females: Value
    female_births: Value


@attrs.frozen(kw_only=True, eq=False)
class Projection:
    """A population's years and catches, with the life history that made them.

    `unsettled` is what the last step of the search for the regulation still changed. `selectivity`
    is by section, as in "fleets.hunt".
    """

    life: Life
    regulation: Regulation
    unsettled: Value
    selectivity: dict[str, ByAge]
    years: dict[int, Year]
    caught: dict[Stratum, Value]

    def numbers(self, year: int, timing: float = 0.0) -> list[ByAge]:
        """Return N(a) of each sex when this share of a year has passed, before any hunt then."""
        state = self.years[year]
        earlier = [left for when, left in state.escaped.items() if when < timing]
        alive = _alive(self.life.ops, state.mortality, timing)
        return [alive * numbers for numbers in [state.sexes, *earlier][-1]]

    def both_sexes(self, year: int, weights: ByAge, timing: float = 0.0) -> Value:
        """Return Σ weights(a)·N(a) over both sexes, by default at the start of a year."""
        sexes = self.numbers(year, timing)
        return sum(self.life.ops.total(weights * numbers) for numbers in sexes) * (2 / len(sexes))


def project(
    ops: Operations, model: Model, values: Values, catches: Sequence[tuple[Stratum, float]]
) -> Projection:
    """Return the population in each year, from K in the first. A missing deviation is zero.

    From one year to the next:

    1. The fleets take their catches, in the order of their timing (A.6, A.7; `_hunt`).
    2. The rest survive at exp(−M(a) + β3·δ·(1 − x^z)), and age by a year (A.3, A.4).
    3. With the new x, calves of each sex = mature females × those at K × `_birth_rate`.
    """
    life, mortality_at_k = life_of(ops, model, values), natural_mortality(ops, model, values)
    regulation, unsettled = solve(life, model, values, _held_gain(model))
    selectivity = {section: _selectivity(life, values, section) for section in model.samplers}
    timings = {name: fleet.timing for name, fleet in model.fleets}
    wanted: dict[tuple[int, float, int], dict[Stratum, Value]] = collections.defaultdict(dict)
    for cell, number in catches:
        error = model.fitting.catch_cv * values.get(catch_deviation(cell), 0.0)
        wanted[cell.year, timings[cell.fleet], cell.sex][cell] = number * ops.exp(error)

    # The stock starts at K, with the age structure of no hunt.
    counted = life.one_plus if model.capacity.unit == "one-plus" else life.mass
    calves = values["capacity.initial"] / 2 / life.unhunted.total(counted)
    sexes = [life.unhunted.numbers * calves] * model.population.sexes
    capacities = _capacities(ops, model, values, 2 * calves * life.unhunted.total(life.one_plus))
    mature, density = ops.total(life.maturity * sexes[0]), 1.0
    mortality, survival = mortality_at_k, life.survival
    years: dict[int, Year] = {}
    caught: dict[Stratum, Value] = {}
    for year in model.calendar:
        if year > model.years.first:
            sexes = [ops.older(numbers * survival) for numbers in sexes]
            mature = ops.total(life.maturity * sexes[0])
            density = life.density(sexes, capacities[year])
            rate = _birth_rate(model, values, regulation, density, year)
            calves = mature * life.calves_at_k * rate
            sexes = life.with_calves(sexes, calves)
        if not model.mortality.density_dependence.is_zero:
            relief = regulation.relief(density)
            mortality, survival = mortality_at_k - relief, life.survival * ops.exp(relief)
        at_start, escaped = list(sexes), {}
        for timing in sorted(set(timings.values())):
            alive = _alive(ops, mortality, timing)
            for sex, numbers in enumerate(sexes):
                if hunts := wanted[year, timing, sex]:
                    sexes[sex], taken = _hunt(ops, numbers, alive, selectivity, hunts, len(sexes))
                    caught |= taken
            escaped[timing] = list(sexes)
        years[year] = Year(
            sexes=at_start,
            mortality=mortality,
            escaped=escaped,
            capacity=capacities[year],
            mature_females=mature,
            female_births=calves,
        )
    return Projection(
        life=life,
        regulation=regulation,
        unsettled=unsettled,
        selectivity=selectivity,
        years=years,
        caught=caught,
    )


def _alive(ops: Operations, mortality: ByAge, timing: float) -> ByAge:
    """Return the share that has not died naturally when this share of the year has passed."""
    return ops.exp(-timing * mortality) if timing else 1.0


def _hunt(
    ops: Operations,
    numbers: ByAge,
    alive: ByAge,
    selectivity: Mapping[str, ByAge],
    wanted: Mapping[Stratum, Value],
    sexes: int,
) -> tuple[ByAge, dict[Stratum, Value]]:
    """Return what the fleets leave of one sex, and what each manages to take (A.6, A.7).

    A fleet takes the share H·s(a) of each age, where H = catch / Σ s(a)·alive(a)·N(a). Every H is
    multiplied by (1 + (ΣH / 0.9)^16)^(−1/16), which is all but 1 until their sum nears 0.9.
    """
    vulnerable = {cell: selectivity[f"fleets.{cell.fleet}"] * numbers for cell in wanted}
    rates = {
        cell: number * (sexes / 2) / ops.total(alive * vulnerable[cell])
        for cell, number in wanted.items()
    }
    pressure = ops.smaller(sum(rates.values()) / HIGHEST_HARVEST_RATE, 1e15)
    managed = (1 + pressure**16) ** (-1 / 16)
    for cell, rate in rates.items():
        numbers = numbers - (managed * rate) * vulnerable[cell]
    return numbers, {cell: managed * number for cell, number in wanted.items()}


def _birth_rate(
    model: Model, values: Values, regulation: Regulation, density: Value, year: int
) -> Value:
    """Return births per mature female over those at K: f(x)·exp(deviation)·multiplier.

    f is the stock-recruit curve (A.16), and is 1 once regulation has ended.
    """
    ops, births, rate = regulation.births.ops, model.births, 1.0
    if year <= (births.regulated_until or year):
        rate = regulation.births.at(density)
        if model.population.recruitment == "pella-tomlinson":
            # A rounded corner in place of the usual cut at zero, which has no derivative.
            rate = ops.larger(rate, -100.0)
            rate = (rate + (rate * rate + _SMOOTHING**2) ** 0.5) / 2
    if births.deviation_sd and year >= (births.first_deviation or year):
        centre = -(births.deviation_sd**2) / 2 if births.mean_unbiased else 0.0
        rate = rate * ops.exp(centre + births.deviation_sd * values.get(f"births.{year}", 0.0))
    return rate * births.multiplier.at(year, model.years.first, model.years.last)


def _capacities(ops: Operations, model: Model, values: Values, initial: Value) -> dict[int, Value]:
    """Return K in 1+ whales by year: initial × trend × exp(Σ steps so far + noise).

    The trend is 1 + peak × a dome in time, over its value in the first year.
    """
    settings, stepped, capacities = model.capacity, 0.0, {}

    def trend(year: int) -> Value:
        if settings.peak.is_zero:
            return 1.0
        shape = [values[f"capacity.{name}"] for name in ("half_year", *DOME)]
        return 1 + values["capacity.peak"] * curves.dome(ops, float(year), *shape)

    base = initial / trend(model.years.first)
    for year in model.calendar:
        stepped = stepped + settings.step_sd * values.get(f"capacity_steps.{year}", 0.0)
        noise = settings.noise_sd * values.get(f"capacity_noise.{year}", 0.0)
        capacities[year] = base * trend(year) * ops.exp(stepped + noise)
    return capacities


def _selectivity(life: Life, values: Values, section: str) -> ByAge:
    """Return a fleet's or series' s(a): even, logistic (A.8) or a dome (A.10); 0 for calves."""
    keys = [f"{section}.{name}" for name in ("half_age", *DOME)]
    shape = [values[key] for key in keys if key in values]
    if not shape:
        return life.one_plus
    curve = curves.ogive if len(shape) == 2 else curves.dome
    return life.one_plus * curve(life.ops, life.ages, *shape)


def natural_mortality(ops: Operations, model: Model, values: Values) -> ByAge:
    """Return M(a) at K (A.3)."""
    terms = ("juvenile", "juvenile_decay", "floor", "senescent", "senescent_age")
    return curves.siler(
        ops,
        age_column(model.population.max_age),
        **{term: values[f"mortality.{term}"] for term in terms},
        senescent_form=model.mortality.senescent_form,
    )


def life_of(ops: Operations, model: Model, values: Values) -> Life:
    """Return survival (A.3), maturity (A.14) and mass by age, at these values."""
    population, ages = model.population, age_column(model.population.max_age)
    half, most = population.maturity
    return Life(
        ops=ops,
        ages=ages,
        survival=ops.exp(-natural_mortality(ops, model, values)),
        maturity=(ages > 0) * curves.ogive(ARRAYS, ages, half, most - half),
        mass=curves.mass(ARRAYS, ages, **attrs.asdict(model.growth)) if model.growth else None,
        density_of=population.density_of,
        relationship=population.recruitment,
        depensation=population.depensation,
        msyl=population.msyl,
        msyr_of=population.msyr_of,
    )


def deviation_years(model: Model) -> dict[str, range]:
    """Return the years that have a standard normal deviation of each kind."""
    births, capacity, later = model.births, model.capacity, model.calendar[1:]
    kinds = {
        "births": (births.deviation_sd, births.first_deviation, 1),
        "capacity_steps": (capacity.step_sd, capacity.first_step, capacity.step_years),
        "capacity_noise": (capacity.noise_sd, None, 1),
    }
    return {
        kind: range(first or later.start, later.stop, spacing)
        for kind, (sd, first, spacing) in kinds.items()
        if sd
    }


def catch_deviation(cell: Stratum) -> str:
    """Return the name in `values` of the error in one catch."""
    return f"catches.{cell.fleet}.{cell.sex}.{cell.year}"


def given_values(model: Model) -> dict[str, Value]:
    """Return the model's own value of each parameter, by name."""
    return {key: parameter.value for key, parameter in model.parameters().items()}


@functools.lru_cache(maxsize=64)
def given_regulation(model: Model) -> tuple[Life, Regulation]:
    """Return the life history and its regulation at the model's own values, or refuse them."""
    values = given_values(model)
    with np.errstate(all="ignore"):
        life = life_of(ARRAYS, model, values)
        regulation, unsettled = solve(life, model, values, _given_gain(model))
    if not is_sound(model, regulation, unsettled).all():
        population, hint = model.population, "try another population.msyl"
        name = "msyr" if population.msyr else "resilience"
        wanted = population.msyr.value if population.msyr else population.resilience
        if model.mortality.density_dependence.value:
            hint += ", or a lower mortality.density_dependence"
        raise SettingError(
            f"population.{name}",
            f"no {population.recruitment} curve gives {wanted:g} at an MSYL of "
            f"{population.msyl:g} with this mortality and maturity (estimated parameters are "
            f"taken at their starting values); {hint}",
        )
    return life, regulation


def given_msyr(model: Model) -> float:
    """Return the model's MSYR, or the one that its resilience gives at the model's own values."""
    return float(np.squeeze(given_regulation(model)[1].msyr))


def given_resilience(model: Model) -> float:
    """Return the resilience A at the model's own values."""
    return float(given_regulation(model)[1].births.ceiling.item()) - 1


def _given_gain(model: Model) -> float | None:
    """Return the gain of the births for `population.resilience`, or None if that is not given."""
    population = model.population
    if population.resilience is None:
        return None
    return curves.gain_for_resilience(population.recruitment, population.resilience)


def _held_gain(model: Model) -> float | None:
    """Return the gain of the births that stays fixed in a fit, or None if MSYR does instead.

    Without `population.resilience` it is computed from the starting values. No other part of the
    objective may read those, and `held_values` reports this one.
    """
    if model.population.hold != "resilience":
        return None
    return _given_gain(model) or float(given_regulation(model)[1].births.gain.item())


def max_birth_rate(life: Life, regulation: Regulation) -> Value:
    """Return the calves of both sexes that a mature female has in a year, in a sparse stock."""
    return 2 * life.calves_at_k * regulation.births.at_zero


def warn_of_birth_rate(rate: float, subject: str) -> None:
    """Warn if this `max_birth_rate` is impossible. `subject` says what gives it."""
    if rate > HIGHEST_BIRTH_RATE:
        warn(
            f"{subject}, each mature female in a sparse population would have {rate:.2f} calves a "
            "year, and no whale has more than 1; check population.msyr and population.msyr_of, "
            "the mortality and the maturity."
        )


def check_given_births(model: Model) -> None:
    """Refuse a model whose own values give no curve of births; warn of an impossible rate."""
    rate = max_birth_rate(*given_regulation(model)).item()
    warn_of_birth_rate(rate, f"at an MSYR of {given_msyr(model):g}")


def is_sound(model: Model, regulation: Regulation, unsettled: Value) -> Bools:
    """Return whether the birth curve is possible, mortality falls, and the search settled."""
    falls = model.mortality.density_dependence.is_zero | (regulation.exponent > 0)
    return regulation.births.is_possible & falls & (abs(unsettled) < 1e-5)


def solve(
    life: Life, model: Model, values: Values, gain: float | None = None
) -> tuple[Regulation, Value]:
    """Return the regulation, and what the last step of the search for it still changed.

    It has the MSYR in `values`, or else births with this `gain`. The fall in mortality at MSYL is
    found with it, as the fixed point of r = β3·δ·(1 − x^z).
    """
    ops, relief = life.ops, 0.0
    full_relief = values["mortality.density_dependence"] * values["mortality.floor"]
    msyr = values.get("population.msyr", _FIRST_MSYR + full_relief)
    steps = 0 if gain is None else _RESILIENCE_STEPS
    if not model.mortality.density_dependence.is_zero:
        steps, relief = _RELIEF_STEPS, 0.7 * full_relief
    if "population.msyr" not in values:
        steps += _APPROACH_STEPS
    regulation, unsettled = life.regulation(msyr, relief), 0.0
    # A fixed number of steps keeps the result smooth, and so its derivatives exact.
    for _ in range(steps):
        step = 0.0
        if gain is not None:
            # Newton's step in ln MSYR, with the slope by a difference.
            nearby = life.regulation(msyr * 1.001, relief)
            slope = (nearby.births.gain - regulation.births.gain) * 1e3
            step = ops.smaller(ops.larger((gain - regulation.births.gain) / slope, -0.7), 0.7)
        earlier = relief
        relief = full_relief * (1 - ops.power(regulation.msy_density, regulation.exponent))
        msyr = msyr * ops.exp(step)
        unsettled = ops.larger(step, -step) + ops.larger(relief - earlier, earlier - relief)
        regulation = life.regulation(msyr, relief)
    return regulation, unsettled
