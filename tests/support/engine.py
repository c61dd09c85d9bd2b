from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

from mse import MseWarning, load_trials
from mse.model.draws import OPTIONAL_PARAMETERS, Draws
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch
from mse.validation import published

DATA = Path(__file__).parents[1] / "data"
MSYR_CODES = {0.01: 1, 0.025: 2, 0.04: 4, 0.07: 7}


def trial(name="GF01-1B", **settings):
    """A shipped trial. `hunt__need=5` changes the setting `hunt.need`."""
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return load_trials(name, settings=changes)[0]


def noisy_trial(**settings):
    """A trial whose surveys are so imprecise that they test an SLA on extreme estimates."""
    with pytest.warns(MseWarning, match="surveys.cv: 1.5 is outside the plausible range"):
        return trial("GF08-1B", surveys__repeat_below=0.5, surveys__cv=1.5, **settings)


def iwc_table(name):
    """A table of the IWC program's numbers: the tests' own, or else the one that ships."""
    path = DATA / f"iwc-{name}.csv"
    return pd.read_csv(path if path.exists() else published.FOLDER / path.name)


def iwc_draws(msyr, count=25):
    rows = iwc_table("draws").query("msyr == @msyr").head(count)
    rows = rows.rename(columns={"one_plus_1950": "initial_one_plus"})
    return Draws(
        **{name: rows[name] for name in attrs.fields_dict(Draws).keys() - {*OPTIONAL_PARAMETERS}}
    )


def batch(replicates=64, *, seed=1, draws=None):
    return Batch(seed, np.arange(1, (len(draws) if draws else replicates) + 1), draws)


def outcome(sla, chosen, replicates=64, **options):
    return batch(replicates, **options).outcome(resolve_sla(sla), chosen)
