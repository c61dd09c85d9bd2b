"""The commands that make a folder's results again."""

import json
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from mse.definition.grids import DEFAULT_GRID, load_trials, shipped_grids
from mse.definition.schema import plain_data
from mse.definition.trial import Trial
from mse.definition.trial_file import FORMAT_VERSION
from mse.errors import InputError
from mse.plugins.finding import registered_names, unchecked_sla
from mse.run.folder import record_of
from mse.run.manifest import Manifest, SLARecord

_DRAWS_FILE = "draws.csv"


@attrs.frozen
class Rerun:
    """`trial_files` has the text of each file that a command needs, by its name."""

    commands: list[str] = attrs.field(factory=list)
    notes: list[str] = attrs.field(factory=list)
    trial_files: dict[str, str] = attrs.field(factory=dict)


def rerun(manifest: Manifest, folder: str) -> Rerun:
    """Each run as it was typed or, if it came from Python, as the command that does the same."""
    found = Rerun()
    for run in [*manifest.runs, *_unrecorded_runs(manifest)]:
        options = _trial_options([manifest.trials[name] for name in run["trials"]], found)
        if run.get("command"):
            found.commands.append(shlex.join(["mse", *run["command"]]))
            found.notes.append(
                "Run this where it was first run. A folder that holds the results is reused, so "
                "give a new --out to compute them afresh."
            )
        else:
            _rebuild(run, options, manifest, folder, found)
        if run.get("unfinished"):
            found.notes.append("A run into this folder has not finished; its command resumes it.")
    commands, notes = (list(dict.fromkeys(each)) for each in (found.commands, found.notes))
    return attrs.evolve(found, commands=commands, notes=notes)


def _unrecorded_runs(manifest: Manifest) -> list[dict[str, Any]]:
    """Runs for the results whose own run left the manifest when part of it was overwritten."""
    left: dict[tuple[str, int], list[str]] = {}
    for (sla, trial), count in manifest.cells().items():
        if not any(
            sla in run["slas"]
            and trial in run["trials"]
            and (run["precision"] or run["replicates"] >= count)
            for run in manifest.runs
        ):
            left.setdefault((sla, count), []).append(trial)
    return [
        {"slas": [sla], "trials": trials, "replicates": count, "precision": None}
        for (sla, count), trials in left.items()
    ]


def _rebuild(
    run: Mapping[str, Any], options: list[str], manifest: Manifest, folder: str, found: Rerun
) -> None:
    words = ["mse", "run-trials"]
    for label in run["slas"]:
        record = manifest.slas[label]
        text = _sla_text(record)
        words += ["--sla", text]
        if _was_a_python_object(record):
            found.notes.append(
                f"The SLA {label} was defined in Python, and the folder does not hold its code. "
                f"Save that code as {text.partition(':')[0]} first."
            )
        elif text != label:
            found.notes.append(f"The command gives {label} under the label {text}.")
    words += [*options, "--replicates", str(run["replicates"]), "--seed", str(manifest.seed)]
    if run["precision"]:
        words += ["--precision", repr(run["precision"])]
    if manifest.given_draws_hash:
        export = shlex.join(["mse", "export", folder, "--table", "parameters"])
        found.commands.append(f"{export} > {_DRAWS_FILE}")
        words += ["--parameters", _DRAWS_FILE]
    found.commands.append(shlex.join(words))


def _was_a_python_object(record: SLARecord) -> bool:
    # The hash of a file or of a registered SLA ends with a colon and the name of its class.
    return ":" not in record.source_hash and not record.name.startswith("exec:")


def _sla_text(record: SLARecord) -> str:
    name = record.name
    if _was_a_python_object(record):
        name = f"{name}.py:{name}" if name.isidentifier() else "my_sla.py:block_limit"
    # A label may be the user's own word, so only the recorded parameters can be trusted.
    defaults = _default_parameters(record)
    changed = (f"{k}={v}" for k, v in record.parameters.items() if v != defaults.get(k))
    return ",".join([name, *changed])


def _default_parameters(record: SLARecord) -> dict[str, str]:
    """Those of an installed SLA. A user's file is not run to find its own."""
    if _was_a_python_object(record) or record.name not in registered_names():
        return {}
    try:
        return record_of(unchecked_sla(record.name)).parameters
    except InputError:
        return {}


def _trial_options(trials: Sequence[Trial], found: Rerun) -> list[str]:
    """The user's own trials get a file, since theirs may have changed or never have existed."""
    if (options := _shipped_trial_options(trials)) is not None:
        return options
    text = trial_file(trials)
    same = (name for name, held in found.trial_files.items() if held == text)
    name = next(same, f"trials-{len(found.trial_files) + 1}.toml")
    found.trial_files[name] = text
    found.notes.append(
        f"{name} holds the trials as they were run, with all their data, for --grid."
    )
    return ["--grid", name]


def _shipped_trial_options(trials: Sequence[Trial]) -> list[str] | None:
    """The options that pick these trials from a shipped grid, if there are any."""
    names = [trial.name for trial in trials]
    for grid in sorted(shipped_grids(), key=lambda name: name != DEFAULT_GRID):
        shipped = {trial.name: trial.settings() for trial in load_trials(grid=grid)}
        if not shipped.keys() >= set(names):
            continue
        settings = [trial.settings() for trial in trials]
        changes = {
            key: value
            for name, own in zip(names, settings, strict=True)
            for key, value in own.items()
            if value != shipped[name][key]
        }
        is_simple = all(v is not None and len(_toml(plain_data(v))) < 200 for v in changes.values())
        if is_simple and all(own[key] == changes[key] for own in settings for key in changes):
            options = [] if grid == DEFAULT_GRID else ["--grid", grid]
            options += [] if names == list(shipped) else ["--trials", ",".join(names)]
            for key, value in changes.items():
                options += ["--set", f"{key}={_toml(plain_data(value))}"]
            return options
    return None


def trial_file(trials: Sequence[Trial]) -> str:
    """A trial file that needs no other: what the trials share, then what each has of its own."""

    def entry(trial: Trial, key: str, value: Any) -> str:
        source = trial.sources.get(key)
        marks = {"source": source.mark, "note": source.note} if source else {}
        return (
            f"{key} = {_toml({'value': plain_data(value)} | marks if marks else plain_data(value))}"
        )

    entries = [
        [entry(trial, key, value) for key, value in trial.settings().items() if value is not None]
        for trial in trials
    ]
    shared = [line for line in entries[0] if all(line in own for own in entries)]
    lines = [f"format_version = {FORMAT_VERSION}", 'name = "{trial}"', *shared]
    for trial, own in zip(trials, entries, strict=True):
        lines += ["", f"[factors.trial.{_toml(trial.name)}]"]
        lines += [f"description = {_toml(trial.description)}", *(x for x in own if x not in shared)]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
