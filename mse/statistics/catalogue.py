"""The statistics by name. docs/statistics.md defines them."""

import attrs

from mse.errors import unknown

SHORT_TERM_YEARS = 20


@attrs.frozen
class Statistic:
    name: str
    meaning: str
    higher_is_better: bool = True


_POPULATION = (
    Statistic("D1", "final depletion: final number over K"),
    Statistic("D2", "lowest depletion: lowest number over K"),
    Statistic("D8", "final number over the final number with no strikes"),
    Statistic("D9", "lowest number"),
    Statistic("D10", "relative increase: final number over the number when management starts"),
    Statistic("R1", "relative recovery, in the year when no strikes would have reached MSYL"),
    Statistic("R3", "share of years above 90% of MSYL, once MSYL is reached"),
    Statistic("R4", "relative time to recovery: 1 if strikes do not delay it"),
)
_NEED = (
    Statistic("N1", "total strikes over total need"),
    Statistic("N2", "minus the longest run of blocks short of need, over all blocks"),
    Statistic("N3", "share of blocks with at least half of need"),
    Statistic("N4", "share of blocks with all of need"),
    Statistic("N9", "need satisfaction: mean over blocks of strikes over need"),
    Statistic("N10", "changes in strikes between blocks, over total strikes", False),
    Statistic("N11", "mean distance of a block's strikes from its neighbours' average", False),
    Statistic("N12", "downward steps in strikes between blocks, over total strikes", False),
)


def _variants(statistics: tuple[Statistic, ...], suffix: str, note: str) -> list[Statistic]:
    return [
        attrs.evolve(each, name=each.name + suffix, meaning=f"{each.name} {note}")
        for each in statistics
    ]


STATISTICS = {
    statistic.name: statistic
    for statistic in (
        *_POPULATION,
        *_variants(_POPULATION, "_F", "for mature females"),
        *_NEED,
        *_variants(_NEED, "_20", f"over the first {SHORT_TERM_YEARS} years"),
    )
}

# R2 is one number for all replicates: the ratio of the sums of two of their flags.
COUNT_RATIOS = {
    "R2": ("recovered", "recovered_no_strikes"),
    "R2_F": ("recovered_F", "recovered_no_strikes_F"),
}
COLUMNS = (*STATISTICS, *COUNT_RATIOS["R2"], *COUNT_RATIOS["R2_F"])

OTHER_STATISTICS = (
    Statistic("R2", "replicates that end at or above MSYL, over that count with no strikes"),
    Statistic("R2_F", "R2 for mature females"),
    Statistic("D6", "numbers by year in single replicates: export --table trajectories"),
    Statistic("D7", "5% point and median of numbers by year: export --table bands"),
    Statistic("N7", "5% point and median of need satisfaction by year: export --table bands"),
    Statistic("N8", "need satisfaction in single replicates: export --table trajectories"),
)


def statistic_named(name: str) -> Statistic:
    """A statistic that has a value in each replicate, by its name in any letter case."""
    if name.upper() not in STATISTICS:
        hint = "`mse list statistics` shows them."
        raise unknown("per-replicate statistic", name, STATISTICS, hint=hint)
    return STATISTICS[name.upper()]
