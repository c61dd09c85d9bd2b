"""The population dynamics of de la Mare (2017), used both to simulate data and to fit them.

The code runs on numpy arrays, or on CasADi's symbolic expressions when derivatives are needed.
Equation numbers refer to the paper's annex, and are set out in docs/scaa-model.md.

N(a) is the number of one sex at age a, and x is the density relative to the density at K. The
argument `values` maps names such as "mortality.floor" to the values of parameters and random
deviations. "Regulation" means the density dependence of births and mortality. The birth curve gives
the birth rate at each density, and its "gain" is the parameter that sets how far that rate can rise
(see `BirthCurve`).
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
# The summed harvest rates level off here, so that no parameter value tried in a fit can remove a
# whole age class.
HIGHEST_HARVEST_RATE = 0.9
# No whale has more than one calf a year.
HIGHEST_BIRTH_RATE = 1.0
_SMOOTHING = 1e-4
_RESILIENCE_STEPS, _RELIEF_STEPS = 6, 16
# If a model gives no MSYR, the search for MSYR takes extra steps. The search starts this far above
# the density-dependent reduction in mortality, because no birth curve exists for an MSYR well below
# that reduction.
_FIRST_MSYR, _APPROACH_STEPS = 0.03, 8


@attrs.frozen(kw_only=True, eq=False)
class Year:
    """The state of the population at the start of a year.

    `sexes` has the numbers at age of each sex. If the sexes are pooled, it has one entry, which
    represents either sex. `mortality` is the year's natural mortality rate. `escaped` has the
    numbers at age of each sex that are left after each hunt, ignoring natural deaths. Its keys are
    the fractions of the year at which the hunts occur.
    """

    sexes: list[ByAge]
    mortality: ByAge
    escaped: dict[float, list[ByAge]]
    capacity: Value
    mature_females: Value
    female_births: Value


@attrs.frozen(kw_only=True, eq=False)
class Projection:
    """A projected population: its yearly states, its catches and its life history.

    `regulation` is the density dependence of births and mortality, which is found by iteration.
    `unsettled` is the size of that iteration's last step, and is near 0 if it converged.
    `selectivity` has the selectivity at age of each fleet and survey series, under keys such as
    "fleets.hunt".
    """

    life: Life
    regulation: Regulation
    unsettled: Value
    selectivity: dict[str, ByAge]
    years: dict[int, Year]
    caught: dict[Stratum, Value]

    def numbers(self, year: int, timing: float = 0.0) -> list[ByAge]:
        """Return the numbers at age of each sex after the fraction `timing` of a year has passed.

        A hunt at exactly that time has not yet been subtracted.
        """
        state = self.years[year]
        earlier = [left for when, left in state.escaped.items() if when < timing]
        alive = _alive(self.life.ops, state.mortality, timing)
        return [alive * numbers for numbers in [state.sexes, *earlier][-1]]

    def both_sexes(self, year: int, weights: ByAge, timing: float = 0.0) -> Value:
        """Return the sum of the numbers at age times `weights`, over all ages and both sexes.

        The whales are counted after the fraction `timing` of the year, by default at its start.
        """
        sexes = self.numbers(year, timing)
        return sum(self.life.ops.total(weights * numbers) for numbers in sexes) * (2 / len(sexes))


def project(
    ops: Operations, model: Model, values: Values, catches: Sequence[tuple[Stratum, float]]
) -> Projection:
    """Project the population through the model's years, starting at carrying capacity K.

    `values` holds the parameters and random deviations by name; a missing deviation is taken as 0.
    Each year has three steps, with equation numbers from de la Mare (2017):

    1. The fleets take their catches, in the order of their timing (A.6, A.7; `_hunt`).
    2. The remaining whales survive at the rate exp(−M(a) + β3·δ·(1 − x^z)), and age by a year (A.3,
       A.4). M(a) is mortality at K, and the second term is its reduction at relative density x.
    3. Calves are born. Their number is the mature females × the calves per female at K × the
       relative birth rate at the new density (`_birth_rate`).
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
    """Return the fraction that survives natural mortality until the fraction `timing` of a year."""
    return ops.exp(-timing * mortality) if timing else 1.0


def _hunt(
    ops: Operations,
    numbers: ByAge,
    alive: ByAge,
    selectivity: Mapping[str, ByAge],
    wanted: Mapping[Stratum, Value],
    sexes: int,
) -> tuple[ByAge, dict[Stratum, Value]]:
    """Return one sex's numbers at age after a hunt, and each fleet's actual catch.

    `wanted` is each fleet's intended catch, and `alive` is the fraction of each age that has
    survived natural mortality so far this year. A fleet with selectivity s(a) takes the share
    H·s(a) of age a, where the harvest rate H = catch / Σ s(a)·alive(a)·numbers(a). These are
    equations A.6 and A.7 of de la Mare (2017).

    To keep the fleets' total harvest rate below 0.9, every H is multiplied by (1 + (ΣH /
    0.9)^16)^(−1/16). That factor is almost 1 until the total nears 0.9.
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
    """Return a year's birth rate relative to the rate at K.

    This is the product of three factors: the stock-recruit curve at `density` (equation A.16 of de
    la Mare 2017), exp(the year's random deviation), and the setting `births.multiplier`. The first
    factor is 1 after the year `births.regulated_until`.
    """
    ops, births, rate = regulation.births.ops, model.births, 1.0
    if year <= (births.regulated_until or year):
        rate = regulation.births.at(density)
        if model.population.recruitment == "pella-tomlinson":
            # Smooth the usual truncation at zero, which has no derivative.
            rate = ops.larger(rate, -100.0)
            rate = (rate + (rate * rate + _SMOOTHING**2) ** 0.5) / 2
    if births.deviation_sd and year >= (births.first_deviation or year):
        centre = -(births.deviation_sd**2) / 2 if births.mean_unbiased else 0.0
        rate = rate * ops.exp(centre + births.deviation_sd * values.get(f"births.{year}", 0.0))
    return rate * births.multiplier.at(year, model.years.first, model.years.last)


def _capacities(ops: Operations, model: Model, values: Values, initial: Value) -> dict[int, Value]:
    """Return the carrying capacity K in each year, as a number of whales aged 1 or more.

    K is `initial` × trend × exp(random walk + independent yearly noise). The trend is 1 +
    `capacity.peak` × a dome-shaped function of time, rescaled to be 1 in the first year.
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
    """Return the selectivity at age of the fleet or survey series that `section` names.

    The curve is uniform, logistic or dome-shaped (equations A.8 and A.10 of de la Mare 2017). It is
    always 0 for calves.
    """
    keys = [f"{section}.{name}" for name in ("half_age", *DOME)]
    shape = [values[key] for key in keys if key in values]
    if not shape:
        return life.one_plus
    curve = curves.ogive if len(shape) == 2 else curves.dome
    return life.one_plus * curve(life.ops, life.ages, *shape)


def natural_mortality(ops: Operations, model: Model, values: Values) -> ByAge:
    """Return natural mortality at age for a population at K (equation A.3 of de la Mare 2017)."""
    terms = ("juvenile", "juvenile_decay", "floor", "senescent", "senescent_age")
    return curves.siler(
        ops,
        age_column(model.population.max_age),
        **{term: values[f"mortality.{term}"] for term in terms},
        senescent_form=model.mortality.senescent_form,
    )


def life_of(ops: Operations, model: Model, values: Values) -> Life:
    """Return the life history at these parameter values: survival, maturity and mass by age.

    Survival follows equation A.3 of de la Mare (2017), and maturity follows equation A.14.
    """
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
    """Return the years that have a random deviation, for each kind of deviation in the model."""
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
    """Return the name of the estimated error in the catch of one year, fleet and sex (`cell`)."""
    return f"catches.{cell.fleet}.{cell.sex}.{cell.year}"


def given_values(model: Model) -> dict[str, Value]:
    """Return each parameter's value as the model states it (the starting value, if estimated)."""
    return {key: parameter.value for key, parameter in model.parameters().items()}


@functools.lru_cache(maxsize=64)
def given_regulation(model: Model) -> tuple[Life, Regulation]:
    """Return the life history and density dependence at the model's stated parameter values.

    Raise `SettingError` if no stock-recruit curve is consistent with those values.
    """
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
    """Return the model's MSYR, computing it from the resilience if the model gives that instead."""
    return float(np.squeeze(given_regulation(model)[1].msyr))


def given_resilience(model: Model) -> float:
    """Return the resilience at the parameter values that the model states.

    The resilience, A, is the greatest proportional rise in the birth rate above the rate at K.
    """
    return float(given_regulation(model)[1].births.ceiling.item()) - 1


def _given_gain(model: Model) -> float | None:
    """Convert the setting `population.resilience` to the stock-recruit curve's `gain` parameter.

    Both measure how far the birth rate can rise at low density, but on scales that depend on the
    type of curve. Return None if the resilience is not set.
    """
    population = model.population
    if population.resilience is None:
        return None
    return curves.gain_for_resilience(population.recruitment, population.resilience)


def _held_gain(model: Model) -> float | None:
    """Return the value at which a fit fixes the stock-recruit curve's `gain` parameter.

    The gain is a transformation of the resilience, the greatest proportional rise in the birth
    rate. Return None if the model fixes or estimates MSYR instead of fixing the resilience.

    If `population.resilience` is unset, the gain is computed from the parameters' starting values,
    and `held_values` reports this. Nothing else in the likelihood may depend on starting values.
    """
    if model.population.hold != "resilience":
        return None
    return _given_gain(model) or float(given_regulation(model)[1].births.gain.item())


def max_birth_rate(life: Life, regulation: Regulation) -> Value:
    """Return the calves (both sexes) per mature female per year as the density approaches zero."""
    return 2 * life.calves_at_k * regulation.births.at_zero


def warn_of_birth_rate(rate: float, subject: str) -> None:
    """Warn if a maximum birth rate is above one calf a year. `subject` begins the message."""
    if rate > HIGHEST_BIRTH_RATE:
        warn(
            f"{subject}, each mature female in a sparse population would have {rate:.2f} calves a "
            "year, and no whale has more than 1; check population.msyr and population.msyr_of, "
            "the mortality and the maturity."
        )


def check_given_births(model: Model) -> None:
    """Check the births that a model's stated parameter values imply.

    Raise `SettingError` if no stock-recruit curve is consistent with the values. Warn if a mature
    female could have more than one calf a year.
    """
    rate = max_birth_rate(*given_regulation(model)).item()
    warn_of_birth_rate(rate, f"at an MSYR of {given_msyr(model):g}")


def is_sound(model: Model, regulation: Regulation, unsettled: Value) -> Bools:
    """Return whether `regulation`, the density dependence that `solve` found, is valid.

    The stock-recruit curve must have possible parameter values, and any density-dependent mortality
    must be lower at low density. The solver must also have converged, which means that its last
    step, `unsettled`, is near 0.
    """
    falls = model.mortality.density_dependence.is_zero | (regulation.exponent > 0)
    return regulation.births.is_possible & falls & (abs(unsettled) < 1e-5)


def solve(
    life: Life, model: Model, values: Values, gain: float | None = None
) -> tuple[Regulation, Value]:
    """Find by iteration the density dependence of births and mortality for a life history.

    By default the solution has the MSYR given in `values`. If `gain` is given, MSYR is instead
    adjusted until the stock-recruit curve's `gain` parameter, which sets how far the birth rate can
    rise, has that value. Return the solution and the size of the iteration's last step.

    The same iteration finds the reduction in mortality at MSYL, as the fixed point of r = β3·δ·(1 −
    x^z). Here β3 is `mortality.floor`, δ is `mortality.density_dependence`, x is the relative
    density at MSYL, and z is the solution's exponent.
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
