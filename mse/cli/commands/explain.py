from pathlib import Path
from typing import Any

import click

from mse.cli import options, workbench
from mse.cli.commands.limit import echo_account, survey_lines, table_lines
from mse.cli.text import printable
from mse.statistics.headline import rounded


@click.command("explain")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option("--sla", metavar="LABEL", help="Which SLA, if DIR has several.")
@click.option("--trial", "--trials", metavar="NAME", help="Which trial, if DIR has several.")
@click.option("--replicate", type=int, help="Which replicate, from 1.")
@click.option(
    "--percentile", type=float, help="Or the replicate at this percentile of D10.  [default: 5]"
)
@click.option("--year", type=int, help="Give the full account of the block that holds this year.")
@click.option("--source", metavar="SLA", help="The SLA's code, if its label does not lead to it.")
@workbench.as_json
@options.quiet
def command(folder: Path, year: int | None, as_json: bool, quiet: bool, **choices: Any) -> None:
    """Show why an SLA set each limit in one replicate of the finished run in DIR."""
    from mse.workbench.explaining import explain

    with workbench.working(quiet):
        found = explain(folder, **choices)
    d10 = rounded("D10", found.d10)
    title = f"{found.sla} on {found.trial}, replicate {found.replicate}: D10 = {d10}"
    if year is not None:
        account = found.account(year)
        if not as_json:
            click.echo(printable(title))
        echo_account(account, as_json=as_json)
    elif as_json:
        names = ("sla", "trial", "replicate", "d10", "blocks", "surveys")
        workbench.echo_json({name: getattr(found, name) for name in names})
    else:
        workbench.echo_lines(
            [
                printable(title),
                "",
                *survey_lines(found.surveys),
                "",
                *table_lines(found.blocks),
                "one_plus is the true number, which the SLA never sees. Need, limit and strikes "
                "are the block's.",
            ]
        )
