"""Building blocks of the built-in SLAs, which any `VectorSLA` can reuse.

Importing this package loads numba. Survey years have the shape (surveys,), estimates and CVs have
(surveys, replicates), and results have (replicates,). Equation numbers are those of Witting (2017).
"""

from slas.pieces.steps import (
    Line,
    Means,
    Recent,
    abundance_filter,
    abundance_level,
    block_total,
    discounted_means,
    fit_line,
    latest_accepted,
    protection_factor,
    snap_to_need,
    surveys_tested,
    trend_modifier,
    weighted_log_mean,
)

__all__ = [
    "Line",
    "Means",
    "Recent",
    "abundance_filter",
    "abundance_level",
    "block_total",
    "discounted_means",
    "fit_line",
    "latest_accepted",
    "protection_factor",
    "snap_to_need",
    "surveys_tested",
    "trend_modifier",
    "weighted_log_mean",
]
