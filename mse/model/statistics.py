"""Computes the performance statistics of many replicates. See `reference.plain_statistics`."""

from collections.abc import Sequence

import numpy as np

from mse._util.arrays import Floats, aligned_empty
from mse.compiled.kernels import Matrix, OutMatrix, Vector, inlined, kernel
from mse.compiled.simd import (
    WIDTH,
    Lanes,
    absolute,
    at_least,
    at_most,
    in_every_lane,
    load,
    load_row,
    prefetch_row,
    store_row,
    where,
)
from mse.definition.trial import Trial
from mse.model.calendar import Calendar
from mse.model.catalogue import COLUMNS, SHORT_TERM_YEARS
from mse.model.closed_loop import Outcome
from mse.model.operating_model import Levels
from mse.model.world import World

# A block this close to its need has met it.
_NEED_MARGIN = 0.02


def replicate_statistics(trial: Trial, world: World, outcome: Outcome) -> dict[str, Floats]:
    """Return every performance statistic by name, with a value for each replicate.

    `outcome` is the simulation under the SLA. `world` supplies the starting populations and the
    projection with no strikes. The names are those of `catalogue.COLUMNS`.
    """
    length, first_year = trial.hunt.block_years, trial.years.management
    earlier = [c for c in trial.history.catches if c.year >= first_year - length]
    hunted, unhunted, start = outcome.numbers, world.no_strikes, world.start
    statistics = population_statistics(hunted.one_plus, unhunted.one_plus, start.one_plus_levels)
    statistics |= population_statistics(
        hunted.mature_females, unhunted.mature_females, start.mature_female_levels, suffix="_F"
    )
    strikes = outcome.block_strikes(trial.years.horizon // length)
    needs = Calendar.of(trial).needs
    strikes_before: Floats | float = sum(c.male + c.female for c in earlier)
    if world.draws.catch_scale is not None:
        strikes_before = strikes_before * world.draws.catch_scale
    statistics |= need_statistics(strikes, needs, strikes_before)
    statistics |= need_statistics(
        strikes[: SHORT_TERM_YEARS // length], needs, strikes_before, suffix="_20"
    )
    return {name: statistics[name] for name in COLUMNS}


def population_statistics(
    hunted: Floats, unhunted: Floats, levels: Levels, *, suffix: str = ""
) -> dict[str, Floats]:
    """Return the depletion (D) and recovery (R) statistics of each replicate.

    `hunted` and `unhunted` are the numbers with and without strikes, as (horizon + 1, replicates).
    """
    names = ("D1", "D2", "D8", "D9", "D10", "R1", "R3", "R4", "recovered", "recovered_no_strikes")
    assert hunted.shape == unhunted.shape == (len(hunted), levels.capacity.size)
    out = aligned_empty(len(names), hunted.shape[1])
    _fill_population(hunted, unhunted, levels.capacity, levels.at_msyl, out)
    return {name + suffix: row for name, row in zip(names, out, strict=True)}


def need_statistics(
    strikes: Floats, needs: Sequence[float], strikes_before: Floats | float, *, suffix: str = ""
) -> dict[str, Floats]:
    """Return the need satisfaction (N) statistics of each replicate.

    `strikes` has shape (complete blocks, replicates). `strikes_before` is the total catch in the
    block-length period before management.
    """
    names = ("N1", "N2", "N3", "N4", "N9", "N10", "N11", "N12")
    assert 0 < len(strikes) <= len(needs)
    out = aligned_empty(len(names), strikes.shape[1])
    before = np.full(strikes.shape[1], strikes_before, np.float64)
    _fill_need(strikes, np.array(needs, np.float64), before, out)
    return {name + suffix: row for name, row in zip(names, out, strict=True)}


@inlined
def _ratio(top: Lanes, bottom: Lanes, if_empty: float) -> Lanes:
    return where(bottom > 0.0, top / bottom, if_empty)


@kernel
def _fill_population(
    hunted: Matrix, unhunted: Matrix, capacity: Vector, at_msyl: Vector, out: OutMatrix
) -> None:
    """Compute the depletion (D) and recovery (R) statistics, writing each to a row of `out`.

    P and P* are the numbers with and without strikes, in the years 0 to T. P first reaches MSYL in
    the year t_r (`recovery` in the code), and P* does so in the year t* (`recovery_unhunted`).

    D1 = P_T/K    D2 = min P/K    D8 = P_T/P*_T    D9 = min P    D10 = P_T/P_0
    R1 = P/P* in the year t*, or min(P_T/(MSYL·K), 1) if P* starts above MSYL
    R3 = the share of the years from t_r on with P > 0.9·MSYL·K, or 1 if there is no t_r
    R4 = (T − t_r + t*)/T, or if there is no t_r, (the first year with P* ≥ P_T)/T
    """
    horizon = hunted.shape[0] - 1
    for at in range(0, hunted.shape[1], WIDTH):
        level, k = load(at_msyl, at), load(capacity, at)
        final, final_unhunted = load_row(hunted, horizon, at), load_row(unhunted, horizon, at)
        lowest, at_t_star, unhunted_at_t_star = final, final, final_unhunted
        # Going backwards, the last year to pass a test is the first in time.
        recovery, recovery_unhunted = in_every_lane(-1.0), in_every_lane(1.0 * horizon)
        matched = in_every_lane(1.0 * horizon)
        high_years, high_since_recovery = in_every_lane(0.0), in_every_lane(0.0)
        for t in range(horizon, -1, -1):
            p, p_unhunted = load_row(hunted, t, at), load_row(unhunted, t, at)
            prefetch_row(hunted, t, at + WIDTH)
            prefetch_row(unhunted, t, at + WIDTH)
            lowest = at_most(lowest, p)
            high_years = where(p > 0.9 * level, high_years + 1.0, high_years)
            recovery = where(p >= level, t, recovery)
            high_since_recovery = where(p >= level, high_years, high_since_recovery)
            recovery_unhunted = where(p_unhunted >= level, t, recovery_unhunted)
            at_t_star = where(p_unhunted >= level, p, at_t_star)
            unhunted_at_t_star = where(p_unhunted >= level, p_unhunted, unhunted_at_t_star)
            matched = where(p_unhunted >= final, t, matched)
        started_high, never = load_row(unhunted, 0, at) > level, recovery < 0.0
        r1 = _ratio(at_t_star, unhunted_at_t_star, 0.0)
        r1 = where(started_high, at_most(final / level, 1.0), r1)
        r3 = where(never, 1.0, high_since_recovery / (horizon + 1 - recovery))
        r4 = where(never, matched, horizon - recovery + recovery_unhunted) / horizon
        store_row(out, 0, at, final / k)  # D1
        store_row(out, 1, at, lowest / k)  # D2
        store_row(out, 2, at, _ratio(final, final_unhunted, 0.0))  # D8
        store_row(out, 3, at, lowest)  # D9
        store_row(out, 4, at, _ratio(final, load_row(hunted, 0, at), 0.0))  # D10
        store_row(out, 5, at, r1)
        store_row(out, 6, at, r3)
        store_row(out, 7, at, r4)
        store_row(out, 8, at, where(final >= level, 1.0, 0.0))
        store_row(out, 9, at, where(final_unhunted >= level, 1.0, 0.0))


@kernel
def _fill_need(strikes: Matrix, needs: Vector, strikes_before: Vector, out: OutMatrix) -> None:
    """Compute the need satisfaction (N) statistics, writing each to a row of `out`.

    C_b and Q_b are the strikes and the need of block b. `strikes_before` is C_0, the catch in the
    block-length period before management.

    N1 = ΣC_b/ΣQ_b            N2 = −(the longest run with C_b < Q_b − 0.02)/blocks
    N3, N4 = the shares of blocks with C_b ≥ Q_b/2, and with C_b ≥ Q_b − 0.02
    N9 = mean C_b/Q_b         N10 = Σ abs(C_b − C_(b−1))/ΣC_(b−1)
    N11 = the mean for b ≥ 2 of abs(C_(b−1) − M)/max(10, M), with M = (C_b + C_(b−2))/2
    N12 = Σ max(C_(b−1) − C_b, 0)/ΣC_(b−1)
    """
    blocks = strikes.shape[0]
    for at in range(0, strikes.shape[1], WIDTH):
        total = satisfaction = half_met = met = run = longest_run = in_every_lane(0.0)
        total_previous = changes = falls = distances = total_need = in_every_lane(0.0)
        previous = second_previous = load(strikes_before, at)
        for block in range(blocks):
            q = in_every_lane(needs[block])
            c = at_most(load_row(strikes, block, at), q)
            total, total_need, total_previous = total + c, total_need + q, total_previous + previous
            satisfaction += _ratio(c, q, 1.0)
            half_met += where(c >= 0.5 * q, 1.0, 0.0)
            met += where(c >= q - _NEED_MARGIN, 1.0, 0.0)
            run = where(c >= q - _NEED_MARGIN, 0.0, run + 1.0)
            longest_run = at_least(longest_run, run)
            changes += absolute(c - previous)
            falls += at_least(previous - c, 0.0)
            if block:
                around = 0.5 * (c + second_previous)
                distances += absolute(previous - around) / at_least(around, 10.0)
            previous, second_previous = c, previous
        store_row(out, 0, at, _ratio(total, total_need, 1.0))  # N1
        store_row(out, 1, at, 0.0 - longest_run / blocks)  # N2
        store_row(out, 2, at, half_met / blocks)  # N3
        store_row(out, 3, at, met / blocks)  # N4
        store_row(out, 4, at, satisfaction / blocks)  # N9
        store_row(out, 5, at, _ratio(changes, total_previous, 0.0))  # N10
        store_row(out, 6, at, distances / at_least(blocks - 1, 1.0))  # N11
        store_row(out, 7, at, _ratio(falls, total_previous, 0.0))  # N12
