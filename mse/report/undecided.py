"""What the report says of settling its undecided trials."""

from collections.abc import Mapping
from typing import Any

import attrs

from mse.figures.report_data import ReportData
from mse.model.catalogue import Verdict
from mse.report.rerun import Rerun, rerun, typed_arguments
from mse.run.manifest import Manifest
from mse.run.more_replicates import Settling


def how_to_settle(data: ReportData, folder: str) -> Rerun:
    """Return the command that settles the stored SLAs' undecided trials, with what to say first.

    A folder needs several commands only if none of its runs covers all those SLAs and trials.
    """
    errors = {
        (sla.label, trial): data.points(sla, trial, "D10").lower5_se
        for sla in data.slas
        for trial in data.trials_of(sla)
        if not sla.reference and data.verdict(sla, trial) is Verdict.UNDECIDED
    }
    if not errors:
        return Rerun()
    reader, commands = data.reader, []
    whole = Settling.of(reader, errors)
    left = [cell for cell in errors if cell[1] in whole.trials]
    typed_runs = [(run, _arguments(run, reader.manifest, folder)) for run in reader.manifest.runs]
    for run, typed in sorted(typed_runs, key=lambda pair: -len(_covered(pair[0], left))):
        if typed and (cells := _covered(run, left)):
            trials = list(dict.fromkeys(trial for _, trial in cells))
            commands.append(attrs.evolve(whole, trials=trials).command(typed, folder))
            left = [cell for cell in left if cell not in cells]
    notes = [whole.obstacle]
    if left:
        notes.append(
            f"To settle undecided trials that were run from Python, repeat that call with "
            f"precision={whole.precision:g} and out={folder!r}, on these trials: "
            f"{', '.join(dict.fromkeys(trial for _, trial in left))}."
        )
    if commands:
        notes.append(
            f"More replicates decide the undecided trials. Run where the results were first made, "
            f"this {whole.promise}:"
        )
    return Rerun(commands=commands, notes=list(filter(None, notes)))


def _covered(run: Mapping[str, Any], cells: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [(sla, trial) for sla, trial in cells if sla in run["slas"] and trial in run["trials"]]


def _arguments(run: dict[str, Any], manifest: Manifest, folder: str) -> list[str]:
    """Return the arguments of a command that extends a run in its folder, or none if none can."""
    if typed := typed_arguments(run):
        return typed
    alone = attrs.evolve(manifest, runs=[run | {"unfinished": False}], finished={})
    found = rerun(alone, folder)
    # Each note, or further command, is of something that differs from what the folder holds.
    return [] if found.notes or len(found.commands) > 1 else list(found.commands[0].words[1:])
