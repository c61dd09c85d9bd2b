"""The options of `mse run-trials`, several of which other commands share.

The options are declared here, and not in the `cli` package, because the report code needs them too
and may not import `cli`. A report uses them to parse the commands recorded in a results folder.
"""

import decimal
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

CommandFunction = TypeVar("CommandFunction", bound=Callable[..., Any])

SLA_HELP = (
    "A name, file.py, file.py:Class, file.R or exec:PROGRAM, then any parameters: lwFc,p=2.2. A "
    "label may come first: tuned=lwFc,p=2.2"
)


class _Count(click.types.IntParamType):
    """A whole number, which may be written as R prints one: 1e4, or 1e+05."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if re.fullmatch(r"\d{1,9}(\.\d{1,9})?[eE]\+?\d{1,2}", str(value)):
            exact = decimal.Decimal(value)
            value = int(exact) if exact == int(exact) else value
        return super().convert(value, param, ctx)


class HomePath(click.Path):
    """A path, which may start with ~ even where the shell does not expand it, as in cmd."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(os.path.expanduser(value), param, ctx)


COUNT = _Count()
PATH = HomePath(path_type=Path)
seed = click.option("--seed", type=int, default=1, show_default=True, help="The random seed.")
check = click.option(
    "--no-check",
    "check",
    is_flag=True,
    flag_value=False,
    default=True,
    help="Run your own SLA even if it seems to carry state from one replicate to another.",
)
quiet = click.option("--quiet", "-q", is_flag=True, help="Show no progress.")


def trials(*, default: str | None = None) -> Callable[[CommandFunction], CommandFunction]:
    """Return a decorator that adds the option --trials to a command.

    The command receives a tuple of trial names or patterns, which is empty if the option is not
    given. `default` is only shown in the help text.
    """
    return click.option(
        "--trials",
        "--trial",
        "trials",
        multiple=True,
        metavar="NAMES",
        help='Names or patterns, as in "GF01-*,GF08-1B", or a trial file.'
        + (f"  [default: {default}]" if default else ""),
    )


def grid_and_settings(command: CommandFunction) -> CommandFunction:
    """Add the options --grid and --set to a command.

    The command receives their values as the arguments `grid` and `settings`, in the form that
    `load_trials` takes.
    """
    command = click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        callback=settings_given,
        help="Change a setting in every trial, as in hunt.overdue_rule=none.",
    )(command)
    return click.option(
        "--grid",
        metavar="NAME|FILE",
        help="A shipped grid (see `mse list grids`) or a trial file.  [default: evaluation]",
    )(command)


def workers(command: CommandFunction) -> CommandFunction:
    """Add --jobs and --scheduler to a command."""
    command = click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."
    )(command)
    return click.option(
        "--jobs", "-j", type=int, help="Workers on this machine.  [default: one per core]"
    )(command)


def settings_given(_: Any, __: Any, assignments: tuple[str, ...]) -> dict[str, Any]:
    """Parse the KEY=VALUE texts of --set into a dictionary, as that option's click callback."""
    if not assignments:
        return {}
    from mse.definition.grids import parse_settings

    return parse_settings(assignments)


def run_trials_options(command: CommandFunction) -> CommandFunction:
    """Add all the options of `mse run-trials` to a command."""
    options = (
        click.option("--sla", "slas", multiple=True, required=True, metavar="SLA", help=SLA_HELP),
        trials(default="all"),
        grid_and_settings,
        click.option(
            "--replicates", "-n", type=COUNT, help="Replicates of each trial.  [default: 400]"
        ),
        click.option(
            "--precision",
            type=float,
            help="Add replicates until the standard error of the 5% point of D10 is under this.",
        ),
        seed,
        click.option(
            "--parameters",
            type=PATH,
            help="A CSV or .PAR file of parameter draws to use instead of conditioning.",
        ),
        click.option(
            "--out",
            type=PATH,
            metavar="DIR",
            help="The results folder. Its results are reused.  [default: a folder in mse-results]",
        ),
        click.option(
            "--overwrite", is_flag=True, help="Discard results in DIR that conflict with this run."
        ),
        check,
        workers,
        quiet,
    )
    for option in reversed(options):
        command = option(command)
    return command
