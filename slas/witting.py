"""Witting's (2017) candidate SLA for West Greenland fin whales, in its two tunings.

This is the fast version, which also warns of estimates and parameters that have no effect.
`slas.plain_witting` has the same equations in plain Python. The compiled steps are imported only
when a limit is set, so that listing the SLAs does not load numba.
"""

import functools
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import attrs

from mse import Floats, MseWarning, VectorBlock, VectorSLA
from slas.common import choice, is_fin_whale_history, once_a_survey, parameter

if TYPE_CHECKING:
    from slas.pieces import Means, Recent

_SEED_YEARS, _CUTOFF_YEAR = (2005, 2007), 2015


@attrs.frozen(kw_only=True)
class WittingParameters:
    """The parameters of Witting's SLA.

    First come the parameters of equation 13, then the paper's other constants, and then options for
    the points where the paper can be read in two ways.
    """

    tuning_parameter: ClassVar[str] = "p"

    p: float = parameter(2.0, "percentile: how many CVs below N the limit is based")
    r: float = parameter(0.015, "production rate", least=0, most=1)
    r_delta: float = parameter(0.005, "the most that a trend adds to r, or takes", least=0, most=1)
    epsilon: float = parameter(1.0, "shape of the trend modifier: where it levels off", least=0)
    gamma: float = parameter(1.0, "shape of the trend modifier: how sharp it is", least=0)
    s: float = parameter(0.8, "a limit of this share of need is raised to need", least=0)
    n: float = parameter(200.0, "protection level: no strikes at n, all at 2n", least=0)
    p_n: float = parameter(1.2, "the number of CVs that the filter for low estimates allows")
    discount: float = parameter(0.07, "yearly discount of old estimates", least=0, most=5)
    fit_window: int = parameter(4, "estimates in the line fits", least=3, most=100)
    filter_window: int = parameter(3, "estimates in the filter's average", least=1, most=100)
    seed_years: tuple[int, ...] = parameter(_SEED_YEARS, "estimates that start the filter")
    cutoff_year: int = parameter(_CUTOFF_YEAR, "other estimates up to this year are left out")
    equation_10: Literal["text", "printed"] = choice(
        "text", "printed", meaning="the trend modifier as the paper describes it, or prints it"
    )
    fit: Literal["weighted", "unweighted"] = choice(
        "weighted", "unweighted", meaning="line fits use the CVs, or the residuals"
    )


class _Assessment(NamedTuple):
    """The intermediate results of Witting's SLA that depend only on the surveys, not on need.

    `accepted` marks the estimates that passed the filter for low estimates. It covers only the
    surveys added since the previous assessment.
    """

    accepted: Any
    recent: "Recent"
    means: "Means"
    abundance: Floats
    delta_r: Floats
    annual_limit: Floats
    protection: Floats


@attrs.frozen(kw_only=True)
class Witting(WittingParameters, VectorSLA):
    """A share of a low percentile of abundance, with a filter, a trend and a protection level."""

    def block_limit(self, block: VectorBlock) -> Floats:
        from slas import pieces

        assess = functools.partial(self._assess, block)
        is_built_in = type(self) in (Witting, LwFb, LwFc)
        found = once_a_survey(self, block, assess) if is_built_in else assess(0, None)
        annual = pieces.snap_to_need(found.annual_limit, block.need / block.block_years, s=self.s)
        return pieces.block_total(annual * found.protection, block.block_years, block.need)

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        from slas import pieces

        found = self._assess(block, 0, None)
        is_tested = pieces.surveys_tested(
            block.survey_years, seed_years=self.seed_years, cutoff_year=self.cutoff_year
        )
        snapped = pieces.snap_to_need(found.annual_limit, block.need / block.block_years, s=self.s)
        return {
            "accepted": found.accepted,
            "tested": is_tested[:, None] & block.held,
            "N": found.abundance,
            "cv": found.means.cv,
            "delta r": found.delta_r,
            "annual limit before snapping to need": found.annual_limit,
            "annual limit after snapping to need": snapped,
            "protection factor": found.protection,
        }

    def _assess(self, block: VectorBlock, seen: int, earlier: _Assessment | None) -> _Assessment:
        """Compute the parts of equations 1 to 12 that do not depend on need.

        `earlier` is the result for the first `seen` surveys, or None to start from the beginning.
        Continuing from `earlier` keeps the time of a run linear in its number of years.
        """
        from mse.compiled import exp
        from slas import pieces

        # How the years up to the last seed or the cut-off are treated depends on the whole history.
        if earlier and block.survey_years[seen] > max([self.cutoff_year, *self.seed_years]):
            recent, means = earlier.recent, earlier.means
        else:
            seen, recent, means = 0, None, None
            for message in _warnings(self, block):
                warnings.warn(message, MseWarning, stacklevel=1)
        surveys = (block.survey_years[seen:], block.estimates[seen:], block.cvs[seen:])

        # Equation 1
        accepted = pieces.abundance_filter(
            *surveys,
            p_n=self.p_n,
            window=self.filter_window,
            seed_years=self.seed_years,
            cutoff_year=self.cutoff_year,
            earlier=recent,
        )
        window = max(self.fit_window, self.filter_window)
        recent = pieces.latest_accepted(*surveys, accepted, window=window, earlier=recent)

        # Equations 2 to 5
        means = pieces.discounted_means(*surveys, accepted, discount=self.discount, earlier=means)
        fitted, is_weighted = recent.last(self.fit_window), self.fit == "weighted"
        abundance = pieces.abundance_level(fitted, means.abundance, weighted=is_weighted)

        # Equations 6 to 11
        delta_r = pieces.trend_modifier(
            fitted,
            r_delta=self.r_delta,
            epsilon=self.epsilon,
            gamma=self.gamma,
            weighted=is_weighted,
            as_printed=self.equation_10 == "printed",
        )

        # Equation 12, lines 1 and 3
        annual_limit = (self.r + delta_r) * abundance * exp(-self.p * means.cv)
        protection = pieces.protection_factor(abundance, n=self.n)
        return _Assessment(accepted, recent, means, abundance, delta_r, annual_limit, protection)


@attrs.frozen(kw_only=True)
class LwFc(Witting):
    """Witting's SLA as published for the high need envelope, C."""

    version: ClassVar[int] = 1
    tuning_trial: ClassVar[str] = "GF01-1C"


@attrs.frozen(kw_only=True)
class LwFb(Witting):
    """Witting's SLA as published for the medium need envelope, B."""

    version: ClassVar[int] = 1
    tuning_trial: ClassVar[str] = "GF01-1B"

    p: float = parameter(1.8, attrs.fields(Witting).p.metadata["meaning"])


# The rest of this file produces warnings, and has no effect on any limit.

_SWITCHED_OFF_BY_ZERO = {"r_delta": ("epsilon", "gamma", "equation_10"), "gamma": ("epsilon",)}


def _warnings(sla: Witting, block: VectorBlock) -> Iterator[str]:
    """Yield a message for each estimate or parameter that has no effect on the limit."""
    yield from _early_survey_warnings(block, sla.seed_years, sla.cutoff_year)
    fields = attrs.fields_dict(Witting)
    for switch, names in _SWITCHED_OFF_BY_ZERO.items():
        changed = [name for name in names if getattr(sla, name) != fields[name].default]
        if changed and getattr(sla, switch) == 0:
            yield f"Witting's SLA ignores {' and '.join(changed)} when {switch} is 0"


def _early_survey_warnings(
    block: VectorBlock, seed_years: Collection[int], cutoff_year: int
) -> Iterator[str]:
    """Yield warnings about early survey estimates that Witting's SLA will not use as expected.

    The SLA accepts the estimates of `seed_years` without a test, and leaves out the others up to
    `cutoff_year`. Warn if a seed year has no estimate, if the default `cutoff_year` drops estimates
    that the user may want, or if `cutoff_year` has no effect.
    """
    years = block.survey_years.tolist()
    seeds = [year for year in years if year in seed_years]
    # The past is the same in every replicate, so only the first is examined.
    usable = set(block.survey_years[block.estimates[:, 0] > 0].tolist())
    if missing := [year for year in seed_years if year not in usable]:
        effect = "" if seeds else ", so it tests every estimate and ignores cutoff_year"
        yield (
            f"Witting's filter has no estimate above zero for seed year {_listed(missing)}"
            f"{effect}. Set seed_years to years of this stock's surveys, joined by +"
        )
    if cutoff_year != _CUTOFF_YEAR:
        # A user who sets cutoff_year intends the estimates up to that year to be left out.
        if not seed_years:
            yield "Witting's filter ignores cutoff_year when seed_years is empty; give seed_years"
        return
    left_out = [year for year in years if seeds and year <= cutoff_year and year not in seeds]
    # A user who sets seed_years intends to start from them, but may have overlooked cutoff_year.
    has_set_seeds = set(seed_years) != set(_SEED_YEARS)
    unasked = [year for year in left_out if not has_set_seeds or year > seeds[-1]]
    # The defaults were made to leave out the first and last of the fin whales' estimates.
    if unasked and not is_fin_whale_history(block):
        advice = "To use an estimate, add its year to seed_years (joined by +)"
        if left_out[-1] > seeds[-1]:
            advice += f"; to test those after the seeds, set cutoff_year={seeds[-1]}"
        yield (
            f"Witting's filter leaves out the estimate{'s' * (len(left_out) > 1)} of "
            f"{_listed(left_out)} untested: up to cutoff_year={cutoff_year}, which was chosen for "
            f"West Greenland fin whales, it keeps only the seed_years. {advice}"
        )


def _listed(years: Iterable[int]) -> str:
    return ", ".join(map(str, years))
