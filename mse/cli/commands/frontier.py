import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse.cli import options, workbench
from mse.cli.text import aligned, printable
from mse.statistics.headline import rounded

if TYPE_CHECKING:
    from mse.workbench.frontier import Frontier


@click.command("frontier")
@workbench.sla
@workbench.vary
@options.trials(default="the SLA's tuning trial, or GF01-1C")
@click.option("--points", type=int, help="Settings to try.  [default: 13, or 50 a parameter]")
@click.option("--conservation", default="D10@5", show_default=True, help="In the worst trial.")
@click.option("--need", default="N9@mean", show_default=True, help="Averaged over the trials.")
@click.option(
    "--floor",
    default="1",
    show_default=True,
    metavar="NUMBER|SLA",
    help="A level to mark, or an SLA to measure conservation from.",
)
@workbench.simulation(replicates="4,000")
@workbench.plot("frontier.png")
@workbench.as_json
@workbench.as_csv
def command(
    sla: str,
    trials: tuple[str, ...],
    floor: str,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
    as_csv: bool,
    quiet: bool,
    **choices: Any,
) -> None:
    """Show how much need each gain in conservation costs, as parameters vary."""
    workbench.check_formats(as_json, as_csv)
    workbench.check_plot(plot, overwrite)
    from mse.tables import write_frame
    from mse.workbench.frontier import frontier

    level = workbench.number_or_text(floor)
    with workbench.working(quiet, is_for_a_program=as_json or as_csv) as progress:
        found = frontier(sla, trials or None, floor=level, progress=progress, **choices)
    if as_json:
        workbench.echo_json({"frontier": found})
    elif as_csv:
        write_frame(sys.stdout, found.table)
    else:
        workbench.echo_lines(frontier_lines(found))
    workbench.save_plot(found.plot, plot)


def frontier_lines(found: "Frontier") -> list[str]:
    names = list(found.table.columns[4:])
    statistic = "D10" if " D10" in found.conservation else ""
    rows = [[*names, "conservation", "need", "worst trial"]]
    for _, conservation, trial, need, *values in found.table.itertuples(index=False):
        numbers = [rounded(statistic, conservation), f"{need:.3f}"]
        rows.append([*(f"{v:g}" for v in values), *numbers, trial])
    return [
        f"The frontier of {len(found.tried):,} settings, scored afresh on {found.fresh}:",
        *aligned(rows, ">" * (len(names) + 2)),
        printable(f"conservation: {found.conservation}.  need: {found.need}."),
    ]
