"""The likelihood of the surveys other than the anchor, scaled so that it never exceeds 1.

docs/conditioning.md has the formulas.
"""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.history import Survey
from mse.model.biology import Biology
from mse.model.conditioning.problem import ConditioningProblem, Observation
from mse.model.draws import Draws
from mse.model.pella_tomlinson import project_past

_NEWTON_STEPS = 6


@attrs.frozen(eq=False)
class Prediction:
    """By draw, the estimate expected with the whole stock present, and its log-scale variance."""

    seen: Observation
    expected: Floats
    variance: Floats


def log_likelihood(problem: ConditioningProblem, draws: Draws, one_plus: Floats) -> Floats:
    """By draw, given its past 1+ numbers with a row a year."""
    total = np.zeros(len(draws))
    for prediction in predictions(problem, problem.others, draws, one_plus):
        if prediction.seen.survey.kind == "partial":
            total += _log_term_of_share(problem, prediction)
        else:
            total += _log_term(prediction)
    return total


def predictions(
    problem: ConditioningProblem, surveys: tuple[Observation, ...], draws: Draws, one_plus: Floats
) -> Iterator[Prediction]:
    """What the draws predict for each survey. The relative indices come last."""

    def spread(row: int) -> Floats:
        return 0.1 + 0.013 * draws.carrying_capacity / one_plus[row]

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
        scale = _most_likely_scale(series)
        yield from (attrs.evolve(each, expected=scale * each.expected) for each in series)


def share_nodes(problem: ConditioningProblem, seen: Observation) -> tuple[Floats, Floats]:
    """Shares of the stock that a survey may have met, and weights that integrate over them."""
    if seen.survey.kind != "partial":
        return np.ones(1), np.ones(1)
    assert problem.partial_share is not None
    return _beta_nodes(*problem.partial_share, seen.survey.cv or 1.0)


def _most_likely_scale(series: list[Prediction]) -> Floats:
    """An index over the 1+ number. As in the IWC's program it is fitted, not given a prior."""
    sighted = [each for each in series if each.seen.survey.estimate]
    precision = sum(1 / each.variance for each in sighted)
    log_scale = (
        sum(np.log(each.seen.survey.estimate / each.expected) / each.variance for each in sighted)
        / precision
    )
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
    survey, variance = prediction.seen.survey, prediction.variance
    if survey.estimate == 0:
        assert survey.alpha is not None
        return -prediction.expected / survey.alpha
    assert survey.cv is not None
    residual = np.log(survey.estimate / prediction.expected)
    return -0.5 * (residual**2 / variance + np.log(variance / survey.cv**2))


def _log_term_of_share(problem: ConditioningProblem, prediction: Prediction) -> Floats:
    survey, variance = prediction.seen.survey, prediction.variance
    shares, weights = share_nodes(problem, prediction.seen)
    # A row a draw, so that each sum is taken in one order whatever the number of draws.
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


@functools.cache
def _beta_nodes(a: float, b: float, cv: float) -> tuple[Floats, Floats]:
    """Nodes and weights that integrate over Beta(a, b): the trapezium rule on the logit scale."""
    step = max(0.01, min(0.4, 1 / np.sqrt(1 / cv**2 + a * b / (a + b))))
    logits = np.arange(-60, 60, step)
    log_density = a * logits - (a + b) * np.logaddexp(0, logits)
    weights = np.exp(log_density - log_density.max())
    matters = weights > 1e-12
    return 1 / (1 + np.exp(-logits[matters])), weights[matters] / weights[matters].sum()


# In each tail. With 25 surveys that all fit, fewer than 1 data set in 40 has one so far out.
CONFLICT_PROBABILITY = 0.0005
_ENOUGH_DRAWS = 2000


@attrs.frozen(eq=False)
class SurveyFit:
    """`expected` is by draw, at the mean share present. `probability` is that of a new estimate
    no higher than this one.
    """

    survey: Survey
    expected: Floats
    probability: float

    @property
    def conflicts(self) -> bool:
        is_too_high = self.survey.estimate > 0 and 1 - self.probability < CONFLICT_PROBABILITY
        return is_too_high or self.probability < CONFLICT_PROBABILITY


def past_one_plus(problem: ConditioningProblem, draws: Draws) -> Floats:
    """(years from the model's start to the start of management, draws)"""
    biology, removals = Biology.of(draws, problem.population), np.array(problem.removals)
    return project_past(biology, problem.population, draws.initial_one_plus, removals).one_plus


def survey_fits(problem: ConditioningProblem, draws: Draws) -> list[SurveyFit]:
    """The fit to the anchor and to every other survey that conditioning uses, in order of year."""
    draws = draws[:_ENOUGH_DRAWS]
    surveys = (problem.anchor, *problem.others)
    predicted = predictions(problem, surveys, draws, past_one_plus(problem, draws))
    return sorted((_fit(problem, each) for each in predicted), key=lambda fit: fit.survey.year)


def describe_conflict(fits: list[SurveyFit]) -> str:
    """Words for the surveys that the model cannot fit, or "" if there are none."""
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
    from scipy.special import ndtr

    survey = prediction.seen.survey
    shares, weights = share_nodes(problem, prediction.seen)
    present = np.outer(shares, prediction.expected)
    if survey.estimate == 0:
        assert survey.alpha is not None
        below = np.exp(-present / survey.alpha)
    else:
        below = ndtr(np.log(survey.estimate / present) / np.sqrt(prediction.variance))
    return SurveyFit(survey, weights @ present, float(weights @ below.mean(axis=1)))
