"""The likelihood of the surveys other than the anchor, scaled so that it never exceeds 1."""

import functools
import itertools

import numpy as np

from mse.arrays import Floats
from mse.conditioning.problem import Observation, Problem
from mse.population.draws import Draws


def log_likelihood(problem: Problem, draws: Draws, one_plus: Floats) -> Floats:
    """By draw, given its past 1+ numbers with a row a year."""

    def spread(row: int) -> Floats:
        return 0.1 + 0.013 * draws.carrying_capacity / one_plus[row]

    additional_variance = draws.additional_cv**2 / spread(problem.anchor.row)

    def variance(seen: Observation) -> Floats:
        return (seen.survey.cv or 0) ** 2 + additional_variance * spread(seen.row)

    total = np.zeros(len(draws))
    for seen in problem.others:
        expected = seen.bias * one_plus[seen.row]
        if seen.survey.kind == "absolute":
            total += _log_term(seen, expected, variance(seen))
        elif seen.survey.kind == "partial":
            assert problem.partial_share is not None
            shares, weights = _share_nodes(*problem.partial_share, seen.survey.cv or 1.0)
            terms = _log_term(seen, shares[:, None] * expected, variance(seen))
            highest = terms.max(axis=0)
            total += highest + np.log((weights[:, None] * np.exp(terms - highest)).sum(axis=0))

    indices = [seen for seen in problem.others if seen.survey.kind == "relative"]
    indices.sort(key=lambda seen: seen.survey.series)
    for _, grouped in itertools.groupby(indices, key=lambda seen: seen.survey.series):
        series = [(seen, one_plus[seen.row], variance(seen)) for seen in grouped]
        sighted = [(np.log(o.survey.estimate / p), v) for o, p, v in series if o.survey.estimate]
        if sighted:
            # As in the IWC's program, the index's scale takes its most likely value.
            scale = np.exp(sum(r / v for r, v in sighted) / sum(1 / v for _, v in sighted))
            total += sum(_log_term(seen, scale * p, v) for seen, p, v in series)
    return total


def _log_term(seen: Observation, expected: Floats, variance: Floats) -> Floats:
    survey = seen.survey
    if survey.estimate == 0:
        assert survey.alpha is not None
        return -expected / survey.alpha
    assert survey.cv is not None
    residual = np.log(survey.estimate / expected)
    return -0.5 * (residual**2 / variance + np.log(variance / survey.cv**2))


@functools.cache
def _share_nodes(a: float, b: float, cv: float) -> tuple[Floats, Floats]:
    """Nodes and weights that integrate over Beta(a, b): the trapezium rule on the logit scale."""
    step = max(0.01, min(0.3, cv, np.sqrt(1 / a + 1 / b)))
    logits = np.arange(-20, 20, step)
    log_density = a * logits - (a + b) * np.logaddexp(0, logits)
    weights = np.exp(log_density - log_density.max())
    matters = weights > 1e-12
    return 1 / (1 + np.exp(-logits[matters])), weights[matters] / weights[matters].sum()
