import copy
import math

import numpy as np
import pytest

from mse import vectorised
from slas.fixed import Constant, Need, Zero
from slas.interim import Interim, WeightedInterim
from slas.witting import LwFc
from support.blocks import block_of, limit
from support.engine import outcome, trial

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


def aged(block):
    """A copy of the block in which CVs grow with the age of the latest survey."""
    changed = copy.copy(block)
    changed.cvs = block.cvs + 0.03 * (block.year - block.survey_years[-1])
    return changed


@pytest.mark.filterwarnings("ignore:Witting")
@pytest.mark.parametrize(
    ("parent", "method"),
    [
        (Interim, "abundance"),
        (Interim, "explain"),
        (WeightedInterim, "abundance"),
        (LwFc, "block_limit"),
    ],
)
def test_a_subclass_or_wrapper_gives_what_its_rule_gives_directly(parent, method):
    def on_aged_block(self, block):
        return getattr(parent, method)(self, aged(block))

    @vectorised
    def direct(block):
        block.memory = {}
        return parent().block_limit(aged(block))

    @vectorised
    def wrapper(block):
        return block.memory.setdefault("inner", parent()).block_limit(aged(block))

    subclass = type("Ageing", (parent,), {method: on_aged_block})
    expected = outcome(direct, trial()).limits
    assert (expected != outcome(parent, trial()).limits).any()
    for sla in (subclass, wrapper):
        np.testing.assert_array_equal(outcome(sla, trial()).limits, expected)


@pytest.mark.parametrize(
    ("sla", "expected"),
    [
        (Interim(), [False, False, True]),
        (WeightedInterim(), [True, True, True]),
        (WeightedInterim(zeros="stop"), [True, False, False]),
    ],
)
def test_the_estimates_that_a_limit_rests_on_are_marked(sla, expected):
    steps = sla.explain(block_of([(2000, 0, 98.6), *SURVEYS], 114))
    assert steps["accepted"][:, 0].tolist() == expected


def test_no_estimate_is_marked_for_a_subclass_that_chooses_its_own():
    class Oldest(Interim):
        def abundance(self, block):
            return block.estimates[0], block.cvs[0]

    assert "accepted" not in Oldest().explain(block_of(SURVEYS, 114))
