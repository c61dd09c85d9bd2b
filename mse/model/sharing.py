"""Cache keys that show when two trials can share work, such as their posterior draws.

Each key holds every setting except those that are declared irrelevant to the work. A new setting is
therefore part of every key, so forgetting to declare a setting can cost time but cannot change a
result.
"""

import operator
from collections.abc import Callable, Hashable

from mse.definition.settings import SETTINGS
from mse.definition.trial import Trial


def settings_in(section: str, names: str) -> frozenset[str]:
    """Return the keys "section.name" for a space-separated string of setting `names`."""
    keys = frozenset(f"{section}.{name}" for name in names.split())
    assert keys <= SETTINGS.keys(), keys - SETTINGS.keys()
    return keys


def key_without(irrelevant: frozenset[str]) -> Callable[[Trial], Hashable]:
    """Return a function that maps a trial to a cache key of its settings except `irrelevant`."""
    divided = {key.partition(".")[0] for key in irrelevant}
    # A section with no irrelevant setting is used whole, since `History` caches its slow hash.
    parts = (
        key if (section := key.partition(".")[0]) in divided else section
        for key in SETTINGS
        if key not in irrelevant
    )
    return operator.attrgetter(*dict.fromkeys(parts))


# The settings that act only through the strikes.
STRIKE_SETTINGS = settings_in(
    "hunt",
    "need block_years overdue_rule overdue_years agreed_limits use use_spread carryover_cap "
    "carryover_blocks",
)
# Visitors are counted and struck, but do not affect the stock in any other way.
VISITOR_SETTINGS = settings_in("visitors", "probability number cv strike_share")
# The settings of the simulated surveys that no past survey uses.
FUTURE_SURVEY_SETTINGS = settings_in(
    "surveys",
    "first_year interval cv partial_probability partial_probability_prior cv_degrees_of_freedom "
    "release_lag repeat_below",
)
# The settings that apply to both past and simulated surveys.
PAST_AND_FUTURE_SURVEY_SETTINGS = settings_in("surveys", "bias partial_share")
# The settings that describe only the years of management.
FUTURE_SETTINGS = (
    STRIKE_SETTINGS
    | VISITOR_SETTINGS
    | FUTURE_SURVEY_SETTINGS
    | settings_in("years", "horizon")
    | settings_in("hunt", "male_share bycatch bycatch_male_share")
    | settings_in("events", "size windows every later_every offset")
    | settings_in("births", "noise_sd noise_autocorrelation multiplier lognormal_sd")
    | settings_in(
        "changes", "carrying_capacity msyr mortality capacity_step_sd capacity_step_years"
    )
)
