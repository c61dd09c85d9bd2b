import re
import sys
from pathlib import Path

import click

from mse.cli import options
from mse.errors import InputError
from mse.run.limits import MOST_REPLICATES

_TABLES = ("summary", "replicates", "trajectories", "bands", "parameters")


@click.command("export")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option("--table", type=click.Choice(_TABLES), default="summary", show_default=True)
@click.option("--sla", "slas", multiple=True, metavar="LABEL", help="Only this SLA.")
@options.trials(default="all")
@click.option(
    "--replicates",
    "--replicate",
    "replicates",
    metavar="NUMBERS",
    help="Only these replicates: 7 for the seventh, or 1-20,35.",
)
def command(
    folder: Path, table: str, slas: tuple[str, ...], trials: tuple[str, ...], replicates: str | None
) -> None:
    """Write a table of a results folder as CSV, on standard output."""
    from mse.results.reader import Reader
    from mse.results.summaries import write_summary_rows
    from mse.tables import write_frame

    numbers = None if replicates is None else _numbers(replicates)
    reader = Reader.open(folder)
    if table == "summary":
        if numbers is not None:
            raise InputError("--replicates does not apply to the summary, which covers them all")
        write_summary_rows(sys.stdout, reader.summary_rows(slas or None, trials or None))
        return
    frames = {
        "replicates": reader.replicate_frames,
        "trajectories": reader.trajectory_frames,
        "bands": reader.band_frames,
        "parameters": reader.parameter_frames,
    }[table](slas or None, trials or None, numbers)
    header = None
    for frame in frames:
        if header not in (None, list(frame.columns)):
            raise InputError("these trials' columns differ; export them apart, with --trials")
        write_frame(sys.stdout, frame, header=header is None)
        header = list(frame.columns)


def _numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= MOST_REPLICATES - len(numbers):
            raise InputError(
                f"write --replicates as numbers and ranges, like 1-20,35; not {text!r}"
            )
        numbers += span
    return numbers
