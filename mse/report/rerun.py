"""The commands that reproduce the results in a folder."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import click

from mse._util.shells import Command
from mse.definition.grids import DEFAULT_GRID, load_trials, parse_settings, shipped_grid_names
from mse.definition.schema import plain_data
from mse.definition.toml_files import toml_text, toml_value
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.plugins.finding import registered_names, unchecked_sla
from mse.run.command import COMMAND_NAME, RunCommand
from mse.run.folder import record_of
from mse.run.manifest import Manifest, SLARecord

_DRAWS_FILE = "draws.csv"
# A setting of this many characters goes in a trial file, not after --set.
_LONGEST_OPTION = 200


@attrs.frozen
class Rerun:
    """Instructions for repeating or extending the runs in a results folder.

    Attributes:
        commands: the commands to run, in order.
        notes: what the user must know or do first.
        trial_files: the text of each file that a command needs, by its name.
    """

    commands: list[Command] = attrs.field(factory=list)
    notes: list[str] = attrs.field(factory=list)
    trial_files: dict[str, str] = attrs.field(factory=dict)


def rerun(manifest: Manifest, folder: str) -> Rerun:
    """Return the commands that reproduce the results in `folder`, with notes and trial files.

    A run from the command line is given as it was typed. A run from Python is given as the
    equivalent command.
    """
    found = Rerun()
    for run in [*manifest.runs, *_unrecorded_runs(manifest)]:
        if typed := _typed_arguments(run):
            # The trials are saved too, because the user's own file may have changed since.
            _trial_options([manifest.trials[name] for name in run["trials"]], found)
            found.commands.append(Command(["mse", *typed]))
            found.notes.append(
                "Run this where it was first run. A folder that holds the results is reused, so "
                "give a new --out to compute them afresh."
            )
        else:
            if manifest.given_draws_hash:
                export = ["mse", "export", folder, "--table", "parameters"]
                found.commands.append(Command(export, output=_DRAWS_FILE))
            found.commands.append(_equivalent_command(run, manifest, found).for_shell())
        if run.get("unfinished"):
            found.notes.append("A run into this folder has not finished; its command resumes it.")
    commands, notes = dict.fromkeys(found.commands), dict.fromkeys(found.notes)
    return attrs.evolve(found, commands=list(commands), notes=list(notes))


def extendable_command(run: Mapping[str, Any], manifest: Manifest) -> RunCommand | None:
    """Return a command that repeats a run exactly, and so can add replicates to the run's folder.

    Return None if there is no such command, as for an SLA that exists only as a Python object.
    """
    if typed := _typed_arguments(run):
        # The manifest may have been edited, or written by a release with other options.
        with contextlib.suppress(click.UsageError):
            return RunCommand.parse(typed[1:])
    needs = Rerun()
    command = _equivalent_command(run, manifest, needs)
    # A note means that the command needs a new file, or would give an SLA another label.
    return None if needs.notes or manifest.given_draws_hash else command


def _typed_arguments(run: Mapping[str, Any]) -> list[str]:
    """Return the command-line arguments that started a run, or [] if none were recorded.

    `run` is the run's entry in the manifest. Anyone may have edited the manifest, so any command
    other than `run-trials` is ignored.
    """
    words = run.get("command")
    is_words = isinstance(words, list) and all(isinstance(word, str) for word in words)
    return list(words) if words and is_words and words[0] == COMMAND_NAME else []


def _unrecorded_runs(manifest: Manifest) -> list[dict[str, Any]]:
    """Make up entries like those of `manifest.runs` for stored results that no listed run covers.

    Such results exist because a whole run is removed from the manifest's list when only part of its
    results is overwritten.
    """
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


def _equivalent_command(run: Mapping[str, Any], manifest: Manifest, found: Rerun) -> RunCommand:
    """Return the command that repeats a run made from Python.

    Any notes and trial files that the command needs are added to `found`.
    """
    trial_options = _trial_options([manifest.trials[name] for name in run["trials"]], found)
    slas = []
    for label in run["slas"]:
        record = manifest.slas[label]
        text = _sla_text(record)
        # A label from Python may be one that the command line cannot take.
        can_label = bool(re.fullmatch(r"[\w .-]+", label)) and label not in registered_names()
        is_labelled = can_label and label not in (text, record.name)
        slas.append(f"{label}={text}" if is_labelled else text)
        if record.is_python_object:
            found.notes.append(
                f"The SLA {label} was defined in Python, and the folder does not hold its code. "
                f"Save that code as {text.partition(':')[0]} first."
            )
        elif text != label and not is_labelled:
            found.notes.append(f"The command gives {label} under the label {text}.")
    options = {"--sla": slas, **trial_options}
    options |= {"--replicates": [str(run["replicates"])], "--seed": [str(manifest.seed)]}
    if run["precision"]:
        options["--precision"] = [repr(run["precision"])]
    if manifest.given_draws_hash:
        options["--parameters"] = [_DRAWS_FILE]
    return RunCommand(options)


def _sla_text(record: SLARecord) -> str:
    """Return the value of `--sla` for a recorded SLA: its name, and any non-default parameters."""
    name = record.name
    if record.is_python_object:
        name = f"{name}.py:{name}" if name.isidentifier() else "my_sla.py:block_limit"
    # The user may have chosen any label, so the parameters come from the record, not the label.
    defaults = _default_parameters(record)
    changed = (f"{k}={v}" for k, v in record.parameters.items() if v != defaults.get(k))
    return ",".join([name, *changed])


def _default_parameters(record: SLARecord) -> dict[str, str]:
    """Return the default parameter values of an installed SLA, or {} for any other SLA.

    A user's file is never run to find its defaults.
    """
    if record.is_python_object or record.name not in registered_names():
        return {}
    try:
        return record_of(unchecked_sla(record.name)).parameters
    except InputError:
        return {}


def _trial_options(trials: Sequence[Trial], found: Rerun) -> dict[str, list[str]]:
    """Return the `run-trials` options that select these trials.

    Trials that do not come from a shipped grid are written to a new trial file, which is added to
    `found`. The user's original file may have changed, or may never have existed.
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
    return {"--grid": [name]}


def _shipped_trial_options(trials: Sequence[Trial]) -> dict[str, list[str]] | None:
    """Return the options that select these trials from a shipped grid, or None if impossible."""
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
            options = {
                "--grid": [] if grid == DEFAULT_GRID else [grid],
                "--trials": [] if names == list(shipped) else [",".join(names)],
                "--set": [f"{key}={text}" for key, text in texts.items()],
            }
            return {name: values for name, values in options.items() if values}
    return None


def _setting_text(key: str, value: Any) -> str:
    """Return a setting's value as `--set` takes it, avoiding quotes, on which shells differ."""
    is_word = isinstance(value, str) and re.fullmatch(r"[a-z-]+", value)
    if is_word and parse_settings([f"{key}={value}"]) == {key: value}:
        return str(value)
    return toml_value(value, padding="")


def _trial_file_text(trials: Sequence[Trial]) -> str:
    """Return a self-contained trial file: the shared settings, then each trial's own settings."""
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
    """Return a trial's settings as plain data for a trial file, leaving out any that are None.

    If a setting's source is known, its entry is a dictionary of the value, the source and a note.
    """
    entries = {k: plain_data(value) for k, value in trial.settings().items() if value is not None}
    for key in entries.keys() & trial.sources.keys():
        source = trial.sources[key]
        entries[key] = {"value": entries[key], "source": source.mark, "note": source.note}
    return entries
