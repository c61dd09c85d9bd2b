import pytest

import mse
from slas.pbr import Pbr
from slas.plain_pbr import PlainPbr
from support.blocks import limit
from support.engine import noisy_trial, outcome


def test_ospars_published_value():
    surveys = [(2005, 900, 0.5), (2016, 44_261, 0.139)]
    assert limit(Pbr(recovery_factor=0.1), surveys, 1e6) / 6 == pytest.approx(78.8, abs=0.05)
    assert limit(Pbr(r_max=0.12), surveys, 1e6) / 6 == pytest.approx(78.8 * 15, rel=1e-3)


def test_a_zero_estimate_gives_no_strikes():
    assert limit(Pbr(), [(2005, 900, 0.5), (2016, 0, 60)], 100) == 0


def test_twins_set_the_same_limits_in_a_trial():
    chosen = noisy_trial()
    fast, plain = (
        outcome(sla(recovery_factor=0.3, r_max=0.05), chosen, 20) for sla in (Pbr, PlainPbr)
    )
    assert fast.limits == pytest.approx(plain.limits, rel=1e-12)


def test_a_recovery_factor_outside_wades_range_is_refused():
    with pytest.raises(mse.InputError, match="recovery_factor"):
        mse.check_sla("pbr,recovery_factor=1.2")
