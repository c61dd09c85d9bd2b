"""Witting's (2017) candidate SLA for West Greenland fin whales, in its two tunings."""

import functools
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import attrs

from mse import Floats, MseWarning, VectorBlock, VectorSLA
from slas.early_surveys import CUTOFF_YEAR, SEED_YEARS, early_survey_warnings
from slas.fields import choice, parameter
from slas.memory import once_a_survey

if TYPE_CHECKING:
    from slas.pieces import Means, Recent

_SWITCHED_OFF_BY_ZERO = {"r_delta": ("epsilon", "gamma", "equation_10"), "gamma": ("epsilon",)}


class _Assessment(NamedTuple):
    """The steps that depend on the surveys alone. `accepted` covers the newest of them."""

    accepted: Any
    recent: "Recent"
    means: "Means"
    abundance: Floats
    change: Floats
    annual_limit: Floats
    protection: Floats


@attrs.frozen(kw_only=True)
class WittingParameters:
    """The parameters of Witting's SLA: equation 13, then its other constants and its readings."""

    tuning_parameter: ClassVar[str] = "p"

    p: float = parameter(2.0, "percentile: how many CVs below N the limit is based")
    r: float = parameter(0.015, "production rate", least=0, most=1)
    r_delta: float = parameter(0.005, "the most that a trend adds to r, or takes", least=0, most=1)
    epsilon: float = parameter(1.0, "shape of the trend modifier: where it levels off", least=0)
    gamma: float = parameter(1.0, "shape of the trend modifier: how sharp it is", least=0)
    s: float = parameter(0.8, "a limit of this share of need is raised to need", least=0)
    n: float = parameter(200.0, "protection level: no strikes at n, all at 2n", least=0)
    p_n: float = parameter(1.2, "the filter's percentile")
    discount: float = parameter(0.07, "yearly discount of old estimates", least=0, most=5)
    fit_window: int = parameter(4, "estimates in the line fits", least=3, most=100)
    filter_window: int = parameter(3, "estimates in the filter's average", least=1, most=100)
    seed_years: tuple[int, ...] = parameter(SEED_YEARS, "estimates that start the filter")
    cutoff_year: int = parameter(CUTOFF_YEAR, "other estimates up to this year are left out")
    equation_10: Literal["text", "printed"] = choice(
        "text", "printed", meaning="the trend modifier as the paper describes it, or prints it"
    )
    fit: Literal["weighted", "unweighted"] = choice(
        "weighted", "unweighted", meaning="line fits use the CVs, or the residuals"
    )


@attrs.frozen(kw_only=True)
class Witting(WittingParameters, VectorSLA):
    """A share of a low percentile of abundance, with a filter, a trend and a protection level."""

    def block_limit(self, block: VectorBlock) -> Floats:
        from slas import pieces

        found = once_a_survey(self, block, functools.partial(self._assess, block))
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
            "delta r": found.change,
            "annual limit before snapping to need": found.annual_limit,
            "annual limit after snapping to need": snapped,
            "protection factor": found.protection,
        }

    def _assess(self, block: VectorBlock, seen: int, earlier: _Assessment | None) -> _Assessment:
        """Going on from `earlier`, which covers `seen` surveys, keeps the time linear in years."""
        from mse.compiled import exp
        from slas import pieces

        if not seen or block.survey_years[seen] <= max([self.cutoff_year, *self.seed_years]):
            # How these years are treated depends on the whole history.
            seen, earlier = 0, None
            for message in self._warnings(block):
                warnings.warn(message, MseWarning, stacklevel=1)
        surveys = (block.survey_years[seen:], block.estimates[seen:], block.cvs[seen:])
        accepted = pieces.abundance_filter(
            *surveys,
            p_n=self.p_n,
            window=self.filter_window,
            seed_years=self.seed_years,
            cutoff_year=self.cutoff_year,
            earlier=earlier.recent if earlier else None,
        )
        recent = pieces.latest_accepted(
            *surveys,
            accepted,
            window=max(self.fit_window, self.filter_window),
            earlier=earlier.recent if earlier else None,
        )
        means = pieces.discounted_means(
            *surveys, accepted, discount=self.discount, earlier=earlier.means if earlier else None
        )
        fitted, is_weighted = recent.last(self.fit_window), self.fit == "weighted"
        abundance = pieces.abundance_level(fitted, means.abundance, weighted=is_weighted)
        change = pieces.trend_modifier(
            fitted,
            r_delta=self.r_delta,
            epsilon=self.epsilon,
            gamma=self.gamma,
            weighted=is_weighted,
            as_printed=self.equation_10 == "printed",
        )
        annual_limit = (self.r + change) * abundance * exp(-self.p * means.cv)
        protection = pieces.protection_factor(abundance, n=self.n)
        return _Assessment(accepted, recent, means, abundance, change, annual_limit, protection)

    def _warnings(self, block: VectorBlock) -> Iterator[str]:
        """Yield a message for each estimate or parameter that has no effect on the limit."""
        yield from early_survey_warnings(block, self.seed_years, self.cutoff_year)
        for switch, names in _SWITCHED_OFF_BY_ZERO.items():
            if getattr(self, switch) == 0:
                defaults = attrs.fields_dict(Witting)
                if idle := [n for n in names if getattr(self, n) != defaults[n].default]:
                    yield f"Witting's SLA ignores {' and '.join(idle)} when {switch} is 0"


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
