"""Visitors from a neighbouring stock in one replicate. Hunting never depletes the visitors."""

from math import exp, log, sqrt

from mse.compiled.streams import Streams
from mse.definition.trial import Trial


def visitors_in(trial: Trial, year: int, streams: Streams) -> float:
    """Return the number V of whales that visit from a neighbouring stock in `year`.

    Visitors come only in some years. In those years, V is lognormal with the mean N and the CV that
    the trial gives.

    (M29)  V = N·exp(σ·ξ − σ²/2) with the trial's probability, and otherwise V = 0,
           where σ² = ln(1 + CV²) and ξ ~ Normal(0, 1)
    """
    if streams.uniform("visitors come", [year]).item() >= trial.visitors.probability:
        return 0.0
    N, sigma = trial.visitors.number, sqrt(log(1 + trial.visitors.cv**2))
    return N * exp(sigma * streams.normal("visitors number", [year]).item() - sigma**2 / 2)


def surveyed_number(P: float, V: float) -> float:
    """Return the number of whales open to a survey: the stock's P plus V visiting whales.

    This total takes the place of P in equation (M21) for the number of sightings.

    (M30)  P_surveyed = P + V
    """
    return P + V


def strikes_on_residents(trial: Trial, C: float, V: float) -> float:
    """Return how many of a year's C strikes fall on the stock, instead of on visiting whales.

    The trial's share v of the strikes falls on visitors, up to the number V that are present.

    (M31)  C_residents = C − min(v·C, V)
    """
    return C - min(trial.visitors.strike_share * C, V)
