"""The performance statistics of docs/statistics.md, in plain Python.

Four statistics have no function here. D6 is simply one replicate's numbers by year, and N8 is its
strikes over need in each block. D7 and N7 are the percentiles of those two over replicates, which
`lower_median_upper` gives.
"""

from collections.abc import Sequence
from itertools import groupby, pairwise
from math import nan
from statistics import fmean, median


def depletion_statistics(P: list[float], P_star: list[float], K: float) -> dict[str, float]:
    """Return the depletion (D) statistics of one replicate.

    P is the replicate's numbers in the years t = 0 to T, and P_star is the same with no strikes.

        D1 = P_T / K          D2 = min P_t / K      D8 = P_T / P_star_T
        D9 = min P_t          D10 = P_T / P_0
    """
    return {
        "D1": P[-1] / K,
        "D2": min(P) / K,
        "D8": _ratio(P[-1], P_star[-1]),
        "D9": min(P),
        "D10": _ratio(P[-1], P[0]),
    }


def recovery_statistics(P: list[float], P_star: list[float], P_msyl: float) -> dict[str, float]:
    """Return the recovery (R) statistics of one replicate, whose number at MSYL is P_msyl.

    P first reaches P_msyl in the year t_r. P_star does so in t_star, which is T if it never does.

        R1 = P / P_star in the year t_star, or min(P_T / P_msyl, 1) if P_star starts above P_msyl
        R3 = the share of the years from t_r to T with P > 0.9·P_msyl
        R4 = (T − t_r + t_star) / T

    If P never reaches P_msyl, R3 is 1 and R4 is the first year in which P_star reaches P_T, over T.
    """
    T = len(P) - 1

    def first_year(numbers: list[float], level: float) -> int:
        return next((t for t in range(T + 1) if numbers[t] >= level), T)

    t_star = first_year(P_star, P_msyl)
    R1 = min(P[T] / P_msyl, 1) if P_star[0] > P_msyl else _ratio(P[t_star], P_star[t_star])
    if max(P) >= P_msyl:
        t_r = first_year(P, P_msyl)
        R3 = fmean(P_t > 0.9 * P_msyl for P_t in P[t_r:])
        R4 = (T - t_r + t_star) / T
    else:
        R3, R4 = 1, first_year(P_star, P[T]) / T
    return {
        "R1": R1,
        "R3": R3,
        "R4": R4,
        "recovered": float(P[T] >= P_msyl),
        "recovered_no_strikes": float(P_star[T] >= P_msyl),
    }


def satisfaction_statistics(C: list[float], Q: list[float], C_0: float) -> dict[str, float]:
    """Return the need satisfaction (N) statistics of one replicate.

    C_b and Q_b are the strikes and the need of each complete block. Strikes count only up to need,
    and a block with no need is satisfied. C_0 is the total catch in the block-length period before
    management.

        N1  = Σ C_b / Σ Q_b
        N2  = −(the longest run of blocks with C_b < Q_b − 0.02) / (the number of blocks)
        N3  = the share of blocks with C_b ≥ Q_b / 2
        N4  = the share of blocks with C_b ≥ Q_b − 0.02
        N9  = the mean of C_b / Q_b
        N10 = Σ abs(C_b − C_(b−1)) / Σ C_(b−1)
        N11 = the mean for b ≥ 2 of abs(C_(b−1) − M) / max(10, M), with M = (C_b + C_(b−2)) / 2
        N12 = Σ max(C_(b−1) − C_b, 0) / Σ C_(b−1)
    """
    blocks = [(min(C_b, Q_b), Q_b) for C_b, Q_b in zip(C, Q, strict=True)]
    is_met = [C_b >= Q_b - 0.02 for C_b, Q_b in blocks]
    shortfalls = [len(list(run)) for met, run in groupby(is_met) if not met]
    C = [C_0] + [C_b for C_b, _ in blocks]
    steps = [later - earlier for earlier, later in pairwise(C)]
    distances = []
    for b in range(2, len(C)):
        M = (C[b] + C[b - 2]) / 2
        distances.append(abs(C[b - 1] - M) / max(10, M))
    return {
        "N1": sum(C[1:]) / sum(Q) if sum(Q) else 1,
        "N2": -max(shortfalls, default=0) / len(blocks),
        "N3": fmean(C_b >= Q_b / 2 for C_b, Q_b in blocks),
        "N4": fmean(is_met),
        "N9": fmean(C_b / Q_b if Q_b else 1 for C_b, Q_b in blocks),
        "N10": _ratio(sum(abs(step) for step in steps), sum(C[:-1])),
        "N11": fmean(distances) if distances else 0,
        "N12": _ratio(sum(-step for step in steps if step < 0), sum(C[:-1])),
    }


def share_recovered(recovered: Sequence[float], recovered_no_strikes: Sequence[float]) -> float:
    """Return R2, which compares recovery under the SLA with recovery under no strikes.

    R2 is the number of replicates that end at or above MSYL, divided by the number that do so with
    no strikes. The result is NaN if the second number is 0.
    """
    return sum(recovered) / sum(recovered_no_strikes) if any(recovered_no_strikes) else nan


def lower_median_upper(values: Sequence[float]) -> tuple[float, float, float]:
    """Return the ⌊n/20⌋-th smallest of n ≥ 20 values, their median, and the ⌊n/20⌋-th largest."""
    ordered, rank = sorted(values), len(values) // 20
    return ordered[rank - 1], median(ordered), ordered[-rank]


def _ratio(top: float, bottom: float) -> float:
    """Return top / bottom, or 0 if bottom is 0 (an extinct population, or no strikes)."""
    return top / bottom if bottom > 0 else 0.0
