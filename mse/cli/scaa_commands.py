"""`mse scaa`: catch-at-age fits, simulations and experiments."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

import click

from mse._util.text import printable
from mse.cli import options, printing
from mse.cli.scaa_tables import (
    experiment_assumption_lines,
    fit_lines,
    mortality_lines,
    recruitment_lines,
)
from mse.errors import InputError, MseError

_Command = TypeVar("_Command", bound=Callable[..., Any])
_SIMULATED = "All data are simulated from the model file's inputs, many of which are assumed."


def _list_of(kind: Any) -> Callable[..., list[Any] | None]:
    """Return a callback that parses an option as a comma-separated list of the type `kind`."""

    def parse(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        parts = [] if text is None else text.split(",")
        return [kind.convert(part.strip(), option, context) for part in parts] or None

    return parse


def _shared(function: _Command) -> _Command:
    """Add the options that every catch-at-age command has."""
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
            callback=options.settings_given,
            help="Change a setting of the model file, as in mortality.floor=0.06.",
        ),
    ):
        function = option(function)
    return function


def _experiment(replicates: int) -> Callable[[_Command], _Command]:
    """Return a decorator that adds an experiment's options.

    `replicates` is the default number of replicates, which is shown in the help.
    """

    def decorate(function: _Command) -> _Command:
        for option in (
            options.quiet,
            click.option("--jobs", "-j", type=int, help="Processes.  [default: one per core]"),
            _shared,
            click.option(
                "--replicates",
                "-n",
                type=options.COUNT,
                help=f"Data sets to simulate.  [default: {replicates}]",
            ),
            click.option(
                "--model", metavar="FILE", help="A model file, or a shipped model's name."
            ),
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
@click.option(
    "--catches", type=options.PATH, help="A table of catches, instead of the model file's table."
)
@click.option(
    "--surveys",
    type=options.PATH,
    help="A table of abundance estimates, instead of the model file's table.",
)
@click.option(
    "--ages", type=options.PATH, help="A table of ages, instead of the model file's table."
)
@options.columns_and_where
@_shared
@options.quiet
def _fit(quiet: bool, **arguments: Any) -> None:
    """Fit the model file MODEL to tables of catches, surveys and ages.

    If the fit does not converge, the results are still written and printed, and the exit status is
    1.
    """

    from mse.scaa import fit

    with printing.shown_progress("Searches", quiet=quiet) as progress:
        analysis = fit(**arguments, progress=progress)
    summary = analysis.tables["summary"]
    _echo_changes(arguments["settings"], set(summary["quantity"][summary["start"].notna()]))
    printing.echo_lines(fit_lines(analysis.tables))
    click.echo(f"Tables and figures: {analysis.folder}")
    if not analysis.tables["convergence"]["converged"].all():
        raise MseError(
            "the fit has not converged, so do not use its numbers; try other starting values or "
            "bounds, more fitting.restarts, or fewer estimated parameters"
        )


@scaa_command.command("simulate")
@click.argument("model")
@click.option(
    "--replicate",
    type=int,
    default=1,
    show_default=True,
    help="The number of the replicate to simulate.",
)
@click.option(
    "--noise/--no-noise",
    default=True,
    help="Whether to include random deviations and sampling error.",
)
@_shared
def _simulate(**arguments: Any) -> None:
    """Write simulated data, the true values, and a model file for fitting the data.

    MODEL is a model file with a [sampling] section, or a shipped model: mortality or recruitment.
    """
    from mse.scaa import simulate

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
    help="The numbers of whales aged per year.  [default: 0,20,40,80]",
)
@click.option(
    "--assessed-after",
    metavar="YEARS,…",
    callback=_list_of(click.INT),
    help="The numbers of years of data to fit.  [default: 10,20,30,40,50,100]",
)
@click.option(
    "--all-combinations",
    is_flag=True,
    help="Run every combination of sample size, years of data and assumption about changes in K, "
    "not only the combinations in the paper's figures.",
)
@_experiment(replicates=50)
def _recruitment(**arguments: Any) -> None:
    """Test how well age samples reveal recruitment.

    This is the experiment of Government of Japan (2017), SC/J17/JR04, on assumed inputs. If it is
    stopped, the same command resumes it. For the scenarios that de la Mare (2017) asks for, give
    --model recruitment-criticisms.
    """
    from mse.scaa import recruitment_experiment

    chosen = ("cases", "sample_sizes", "assessed_after")
    _run(recruitment_experiment, recruitment_lines, chosen, arguments)


@scaa_command.command("mortality")
@click.option(
    "--assumed-msyrs",
    metavar="RATE,…",
    callback=_list_of(click.FLOAT),
    help="The MSYRs to assume in the fits.  [default: 0.01,0.02,0.03,0.04,0.05,0.06]",
)
@_experiment(replicates=100)
def _mortality(**arguments: Any) -> None:
    """Test whether age data can estimate natural mortality and MSYR.

    This is the experiment of de la Mare (2017), SC/J17/O02, on inputs that are inferred from the
    paper or assumed. If it is stopped, the same command resumes it.
    """
    from mse.scaa import mortality_experiment

    _run(mortality_experiment, mortality_lines, ("assumed_msyrs",), arguments)


def _echo_changes(settings: dict[str, Any], estimated: Collection[str] = ()) -> None:
    notes = dict.fromkeys(estimated, " (estimated from this start)")
    if changes := "; ".join(
        f"{key} = {value}{notes.get(key, '')}" for key, value in settings.items()
    ):
        click.echo(printable(f"Changed in the model file: {changes}."))


def _run(
    experiment: Callable[..., Any],
    lines: Callable[[Any], list[str]],
    chosen: tuple[str, ...],
    arguments: dict[str, Any],
) -> None:
    """Run a catch-at-age simulation experiment, and print its results.

    `experiment` is the function to run, and `lines` formats its tables. `arguments` has the values
    of the command's options. Each option that is named in `chosen` overrides the setting of the
    same name in the model file's [experiment] section.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    for name in chosen:
        if name in given and f"experiment.{name}" in given["settings"]:
            raise InputError(
                f"give --{name.replace('_', '-')} or --set experiment.{name}, not both"
            )
    given["settings"] |= {f"experiment.{name}": given.pop(name) for name in chosen if name in given}
    try:
        with printing.shown_progress("Fits", quiet=given.pop("quiet")) as progress:
            analysis = experiment(**given, progress=progress)
    except KeyboardInterrupt:
        click.echo("Finished fits are kept; the same command resumes.", err=True)
        raise
    _echo_changes(given["settings"])
    printing.echo_lines(
        [*lines(analysis.tables), *experiment_assumption_lines(analysis.tables), _SIMULATED]
    )
    click.echo(f"Tables and figures (seed {given['seed']}): {analysis.folder}")
