"""Warnings about the early estimates, which Witting's filter takes or leaves by year alone."""

import math
from collections.abc import Collection, Iterable, Iterator

from mse import VectorBlock

SEED_YEARS, CUTOFF_YEAR = (2005, 2007), 2015

# West Greenland fin whales, as year: (estimate, cv). The defaults were made to leave out the first
# and last of these. One history is Witting's (2017), and the other the IWC's later revision of it.
_FIN_WHALE_HISTORIES = (
    {1987: (1100, 0.35), 2005: (3230, 0.44), 2007: (4360, 0.45), 2015: (465, 0.35)},
    {1988: (1096, 0.35), 2005: (9800, 0.62), 2007: (15957, 0.72), 2015: (2215, 0.41)},
)


def early_survey_warnings(
    block: VectorBlock, seed_years: Collection[int], cutoff_year: int
) -> Iterator[str]:
    """Yield a message for missing seeds, and one for estimates that are left out unasked."""
    years = block.survey_years.tolist()
    seeds = [year for year in years if year in seed_years]
    # The past is the same in every replicate, so the first stands for them all.
    rows = list(zip(years, block.estimates[:, 0].tolist(), block.cvs[:, 0].tolist(), strict=True))
    usable = {year for year, estimate, _ in rows if estimate > 0}
    if missing := [year for year in seed_years if year not in usable]:
        effect = "" if seeds else ", so it tests every estimate and ignores cutoff_year"
        yield (
            f"Witting's filter has no estimate above zero for seed year {_listed(missing)}"
            f"{effect}. Set seed_years to years of this stock's surveys, joined by +"
        )
    if cutoff_year != CUTOFF_YEAR:
        # Whoever sets the cut-off asks for the estimates up to it to be left out.
        if not seed_years:
            yield "Witting's filter ignores cutoff_year when seed_years is empty; give seed_years"
        return
    left_out = [year for year in years if seeds and year <= cutoff_year and year not in seeds]
    # Whoever sets the seeds asks to start from them, but may have overlooked the cut-off.
    has_own_seeds = set(seed_years) != set(SEED_YEARS)
    unasked = [year for year in left_out if not has_own_seeds or year > seeds[-1]]
    if unasked and not _is_fin_whale_history(rows):
        advice = "To use an estimate, add its year to seed_years (joined by +)"
        if left_out[-1] > seeds[-1]:
            advice += f"; to test those after the seeds, set cutoff_year={seeds[-1]}"
        yield (
            f"Witting's filter leaves out the estimate{'s' * (len(left_out) > 1)} of "
            f"{_listed(left_out)} untested: up to cutoff_year={cutoff_year}, which was chosen for "
            f"West Greenland fin whales, it keeps only the seed_years. {advice}"
        )


def _is_fin_whale_history(rows: Iterable[tuple[int, float, float]]) -> bool:
    """Return whether the early surveys have the fin whales' years, CVs and relative sizes.

    Years alone would not do: the same surveys counted other species. A common factor is allowed,
    so that a trial may scale the past estimates by a bias.
    """
    early = [row for row in rows if row[0] <= CUTOFF_YEAR]
    for known in _FIN_WHALE_HISTORIES:
        if all(year in known and abs(cv - known[year][1]) <= 0.005 for year, _, cv in early):
            factors = [estimate / known[year][0] for year, estimate, _ in early]
            if math.isclose(min(factors), max(factors), rel_tol=0.01):
                return True
    return False


def _listed(years: Iterable[int]) -> str:
    return ", ".join(map(str, years))
