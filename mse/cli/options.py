"""Options that several commands share.

The options that `run-trials` has are declared in `mse.run.command_options`, and re-exported here.
"""

import glob
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from mse._util.files import check_free
from mse._util.folders import latest_run
from mse._util.listing import brief_list
from mse._util.text import printable
from mse.errors import InputError, warn
from mse.run.command_options import COUNT as COUNT
from mse.run.command_options import PATH as PATH
from mse.run.command_options import SLA_HELP as SLA_HELP
from mse.run.command_options import CommandFunction, HomePath
from mse.run.command_options import check as check
from mse.run.command_options import grid_and_settings as grid_and_settings
from mse.run.command_options import quiet as quiet
from mse.run.command_options import seed as seed
from mse.run.command_options import settings_given as settings_given
from mse.run.command_options import trials as trials
from mse.run.command_options import workers as workers


class _ResultsFolder(HomePath):
    """The path of a results folder, or a wildcard pattern that matches exactly one folder.

    The pattern is expanded here, because cmd and PowerShell do not expand patterns.
    """

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = super().convert(value, param, ctx)
        if path.exists() or not re.search(r"[*?]", str(path)):
            return path
        found = sorted(filter(os.path.isdir, glob.glob(str(path))))
        if not found:
            raise InputError(f"no folder matches {value}")
        if len(found) > 1:
            raise InputError(f"{value} matches {brief_list(found)}; name one of them")
        return Path(found[0])


RESULTS = _ResultsFolder(path_type=Path)


def columns_and_where(command: CommandFunction) -> CommandFunction:
    """Add --column and --where, which give the command the arguments `columns` and `where`."""
    where = click.option(
        "--where",
        multiple=True,
        metavar="HEADING=VALUE",
        callback=_parse_choices,
        help='Keep only some rows, as in Area="Greenland W". Repeat it for more values or columns.',
    )
    columns = click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME=HEADING",
        callback=_parse_choices,
        help="Say which column to read (estimate=Ncorr), which to add up (strikes=Landed+Lost) or "
        "which to skip (ignore=Total).",
    )
    return columns(where(command))


def _parse_choices(_: Any, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]]:
    choices: dict[str, list[str]] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise InputError(f"write {option.opts[0]} as {option.metavar}, not {text!r}")
        choices.setdefault(key, []).append(value)
    return choices


sla = click.option("--sla", required=True, metavar="SLA", help=SLA_HELP)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print the table as CSV.")


def simulation(*, replicates: str) -> Callable[[CommandFunction], CommandFunction]:
    """Return a decorator that adds the options for simulating, other than --sla and --trials.

    `replicates` is the default number of replicates, as the help should show it.
    """
    each = (
        grid_and_settings,
        click.option(
            "--replicates",
            "-n",
            type=COUNT,
            help=f"Replicates of each trial.  [default: {replicates}]",
        ),
        seed,
        click.option(
            "--parameters",
            type=PATH,
            help="A file of parameter draws to use instead of conditioning.",
        ),
        check,
        workers,
        quiet,
    )

    def decorate(command: CommandFunction) -> CommandFunction:
        for option in reversed(each):
            command = option(command)
        return command

    return decorate


def plot(usual_name: str) -> Callable[[CommandFunction], CommandFunction]:
    """Return a decorator that adds the options --plot and --overwrite to a command.

    `usual_name` is the file to write if --plot is given without a name. The command should pass
    both options' values to `check_plot`.
    """
    overwrite = click.option("--overwrite", is_flag=True, help="Replace the plot if it exists.")
    path = click.option(
        "--plot",
        type=PATH,
        is_flag=False,
        flag_value=usual_name,
        metavar="[FILE]",
        help=f"Save a plot as a .png, .pdf or .svg file; by default {usual_name}.",
    )
    return lambda command: path(overwrite(command))


def vary(command: CommandFunction) -> CommandFunction:
    """Add the option --vary, which names the SLA parameters to search over, with their ranges.

    The command receives a dictionary of (low, high) by parameter name.
    """

    def parse(_: Any, __: Any, texts: tuple[str, ...]) -> dict[str, tuple[float, float]]:
        pairs = assignments("--vary", texts, example="p=1:4")
        return {name: parse_range(text) for name, text in pairs.items()}

    return click.option(
        "--vary",
        multiple=True,
        required=True,
        metavar="NAME=LOW:HIGH",
        callback=parse,
        help="A parameter and its range, as in p=1:4. Repeat it for more.",
    )(command)


def assignments(option: str, texts: Iterable[str], *, example: str) -> dict[str, str]:
    """Parse an option's NAME=VALUE texts into a dictionary; a bad or repeated name is an error."""
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"write {option} as in {example}, not {text!r}")
        if name in pairs:
            raise InputError(f"{option} names {name} twice")
        pairs[name] = value
    return pairs


def parse_range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"write a range as LOW:HIGH, as in 1:4, not {text!r}") from None
    return low, high


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def folder_or_latest(folder: Path | None) -> Path:
    """Return `folder` or, if it is None, the latest run's folder, whose name is then printed."""
    if folder is None:
        folder = latest_run()
        click.echo(f"Using the latest run: {printable(str(folder))}", err=True)
    return folder


def check_formats(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")


def check_plot(path: Path | None, overwrite: bool) -> None:
    """Raise an error if a plot could not be saved at `path`. Call this before simulating."""
    if path:
        from mse.figures.style import figure_format

        figure_format(path)
        check_free([path], overwrite=overwrite, remedy="give another name, or add --overwrite")
    elif overwrite:
        warn("--overwrite has no effect without --plot")
