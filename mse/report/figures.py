"""Which figures a report has, with their names and captions."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence

import attrs
from matplotlib.figure import Figure

from mse._util.files import file_name_for
from mse.figures import pages
from mse.figures.report_data import REFERENCES, ReportData
from mse.model.conditioning.given_draws import draws_key
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.sharing import FUTURE_SETTINGS, PAST_AND_FUTURE_SURVEY_SETTINGS, key_without

_MOST_DEFAULT_DETAIL = 4
_MOST_TRIALS_OVERLAID = 12
# Witting (2017) tunes the SLAs on these.
_TUNING_TRIALS = ("GF01-1B", "GF01-1C")
# The conditioning figures show only the past. The survey settings that they depend on are already
# part of the ConditioningProblem, so this key leaves those out too.
_past_key = key_without(FUTURE_SETTINGS | PAST_AND_FUTURE_SURVEY_SETTINGS)


@attrs.frozen(kw_only=True)
class ReportFigure:
    """A figure of the report, drawn when `draw` is called. `name` is used in file names."""

    section: str
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


def default_detail(data: ReportData) -> list[str]:
    """Return the trials that get figures of their own, if the user names none.

    If there are up to four trials, all are chosen. Otherwise the choice is the worst trial for
    conservation, the worst for need satisfaction, and the trials on which Witting (2017) tuned his
    SLAs. If the results have none of his tuning trials, the first trial is used in their place.
    """
    names = list(data.trials)
    if len(names) <= _MOST_DEFAULT_DETAIL:
        return names
    stored = data.stored_slas
    # Stored reference SLAs are expected to do badly on some trials, so they do not choose the
    # worst.
    judged = [sla for sla in stored if sla.label not in REFERENCES] or stored
    cells = [(sla, trial) for sla in judged for trial in data.trials_of(sla)]
    worst = [
        min((data.points(sla, trial, statistic).lower5, trial) for sla, trial in cells)
        for statistic in ("D10", "N9")
    ]
    chosen = {*([n for n in _TUNING_TRIALS if n in names] or names[:1]), *(n for _, n in worst)}
    return [name for name in names if name in chosen]


def report_figures(data: ReportData, detail: Sequence[str]) -> list[ReportFigure]:
    """Return the report's figures in order, none of them drawn yet.

    `detail` names the trials that get figures of their own.
    """
    return [*_across_trials(data), *_in_detail(data, detail), *_fits(data, detail)]


def _across_trials(data: ReportData) -> Iterator[ReportFigure]:
    """Yield the figures that cover all the trials: conservation, trade-offs and performance."""
    for suffix, trials in _paged(list(data.trials), pages.TRIALS_A_CONSERVATION_PAGE):
        yield ReportFigure(
            section="conservation",
            name=f"conservation{suffix}",
            title=f"Conservation on {_span(trials)}",
            caption="The 5% point of D10, with two Monte Carlo standard errors either side. Left "
            "of the dashed line, more than 5% of replicates end with fewer whales than they began."
            + " A tick marks the value with no hunting in a trial that is set apart."
            * any(trial in data.set_apart for trial in trials),
            draw=functools.partial(pages.conservation_page, data, trials),
        )
    yield ReportFigure(
        section="trade-off",
        name="trade-off",
        title="Conservation against need",
        caption="A mark for each SLA on each trial; a grey line joins the marks of one trial. Up "
        "and to the right is better.",
        draw=functools.partial(pages.trade_off_page, data),
    )
    if len(data.slas) > 1 and len(data.trials) > _MOST_TRIALS_OVERLAID:
        yield ReportFigure(
            section="trade-off",
            name="trade-off-by-sla",
            title="Conservation against need, an SLA at a time",
            caption="The 5% points of D10 and N9. Each panel shows one SLA in colour and the "
            "other SLAs in grey, and names that SLA's trial with the lowest D10.",
            draw=functools.partial(pages.trade_off_by_sla_page, data),
        )
    size = pages.trials_a_performance_page(data)
    for suffix, trials in _paged(list(data.trials), size):
        yield ReportFigure(
            section="performance",
            name=f"performance{suffix}",
            title=f"Performance on {_span(trials)}",
            caption="After Witting (2017), Figures 1 to 4. Filled marks are medians. Open marks "
            "are 5% points, or 95% points for N12, where lower is better. D10 is halved, so its "
            "objective is the dashed line at 0.5.",
            draw=functools.partial(pages.performance_page, data, trials),
        )


def _in_detail(data: ReportData, detail: Sequence[str]) -> Iterator[ReportFigure]:
    """Yield two figures for each trial named in `detail`: its statistics and its trajectories.

    The statistics are shown as a Zeh plot, which gives each SLA's median and ranges.
    """
    for trial in detail:
        yield ReportFigure(
            section="detail",
            name=f"zeh-{_file_part(trial, detail)}",
            title=f"Zeh plot of {trial}",
            caption="Each SLA's median, and the ranges that hold 50% and 90% of its replicates.",
            draw=functools.partial(pages.zeh_page, data, trial),
        )
        sizes = {sla: data.replayed(trial, sla).size for sla in data.slas_on(trial)}
        caption = (
            "The population, and under it the share of each complete block's need that is met. "
            "The single replicates are the same two under every SLA."
        )
        if any(size < data.replicates(trial, sla) for sla, size in sizes.items()):
            caption += f" The bands are of the first {max(sizes.values()):,} replicates."
        yield ReportFigure(
            section="detail",
            name=f"trajectories-{_file_part(trial, detail)}",
            title=f"{trial} over time",
            caption=caption,
            draw=functools.partial(pages.trajectories_page, data, trial),
        )


def _fits(data: ReportData, detail: Sequence[str]) -> Iterator[ReportFigure]:
    """Yield figures of the fit to the surveys, and of the priors, for the trials in `detail`.

    Trials that have the same parameter draws and the same past population share one pair of
    figures.
    """
    given = data.reader.given
    sharing: dict[object, list[str]] = {}
    for name in detail:
        trial = data.trials[name]
        key = ConditioningProblem.of(trial), draws_key(trial, given), _past_key(trial)
        sharing.setdefault(key, []).append(name)
    for first, *others in sharing.values():
        shared = f" The draws of {', '.join(others)} are the same." if others else ""
        yield ReportFigure(
            section="conditioning",
            name=f"fit-{_file_part(first, detail)}",
            title=f"The fit of {first} to the surveys",
            caption="The population before management and the real estimates with their 95% "
            f"intervals, over the catch history.{shared}",
            draw=functools.partial(pages.fit_page, data, first),
        )
        origin = (
            "These draws were given in a file; they were not drawn from the priors shown. "
            f"{data.reader.repeats[first]}."
            if given
            else "Draws that cannot give the trial's MSYR or survive its catches are rejected, "
            "which shapes the posterior as well as the surveys do."
        )
        yield ReportFigure(
            section="conditioning",
            name=f"priors-{_file_part(first, detail)}",
            title=f"Priors and {data.draws_label} of {first}",
            caption=f"{origin} Calf survival and the depletion when management starts are "
            "derived from the other parameters, and have no prior.",
            draw=functools.partial(pages.priors_page, data, first),
        )


def _paged(names: list[str], size: int) -> Iterator[tuple[str, list[str]]]:
    """Split trial names into pages, and yield (file name suffix, trials) for each page."""
    for page, first in enumerate(range(0, len(names), size), 1):
        yield f"-{page}" if len(names) > size else "", names[first : first + size]


def _span(trials: Sequence[str]) -> str:
    return trials[0] if len(trials) == 1 else f"{trials[0]} to {trials[-1]}"


def _file_part(trial: str, among: Sequence[str]) -> str:
    """Return a trial's name in a form that is safe to use in a file name.

    `among` names all the trials that get files. The result differs from each of theirs even on a
    file system that ignores case.
    """
    is_alone = [name.casefold() for name in among].count(trial.casefold()) == 1
    return (
        trial if is_alone and re.fullmatch(r"[A-Za-z0-9_-]{1,60}", trial) else file_name_for(trial)
    )
