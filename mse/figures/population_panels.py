"""Panels that show one trial: its trajectories over time, and its fit to past data.

The trajectories are the IWC's statistics D6, D7, N7 and N8. Each public function draws on the axes
that it is given, and returns the entries for a legend.
"""

from collections.abc import Sequence
from typing import Any, TypeGuard

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mse._util.arrays import Floats, Ints
from mse.definition.distribution import Distribution, PriorSetting, with_half_years
from mse.definition.history import Survey
from mse.definition.trial import Trial
from mse.figures.legends import BAND_ALPHA, INK, LABEL_WIDTH, band_key, line_key, marker_key
from mse.figures.report_data import ManagedYears, Posterior, prior_density
from mse.figures.style import wrapped_text
from mse.model.summary import POINTS, percentile

COMPONENTS = {"one_plus": "Whales aged 1+", "mature_females": "Mature females"}
_SINGLE: tuple[Any, ...] = (
    {"linewidth": 0.7, "linestyle": "solid"},
    {"linewidth": 0.9, "linestyle": (0, (1, 1.2))},
)
_NO_STRIKES: Any = {"color": INK, "linewidth": 1.1, "linestyle": (0, (5, 2))}
_AGE, _ABUNDANCE = "Age at first parturition", "Whales aged 1+ in"
# No SLA has this colour.
_SLATE = "#4F6272"
_Z_95 = 1.96
_BINS = 20
_KINDS: dict[str, tuple[str, Any]] = {
    "absolute": ("survey, fitted", {"marker": "o"}),
    "partial": ("survey, fitted as part of the stock", {"marker": "s", "mfc": "white"}),
    "excluded": ("survey, not fitted", {"marker": "o", "mfc": "white"}),
}
_INDEX_MARKERS = "^vD<>"


def draw_population(
    ax: Axes, paths: ManagedYears, colour: str, component: str = "one_plus"
) -> list[Artist]:
    """Draw the number of whales over time under an SLA, and the median number with no strikes."""
    years = np.arange(paths.trial.years.management, paths.trial.years.end + 1)
    keys = _draw_replicates(ax, years, paths.numbers[component], colour)
    unhunted = np.sort(paths.no_strikes[component])
    ax.plot(years, percentile(unhunted, 50), **_NO_STRIKES)
    _label_whales(ax, COMPONENTS[component])
    return [*keys, line_key("median with no strikes", **_NO_STRIKES)]


def draw_need_satisfaction(ax: Axes, paths: ManagedYears, colour: str) -> list[Artist]:
    """Draw the share of each complete block's need that is met."""
    span, by_year = paths.trial.years, paths.need_satisfaction
    complete = by_year[~np.isnan(by_year[:, 0])]
    # Each year's value is drawn from its start to its end.
    years = span.management + np.repeat(np.arange(len(complete) + 1), 2)[1:-1]
    keys = _draw_replicates(ax, years, np.repeat(complete, 2, axis=0), colour)
    ax.set(xlim=(span.management, span.end), ylim=(-0.03, 1.05), ylabel="Need met")
    ax.set_yticks([0, 0.5, 1])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return keys


def draw_survey_fit(ax: Axes, trial: Trial, past_numbers: Floats) -> list[Artist]:
    """Draw the modelled past abundance, given as (years, replicates), and the real surveys.

    To put estimates on the scale of true abundance, each is divided by the survey bias or, for a
    relative index, by a fitted scale factor.
    """
    years = np.arange(trial.years.start, trial.years.management + 1)
    median = _draw_band(ax, years, past_numbers, _SLATE)
    keys = [line_key("median", color=_SLATE, linewidth=2), band_key("90% band", _SLATE)]
    surveys = trial.history.surveys
    for kind, (label, style) in _KINDS.items():
        if chosen := [survey for survey in surveys if survey.kind == kind]:
            biases = np.array(trial.scheduled(trial.surveys.bias, [s.year for s in chosen]))
            _draw_surveys(ax, chosen, biases, style)
            keys.append(marker_key(label + (", ÷ bias" if (biases != 1).any() else ""), **style))
    indices = [survey for survey in surveys if survey.kind == "relative"]
    for place, name in enumerate(dict.fromkeys(survey.series for survey in indices)):
        chosen = [survey for survey in indices if survey.series == name]
        style = {"marker": _INDEX_MARKERS[place % len(_INDEX_MARKERS)]}
        _draw_surveys(ax, chosen, _index_scale(chosen, median, trial.years.start), style)
        keys.append(
            marker_key(wrapped_text(f"index {name}".strip() + ", rescaled", LABEL_WIDTH), **style)
        )
    ax.locator_params(axis="x", nbins=8)
    ax.set_xlim(min([years[0], *(survey.year for survey in surveys)]) - 1, years[-1] + 1)
    _label_whales(ax, COMPONENTS["one_plus"])
    return keys


def draw_catches(ax: Axes, trial: Trial, catches: Floats) -> list[Artist]:
    """Draw the removals of each year before management."""
    years = np.arange(trial.years.start, trial.years.management)
    ax.bar(years, catches, width=0.85, color=_SLATE, linewidth=0)
    ax.set_ylabel("Catch")
    return []


def prior_panels(posterior: Posterior) -> list[tuple[str, Floats, PriorSetting]]:
    """Return (label, draws, prior) for each parameter and derived quantity to be plotted.

    The prior is () for a quantity that has no prior of its own.
    """
    trial, draws, priors = posterior.trial, posterior.draws, posterior.trial.priors
    capacity, first = draws.carrying_capacity, trial.years.start
    panels = (
        ("Adult survival", draws.adult_survival, priors.adult_survival),
        ("Shortest calving interval", posterior.calving_interval, priors.calving_interval),
        (_AGE, draws.parturition_age, priors.parturition_age),
        ("K, whales aged 1+", capacity, () if priors.solves_capacity else priors.carrying_capacity),
        ("Additional CV", draws.additional_cv, priors.additional_cv),
        (f"{_ABUNDANCE} {trial.anchor.year}", posterior.anchor_abundance, ()),
        ("Calf survival", draws.calf_survival, ()),
        (f"Depletion in {trial.years.management}", posterior.depletion, ()),
        ("MSYR", draws.msyr, priors.msyr),
        (
            f"Depletion in {first}",
            draws.initial_one_plus / capacity if priors.initial_depletion else None,
            priors.initial_depletion,
        ),
        ("Share killed by a die-off", draws.die_off, priors.die_off),
        ("From low to high catches", draws.high_catch_share, priors.high_catch_share),
        ("Loss rate", draws.loss_rate, priors.loss_rate),
        ("Scale of the catches", draws.catch_scale, ()),
    )
    return [(name, values, prior) for name, values, prior in panels if _is_drawn(values)]


def _is_drawn(values: Floats | None) -> TypeGuard[Floats]:
    """Return whether a parameter has values to plot, rather than None or NaN.

    For example, only the IWC's model has a calving interval.
    """
    return values is not None and not np.isnan(values).any()


def draw_priors(axes: Sequence[Axes], posterior: Posterior) -> list[Artist]:
    """Draw a histogram of each parameter's posterior sample, with its prior, in its own panel."""
    for ax, (name, values, prior) in zip(axes, prior_panels(posterior), strict=True):
        if is_age := name == _AGE:
            ages = np.concatenate([values, list(prior)]).round()
            edges = np.arange(ages.min() - 0.5, ages.max() + 1)
        else:
            edges = _edges(values, prior)
        heights = np.histogram(values, edges, density=True)[0]
        ax.stairs(heights, edges, fill=True, color=_SLATE, alpha=0.45, linewidth=0)
        if name.startswith(_ABUNDANCE) and posterior.trial.history.surveys:
            _draw_abundance_prior(ax, posterior.prior_abundance)
        elif prior:
            _draw_prior(ax, with_half_years(prior) if is_age else prior)
        ax.set(xlabel=name, yticks=[])
        ax.spines["left"].set_visible(False)
        ax.xaxis.set_major_locator(MaxNLocator(3, integer=is_age, min_n_ticks=1 if is_age else 2))
        ax.xaxis.set_major_formatter("{x:,.10g}")
    shaded = band_key(posterior.label, _SLATE)
    shaded.set_alpha(0.45)
    return [line_key("prior", linewidth=1.2), shaded]


def _draw_replicates(ax: Axes, years: Ints, values: Floats, colour: str) -> list[Artist]:
    """Draw the median and 90% band of trajectories, and the first two individual trajectories.

    `values` has shape (years, replicates). The result is the entries for a legend.
    """
    _draw_band(ax, years, values, colour)
    keys = [line_key("median", linewidth=2), band_key("90% band")]
    for column, style in enumerate(_SINGLE):
        ax.plot(years, values[:, column], color=colour, **style)
        keys.append(line_key(f"replicate {column + 1}", **style))
    ax.set_xlim(years[0], years[-1])
    return keys


def _draw_band(ax: Axes, years: Ints, values: Floats, colour: str) -> Floats:
    """Draw the median and 90% band of trajectories, and return the median for each year.

    `values` has shape (years, replicates).
    """
    ordered = np.sort(values)
    low, median, high = (percentile(ordered, percent) for percent in POINTS.values())
    ax.fill_between(years, low, high, color=colour, alpha=BAND_ALPHA, linewidth=0)
    ax.plot(years, median, color=colour, linewidth=2)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], integer=True))
    ax.ticklabel_format(axis="x", useOffset=False)
    return median


def _label_whales(ax: Axes, label: str) -> None:
    """Label the y axis as a number of whales, and start the axis at zero."""
    ax.dataLim.y0 = 0
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0, auto=None)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.set_ylabel(label)


def _draw_surveys(ax: Axes, surveys: Sequence[Survey], scale: Floats | float, style: Any) -> None:
    years = [survey.year for survey in surveys]
    estimates = np.array([survey.estimate for survey in surveys]) / scale
    # Conditioning takes the CV for the standard deviation of the logarithm.
    reach = np.exp(_Z_95 * np.array([survey.cv or 0 for survey in surveys]))
    ax.vlines(years, estimates / reach, estimates * reach, color=INK, linewidth=0.8)
    ax.plot(years, estimates, linestyle="", color=INK, markersize=5, clip_on=False, **style)


def _index_scale(surveys: Sequence[Survey], median: Floats, first_year: int) -> float:
    """Return the factor that best scales the modelled abundance to a relative abundance index.

    `surveys` has the index values. `median` is the median modelled abundance in each year, starting
    at `first_year`.
    """
    sighted = [survey for survey in surveys if survey.estimate]
    if not sighted:
        return 1.0
    ratios = np.log([survey.estimate / median[survey.year - first_year] for survey in sighted])
    return float(np.exp(np.average(ratios, weights=[(s.cv or 1) ** -2 for s in sighted])))


def _edges(values: Floats, limits: PriorSetting) -> Floats:
    """Return a histogram's edges, which cover both the values and the prior's limits."""
    low, high = min([values.min(), *limits]), max([values.max(), *limits])
    # A fixed parameter is one narrow bar.
    margin = 0.0 if high - low > 1e-6 * abs(high) else 0.05 * (abs(high) or 1)
    return np.linspace(low - margin, high + margin, _BINS + 1 + bool(margin))


def _draw_prior(ax: Axes, prior: PriorSetting) -> None:
    """Draw the density of a prior, unless it is one fixed value."""
    low, high = prior
    if isinstance(prior, Distribution):
        ax.plot(*prior_density(prior), color=INK, linewidth=1.2)
    elif low < high:
        ax.stairs([1 / (high - low)], [low, high], color=INK, linewidth=1.2)


def _draw_abundance_prior(ax: Axes, abundances: Floats) -> None:
    counts, edges = np.histogram(abundances, 30, tuple(np.percentile(abundances, [0.02, 99.7])))
    density = counts / abundances.size / np.diff(edges)
    ax.plot((edges[1:] + edges[:-1]) / 2, density, color=INK, linewidth=1.2)
