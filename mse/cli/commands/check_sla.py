from typing import TYPE_CHECKING

import click

from mse.cli import options, workbench
from mse.cli.text import printable
from mse.errors import InputError

if TYPE_CHECKING:
    from mse.workbench.checking import Check

_NAMES_SHOWN = 3


@click.command("check-sla")
@click.argument("slas", nargs=-1, metavar="SLA...")
@click.option("--sla", "more", multiple=True, metavar="SLA", help=options.SLA_HELP)
@click.option(
    "--timeout",
    type=float,
    default=10,
    show_default=True,
    help="Seconds after which one call is taken never to return.",
)
@workbench.as_json
@options.quiet
def command(
    slas: tuple[str, ...], more: tuple[str, ...], timeout: float, as_json: bool, quiet: bool
) -> None:
    """Try SLAs on awkward histories, for crashes, hangs, bad limits and unrepeatable answers.

    The exit status is 1 if one fails.
    """
    if not slas + more:
        raise InputError("name the SLA to check, as in: mse check-sla mine.py")
    from mse.sla.resolve import resolve_slas
    from mse.workbench.checking import check_sla

    with workbench.working(quiet):
        checks = [check_sla(sla, timeout=timeout) for sla in resolve_slas(slas + more)]
    passed = all(check.passed for check in checks)
    if as_json:
        workbench.echo_json({"passed": passed, "checks": checks})
    else:
        workbench.echo_lines(printable(line) for check in checks for line in _lines(check))
    if not passed:
        click.get_current_context().exit(1)


def _lines(check: "Check") -> list[str]:
    lines = []
    for finding in check.findings:
        label = "FAILURE" if finding.level == "failure" else finding.level
        lines.append(f"{label}, {finding.kind}: {finding.message}")
        if finding.history:
            rest = len(finding.met_in) - _NAMES_SHOWN
            names = ", ".join(finding.met_in[:_NAMES_SHOWN])
            title = "History" if finding.kind == "never returns" else "Smallest history"
            lines.append(f"  {title}: {finding.history}")
            lines.append(f"  Met in: {names}" + (f" and {rest} more" if rest > 0 else ""))
        lines += [f"  {finding.advice}", ""] if finding.advice else [""]
    verdict = "passed" if check.passed else "FAILED"
    return [*lines, f"{check.sla}: {verdict}, on {check.histories} histories."]
