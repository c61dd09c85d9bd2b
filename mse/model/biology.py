"""Density dependence from MSYR and MSYL, (M8) to (M13), for many replicates at once."""

from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse._util.roots import rising_roots
from mse.compiled import arraymath
from mse.compiled.elementary import exp, log
from mse.compiled.kernels import OutMatrix, Vector, inlined, kernel
from mse.compiled.simd import WIDTH, Lanes, at_least, in_every_lane, load, store_row, where
from mse.definition.settings import Population
from mse.model.draws import Draws
from mse.model.operating_model import Levels


@attrs.frozen(kw_only=True, eq=False)
class Biology:
    """Each replicate's life history and density dependence in the Pella-Tomlinson model.

    The attributes are the age at first parturition m, calf survival S0, adult survival S, carrying
    capacity K, resilience A, degree of compensation z, and the birth rate at K, b_K. `of_mature` is
    true if MSYR, MSYL and density dependence refer to the mature animals; see (M34) in
    docs/model.md.
    """

    parturition_age: Floats
    calf_survival: Floats
    adult_survival: Floats
    carrying_capacity: Floats
    resilience: Floats
    compensation: Floats
    birth_rate_at_k: Floats
    of_mature: bool = False

    @classmethod
    def of(cls, draws: Draws, settings: Population) -> "Biology":
        """Return each replicate's biology, with density dependence that gives the MSYR and MSYL."""
        age = effective_age(draws.parturition_age, settings)
        resilience, compensation, recruits = density_dependence(
            draws.adult_survival, age, settings, draws.msyr
        )
        return cls(
            parturition_age=age,
            calf_survival=draws.calf_survival,
            adult_survival=draws.adult_survival,
            carrying_capacity=draws.carrying_capacity,
            resilience=resilience,
            compensation=compensation,
            birth_rate_at_k=recruits / draws.calf_survival,
            of_mature=settings.msyr_of == "mature",
        )

    def __getitem__(self, which: Any) -> "Biology":
        columns = attrs.asdict(self, recurse=False)
        del columns["of_mature"]
        return attrs.evolve(self, **{name: values[which] for name, values in columns.items()})

    @property
    def mature_female_capacity(self) -> Floats:
        """The number of mature females when the stock is at K.

        This is (K/2)·S^(m−1), for the adult survival S and the age at first parturition m.
        """
        return self.carrying_capacity / 2 * _power(self.adult_survival, self.parturition_age - 1)

    @property
    def regulating_capacity(self) -> Floats:
        """The number at K of the animals whose density controls births: 1+ or mature females."""
        return self.mature_female_capacity if self.of_mature else self.carrying_capacity

    @property
    def max_birth_rate(self) -> Floats:
        """The birth rate as the population approaches zero, b_max = b_K·(1 + A)."""
        return self.birth_rate_at_k * (1 + self.resilience)

    def resilience_at(self, msyr: Floats, msyl: float) -> Floats:
        """Return the resilience A that makes the harvest rate `msyr` sustainable at MSYL.

        The degree of compensation z is unchanged. g(F) is the birth rate, relative to the rate at
        K, that balances a harvest rate F.

        (M16)  A = (g(MSYR) − 1) / (1 − MSYL^z),  where `msyr` broadcasts to (years, replicates)
        """
        balance = self._g(msyr, 1.0 if self.of_mature else self.parturition_age)
        return (balance - 1) / (1 - _power(msyl, self.compensation))

    def _g(self, harvest_rate: Floats, age: Floats | float) -> Floats:
        """Return the birth rate that balances a steady harvest rate, relative to the rate at K.

        This is g(F) of equation (M8). `age` is the age at first parturition. Passing 1 instead
        gives the result for a hunt of mature animals only.
        """
        escaping, s = 1 - harvest_rate, self.adult_survival
        return _power(escaping, 1 - age) * (1 - s * escaping) / (1 - s)

    def one_plus_levels(self, msyl: float) -> Levels:
        """Return the 1+ numbers at K, and at the maximum sustainable yield of a hunt on ages 1+.

        If MSYL refers to the 1+ animals, the second number is simply MSYL·K. If MSYL refers to the
        mature animals, it is found from the equilibrium number P under a harvest rate F, in the
        symbols of docs/model.md:

        (M35)  P(F) = K·x·(1 − F)^(1−m),  with x^z = 1 − (g(F) − 1)/A

        The yield F·P(F) is greatest where 1 + (m − 1)·F/(1 − F) = F·g′(F)/(z·A·x^z).
        """
        capacity = self.carrying_capacity
        if not self.of_mature:
            return Levels(capacity=capacity, at_msyl=msyl * capacity)

        def crowding(life: Biology, f: Floats) -> Floats:
            return 1 - (life._g(f, life.parturition_age) - 1) / life.resilience

        def falling_yield(f: Floats, which: Ints) -> Floats:
            life = self[which]
            s, m = life.adult_survival, life.parturition_age
            slope = life._g(f, m) * ((m - 1) / (1 - f) + s / (1 - s * (1 - f)))
            rise = crowding(life, f) * (1 + (m - 1) * f / (1 - f))
            return f * slope / (life.compensation * life.resilience) - rise

        zero = np.zeros_like(capacity)
        f = rising_roots(falling_yield, zero, zero + 0.5, tolerance=1e-13)
        depletion = _power(crowding(self, f), 1 / self.compensation)
        at_msyl = capacity * depletion * _power(1 - f, 1 - self.parturition_age)
        return Levels(capacity=capacity, at_msyl=at_msyl)

    def mature_female_levels(self, msyl: float) -> Levels:
        """Return the number of mature females at K, and at the MSY of a hunt on mature animals.

        If a steady hunt is balanced by the birth rate b_K·(1 + u), the mature females number M(u),
        in the symbols of docs/model.md:

        (M13)  M(u) = (K/2)·μ·(1 − u/A)^(1/z) / (1 + (1 − μ)·u),  with μ = S^(m−1)

        The yield is proportional to u·M(u), and so is greatest where (1 − μ)·u² + (1 + z)·u = z·A.
        The IWC's program reports the same MSYL for mature females.
        """
        a, z, capacity = self.resilience, self.compensation, self.mature_female_capacity
        if self.of_mature:
            return Levels(capacity=capacity, at_msyl=capacity * msyl)
        young = 1 - _power(self.adult_survival, self.parturition_age - 1)
        u = 2 * z * a / (1 + z + np.sqrt((1 + z) * (1 + z) + 4 * young * z * a))
        level = _power(1 - u / a, 1 / z) / (1 + young * u)
        return Levels(capacity=capacity, at_msyl=capacity * level)


def effective_age(parturition_age: Floats, settings: Population) -> Floats:
    """Return the age at first parturition m, capped at one year below the pooled age class."""
    return np.minimum(parturition_age, settings.max_age - 1)


def density_dependence(
    adult_survival: Floats, age: Floats, settings: Population, msyr: Floats | None = None
) -> Floats:
    """Return the density-dependence parameters that give each replicate the MSYR and MSYL.

    The result has three rows: the resilience A, the degree of compensation z, and the birth rate at
    K times calf survival. A and z are NaN where no positive z gives the trial's MSYL. `age` is the
    age at first parturition. `msyr` is each replicate's MSYR, or None to use the fixed value in
    `settings`.
    """
    out = np.empty((3, adult_survival.size))
    msyr = np.full(adult_survival.size, settings.fixed_msyr) if msyr is None else msyr
    of_mature = settings.msyr_of == "mature"
    _solve_density_dependence(adult_survival, age, msyr, settings.msyl, of_mature, out)
    return out


def stable_harvest_rate(biology: Biology, one_plus: Floats) -> tuple[Floats, Floats]:
    """Return the harvest rate that would hold each population at `one_plus`, and its birth rate."""
    out = np.empty((2, one_plus.size))
    _solve_harvest_rate(
        biology.adult_survival,
        biology.parturition_age,
        biology.resilience,
        biology.compensation,
        one_plus / biology.carrying_capacity,
        biology.of_mature,
        out,
    )
    return out[0], out[1] * biology.birth_rate_at_k


def _power(base: Floats | float, exponent: Floats | float) -> Floats:
    return arraymath.exp(arraymath.log(base) * exponent)


@inlined
def _balance(f: Lanes, s: Lanes, m: Lanes) -> tuple[Lanes, Lanes]:
    """Return the birth rate g that balances a steady harvest rate `f`, and the derivative dg/df.

    g is relative to the birth rate at K. `s` is adult survival, and `m` is the age at first
    parturition.

    (M8)  g(F) = (1 − F)^(1−m) · (1 − S·(1 − F)) / (1 − S)
    """
    delay = exp((1.0 - m) * log(1.0 - f)) / (1.0 - s)
    g = delay * (1.0 - s * (1.0 - f))
    return g, g * (m - 1.0) / (1.0 - f) + delay * s


@kernel
def _solve_density_dependence(
    survival: Vector, age: Vector, msyr: Vector, msyl: float, of_mature: bool, out: OutMatrix
) -> None:
    """Solve for the density dependence that gives `msyr` and `msyl`, and write it to `out`.

    The rows of `out` are the resilience A, the degree of compensation z, and the birth rate at K
    times calf survival, b_K·S0. S is `survival`, m is `age`, and g(F) is the relative birth rate
    that balances a harvest rate F.

    (M9)   (MSYL^−z − 1) / z = (g(MSYR) − 1) / (MSYR·g′(MSYR))
    (M10)  A = (g(MSYR) − 1) / (1 − MSYL^z)
    (M11)  b_K·S0 = 2·(1 − S) / S^(m−1)

    With x = −z·ln MSYL, and y the right side of (M9) over −ln MSYL, (M9) is x = ln(1 + y·x). That
    has a positive root only if y > 1, and then 1 − MSYL^z = y·x / (1 + y·x).

    A hunt of mature animals spares the young, so its g is (M8) with m = 1, which is (M34).
    """
    for at in range(0, survival.size, WIDTH):
        s, m, f = load(survival, at), load(age, at), load(msyr, at)
        g, slope = _balance(f, s, in_every_lane(1.0) if of_mature else m)
        log_msyl = log(in_every_lane(msyl))
        y = (1.0 - g) / (f * slope * log_msyl)
        x = where(y > 1.0, 2.0 * log(y), np.nan)
        for _ in range(5):  # Newton's steps
            x -= (x - log(1.0 + y * x)) * (1.0 + y * x) / (1.0 + y * x - y)
        store_row(out, 0, at, (g - 1.0) * (1.0 + y * x) / (y * x))
        store_row(out, 1, at, (0.0 - x) / log_msyl)
        store_row(out, 2, at, 2.0 * (1.0 - s) * exp((1.0 - m) * log(s)))


@kernel
def _solve_harvest_rate(
    survival: Vector,
    age: Vector,
    resilience: Vector,
    compensation: Vector,
    depletion: Vector,
    of_mature: bool,
    out: OutMatrix,
) -> None:
    """Solve for the harvest rate F that holds each population at the given depletion.

    The two rows of `out` receive F and g(F), the relative birth rate that balances F. The method is
    Newton's, on ln g from F = 0. Below, A is `resilience`, z is `compensation` and m is `age`.

    (M12)  g(F) = 1 + A·(1 − (P/K)^z)

    If births respond to the mature animals, their depletion (P/K)·(1 − F)^(m−1) replaces P/K. There
    can then be a second, unwanted root at a lower F. The first steps therefore find the highest F,
    at which g(F) = 1 + A, and further steps descend from there.
    """
    for at in range(0, survival.size, WIDTH):
        s, m = load(survival, at), load(age, at)
        a, z = load(resilience, at), load(compensation, at)
        crowding = exp(z * log(load(depletion, at)))
        target = 1.0 + a if of_mature else at_least(1.0 + a * (1.0 - crowding), 1.0)
        f = in_every_lane(0.0)
        for _ in range(8):
            g, slope = _balance(f, s, m)
            f += log(target / g) * g / slope
        for _ in range(30 if of_mature else 0):
            loss = a * crowding * exp(z * (m - 1.0) * log(1.0 - f))
            g, slope = _balance(f, s, m)
            f += (1.0 + a - loss - g) / (slope - loss * z * (m - 1.0) / (1.0 - f))
            f = where(load(depletion, at) < 1.0, f, 0.0)
            target = where(load(depletion, at) < 1.0, 1.0 + a - loss, 1.0)
        store_row(out, 0, at, f)
        store_row(out, 1, at, target)
