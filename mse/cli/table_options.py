"""--column and --where, for the commands that take a table."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from mse.errors import InputError
from mse.tables.selection import on_command_line

_Command = TypeVar("_Command", bound=Callable[..., Any])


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
