"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
SLA_HELP = "A name, file.py, file.py:Class or exec:PROGRAM, then any parameters: lwFc,p=2.2"

seed = click.option("--seed", type=int, default=1, show_default=True, help="The random seed.")
check = click.option(
    "--no-check",
    "check",
    is_flag=True,
    flag_value=False,
    default=True,
    help="Run your own SLA even if it seems to leak between replicates.",
)
quiet = click.option("--quiet", "-q", is_flag=True, help="Show no progress.")


def trials(*, default: str | None = None) -> Callable[[_Command], _Command]:
    """--trials (or --trial), which gives the command a tuple for `load_trials`, maybe empty."""
    return click.option(
        "--trials",
        "--trial",
        "trials",
        multiple=True,
        metavar="NAMES",
        help="Names or patterns, as in 'GF01-*,GF08-1B', or a trial file."
        + (f"  [default: {default}]" if default else ""),
    )


def grid_and_settings(command: _Command) -> _Command:
    """--grid and --set, which give the command `grid` and `settings` for `load_trials`."""
    command = click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_parse_settings,
        help="Change a setting in every trial, as in hunt.overdue_rule=none.",
    )(command)
    return click.option(
        "--grid",
        metavar="NAME|FILE",
        help="A shipped grid (see `mse list grids`) or a trial file.  [default: evaluation]",
    )(command)


def workers(command: _Command) -> _Command:
    """--jobs and --scheduler."""
    command = click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."
    )(command)
    return click.option(
        "--jobs", "-j", type=int, help="Workers on this machine.  [default: one a core]"
    )(command)


def _parse_settings(_: Any, __: Any, assignments: tuple[str, ...]) -> dict[str, Any]:
    if not assignments:
        return {}
    from mse.definition.catalogue import parse_settings

    return parse_settings(assignments)
