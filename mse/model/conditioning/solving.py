"""Fits each parameter draw's historical trajectory to a target, by solving for one unknown.

Usually the unknown is the number in the first year, and the target is the abundance in the year of
the anchor survey (the survey that gives the prior on abundance). If the trial gives the initial
depletion, the unknown is K instead. If the trial has no surveys to fit, the unknown is a multiplier
on the catches and the target is the final depletion.
"""

from collections import Counter
from collections.abc import Callable

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse._util.roots import rising_roots
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws
from mse.model.operating_model import Past

# The reasons why a draw cannot reach its target, with the settings that a user should check.
ABUNDANCE_OUT_OF_REACH = (
    "even a population that starts at K falls short of the anchor abundance (see "
    "priors.carrying_capacity and the catches)"
)
CAPACITY_OUT_OF_BOUNDS = (
    "no K within priors.carrying_capacity leads from priors.initial_depletion to the anchor "
    "abundance"
)
DEPLETION_OUT_OF_REACH = "no multiple of the catches leads to priors.final_depletion"
CATCH_TOO_LARGE = "a year's catch would exceed the 1+ animals of that sex"
REASONS = (ABUNDANCE_OUT_OF_REACH, CAPACITY_OUT_OF_BOUNDS, DEPLETION_OUT_OF_REACH, CATCH_TOO_LARGE)

_TOLERANCE = 1e-9
# The birth rate steps up to b_max in (M4), so a solved past can miss its target by a little.
_MOST_MISS = 0.005


def past_of(problem: ConditioningProblem, draws: Draws) -> Past:
    """Project the draws through the whole catch history, with the model that is fitted."""
    deaths = problem.deaths
    return problem.model.project_past(draws, deaths.removals(draws), deaths.event_survival(draws))


@attrs.frozen(kw_only=True, eq=False)
class _SolvedFor:
    """The unknown that is solved for in each draw: the initial number, K or a catch multiplier.

    Attributes:
        fields: given values of the unknown and the positions of some draws, returns the fields of
            `Draws` that those values determine.
        low, high: the bounds on the unknown.
        reason: the reason to report if no value within the bounds reaches the target.
    """

    fields: Callable[[Floats, Ints], dict[str, Floats]]
    low: Floats
    high: Floats
    reason: str


def _solved_for(problem: ConditioningProblem, draws: Draws) -> _SolvedFor:
    """Return the quantity to solve for when fitting the historical trajectory, with its bounds.

    Depending on the trial's priors, it is the initial number, K or a multiplier on the catches.
    """
    priors, capacity = problem.priors, draws.carrying_capacity
    zero = np.zeros_like(capacity)
    if priors.final_depletion:
        largest = problem.deaths.strikes_and_bycatch()[0].sum(axis=1).max()
        return _SolvedFor(
            fields=lambda scale, _: {"catch_scale": scale},
            low=zero,
            high=capacity / largest,
            reason=DEPLETION_OUT_OF_REACH,
        )
    if priors.solves_capacity:
        (lowest, highest), start = priors.carrying_capacity, draws.initial_one_plus / capacity
        return _SolvedFor(
            fields=lambda k, which: {"carrying_capacity": k, "initial_one_plus": start[which] * k},
            low=zero + max(lowest, 1e-6 * highest),
            high=zero + highest,
            reason=CAPACITY_OUT_OF_BOUNDS,
        )
    return _SolvedFor(
        fields=lambda initial, _: {"initial_one_plus": initial},
        low=zero,
        high=capacity,
        reason=ABUNDANCE_OUT_OF_REACH,
    )


def solve_pasts(
    problem: ConditioningProblem, draws: Draws, target: Floats
) -> tuple[Ints, Draws, Floats, Counter[str]]:
    """Adjust each parameter draw so that its projection through past catches reaches `target`.

    One quantity is solved for: the initial number, K or a multiplier on the catches.

    Args:
        problem: the conditioning problem.
        draws: the unsolved draws. Their `initial_one_plus` is the initial depletion times K.
        target: each draw's abundance in the anchor year or, if there are no surveys to fit, its
            final depletion.

    Returns:
        The positions of the feasible draws, those draws as solved, their 1+ numbers by year, and
        how many of the others failed for each reason.
    """
    priors, unknown = problem.priors, _solved_for(problem, draws)
    model, removals = problem.model, problem.deaths.removals(draws)

    def tried(values: Floats, which: Ints, years: int | None) -> tuple[Draws, Past]:
        """Project the draws at the positions `which`, with trial `values` of the unknown.

        Return the updated draws and their projection. `years` is the number of years that are
        needed, or None for the whole catch history.
        """
        some = attrs.evolve(draws[which], **unknown.fields(values, which))
        if priors.final_depletion:
            return some, past_of(problem, some)
        is_whole = removals.shape[2] in (1, which.size)
        taken = removals[:years] if is_whole else removals[:years].take(which, axis=2)
        return some, model.project_past(some, taken, problem.deaths.event_survival(some))

    def excess(past: Past, which: Ints) -> Floats:
        """Return the relative error of each projection from its target abundance or depletion.

        The sign is chosen so that the error rises with the quantity being solved for.
        """
        if not priors.final_depletion:
            return past.one_plus[problem.anchor.row] / target[which] - 1
        if priors.final_depletion_of == "mature":
            return 1 - past.mature_depletion[-1] / target[which]
        return 1 - past.one_plus[-1] / draws.carrying_capacity[which] / target[which]

    solves_first_number = unknown.reason == ABUNDANCE_OUT_OF_REACH
    values = rising_roots(
        lambda values, which: excess(tried(values, which, problem.anchor.row)[1], which),
        unknown.low,
        unknown.high,
        tolerance=_TOLERANCE,
        # A population that starts with no animals has none later.
        at_low=unknown.low - 1 if solves_first_number else None,
    )
    within = np.flatnonzero(values < unknown.high)
    solved, past = tried(values[within], within, None)
    allowed = np.where(values[within] > unknown.low[within], _MOST_MISS, _TOLERANCE)
    # When the unknown is the initial number, any solution below K is accepted.
    is_reached = solves_first_number | (np.abs(excess(past, within)) <= allowed)
    kept, reached = np.flatnonzero(is_reached & (past.shortfall == 0)), int(is_reached.sum())
    rejected = {unknown.reason: len(draws) - reached, CATCH_TOO_LARGE: reached - kept.size}
    return within[kept], solved[kept], past.one_plus.take(kept, axis=1), Counter(rejected)
