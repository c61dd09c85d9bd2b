import math

import pytest

from slas.fixed import Constant, Need, Zero
from slas.interim import Interim, WeightedInterim
from support.blocks import limit

SURVEYS = [(2005, 3230, 0.44), (2015, 465, 0.35)]


def test_fixed_limits():
    slas = [Need(), Zero(), Constant(strikes=7), Constant(strikes=70)]
    assert [limit(sla, SURVEYS, 114) for sla in slas] == [114, 0, 42, 114]


def test_interim():
    assert limit(Interim(), SURVEYS, 114) == pytest.approx(6 * 0.02 * 465 * math.exp(-1.645 * 0.35))
    assert limit(Interim(), SURVEYS[:1], 114) == 114
    assert limit(Interim(), [*SURVEYS, (2023, 0, 300)], 114) == 0


def test_weighted_interim():
    old, new = 0.9**47 / 0.44**2, 0.9**37 / 0.35**2
    abundance = math.exp((old * math.log(3230) + new * math.log(465)) / (old + new))
    cv = math.sqrt(0.9**94 / 0.44**2 + 0.9**74 / 0.35**2) / (old + new)
    expected = 6 * 0.02 * abundance * math.exp(-1.645 * cv)
    assert limit(WeightedInterim(), SURVEYS, 114) == pytest.approx(expected)


def test_weighted_interim_takes_a_zero_as_its_pseudo_estimate_or_stops():
    with_zero = [(2000, 0, 98.6), *SURVEYS]
    expected = limit(WeightedInterim(), [(2000, 42, 0.6034), *SURVEYS], 114)
    assert limit(WeightedInterim(), with_zero, 114) == pytest.approx(expected, rel=1e-4)
    assert limit(WeightedInterim(zeros="stop"), with_zero, 114) == 0
