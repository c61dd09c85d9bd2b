"""A start at K, an MSYR of the mature, a die-off and other priors, against the IWC's program."""

import numpy as np
import pytest

import mse
from mse.model.draws import Draws
from support.engine import batch, outcome, trial
from support.expected import implausible, may_warn

DIE_OFF = {"history__die_off_years": [2013], "priors__die_off": 0.2}
FROM_K = DIE_OFF | {
    "history__catch_multiplier": 10,
    "priors__initial_depletion": 1,
    "priors__carrying_capacity": [7000, 60000],
    "priors__msyr": {"distribution": "log-uniform", "range": [0.01, 0.05]},
    "priors__adult_survival": {
        "distribution": "normal",
        "range": [0.9, 0.995],
        "mean": 0.96,
        "sd": 0.02,
    },
    "priors__additional_cv": {"distribution": "beta", "range": [0, 1], "shapes": [2, 8]},
}
MATURE = DIE_OFF | {
    "population__msyr_of": "mature",
    "priors__carrying_capacity": {"distribution": "log-uniform", "range": [2000, 20000]},
    "priors__parturition_age": {"distribution": "normal", "range": [5, 12], "mean": 8, "sd": 2},
}
COLUMNS = ("parturition_age", "calf_survival", "adult_survival", "carrying_capacity")

pytestmark = pytest.mark.filterwarnings("ignore:.*(takes its place|a value that names)")


# The numbers are the program's, at t = 0, 30 and 100 with strikes equal to need.
@pytest.mark.parametrize(
    ("settings", "life", "others", "one_plus", "mature_females", "msyls"),
    [
        (
            FROM_K,
            (15, 0.8333766408, 0.9465372005, 7441.867965),
            {"initial_one_plus": 7441.867965, "msyr": 0.0156420475},
            [3622, 4723, 6346],
            [672, 942, 1412],
            [0.6, 0.48269],
        ),
        (
            MATURE,
            (9, 0.6760160493, 0.9526948435, 15860.190374),
            {"initial_one_plus": 886.250111},
            [3799, 8221, 15730],
            [1001, 2215, 5241],
            [0.72581, 0.6],
        ),
    ],
    ids=["from K", "mature"],
)
@may_warn(implausible("history.catch_multiplier"))
def test_numbers_are_the_programs(settings, life, others, one_plus, mature_females, msyls):
    chosen = trial("GF01-4B", **settings)
    draws = Draws(**dict(zip(COLUMNS, life, strict=True)), **others, additional_cv=0, die_off=0.2)
    numbers = outcome("need", chosen, draws=draws).numbers
    assert numbers.one_plus[[0, 30, 100], 0] == pytest.approx(one_plus, abs=1, rel=5e-4)
    assert numbers.mature_females[[0, 30, 100], 0] == pytest.approx(mature_females, abs=1, rel=5e-4)
    start = batch(draws=draws).world(chosen).start
    levels = (start.one_plus_levels, start.mature_female_levels)
    assert np.ravel([each.at_msyl / each.capacity for each in levels]) == pytest.approx(
        msyls, abs=5e-4
    )


@pytest.mark.parametrize("settings", [FROM_K, MATURE], ids=["from K", "mature"])
@may_warn(implausible("history.catch_multiplier"))
def test_the_options_come_back_from_an_export(settings, tmp_path):
    chosen = trial("GF01-4B", **settings)
    mse.export_iwc_trial(chosen, tmp_path / "out", replicates=20)
    imported = mse.import_iwc_trial(tmp_path / "out", tmp_path / "back")
    (back,) = mse.load_trials(imported.trial_file)
    assert (back.priors, back.history.die_off_years) == (chosen.priors, (2013,))
    runs = (
        mse.run_trials("interim", each, replicates=20, parameters=draws).replicates().D10
        for each, draws in ((chosen, None), (back, imported.parameters))
    )
    assert next(runs).tolist() == pytest.approx(next(runs).tolist(), rel=1e-9)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (DIE_OFF | {"history__die_off_years": [1999]}, "history.die_off_years"),
        (DIE_OFF | {"priors__die_off": [0.1, 0.2]}, "priors.die_off"),
        ({"priors__loss_rate": 0.1}, "priors.loss_rate"),
        ({"history__high_catches": [{"year": 1960, "male": 50, "female": 50}]}, "high_catches"),
        ({"hunt__use": 0.5}, "hunt.use"),
        ({"hunt__agreed_limits": [19]}, "hunt.agreed_limits"),
        (
            {"priors__final_depletion": 0.5, "history__surveys": [], "surveys__first_year": 2015},
            "priors.final_depletion",
        ),
    ],
)
def test_what_the_program_lacks_is_refused(settings, named, tmp_path):
    with pytest.raises(mse.InputError, match=f"cannot express .*{named}"):
        mse.export_iwc_trial(trial(**settings), tmp_path)


@pytest.mark.parametrize(
    "settings",
    [
        {"priors__initial_depletion": 1},
        {"priors__initial_depletion": [0.5, 1]},
        {"priors__msyr": {"distribution": "normal", "range": [0, 0.07], "mean": 0.02, "sd": 0.01}},
        {"history__survey_covariance": [{"years": [2005, 2007], "matrix": [[1, 0.5], [0.5, 1]]}]},
    ],
)
def test_what_it_would_condition_otherwise_is_refused_for_conditioning(settings, tmp_path):
    with pytest.raises(mse.InputError, match="cannot condition"):
        mse.export_iwc_trial(trial(**settings), tmp_path, conditioning=True)
