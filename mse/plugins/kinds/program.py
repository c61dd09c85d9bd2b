"""An `exec:` program. `mse.plugins.external` has the protocol by which it is asked for a limit."""

from collections.abc import Mapping
from typing import Any

from mse._util.arguments import option
from mse.errors import InputError
from mse.plugins.calling import Fault
from mse.plugins.kinds.plain import PlainCaller
from mse.plugins.spec import SLASpec


class ProgramCaller(PlainCaller):
    """Starts a program once for each block of each replicate, in that replicate's own folder."""

    chunk_size = 200
    recheck_sample = (2, 1)
    speed_advice = ""
    control_parameters = ("timeout",)
    # Separate processes and folders leave no way for state to leak.
    faults = (Fault.UNREAD_PARAMETER,)
    visible_reads = "none"

    def __init__(
        self, spec: SLASpec, place: str = "", memory: Mapping[str, Any] | None = None
    ) -> None:
        if memory:
            raise InputError(
                f"a program keeps its memory in files, so {option('--memory')} cannot set it; "
                f"replay the earlier blocks with {option('--since')}"
            )
        super().__init__(spec, place)

    def other_state(self) -> dict[str, Any]:
        """Return the size of each file that the program has kept for the next block."""
        files = self._instances[0].sla.kept_files() if self._instances else ()
        return {f"the file {path.name}": f"{path.stat().st_size} bytes" for path in files}
