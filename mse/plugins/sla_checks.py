"""The quick check of a user's SLA, made before trials and when a limit is set from real data."""

from collections.abc import Sequence

from mse.plugins.agreement import find_miscompilation, unread_parameters
from mse.plugins.calling import Fault
from mse.plugins.histories import ProbeHistory
from mse.plugins.kinds import kind_of
from mse.plugins.leaks import CheckFinding, find_leak
from mse.plugins.spec import SLASpec


def quick_check(
    sla: SLASpec, histories: Sequence[ProbeHistory], siblings: Sequence[SLASpec] = ()
) -> CheckFinding | None:
    """Test an SLA on invented survey series, and return the first problem, or None if none.

    Args:
        sla: the SLA to check.
        histories: survey series like those that the SLA is about to get, the quickest to run first.
        siblings: the same code with other parameters, which the run will also use.
    """
    faults = () if sla.is_built_in else kind_of(sla).faults
    if Fault.UNREAD_PARAMETER in faults and (message := unread_parameters(sla, histories[0])):
        return CheckFinding(message)
    if Fault.LEAK in faults and (finding := find_leak(sla, histories, siblings)):
        return finding
    return find_miscompilation(sla, histories) if Fault.CHANGED_BY_COMPILING in faults else None
