"""Visitors from a neighbouring stock in one replicate. Hunting never depletes the visitors."""

from math import exp, log, sqrt

from mse.compiled.streams import Streams
from mse.definition.trial import Trial


def visitors_in(trial: Trial, year: int, streams: Streams) -> float:
    """Return the number of visitors in a year of management. In years with visitors, the mean is N.

    (M29)  V = N·exp(σ·ξ − σ²/2) with the trial's probability, and otherwise V = 0,
           where σ² = ln(1 + CV²) and ξ ~ Normal(0, 1)
    """
    if streams.uniform("visitors come", [year]).item() >= trial.visitors.probability:
        return 0.0
    N, sigma = trial.visitors.number, sqrt(log(1 + trial.visitors.cv**2))
    return N * exp(sigma * streams.normal("visitors number", [year]).item() - sigma**2 / 2)


def surveyed_number(P: float, V: float) -> float:
    """Return the number that a survey estimates, which takes the place of P in (M21).

    (M30)  P_surveyed = P + V
    """
    return P + V


def strikes_on_residents(trial: Trial, C: float, V: float) -> float:
    """Return how many of a year's C strikes fall on the stock. The share v falls on visitors.

    (M31)  C_residents = C − min(v·C, V)
    """
    return C - min(trial.visitors.strike_share * C, V)
