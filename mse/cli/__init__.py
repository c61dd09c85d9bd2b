"""The `mse` command. It is a thin shell over the Python API.

The command modules import numba, pandas and matplotlib only inside their functions, so that help
and refusals are quick.
"""

import atexit
import contextlib
import errno
import functools
import gc
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

import click

from mse._util.arguments import on_command_line
from mse._util.text import printable
from mse.cli import (
    iwc_commands,
    list_commands,
    run_commands,
    scaa_commands,
    search_commands,
    sla_commands,
    stock_commands,
)
from mse.errors import InputError, MseError, unknown, warn
from mse.version import __version__

_INTERRUPTED = 130


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in self.commands:
            raise click.UsageError(str(unknown("command", cmd_name, self.list_commands(ctx))))
        return self.commands[cmd_name]

    def invoke(self, ctx: click.Context) -> Any:
        # A closed pipe is handled here, before click can turn it into a failure.
        with _until_the_reader_leaves():
            return super().invoke(ctx)


_COMMANDS = [
    *(run_commands.run_trials_command, run_commands.export_command),
    *(run_commands.report_command, run_commands.validate_command),
    *(search_commands.tune_command, search_commands.frontier_command),
    *(search_commands.optimise_command, search_commands.compare_command),
    *(sla_commands.new_sla_command, sla_commands.check_sla_command),
    *(sla_commands.limit_command, sla_commands.explain_command),
    *(stock_commands.init_command, stock_commands.condition_command),
    *(stock_commands.abundance_command, list_commands.list_command),
    *(iwc_commands.iwc_command, scaa_commands.scaa_command),
]


@click.group(
    cls=_Commands, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="mse")
def cli() -> None:
    """Evaluate strike limit algorithms (SLAs) for aboriginal subsistence whaling.

    Start with: mse run-trials --sla lwFc
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, turning each expected failure into one message and an exit status."""
    if arguments is None:
        # Imports create many long-lived objects, which the garbage collector would scan repeatedly.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    # Standard output is always UTF-8. Standard error keeps the locale's encoding, and escapes
    # characters that the encoding lacks.
    for stream, encoding in ((sys.stdout, "utf-8"), (sys.stderr, None)):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with warnings.catch_warnings(), on_command_line():
            warnings.showwarning = functools.partial(_show_warning, set())
            # Commands that record how they were called find their arguments in the context.
            typed = sys.argv[1:] if arguments is None else arguments
            status = cli.main(
                list(typed), prog_name="mse", standalone_mode=False, obj={"arguments": typed}
            )
            _warn_of_repeated_options(cli, list(typed))
        with _until_the_reader_leaves():
            sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        status = 0
    except click.ClickException as error:
        _fail(" ".join(error.format_message().split()), error.exit_code)
    except InputError as error:
        _fail(str(error), 2)
    except MseError as error:
        _fail(str(error), 1)
    except (click.Abort, KeyboardInterrupt) as stop:
        # The note names the SLA that was running.
        calls = getattr(stop.__cause__ or stop, "__notes__", [])
        _fail(f"interrupted {calls[0]}." if calls else "interrupted.", _INTERRUPTED)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    sys.exit(status or 0)


@contextlib.contextmanager
def _until_the_reader_leaves() -> Iterator[None]:
    """Stop without an error if the output is a pipe that closes, as in `mse export … | head`."""
    try:
        yield
    except OSError as error:
        # Windows calls a closed pipe an invalid argument.
        is_invalid = os.name == "nt" and error.errno == errno.EINVAL and not error.filename
        if not (isinstance(error, BrokenPipeError) or (is_invalid and _is_piped())):
            raise
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _is_piped() -> bool:
    return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)


def _warn_of_repeated_options(command: click.Command, arguments: list[str]) -> None:
    """Warn if a single-valued option was given twice, because click keeps only the last value."""
    context = click.Context(command, resilient_parsing=True)
    _, rest, given = command.make_parser(context).parse_args(arguments)
    for option in dict.fromkeys(given):
        takes_one = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
        if takes_one and given.count(option) > 1:
            warn(f"{option.opts[0]} was given more than once; only the last was used")
    if isinstance(command, click.Group) and rest and rest[0] in command.list_commands(context):
        subcommand = command.get_command(context, rest[0])
        _warn_of_repeated_options(subcommand or command, rest[1:])


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        # A stored warning may come from someone else's folder, so control characters are escaped.
        # err=True would bypass the progress bar's redirection of stderr, and write on its line.
        click.echo(f"warning: {printable(str(message))}", file=sys.stderr)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"error: {message}", err=True)
    sys.exit(status)
