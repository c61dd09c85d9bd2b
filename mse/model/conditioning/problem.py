"""The part of a trial that its posterior depends on."""

import attrs

from mse.definition.history import Survey
from mse.definition.settings import Population, Priors
from mse.definition.trial import Trial
from mse.model.operating_model import past_removals


@attrs.frozen(kw_only=True)
class Observation:
    """A survey, with its row in a projection of the past and the bias of its year."""

    survey: Survey
    row: int
    bias: float


@attrs.frozen(kw_only=True, cache_hash=True)
class ConditioningProblem:
    """All that a posterior depends on, so that trials with equal problems share their draws.

    Attributes:
        population, priors: those sections of the trial's settings.
        removals: the true removals of males and of females in each year before management.
        anchor: the survey that gives the prior on abundance.
        others: the surveys that give the likelihood.
        partial_share: the shapes of the beta distribution of the share present, if any survey
            is partial.
    """

    population: Population
    priors: Priors
    removals: tuple[tuple[float, float], ...]
    anchor: Observation
    others: tuple[Observation, ...]
    partial_share: tuple[float, float] | None

    @classmethod
    def of(cls, trial: Trial) -> "ConditioningProblem":
        """Return the problem that a trial poses."""

        def observed(survey: Survey) -> Observation:
            (bias,) = trial.scheduled(trial.surveys.bias, [survey.year])
            return Observation(survey=survey, row=survey.year - trial.years.start, bias=bias)

        anchor = trial.anchor
        used = [s for s in trial.history.surveys if s.kind != "excluded" and s is not anchor]
        has_partial = any(survey.kind == "partial" for survey in used)
        return cls(
            # Every operating model starts from the draws of the IWC's.
            population=attrs.evolve(
                trial.population, model="pella-tomlinson", survival_density_share=0.0
            ),
            priors=trial.priors,
            removals=tuple(map(tuple, past_removals(trial).tolist())),
            anchor=observed(anchor),
            others=tuple(map(observed, used)),
            partial_share=trial.surveys.partial_share if has_partial else None,
        )


def shapes_posterior(trial: Trial, key: str) -> bool:
    """Return whether conditioning reads the setting `key` of this trial."""
    if key == "surveys.bias":
        schedule = trial.surveys.bias
        return not (schedule.follows_horizon and schedule.values[0] == 1)
    if key == "surveys.partial_share":
        return any(survey.kind == "partial" for survey in trial.history.surveys)
    return key.startswith(("history.", "priors.", "population.", "years.")) and key not in (
        "population.model",
        "population.survival_density_share",
        "years.horizon",
    )
