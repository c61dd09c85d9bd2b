"""`condition`: tables that show how well trials fit their catches and surveys."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import DEFAULT_REPLICATES, FEWEST_REPLICATES, check_seed, whole_number
from mse._util.arrays import Floats
from mse._util.display import ShowsTable
from mse._util.listing import brief_list
from mse._util.progress import Progress, listener
from mse._util.public_calls import public
from mse.compiled.streams import Streams
from mse.definition.grids import GridChoice, TrialChoice, load_trials
from mse.definition.setting_warnings import trial_notes
from mse.definition.settings import SECTIONS, Years
from mse.definition.trial import Trial
from mse.errors import warn
from mse.model.conditioning.draws_table import CONDITIONED_ON
from mse.model.conditioning.likelihood import past_one_plus, survey_fits
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.prior import anchor_abundances, coordinates, prior_points, prior_values
from mse.model.conditioning.problem import ConditioningProblem, posterior_digests, shapes_posterior
from mse.model.conditioning.rejection import run_pilot
from mse.model.conditioning.tempering import build_pool
from mse.model.draws import Draws
from mse.model.summary import three_points
from mse.model.world import World
from mse.run.replay import parameter_columns

MOST_DRAWS = 100_000
_PRIOR_POINTS = 100_000
_FUTURE_SECTIONS = ("events", "births", "changes", "de_la_mare")
_TABLES = ("samplers", "rejections", "parameters", "surveys", "history", "draws")
_Row = dict[str, Any]


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Conditioning(ShowsTable):
    """The results of `condition`, as tables that each start with a `trial` column.

    Trials with the same posterior are reported once, under the name of the first such trial.

    Attributes:
        samplers: the sampler, the trials that share it, and its acceptance or mixing.
        rejections: the share of draws from the priors that fails for each reason.
        parameters: the 5% point, median and 95% point of each prior and posterior.
        surveys: each past estimate beside what the posterior expects of it.
        history: the 5% point, median and 95% point of the past 1+ numbers.
        draws: the draws of every trial, with the columns that `--parameters` reads.
        notes: what the command prints above the results, such as the settings that were changed.
    """

    samplers: pd.DataFrame
    rejections: pd.DataFrame
    parameters: pd.DataFrame
    surveys: pd.DataFrame
    history: pd.DataFrame
    draws: pd.DataFrame
    notes: tuple[str, ...] = ()

    def _headline(self) -> tuple[str, pd.DataFrame]:
        tables = ", ".join(_TABLES)
        return f"Conditioning, with the tables {tables}. The parameters:", self.parameters


@public()
def condition(
    trials: TrialChoice = None,
    *,
    grid: GridChoice = None,
    settings: Mapping[str, Any] | None = None,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    progress: Progress | bool | None = None,
) -> Conditioning:
    """Fit trials to their catches and surveys, as `mse condition` does.

    Args:
        trials, grid, settings: as for `load_trials`.
        replicates: the number of draws for each trial.
        seed: the random seed. `run_trials` uses the same draws for the same seed.
        progress: True prints the progress every ten seconds.

    Returns:
        The draws, and tables on the fit.

    Raises:
        InputError: for a trial that cannot be conditioned. The message says why.

    Example:
        >>> import mse
        >>> mse.condition("GF01-1B").surveys[["year", "kind"]].values.tolist()
        [[1987, 'excluded'], [2005, 'anchor'], [2007, 'absolute'], [2015, 'excluded']]
    """
    count = whole_number("replicates", replicates, FEWEST_REPLICATES, MOST_DRAWS)
    streams = Streams(check_seed(seed), np.arange(1, count + 1))
    sharing: dict[ConditioningProblem, list[Trial]] = {}
    chosen = load_trials(trials, grid=grid, settings=settings)
    changed = dict.fromkeys(key for trial in chosen for key in trial.changed_keys())
    if unread := [key for key in changed if not any(shapes_posterior(t, key) for t in chosen)]:
        warn(f"changing {brief_list(unread)} has no effect on conditioning")
    for trial in chosen:
        sharing.setdefault(ConditioningProblem.of(trial), []).append(trial)
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in _TABLES}
    progress = listener(progress, "Trials")
    progress.expect(len(chosen))
    for problem, group in sharing.items():
        trial = group[0]
        draws = sample_posterior(trial, streams)
        one_plus = past_one_plus(problem, draws)
        years = range(trial.years.start, trial.years.management + 1)
        found: dict[str, Any] = {
            "samplers": [_sampler(problem, group, streams.seed)],
            "rejections": _rejections(problem),
            "parameters": _parameters(trial, problem, draws, one_plus),
            "surveys": list(_surveys(trial, problem, draws, one_plus)),
            "history": [{"year": y} | _points(row) for y, row in zip(years, one_plus, strict=True)],
        }
        for name, rows in found.items():
            tables[name].append(_of_trial(trial, pd.DataFrame(rows)))
        world = World(_past_alone(trial, problem), draws, streams)
        for each in group:
            tables["draws"].append(_of_trial(each, pd.DataFrame(parameter_columns(each, world))))
        progress.advance(len(group))
    frames = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    frames["draws"].attrs[CONDITIONED_ON] = {each.name: posterior_digests(each) for each in chosen}
    return Conditioning(**frames, notes=tuple(trial_notes(chosen, settings)))


def _of_trial(trial: Trial, frame: pd.DataFrame) -> pd.DataFrame:
    frame.insert(0, "trial", trial.name)
    return frame


def _past_alone(trial: Trial, problem: ConditioningProblem) -> Trial:
    """Return a copy of a trial with defaults in place of its settings for the future years.

    Conditioning fits only the past, and the settings for the future are slow to set up.
    """
    years = Years(
        start=trial.years.start, management=trial.years.management, horizon=trial.hunt.block_years
    )
    future: dict[str, Any] = {name: SECTIONS[name]() for name in _FUTURE_SECTIONS}
    return attrs.evolve(trial, years=years, population=problem.population, **future)


def _points(values: Floats, prefix: str = "") -> _Row:
    return {prefix + name: point for name, point in three_points(values, "descriptive").items()}


def _sampler(problem: ConditioningProblem, group: list[Trial], seed: int) -> _Row:
    """Return a table row that describes how the posterior shared by a `group` of trials is sampled.

    The row names the method (rejection or tempering), and gives its acceptance and mixing rates.
    """
    pilot = run_pilot(problem)
    pool = build_pool(problem, seed) if pilot.rejection_starves else None
    mixing = ("stages", "chain_steps", "move_rate", "correlation")
    return {
        "sampler": "tempering" if pool else "rejection",
        "shared_by": ",".join(trial.name for trial in group),
        "pilot_draws": pilot.points,
        "feasible": pilot.feasible / pilot.points,
        "acceptance": pilot.accepted / pilot.points,
    } | {name: float(getattr(pool, name)) if pool else np.nan for name in mixing}


def _rejections(problem: ConditioningProblem) -> dict[str, Any]:
    pilot = run_pilot(problem)
    reasons = pilot.rejected.most_common()
    return {
        "reason": pd.Series([reason for reason, _ in reasons], dtype=str),
        "share": np.array([count / pilot.points for _, count in reasons]),
    }


def _parameters(
    trial: Trial, problem: ConditioningProblem, draws: Draws, one_plus: Floats
) -> Iterator[_Row]:
    """Yield a table row for each model parameter, with percentiles of its prior and posterior.

    `draws` is the posterior sample, and `one_plus` is the past abundance of whales aged 1 or more
    in each draw. A parameter with no prior has only the posterior's percentiles.
    """
    points = prior_points(problem, Streams(0, np.arange(_PRIOR_POINTS)))
    priors = {name: prior_values(problem, points, name) for name in coordinates(problem)}
    years, capacity, drawn = trial.years, draws.carrying_capacity, draws.columns()
    anchor = f"one_plus_{trial.anchor.year}"
    first, last = f"depletion_{years.start}", f"depletion_{years.management}"
    if not trial.priors.final_depletion:
        priors[anchor] = anchor_abundances(problem, points)
    elif trial.priors.final_depletion_of == "one-plus":
        priors[last] = priors["final_depletion"]
    if trial.priors.initial_depletion:
        priors[first] = priors["initial_depletion"]
    if trial.priors.solves_capacity:
        del priors["carrying_capacity"]
    max_birth_rate = problem.model.parameter_columns(draws).get("max_birth_rate", np.array(np.nan))
    posteriors = {
        "adult_survival": draws.adult_survival,
        "calving_interval": 1 / max_birth_rate,
        "parturition_age": draws.parturition_age,
        "carrying_capacity": capacity,
        "additional_cv": draws.additional_cv,
        **{name: drawn[name] for name in problem.optional},
        anchor: one_plus[problem.anchor.row],
        "calf_survival": draws.calf_survival,
        first: one_plus[0] / capacity,
        last: one_plus[-1] / capacity,
    }
    for name, posterior in posteriors.items():
        if np.isnan(posterior).all():  # The operating model does not have this parameter.
            continue
        prior = priors.get(name)
        before = {} if prior is None else _points(prior, "prior_")
        yield {"parameter": name} | before | _points(posterior)


def _surveys(
    trial: Trial, problem: ConditioningProblem, draws: Draws, one_plus: Floats
) -> Iterator[_Row]:
    """Yield a row for each past survey, with the estimate that the posterior predicts for it."""
    fits = {fit.survey: fit for fit in survey_fits(problem, draws)}
    for survey in trial.history.surveys:
        fit, row = fits.get(survey), survey.year - trial.years.start
        (bias,) = trial.scheduled(trial.surveys.bias, [survey.year])
        unfitted = bias * one_plus[row] if row >= 0 else np.full(1, np.nan)
        yield {
            "year": survey.year,
            "kind": "anchor" if survey is trial.anchor else survey.kind,
            "series": survey.series,
            "estimate": survey.estimate,
            "cv": survey.cv or np.nan,
            **_points(fit.expected if fit else unfitted, "expected_"),
            "probability": fit.probability if fit else np.nan,
            "conflict": bool(fit and fit.conflicts),
        }
