"""What surveys and age samples are expected to show, and the quantities that a fit reports."""

import functools

import numpy as np
from scipy.special import ndtr

from mse.arrays import Floats
from mse.population.de_la_mare.operations import ByAge, Value, age_column
from mse.scaa.data import Cell, Survey
from mse.scaa.dynamics import Projection, Values
from mse.scaa.model import Model

_WIDEST_ERROR = 3.0


def median_estimate(model: Model, projection: Projection, values: Values, survey: Survey) -> Value:
    series = dict(model.series)[survey.series]
    if series.counts == "mature-females":
        number = projection.years[survey.year].mature_females
    else:
        number = projection.both_sexes(survey.year, projection.life.one_plus)
    skew = np.exp(-(survey.log_sd**2) / 2) if series.mean_unbiased else 1.0
    return values[f"series.{survey.series}.bias"] * number * float(skew)


def vulnerable(projection: Projection, cell: Cell) -> ByAge:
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
