"""`mse list`: the trials, SLAs, statistics, grids and settings."""

import inspect
from typing import TYPE_CHECKING, Any

import click

from mse._util.shells import command_line
from mse._util.text import aligned, printable, table_lines, with_wrapped_last_column
from mse.cli import options, printing
from mse.errors import InputError

if TYPE_CHECKING:
    from mse.definition.trial import Trial


@click.group("list")
def list_command() -> None:
    """Show the trials, SLAs, statistics, grids or trial settings."""


@list_command.command("trials")
@click.argument("names", nargs=-1)
@options.trials()
@options.grid_and_settings
def list_trials(names: tuple[str, ...], trials: tuple[str, ...], **choice: Any) -> None:
    """List the trials of a grid or, for a single trial, every setting with its source."""
    from mse.definition.grids import load_trials
    from mse.definition.setting_warnings import trial_notes

    chosen = load_trials([*names, *trials] or None, **choice)
    files = [name for name in (*names, *trials) if name.lower().endswith(".toml")]
    grid = files[0] if files else choice["grid"]
    if len(chosen) == 1:
        printing.echo_lines(_settings_of(chosen[0]))
    else:
        printing.echo_lines(_overview(chosen, ["--grid", grid] if grid else []))
    for note in trial_notes(chosen, choice["settings"]):
        click.echo(printable(note))


@list_command.command("slas")
@click.argument("names", nargs=-1)
def list_slas(names: tuple[str, ...]) -> None:
    """List the installed SLAs and their parameters, or only the SLAs or files that are named."""
    from mse.plugins.finding import load_registered, registered_names, unchecked_sla

    for name in names:
        spec = unchecked_sla(name)
        printing.echo_lines(_sla_lines(name, spec.target, dict(spec.given)))
    for name in [] if names else registered_names():
        try:
            printing.echo_lines(_sla_lines(name, load_registered(name), {}))
        except (InputError, TypeError, ValueError) as error:
            printing.echo_lines([f"{name}: BROKEN: {error}", ""])


@list_command.command("statistics")
def list_statistics() -> None:
    """List the performance statistics."""
    from mse.model.catalogue import OTHER_STATISTICS, STATISTICS

    every = [*STATISTICS.values(), *OTHER_STATISTICS]
    printing.echo_lines(with_wrapped_last_column([[each.name, each.meaning] for each in every]))


@list_command.command("grids")
def list_grids() -> None:
    """List the shipped grids of trials, for --grid."""
    from mse.definition.grids import load_trials, shipped_grids

    rows = [["grid", "trials", "names"]]
    for name in shipped_grids():
        trials = load_trials(grid=name)
        names = " to ".join(dict.fromkeys([trials[0].name, trials[-1].name]))
        rows.append([name, str(len(trials)), names])
    printing.echo_lines(aligned(rows, "<>"))


@list_command.command("settings")
def list_settings() -> None:
    """List the settings that trial files and --set accept, with their units and ranges."""
    from mse.definition.declaring import describe_default, describe_meaning, describe_ranges
    from mse.definition.settings import SETTINGS

    rows = [["setting", "default", "meaning"]]
    for key, setting in SETTINGS.items():
        rows.append([key, describe_default(setting), describe_meaning(setting)])
        unit, plausible, accepted = describe_ranges(setting)
        if unit:
            rows.append(["", "", f"Unit: {unit}. Plausible: {plausible}. Must be {accepted}."])
    printing.echo_lines(with_wrapped_last_column(rows))


def _overview(trials: list["Trial"], where: list[str]) -> list[str]:
    """Return the lines of a table that describes each trial.

    `where` has the command-line options that select the trials' grid. They are repeated in an
    example command under the table.
    """
    from mse.definition.trial import describe_msyr

    first = trials[0].reconstructed()
    shared = {
        key: source
        for key, source in first.items()
        if all(trial.sources.get(key) == source for trial in trials)
    }
    rows = [["trial", "MSYR", "need", "description", "assumed or calibrated"]]
    for trial in trials:
        marked = [f"{k} ({s.mark})" for k, s in trial.reconstructed().items() if k not in shared]
        msyr = describe_msyr(trial)
        rows.append([trial.name, msyr, str(trial.hunt.need), trial.description, ", ".join(marked)])
    example = printable(command_line(["mse", "list", "trials", trials[0].name, *where]))
    return [
        *table_lines(rows, "<>"),
        "",
        *(f"In every trial, {key} is {source.mark}." for key, source in shared.items()),
        "Each setting is marked IWC, paper, inferred, assumed, calibrated or user. To see them",
        f"all, name one trial: {example}",
    ]


def _settings_of(trial: "Trial") -> list[str]:
    """Return the lines that give each of a trial's settings, with its source."""
    from mse.definition.trial import describe_value

    rows = [["setting", "value", "source", "note"]]
    for key, value in trial.settings().items():
        source = trial.sources.get(key)
        marks = [source.mark, source.note] if source else ["default", ""]
        rows.append([key, describe_value(value), *marks])
    return [printable(f"{trial.name}: {trial.description}"), *with_wrapped_last_column(rows)]


def _sla_lines(name: str, target: Any, given: dict[str, Any]) -> list[str]:
    """Return the lines that describe an SLA and its parameters.

    `target` is the SLA's code, and `given` has any parameter values to show in place of the
    defaults.
    """
    from mse.plugins.spec import REQUIRED, ForeignCode, parameter_text, parameters_of

    doc = "An SLA in R." if isinstance(target, ForeignCode) else target.__doc__
    summary = inspect.cleandoc(doc or "").partition("\n")[0]
    rows = []
    for key, each in parameters_of(target).items():
        value = given.get(key, each.default)
        shown = f"{key} (required)" if value is REQUIRED else f"{key}={parameter_text(value)}"
        rows.append([shown, each.type_name, each.meaning])
    table = with_wrapped_last_column(rows, indent="    ") if rows else []
    return [printable(f"{name}: {summary}" if summary else name), *table, ""]
