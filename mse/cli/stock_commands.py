"""`mse init`, `condition` and `abundance`: the commands that prepare a stock."""

import io
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse._util.arguments import DEFAULT_REPLICATES, HIGHEST_LIKELY_CV, MOST_JOBS, whole_number
from mse._util.files import check_free, write_atomically
from mse._util.listing import listed
from mse._util.shells import Command
from mse._util.text import aligned, printable, table_lines, with_wrapped_last_column
from mse.cli import options, printing
from mse.errors import InputError, warn
from mse.tables import write_frame

if TYPE_CHECKING:
    from mse.workbench.diagnostics import Conditioning


@click.command("init")
@click.argument("folder", type=options.PATH, metavar="[DIR]", default=".")
def init_command(folder: Path) -> None:
    """Write example files for a stock and a grid of trials, with catch and survey tables.

    The files have comments to guide editing, and can be run unchanged. No existing file is
    replaced.
    """
    from mse.definition.grids import STOCK_FILES, write_stock_files

    write_stock_files(folder)
    grid = ["--grid", (folder / "grid.toml").as_posix()]
    lines = [
        "Wrote an invented stock, to replace with your own:",
        *aligned([[f"  {folder / name}", holds] for name, holds in STOCK_FILES.items()]),
        "Then:",
        *Command(["mse", "list", "trials", *grid]).lines(),
        *Command(["mse", "condition", *grid]).lines(),
        *Command(["mse", "run-trials", *grid, "--sla", "interim"]).lines(),
    ]
    printing.echo_lines(lines)


_TABLES = ("samplers", "rejections", "parameters", "surveys", "history", "draws")
_POINTS = ("lower5", "median", "upper5")


@click.command("condition")
@options.trials(default="all")
@options.grid_and_settings
@click.option(
    "--replicates",
    "-n",
    type=options.COUNT,
    default=DEFAULT_REPLICATES,
    show_default=True,
    help="Draws of each trial.",
)
@options.seed
@click.option(
    "--jobs", "-j", type=int, help="Accepted as in run-trials, but this command uses one core."
)
@click.option(
    "--table",
    type=click.Choice(_TABLES),
    help="Print this table as CSV, instead of the usual output.",
)
@click.option("--out", type=options.PATH, metavar="FILE", help="Save the draws for --parameters.")
@click.option("--overwrite", is_flag=True, help="Replace the --out file if it exists.")
def condition_command(
    trials: tuple[str, ...],
    replicates: int,
    seed: int,
    jobs: int | None,
    table: str | None,
    out: Path | None,
    overwrite: bool,
    **choice: Any,
) -> None:
    """Fit each trial's population model to its catches and surveys, and show diagnostics.

    This fitting is called conditioning. The parameter draws are the same as run-trials makes with
    the same seed.
    """
    from mse.definition.grids import load_trials
    from mse.definition.setting_warnings import trial_notes

    if jobs is not None and whole_number("jobs", jobs, 1, MOST_JOBS) > 1:
        warn("--jobs has no effect here, because `mse condition` uses one core")
    chosen = load_trials(trials or None, **choice)
    if out:
        _check_draws_file(out, overwrite)
    elif overwrite:
        warn("--overwrite has no effect without --out")
    if (out or table == "draws") and len({(t.years.start, t.anchor.year) for t in chosen}) > 1:
        raise InputError("these trials' columns differ; save their draws separately, with --trials")

    from mse.workbench.diagnostics import condition

    conditioning = condition(chosen, replicates=replicates, seed=seed)
    if out:
        text = io.StringIO()
        write_frame(text, conditioning.draws)
        write_atomically(out, text.getvalue().encode())
    for note in trial_notes(chosen, choice["settings"]):
        click.echo(printable(note), err=bool(table))
    if table:
        write_frame(sys.stdout, getattr(conditioning, table))
    else:
        printing.echo_lines(_report(conditioning))
        click.echo("P(lower) is the chance of an estimate this low: near 0 or 1 is a bad fit.")
        click.echo(f"{replicates:,} draws of each posterior, with seed {seed}.")
    if out:
        click.echo(f"Wrote the draws to {out}", err=True)


def _check_draws_file(out: Path, overwrite: bool) -> None:
    if out.is_dir() or out.suffix.lower() not in (".csv", ".txt", ""):
        raise InputError(f"{out}: the draws are written as CSV, so name a file that ends in .csv")
    check_free([out], overwrite=overwrite, remedy="give another name, or add --overwrite")


def _report(conditioning: "Conditioning") -> Iterator[str]:
    """Yield the lines that `mse condition` prints for each posterior."""

    def rows(table: str, trial: str) -> list[dict[str, Any]]:
        frame = getattr(conditioning, table)
        return frame[frame["trial"] == trial].to_dict("records")

    for trial in conditioning.samplers["trial"]:
        lines = [
            *_sampler_lines(rows("samplers", trial)[0], rows("rejections", trial)),
            "",
            *_parameter_lines(rows("parameters", trial)),
        ]
        if surveys := rows("surveys", trial):
            lines += ["", *_survey_lines(surveys)]
        yield from [printable(trial), *(line and f"  {line}" for line in lines), ""]


def _sampler_lines(row: dict[str, Any], rejections: list[dict[str, Any]]) -> list[str]:
    how = "rejection, which gives exact and independent draws"
    if row["sampler"] == "tempering":
        how = (
            f"tempering in {row['stages']:g} stages, then a chain of {row['chain_steps']:g} steps "
            f"for each draw; {row['move_rate']:.0%} of steps move, and a chain's ends have a "
            f"correlation of {row['correlation']:.2f} (0.10 or less is good)"
        )
    others = row["shared_by"].split(",")[1:]
    per_cent = float(f"{100 * row['acceptance']:.2g}")  # Or 100 would be written 1e+02.
    accepted = f"{per_cent:g}%" if row["acceptance"] > 1e-6 else "next to none"
    prior = (
        f"{100 * row['feasible']:.3g}% of {row['pilot_draws']:,} are feasible, and rejection "
        f"would accept {accepted}"
    )
    return with_wrapped_last_column(
        [
            *([["Same draws:", listed(others, 5, form=str)]] if others else []),
            ["Sampler:", how],
            ["Prior draws:", prior],
            *([f"  {100 * each['share']:.3g}% fail:", each["reason"]] for each in rejections),
        ]
    )


def _parameter_lines(rows: list[dict[str, Any]]) -> list[str]:
    header = ["parameter", "prior 5%", "median", "95%", "posterior 5%", "median", "95%"]
    keys = [prefix + point for prefix in ("prior_", "") for point in _POINTS]
    body = [[row["parameter"], *(_number(row[key]) for key in keys)] for row in rows]
    return table_lines([header, *body], "<>>>>>>")


def _survey_lines(rows: list[dict[str, Any]]) -> list[str]:
    header = ["year", "kind", "estimate", "cv", "expected 5%", "median", "95%", "P(lower)", ""]
    keys = ["estimate", "cv", *(f"expected_{point}" for point in _POINTS)]
    body = [
        [
            str(row["year"]),
            f"{row['kind']} {row['series']}" if row["kind"] == "relative" else row["kind"],
            *(_number(row[key]) for key in keys),
            "" if math.isnan(row["probability"]) else f"{row['probability']:.3f}",
            "CONFLICT" if row["conflict"] else "",
        ]
        for row in rows
    ]
    return table_lines([header, *body], "<<>>>>>>", keys=2)


def _number(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


_by_survey = click.option(
    "--by-survey", is_flag=True, help="Give each survey's rows, before they are averaged."
)


@click.group("abundance")
def abundance_command() -> None:
    """Split a pooled estimate over sub-areas, or derive pseudo-estimates for zeros.

    Both follow Butterworth and Miyashita, and write CSV to standard output.
    """


@abundance_command.command("prorate")
@click.argument("file")
@click.option("--estimate", type=float, required=True, help="The pooled estimate, in animals.")
@click.option("--cv", metavar="CV", help="The estimate's CV, as 0.183 or 18.3%.")
@_by_survey
@options.columns_and_where
def prorate_command(file: str, cv: str | None, **choices: Any) -> None:
    """Split a pooled estimate over sub-areas, in proportion to sightings × area / effort (nA/L).

    FILE is a table with the columns sub_area, sightings (n), area (A) and effort (L), and year or
    survey if there were several surveys.
    """
    fraction = None if cv is None else _fraction(cv)
    from mse import abundance

    frame = abundance.prorate(file, cv=fraction, **choices)
    write_frame(sys.stdout, frame)


@abundance_command.command("pseudo")
@click.argument("file", required=False)
@click.option(
    "--alpha", type=float, help="In place of FILE: the estimate that one sighting would have given."
)
@_by_survey
@options.columns_and_where
def pseudo_command(file: str | None, alpha: float | None, **choices: Any) -> None:
    """Derive a lognormal pseudo-estimate to use in place of a survey estimate of zero.

    FILE is a table of other surveys of the same sub-areas, with the columns sub_area, sightings (n)
    and estimate (P), and year or survey if a sub-area had several.
    """
    from mse import abundance

    if file is not None and alpha is None:
        write_frame(sys.stdout, abundance.pseudo_estimates(file, **choices))
    elif alpha is not None and file is None and not any(choices.values()):
        write_frame(sys.stdout, abundance.pseudo_estimate(alpha))
    else:
        raise InputError("give either a table of surveys, or --alpha alone.")


def _fraction(text: str) -> float:
    """Return a CV that was typed as a fraction or with a percent sign."""
    try:
        value = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(f"--cv {text!r} is not a number; write it as 0.183 or 18.3%.") from None
    if text.endswith("%"):
        return value / 100
    if value > HIGHEST_LIKELY_CV:
        raise InputError(f"--cv {text} looks like a percentage; write {text}% if it is one.")
    return value
