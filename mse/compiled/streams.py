"""Random numbers that depend only on the seed, a purpose label, an index and the replicate.

The generator is Philox 4×32-10 (Salmon et al. 2011). It has no state, so all SLAs and trials get
the same random numbers, and results do not depend on how the work is divided among threads or
batches of replicates.
"""

import zlib

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mse._util.arrays import Floats, Ints, aligned_empty, as_ints
from mse.compiled import arraymath
from mse.compiled.elementary import log, normal_quantile
from mse.compiled.kernels import IntVector, OutMatrix, inlined, kernel
from mse.compiled.simd import (
    WIDTH,
    Lanes,
    any_lane,
    from_bits,
    in_every_lane,
    load,
    sqrt,
    store_row,
    where,
)

_WORD = 0xFFFFFFFF
_BITS_OF_ONE = 0x3FF0000000000000
UNIFORM, NORMAL, GAMMA = range(3)


@attrs.frozen(eq=False)
class Streams:
    """A source of reproducible random numbers for some replicates, which are numbered from 1.

    Each method returns an array of shape (indices, replicates). An index is usually a year. A
    purpose is a text label that selects an independent stream. Use each purpose with one
    distribution only.
    """

    seed: int
    replicates: Ints = attrs.field(converter=as_ints)

    def uniform(self, purpose: str, indices: ArrayLike) -> Floats:
        """Return uniform draws from the open interval (0, 1)."""
        return self._draw(purpose, indices, UNIFORM, 0.0)

    def normal(self, purpose: str, indices: ArrayLike) -> Floats:
        """Return standard normal draws."""
        return self._draw(purpose, indices, NORMAL, 0.0)

    def gamma(self, purpose: str, indices: ArrayLike, shape: float) -> Floats:
        """Return gamma draws with scale 1.

        For a shape below 1, a draw with shape + 1 is multiplied by U^(1/shape), where U is uniform.
        """
        if shape >= 1:
            return self._draw(purpose, indices, GAMMA, shape)
        boost = arraymath.exp(arraymath.log(self.uniform(f"{purpose} boost", indices)) / shape)
        return self._draw(purpose, indices, GAMMA, shape + 1) * boost

    def pick(self, columns: Ints, first_indices: Ints) -> "Streams":
        """Return a source of random numbers for a subset of these replicates.

        `columns` are the positions of the chosen replicates. Random numbers are looked up by an
        index, and `first_indices` has an offset for each chosen replicate. Index 0 of the new
        source gives the number that this source has at that offset.
        """
        return Streams(self.seed, self.replicates[columns] + (first_indices << 32))

    def _draw(self, purpose: str, indices: ArrayLike, distribution: int, shape: float) -> Floats:
        rows = as_ints(indices)
        out = aligned_empty(rows.size, self.replicates.size)
        code = purpose_code(purpose)
        _fill(self.seed, code, rows, self.replicates, distribution, float(shape), out)
        return out


def purpose_code(purpose: str) -> int:
    """Return the 32-bit hash of a purpose label, which selects the label's random stream."""
    return zlib.crc32(purpose.encode())


@inlined
def philox(a: Lanes, b: Lanes, c: Lanes, d: Lanes, key: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return four random 32-bit words, made from four counter words and a 64-bit key."""
    low_key, high_key = key & _WORD, (key >> 32) & _WORD
    for _ in range(10):
        first, second = (a & _WORD) * 0xD2511F53, (c & _WORD) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ low_key, second, (first >> 32) ^ d ^ high_key, first
        low_key, high_key = low_key + 0x9E3779B9, high_key + 0xBB67AE85
    return a & _WORD, b & _WORD, c & _WORD, d & _WORD


@inlined
def _unit(high: Lanes, low: Lanes) -> Lanes:
    """Return a uniform number in (0, 1), from two random words.

    The result is the midpoint of one of 2^52 equal intervals, so it is never 0 or 1.
    """
    return from_bits((high << 20) | (low >> 12) | _BITS_OF_ONE) - (1.0 - 2.0**-53)


@kernel
def _fill(
    seed: int,
    purpose: int,
    indices: IntVector,
    replicates: IntVector,
    distribution: int,
    shape: float,
    out: OutMatrix,
) -> None:
    """Write a random draw into `out` for each index (row) and replicate (column).

    The seed is Philox's key, and its counter is (replicate, index, purpose, attempt). A normal draw
    is the normal quantile of a uniform draw. A gamma draw is by the method of Marsaglia and Tsang
    (2000): with x normal, u uniform and v = (1 + c x)³, it is the first d v that has

        ln u < x²/2 + d (1 − v + ln v)
    """
    d = shape - 1 / 3
    c = 1 / sqrt(9 * d)
    for row in range(indices.size):
        for at in range(0, replicates.size, WIDTH):
            replicate = load(replicates, at)
            # `Streams.pick` keeps a replicate's first index in the upper half of its number.
            index = (replicate >> 32) + indices[row]
            # A gamma variate is negative until one of its attempts has passed.
            value = in_every_lane(-1.0)
            attempt = 0
            while True:
                words = philox(
                    replicate, index, in_every_lane(purpose), in_every_lane(attempt), seed
                )
                x = _unit(words[0], words[1])
                if distribution != UNIFORM:
                    x = normal_quantile(x)
                if distribution != GAMMA:
                    value = x
                    break
                v = (1.0 + c * x) * (1.0 + c * x) * (1.0 + c * x)
                passes = log(_unit(words[2], words[3])) < 0.5 * x * x + d * (1.0 - v + log(v))
                value = where(passes & (value < 0.0), d * v, value)
                if not any_lane(value < 0.0):
                    break
                attempt += 1
            store_row(out, row, at, value)


_fill_in_kernel = inlined(_fill.function)


@inlined
def draw_one(stream: tuple[int, int, int], index: int, distribution: int) -> float:
    """Return one uniform or normal random number: the number at position `index` of a stream.

    `stream` identifies the stream by the seed, the hash of its purpose label, and the replicate.
    """
    seed, purpose, replicate = stream
    out = np.empty((1, 1))
    _fill_in_kernel(seed, purpose, np.array([index]), np.array([replicate]), distribution, 0.0, out)
    return out[0, 0]
