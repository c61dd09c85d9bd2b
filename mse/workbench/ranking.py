"""An order of SLAs in which conservation comes first, with the noise in that order."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from mse.arrays import Floats
from mse.statistics.summary import rank_of
from mse.workbench.measures import Measure
from mse.workbench.paired import Difference

_GROUPS = 20


def leave_group_out(measure: Measure, values: Floats) -> Floats:
    """The measure of all the replicates, and then with each twentieth of them left out.

    A replicate is in the same group for every SLA and trial. So sums and differences of these
    arrays keep the correlation that shared random numbers give, for `jackknife_interval`.
    """
    groups = np.arange(values.size) % _GROUPS
    if measure.percent is None:
        sums, sizes = np.bincount(groups, values), np.bincount(groups)
        return np.array([values.mean(), *(values.sum() - sums) / (values.size - sizes)])
    order = np.argsort(values)
    ordered, groups = values[order], groups[order]
    share = rank_of(measure.percent, values.size) / values.size
    parts = (ordered[groups != group] for group in range(_GROUPS))
    return np.array([measure.of(ordered), *(p[math.ceil(share * p.size) - 1] for p in parts)])


def jackknife_interval(estimates: Floats) -> Difference:
    """The 95% interval of a quantity that was computed from `leave_group_out`."""
    from scipy.special import stdtrit

    reach = stdtrit(_GROUPS - 1, 0.975) * math.sqrt((_GROUPS - 1) * estimates[1:].var())
    value = float(estimates[0])
    return Difference(value, float(value - reach), float(value + reach))


def ranked(shortfalls: Mapping[str, Floats], needs: Mapping[str, Floats]) -> dict[str, str]:
    """The SLAs from best to worst, each with what puts it ahead of the next.

    Need settles only equal shortfalls. If it settled those within noise too, a run with too few
    replicates would favour the bolder SLA.
    """
    order = sorted(shortfalls, key=lambda sla: (shortfalls[sla][0], -needs[sla][0]))
    reasons = dict.fromkeys(order, "")
    for sla, following in itertools.pairwise(order):
        reason, lead = "conservation", shortfalls[following] - shortfalls[sla]
        if lead[0] == 0:
            reason, lead = "need", needs[sla] - needs[following]
        reasons[sla] = reason if jackknife_interval(lead).low > 0 else f"{reason}, within noise"
    return reasons
