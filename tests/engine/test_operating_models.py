"""A new operating model needs one class and one entry in the register, and nothing else."""

import ast
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import mse
from mse.definition.history import Catch, Survey
from mse.definition.models import MODELS, OPTIONAL_FEATURES, ModelEntry
from mse.definition.settings import SETTINGS
from mse.model.operating_model import Levels, OperatingModel, Start, future_bycatch
from mse.model.past_deaths import PastDeaths

ROOT = Path(__file__).parents[2]
MSYR, CATCH, STRIKES = 0.02, 40, 15
SETTINGS_OF_TRIAL = {
    **{"years.start": 2000, "years.management": 2006, "years.horizon": 12},
    "history.catches": [Catch(year=y, male=CATCH / 2, female=CATCH / 2) for y in range(2000, 2006)],
    "history.surveys": [Survey(year=2004, estimate=3000, cv=0.2)],
    **{"population.model": "logistic", "population.msyr": MSYR},
    **{"priors.adult_survival": [], "priors.calving_interval": [], "priors.parturition_age": []},
    **{"priors.carrying_capacity": [8000, 9000], "priors.additional_cv": [0, 0]},
    **{"surveys.first_year": 2006, "surveys.interval": 2, "surveys.cv": 0.3, "hunt.need": 60},
}


@attrs.define
class LogisticPopulation:
    number: np.ndarray
    capacity: np.ndarray
    rate: float
    removals: np.ndarray

    def advance(self, strikes, one_plus, mature_females):
        for row in range(len(one_plus)):
            growth = self.rate * self.number * (1 - self.number / self.capacity)
            taken = self.removals[row] + (0 if strikes is None else strikes[row])
            self.number = np.maximum(self.number + growth - taken, 0)
            one_plus[row], mature_females[row] = self.number, self.number / 2
        self.removals = self.removals[len(one_plus) :]

    def copy(self):
        return attrs.evolve(self)


@attrs.frozen
class LogisticPast:
    one_plus: np.ndarray
    mature_depletion: np.ndarray
    shortfall: np.ndarray


class LogisticModel(OperatingModel):
    """Schaefer's model, with r = 2·MSYR and no ages or sexes."""

    def _from(self, number, draws, removals):
        rate = 2 * self.population.msyr
        return LogisticPopulation(number, draws.carrying_capacity, rate, removals.sum(axis=1))

    def project_past(self, draws, removals, event_survival):
        one_plus, females = np.empty((2, len(removals) + 1, len(draws)))
        one_plus[0] = draws.initial_one_plus
        self._from(draws.initial_one_plus, draws, removals).advance(None, one_plus[1:], females[1:])
        return LogisticPast(one_plus, one_plus / draws.carrying_capacity, 1.0 * (one_plus[-1] == 0))

    def start(self, trial, draws, streams):
        past = self.project_past(draws, PastDeaths.of(trial).removals(draws), 1).one_plus
        capacity = draws.carrying_capacity
        return Start(
            population=self._from(past[-1], draws, future_bycatch(trial)),
            past_one_plus=past,
            past_mature_females=past / 2,
            one_plus_levels=Levels(capacity=capacity, at_msyl=capacity / 2),
            mature_female_levels=Levels(capacity=capacity / 2, at_msyl=capacity / 4),
        )


@pytest.fixture
def trial(monkeypatch):
    monkeypatch.setitem(MODELS, "logistic", ModelEntry(f"{__name__}:LogisticModel"))
    return mse.Trial.from_settings("fourth", SETTINGS_OF_TRIAL)


def projected(number, capacity, catch, years):
    for _ in range(years):
        number = number + 2 * MSYR * number * (1 - number / capacity) - catch
    return number


def run(trial, **options):
    sla = f"constant,strikes={STRIKES}"
    return mse.run_trials(sla, trial, replicates=50, jobs=1, **options)


def test_a_fourth_model_is_conditioned(trial):
    found = mse.condition(trial, replicates=400)
    draws = found.draws
    reached = projected(draws["one_plus_2000"], draws["carrying_capacity"], CATCH, 4)
    np.testing.assert_allclose(draws["one_plus_2004"], reached, rtol=1e-12)
    # With one survey, the posterior of abundance is lognormal with the survey's mean and CV.
    assert reached.mean() == pytest.approx(3000, rel=3 * 0.2 / 400**0.5)
    assert np.log(reached).std() == pytest.approx(0.2, rel=0.1)
    assert not {"adult_survival", "calving_interval"} & set(found.parameters["parameter"])


def test_a_fourth_model_runs_a_trial_on_its_own_or_on_given_draws(trial):
    draws = mse.condition(trial, replicates=50).draws
    capacity = draws["carrying_capacity"]
    first = projected(draws["one_plus_2000"], capacity, CATCH, 6)
    expected = projected(first, capacity, STRIKES, 12) / first
    draws.to_csv("draws.csv", index=False)
    for results in (run(trial), run(trial, parameters="draws.csv")):
        np.testing.assert_allclose(results.replicates()["D10"], expected, rtol=1e-6)


def test_repeated_draws_are_noticed_when_the_life_history_is_blank(trial):
    twice = pd.concat([mse.condition(trial, replicates=25).draws] * 2)
    with pytest.warns(mse.MseWarning, match="only 25 of the 50 given draws"):
        run(trial, parameters=twice.assign(draw=range(1, 51)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"births.noise_sd": 0.5}, 'cannot be combined with population.model = "logistic"'),
        ({"priors.adult_survival": [0.9, 0.99]}, "whose life history is not drawn from priors"),
        ({"rmp.maturity": [6, 1]}, 'needs population.model = "rmp"'),
        ({"population.model": "logistik"}, "did you mean 'logistic'"),
    ],
)
def test_settings_that_a_model_does_not_implement_are_refused(trial, changes, message):
    with pytest.raises(mse.InputError, match=message):
        trial.with_settings(changes)


def test_the_register_names_only_settings_that_exist():
    for prefix in OPTIONAL_FEATURES:
        assert any(key.startswith(prefix) for key in SETTINGS), prefix
    for entry in MODELS.values():
        assert set(entry.features) <= set(OPTIONAL_FEATURES)


def test_no_module_compares_the_name_of_a_model():
    """The plain reference is the twin of one model, and refuses the others by name."""

    def is_about_a_model(node):
        if isinstance(node, ast.Attribute):
            return ast.unparse(node).endswith("population.model")
        if isinstance(node, ast.Subscript | ast.Call):
            return ast.unparse(node).endswith(("['population.model']", "('population.model')"))
        # "pella-tomlinson" is also the name of a birth curve.
        return isinstance(node, ast.Constant) and node.value in MODELS.keys() - {"pella-tomlinson"}

    found = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "mse").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Compare | ast.Match) and any(map(is_about_a_model, ast.walk(node)))
    }
    assert found == {"mse/model/reference/plain_trial.py"}
