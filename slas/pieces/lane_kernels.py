"""Compiled loops for the module `steps`. Equation numbers are those of Witting (2017).

Each function works on `WIDTH` replicates at a time, starting from column `at`, and writes its
result into its last arguments. `lanes.where` is used instead of `if` when the condition can differ
between those replicates.
"""

import numpy as np

from mse.compiled import lanes

# How the filter treats the estimates of a year.
LEFT_OUT, SEED, TESTED = 0.0, 1.0, 2.0
# The rows of the filter's working space.
_N, _CV = 0, 1


@lanes.kernel
def accept(
    roles: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    earlier_estimates: lanes.Matrix,
    earlier_cvs: lanes.Matrix,
    p_n: float,
    kept: lanes.Tiles,
    accepted: lanes.OutMatrix,
) -> None:
    """Apply Witting's filter, which rejects a survey estimate far below the recent estimates.

    `accepted` receives 1 for an estimate N that is accepted, 0 for one that is not, and NaN if its
    CV is invalid. `roles` says whether each survey is tested, always accepted or left out. Bars are
    means over the recent accepted estimates.

    Equation 1:  N exp(p_n cv) > N_bar exp(−p_n cv_bar)
    Rearranged:  N k exp(p_n (cv + Σ cv_i / k)) > Σ N_i

    The sums cover the k most recently accepted estimates, which are held in `kept`. The second form
    needs only one exponential, and with an empty window it lets any N above zero pass.
    """
    window = kept.shape[1]
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        for place in range(window):
            lanes.store_row(kept, _N, place, lanes.load_row(earlier_estimates, place, at))
            lanes.store_row(kept, _CV, place, lanes.load_row(earlier_cvs, place, at))
        for survey in range(roles.size):
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            passes = lanes.where(roles[survey] == LEFT_OUT, 0.0, n) > 0.0
            if roles[survey] == TESTED:
                k = sum_n = sum_cv = lanes.in_every_lane(0.0)
                for place in range(window):
                    is_held = lanes.load_row(kept, _N, place) > 0.0
                    k += lanes.where(is_held, 1.0, 0.0)
                    sum_n += lanes.where(is_held, lanes.load_row(kept, _N, place), 0.0)
                    sum_cv += lanes.where(is_held, lanes.load_row(kept, _CV, place), 0.0)
                k = lanes.at_least(k, 1.0)
                passes &= n * k * lanes.exp(p_n * (cv + sum_cv / k)) > sum_n
            # Without this, a NaN would look like a rejection.
            nan_if_bad = lanes.where(n > 0.0, 0.0 * p_n * cv, 0.0)
            lanes.store_row(accepted, survey, at, lanes.where(passes, 1.0, 0.0) + nan_if_bad)
            # An accepted estimate enters the window at its end, and pushes the others back.
            for place in range(window - 1, -1, -1):
                old_n, old_cv = lanes.load_row(kept, _N, place), lanes.load_row(kept, _CV, place)
                lanes.store_row(kept, _N, place, lanes.where(passes, n, old_n))
                lanes.store_row(kept, _CV, place, lanes.where(passes, cv, old_cv))
                n, cv = old_n, old_cv


@lanes.kernel
def append_accepted(
    values: lanes.Matrix, accepted: lanes.Matrix, earlier: lanes.Matrix, latest: lanes.OutMatrix
) -> None:
    """Append each accepted value to the moving window `earlier`, and write the result to `latest`.

    `values` has a column for each replicate, or a single column that applies to all.
    """
    for survey in range(values.shape[0]):
        source = latest if survey else earlier
        for at in range(0, accepted.shape[1], lanes.WIDTH):
            is_accepted = lanes.load_row(accepted, survey, at) > 0.0
            value = lanes.in_every_lane(values[survey, 0])
            if values.shape[1] > 1:
                value = lanes.load_row(values, survey, at)
            for place in range(latest.shape[0] - 1, -1, -1):
                older = lanes.load_row(source, place, at)
                lanes.store_row(latest, place, at, lanes.where(is_accepted, value, older))
                value = older


@lanes.kernel
def add_to_means(
    years: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    accepted: lanes.Matrix,
    discount: float,
    means: lanes.OutMatrix,
) -> None:
    """Update the time-discounted means of abundance and CV with the newly accepted estimates.

    The rows of `means` are the fields of `steps.Means`. Below, x_t is the estimate or CV of year t,
    and t_hat is the year of the last accepted estimate.

    Equations 2 and 5:  mean = Σ x_t w_t / W,  with w_t = exp(−discount (t_hat − t)) and W = Σ w_t

    They are rearranged as a running mean, so that a new estimate x in year t needs no older one:

        W ← W exp(discount (t_hat − t)) + 1,   mean ← mean + (x − mean) / W,   t_hat ← t
    """
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        mean_n, mean_cv = lanes.load_row(means, 0, at), lanes.load_row(means, 1, at)
        weight, t_hat = lanes.load_row(means, 2, at), lanes.load_row(means, 3, at)
        for survey, t in enumerate(years):
            is_accepted = lanes.load_row(accepted, survey, at) > 0.0
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            new_weight = weight * lanes.exp(discount * (t_hat - t)) + 1.0
            mean_n = lanes.where(is_accepted, mean_n + (n - mean_n) / new_weight, mean_n)
            mean_cv = lanes.where(is_accepted, mean_cv + (cv - mean_cv) / new_weight, mean_cv)
            weight = lanes.where(is_accepted, new_weight, weight)
            t_hat = lanes.where(is_accepted, t, t_hat)
        lanes.store_row(means, 0, at, mean_n)
        lanes.store_row(means, 1, at, mean_cv)
        lanes.store_row(means, 2, at, weight)
        lanes.store_row(means, 3, at, t_hat)


@lanes.kernel
def least_squares(
    xs: lanes.Matrix, ys: lanes.Matrix, errors: lanes.Matrix, weighted: bool, lines: lanes.OutMatrix
) -> None:
    """Fit a least-squares line to each replicate's points (equations 3 and 6).

    The rows of `lines` receive the fitted value at the last x, the slope and its standard error.

    With w = 1 / error², or 1 if unweighted, and x_bar = Σ w x / Σ w:

        variance = 1 / (Σ w x² − x_bar Σ w x)
        slope = (Σ w x y − x_bar Σ w y) variance
        height = Σ w y / Σ w − slope x_bar

    Unweighted, the slope's variance is then scaled by Σ residual² / (points − 2). Both x and y are
    measured from the last point, so that the sums lose few digits.
    """
    points = xs.shape[0]
    for at in range(0, xs.shape[1], lanes.WIDTH):
        last_x, last_y = lanes.load_row(xs, points - 1, at), lanes.load_row(ys, points - 1, at)
        sw = sx = sy = sxx = sxy = lanes.in_every_lane(0.0)
        for point in range(points):
            x, y = lanes.load_row(xs, point, at) - last_x, lanes.load_row(ys, point, at) - last_y
            w = lanes.in_every_lane(1.0)
            if weighted:
                error = lanes.load_row(errors, point, at)
                w = 1.0 / (error * error)
            sw, sx, sy = sw + w, sx + w * x, sy + w * y
            sxx, sxy = sxx + w * x * x, sxy + w * x * y
        x_bar = sx / sw
        variance = 1.0 / (sxx - sx * x_bar)
        slope = (sxy - sy * x_bar) * variance
        height = sy / sw - slope * x_bar
        if not weighted:
            squares = lanes.in_every_lane(0.0)
            for point in range(points):
                x = lanes.load_row(xs, point, at) - last_x
                residual = lanes.load_row(ys, point, at) - last_y - height - slope * x
                squares += residual * residual
            variance *= squares / (points - 2)
        lanes.store_row(lines, 0, at, last_y + height)
        lanes.store_row(lines, 1, at, slope)
        lanes.store_row(lines, 2, at, lanes.sqrt(variance))


@lanes.kernel
def production_change(
    oldest_years: lanes.Vector,
    slopes: lanes.Vector,
    errors: lanes.Vector,
    r_delta: float,
    epsilon: float,
    gamma: float,
    change: lanes.OutVector,
) -> None:
    """Compute Δr, the change in the production rate that the trend in abundance calls for.

    The trend has the slope β and the standard error σ, and the result is written to `change`.

    Δr is 0 where `oldest_years` is NaN, which means that too few estimates have been accepted.

    Equations 7 and 8:  rise = max(β + 2σ, 0) and fall = −min(β − 2σ, 0)
    Equation 9:         q = rise / (rise + fall), so that 1 − q = fall / (rise + fall)
    Equation 10:        m↑ = exp(−γ max(1/q − ε, 0)), and m↓ is the same of 1 − q
    Equation 11:        Δr = r_Δ (m↑ − m↓)
    """
    for at in range(0, slopes.size, lanes.WIDTH):
        beta, sigma = lanes.load(slopes, at), lanes.load(errors, at)
        rise = lanes.at_least(beta + 2.0 * sigma, 0.0)
        fall = lanes.at_least(2.0 * sigma - beta, 0.0)
        m_up = lanes.exp(-gamma * lanes.at_least((rise + fall) / rise - epsilon, 0.0))
        m_down = lanes.exp(-gamma * lanes.at_least((rise + fall) / fall - epsilon, 0.0))
        # With no line both are NaN, so both tests are false and the balance is 0.
        balance = lanes.where(rise > 0.0, m_up, 0.0) - lanes.where(fall > 0.0, m_down, 0.0)
        is_full = lanes.load(oldest_years, at) > -np.inf
        nan_if_bad = lanes.where(is_full, 0.0 * (beta + sigma), 0.0)
        # Adding 0 turns −0 into 0.
        lanes.store(change, at, r_delta * balance + nan_if_bad + 0.0)


@lanes.kernel
def geometric_mean(
    recency: lanes.Vector,
    estimates: lanes.Matrix,
    cvs: lanes.Matrix,
    mean: lanes.OutVector,
    mean_cv: lanes.OutVector,
) -> None:
    """Compute the weighted interim SLA's geometric mean of the estimates N, and its CV.

    Each estimate has the weight w = recency / cv², where `recency` discounts older surveys.

        ln mean = Σ w ln N / Σ w
        mean_cv = √(Σ w recency) / Σ w

    A missing estimate has no weight. A zero makes the mean 0, and a negative estimate NaN.
    """
    for at in range(0, estimates.shape[1], lanes.WIDTH):
        weights = logarithms = variance = zeros = lanes.in_every_lane(0.0)
        for survey in range(recency.size):
            n, cv = lanes.load_row(estimates, survey, at), lanes.load_row(cvs, survey, at)
            weight = lanes.where(n >= 0.0, recency[survey] / (cv * cv), 0.0)
            weights += weight
            logarithms += lanes.where(n > 0.0, weight * lanes.log(n), 0.0)
            logarithms = lanes.where(n < 0.0, np.nan, logarithms)
            variance += weight * recency[survey]
            zeros = lanes.where(n == 0.0, 1.0, zeros)
        lanes.store(mean, at, lanes.where(zeros > 0.0, 0.0, lanes.exp(logarithms / weights)))
        lanes.store(mean_cv, at, lanes.sqrt(variance) / weights)
