import zlib

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mse._util.roots import rising_roots
from mse.compiled import arraymath, exp, lanes, log
from mse.compiled.arraymath import _fill
from mse.compiled.kernels import inlined
from mse.compiled.simd import WIDTH
from mse.compiled.streams import Streams, philox

pytestmark = pytest.mark.slow

EDGES = np.array([np.nan, np.inf, -np.inf, 0.0, -0.0, 1, -1, 2.5, 5e-324, -5e-324, 1e-310, 1e308])


def in_lanes(formula, x, y):
    """Return `formula(x, y)` as a kernel computes it, for every pair of an x and a y."""
    function = inlined(formula)

    @lanes.kernel
    def apply(x: lanes.Vector, y: lanes.Vector, out: lanes.OutVector) -> None:
        for at in range(0, out.size, lanes.WIDTH):
            lanes.store(out, at, 1.0 * function(lanes.load(x, at), lanes.load(y, at)))

    x, y = (grid.ravel() for grid in np.meshgrid(x, y))
    out = np.empty(x.size)
    apply(x, y, out)
    return x, y, out


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, _: 1.0 / -x,
        lambda x, y: x != y,
        lambda x, _: x != 1,
        lambda x, y: x == y,
        lambda x, y: (x > 0) != (y > 0),
        lambda x, y: (x > 0) + (y > 0),
        lambda x, y: (x > 0) < (y > 0),
        lambda x, y: (x > 0) / (y > 0),
        lambda x, _: (x > 0) & True,
    ],
)
def test_operators_on_lanes_are_numpys(formula):
    x, y, found = in_lanes(formula, EDGES, EDGES)
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(found, formula(x, y))


def test_whole_numbers_in_lanes_can_be_negated_and_divided():
    _, _, found = in_lanes(lambda x, _: -lanes.where(x > 0, 3, 1) / 2, [1.0, 0.0], [0.0])
    assert found.tolist() == [-1.5, -0.5]


def test_exp_and_log_equal_numpys():
    x = np.linspace(-700, 700, 100_000)
    np.testing.assert_allclose(exp(x), np.exp(x), rtol=1e-15)
    for y in (np.exp(x), 1 + x * 1e-9, 1 + x * 1e-3):
        np.testing.assert_allclose(log(y), np.log(y), rtol=1e-15)
    np.testing.assert_array_equal(exp([-np.inf, -800, 0, np.nan]), [0, 0, 1, np.nan])
    np.testing.assert_array_equal(log([0, 1, np.nan]), [-np.inf, 0, np.nan])


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        (lambda x, _: lanes.exp(x), lambda x, _: np.exp(x)),
        (lambda x, _: lanes.log(x), lambda x, _: np.log(x)),
        (lambda x, _: lanes.sqrt(x), lambda x, _: np.sqrt(x)),
        (lambda x, y: lanes.at_least(x, y), np.maximum),
        (lambda x, y: lanes.at_most(x, y), np.minimum),
    ],
    ids=["exp", "log", "sqrt", "at_least", "at_most"],
)
def test_a_bad_value_stays_bad_in_a_kernel(formula, reference):
    x, y, found = in_lanes(formula, EDGES, EDGES)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, reference(x, y), rtol=1e-15)


def test_lanes_functions_take_plain_numbers_too():
    @lanes.kernel
    def plain(x: float, n: int) -> tuple:
        return lanes.exp(x), lanes.log(x), lanes.exp(n), lanes.log(n), lanes.at_most(n, 5)

    np.testing.assert_allclose(plain(-1.0, 3), [1 / np.e, np.nan, np.e**3, np.log(3), 3], 1e-15)


def test_exp_and_log_equal_numpys_at_the_ends_of_their_ranges():
    x = np.concatenate([EDGES, np.linspace(700, 711, 2000), np.linspace(-750, -700, 2000)])
    y = np.concatenate([EDGES, 2.0 ** np.linspace(-1074, -1000, 2000), [np.finfo(float).max]])
    with np.errstate(all="ignore"):
        # The smallest numbers are 5e-324 apart.
        np.testing.assert_allclose(exp(x), np.exp(x), rtol=1e-15, atol=5e-324)
        np.testing.assert_allclose(log(y), np.log(y), rtol=1e-15)


def test_the_public_exp_and_log_have_the_engines_digits():
    x = np.linspace(-708, 709, 100_000)
    np.testing.assert_array_equal(exp(x), arraymath.exp(x))
    np.testing.assert_array_equal(log(np.exp(x)), arraymath.log(np.exp(x)))


@pytest.mark.parametrize("length", [0, 1, WIDTH - 1, WIDTH, WIDTH + 1, 3 * WIDTH - 5])
def test_a_kernel_writes_nothing_past_the_end_of_an_array(length):
    out = np.full(length + WIDTH, -1.0)
    _fill(np.zeros(length), False, True, out[:length])
    assert out.tolist() == [1.0] * length + [-1.0] * WIDTH


def test_philox_gives_the_published_test_vectors():
    """From the known-answer tests of Random123 (Salmon et al. 2011)."""
    compiled = numba.njit(lambda a, b, c, d, key: philox(a, b, c, d, key))
    assert compiled(0, 0, 0, 0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert compiled(*[0xFFFFFFFF] * 4, -1) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)
    digits_of_pi = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0x299F31D0A4093822)
    assert compiled(*digits_of_pi) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)


def test_the_vector_generator_equals_the_scalar_one():
    high, low, _, _ = philox(7, 2016, zlib.crc32(b"a"), 0, 99)
    expected = ((high << 20 | low >> 12) + 0.5) / 2**52
    assert Streams(99, [3, 7]).uniform("a", [2015, 2016])[1, 1] == expected


def test_normal_draws_are_quantiles_of_the_uniform_ones():
    streams = Streams(5, np.arange(1, 20_001))
    quantiles = special.ndtri(streams.uniform("a", range(20)))
    np.testing.assert_allclose(streams.normal("a", range(20)), quantiles, rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("shape", [0.5, 1, 3, 9.5])
def test_gamma_draws(shape):
    values = Streams(5, np.arange(1, 20_001)).gamma("a", range(5), shape).ravel()
    assert stats.kstest(values, stats.gamma(shape).cdf).pvalue > 0.001


def test_purposes_years_seeds_and_replicates_are_uncorrelated():
    numbers = np.arange(1, 100_001)
    rows = [
        *Streams(1, numbers).uniform("a", [1, 2]),
        *Streams(1, numbers).uniform("b", [1]),
        *Streams(2, numbers).uniform("a", [1]),
        *Streams(1, numbers + 1).uniform("a", [1]),
    ]
    assert np.abs(np.corrcoef(rows) - np.eye(5)).max() < 4 / np.sqrt(numbers.size)


@given(st.lists(st.integers(1, 500), min_size=1, max_size=70))
def test_a_replicates_draws_do_not_depend_on_its_neighbours(chosen):
    everyone = Streams(1, np.arange(1, 501)).gamma("a", [3, 9], 1.0)
    some = Streams(1, chosen).gamma("a", [3, 9], 1.0)
    np.testing.assert_array_equal(some, everyone[:, np.array(chosen) - 1])


def test_roots():
    targets = np.array([-1, 1e-6, 2, 27, 999, 2000])
    roots = rising_roots(
        lambda x, which: x**3 - targets[which], np.zeros(6), np.full(6, 10.0), tolerance=1e-15
    )
    np.testing.assert_allclose(roots, [0, 0.01, 2 ** (1 / 3), 3, 999 ** (1 / 3), 10], rtol=1e-9)


def test_a_root_at_a_jump_is_found():
    jump = rising_roots(
        lambda x, _: np.sign(x - np.pi), np.zeros(1), np.full(1, 9.0), tolerance=0.1
    )
    assert jump == pytest.approx(np.pi, rel=1e-9)
