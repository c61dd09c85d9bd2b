"""The lognormal stand-in for a zero estimate (Butterworth and Miyashita, Annex F).

Their sub-area had α = 98.6, and the stand-in's mean was fixed at 42. Its standard deviation makes
the lognormal negative log-likelihood 1 at P = α, as the Poisson one, P/α, is.
"""

import math

PSEUDO_ESTIMATE_PER_ALPHA = 42 / 98.6
PSEUDO_ESTIMATE_CV = -math.log(PSEUDO_ESTIMATE_PER_ALPHA) / math.sqrt(2)
