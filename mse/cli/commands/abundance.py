"""`mse abundance`: split a pooled estimate, and stand in for a zero one."""

import sys
from typing import Any

import click

from mse.cli.table_options import columns_and_where
from mse.errors import InputError
from mse.tables import write_frame

_by_survey = click.option(
    "--by-survey", is_flag=True, help="Give each survey's rows, before they are averaged."
)


@click.group("abundance")
def command() -> None:
    """Split a pooled estimate over sub-areas, or derive pseudo-estimates for zeros.

    Both follow Butterworth and Miyashita, and write CSV to standard output.
    """


@command.command()
@click.argument("file")
@click.option("--estimate", type=float, required=True, help="The pooled estimate, in animals.")
@click.option("--cv", metavar="CV", help="Its CV, as 0.183 or 18.3%.")
@_by_survey
@columns_and_where
def prorate(file: str, cv: str | None, **choices: Any) -> None:
    """Split a pooled estimate over sub-areas by nA/L.

    FILE is a table with the columns sub_area, sightings (n), area (A) and effort (L), and year or
    survey if there were several surveys.
    """
    fraction = None if cv is None else _fraction(cv)
    from mse import abundance

    frame = abundance.prorate(file, cv=fraction, **choices)
    write_frame(sys.stdout, frame)


@command.command()
@click.argument("file", required=False)
@click.option(
    "--alpha", type=float, help="In place of FILE: the estimate that one sighting would have given."
)
@_by_survey
@columns_and_where
def pseudo(file: str | None, alpha: float | None, **choices: Any) -> None:
    """Derive the lognormal stand-in for a zero estimate.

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
    try:
        value = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(f"--cv {text!r} is not a number; write it as 0.183 or 18.3%.") from None
    if text.endswith("%"):
        return value / 100
    if value > 3:
        raise InputError(f"--cv {text} looks like a percentage; write {text}% if it is one.")
    return value
