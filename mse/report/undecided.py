"""The report's advice on running more replicates of trials whose verdict is too close to call."""

from collections.abc import Mapping
from typing import Any

import attrs

from mse.figures.report_data import ReportData
from mse.report.rerun import Rerun, extendable_command
from mse.run.more_replicates import MoreReplicates


def how_to_settle(data: ReportData, folder: str) -> Rerun:
    """Return commands that add replicates to the trials whose verdict is too close to call.

    The result also has notes to show before the commands, and is empty if there are no such trials.
    One command is enough if a single earlier run in `folder` covers all the SLAs and trials
    concerned.
    """
    if not (undecided := data.verdicts.undecided):
        return Rerun()
    manifest, commands = data.reader.manifest, []
    more = MoreReplicates.of(data.reader, undecided)
    left = [
        (sla.label, record.trial)
        for sla in data.slas
        for record in undecided
        if record.sla == sla.label and record.trial in more.trials
    ]
    for run in sorted(manifest.runs, key=lambda run: -len(_covered(run, left))):
        if (cells := _covered(run, left)) and (original := extendable_command(run, manifest)):
            trials = list(dict.fromkeys(trial for _, trial in cells))
            commands.append(attrs.evolve(more, trials=trials).command(original, folder))
            left = [cell for cell in left if cell not in cells]
    notes = [more.exhausted_note]
    if left:
        notes.append(
            f"To settle undecided trials that were run from Python, repeat that call with "
            f"precision={more.precision:g} and out={folder!r}, on these trials: "
            f"{', '.join(dict.fromkeys(trial for _, trial in left))}."
        )
    if commands:
        notes.append(
            "To add replicates to the undecided trials, run the following from the directory in "
            f"which the results were first made. This {more.effect}:"
        )
    return Rerun(commands=commands, notes=list(filter(None, notes)))


def _covered(run: Mapping[str, Any], cells: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return the (SLA, trial) pairs among `cells` that a run in the manifest includes."""
    return [(sla, trial) for sla, trial in cells if sla in run["slas"] and trial in run["trials"]]
