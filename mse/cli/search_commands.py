"""`mse tune`, `frontier`, `optimise` and `compare`, with the tables that they print."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mse._util.shells import command_line
from mse._util.text import printable, table_lines
from mse.cli import options, printing
from mse.cli.summary_table import set_apart_lines
from mse.model.catalogue import STANDARD_ERRORS, Verdict, rounded, tally

if TYPE_CHECKING:
    import pandas as pd

    from mse.workbench.comparing import Comparison
    from mse.workbench.optimising import Frontier, Optimum
    from mse.workbench.tuning import Tuning


_CURVE_POINTS = 9


@click.command("tune")
@options.sla
@click.option("--param", "parameter", metavar="NAME", help="The parameter to tune.  [default: p]")
@options.trials(default="the SLA's tuning trial, or GF01-1C")
@click.option("--statistic", default="D10", show_default=True, help="See `mse list statistics`.")
@click.option("--percentile", type=float, default=5, show_default=True, help="50 is the median.")
@click.option("--target", type=float, default=1, show_default=True, help="The value to reach.")
@click.option("--range", "bounds", metavar="LOW:HIGH", help="Search between these values only.")
@options.simulation(replicates="60,000; for a plain-Python SLA 4,000")
@options.plot("tuning.png")
@options.as_json
def tune_command(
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

    With several trials, the target must be reached in the worst trial.
    """
    ends = None if bounds is None else options.parse_range(bounds)
    options.check_plot(plot, overwrite)
    from mse.workbench.tuning import tune

    points = _CURVE_POINTS if plot else 0
    with printing.working(quiet, is_for_a_program=as_json) as progress:
        found = tune(
            sla, trials or None, bounds=ends, curve_points=points, progress=progress, **choices
        )
    if as_json:
        printing.echo_json(_tuning_document(found))
    else:
        printing.echo_lines(_tuning_lines(found))
    printing.save_plot(found.plot, plot)


def _tuning_document(found: "Tuning") -> dict[str, Any]:
    names = ("parameter", "value", "interval", "interval_is_closed", "start", "target", "achieved")
    more = ("achieved_se", "meets_target", "worst_trial", "searched", "fresh", "trials", "curve")
    return {
        "sla": found.sla.label,
        "statistic": found.measure.statistic,
        "percentile": found.measure.percent,
    } | {name: getattr(found, name) for name in (*names, *more)}


def _tuning_lines(found: "Tuning") -> list[str]:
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
        *table_lines(rows, "<<>>>>>>", keys=2),
        "",
        printable(_tuning_verdict(found)),
        *cost,
        f"Use it as: {command_line(['--sla', found.sla.label])}",
    ]


def _tuning_verdict(found: "Tuning") -> str:
    where = f" on {found.worst_trial}" if found.trials.trial.nunique() > 1 else ""
    value = (
        f"{rounded(found.measure.statistic, found.achieved)} (se {found.achieved_se:.3f}){where}"
    )
    if found.meets_target:
        return f"Achieved: {value}."
    gap = f"{abs(found.achieved - found.target):.2g}"
    noise = "more than" if found.clearly_misses else "within"
    return f"Missed by {gap}, which is {noise} Monte Carlo noise: {value}."


@click.command("frontier")
@options.sla
@options.vary
@options.trials(default="the SLA's tuning trial, or GF01-1C")
@click.option(
    "--points", type=int, help="Parameter settings to try.  [default: 13, or 50 per parameter]"
)
@click.option(
    "--conservation",
    default="D10@5",
    show_default=True,
    help="The measure of conservation, taken in the worst trial.",
)
@click.option(
    "--need",
    default="N9@mean",
    show_default=True,
    help="The measure of need satisfaction, averaged over the trials.",
)
@click.option(
    "--floor",
    default="1",
    show_default=True,
    metavar="NUMBER|SLA",
    help="A level of conservation to mark, or an SLA whose conservation is the baseline.",
)
@options.simulation(replicates="4,000")
@options.plot("frontier.png")
@options.as_json
@options.as_csv
def frontier_command(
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
    """Show the trade-off between conservation and need satisfaction as an SLA's parameters vary."""
    options.check_formats(as_json, as_csv)
    options.check_plot(plot, overwrite)
    from mse.tables import write_frame
    from mse.workbench.optimising import frontier

    level = options.number_or_text(floor)
    with printing.working(quiet, is_for_a_program=as_json or as_csv) as progress:
        found = frontier(sla, trials or None, floor=level, progress=progress, **choices)
    if as_json:
        printing.echo_json({"frontier": found})
    elif as_csv:
        write_frame(sys.stdout, found.table)
    else:
        printing.echo_lines(_frontier_lines(found))
    printing.save_plot(found.plot, plot)


def _frontier_lines(found: "Frontier") -> list[str]:
    names = list(found.table.columns[4:])
    statistic = "D10" if " D10" in found.conservation else ""
    rows = [[*names, "conservation", "need", "worst trial"]]
    for _, conservation, trial, need, *values in found.table.itertuples(index=False):
        numbers = [rounded(statistic, conservation), f"{need:.3f}"]
        rows.append([*(f"{v:g}" for v in values), *numbers, trial])
    return [
        f"The frontier of {len(found.tried):,} settings, scored afresh on {found.fresh}:",
        *table_lines(rows, ">" * (len(names) + 2)),
        printable(f"conservation: {found.conservation}.  need: {found.need}."),
    ]


@click.command("optimise")
@options.sla
@options.vary
@options.trials(default="the SLA's tuning trial, or GF01-1C")
@click.option(
    "--floor",
    "floors",
    multiple=True,
    metavar="MEASURE=LEVEL",
    help="What must hold in every trial: a number, as in D1@50=0.6, or an SLA to be no worse "
    "than, as in D10@5=lwFc. Repeat it for more.  [default: D10@5=1]",
)
@click.option(
    "--need",
    default="N9@mean",
    show_default=True,
    help="The measure of need satisfaction to optimise.",
)
@click.option(
    "--margin",
    type=float,
    default=0,
    help="During the search, require each floor to be exceeded by this much.",
)
@click.option(
    "--evaluations",
    type=options.COUNT,
    help="Parameter settings to try.  [default: 100 per parameter]",
)
@click.option(
    "--fresh-replicates",
    type=options.COUNT,
    help="New replicates on which to confirm the best setting.  [default: 5 times --replicates]",
)
@options.simulation(replicates="2,000")
@options.plot("frontier.png")
@options.as_json
def optimise_command(
    sla: str,
    trials: tuple[str, ...],
    floors: tuple[str, ...],
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    **choices: Any,
) -> None:
    """Search for the parameter values that meet the most need within the conservation floors.

    A floor is a level that a measure must reach in every trial. The exit status is 1 if no setting
    meets the floors, or if new replicates show that the best setting misses a floor.
    """
    pairs = options.assignments("--floor", floors, example="D10@5=1 or D10@5=lwFc")
    levels = {measure: options.number_or_text(text) for measure, text in pairs.items()}
    options.check_plot(plot, overwrite)
    from mse.workbench.optimising import optimise

    with printing.working(quiet, is_for_a_program=as_json) as progress:
        found = optimise(sla, trials or None, floors=levels or None, progress=progress, **choices)
    if as_json:
        names = ("values", "is_feasible", "is_confirmed", "need", "baseline", "gain", "floors")
        fields = {name: getattr(found, name) for name in (*names, "frontier")}
        printing.echo_json({"sla": found.sla.label} | fields)
    else:
        printing.echo_lines(_optimise_lines(found))
    printing.save_plot(found.plot, plot)
    if not found.is_confirmed:
        click.get_current_context().exit(1)


def _optimise_lines(found: "Optimum") -> list[str]:
    rows = [["trial", "measure", "value", "floor", "difference", "95% interval", "", ""]]
    for row in found.floors.to_dict("records"):
        statistic = row["measure"].partition("@")[0]
        numbers = [
            rounded(statistic, row["value"]),
            rounded(statistic, row["floor"]),
            f"{row['difference']:+.3f}",
        ]
        interval = f"{row['low']:+.3f} to {row['high']:+.3f}"
        unhunted = (
            ""
            if math.isnan(row["no_strikes"])
            else f"no strikes: {rounded(statistic, row['no_strikes'])}"
        )
        rows.append([row["trial"], row["measure"], *numbers, interval, row["state"], unhunted])
    need = f"The {found.frontier.need}: {found.need:.4f}."
    if gain := found.gain:
        need += (
            f" Against {found.baseline}: {gain.value:+.4f} ({gain.low:+.4f} to {gain.high:+.4f})."
        )
    return [
        *_frontier_lines(found.frontier),
        "",
        f"The best setting on {found.frontier.searched}, checked on the fresh replicates:",
        *table_lines(rows, "<<>>>>", keys=2),
        "",
        _optimise_verdict(found),
        *_unreachable_floors(found.floors),
        printable(need),
        f"The setting: {command_line(['--sla', found.sla.label])}",
    ]


def _optimise_verdict(found: "Optimum") -> str:
    verdicts = [*map(Verdict, found.floors.state)]
    counts = f"Floors: {tally(verdicts)}."
    if not found.is_feasible:
        nearest = "Not found: no setting that was tried meets every floor. This one came nearest."
        return f"{nearest} {counts}"
    if not found.is_confirmed:
        return f"Not confirmed. {counts}"
    if Verdict.UNDECIDED in verdicts:
        counts += " A --margin or more --fresh-replicates may settle the undecided."
    if found.gain and found.gain.low == found.gain.high == 0:
        return printable(
            f"No setting that was tried does better than {found.baseline} itself. {counts}"
        )
    return f"No floor is clearly broken. {counts}"


def _unreachable_floors(floors: "pd.DataFrame") -> Iterator[str]:
    """Yield a message for each conservation target that is missed even with no hunting.

    A "floor" is the level that a measure must reach in every trial. `floors` has a row for each
    floor in each trial, and its column no_strikes has a value only where the floor is missed with
    no hunting.
    """
    for (measure, sla), rows in floors.groupby(["measure", "floor_sla"], sort=False):
        if not sla and rows.no_strikes.notna().all():
            example = command_line(["--floor", f"{measure}=interim"])
            yield (
                f"Every trial is set apart: the floor of {measure} is missed even with no hunting. "
                f"Lower the floor, or give an SLA, as in {example}."
            )
        elif rows.no_strikes.notna().any():
            yield f"The search ignored the floor of {measure} where it is missed with no hunting."


_MARKS = {"better": "+", "worse": "-", "within noise": "~", "same": "="}


@click.command("compare")
@click.argument("folder", type=options.RESULTS, required=False, metavar="[DIR]")
@click.option(
    "--sla", "slas", multiple=True, metavar="SLA", help="An SLA to run, or with DIR a label in it."
)
@options.trials(default="all")
@click.option(
    "--baseline",
    metavar="SLA",
    help="The SLA that the others are compared with.  [default: the first]",
)
@click.option(
    "--measure",
    "--statistic",
    "measures",
    multiple=True,
    metavar="MEASURES",
    help="Statistics, each with a percentile or 'mean'.  [default: D10@5,N9@5,N9@50]",
)
@click.option(
    "--floor",
    type=float,
    default=1,
    show_default=True,
    help="The level that D10@5 should reach, for the ranking.",
)
@options.simulation(replicates="400")
@options.as_json
@options.as_csv
def compare_command(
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

    The command reads the results folder DIR, by default the latest run's. With --sla and no DIR, it
    runs the SLAs and saves nothing.
    """
    options.check_formats(as_json, as_csv)
    if not slas:
        folder = options.folder_or_latest(folder)
    from mse.tables import write_frame
    from mse.workbench.comparing import compare

    source = click.get_current_context().get_parameter_source("seed")
    with printing.working(quiet, is_for_a_program=as_json or as_csv) as progress:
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
        names = ("baseline", "floor", "differences", "ranking", "verdicts")
        printing.echo_json({name: getattr(found, name) for name in names})
    elif as_csv:
        write_frame(sys.stdout, found.differences)
    else:
        printing.echo_lines(_compare_lines(found))


def _compare_lines(found: "Comparison") -> list[str]:
    lines = []
    for _, table in found.differences.groupby("sla", sort=False):
        lines += _differences(table)
    rows = [["rank", "SLA", "trials under", "shortfall", "lowest D10@5", "N9@mean", "ahead on"]]
    for row in found.ranking.to_dict("records"):
        numbers = [
            _shortfall(row["shortfall"]),
            rounded("D10", row["lowest_D10"]),
            f"{row['N9_mean']:.3f}",
        ]
        rows.append(
            [
                str(row["rank"]),
                row["sla"],
                str(row["trials_under_floor"]),
                *numbers,
                row["ahead_on"],
            ]
        )
    verdicts = found.verdicts.to_dict("records")
    apart = {
        r["trial"]: r["no_strikes"] for r in verdicts if r["verdict"] == Verdict.SET_APART.value
    }
    lows = {(row["sla"], row["trial"]): row["value"] for row in verdicts}
    trials = found.verdicts.trial.nunique()
    return [
        *lines,
        "+ better  - worse  ~ within noise  = the same  ( ): the paired 95% interval",
        "Where two SLAs do not really differ, about 1 mark in 20 is + or - by chance.",
        "",
        *table_lines(rows, "><>>>>", keys=2),
        f"shortfall: how far D10@5 is under {found.floor:g}, summed over all the trials."
        + " Set-apart trials do not decide the rank." * bool(apart),
        "",
        *set_apart_lines(apart, lows, trials=trials),
        *_judged_lines(found, trials - len(apart)),
    ]


def _shortfall(value: float) -> str:
    return f"{value and max(value, 0.001):.3f}"


def _judged_lines(found: "Comparison", judged: int) -> list[str]:
    """Return the lines of a table that ranks the SLAs in a comparison.

    `judged` is the number of trials that the ranking uses. Trials that miss the conservation
    objective even with no hunting are not used.
    """
    if not judged:
        return ["No trial is left to rank the SLAs. Judge them by the differences above."]
    counted = ["met", "undecided", "missed"]
    rows = [["rank", "SLA", *counted, "shortfall", "N9@mean", "beaten on both by"]]
    for row in found.ranking.to_dict("records"):
        numbers = [_shortfall(row["judged_shortfall"]), f"{row['judged_N9_mean']:.3f}"]
        winners = (
            sla + " (within noise)" * (sla not in row["clearly_beaten_by"])
            for sla in row["beaten_by"]
        )
        rows.append(
            [
                str(row["rank"]),
                row["sla"],
                *(str(row[name]) for name in counted),
                *numbers,
                "; ".join(winners) or "none",
            ]
        )
    lines = [
        f"The rank comes from {judged} trial{'s' * (judged > 1)}: the least shortfall first, with "
        "ties broken by the most need met.",
        *table_lines(rows, "><>>>>>", keys=2),
    ]
    if found.ranking.undecided.any():
        lines.append(
            f"undecided: within {STANDARD_ERRORS} se of the floor. Any shortfall there counts, so "
            "more replicates may change the rank."
        )
    return lines


def _differences(table: "pd.DataFrame") -> list[str]:
    """Return the lines of a table of one SLA's differences from the baseline SLA.

    The table has a row for each trial and a column for each measure.
    """
    measures = list(dict.fromkeys(table.measure))
    cells: dict[str, list[str]] = {}
    for row in table.to_dict("records"):
        interval = f"({row['low']:+.3f}, {row['high']:+.3f})"
        cell = f"{row['difference']:+.3f} {interval} {_MARKS[row['verdict']]}"
        cells.setdefault(row["trial"], []).append(cell)
    rows = [["trial", *measures], *([trial, *texts] for trial, texts in cells.items())]
    if len(cells) > 1:
        verdicts = [table.verdict[table.measure == measure].tolist() for measure in measures]
        counts = [
            "  ".join(f"{each.count(v)} {mark}" for v, mark in _MARKS.items()) for each in verdicts
        ]
        rows.append(["count", *counts])
    sizes = " to ".join(f"{n:,}" for n in sorted({table.replicates.min(), table.replicates.max()}))
    title = f"{table.sla.iloc[0]} less {table.baseline.iloc[0]}, {sizes} replicates a trial"
    return [printable(title), *table_lines(rows, "<" + ">" * len(measures)), ""]
