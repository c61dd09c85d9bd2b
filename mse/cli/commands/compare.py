import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse.cli import options, workbench
from mse.cli.text import aligned, printable
from mse.statistics.headline import rounded

if TYPE_CHECKING:
    import pandas as pd

    from mse.workbench.comparing import Comparison

_MARKS = {"better": "+", "worse": "-", "within noise": "~", "same": "="}


@click.command("compare")
@click.argument("folder", type=options.PATH, required=False, metavar="[DIR]")
@click.option(
    "--sla", "slas", multiple=True, metavar="SLA", help="An SLA to run, or with DIR a label in it."
)
@options.trials(default="all")
@click.option("--baseline", metavar="SLA", help="Compare the others with this.  [default: first]")
@click.option(
    "--measure",
    "--statistic",
    "measures",
    multiple=True,
    metavar="MEASURES",
    help="Statistics, each with a percentile or 'mean'.  [default: D10@5,N9@5,N9@50]",
)
@click.option(
    "--floor", type=float, default=1, show_default=True, help="For D10@5, in the ranking."
)
@workbench.simulation(replicates="400")
@workbench.as_json
@workbench.as_csv
def command(
    folder: Path | None,
    slas: tuple[str, ...],
    trials: tuple[str, ...],
    measures: tuple[str, ...],
    seed: int,
    as_json: bool,
    as_csv: bool,
    quiet: bool,
    **choices: Any,
) -> None:
    """Give paired differences between SLAs by trial, and rank them with conservation first.

    It reads the results folder DIR. Without one, it runs the SLAs and saves nothing.
    """
    workbench.check_formats(as_json, as_csv)
    from mse.tables import write_frame
    from mse.workbench.comparing import compare

    source = click.get_current_context().get_parameter_source("seed")
    with workbench.working(quiet, is_for_a_program=as_json or as_csv) as progress:
        found = compare(
            folder,
            sla=slas or None,
            trials=trials or None,
            measures=[name for text in measures for name in text.split(",")],
            seed=None if source is click.core.ParameterSource.DEFAULT else seed,
            progress=progress,
            **choices,
        )
    if as_json:
        names = ("baseline", "floor", "differences", "ranking")
        workbench.echo_json({name: getattr(found, name) for name in names})
    elif as_csv:
        write_frame(sys.stdout, found.differences)
    else:
        workbench.echo_lines(_lines(found))


def _lines(found: "Comparison") -> list[str]:
    lines = []
    for _, own in found.differences.groupby("sla", sort=False):
        lines += _differences(own)
    rows = [["rank", "SLA", "trials under", "shortfall", "lowest D10@5", "N9@mean", "ahead on"]]
    for rank, sla, under, shortfall, lowest, need, reason in found.ranking.itertuples(index=False):
        numbers = [
            f"{shortfall and max(shortfall, 0.001):.3f}",
            rounded("D10", lowest),
            f"{need:.3f}",
        ]
        rows.append([str(rank), sla, str(under), *numbers, reason])
    return [
        *lines,
        "+ better  - worse  ~ within noise  = the same.  In brackets: the paired 95% interval.",
        "Where two SLAs do not really differ, about 1 mark in 20 is + or - by chance.",
        "",
        *aligned(rows, "><>>>>"),
        f"shortfall: how far D10@5 is under {found.floor:g}, summed over the trials. The least "
        "comes first;",
        "of equal shortfalls, the most need.",
    ]


def _differences(own: "pd.DataFrame") -> list[str]:
    measures = list(dict.fromkeys(own.measure))
    cells: dict[str, list[str]] = {}
    for row in own.to_dict("records"):
        interval = f"({row['low']:+.3f}, {row['high']:+.3f})"
        cell = f"{row['difference']:+.3f} {interval} {_MARKS[row['verdict']]}"
        cells.setdefault(row["trial"], []).append(cell)
    rows = [["trial", *measures], *([trial, *texts] for trial, texts in cells.items())]
    if len(cells) > 1:
        verdicts = [own.verdict[own.measure == measure].tolist() for measure in measures]
        counts = [
            "  ".join(f"{each.count(v)} {mark}" for v, mark in _MARKS.items()) for each in verdicts
        ]
        rows.append(["count", *counts])
    sizes = " to ".join(f"{n:,}" for n in sorted({own.replicates.min(), own.replicates.max()}))
    title = f"{own.sla.iloc[0]} less {own.baseline.iloc[0]}, {sizes} replicates a trial"
    return [printable(title), *aligned(rows, "<" + ">" * len(measures)), ""]
