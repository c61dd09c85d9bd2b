import numbers
import textwrap
from typing import TYPE_CHECKING, Any

import click

from mse.cli import options, workbench
from mse.cli.table_options import columns_and_where
from mse.cli.text import aligned, printable

if TYPE_CHECKING:
    import pandas as pd

    from mse.workbench.account import Account


@click.command("limit")
@workbench.sla
@click.option(
    "--surveys", type=options.PATH, required=True, help="A table of year, estimate and cv."
)
@click.option("--need", type=float, required=True, help="Need, in strikes a year.")
@click.option("--year", type=int, required=True, help="The block's first year.")
@click.option("--block-years", type=int, default=6, show_default=True, help="The block's length.")
@click.option("--series", help="Which series of estimates, if the table has several.")
@click.option("--catches", type=options.PATH, help="A table of past strikes, if the SLA uses them.")
@columns_and_where
@click.option(
    "--release-lag",
    type=int,
    default=1,
    show_default=True,
    help="Use the surveys up to this many years before the block.",
)
@click.option(
    "--since",
    type=int,
    metavar="YEAR",
    help="For an SLA with a memory: first run it through the blocks from this year on.",
)
@options.seed
@workbench.as_json
@options.quiet
def command(as_json: bool, quiet: bool, **choices: Any) -> None:
    """Compute a real block's strike limit from a table of surveys, and show the steps."""
    from mse.workbench.limits import limit

    with workbench.working(quiet):
        account = limit(**choices)
    echo_account(account, as_json=as_json)


def echo_account(account: "Account", *, as_json: bool) -> None:
    if as_json:
        import attrs

        workbench.echo_json(attrs.asdict(account, recurse=False))
        return
    last, length = account.year + account.block_years - 1, account.block_years
    steps = [[name, shown(step)] for name, step in account.steps.items()]
    if account.uncut_limit > account.block_limit:
        steps.append(["limit before it is cut to need", shown(account.uncut_limit)])
    workbench.echo_lines(
        [
            printable(f"{account.sla}, the block from {account.year} to {last}"),
            f"Need: {account.block_need:g} strikes, {account.block_need / length:.4g} a year",
            "",
            *survey_lines(account.surveys),
            "",
            *([*aligned(steps, "<>"), ""] if steps else []),
            f"Block limit: {account.block_limit:g} strikes, "
            f"{account.block_limit / length:.4g} a year",
            *(f"Note: {note}." for note in account.notes),
        ]
    )


def survey_lines(surveys: "pd.DataFrame") -> list[str]:
    """Return the table of surveys, with an untested estimate told apart from a filter's verdict."""
    columns = list(surveys.columns)
    if all(name in columns and surveys[name].dtype == bool for name in ("accepted", "tested")):
        verdicts = [
            accepted if tested else "yes, untested" if accepted else "dropped untested"
            for accepted, tested in zip(surveys["accepted"], surveys["tested"], strict=True)
        ]
        surveys = surveys.assign(accepted=verdicts).drop(columns="tested")
    return table_lines(surveys)


def table_lines(frame: "pd.DataFrame") -> list[str]:
    """Empty columns are left out, and long headings take several lines."""
    known = frame.dropna(axis="columns", how="all")
    headings = [textwrap.wrap(str(name), 11, break_long_words=False) for name in known.columns]
    depth = max(map(len, headings))
    top = zip(*([""] * (depth - len(words)) + words for words in headings), strict=True)
    rows = [[*map(shown, row)] for row in known.itertuples(index=False)]
    return aligned([*top, *rows], ">" * len(headings))


def shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Real):
        number = float(value)
        return (
            "" if number != number else f"{number:.0f}" if abs(number) >= 1e3 else f"{number:.4g}"
        )
    return str(value)
