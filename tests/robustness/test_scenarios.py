"""Each robustness trial against the age-structured model, or a calculation by hand."""

import csv
import math

import numpy as np
import pytest
from scipy import stats

from mse import load_trials
from mse.definition.grids import data_folder
from mse.model.closed_loop import run_closed_loop
from mse.model.reference.plain_population import AgeStructuredPopulation
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch
from support.simulated_stock import LIFE_HISTORY

with open(data_folder() / "recruitment" / "antarctic-minke.csv") as file:
    MINKE = list(csv.DictReader(file))


def run(name, replicates=3, settings=None, seen=None):
    """A trial's world and outcome when all of need is allowed. `seen` collects the SLA's inputs."""
    (trial,) = load_trials(name, settings=settings)
    world = Batch(1, np.arange(1, replicates + 1)).world(trial)

    def policy(block):
        if seen is not None:
            seen.append(block)
        return np.full(replicates, block.need)

    return trial, world, run_closed_loop(trial, world, policy)


def wave(t):
    return math.sin(2 * math.pi * t / 40)


def by_age(trial, world, outcome, column, effects):
    """1+ numbers from 2016. Each effect is a function of t, for the step that arrives at year t."""
    draw = {name: world.draws.columns()[name][column] for name in LIFE_HISTORY}
    age = min(int(draw["parturition_age"]), 14)
    population = AgeStructuredPopulation(
        msyr=trial.population.msyr,
        density_lag=effects.get("lag", 0),
        **draw | {"parturition_age": age},
    )
    scale, male_share = effects.get("catches", 1), effects.get("male_share", 0.5)
    removals = [(scale * c.male, scale * c.female) for c in trial.history.catches if c.year >= 1950]
    for t, strikes in enumerate(outcome.strikes[:, column]):
        males, females = effects.get("bycatch", lambda t: (0, 0))(t)
        removals.append((strikes * male_share + males, strikes * (1 - male_share) + females))
    numbers = []
    for t, (males, females) in enumerate(removals, start=1951 - 2016):
        factor = {
            name: effects[name](t) if name in effects and t >= 0 else 1
            for name in ("K", "msyr", "mortality", "births")
        }
        population.carrying_capacity = draw["carrying_capacity"] * factor["K"]
        population.adult_survival = draw["adult_survival"] ** factor["mortality"]
        population.calf_survival = draw["calf_survival"] ** factor["mortality"]
        f, s = trial.population.msyr * factor["msyr"], draw["adult_survival"]
        balance = (1 - f) ** (1 - age) * (1 - s * (1 - f)) / (1 - s)
        population.resilience = (balance - 1) / (1 - 0.6**population.compensation)
        population.step(males, females, birth_multiplier=factor["births"])
        numbers.append(population.one_plus)
    return numbers[-101:]


EFFECTS = {
    "GR01": {"K": lambda t: 1 - t / 200},
    "GR02": {"K": lambda t: 1 + t / 100},
    "GR03": {"K": lambda t: 1 if t < 30 else 0.5},
    "GR04": {"K": lambda t: 1 - 0.5 * wave(t)},
    "GR05": {"msyr": lambda t: 1 - t / 200},
    "GR06": {"msyr": lambda t: 1 if t < 30 else 0.5},
    "GR07": {"msyr": lambda t: 1 - 0.5 * wave(t)},
    "GR08": {"mortality": lambda t: 1 + t / 400},
    "GR09": {"mortality": lambda t: 1 if t < 30 else 1.25},
    "GR10": {"mortality": lambda t: 1 + 0.25 * wave(t)},
    "GR13": {"catches": 2},
    "GR14": {"catches": 0.5},
    "GR15": {"lag": 10},
    "GR21": {"births": lambda t: 1 if t < 10 else 0.7},
    "GR22": {"births": lambda t: 1 if t < 10 else 1.3},
    "GR23": {"births": lambda t: float(MINKE[min(t, 40)]["i_stock"])},
    "GR24": {"births": lambda t: float(MINKE[min(t, 40)]["p_stock"])},
}


def assert_follows(ran, effects_of):
    for column, got in enumerate(ran[2].numbers.one_plus.T):
        assert got == pytest.approx(by_age(*ran, column, effects_of(column)), rel=1e-6)
    assert ran[2].numbers.one_plus[:, 0] != pytest.approx(by_age(*ran, 0, {}), rel=1e-4)


@pytest.mark.parametrize("msyr", [1, 4])
@pytest.mark.parametrize("scenario", EFFECTS)
def test_the_population_follows_the_age_structured_model(scenario, msyr):
    assert_follows(run(f"{scenario}-{msyr}B"), lambda _: EFFECTS[scenario])


def test_the_recruitment_series_are_those_of_the_paper():
    rows = {row["antarctic_year"]: (row["year"], row["i_stock"], row["p_stock"]) for row in MINKE}
    assert list(rows) == [str(year) for year in range(1970, 2011)]
    assert rows["1970"] == ("2016", "1.0000", "1.0000")
    assert rows["1999"] == ("2045", "1.7960", "0.8030")
    assert rows["2010"] == ("2056", "1.5430", "0.7387")


def test_births_deviate_lognormally_each_year():
    ran = run("GR25-2B")
    normal = ran[1].streams.normal("birth deviation", range(2016, 2117))
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.01
    assert_follows(ran, lambda i: {"births": lambda t: math.exp(0.25 * normal[t, i])})


def test_k_steps_in_years_1_11_21_and_holds_between():
    ran = run("GR26-4B")
    steps = 0.1 * ran[1].streams.normal("capacity step", range(2017, 2117, 10))
    assert_follows(ran, lambda i: {"K": lambda t: math.exp(steps[: (t + 9) // 10, i].sum())})


def test_bycatch_and_the_sex_ratio_of_strikes():
    settings = {"hunt.male_share": 0.2, "hunt.bycatch": [2, 12], "hunt.bycatch_male_share": 0.75}
    effects = {"male_share": 0.2, "bycatch": lambda t: (1.5 + 0.075 * t, 0.5 + 0.025 * t)}
    seen = []
    assert_follows(run("GF01-4B", settings=settings, seen=seen), lambda _: effects)
    assert seen[1].male_strikes[-1] == pytest.approx(0.2 * seen[0].need / 6)
    assert seen[1].bycatch[-1] == pytest.approx(effects["bycatch"](5))


def test_the_sla_sees_recorded_catches_and_the_model_is_fitted_to_true_ones():
    seen = []
    _, world, _ = run("GR13-1B", 400, seen=seen)
    assert list(seen[0].strikes[[4, -1], 0]) == [36, 9]
    _, base, _ = run("GF01-1B", 400)
    assert np.median(world.draws.initial_one_plus) > 1.1 * np.median(base.draws.initial_one_plus)


def future_estimates(name, replicates):
    return run(name, replicates)[2].surveys.estimates[4:]


@pytest.mark.parametrize(("scenario", "last"), [("GR11", 1.5), ("GR12", 0.5)])
def test_bias_drifts_in_future_estimates_alone(scenario, last):
    biased, base = run(f"{scenario}-2B", 20)[2].surveys, run("GF01-2B", 20)[2].surveys
    bias = 1 + (last - 1) * np.maximum(base.years - 2016, 0) / 100
    assert biased.estimates == pytest.approx(bias[:, None] * base.estimates)
    assert np.array_equal(biased.cvs, base.cvs)


@pytest.mark.parametrize(
    ("scenario", "probability", "shapes"),
    [("GF01", 0.5, (3, 7)), ("GR17", 0.75, (3, 7)), ("GR18", 0.5, (1, 9)), ("GR19", 0.5, (6, 4))],
)
def test_partial_presence(scenario, probability, shapes):
    whole, seen = future_estimates("GR16-4B", 500), future_estimates(f"{scenario}-4B", 500)
    shares = seen[whole > 0] / whole[whole > 0]
    partial = shares[shares < 1]
    assert stats.binomtest(partial.size, shares.size, probability).pvalue > 0.001
    assert stats.kstest(partial, stats.beta(*shapes).cdf).pvalue > 0.001


def test_a_survey_is_repeated_next_year_exactly_when_its_estimate_halves():
    surveys = run("GR20-2B", 200)[2].surveys
    assert list(surveys.years[4:8]) == [2023, 2024, 2035, 2036]
    for estimates in surveys.estimates.T:
        previous = 465
        for scheduled, repeat in estimates[4:].reshape(-1, 2):
            assert np.isnan(repeat) != (scheduled < previous / 2)
            previous = scheduled if np.isnan(repeat) else repeat
    assert 0.1 < np.isfinite(surveys.estimates[5::2]).mean() < 0.5
    assert np.array_equal(surveys.estimates[4::2], future_estimates("GF01-2B", 200))


def test_a_repeated_survey_is_released_after_the_usual_lag():
    seen = []
    run("GR20-2B", settings={"surveys.first_year": 2020}, seen=seen)
    assert [(b.year, b.survey_years[-1]) for b in seen[1:3]] == [(2022, 2020), (2028, 2021)]


def test_a_repeated_survey_puts_off_the_overdue_rule():
    # The block of 2034 starts 11 years after the survey of 2023, and 10 after its repeat.
    seen = []
    outcome = run("GR20-2B", 300, {"surveys.interval": 18}, seen)[2]
    repeated = np.isfinite(outcome.surveys.estimates[5])
    assert 0 < repeated.sum() < repeated.size
    shares = outcome.strikes[2034 - 2016 : 2040 - 2016] * 6 / seen[3].need
    assert np.allclose(shares[:, repeated], 1)
    assert np.allclose(shares[:, ~repeated].T, [1, 1, 1, 0, 0, 0])


@pytest.mark.parametrize("trial", load_trials("GR*-2C"), ids=lambda trial: trial.name)
def test_no_digit_depends_on_the_batch(trial):
    sla = resolve_sla("lwFc")
    together = Batch(1, np.arange(1, 20)).outcome(sla, trial)
    for numbers in (np.array([11]), np.array([19, 2, 9])):
        apart = Batch(1, numbers).outcome(sla, trial)
        assert np.array_equal(apart.numbers.one_plus, together.numbers.one_plus[:, numbers - 1])
        assert np.array_equal(apart.limits, together.limits[:, numbers - 1])
