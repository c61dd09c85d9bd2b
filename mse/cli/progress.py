"""Progress on standard error: a bar at a terminal, and a line now and then in a log."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

import click

from mse.run.progress import Progress

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def shown_progress(title: str, *, quiet: bool = False) -> Iterator[Progress]:
    """Also says so if kernels have to be compiled. This imports numba."""
    from mse.compiled.kernels import on_compiling

    with contextlib.ExitStack() as stack:
        progress = Progress()
        if not quiet:
            progress = _Bar(title, stack) if sys.stderr.isatty() else _Lines(title)
        message = "Compiling. This takes some seconds, the first time only."
        stack.enter_context(on_compiling(lambda: progress.note(message)))
        yield progress


class _Lines(Progress):
    def __init__(self, title: str) -> None:
        self._title, self._done, self._total = title, 0, 0
        self._last_line = time.monotonic()

    def expect(self, steps: int) -> None:
        self._total += steps

    def advance(self, steps: int) -> None:
        self._done += steps
        if time.monotonic() > self._last_line + _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self.note(f"{self._title}: {self._done:,} of {self._total:,}")

    def note(self, message: str) -> None:
        click.echo(message, err=True)


class _Bar(Progress):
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
