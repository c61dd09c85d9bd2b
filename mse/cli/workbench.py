"""What the commands that develop and apply an SLA share."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from mse.cli import options
from mse.cli.text import printable, prints_to_stderr
from mse.errors import InputError, MseWarning

if TYPE_CHECKING:
    from mse.run.progress import Progress

_Command = TypeVar("_Command", bound=Callable[..., Any])
JSON_FORMAT_VERSION = 1

sla = click.option("--sla", required=True, metavar="SLA", help=options.SLA_HELP)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print the table as CSV.")


def simulation(*, replicates: str) -> Callable[[_Command], _Command]:
    """The options of a run other than its SLAs and trials. `replicates` is the default's text."""
    each = (
        options.grid_and_settings,
        click.option(
            "--replicates",
            "-n",
            type=int,
            help=f"Replicates of each trial.  [default: {replicates}]",
        ),
        options.seed,
        click.option(
            "--parameters", type=options.PATH, help="A file of draws, in place of conditioning."
        ),
        options.check,
        options.workers,
        options.quiet,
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
        type=options.PATH,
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
        if path.is_dir() or (path.exists() and not overwrite):
            raise InputError(f"{path} exists; give another name, or --overwrite to replace a file")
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
    from mse.cli.progress import shown_progress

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
