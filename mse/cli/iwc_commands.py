"""`mse iwc`: exchanging trials, SLAs and results with the IWC's control program."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse._util.shells import Command, command_line
from mse._util.text import printable, prints_to_stderr, table_lines
from mse.cli import options, printing
from mse.errors import InputError
from mse.model.catalogue import rounded

if TYPE_CHECKING:
    from mse.definition.trial import Trial


_overwrite = click.option("--overwrite", is_flag=True, help="Replace files in DIR that differ.")
_TRIAL_HELP = "One trial's name, or a trial file."


@click.group("iwc")
def iwc_command() -> None:
    """Exchange trials, SLAs and results with the IWC's control program."""


@iwc_command.command("import")
@click.argument("path", type=options.PATH, metavar="RUN-STREAM")
@click.option("--out", type=options.PATH, required=True, metavar="DIR", help="The folder to fill.")
@click.option(
    "--need",
    metavar="FIRST,LAST",
    help="Strikes a year at the start and end of management, in place of NEED.CSV.",
)
@click.option(
    "--parameters",
    type=options.PATH,
    help="A .PAR file to use instead of the one that the run-stream names.",
)
@click.option("--name", help="The trial's name.  [default: the run-stream's]")
@_overwrite
def import_(path: Path, out: Path, need: str | None, **choices: Any) -> None:
    """Convert the IWC program's input file (a "run-stream") and its data files to a trial file.

    RUN-STREAM is a COPY.DAT or *.DDD file, or a folder that holds COPY.DAT.
    """
    needs = None if need is None else _needs(need)

    from mse.definition.trial import describe_msyr
    from mse.iwc.importing import import_iwc_trial

    imported = import_iwc_trial(path, out, need=needs, **choices)
    trial = imported.trial
    words = [
        "mse",
        "run-trials",
        "--sla",
        imported.sla or "SLA",
        "--trials",
        str(imported.trial_file),
    ]
    words += ["--parameters", str(imported.parameters)] if imported.parameters else []
    words += ["--replicates", str(imported.replicates)]
    click.echo(
        f"Trial {trial.name} is in {imported.trial_file}: MSYR {describe_msyr(trial)}, "
        f"{trial.hunt.block_years}-year blocks, need {trial.hunt.need}, a survey every "
        f"{trial.surveys.interval} years.\nRun it with:"
    )
    printing.echo_lines(Command(words).lines())


@iwc_command.command("export")
@click.option("--trial", "--trials", "trial", required=True, metavar="NAME", help=_TRIAL_HELP)
@options.grid_and_settings
@click.option("--out", type=options.PATH, required=True, metavar="DIR", help="The folder to fill.")
@click.option(
    "--sla",
    default="weighted-interim",
    show_default=True,
    help="The program's SLA: need, zero, interim, weighted-interim, or external for SLAUSE.EXE.",
)
@click.option("--replicates", "-n", type=options.COUNT, help="At most 5,000.  [default: 400]")
@options.seed
@click.option(
    "--parameters",
    type=options.PATH,
    help="A CSV or .PAR file of parameter draws to use instead of conditioning.",
)
@click.option("--conditioning", is_flag=True, help="Ask the program to make its own draws.")
@_overwrite
def export(trial: str, grid: str | None, settings: Any, out: Path, **choices: Any) -> None:
    """Write a trial and its parameter draws as input files for the IWC's control program."""
    chosen = _one_trial(trial, grid, settings)

    from mse.iwc.exporting import export_iwc_trial

    paths = export_iwc_trial(chosen, out, **choices)
    click.echo(f"Trial {chosen.name} is in {out}: {', '.join(path.name for path in paths)}.")
    if choices["conditioning"]:
        click.echo("Run the program in that folder; it writes its draws to P100.PAR.")
    else:
        command = command_line(["mse", "iwc", "statistics", str(out / "AW-RES")])
        click.echo(f"Run the program in that folder, then: {command}")


@iwc_command.command("answer")
@click.argument("question", type=options.PATH, default="SLAUSE.DAT", metavar="[SLAUSE.DAT]")
@click.option("--sla", required=True, metavar="SLA", help=options.SLA_HELP)
@click.option(
    "--out",
    type=options.PATH,
    help="The file for the limit.  [default: SLAUSE.OUT beside SLAUSE.DAT]",
)
@click.option(
    "--trial",
    metavar="NAME",
    help="The trial that is being run, for an SLA that keeps state between blocks.  "
    "[default: COPY.DAT and NEED.CSV beside SLAUSE.DAT]",
)
@options.grid_and_settings
def answer(
    question: Path, sla: str, out: Path | None, trial: str | None, grid: str | None, settings: Any
) -> None:
    """Calculate a strike limit with an mse SLA, from a SLAUSE.DAT that the IWC's program wrote."""
    from mse.iwc.answering import answer_slause, discard_answer

    discard_answer(question, out)
    if (grid or settings) and not trial:
        raise InputError("--grid and --set go with --trial")
    chosen = _one_trial(trial, grid, settings) if trial else None
    click.echo(answer_slause(sla, question, out, trial=chosen))


@iwc_command.command("program")
@options.sla
@click.option(
    "--out", type=options.PATH, default=".", metavar="DIR", help="[default: the working folder]"
)
@click.option("--overwrite", is_flag=True, help="Replace a SLAUSE.EXE that is there.")
def program(sla: str, out: Path, overwrite: bool) -> None:
    """Write a SLAUSE.EXE, through which the IWC's program can call an mse SLA."""
    from mse.iwc.launcher import write_launcher
    from mse.plugins.finding import resolve_sla

    with prints_to_stderr():
        resolve_sla(sla)
    path = write_launcher([f"--sla={sla}"], out, overwrite=overwrite)
    click.echo(f"Wrote {printable(str(path))}")


@iwc_command.command("statistics")
@click.argument("path", type=options.PATH, metavar="AW-RES")
@click.option(
    "--no-strikes",
    type=options.PATH,
    metavar="AW-RES",
    help="The same trial's results with no strikes, which D8, R1, R2 and R4 need.",
)
@click.option(
    "--table",
    type=click.Choice(["summary", "replicates"]),
    help="Write this table as CSV, in full precision.",
)
def statistics(path: Path, no_strikes: Path | None, table: str | None) -> None:
    """Compute mse's performance statistics from a results file of the IWC's program."""
    from mse.iwc.result_file import iwc_statistics
    from mse.tables import write_frame

    frame = iwc_statistics(path, no_strikes=no_strikes, by_replicate=table == "replicates")
    if table:
        write_frame(sys.stdout, frame)
    else:
        keys = ("lower5", "lower5_se", "median", "median_se", "upper5", "upper5_se")
        rows = frame.to_dict("records")
        body = [[row["statistic"], *(_shown(row, key) for key in keys)] for row in rows]
        click.echo(f"{printable(rows[0]['trial'])}, {rows[0]['replicates']:,} replicates")
        header = ["statistic", "5%", "se", "median", "se", "95%", "se"]
        printing.echo_lines(table_lines([header, *body], "<>>>>>>"))


def _one_trial(name: str, grid: str | None, settings: Any) -> "Trial":
    from mse.definition.grids import load_trials

    trials = load_trials(name, grid=grid, settings=settings)
    if len(trials) > 1:
        words = ["--trial", trials[0].name, *(["--grid", name] if name.endswith(".toml") else [])]
        raise InputError(
            f"{name} names {len(trials)} trials, and the program takes one, such as "
            f"{command_line(words)}"
        )
    return trials[0]


def _needs(text: str) -> list[float]:
    try:
        first, last = map(float, text.split(","))
    except ValueError:
        raise InputError(f"write --need as two numbers, like 19,38; not {text!r}") from None
    return [first, last]


def _shown(row: dict[Any, Any], key: str) -> str:
    value = row[key]
    return "-" if math.isnan(value) else rounded(row["statistic"], value, 0 if value >= 100 else 3)
