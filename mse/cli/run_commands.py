"""`mse run-trials`, and the commands that report on runs: `export`, `report` and `validate`."""

import re
import sys
import textwrap
from pathlib import Path
from typing import Any

import click

from mse._util.arguments import MOST_REPLICATES
from mse._util.text import printable, prints_to_stderr, table_lines
from mse.cli import options, printing
from mse.errors import InputError, MseError
from mse.run.command import COMMAND_NAME, RunCommand
from mse.run.command_options import run_trials_options


@click.command(COMMAND_NAME)
@run_trials_options
def run_trials_command(
    slas: tuple[str, ...],
    trials: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
    **plan_options: Any,
) -> None:
    """Run SLAs over trials, and print their statistics.

    If a run is stopped, the same command resumes it.
    """
    import attrs

    from mse._util.folders import DEFAULT_PARENT
    from mse.run.plan import Plan
    from mse.run.workers import Workers

    workers = Workers(jobs, scheduler)
    with prints_to_stderr():
        plan = Plan.of(slas, trials or None, **plan_options)
    typed = click.get_current_context().obj["arguments"]
    plan = attrs.evolve(plan, command=typed)
    out = out or DEFAULT_PARENT / plan.folder_name()

    from mse.cli.summary_table import result_lines, undecided_lines
    from mse.run.more_replicates import MoreReplicates
    from mse.run.runner import run_plan
    from mse.run.verdicts import judge_stored_results

    try:
        with printing.shown_progress("Replicates", quiet=quiet) as progress, prints_to_stderr():
            reader, failure = run_plan(plan, out, workers, overwrite=overwrite, progress=progress)
    except KeyboardInterrupt:
        click.echo(f"Finished work is in {out}; the same command resumes.", err=True)
        raise
    if reader:
        with Workers(workers.jobs) as local:
            verdicts = judge_stored_results(reader, plan.simulator(local, progress))
        lines = result_lines(reader.summary_rows(), verdicts)
        if verdicts.undecided:
            original = RunCommand.parse(typed[typed.index(COMMAND_NAME) + 1 :])
            more = MoreReplicates.of(reader, verdicts.undecided)
            lines += undecided_lines(more, more.command(original, str(out)))
        printing.echo_lines([*map(printable, plan.notes), *lines])
        if any(trial.reconstructed() for trial in plan.trials):
            click.echo("Some trial settings are assumed or calibrated: see `mse list trials`.")
        click.echo(f"Results (seed {plan.seed}): {out}")
    if failure:
        raise MseError(failure)


_TABLES = ("summary", "replicates", "trajectories", "bands", "parameters")


@click.command("export")
@click.argument("folder", type=options.RESULTS, metavar="DIR")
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
def export_command(
    folder: Path, table: str, slas: tuple[str, ...], trials: tuple[str, ...], replicates: str | None
) -> None:
    """Write a table of a results folder as CSV, on standard output."""
    from mse.run.store import write_summary_rows
    from mse.run.stored_results import StoredResults
    from mse.tables import write_frame

    numbers = None if replicates is None else _numbers(replicates)
    reader = StoredResults.open(folder)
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
            raise InputError("these trials' columns differ; export them separately, with --trials")
        write_frame(sys.stdout, frame, header=header is None)
        header = list(frame.columns)


def _numbers(text: str) -> list[int]:
    """Return the replicate numbers in a text such as "1-20,35"."""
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


@click.command("report")
@click.argument("folder", type=options.RESULTS, required=False, metavar="[DIR]")
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE|DIR",
    help="An .html file, or a folder for report.html.  [default: DIR]",
)
@click.option("--sla", "slas", multiple=True, metavar="LABEL", help="Only this SLA.")
@options.trials(default="all")
@click.option(
    "--detail",
    multiple=True,
    metavar="NAMES",
    help="The trials that get Zeh plots, trajectories and conditioning figures.  [default: the "
    "tuning trials, and the worst for conservation and for need]",
)
@click.option(
    "--format",
    "formats",
    multiple=True,
    metavar="png|pdf|svg",
    help="The figures' file format. Repeat it for several.  [default: png]",
)
@click.option(
    "--references/--no-references",
    default=True,
    show_default=True,
    help="Compute strikes = need and the interim SLA for comparison, if DIR lacks them.",
)
@click.option("--title", help="The page's heading.")
@click.option(
    "--overwrite", is_flag=True, help="Replace files that no report wrote, or that were edited."
)
@options.quiet
def report_command(
    folder: Path | None,
    out: Path | None,
    slas: tuple[str, ...],
    trials: tuple[str, ...],
    detail: tuple[str, ...],
    formats: tuple[str, ...],
    references: bool,
    title: str | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Write a report on a results folder: one HTML page, with its figures and tables as files.

    Without DIR, the report is on the latest run.
    """
    from mse.run.stored_results import StoredResults

    folder = options.folder_or_latest(folder)
    reader = StoredResults.open(folder)

    from mse.figures.report_data import ReportData
    from mse.report.writing import ReportOptions, make_report

    data = ReportData(reader, sla=slas or None, trials=trials or None, references=references)
    choices = ReportOptions(
        out=out or folder,
        detail=detail or None,
        formats=list(formats or ["png"]),
        references=references,
        title=title,
        overwrite=overwrite,
    )
    with printing.shown_progress("Figures", quiet=quiet) as progress:
        written = make_report(data, choices, progress)
    places = {"Report": written.page, "Figures": written.figures, "Tables": written.tables}
    for name, path in places.items():
        click.echo(f"{name}: {printable(str(path))}")


_NOTE_WIDTH = 80


@click.command("validate")
@click.option(
    "--replicates", "-n", type=options.COUNT, help="Replicates of each trial.  [default: 10,000]"
)
@options.seed
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "latex"]),
    default="text",
    show_default=True,
)
@click.option("--jobs", "-j", type=int, help="Workers on this machine.  [default: one per core]")
@options.quiet
def validate_command(
    replicates: int | None, seed: int, form: str, jobs: int | None, quiet: bool
) -> None:
    """Recompute published numbers, and print mse's values beside them.

    The numbers come from the IWC's control program, Witting (2017), the RMP's trials and the
    assessments of two other stocks. Some are known to differ, so the exit status is 1 only if a
    check of dynamics or timing fails.
    """
    from mse.report import printed_table
    from mse.validation.running import DEFAULT_REPLICATES, installation_fault, run_validation
    from mse.validation.tables import headline, tables

    def as_text(table: printed_table.PrintedTable) -> str:
        lines = table_lines(table.texts, table.sides, keys=1 if table.name == "exact" else 3)
        return "\n".join([table.title, "", *lines, "", *textwrap.wrap(table.note, _NOTE_WIDTH), ""])

    with printing.shown_progress("Sets of trials", quiet=quiet) as progress:
        count = DEFAULT_REPLICATES if replicates is None else replicates
        found = run_validation(replicates=count, seed=seed, jobs=jobs, progress=progress)
    write_table, write_line = {
        "text": (as_text, lambda line: textwrap.fill(line, _NOTE_WIDTH)),
        "markdown": (
            printed_table.as_markdown,
            lambda line: f"- {printed_table.markdown_text(line)}",
        ),
        "latex": (printed_table.as_latex, printed_table.latex_text),
    }[form]
    printing.echo_lines([*map(write_table, tables(found)), *map(write_line, headline(found))])
    if failure := installation_fault(found):
        raise MseError(failure)
