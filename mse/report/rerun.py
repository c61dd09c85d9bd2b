"""The commands that make a folder's results again."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from mse._util.shells import Command
from mse.definition.grids import DEFAULT_GRID, load_trials, parse_settings, shipped_grid_names
from mse.definition.schema import plain_data
from mse.definition.toml_files import toml_text, toml_value
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.plugins.finding import registered_names, unchecked_sla
from mse.run.folder import record_of
from mse.run.manifest import Manifest, SLARecord

_DRAWS_FILE = "draws.csv"
# A setting of this many characters goes in a trial file, not after --set.
_LONGEST_OPTION = 200


@attrs.frozen
class Rerun:
    """How to make a folder's results again.

    Attributes:
        commands: what to type, in order.
        notes: what the user must know or do first.
        trial_files: the text of each file that a command needs, by its name.
    """

    commands: list[Command] = attrs.field(factory=list)
    notes: list[str] = attrs.field(factory=list)
    trial_files: dict[str, str] = attrs.field(factory=dict)


def rerun(manifest: Manifest, folder: str) -> Rerun:
    """Return each run as it was typed or, if it came from Python, as the command for the same."""
    found = Rerun()
    for run in [*manifest.runs, *_unrecorded_runs(manifest)]:
        options = _trial_options([manifest.trials[name] for name in run["trials"]], found)
        if typed := typed_arguments(run):
            found.commands.append(Command(["mse", *typed]))
            found.notes.append(
                "Run this where it was first run. A folder that holds the results is reused, so "
                "give a new --out to compute them afresh."
            )
        else:
            _add_equivalent_command(run, options, manifest, folder, found)
        if run.get("unfinished"):
            found.notes.append("A run into this folder has not finished; its command resumes it.")
    commands, notes = dict.fromkeys(found.commands), dict.fromkeys(found.notes)
    return attrs.evolve(found, commands=list(commands), notes=list(notes))


def typed_arguments(run: Mapping[str, Any]) -> list[str]:
    """Return the arguments of the `mse run-trials` that made a run, or [] if none is recorded.

    Anyone may have edited the manifest, so a record of any other command counts as none.
    """
    words = run.get("command")
    is_words = isinstance(words, list) and all(isinstance(word, str) for word in words)
    return list(words) if words and is_words and words[0] == "run-trials" else []


def _unrecorded_runs(manifest: Manifest) -> list[dict[str, Any]]:
    """Return runs for the results whose run left the manifest when part of it was overwritten."""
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


def _add_equivalent_command(
    run: Mapping[str, Any], options: list[str], manifest: Manifest, folder: str, found: Rerun
) -> None:
    """Add to `found` the commands that repeat a run from Python, whose trials `options` pick."""
    words = ["mse", "run-trials"]
    for label in run["slas"]:
        record = manifest.slas[label]
        text = _sla_text(record)
        # A label from Python may be one that the command line cannot take.
        can_label = bool(re.fullmatch(r"[\w .-]+", label)) and label not in registered_names()
        is_labelled = can_label and label not in (text, record.name)
        words += ["--sla", f"{label}={text}" if is_labelled else text]
        if _was_a_python_object(record):
            found.notes.append(
                f"The SLA {label} was defined in Python, and the folder does not hold its code. "
                f"Save that code as {text.partition(':')[0]} first."
            )
        elif text != label and not is_labelled:
            found.notes.append(f"The command gives {label} under the label {text}.")
    words += [*options, "--replicates", str(run["replicates"]), "--seed", str(manifest.seed)]
    if run["precision"]:
        words += ["--precision", repr(run["precision"])]
    if manifest.given_draws_hash:
        export = ["mse", "export", folder, "--table", "parameters"]
        found.commands.append(Command(export, output=_DRAWS_FILE))
        words += ["--parameters", _DRAWS_FILE]
    found.commands.append(Command(words))


def _was_a_python_object(record: SLARecord) -> bool:
    # The hash of a file or of a registered SLA ends with a colon and the name of its class.
    return ":" not in record.source_hash and not record.name.startswith("exec:")


def _sla_text(record: SLARecord) -> str:
    """Return an SLA as `--sla` takes it."""
    name = record.name
    if _was_a_python_object(record):
        name = f"{name}.py:{name}" if name.isidentifier() else "my_sla.py:block_limit"
    # A label may be the user's own word, so only the recorded parameters can be trusted.
    defaults = _default_parameters(record)
    changed = (f"{k}={v}" for k, v in record.parameters.items() if v != defaults.get(k))
    return ",".join([name, *changed])


def _default_parameters(record: SLARecord) -> dict[str, str]:
    """Return the defaults of an installed SLA. A user's file is not run to find its defaults."""
    if _was_a_python_object(record) or record.name not in registered_names():
        return {}
    try:
        return record_of(unchecked_sla(record.name)).parameters
    except InputError:
        return {}


def _trial_options(trials: Sequence[Trial], found: Rerun) -> list[str]:
    """Return the options that pick these trials, and add to `found` any file that they need.

    A user's trials get a file, since theirs may have changed or never have existed.
    """
    if (options := _shipped_trial_options(trials)) is not None:
        return options
    text = _trial_file_text(trials)
    same = (name for name, held in found.trial_files.items() if held == text)
    name = next(same, f"trials-{len(found.trial_files) + 1}.toml")
    found.trial_files[name] = text
    found.notes.append(
        f"{name} holds the trials as they were run, with all their data, for --grid."
    )
    return ["--grid", name]


def _shipped_trial_options(trials: Sequence[Trial]) -> list[str] | None:
    """Return the options that make these trials from a shipped grid, or None if none would."""
    names = [trial.name for trial in trials]
    for grid in shipped_grid_names():
        shipped = {trial.name: trial for trial in load_trials(grid=grid)}
        if not shipped.keys() >= set(names):
            continue
        changes = {
            key: value
            for trial in trials
            for key, value in trial.settings().items()
            if value != shipped[trial.name].setting(key)
        }
        texts = {key: _setting_text(key, plain_data(value)) for key, value in changes.items()}
        is_short = all(len(text) < _LONGEST_OPTION for text in texts.values())
        is_shared = all(trial.setting(key) == changes[key] for trial in trials for key in changes)
        if is_short and is_shared and None not in changes.values():
            options = [] if grid == DEFAULT_GRID else ["--grid", grid]
            options += [] if names == list(shipped) else ["--trials", ",".join(names)]
            for key, text in texts.items():
                options += ["--set", f"{key}={text}"]
            return options
    return None


def _setting_text(key: str, value: Any) -> str:
    """Return a value as `--set` takes it, if possible without quotes, on which shells differ."""
    is_word = isinstance(value, str) and re.fullmatch(r"[a-z-]+", value)
    if is_word and parse_settings([f"{key}={value}"]) == {key: value}:
        return str(value)
    return toml_value(value, padding="")


def _trial_file_text(trials: Sequence[Trial]) -> str:
    """Return a trial file that needs no other: what the trials share, then each one's rest."""
    entries = [_marked_settings(trial) for trial in trials]
    shared = {
        key: entry
        for key, entry in entries[0].items()
        if all(each.get(key) == entry for each in entries)
    }
    tables = {"": {"name": "{trial}", **shared}}
    for trial, marked in zip(trials, entries, strict=True):
        rest = {key: entry for key, entry in marked.items() if key not in shared}
        tables[f"factors.trial.{toml_value(trial.name)}"] = {
            "description": trial.description
        } | rest
    return toml_text(tables, padding="")


def _marked_settings(trial: Trial) -> dict[str, Any]:
    """Return the settings that have a value as plain data, each with its source if it has one."""
    entries = {k: plain_data(value) for k, value in trial.settings().items() if value is not None}
    for key in entries.keys() & trial.sources.keys():
        source = trial.sources[key]
        entries[key] = {"value": entries[key], "source": source.mark, "note": source.note}
    return entries
