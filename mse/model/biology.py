"""Density dependence from MSYR and MSYL, (M8) to (M13), for many replicates at once."""

from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.compiled import arraymath
from mse.compiled.elementary import exp, log
from mse.compiled.kernels import OutMatrix, Vector, inlined, kernel
from mse.compiled.simd import WIDTH, Lanes, at_least, in_every_lane, load, store_row, where
from mse.definition.settings import Population
from mse.model.draws import Draws
from mse.model.operating_model import Levels


@attrs.frozen(kw_only=True, eq=False)
class Biology:
    """Each replicate's life history: m, S0, S, K, A, z and b_K, in that order."""

    parturition_age: Floats
    calf_survival: Floats
    adult_survival: Floats
    carrying_capacity: Floats
    resilience: Floats
    compensation: Floats
    birth_rate_at_k: Floats

    @classmethod
    def of(cls, draws: Draws, settings: Population) -> "Biology":
        """Return the life histories that give these draws the trial's MSYR and MSYL."""
        age = effective_age(draws.parturition_age, settings)
        resilience, compensation, recruits = density_dependence(draws.adult_survival, age, settings)
        return cls(
            parturition_age=age,
            calf_survival=draws.calf_survival,
            adult_survival=draws.adult_survival,
            carrying_capacity=draws.carrying_capacity,
            resilience=resilience,
            compensation=compensation,
            birth_rate_at_k=recruits / draws.calf_survival,
        )

    def __getitem__(self, which: Any) -> "Biology":
        columns = attrs.asdict(self, recurse=False)
        return Biology(**{name: values[which] for name, values in columns.items()})

    @property
    def max_birth_rate(self) -> Floats:
        """The birth rate in an empty sea, b_max = b_K·(1 + A)."""
        return self.birth_rate_at_k * (1 + self.resilience)

    def resilience_at(self, msyr: Floats, msyl: float) -> Floats:
        """Return the A that makes each of several harvest rates sustainable at MSYL, z being kept.

        (M16)  A = (g(MSYR) − 1) / (1 − MSYL^z),  with shape (harvest rates, replicates)
        """
        escaping = 1 - msyr[:, None]
        balance = (
            _power(escaping, 1 - self.parturition_age)
            * (1 - self.adult_survival * escaping)
            / (1 - self.adult_survival)
        )
        return (balance - 1) / (1 - _power(msyl, self.compensation))

    def mature_female_levels(self) -> Levels:
        """Return the mature females at K, and at the MSY of a hunt on mature animals.

        (M13)  M(u) = (K/2)·μ·(1 − u/A)^(1/z) / (1 + (1 − μ)·u),  with μ = S^(m−1)

        The birth rate is b_K·(1 + u). The yield goes as u·M(u), and so is greatest where
        (1 − μ)·u² + (1 + z)·u = z·A. This is the MSYL that the IWC's program reports for them.
        """
        a, z = self.resilience, self.compensation
        mature_share = _power(self.adult_survival, self.parturition_age - 1)
        young = 1 - mature_share
        u = 2 * z * a / (1 + z + np.sqrt((1 + z) * (1 + z) + 4 * young * z * a))
        capacity = self.carrying_capacity / 2 * mature_share
        msyl = _power(1 - u / a, 1 / z) / (1 + young * u)
        return Levels(capacity=capacity, at_msyl=capacity * msyl)


def effective_age(parturition_age: Floats, settings: Population) -> Floats:
    """Return the age m that the model uses, which is below the pooled age class."""
    return np.minimum(parturition_age, settings.max_age - 1)


def density_dependence(adult_survival: Floats, age: Floats, settings: Population) -> Floats:
    """Return the rows A, z and b_K·S0. Where no positive z gives this MSYL, A and z are NaN."""
    out = np.empty((3, adult_survival.size))
    _solve_density_dependence(adult_survival, age, settings.msyr, settings.msyl, out)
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
        out,
    )
    return out[0], out[1] * biology.birth_rate_at_k


def _power(base: Floats | float, exponent: Floats) -> Floats:
    return arraymath.exp(arraymath.log(base) * exponent)


@inlined
def _balance(f: Lanes, s: Lanes, m: Lanes) -> tuple[Lanes, Lanes]:
    """Return the birth rate over b_K that balances the harvest rate F, and its slope g′(F).

    (M8)  g(F) = (1 − F)^(1−m) · (1 − S·(1 − F)) / (1 − S)
    """
    delay = exp((1.0 - m) * log(1.0 - f)) / (1.0 - s)
    g = delay * (1.0 - s * (1.0 - f))
    return g, g * (m - 1.0) / (1.0 - f) + delay * s


@kernel
def _solve_density_dependence(
    survival: Vector, age: Vector, msyr: float, msyl: float, out: OutMatrix
) -> None:
    """Fill the rows A, z and b_K·S0 of `out`.

    (M9)   (MSYL^−z − 1) / z = (g(MSYR) − 1) / (MSYR·g′(MSYR))
    (M10)  A = (g(MSYR) − 1) / (1 − MSYL^z)
    (M11)  b_K·S0 = 2·(1 − S) / S^(m−1)

    With x = −z·ln MSYL, and y the right side of (M9) over −ln MSYL, (M9) is x = ln(1 + y·x). That
    has a positive root only if y > 1, and then 1 − MSYL^z = y·x / (1 + y·x).
    """
    for at in range(0, survival.size, WIDTH):
        s, m = load(survival, at), load(age, at)
        g, slope = _balance(in_every_lane(msyr), s, m)
        log_msyl = log(in_every_lane(msyl))
        y = (1.0 - g) / (msyr * slope * log_msyl)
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
    out: OutMatrix,
) -> None:
    """Fill the rows F and g(F) of `out`, by Newton's steps on ln g from F = 0.

    (M12)  g(F) = 1 + A·(1 − (P/K)^z)
    """
    for at in range(0, survival.size, WIDTH):
        s, m = load(survival, at), load(age, at)
        crowding = exp(load(compensation, at) * log(load(depletion, at)))
        target = at_least(1.0 + load(resilience, at) * (1.0 - crowding), 1.0)
        f = in_every_lane(0.0)
        for _ in range(8):
            g, slope = _balance(f, s, m)
            f += log(target / g) * g / slope
        store_row(out, 0, at, f)
        store_row(out, 1, at, target)
