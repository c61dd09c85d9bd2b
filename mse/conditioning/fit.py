"""How well draws of the posterior agree with each survey."""

import attrs
import numpy as np

from mse.arrays import Floats
from mse.conditioning.likelihood import Prediction, predictions, share_nodes
from mse.conditioning.problem import Problem
from mse.definition.history import Survey
from mse.population.biology import Biology
from mse.population.draws import Draws
from mse.population.pella_tomlinson import project_past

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


def past_one_plus(problem: Problem, draws: Draws) -> Floats:
    """(years from the model's start to the start of management, draws)"""
    biology, removals = Biology.of(draws, problem.population), np.array(problem.removals)
    return project_past(biology, problem.population, draws.initial_one_plus, removals).one_plus


def survey_fits(problem: Problem, draws: Draws) -> list[SurveyFit]:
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


def _fit(problem: Problem, prediction: Prediction) -> SurveyFit:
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
