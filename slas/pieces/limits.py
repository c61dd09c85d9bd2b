"""Equation 12: from an annual limit to a block's."""

import math

import numpy as np

from mse import Floats

# Dividing a block's need by its length and multiplying back can leave a half just under.
_ROUNDING_SLACK = 1e-9


def snap_to_need(annual_limit: Floats, annual_need: float, *, s: float = 0.8) -> Floats:
    """Need itself wherever the limit is at least the share `s` of it."""
    threshold = s * annual_need
    if isinstance(threshold, float) and math.isnan(threshold) and not math.isinf(s):
        raise ValueError("s and the annual need must be numbers, not NaN")
    return np.where(annual_limit >= threshold, annual_need, annual_limit)


def protection_factor(abundance: Floats, *, n: float = 200.0) -> Floats:
    """0 up to the protection level `n`, rising evenly to 1 at twice that."""
    if n == 0:
        return np.heaviside(abundance, 0.0)
    return np.minimum(np.maximum((abundance - n) / n, 0.0), 1.0)


def block_total(annual_limit: Floats, block_years: int, need: float) -> Floats:
    """The block's strikes in whole whales, halves rounded up, between 0 and its `need`."""
    whole = np.floor(block_years * annual_limit + (0.5 + _ROUNDING_SLACK))
    return np.minimum(np.maximum(whole, 0.0), need)
