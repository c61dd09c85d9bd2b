"""Which figures a report has, with their names and captions."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence

import attrs
from matplotlib.figure import Figure

from mse.conditioning.problem import Problem
from mse.figures import pages
from mse.figures.comparison import Comparison
from mse.files import file_name_for

_MOST_DEFAULT_DETAIL = 4
_MOST_TRIALS_OVERLAID = 12
# Witting (2017) tunes the SLAs on these.
_TUNING_TRIALS = ("GF01-1B", "GF01-1C")


@attrs.frozen(kw_only=True)
class Plate:
    """A figure that is yet to be drawn. `name` is for its files."""

    section: str
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


def default_detail(comparison: Comparison) -> list[str]:
    """Every trial of a few; else the tuning trials, and the worst for conservation and for need."""
    names = list(comparison.trials)
    if len(names) <= _MOST_DEFAULT_DETAIL:
        return names
    own = [series for series in comparison.series if not series.reference] or comparison.series
    # A reference that the folder holds fails where it is meant to.
    judged = [series for series in own if series.label not in ("need", "interim")] or own
    cells = [(series, trial) for series in judged for trial in comparison.trials_of(series)]
    worst = [
        min((comparison.points(series, trial, statistic).lower5, trial) for series, trial in cells)
        for statistic in ("D10", "N9")
    ]
    chosen = {*([n for n in _TUNING_TRIALS if n in names] or names[:1]), *(n for _, n in worst)}
    return [name for name in names if name in chosen]


def plates(comparison: Comparison, detail: Sequence[str]) -> list[Plate]:
    return [
        *_across_trials(comparison),
        *_in_detail(comparison, detail),
        *_fits(comparison, detail),
    ]


def _across_trials(comparison: Comparison) -> Iterator[Plate]:
    for suffix, trials in _paged(list(comparison.trials), pages.TRIALS_A_CONSERVATION_PAGE):
        yield Plate(
            section="conservation",
            name=f"conservation{suffix}",
            title=f"Conservation on {_span(trials)}",
            caption="The 5% point of D10, with two Monte Carlo standard errors either side. Left "
            "of the dashed line, more than 5% of replicates end with fewer whales than they began.",
            draw=functools.partial(pages.conservation_page, comparison, trials),
        )
    yield Plate(
        section="trade-off",
        name="trade-off",
        title="Conservation against need",
        caption="A mark for each SLA on each trial; a grey line joins the marks of one trial. Up "
        "and to the right is better.",
        draw=functools.partial(pages.trade_off_page, comparison),
    )
    if len(comparison.series) > 1 and len(comparison.trials) > _MOST_TRIALS_OVERLAID:
        yield Plate(
            section="trade-off",
            name="trade-off-by-sla",
            title="Conservation against need, an SLA at a time",
            caption="The 5% points again. Each SLA's trials lie over those of the others, and "
            "its lowest is named.",
            draw=functools.partial(pages.trade_off_by_sla_page, comparison),
        )
    size = pages.trials_a_performance_page(comparison)
    for suffix, trials in _paged(list(comparison.trials), size):
        yield Plate(
            section="performance",
            name=f"performance{suffix}",
            title=f"Performance on {_span(trials)}",
            caption="After Witting (2017), Figures 1 to 4. Filled marks are medians, and open ones "
            "5% points, but for N12, where less is better, 95% points. D10 is halved, so its "
            "objective is the dashed line at 0.5.",
            draw=functools.partial(pages.performance_page, comparison, trials),
        )


def _in_detail(comparison: Comparison, detail: Sequence[str]) -> Iterator[Plate]:
    for trial in detail:
        yield Plate(
            section="detail",
            name=f"zeh-{_file_part(trial, detail)}",
            title=f"Zeh plot of {trial}",
            caption="Each SLA's median, and the ranges that hold 50% and 90% of its replicates.",
            draw=functools.partial(pages.zeh_page, comparison, trial),
        )
        sizes = {
            series: comparison.replayed(trial, series).size
            for series in comparison.series_on(trial)
        }
        is_cut = any(size < comparison.replicates(trial, s) for s, size in sizes.items())
        yield Plate(
            section="detail",
            name=f"trajectories-{_file_part(trial, detail)}",
            title=f"{trial} over time",
            caption="The population, and under it the share of each complete block's need that "
            "is met. The single replicates are the same two under every SLA."
            + f" The bands are of the first {max(sizes.values()):,} replicates."
            * is_cut,
            draw=functools.partial(pages.trajectories_page, comparison, trial),
        )


def _fits(comparison: Comparison, detail: Sequence[str]) -> Iterator[Plate]:
    given = comparison.reader.given
    sharing: dict[object, list[str]] = {}
    for name in detail:
        trial = comparison.trials[name]
        rows = given.rows_for(trial).tobytes() if given else None
        key = (Problem.of(trial), trial.history, trial.population, trial.years.start, rows)
        sharing.setdefault(key, []).append(name)
    for first, *others in sharing.values():
        shared = f" The draws of {', '.join(others)} are the same." if others else ""
        yield Plate(
            section="conditioning",
            name=f"fit-{_file_part(first, detail)}",
            title=f"The fit of {first} to the surveys",
            caption="The population before management and the real estimates with their 95% "
            f"intervals, over the catch history.{shared}",
            draw=functools.partial(pages.fit_page, comparison, first),
        )
        origin = (
            "These draws were given in a file; the priors are the trial's, and did not make them."
            if given
            else "Draws that cannot give the trial's MSYR or survive its catches are rejected, "
            "which shapes the posterior as well as the surveys do."
        )
        yield Plate(
            section="conditioning",
            name=f"priors-{_file_part(first, detail)}",
            title=f"Priors and {comparison.draws_label} of {first}",
            caption=f"{origin} The last two follow from the others, and have no prior.",
            draw=functools.partial(pages.priors_page, comparison, first),
        )


def _paged(names: list[str], size: int) -> Iterator[tuple[str, list[str]]]:
    for page, first in enumerate(range(0, len(names), size), 1):
        yield f"-{page}" if len(names) > size else "", names[first : first + size]


def _span(trials: Sequence[str]) -> str:
    return trials[0] if len(trials) == 1 else f"{trials[0]} to {trials[-1]}"


def _file_part(trial: str, among: Sequence[str]) -> str:
    """The trial's own name, if every file system would keep it as it is and apart from others."""
    is_alone = [name.casefold() for name in among].count(trial.casefold()) == 1
    return (
        trial if is_alone and re.fullmatch(r"[A-Za-z0-9_-]{1,60}", trial) else file_name_for(trial)
    )
