"""The projection that both makes data and is fitted to them, on numbers or on symbols."""

import collections
import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy.special import ndtr

from mse._util.arrays import Floats
from mse.definition.trial import SettingError
from mse.model.de_la_mare import curves
from mse.model.de_la_mare.life_history import Life, Regulation
from mse.model.de_la_mare.operations import ARRAYS, ByAge, Operations, Value, age_column
from mse.scaa.data import Stratum, SurveyDesign
from mse.scaa.model import DOME, Model

Values = Mapping[str, Value]
# No trial value may kill a whole age class: the summed harvest rates level off here.
HIGHEST_HARVEST_RATE = 0.9
_SMOOTHING = 1e-4
_RESILIENCE_STEPS, _RELIEF_STEPS = 6, 16


@attrs.frozen(kw_only=True, eq=False)
class Year:
    """The start of a year. With the sexes pooled, `sexes` holds one sex and stands for both."""

    sexes: list[ByAge]
    capacity: Value
    mature_females: Value
    female_births: Value


@attrs.frozen(kw_only=True, eq=False)
class Projection:
    """`unsettled` is what the last step of the search for the regulation still changed."""

    life: Life
    regulation: Regulation
    unsettled: Value
    selectivity: dict[str, ByAge]
    years: dict[int, Year]
    caught: dict[Stratum, Value]

    def both_sexes(self, year: int, weights: ByAge) -> Value:
        sexes = self.years[year].sexes
        return sum(self.life.ops.total(weights * own) for own in sexes) * (2 / len(sexes))


def deviation_years(model: Model) -> dict[str, range]:
    """The years that have a standard normal deviation of each kind."""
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
    return f"catches.{cell.fleet}.{cell.sex}.{cell.year}"


def given_values(model: Model) -> dict[str, Value]:
    return {key: parameter.value for key, parameter in model.parameters().items()}


def project(
    ops: Operations, model: Model, values: Values, catches: Sequence[tuple[Stratum, float]]
) -> Projection:
    """From K in the first year to the last. A deviation that `values` lacks is zero."""
    life = life_of(ops, model, values)
    regulation, unsettled = _regulation(life, model, values)
    selectivity = {name: _selectivity(life, values, name) for name in model.fleet_names}
    wanted: dict[tuple[int, int], dict[Stratum, Value]] = collections.defaultdict(dict)
    for cell, number in catches:
        error = model.fitting.catch_cv * values.get(catch_deviation(cell), 0.0)
        wanted[cell.year, cell.sex][cell] = number * ops.exp(error)

    counted = life.one_plus if model.capacity.unit == "one-plus" else life.mass
    calves = values["capacity.initial"] / 2 / life.unhunted.total(counted)
    sexes = [life.unhunted.numbers * calves] * model.population.sexes
    capacities = _capacities(ops, model, values, 2 * calves * life.unhunted.total(life.one_plus))
    mature, density = ops.total(life.maturity * sexes[0]), 1.0
    years: dict[int, Year] = {}
    caught: dict[Stratum, Value] = {}
    for year in model.calendar:
        if year > model.years.first:
            survival = life.survival
            if not model.mortality.density_dependence.is_zero:
                survival = survival * ops.exp(regulation.relief(density))
            sexes = [ops.older(numbers * survival) for numbers in sexes]
            mature = ops.total(life.maturity * sexes[0])
            density = life.density(sexes, capacities[year])
            rate = _birth_rate(model, values, regulation, density, year)
            calves = mature * life.calves_at_k * rate
            sexes = life.with_calves(sexes, calves)
        years[year] = Year(
            sexes=list(sexes),
            capacity=capacities[year],
            mature_females=mature,
            female_births=calves,
        )
        for sex, numbers in enumerate(sexes):
            if wanted[year, sex]:
                sexes[sex], taken = _hunt(ops, numbers, selectivity, wanted[year, sex], len(sexes))
                caught |= taken
    return Projection(
        life=life,
        regulation=regulation,
        unsettled=unsettled,
        selectivity=selectivity,
        years=years,
        caught=caught,
    )


def life_of(ops: Operations, model: Model, values: Values) -> Life:
    population, ages = model.population, age_column(model.population.max_age)
    terms = ("juvenile", "juvenile_decay", "floor", "senescent", "senescent_age")
    mortality = curves.siler(ops, ages, **{term: values[f"mortality.{term}"] for term in terms})
    half, most = population.maturity
    return Life(
        ops=ops,
        ages=ages,
        survival=ops.exp(-mortality),
        maturity=(ages > 0) * curves.ogive(ARRAYS, ages, half, most - half),
        mass=curves.mass(ARRAYS, ages, **attrs.asdict(model.growth)) if model.growth else None,
        density_of=population.density_of,
        relationship=population.recruitment,
        depensation=population.depensation,
        msyl=population.msyl,
    )


@functools.lru_cache(maxsize=64)
def given_gain(model: Model) -> float:
    """The gain of the birth curve at the model's own values, which must allow one."""
    values = given_values(model)
    with np.errstate(all="ignore"):
        regulation, unsettled = _solve(life_of(ARRAYS, model, values), model, values, None)
    if not is_sound(model, regulation, unsettled):
        population, hint = model.population, "try another population.msyl"
        if model.mortality.density_dependence.value:
            hint += ", or a lower mortality.density_dependence"
        raise SettingError(
            "population.msyr",
            f"no {population.recruitment} curve gives {population.msyr.value:g} at an MSYL of "
            f"{population.msyl:g} with this mortality and maturity; {hint}",
        )
    return float(np.ravel(regulation.births.gain)[0])


def is_sound(model: Model, regulation: Regulation, unsettled: Value) -> bool:
    falls = model.mortality.density_dependence.is_zero or np.all(regulation.exponent > 0)
    return bool(np.all(regulation.births.is_possible) and falls and np.all(abs(unsettled) < 1e-5))


def _regulation(life: Life, model: Model, values: Values) -> tuple[Regulation, Value]:
    gain = given_gain(model)
    return _solve(life, model, values, gain if model.population.hold == "resilience" else None)


def _solve(
    life: Life, model: Model, values: Values, gain: float | None
) -> tuple[Regulation, Value]:
    """The regulation with the MSYR in `values`, or else the one whose births have this `gain`."""
    ops, msyr, relief = life.ops, values["population.msyr"], 0.0
    full_relief = values["mortality.density_dependence"] * values["mortality.floor"]
    steps = 0 if gain is None else _RESILIENCE_STEPS
    if not model.mortality.density_dependence.is_zero:
        steps, relief = _RELIEF_STEPS, 0.7 * full_relief
    regulation, unsettled = life.regulation(msyr, relief), 0.0
    # A fixed number of steps keeps the result smooth, and so its derivatives exact.
    for _ in range(steps):
        step = 0.0
        if gain is not None:
            slope = (
                life.regulation(msyr * 1.001, relief).births.gain - regulation.births.gain
            ) * 1e3
            step = ops.smaller(ops.larger((gain - regulation.births.gain) / slope, -0.7), 0.7)
        earlier = relief
        relief = full_relief * (1 - ops.power(regulation.msy_density, regulation.exponent))
        msyr = msyr * ops.exp(step)
        unsettled = ops.larger(step, -step) + ops.larger(relief - earlier, earlier - relief)
        regulation = life.regulation(msyr, relief)
    return regulation, unsettled


def _selectivity(life: Life, values: Values, fleet: str) -> ByAge:
    keys = [f"fleets.{fleet}.{name}" for name in ("half_age", *DOME)]
    shape = [values[key] for key in keys if key in values]
    if not shape:
        return life.one_plus
    curve = curves.ogive if len(shape) == 2 else curves.dome
    return life.one_plus * curve(life.ops, life.ages, *shape)


def _capacities(ops: Operations, model: Model, values: Values, initial: Value) -> dict[int, Value]:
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


def _birth_rate(
    model: Model, values: Values, regulation: Regulation, density: Value, year: int
) -> Value:
    """Births per mature female, over those at K."""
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


def _hunt(
    ops: Operations,
    numbers: ByAge,
    selectivity: Mapping[str, ByAge],
    wanted: Mapping[Stratum, Value],
    sexes: int,
) -> tuple[ByAge, dict[Stratum, Value]]:
    """What the fleets leave of one sex (A.6, A.7), and what each manages to take."""
    vulnerable = {cell: selectivity[cell.fleet] * numbers for cell in wanted}
    rates = {cell: wanted[cell] * (sexes / 2) / ops.total(vulnerable[cell]) for cell in wanted}
    pressure = ops.smaller(sum(rates.values()) / HIGHEST_HARVEST_RATE, 1e15)
    managed = (1 + pressure**16) ** (-1 / 16)
    for cell, rate in rates.items():
        numbers = numbers - (managed * rate) * vulnerable[cell]
    return numbers, {cell: managed * number for cell, number in wanted.items()}


_WIDEST_ERROR = 3.0


def median_estimate(
    model: Model, projection: Projection, values: Values, survey: SurveyDesign
) -> Value:
    series = dict(model.series)[survey.series]
    if series.counts == "mature-females":
        number = projection.years[survey.year].mature_females
    else:
        number = projection.both_sexes(survey.year, projection.life.one_plus)
    skew = np.exp(-(survey.log_sd**2) / 2) if series.mean_unbiased else 1.0
    return values[f"series.{survey.series}.bias"] * number * float(skew)


def vulnerable(projection: Projection, cell: Stratum) -> ByAge:
    return projection.selectivity[cell.fleet] * projection.years[cell.year].sexes[cell.sex]


@functools.lru_cache(maxsize=16)
def reading(model: Model, sex: int) -> Floats:
    """The (age classes, true ages) chance that a whale can be aged, and is put in that class."""
    ageing, ages = model.ageing, age_column(model.population.max_age)[:, 0]
    classes = model.age_classes
    if ageing.error:
        rows = [(int(true), int(read), chance) for true, read, chance in ageing.error]
    else:
        rows = [row for age in range(1, ages.size) for row in _misread(age, ageing.error_cv * age)]
    matrix = np.zeros((len(classes), ages.size))
    for true, read, chance in rows:
        if true < ages.size:
            matrix[min(max(read, classes[0]), classes[-1]) - classes[0], true] += chance
    matrix /= np.maximum(matrix.sum(axis=0), 1e-300)
    if ageing.readability:
        known, *by_sex = np.array(sorted(ageing.readability)).T
        shares = by_sex[sex] if model.population.sexes == 2 else np.mean(by_sex, axis=0)
        matrix *= np.interp(ages, known, shares)
    return matrix


def trajectories(model: Model, projection: Projection) -> dict[str, list[Value]]:
    life, years = projection.life, projection.years
    weights = {"total": 1.0, "one_plus": life.one_plus}
    if model.growth:
        weights["biomass"] = life.mass
    return {
        name: [projection.both_sexes(year, own) for year in years] for name, own in weights.items()
    } | {
        name: [getattr(year, name) for year in years.values()]
        for name in ("mature_females", "female_births", "capacity")
    }


def derived(model: Model, projection: Projection) -> dict[str, Value]:
    """`change` is the logarithm of the ratio of the two periods' mean recruitments."""
    life, last, regulation = projection.life, model.years.last, projection.regulation
    quantities = {
        "msyr": regulation.msyr,
        "resilience": regulation.births.ceiling - 1,
        "max_birth_rate": 2 * life.calves_at_k * regulation.births.at_zero,
        "depletion": projection.both_sexes(last, life.one_plus) / projection.years[last].capacity,
    }
    if change := model.change:

        def mean(first: int, final: int) -> Value:
            years = [projection.years[year] for year in range(first, final + 1)]
            return sum(
                year.female_births / (year.mature_females if change.of == "birth-rate" else 1)
                for year in years
            ) / len(years)

        quantities["change"] = life.ops.log(mean(*change.after) / mean(*change.before))
    return quantities


def _misread(age: int, sd: float) -> list[tuple[int, int, float]]:
    """A normal error, rounded to whole years and cut off at three standard deviations."""
    if not sd:
        return [(age, age, 1.0)]
    reach = round(_WIDEST_ERROR * sd)
    return [
        (age, age + error, float(ndtr((error + 0.5) / sd) - ndtr((error - 0.5) / sd)))
        for error in range(-reach, reach + 1)
    ]
