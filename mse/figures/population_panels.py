"""Panels of one SLA on one trial over time: the IWC's D6, D7, N7 and N8."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mse._util.arrays import Floats, Ints
from mse.compiled.streams import Streams
from mse.definition.history import Survey
from mse.definition.trial import Trial
from mse.figures.legends import INK, band_key, line_key, marker_key
from mse.figures.style import wrapped_text
from mse.model.conditioning import prior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.operating_model import past_removals
from mse.model.summary import POINTS, percentile
from mse.model.world import World
from mse.run.replay import Replay, parameter_columns

COMPONENTS = {"one_plus": "Whales aged 1+", "mature_females": "Mature females"}
_SINGLE: tuple[Any, ...] = (
    {"linewidth": 0.7, "linestyle": "solid"},
    {"linewidth": 0.9, "linestyle": (0, (1, 1.2))},
)
_NO_STRIKES: Any = {"color": "#333333", "linewidth": 1.1, "linestyle": (0, (5, 2))}


def draw_population(
    ax: Axes, replay: Replay, colour: str, component: str = "one_plus"
) -> list[Artist]:
    years = np.arange(replay.trial.years.management, replay.trial.years.end + 1)
    keys = _draw_replicates(ax, years, getattr(replay.outcome.numbers, component), colour)
    unhunted = np.sort(getattr(replay.world.no_strikes, component))
    ax.plot(years, percentile(unhunted, 50), **_NO_STRIKES)
    label_whales(ax, COMPONENTS[component])
    return [*keys, line_key("median with no strikes", **_NO_STRIKES)]


def draw_need_satisfaction(ax: Axes, replay: Replay, colour: str) -> list[Artist]:
    span, by_year = replay.trial.years, replay.need_satisfaction
    complete = by_year[~np.isnan(by_year[:, 0])]
    # Each year's value is drawn from its start to its end.
    years = span.management + np.repeat(np.arange(len(complete) + 1), 2)[1:-1]
    keys = _draw_replicates(ax, years, np.repeat(complete, 2, axis=0), colour)
    ax.set(xlim=(span.management, span.end), ylim=(-0.03, 1.05), ylabel="Need met")
    ax.set_yticks([0, 0.5, 1])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return keys


def draw_band(ax: Axes, years: Ints, values: Floats, colour: str) -> Floats:
    """Draw the 90% band and the median of (years, replicates) values, and return the median."""
    ordered = np.sort(values)
    low, median, high = (percentile(ordered, percent) for percent in POINTS.values())
    ax.fill_between(years, low, high, color=colour, alpha=0.22, linewidth=0)
    ax.plot(years, median, color=colour, linewidth=2)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], integer=True))
    ax.ticklabel_format(axis="x", useOffset=False)
    return median


def label_whales(ax: Axes, label: str) -> None:
    ax.dataLim.y0 = 0
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0, auto=None)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.set_ylabel(label)


def _draw_replicates(ax: Axes, years: Ints, values: Floats, colour: str) -> list[Artist]:
    draw_band(ax, years, values, colour)
    keys = [line_key("median", linewidth=2), band_key("90% band")]
    for column, style in enumerate(_SINGLE):
        ax.plot(years, values[:, column], color=colour, **style)
        keys.append(line_key(f"replicate {column + 1}", **style))
    ax.set_xlim(years[0], years[-1])
    return keys


PRIOR_PANELS = 8
# No SLA has this colour.
_SLATE = "#4F6272"
_Z_95 = 1.96
_BINS, _PRIOR_DRAWS = 20, 40_000
_KINDS: dict[str, tuple[str, Any]] = {
    "absolute": ("survey, fitted", {"marker": "o"}),
    "partial": ("survey, fitted as part of the stock", {"marker": "s", "mfc": "white"}),
    "excluded": ("survey, not fitted", {"marker": "o", "mfc": "white"}),
}
_INDEX_MARKERS = "^vD<>"


def draw_survey_fit(ax: Axes, trial: Trial, world: World) -> list[Artist]:
    """Estimates are put on the scale of true numbers: over the bias, or an index's own scale."""
    years = np.arange(trial.years.start, trial.years.management + 1)
    median = draw_band(ax, years, world.start.past_one_plus, _SLATE)
    keys = [line_key("median", color=_SLATE, linewidth=2), band_key("90% band", _SLATE)]
    surveys = trial.history.surveys
    for kind, (label, style) in _KINDS.items():
        if own := [survey for survey in surveys if survey.kind == kind]:
            biases = np.array(trial.scheduled(trial.surveys.bias, [s.year for s in own]))
            _draw_surveys(ax, own, biases, style)
            keys.append(marker_key(label + (", ÷ bias" if (biases != 1).any() else ""), **style))
    indices = [survey for survey in surveys if survey.kind == "relative"]
    for place, name in enumerate(dict.fromkeys(survey.series for survey in indices)):
        own = [survey for survey in indices if survey.series == name]
        style = {"marker": _INDEX_MARKERS[place % len(_INDEX_MARKERS)]}
        _draw_surveys(ax, own, _index_scale(own, median, trial.years.start), style)
        keys.append(marker_key(wrapped_text(f"index {name}".strip() + ", rescaled", 34), **style))
    ax.locator_params(axis="x", nbins=8)
    ax.set_xlim(min(years[0], *(survey.year for survey in surveys)) - 1, years[-1] + 1)
    label_whales(ax, COMPONENTS["one_plus"])
    return keys


def _draw_surveys(ax: Axes, surveys: Sequence[Survey], scale: Floats | float, style: Any) -> None:
    years = [survey.year for survey in surveys]
    estimates = np.array([survey.estimate for survey in surveys]) / scale
    # Conditioning takes the CV for the standard deviation of the logarithm.
    reach = np.exp(_Z_95 * np.array([survey.cv or 0 for survey in surveys]))
    ax.vlines(years, estimates / reach, estimates * reach, color=INK, linewidth=0.8)
    ax.plot(years, estimates, linestyle="", color=INK, markersize=5, clip_on=False, **style)


def _index_scale(surveys: Sequence[Survey], median: Floats, first_year: int) -> float:
    """The scale that best fits an index to the median trajectory."""
    sighted = [survey for survey in surveys if survey.estimate]
    if not sighted:
        return 1.0
    ratios = np.log([survey.estimate / median[survey.year - first_year] for survey in sighted])
    return float(np.exp(np.average(ratios, weights=[(s.cv or 1) ** -2 for s in sighted])))


def draw_catches(ax: Axes, trial: Trial) -> list[Artist]:
    """The removals that the model takes: with bycatch, and any factor on the recorded strikes."""
    years = np.arange(trial.years.start, trial.years.management)
    ax.bar(years, past_removals(trial).sum(axis=1), width=0.85, color=_SLATE, linewidth=0)
    ax.set_ylabel("Catch")
    return []


def draw_priors(axes: Sequence[Axes], trial: Trial, world: World, label: str) -> list[Artist]:
    """Six drawn parameters against their priors, then two that follow from them."""
    draws, priors, anchor_year = world.draws, trial.priors, trial.anchor.year
    interval = 1 / parameter_columns(trial, world)["max_birth_rate"]
    youngest, oldest = priors.parturition_age
    age_limits = (youngest - 0.5, oldest + 0.5)
    ages = np.concatenate([draws.parturition_age, priors.parturition_age]).round()
    for ax, (name, values, limits) in zip(
        axes,
        (
            ("Adult survival", draws.adult_survival, priors.adult_survival),
            ("Shortest calving interval", interval, priors.calving_interval),
            ("Age at first parturition", draws.parturition_age, age_limits),
            ("K, whales aged 1+", draws.carrying_capacity, priors.carrying_capacity),
            ("Additional CV", draws.additional_cv, priors.additional_cv),
            (f"Whales aged 1+ in {anchor_year}", world.anchor_abundance(trial), None),
            ("Calf survival", draws.calf_survival, None),
            (f"Depletion in {trial.years.management}", _depletion(world), None),
        ),
        strict=True,
    ):
        is_age = limits is age_limits
        edges = np.arange(ages.min() - 0.5, ages.max() + 1) if is_age else _edges(values, limits)
        heights = np.histogram(values, edges, density=True)[0]
        ax.stairs(heights, edges, fill=True, color=_SLATE, alpha=0.45, linewidth=0)
        if limits and limits[0] < limits[1]:
            ax.stairs([1 / (limits[1] - limits[0])], limits, color=INK, linewidth=1.2)
        ax.set(xlabel=name, yticks=[])
        ax.spines["left"].set_visible(False)
        ax.xaxis.set_major_locator(MaxNLocator(3, integer=is_age, min_n_ticks=1 if is_age else 2))
        ax.xaxis.set_major_formatter("{x:,.10g}")
    _draw_abundance_prior(axes[5], trial)
    shaded = band_key(label, _SLATE)
    shaded.set_alpha(0.45)
    return [line_key("prior", linewidth=1.2), shaded]


def _depletion(world: World) -> Floats:
    return world.start.past_one_plus[-1] / world.start.one_plus_levels.capacity


def _edges(values: Floats, limits: tuple[float, float] | None) -> Floats:
    low, high = min([values.min(), *(limits or ())]), max([values.max(), *(limits or ())])
    # A fixed parameter is one narrow bar.
    margin = 0.0 if high - low > 1e-6 * abs(high) else 0.05 * (abs(high) or 1)
    return np.linspace(low - margin, high + margin, _BINS + 1 + bool(margin))


def _draw_abundance_prior(ax: Axes, trial: Trial) -> None:
    points = prior.prior_points(Streams(1, np.arange(1, _PRIOR_DRAWS + 1)))
    _, _, abundances = prior.abundances(ConditioningProblem.of(trial), points)
    counts, edges = np.histogram(abundances, 30, tuple(np.percentile(abundances, [0.02, 99.7])))
    density = counts / _PRIOR_DRAWS / np.diff(edges)
    ax.plot((edges[1:] + edges[:-1]) / 2, density, color=INK, linewidth=1.2)
