"""Each numeric setting of a model file, with the mistakes that people make in writing it."""

import json
from pathlib import Path
from unittest.mock import Mock

import pytest

from mse import scaa
from mse.definition.declaring import declared_settings
from mse.errors import InputError, recorded_warnings
from mse.scaa import experiment
from mse.scaa.experiment_settings import (
    EXPERIMENT_SETTINGS,
    MortalitySettings,
    RecruitmentSettings,
    experiment_settings,
)
from mse.scaa.model import setting_named
from mse.scaa.model_file import read_model_file, shipped_models
from mse.scaa.model_settings import NAMED_SECTIONS, SECTIONS
from support.command import mse
from support.scaa_models import small_file

# For each setting: a right value, and then some mistakes. Those are a percentage for a fraction,
# an absolute number for a factor or the reverse, a calendar year for a duration or the reverse,
# months for years, a survival rate for a mortality rate, and a total for a yearly value.
YEAR = (2000, 10)
SELECTIVITY = {
    "half_age": (5, 60, 1995),
    "rise": (4, 48, 0.05),
    "plateau": (8, 96),
    "fall": (4, 48),
    "timing": (0.5, 6, 50),
    "age_weight": (0.3, 30),
}
VALUES = {
    "years.first": (1990, 90),
    "years.last": (2015, 25),
    "population.sexes": (1, 0.5, 50),
    "population.max_age": (40, 480),
    "population.maturity": ([5, 7], [0.5, 0.95], [60, 84]),
    "population.msyr": (0.04, 4, 0.0004),
    "population.resilience": (0.8, 80, 0.008),
    "population.msyl": (0.65, 65, 6500),
    "population.depensation": (0.1, 10, 1000),
    "growth.asymptotic_length": (12, 1200, 12_000, 1),
    "growth.rate": (0.02, 2, 15),
    "growth.intercept": (-4, 4, -48),
    "growth.coefficient": (0.008, 8, 8e-9),
    "growth.power": (2.9, 1 / 3),
    "growth.length_cv": (0.05, 5),
    "mortality.juvenile": (0.05, 5, 0.95),
    "mortality.juvenile_decay": (0.5, 50),
    "mortality.floor": (0.06, 6, 0.94, 0.0006),
    "mortality.senescent": (0.03, 3),
    "mortality.senescent_age": (40, 0.4, 480),
    "mortality.density_dependence": (0.1, 10),
    "capacity.initial": (20_000, 1, 20),
    "capacity.peak": (0.1, 10, -30, 15_000),
    "capacity.half_year": YEAR,
    "capacity.rise": (10, 2010),
    "capacity.plateau": (10, 2010),
    "capacity.fall": (10, 2010),
    "capacity.step_sd": (0.01, 1, 500),
    "capacity.first_step": YEAR,
    "capacity.step_years": (5, 2005),
    "capacity.noise_sd": (0.01, 1, 500),
    "births.deviation_sd": (0.02, 2, 25),
    "births.first_deviation": YEAR,
    "births.multiplier": tuple(
        {"years": [2000, 2001], "values": values}
        for values in ([1, 0.7], [100, 70], [0, -0.3], [12, 8])
    ),
    "births.regulated_until": YEAR,
    "ageing.error_cv": (0.1, 10, 2),
    "ageing.error": tuple([[age, age, sure] for age in range(1, 13)] for sure in (1, 100)),
    "ageing.readability": ([[1, 0.8, 0.7]], [[1, 80, 70]], [[1995, 0.8, 0.7]]),
    "ageing.youngest": (3, 36),
    "ageing.oldest": (10, 120),
    "change.before": ([1991, 1994], [1, 4]),
    "change.after": ([2011, 2014], [21, 24]),
    "fitting.catch_cv": (0.02, 2),
    "fitting.deviation_phase": (3, 1990),
    "fitting.restarts": (5, -1),
    "fitting.dither": (1.5, 20, 0.1),
    "fitting.rounds": (20, 0),
    **{f"fleets.hunt.{name}": values for name, values in SELECTIVITY.items()},
    **{f"series.air.{name}": values for name, values in SELECTIVITY.items()},
    "series.air.bias": (0.8, 80, -0.2, 8000),
}
EXPERIMENT_VALUES = {
    MortalitySettings: {
        "assumed_msyrs": ([0.01, 0.04], [1, 4], [0.0001]),
        "additional_ages.first_year": YEAR,
        "additional_ages.msyr_bounds": ([0.005, 0.1], [0.5, 10]),
    },
    RecruitmentSettings: {
        "first_year": YEAR,
        "assessed_after": ([10], [2010]),
        "sample_sizes": ([80], [8000]),
        "msyrs": ([0.01], [1], [0.0001]),
    },
}
# With these, the small model uses every setting.
CONTEXT = {
    "population.hold": "resilience",
    "population.recruitment": "beverton-holt",
    "mortality.juvenile": 0.1,
    "mortality.senescent": 0.1,
    "mortality.senescent_form": "rate",
    "births.deviation_sd": 0.2,
    "fitting.catches": "estimated",
    **{
        key: values[0]
        for key, values in VALUES.items()
        if key.startswith(("growth.", "capacity.", "fleets.", "series."))
    },
}


def messages_of(function, *arguments):
    """Return the warnings of a call, and its refusal if there is one."""
    with recorded_warnings() as messages:
        try:
            function(*arguments)
        except InputError as error:
            messages.append(str(error))
    return messages


def numeric(settings):
    return {name for name, setting in settings.items() if setting.metadata["quantities"]}


def test_every_numeric_setting_has_values_to_try():
    named = {"fleets.hunt": NAMED_SECTIONS["fleets"], "series.air": NAMED_SECTIONS["series"]}
    assert VALUES.keys() == {
        f"{section}.{name}"
        for section, kind in (SECTIONS | named).items()
        for name in numeric(declared_settings(kind))
    }
    for kind, settings in EXPERIMENT_SETTINGS.items():
        assert EXPERIMENT_VALUES[kind].keys() == numeric(settings)


@pytest.mark.parametrize("key", VALUES)
def test_a_mistake_is_named_with_the_settings_meaning(key):
    path, (right, *mistakes) = small_file(), VALUES[key]
    assert messages_of(read_model_file, path, CONTEXT | {key: right}) == []
    for mistake in mistakes:
        said = " ".join(messages_of(read_model_file, path, CONTEXT | {key: mistake}))
        if key not in ("growth.asymptotic_length", "growth.coefficient"):
            assert f"{key}: " in said, mistake
            assert setting_named(key).metadata["meaning"] in said, mistake
        else:
            assert "growth: a fully grown animal would weigh" in said, mistake


@pytest.mark.parametrize("kind", EXPERIMENT_VALUES)
def test_a_mistake_in_an_experiments_setting_is_named_with_its_meaning(kind):
    def messages(changes):
        settings = {}
        right = {name: values[0] for name, values in EXPERIMENT_VALUES[kind].items()}
        for name, value in (right | changes).items():
            table, _, part = name.partition(".")
            key = f"experiment.{table}"
            settings[key] = settings.get(key, {}) | {part: value} if part else value
        return messages_of(experiment_settings, read_model_file(small_file(), settings), kind)

    assert messages({}) == []
    for name, (_, *mistakes) in EXPERIMENT_VALUES[kind].items():
        for mistake in mistakes:
            (message,) = messages({name: mistake})
            assert f"experiment.{name}: " in message
            assert EXPERIMENT_SETTINGS[kind][name].metadata["meaning"] in message


@pytest.fixture
def _no_fits(monkeypatch):
    """An experiment reads its settings and makes its arms, but simulates and fits nothing."""
    pytest.importorskip("casadi")
    for method in ("check", "run"):
        monkeypatch.setattr(experiment.Experiment, method, Mock())


@pytest.mark.usefixtures("_no_fits")
@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_models_settings_give_no_warning(name):
    run = scaa.mortality_experiment if "mortality" in name else scaa.recruitment_experiment
    assert messages_of(lambda: run(name, replicates=2)) == []


@pytest.mark.usefixtures("_no_fits")
def test_a_scenarios_setting_is_checked_too():
    extra = "experiment = { first_year = 2000, assessed_after = [5], sample_sizes = [0], "
    extra += "msyrs = [0.02] }\nscenarios.biased.series.air.bias = 80"
    (message,) = messages_of(lambda: scaa.recruitment_experiment(small_file(extra), replicates=2))
    assert "scenarios.biased.series.air.bias: 80 is outside the plausible range" in message


def test_an_implausible_value_is_used_and_its_warning_is_kept():
    done = mse("scaa", "simulate", small_file(), "--set", "series.air.bias=80", "--out", "made")
    (message,) = json.loads(Path("made/manifest.json").read_text())["warnings"]
    assert "Did you mean 0.8?" in message
    assert (done.status, message in done.err) == (0, True)


def test_an_absurd_value_is_refused_even_if_its_bounds_suit_it():
    with pytest.raises(InputError, match=r"capacity\.initial: must be at least 10, not 1;"):
        read_model_file(small_file(), {"capacity.initial": {"value": 1, "bounds": [0.5, 2]}})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"population.msyr": None}, "population.msyr: must be given"),
        ({"population.msyr": 0.02, "population.resilience": 1}, "but not both"),
        ({"population.resilience": 1}, 'needs population.hold = "resilience"'),
    ],
)
def test_productivity_is_given_in_exactly_one_way(settings, message):
    with pytest.raises(InputError, match=message):
        read_model_file(small_file(), settings)
