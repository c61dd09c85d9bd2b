"""Options that several commands share."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from mse._util.files import check_free
from mse._util.text import printable, prints_to_stderr
from mse.errors import InputError, MseWarning
from mse.tables.selection import on_command_line

if TYPE_CHECKING:
    from mse._util.progress import Progress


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
    from mse.definition.grids import parse_settings

    return parse_settings(assignments)


def columns_and_where(command: _Command) -> _Command:
    """Add --column and --where, which give the command the arguments `columns` and `where`."""
    where = click.option(
        "--where",
        multiple=True,
        metavar="HEADING=VALUE",
        callback=_parse,
        help='Keep only some rows, as in Area="Greenland W". Repeat it for more values or columns.',
    )
    columns = click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME=HEADING",
        callback=_parse,
        help="Say which column to read, as in estimate=Ncorr, or to skip, as in ignore=Total.",
    )
    return columns(where(on_command_line()(command)))


def _parse(_: Any, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]]:
    choices: dict[str, list[str]] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise InputError(f"write {option.opts[0]} as {option.metavar}, not {text!r}")
        choices.setdefault(key, []).append(value)
    return choices


JSON_FORMAT_VERSION = 1

sla = click.option("--sla", required=True, metavar="SLA", help=SLA_HELP)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print the table as CSV.")


def simulation(*, replicates: str) -> Callable[[_Command], _Command]:
    """The options of a run other than its SLAs and trials. `replicates` is the default's text."""
    each = (
        grid_and_settings,
        click.option(
            "--replicates",
            "-n",
            type=int,
            help=f"Replicates of each trial.  [default: {replicates}]",
        ),
        seed,
        click.option("--parameters", type=PATH, help="A file of draws, in place of conditioning."),
        check,
        workers,
        quiet,
    )

    def decorate(command: _Command) -> _Command:
        for option in reversed(each):
            command = option(command)
        return command

    return decorate


def plot(usual_name: str) -> Callable[[_Command], _Command]:
    """--plot and --overwrite, for `check_plot`."""
    overwrite = click.option("--overwrite", is_flag=True, help="Replace the plot if it exists.")
    path = click.option(
        "--plot",
        type=PATH,
        is_flag=False,
        flag_value=usual_name,
        metavar="[FILE]",
        help=f"Draw it, in a .png, .pdf or .svg file; by default {usual_name}.",
    )
    return lambda command: path(overwrite(command))


def vary(command: _Command) -> _Command:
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


def check_formats(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")


def check_plot(path: Path | None, overwrite: bool) -> None:
    if path:
        from mse.figures.style import figure_format

        figure_format(path)
        check_free([path], overwrite=overwrite, remedy="give another name, or add --overwrite")
    elif overwrite:
        warnings.warn("--overwrite has no effect without --plot", MseWarning, stacklevel=1)


def save_plot(draw: Callable[[], Any], path: Path | None) -> None:
    if path:
        from mse.figures.style import save_figure

        save_figure(draw(), path)
        click.echo(f"Plot: {path}", err=True)


@contextlib.contextmanager
def working(quiet: bool, *, is_for_a_program: bool = False) -> Iterator["Progress"]:
    """Show progress, and then the notes on the trials: beside JSON or CSV, on standard error."""
    from mse.cli.printing import shown_progress

    with shown_progress("Replicates", quiet=quiet) as progress, prints_to_stderr():
        yield progress
    for note in progress.trial_notes:
        click.echo(printable(note), err=is_for_a_program)


def echo_lines(lines: Iterable[str]) -> None:
    click.echo("\n".join(lines))


def echo_json(document: dict[str, Any]) -> None:
    versioned = _plain(document | {"format_version": JSON_FORMAT_VERSION})
    click.echo(json.dumps(versioned, indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    import attrs

    if hasattr(value, "columns"):
        return _plain(value.to_dict("records"))
    if attrs.has(type(value)):
        return _plain(attrs.asdict(value, recurse=False))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
