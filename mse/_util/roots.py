"""Root finding for many functions at once, each within its own interval.

`scipy.optimize.elementwise.find_root` does this too, but importing it takes longer than
conditioning a whole set of trials.
"""

from collections.abc import Callable

import numpy as np

from mse._util.arrays import Floats, Ints

_MOST_STEPS = 200


def rising_roots(
    function: Callable[[Floats, Ints], Floats],
    low: Floats,
    high: Floats,
    *,
    tolerance: float,
    at_low: Floats | None = None,
) -> Floats:
    """Return the root of each of many increasing functions, by the method of Chandrupatla (1997).

    `function(x, which)` evaluates the functions whose indices are in `which`, each at its own
    element of `x`. Each root is sought between the matching elements of `low` and `high`, until the
    function is within `tolerance` of zero. A function that does not cross zero gives the end of its
    interval at which it is nearer to zero. `at_low` has the functions' values at `low`, if they are
    already known.

    Each root is exactly the same whichever other functions are solved with it.
    """
    everyone = np.arange(low.size)
    at_low = function(low, everyone) if at_low is None else at_low
    at_high = function(high, everyone)
    roots = np.where(at_low >= 0, low, high)
    which = np.flatnonzero((at_low < 0) & (at_high > 0))
    # a is the newest point, b the other end of the bracket, and c the point that a replaced.
    a, b, fa, fb = low[which], high[which], at_low[which], at_high[which]
    step = np.clip(fa / (fa - fb), 0.05, 0.95)
    for _ in range(_MOST_STEPS):
        if not which.size:
            return roots
        x = a + step * (b - a)
        fx = function(x, which)
        roots[which] = x
        same_side = (fx < 0) == (fa < 0)
        c, fc = np.where(same_side, a, b), np.where(same_side, fa, fb)
        b, fb = np.where(same_side, b, a), np.where(same_side, fb, fa)
        a, fa = x, fx
        # Inverse quadratic interpolation where the three points allow it, and otherwise bisection.
        with np.errstate(all="ignore"):
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            is_smooth = (phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi)
            curved = fa / (fb - fa) * fc / (fb - fc)
            curved += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            least = 1e-13 * np.abs(a) / np.abs(b - a)
        step = np.minimum(np.maximum(np.where(is_smooth, curved, 0.5), least), 1 - least)
        going = (np.abs(fa) > tolerance) & (least < 0.5)
        if not going.all():
            which = which[going]
            a, b, fa, fb, step = (each[going] for each in (a, b, fa, fb, step))
    raise ArithmeticError("a bracketed root search did not end")
