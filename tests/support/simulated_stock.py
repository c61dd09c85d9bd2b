"""A stock unlike the shipped one, and surveys simulated from known parameters.

The simulation uses numpy's generator and the age-structured model, not the code that conditions.
"""

import math

import numpy as np

from mse import Trial
from mse.compiled.streams import Streams
from mse.definition.history import Catch, Survey
from mse.model.conditioning.likelihood import past_one_plus
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.reference.plain_population import AgeStructuredPopulation

START, MANAGEMENT = 1965, 2025
ANCHOR = Survey(year=2010, estimate=5000, cv=0.15)
CATCHES = tuple(
    Catch(year=year, male=70 if year < 1985 else 8, female=110 if year < 1985 else 14)
    for year in range(START, MANAGEMENT)
)
SETTINGS = {
    "years.start": START,
    "years.management": MANAGEMENT,
    "years.horizon": 40,
    "history.catches": CATCHES,
    "population.msyr": 0.03,
    "priors.adult_survival": (0.9, 0.98),
    "priors.calving_interval": (1.2, 2.5),
    "priors.parturition_age": (5, 10),
    "priors.carrying_capacity": (2000, 25000),
    "priors.additional_cv": (0, 0.3),
    "priors.anchor_year": ANCHOR.year,
    "surveys.first_year": 2027,
    "surveys.interval": 5,
    "surveys.cv": 0.25,
    "surveys.partial_share": (4, 4),
    "hunt.need": 40,
    "hunt.block_years": 5,
}
# With the anchor, 25 surveys: (year, kind, series, cv).
DESIGN = (
    *((year, "absolute", "", 0.2) for year in (1975, 1984, 1993, 2001, 2016, 2023)),
    *((year, "partial", "", 0.3) for year in (1980, 1997, 2019)),
    *((year, "relative", "shore", 0.12) for year in range(1978, 2025, 5)),
    *((year, "relative", "ship", 0.2) for year in range(2000, 2025, 5)),
)
SCALES = {"": 1.0, "shore": 0.04, "ship": 3.0}
LIFE_HISTORY = (
    "parturition_age",
    "calf_survival",
    "adult_survival",
    "carrying_capacity",
    "initial_one_plus",
)
TRUTH = {
    "parturition_age": 7,
    "calf_survival": 0.7,
    "adult_survival": 0.95,
    "carrying_capacity": 9000.0,
    "initial_one_plus": 4150.0,
    "additional_cv": 0.1,
}


def trial_with(surveys, **changes):
    """The stock with the anchor and these surveys. Write a setting's dot as two underscores."""
    every = tuple(sorted([ANCHOR, *surveys], key=lambda survey: survey.year))
    changed = {key.replace("__", "."): value for key, value in changes.items()}
    return Trial.from_settings("simulated", SETTINGS | {"history.surveys": every} | changed)


def true_numbers(truth):
    """The 1+ number by year."""
    population = AgeStructuredPopulation(
        msyr=SETTINGS["population.msyr"],
        **{name: truth[name] for name in LIFE_HISTORY if name != "parturition_age"},
        parturition_age=int(truth["parturition_age"]),
    )
    numbers = {}
    for catch in CATCHES:
        numbers[catch.year] = population.one_plus
        population.step(catch.male, catch.female)
    return numbers


def log_variance(truth, numbers, year, cv):
    def spread(year):
        return 0.1 + 0.013 * truth["carrying_capacity"] / numbers[year]

    return cv**2 + truth["additional_cv"] ** 2 * spread(year) / spread(ANCHOR.year)


def simulated_surveys(truth, random, design=DESIGN):
    numbers, surveys = true_numbers(truth), []
    for year, kind, series, cv in design:
        share = random.beta(*SETTINGS["surveys.partial_share"]) if kind == "partial" else 1
        error = random.lognormal(0, math.sqrt(log_variance(truth, numbers, year, cv)))
        estimate = SCALES[series] * share * numbers[year] * error
        surveys.append(Survey(year=year, estimate=estimate, cv=cv, kind=kind, series=series))
    return surveys


def calibration_ranks(data_sets, design, draws=99):
    """For each data set, the share of the posterior under the true value of each quantity.

    The truths come from the prior, so a right posterior makes these uniform (Talts et al. 2018).
    """
    truths = sample_posterior(trial_with([]), Streams(77, np.arange(1, data_sets + 1))).columns()
    random, ranks = np.random.default_rng(5), []
    for number in range(data_sets):
        truth = {name: values[number] for name, values in truths.items()}
        trial = trial_with(simulated_surveys(truth, random, design))
        found = sample_posterior(trial, Streams(number, np.arange(1, draws + 1)))
        latest = past_one_plus(ConditioningProblem.of(trial), found)[-2]
        own = {name: np.mean(values < truth[name]) for name, values in found.columns().items()}
        del own["parturition_age"]
        ranks.append(own | {"latest": np.mean(latest < true_numbers(truth)[MANAGEMENT - 1])})
    return {name: np.array([each[name] for each in ranks]) for name in ranks[0]}
