"""`mse new-sla`, `check-sla`, `limit` and `explain`, with the tables that they print."""

import numbers
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse._util.listing import listed
from mse._util.shells import Command
from mse._util.text import aligned, printable, table_lines
from mse.cli import options, printing
from mse.errors import InputError
from mse.model.catalogue import rounded

if TYPE_CHECKING:
    import pandas as pd

    from mse.workbench.account import Account
    from mse.workbench.checking import Check
    from mse.workbench.new_survey import NewSurvey


@click.command("new-sla")
@click.argument("name")
@click.option("--vector", is_flag=True, help="Over all replicates at once, with arrays.")
@click.option("--r", "r", is_flag=True, help="In R, as NAME.R.")
def new_sla_command(name: str, vector: bool, r: bool) -> None:
    """Write NAME.py or NAME.R, a short working SLA to start from."""
    from mse.workbench.starter import new_sla

    path = str(new_sla(name, vector=vector, r=r))
    next_steps = [
        ["check-sla", path],
        ["tune", "--sla", path],
        ["compare", "--sla", "lwFc", "--sla", path, "--trials", "GF01-*"],
    ]
    lines = (line for words in next_steps for line in Command(["mse", *words]).lines())
    printing.echo_lines([printable(f"Wrote {path}. Edit it, and then:"), *lines])


_NAMES_SHOWN = 3


@click.command("check-sla")
@click.argument("slas", nargs=-1, metavar="SLA...")
@click.option("--sla", "more", multiple=True, metavar="SLA", help=options.SLA_HELP)
@click.option(
    "--timeout",
    type=float,
    default=10,
    show_default=True,
    help="Seconds after which one call is taken never to return.",
)
@options.as_json
@options.quiet
def check_sla_command(
    slas: tuple[str, ...], more: tuple[str, ...], timeout: float, as_json: bool, quiet: bool
) -> None:
    """Try SLAs on awkward histories, for crashes, hangs, bad limits and unrepeatable answers.

    The exit status is 1 if one fails.
    """
    if not slas + more:
        raise InputError("name the SLA to check, as in: mse check-sla mine.py")
    from mse.plugins.finding import resolve_slas
    from mse.workbench.checking import check_sla

    with printing.working(quiet):
        checks = [check_sla(sla, timeout=timeout) for sla in resolve_slas(slas + more)]
    passed = all(check.passed for check in checks)
    if as_json:
        printing.echo_json({"passed": passed, "checks": checks})
    else:
        printing.echo_lines(printable(line) for check in checks for line in _check_lines(check))
    if not passed:
        click.get_current_context().exit(1)


def _check_lines(check: "Check") -> list[str]:
    lines = []
    for finding in check.findings:
        label = "FAILURE" if finding.level == "failure" else finding.level
        lines.append(f"{label}, {finding.kind}: {finding.message}")
        if finding.history:
            title = "History" if finding.kind == "never returns" else "Smallest history"
            lines.append(f"  {title}: {finding.history}")
            lines.append(f"  Met in: {listed(finding.met_in, _NAMES_SHOWN, form=str)}")
        lines += [f"  {finding.advice}", ""] if finding.advice else [""]
    verdict = "passed" if check.passed else "FAILED"
    return [*lines, f"{check.sla}: {verdict}, on {check.histories} histories."]


def _parse_memory(_: Any, __: Any, texts: tuple[str, ...]) -> dict[str, Any]:
    """Parse the NAME=VALUE texts of --memory into a dictionary, as that option's click callback.

    An SLA's memory is the values that it carries from one block to the next. Each value is a
    number, a list of numbers joined by +, true or false.
    """
    from mse.plugins.spec import parse_value

    memory = {}
    for name, text in options.assignments("--memory", texts, example="last=114").items():
        is_flag = text.lower() in ("true", "false")
        try:
            wanted = list[numbers.Real] if "+" in text[-1:] else numbers.Real | list[numbers.Real]
            value = parse_value(text.removesuffix("+"), bool if is_flag else wanted)
        except ValueError as error:
            raise InputError(
                f"--memory {name}: {error}; give a number, true or false, or join several numbers "
                "with +"
            ) from None
        memory[name] = value
    return memory


@click.command("limit")
@options.sla
@click.option(
    "--surveys", type=options.PATH, required=True, help="A table of year, estimate and cv."
)
@click.option("--need", type=float, required=True, help="Need, in strikes a year.")
@click.option("--year", type=int, required=True, help="The block's first year.")
@click.option("--block-years", type=int, default=6, show_default=True, help="The block's length.")
@click.option("--series", help="Which series of estimates, if the table has several.")
@click.option("--catches", type=options.PATH, help="A table of past strikes, if the SLA uses them.")
@options.columns_and_where
@click.option(
    "--release-lag",
    type=int,
    default=1,
    show_default=True,
    help="Use only surveys that are at least this many years old when the block starts.",
)
@click.option(
    "--since",
    type=int,
    metavar="YEAR",
    help="For an SLA with a memory: first run it through the blocks from this year on.",
)
@click.option(
    "--memory",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_parse_memory,
    help="For an SLA with a memory: a real value in it, as in last=114. Repeat it for more.",
)
@click.option(
    "--results",
    type=options.RESULTS,
    metavar="FOLDER",
    help="Show where the newest estimate falls among those that this run's trials simulate.",
)
@options.plot("new-survey.png")
@options.seed
@options.as_json
@options.quiet
def limit_command(
    plot: Path | None, overwrite: bool, as_json: bool, quiet: bool, **choices: Any
) -> None:
    """Compute a real block's strike limit from a table of surveys, and show the steps."""
    if plot and not choices["results"]:
        raise InputError("--plot draws the newest estimate among simulated ones; add --results")
    options.check_plot(plot, overwrite)
    from mse.workbench.real_limit import limit

    with printing.working(quiet):
        account = limit(**choices)
    _echo_account(account, as_json=as_json)
    if account.new_survey:
        printing.save_plot(account.new_survey.plot, plot)


def _echo_account(account: "Account", *, as_json: bool) -> None:
    if as_json:
        import attrs

        printing.echo_json(attrs.asdict(account, recurse=False))
        return
    last, length = account.year + account.block_years - 1, account.block_years
    steps = [[name, _step_text(step)] for name, step in account.steps.items()]
    if account.uncut_limit > account.block_limit:
        steps.append(["limit before it is cut to need", _step_text(account.uncut_limit)])
    printing.echo_lines(
        [
            *(_new_survey_lines(account.new_survey) if account.new_survey else ()),
            printable(f"{account.sla}, the block from {account.year} to {last}"),
            f"Need: {account.block_need:g} strikes, {account.block_need / length:.4g} a year",
            "",
            *_estimate_lines(account.surveys),
            "",
            *_other_input_lines(account),
            *([*aligned(steps, "<>"), ""] if steps else []),
            f"Block limit: {account.block_limit:g} strike{'s' * (account.block_limit != 1)}, "
            f"{account.block_limit / length:.4g} a year",
            *(printable(f"Note: {note}.") for note in account.notes),
        ]
    )


def _other_input_lines(account: "Account") -> list[str]:
    """Return lines that describe the inputs to a real strike limit, other than the surveys.

    These inputs are the past catches, the limits recomputed for earlier blocks, and the values that
    the SLA carries from block to block (its "memory").
    """
    if account.catches is None:
        return []
    lines = [f"Catches: {account.catches}"]
    if account.earlier_blocks is not None and len(account.earlier_blocks):
        lines += [
            "Earlier blocks, replayed at the same need (the real limits may have differed):",
            *_frame_lines(
                account.earlier_blocks.rename(columns={"latest_survey": "latest survey"})
            ),
        ]
    if account.memory is None:
        return [*lines, "Memory: the SLA does not use one.", ""]
    values = ", ".join(f"{name} = {_step_text(value)}" for name, value in account.memory.items())
    return [*lines, printable(f"Memory at the start of this block: {values or 'empty'}."), ""]


def _new_survey_lines(survey: "NewSurvey") -> list[str]:
    """Return the lines of a table that compares a real survey estimate with simulated ones.

    Each row gives one trial's median and 95% range, and where the real estimate falls.
    """
    rows = [["trial", "2.5%", "median", "97.5%", "% below it", "it is", "replicates"]]
    for row in survey.trials.to_dict("records"):
        points = [f"{row[name]:.0f}" for name in ("lower", "median", "upper")]
        rows.append(
            [
                row["trial"],
                *points,
                f"{row['percentile']:.1f}",
                row["place"],
                str(row["replicates"]),
            ]
        )
    return [
        printable(f"Estimates simulated for {survey.year} under {survey.sla}"),
        *table_lines(rows, "<>>>><>"),
        "",
    ]


def _estimate_lines(surveys: "pd.DataFrame") -> list[str]:
    """Return the lines of a table of the survey estimates that an SLA was given.

    Some SLAs test each estimate before accepting it, and report the columns "accepted" and
    "tested". These are merged into one column, which says if an estimate was accepted or dropped
    without a test.
    """
    columns = list(surveys.columns)
    if all(name in columns and surveys[name].dtype == bool for name in ("accepted", "tested")):
        verdicts = [
            accepted if tested else "yes, untested" if accepted else "dropped untested"
            for accepted, tested in zip(surveys["accepted"], surveys["tested"], strict=True)
        ]
        surveys = surveys.assign(accepted=verdicts).drop(columns="tested")
    return _frame_lines(surveys)


def _frame_lines(frame: "pd.DataFrame") -> list[str]:
    """Format a data frame as lines of text, omitting empty columns and wrapping long headings."""
    known = frame.dropna(axis="columns", how="all")
    headings = [textwrap.wrap(str(name), 11, break_long_words=False) for name in known.columns]
    depth = max(map(len, headings))
    top = zip(*([""] * (depth - len(words)) + words for words in headings), strict=True)
    rows = [[*map(_step_text, row)] for row in known.itertuples(index=False)]
    return table_lines([*top, *rows], ">" * len(headings))


def _step_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Real):
        number = float(value)
        return (
            "" if number != number else f"{number:.0f}" if abs(number) >= 1e3 else f"{number:.4g}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_step_text, value))}]"
    return "" if value is None else str(value)


@click.command("explain")
@click.argument("folder", type=options.RESULTS, metavar="DIR")
@click.option("--sla", metavar="LABEL", help="Which SLA, if DIR has several.")
@click.option("--trial", "--trials", metavar="NAME", help="Which trial, if DIR has several.")
@click.option("--replicate", type=int, help="Which replicate, from 1.")
@click.option(
    "--percentile", type=float, help="Or the replicate at this percentile of D10.  [default: 5]"
)
@click.option("--year", type=int, help="Give the full account of the block that holds this year.")
@click.option("--source", metavar="SLA", help="The SLA's code, if its label does not lead to it.")
@options.as_json
@options.quiet
def explain_command(
    folder: Path, year: int | None, as_json: bool, quiet: bool, **choices: Any
) -> None:
    """Show why an SLA set each limit in one replicate of the finished run in DIR."""
    from mse.workbench.explaining import explain

    with printing.working(quiet):
        found = explain(folder, **choices)
    d10 = rounded("D10", found.d10)
    title = f"{found.sla} on {found.trial}, replicate {found.replicate}: D10 = {d10}"
    if year is not None:
        account = found.account(year)
        if not as_json:
            click.echo(printable(title))
        _echo_account(account, as_json=as_json)
    elif as_json:
        names = ("sla", "trial", "replicate", "d10", "blocks", "surveys")
        printing.echo_json({name: getattr(found, name) for name in names})
    else:
        printing.echo_lines(
            [
                printable(title),
                "",
                *_estimate_lines(found.surveys),
                "",
                *_frame_lines(found.blocks),
                "one_plus is the true number, which the SLA never sees. Need, limit and strikes "
                "are the block's.",
            ]
        )
