"""A results folder that one run holds for writing, and the rules that keep runs from mixing."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mse._util.folders import MANIFEST_FILE, refusal_to_mix
from mse.definition.trial import Trial, describe_value
from mse.model.conditioning.given_draws import GivenDraws
from mse.plugins.spec import SLASpec, parameter_text
from mse.run import store
from mse.run.manifest import ENGINE_VERSION, Manifest, SLARecord
from mse.run.store import ResultCell, write_given_draws


def admit(
    path: Path,
    *,
    slas: Sequence[SLASpec],
    trials: Sequence[Trial],
    seed: int,
    given: GivenDraws | None,
    request: dict[str, Any],
    command: list[str] | None,
    overwrite: bool,
    find_changed_slas: Callable[[Manifest, list[ResultCell]], dict[str, str]],
) -> Manifest:
    """Record a run in a held folder. Results that conflict with it are refused, or discarded.

    `find_changed_slas` is given the stored cells of the run's SLAs whose records match, and says
    by label which SLAs no longer give those results.
    """
    wanted = Manifest(
        seed=seed,
        given_draws_hash=given.digest if given else None,
        slas={sla.label: record_of(sla) for sla in slas},
        trials={trial.name: trial for trial in trials},
    )
    exists = (path / MANIFEST_FILE).exists()
    manifest = Manifest.read(path) if exists else Manifest(seed=seed)
    cells = [ResultCell(path, sla, trial) for sla in manifest.slas for trial in manifest.trials]
    specs = {sla.label: sla for sla in slas}
    reasons = {cell: _conflict(manifest, wanted, cell, specs.get(cell.sla)) for cell in cells}
    stale = {cell: reason for cell, reason in reasons.items() if reason}
    _refuse_to_mix(stale, overwrite)
    reused = [cell for cell in cells if cell.sla in specs and cell not in stale]
    for cell in reused:
        cell.discard_damaged()
    changed = find_changed_slas(manifest, reused)
    stale |= {cell: changed[cell.sla] for cell in reused if cell.sla in changed}
    _refuse_to_mix(stale, overwrite)
    if stale:
        # In this order, a crash never leaves old numbers under a new description.
        for cell in stale:
            manifest.finished.get(cell.sla, {}).pop(cell.trial, None)
            manifest.forget_warnings(cell.sla, [cell.trial])
        manifest.runs = [
            run
            for run in manifest.runs
            if not any(cell.sla in run["slas"] and cell.trial in run["trials"] for cell in stale)
        ]
        manifest.write(path)
        (path / store.SUMMARY_FILE).unlink(missing_ok=True)
        for cell in stale:
            cell.discard()
    kept = not _whole_folder_conflict(manifest, wanted)
    if kept:
        wanted.slas, wanted.trials = manifest.slas | wanted.slas, manifest.trials | wanted.trials
        wanted.finished, wanted.warnings = manifest.finished, manifest.warnings
    earlier = [run for run in manifest.runs if any(run[key] != request[key] for key in request)]
    wanted.runs = [*earlier, request | ({"command": command} if command else {})]
    wanted.runs[-1]["unfinished"] = True
    wanted.write(path)
    if given:
        write_given_draws(path, given)
    return wanted


def _refuse_to_mix(stale: dict[ResultCell, str], overwrite: bool) -> None:
    for cell, reason in stale.items():
        if cell.units() and not overwrite:
            raise refusal_to_mix(cell.folder, f"results {reason}")


def record_of(sla: SLASpec) -> SLARecord:
    parameters = {name: parameter_text(value) for name, value in sla.values.items()}
    return SLARecord(name=sla.name, parameters=parameters, source_hash=sla.source_hash)


def _whole_folder_conflict(old: Manifest, new: Manifest) -> str | None:
    if old.engine_version != ENGINE_VERSION:
        return f"from mse {old.package_version}, whose digits differ from this release's"
    if old.seed != new.seed:
        return f"with seed {old.seed}, not {new.seed}"
    if old.given_draws_hash != new.given_draws_hash:
        return "from other draws (--parameters differs)"
    return None


def _conflict(old: Manifest, new: Manifest, cell: ResultCell, spec: SLASpec | None) -> str | None:
    """Return why a stored cell cannot stay. `spec` is the run's SLA with its label, if any."""
    sla, trial = cell.sla, cell.trial
    if reason := _whole_folder_conflict(old, new):
        return reason
    if spec and spec.source_hash != old.slas[sla].source_hash:
        return f"of {sla} from before its {'version' if spec.is_built_in else 'source'} changed"
    # A parameter that a later release gave a built-in SLA was at its default before.
    defaults = (
        {name: parameter_text(p.default) for name, p in spec.parameters.items()} if spec else {}
    )
    if spec and new.slas[sla].parameters != defaults | old.slas[sla].parameters:
        return f"of {sla} with other parameters"
    if trial in new.trials and new.trials[trial] != old.trials[trial]:
        before, now = old.trials[trial].settings(), new.trials[trial].settings()
        key = next(key for key in now if now[key] != before[key])
        return f"of trial {trial} with a different {key} ({describe_value(before[key])})"
    return None
