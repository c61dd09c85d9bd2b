"""The steps of the built-in SLAs, for any `VectorSLA` to reuse. Importing this imports numba.

Years have shape (surveys,), estimates and CVs (surveys, replicates), and results (replicates,).
Equation numbers are those of Witting (2017).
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
