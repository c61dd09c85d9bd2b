import textwrap

import click

from mse.cli import options
from mse.errors import MseError

_NOTE_WIDTH = 100


@click.command("validate")
@click.option("--replicates", "-n", type=int, help="Replicates of each trial.  [default: 10,000]")
@options.seed
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "latex"]),
    default="text",
    show_default=True,
)
@click.option("--jobs", "-j", type=int, help="Workers on this machine.  [default: one a core]")
@options.quiet
def command(replicates: int | None, seed: int, form: str, jobs: int | None, quiet: bool) -> None:
    """Recompute published numbers, and print ours beside them.

    They are from the IWC's control program and from Witting (2017). Some of the paper's differ, so
    the exit status is 1 only if a check of dynamics or timing fails.
    """
    from mse.cli.progress import shown_progress
    from mse.cli.text import aligned
    from mse.report import table as forms
    from mse.validation.api import DEFAULT_REPLICATES, gather
    from mse.validation.tables import headline, tables

    def as_text(table: forms.Table) -> str:
        lines = aligned(table.texts, table.sides)
        return "\n".join([table.title, "", *lines, "", *textwrap.wrap(table.note, _NOTE_WIDTH), ""])

    with shown_progress("Sets of trials", quiet=quiet) as progress:
        count = DEFAULT_REPLICATES if replicates is None else replicates
        found = gather(replicates=count, seed=seed, jobs=jobs, progress=progress)
    write_table, write_line = {
        "text": (as_text, lambda line: textwrap.fill(line, _NOTE_WIDTH)),
        "markdown": (forms.as_markdown, lambda line: f"- {forms.markdown_text(line)}"),
        "latex": (forms.as_latex, forms.latex_text),
    }[form]
    click.echo("\n".join([*map(write_table, tables(found)), *map(write_line, headline(found))]))
    if failed := [check.check for check in found.exact if check.verdict != "agrees"]:
        raise MseError(f"this installation differs from the IWC's program in: {'; '.join(failed)}")
