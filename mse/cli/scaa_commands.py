"""The tables that `mse scaa` prints."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from mse._util.text import aligned, printable
from mse.cli import options
from mse.cli.options import columns_and_where
from mse.errors import InputError, MseError, warn_of

_Command = TypeVar("_Command", bound=Callable[..., Any])
_SIMULATED = "All data are simulated from the model file's inputs, many of which are assumed."


def _parse_settings(_: Any, __: Any, assignments: tuple[str, ...]) -> dict[str, Any]:
    from mse.definition.grids import parse_settings

    return parse_settings(assignments)


def _list_of(kind: Any) -> Callable[..., list[Any] | None]:
    def parse(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        parts = [] if text is None else text.split(",")
        return [kind.convert(part.strip(), option, context) for part in parts] or None

    return parse


def _shared(function: _Command) -> _Command:
    for option in (
        click.option("--overwrite", is_flag=True, help="Discard results in DIR that conflict."),
        click.option(
            "--out",
            type=options.PATH,
            metavar="DIR",
            help="The results folder.  [default: a folder in mse-results]",
        ),
        options.seed,
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="KEY=VALUE",
            callback=_parse_settings,
            help="Change a setting of the model file, as in mortality.floor=0.06.",
        ),
    ):
        function = option(function)
    return function


def _experiment(replicates: int) -> Callable[[_Command], _Command]:
    def decorate(function: _Command) -> _Command:
        for option in (
            options.quiet,
            click.option("--jobs", "-j", type=int, help="Worker processes.  [default: one a core]"),
            _shared,
            click.option("--replicates", "-n", type=int, help=f"[default: {replicates}]"),
            click.option("--model", metavar="FILE", help="Your own inputs, as a model file."),
        ):
            function = option(function)
        return function

    return decorate


@click.group("scaa")
def scaa_command() -> None:
    """Fit catch-at-age models, and test them on simulated data.

    \b
    Start with:
      mse scaa simulate mortality --out example
      mse scaa fit example/model.toml
    """


@scaa_command.command("fit")
@click.argument("model")
@click.option("--catches", type=options.PATH, help="A table of catches, in place of the file's.")
@click.option("--surveys", type=options.PATH, help="A table of abundance estimates, likewise.")
@click.option("--ages", type=options.PATH, help="A table of ages, likewise.")
@columns_and_where
@_shared
@options.quiet
def _fit(quiet: bool, **arguments: Any) -> None:
    """Fit the model file MODEL to tables of catches, surveys and ages.

    A fit that has not converged is written and printed too, and the exit status is then 1.
    """
    from mse.cli.printing import shown_progress

    pass
    from mse.scaa import fit

    with shown_progress("Starts", quiet=quiet) as progress:
        analysis = fit(**arguments, progress=progress)
    _echo_changes(arguments["settings"])
    click.echo("\n".join(fit_lines(analysis.tables)))
    click.echo(f"Tables and figures: {analysis.folder}")
    if not analysis.tables["convergence"]["converged"].all():
        raise MseError(
            "the fit has not converged, so do not use its numbers; try other starting values or "
            "bounds, more fitting.restarts, or fewer estimated parameters"
        )


@scaa_command.command("simulate")
@click.argument("model")
@click.option("--replicate", type=int, default=1, show_default=True, help="Which replicate.")
@click.option("--noise/--no-noise", default=True, help="Deviations and sampling error, or none.")
@_shared
def _simulate(**arguments: Any) -> None:
    """Write simulated tables, their truth, and a model file to fit them with.

    MODEL is a model file with a [sampling] section, or a shipped one: mortality or recruitment.
    """
    from mse.scaa import simulate

    if not arguments["noise"] and (arguments["seed"], arguments["replicate"]) != (1, 1):
        warn_of(["--seed and --replicate have no effect with --no-noise"])
    folder: Path = simulate(**arguments).folder
    _echo_changes(arguments["settings"])
    click.echo(
        f"Simulated data: {folder}\nA model file for `mse scaa fit`: {folder / 'model.toml'}"
    )


@scaa_command.command("recruitment")
@click.option(
    "--cases",
    metavar="NAMES",
    callback=_list_of(click.STRING),
    help="A scenario (fall, rise, i-stock, p-stock, steady) and an MSYR, as in fall-1,rise-4; or "
    "all.  [default: the paper's five, and steady-1]",
)
@click.option(
    "--sample-sizes",
    metavar="N,…",
    callback=_list_of(click.INT),
    help="Whales aged a year.  [default: 0,20,40,80]",
)
@click.option(
    "--assessed-after",
    metavar="YEARS,…",
    callback=_list_of(click.INT),
    help="Years of data.  [default: 10,20,30,40,50,100]",
)
@click.option(
    "--all-combinations",
    is_flag=True,
    help="Cross those two and the changes in K in full, not only as the paper's figures do.",
)
@_experiment(replicates=50)
def _recruitment(**arguments: Any) -> None:
    """Test what age samples show of recruitment.

    This is the experiment of Government of Japan (2017), SC/J17/JR04, on assumed inputs. If it is
    stopped, the same command resumes it.
    """
    pass
    from mse.scaa import recruitment_experiment

    chosen = ("cases", "sample_sizes", "assessed_after")
    _run(recruitment_experiment, recruitment_lines, chosen, arguments)


@scaa_command.command("mortality")
@click.option(
    "--assumed-msyrs",
    metavar="RATE,…",
    callback=_list_of(click.FLOAT),
    help="[default: 0.01,0.02,0.03,0.04,0.05,0.06]",
)
@_experiment(replicates=100)
def _mortality(**arguments: Any) -> None:
    """Test whether ages can tell natural mortality and MSYR.

    This is the experiment of de la Mare (2017), SC/J17/O02, on assumed inputs. If it is stopped,
    the same command resumes it.
    """
    pass
    from mse.scaa import mortality_experiment

    _run(mortality_experiment, mortality_lines, ("assumed_msyrs",), arguments)


def _echo_changes(settings: dict[str, Any]) -> None:
    if changes := "; ".join(f"{key} = {value}" for key, value in settings.items()):
        click.echo(printable(f"Changed in the model file: {changes}."))


def _run(
    experiment: Callable[..., Any],
    lines: Callable[[Any], list[str]],
    chosen: tuple[str, ...],
    arguments: dict[str, Any],
) -> None:
    from mse.cli.printing import shown_progress

    given = {name: value for name, value in arguments.items() if value is not None}
    for name in chosen:
        if name in given and f"experiment.{name}" in given["settings"]:
            raise InputError(
                f"give --{name.replace('_', '-')} or --set experiment.{name}, not both"
            )
    given["settings"] |= {f"experiment.{name}": given.pop(name) for name in chosen if name in given}
    try:
        with shown_progress("Fits", quiet=given.pop("quiet")) as progress:
            analysis = experiment(**given, progress=progress)
    except KeyboardInterrupt:
        click.echo("Finished fits are kept; the same command resumes.", err=True)
        raise
    _echo_changes(given["settings"])
    click.echo("\n".join([*lines(analysis.tables), _SIMULATED]))
    click.echo(f"Tables and figures (seed {given['seed']}): {analysis.folder}")


# Frames by name. They are left untyped here so that `mse --help` need not import pandas.
Tables = Mapping[str, Any]
_AT_BOUND = "A parameter at a bound is taken as known, so errors that depend on it are too small."


def fit_lines(tables: Tables) -> list[str]:
    record = tables["convergence"].iloc[0]
    rows = [["quantity", "estimate", "se", ""]]
    for row in tables["summary"].itertuples():
        error = row.se if row.se > 1e-7 * abs(row.estimate) else math.nan
        rows.append(
            [row.quantity, _figures(round(row.estimate, 9), 4), _figures(error, 2), row.note]
        )
    parts = [["source", "−ln L"]]
    parts += [[key[10:], _cell(own, ".2f")] for key, own in record.items() if "objective." in key]
    parts.append(["total", _cell(record["objective"], ".2f")])
    verdict = "Converged" if record["converged"] else f"NOT CONVERGED: {record['problem']}"
    return [
        *aligned(rows, "<>>"),
        "",
        *aligned(parts, "<>"),
        "",
        f"{verdict}. The largest gradient is {record['largest_gradient']:.1g}; "
        f"{record['agreeing_starts']} of {record['starts']} starts reached this minimum.",
        *([_AT_BOUND] if (tables["summary"]["note"] == "at a bound").any() else []),
    ]


def recruitment_lines(tables: Tables) -> list[str]:
    labels = ["scenario", "msyr", "sample_size", "capacity_changes", "assessed_after"]
    arms = tables["overview"]
    if len(tables["changes"]):
        arms = arms.merge(tables["changes"].drop(columns=["fits", "failed"]), how="left", on=labels)
    lines = []
    for (scenario, msyr), own in arms.groupby(labels[:2], sort=False):
        rows = [
            ["", "", "", "", "total", "", "births", "", "change", "", ""],
            ["years", "aged", "K", "failed", "bias", "sd", "bias", "sd", "ratio", "5–95%", "found"],
        ]
        order = ["assessed_after", "capacity_changes", "sample_size"]
        rows += [_recruitment_row(row) for row in own.sort_values(order).to_dict("records")]
        title = f"{printable(scenario)}, MSYR {100 * msyr:g}%, {own['fits'].iloc[0]} replicates"
        lines += [title, *aligned(rows, ">><" + ">" * 8), ""]
    return [
        *lines,
        "bias, sd: of total numbers and female births, in % of the truth. Each is a mean over the",
        "  experiment's years, the bias without its sign; summary.csv has every year.",
        "ratio: estimated over true change in recruitment (median).  found: how often it is",
        "  detected; with no change, that is the rate of false alarms.",
        *_convergence(tables),
    ]


def mortality_lines(tables: Tables) -> list[str]:
    summary, profiles = tables["summary"], tables["profiles"]
    shown = [name for name in ("mortality.floor", "msyr") if name in set(summary["quantity"])]
    estimates = [
        ["assumed", "", *(cell for name in shown for cell in (name, "", "", ""))],
        ["MSYR", "failed", *("mean", "sd", "cv", "ratio") * len(shown)],
    ]
    for msyr, own in summary.groupby("assumed_msyr"):
        estimates.append([f"{msyr:g}", str(own["failed"].iloc[0])])
        for name in shown:
            row = own[own["quantity"] == name].iloc[0]
            estimates[-1] += [_cell(row[key], ".4f") for key in ("mean", "sd")]
            estimates[-1] += [_cell(row[key], ".3f") for key in ("cv", "ratio")]
    sources = [source.partition(".") for source in profiles["source"].unique()]
    likelihoods = [
        ["assumed", *(own[0] for own in sources), "", ""],
        ["MSYR", *(own[2] for own in sources), "best", "rejected"],
    ]
    for msyr, own in profiles.groupby("assumed_msyr"):
        shares = (_cell(own[key].iloc[0], ".0%") for key in ("best_share", "rejected_share"))
        likelihoods.append([f"{msyr:g}", *(_cell(mean, ".2f") for mean in own["mean"]), *shares])
    changes = [["assumed MSYR", "true", "estimated", "ratio", "5–95%", "found"]] + [
        [
            f"{row['assumed_msyr']:g}",
            *(_cell(row[key], "+.0%") for key in ("true_change", "estimated_change")),
            *_change_cells(row),
        ]
        for row in tables["changes"].to_dict("records")
    ]
    used, left_out = (profiles[key].iloc[0] for key in ("replicates", "left_out"))
    return [
        f"Estimates from {used + left_out} replicates (ratio: the mean over the truth)",
        *aligned(estimates, "<" + ">" * (len(estimates[0]) - 1)),
        "",
        f"Mean negative log-likelihood, over the {used} replicates in which every fit converged",
        *aligned(likelihoods, "<" + ">" * (len(likelihoods[0]) - 1)),
        "best: how often that MSYR fits best.  rejected: how often it is 1.92 worse than the best.",
        "",
        *(["The change in recruitment", *aligned(changes, "<>>>>>"), ""] if changes[1:] else []),
        *_convergence(tables),
    ]


def _recruitment_row(row: dict[str, Any]) -> list[str]:
    return [
        str(row["assessed_after"]),
        str(row["sample_size"]),
        "changing" if row["capacity_changes"] else "constant",
        str(row["failed"]),
        *(
            _cell(100 * row[f"{quantity}_{measure}"], ".1f")
            for quantity in ("total", "female_births")
            for measure in ("absolute_bias", "sd")
        ),
        *_change_cells(row),
    ]


def _change_cells(row: dict[str, Any]) -> list[str]:
    low, median, high = (
        _cell(row.get(f"ratio_{point}", math.nan), ".2f")
        for point in ("lower5", "median", "upper5")
    )
    return [median, median and f"{low} to {high}", _cell(row.get("detected", math.nan), ".0%")]


def _convergence(tables: Tables) -> list[str]:
    fits = tables["replicates"]
    problems = fits["problem"][~fits["converged"]].value_counts()
    if problems.empty:
        return [f"All {len(fits):,} fits converged."]
    return [
        f"{problems.sum():,} of {len(fits):,} fits did not converge. They are in no statistic "
        "above; replicates.parquet has them.",
        *(f"  {count:,}: {problem}" for problem, count in problems.items()),
    ]


def _cell(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def _figures(value: float, digits: int) -> str:
    return _cell(value, ",.0f" if abs(value) >= 10 ** (digits - 1) else f"#.{digits}g")
