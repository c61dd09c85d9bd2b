"""Checking that a run may write to a results folder, so that incompatible results never mix."""

from collections.abc import Collection
from pathlib import Path

from mse._util.arguments import option
from mse._util.files import CLOSE_IT
from mse._util.folders import MANIFEST_FILE, refusal_to_mix
from mse.definition.trial import describe_value
from mse.errors import MseError
from mse.plugins.spec import SLASpec, parameter_text
from mse.run.manifest import ENGINE_VERSION, Manifest, SLARecord
from mse.run.plan import Plan
from mse.run.recheck import changed_slas
from mse.run.released_faults import wrongly_shared
from mse.run.simulator import Simulator
from mse.run.store import SUMMARY_FILE, ResultCell, write_given_draws


def admit(plan: Plan, out: Path, simulator: Simulator, *, overwrite: bool) -> Manifest:
    """Record a run in the manifest of the folder `out`, and return the new manifest.

    The caller must hold the folder's lock. If stored results conflict with the run, an error is
    raised or, with `overwrite`, those results are deleted.
    """
    old = Manifest.read(out) if (out / MANIFEST_FILE).exists() else Manifest(seed=plan.seed)
    new = Manifest(
        seed=plan.seed,
        given_draws_hash=plan.given.digest if plan.given else None,
        slas={sla.label: record_of(sla) for sla in plan.slas},
        trials={trial.name: trial for trial in plan.trials},
    )
    cells = [ResultCell(out, sla, trial) for sla in old.slas for trial in old.trials]
    specs = {sla.label: sla for sla in plan.slas}
    stale = {
        cell: reason for cell in cells if (reason := _conflict(old, new, cell, specs.get(cell.sla)))
    }
    _refuse_to_mix(stale, overwrite)

    reused = [cell for cell in cells if cell.sla in specs and cell not in stale]
    for cell in reused:
        cell.discard_damaged()
    stale |= wrongly_shared(reused, old, plan.given)
    _refuse_to_mix(stale, overwrite)
    reused = [cell for cell in reused if cell not in stale]
    changed = changed_slas(plan.slas, reused, old, simulator, overwrite=overwrite)
    stale |= {cell: changed[cell.sla] for cell in reused if cell.sla in changed}
    _refuse_to_mix(stale, overwrite)
    if stale:
        _discard(stale, old, out)

    if not _whole_folder_conflict(old, new):
        new.slas, new.trials = old.slas | new.slas, old.trials | new.trials
        new.finished, new.warnings = old.finished, old.warnings
    request = plan.request()
    command = {"command": plan.command} if plan.command else {}
    others = [run for run in old.runs if any(run[key] != request[key] for key in request)]
    new.runs = [*others, request | command | {"unfinished": True}]
    new.write(out)
    if plan.given:
        write_given_draws(out, plan.given)
    return new


def _discard(cells: Collection[ResultCell], manifest: Manifest, out: Path) -> None:
    """Delete the stored results in `cells` from the folder `out` and from its manifest.

    Each cell holds the results of one SLA on one trial. The steps are ordered so that a crash
    cannot leave old results under a new manifest entry.
    """
    try:
        (out / SUMMARY_FILE).unlink(missing_ok=True)
    except PermissionError:
        raise MseError(f"cannot remove {out / SUMMARY_FILE}; {CLOSE_IT}") from None
    for cell in cells:
        manifest.finished.get(cell.sla, {}).pop(cell.trial, None)
        manifest.forget_warnings(cell.sla, [cell.trial])
    manifest.runs = [
        run
        for run in manifest.runs
        if not any(cell.sla in run["slas"] and cell.trial in run["trials"] for cell in cells)
    ]
    manifest.write(out)
    for cell in cells:
        cell.discard()


def _refuse_to_mix(stale: dict[ResultCell, str], overwrite: bool) -> None:
    """Raise an error if stored results conflict with a new run, unless `overwrite` is set.

    `stale` maps each conflicting cell (one SLA on one trial) to the reason for the conflict. A cell
    that has no files is ignored.
    """
    for cell, reason in stale.items():
        if cell.units() and not overwrite:
            raise refusal_to_mix(cell.folder, f"results {reason}")


def record_of(sla: SLASpec) -> SLARecord:
    """Return the manifest's record of an SLA: its name, parameter values and source hash."""
    parameters = {name: parameter_text(value) for name, value in sla.values.items()}
    return SLARecord(name=sla.name, parameters=parameters, source_hash=sla.source_hash)


def has_parameters_of(record: SLARecord, sla: SLASpec) -> bool:
    """Return whether the parameter values in a manifest's record equal those of `sla`."""
    # A parameter that the record lacks was added by a later release, so its default applies.
    defaults = {name: parameter_text(each.default) for name, each in sla.parameters.items()}
    return record_of(sla).parameters == defaults | record.parameters


def _whole_folder_conflict(old: Manifest, new: Manifest) -> str | None:
    """Return why all of a folder's results conflict with a new run, or None if they do not.

    `old` is the folder's manifest, and `new` is the manifest of the new run. The reason is a phrase
    that follows the word "results" in a message.
    """
    if old.engine_version != ENGINE_VERSION:
        return f"from mse {old.package_version}, whose digits differ from this release's"
    if old.seed != new.seed:
        return f"with seed {old.seed}, not {new.seed}"
    if old.given_draws_hash != new.given_draws_hash:
        return f"from other draws ({option('--parameters', 'parameters')} differs)"
    return None


def _conflict(old: Manifest, new: Manifest, cell: ResultCell, spec: SLASpec | None) -> str | None:
    """Return why the stored results of one SLA on one trial (`cell`) conflict with a new run.

    Return None if the results can be kept. `old` is the folder's manifest, and `new` is the
    manifest of the new run. `spec` is the new run's SLA that has the same label as the stored SLA,
    or None if there is no such SLA.
    """
    sla, trial = cell.sla, cell.trial
    if reason := _whole_folder_conflict(old, new):
        return reason
    if spec and spec.source_hash != old.slas[sla].source_hash:
        return f"of {sla} from before its {'version' if spec.is_built_in else 'source'} changed"
    if spec and not has_parameters_of(old.slas[sla], spec):
        return f"of {sla} with other parameters"
    if trial in new.trials and new.trials[trial] != old.trials[trial]:
        before, now = old.trials[trial].settings(), new.trials[trial].settings()
        key = next(key for key in now if now[key] != before[key])
        return f"of trial {trial} with a different {key} ({describe_value(before[key])})"
    return None
