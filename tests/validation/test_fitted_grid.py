import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc

import mse
from mse.definition.grids import shipped_grids
from mse.validation.open_points import OPEN_SETTINGS, stored_fit, with_open_settings
from mse.validation.published import GROUPS

fitting = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "fit_witting.py"))


def test_the_grid_differs_from_the_evaluation_trials_only_where_it_is_marked_calibrated():
    evaluation, fitted = mse.load_trials(), mse.load_trials(grid="witting-2017")
    assert [trial.name for trial in fitted] == [trial.name for trial in evaluation]
    changed = set()
    for old, new in zip(evaluation, fitted, strict=True):
        for key, value in new.settings().items():
            if value != old.setting(key):
                changed.add(key)
                assert new.sources[key].mark == "calibrated"
            else:
                assert new.sources.get(key) == old.sources.get(key)
    assert changed == {"surveys.cv", "surveys.partial_share", "births.noise_sd"}


def test_the_shipped_grid_is_the_stored_fit():
    _, values = stored_fit("nothing")
    assert mse.load_trials(grid="witting-2017") == with_open_settings(mse.load_trials(), values)
    assert shipped_grids()["witting-2017"].read_text("utf-8") == fitting["grid_text"](values)


def test_a_name_alone_is_the_evaluation_trial():
    assert [trial.surveys.cv for trial in mse.load_trials("GF01-1B,GF08-2*")] == [0.35] * 4


def test_the_open_settings_start_from_the_evaluation_grid():
    defaults = {name: setting.default for name, setting in OPEN_SETTINGS.items()}
    assert with_open_settings(mse.load_trials(), defaults) == mse.load_trials()


@pytest.mark.parametrize("left_out", ["nothing", *GROUPS])
def test_no_fit_chooses_more_than_four_things(left_out):
    reading, values = stored_fit(left_out)
    assert 1 <= len(values) + (reading.name != "ours") <= 4


def test_the_fit_recovers_known_settings_and_leaves_the_others():
    def numbers(cv, probability, share):
        return np.array([cv + share, cv * probability, probability - share, np.exp(cv)])

    names = ("survey CV", "π", "mean share present")
    points = qmc.Sobol(3, rng=1).random(64)
    settings = qmc.scale(points, [0.25, 0.2, 0.05], [0.6, 0.85, 0.4])
    surface = fitting["Surface"].through(names, points, numbers(*settings.T).T)
    observed, covariance = numbers(0.42, 0.5, 0.15), 1e-4 * np.eye(4)
    values, chi_squared = fitting["best_settings"]([surface], observed, covariance, 3)
    assert values == {"survey CV": 0.42, "mean share present": 0.15}
    assert chi_squared < 0.01


def test_an_error_that_the_numbers_share_moves_no_setting():
    points = np.linspace(0, 1, 32)[:, None]
    surface = fitting["Surface"].through(["π"], points, np.repeat(0.2 + 0.65 * points, 4, axis=1))
    observed, own = np.full(4, 0.6), 1e-4 * np.eye(4)
    assert fitting["best_settings"]([surface], observed, own, 1)[0] == {"π": 0.6}
    assert fitting["best_settings"]([surface], observed, own + 0.01, 1)[0] == {}
