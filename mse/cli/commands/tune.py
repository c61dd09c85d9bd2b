import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse.cli import options, workbench
from mse.cli.text import aligned, printable
from mse.statistics.headline import rounded

if TYPE_CHECKING:
    from mse.workbench.tuning import Tuning

_CURVE_POINTS = 9


@click.command("tune")
@workbench.sla
@click.option("--param", "parameter", metavar="NAME", help="The parameter to tune.  [default: p]")
@options.trials(default="the SLA's tuning trial, or GF01-1C")
@click.option("--statistic", default="D10", show_default=True, help="See `mse list statistics`.")
@click.option("--percentile", type=float, default=5, show_default=True, help="50 is the median.")
@click.option("--target", type=float, default=1, show_default=True, help="The value to reach.")
@click.option("--range", "bounds", metavar="LOW:HIGH", help="Search between these values only.")
@workbench.simulation(replicates="60,000; for a plain-Python SLA 4,000")
@workbench.plot("tuning.png")
@workbench.as_json
def command(
    sla: str,
    trials: tuple[str, ...],
    bounds: str | None,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    **choices: Any,
) -> None:
    """Find the value of a parameter at which a statistic just reaches its target.

    With several trials, the target must hold in the worst of them.
    """
    ends = None if bounds is None else workbench.parse_range(bounds)
    workbench.check_plot(plot, overwrite)
    from mse.workbench.tuning import tune

    points = _CURVE_POINTS if plot else 0
    with workbench.working(quiet, is_for_a_program=as_json) as progress:
        found = tune(
            sla, trials or None, bounds=ends, curve_points=points, progress=progress, **choices
        )
    if as_json:
        workbench.echo_json(_document(found))
    else:
        workbench.echo_lines(_lines(found))
    workbench.save_plot(found.plot, plot)


def _document(found: "Tuning") -> dict[str, Any]:
    names = ("parameter", "value", "interval", "interval_is_closed", "start", "target", "achieved")
    more = ("achieved_se", "meets_target", "worst_trial", "searched", "fresh", "trials", "curve")
    return {
        "sla": found.sla.label,
        "statistic": found.measure.statistic,
        "percentile": found.measure.percent,
    } | {name: getattr(found, name) for name in (*names, *more)}


def _lines(found: "Tuning") -> list[str]:
    count, (low, high) = found.trials.trial.nunique(), found.interval
    where = f"on {found.worst_trial}" if count == 1 else f"in the worst of {count} trials"
    rows = [["trial", "", found.parameter, str(found.measure), "se", "N9@5", "N9@50", "N9@mean"]]
    for trial, setting, value, achieved, *others in found.trials.itertuples(index=False):
        numbers = [rounded(found.measure.statistic, achieved), *(f"{each:.3f}" for each in others)]
        rows.append([trial, setting, f"{value:g}", *numbers])
    needs = found.trials.groupby("setting").N9_mean.mean()
    cost = []
    if found.start is not None:
        cost = [
            f"Cost in need: the mean of N9 goes from {needs['start']:.3f} to {needs['tuned']:.3f} "
            f"({needs['tuned'] - needs['start']:+.3f})."
        ]
    return [
        printable(f"Target: the {found.measure.words} {where} is {found.target:g}."),
        f"{found.parameter} = {found.value:g}, 95% Monte Carlo interval {low:g} to {high:g}"
        + ("" if found.interval_is_closed else " or beyond")
        + f" ({found.searched}).",
        "",
        f"On fresh replicates ({str(found.fresh).removeprefix('replicates ')}):",
        *aligned(rows, "<<>>>>>>"),
        "",
        printable(_verdict(found)),
        *cost,
        f"Use it as: --sla {printable(shlex.quote(found.sla.label))}",
    ]


def _verdict(found: "Tuning") -> str:
    where = f" on {found.worst_trial}" if found.trials.trial.nunique() > 1 else ""
    value = (
        f"{rounded(found.measure.statistic, found.achieved)} (se {found.achieved_se:.3f}){where}"
    )
    if found.meets_target:
        return f"Achieved: {value}."
    gap = f"{abs(found.achieved - found.target):.2g}"
    noise = "more than" if found.clearly_misses else "within"
    return f"Missed by {gap}, which is {noise} Monte Carlo noise: {value}."
