"""Visitors from a neighbouring stock, (M29) and (M31), for many replicates at once."""

import numpy as np

from mse._util.arrays import Floats
from mse.compiled import arraymath
from mse.compiled.streams import Streams
from mse.definition.settings import Visitors


def draw_visitors(visitors: Visitors, years: range, streams: Streams) -> Floats:
    """Draw the number of visiting animals, V of (M29), with shape (years, replicates)."""
    have_come = streams.uniform("visitors come", years) < visitors.probability
    if not visitors.cv:
        return np.where(have_come, visitors.number, 0.0)
    variance = arraymath.log(np.array([1 + visitors.cv * visitors.cv]))
    deviations = np.sqrt(variance) * streams.normal("visitors number", years) - variance / 2
    return np.where(have_come, visitors.number * arraymath.exp(deviations), 0.0)


def strikes_on_visitors(visitors: Visitors, strikes: Floats, present: Floats) -> Floats:
    """Return how many of the strikes fall on visitors instead of on the stock, (M31)."""
    return np.minimum(visitors.strike_share * strikes, present)
