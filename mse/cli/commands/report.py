from pathlib import Path

import click

from mse.cli import options


@click.command("report")
@click.argument("folder", type=options.PATH, metavar="DIR")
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
    help="For the figures' files; give it again for several.  [default: png]",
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
def command(
    folder: Path,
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
    """Write a report on a results folder: one HTML page, with its figures and tables as files."""
    from mse.results.reader import Reader

    reader = Reader.open(folder)

    from mse.cli.progress import shown_progress
    from mse.cli.text import printable
    from mse.figures.comparison import Comparison
    from mse.report.api import Request, produce

    comparison = Comparison(reader, sla=slas or None, trials=trials or None, references=references)
    request = Request(
        out=out or folder,
        detail=detail or None,
        formats=list(formats or ["png"]),
        references=references,
        title=title,
        overwrite=overwrite,
    )
    with shown_progress("Figures", quiet=quiet) as progress:
        written = produce(comparison, request, progress)
    places = {"Report": written.page, "Figures": written.figures, "Tables": written.tables}
    for name, path in places.items():
        click.echo(f"{name}: {printable(str(path))}")
