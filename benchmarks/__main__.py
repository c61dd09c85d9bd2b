"""Print the figures behind docs/performance.md. Use an idle Linux or macOS machine."""

import platform
from pathlib import Path

import click
import llvmlite.binding
import numba

import mse
from benchmarks.baselines import PlainModel, Program
from benchmarks.speed import GROUPS
from mse.run.workers import usable_cores

_CHECKED_TRIALS = "GF01-1B,GF03-2C,GF04-4A,GF06-1B,GF07-2B,GF08-1B"


@click.command()
@click.option(
    "--peer",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A copy of the IWC's control program that you have built.",
)
@click.option("--only", multiple=True, type=click.Choice([*GROUPS, "agreement"]))
def main(peer: Path | None, only: tuple[str, ...]) -> None:
    """Time mse against the IWC's program, or a plain Python model if --peer is not given."""
    baseline = Program(peer) if peer else PlainModel()
    click.echo(
        f"{platform.system()}, {usable_cores()} cores of {llvmlite.binding.get_host_cpu_name()}, "
        f"Python {platform.python_version()}, numba {numba.__version__}, mse {mse.__version__}.\n"
        f"The baseline is {baseline.name}.\n"
    )
    click.echo("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for name, measure in GROUPS.items():
        for row in measure(baseline) if name in (only or GROUPS) else ():
            verdict = "" if row.is_met is None else "yes" if row.is_met else "**no**"
            click.echo(f"| {row.work} | {row.measured} | {row.target} | {verdict} |")
    if isinstance(baseline, Program) and (not only or "agreement" in only):
        _check_agreement(baseline)


def _check_agreement(program: Program) -> None:
    trials = mse.load_trials(_CHECKED_TRIALS)
    checks = [(trial.name, check) for trial in trials for check in program.peer.agreement(trial)]
    failed = [(name, check) for name, check in checks if not check.ok]
    measured = f"{len(checks) - len(failed)} of {len(checks)} checks on {len(trials)} trials"
    click.echo(
        f"| Agreement with the program | {measured} | all | {'**no**' if failed else 'yes'} |"
    )
    if failed:
        raise click.ClickException("\n".join(f"{name}: {check}" for name, check in failed))


if __name__ == "__main__":
    main()
