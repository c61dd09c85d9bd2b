"""Comparing this package's posteriors for humpback and gray whales with published posteriors."""

import math

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.compiled.streams import Streams
from mse.definition.grids import load_trials
from mse.definition.trial import Trial, changed_trial
from mse.model.biology import Biology, stable_harvest_rate
from mse.model.conditioning.likelihood import past_one_plus
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws
from mse.validation.published import reference_table

DRAWS = 1000
# The coverage of each source's published intervals, in per cent.
COVERAGE = {"zerbini-2019": 95, "GB01A": 90}
_GB01A_MANAGEMENT = 2011


@attrs.frozen(kw_only=True)
class PosteriorNumber:
    """One quantity's posterior median and interval, as published and as computed here.

    `ours` is this package's median, and `low` and `high` are the ends of its interval.
    """

    quantity: str
    published: float
    published_low: float
    published_high: float
    ours: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        """The verdict: "agrees" if our median is inside the published interval, or "differs"."""
        return "agrees" if self.published_low <= self.ours <= self.published_high else "differs"


def humpback_numbers(seed: int) -> list[PosteriorNumber]:
    """Condition Southwest Atlantic humpbacks, and compare with Zerbini et al. (2019)."""
    return _compared("zerbini-2019", load_trials("swa-humpback")[0], seed)


def gray_whale_numbers(seed: int) -> list[PosteriorNumber]:
    """Condition gray whales on the data of the IWC's trial GB01A, and compare with that trial."""
    (trial,) = load_trials("gray-4B")
    history = trial.history
    matrix = history.survey_covariance[0]
    as_then = {
        "years.management": _GB01A_MANAGEMENT,
        "history.catches": [c for c in history.catches if c.year < _GB01A_MANAGEMENT],
        "history.surveys": [survey for survey in history.surveys if matrix.covers(survey)],
        "history.survey_covariance": [matrix],
    }
    return _compared("GB01A", changed_trial(trial, as_then), seed)


def _compared(source: str, trial: Trial, seed: int) -> list[PosteriorNumber]:
    """Condition a trial, and compare the posterior with each number that `source` published."""
    draws = sample_posterior(trial, Streams(seed, np.arange(1, DRAWS + 1)))
    one_plus = past_one_plus(ConditioningProblem.of(trial), draws)
    constant = {
        "K": draws.carrying_capacity,
        "highest growth rate": _highest_growth_rate(trial, draws),
        "lowest number": one_plus.min(axis=0),
        "lowest depletion": one_plus.min(axis=0) / draws.carrying_capacity,
        "die-off": draws.columns().get("die_off", np.zeros(DRAWS)),
        "additional CV": draws.additional_cv,
        "adult survival": draws.adult_survival,
        "calf survival": draws.calf_survival,
    }
    by_year = {"number": one_plus, "depletion": one_plus / draws.carrying_capacity}
    tail, found = (100 - COVERAGE[source]) / 2, []
    for row in (
        reference_table("published-posteriors").query("source == @source").to_dict("records")
    ):
        name = row["quantity"]
        if math.isnan(row["year"]):
            values = constant[name]
        else:
            values = by_year[name][int(row["year"]) - trial.years.start]
            name += f" in {row['year']:.0f}"
        low, median, high = np.percentile(values, [tail, 50, 100 - tail]).tolist()
        found.append(
            PosteriorNumber(
                quantity=name,
                published=row["median"],
                published_low=row["low"],
                published_high=row["high"],
                ours=median,
                low=low,
                high=high,
            )
        )
    return found


def _highest_growth_rate(trial: Trial, draws: Draws) -> Floats:
    """Return the yearly growth rate of a population near zero, for each set of parameters.

    The growth rate is derived from the harvest rate that would hold such a population steady.
    """
    biology = Biology.of(draws, trial.population)
    harvest_rate, _ = stable_harvest_rate(biology, 1e-12 * draws.carrying_capacity)
    return harvest_rate / (1 - harvest_rate)
