"""Events with the survival offset off, in both operating models."""

import numpy as np
import pytest

from mse import load_trials
from mse.run.batch import Batch

DIE_OFF = {"events.size": 0.1, "events.every": 20}


def unhunted(settings):
    (trial,) = load_trials("GF01-1A", settings=settings)
    return Batch(1, np.arange(1, 9)).world(trial).no_strikes.one_plus


@pytest.mark.parametrize("model", ["pella-tomlinson", "de-la-mare"])
def test_without_the_offset_an_event_takes_its_share_and_gives_nothing_back(model):
    base = {"population.model": model}
    calm, offset = unhunted(base), unhunted(base | DIE_OFF)
    plain = unhunted(base | DIE_OFF | {"events.offset": False})
    assert plain[:20] == pytest.approx(calm[:20], rel=1e-12)
    assert plain[20] == pytest.approx(0.9 * calm[20], rel=1e-12)
    assert (offset[:20] > calm[:20]).all()
