"""The formulas against the paper's own forms, and against brute force."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from mse.model.de_la_mare import curves
from mse.model.de_la_mare.curves import BirthCurve
from mse.model.de_la_mare.life_history import Life
from mse.model.de_la_mare.operations import ARRAYS, age_column

AGES = age_column(40)
SILER = {
    "juvenile": 0.15,
    "juvenile_decay": 1.5,
    "floor": 0.06,
    "senescent": 0.2,
    "senescent_age": 36,
}
RELATIONSHIPS = ["reversed-logistic", "pella-tomlinson", "beverton-holt", "ricker"]


def test_a_logistic_passes_through_its_50_and_95_percent_points():
    assert curves.ogive(ARRAYS, np.array([2.0, 5, 8]), 5, 3) == pytest.approx([0.05, 0.5, 0.95])


def test_a_dome_has_a_midpoint_on_each_side():
    found = curves.dome(ARRAYS, np.array([5.0, 7, 47, 50]), 5, 2, 40, 3)
    assert found == pytest.approx([0.5, 0.95, 0.95, 0.5])


def test_siler_mortality_at_three_ages():
    found = curves.siler(ARRAYS, AGES, **SILER)[[0, 2, 37], 0]
    assert found == pytest.approx([0.21, 0.06 + 0.15 * math.exp(-3), 0.06 + 0.2 * math.e])


def test_senescence_as_a_rate_is_one_at_its_age_and_grows_at_that_rate():
    found = curves.siler(ARRAYS, AGES, **SILER, senescent_form="rate")[[31, 36], 0]
    assert found == pytest.approx([0.06 + 1 / math.e, 1.06])


def test_mass_is_the_mean_over_the_lengths_of_an_age():
    growth = {
        "rate": 0.2,
        "intercept": -3,
        "power": 3,
        "asymptotic_length": 14,
        "coefficient": 0.006,
    }
    length = 14 * (1 - math.exp(-0.2 * 8))
    # The third moment of a normal length is μ³ + 3μσ².
    mean = 0.006 * (length**3 + 3 * length * (0.1 * length) ** 2)
    assert curves.mass(ARRAYS, AGES, **growth, length_cv=0.1)[5, 0] == pytest.approx(mean)


def curve(relationship, gain, shape, depensation=0.0):
    return BirthCurve(
        ops=ARRAYS, relationship=relationship, depensation=depensation, gain=gain, shape=shape
    )


def test_the_reversed_logistic_is_equations_a16_and_a20():
    alpha, rho, capacity, beta, biomass = 0.4, 0.1, 5000, 0.001, np.linspace(1, 9000, 7)
    half = capacity - math.log(alpha / rho - 1) / beta
    printed = alpha / (1 + np.exp(beta * (biomass - half)))
    own = curve("reversed-logistic", 1 - rho / alpha, beta * capacity)
    assert rho * own.at(biomass / capacity) == pytest.approx(printed)


def test_shape_one_gives_the_textbook_curves():
    x = np.linspace(0.1, 1.5, 6)
    assert curve("beverton-holt", 0.75, 1).at(x) == pytest.approx(4 / (1 + 3 * x))
    assert curve("ricker", math.log(4), 1).at(x) == pytest.approx(4 * np.exp(-math.log(4) * x))
    assert curve("pella-tomlinson", 3, 1).at(x) == pytest.approx(1 + 3 * (1 - x))


def test_depensation_halves_births_at_its_density():
    plain, weak = curve("beverton-holt", 0.5, 2), curve("beverton-holt", 0.5, 2, 0.05)
    assert weak.at(0.05) / plain.at(0.05) == pytest.approx(0.5, abs=1e-5)
    assert weak.at(1.0) == pytest.approx(1)


@pytest.mark.parametrize("msyr_of", ["one-plus", "mature"])
@pytest.mark.parametrize("relief", [0.0, 0.015])
@pytest.mark.parametrize("density_of", ["one-plus", "mature-females", "biomass", "mature-biomass"])
@pytest.mark.parametrize(
    ("relationship", "depensation"), [*((r, 0.0) for r in RELATIONSHIPS), ("beverton-holt", 0.1)]
)
def test_the_yield_curve_peaks_at_the_msyr_and_msyl(
    relationship, depensation, density_of, relief, msyr_of
):
    # Many reach the pooled class, so that its part is tested too.
    mortality = curves.siler(ARRAYS, AGES, **SILER | {"senescent_age": 42})
    maturity = (AGES > 0) * curves.ogive(ARRAYS, AGES, 7, 3)
    mass = curves.mass(ARRAYS, AGES, rate=0.2, intercept=-3, power=3)
    regulation = Life(
        ops=ARRAYS,
        ages=AGES,
        survival=np.exp(-mortality),
        maturity=maturity,
        mass=mass,
        density_of=density_of,
        relationship=relationship,
        depensation=depensation,
        msyl=0.62,
        msyr_of=msyr_of,
    ).regulation(0.03, relief)
    hunted = (maturity if msyr_of == "mature" else AGES > 0)[:, 0]
    weights = (maturity if "mature" in density_of else AGES > 0) * (
        mass if "biomass" in density_of else 1
    )

    def per_calf(rate, density):
        fall = regulation.full_relief[0] * (1 - density ** regulation.exponent[0])
        survival = np.exp(fall - mortality[:, 0]) * (1 - rate * hunted)
        numbers = np.append(1, np.cumprod(survival[:-1]))
        numbers[-1] /= 1 - survival[-1]
        return np.array([numbers @ maturity[:, 0], numbers @ weights[:, 0], numbers @ hunted])

    def steady_state(density):
        def growth(rate):
            return (per_calf(rate, density) / per_calf(0, 1))[0] * births - 1

        births = regulation.births.at(density)[0]
        rate = brentq(growth, 0, 0.5, xtol=1e-15)
        _, measured, exploitable = per_calf(rate, density) / per_calf(0, 1)
        return rate, density * exploitable / measured

    best = minimize_scalar(
        lambda density: -math.prod(steady_state(density)),
        bounds=(0.3, 0.9),
        method="bounded",
        options={"xatol": 1e-8},
    )
    assert steady_state(best.x) == pytest.approx((0.03, 0.62), rel=1e-5)
