"""The likelihood of the past surveys, and how well the posterior fits each survey.

One survey, called the anchor, gives the prior on abundance, so the likelihood leaves it out. Each
other survey's likelihood is scaled to be at most 1, so that it can serve as the probability of
acceptance in rejection sampling. See docs/conditioning.md.
"""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.history import Survey
from mse.model.conditioning.problem import ConditioningProblem, Correlated, Observation
from mse.model.conditioning.solving import past_of
from mse.model.draws import Draws
from mse.model.surveys import ADDITIONAL_BASE, ADDITIONAL_SLOPE

# The probability in each tail beyond which a survey is said to conflict. With 25 surveys that all
# fit, fewer than 1 data set in 40 has an estimate so extreme.
CONFLICT_PROBABILITY = 0.0005
_ENOUGH_DRAWS = 2000
_NEWTON_STEPS = 6


@attrs.frozen(eq=False)
class Prediction:
    """What each draw predicts for a survey.

    Attributes:
        seen: the survey.
        expected: the estimate E that is expected with the whole stock present.
        variance: the variance v of the estimate's logarithm.
    """

    seen: Observation
    expected: Floats
    variance: Floats


def log_likelihood(problem: ConditioningProblem, draws: Draws, one_plus: Floats) -> Floats:
    """Return each draw's log-likelihood, given its past 1+ numbers with a row for each year."""
    total = np.zeros(len(draws))
    anchor = (problem.anchor,) if problem.correlated else ()
    predictions = list(_predictions(problem, (*anchor, *problem.others), draws, one_plus))
    grouped = {seen for group in problem.correlated for seen in group.surveys}
    for prediction in predictions[len(anchor) :]:
        if prediction.seen.survey.kind == "partial":
            total += _log_term_of_share(problem, prediction)
        elif prediction.seen not in grouped:
            total += _log_term(prediction)
    for group in problem.correlated:
        residuals, _, log_spreads = _decorrelated(group, predictions)
        # The anchor's term is already in the prior. The other terms are conditional on the anchor.
        first = group.surveys[0] == problem.anchor
        total -= sum((residuals * residuals / 2 + log_spreads)[first:])
    return total


def _decorrelated(group: Correlated, predictions: list[Prediction]) -> Floats:
    """Return three (surveys, draws) arrays that turn correlated surveys into independent ones.

    Let V = L·Lᵀ be the Cholesky factorisation of the covariance of the log estimates, including
    additional variance. With N the observed and E the expected estimates, the arrays are
    L⁻¹·ln(N/E), L⁻¹ times a vector of ones, and the log of the factor by which additional variance
    raises each element of L's diagonal.
    """
    by_survey = {each.seen: each for each in predictions}
    members, size = [by_survey[seen] for seen in group.surveys], len(group.surveys)
    # Cholesky's method, a column at a time for all the draws. Two extra rows are appended below V,
    # and the method multiplies each of them by L⁻¹.
    covariance = np.array(group.covariance)
    factor = np.empty((size + 2, size, members[0].expected.size))
    for j, member in enumerate(members):
        column = factor[j:, j]
        column[0], column[1:-2] = member.variance, covariance[j + 1 :, j, None]
        column[-2], column[-1] = np.log(member.seen.survey.estimate / member.expected), 1
        column -= np.einsum("ikn,kn->in", factor[j:, :j], factor[j, :j])
        column /= np.sqrt(column[0])
    spreads = factor.diagonal() / np.linalg.cholesky(covariance).diagonal()
    return np.stack([*factor[-2:], np.log(spreads.T)])


def _predictions(
    problem: ConditioningProblem, surveys: tuple[Observation, ...], draws: Draws, one_plus: Floats
) -> Iterator[Prediction]:
    """Yield each survey's expected estimate and log-scale variance, for every parameter draw.

    Relative abundance indices come last. The variance is cv² + c²·(0.1 + 0.013·K/P) / (0.1 +
    0.013·K/P_anchor). Here c is the additional CV, P is the 1+ number in the survey's year, and
    P_anchor is that number in the year of the survey that gives the prior on abundance.
    """

    def spread(row: int) -> Floats:
        return ADDITIONAL_BASE + ADDITIONAL_SLOPE * draws.carrying_capacity / one_plus[row]

    additional_variance = draws.additional_cv**2 / spread(problem.anchor.row)
    indices: dict[str, list[Prediction]] = {}
    for seen in surveys:
        variance = (seen.survey.cv or 0) ** 2 + additional_variance * spread(seen.row)
        if seen.survey.kind == "relative":
            unscaled = Prediction(seen, one_plus[seen.row], variance)
            indices.setdefault(seen.survey.series, []).append(unscaled)
        else:
            yield Prediction(seen, seen.bias * one_plus[seen.row], variance)
    for series in indices.values():
        scale = _most_likely_scale(series, problem.correlated)
        yield from (attrs.evolve(each, expected=scale * each.expected) for each in series)


def _most_likely_scale(series: list[Prediction], correlated: tuple[Correlated, ...]) -> Floats:
    """Return q, the most likely ratio of a relative abundance index to the 1+ number.

    As in the IWC's program, q is fitted by maximum likelihood and has no prior.
    """
    sighted = [each for each in series if each.seen.survey.estimate]
    groups = [group for group in correlated if group.surveys[0] in [e.seen for e in series]]
    alone = [each for each in sighted if not any(each.seen in group.surveys for group in groups)]
    precision: Any = sum(1 / each.variance for each in alone)
    total: Any = sum(np.log(e.seen.survey.estimate / e.expected) / e.variance for e in alone)
    for group in groups:
        residuals, ones, _ = _decorrelated(group, series)
        precision, total = precision + sum(ones * ones), total + sum(ones * residuals)
    log_scale = total / precision
    if len(sighted) < len(series):
        # Zeros lower the log scale by the w that solves w·e^w = pull: Lambert's W.
        zeros = [each for each in series if not each.seen.survey.estimate]
        pull = np.exp(log_scale) * sum(-_log_term(each) for each in zeros) / precision
        w = np.log1p(pull)
        for _ in range(_NEWTON_STEPS):
            w *= (1 + np.log(pull / w)) / (1 + w)
        log_scale = log_scale - w
    return np.exp(log_scale)


def _log_term(prediction: Prediction) -> Floats:
    """Return the log-likelihood ln L of one survey's estimate N, for each draw.

    With E the expected estimate and v its log-scale variance, L = (cv/√v)·exp(−ln²(N/E) / (2·v)).
    For a zero estimate, L is the chance of no sighting, exp(−E/alpha), where alpha is the estimate
    that one sighting would have given.
    """
    survey, variance = prediction.seen.survey, prediction.variance
    if survey.estimate == 0:
        assert survey.alpha is not None
        return -prediction.expected / survey.alpha
    assert survey.cv is not None
    residual = np.log(survey.estimate / prediction.expected)
    return -0.5 * (residual**2 / variance + np.log(variance / survey.cv**2))


def _log_term_of_share(problem: ConditioningProblem, prediction: Prediction) -> Floats:
    """Return the log-likelihood of a survey that may have seen only part of the stock.

    If a share s of the stock was present, the expected estimate is s times that for the whole
    stock. The likelihood is averaged over the beta distribution of s.
    """
    survey, variance = prediction.seen.survey, prediction.variance
    shares, weights = _share_nodes(problem, prediction.seen)
    # Each draw has its own row, so the order of summation is the same for any number of draws.
    if survey.estimate == 0:
        terms, constant = np.outer(_log_term(prediction), shares), np.zeros(1)
    else:
        assert survey.cv is not None
        terms = np.log(survey.estimate / prediction.expected)[:, None] - np.log(shares)
        terms *= terms
        terms *= -0.5 / variance[:, None]
        constant = -0.5 * np.log(variance / survey.cv**2)
    terms += np.log(weights)
    highest = terms.max(axis=1)
    terms -= highest[:, None]
    # The floor changes no sum, and keeps exp off its slow path for numbers that underflow.
    np.maximum(terms, -50.0, out=terms)
    return constant + highest + np.log(np.exp(terms, out=terms).sum(axis=1))


def _share_nodes(problem: ConditioningProblem, seen: Observation) -> tuple[Floats, Floats]:
    """Return quadrature nodes and weights for the share of the stock present during a survey."""
    if seen.survey.kind != "partial":
        return np.ones(1), np.ones(1)
    assert problem.partial_share is not None
    return _beta_nodes(*problem.partial_share, seen.survey.cv or 1.0)


@functools.cache
def _beta_nodes(a: float, b: float, cv: float) -> tuple[Floats, Floats]:
    """Return quadrature nodes and weights for integrating over a Beta(a, b) distribution.

    The method is the trapezium rule on the logit scale. The nodes are closer together if the
    survey's `cv` is small, because its likelihood is then narrow.
    """
    step = max(0.01, min(0.4, 1 / np.sqrt(1 / cv**2 + a * b / (a + b))))
    logits = np.arange(-60, 60, step)
    log_density = a * logits - (a + b) * np.logaddexp(0, logits)
    weights = np.exp(log_density - log_density.max())
    matters = weights > 1e-12
    return 1 / (1 + np.exp(-logits[matters])), weights[matters] / weights[matters].sum()


# The fit of the posterior to each survey


@attrs.frozen(eq=False)
class SurveyFit:
    """How well the posterior fits one survey.

    Attributes:
        survey: the survey.
        expected: each draw's expected estimate, at the mean share present.
        probability: the posterior probability that a repeat survey would give an estimate no higher
            than the observed estimate.
    """

    survey: Survey
    expected: Floats
    probability: float

    @property
    def conflicts(self) -> bool:
        """Whether the estimate lies too far out in either tail to be put down to chance."""
        is_too_high = self.survey.estimate > 0 and 1 - self.probability < CONFLICT_PROBABILITY
        return is_too_high or self.probability < CONFLICT_PROBABILITY


def past_one_plus(problem: ConditioningProblem, draws: Draws) -> Floats:
    """Return each draw's 1+ numbers, a row for each year up to the start of management."""
    return past_of(problem, draws).one_plus


def survey_fits(problem: ConditioningProblem, draws: Draws) -> list[SurveyFit]:
    """Return how well the draws fit each survey that conditioning uses, in order of year."""
    draws = draws[:_ENOUGH_DRAWS]
    surveys = () if problem.priors.final_depletion else (problem.anchor, *problem.others)
    predicted = _predictions(problem, surveys, draws, past_one_plus(problem, draws))
    return sorted((_fit(problem, each) for each in predicted), key=lambda fit: fit.survey.year)


def describe_conflict(fits: list[SurveyFit]) -> str:
    """Return a message about the surveys that the model cannot fit, or "" if there are none."""
    conflicts = [
        f"{fit.survey.estimate:,.8g} in {fit.survey.year} "
        f"(too {'low' if fit.probability < 0.5 else 'high'})"
        for fit in sorted(fits, key=lambda fit: -abs(fit.probability - 0.5))
        if fit.conflicts
    ]
    if not conflicts:
        return ""
    listed = ", ".join(conflicts[:3]) + (f" and {len(conflicts) - 3} more" if conflicts[3:] else "")
    return f"the model cannot fit {listed}; check the estimates' kinds and units, and the priors"


def _fit(problem: ConditioningProblem, prediction: Prediction) -> SurveyFit:
    """Return a survey's fit, averaging over the draws and over the share of the stock present."""
    from scipy.special import ndtr

    survey = prediction.seen.survey
    shares, weights = _share_nodes(problem, prediction.seen)
    present = np.outer(shares, prediction.expected)
    if survey.estimate == 0:
        assert survey.alpha is not None
        below = np.exp(-present / survey.alpha)
    else:
        below = ndtr(np.log(survey.estimate / present) / np.sqrt(prediction.variance))
    return SurveyFit(survey, weights @ present, float(weights @ below.mean(axis=1)))
