"""How commands give their output: lines, JSON and plots, with progress on standard error."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from mse._util.progress import LineProgress, Progress
from mse._util.text import printable, prints_to_stderr

JSON_FORMAT_VERSION = 1


def save_plot(draw: Callable[[], Any], path: Path | None) -> None:
    """Draw a figure and save it, if a path was given."""
    if path:
        from mse.figures.style import save_figure

        save_figure(draw(), path)
        click.echo(f"Plot: {path}", err=True)


@contextlib.contextmanager
def working(quiet: bool, *, is_for_a_program: bool = False) -> Iterator[Progress]:
    """Show progress during a `with` block, and then print any notes collected about the trials.

    Set `is_for_a_program` if the command's output is JSON or CSV. The notes then go to standard
    error.
    """
    with shown_progress("Replicates", quiet=quiet) as progress, prints_to_stderr():
        yield progress
    for note in progress.trial_notes:
        click.echo(printable(note), err=is_for_a_program)


def echo_lines(lines: Iterable[str]) -> None:
    click.echo("\n".join(lines))


def echo_json(document: dict[str, Any]) -> None:
    """Print a dictionary as JSON, adding a "format_version" entry."""
    versioned = _plain(document | {"format_version": JSON_FORMAT_VERSION})
    click.echo(json.dumps(versioned, indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """Return frames, arrays and records as data that JSON can hold, with null for NaN."""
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


@contextlib.contextmanager
def shown_progress(title: str, *, quiet: bool = False) -> Iterator[Progress]:
    """Yield a `Progress` that shows a bar at a terminal, or an occasional line in a log.

    A note is shown if numba has to compile kernels, so calling this function imports numba.
    """
    from mse.compiled.kernels import on_compiling

    with contextlib.ExitStack() as stack:
        progress = Progress()
        if not quiet:
            progress = _BarProgress(title, stack) if sys.stderr.isatty() else LineProgress(title)
        message = "Compiling. This takes some seconds, the first time only."
        stack.enter_context(on_compiling(lambda: progress.note(message)))
        yield progress


class _BarProgress(Progress):
    def __init__(self, title: str, stack: contextlib.ExitStack) -> None:
        from rich import console, progress

        self._bar: Any = stack.enter_context(
            progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
        )
        self._task, self._total = self._bar.add_task(title, total=None), 0

    def expect(self, steps: int) -> None:
        self._total += steps
        self._bar.update(self._task, total=self._total)

    def advance(self, steps: int) -> None:
        self._bar.advance(self._task, steps)

    def note(self, message: str) -> None:
        self._bar.console.print(message, markup=False, highlight=False, emoji=False)
