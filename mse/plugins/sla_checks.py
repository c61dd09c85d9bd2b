"""The quick check that a user's SLA gets before a run, and along with a real limit."""

from collections.abc import Sequence

from mse.plugins.agreement import find_miscompilation, unread_parameters
from mse.plugins.calling import Fault
from mse.plugins.histories import ProbeHistory
from mse.plugins.kinds import kind_of
from mse.plugins.leaks import LeakFinding, find_leak
from mse.plugins.spec import SLASpec


def quick_check(
    sla: SLASpec, histories: Sequence[ProbeHistory], siblings: Sequence[SLASpec] = ()
) -> LeakFinding | None:
    """Return the first problem that an SLA shows on some histories, or None if it shows none.

    Args:
        sla: the SLA to check.
        histories: inputs like those that the SLA is about to get, the cheapest first.
        siblings: the same code with other parameters, which the run will also use.
    """
    faults = () if sla.is_built_in else kind_of(sla).faults
    if Fault.UNREAD_PARAMETER in faults and (message := unread_parameters(sla, histories[0])):
        return LeakFinding(message)
    if Fault.LEAK in faults and (finding := find_leak(sla, histories, siblings)):
        return finding
    return find_miscompilation(sla, histories) if Fault.CHANGED_BY_COMPILING in faults else None
