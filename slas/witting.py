"""Witting's (2017) candidate SLA for West Greenland fin whales, in its two tunings."""

import warnings
from typing import Any, ClassVar, Literal

import attrs

from mse import Floats, MseWarning, VectorBlock, VectorSLA
from slas.fields import choice, parameter
from slas.memory import once_a_survey


@attrs.frozen(kw_only=True)
class Witting(VectorSLA):
    """A share of a low percentile of abundance, with a filter, a trend and a protection level."""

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
    seed_years: tuple[int, ...] = parameter((2005, 2007), "estimates that start the filter")
    cutoff_year: int = parameter(2015, "other estimates up to this year are left out")
    equation_10: Literal["text", "printed"] = choice(
        "text", "printed", meaning="the trend modifier as the paper describes it, or prints it"
    )
    fit: Literal["weighted", "unweighted"] = choice(
        "weighted", "unweighted", meaning="line fits use the CVs, or the residuals"
    )

    def block_limit(self, block: VectorBlock) -> Floats:
        from slas import pieces

        steps = once_a_survey(self, block, self._assessment)
        annual = pieces.snap_to_need(
            steps["annual limit"], block.need / block.block_years, s=self.s
        )
        return pieces.block_total(
            annual * steps["protection factor"], block.block_years, block.need
        )

    def explain(self, block: VectorBlock) -> dict[str, Any]:
        from slas import pieces

        steps = dict(once_a_survey(self, block, self._assessment))
        before, protection = steps.pop("annual limit"), steps.pop("protection factor")
        after = pieces.snap_to_need(before, block.need / block.block_years, s=self.s)
        return steps | {
            "annual limit before snapping to need": before,
            "annual limit after snapping to need": after,
            "protection factor": protection,
        }

    def _assessment(self, block: VectorBlock) -> dict[str, Any]:
        """The steps that depend on the surveys alone."""
        from mse.compiled import exp
        from slas import pieces

        self._warn_if_set_for_another_stock(block.survey_years.tolist())
        accepted = pieces.abundance_filter(
            block.survey_years,
            block.estimates,
            block.cvs,
            p_n=self.p_n,
            window=self.filter_window,
            seed_years=self.seed_years,
            cutoff_year=self.cutoff_year,
        )
        series = (block.survey_years, block.estimates, block.cvs, accepted)
        recent = pieces.latest_accepted(*series, window=self.fit_window)
        is_weighted = self.fit == "weighted"
        mean, cv = pieces.discounted_means(*series, discount=self.discount)
        abundance = pieces.abundance_level(recent, mean, weighted=is_weighted)
        change = pieces.trend_modifier(
            recent,
            r_delta=self.r_delta,
            epsilon=self.epsilon,
            gamma=self.gamma,
            weighted=is_weighted,
            as_printed=self.equation_10 == "printed",
        )
        return {
            "accepted": accepted,
            "N": abundance,
            "cv": cv,
            "delta r": change,
            "annual limit": (self.r + change) * abundance * exp(-self.p * cv),
            "protection factor": pieces.protection_factor(abundance, n=self.n),
        }

    def _warn_if_set_for_another_stock(self, years: list[int]) -> None:
        """The published filter leaves out two fin whale estimates; more suggests another stock."""
        defaults = (
            attrs.fields(Witting).seed_years.default,
            attrs.fields(Witting).cutoff_year.default,
        )
        early = [year for year in years if year <= self.cutoff_year]
        left_out = [year for year in early if year not in self.seed_years]
        if 2 < len(left_out) < len(early) and (self.seed_years, self.cutoff_year) == defaults:
            warnings.warn(
                f"Witting's filter ignores the estimates of {', '.join(map(str, left_out))}; for "
                "another stock than the fin whales, set its seed_years and cutoff_year",
                MseWarning,
                stacklevel=1,
            )


@attrs.frozen(kw_only=True)
class LwFc(Witting):
    """Witting's SLA as published for the high need envelope, C."""

    tuning_trial: ClassVar[str] = "GF01-1C"


@attrs.frozen(kw_only=True)
class LwFb(Witting):
    """Witting's SLA as published for the medium need envelope, B."""

    tuning_trial: ClassVar[str] = "GF01-1B"

    p: float = parameter(1.8, attrs.fields(Witting).p.metadata["meaning"])
