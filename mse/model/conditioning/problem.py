"""The settings and data of a trial that determine its posterior distribution."""

import hashlib
from collections.abc import Hashable
from typing import Any

import attrs

from mse.definition.history import Covariance, Survey
from mse.definition.models import MODELS, shares_draws_with_another_model
from mse.definition.settings import Population, Priors
from mse.definition.trial import Trial
from mse.model import sharing
from mse.model.draws import optional_parameters_of
from mse.model.operating_model import OperatingModel, load_model, own_settings_of
from mse.model.past_deaths import PastDeaths

# The de-la-mare model starts from the draws of the IWC's model, so its settings do not shape them.
_IRRELEVANT = (
    sharing.FUTURE_SETTINGS
    | sharing.settings_in("population", "model survival_density_share")
    | sharing.settings_in(
        "de_la_mare",
        "recruitment depensation density_of growth maturity_width juvenile_decay senescence "
        "selectivity",
    )
)
# Conditioning reads only part of each of these settings. That part is stored in the attributes of
# `ConditioningProblem`.
_PARTLY_RELEVANT = (
    sharing.PAST_AND_FUTURE_SURVEY_SETTINGS
    | sharing.settings_in("population", "msyr")
    | sharing.settings_in(
        "history",
        "catches surveys catch_multiplier high_catches loss_years die_off_years survey_covariance",
    )
)
_other_settings = sharing.key_without(_IRRELEVANT | _PARTLY_RELEVANT)


@attrs.frozen(kw_only=True)
class Observation:
    """A past survey, with its row in the array of past numbers and the survey bias in its year."""

    survey: Survey
    row: int
    bias: float


@attrs.frozen(kw_only=True)
class Correlated:
    """Surveys with correlated errors, and the covariances of their logarithms.

    If the anchor survey is in the group, it comes first.
    """

    surveys: tuple[Observation, ...]
    covariance: tuple[tuple[float, ...], ...]


@attrs.frozen(kw_only=True, cache_hash=True)
class ConditioningProblem:
    """The settings and data that determine a trial's posterior distribution.

    Trials for which these objects are equal share the same posterior draws.

    Attributes:
        population, priors: those sections of the trial's settings. `population.model` names the
            model that is fitted, which is not the trial's if that model uses another's draws.
        model_settings: the section that only the fitted model reads, or None if it has none.
        deaths: the catches and die-offs before management.
        optional: the names of the `OPTIONAL_PARAMETERS` that this problem draws.
        anchor: the survey that gives the prior on abundance.
        others: the surveys that give the likelihood.
        correlated: the groups of surveys whose errors are not independent.
        partial_share: the shapes of the beta distribution of the share present, if any survey
            is partial.
        other_settings: the values of all other settings that are not declared irrelevant. They are
            used only to compare problems.
    """

    population: Population
    priors: Priors
    model_settings: Any
    deaths: PastDeaths
    optional: tuple[str, ...]
    anchor: Observation
    others: tuple[Observation, ...]
    correlated: tuple[Correlated, ...]
    partial_share: tuple[float, float] | None
    other_settings: Hashable

    @property
    def model(self) -> OperatingModel:
        """The operating model that is fitted to the data."""
        return load_model(self.population, self.model_settings)

    @property
    def removals(self) -> list[list[float]]:
        """The removals of males and females in each year before management.

        They exclude the adjustments that differ between replicates, such as a sampled loss rate.
        """
        return self.deaths.removals()[:, :, 0].tolist()

    @classmethod
    def of(cls, trial: Trial) -> "ConditioningProblem":
        """Collect the settings and data that determine this trial's posterior."""

        def observed(survey: Survey) -> Observation:
            (bias,) = trial.scheduled(trial.surveys.bias, [survey.year])
            return Observation(survey=survey, row=survey.year - trial.years.start, bias=bias)

        def correlated(matrix: Covariance) -> Correlated:
            # The matrix gives the correlations alone, so that each survey keeps its own CV.
            cvs = {s: s.cv or 0 for s in (anchor, *used) if matrix.covers(s) and s.estimate}
            covariance = tuple(
                tuple(matrix.correlation(a.year, b.year) * cvs[a] * cvs[b] for b in cvs)
                for a in cvs
            )
            return Correlated(surveys=tuple(map(observed, cvs)), covariance=covariance)

        anchor = trial.anchor
        used = [s for s in trial.history.surveys if s.kind != "excluded" and s is not anchor]
        has_partial = any(survey.kind == "partial" for survey in used)
        fitted_model = MODELS[trial.population.model].conditioned_as or trial.population.model
        return cls(
            population=attrs.evolve(
                trial.population,
                msyr=None if trial.priors.msyr else trial.population.msyr,
                model=fitted_model,
                survival_density_share=0.0,
            ),
            priors=trial.priors,
            model_settings=own_settings_of(trial, fitted_model),
            deaths=PastDeaths.of(trial),
            optional=optional_parameters_of(trial),
            anchor=observed(anchor),
            others=tuple(map(observed, used)),
            correlated=tuple(map(correlated, trial.history.survey_covariance)),
            partial_share=trial.surveys.partial_share if has_partial else None,
            other_settings=_other_settings(trial),
        )


def shapes_posterior(trial: Trial, key: str) -> bool:
    """Return whether conditioning reads the setting `key` of this trial."""
    if key == "population.model":
        return not shares_draws_with_another_model(trial.population.model)
    if key == "surveys.bias":
        schedule = trial.surveys.bias
        return not (schedule.follows_horizon and schedule.values[0] == 1)
    if key == "surveys.partial_share":
        return any(survey.kind == "partial" for survey in trial.history.surveys)
    return key not in _IRRELEVANT


def posterior_digests(trial: Trial) -> dict[str, str]:
    """Return a short hash of the value of each setting on which a trial's posterior depends."""
    return {
        key: hashlib.sha256(repr(value).encode()).hexdigest()[:12]
        for key, value in trial.settings().items()
        if shapes_posterior(trial, key)
    }
