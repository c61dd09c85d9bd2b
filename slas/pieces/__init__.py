"""The steps of the built-in SLAs, for any `VectorSLA` to reuse. Importing this imports numba.

Years have shape (surveys,), estimates and CVs (surveys, replicates), and results (replicates,).
Equation numbers are those of Witting (2017).
"""

from slas.pieces.averages import Means, discounted_means, weighted_log_mean
from slas.pieces.filtering import Recent, abundance_filter, latest_accepted, surveys_tested
from slas.pieces.limits import block_total, protection_factor, snap_to_need
from slas.pieces.trend import Line, abundance_level, fit_line, trend_modifier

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
