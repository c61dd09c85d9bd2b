from pathlib import Path
from typing import Any

import click

from mse.cli import options
from mse.cli.text import printable, prints_to_stderr
from mse.errors import MseError

_DEFAULT_PARENT = Path("mse-results")


@click.command("run-trials")
@click.option("--sla", "slas", multiple=True, required=True, metavar="SLA", help=options.SLA_HELP)
@options.trials(default="all")
@options.grid_and_settings
@click.option("--replicates", "-n", type=int, help="Replicates of each trial.  [default: 400]")
@click.option(
    "--precision",
    type=float,
    help="Add replicates until the standard error of the 5% point of D10 is under this.",
)
@options.seed
@click.option(
    "--parameters", type=options.PATH, help="A CSV or .PAR file of draws, in place of conditioning."
)
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="The results folder. What it holds is reused.  [default: a folder in mse-results]",
)
@click.option(
    "--overwrite", is_flag=True, help="Discard results in DIR that conflict with this run."
)
@options.check
@options.workers
@options.quiet
def command(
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

    from mse.run.plan import Plan
    from mse.run.workers import Workers

    workers = Workers(jobs, scheduler)
    with prints_to_stderr():
        plan = Plan.of(slas, trials or None, **plan_options)
    plan = attrs.evolve(plan, command=click.get_current_context().obj["arguments"])
    out = out or _DEFAULT_PARENT / plan.folder_name()

    from mse.cli.progress import shown_progress
    from mse.cli.summary_table import summary_lines
    from mse.run.runner import run_plan

    try:
        with shown_progress("Replicates", quiet=quiet) as progress, prints_to_stderr():
            reader, failure = run_plan(plan, out, workers, overwrite=overwrite, progress=progress)
    except KeyboardInterrupt:
        click.echo(f"Finished work is in {out}; the same command resumes.", err=True)
        raise
    if reader:
        click.echo("\n".join([*map(printable, plan.notes), *summary_lines(reader.summary_rows())]))
        if any(trial.reconstructed() for trial in plan.trials):
            click.echo("Some trial settings are assumed or calibrated: see `mse list trials`.")
        click.echo(f"Results (seed {plan.seed}): {out}")
    if failure:
        raise MseError(failure)
