import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse.cli import options, workbench
from mse.cli.commands.frontier import frontier_lines
from mse.cli.text import aligned, printable
from mse.statistics.headline import rounded

if TYPE_CHECKING:
    from mse.workbench.optimising import Optimum


@click.command("optimise")
@workbench.sla
@workbench.vary
@options.trials(default="the SLA's tuning trial, or GF01-1C")
@click.option(
    "--floor",
    "floors",
    multiple=True,
    metavar="MEASURE=LEVEL",
    help="What must hold in every trial: a number, as in D1@50=0.6, or an SLA to be no worse "
    "than, as in D10@5=lwFc. Repeat it for more.  [default: D10@5=1]",
)
@click.option("--need", default="N9@mean", show_default=True, help="The measure to make best.")
@click.option("--margin", type=float, default=0, help="Clear each floor by this in the search.")
@click.option("--evaluations", type=int, help="Settings to try.  [default: 100 a parameter]")
@click.option(
    "--fresh-replicates", type=int, help="For the confirmation.  [default: 5 times --replicates]"
)
@workbench.simulation(replicates="2,000")
@workbench.plot("frontier.png")
@workbench.as_json
def command(
    sla: str,
    trials: tuple[str, ...],
    floors: tuple[str, ...],
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    **choices: Any,
) -> None:
    """Search several parameters for the most need that keeps the conservation floors.

    The exit status is 1 if no setting keeps them, or if fresh replicates show one to be broken.
    """
    pairs = workbench.assignments("--floor", floors, example="D10@5=1 or D10@5=lwFc")
    levels = {measure: workbench.number_or_text(text) for measure, text in pairs.items()}
    workbench.check_plot(plot, overwrite)
    from mse.workbench.optimising import optimise

    with workbench.working(quiet, is_for_a_program=as_json) as progress:
        found = optimise(sla, trials or None, floors=levels or None, progress=progress, **choices)
    if as_json:
        names = ("values", "is_feasible", "is_confirmed", "need", "baseline", "gain", "floors")
        fields = {name: getattr(found, name) for name in (*names, "frontier")}
        workbench.echo_json({"sla": found.sla.label} | fields)
    else:
        workbench.echo_lines(_lines(found))
    workbench.save_plot(found.plot, plot)
    if not found.is_confirmed:
        click.get_current_context().exit(1)


def _lines(found: "Optimum") -> list[str]:
    rows = [["trial", "measure", "value", "floor", "difference", "95% interval", ""]]
    for row in found.floors.to_dict("records"):
        statistic = row["measure"].partition("@")[0]
        numbers = [
            rounded(statistic, row["value"]),
            rounded(statistic, row["floor"]),
            f"{row['difference']:+.3f}",
        ]
        interval = f"{row['low']:+.3f} to {row['high']:+.3f}"
        rows.append([row["trial"], row["measure"], *numbers, interval, row["verdict"]])
    need = f"The {found.frontier.need}: {found.need:.4f}."
    if gain := found.gain:
        need += (
            f" Against {found.baseline}: {gain.value:+.4f} ({gain.low:+.4f} to {gain.high:+.4f})."
        )
    return [
        *frontier_lines(found.frontier),
        "",
        f"The best setting on {found.frontier.searched}, checked on those fresh ones:",
        *aligned(rows, "<<>>>>"),
        "",
        _verdict(found),
        printable(need),
        f"The setting: --sla {printable(shlex.quote(found.sla.label))}",
    ]


def _verdict(found: "Optimum") -> str:
    verdicts = found.floors.verdict.tolist()
    if not found.is_feasible:
        return "Not found: no setting that was tried meets every floor. This one came nearest."
    if found.is_confirmed and found.gain and found.gain.low == found.gain.high == 0:
        return printable(f"No setting that was tried does better than {found.baseline} itself.")
    if not found.is_confirmed:
        return (
            f"Not confirmed: {verdicts.count('worse')} of the {len(verdicts)} floors are clearly "
            "broken. Search again with more --replicates, or with a --margin."
        )
    return (
        f"No floor is clearly broken; {verdicts.count('within noise')} of the {len(verdicts)} "
        "are within noise."
    )
