import io
import math
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse.cli import options
from mse.cli.text import aligned, printable, with_wrapped_last_column
from mse.errors import InputError, MseWarning
from mse.run.limits import DEFAULT_REPLICATES

if TYPE_CHECKING:
    from mse.diagnostics.conditioning import Conditioning

_TABLES = ("samplers", "rejections", "parameters", "surveys", "history", "draws")
_POINTS = ("lower5", "median", "upper5")


@click.command("condition")
@options.trials(default="all")
@options.grid_and_settings
@click.option(
    "--replicates", "-n", default=DEFAULT_REPLICATES, show_default=True, help="Draws of each trial."
)
@options.seed
@click.option("--table", type=click.Choice(_TABLES), help="Print this as CSV, not the report.")
@click.option("--out", type=options.PATH, metavar="FILE", help="Save the draws for --parameters.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def command(
    trials: tuple[str, ...],
    replicates: int,
    seed: int,
    table: str | None,
    out: Path | None,
    overwrite: bool,
    **choice: Any,
) -> None:
    """Fit trials to their catches and surveys, and show how well that went.

    The draws are those that run-trials makes with the same seed.
    """
    from mse.definition.catalogue import load_trials
    from mse.definition.notes import trial_notes

    chosen = load_trials(trials or None, **choice)
    if out:
        _check_free(out, overwrite)
    elif overwrite:
        warnings.warn("--overwrite has no effect without --out", MseWarning, stacklevel=1)
    if (out or table == "draws") and len({(t.years.start, t.anchor.year) for t in chosen}) > 1:
        raise InputError("these trials' columns differ; save their draws apart, with --trials")

    from mse.diagnostics.conditioning import condition
    from mse.files import write_atomically
    from mse.tables import write_frame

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
        click.echo("\n".join(_report(conditioning)))
        click.echo("P(lower) is the chance of an estimate this low: near 0 or 1, it fits badly.")
        click.echo(f"{replicates:,} draws of each posterior, with seed {seed}.")
    if out:
        click.echo(f"Wrote the draws to {out}", err=True)


def _check_free(out: Path, overwrite: bool) -> None:
    if out.is_dir() or out.suffix.lower() not in (".csv", ".txt", ""):
        raise InputError(f"{out}: the draws are written as CSV, so name a file that ends in .csv")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists; choose another name, or add --overwrite")


def _report(conditioning: "Conditioning") -> Iterator[str]:
    def rows(table: str, trial: str) -> list[dict[str, Any]]:
        frame = getattr(conditioning, table)
        return frame[frame["trial"] == trial].to_dict("records")

    for trial in conditioning.samplers["trial"]:
        lines = [
            *_sampler_lines(rows("samplers", trial)[0], rows("rejections", trial)),
            "",
            *_parameter_lines(rows("parameters", trial)),
            "",
            *_survey_lines(rows("surveys", trial)),
        ]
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
    shown = ", ".join(others[:5]) + (f" and {len(others) - 5} more" if others[5:] else "")
    accepted = f"{100 * row['acceptance']:.2g}%" if row["acceptance"] > 1e-6 else "next to none"
    prior = (
        f"{100 * row['feasible']:.3g}% of {row['pilot_draws']:,} are feasible, and rejection "
        f"would accept {accepted}"
    )
    return with_wrapped_last_column(
        [
            *([["Same draws:", shown]] if others else []),
            ["Sampler:", how],
            ["Prior draws:", prior],
            *([f"  {100 * each['share']:.3g}% fail:", each["reason"]] for each in rejections),
        ]
    )


def _parameter_lines(rows: list[dict[str, Any]]) -> list[str]:
    header = ["parameter", "prior 5%", "median", "95%", "posterior 5%", "median", "95%"]
    keys = [prefix + point for prefix in ("prior_", "") for point in _POINTS]
    body = [[row["parameter"], *(_number(row[key]) for key in keys)] for row in rows]
    return aligned([header, *body], "<>>>>>>")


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
    return aligned([header, *body], "<<>>>>>>")


def _number(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
