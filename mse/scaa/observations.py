"""Expected surveys, age samples and reported quantities for a projected population."""

import functools

import numpy as np
from scipy.special import ndtr

from mse._util.arrays import Floats
from mse.model.de_la_mare.operations import ByAge, Value, age_column
from mse.scaa.data import FEMALE, Design, Stratum, SurveyDesign
from mse.scaa.dynamics import Projection, Values, max_birth_rate
from mse.scaa.model import Model
from mse.scaa.model_settings import SurveySeries

# Ageing errors are cut off at this many standard deviations.
_WIDEST_ERROR = 3.0


def median_estimate(
    model: Model, projection: Projection, values: Values, survey: SurveyDesign
) -> Value:
    """Return the median abundance estimate that the model predicts for a survey.

    This is the survey's bias × the sum over ages of selectivity × numbers. If the bias applies to
    the estimate's mean (`mean_unbiased`), the result is also multiplied by exp(−σ²/2), where σ is
    the standard deviation of the log estimate.
    """
    section, series = f"series.{survey.series}", dict(model.series)[survey.series]
    counted = _selected(model, projection, section)
    if series.counts == "mature-females" and not (series.timing or series.half_age):
        number = projection.years[survey.year].mature_females
    elif series.counts == "mature-females":
        females = projection.numbers(survey.year, series.timing)[FEMALE]
        number = projection.life.ops.total(counted * females)
    else:
        number = projection.both_sexes(survey.year, counted, series.timing)
    skew = np.exp(-(survey.log_sd**2) / 2) if series.mean_unbiased else 1.0
    return values[f"{section}.bias"] * number * float(skew)


def vulnerable(model: Model, projection: Projection, cell: Stratum) -> ByAge:
    """Return selectivity × numbers at age for the year, fleet and sex in `cell`.

    The result is proportional to the expected age composition of a sample, before ageing errors.
    """
    section = model.source_of_ages(cell.fleet)
    numbers = projection.numbers(cell.year, model.samplers[section].timing)
    return _selected(model, projection, section) * numbers[cell.sex]


def age_weights(model: Model, design: Design) -> Floats:
    """Return each age sample's ratio of effective size to number aged, as a column vector."""
    samplers = (model.samplers[model.source_of_ages(cell.fleet)] for cell in design.samples)
    return np.array([sampler.age_weight for sampler in samplers])[:, None]


def _selected(model: Model, projection: Projection, section: str) -> ByAge:
    """Return the selectivity at age of the fleet or survey series that `section` names.

    For a survey series that counts mature females, it is multiplied by the proportion mature.
    """
    sampler, selectivity = model.samplers[section], projection.selectivity[section]
    if isinstance(sampler, SurveySeries) and sampler.counts == "mature-females":
        return selectivity * projection.life.maturity
    return selectivity


@functools.lru_cache(maxsize=16)
def ageing_matrix(model: Model, sex: int) -> Floats:
    """Return the chance that a whale can be aged and is put in each class.

    Rows are age classes, and columns are true ages.
    """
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


def trajectories_of(model: Model, projection: Projection) -> dict[str, list[Value]]:
    """Return the yearly values of abundance, female births, K and any biomass, by name."""
    life, years = projection.life, projection.years
    weights = {"total": 1.0, "one_plus": life.one_plus}
    if model.growth:
        weights["biomass"] = life.mass
    return {
        name: [projection.both_sexes(year, weight) for year in years]
        for name, weight in weights.items()
    } | {
        name: [getattr(year, name) for year in years.values()]
        for name in ("mature_females", "female_births", "capacity")
    }


def derived_quantities(model: Model, projection: Projection) -> dict[str, Value]:
    """Return MSYR, the resilience, the maximum birth rate and the depletion in the last year.

    The resilience is the greatest proportional rise in the birth rate above the rate at K. If the
    model names two periods to compare, the result also has `change`, which is ln(mean recruitment
    in the later period / mean recruitment in the earlier period).
    """
    life, last, regulation = projection.life, model.years.last, projection.regulation
    quantities = {
        "msyr": regulation.msyr,
        "resilience": regulation.births.ceiling - 1,
        "max_birth_rate": max_birth_rate(life, regulation),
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
    """Return (true age, age read, probability) rows for a normal error rounded to whole years."""
    if not sd:
        return [(age, age, 1.0)]
    reach = round(_WIDEST_ERROR * sd)
    return [
        (age, age + error, float(ndtr((error + 0.5) / sd) - ndtr((error - 0.5) / sd)))
        for error in range(-reach, reach + 1)
    ]
