"""Compare a new real survey estimate with the estimates that the trials simulate for its year."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from mse._util.arrays import Floats
from mse._util.display import ShowsTable
from mse._util.listing import brief_list
from mse.definition.history import Survey
from mse.definition.settings import MAX_HORIZON
from mse.definition.trial import Trial, changed_trial
from mse.errors import InputError, warn, warn_of
from mse.figures.report_data import ReportData
from mse.model.summary import percentile
from mse.plugins.spec import SLASpec
from mse.run.folder import has_parameters_of
from mse.run.replay import Replay
from mse.run.store import ResultCell
from mse.run.stored_results import StoredResults
from mse.sla import SurveyTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A trial's tested range excludes this percentage of its simulated estimates at each end.
_TAIL = 2.5
# The share of the trials that counts as nearly all.
_NEARLY_ALL = 0.9
# Two estimates count as the same if their relative difference is within this, to allow for
# rounding.
_SAME_WITHIN = 0.02


@attrs.frozen(kw_only=True, eq=False, repr=False)
class NewSurvey(ShowsTable):
    """A comparison of a real survey estimate with each trial's simulated estimates for that year.

    Attributes:
        year, estimate, cv: the real survey. `cv` is None for a zero estimate.
        sla: the label of the SLA that set the simulated strikes.
        trials: a row for each trial. `lower`, `median` and `upper` are the 2.5%, 50% and 97.5%
            points of the simulated estimates, and `place` says whether the real estimate is
            "below", "within" or "above" that range. `percentile` is the percentage of simulated
            estimates below the real estimate, with a tie counted as half.
        percentile: the mean of the trials' percentiles.
        is_outside: whether the mean percentile is under 2.5 or over 97.5, or the real estimate is
            outside the range of at least 90% of the trials.
    """

    year: int
    estimate: float
    cv: float | None
    sla: str
    trials: pd.DataFrame
    percentile: float
    is_outside: bool

    @property
    def finding(self) -> str:
        """A sentence that says how the real estimate compares with the simulated estimates."""
        counts = self.trials.place.value_counts()
        places = [f"{p} it in {counts[p]}" for p in ("below", "above") if p in counts]
        return (
            f"the estimate of {self.year}, {self.estimate:g}, is above {self.percentile:.1f}% of "
            f"the simulated ones: within the central {100 - 2 * _TAIL:g}% in "
            f"{counts.get('within', 0)} of {len(self.trials)} trials"
            + "".join(f", {place}" for place in places)
        )

    def _headline(self) -> tuple[str, pd.DataFrame]:
        return f"Under {self.sla}, {self.finding}", self.trials

    def plot(self) -> "Figure":
        """Plot each trial's range of simulated estimates, with a line at the real estimate."""
        from mse.figures.tested_ranges import new_survey_figure

        return new_survey_figure(self.trials, year=self.year, estimate=self.estimate, sla=self.sla)


def place_newest(surveys: Sequence[Survey], stored: StoredResults, sla: SLASpec) -> NewSurvey:
    """Return the percentile of the latest real estimate among each trial's simulated estimates.

    Warn if the estimate is outside the range that the trials in `stored` tested. Also warn if the
    comparison is unfair, because the results are for another SLA or the trials used different past
    estimates.
    """
    newest, label = max(surveys, key=lambda survey: survey.year), _tested_label(stored, sla)
    data = ReportData(stored, sla=label, references=False)
    trials = _managed_in(newest.year, list(data.trials.values()))
    rows = []
    for trial in trials:
        replicates = data.replayed(trial.name, data.slas[0])
        replay = stored.replay(ResultCell(stored.folder, label, trial.name), replicates)
        rows.append({"trial": trial.name} | _place(newest.estimate, _surveyed(replay, newest.year)))
    table = pd.DataFrame(rows)
    overall, share_outside = float(table.percentile.mean()), (table.place != "within").mean()
    found = NewSurvey(
        year=newest.year,
        estimate=newest.estimate,
        cv=newest.cv if newest.estimate else None,
        sla=label,
        trials=table,
        percentile=overall,
        is_outside=bool(not _TAIL <= overall <= 100 - _TAIL or share_outside >= _NEARLY_ALL),
    )
    warn_of(_past_estimate_warnings(surveys, newest.year, trials))
    if found.is_outside:
        warn(
            "the newest estimate is outside nearly all that these trials simulate, so they say "
            "little about how the SLA performs from here. Consider an Implementation Review"
        )
    return found


def _surveyed(replay: Replay, year: int) -> Floats:
    """Return each replicate's simulated estimate for `year`, even if no survey was scheduled.

    A survey's random errors depend only on its year, so for a scheduled survey these are the
    estimates that the SLA saw.
    """
    trial, world = replay.trial, replay.world
    row = year - trial.years.management
    present = replay.outcome.numbers.one_plus[row]
    if (visitors := world.visitors(trial)) is not None:
        present = present + visitors[row]
    table = SurveyTable.starting_with([], replicates=present.size, later_years=[year])
    first = min(trial.surveys.first_year, year)
    through_year = {"surveys.first_year": first, "surveys.interval": year - first or MAX_HORIZON}
    world.surveyor(changed_trial(trial, through_year)).observe(present, table, 0)
    return table.estimates[0]


def _place(estimate: float, simulated: Floats) -> dict[str, Any]:
    """Compare `estimate` with one trial's simulated estimates, as a row of `NewSurvey.trials`."""
    ordered = np.sort(simulated)
    lower, median, upper = (float(percentile(ordered, p)) for p in (_TAIL, 50, 100 - _TAIL))
    return {
        "lower": lower,
        "median": median,
        "upper": upper,
        "percentile": 50 * float(np.mean(ordered < estimate) + np.mean(ordered <= estimate)),
        "place": "below" if estimate < lower else "above" if estimate > upper else "within",
        "replicates": ordered.size,
    }


def _tested_label(stored: StoredResults, sla: SLASpec) -> str:
    """Return the label under which `sla` is stored in a results folder.

    If the folder lacks this SLA, warn and return the label of the most similar SLA that it has.
    """
    records = stored.manifest.slas
    same_code = [label for label in stored.slas if records[label].source_hash == sla.source_hash]
    for label in same_code:
        if has_parameters_of(records[label], sla):
            return label
    same_name = [label for label in stored.slas if records[label].name == sla.name]
    nearest = (same_code or same_name or stored.slas)[0]
    held = f"another version of {nearest}" if nearest == sla.label else nearest
    warn(
        f"these results did not test {sla.label}, so the simulated surveys follow the strikes of "
        f"{held}"
    )
    return nearest


def _managed_in(year: int, trials: Sequence[Trial]) -> list[Trial]:
    """Return the trials that can simulate a survey in `year`, and warn about any others.

    Raise `InputError` if no trial can.
    """
    spans = {trial.name: range(trial.years.management, trial.years.end - 1) for trial in trials}
    if others := [name for name, span in spans.items() if year not in span]:
        span = spans[others[0]]
        if len(others) == len(trials):
            raise InputError(
                f"the newest estimate is of {year}, and these trials simulate surveys from "
                f"{span[0]} to {span[-1]}, so there are none to compare it with"
            )
        warn(f"left out, as they simulate no survey in {year}: {brief_list(others)}")
    return [trial for trial in trials if trial.name not in others]


def _past_estimate_warnings(
    surveys: Sequence[Survey], year: int, trials: Sequence[Trial]
) -> Iterator[str]:
    """Yield a warning if the past estimates in `surveys` differ from those used in the trials."""
    real = {survey.year: survey.estimate for survey in surveys}
    known = {(s.year, s.estimate) for t in trials for s in t.history.surveys if s.is_released}
    shared = sorted((when, estimate) for when, estimate in known if when in real)
    agreeing = {when for when, ours in shared if abs(real[when] - ours) <= _SAME_WITHIN * ours}
    if changed := [(when, estimate) for when, estimate in shared if when not in agreeing]:
        when, estimate = changed[-1]
        yield (
            f"the table's estimate of {when} is {real[when]:g}, where the trials have "
            f"{estimate:g}. If the estimates were revised, that of {year} is not on the trials' "
            "scale, and comparing it with the simulated estimates means little"
        )
    elif not shared:
        yield (
            "the table has none of the trials' past estimates, so nothing shows that it is of "
            "the same stock and on the same scale"
        )
