"""Simulated populations, and the surveys and age samples taken from them."""

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.compiled.streams import Streams
from mse.errors import InputError
from mse.model.de_la_mare.operations import ARRAYS
from mse.scaa import observations
from mse.scaa.data import FEMALE, MALE, Data, Design, Sampling, Stratum
from mse.scaa.dynamics import Projection, deviation_years, given_values, project
from mse.scaa.model import Model

MOST_AGED = 100_000


@attrs.frozen(kw_only=True, eq=False)
class Simulated:
    """One simulated data set, with the true trajectories and derived quantities behind it."""

    data: Data
    trajectories: dict[str, Floats]
    derived: dict[str, float]


def simulate_data(
    model: Model, sampling: Sampling, streams: Streams, *, noise: bool = True
) -> list[Simulated]:
    """Simulate one data set for each replicate of the random number source `streams`.

    If `noise` is false, there are no random deviations or sampling errors. A replicate uses the
    same random numbers for a given year in every scenario. A small age sample is therefore a subset
    of the larger sample that the same replicate would give.
    """
    count, values = streams.replicates.size, given_values(model)
    values["capacity.initial"] = np.full(count, values["capacity.initial"])
    for kind, years in deviation_years(model).items() if noise else ():
        draws = streams.normal(f"scaa {kind}", years)
        values |= {f"{kind}.{year}": row for year, row in zip(years, draws, strict=True)}
    with np.errstate(all="ignore"):
        projection = project(ARRAYS, model, values, sampling.catches)
    for cell, number in sampling.catches:
        if not np.all(projection.caught[cell] > 0.999 * number):
            raise InputError(
                f"the simulated stock cannot bear the catch of {cell.year}; raise "
                "capacity.initial, or lower the catches"
            )

    # An estimate is its median × exp(σ·ε), with ε standard normal.
    estimates = np.empty((len(sampling.surveys), count))
    for row, survey in enumerate(sampling.surveys):
        # A series may have several estimates in a year, each with its own error.
        twins = sum(other[:2] == survey[:2] for other in sampling.surveys[:row])
        error = streams.normal(f"scaa survey {twins} {survey.series}", [survey.year])[0] * noise
        median = observations.median_estimate(model, projection, values, survey)
        estimates[row] = median * ARRAYS.exp(survey.log_sd * error)

    # An age sample is multinomial over the sexes and age classes.
    aged: dict[Stratum, Floats] = {}
    for year, fleet, size in sampling.aged:
        chances = _chances(model, projection, dict(sampling.catches), year, fleet)
        counts = size * chances
        if noise:
            uniforms = streams.uniform(f"scaa ages {fleet}", year * MOST_AGED + np.arange(size))
            counts = _multinomial(chances, uniforms)
        for sex, by_age in enumerate(np.split(counts, model.population.sexes)):
            aged[Stratum(year, fleet, sex)] = by_age

    design = Design(catches=sampling.catches, surveys=sampling.surveys, samples=tuple(aged))
    samples = np.array(list(aged.values())).reshape(len(aged), len(model.age_classes), count)
    paths = {
        k: np.array(each) for k, each in observations.trajectories_of(model, projection).items()
    }
    derived = observations.derived_quantities(model, projection)
    return [
        Simulated(
            data=Data(design=design, estimates=estimates[:, at], aged=samples[:, :, at]),
            trajectories={name: each[:, at] for name, each in paths.items()},
            derived={k: float(np.broadcast_to(each, count)[at]) for k, each in derived.items()},
        )
        for at in range(count)
    ]


def _chances(
    model: Model, projection: Projection, catches: dict[Stratum, float], year: int, fleet: str
) -> Floats:
    """Return the probability that a sampled whale is of each sex and age class, by replicate.

    The probabilities sum to less than 1 if some whales' ages cannot be read.
    """
    cells = [Stratum(year, fleet, sex) for sex in (FEMALE, MALE)[: model.population.sexes]]
    caught = np.array([catches.get(cell, 0.0) for cell in cells])
    chances = []
    for cell, share in zip(cells, caught / caught.sum(), strict=True):
        numbers = observations.vulnerable(model, projection, cell)
        by_true_age = share * numbers / ARRAYS.total(numbers)
        # A matrix product is avoided because its rounding would depend on the number of replicates.
        ageing = observations.ageing_matrix(model, cell.sex)
        chances += [ARRAYS.total(row[:, None] * by_true_age) for row in ageing]
    return np.array(chances)


def _multinomial(chances: Floats, uniforms: Floats) -> Floats:
    """Return multinomial counts by class and replicate, given the class probabilities `chances`.

    `uniforms` has one uniform random number for each sampled whale and replicate, which decides
    that whale's class.
    """
    edges, counts = np.cumsum(chances, axis=0), np.empty_like(chances)
    for at in range(chances.shape[1]):
        classes = np.searchsorted(edges[:, at], uniforms[:, at])
        counts[:, at] = np.bincount(classes, minlength=len(chances) + 1)[:-1]
    return counts
